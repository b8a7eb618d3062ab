"""Reduces a fitted projector to OpenCV's model, which has one pupil and no residual distortion or skew."""

from dataclasses import dataclass

import numpy as np

from embcal_core.geometry import Array, cross_matrices
from embcal_core.lenses import Lens
from embcal_core.lenses.model import IdealLens
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import BundleFit
from embcal_core.solving.adjustment.visited_volume import Samples, sample
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.lens_mix import lens_numbers, mixed_lens
from embcal_core.solving.model.rows import resolutions
from embcal_core.solving.model.site import obliqueness, rough_lenses
from embcal_core.solving.model.state import SolverState

_REFITTED = np.r_[0 : op.SKEW, op.ROTATION]
_PARALLAX = np.r_[op.POSITION, op.PUPIL]  # along a ray, their effect goes with 1 / depth, and that of the rest stays
_IMAGE_WEIGHT = 0.05  # against the visited volume, when the residual distortion is folded into the lens
_AT_ONCE = 8  # projectors, whose derivatives still fit the processor's cache


@dataclass(frozen=True, eq=False)
class Reduced:
    """Some projectors in OpenCV's model, compared with the fit at points in the visited volume and over the image."""

    at: Samples
    published: Array  # (projectors, CORE)
    bias: Array  # (projectors, points, 2): the published lens against the fitted one
    pupil_moves: Array  # (projectors, _PARALLAX): likewise
    derivatives: Array  # (projectors, points, 2, size)
    information: Array  # (projectors, size, size): a change of the optics to its mean square in the volume

    def squares(self, covariance: Array) -> tuple[Array, Array]:
        """Of the errors: (projectors, points) in the volume, and (projectors, nearness, cells) in the image."""
        count, first = len(covariance), 2 * self.at.shares.shape[1]
        derivatives, bias = self.derivatives.reshape(count, -1, len(covariance[0])), self.bias.reshape(count, -1)
        squares = bias**2
        for own, each, of_optics in zip(squares, derivatives, covariance, strict=True):  # which stay in the cache
            own += np.einsum("ni,ni->n", (each := each.astype(float)) @ of_optics, each)

        slopes, steps = derivatives[:, first:, _PARALLAX].astype(float), self.at.nearness[..., None] - 1
        with_slopes = derivatives[:, first:] @ covariance[..., _PARALLAX]
        bias_slopes = (slopes @ self.pupil_moves[..., None])[..., 0]
        linear = np.einsum("mni,mni->mn", with_slopes, slopes) + bias[:, first:] * bias_slopes
        square = np.einsum("mni,mni->mn", slopes @ covariance[:, _PARALLAX][..., _PARALLAX], slopes) + bias_slopes**2
        grids = squares[:, None, first:] + steps * (2 * linear[:, None] + steps * square[:, None])
        return np.abs(squares[:, :first:2] + squares[:, 1:first:2]), np.abs(grids[..., ::2] + grids[..., 1::2])

    def over_image(self, cells: Array, depths: Array) -> Array:
        """The derivatives at those cells of the grid, each at one of the depths of `nearness`."""
        derivatives = self.derivatives[:, self.at.shares.shape[1] + cells]
        derivatives[..., _PARALLAX] *= self.at.nearness[:, depths, None, None]
        return derivatives


def reduce_projectors(rig: Rig, fit: BundleFit) -> list[Reduced]:
    """The fit's projectors in their order, a few at a time."""
    numbers = fit.rows.projectors
    optics, sizes, lenses = fit.state.projectors[numbers], resolutions(rig)[numbers, None], lens_numbers(rig)[numbers]
    at, every = sample(rig, fit), (optics, fit.covariance.projector_variances, sizes, lenses)
    oblique = np.zeros(at.points.shape[:2])
    if site := fit.state.site:  # only the site model has a travelling pupil
        oblique = _obliqueness(optics, site.projector_terms.lenses[numbers], mixed_lens(lenses[:, None]), at.points)
    parts = (slice(start, start + _AT_ONCE) for start in range(0, len(numbers), _AT_ONCE))
    return [_reduce(at[part], oblique[part], *(each[part] for each in every)) for part in parts]


def _reduce(at: Samples, oblique: Array, optics: Array, variances: Array, sizes: Array, lenses: Array) -> Reduced:
    (count, first), lens, axes = at.shares.shape, mixed_lens(lenses[:, None]), op.rotations(optics[:, op.ROTATION])
    fitted, derivatives = _with_derivatives(optics, at.points, oblique, sizes, lens)
    kept = derivatives.astype(np.float32)  # those of all projectors wait until the gauge is fixed

    # Put the one pupil at its mean position, and take the lens and rotation that come closest to the fit,
    # above all where the board was.
    cells = at.points.shape[1] - first
    weights = np.hstack([at.shares, np.full((count, cells), _IMAGE_WEIGHT / cells)])
    roots, weighted = np.sqrt(weights).repeat(2, axis=1)[..., None], derivatives.reshape(count, -1, optics.shape[1])
    weighted *= roots
    volume, A = weighted[:, : 2 * first], weighted[..., : op.CORE].swapaxes(1, 2)
    restraint, published = 0.003**2 / variances[:, _REFITTED], optics[:, : op.CORE].copy()
    normal = (A @ A.swapaxes(1, 2))[:, _REFITTED][..., _REFITTED] + restraint[..., None] * np.eye(len(_REFITTED))
    travels = optics[:, op.PUPIL] * np.average(oblique, axis=1, weights=weights)
    published[:, op.POSITION] += axes[:, :, 2] * travels[:, None]
    published[:, [op.SKEW, op.PUPIL]] = 0

    def bias() -> Array:
        return op.project(published[:, None], _local(published, at.points), lens) - fitted

    for _ in range(2):
        gradient = (A @ (roots * bias().reshape(count, -1, 1)))[:, _REFITTED]
        gradient[..., 0] += restraint * (published - optics[:, : op.CORE])[:, _REFITTED]
        published[:, _REFITTED] -= np.linalg.solve(normal, gradient)[..., 0]
    moves = published[:, _PARALLAX] - optics[:, _PARALLAX]
    return Reduced(at, published, bias(), moves, kept, volume.swapaxes(1, 2) @ volume)


def pixels_and_derivatives(optics: Array, lens: Lens, points: Array, rough: Array | None = None) -> tuple[Array, Array]:
    """Of (n, 3) points in the world: their pixels in the full model, and (n, 2, FULL) derivatives by the optics."""
    one = optics[None]
    oblique = _obliqueness(one, rough_lenses(one) if rough is None else rough[None], lens.model, points)
    pixels, derivatives = _with_derivatives(one, points, oblique, np.array(lens.resolution), lens.model)
    return pixels[0], derivatives[0]


def fitted_pixels_and_derivatives(state: SolverState, m: int, lens: Lens, points: Array) -> tuple[Array, Array]:
    """The same for a projector of a fit."""
    rough = state.site.projector_terms.lenses[m] if state.site else None
    return pixels_and_derivatives(state.projectors[m], lens, points, rough)


def _obliqueness(optics: Array, rough: Array, lens: IdealLens, points: Array) -> Array:
    """As the fit takes it, from each ray's pixel and a rough lens. The pupil's fitted travel holds only for that."""
    local, oblique = _local(optics, points), np.zeros((len(optics), 1))
    for _ in range(3 if optics[:, op.PUPIL].any() else 1):  # the pupil's move changes the pixel in turn
        moved = local - (optics[:, op.PUPIL, None] * oblique)[..., None] * (0, 0, 1)
        oblique = np.nan_to_num(obliqueness(rough[:, None], lens, op.project(optics[:, None], moved, lens)))
    return oblique


def _local(optics: Array, points: Array) -> Array:
    """(projectors, n, 3) in each one's frame."""
    return (points - optics[:, None, op.POSITION]) @ op.rotations(optics[:, op.ROTATION])


def _with_derivatives(
    optics: Array, points: Array, oblique: Array, sizes: Array, lens: IdealLens
) -> tuple[Array, Array]:
    """The (projectors, n, 2) pixels with their residual distortion, and their derivatives by the optics."""
    local = _local(optics, points)
    local[..., 2] -= optics[:, op.PUPIL, None] * oblique
    projection = op.Projection(optics[:, None], local, lens)
    terms = op.residual_distortion_terms(pixels := projection.pixels, sizes)
    by_local, by_optics, turns = projection.by_point(), projection.by_optics(terms), optics[:, op.ROTATION]
    for columns, by_own_axes, rates in (
        (op.POSITION, by_local, -op.rotations(turns).swapaxes(1, 2)),
        (op.ROTATION, by_local @ cross_matrices(local), op.rotation_jacobians(turns)),
    ):
        by_optics[..., columns] = (by_own_axes.reshape(len(optics), -1, 3) @ rates).reshape(by_local.shape)
    by_optics[..., op.PUPIL] = -by_local[..., 2] * oblique[..., None]
    return pixels + op.residual_distortion(optics[:, None], terms), by_optics
