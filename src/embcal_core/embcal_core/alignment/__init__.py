"""Aligns projectors on the board's plane from one pose. docs/alignment.md explains it."""
