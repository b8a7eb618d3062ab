"""Where one projector's pixels land on a surface."""

import numpy as np

from embcal_core.geometry import Array, Lens, Transform, unit
from embcal_core.mapping.grid import CELL, pixel_rays
from embcal_core.mapping.raster import bounding_cones, edge_planes, nearest_triangles
from embcal_core.mapping.surface import Surface

_ROWS_AT_ONCE = 16  # few enough to stay in the processor's cache


class Beam:
    """Keeps only the triangle that each pixel hits, so that hundreds of beams fit in memory."""

    def __init__(self, surface: Surface, lens: Lens, surface_from_projector: Transform) -> None:
        self.surface, self.lens = surface, lens
        self.surface_from_projector = surface_from_projector
        self.projector_from_surface = surface_from_projector.inverse()
        rays = pixel_rays(lens)
        some = rays[:, ::CELL, ::CELL].reshape(3, -1).T
        some = unit(some[some.any(axis=1)])
        margin = 0.01 + 2 * CELL / lens.K.diagonal()[:2].min()
        self.ray_bounds = some.min(axis=0) - margin, some.max(axis=0) + margin  # a box round its unit rays
        hits = nearest_triangles(self.projector_from_surface.apply(surface.corners), rays)
        self.triangles = hits.astype(np.min_scalar_type(-len(surface.corners)))  # (height, width); -1 for a miss

    def may_reach(self, corners: Array) -> bool:
        """False if its rays surely miss the convex shape with these (n, 3) corners."""
        middle, reach = bounding_cones(self.projector_from_surface.apply(corners))
        return bool(np.linalg.norm(middle - np.clip(middle, *self.ray_bounds)) <= reach)

    def content_uv(self) -> Array:
        """float32 (height, width, 2): the texture coordinates that each pixel should show; NaN for a miss."""
        return self._interpolated(self.surface.uv)

    def points(self) -> Array:
        """float32 (height, width, 3): where each pixel lands, in the surface's frame; NaN for a miss."""
        return self._interpolated(self.surface.corners)

    def _interpolated(self, at_corners: Array) -> Array:
        planes, _ = edge_planes(self.projector_from_surface.apply(self.surface.corners))
        # In perspective, a value is the ratio of two linear functions of the ray. The added last row serves misses.
        with_ones = np.dstack([at_corners, np.ones(at_corners.shape[:2])])
        linear = np.pad(np.einsum("nkc,nkr->crn", with_ones, planes), [(0, 0), (0, 0), (0, 1)], constant_values=np.nan)
        x, y, z = pixel_rays(self.lens)
        linear, found = linear.astype(np.float32), np.empty((*x.shape, at_corners.shape[2]), np.float32)
        for top in range(0, len(x), _ROWS_AT_ONCE):
            band = slice(top, top + _ROWS_AT_ONCE)
            index = self.triangles[band].astype(np.intp)
            *values, divisor = (a[index] * x[band] + b[index] * y[band] + c[index] * z[band] for a, b, c in linear)
            found[band] = np.dstack([value / divisor for value in values])
        return found
