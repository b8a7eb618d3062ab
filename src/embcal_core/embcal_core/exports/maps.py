"""Warp and blend maps of a surface, with one sample for each projector pixel."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from embcal_core.calibration import Calibration
from embcal_core.errors import EmbcalError, name_some
from embcal_core.files.images import write_png
from embcal_core.files.writing import write_file
from embcal_core.geometry import Array
from embcal_core.mapping.grid import has_a_ray_for_every_pixel
from embcal_core.mapping.rendering import Lit, light
from embcal_core.mapping.surface import Surface


def light_surface(calibration: Calibration, surface: Surface, gamma: float) -> Iterator[Lit]:
    if folded := [name for name, p in calibration.projectors.items() if not has_a_ray_for_every_pixel(p.lens)]:
        raise EmbcalError(
            f"{name_some(folded)}: the distortion is too wild at the image's edge to make maps. "
            "Add poses with the board near the image's corners, and solve again."
        )
    return light(surface, {name: (p.lens, p.world_from_projector) for name, p in calibration.projectors.items()}, gamma)


def write_maps(folder: Path, lights: Iterable[Lit]) -> None:
    for lit in lights:
        write_file(folder / f"{lit.name}_warp.pfm", encode_pfm(np.dstack([lit.warp().uv, np.isfinite(lit.uv[..., 0])])))
        write_png(folder / f"{lit.name}_blend.png", np.round(lit.gain * 65535).astype(np.uint16))


def write_images(folder: Path, lights: Iterable[Lit]) -> None:
    for lit in lights:
        write_png(folder / f"{lit.name}_image.png", lit.image())


def encode_pfm(triples: Array) -> bytes:
    """(height, width, 3). A PFM's rows run from the bottom up, and a negative scale means little-endian."""
    height, width = triples.shape[:2]
    return f"PF\n{width} {height}\n-1.0\n".encode() + triples[::-1].astype("<f4").tobytes()
