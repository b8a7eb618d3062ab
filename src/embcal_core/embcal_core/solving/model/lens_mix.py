"""Projects many rows at once, though their projectors have different lens models."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from embcal_core.geometry import Array
from embcal_core.lenses import LENS_MODELS
from embcal_core.lenses.model import IdealLens
from embcal_core.rig import Rig


def lens_numbers(rig: Rig) -> Array:
    """Each projector's place in LENS_MODELS."""
    return np.array([list(LENS_MODELS).index(spec.lens) for spec in rig.projectors])


def mixed_lens(numbers: Array) -> IdealLens:
    """One lens that acts on each point by the model of that number. The numbers broadcast against the points."""
    used = [(model, own) for n, model in enumerate(LENS_MODELS.values()) if (own := numbers == n).any()]
    return _Mix(list(used)) if len(used) > 1 else used[0][0] if used else LENS_MODELS["pinhole"]


@dataclass(frozen=True, eq=False)
class _Mix(IdealLens):
    parts: list[tuple[IdealLens, Array]]  # each model, and where it applies

    def divisor(self, points: Array) -> Array:
        return self._select(lambda lens: lens.divisor(points)[..., None])[..., 0]

    def divisor_gradient(self, points: Array) -> Array:
        return self._select(lambda lens: lens.divisor_gradient(points))

    def rays(self, ideal: Array) -> Array:
        return self._select(lambda lens: lens.rays(ideal))

    def depths(self, points: Array) -> Array:
        return self._select(lambda lens: lens.depths(points)[..., None])[..., 0]

    def _select(self, vectors_of: Callable[[IdealLens], Array]) -> Array:
        return np.select([own[..., None] for _, own in self.parts], [vectors_of(lens) for lens, _ in self.parts])
