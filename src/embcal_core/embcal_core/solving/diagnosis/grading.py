"""Grades a projector that was solved."""

from dataclasses import replace

import numpy as np

from embcal_core.calibration import Grade, ProjectorCalibration, Verdict
from embcal_core.expected_error import GOOD_PX, expectation
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import Fit
from embcal_core.solving.diagnosis.bumps import AFTER_A_BUMP, describe_bump
from embcal_core.solving.diagnosis.coverage import Coverage
from embcal_core.solving.diagnosis.drift import drift_px
from embcal_core.solving.diagnosis.image_size import smaller_image
from embcal_core.solving.diagnosis.rig_checks import degenerate
from embcal_core.solving.model.connectivity import MIN_POSES
from embcal_core.solving.model.placements import Bump

USELESS = 0.005  # a predicted error that fails, in image widths: 10 px at 1920, which is too far off to use
_MOST_DROPPED = 0.25  # of a projector's measurements; with more, the fit may have kept the wrong ones
_NOTABLE_DRIFT_PX = 0.3  # less would not show on a screen
_POSES_AFTER_A_BUMP = 2  # one alone may merely be spoilt
_WARPED_PX, _WARPED_RATIO = 0.3, 4.0  # of ripple: in itself, and against the rig's usual
# Spare degrees of freedom in a projector's pixels. With fewer, a wrong fit can look as close as a right one.
_SPARE_WITH_BEARINGS, _SPARE_WITHOUT = 4, 30


def grade_projectors(
    fit: Fit,
    solved: dict[int, ProjectorCalibration],
    needs_tilt: bool,
    useless: float,
    doubt: Verdict | None,
    free_scale: bool = False,
) -> dict[int, Verdict]:
    """A predicted error over `useless` image widths fails. A `doubt` about the whole rig keeps all from being good."""
    coverage = Coverage(fit)
    if degeneracy := coverage.degeneracy(needs_tilt):
        doubt = degenerate(degeneracy)
    verdicts = {}
    for m, projector in solved.items():
        assert projector.uncertainty
        error, expected = projector.uncertainty.volume_px, expectation(projector.uncertainty, free_scale)
        verdict = doubt or _flaw(fit, coverage, m, projector)
        if not error < useless * projector.lens.resolution[0]:
            verdict, expected = replace(verdict, grade="failed"), "The poses leave it undetermined."
        verdicts[m] = replace(verdict, reason=f"{verdict.reason} {expected}".strip())
    return verdicts


def with_motion(
    rig: Rig, pose_names: list[str], fit: Fit, bumps: list[Bump], verdicts: dict[int, Verdict]
) -> dict[int, Verdict]:
    """Adds what each projector did during the run. Drift costs no grade, nor does a bump with enough poses after it."""
    verdicts, drifts = dict(verdicts), drift_px(fit)
    for m, verdict in verdicts.items():
        if drifts[m] >= _NOTABLE_DRIFT_PX and verdict.grade != "failed":
            reason = f"It drifted by about {drifts[m]:.1f} px against the others, and is given as at the last pose."
            advice = "Let it warm up for half an hour before calibrating, or it will drift on."
            verdicts[m] = replace(
                verdict, reason=f"{verdict.reason} {reason}", advice=f"{verdict.advice} {advice}".strip()
            )
    for bump in bumps:
        for m in verdicts.keys() & {bump.projector, *bump.rivals}:
            verdict, poses = verdicts[m], np.unique(fit.rows.pose[fit.rows.of(m)])
            verdict = replace(verdict, reason=f"{describe_bump(rig, pose_names, bump)} {verdict.reason}")
            unsure = bump.rivals or np.sum(poses >= bump.pose) < _POSES_AFTER_A_BUMP
            if verdict.cause == "imprecise" or (unsure and not verdict.cause):
                grade: Grade = "failed" if verdict.grade == "failed" else "weak"
                advice = (
                    f"Fix both firmly, and drop the poses before {pose_names[bump.pose]}."
                    if bump.rivals
                    else AFTER_A_BUMP
                )
                verdict = Verdict(grade, "moved", verdict.reason, advice)
            verdicts[m] = verdict
    return verdicts


def _flaw(fit: Fit, coverage: Coverage, m: int, projector: ProjectorCalibration) -> Verdict:
    """The verdict for the first reason not to call the projector good, or else the good one."""
    assert projector.uncertainty
    poses, own, advice = coverage.poses(m), fit.rows.of(m), coverage.advice(m, projector)
    given, spare = len(fit.given.of(m)), fit.covariance.redundancy[own, :2].sum()
    if len(poses) < MIN_POSES:
        return Verdict(
            "weak", "too_few_poses", f"It has {len(poses)} of the {MIN_POSES} poses needed to check it.", advice
        )
    if (distinct := coverage.distinct(poses)) < MIN_POSES:
        return Verdict("weak", "degenerate_poses", f"Only {distinct} of its {len(poses)} poses differ.", advice)
    if evidence := smaller_image(fit, m, projector):
        return Verdict(
            "weak", "wrong_resolution", evidence, "Check its resolution in the rig, and that nothing shades it."
        )
    if _is_warped(fit, m):
        reason = "Its image is bent in a way that the others' are not: keystone correction, warping, or a rare lens."
        return Verdict("weak", "keystone", reason, "Turn off keystone and warping, and calibrate again.")
    if len(own) < (1 - _MOST_DROPPED) * given:
        reason = f"{given - len(own)} of its {given} measurements did not fit."
        return Verdict(
            "weak", "outliers", reason, "Hold the board and the projector still, and take those poses again."
        )
    if spare < (_SPARE_WITH_BEARINGS if fit.rows.has_bearings else _SPARE_WITHOUT):
        return Verdict("weak", "too_few_points", "It has too few points for an error to show.", advice)
    if not projector.uncertainty.volume_px <= GOOD_PX:
        if projector.rms_px > 2 * GOOD_PX:
            reason = f"The lens model misses its measurements by {projector.rms_px:.2g} px."
            return Verdict("weak", "poor_fit", reason, "Check its focus, turn off any warping, and take more poses.")
        return Verdict("weak", "imprecise", "", advice)
    sound = np.max(projector.uncertainty.image_px) <= 1
    return Verdict("good", "", "", "" if sound else f"For more of the image: h{advice[1:]}")


def _is_warped(fit: Fit, m: int) -> bool:
    """A correction that only rescales each line keeps the pixels square on the whole, and shows as ripple."""
    ripple = fit.problem.noise.projector_ripple
    usual = np.quantile(ripple[fit.rows.projectors], 0.5, method="lower")
    return bool(ripple[m] > max(_WARPED_PX, _WARPED_RATIO * usual))
