"""One fit of the joint model to one linked group of rows: a first guess, then a coarse and a full bundle adjustment."""

from dataclasses import dataclass, replace

import numpy as np

from embcal_core.board import Board
from embcal_core.causes.board import BoardChangedWithFewPoses
from embcal_core.causes.poses import MIN_POSES, AmbiguousTilt
from embcal_core.causes.verdict import Detail
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import (
    BundleFit,
    coarse_adjustment,
    fit_at,
    full_adjustment,
    with_residual_distortion,
)
from embcal_core.solving.adjustment.pose_consensus import with_consensus_poses
from embcal_core.solving.diagnosis.board_checks import camera_fault, contradiction
from embcal_core.solving.initialisation.rejoining import rejoin_placements
from embcal_core.solving.model.connectivity import groups
from embcal_core.solving.model.placements import FoundBump, count_to_come, split_placements
from embcal_core.solving.model.rows import Rows, resolutions
from embcal_core.solving.model.site_terms import lay_out_site
from embcal_core.solving.model.state import SolverState


@dataclass(frozen=True, eq=False)
class JointFit:
    """A fit, with the board file and the bumps that it assumed."""

    fit: BundleFit
    board: Board | None  # as used
    rig_fault: Detail | None  # which keeps every projector from being good
    bumps: list[FoundBump]
    refuted: tuple[FoundBump, ...] = ()  # its residuals suggest them, but a fit that allowed for them ruled them out

    @property
    def needs_tilt(self) -> bool:
        return not (self.board and self.board.solved)


class Shelved:
    """A fit without bumps, less the equations that take its memory. It is much quicker to restore than to repeat."""

    def __init__(self, joint: JointFit) -> None:
        fit, self._board, self._rig_fault = joint.fit, joint.board, joint.rig_fault
        self.given, self._next_noise = fit.given, fit.next_noise
        self._minimum = fit.rows, fit.problem.noise, fit.state

    def restored(self, rig: Rig) -> JointFit:
        fit = fit_at(rig, self._board, *self._minimum, self.given)
        return JointFit(replace(fit, next_noise=self._next_noise), self._board, self._rig_fault, [])


def linked_groups(rig: Rig, rows: Rows, bumps: list[FoundBump], pose_count: int) -> list[Rows]:
    """The rows of each rigid group, largest first; never an empty list. A bump breaks its projector's links."""
    _, placements = split_placements(rig, rows, count_to_come(bumps, len(rig.projectors), pose_count))
    return [rows[np.isin(rows.source, group.source)] for group in groups(placements)] or [rows[:0]]


def fit_unless_board_changed(
    rig: Rig, board: Board | None, rows: Rows, bumps: list[FoundBump], pose_count: int
) -> JointFit:
    """Fits again without the board file if the observations contradict it, and there are poses enough."""
    joint = fit_model(rig, board, rows, bumps, pose_count)
    if not board or not (change := contradiction(rig, board, joint.fit)):
        return joint
    if len(rows.poses) < MIN_POSES:
        return replace(joint, rig_fault=BoardChangedWithFewPoses(change.cameras, change.shift_mm))
    return replace(fit_model(rig, None, rows, bumps, pose_count), rig_fault=change)


def fit_model(rig: Rig, board: Board | None, rows: Rows, bumps: list[FoundBump], pose_count: int) -> JointFit:
    """Coarsely, as if nothing moved between bumps, and then in full, with residual distortion and the site model."""
    state, ambiguous = coarse_state(rig, board, rows, bumps, pose_count)
    fit = full_adjustment(rig, board, rows, with_residual_distortion(board, state))
    if settled := with_consensus_poses(fit):
        fit = full_adjustment(rig, board, rows, settled)
    return JointFit(fit, board, AmbiguousTilt() if ambiguous else camera_fault(rig, fit), bumps)


def coarse_state(
    rig: Rig, board: Board | None, rows: Rows, bumps: list[FoundBump], pose_count: int
) -> tuple[SolverState, bool]:
    """With the site model laid out, and whether a board tilted the opposite way would fit about as well."""
    known = board if board and board.solved else None
    to_come = count_to_come(bumps, len(rig.projectors), pose_count)
    split_rig, placements = split_placements(rig, rows, to_come)
    state, ambiguous = rows.kind.first_state(split_rig, known, placements, pose_count)
    state, _ = coarse_adjustment(split_rig, board, placements, state, 1e-9, roughly=True)
    state, jumps = rejoin_placements(state, placements, to_come.max() + 1)

    if len(rows.projectors) >= rows.kind.least_projectors_for_drift:
        state = replace(state, site=lay_out_site(state, rows, resolutions(rig), bumps, bool(known)).with_jumps(jumps))
    return state, ambiguous
