"""The two fits of a recalibration: first with every projector free, then with the unchanged ones held."""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from embcal_core.board import Board
from embcal_core.calibration import ProjectorCalibration
from embcal_core.expected_error import field_points
from embcal_core.geometry import Array, Transform, unit
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import BundleFit, fit_at, full_adjustment, with_residual_distortion
from embcal_core.solving.adjustment.opencv_model import fitted_pixels_and_derivatives
from embcal_core.solving.diagnosis.bump_search import find_bumps
from embcal_core.solving.joint_fit import coarse_state
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.connectivity import placeable
from embcal_core.solving.model.jumps import KINDS, LOOSE_JUMP, MOVE
from embcal_core.solving.model.reprojection import world_points
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.model.site import CHANNELS, IMAGE_SHIFT, SHIFT, ZOOM
from embcal_core.solving.model.state import KnownProjectors, SolverState
from embcal_core.solving.recalibration.earlier import Earlier


def fit_freely(rig: Rig, board: Board | None, rows: Rows, earlier: dict[int, Earlier], pose_count: int) -> BundleFit:
    """Each earlier projector may have made any jump. The world is the first of today's poses.

    One that was bumped during these poses is fitted as it stands since.
    """
    while True:
        fit = _fit_freely(rig, board, rows, {m: earlier[m] for m in earlier if m in rows.projectors}, pose_count)
        since = np.zeros(len(rig.projectors), int)
        for bump in find_bumps(rig, board, fit):
            suspects = bump.suspects if bump.is_large else bump.lone_suspects
            since[suspects] = np.maximum(since[suspects], bump.pose)
        later = placeable(rows[rows.pose >= since[rows.projector]])
        if not 0 < len(later) < len(rows):
            return fit
        rows = later


def _fit_freely(rig: Rig, board: Board | None, rows: Rows, earlier: dict[int, Earlier], pose_count: int) -> BundleFit:
    state = with_residual_distortion(board, coarse_state(rig, board, rows, [], pose_count)[0])
    projectors, points = state.projectors.copy(), world_points(state, rows)
    for m, before in earlier.items():
        own = rows.of(m)
        projectors[m] = _with_earlier_lens(before, projectors[m], points[own], rows.pixels[own, 0])
    known = {m: before.prior(LOOSE_JUMP) for m, before in earlier.items()}
    return full_adjustment(rig, board, rows, replace(state, projectors=projectors, known=KnownProjectors(known, False)))


def in_earlier_world(
    rig: Rig, board: Board | None, fit: BundleFit, motion: Transform, earlier: dict[int, Earlier]
) -> BundleFit:
    state = fit.state.moved(motion)
    for m, before in earlier.items():  # near half a turn, a rotation has two vectors
        turn = state.projectors[m, op.ROTATION]
        other = turn - 2 * np.pi * unit(turn)
        state.projectors[m, op.ROTATION] = min(
            (turn, other), key=lambda each: np.linalg.norm(each - before.optics[op.ROTATION])
        )
    return fit_at(rig, board, fit.rows, fit.problem.noise, state, fit.given)


def fit_holding(
    rig: Rig, board: Board | None, fit: BundleFit, earlier: dict[int, Earlier], jumps: dict[int, Array]
) -> BundleFit:
    """Each projector may have made a jump of the deviations given, so the unchanged fix the world. Others are new."""
    known = {m: earlier[m].prior(sigmas) for m, sigmas in jumps.items()}
    state = replace(fit.state, known=KnownProjectors(known, fix_the_world=True))
    return full_adjustment(rig, board, fit.given, state)


def jumped(before: Earlier, state: SolverState, m: int, kinds: Array) -> ProjectorCalibration:
    """After the jump of those kinds that brings it closest to the fitted optics, above all where it is known best."""
    lens, fitted_pose = before.published.lens, op.as_transform(state.projectors[m, op.POSE])
    points, free = field_points(ProjectorCalibration(lens, fitted_pose, 0.0), before.field), kinds[KINDS]
    pixels, _ = fitted_pixels_and_derivatives(state, m, lens, points)
    pose = fitted_pose if kinds[MOVE] else before.published.world_from_projector

    def after(jump_px: Array) -> ProjectorCalibration:
        jump, K = np.zeros(CHANNELS), lens.K.copy()
        jump[free] = jump_px * before.unit_jump[free]
        K[:2, :2] *= np.exp(jump[ZOOM])
        K[:2, 2] += jump[IMAGE_SHIFT]
        return ProjectorCalibration(replace(lens, K=K), pose @ op.as_transform(jump[SHIFT.start :]), 0.0)

    def misfits(jump_px: Array) -> Array:
        return ((after(jump_px).extrapolate(points) - pixels) / before.field.px.reshape(-1, 1) ** 2).ravel()

    return after(least_squares(misfits, np.zeros(free.sum()), method="lm").x)


def _with_earlier_lens(before: Earlier, rough: Array, points: Array, pixels: Array) -> Array:
    """At the rough fit's distance and zoom, and turned to match."""
    optics = before.optics.copy()
    optics[op.FOCAL], optics[op.POSITION] = rough[op.FOCAL], rough[op.POSITION]
    rays = unit(op.unproject(optics, pixels, before.published.lens.model))
    axes = op.nearest_rotations(unit(points - optics[op.POSITION]).T @ rays)
    optics[op.POSE] = op.pose_vector(Transform(axes, optics[op.POSITION]))
    return optics
