"""A mesh as its file gives it: triangles, and the pictures that they carry."""

from dataclasses import dataclass

import cv2
import numpy as np

from embcal_core.geometry import Array


@dataclass(frozen=True, eq=False)
class Surface:
    corners: Array  # (triangles, 3, 3)
    uv: Array  # (triangles, 3, 2): (0, 0) is the texture's top-left corner, and (1, 1) its bottom-right
    texture_index: Array  # (triangles,)
    textures: tuple[Array, ...]  # uint8 BGR


def plain_colour(rgb: Array) -> Array:
    """A texture of one colour, from red, green and blue between 0 and 1."""
    return np.round(255 * rgb.clip(0, 1)[::-1]).astype(np.uint8).reshape(1, 1, 3)


def line_grid(aspect: float = 1.0) -> Array:
    """A picture for judging alignment: lines that double where projectors disagree, and a red top-left cell."""
    cell, most = 64, 32
    columns, rows = (max(1, round(most * share)) for share in (min(aspect, 1), min(1 / aspect, 1)))
    tile = np.pad(np.full((cell - 4, cell - 4), 60, np.uint8), 2, constant_values=255)
    picture = cv2.cvtColor(np.tile(tile, (rows, columns)), cv2.COLOR_GRAY2BGR)
    picture[:cell, :cell, 2] = 255
    return picture


def uv_from_the_front(corners: Array) -> Array:
    """Texture coordinates for faces that have none: the picture spans the mesh's x and y."""
    xy = corners[..., :2] * [1, -1]
    return (xy - xy.min(axis=(0, 1))) / np.ptp(xy, axis=(0, 1)).clip(1e-12)
