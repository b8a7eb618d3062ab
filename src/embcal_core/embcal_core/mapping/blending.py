"""Shares out each point of a surface among the projectors that reach it, so that their light adds up to one."""

import itertools
from collections.abc import Collection

import cv2
import numpy as np

from embcal_core.geometry import Array
from embcal_core.mapping.beam import Beam
from embcal_core.mapping.grid import at_every_pixel, node_pixels, pixel_rays

_GRAZING = 0.3  # below this cosine of incidence a projector hands over to others
_SHADOW_PX = 1.5  # a point this far behind what a projector hits is in its shadow
_FISHEYE_FADE = 0.2  # the cosine of the field angle from which a fisheye's weight falls
_POINTS_AT_ONCE = 1 << 15


class Blend:
    def __init__(self, beams: Collection[Beam]) -> None:
        """The beams fall on one surface."""
        self._beams = beams
        a, b, c = next(iter(beams)).surface.corners.swapaxes(0, 1)
        normals = np.cross(b - a, c - a)
        self._normals = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-30)
        self._offsets = (self._normals * a).sum(axis=1)

    def shares(self, beam: Beam) -> Array:
        """float32 (height, width): the part of the light, in linear terms, that each pixel of `beam` gives."""
        resolution = beam.lens.resolution
        nodes = node_pixels(resolution)
        triangles = _triangles_at(beam, nodes)
        usable = beam.lens.contains(nodes) & (triangles >= 0)
        coarse, nearness = np.full((2, *usable.shape), np.nan)
        coarse[usable], nearness[usable] = self._exact(beam, beam.lens.unproject(nodes[usable]), triangles[usable])
        # Interpolating would blur the edges of shadows, and miss the thin ones that lie beside steps in the surface.
        rough = _bends(coarse, 0.02 * coarse + 1e-4) | _bends(nearness, nearness / beam.lens.K[0, 0])
        coarse[rough] = np.nan
        shares = at_every_pixel(coarse, resolution)
        shares[beam.triangles < 0] = 0
        todo = np.isnan(shares)
        shares[todo] = self._exact(beam, pixel_rays(beam.lens)[:, todo].T, beam.triangles[todo])[0]
        return shares

    def _exact(self, beam: Beam, rays: Array, triangles: Array) -> Array:
        """(2, n): the beam's share, and 1 / depth, where its rays meet their triangles."""
        found = np.empty((2, len(rays)))
        origin = beam.surface_from_projector.translation
        for start in range(0, len(rays), _POINTS_AT_ONCE):
            part = slice(start, start + _POINTS_AT_ONCE)
            directions = rays[part] @ beam.surface_from_projector.rotation.T
            normals = self._normals[triangles[part]]
            height = normals @ origin - self._offsets[triangles[part]]
            depth = np.abs(height) / np.abs(_dot(normals, directions)).clip(1e-9)
            points, lit_side = origin + depth[:, None] * directions, normals * np.sign(height)[:, None]
            box = np.array(list(itertools.product(*zip(points.min(axis=0), points.max(axis=0), strict=True))))
            total = own = self._weights(beam, points, lit_side, shadows=False) + 1e-12
            for other in self._beams:
                if other is not beam and other.may_reach(box):
                    total = total + self._weights(other, points, lit_side, shadows=True)
            found[:, part] = own / total, 1 / depth
        return found

    def _weights(self, beam: Beam, points: Array, lit_side: Array, shadows: bool) -> Array:
        """A beam's blend weight at points. It fades to nothing at the image's edges, so that seams are soft."""
        local = beam.projector_from_surface.apply(points)
        distances, weights = np.sqrt(_dot(local, local)), np.zeros(len(points))
        (x, y, z), (low, high) = local.T / distances, beam.ray_bounds
        # Far outside the image, distortion can fold points back into it.
        near = np.flatnonzero((x > low[0]) & (x < high[0]) & (y > low[1]) & (y < high[1]) & (z > low[2]))
        points, local, origin = points[near], local[near], beam.surface_from_projector.translation
        pixels = beam.lens.project(local)
        u, v = ((pixels + 0.5) / beam.lens.resolution).T.clip(0, 1)
        incidence = _dot(lit_side[near], origin - points) / distances[near]
        claim = u * (1 - u) * v * (1 - v) * (incidence / _GRAZING).clip(0, 1)
        if beam.lens.fisheye:  # its light may end anywhere from a right angle on, so there it yields to others
            claim *= (z[near] / _FISHEYE_FADE).clip(1e-3, 1)
        if shadows:
            hit = _triangles_at(beam, pixels)
            normals, offsets = self._normals[hit], self._offsets[hit]
            behind = (offsets - _dot(normals, points)) * np.sign(normals @ origin - offsets)
            claim[
                (hit >= 0)
                & (behind > _SHADOW_PX * (distances[near] if beam.lens.fisheye else local[:, 2]) / beam.lens.K[0, 0])
            ] = 0
        weights[near] = claim
        return weights


def _triangles_at(beam: Beam, pixels: Array) -> Array:
    u, v = ((pixels[..., n] + 0.5).astype(int).clip(0, beam.lens.resolution[n] - 1) for n in (0, 1))
    return beam.triangles[v, u].astype(np.intp)


def _bends(values: Array, limit: Array) -> Array:
    """Where the second difference along a row or a column is over the limit."""
    across, down = (np.abs(cv2.Sobel(values, -1, *order, ksize=1)) for order in ((2, 0), (0, 2)))
    return np.fmax(across, down) > limit


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b)
