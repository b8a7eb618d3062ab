"""The embedded cameras' geometry. Each one's position is in the board frame, and its rotation in its face's frame."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from embcal_core.geometry import Array, unit
from embcal_core.limits import MAX_CAMERAS
from embcal_core.rig import CameraSpec
from embcal_core.solving.model import optics as op


def face_axes(spec: CameraSpec) -> Array:
    """Columns x, y and z of a face: the board's axes, turned the shortest way that takes z to the facing."""
    return _axes_facing(*spec.facing).copy()


@lru_cache(MAX_CAMERAS)
def _axes_facing(x: float, y: float, z: float) -> Array:
    axis = unit(np.array([-y, x, 0.0])) if x or y else np.array([0.0, 1.0, 0.0])
    return op.rotations(axis * np.arctan2(np.hypot(x, y), z))


def hole_on_face(spec: CameraSpec) -> Array:
    """The drawn position along the face's axes, in metres."""
    return np.array(spec.position_mm) / 1e3 @ face_axes(spec)


def drawn_cameras(specs: Sequence[CameraSpec]) -> Array:
    """(cameras, CORE): the optics according to the rig's drawing, at a roll of 0."""
    cameras = np.zeros((len(specs), op.CORE))
    for camera, spec in zip(cameras, specs, strict=True):
        camera[op.FOCAL] = np.log(spec.focal_px)
        camera[op.CENTRE] = (np.array(spec.resolution) - 1) / 2
        camera[op.POSITION] = np.array(spec.position_mm) / 1e3
    return cameras


def scale_gauge(cameras: Array) -> Array:
    """Takes a change of the flattened cameras to the share by which the board has grown."""
    outwards = np.zeros_like(cameras)
    outwards[:, op.POSITION] = cameras[:, op.POSITION] - cameras[:, op.POSITION].mean(axis=0)
    return outwards.ravel() / np.sum(outwards**2)


def obliqueness(spec: CameraSpec, pixels: Array) -> Array:
    """1 - cos of each pixel's angle from the axis, which is what moves the pupil."""
    return 1 - 1 / np.hypot(1, np.linalg.norm(pixels - np.array(spec.resolution) / 2, axis=1) / spec.focal_px)


def face_rays(spec: CameraSpec, camera: Array, pixels: Array) -> Array:
    """(n, 2) pixels to (n, 3) unit rays along the face's axes."""
    if len(camera) > op.CORE:
        pixels = pixels - op.residual_distortion(
            camera, op.residual_distortion_terms(pixels, np.array(spec.resolution))
        )
    return unit(op.unproject(camera, pixels)) @ op.rotations(camera[op.ROTATION]).T
