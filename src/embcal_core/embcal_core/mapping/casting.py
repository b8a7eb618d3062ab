"""Casts rays at a surface with Embree, as Mitsuba ships it. Arrays here are Dr.Jit's, which compiles their arithmetic.

Both libraries are slow to load and need LLVM, so import this module, `beam` and `blending` only to map a surface.
"""

from typing import Any, NamedTuple

import numpy as np

from embcal_core.errors import EmbcalError
from embcal_core.geometry import Array
from embcal_core.mapping.surface import Surface

try:
    import drjit as dr
    import mitsuba as mi

    mi.set_variant("llvm_ad_mono")
except ImportError as error:
    raise EmbcalError(
        "Mapping a surface needs Mitsuba, and the library of LLVM 15 or later. Run \"pip install 'mitsuba<3.10'\" and "
        "'sudo apt install libgl1-mesa-dri', which brings that library, or set DRJIT_LIBLLVM_PATH to it."
    ) from error

__all__ = ["Caster", "Hits", "Lanes", "clipped", "constants", "dr", "mi"]
Lanes = Any  # a Dr.Jit array: a number or a vector for each ray
_FLAT_M = 1e-5


class Hits(NamedTuple):
    """Where rays meet the surface. Only what is used is worked out."""

    found: Lanes
    distances: Lanes  # infinite for a miss
    points: Lanes  # NaN for a miss, as is `uv`
    lit_side: Lanes  # the unit normal that faces the ray
    uv: Lanes


class Caster:
    """Works in single precision, and so in a frame whose origin is amid the surface: at `centre`."""

    def __init__(self, surface: Surface) -> None:
        self.count, self.centre = len(surface.corners), np.median(surface.corners, axis=(0, 1))
        corners = surface.corners - self.centre
        first, sides = corners[:, 0], corners[:, 1:] - corners[:, :1]
        normals = np.cross(sides[:, 0], sides[:, 1])
        areas = np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-30)
        normals /= areas
        self.flat = normals[0].any() and np.ptp(corners @ normals[0]) < _FLAT_M  # and so without shadows
        # On a triangle, the height above it, u and v are each a linear function of the point.
        weights = np.cross(sides[:, ::-1], normals[:, None]) / areas[:, None] * [[1], [-1]]  # of corners 2 and 3
        u, v = np.einsum("nkc,nkx->cnx", surface.uv[:, 1:] - surface.uv[:, :1], weights)
        self._height, self._u, self._v = (
            _numbers(np.c_[slope, at_first - (slope * first).sum(axis=1)])
            for slope, at_first in ((normals, 0), (u, surface.uv[:, 0, 0]), (v, surface.uv[:, 0, 1]))
        )
        mesh = mi.Mesh("surface", 3 * self.count, self.count)
        buffers = mi.traverse(mesh)
        buffers["vertex_positions"], buffers["faces"] = _numbers(corners), dr.arange(mi.UInt32, 3 * self.count)
        buffers.update()
        # Without that setting, rays slip through the edges between triangles.
        self._scene = mi.load_dict({"type": "scene", "embree_use_robust_intersections": True, "surface": mesh})

    def first_triangles(self, origin: Lanes, directions: Lanes) -> Lanes:
        """The one that each ray meets first, or -1. The directions have length 1, or are NaN where there is no ray."""
        rays = mi.Ray3f(origin, directions)
        hit = self._scene.ray_intersect_preliminary(rays, coherent=True, active=dr.isfinite(directions.x))
        return dr.select(hit.is_valid(), mi.Int32(hit.prim_index), -1)

    def hits(self, origin: Lanes, directions: Lanes, triangles: Lanes) -> Hits:
        index = dr.select(triangles < 0, 0, triangles)
        (normals, height), u, v = (_linear(table, index) for table in (self._height, self._u, self._v))
        slant = dr.dot(normals, directions)
        distances = -(dr.dot(normals, origin) + height) / slant
        found = (triangles >= 0) & dr.isfinite(distances)
        points = dr.select(found, origin + distances * directions, np.nan)
        uv = mi.Vector2f([dr.dot(slope, points) + at_zero for slope, at_zero in (u, v)])
        return Hits(found, dr.select(found, distances, np.inf), points, dr.mulsign(normals, -slant), uv)


def clipped(values: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """NaN gives `low`. LLVM 15 aborts on the instruction of `dr.minimum` and `dr.maximum`, which `dr.clip` uses."""
    return dr.select(values > low, dr.select(values < high, values, high), low)


def constants(values: Array) -> list[Lanes]:
    """Plain numbers would be compiled into the code, which would then be compiled again for each projector."""
    return [dr.opaque(mi.Float, float(value)) for value in np.ravel(values)]


def _numbers(values: Array) -> Lanes:
    return mi.Float(values.astype(np.float32).ravel())


def _linear(table: Lanes, rows: Lanes) -> tuple[Lanes, Lanes]:
    """A function's slope, and its value at the origin."""
    *slope, at_zero = dr.gather(mi.Vector4f, table, rows)
    return mi.Vector3f(slope), at_zero
