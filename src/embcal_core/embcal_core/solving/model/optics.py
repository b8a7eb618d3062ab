"""The parameters of a projector or a camera as one vector, and the projection with its derivatives.

Optics are (..., size), and broadcast against the points or pixels that go with them.
"""

import numpy as np
from numpy.polynomial.legendre import leg2poly
from scipy.spatial.transform import Rotation

from embcal_core.geometry import Array, Transform, cross_matrices, intrinsic_matrix
from embcal_core.lenses import LENS_MODELS, Lens, LensModel
from embcal_core.lenses.distortion import Distorted, undistorted
from embcal_core.lenses.model import IdealLens
from embcal_core.resources import exp_of_slice

CAMERA_LENS = LENS_MODELS["pinhole"]

# FOCAL is log fx and ASPECT is log (fy / fx). Only projectors are given a SKEW, which reveals keystone correction.
FOCAL, ASPECT, SKEW = 0, 1, 9
CENTRE, DISTORTION = slice(2, 4), slice(4, 9)
POSITION, ROTATION, POSE = slice(10, 13), slice(13, 16), slice(10, 16)  # the rotation as a rotation vector
PUPIL = 16  # the pupil moves forward by this many metres × (1 - cos of the ray's angle)
CORE = 17

# No real lens follows the polynomial. What is left is its residual distortion: a smooth shift in pixels over the
# image, as Legendre terms for u and then for v. Unmodelled, it would pass for noise, but it does not average away.
RESIDUAL_DISTORTION = slice(CORE, None)
_MAX_DEGREE = 5  # enough for a wave or two across the image; the board samples too sparsely for more
_DEGREES = np.array([(i, total - i) for total in range(1, _MAX_DEGREE + 1) for i in range(total + 1)])
# Lenses are smooth, so terms above cubic are expected to be smaller.
_SHARES = 0.5 ** np.maximum(_DEGREES.sum(axis=1) - 3, 0)
_SCALES = np.sqrt((2 * _DEGREES + 1).prod(axis=1)) * _SHARES / np.linalg.norm(_SHARES)
_LEGENDRE = np.array([np.pad(leg2poly(np.eye(n + 1)[n]), (0, _MAX_DEGREE - n)) for n in range(_MAX_DEGREE + 1)])
_OF_U, _OF_V = _LEGENDRE[_DEGREES[:, 0]].T * _SCALES, _LEGENDRE[_DEGREES[:, 1]].T  # from powers to each term's factors
FULL = CORE + 2 * len(_DEGREES)

_IDENTITY = np.eye(3)
_MATRIX_PARTS = np.vstack([_IDENTITY.ravel(), cross_matrices(_IDENTITY).reshape(3, 9), np.eye(9)])


def residual_distortion_terms(pixels: Array, resolutions: Array) -> Array:
    """(..., 2) pixels to (..., terms). With coefficients of deviation 1, the shift's RMS over the image is 1."""
    places = np.clip(2 * (pixels + 0.5) / resolutions - 1, -1, 1)
    powers = np.ones((_MAX_DEGREE + 1, 2, places.size // 2))
    powers[1] = places.reshape(-1, 2).T
    for degree in range(2, _MAX_DEGREE + 1):
        np.multiply(powers[degree - 1], powers[1], out=powers[degree])
    return ((powers[:, 0].T @ _OF_U) * (powers[:, 1].T @ _OF_V)).reshape(*places.shape[:-1], len(_DEGREES))


def residual_distortion(optics: Array, terms: Array) -> Array:
    """(..., 2) shifts. Optics of length CORE have none."""
    coefficients = optics[..., RESIDUAL_DISTORTION].reshape(*optics.shape[:-1], 2, (optics.shape[-1] - CORE) // 2)
    return np.einsum("...ak,...k->...a", coefficients, terms[..., : coefficients.shape[-1]])


def project(optics: Array, local: Array, lens: IdealLens = CAMERA_LENS) -> Array:
    """(..., 3) points in the optical frame to (..., 2) pixels. No residual distortion."""
    return Projection(optics, local, lens).pixels


class Projection:
    """Of (..., 3) points in the optical frame."""

    def __init__(self, optics: Array, local: Array, lens: IdealLens = CAMERA_LENS) -> None:
        self.optics, self.local, self._lens = optics, local, lens
        x, y = local[..., 0], local[..., 1]
        # The floor keeps a point behind the lens finite, so that a poor first guess can recover.
        self._nearness = 1 / np.maximum(self._lens.divisor(local), 1e-6 + 0.02 * np.sqrt(x * x + y * y))
        self._place = Distorted(optics[..., DISTORTION], x * self._nearness, y * self._nearness)
        self._scales = _scales(optics)

    @property
    def pixels(self) -> Array:
        """Without the residual distortion."""
        pixels = np.empty((*self._place.x.shape, 2))
        pixels[..., 0], pixels[..., 1] = self._scaled(self._place.xd, self._place.yd)
        pixels += self.optics[..., CENTRE]
        return pixels

    def by_point(self) -> Array:
        """(..., 2, 3) derivatives."""
        x, y, (xx, xy, yy) = self._place.x, self._place.y, self._place.slopes()
        by_point, gradient = np.empty((*x.shape, 2, 3)), self._lens.divisor_gradient(self.local)
        for axis, (by_x, by_y) in enumerate(zip(self._scaled(xx, xy), self._scaled(xy, yy), strict=True)):
            outwards = by_x * x + by_y * y
            for along, direct in enumerate((by_x, by_y, 0.0)):
                by_point[..., axis, along] = (direct - outwards * gradient[..., along]) * self._nearness
        return by_point

    def by_optics(self, terms: Array, spare: int = 0) -> Array:
        """(..., 2, size + spare) derivatives, given the residual distortion's terms. POSE and PUPIL are left at 0."""
        place, size = self._place, self.optics.shape[-1]
        x, y, r2 = place.x, place.y, place.r2
        by_optics = np.zeros((*x.shape, 2, size + spare))
        u, v = by_optics[..., 0, :], by_optics[..., 1, :]
        u[..., FOCAL], v[..., FOCAL] = self._scaled(place.xd, place.yd)
        u[..., SKEW], v[..., ASPECT] = self._scales[0] * place.yd, v[..., FOCAL]
        by_optics[..., CENTRE] = _IDENTITY[:2, :2]
        (radial_u, radial_v), r4, across = self._scaled(x, y), r2 * r2, 2 * x * y
        k1, k2, p1, p2, k3 = range(DISTORTION.start, DISTORTION.stop)
        for k, power in ((k1, r2), (k2, r4), (k3, r4 * r2)):
            u[..., k], v[..., k] = radial_u * power, radial_v * power
        u[..., p1], v[..., p1] = self._scaled(across, r2 + 2 * y * y)
        u[..., p2], v[..., p2] = self._scaled(r2 + 2 * x * x, across)
        if count := (size - CORE) // 2:
            u[..., CORE : size - count] = v[..., size - count : size] = terms
        return by_optics

    def _scaled(self, x: Array, y: Array) -> tuple[Array, Array]:
        fx, skew, fy = self._scales
        return fx * x + skew * y, fy * y


def unproject(optics: Array, pixels: Array, lens: IdealLens = CAMERA_LENS) -> Array:
    """(..., 2) pixels to (..., 3) rays at a depth of 1. No residual distortion."""
    (fx, skew, fy), centred = _scales(optics), pixels - optics[..., CENTRE]
    yd = centred[..., 1] / fy
    xd = (centred[..., 0] - skew * yd) / fx
    return lens.rays(undistorted(optics[..., DISTORTION], xd, yd, tolerance=5e-4 / fx))


def from_lens(lens: Lens, parent_from_device: Transform) -> Array:
    optics = pinhole(lens.K, parent_from_device)
    optics[DISTORTION] = lens.model.polynomial(lens.D)[:5]
    return optics


def pinhole(K: Array, parent_from_device: Transform) -> Array:
    return pinholes(K[None], pose_vector(parent_from_device)[None])[0]


def pinholes(K: Array, poses: Array) -> Array:
    optics, fx = np.zeros((len(K), CORE)), K[:, 0, 0]
    optics[:, FOCAL], optics[:, ASPECT], optics[:, SKEW] = np.log(fx), np.log(K[:, 1, 1] / fx), K[:, 0, 1] / fx
    optics[:, CENTRE], optics[:, POSE] = K[:, :2, 2], poses
    return optics


def with_residual_distortion(optics: Array) -> Array:
    return np.pad(optics, ((0, 0), (0, FULL - optics.shape[1])))


def as_lens(optics: Array, resolution: tuple[int, int], model: LensModel = CAMERA_LENS) -> Lens:
    fx, fy = np.exp([optics[FOCAL], optics[FOCAL] + optics[ASPECT]])
    K = intrinsic_matrix(fx, fy, *optics[CENTRE])
    return Lens.of(model, resolution, K, model.own_coefficients(optics[DISTORTION]))


def pose_vector(transform: Transform) -> Array:
    return np.concatenate([transform.translation, Rotation.from_matrix(transform.rotation).as_rotvec()])


def as_transform(pose: Array) -> Transform:
    return Transform(rotations(pose[3:]), pose[:3].copy())


def pose_vectors(axes: Array, positions: Array) -> Array:
    return np.column_stack([positions, Rotation.from_matrix(axes).as_rotvec()])


def moved_poses(new_from_old: Transform, poses: Array) -> Array:
    return pose_vectors(new_from_old.rotation @ rotations(poses[:, 3:]), new_from_old.apply(poses[:, :3]))


def nearest_rotations(matrices: Array) -> Array:
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return left @ right


def rotations(vectors: Array) -> Array:
    """(..., 3) rotation vectors to (..., 3, 3) matrices."""
    along, angle = _components_and_angle(vectors)
    matrices = _combined(along, np.cos(angle), np.sin(angle) / angle, 2 * (np.sin(angle / 2) / angle) ** 2)
    return matrices.reshape(*vectors.shape, 3)


def rotation_jacobians(vectors: Array) -> Array:
    """(..., 3, 3) right Jacobians: how a change of a rotation vector turns the frame about its own axes."""
    along, angle = _components_and_angle(vectors)
    sinc = np.sin(angle) / angle
    matrices = _combined(along, sinc, -2 * (np.sin(angle / 2) / angle) ** 2, (1 - sinc) / angle**2)
    return matrices.reshape(*vectors.shape, 3)


def _components_and_angle(vectors: Array) -> tuple[Array, Array]:
    """(3, n) and (n,). NumPy is several times quicker along such long rows."""
    along = vectors.reshape(-1, 3).T.copy()
    return along, np.sqrt((along * along).sum(axis=0) + 1e-24)


def _combined(along: Array, of_identity: Array, of_cross: Array, of_outer: Array) -> Array:
    """(n, 9): a sum of the identity, and of each vector's cross matrix and outer product."""
    outer = (along * of_outer)[:, None] * along
    return np.concatenate([of_identity[None], along * of_cross, outer.reshape(9, len(of_outer))]).T @ _MATRIX_PARTS


def _scales(optics: Array) -> tuple[Array, Array, Array]:
    """K's three: fx, the skew in pixels, and fy."""
    fx = exp_of_slice(optics[..., FOCAL])
    return fx, fx * optics[..., SKEW], fx * exp_of_slice(optics[..., ASPECT])
