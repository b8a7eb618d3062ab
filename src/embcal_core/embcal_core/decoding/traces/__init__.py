"""Reads the projector's number and pixel from a spot's brightness through the patterns."""
