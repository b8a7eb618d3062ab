"""Lays out the terms of the site model for one run, from a coarse fit. The sizes here are what is usual on a site."""

import numpy as np

from embcal_core.geometry import Array
from embcal_core.resources import exp_of_slice
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.board_terms import per_pose_count
from embcal_core.solving.model.connectivity import seen_matrix
from embcal_core.solving.model.jumps import jump_sigmas, unit_jump
from embcal_core.solving.model.placements import FoundBump, count_to_come
from embcal_core.solving.model.rows import Rows, median_by
from embcal_core.solving.model.site import (
    CHANNELS,
    IMAGE_SHIFT,
    ROTATION,
    ZOOM,
    ProjectorTerms,
    SiteModel,
    rough_lenses,
    warming_to_come,
)
from embcal_core.solving.model.state import SolverState

# Makers give 1 to 2 px of drift in the first half hour. The other sizes are estimates, which the data then correct.
DRIFT_PX, VIBRATION_PX = 0.3, 0.05  # along each axis of the image
MOST_VIBRATION_SLOTS = 16  # over more poses, vibration averages out like noise, and would only slow the solve
_FREE_MOVE_PX = 3000.0  # a projector may have been hung elsewhere, and aimed at the same spot again
_LENS_JUMP = 3.0  # times a bump's size. A freer lens would let the fit wander where a turn makes up for a shift.


def lay_out_site(
    state: SolverState, rows: Rows, sizes: Array, bumps: list[FoundBump], cameras_known: bool
) -> SiteModel:
    """With all coefficients zero. `cameras_known` means that an earlier solve gave the cameras."""
    time = np.interp(np.arange(len(state.poses)), rows.poses, np.linspace(0, 1, len(rows.poses) + 1)[1:])
    time = 1 - (1 - time) / max(1 - time[0], 1e-9)  # from 0 at the first pose to 1 at the last
    projector_terms = _projector_terms(state, rows, sizes, time, bumps)
    per_run, per_pose = rows.kind.camera_terms(state, rows, time, cameras_known)
    return SiteModel(
        projector_terms,
        np.zeros((len(state.projectors), len(projector_terms.effects))),
        per_run,
        np.zeros((len(state.cameras), len(per_run.effects))),
        per_pose,
        np.zeros((len(state.poses), len(per_pose.effects))),
    )


def most_terms(pose_count: int, camera_count: int) -> tuple[int, int, int]:
    """Of a projector that was bumped twice, of a pose and of a camera, before any is laid out."""
    return 10 + 2 * min(pose_count, MOST_VIBRATION_SLOTS) + 2 * CHANNELS, per_pose_count(pose_count, camera_count), 18


def _projector_terms(
    state: SolverState, rows: Rows, sizes: Array, time: Array, bumps: list[FoundBump]
) -> ProjectorTerms:
    bumps_to_come = count_to_come(bumps, len(sizes), len(time))
    focals, half_widths, ones = exp_of_slice(state.projectors[:, op.FOCAL]), sizes[:, 0] / 2, np.ones(len(sizes))
    channel = np.arange(CHANNELS)
    (u, v), (tilt, pan, roll) = channel[IMAGE_SHIFT], channel[ROTATION]
    # The image follows a usual warm-up curve, corrected by two harmonics. The lens also tilts, rolls and zooms.
    warming = warming_to_come(time)
    curves = warming, 0.25 * np.sin(np.pi * time), 0.12 * np.sin(2 * np.pi * time)
    drift = [(axis, ones, curve) for curve in curves for axis in (u, v)]
    drift += [(axis, 0.5 / focals, warming) for axis in (tilt, pan)]
    drift += [(axis, 0.25 / half_widths, warming) for axis in (roll, ZOOM)]

    seen = seen_matrix(rows, bumps_to_come.shape)
    slots, slot_count = _vibration_slots(seen), min(seen.sum(axis=1).max(), MOST_VIBRATION_SLOTS)
    # With one row a view, vibration is the same as noise. Its terms would only hide how well the rows check each other.
    vibration_px = VIBRATION_PX * (rows.kind.least_view_rows > 1)
    slots, slot_count = (slots, slot_count) if vibration_px else (0 * slots, 1)

    terms = [("drift", axis, DRIFT_PX * scale) for axis, scale, _ in drift]
    terms += [("vibration", axis, vibration_px * ones) for axis in (u, v)] * slot_count
    away = state.projectors[rows.projector, op.POSITION] - state.poses[rows.pose, :3]
    distances = np.nan_to_num(median_by(rows.projector, np.linalg.norm(away, axis=1), len(sizes)), nan=1.0)
    units = np.array(list(map(unit_jump, focals, sizes[:, 0], distances)))
    jumps = np.zeros((bumps_to_come.max(), CHANNELS, len(sizes)))
    for bump in bumps:
        lens_px = _LENS_JUMP * max(bump.px, 1)
        sigmas = jump_sigmas(units[bump.projector], (_FREE_MOVE_PX, lens_px, lens_px))
        jumps[bumps_to_come[bump.projector, bump.pose - 1] - 1, :, bump.projector] = sigmas
    terms += [("bump", axis, scale) for jump in jumps for axis, scale in enumerate(jump)]
    effects, channels, scales = (np.array(each) for each in zip(*terms, strict=True))
    lenses = rough_lenses(state.projectors)
    drift_curves = np.column_stack([curve for _, _, curve in drift])
    return ProjectorTerms(effects, channels, scales.T, drift_curves, slots, bumps_to_come, lenses, units)


def _vibration_slots(seen: Array) -> Array:
    """Neighbouring views share a slot if there are too many. Each new view merges two slots at most."""
    view, counts = seen.cumsum(axis=1) - 1, np.maximum(seen.sum(axis=1, keepdims=True), MOST_VIBRATION_SLOTS)
    size = 2 ** np.log2(counts // MOST_VIBRATION_SLOTS).astype(int)
    merged = -(-counts // size) - MOST_VIBRATION_SLOTS
    return np.maximum(view // (2 * size), view // size - merged)
