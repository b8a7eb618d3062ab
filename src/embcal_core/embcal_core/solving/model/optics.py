"""The parameters of a projector or a camera as one vector, and the projection with its derivatives.

Optics are (..., size), and broadcast against the points or pixels that go with them.
"""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.spatial.transform import Rotation

from embcal_core.geometry import Array, Lens, Transform, cross_matrices, intrinsic_matrix, ray_angles, rays_at

# For all rows or for each. A fisheye has the same parameters, on angles in place of slopes, with p1 and p2 held at 0.
Fisheye = bool | Array

# FOCAL is log fx and ASPECT is log (fy / fx). Only projectors are given a SKEW, which betrays keystone.
FOCAL, ASPECT, SKEW = 0, 1, 9
CENTRE, DISTORTION = slice(2, 4), slice(4, 9)
POSITION, TURN, POSE = slice(10, 13), slice(13, 16), slice(10, 16)  # TURN is a rotation vector
PUPIL = 16  # the pupil moves forward by this many metres × (1 - cos of the ray's angle)
CORE = 17

# No real lens follows the polynomial. The ripple is what is left: a smooth shift in pixels over the image, as
# Legendre terms for u and then the same for v. Left out, it would pass for noise that averages away, and does not.
RIPPLE = slice(CORE, None)
_MAX_DEGREE = 5  # enough for a wave or two across the image; the board samples too sparsely for more
_DEGREES = np.array([(i, total - i) for total in range(1, _MAX_DEGREE + 1) for i in range(total + 1)])
# Lenses are smooth, so terms above cubic are expected to be smaller.
_SHARES = 0.5 ** np.maximum(_DEGREES.sum(axis=1) - 3, 0)
_SCALES = np.sqrt((2 * _DEGREES + 1).prod(axis=1)) * _SHARES / np.linalg.norm(_SHARES)
FULL = CORE + 2 * len(_DEGREES)

_IDENTITY = np.eye(3)


def ripple_terms(pixels: Array, resolutions: Array) -> Array:
    """(..., 2) pixels to (..., terms). With coefficients of deviation 1, the shift's RMS over the image is 1."""
    places = np.clip(2 * (pixels + 0.5) / resolutions - 1, -1, 1)
    along_u, along_v = (np.moveaxis(legvander(places[..., axis], _MAX_DEGREE), -1, 0) for axis in (0, 1))
    return np.multiply(np.moveaxis(along_u[_DEGREES[:, 0]] * along_v[_DEGREES[:, 1]], 0, -1), _SCALES, order="C")


def ripple(optics: Array, terms: Array) -> Array:
    """(..., 2) shifts. Optics of length CORE have none."""
    coefficients = optics[..., RIPPLE].reshape(*optics.shape[:-1], 2, (optics.shape[-1] - CORE) // 2)
    return np.einsum("...ak,...k->...a", coefficients, terms[..., : coefficients.shape[-1]])


def project(optics: Array, local: Array, fisheye: Fisheye = False) -> Array:
    """(..., 3) points in the optical frame to (..., 2) pixels. No ripple."""
    return Projection(optics, local, fisheye).pixels


class Projection:
    """Of (..., 3) points in the optical frame."""

    def __init__(self, optics: Array, local: Array, fisheye: Fisheye = False) -> None:
        self.optics, self.local = optics, local
        self._fisheye = fisheye if np.count_nonzero(fisheye) else None
        # The place in the image of a lens with no distortion and a focal length of 1. A point behind stays finite.
        x, y, z = local[..., 0], local[..., 1], local[..., 2]
        self._nearness = 1 / np.maximum(z, 1e-6 + 0.02 * np.sqrt(x * x + y * y))
        x, y = x * self._nearness, y * self._nearness
        if self._fisheye is not None:
            x, y = np.where(fisheye, np.moveaxis(ray_angles(local), -1, 0), (x, y))
        self._place, self._scales = _Distorted(optics, x, y), _scales(optics)

    @property
    def pixels(self) -> Array:
        """Without the ripple."""
        pixels = np.empty((*self._place.x.shape, 2))
        pixels[..., 0], pixels[..., 1] = self._scaled(self._place.xd, self._place.yd)
        pixels += self.optics[..., CENTRE]
        return pixels

    def by_point(self) -> Array:
        """(..., 2, 3) derivatives."""
        x, y, (xx, xy, yy) = self._place.x, self._place.y, self._place.slopes()
        by_point = np.empty((*x.shape, 2, 3))
        for axis, (by_x, by_y) in enumerate(zip(self._scaled(xx, xy), self._scaled(xy, yy), strict=True)):
            by_point[..., axis, 0], by_point[..., axis, 1] = by_x, by_y
            by_point[..., axis, 2] = -(by_x * x + by_y * y)
        of_pinhole = by_point * self._nearness[..., None, None]
        if self._fisheye is None:
            return of_pinhole
        of_fisheye = by_point[..., :2] @ _angle_derivatives(self.local)
        return np.where(np.asarray(self._fisheye)[..., None, None], of_fisheye, of_pinhole)

    def by_optics(self, terms: Array, spare: int = 0) -> Array:
        """(..., 2, size + spare) derivatives, with those of `ripple` at these terms. POSE and PUPIL are left at 0."""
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


def unproject(optics: Array, pixels: Array, fisheye: Fisheye = False) -> Array:
    """(..., 2) pixels to (..., 3) rays: with z = 1, or of length 1 for a fisheye. No ripple."""
    rays = _undistorted(optics, pixels)
    return np.where(np.asarray(fisheye)[..., None], rays_at(rays[..., :2]), rays) if np.any(fisheye) else rays


def _undistorted(optics: Array, pixels: Array) -> Array:
    """By Newton's method."""
    (fx, skew, fy), centred = _scales(optics), pixels - optics[..., CENTRE]
    y = yd = centred[..., 1] / fy
    x = xd = (centred[..., 0] - skew * yd) / fx
    with np.errstate(all="ignore"):
        for remaining in reversed(range(9)):
            place = _Distorted(optics, x, y)
            dx, dy = place.xd - xd, place.yd - yd
            miss_px = fx * np.maximum(np.abs(dx), np.abs(dy))
            if not remaining or (miss_px < 5e-4).all():
                break
            xx, xy, yy = place.slopes()
            determinant: Array = xx * yy - xy * xy
            x, y = x - (yy * dx - xy * dy) / determinant, y - (xx * dy - xy * dx) / determinant
        # Far from where it was fitted, a distortion may fold over and reach no such pixel.
        return np.stack([np.where(miss_px < 1, x, xd), np.where(miss_px < 1, y, yd), np.ones_like(x)], axis=-1)


def pinhole(K: Array, parent_from_device: Transform) -> Array:
    return pinholes(K[None], pose_vector(parent_from_device)[None])[0]


def pinholes(K: Array, poses: Array) -> Array:
    optics, fx = np.zeros((len(K), CORE)), K[:, 0, 0]
    optics[:, FOCAL], optics[:, ASPECT], optics[:, SKEW] = np.log(fx), np.log(K[:, 1, 1] / fx), K[:, 0, 1] / fx
    optics[:, CENTRE], optics[:, POSE] = K[:, :2, 2], poses
    return optics


def with_ripple(optics: Array) -> Array:
    return np.pad(optics, ((0, 0), (0, FULL - optics.shape[1])))


def as_lens(optics: Array, resolution: tuple[int, int], fisheye: bool = False) -> Lens:
    fx, fy = np.exp([optics[FOCAL], optics[FOCAL] + optics[ASPECT]])
    k1, k2, _, _, k3 = D = optics[DISTORTION].copy()
    return Lens(
        resolution, intrinsic_matrix(fx, fy, *optics[CENTRE]), np.array([k1, k2, k3, 0]) if fisheye else D, fisheye
    )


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


def rotations(turns: Array) -> Array:
    """(..., 3) rotation vectors to (..., 3, 3) matrices."""
    cross, angle = _cross_and_angle(turns)
    return _IDENTITY + np.sin(angle) / angle * cross + 2 * (np.sin(angle / 2) / angle) ** 2 * cross @ cross


def turn_rates(turns: Array) -> Array:
    """(..., 3, 3): how a change of a rotation vector turns the rotated frame about its own axes."""
    cross, angle = _cross_and_angle(turns)
    first, second = 2 * (np.sin(angle / 2) / angle) ** 2, (angle - np.sin(angle)) / angle**3
    return _IDENTITY - first * cross + second * cross @ cross


def _cross_and_angle(turns: Array) -> tuple[Array, Array]:
    return cross_matrices(turns), np.sqrt((turns * turns).sum(axis=-1) + 1e-24)[..., None, None]


def _angle_derivatives(local: Array) -> Array:
    """(..., 2, 3): of `ray_angles`."""
    across, depth = np.hypot(local[..., :1], local[..., 1:2])[..., None] + 1e-300, local[..., None, 2:]
    squared, outwards = across**2 + depth**2, local[..., :2, None] / across
    round_the_axis = np.arctan2(across, depth) / across
    sideways = np.eye(2) * round_the_axis + outwards * outwards.swapaxes(-1, -2) * (depth / squared - round_the_axis)
    return np.concatenate([sideways, -local[..., :2, None] / squared], axis=-1)


class _Distorted:
    """The place (x, y) goes to (xd, yd)."""

    def __init__(self, optics: Array, x: Array, y: Array) -> None:
        k1, k2, p1, p2, k3 = self._coefficients = [optics[..., k] for k in range(DISTORTION.start, DISTORTION.stop)]
        self.x, self.y, self.r2 = x, y, (r2 := x * x + y * y)
        self._gain = 1 + r2 * (k1 + r2 * (k2 + r2 * k3)) + 2 * (p1 * y + p2 * x)
        self.xd, self.yd = x * self._gain + p2 * r2, y * self._gain + p1 * r2

    def slopes(self) -> tuple[Array, Array, Array]:
        """Of xd by x, of either by the other, and of yd by y."""
        (k1, k2, p1, p2, k3), x, y, r2 = self._coefficients, self.x, self.y, self.r2
        slope = 2 * k1 + r2 * (4 * k2 + 6 * k3 * r2)
        along_x, along_y = slope * x + 2 * p2, slope * y + 2 * p1
        return self._gain + x * (along_x + 2 * p2), y * along_x + 2 * p1 * x, self._gain + y * (along_y + 2 * p1)


def _scales(optics: Array) -> tuple[Array, Array, Array]:
    """K's three: fx, the skew in pixels, and fy."""
    fx = np.exp(optics[..., FOCAL])
    return fx, fx * optics[..., SKEW], fx * np.exp(optics[..., ASPECT])
