"""The paper's compensation: where a ray crosses the board's face on its way to a camera's pupil."""

import numpy as np
from numpy.typing import ArrayLike

from embcal_core.board import Board
from embcal_core.geometry import Array, apply_homography
from embcal_core.rig import CameraSpec, Rig
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.cameras import face_axes, face_rays, hole_on_face, obliqueness


def crossing_equations(spec: CameraSpec, camera: Array, pixels: Array) -> tuple[Array, Array]:
    """A (n, 2, size) and b (n, 2) such that A @ camera + b is where each ray crosses the face, in metres.

    The rays' directions are held fixed: over the few millimetres to the face, their errors come to nothing.
    """
    rays = face_rays(spec, camera, pixels)
    slopes, axes = rays[:, :2] / np.maximum(rays[:, 2:], 0.05), face_axes(spec)
    A = np.zeros((len(pixels), 2, len(camera)))
    A[:, :, op.POSITION] = axes.T[:2] - slopes[:, :, None] * axes[:, 2]
    A[:, :, op.PUPIL] = -slopes * obliqueness(spec, pixels)[:, None]
    return A, slopes * hole_on_face(spec)[2]


def face_crossings(rig: Rig, board: Board | None, camera_name: str, camera_px: ArrayLike) -> Array:
    """(n, 2) mm: where the rays through (n, 2) pixels cross the camera's face. With no board, its drawn hole."""
    spec, pixels = rig.camera(camera_name), np.asarray(camera_px, float).reshape(-1, 2)
    if board is None:
        return np.tile(hole_on_face(spec)[:2] * 1e3, (len(pixels), 1))
    if board.solved is None:
        return apply_homography(board.measured[camera_name].homography, pixels)
    camera = board.solved.optics[rig.camera_names.index(camera_name)]
    A, b = crossing_equations(spec, camera, pixels)
    return (A @ camera + b) * 1e3
