"""Estimates, from the residuals, how noisy each projector and camera is and how far its lens is from the polynomial."""

from dataclasses import replace

import numpy as np

from embcal_core.board import Board
from embcal_core.geometry import Array
from embcal_core.solving.adjustment.covariance import Covariance
from embcal_core.solving.adjustment.least_squares import BundleProblem, Noise, WhitenedResiduals
from embcal_core.solving.adjustment.variance_components import estimate_levels, first_levels
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.reprojection import Prediction
from embcal_core.solving.model.rows import Rows, lower_median, median_by, sum_by
from embcal_core.solving.model.site_terms import MOST_VIBRATION_SLOTS
from embcal_core.solving.model.state import SolverState

COARSE_FLOOR_PX = 0.05  # a coarse fit has no residual distortion, so it cannot be expected to fit better
_FLOOR_PX = 0.003  # about the least noise that the decoder reaches
# What is assumed where the data say little, and for how many degrees of freedom each assumption counts.
_USUAL_NOISE_PX, _USUAL_DISTORTION_PX, _USUAL_WEIGHT = 0.05, 0.1, 1.0
_MOST_DISTORTION_PX = 2.0  # as a first value: more could absorb a bump
# The first levels of the site's effects grow in proportion to errors above these, up to a factor.
_QUIET_PROJECTOR_PX, _QUIET_CAMERA_PX, _MOST_GROWTH = 0.1, 0.035, 30.0
_FEW_ROWS = 80  # of a projector
_NEGLIGIBLE, _ABSENT = 0.1, 0.3  # of an effect's usual size
_BOARD_FILE_WEIGHT, _PEER_WEIGHT = 10.0, 8.0  # degrees of freedom, for an earlier solve's level and the other devices'
_MOST_STRETCH, _MOST_FACTOR = 2.5, 1.5  # of a step towards a level: times its length, and as a further factor
_MEDIAN_OF_2D = 1.177  # the median length of a unit normal vector in the plane


def coarse_noise(prediction: Prediction) -> Noise:
    """Noise levels from median errors. No device counts as quieter than the median: it may just have few rows."""
    state, rows = prediction.state, prediction.rows
    lengths = np.linalg.norm(prediction.errors.reshape(len(rows), -1, 2), axis=2)
    unknowns = 6 * len(rows.poses) + 6 * len(rows.projectors)
    lengths /= _MEDIAN_OF_2D * np.sqrt(max(1 - unknowns / (2 * lengths.size), 0.1))

    def levels(keys: Array, side: int, count: int) -> Array:
        return np.fmax(median_by(keys, lengths[:, side], count), max(np.median(lengths[:, side]), COARSE_FLOOR_PX))

    projectors = levels(rows.projector, 0, len(state.projectors))
    cameras = levels(rows.camera, 1, len(state.cameras)) if len(state.cameras) else np.ones(rows.camera.max() + 1)
    # A large error is first taken for residual distortion. Taken for noise, a warp would seem to average out.
    # Likewise for the site's effects, which from their usual size would take many rounds to win it from the noise.
    # Very many rows overrule a first level at once, but take long to bring a high one down.
    caution = min(_FEW_ROWS * len(rows.projectors) / len(rows), 1)
    distortions = np.clip(4 * caution * (projectors - COARSE_FLOOR_PX), _USUAL_DISTORTION_PX, _MOST_DISTORTION_PX)
    loudness = caution * np.median(projectors) / _QUIET_PROJECTOR_PX, np.median(cameras) / _QUIET_CAMERA_PX
    of_vibration, of_board = np.clip(loudness, 1, _MOST_GROWTH)
    shared_by = max(
        len(rows.view_starts) / len(rows.projectors) / MOST_VIBRATION_SLOTS, 1
    )  # views, whose mean a term is
    site = first_levels(state, of_vibration / np.sqrt(shared_by), of_board)
    return Noise(projectors, cameras, distortions, np.full_like(cameras, _USUAL_DISTORTION_PX), site)


def learn_noise(
    board: Board | None, problem: BundleProblem, whitened: WhitenedResiduals, covariance: Covariance
) -> Noise:
    """One step towards the likeliest levels: each is its squared residuals over their degrees of freedom."""
    state, rows, old = whitened.prediction.state, problem.rows, problem.noise
    residuals, redundancy = whitened.prediction.errors.copy(), covariance.redundancy
    residuals[:, :2] /= rows.spread[:, None]
    projector = _white_noise(
        rows.projector, residuals[:, :2], redundancy[:, :2], old.projector, _USUAL_NOISE_PX, _USUAL_WEIGHT
    )
    variances = np.tile(old.projector_distortion[:, None] ** 2, (1, state.projectors.shape[1]))
    variances[rows.projectors] = covariance.projector_variances[:, : state.projectors.shape[1]]
    site = estimate_levels(problem, whitened, covariance)
    variances[list(state.known.priors) if state.known else []] = np.inf  # their residual distortion has another prior
    projector_distortion = _distortion(state.projectors, variances, old.projector_distortion)
    if not len(state.cameras):
        return Noise(projector, old.camera, projector_distortion, old.camera_distortion, site)

    solved = board and board.solved
    usual = (solved.noise_px, _BOARD_FILE_WEIGHT) if solved else (_USUAL_NOISE_PX, _USUAL_WEIGHT)
    camera = _white_noise(rows.camera, residuals[:, 2:], redundancy[:, 2:], old.camera, *usual)
    variances = np.sum(covariance.camera_root[:, : state.cameras.shape[1]] ** 2, axis=2)
    camera_distortion = (
        old.camera_distortion if solved else _distortion(state.cameras, variances, old.camera_distortion)
    )
    return Noise(projector, camera, projector_distortion, camera_distortion, site)


def effects_change(old: Noise, new: Noise, state: SolverState, rows: Rows) -> float:
    """The most that the log of an effect's level has changed. A fall counts half, as too high a level is only wary.

    So does an effect that a device has once for the whole run. So few unknowns fix its level only roughly in any case.
    """

    def change(before: Array, after: Array, usual: float) -> Array:
        step = np.log(np.hypot(after, _NEGLIGIBLE * usual) / np.hypot(before, _NEGLIGIBLE * usual))
        return np.maximum(step, -step / 2)

    distortions = change(old.projector_distortion, new.projector_distortion, _USUAL_DISTORTION_PX)[rows.projectors]
    per_run = {"pupil", *(state.site.per_run_terms.effects if state.site else ())}
    levels = (change(old.site[each], new.site[each], 1).mean() / (1 + (each in per_run)) for each in new.site)
    return max([distortions.max(), *levels])


def anticipated(first: Noise, learnt: Noise) -> Noise:
    """A level that falls at once from its wary start to below the usual has mostly fitted noise, and will fall on."""
    site = {
        effect: np.where(level < first.site[effect] / 2, level * np.minimum(level, 1), level)
        for effect, level in learnt.site.items()
    }
    return replace(learnt, site=site)


def extrapolated(before: Noise, learnt_before: Noise, now: Noise, learnt: Noise) -> Noise:
    """Variances that converge slowly are extrapolated, from their last two steps."""

    def secant(before: Array, learnt_before: Array, now: Array, learnt: Array) -> Array:
        last_step, step = np.log(learnt_before / before), np.log(learnt / now)
        slowing = (last_step * step > 0) & (np.abs(step) < np.abs(last_step))
        stretch = np.clip(np.log(now / before) / np.where(slowing, last_step - step, np.inf), 1, _MOST_STRETCH)
        return learnt * np.clip(np.exp((stretch - 1) * step), 1 / _MOST_FACTOR, _MOST_FACTOR)

    def level(before: Array, learnt_before: Array, now: Array, learnt: Array) -> Array:
        """That of an absent effect falls by a steady factor, and so does not slow down. It takes a double step."""
        absent = (learnt_before < before) & (learnt < now) & (learnt < _ABSENT)
        stepped = secant(before, learnt_before, now, learnt)
        return np.where(absent, np.minimum(stepped, learnt**2 / now), stepped)

    four = before, learnt_before, now, learnt
    return replace(
        learnt,
        projector_distortion=secant(*(each.projector_distortion for each in four)),
        site={effect: level(*(each.site[effect] for each in four)) for effect in learnt.site},
    )


def _white_noise(keys: Array, residuals: Array, redundancy: Array, old: Array, usual: float, weight: float) -> Array:
    """The level of uncorrelated noise for each device, with gross errors left out."""
    squares, freedom = np.sum(residuals**2, axis=1), redundancy.sum(axis=1)
    ratios = squares / freedom
    sound = ratios <= 12 * np.fmax(median_by(keys, ratios, len(old))[keys], np.median(ratios))
    sums = sum_by(keys[sound], np.column_stack([squares, freedom])[sound], len(old))
    return _shrunk(sums[:, 0], sums[:, 1], usual, weight)


def _distortion(optics: Array, variances: Array, old: Array) -> Array:
    freedom = np.sum(np.clip(1 - variances[:, op.RESIDUAL_DISTORTION] / old[:, None] ** 2, 0, 1), axis=1)
    return _shrunk(
        np.sum(optics[:, op.RESIDUAL_DISTORTION] ** 2, axis=1) * (freedom > 0),
        freedom,
        _USUAL_DISTORTION_PX,
        _USUAL_WEIGHT,
    )


def _shrunk(squares: Array, freedom: Array, usual: float, weight: float) -> Array:
    """Each device's deviation, drawn towards that of the other devices, and theirs towards the usual value."""
    levels = (squares + weight * usual**2) / (freedom + weight)
    peers = levels <= 9 * (lower_median(levels[freedom > 0]) if freedom.any() else 0)
    pooled = (squares[peers].sum() + weight * usual**2) / (freedom[peers].sum() + weight)
    return np.maximum(np.sqrt((squares + _PEER_WEIGHT * pooled) / (freedom + _PEER_WEIGHT)), _FLOOR_PX)
