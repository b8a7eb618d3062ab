"""What a joint solve leaves for the next one of the same run, and the fit that goes on from there."""

from dataclasses import dataclass, replace

import numpy as np

from embcal_core.board import Board
from embcal_core.calibration import Verdict
from embcal_core.causes.poses import MIN_POSES
from embcal_core.geometry import Array
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import BundleFit, far_off, full_adjustment
from embcal_core.solving.adjustment.known_board import fingerprints
from embcal_core.solving.adjustment.least_squares import Noise
from embcal_core.solving.adjustment.pose_consensus import disputed_poses
from embcal_core.solving.initialisation.carrying_on import carry_on
from embcal_core.solving.joint_fit import JointFit
from embcal_core.solving.model.connectivity import placeable
from embcal_core.solving.model.placements import FoundBump
from embcal_core.solving.model.reprojection import errors
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.model.state import SolverState

_LEAST_POSES = 6  # with fewer, a whole solve is quick, and the fit may yet be far from the truth
# Early choices, such as of outliers and of faults, must not stand for ever. So there is a whole solve each time the
# poses have grown by this factor, and each time that a failed projector's measurements have.
_GROWTH = 1.5
_SAME_SIZE = 1.2  # times that of a refuted bump


@dataclass(frozen=True, eq=False)
class WarmStart:
    """Of a fit that found no fault of the whole rig."""

    rig: Rig
    board_key: bytes
    poses: dict[tuple[str, str], int]  # the number of each that was fitted, by its name and its fingerprint
    world: int  # the pose that is
    state: SolverState
    noise: Noise
    projectors: Array  # that were fitted
    dropped: Array  # the `_keys` of the outliers
    bumps: list[FoundBump]
    refuted: tuple[FoundBump, ...]
    failed: dict[int, Verdict]
    all_poses: set[tuple[str, str]]  # those too that were not fitted
    row_counts: Array  # of each projector, at the last whole solve
    poses_at_last_whole: set[tuple[str, str]]


def warm_start(
    rig: Rig,
    board: Board | None,
    rows: Rows,
    pose_names: list[str],
    joint: JointFit,
    failed: dict[int, Verdict],
    before: WarmStart | None,
) -> WarmStart | None:
    """None if the next pose may well change the whole picture. `before` is the one that this fit started from."""
    fit, bumps = joint.fit, joint.bumps
    unsettled = any(
        bump.is_large and (bump.rivals or np.sum(fit.rows.poses >= bump.pose) < MIN_POSES) for bump in bumps
    )
    if not rows.kind.cameras(rig) or len(fit.rows.poses) < _LEAST_POSES or unsettled:
        return None
    poses, fitted = _pose_keys(rows, pose_names), set(fit.given.poses.tolist())
    dropped = fit.given[~fit.kept]
    return WarmStart(
        rig,
        _board_key(board),
        {key: pose for pose, key in poses.items() if pose in fitted},
        int(fit.rows.poses[0]),
        replace(fit.state),  # without what it has cached
        fit.next_noise,
        fit.rows.projectors,
        _keys(rig, dropped, dropped.pose),
        bumps,
        joint.refuted,
        failed,
        set(poses.values()),
        before.row_counts if before else np.bincount(rows.projector, minlength=len(rig.projectors)),
        before.poses_at_last_whole if before else set(poses.values()),
    )


def renumbered(
    start: WarmStart, board: Board | None, rows: Rows, pose_names: list[str]
) -> tuple[Array, list[FoundBump], tuple[FoundBump, ...]] | None:
    """Each pose's number in the start, or -1, the start's bumps, and those of its refutations that still hold.

    None if it is time for a whole solve.
    """
    if not rows.kind.cameras(start.rig) or _board_key(board) != start.board_key:
        return None
    poses, was = _pose_keys(rows, pose_names), np.full(len(pose_names), -1)
    was[list(poses)] = [start.poses.get(key, -1) for key in poses.values()]
    changed, old = start.poses_at_last_whole ^ set(poses.values()), np.flatnonzero(was >= 0)
    if len(changed) > (_GROWTH - 1) * len(start.poses_at_last_whole) or (np.diff(was[old]) < 0).any():
        return None
    # What a fault or a bump rested on may be gone, and one more pose may place a projector that has moved.
    counts = np.bincount(rows.projector, minlength=len(start.row_counts))
    if (start.failed or start.bumps) and start.all_poses - set(poses.values()):
        return None
    if any(
        counts[m] > start.row_counts[m] * (1 if why.cause == "moved" else _GROWTH) for m, why in start.failed.items()
    ):
        return None
    bumps = [replace(bump, pose=old[np.searchsorted(was[old], bump.pose)]) for bump in start.bumps]
    # The poses since a bump are the evidence for it, so a refutation lapses once those have grown.
    only_added = start.all_poses <= set(poses.values()) and (was[old] == old).all()
    then, now = len(start.poses_at_last_whole), len(poses)
    refuted = (bump for bump in start.refuted if only_added and now - bump.pose <= _GROWTH * (then - bump.pose))
    return was, bumps, tuple(refuted)


def is_refuted(suspected: FoundBump, refuted: tuple[FoundBump, ...]) -> bool:
    """Not if the suspected move has grown."""
    same = (bump for bump in refuted if (bump.projector, bump.pose) == (suspected.projector, suspected.pose))
    return any(suspected.px <= _SAME_SIZE * bump.px for bump in same)


def fit_from(
    start: WarmStart, board: Board | None, given: Rows, was: Array, bumps: list[FoundBump]
) -> BundleFit | None:
    """None if the start lacks a projector or has another world, or if the projectors disagree about a new pose."""
    rig = start.rig
    if len(given.poses) < _LEAST_POSES or not np.isin(given.projectors, start.projectors).all():
        return None
    state, noise = carry_on(rig, start.state, start.noise, was, given, bumps, bool(board and board.solved))
    outliers = np.isin(_keys(rig, given, was[given.pose]), start.dropped)
    if outliers.any():  # each gets another chance
        outliers[outliers] = far_off(errors(state, given[outliers]), noise.of(given[outliers]))
    rows = placeable(given[~outliers]) if outliers.any() else given
    if not len(rows) or was[rows.poses[0]] != start.world:
        return None
    fit = full_adjustment(rig, board, given, state, noise, rows)
    return None if (was[disputed_poses(fit)] < 0).any() else fit


def _pose_keys(rows: Rows, pose_names: list[str]) -> dict[int, tuple[str, str]]:
    return {pose: (pose_names[pose], mark) for pose, mark in zip(rows.poses.tolist(), fingerprints(rows), strict=True)}


def _keys(rig: Rig, rows: Rows, pose: Array) -> Array:
    return (pose * len(rig.projectors) + rows.projector) * len(rig.cameras) + rows.camera


def _board_key(board: Board | None) -> bytes:
    if not board:
        return b""
    arrays = [board.solved.optics] if board.solved else [camera.pairs for camera in board.measured.values()]
    return b"".join(array.tobytes() for array in arrays)
