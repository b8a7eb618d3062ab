"""The calibration node's action, services and heartbeat."""
