"""Checks an earlier calibration from a few new poses, and mends what has changed. See docs/guides/recalibrating.md."""
