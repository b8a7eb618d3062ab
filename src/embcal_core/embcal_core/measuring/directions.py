"""From which directions a board has been measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from embcal_core.geometry import Array
from embcal_core.measurements import Pair
from embcal_core.rig import CameraSpec, Rig

# 35 directions, out to where a spot has half its brightness.
RIGHT_DEG, UP_DEG = (-36, -24, -12, 0, 12, 24, 36), (28, 14, 0, -14, -28)
_WANTED = [(right, up) for up in UP_DEG for right in RIGHT_DEG]
_NEAR_DEG = 11.0  # for every camera, so their parallax takes some of it
_PARALLAX = 0.1  # the slopes from the cameras to a nearby projector differ by about this much
_LEAST_SWING_MM = 0.3  # of a crossing, for a slope of 1

Direction = tuple[int, int]  # degrees right and up, as the board's x and y go


def slopes(spec: CameraSpec, pixels: Array, roll: complex = 1) -> Array:
    """The rays through (n, 2) pixels as complex (x + iy) / z in the board frame, by the rig's field of view."""
    return -roll * ((pixels - (np.array(spec.resolution) - 1) / 2) @ (1, 1j)) / spec.focal_px


def measured_roll(spec: CameraSpec, pairs: Array) -> complex | None:
    """How a camera is turned in its hole, from (n, 4) pairs: behind the face, its crossings follow the projector."""
    if len(pairs) < 2:
        return None
    upright = slopes(spec, pairs[:, :2])
    upright -= upright.mean()
    along = np.vdot(upright, pairs[:, 2:] @ (1, 1j))
    return along / abs(along) if abs(along) > _LEAST_SWING_MM * np.linalg.norm(upright) else None


@dataclass(frozen=True)
class MeasuredDirections:
    """A direction in neither list is out of some camera's view."""

    done: list[Direction]
    missing: list[Direction]  # the next to measure first, which is near the last


def coverage(rig: Rig, pairs: Sequence[Pair], tried: Sequence[Direction] = ()) -> MeasuredDirections:
    """Which directions are measured, and which to do next. Those `tried` in vain come last."""
    wanted = np.array(_WANTED)
    done, visible, last = np.full(len(wanted), True), np.full(len(wanted), True), np.zeros(2)
    for spec in rig.cameras:
        rows = np.reshape([(*pair.camera_px, *pair.board_mm) for pair in pairs if pair.camera == spec.name], (-1, 4))
        roll = measured_roll(spec, rows) or 1  # upright, until its pairs show otherwise
        measured = np.degrees(np.arctan(_parts(slopes(spec, rows[:, :2], roll))))
        done &= np.linalg.norm(wanted[:, None] - measured, axis=2).min(axis=1, initial=np.inf) < _NEAR_DEG
        in_camera = _parts(np.tan(np.radians(wanted)) @ (1, 1j) / roll)
        visible &= (np.abs(in_camera) < np.array(spec.resolution) / 2 / spec.focal_px - _PARALLAX).all(axis=1)
        last += measured[-1:].sum(axis=0) / len(rig.cameras)
    missing = sorted(compress(_WANTED, visible & ~done), key=lambda at: (tried.count(at), np.linalg.norm(at - last)))
    return MeasuredDirections(list(compress(_WANTED, done)), missing)


def _parts(values: Array) -> Array:
    return np.column_stack([values.real, values.imag])
