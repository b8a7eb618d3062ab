"""Takes poses from cameras that run freely, while the projectors play the loop."""
