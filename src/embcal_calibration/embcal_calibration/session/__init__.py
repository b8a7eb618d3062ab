"""The poses of one live calibration, and the folder that keeps them."""
