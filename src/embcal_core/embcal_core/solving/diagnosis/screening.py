"""Faults that show in the measurements themselves, before any fit."""

import numpy as np

from embcal_core.board import Board
from embcal_core.calibration import Verdict
from embcal_core.geometry import Array, unit
from embcal_core.rig import Rig
from embcal_core.solving.diagnosis.projector_checks import Verdicts, outside_image, size_text
from embcal_core.solving.diagnosis.rig_checks import BEHIND_BOARD
from embcal_core.solving.initialisation.bearings import mirrored
from embcal_core.solving.model.rows import Rows, mean_by, sum_by


def camera_outside_resolution(rig: Rig, rows: Rows) -> Verdicts:
    for n, spec in enumerate(rig.cameras if rows.has_bearings else ()):
        pixels = rows.pixels[rows.camera == n, 1]
        if outside_image(pixels, np.array(spec.resolution)).sum() > 1 + 0.1 * len(pixels):
            reason = f"{spec.name} saw spots outside the {size_text(spec.resolution)} pixels that the rig gives it."
            advice = "Give each camera in the rig the resolution of its frames."
            return dict.fromkeys(range(len(rig.projectors)), Verdict("failed", "wrong_resolution", reason, advice))
    return {}


def mirrored_images(numbers: Array, total: int) -> Verdicts:
    advice = (
        "Toggle one flip, such as rear projection, in its menu or in the display settings, and calibrate again. "
        "A beam that goes by way of a mirror needs the flip on, and a direct one needs it off."
    )
    if len(numbers) == total:
        advice += " If that is so, check the axes of the cameras or the points: x right, y up and z out."
    return dict.fromkeys(numbers.tolist(), Verdict("failed", "mirrored", "Its image is mirrored.", advice))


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


def screen_measurements(rig: Rig, board: Board | None, rows: Rows) -> tuple[Verdicts, Verdict | None]:
    """The faults that show before any fit, and a doubt about the rest."""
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
    return flipped, BEHIND_BOARD if mostly_behind else None
