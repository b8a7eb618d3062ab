"""The conventional method, as a cross-check: one projector at a time, seen by an external camera."""
