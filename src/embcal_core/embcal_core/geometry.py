"""Rigid transforms and small vector helpers. docs/reference/conventions.md defines the frames."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

Array = NDArray[Any]
METRES_IN = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
_CROSS = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)


@dataclass(frozen=True, eq=False)
class Transform:
    """A rigid motion, named `a_from_b`: it takes points in frame b to frame a."""

    rotation: Array = field(default_factory=lambda: np.eye(3))
    translation: Array = field(default_factory=lambda: np.zeros(3))

    @staticmethod
    def from_quaternion(xyzw: ArrayLike, translation: ArrayLike) -> Transform:
        return Transform(Rotation.from_quat(xyzw).as_matrix(), np.asarray(translation, float))

    @property
    def quaternion_xyzw(self) -> Array:
        return Rotation.from_matrix(self.rotation).as_quat(canonical=True)

    @property
    def matrix(self) -> Array:
        return np.block([[self.rotation, self.translation[:, None]], [np.zeros(3), 1.0]])

    def apply(self, points: ArrayLike) -> Array:
        return np.asarray(points, float) @ self.rotation.T + self.translation

    def inverse(self) -> Transform:
        return Transform(self.rotation.T, -self.translation @ self.rotation)

    def __matmul__(self, other: Transform) -> Transform:
        return Transform(self.rotation @ other.rotation, self.apply(other.translation))


def cross_matrices(vectors: Array) -> Array:
    return (vectors @ _CROSS).reshape(*vectors.shape, 3)


def across_matrices(directions: Array) -> Array:
    """(n, 3, 3): each removes the part of a vector that lies along its unit direction."""
    return np.eye(3) - directions[:, :, None] * directions[:, None]


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def intrinsic_matrix(fx: float, fy: float, cx: float, cy: float) -> Array:
    return np.array([[fx, 0.0, cx], [0.0, fy, cy], [0.0, 0.0, 1.0]])


def apply_homography(H: Array, points: ArrayLike) -> Array:
    """(..., 2) points through a (3, 3) homography."""
    mapped = np.asarray(points, float) @ H[:, :2].T + H[:, 2]
    return mapped[..., :2] / mapped[..., 2:]
