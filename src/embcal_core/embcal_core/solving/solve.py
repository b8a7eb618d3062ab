"""Where the solver's entry point is still imported from."""

from embcal_core.pipeline import solve
from embcal_core.solving.methods import METHODS

__all__ = ["METHODS", "solve"]
