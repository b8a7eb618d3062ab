"""Bundle adjustment: coarse from a poor start, and then full, which also estimates the noise and drops outliers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from embcal_core.board import Board
from embcal_core.geometry import Array
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.covariance import Covariance, covariance_of
from embcal_core.solving.adjustment.least_squares import BundleProblem, Minimum, Noise
from embcal_core.solving.adjustment.noise import (
    COARSE_FLOOR_PX,
    anticipated,
    coarse_noise,
    effects_change,
    extrapolated,
    learn_noise,
)
from embcal_core.solving.adjustment.rough_covariance import may_be_rough, rough_covariance
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.connectivity import placeable
from embcal_core.solving.model.reprojection import Prediction
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.model.state import SolverState

MOST_FULL_CAMERAS = 16  # for residual distortion; beyond this the solve and board.yaml would grow too large
_OUTLIER = 5.5  # deviations, which noise passes once in 26 million
_LOST_PX = 10.0  # of median noise: the fit has failed, and more rounds will not save it
_STRAGGLERS = 1e-3  # a share of the rows that is left to the robust loss, if none is far over the line
_SAME_DISTORTION_PX = 1.0  # over this distance, residual distortion hardly changes
_ROUGH_GAIN = 0.2  # for each row: a gain that a rough fit leaves to the full one
_CREEP = 0.5  # a fall of the noise to this share of itself hardly moves the minimum
_MOST_ROUNDS = 12
_SETTLED = 0.15  # a change in the log of a level
_ROUGHNESS = 0.05  # likewise, between what a rough and the exact covariance teach
_HARMLESS_PX = 0.25  # a smaller error is left to the robust loss


@dataclass(frozen=True, eq=False)
class BundleFit:
    prediction: Prediction  # of the rows that were kept
    problem: BundleProblem
    covariance: Covariance
    given: Rows  # with the outliers
    next_noise: Noise  # as learnt from this fit

    @property
    def state(self) -> SolverState:
        return self.prediction.state

    @property
    def rows(self) -> Rows:
        return self.problem.rows

    @property
    def camera_root(self) -> Array:
        """Times its transpose, the covariance of the cameras' flattened optics."""
        root = self.covariance.camera_root
        return root[:, : self.state.cameras.shape[1]].reshape(-1, root.shape[2])

    @cached_property
    def kept(self) -> Array:
        return np.isin(self.given.source, self.rows.source)


def coarse_adjustment(
    rig: Rig,
    board: Board | None,
    rows: Rows,
    state: SolverState,
    damping: float,
    rival: float = np.inf,
    roughly: bool = False,
) -> tuple[SolverState, float]:
    """Adjusts with the present errors taken for the noise, so that the robust loss narrows as the fit improves.

    Also returns a score, twice a negative log likelihood. Gives up when the `rival` score is out of reach.
    At the minimum, the noise creeps on for many rounds. That matters only to the score, which is void if `roughly`.
    """
    previous, enough = np.inf, 1 + 0.02 * len(rows)
    prediction, problem = Prediction(state, rows), None
    noise = coarse_noise(prediction)
    for _ in range(25):
        problem = BundleProblem(rig, board, rows, noise, prediction.state, True, problem)
        score = problem.whitened_residuals(prediction).cost + 2 * np.log(problem.sigmas / COARSE_FLOOR_PX).sum()
        if previous - score < max(enough, (score - rival) / 10):
            break
        previous = score
        minimum = problem.minimise(
            prediction, 3, min(damping, 1e-5), _ROUGH_GAIN * len(rows) if roughly else enough / 2
        )
        prediction, damping, noise = minimum.prediction, minimum.damping, coarse_noise(minimum.prediction)
        if roughly and minimum.reached and (noise.of(rows) > _CREEP * problem.sigmas).all():
            break
    return prediction.state, score


def with_residual_distortion(board: Board | None, state: SolverState) -> SolverState:
    """Adds the residual distortion, at zero. Cameras from an earlier solve keep the terms that they have."""
    has_terms = len(state.cameras) <= MOST_FULL_CAMERAS and not (board and board.solved)
    cameras = op.with_residual_distortion(state.cameras) if has_terms else state.cameras
    return replace(state, projectors=op.with_residual_distortion(state.projectors), cameras=cameras)


def full_adjustment(
    rig: Rig, board: Board | None, given: Rows, state: SolverState, noise: Noise | None = None, rows: Rows | None = None
) -> BundleFit:
    """Minimises, learns the noise and drops outliers, in turn, until no level changes by over 15 %.

    It can go on from the `noise` of an earlier fit, and from the `rows` that this kept.
    The first rounds may make do with a rough covariance, but only the exact one ends them.
    """
    rows = rows or given
    prediction = Prediction(state.anchored(rows.poses[0]), rows)
    noise, damping, terms_at = noise or coarse_noise(prediction), 0.0, prediction.errors
    problem: BundleProblem | None = None
    last_step, rough = None, may_be_rough(state, rows)
    for attempt in range(_MOST_ROUNDS):
        if not problem or not np.abs(prediction.errors - terms_at).max() < _SAME_DISTORTION_PX:
            prediction, terms_at = _with_terms_at_prediction(prediction), prediction.errors
        before = problem.whitened_residuals(prediction) if problem else None
        problem = BundleProblem(rig, board, prediction.rows, noise, prediction.state, like=problem)
        fit = None  # frees memory for the next
        minimum = problem.minimise(prediction, 8, min(damping, 1e-10), 1 + 0.02 * len(prediction.rows), before)
        fit, damping = (
            _learnt(problem, board, minimum.prediction, given, _covariance(problem, minimum, rough)),
            minimum.damping,
        )
        del minimum
        outliers, done = _review(fit, attempt, rough, _SETTLED)
        if done and rough:
            fit, rough = _learnt(problem, board, fit.prediction, given, covariance_of(fit.covariance.factors)), False
            outliers, done = _review(fit, attempt, rough, _SETTLED + _ROUGHNESS)
        if done:
            break

        prediction, rows, learnt = fit.prediction, fit.rows, fit.next_noise
        if last_step:
            ahead = extrapolated(*last_step, noise, learnt)
        else:  # only many projectors make the first round so telling
            ahead = anticipated(noise, learnt) if rough else learnt
        noise, last_step = ahead, (noise, learnt)
        if outliers.any() and len(kept := placeable(rows[~outliers])):
            prediction, problem = Prediction(prediction.state.anchored(kept.poses[0]), kept), None
    assert fit
    return fit


def _review(fit: BundleFit, attempt: int, rough: bool, settled: float) -> tuple[Array, bool]:
    """The rows to drop, and whether this round is the last."""
    rows, errors_px, learnt = fit.rows, fit.prediction.errors, fit.next_noise
    sigmas = learnt.of(rows)
    change = np.abs(np.log(sigmas / fit.problem.sigmas)).max()
    change = max(change, effects_change(fit.problem.noise, learnt, fit.state, rows))
    outliers = far_off(errors_px, sigmas) if rough else _outliers(rows, errors_px, sigmas, fit.covariance.redundancy)
    # Among very many rows, each round would find a few more that are just over the line. So few may go at any time.
    stragglers = outliers.sum() < _STRAGGLERS * len(rows)
    outliers &= change < 0.5 or attempt > 3 or stragglers
    gross = far_off(errors_px[outliers], 1.5 * sigmas[outliers]) if stragglers else outliers
    lost = attempt > 0 and np.median(learnt.projector[rows.projectors]) > _LOST_PX
    return outliers, bool((change < settled and not gross.any()) or lost or attempt == _MOST_ROUNDS - 1)


def _with_terms_at_prediction(prediction: Prediction) -> Prediction:
    """Moves the residual distortion's terms to the predicted pixels. At the measured ones it could fit their noise."""
    rows = prediction.rows
    return Prediction(prediction.state, rows.with_terms_at(rows.pixels + prediction.errors.reshape(rows.pixels.shape)))


def _covariance(problem: BundleProblem, minimum: Minimum, rough: bool) -> Covariance:
    factors = minimum.factors or problem.linearise(problem.whitened_residuals(minimum.prediction))
    return rough_covariance(problem, factors) if rough else covariance_of(factors)


def _learnt(
    problem: BundleProblem, board: Board | None, prediction: Prediction, given: Rows, covariance: Covariance
) -> BundleFit:
    noise = learn_noise(board, problem, problem.whitened_residuals(prediction), covariance)
    return BundleFit(prediction, problem, covariance, given, noise)


def fit_at(rig: Rig, board: Board | None, rows: Rows, noise: Noise, state: SolverState, given: Rows) -> BundleFit:
    """For a state that is already at the minimum."""
    problem, prediction = BundleProblem(rig, board, rows, noise, state), Prediction(state, rows)
    return BundleFit(
        prediction, problem, covariance_of(problem.linearise(problem.whitened_residuals(prediction))), given, noise
    )


def far_off(errors_px: Array, sigmas: Array) -> Array:
    return (np.abs(errors_px) > np.maximum(_OUTLIER * sigmas, _HARMLESS_PX)).any(axis=1)


def _outliers(rows: Rows, errors_px: Array, sigmas: Array, redundancy: Array) -> Array:
    outliers = far_off(errors_px, sigmas)
    # A fit can bend to a bad row, hiding its error and making its neighbours look bad, so those go one at a time.
    shown = np.maximum(redundancy, 0.01)
    surprises = (np.abs(errors_px) / sigmas / np.sqrt(shown) * (np.abs(errors_px) > _HARMLESS_PX * shown)).max(axis=1)
    for projector in np.setdiff1d(rows.projector[surprises > _OUTLIER], rows.projector[outliers]):
        own = rows.of(projector)
        outliers[own[surprises[own].argmax()]] = True
    return outliers
