"""Grades a projector that was solved."""

from collections.abc import Callable

import numpy as np

from embcal_core.calibration import ProjectorCalibration
from embcal_core.causes.lone_camera import SeamsOnly
from embcal_core.causes.poses import (
    MIN_POSES,
    Imprecise,
    NextPose,
    Outliers,
    RepeatedPoses,
    TooFewPoints,
    TooFewPosesToCheck,
    Undetermined,
)
from embcal_core.causes.projector import (
    Bumped,
    BumpedLately,
    Disputed,
    Drifted,
    LensAltered,
    LinkInDoubt,
    PoorFit,
    SmallerImage,
    Warped,
)
from embcal_core.causes.verdict import Detail, Verdict
from embcal_core.expected_error import GOOD_PX, expectation
from embcal_core.geometry import Array
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import BundleFit
from embcal_core.solving.diagnosis.bumps import FittedBump
from embcal_core.solving.diagnosis.coverage import Coverage
from embcal_core.solving.diagnosis.disputes import disputed_projectors
from embcal_core.solving.diagnosis.drift import drift_px
from embcal_core.solving.diagnosis.image_size import seems_smaller
from embcal_core.solving.diagnosis.projector_checks import relief_fixes_lens
from embcal_core.solving.model.connectivity import in_doubt, placeable
from embcal_core.solving.model.placements import FoundBump
from embcal_core.solving.model.rows import lower_median, mean_by

USELESS = 0.005  # a predicted error that fails, in image widths: 10 px at 1920, which is too far off to use
_SHAPE_ALLOWANCE = 5.0  # times that, where the seams are known apart from the shape of the whole
_MOST_DROPPED = 0.25  # of a projector's measurements; with more, the fit may have kept the wrong ones
_NOTABLE_DRIFT_PX = 0.3  # less would not show on a screen
_POSES_AFTER_A_BUMP = 2  # one alone may merely be spoilt
_WARPED_PX, _WARPED_RATIO = 0.3, 4.0  # of residual distortion: in itself, and against the rig's usual


def grade_projectors(
    fit: BundleFit,
    solved: dict[int, ProjectorCalibration],
    next_pose: Callable[[int, ProjectorCalibration, bool], NextPose],
    needs_tilt: bool,
    useless: float,
    rig_fault: Detail | None,
    free_scale: bool = False,
) -> dict[int, Verdict]:
    """A predicted error over `useless` image widths fails. A fault of the whole rig keeps all from being good."""
    coverage = Coverage(fit)
    rig_fault = coverage.degeneracy(needs_tilt) or rig_fault
    verdicts = {}
    for m, projector in solved.items():
        known = projector.uncertainty
        assert known
        px = known.volume_px if known.between_px is None else max(known.between_px, known.volume_px / _SHAPE_ALLOWANCE)
        error = expectation(known, free_scale) if px < useless * projector.lens.resolution[0] else Undetermined()
        flaw = rig_fault or _flaw(fit, coverage, m, projector)
        verdicts[m] = Verdict.of(flaw, error) if flaw else Verdict.of(error)
        # Where nothing else is to be done, the remedy is one more pose.
        if not verdicts[m].advice and (flaw or np.max(known.image_px) > 1):
            verdicts[m] = verdicts[m].revised(next_pose(m, projector, not flaw))
    return verdicts


def with_motion(
    rig: Rig, pose_names: list[str], fit: BundleFit, bumps: list[FittedBump], verdicts: dict[int, Verdict]
) -> dict[int, Verdict]:
    """Adds what each projector did during the run. Drift costs no grade, nor does a bump with enough poses after it."""
    verdicts, drifts = dict(verdicts), drift_px(fit)
    for m, verdict in verdicts.items():
        if drifts[m] >= _NOTABLE_DRIFT_PX and verdict.grade != "failed":
            verdicts[m] = verdict.revised(Drifted(float(drifts[m])))
    for m, pose in disputed_projectors(fit).items():
        if m in verdicts:
            verdicts[m] = verdicts[m].revised(Disputed(pose_names[pose]), without=(NextPose,))
    for bump in bumps:
        suspects = tuple(rig.projector_names[m] for m in bump.found.suspects)
        for m in verdicts.keys() & in_doubt(fit.rows, bump.cut_off(fit.rows, bump.found.suspects)):
            link = LinkInDoubt(suspects, pose_names[bump.found.settled_pose(fit.rows)])
            verdicts[m] = verdicts[m].revised(link, without=(Imprecise, NextPose))
    for bump in sorted((each for each in bumps if each.is_named), key=lambda each: -each.found.pose):
        found = bump.found
        for m in verdicts.keys() & found.lone_suspects:
            verdict, poses = verdicts[m], np.unique(fit.rows.pose[fit.rows.of(m)])
            unsure = _rivals_matter(fit, found) or np.sum(poses >= found.pose) < _POSES_AFTER_A_BUMP
            kind = BumpedLately if verdict.find(Imprecise) or (unsure and not verdict.cause) else Bumped
            if verdict.find(Imprecise) and bump.explained.distortion_px > GOOD_PX / 2:
                kind = LensAltered
            rest = verdict if kind is Bumped else verdict.revised(without=(Imprecise, NextPose))
            verdicts[m] = Verdict.of(bump.as_cause(kind, rig, pose_names), *rest.details)
    return verdicts


def _rivals_matter(fit: BundleFit, bump: FoundBump) -> bool:
    """Whichever of them moved, the poses since give how all stand now, if they link all to one that did not."""
    since = placeable(fit.rows[fit.rows.pose >= bump.settled_pose(fit.rows)]).projectors
    return bool(bump.rivals) and not len(bump.rivals) + 1 < len(since) == len(fit.rows.projectors)


def _flaw(fit: BundleFit, coverage: Coverage, m: int, projector: ProjectorCalibration) -> Detail | None:
    """The first reason not to call the projector good."""
    assert projector.uncertainty
    poses, own, given = coverage.poses(m), fit.rows.of(m), len(fit.given.of(m))
    least_poses = 1 if relief_fixes_lens(fit, m, projector) else MIN_POSES
    if len(poses) < least_poses:
        return TooFewPosesToCheck(len(poses))
    if (distinct := coverage.distinct(poses)) < least_poses:
        return RepeatedPoses(distinct, len(poses))
    if seems_smaller(fit, m, projector):
        return SmallerImage(*map(round, fit.rows.pixels[own, 0].max(axis=0)))
    if _is_warped(fit, m):
        return Warped()
    if len(own) < (1 - _MOST_DROPPED) * given:
        return Outliers(given - len(own), given)
    if _redundancy(fit, own) < fit.rows.kind.least_redundancy:
        return TooFewPoints()
    if projector.uncertainty.volume_px <= GOOD_PX:
        return None
    if (seams_px := projector.uncertainty.between_px) is not None and seams_px <= GOOD_PX:
        return SeamsOnly()
    # A wide lens also misses because its pupil travels, and that is no fault of its focus or its settings.
    misfit_px = np.hypot(fit.problem.noise.projector[m], fit.problem.noise.projector_distortion[m])
    return PoorFit(projector.rms_px) if projector.rms_px > 2 * GOOD_PX and misfit_px > GOOD_PX else Imprecise()


def _redundancy(fit: BundleFit, own: Array) -> float:
    """Of a projector's pixels. Where a view cannot fix a pose, the rows of a pose are checked only together."""
    rows, redundancy = fit.rows, fit.covariance.redundancy
    shares = redundancy[own, :2] if rows.kind.gives_lengths else mean_by(rows.pose, redundancy)[rows.pose[own]]
    return float(shares.sum())


def _is_warped(fit: BundleFit, m: int) -> bool:
    """A correction that only rescales each line keeps the pixels square, and shows as residual distortion."""
    distortion = fit.problem.noise.projector_distortion
    usual = lower_median(distortion[fit.rows.projectors])
    return bool(distortion[m] > max(_WARPED_PX, _WARPED_RATIO * usual))
