"""Faults that show in the measurements themselves, before any fit."""

import numpy as np

from embcal_core.board import Board
from embcal_core.calibration import Verdict
from embcal_core.geometry import Array
from embcal_core.rig import Rig
from embcal_core.solving.diagnosis.projector_checks import Verdicts, outside_image, size_text
from embcal_core.solving.diagnosis.rig_checks import BEHIND_BOARD
from embcal_core.solving.initialisation.bearings import mirrored
from embcal_core.solving.model import optics as op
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
    advice = "Turn off rear projection and any flip in its menu or in the display settings, then calibrate again."
    if len(numbers) == total:
        advice += " If it is off, check the cameras' positions in the rig: x runs right and y up, seen from the front."
    return dict.fromkeys(numbers.tolist(), Verdict("failed", "mirrored", "Its image is mirrored.", advice))


def behind_board(rows: Rows) -> Array:
    """For each of the rows' projectors, whether its board points come as if seen from the back."""
    points, pixels = (at - mean_by(rows.view, at)[rows.view] for at in (rows.points[:, :2], rows.pixels[:, 0]))
    turns = np.sign(np.linalg.det(sum_by(rows.view, op.unit(points)[:, :, None] * op.unit(pixels)[:, None])))
    return np.bincount(rows.projector[rows.view_starts], turns)[rows.projectors] > 0


def screen_measurements(rig: Rig, board: Board | None, rows: Rows) -> tuple[Verdicts, Verdict | None]:
    """The faults that show before any fit, and a doubt about the rest."""
    if not len(rows):
        return {}, None
    if rows.has_bearings:
        flipped = mirrored_images(mirrored(rig, board, rows), len(rows.projectors))
        return flipped | camera_outside_resolution(rig, rows), None
    # A mirrored image and a board frame of the other hand look the same, so only those in the minority are certain.
    behind = behind_board(rows)
    mostly_behind = behind.mean() > 0.5
    flipped = mirrored_images(rows.projectors[behind != mostly_behind], len(rows.projectors))
    return flipped, BEHIND_BOARD if mostly_behind else None
