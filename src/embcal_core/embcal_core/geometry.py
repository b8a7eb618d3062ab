"""Rigid transforms and the lens model. docs/conventions.md defines the frames."""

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


@dataclass(frozen=True, eq=False)
class Lens:
    """A pinhole with OpenCV's distortion, or OpenCV's fisheye, for projectors and cameras alike."""

    resolution: tuple[int, int]  # width, height
    K: Array  # (3, 3)
    D: Array = field(default_factory=lambda: np.zeros(5))  # k1 k2 p1 p2 k3; of a fisheye, k1 k2 k3 k4
    fisheye: bool = False

    @property
    def ros_model(self) -> str:
        """As CameraInfo's `distortion_model`."""
        return "equidistant" if self.fisheye else "plumb_bob"

    def project(self, points: ArrayLike) -> Array:
        """(..., 3) points in the optical frame to (..., 2) pixels."""
        local = np.asarray(points, float)
        ideal = ray_angles(local) if self.fisheye else local[..., :2] / local[..., 2:]
        gain, shift = self._distortion(ideal)
        return (ideal * gain + shift) * self.K.diagonal()[:2] + self.K[:2, 2]

    def unproject(self, pixels: ArrayLike) -> Array:
        """(..., 2) pixels to (..., 3) rays with z = 1. A fisheye's may point backwards, so they have length 1."""
        distorted = (np.asarray(pixels, float) - self.K[:2, 2]) / self.K.diagonal()[:2]
        ideal = distorted
        for _ in range(50):
            gain, shift = self._distortion(ideal)
            ideal, previous = (distorted - shift) / gain, ideal
            if np.abs(ideal - previous).max(initial=0) < 1e-11:
                break
        return rays_at(ideal) if self.fisheye else np.concatenate([ideal, np.ones_like(ideal[..., :1])], axis=-1)

    def contains(self, pixels: ArrayLike, margin: float = 0.0) -> Array:
        at = np.asarray(pixels) + 0.5
        return ((at >= margin) & (at <= np.array(self.resolution) - margin)).all(axis=-1)

    def _distortion(self, ideal: Array) -> tuple[Array, Array]:
        x, y = ideal[..., :1], ideal[..., 1:]
        r2 = x * x + y * y
        if self.fisheye:
            return 1 + r2 * np.polyval(self.D[3::-1], r2), np.zeros(2)
        k1, k2, p1, p2, k3 = self.D
        shift = [2 * p1 * x * y + p2 * (r2 + 2 * x * x), p1 * (r2 + 2 * y * y) + 2 * p2 * x * y]
        return 1 + r2 * (k1 + r2 * (k2 + r2 * k3)), np.concatenate(shift, axis=-1)


def ray_angles(rays: Array) -> Array:
    """(..., 3) rays to (..., 2): each one's angle from the z axis, along its direction across that axis."""
    across = np.hypot(rays[..., :1], rays[..., 1:2]) + 1e-300
    return rays[..., :2] * (np.arctan2(across, rays[..., 2:]) / across)


def rays_at(angles: Array) -> Array:
    """The unit rays that have those `ray_angles`."""
    angle = np.linalg.norm(angles, axis=-1, keepdims=True)
    return np.concatenate([angles * np.sinc(angle / np.pi), np.cos(angle)], axis=-1)


def cross_matrices(vectors: Array) -> Array:
    return (vectors @ _CROSS).reshape(*vectors.shape, 3)


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def intrinsic_matrix(fx: float, fy: float, cx: float, cy: float) -> Array:
    return np.array([[fx, 0.0, cx], [0.0, fy, cy], [0.0, 0.0, 1.0]])


def apply_homography(H: Array, points: ArrayLike) -> Array:
    """(..., 2) points through a (3, 3) homography."""
    mapped = np.asarray(points, float) @ H[:, :2].T + H[:, 2]
    return mapped[..., :2] / mapped[..., 2:]
