"""Refits the board's poses, with the projectors and the cameras held as they are."""

import numpy as np

from embcal_core.geometry import Array
from embcal_core.solving.model.reprojection import BATCH_ROWS, Prediction
from embcal_core.solving.model.rows import Rows, median_by, sum_by
from embcal_core.solving.model.state import SolverState

_FIRM = 1e20  # a weight that holds an unknown where it is
_OUTLYING = 3.0  # times a pose's median whitened residual


def refit_poses(
    state: SolverState, rows: Rows, sigmas: Array, steps: int, per_pose_sigma: Array | None = None, robust: bool = False
) -> SolverState:
    """By Gauss-Newton, from nearby. The site's per-pose effects are refitted too, if their deviations are given."""
    own, size = np.searchsorted(rows.poses, rows.pose), state.unknowns[1].shape[1]
    prior = np.zeros(size)
    prior[6:] = _FIRM if per_pose_sigma is None else per_pose_sigma**-2
    for _ in range(steps):
        prediction, (projectors, poses, cameras) = Prediction(state, rows), state.unknowns
        weights = sigmas**-2.0
        if robust:
            lengths = np.linalg.norm(prediction.errors / sigmas, axis=1)
            usual = np.maximum(median_by(own, lengths, len(rows.poses)), 1)[own]
            weights /= np.maximum(lengths / (_OUTLYING * usual), 1)[:, None] ** 2
        normal, gradient = _normal_equations(prediction, own, weights)
        gradient += prior * poses[rows.poses] * (per_pose_sigma is not None)
        normal += np.diag(prior + 1e-6) + 1e-12 * normal * np.eye(size)
        poses = poses.copy()
        poses[rows.poses] -= np.nan_to_num(np.linalg.solve(normal, gradient[..., None])[..., 0])
        state = state.with_unknowns(projectors, poses, cameras)
    return state


def _normal_equations(prediction: Prediction, own: Array, weights: Array) -> tuple[Array, Array]:
    count, size = own.max() + 1, prediction.state.unknowns[1].shape[1]
    normal, gradient = np.zeros((count, size, size)), np.zeros((count, size))
    touched = [columns for _, columns, _ in prediction.rows.kind.touched_columns(prediction.state)]
    for start in range(0, len(own), BATCH_ROWS):
        batch = slice(start, start + BATCH_ROWS)
        for side, (derivatives, columns) in enumerate(zip(prediction.jacobian(batch), touched, strict=True)):
            axes = batch, slice(2 * side, 2 * side + 2)
            weighted = (derivatives.pose * weights[axes][..., None]).swapaxes(1, 2)
            normal[:, columns[:, None], columns] += sum_by(own[batch], weighted @ derivatives.pose, count)
            gradient[:, columns] += sum_by(own[batch], weighted @ prediction.errors[axes][..., None], count)[..., 0]
    return normal, gradient
