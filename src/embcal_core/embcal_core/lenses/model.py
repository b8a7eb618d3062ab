"""What a lens model must say. Every model takes a point (X, Y, Z) of the optical frame to a pixel in three steps:

1. to the ideal image point (X, Y) / divisor, which is the step in which models differ;
2. through the polynomial of distortion.py;
3. through K.
"""

from abc import ABC, abstractmethod

import numpy as np

from embcal_core.geometry import Array
from embcal_core.lenses.distortion import TERMS


class IdealLens(ABC):
    """Step 1 and its inverse. Points and rays are (..., 3), in the optical frame."""

    @abstractmethod
    def divisor(self, points: Array) -> Array:
        """(...,). It is positive for every point that the lens can face."""

    @abstractmethod
    def divisor_gradient(self, points: Array) -> Array:
        """By the points. It broadcasts against them."""

    @abstractmethod
    def rays(self, ideal: Array) -> Array:
        """The rays of (..., 2) ideal image points, each at a depth of 1."""

    @abstractmethod
    def depths(self, points: Array) -> Array:
        """(...,): how far out each point is, in lengths of its ray."""

    def ideal(self, points: Array) -> Array:
        return points[..., :2] / self.divisor(points)[..., None]

    def faces(self, points: Array) -> Array:
        """False for a point behind the lens, which projects to a pixel that does not light it."""
        return self.divisor(points) > 0


class LensModel(IdealLens):
    name: str  # in rigs and calibrations, after `lens:`
    ros_models: tuple[str, ...]  # the values of CameraInfo's `distortion_model` that it reads; it writes the first
    coefficients: tuple[str, ...]  # which of the polynomial's TERMS its D holds, in order
    rectilinear: bool  # straight lines stay straight, so a frustum or a homography can stand for it
    image_circle: float | None  # the radius that is surely lit, in focal lengths; None if the whole image is
    usual_focal: float  # over the image's width

    @abstractmethod
    def distortion_sigmas(self, focal: float) -> Array:
        """How far k1, k2, p1, p2 and k3 usually are from 0, at that focal length over the image's width."""

    def polynomial(self, D: Array) -> Array:
        """All the TERMS, from its own coefficients."""
        given = dict(zip(self.coefficients, D, strict=False))
        return np.array([given.get(term, 0.0) for term in TERMS])

    def own_coefficients(self, polynomial: Array) -> Array:
        """Its D, from the first of the TERMS."""
        given = dict(zip(TERMS, polynomial, strict=False))
        return np.array([given.get(term, 0.0) for term in self.coefficients])
