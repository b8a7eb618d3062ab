"""Finds each projector's spot in a camera, and measures its place and brightness."""
