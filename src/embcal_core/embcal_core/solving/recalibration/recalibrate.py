"""A calibration from an earlier one and a few new poses, in the same world."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from embcal_core.board import Board
from embcal_core.calibration import Calibration, Change, ProjectorCalibration, Verdict
from embcal_core.causes.earlier import (
    GroupApart,
    ImpreciseBefore,
    LensChanged,
    NoTwoAgree,
    Unchecked,
    WeakBefore,
    WorldLost,
)
from embcal_core.causes.lone_camera import SeamsOnly
from embcal_core.causes.placing import MarksFault, SinceSolve
from embcal_core.causes.poses import MIN_POSES, NextPose
from embcal_core.errors import EmbcalError
from embcal_core.expected_error import (
    GOOD_PX,
    error_field,
    graded_for_placing,
    typed,
    with_expectation,
    with_world_error,
)
from embcal_core.geometry import Transform
from embcal_core.rig import Rig
from embcal_core.solving.diagnosis.projector_checks import left_out
from embcal_core.solving.diagnosis.screening import screen_measurements
from embcal_core.solving.kinds import make_rows
from embcal_core.solving.memory import refuse_if_too_large
from embcal_core.solving.model.connectivity import groups
from embcal_core.solving.model.rows import Measurements
from embcal_core.solving.recalibration.checking import check_group, not_good
from embcal_core.solving.recalibration.earlier import at_its_earlier_scale, earlier_projectors
from embcal_core.solving.result import Outcome

_OF_ONE_CHECK = (
    "",
    "unchecked",
    "imprecise",
    "seams_only",
    "placing",
    "moved",
)  # causes that say nothing against its lens
# A group that moves as one looks unchanged from within. It passes for the whole rig only if it is over this share,
# and the poses saw no other.
_MOST_OF_THE_RIG = 2 / 3
_SAME_PLACE = 0.002  # in radians, and as a share of the projectors' distance. No hand repeats a pose so well.
_SAME_POSES = (
    "These poses are at the very places of the earlier calibration's. If they are the same recording, they cannot "
    "show what has happened since. Take new ones."
)
_STILL_NO_SCALE = (
    "Its scale is unknown, so all lengths are only nominal, even those given in mm. 'embcal place' gives the true "
    "scale. A 'measured_distance' gives it only without --from."
)


def refuse_if_unscaled(rig: Rig, earlier: Calibration | None) -> None:
    """True lengths would contradict nominal ones, and every projector would seem to have moved."""
    if earlier and not earlier.has_scale and not rig.lone_camera:
        raise EmbcalError(
            "The earlier calibration is from one camera and has no scale, so only one camera can check it. "
            "Give it a scale with 'embcal place' first, or leave out --from."
        )


def recalibrate(
    rig: Rig, measurements: Measurements, pose_names: list[str], board: Board | None, before: Calibration
) -> Outcome:
    refuse_if_unscaled(rig, before)
    scale = before.placing.scale if before.placing else 1.0
    rows = make_rows(rig, measurements, pose_names)
    refuse_if_too_large(rig, rows, "joint", from_earlier=True)
    earlier = earlier_projectors(rig, before, scale)
    failed, _ = screen_measurements(rig, board, rows)
    linked = groups(rows[~np.isin(rows.projector, list(failed))])
    used_board = at_its_earlier_scale(board) if board and rows.kind.uses_board_file else None
    outcome = Outcome(left_out(rig, rows, linked) | dict.fromkeys(earlier, Verdict.of(Unchecked())), board=board)
    least_poses = 0 if rows.kind.gives_lengths else rows.kind.least_poses
    if min((len(group.poses) for group in linked), default=0) < least_poses:
        outcome.notes.append(f"With one camera, a check takes {least_poses} poses in the overlaps.")
    for group in linked:
        known = {m: earlier[m] for m in group.projectors.tolist() if m in earlier}
        if rows.kind.uses_board_file and not (board and board.solved) and len(group.poses) < MIN_POSES:
            outcome.notes.append(f"With no board.yaml from a joint solve, a check takes {MIN_POSES} linked poses.")
        elif len(known) >= 2 and len(group.poses) >= least_poses:
            found = check_group(rig, used_board, group, known, pose_names)
            if len(linked) > 1 or len(known) <= _MOST_OF_THE_RIG * len(earlier):
                names = tuple(rig.projector_names[m] for m in known)
                found.verdicts = not_good(found.verdicts, GroupApart(names))
                found.changes = {m: each for m, each in found.changes.items() if each.state != "unchanged"}
            for part in ("verdicts", "projectors", "poses", "residuals", "changes"):
                getattr(outcome, part).update(getattr(found, part))
            outcome.notes += found.notes
            outcome.frame_notes += found.frame_notes
    outcome.verdicts |= failed
    is_lost = len(earlier) > 1 and all(outcome.verdicts[m].find(NoTwoAgree) for m in earlier)
    if is_lost:
        outcome.verdicts |= dict.fromkeys(earlier, Verdict.of(WorldLost()))

    outcome.poses = {p: _scaled(pose, scale) for p, pose in sorted(outcome.poses.items())}
    if _are_earlier_poses(outcome.poses.values(), before):
        outcome.notes.append(_SAME_POSES)
        for m, change in outcome.changes.items():
            old = before.verdicts.get(rig.projector_names[m])
            if change.state == "unchanged" and old and (doubt := old.find(SinceSolve)) and doubt.cause():
                outcome.changes[m], outcome.verdicts[m] = Change("unchecked"), Verdict.of(Unchecked())
    for m, name in enumerate(rig.projector_names):
        if outcome.verdicts[m].grade != "failed":
            change = outcome.changes.setdefault(m, Change("unchecked"))
            projector = outcome.projectors[m] = _published(before, name, change, outcome.projectors.get(m), scale)
            outcome.verdicts[m] = _final_verdict(before, name, change, outcome.verdicts[m], projector)
    world = WorldLost().reason() if is_lost else "The world is that of the earlier calibration."
    outcome.notes, outcome.frame_notes = list(dict.fromkeys(outcome.notes)), [world, *outcome.frame_notes]
    outcome.frame_notes += [_STILL_NO_SCALE] * (not before.has_scale)
    outcome.scale_source, outcome.scale_sigma = before.scale_source, before.scale_sigma
    return replace(outcome, world_error=before.world_error, placing=before.placing, kept_world=before.world)


def _are_earlier_poses(poses: Collection[Transform], before: Calibration) -> bool:
    """Poses from before the marks must not clear a projector whose marks showed a move."""
    if not poses or not (earlier := before.world_from_board.values()):
        return False
    depth_m = np.median([error_field(before, name).depth_m for name in before.projectors])
    today, then = (
        np.array([np.append(each.rotation, each.translation / depth_m) for each in those]) for those in (poses, earlier)
    )
    return bool((cdist(today, then, "chebyshev").min(axis=1) < _SAME_PLACE).all())


def _published(
    before: Calibration, name: str, change: Change, solved: ProjectorCalibration | None, scale: float
) -> ProjectorCalibration:
    """In the earlier file's scale. An unchanged one keeps its very numbers, so that nothing creeps from day to day."""
    if change.state in ("unchanged", "unchecked"):
        kept = before.projectors[name]
        if not kept.uncertainty:
            return kept
        field = error_field(before, name)  # an estimated one rests on board poses that this result no longer holds
        move_px = kept.uncertainty.move_px * (change.state == "unchecked")  # that the marks suspected
        known = replace(kept.uncertainty, field=field, volume_px=field.volume_px)
        if before.placing and before.world_error:
            known = with_world_error(kept, field, before.world_error, move_px).uncertainty or known
        unseen_px = ((solved and solved.uncertainty) or kept.uncertainty).volume_px  # a doubt lasts until a check
        seams_px = known.between_px and max(known.between_px, unseen_px * bool(solved))
        return replace(kept, uncertainty=replace(known, volume_px=max(known.volume_px, unseen_px), between_px=seams_px))
    assert solved and solved.uncertainty and solved.uncertainty.field
    field = replace(solved.uncertainty.field, depth_m=scale * solved.uncertainty.field.depth_m)
    pose, uncertainty = _scaled(solved.world_from_projector, scale), replace(solved.uncertainty, field=field)
    solved = replace(solved, world_from_projector=pose, uncertainty=uncertainty)
    return with_world_error(solved, field, before.world_error) if before.placing and before.world_error else solved


def _final_verdict(
    before: Calibration, name: str, change: Change, today: Verdict, projector: ProjectorCalibration
) -> Verdict:
    """Today's verdict, unless the earlier one found fault with a lens that is still in use."""
    if not (known := projector.uncertainty):
        return today if today.cause else before.verdicts[name]
    # What the marks said of the room still holds. What they said of a move holds until the board has checked it.
    old, own_px = typed(before.verdicts.get(name, today)), known.field.volume_px if known.field else 0.0
    lasting = (MarksFault, SinceSolve) if change.state == "unchecked" else MarksFault
    today = today.revised(*(each for each in old.details if isinstance(each, lasting) and each.cause()))
    old = old.revised(without=(MarksFault, SinceSolve))
    if not (today.find(LensChanged) or change.state == "new"):
        if old.cause not in _OF_ONE_CHECK:
            remedy = old.revised(without=(NextPose,)).advice or ImpreciseBefore.advises  # today's poses cannot mend it
            today = Verdict.of(old.find(WeakBefore) or WeakBefore(remedy, old.cause), *today.details)
        elif not today.cause and own_px > GOOD_PX:
            today = today.revised(SeamsOnly() if (known.between_px or np.inf) <= GOOD_PX else ImpreciseBefore())
    return with_expectation(graded_for_placing(today, known.volume_px, own_px) if before.placing else today, known)


def _scaled(pose: Transform, scale: float) -> Transform:
    return Transform(pose.rotation, scale * pose.translation)
