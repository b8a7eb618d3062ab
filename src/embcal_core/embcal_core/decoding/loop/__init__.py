"""The loop scheme: cameras run freely, and each spot is timed by its own trace."""
