"""A coarse grid over an image. Smooth quantities are worked out at its nodes and interpolated."""

import cv2
import numpy as np

from embcal_core.geometry import Array, Lens

CELL = 8  # pixels
_FISHEYE_RADIUS = 1.4  # in focal lengths: a right angle, in the design that squeezes its rim most


def node_pixels(resolution: tuple[int, int]) -> Array:
    """(rows, columns, 2): the centre of each cell, and of one ring of cells around the image."""
    u, v = (np.arange(-1, -(-side // CELL) + 1) * CELL + (CELL - 1) / 2 for side in resolution)
    return np.stack(np.meshgrid(u, v), axis=-1)


def at_every_pixel(at_nodes: Array, resolution: tuple[int, int]) -> Array:
    fine = cv2.resize(at_nodes.astype(np.float32), None, fx=CELL, fy=CELL, interpolation=cv2.INTER_LINEAR)
    return fine[CELL : CELL + resolution[1], CELL : CELL + resolution[0]]


def node_rays(lens: Lens) -> Array:
    """(rows, columns, 3): each node's ray, as `Lens.unproject` gives it. NaN where a fisheye has none."""
    nodes = node_pixels(lens.resolution)
    with np.errstate(all="ignore"):
        return np.where(_has_a_ray(lens, nodes)[..., None] if lens.fisheye else True, lens.unproject(nodes), np.nan)


def has_a_ray_for_every_pixel(lens: Lens) -> bool:
    """Distortion that was fitted to a small part of the image can fold back before it reaches the corners.

    A fisheye's corners lie outside its circle of light, so only the pixels within a right angle of its axis count.
    """
    nodes = node_pixels(lens.resolution)
    if lens.fisheye:
        pixels = nodes[np.linalg.norm((nodes - lens.K[:2, 2]) / lens.K.diagonal()[:2], axis=-1) < _FISHEYE_RADIUS]
    else:
        pixels = np.concatenate([nodes[0], nodes[-1], nodes[:, 0], nodes[:, -1]])
    return bool(_has_a_ray(lens, pixels).all())


def _has_a_ray(lens: Lens, pixels: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.abs(lens.project(lens.unproject(pixels)) - pixels).max(axis=-1) < 0.01
