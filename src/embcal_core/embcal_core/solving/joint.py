"""The joint solve: fit everything, set aside the projectors at fault, and fit again until none is."""

from dataclasses import replace

import numpy as np

from embcal_core.board import Board
from embcal_core.causes.board import BoardChanged
from embcal_core.causes.lone_camera import CameraZoomed, LensInDoubt
from embcal_core.causes.poses import TooFewPoses, Undetermined
from embcal_core.causes.projector import Bumped, KeepsMoving, UnplacedSinceBump
from embcal_core.causes.verdict import Detail, Verdict
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import BundleFit
from embcal_core.solving.adjustment.known_board import at_half_weight, holds_these_poses, refined_board
from embcal_core.solving.advice.advisor import Advisor
from embcal_core.solving.diagnosis.board_checks import camera_fault, contradiction
from embcal_core.solving.diagnosis.bump_search import find_bumps
from embcal_core.solving.diagnosis.bumps import FittedBump, as_cause, as_explained, confirmed
from embcal_core.solving.diagnosis.coverage import Coverage
from embcal_core.solving.diagnosis.grading import USELESS, grade_projectors, with_motion
from embcal_core.solving.diagnosis.projector_checks import Verdicts, faults_of_fit, left_out
from embcal_core.solving.diagnosis.uncertainty import reduce_and_assess
from embcal_core.solving.joint_fit import JointFit, Shelved, fit_model, fit_unless_board_changed, linked_groups
from embcal_core.solving.model.connectivity import linking
from embcal_core.solving.model.lone_camera import NOMINAL_DISTANCE_M, usual_distance_m
from embcal_core.solving.model.placements import FoundBump, unplaced_since_bump
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.result import Outcome, poses_of, residuals_of
from embcal_core.solving.warm_start import WarmStart, fit_from, is_refuted, renumbered, warm_start

_FEW = 4  # projectors; among more, the rest outweigh one that was bumped
_MOST_BUMPS = 2  # of one projector. With more it is loose, and may well move again.


def solve_jointly(
    rig: Rig, board: Board | None, rows: Rows, pose_names: list[str], rig_fault: Detail | None
) -> Outcome:
    """Fits the largest linked group of projectors, again and again, until it finds no new bump and no fault."""
    prior = _as_prior(board, rows)
    failed: Verdicts = {}
    bumps: list[FoundBump] = []
    tried: set[tuple[int, int]] = set()
    unbumped: tuple[Shelved, list[FoundBump]] | None = None  # to return to if no suspicion is borne out

    def failing(kind: type[Bumped], those: list[FoundBump]) -> Verdicts:
        return {bump.projector: Verdict.of(as_cause(kind, rig, pose_names, bump)) for bump in those if bump.is_large}

    while True:
        bumps = [bump for bump in bumps if bump.projector not in failed]
        group, *others = linked_groups(rig, rows[~np.isin(rows.projector, list(failed))], bumps, len(pose_names))
        if unplaced := unplaced_since_bump(bumps, group):
            failed |= failing(UnplacedSinceBump, unplaced)
            bumps = [bump for bump in bumps if bump not in unplaced]
            continue
        if len(group.poses) < (1 if (prior and prior.solved) or group.solid.any() else rows.kind.least_poses):
            failed |= dict.fromkeys(
                group.projectors.tolist(), Verdict.of(TooFewPoses(len(group.poses), rows.kind.uses_board_file))
            )
            return Outcome(left_out(rig, rows, others) | failed, board=board)
        joint = None  # the next needs the memory
        if unbumped and not bumps and np.array_equal(unbumped[0].given.source, group.source):
            joint, suspected = unbumped[0].restored(rig), unbumped[1]
        else:
            joint = fit_unless_board_changed(rig, prior, group, bumps, len(pose_names))
            suspected = _suspected_bumps(rig, joint)
            unbumped = unbumped if bumps else (Shelved(joint), suspected)

        # Refit with each newly suspected bump, and without each that this fit did not bear out.
        fitted = confirmed(joint.fit, bumps)
        bumps = [each.found for each in fitted]
        untried = [bump for bump in suspected if (bump.projector, bump.pose) not in tried]
        tried |= {(bump.projector, bump.pose) for bump in untried}
        further = [bump for bump in untried if sum(b.projector == bump.projector for b in bumps) >= _MOST_BUMPS]
        loose, untried = failing(KeepsMoving, further), [bump for bump in untried if bump not in further]
        if not loose and (untried or len(bumps) < len(joint.bumps)):
            bumps += untried
            continue

        # Refit without any projector that fails.
        # A jump fits a few stray rows exactly, so only whole views place a projector after one.
        unplaced = unplaced_since_bump(suspected, joint.fit.rows) + unplaced_since_bump(bumps, linking(joint.fit.rows))
        found = loose | failing(UnplacedSinceBump, unplaced)
        if found := found | _faults(rig, joint):
            failed |= found
        else:
            break

    refuted = tuple(_not_among(suspected, bumps))
    joint = replace(joint, rig_fault=joint.rig_fault or rig_fault, bumps=bumps, refuted=refuted)
    return _outcome(rig, board, rows, pose_names, joint, fitted, failed, others, None)


def update_jointly(start: WarmStart, board: Board | None, rows: Rows, pose_names: list[str]) -> Outcome | None:
    """One fit, from that of fewer poses. None if that cannot serve or shows anything new, which takes a whole solve."""
    if not (found := renumbered(start, board, rows, pose_names)):
        return None
    rig, prior, (was, bumps, refuted) = start.rig, _as_prior(board, rows), found
    group, *others = linked_groups(rig, rows[~np.isin(rows.projector, list(start.failed))], bumps, len(pose_names))
    if not (fit := fit_from(start, prior, group, was, bumps)):
        return None
    fitted = confirmed(fit, bumps)
    joint = JointFit(fit, prior, None, [each.found for each in fitted], refuted)
    if len(joint.bumps) < len(bumps) or camera_fault(rig, fit) or (prior and contradiction(rig, prior, fit)):
        return None
    if _is_degenerate(joint) or faults_of_fit(rig, fit):
        return None
    if not all(is_refuted(bump, refuted) for bump in _not_among(find_bumps(rig, prior, fit), bumps)):
        return None
    return _outcome(rig, board, rows, pose_names, joint, fitted, start.failed, others, start)


def _not_among(suspected: list[FoundBump], bumps: list[FoundBump]) -> list[FoundBump]:
    known = {(bump.projector, bump.pose) for bump in bumps}
    return [bump for bump in suspected if (bump.projector, bump.pose) not in known]


def _as_prior(board: Board | None, rows: Rows) -> Board | None:
    return at_half_weight(board) if board and holds_these_poses(board, rows) else board


def _outcome(
    rig: Rig,
    board: Board | None,
    rows: Rows,
    pose_names: list[str],
    joint: JointFit,
    bumps: list[FittedBump],
    failed: Verdicts,
    others: list[Rows],
    start: WarmStart | None,
) -> Outcome:
    """From the final fit. `others` are the groups that are not linked to it."""
    outcome = _conclude(rig, joint, bumps, pose_names)
    trusted = any(each.grade != "failed" and each.cause != "degenerate_poses" for each in outcome.verdicts.values())
    outcome.verdicts, outcome.board = left_out(rig, rows, others) | failed | outcome.verdicts, board
    if joint.board and holds_these_poses(board, rows):
        outcome.notes.append(
            "The board file was made from these same poses. It was given half its weight, and is not updated."
        )
    elif rows.kind.uses_board_file and trusted:
        outcome.board = refined_board(rig, joint.board, joint.fit, rows)
    if trusted and not joint.rig_fault:
        next_start = warm_start(rig, board, rows, pose_names, joint, failed, start)
        outcome.warm_starts = (next_start,) if next_start else ()
    return outcome


def _faults(rig: Rig, joint: JointFit) -> Verdicts:
    """The projectors that fail in this fit."""
    fit = joint.fit
    found = {} if _is_degenerate(joint) else faults_of_fit(rig, fit)
    if isinstance(joint.rig_fault, LensInDoubt) and len(found) >= len(fit.given.projectors) / 2:
        return dict.fromkeys(fit.given.projectors.tolist(), Verdict.of(joint.rig_fault, Undetermined()))
    # A few bad projectors can make the board look wrong, but a wrong board makes most of them look bad.
    if joint.rig_fault and joint.rig_fault.grade == "failed" and not 0 < len(found) < len(fit.given.projectors) / 2:
        return dict.fromkeys(fit.given.projectors.tolist(), Verdict.of(joint.rig_fault))
    return found


def _is_degenerate(joint: JointFit) -> bool:
    """Whether the poses are too alike to fix the unknowns. Such a fit cannot show that a projector is at fault."""
    return bool(Coverage(joint.fit).degeneracy(joint.needs_tilt))


def _suspected_bumps(rig: Rig, joint: JointFit) -> list[FoundBump]:
    """The bumps that the fit's residuals suggest.

    In a small rig one bump distorts the whole fit, which may then point at the wrong projector. So the rig is
    refitted without each projector in turn. If just one of those fits is clean, the one left out was bumped.
    """
    rows = joint.fit.given
    # A zoom looks like bumps of them all. With only two projectors, a bump can also look like a zoom.
    zoomed = isinstance(joint.rig_fault, CameraZoomed) and len(rows.projectors) > 2
    suspected = [] if zoomed or _is_degenerate(joint) else find_bumps(rig, joint.board, joint.fit)
    if not suspected or not 2 < len(rows.projectors) <= _FEW:
        return suspected

    def rest_agree(suspect: int) -> bool:
        bumps, pose_count = [bump for bump in joint.bumps if bump.projector != suspect], len(joint.fit.state.poses)
        rest = linked_groups(rig, rows[rows.projector != suspect], bumps, pose_count)[0]
        if len(rest.poses) < min(rows.kind.least_poses, len(rows.poses)):
            return True
        return not find_bumps(rig, joint.board, fit_model(rig, joint.board, rest, bumps, pose_count).fit)

    culprits = list(filter(rest_agree, rows.projectors.tolist()))
    if len(culprits) != 1:
        return suspected
    own = [bump for bump in suspected if culprits[0] in (bump.projector, *bump.rivals)]
    return [replace((own or suspected)[0], projector=culprits[0], rivals=())]


def _conclude(rig: Rig, joint: JointFit, bumps: list[FittedBump], pose_names: list[str]) -> Outcome:
    """Reduces the final fit to OpenCV's model, and grades each projector."""
    fit, kind = as_explained(rig, joint.board, joint.fit, bumps), joint.fit.rows.kind
    source, free_scale = kind.scale_source(rig, joint.board, fit.rows), kind.scale_is_free(rig, joint.board)
    doubts = [doubt for each in bumps for doubt in each.doubts(fit.rows)]
    published, projectors, errors = reduce_and_assess(rig, fit, 6 + free_scale, doubts)
    next_pose = Advisor(rig, fit, errors).next_pose
    verdicts = grade_projectors(fit, projectors, next_pose, joint.needs_tilt, USELESS, joint.rig_fault, free_scale)
    verdicts = with_motion(rig, pose_names, fit, bumps, verdicts)
    outcome = Outcome(verdicts, projectors, poses_of(published, fit.rows), residuals_of(fit, published))
    outcome.scale_source, outcome.world_error = source, errors.world
    outcome.scale_sigma = kind.scale_sigma(rig, fit.state, fit.rows, fit.camera_root)
    if isinstance(joint.rig_fault, BoardChanged):
        outcome.notes.append(f"{joint.rig_fault.reason()} {joint.rig_fault.advice()}")
    outcome.frame_notes += [_scale_note(rig, outcome, fit)] * free_scale
    return outcome


def _scale_note(rig: Rig, outcome: Outcome, fit: BundleFit) -> str:
    if outcome.scale_source == "unknown":
        return (
            "The scale is unknown, so lengths are only nominal: the projectors are put about "
            f"{NOMINAL_DISTANCE_M:g} m from the camera. 'embcal place' gives the true scale, as does a "
            "'measured_distance' between two calibrated projectors, under the rig's 'camera'."
        )
    remedy = "'embcal place'" if rig.lone_camera else "'embcal place' or 'embcal board measure'"
    note = (
        f"Lengths may all be off by {outcome.scale_sigma:.2%}, which the expected errors leave out. That matters "
        f"only for content that must have a true size; {remedy} removes it."
    )
    if rig.lone_camera:  # nothing else can show a slip in that one number
        note += (
            f" The 'measured_distance' puts the projectors about {usual_distance_m(fit.state, fit.rows):.2g} m from "
            "the camera. If that is not so, correct it."
        )
    return note
