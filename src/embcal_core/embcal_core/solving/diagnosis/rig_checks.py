"""Verdicts on a whole rig, which every projector in it shares. The code calls such a verdict a doubt."""

from dataclasses import replace

import numpy as np

from embcal_core.calibration import Verdict
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import Fit
from embcal_core.solving.diagnosis.projector_checks import Verdicts
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.connectivity import MIN_POSES
from embcal_core.solving.model.rows import Rows

_BLURRED_PX = 1.0  # of a camera's noise: tens of times the usual
_OFF_DRAWING_MM, _OFF_DRAWING_SHARE = 5.0, 0.02  # of a distance between cameras: more than careless drilling gives

AMBIGUOUS = Verdict(
    "weak",
    "degenerate_poses",
    "A board tilted the opposite way explains the poses about as well.",
    "Take poses much nearer to the projectors and much farther, tilted by 20°.",
)
BEHIND_BOARD = Verdict(
    "weak",
    "mirrored",
    "It comes out behind the board: either the points' y axis runs down, or its image is mirrored.",
    "If its image reads the right way round on the board, the lens is sound: negate board_y_mm to put it in front.",
)
UNCOMPENSATED = Verdict(
    "weak",
    "uncompensated",
    "Rays were taken to cross the board at the drawn holes, so the true error can be many times the predicted one.",
    "Use --method joint, or give a --board.",
)


def too_few_poses(rows: Rows) -> Verdict:
    reason = f"It has {len(rows.poses)} of the {MIN_POSES} poses needed."
    reason += " Fewer will do with the board.yaml of an earlier calibration." if rows.has_bearings else ""
    advice = "Hold the board in another part of the images, nearer or farther, tilted by 20° in a new direction."
    return Verdict("failed", "too_few_poses", reason, advice)


def degenerate(reason: str) -> Verdict:
    advice = "Move the board about the images, nearer and farther, and tilt it by 20° in a new direction each time."
    return Verdict("weak", "degenerate_poses", reason, advice)


def board_changed(change: str, solved_anew: bool) -> Verdict:
    reason = f"The board no longer fits its file: {change}."
    if solved_anew:
        advice = "Check that the cameras sit firmly, then use the new board.yaml or measure the board again."
        return Verdict("weak", "board_changed", f"{reason} The file was left out.", advice)
    return Verdict("failed", "board_changed", reason, f"Take {MIN_POSES} poses or more, to solve it anew.")


def camera_faults(rig: Rig, fit: Fit) -> Verdict | None:
    if not fit.rows.has_bearings:
        return None
    places = fit.state.cameras[:, op.POSITION] * 1e3, np.array([spec.position_mm for spec in rig.cameras])
    found, drawn = (np.linalg.norm(at[:, None] - at, axis=2) for at in places)
    excess, noise = np.abs(found - drawn) - _OFF_DRAWING_MM - _OFF_DRAWING_SHARE * drawn, fit.problem.noise.camera
    advice = "Check each camera's position_mm, facing and fov_deg in the rig, and that no two cameras are swapped."
    if excess.max() > 0 and np.median(noise) > _BLURRED_PX:
        return Verdict("failed", "wrong_drawing", "What the cameras saw does not fit the board in the rig.", advice)
    if excess.max() > 0:
        name = rig.camera_names[excess.sum(axis=1).argmax()]
        return Verdict("weak", "wrong_drawing", f"{name} is not where the rig says.", advice)
    if noise.max() > _BLURRED_PX:
        reason = f"The spots in {rig.camera_names[noise.argmax()]} fit only to {noise.max():.2g} px."
        return Verdict("weak", "poor_fit", reason, f"Check that it sits firmly. {advice}")
    return None


def with_camera_hint(verdicts: Verdicts) -> Verdicts:
    """A fault that every projector seems to have may lie in how the rig describes the cameras."""
    if len(verdicts) < 2 or any(v.cause not in ("keystone", "mirrored", "poor_fit") for v in verdicts.values()):
        return verdicts
    hint = "As every projector is affected, also check the cameras' names, positions and resolutions in the rig."
    return {m: replace(verdict, advice=f"{verdict.advice} {hint}") for m, verdict in verdicts.items()}
