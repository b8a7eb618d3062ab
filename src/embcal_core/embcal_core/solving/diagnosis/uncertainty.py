"""The error to expect of each published projector, from the fit's covariance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from embcal_core.calibration import ERROR_GRID, PARAMETERS, ErrorField, ProjectorCalibration, Uncertainty, WorldError
from embcal_core.expected_error import WARY_POWER
from embcal_core.geometry import Array, Transform, cross_matrices
from embcal_core.lenses import LENS_MODELS
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import BundleFit
from embcal_core.solving.adjustment.layout import PROJECTORS
from embcal_core.solving.adjustment.opencv_model import Reduced, reduce_projectors
from embcal_core.solving.diagnosis.drift import unexplained_last_shift_px
from embcal_core.solving.diagnosis.seams import seam_errors_px
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.reprojection import errors
from embcal_core.solving.model.rows import mean_by
from embcal_core.solving.model.state import SolverState

_PROBED_POINTS = 48  # of a projector's volume, and of its image


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """How the predicted errors follow from errors of the optics. Its projectors are the fit's, in their order."""

    world: WorldError
    px: Array  # (projectors, 2): the predicted RMS error in the visited volume, and over the image
    shares: Array  # (projectors, points): of the whole volume, or of the board's places if those are known worse
    reductions: list[Reduced]
    motion: Array  # (projectors, size, gauge): how the optics follow a motion of the whole world
    pulls: Array  # (projectors, gauge, size): summed, they give the motion that best explains errors of the optics

    def probes(self, count: int) -> Array:
        """(projectors, size, 2, count) random sums of errors in pixels, by the optics: in volumes, and over images.

        Their variances add up to the rig's squared error, but for a factor. Each projector is weighted by its own
        squared error, since it is the worst that keep a run going.
        """
        rng, probes, cell_count = np.random.default_rng(0), [], ERROR_GRID[0] * ERROR_GRID[1]
        depths, cells = np.divmod(rng.permutation(2 * cell_count)[:_PROBED_POINTS], cell_count)
        steps = (np.arange(_PROBED_POINTS) + 0.5) / _PROBED_POINTS
        by_share = np.sum(self.shares.cumsum(axis=1)[:, None] < steps[:, None], axis=2)
        for reduced, chosen in zip(self.reductions, _by_reduction(by_share, self.reductions), strict=True):
            members = len(chosen)
            in_volume = reduced.derivatives[np.arange(members)[:, None], chosen]
            derivatives = np.stack([in_volume, reduced.over_image(cells, depths)], axis=1)
            signs = rng.integers(2, size=(members, 1, 2 * _PROBED_POINTS, count), dtype=np.int8) * 2 - 1
            probes.append(derivatives.reshape(members, 2, 2 * _PROBED_POINTS, -1).swapaxes(2, 3) @ signs)
        weighted = np.nan_to_num(np.concatenate(probes) * (self.px / self.px.max(axis=0))[..., None, None])
        flat = weighted.swapaxes(1, 2).reshape(len(weighted), -1, 2 * count)
        flat -= self.pulls.swapaxes(1, 2) @ np.sum(self.motion.swapaxes(1, 2) @ flat, axis=0)
        return flat.reshape(len(flat), -1, 2, count)


def reduce_and_assess(
    rig: Rig, fit: BundleFit, gauge_size: int, doubts: Sequence[tuple[int, Array]] = ()
) -> tuple[SolverState, dict[int, ProjectorCalibration], ErrorModel]:
    """The state in OpenCV's model, each projector with its uncertainty, and how those follow from the fit.

    The world's error is the part that a motion of the whole world explains. `gauge_size` is 6, or 7 with a scaling.
    Each of the `doubts` is a projector, and a covariance of its optics that other explanations add to the fit's.
    """
    rows, size = fit.rows, fit.state.projectors.shape[1]
    reductions, absolute = reduce_projectors(rig, fit), fit.covariance.projectors[:, :size, :size]
    information = np.concatenate([reduced.information for reduced in reductions])
    motion, pulls = _gauge(fit, information, gauge_size)
    relative, common = _without_gauge(fit, absolute, motion, pulls)
    added = np.zeros_like(absolute)
    for projector, covariance in doubts:
        added[np.searchsorted(rows.projectors, projector)] += covariance
    absolute, relative = absolute + added, relative + added

    plain_lenses = fit.state.projectors[:, : op.CORE].copy()
    plain_lenses[rows.projectors] = np.concatenate([reduced.published for reduced in reductions])
    state = replace(fit.state, projectors=plain_lenses)
    state = rows.kind.with_published_poses(state, rows, fit.problem.sigmas)
    residuals = errors(state, rows)[:, :2]
    rms_px = np.sqrt(2 * mean_by(rows.projector, residuals**2).mean(axis=1))
    sigmas = _sigmas(plain_lenses[rows.projectors], fit.state.projectors[rows.projectors], absolute)

    squares = zip(*map(Reduced.squares, reductions, _by_reduction(relative, reductions)), strict=True)
    in_volume, grids = (np.concatenate(each) for each in squares)
    shares = np.concatenate([np.stack([each.at.shares, each.at.board_shares], axis=1) for each in reductions])
    means = (shares @ in_volume[..., None])[..., 0]
    own, last = means.max(axis=1), unexplained_last_shift_px(fit)[rows.projectors]
    shifts = np.fmax((own ** (WARY_POWER / 2) + last**WARY_POWER) ** (2 / WARY_POWER) - own, 0)  # what that adds
    judged = shares[np.arange(len(shares)), means.argmax(axis=1)]
    grids = (grids + shifts[:, None, None]).reshape(len(grids), -1, *ERROR_GRID)
    images, fields_px = (grids[:, 0] + grids[:, 1]) / 2, np.sqrt(np.fmin(grids[:, 2:], 1e12).clip(1e-8))
    px = np.sqrt(np.column_stack([own + shifts, images.mean(axis=(1, 2))]))

    published, depths_m = {}, np.concatenate([each.at.depths_m for each in reductions]).tolist()
    for m, (projector, volume_px) in enumerate(zip(rows.projectors, px[:, 0].tolist(), strict=True)):
        sigma = dict(zip(PARAMETERS, sigmas[m].tolist(), strict=True))
        uncertainty = Uncertainty(
            sigma, volume_px, np.sqrt(images[m]), ErrorField(depths_m[m], fields_px[m], volume_px)
        )
        spec, optics = rig.projectors[projector], plain_lenses[projector]
        lens = op.as_lens(optics, spec.resolution, LENS_MODELS[spec.lens])
        pose = Transform(state.projector_axes[projector].copy(), state.projectors[projector, op.POSITION].copy())
        published[projector] = ProjectorCalibration(lens, pose, float(rms_px[projector]), uncertainty)
    if not rows.kind.gives_lengths:
        for projector, seam_px in seam_errors_px(fit, published, list(added)).items():
            each = published[projector]
            published[projector] = replace(
                each, uncertainty=each.uncertainty and replace(each.uncertainty, between_px=seam_px)
            )
    world = WorldError(np.zeros(3), np.pad(common, (0, 7 - gauge_size)))
    return state, published, ErrorModel(world, px, judged, reductions, motion, pulls)


def _by_reduction(of_projectors: Array, reductions: list[Reduced]) -> list[Array]:
    return np.split(of_projectors, np.cumsum([len(reduced.published) for reduced in reductions])[:-1])


def _gauge(fit: BundleFit, information: Array, gauge_size: int) -> tuple[Array, Array]:
    """The `motion` and `pulls` of an ErrorModel."""
    optics, factors, size = fit.state.projectors[fit.rows.projectors], fit.covariance.factors, information.shape[1]
    motion = np.zeros((*optics.shape, 7))
    motion[:, op.POSITION, :3] = np.eye(3)
    motion[:, op.POSITION, 3:6] = -cross_matrices(optics[:, op.POSITION])
    motion[:, op.POSITION, 6] = optics[:, op.POSITION]
    turns = optics[:, op.ROTATION]
    motion[:, op.ROTATION, 3:6] = np.linalg.solve(op.rotation_jacobians(turns), op.rotations(turns).swapaxes(1, 2))
    motion = motion[:, :, :gauge_size]
    if not gauge_size:
        return motion, motion.swapaxes(1, 2)

    # A projector that is poorly known even in a perfect world has less say, or it would spoil the others.
    alone = factors.whiten_alone(PROJECTORS)[:, :, :size]
    information = information / np.maximum(np.sum(alone @ information * alone, axis=(1, 2)) / 0.3**2, 1)[:, None, None]
    pulls = motion.swapaxes(1, 2) @ information
    return motion, np.linalg.pinv(np.sum(pulls @ motion, axis=0), 1e-13) @ pulls


def _without_gauge(fit: BundleFit, absolute: Array, motion: Array, pulls: Array) -> tuple[Array, Array]:
    """Each projector's covariance without the shift, turn and scale that best fit all of them, and that of those."""
    factors, (_, size, gauge_size) = fit.covariance.factors, motion.shape
    if not gauge_size:
        return absolute, np.zeros((0, 0))
    weights = [np.zeros((*shape, gauge_size)) for shape in factors.layout.shapes]
    weights[PROJECTORS][:, :size] = pulls.swapaxes(1, 2)
    with_common = factors.solve(weights)[PROJECTORS][:, :size]
    common, crossed = np.sum(pulls @ with_common, axis=0), motion @ with_common.swapaxes(1, 2)
    common = (common + common.T) / 2
    return absolute - crossed - crossed.swapaxes(1, 2) + motion @ common @ motion.swapaxes(1, 2), common


def _sigmas(published: Array, fitted: Array, covariance: Array) -> Array:
    """(projectors, PARAMETERS)."""
    fx, fy = np.exp(np.cumsum(published[:, [op.FOCAL, op.ASPECT]], axis=1)).T
    reported = np.tile(np.eye(op.CORE), (len(published), 1, 1))
    reported[:, 0, 0], reported[:, 1, :2] = fx, fy[:, None]
    reported[:, op.ROTATION, op.ROTATION] = op.rotation_jacobians(published[:, op.ROTATION])
    reported = np.delete(reported, [op.SKEW, op.PUPIL], axis=1)
    variances = np.sum(reported @ covariance[:, : op.CORE, : op.CORE] * reported, axis=2)
    return np.sqrt(np.abs(variances) + (reported @ (published - fitted[:, : op.CORE])[..., None])[..., 0] ** 2)
