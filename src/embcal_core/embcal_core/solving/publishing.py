"""From a fit to OpenCV's lens model, with the error that is to be expected of it."""

from dataclasses import dataclass, replace

import numpy as np

from embcal_core.calibration import PARAMETERS, ProjectorCalibration, Uncertainty
from embcal_core.geometry import Array
from embcal_core.rig import Rig
from embcal_core.solving import optics as op
from embcal_core.solving.adjust import Fit
from embcal_core.solving.drift import unexplained_last_shift_px
from embcal_core.solving.model import State, board_points, errors, jacobian, world_points
from embcal_core.solving.normal import Covariance
from embcal_core.solving.rows import sum_by

_GRID = 8, 12
_REFITTED = np.r_[0 : op.SKEW, op.TURN]
_LEAST_REACH = 0.05  # of the visited volume from its middle, as a share of the projector's distance
_IMAGE_WEIGHT = 0.05  # against the visited volume, when the ripple is folded into the lens
_BOX = (np.arange(1, 151)[:, None] * np.array([0.8191725, 0.6710436, 0.5497005]) + 0.5) % 1  # evenly strewn


@dataclass(frozen=True, eq=False)
class _Probe:
    """One projector at points in the visited volume, and then at a grid over its image, near and far."""

    published: Array  # (CORE,)
    bias: Array  # (points, 2): the published lens against the fitted one
    derivatives: Array  # (points, 2, FULL)
    in_volume: int
    information: Array  # (FULL, FULL): a change of the optics to its mean square in the volume


def publish(rig: Rig, fit: Fit, free_scale: bool) -> tuple[State, dict[int, ProjectorCalibration]]:
    """The state as it is published, and its projectors.

    The predicted errors leave out one rigid motion of the whole world, and one scale if that is free.
    """
    rows, size = fit.rows, fit.state.projectors.shape[1]
    covariance = replace(fit.covariance, own=fit.covariance.own[:, :size], link=fit.covariance.link[:, :size])
    points, variances = world_points(fit.state, rows), covariance.projector_variances
    corners = _board_corners(rig, fit)
    probes = []
    for m, projector in enumerate(rows.projectors):
        own, optics = rows.of(projector), fit.state.projectors[projector]
        resolution, visited = np.array(rig.projectors[projector].resolution), corners[np.unique(rows.pose[own])]
        probes.append(_probe(optics, variances[m], resolution, points[own], np.vstack(visited), bool(fit.state.site)))
    plain = covariance.own @ covariance.own.swapaxes(1, 2) + covariance.link @ covariance.link.swapaxes(1, 2)
    relative = _less_common_motion(fit.state.projectors[rows.projectors], covariance, plain, probes, 6 + free_scale)

    plain_lenses = fit.state.projectors[:, : op.CORE].copy()
    plain_lenses[rows.projectors] = [probe.published for probe in probes]
    state = replace(fit.state, projectors=plain_lenses)
    state = state if rows.has_bearings else _with_poses_refitted(fit, state)
    misses, last_shifts = errors(state, rows)[:, :2], unexplained_last_shift_px(fit)

    published = {}
    for m, (projector, probe) in enumerate(zip(rows.projectors, probes, strict=True)):
        squares = np.sum((probe.derivatives @ relative[m] * probe.derivatives).sum(axis=2) + probe.bias**2, axis=1)
        volume, image = np.split(np.abs(squares) + last_shifts[projector] ** 2, [probe.in_volume])
        sigma = _sigmas(probe.published, fit.state.projectors[projector], plain[m])
        uncertainty = Uncertainty(sigma, float(np.sqrt(volume.mean())), np.sqrt(image.reshape(2, *_GRID).mean(axis=0)))
        lens = op.as_lens(probe.published, rig.projectors[projector].resolution)
        pose, rms_px = state.projectors[projector, op.POSE], np.sqrt(2 * np.mean(misses[rows.of(projector)] ** 2))
        published[projector] = ProjectorCalibration(lens, op.as_transform(pose), float(rms_px), uncertainty)
    return state, published


def _with_poses_refitted(fit: Fit, published: State) -> State:
    """Points let a board pose trade against the ripple, so the poses must follow once the ripple is left out."""
    rows, weights = fit.rows, 1 / fit.problem.sigmas[:, :, None]
    for _ in range(3):  # Gauss-Newton, from very near
        by_pose, misfits = jacobian(published, rows).pose * weights, errors(published, rows)[:, :, None] * weights
        normal, gradient = (
            sum_by(rows.pose, by_pose.swapaxes(1, 2) @ each, len(published.poses)) for each in (by_pose, misfits)
        )
        published = replace(published, poses=published.poses - (np.linalg.pinv(normal, 1e-12) @ gradient)[:, :, 0])
    return published.anchored(rows.poses[0])


def _board_corners(rig: Rig, fit: Fit) -> Array:
    """(poses, 4, 3) in the world."""
    points = board_points(fit.state, fit.rows)
    low, high = points.min(axis=0), points.max(axis=0)
    if rig.board_size_mm and fit.rows.has_bearings:
        high[:2] = np.array(rig.board_size_mm) / 2e3
        low[:2] = -high[:2]
    corners = np.where([[0, 0, 0], [1, 0, 1], [0, 1, 1], [1, 1, 0]], high, low)
    return corners @ fit.state.board_axes.swapaxes(1, 2) + fit.state.poses[:, None, :3]


def _probe(optics: Array, variances: Array, size: Array, measured: Array, corners: Array, on_site: bool) -> _Probe:
    points, in_volume = _sample(optics, size, measured, corners)
    each, local = _seen(optics, points)
    obliqueness = (1 - op.unit(local)[:, 2]) * on_site  # only the site model has a travelling pupil
    local[:, 2] -= optics[op.PUPIL] * obliqueness
    terms = op.ripple_terms(pixels := op.project(each, local), size)
    fitted, derivatives = pixels + op.ripple(each, terms), _derivatives(optics, local, terms)
    axis = op.rotations(optics[op.TURN])[:, 2]
    derivatives[:, :, op.PUPIL] = derivatives[:, :, op.POSITION] @ axis * obliqueness[:, None]

    # OpenCV's model has no ripple or skew, and one pupil. Put that where it usually is, and
    # take the lens and turn that come closest, above all where the board was.
    weights = np.where(np.arange(len(points)) < in_volume, 1 / in_volume, _IMAGE_WEIGHT / (len(points) - in_volume))
    A = derivatives[:, :, _REFITTED].reshape(-1, len(_REFITTED))
    weighted, restraint = A.T * np.repeat(weights, 2), 0.003**2 / variances[_REFITTED]
    published = optics[: op.CORE].copy()
    published[op.POSITION] += axis * optics[op.PUPIL] * (weights @ obliqueness) / weights.sum()
    published[[op.SKEW, op.PUPIL]] = 0
    for _ in range(2):
        gradient = weighted @ (op.project(*_seen(published, points)) - fitted).ravel()
        gradient += restraint * (published - optics[: op.CORE])[_REFITTED]
        published[_REFITTED] -= np.linalg.solve(weighted @ A + np.diag(restraint), gradient)
    volume = derivatives[:in_volume].reshape(-1, len(optics))
    bias: Array = op.project(*_seen(published, points)) - fitted
    return _Probe(published, bias, derivatives, in_volume, volume.T @ volume / in_volume)


def _sample(optics: Array, size: Array, measured: Array, corners: Array) -> tuple[Array, int]:
    """Points in the world, and how many are of the visited volume: the measurements' box and the boards' corners."""
    pose = op.as_transform(optics[op.POSE])
    depths = np.abs(pose.inverse().apply(measured)[:, 2])
    reach = np.maximum(np.ptp(measured, axis=0) / 2, _LEAST_REACH * depths.mean())
    box = np.vstack([(measured.min(axis=0) + measured.max(axis=0)) / 2 + (2 * _BOX - 1) * reach, corners])

    cells = (np.indices(_GRID[::-1]).T + 0.5) / _GRID[::-1]
    pixels = np.vstack([cells.reshape(-1, 2), [[0, 0], [1, 1]]]) * size - 0.5
    rays = op.unproject(np.broadcast_to(optics, (len(pixels), len(optics))), pixels)
    local = pose.inverse().apply(box)
    lit = ((local > rays[-2] * local[:, 2:]) & (local < rays[-1] * local[:, 2:]))[:, :2].all(axis=1)
    volume = np.vstack([box[lit], measured[:: 1 + len(measured) // 16]])
    return np.vstack([volume, pose.apply(rays[:-2] * depths.min()), pose.apply(rays[:-2] * depths.max())]), len(volume)


def _seen(optics: Array, points: Array) -> tuple[Array, Array]:
    local = (points - optics[op.POSITION]) @ op.rotations(optics[op.TURN])
    return np.broadcast_to(optics, (len(points), len(optics))), local


def _derivatives(optics: Array, local: Array, terms: Array) -> Array:
    by_local, by_optics = op.project_derivatives(np.broadcast_to(optics, (len(local), len(optics))), local, terms)
    by_optics[:, :, op.POSITION] = -by_local @ op.rotations(optics[op.TURN]).T
    by_optics[:, :, op.TURN] = by_local @ op.cross_matrices(local) @ op.turn_rates(optics[op.TURN])
    return by_optics


def _less_common_motion(
    optics: Array, covariance: Covariance, plain: Array, probes: list[_Probe], freedoms: int
) -> Array:
    """Each projector's covariance once the shift, turn and scale that best fit all of them are taken out."""
    own, link = covariance.own, covariance.link
    motion = np.zeros((*optics.shape, 7))
    motion[:, op.POSITION, :3] = np.eye(3)
    motion[:, op.POSITION, 3:6] = -op.cross_matrices(optics[:, op.POSITION])
    motion[:, op.POSITION, 6] = optics[:, op.POSITION]
    turns = optics[:, op.TURN]
    motion[:, op.TURN, 3:6] = np.linalg.solve(op.turn_rates(turns), op.rotations(turns).swapaxes(1, 2))
    motion = motion[:, :, :freedoms]

    information = np.array([probe.information for probe in probes])
    # A projector that is poorly known even in a perfect world has less say, or it would spoil the others.
    information /= np.maximum(np.sum(information @ own * own, axis=(1, 2)) / 0.3**2, 1)[:, None, None]
    pulls = motion.swapaxes(1, 2) @ information
    pulls = np.linalg.pinv(np.sum(pulls @ motion, axis=0), 1e-13) @ pulls
    by_own, by_shared = pulls @ own, np.sum(pulls @ link, axis=0)
    common = np.sum(by_own @ by_own.swapaxes(1, 2), axis=0) + by_shared @ by_shared.T
    crossed = motion @ (by_own @ own.swapaxes(1, 2) + by_shared @ link.swapaxes(1, 2))
    return plain - crossed - crossed.swapaxes(1, 2) + motion @ common @ motion.swapaxes(1, 2)


def _sigmas(published: Array, fitted: Array, covariance: Array) -> dict[str, float]:
    fx, fy = np.exp(np.cumsum(published[[op.FOCAL, op.ASPECT]]))
    reported = np.eye(op.CORE)
    reported[:2, :2], reported[op.TURN, op.TURN] = [[fx, 0], [fy, fy]], op.turn_rates(published[op.TURN])
    reported = np.delete(reported, [op.SKEW, op.PUPIL], axis=0)
    variances = np.sum(reported @ covariance[: op.CORE, : op.CORE] * reported, axis=1)
    sigmas = np.sqrt(variances + (reported @ (published - fitted[: op.CORE])) ** 2)
    return dict(zip(PARAMETERS, sigmas.tolist(), strict=True))
