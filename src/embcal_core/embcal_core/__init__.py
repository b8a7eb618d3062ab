"""The calibration method, with no ROS import. `embcal_core.api` is public; the rest is private."""

__version__ = "0.1.0"
