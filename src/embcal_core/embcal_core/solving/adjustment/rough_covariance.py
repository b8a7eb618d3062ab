"""A covariance that is good enough to learn the noise from, at a fraction of the exact one's cost.

Each projector is taken as if all else were known. That misses only what the projectors have in common, which is a small
share where many of them light each pose. Where there are many poses, each of those is taken likewise.
"""

import numpy as np

from embcal_core.geometry import Array
from embcal_core.solving.adjustment.covariance import Covariance
from embcal_core.solving.adjustment.layout import CAMERAS, POSES, PROJECTORS
from embcal_core.solving.adjustment.least_squares import BundleProblem
from embcal_core.solving.adjustment.normal_equations import Factors, flat
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.model.state import SolverState

_MANY_PROJECTORS, _MANY_POSES = 10, 40  # the first at a usual pose


def may_be_rough(state: SolverState, rows: Rows) -> bool:
    witnesses = np.bincount(rows.pose[rows.view_starts])[rows.poses]
    return bool(rows.kind.gives_lengths and not state.known and np.median(witnesses) >= _MANY_PROJECTORS)


def rough_covariance(problem: BundleProblem, factors: Factors) -> Covariance:
    """It has only variances. The rows of a projector, a pose or a camera share alike in the freedom that it takes."""
    layout, projectors = factors.layout, _column_squares(factors.whiten_alone(PROJECTORS))
    if layout.kept == POSES and len(layout.poses) <= _MANY_POSES:
        roots = factors.whiten_shared.T
        poses, camera_root = _column_squares(roots.T)[layout.places[POSES]], roots[layout.places[CAMERAS]]
    else:
        poses = _column_squares(factors.whiten_alone(POSES))
        camera_root = factors.root_of(layout.places[CAMERAS])

    def share(family: int, left_to_the_prior: Array) -> Array:
        numbers, (count, size) = layout.numbers[family], layout.shapes[family]
        taken = np.sum(np.clip(1 - left_to_the_prior, 0, 1), axis=1) + size - left_to_the_prior.shape[1]
        return taken[numbers] / (2 * np.bincount(numbers, minlength=count)[numbers])

    # The trace of the cameras' covariance times their prior, which ties only a few unknowns to others.
    cameras, prior = flat(camera_root), factors.normal.cameras
    tied = np.count_nonzero(prior, axis=1) > 1
    of_tied, alone = cameras[tied], (_column_squares(cameras.T) * prior.diagonal())[~tied]
    of_cameras = (np.sum(of_tied @ of_tied.T * prior[tied][:, tied]) + alone.sum()) / max(len(cameras), 1)
    redundancy = np.ones_like(problem.sigmas)
    redundancy[:, :2] -= share(PROJECTORS, projectors / problem.prior_sigma**2)[:, None]
    redundancy[:, -2:] -= share(POSES, poses[:, 6:] / problem.per_pose_sigma**2)[:, None]
    redundancy[:, -2:] -= share(CAMERAS, np.full(layout.shapes[CAMERAS], of_cameras))[:, None]
    projectors, poses = (each[:, :, None] * np.eye(each.shape[1]) for each in (projectors, poses))
    return Covariance(projectors, poses, camera_root, np.maximum(redundancy, 0.05), factors)


def _column_squares(matrices: Array) -> Array:
    return np.einsum("...ij,...ij->...j", matrices, matrices)
