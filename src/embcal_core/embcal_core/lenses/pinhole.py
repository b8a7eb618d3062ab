"""The ordinary lens, as OpenCV's pinhole: a ray lands at the tangent of its angle from the axis."""

import numpy as np

from embcal_core.geometry import Array
from embcal_core.lenses.model import LensModel


class Pinhole(LensModel):
    name = "pinhole"
    ros_models = ("plumb_bob", "rational_polynomial")
    coefficients = ("k1", "k2", "p1", "p2", "k3")
    rectilinear = True
    image_circle = None
    usual_focal = 1.2  # the throw ratio; real ones lie within a factor of three

    def divisor(self, points: Array) -> Array:
        return points[..., 2]

    def divisor_gradient(self, points: Array) -> Array:
        return np.array([0.0, 0.0, 1.0])

    def rays(self, ideal: Array) -> Array:
        return np.concatenate([ideal, np.ones_like(ideal[..., :1])], axis=-1)

    def depths(self, points: Array) -> Array:
        return points[..., 2]

    def distortion_sigmas(self, focal: float) -> Array:
        # Lenses are designed to a distortion at the image's edge, so a long throw has larger coefficients.
        edge = min(max(0.8 / focal, 0.2), 1.0)
        return np.array([0.02 / edge**2, 0.008 / edge**4, 5e-4 / edge, 5e-4 / edge, 0.001 / edge**6])
