"""Reduces a fitted projector to OpenCV's model, which has one pupil and no residual distortion or skew."""

from dataclasses import dataclass

import numpy as np

from embcal_core.calibration import ERROR_GRID
from embcal_core.geometry import Array, unit
from embcal_core.lenses import Lens
from embcal_core.lenses.model import IdealLens
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import BundleFit
from embcal_core.solving.adjustment.visited_volume import sample
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.lens_mix import lens_numbers, mixed_lens
from embcal_core.solving.model.rows import resolutions

_REFITTED = np.r_[0 : op.SKEW, op.ROTATION]
_IMAGE_WEIGHT = 0.05  # against the visited volume, when the residual distortion is folded into the lens
_AT_ONCE = 8  # projectors, whose derivatives still fit the processor's cache


@dataclass(frozen=True, eq=False)
class Reduced:
    """Some projectors in OpenCV's model, compared with the fit at points in the visited volume and over the image."""

    published: Array  # (projectors, CORE)
    bias: Array  # (projectors, points, 2): the published lens against the fitted one
    derivatives: Array  # (projectors, points, 2, size)
    shares: Array  # (projectors, the first points): how much of the visited volume each stands for
    board_shares: Array  # the same for the board's places alone
    depths_m: Array  # of their error fields
    information: Array  # (projectors, size, size): a change of the optics to its mean square in the volume


def reduce_projectors(rig: Rig, fit: BundleFit) -> list[Reduced]:
    """The fit's projectors in their order, a few at a time."""
    numbers = fit.rows.projectors
    optics, sizes, lenses = fit.state.projectors[numbers], resolutions(rig)[numbers, None], lens_numbers(rig)[numbers]
    at = sample(rig, fit)
    every = (
        optics,
        fit.covariance.projector_variances,
        sizes,
        lenses,
        at.points,
        at.shares,
        at.board_shares,
        at.depths_m,
    )
    return [
        _reduce(bool(fit.state.site), *(each[start : start + _AT_ONCE] for each in every))
        for start in range(0, len(numbers), _AT_ONCE)
    ]


def _reduce(
    on_site: bool,
    optics: Array,
    variances: Array,
    sizes: Array,
    lenses: Array,
    points: Array,
    shares: Array,
    board_shares: Array,
    depths_m: Array,
) -> Reduced:
    count, lens, axes = len(optics), mixed_lens(lenses[:, None]), op.rotations(optics[:, op.ROTATION])[:, :, 2]
    obliqueness = _obliqueness(optics, points) * on_site  # only the site model has a travelling pupil
    fitted, derivatives = _with_derivatives(optics, points, obliqueness, sizes, lens)

    # Put the one pupil at its mean position, and take the lens and rotation that come closest to the fit,
    # above all where the board was.
    cells = 2 * ERROR_GRID[0] * ERROR_GRID[1]
    weights = np.hstack([shares, np.full((count, cells), _IMAGE_WEIGHT / cells)])
    used = slice(weights.shape[1])
    A = derivatives[:, used].take(_REFITTED, axis=3).reshape(count, -1, len(_REFITTED))
    weighted, restraint = (A * weights.repeat(2, axis=1)[..., None]).swapaxes(1, 2), 0.003**2 / variances[:, _REFITTED]
    normal, published = weighted @ A + restraint[..., None] * np.eye(len(_REFITTED)), optics[:, : op.CORE].copy()
    travels = optics[:, op.PUPIL] * np.average(obliqueness[:, used], axis=1, weights=weights)
    published[:, op.POSITION] += axes * travels[:, None]
    published[:, [op.SKEW, op.PUPIL]] = 0

    def bias(chosen: slice) -> Array:
        return op.project(published[:, None], _local(published, points[:, chosen]), lens) - fitted[:, chosen]

    for _ in range(2):
        gradient = weighted @ bias(used).reshape(count, -1, 1)
        gradient[..., 0] += restraint * (published - optics[:, : op.CORE])[:, _REFITTED]
        published[:, _REFITTED] -= np.linalg.solve(normal, gradient)[..., 0]
    volume = (derivatives[:, : shares.shape[1]] * np.sqrt(shares)[..., None, None]).reshape(count, -1, optics.shape[1])
    kept = derivatives.astype(np.float32)  # those of all projectors wait until the gauge is fixed
    return Reduced(published, bias(slice(None)), kept, shares, board_shares, depths_m, volume.swapaxes(1, 2) @ volume)


def pixels_and_derivatives(optics: Array, lens: Lens, points: Array) -> tuple[Array, Array]:
    """Of (n, 3) points in the world: their pixels in the full model, and (n, 2, FULL) derivatives by the optics."""
    one = optics[None]
    pixels, derivatives = _with_derivatives(
        one, points, _obliqueness(one, points), np.array(lens.resolution), lens.model
    )
    return pixels[0], derivatives[0]


def _obliqueness(optics: Array, points: Array) -> Array:
    return 1 - unit(_local(optics, points))[..., 2]


def _local(optics: Array, points: Array) -> Array:
    """(projectors, n, 3) in each one's frame."""
    return (points - optics[:, None, op.POSITION]) @ op.rotations(optics[:, op.ROTATION])


def _with_derivatives(
    optics: Array, points: Array, obliqueness: Array, sizes: Array, lens: IdealLens
) -> tuple[Array, Array]:
    """The (projectors, n, 2) pixels with their residual distortion, and their derivatives by the optics."""
    local = _local(optics, points)
    local[..., 2] -= optics[:, op.PUPIL, None] * obliqueness
    projection = op.Projection(optics[:, None], local, lens)
    terms = op.residual_distortion_terms(pixels := projection.pixels, sizes)
    by_local, by_optics, turns = projection.by_point(), projection.by_optics(terms), optics[:, op.ROTATION]
    for columns, by_own_axes, rates in (
        (op.POSITION, by_local, -op.rotations(turns).swapaxes(1, 2)),
        (op.ROTATION, np.cross(by_local, local[:, :, None]), op.rotation_jacobians(turns)),
    ):
        by_optics[..., columns] = (by_own_axes.reshape(len(optics), -1, 3) @ rates).reshape(by_local.shape)
    by_optics[..., op.PUPIL] = -by_local[..., 2] * obliqueness[..., None]
    return pixels + op.residual_distortion(optics[:, None], terms), by_optics
