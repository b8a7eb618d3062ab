"""Where one projector's pixels land on a surface, and which pixel lights a point."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from embcal_core.geometry import Array, Lens, Transform, unit
from embcal_core.mapping.casting import Caster, Hits, Lanes, constants, dr, mi
from embcal_core.mapping.grid import CELL, at_every_pixel, node_rays

_PIXELS_AT_ONCE = 1 << 20


class Beam:
    """Keeps little for each pixel, so that hundreds of beams fit in memory.

    Dr.Jit's points are in the caster's frame, and NumPy's in the surface's.
    """

    def __init__(self, caster: Caster, lens: Lens, surface_from_projector: Transform) -> None:
        self.caster, self.lens, self.surface_from_projector = caster, lens, surface_from_projector
        rays = node_rays(lens)
        self._node_rays, some = np.moveaxis(rays, 2, 0).astype(np.float32), unit(rays[np.isfinite(rays[..., 0])])
        margin = 0.01 + CELL / lens.K.diagonal()[:2].min()
        self._ray_box = np.array([some.min(axis=0) - margin, some.max(axis=0) + margin])  # round its unit rays
        self._low, self._high = (mi.Vector3f(constants(corner)) for corner in self._ray_box)
        self.origin = mi.Vector3f(constants(surface_from_projector.translation - caster.centre))
        self._axes = [mi.Vector3f(constants(axis)) for axis in surface_from_projector.rotation.T]
        self.size, self.focal, self._principal = (
            mi.Vector2f(constants(np.array(pair))) for pair in (lens.resolution, lens.K.diagonal()[:2], lens.K[:2, 2])
        )
        self._D = constants(lens.D)
        index = np.min_scalar_type(-caster.count)
        bands = [self.as_rows(caster.first_triangles(self.origin, rays)).astype(index) for _, rays in self._rays()]
        self.triangles = np.concatenate(bands)  # (height, width); -1 for a miss

    def bands(self) -> Iterator[Hits]:
        """The hits of its pixels, some rows at a time."""
        for rows, rays in self._rays():
            yield self.caster.hits(self.origin, rays, mi.Int32(self.triangles[rows].astype(np.int32).ravel()))

    @cached_property
    def distances(self) -> Lanes:
        """To what each pixel lights, row after row."""
        return mi.Float(np.concatenate([np.array(hits.distances) for hits in self.bands()]))

    def points(self) -> Array:
        """(height, width, 3): where each pixel lands; NaN for a miss."""
        return np.concatenate([self.as_rows(hits.points) for hits in self.bands()]) + self.caster.centre

    def as_rows(self, values: Lanes) -> Array:
        """(rows, width) from a number for each pixel of a band, or (rows, width, channels) from a vector."""
        return np.array(dr.ravel(values)).reshape(-1, self.lens.resolution[0], *values.shape[:-1])

    def local(self, points: Lanes) -> Lanes:
        """In the projector's optical frame."""
        return mi.Vector3f([dr.dot(axis, points - self.origin) for axis in self._axes])

    def project(self, local: Lanes) -> Lanes:
        """As `Lens.project`."""
        ideal = mi.Vector2f(local.x, local.y)
        if self.lens.fisheye:
            across = dr.norm(ideal) + 1e-20
            ideal *= 2 * dr.asin(dr.norm(dr.normalize(local) - [0, 0, 1]) / 2) / across  # no dr.atan2: see `clipped`
            (k1, k2, k3, k4), r2 = self._D[:4], dr.squared_norm(ideal)
            return ideal * (1 + r2 * (k1 + r2 * (k2 + r2 * (k3 + r2 * k4)))) * self.focal + self._principal
        ideal *= dr.rcp(local.z)
        (k1, k2, p1, p2, k3), r2 = self._D, dr.squared_norm(ideal)
        gain = 1 + r2 * (k1 + r2 * (k2 + r2 * k3)) + 2 * (p2 * ideal.x + p1 * ideal.y)
        return (ideal * gain + r2 * mi.Vector2f(p2, p1)) * self.focal + self._principal

    def faces(self, unit_rays: Lanes) -> Lanes:
        """False far outside the image, where distortion can fold a ray of the optical frame back into it."""
        return dr.all((unit_rays > self._low) & (unit_rays < self._high))

    def may_reach(self, corners: Array) -> bool:
        """False if its rays surely miss the convex shape with these (n, 3) corners."""
        directions = unit(self.surface_from_projector.inverse().apply(corners))
        middle = unit(directions.sum(axis=0))
        reach = np.linalg.norm(directions - middle, axis=1).max()  # a very wide cone may not hold its shape
        return bool(reach >= 1 or np.linalg.norm(middle - np.clip(middle, *self._ray_box)) <= reach)

    def _rays(self) -> Iterator[tuple[slice, Lanes]]:
        width, height = self.lens.resolution
        cells = max(_PIXELS_AT_ONCE // (width * CELL), 1)
        for top in range(0, height, cells * CELL):
            count, nodes = min(cells * CELL, height - top), self._node_rays[:, top // CELL : top // CELL + cells + 2]
            x, y, z = (mi.Float(at_every_pixel(part, (width, count)).ravel()) for part in nodes)
            yield slice(top, top + count), dr.normalize(self._axes[0] * x + self._axes[1] * y + self._axes[2] * z)
