"""The error to expect of each published projector, from the fit's covariance."""

from dataclasses import replace

import numpy as np

from embcal_core.calibration import ERROR_GRID, PARAMETERS, ErrorField, ProjectorCalibration, Uncertainty, WorldError
from embcal_core.geometry import Array, cross_matrices
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import Fit
from embcal_core.solving.adjustment.normal_equations import Covariance
from embcal_core.solving.adjustment.opencv_model import (
    Reduced,
    board_corners,
    reduce_projector,
    with_poses_refitted,
)
from embcal_core.solving.diagnosis.drift import unexplained_last_shift_px
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.cameras import growth_gauge
from embcal_core.solving.model.reprojection import errors, world_points
from embcal_core.solving.model.rows import fisheyes
from embcal_core.solving.model.state import State


def reduce_and_assess(rig: Rig, fit: Fit, freedoms: int) -> tuple[State, dict[int, ProjectorCalibration], WorldError]:
    """The state in OpenCV's model, each projector with its uncertainty, and the error of the world frame.

    That is the part of the errors which `freedoms` of the whole world explain: 6 for a rigid motion, 7 with a scaling.
    """
    rows, size = fit.rows, fit.state.projectors.shape[1]
    covariance = replace(fit.covariance, own=fit.covariance.own[:, :size], link=fit.covariance.link[:, :size])
    points, variances = world_points(fit.state, rows), covariance.projector_variances
    corners = board_corners(rig, fit)
    reductions = []
    for m, projector in enumerate(rows.projectors):
        own, optics = rows.of(projector), fit.state.projectors[projector]
        spec, visited = rig.projectors[projector], corners[np.unique(rows.pose[own])]
        reductions.append(
            reduce_projector(optics, variances[m], spec, points[own], np.vstack(visited), bool(fit.state.site))
        )
    absolute = covariance.own @ covariance.own.swapaxes(1, 2) + covariance.link @ covariance.link.swapaxes(1, 2)
    relative, common = _less_common_motion(
        fit.state.projectors[rows.projectors], covariance, absolute, reductions, freedoms
    )

    plain_lenses = fit.state.projectors[:, : op.CORE].copy()
    plain_lenses[rows.projectors] = [reduced.published for reduced in reductions]
    state = replace(fit.state, projectors=plain_lenses)
    state = state if rows.has_bearings else with_poses_refitted(fit, state)
    misses, last_shifts = errors(state, rows)[:, :2], unexplained_last_shift_px(fit)

    published = {}
    for m, (projector, reduced) in enumerate(zip(rows.projectors, reductions, strict=True)):
        squares = np.sum(
            (reduced.derivatives @ relative[m] * reduced.derivatives).sum(axis=2) + reduced.bias**2, axis=1
        )
        volume, grids = np.split(np.abs(squares) + last_shifts[projector] ** 2, [reduced.in_volume])
        volume_px, grids = float(np.sqrt(volume.mean())), grids.reshape(-1, *ERROR_GRID)
        field = ErrorField(reduced.depth_m, np.sqrt(np.nan_to_num(grids[2:], nan=1e12).clip(1e-8, 1e12)), volume_px)
        sigma = _sigmas(reduced.published, fit.state.projectors[projector], absolute[m])
        uncertainty = Uncertainty(sigma, volume_px, np.sqrt(grids[:2].mean(axis=0)), field)
        lens = op.as_lens(reduced.published, rig.projectors[projector].resolution, bool(fisheyes(rig)[projector]))
        pose, rms_px = state.projectors[projector, op.POSE], np.sqrt(2 * np.mean(misses[rows.of(projector)] ** 2))
        published[projector] = ProjectorCalibration(lens, op.as_transform(pose), float(rms_px), uncertainty)
    return state, published, WorldError(np.zeros(3), np.pad(common, (0, 7 - freedoms)))


def _less_common_motion(
    optics: Array, covariance: Covariance, absolute: Array, reductions: list[Reduced], freedoms: int
) -> tuple[Array, Array]:
    """Each projector's covariance without the shift, turn and scale that best fit all of them, and that of those."""
    if not freedoms:
        return absolute, np.zeros((0, 0))
    own, link = covariance.own, covariance.link
    motion = np.zeros((*optics.shape, 7))
    motion[:, op.POSITION, :3] = np.eye(3)
    motion[:, op.POSITION, 3:6] = -cross_matrices(optics[:, op.POSITION])
    motion[:, op.POSITION, 6] = optics[:, op.POSITION]
    turns = optics[:, op.TURN]
    motion[:, op.TURN, 3:6] = np.linalg.solve(op.turn_rates(turns), op.rotations(turns).swapaxes(1, 2))
    motion = motion[:, :, :freedoms]

    information = np.array([reduced.information for reduced in reductions])
    # A projector that is poorly known even in a perfect world has less say, or it would spoil the others.
    information /= np.maximum(np.sum(information @ own * own, axis=(1, 2)) / 0.3**2, 1)[:, None, None]
    pulls = motion.swapaxes(1, 2) @ information
    pulls = np.linalg.pinv(np.sum(pulls @ motion, axis=0), 1e-13) @ pulls
    by_own, by_shared = pulls @ own, np.sum(pulls @ link, axis=0)
    common = np.sum(by_own @ by_own.swapaxes(1, 2), axis=0) + by_shared @ by_shared.T
    crossed = motion @ (by_own @ own.swapaxes(1, 2) + by_shared @ link.swapaxes(1, 2))
    return absolute - crossed - crossed.swapaxes(1, 2) + motion @ common @ motion.swapaxes(1, 2), common


def _sigmas(published: Array, fitted: Array, covariance: Array) -> dict[str, float]:
    fx, fy = np.exp(np.cumsum(published[[op.FOCAL, op.ASPECT]]))
    reported = np.eye(op.CORE)
    reported[:2, :2], reported[op.TURN, op.TURN] = [[fx, 0], [fy, fy]], op.turn_rates(published[op.TURN])
    reported = np.delete(reported, [op.SKEW, op.PUPIL], axis=0)
    variances = np.sum(reported @ covariance[: op.CORE, : op.CORE] * reported, axis=1)
    sigmas = np.sqrt(variances + (reported @ (published - fitted[: op.CORE])) ** 2)
    return dict(zip(PARAMETERS, sigmas.tolist(), strict=True))


def scale_sigma(fit: Fit) -> float:
    """The standard deviation of the board's size, and so of every length, as a share."""
    cameras = fit.state.cameras
    return float(np.linalg.norm(growth_gauge(cameras) @ fit.camera_root)) if cameras.size else 0.0
