"""Faults for which a projector fails. Each finder returns verdicts by the projector's number."""

import numpy as np

from embcal_core.calibration import Verdict
from embcal_core.errors import name_some
from embcal_core.geometry import Array
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import Fit
from embcal_core.solving.diagnosis.bumps import describe_bump
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.placements import Bump
from embcal_core.solving.model.rows import Rows, resolutions

Verdicts = dict[int, Verdict]

_SQUARE = 0.003  # how far fy / fx may be from 1, and the skew from 0
_NOMINAL = 0.02  # how far fy / fx may be from a pixel_aspect in the rig, which is often a rounded figure
_HOPELESS_WITH_BEARINGS, _HOPELESS_WITHOUT = 1 / 1280, 3 / 1280  # noise that fails, in image widths
_STEADY = "Turn off keystone and warping, fix it firmly, leave zoom and focus alone, and calibrate again."


def keeps_moving(rig: Rig, pose_names: list[str], bumps: list[Bump]) -> Verdicts:
    verdicts = {}
    for bump in bumps:
        reason = f"It keeps moving. {describe_bump(rig, pose_names, bump)}"
        verdicts[bump.projector] = Verdict("failed", "moved", reason, _STEADY)
    return verdicts


def faults_of_fit(rig: Rig, fit: Fit) -> Verdicts:
    rows, sizes = fit.rows, resolutions(rig)
    given, kept = (np.bincount(each.projector, minlength=len(sizes)) for each in (fit.given, rows))
    noise, verdicts = np.maximum(fit.problem.noise.projector, fit.problem.noise.projector_ripple / 3), {}
    hopeless = np.maximum(sizes[:, 0], 1280) * (_HOPELESS_WITH_BEARINGS if rows.has_bearings else _HOPELESS_WITHOUT)
    for m in np.setdiff1d(fit.given.projectors, rows.projectors):
        verdicts[m] = Verdict("failed", "poor_fit", f"No lens fits its {given[m]} measurements.", _STEADY)
    for m, variances in zip(rows.projectors, fit.covariance.projector_variances, strict=True):
        pixels, optics = rows.pixels[rows.of(m), 0], fit.state.projectors[m]
        shape, sigma = optics[[op.ASPECT, op.SKEW]], np.sqrt(variances[[op.ASPECT, op.SKEW]])
        declared = np.log(rig.projectors[m].pixel_aspect)
        if kept[m] <= given[m] / 2 or not noise[m] < hopeless[m]:
            reason = (
                f"No lens fits it well: {kept[m]} of {given[m]} measurements were kept, and are {noise[m]:.2g} px off."
            )
            verdicts[m] = Verdict("failed", "poor_fit", reason, _STEADY)
        elif (outside := outside_image(pixels, sizes[m])).any():
            u, v = pixels[outside][0]
            reason = f"It lit the board with pixel ({u:.0f}, {v:.0f}), outside the {size_text(sizes[m])} in the rig."
            verdicts[m] = Verdict("failed", "wrong_resolution", reason, "Write its true resolution in the rig.")
        elif (
            np.abs(shape - (declared, 0)) > np.maximum((_NOMINAL if declared else _SQUARE, _SQUARE), 3 * sigma)
        ).any():
            reason = (
                f"Its pixels are not {'as the rig says' if declared else 'square'} (fy / fx is {np.exp(shape[0]):.3f}, "
                f"skew {shape[1]:.3f}): keystone correction, a wrong aspect, or a resolution in the rig that is not "
                "the projector's."
            )
            advice = (
                "Turn off keystone, set the aspect to native, drive it at its own resolution, and calibrate again. "
                f"For a diamond chip or an anamorphic lens, write 'pixel_aspect: {np.exp(shape[0]):.3g}' in the rig."
            )
            verdicts[m] = Verdict("failed", "keystone", reason, advice)
    return verdicts


def left_out(rig: Rig, rows: Rows, others: list[Rows]) -> Verdicts:
    """The default verdicts, for projectors that the solve never reached. `others` are the groups not published."""
    advice = "Hold the whole board in its image, facing it, at several places and tilts."
    verdicts = {}
    for m in range(len(rig.projectors)):
        if count := len(rows.of(m)):
            reason = f"It was seen {count} times, but at too few poses with enough of the board lit."
            verdicts[m] = Verdict("failed", "too_few_poses", reason, advice)
        else:
            verdicts[m] = Verdict(
                "failed", "not_seen", "No pose saw it.", f"Check that it shows the patterns. {advice}"
            )
    for group in others:
        names = name_some(rig.projector_names[m] for m in group.projectors)
        reason = f"No pose links its group ({names}) to the group that was published."
        advice = "Take two or three poses at which projectors of both groups light the board, or give each its own rig."
        verdicts |= dict.fromkeys(group.projectors.tolist(), Verdict("failed", "unlinked", reason, advice))
    return verdicts


def outside_image(pixels: Array, size: Array) -> Array:
    return ((pixels < -3) | (pixels > size + 2)).any(axis=1)


def size_text(resolution: Array | tuple[int, int]) -> str:
    return f"{resolution[0]}×{resolution[1]}"
