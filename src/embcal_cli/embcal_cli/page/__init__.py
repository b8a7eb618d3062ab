"""The page with which a phone follows and steers a calibration, or moves a crosshair."""
