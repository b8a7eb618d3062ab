"""Aligns projectors on the board's plane from one pose. docs/guides/alignment.md explains it."""
