"""The calibration node: it captures poses, records and solves them, and publishes the result."""
