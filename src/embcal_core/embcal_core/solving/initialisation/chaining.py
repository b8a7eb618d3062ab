"""Chains the views of projectors and poses into one first world."""

import numpy as np

from embcal_core.geometry import Array
from embcal_core.solving.model.optics import nearest_rotations, pose_vectors
from embcal_core.solving.model.rows import sum_by


def chain(projector: Array, pose: Array, board_from_projector: Array, weights: Array) -> tuple[Array, Array]:
    """From the (views, 4, 4) of one group, the pose vectors of each projector and each pose up to the last one seen.

    Projectors are placed by the poses placed so far and poses by the projectors, in turn, from the first pose.
    """
    poses, placed = np.tile(np.eye(4), (pose.max() + 1, 1, 1)), np.arange(pose.max() + 1) == pose.min()
    projector_from_board = np.linalg.inv(board_from_projector)
    for _ in range(len(poses) + 1):
        finished = placed[pose].all()
        projectors, known = _average(projector, poses[pose] @ board_from_projector, weights * placed[pose])
        poses, placed = _average(pose, projectors[projector] @ projector_from_board, weights * known[projector])
        if finished:
            break
    return _vectors(projectors), _vectors(poses)


def _average(keys: Array, matrices: Array, weights: Array) -> tuple[Array, Array]:
    total = np.bincount(keys, weights)
    for _ in range(3):  # a view with an outlier in it is far from the rest
        sums = sum_by(keys, matrices * weights[:, None, None]) + 1e-12 * np.eye(4)
        mean = sums / sums[:, 3:, 3:]
        mean[:, :3, :3] = nearest_rotations(mean[:, :3, :3])
        weights = weights / (1 + np.sum((matrices - mean[keys]) ** 2, axis=(1, 2)))
    return mean, total > 0


def _vectors(matrices: Array) -> Array:
    return pose_vectors(matrices[:, :3, :3], matrices[:, :3, 3])
