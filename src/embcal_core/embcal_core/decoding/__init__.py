"""From frames to observations. docs/reference/decoding.md explains the stages."""
