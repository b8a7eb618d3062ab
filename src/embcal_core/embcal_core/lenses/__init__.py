"""Lenses, for projectors and cameras alike. A new lens model is a file here and an entry in `LENS_MODELS`."""

from embcal_core.lenses.lens import LENS_MODELS, Lens
from embcal_core.lenses.model import LensModel

__all__ = ["LENS_MODELS", "Lens", "LensModel"]
