"""Measuring where rays cross the board's face. docs/guides/board.md explains the steps."""
