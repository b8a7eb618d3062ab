"""Checks the projectors of one linked group against their earlier calibration, and solves those that changed."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from embcal_core.board import Board
from embcal_core.calibration import Change, ErrorField, ProjectorCalibration, Verdict
from embcal_core.causes import earlier as causes
from embcal_core.causes.poses import NextPose
from embcal_core.causes.projector import Disputed
from embcal_core.causes.verdict import Weak
from embcal_core.errors import name_some
from embcal_core.expected_error import FIELD_DEPTHS, GOOD_PX, between_px, cell_points, visited_points
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import BundleFit
from embcal_core.solving.advice.advisor import Advisor
from embcal_core.solving.diagnosis.board_checks import contradiction
from embcal_core.solving.diagnosis.disputes import disputed_projectors
from embcal_core.solving.diagnosis.explanations import Explained
from embcal_core.solving.diagnosis.grading import USELESS, grade_projectors
from embcal_core.solving.diagnosis.projector_checks import faults_of_fit
from embcal_core.solving.diagnosis.uncertainty import reduce_and_assess
from embcal_core.solving.model.jumps import LENS_SHIFT, LENS_ZOOM
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.recalibration.changes import compare
from embcal_core.solving.recalibration.earlier import Earlier
from embcal_core.solving.recalibration.fitting import fit_freely, fit_holding, in_earlier_world, jumped
from embcal_core.solving.recalibration.rough_world import rough_consensus
from embcal_core.solving.result import Outcome, poses_of, residuals_of

_SAME_LENS_PX = GOOD_PX / 2  # of distortion that a zoom or a shift may have changed; with more, the lens is solved anew
_COLD_PX = 0.2  # of process noise


def check_group(
    rig: Rig, board: Board | None, rows: Rows, earlier: dict[int, Earlier], pose_names: list[str]
) -> Outcome:
    """The verdict of an unchanged projector speaks only of today's check. One that nothing could check gets none."""
    fit = fit_freely(rig, board, rows, earlier, len(pose_names))
    if board and (change := contradiction(rig, board, fit)):
        return Outcome({}, notes=[f"{change.reason()} Calibrate without --from, and give that result's --board."])
    if changed_lens := rows.kind.camera_fault(rig, fit.state, fit.rows, fit.given):
        return Outcome({}, notes=[f"{changed_lens.reason()} {changed_lens.advice()}"])
    # A lens that no jump can fit has been exchanged.
    kept, given = (np.bincount(each.projector, minlength=len(rig.projectors)) for each in (fit.rows, fit.given))
    misfits = faults_of_fit(rig, fit)
    comparable = {m: each for m, each in earlier.items() if kept[m] > 0.7 * given[m] and m not in misfits}
    if len(comparable) < 2:
        return Outcome({})
    motion, near = rough_consensus(fit, comparable)
    fit = in_earlier_world(rig, board, fit, motion, comparable)
    found = compare(fit, comparable, near)
    held, explained = found.unchanged, found.explained
    if not held:
        disagreeing = causes.NoTwoAgree(tuple(rig.projector_names[m] for m in comparable))
        return Outcome(dict.fromkeys(earlier, Verdict.of(disagreeing)))

    changed = {m: each for m, each in explained.items() if m not in held and each.distortion_px < _SAME_LENS_PX}
    jumps = {m: each.sigmas for m, each in explained.items() if m in held or m in changed}
    jumps |= {m: earlier[m].harmless(found.process_noise_px) for m in held if explained[m].if_ignored.px < 1}
    fit = fit_holding(rig, board, fit, earlier, jumps)
    doubts = [(m, earlier[m].jump_covariance(each.doubt.covariance)) for m, each in changed.items()]
    published, projectors, errors = reduce_and_assess(
        rig, fit, 0, [each for each in doubts if each[0] in fit.rows.projectors]
    )
    projectors |= {m: _in_earlier_volume(earlier[m], each) for m, each in projectors.items() if m in earlier}
    faults, advisor = faults_of_fit(rig, fit), Advisor(rig, fit, errors)
    needs_tilt = not (board and board.solved)
    verdicts = grade_projectors(fit, projectors, advisor.next_pose, needs_tilt, USELESS, None) | faults
    outcome = Outcome(verdicts, projectors, poses_of(published, fit.rows), residuals_of(fit, published))
    for m in [m for m in rows.projectors.tolist() if m in verdicts]:
        if m in held:
            unseen_px = found.unseen_px[m]
            outcome.projectors[m] = _doubted(earlier[m].published, unseen_px)
            outcome.changes[m] = Change("unchanged" if unseen_px < 1 else "unchecked")
            unsure = causes.MoveNotRuledOut(3 * unseen_px, cold=found.process_noise_px >= _COLD_PX)
            verdicts[m] = Verdict.of(unsure if unseen_px > GOOD_PX else causes.Unchanged())
        elif m in changed and m not in faults:
            after = jumped(earlier[m], fit.state, m, changed[m].kinds)
            outcome.projectors[m] = _with_uncertainty(earlier[m], after, projectors[m])
            outcome.changes[m] = _change(earlier[m], after, changed[m])
            verdicts[m] = _verdict_if_changed(fit, advisor, m, outcome.projectors[m], outcome.changes[m], changed[m])
        else:
            only_shifted = m in explained and explained[m].kinds[LENS_SHIFT] and not explained[m].kinds[LENS_ZOOM]
            outcome.changes[m] = Change("shifted" if only_shifted else "zoomed" if m in earlier else "new")
            verdicts[m] = _verdict_if_new(verdicts[m], m in earlier, explained.get(m))

    for m, pose in disputed_projectors(fit).items():
        verdicts |= not_good({m: verdicts[m]}, Disputed(pose_names[pose]))
    if len(found.rivals) >= len(held):
        doubt = causes.EitherGroupMoved(*(tuple(rig.projector_names[m] for m in each) for each in (held, found.rivals)))
        outcome.verdicts = not_good(verdicts, doubt)
    elif sum(verdicts[m].grade == "good" for m in held if m in verdicts) < 2:  # the world itself may have moved unseen
        good = {m: verdict for m, verdict in verdicts.items() if verdict.grade == "good"}
        outcome.verdicts |= not_good(good, causes.NoSureReference())
    if found.rivals or len(held) <= len(comparable) / 2:
        names = name_some(rig.projector_names[m] for m in held)
        outcome.frame_notes.append(f"The world rests on {names}. Check a known point: they may have moved together.")
    return outcome


def not_good(verdicts: dict[int, Verdict], doubt: Weak) -> dict[int, Verdict]:
    """For a doubt about the whole group."""
    return {
        m: verdict.revised(doubt, without=(NextPose, causes.Unchanged)) if verdict.grade != "failed" else verdict
        for m, verdict in verdicts.items()
    }


def _doubted(projector: ProjectorCalibration, px: float) -> ProjectorCalibration:
    return replace(projector, uncertainty=projector.uncertainty and replace(projector.uncertainty, volume_px=px))


def _in_earlier_volume(before: Earlier, fitted: ProjectorCalibration) -> ProjectorCalibration:
    """Its grade must cover the space that the board visited then, and not just today's few poses."""
    assert fitted.uncertainty and fitted.uncertainty.field
    field = fitted.uncertainty.field
    px = float(np.sqrt(np.mean(between_px(fitted, field, visited_points(fitted, before.field)) ** 2)))
    px = max(px, field.volume_px)
    return replace(fitted, uncertainty=replace(fitted.uncertainty, volume_px=px, field=replace(field, volume_px=px)))


def _with_uncertainty(
    before: Earlier, after: ProjectorCalibration, fitted: ProjectorCalibration
) -> ProjectorCalibration:
    """It is known no better than it was, and no better than today's fit knows it."""
    assert fitted.uncertainty and fitted.uncertainty.field
    old, new = before.field, fitted.uncertainty.field
    px = np.maximum(
        old.px, [between_px(fitted, new, cell_points(after, share * old.depth_m)) for share in FIELD_DEPTHS]
    )
    volume_px = max(fitted.uncertainty.volume_px, old.volume_px)
    image_px = np.maximum(fitted.uncertainty.image_px, px[1])
    field = ErrorField(old.depth_m, px, volume_px)
    uncertainty = replace(fitted.uncertainty, volume_px=volume_px, image_px=image_px, field=field)
    return replace(after, rms_px=fitted.rms_px, uncertainty=uncertainty)


def _change(before: Earlier, after: ProjectorCalibration, explained: Explained) -> Change:
    points, old = visited_points(before.published, before.field), before.published.world_from_projector
    shifts, pose = after.extrapolate(points) - before.published.extrapolate(points), after.world_from_projector
    degrees = np.degrees(Rotation.from_matrix(old.rotation.T @ pose.rotation).magnitude())
    mm = 1e3 * np.linalg.norm(pose.translation - old.translation)
    state = "zoomed" if explained.kinds[LENS_ZOOM] else "shifted" if explained.kinds[LENS_SHIFT] else "moved"
    return Change(state, float(np.sqrt(2 * np.mean(shifts**2))), float(mm), float(degrees))


def _verdict_if_changed(
    fit: BundleFit, advisor: Advisor, m: int, projector: ProjectorCalibration, change: Change, explained: Explained
) -> Verdict:
    assert projector.uncertainty
    kept, given = (rows[rows.of(m)] for rows in (fit.rows, fit.given))
    if kept.pose.max() < given.pose.max():
        return Verdict.of(causes.MovedAgain())
    moved, shifted, zoomed = explained.kinds.tolist()
    verdict = Verdict.of(
        *[causes.Moved(change.px, change.mm, change.degrees)] * moved,
        *[causes.LensAdjusted(explained.zoom, *explained.lens_shift_px)] * (shifted or zoomed),
    )
    if len(kept) >= 4 and projector.uncertainty.volume_px <= GOOD_PX:
        return verdict
    rival = explained.doubt
    if rival.px > GOOD_PX / 2 and (rival.kinds != explained.kinds).any():
        moved, shifted, zoomed = rival.kinds.tolist()
        other = causes.OtherExplanation(moved, shifted, zoomed, rival.px)
        return verdict.revised(other, advisor.next_pose(m, projector))
    return verdict.revised(causes.RoughlyRelocated())


def _verdict_if_new(verdict: Verdict, was_known: bool, explained: Explained | None) -> Verdict:
    changed = causes.LensChangedWithFewPoses if verdict.cause in ("too_few_poses", "imprecise") else causes.LensChanged
    how = (explained.zoom, *explained.lens_shift_px) if explained else (0.0,)
    return Verdict.of(changed(*how) if was_known else causes.NewProjector(), *verdict.details)
