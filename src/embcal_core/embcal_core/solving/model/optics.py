"""The parameters of a projector or a camera as one vector, and the projection with its derivatives."""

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
    powers = legvander(np.clip(2 * (pixels + 0.5) / resolutions - 1, -1, 1), _MAX_DEGREE)
    return powers[..., 0, _DEGREES[:, 0]] * powers[..., 1, _DEGREES[:, 1]] * _SCALES


def ripple(optics: Array, terms: Array) -> Array:
    """(n, 2) shifts. Optics of length CORE have none."""
    coefficients = optics[:, RIPPLE].reshape(len(optics), 2, (optics.shape[1] - CORE) // 2)
    return np.einsum("nak,nk->na", coefficients, terms[:, : coefficients.shape[2]])


def project(optics: Array, local: Array, fisheye: Fisheye = False) -> Array:
    """(n, 3) points, each in the optical frame of its own row of `optics`, to (n, 2) pixels. No ripple."""
    x, y = _ideal(local, fisheye)
    return np.stack(_scaled(optics, *_distorted(optics, x, y)[:2]), axis=1) + optics[:, CENTRE]


def project_derivatives(optics: Array, local: Array, terms: Array, fisheye: Fisheye = False) -> tuple[Array, Array]:
    """Of `project` plus `ripple`: (n, 2, 3) by the point, and (n, 2, size) by the optics, with POSE left at 0."""
    x, y = _ideal(local, fisheye)
    x_by_point, y_by_point = _ideal_derivatives(local, x, y, fisheye)
    xd, yd, r2, gain = _distorted(optics, x, y)
    k1, k2, p1, p2, k3 = optics[:, DISTORTION].T
    slope = 2 * k1 + r2 * (4 * k2 + 6 * r2 * k3)
    xx = gain + slope * x * x + 2 * p1 * y + 6 * p2 * x
    xy = slope * x * y + 2 * p1 * x + 2 * p2 * y
    yy = gain + slope * y * y + 6 * p1 * y + 2 * p2 * x
    by_point = _scaled(optics, xx * x_by_point + xy * y_by_point, xy * x_by_point + yy * y_by_point)

    by_optics = np.zeros((len(local), 2, optics.shape[1]))
    by_optics[:, 0, FOCAL], by_optics[:, 1, FOCAL] = _scaled(optics, xd, yd)
    by_optics[:, 1, ASPECT] = by_optics[:, 1, FOCAL]
    by_optics[:, :, CENTRE] = np.eye(2)
    by_x = np.array([x * r2, x * r2**2, 2 * x * y, r2 + 2 * x * x, x * r2**3])
    by_y = np.array([y * r2, y * r2**2, r2 + 2 * y * y, 2 * x * y, y * r2**3])
    by_optics[:, :, DISTORTION] = np.transpose(_scaled(optics, by_x, by_y), (2, 0, 1))
    by_optics[:, 0, SKEW] = np.exp(optics[:, FOCAL]) * yd
    if count := (optics.shape[1] - CORE) // 2:
        by_optics[:, 0, CORE:-count] = by_optics[:, 1, -count:] = terms
    return np.transpose(by_point, (2, 0, 1)), by_optics


def unproject(optics: Array, pixels: Array, fisheye: Fisheye = False) -> Array:
    """(n, 2) pixels to (n, 3) rays: with z = 1, or of length 1 for a fisheye. No ripple."""
    rays = _undistorted(optics, pixels)
    return np.where(np.reshape(fisheye, (-1, 1)), rays_at(rays[:, :2]), rays) if np.any(fisheye) else rays


def _undistorted(optics: Array, pixels: Array) -> Array:
    """By Newton's method."""
    rays = np.column_stack([(pixels - optics[:, CENTRE]) / np.exp(optics[:, FOCAL, None]), np.ones(len(pixels))])
    start, core = rays.copy(), optics[:, :CORE]
    with np.errstate(all="ignore"):
        for _ in range(8):
            du, dv = (project(core, rays) - pixels).T
            if (np.hypot(du, dv) < 1e-3).all():
                return rays
            (a, b, _), (c, d, _) = project_derivatives(core, rays, pixels)[0].transpose(1, 2, 0)
            rays[:, :2] -= np.column_stack([d * du - b * dv, a * dv - c * du]) / (a * d - b * c)[:, None]
        # Far from where it was fitted, a distortion may fold over and reach no such pixel.
        return np.where((np.abs(project(core, rays) - pixels) < 1).all(axis=1, keepdims=True), rays, start)


def pinhole(K: Array, parent_from_device: Transform) -> Array:
    optics = np.zeros(CORE)
    optics[[FOCAL, ASPECT, SKEW]] = np.log(K[0, 0]), np.log(K[1, 1] / K[0, 0]), K[0, 1] / K[0, 0]
    optics[CENTRE], optics[POSE] = K[:2, 2], pose_vector(parent_from_device)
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


def moved_poses(new_from_old: Transform, poses: Array) -> Array:
    turns = Rotation.from_matrix(new_from_old.rotation @ rotations(poses[:, 3:])).as_rotvec()
    return np.column_stack([new_from_old.apply(poses[:, :3]), turns])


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


def _ideal(local: Array, fisheye: Fisheye) -> Array:
    """(2, n): the place in the image of a lens with no distortion and a focal length of 1."""
    slopes = local.T[:2] / _depth(local)
    return np.where(fisheye, ray_angles(local).T, slopes) if np.any(fisheye) else slopes


def _ideal_derivatives(local: Array, x: Array, y: Array, fisheye: Fisheye) -> Array:
    """(2, 3, n): of x and y by the point."""
    one, zero = np.ones_like(x), np.zeros_like(x)
    by_point = np.array([[one, zero, -x], [zero, one, -y]]) / _depth(local)
    if not np.any(fisheye):
        return by_point
    across, squared = np.hypot(local[:, 0], local[:, 1]) + 1e-300, np.sum(local**2, axis=1)
    outwards, round_the_axis = local.T[:2] / across, np.arctan2(across, local[:, 2]) / across
    sideways = np.eye(2)[..., None] * round_the_axis + outwards * outwards[:, None] * (
        local[:, 2] / squared - round_the_axis
    )
    return np.where(fisheye, np.concatenate([sideways, -local.T[:2, None] / squared], axis=1), by_point)


def _depth(local: Array) -> Array:
    return np.maximum(local[:, 2], 1e-6 + 0.02 * np.hypot(local[:, 0], local[:, 1]))  # keeps a point behind finite


def _distorted(optics: Array, x: Array, y: Array) -> tuple[Array, Array, Array, Array]:
    k1, k2, p1, p2, k3 = optics[:, DISTORTION].T
    r2 = x * x + y * y
    gain = 1 + r2 * (k1 + r2 * (k2 + r2 * k3))
    return (
        x * gain + 2 * p1 * x * y + p2 * (r2 + 2 * x * x),
        y * gain + p1 * (r2 + 2 * y * y) + 2 * p2 * x * y,
        r2,
        gain,
    )


def _scaled(optics: Array, x: Array, y: Array) -> tuple[Array, Array]:
    fx = np.exp(optics[:, FOCAL])
    return fx * (x + optics[:, SKEW] * y), fx * np.exp(optics[:, ASPECT]) * y
