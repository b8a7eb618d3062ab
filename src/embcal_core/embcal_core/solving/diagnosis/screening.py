"""Faults that show in the measurements themselves, before any fit."""

import numpy as np

from embcal_core.board import Board
from embcal_core.causes.board import BehindBoard, SpotsOutsideCamera
from embcal_core.causes.projector import Mirrored
from embcal_core.causes.verdict import Detail, Verdict
from embcal_core.geometry import Array, unit
from embcal_core.rig import Rig
from embcal_core.solving.diagnosis.projector_checks import Verdicts, outside_image
from embcal_core.solving.initialisation.bearings import mirrored
from embcal_core.solving.model.rows import Rows, mean_by, sum_by


def camera_outside_resolution(rig: Rig, rows: Rows) -> Verdicts:
    for n, spec in enumerate(rig.cameras if rows.has_bearings else ()):
        pixels = rows.pixels[rows.camera == n, 1]
        if outside_image(pixels, np.array(spec.resolution)).sum() > 1 + 0.1 * len(pixels):
            return dict.fromkeys(
                range(len(rig.projectors)), Verdict.of(SpotsOutsideCamera(spec.name, *spec.resolution))
            )
    return {}


def mirrored_images(numbers: Array, total: int) -> Verdicts:
    return dict.fromkeys(numbers.tolist(), Verdict.of(Mirrored(every_projector=len(numbers) == total)))


def behind_board(rows: Rows) -> Array:
    """For each of the rows' projectors, whether its board points come as if seen from the back."""
    points, pixels = (at - mean_by(rows.view, at)[rows.view] for at in (rows.points[:, :2], rows.pixels[:, 0]))
    turns = np.sign(np.linalg.det(sum_by(rows.view, unit(points)[:, :, None] * unit(pixels)[:, None])))
    return np.bincount(rows.projector[rows.view_starts], turns)[rows.projectors] > 0


def _is_left_handed(rows: Rows) -> bool:
    """Whether most of one projector's views that are not flat need a mirror, by the sign of their projection matrix."""
    votes = []
    for view in np.split(np.arange(len(rows)), rows.view_starts[1:]):
        points, pixels = (at - at.mean(axis=0) for at in (rows.points[view], rows.pixels[view, 0]))
        if len(view) >= 6 and (extents := np.linalg.svd(points, compute_uv=False))[2] > 0.02 * extents[0]:
            points, (u, v) = np.insert(points / points.std(), 3, 1, axis=1), (pixels / pixels.std()).T[..., None]
            equations = np.block([[points, 0 * points, -u * points], [0 * points, points, -v * points]])
            P = np.linalg.eigh(equations.T @ equations)[1][:, 0].reshape(3, 4)
            votes.append(np.linalg.det(P[:, :3]) * P[2, 3] < 0)
    return sum(votes) > len(votes) / 2


def screen_measurements(rig: Rig, board: Board | None, rows: Rows) -> tuple[Verdicts, Detail | None]:
    """The faults that show before any fit, of single projectors and of the whole rig."""
    if not len(rows):
        return {}, None
    if rows.has_bearings:
        flipped = mirrored_images(mirrored(rig, board, rows), len(rows.projectors))
        return flipped | camera_outside_resolution(rig, rows), None
    if solid := [m for m in rows.projectors if np.ptp(rows.points[rows.of(m), 2])]:
        left_handed = np.array([m for m in solid if _is_left_handed(rows[rows.of(m)])], int)
        return mirrored_images(left_handed, len(rows.projectors)), None
    # On a flat board, a mirrored image looks like axes of the other hand, so only those in the minority are certain.
    behind = behind_board(rows)
    mostly_behind = behind.mean() > 0.5
    flipped = mirrored_images(rows.projectors[behind != mostly_behind], len(rows.projectors))
    return flipped, BehindBoard() if mostly_behind else None
