"""Decides which spots to believe, and names what spoilt the others."""
