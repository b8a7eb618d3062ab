"""Each projector's image of a textured surface."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import cv2
import numpy as np

from embcal_core.geometry import Array, Lens, Transform
from embcal_core.mapping.surface import Surface
from embcal_core.mapping.warp import GAMMA, Warp

if TYPE_CHECKING:
    from embcal_core.mapping.beam import Beam

Placed = Mapping[str, tuple[Lens, Transform]]  # each projector's lens and surface_from_projector


class Lit(NamedTuple):
    name: str
    beam: Beam
    surface: Surface
    uv: Array  # float32 (height, width, 2): the texture coordinates that it should show; NaN for a miss
    gain: Array  # float32 (height, width): what to multiply the content's values by, from 0 to 1
    gamma: float  # that the gain allows for

    def warp(self) -> Warp:
        """For one picture that covers the whole surface."""
        return Warp(cv2.patchNaNs(self.uv.copy(), 0), self.gain, _repeats(self.surface.uv))

    def image(self) -> Array:
        """BGR: the surface's own pictures, as the projector must show them."""
        surface, warp = self.surface, self.warp()
        if len(surface.textures) == 1:
            return warp.apply(surface.textures[0])
        image = np.zeros((*self.gain.shape, 3), np.uint8)
        texture_index = np.append(surface.texture_index, -1)[self.beam.triangles]
        for index, texture in enumerate(surface.textures):
            mask = (texture_index == index).view(np.uint8)
            left, top, width, height = cv2.boundingRect(mask)
            if width:
                box = np.s_[top : top + height, left : left + width]
                repeats = _repeats(surface.uv[surface.texture_index == index])
                image[box] += Warp(warp.uv[box], self.gain[box] * mask[box], repeats).apply(texture)
        return image


def light(surface: Surface, projectors: Placed, gamma: float = GAMMA) -> Iterator[Lit]:
    """One projector at a time."""
    from embcal_core.mapping.beam import Beam
    from embcal_core.mapping.blending import shares
    from embcal_core.mapping.casting import Caster

    caster = Caster(surface)
    beams = {name: Beam(caster, lens, pose) for name, (lens, pose) in projectors.items()}
    for name, beam in beams.items():
        bands = []
        for hits in beam.bands():
            gain = beam.as_rows(shares(beam, hits, beams.values())) ** (1 / gamma)
            bands.append((beam.as_rows(hits.uv), gain))
        uv, gain = map(np.concatenate, zip(*bands, strict=True))
        yield Lit(name, beam, surface, uv, gain, gamma)


def render_images(surface: Surface, projectors: Placed, gamma: float = GAMMA) -> Iterator[tuple[str, Array]]:
    return ((lit.name, lit.image()) for lit in light(surface, projectors, gamma))


def _repeats(uv: Array) -> bool:
    return bool(uv.min() < -0.001 or uv.max() > 1.001)
