"""Reduces a fitted projector to OpenCV's model, which has no ripple, no skew and one pupil."""

from dataclasses import dataclass, replace

import numpy as np

from embcal_core.calibration import ERROR_GRID
from embcal_core.expected_error import FIELD_DEPTHS
from embcal_core.geometry import Array, Lens, cross_matrices, unit
from embcal_core.rig import ProjectorSpec, Rig
from embcal_core.solving.adjustment.bundle import Fit
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.reprojection import board_points, errors, jacobian
from embcal_core.solving.model.rows import sum_by
from embcal_core.solving.model.state import State

_REFITTED = np.r_[0 : op.SKEW, op.TURN]
_LEAST_REACH = 0.05  # of the visited volume from its middle, as a share of the projector's distance
_IMAGE_WEIGHT = 0.05  # against the visited volume, when the ripple is folded into the lens
_BOX = (np.arange(1, 151)[:, None] * np.array([0.8191725, 0.6710436, 0.5497005]) + 0.5) % 1  # evenly strewn


@dataclass(frozen=True, eq=False)
class Reduced:
    """One projector in OpenCV's model, compared with the fit at points in the visited volume and over its image."""

    published: Array  # (CORE,)
    bias: Array  # (points, 2): the published lens against the fitted one
    derivatives: Array  # (points, 2, FULL)
    in_volume: int
    depth_m: float  # of its error field
    information: Array  # (FULL, FULL): a change of the optics to its mean square in the volume


def with_poses_refitted(fit: Fit, published: State) -> State:
    """Points let a board pose trade against the ripple, so the poses must follow once the ripple is left out."""
    rows, weights = fit.rows, 1 / fit.problem.sigmas[:, :, None]
    for _ in range(3):  # Gauss-Newton, from very near
        by_pose, misfits = jacobian(published, rows).pose * weights, errors(published, rows)[:, :, None] * weights
        normal, gradient = (
            sum_by(rows.pose, by_pose.swapaxes(1, 2) @ each, len(published.poses)) for each in (by_pose, misfits)
        )
        published = replace(published, poses=published.poses - (np.linalg.pinv(normal, 1e-12) @ gradient)[:, :, 0])
    return published.anchored(rows.poses[0])


def board_corners(rig: Rig, fit: Fit) -> Array:
    """(poses, 4, 3) in the world."""
    points = board_points(fit.state, fit.rows)
    low, high = points.min(axis=0), points.max(axis=0)
    if rig.board_size_mm and fit.rows.has_bearings:
        high[:2] = np.array(rig.board_size_mm) / 2e3
        low[:2] = -high[:2]
    corners = np.where([[0, 0, 0], [1, 0, 1], [0, 1, 1], [1, 1, 0]], high, low)
    return corners @ fit.state.board_axes.swapaxes(1, 2) + fit.state.poses[:, None, :3]


def reduce_projector(
    optics: Array, variances: Array, spec: ProjectorSpec, measured: Array, corners: Array, on_site: bool
) -> Reduced:
    size, fisheye = np.array(spec.resolution), spec.lens == "fisheye"
    points, in_volume, depth_m = _sample(optics, size, fisheye, measured, corners)
    each, local = _seen(optics, points)
    obliqueness = (1 - unit(local)[:, 2]) * on_site  # only the site model has a travelling pupil
    local[:, 2] -= optics[op.PUPIL] * obliqueness
    terms = op.ripple_terms(pixels := op.project(each, local, fisheye), size)
    fitted, derivatives = pixels + op.ripple(each, terms), _derivatives(optics, local, terms, fisheye)
    axis = op.rotations(optics[op.TURN])[:, 2]
    derivatives[:, :, op.PUPIL] = derivatives[:, :, op.POSITION] @ axis * obliqueness[:, None]

    # OpenCV's model has no ripple or skew, and one pupil. Put that where it usually is, and
    # take the lens and turn that come closest, above all where the board was.
    cells = ERROR_GRID[0] * ERROR_GRID[1]
    weights = np.repeat(
        [1 / in_volume, _IMAGE_WEIGHT / (2 * cells), 0], [in_volume, 2 * cells, len(FIELD_DEPTHS) * cells]
    )
    A = derivatives[:, :, _REFITTED].reshape(-1, len(_REFITTED))
    weighted, restraint = A.T * np.repeat(weights, 2), 0.003**2 / variances[_REFITTED]
    published = optics[: op.CORE].copy()
    published[op.POSITION] += axis * optics[op.PUPIL] * (weights @ obliqueness) / weights.sum()
    published[[op.SKEW, op.PUPIL]] = 0
    for _ in range(2):
        gradient = weighted @ (op.project(*_seen(published, points), fisheye) - fitted).ravel()
        gradient += restraint * (published - optics[: op.CORE])[_REFITTED]
        published[_REFITTED] -= np.linalg.solve(weighted @ A + np.diag(restraint), gradient)
    volume = derivatives[:in_volume].reshape(-1, len(optics))
    bias: Array = op.project(*_seen(published, points), fisheye) - fitted
    return Reduced(published, bias, derivatives, in_volume, depth_m, volume.T @ volume / in_volume)


def _sample(optics: Array, size: Array, fisheye: bool, measured: Array, corners: Array) -> tuple[Array, int, float]:
    """Points in the world, how many of them are of the visited volume, and the depth of its middle.

    Those are followed by a grid over the image at the nearest and the farthest depth, and at the FIELD_DEPTHS.
    """
    pose = op.as_transform(optics[op.POSE])
    seen = pose.inverse().apply(measured)
    depths = np.linalg.norm(seen, axis=1) if fisheye else np.abs(seen[:, 2])  # as the rays below are scaled
    reach = np.maximum(np.ptp(measured, axis=0) / 2, _LEAST_REACH * depths.mean())
    box = np.vstack([(measured.min(axis=0) + measured.max(axis=0)) / 2 + (2 * _BOX - 1) * reach, corners])

    cells = (np.indices(ERROR_GRID[::-1]).T + 0.5) / ERROR_GRID[::-1]
    pixels = np.vstack([cells.reshape(-1, 2), [[0, 0], [1, 1]]]) * size - 0.5
    rays = op.unproject(np.broadcast_to(optics, (len(pixels), len(optics))), pixels, fisheye)
    local = pose.inverse().apply(box)
    lit = ((local > rays[-2] * local[:, 2:]) & (local < rays[-1] * local[:, 2:]))[:, :2].all(axis=1)
    if fisheye:
        lit = op.as_lens(optics, (size[0], size[1]), fisheye).contains(op.project(*_seen(optics, box), fisheye))
    volume = np.vstack([box[lit], measured[:: 1 + len(measured) // 16]])
    middle = float(1 / np.mean(1 / depths))
    grids = (pose.apply(rays[:-2] * depth) for depth in (depths.min(), depths.max(), *(middle * FIELD_DEPTHS)))
    return np.vstack([volume, *grids]), len(volume), middle


def pixel_derivatives(optics: Array, lens: Lens, points: Array) -> Array:
    """(n, 2, FULL): of the pixels of (n, 3) points in the world, by the optics."""
    each, local = _seen(optics, points)
    terms = op.ripple_terms(op.project(each, local, lens.fisheye), np.array(lens.resolution))
    return _derivatives(optics, local, terms, lens.fisheye)


def _seen(optics: Array, points: Array) -> tuple[Array, Array]:
    local = (points - optics[op.POSITION]) @ op.rotations(optics[op.TURN])
    return np.broadcast_to(optics, (len(points), len(optics))), local


def _derivatives(optics: Array, local: Array, terms: Array, fisheye: bool) -> Array:
    by_local, by_optics = op.project_derivatives(
        np.broadcast_to(optics, (len(local), len(optics))), local, terms, fisheye
    )
    by_optics[:, :, op.POSITION] = -by_local @ op.rotations(optics[op.TURN]).T
    by_optics[:, :, op.TURN] = by_local @ cross_matrices(local) @ op.turn_rates(optics[op.TURN])
    return by_optics
