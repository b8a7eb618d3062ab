"""Where a calibration goes: to files, to the terminal and to topics."""
