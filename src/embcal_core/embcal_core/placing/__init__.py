"""Puts a calibration into the frame of the room or the model, from a few marks. docs/guides/placing.md explains it."""
