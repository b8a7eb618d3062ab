"""Cameras that run freely, projectors that play a loop by themselves, and a board that never holds still."""
