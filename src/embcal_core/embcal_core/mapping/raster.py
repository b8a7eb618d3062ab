"""Finds the triangle that each pixel's ray meets first.

The rays themselves are tested, so straight edges bend with the lens, and nothing has to be clipped.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from embcal_core.geometry import Array, unit

_TILE = 8  # pixels
_PAIRS_AT_ONCE = 8192


def edge_planes(corners: Array) -> tuple[Array, Array]:
    """For triangles (n, 3, 3) in the optical frame: planes (n, 3, 3) and volumes (n,).

    A ray hits where its products with all three planes are positive. They are in proportion to the hit's
    barycentric coordinates, and their sum over the volume is 1 / depth.
    """
    planes = np.cross(np.roll(corners, -1, axis=1), np.roll(corners, -2, axis=1))
    volumes = (planes[:, 0] * corners[:, 0]).sum(axis=1)
    return planes * np.sign(volumes)[:, None, None], np.abs(volumes)


def nearest_triangles(corners: Array, rays: Array) -> Array:
    """int32 (height, width): an index into `corners` for each of the (3, height, width) rays, or -1."""
    height, width = rays.shape[1:]
    tiles = np.stack([_tiled(part) for part in rays])  # (3, rows, columns, pixels)
    rows, columns = tiles.shape[1:3]
    tiles = tiles.reshape(3, rows * columns, -1)
    planes, volumes = edge_planes(corners)
    solid = np.flatnonzero(volumes > 1e-18)  # neither degenerate nor seen edge-on
    nearness_planes = (planes[solid].sum(axis=1) / volumes[solid, None]).astype(np.float32)
    planes = planes[solid].astype(np.float32)

    # Each pixel keeps its largest 1 / depth, whose bits sort as whole numbers do, with the triangle in the low half.
    best = np.full(tiles[0].size, -1, np.int64)
    for triangle, tile in _touching(corners[solid], planes, tiles):
        x, y, z = tiles[:, tile]
        a, b, c = np.moveaxis(planes[triangle], (2, 1), (0, 1))[..., None]
        inside = (a * x + b * y + c * z >= 0).all(axis=0)
        a, b, c = nearness_planes[triangle].T[..., None]
        nearness = a * x + b * y + c * z
        inside &= nearness > 0
        keys = nearness.view(np.int32).astype(np.int64) << 32 | solid[triangle, None]
        np.maximum.at(best, (tile[:, None] * _TILE**2 + np.arange(_TILE**2))[inside], keys[inside])
    by_tile = best.astype(np.int32).reshape(rows, columns, _TILE, _TILE)
    return np.ascontiguousarray(by_tile.swapaxes(1, 2).reshape(rows * _TILE, -1)[:height, :width])


def bounding_cones(shapes: Array) -> tuple[Array, Array]:
    """For convex shapes (..., corners, 3): a unit ray, and how far from it the unit rays that hit the shape can lie."""
    directions = unit(shapes)
    middles = unit(directions.sum(axis=-2))
    reaches = np.linalg.norm(directions - middles[..., None, :], axis=-1).max(axis=-1)
    return middles, np.where(reaches < 1, reaches, 2.0)  # a very wide cone may not hold its shape


def _tiled(values: Array) -> Array:
    padded = np.pad(values, [(0, -side % _TILE) for side in values.shape], mode="edge")
    rows, columns = (side // _TILE for side in padded.shape)
    return padded.reshape(rows, _TILE, columns, _TILE).swapaxes(1, 2).reshape(rows, columns, -1)


def _touching(corners: Array, planes: Array, tiles: Array) -> Iterator[tuple[Array, Array]]:
    """Batches of (triangle, tile) for the tiles that each triangle may touch."""
    low, high = tiles.min(axis=2), tiles.max(axis=2)
    whole = np.flatnonzero(tiles.any(axis=0).all(axis=1))  # a fisheye's corners have no rays
    tile_rays, tile_reaches = bounding_cones(tiles[:, whole][:, :, [0, _TILE - 1, -_TILE, -1]].transpose(1, 2, 0))
    middles, reaches = bounding_cones(corners)
    tree, reaches = cKDTree(tile_rays), reaches + 1.01 * tile_reaches.max(initial=0)
    counts = tree.query_ball_point(middles, reaches, return_length=True)
    in_view = np.flatnonzero(counts)
    for part in np.split(in_view, np.flatnonzero(np.diff(counts[in_view].cumsum() // (16 * _PAIRS_AT_ONCE))) + 1):
        near = tree.query_ball_point(middles[part], reaches[part], return_sorted=False)
        triangles, found = part.repeat(counts[part]), whole[np.fromiter(itertools.chain(*near), int)]
        for start in range(0, len(found), _PAIRS_AT_ONCE):
            triangle, tile = triangles[start : start + _PAIRS_AT_ONCE], found[start : start + _PAIRS_AT_ONCE]
            normals = planes[triangle].T  # (axis, edge, pair)
            most = np.maximum(normals * low[:, None, tile], normals * high[:, None, tile]).sum(axis=0)
            reached = (most >= 0).all(axis=0)
            yield triangle[reached], tile[reached]
