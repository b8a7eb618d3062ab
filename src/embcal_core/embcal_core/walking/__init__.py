"""Decides, with no key pressed, when a pose is taken and when there are enough."""
