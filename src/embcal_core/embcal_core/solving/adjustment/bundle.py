"""Bundle adjustment: roughly from a poor start, then finely, learning the noise and dropping outliers on the way."""

from dataclasses import dataclass, replace

import numpy as np

from embcal_core.board import Board
from embcal_core.geometry import Array
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.least_squares import Noise, Problem
from embcal_core.solving.adjustment.noise import ROUGH_FLOOR_PX, learn_noise, rough_noise
from embcal_core.solving.adjustment.normal_equations import Covariance
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.connectivity import placeable
from embcal_core.solving.model.reprojection import Jacobian, errors
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.model.state import State

_MAX_RIPPLED_CAMERAS = 16  # beyond this the shared unknowns, and board.yaml, would grow too large
_OUTLIER = 5.5  # deviations, which noise passes once in 26 million
_LOST_PX = 10.0  # of median noise: the fit has failed, and more rounds will not save it
_HARMLESS_PX = 0.25  # a smaller error is left to the robust loss


@dataclass(frozen=True, eq=False)
class Fit:
    state: State
    problem: Problem  # of the rows that were kept
    covariance: Covariance
    redundancy: Array  # (kept, 2 × sides): the share of an error in each coordinate that would show in its residual
    given: Rows  # with the outliers

    @property
    def rows(self) -> Rows:
        return self.problem.rows

    @property
    def camera_root(self) -> Array:
        """Times its transpose, the covariance of the cameras' flattened optics."""
        return self.covariance.shared[self.problem.layout.camera_optics]

    @property
    def kept(self) -> Array:
        return np.isin(self.given.source, self.rows.source)


def adjust_roughly(
    rig: Rig, board: Board | None, rows: Rows, state: State, damping: float, rival: float = np.inf
) -> tuple[State, float]:
    """Adjusts with the present errors taken for the noise, so that the robust loss narrows as the fit improves.

    Also returns a score, twice a negative log likelihood. Gives up when the `rival` score is out of reach.
    """
    previous, enough = np.inf, 1 + 0.02 * len(rows)
    for _ in range(25):
        problem = Problem(rig, board, rows, rough_noise(state, rows), state, rough=True)
        score = problem.misfits(state).cost + 2 * np.log(problem.sigmas / ROUGH_FLOOR_PX).sum()
        if previous - score < max(enough, (score - rival) / 10):
            break
        previous = score
        state, damping = problem.minimise(state, 3, min(damping, 1e-5), enough / 2)
    return state, score


def with_ripple(board: Board | None, state: State) -> State:
    """Adds the ripple terms, at zero. Cameras from an earlier solve keep the terms that they have."""
    rippled = len(state.cameras) <= _MAX_RIPPLED_CAMERAS and not (board and board.solved)
    cameras = op.with_ripple(state.cameras) if rippled else state.cameras
    return replace(state, projectors=op.with_ripple(state.projectors), cameras=cameras)


def adjust_finely(rig: Rig, board: Board | None, given: Rows, state: State) -> Fit:
    """Minimises, learns the noise and drops outliers, in turn, until no level changes by over 15 %."""
    state = state.anchored(given.poses[0])
    rows, noise, damping = given, rough_noise(state, given), 0.0
    for attempt in range(12):
        # At the measured pixels, the ripple could follow their noise. With many rows, it would then replace the lens.
        rows = rows.with_ripple_at(rows.pixels + errors(state, rows).reshape(rows.pixels.shape))
        problem = Problem(rig, board, rows, noise, state)
        state, damping = problem.minimise(state, 8, min(damping, 1e-10), 1 + 0.02 * len(rows))
        fit = _linearised(problem, state, given)

        noise = learn_noise(board, problem, state, fit.covariance, fit.redundancy)
        change = np.abs(np.log(noise.of(rows) / problem.sigmas)).max()
        ripples = np.log(noise.projector_ripple / problem.noise.projector_ripple)[rows.projectors]
        levels = [np.abs(np.log(new / problem.noise.site[effect])).mean() for effect, new in noise.site.items()]
        outliers = _outliers(rows, errors(state, rows), noise.of(rows), fit.redundancy) & (change < 0.5 or attempt > 3)
        if not outliers.any() and max(change, np.abs(ripples).max(), *levels) < 0.15:
            break
        if attempt and np.median(noise.projector[rows.projectors]) > _LOST_PX:
            break
        if len(kept := placeable(rows[~outliers])):
            rows, state = kept, state.anchored(kept.poses[0])
    return fit


def fit_at(rig: Rig, board: Board | None, rows: Rows, noise: Noise, state: State, given: Rows) -> Fit:
    """For a state that is already at the minimum."""
    return _linearised(Problem(rig, board, rows, noise, state), state, given)


def _linearised(problem: Problem, state: State, given: Rows) -> Fit:
    weighted, normal = problem.linearise(state, problem.misfits(state))
    covariance = normal.factors().covariance()
    return Fit(state, problem, covariance, _redundancy(problem, weighted, covariance), given)


def _redundancy(problem: Problem, weighted: Jacobian, covariance: Covariance) -> Array:
    leverages = []
    for m, projector in enumerate(problem.rows.projectors):
        root = problem.layout.prediction_root(weighted, covariance, m, problem.rows.of(projector))
        leverages.append(np.einsum("nij,nij->ni", root, root))
    return np.clip(1 - np.concatenate(leverages), 1e-4, 1)


def _outliers(rows: Rows, errors_px: Array, sigmas: Array, redundancy: Array) -> Array:
    outliers = (np.abs(errors_px) > np.maximum(_OUTLIER * sigmas, _HARMLESS_PX)).any(axis=1)
    # A fit can bend to a bad row, hiding its error and making its neighbours look bad, so those go one at a time.
    shown = np.maximum(redundancy, 0.01)
    surprises = (np.abs(errors_px) / sigmas / np.sqrt(shown) * (np.abs(errors_px) > _HARMLESS_PX * shown)).max(axis=1)
    for projector in np.setdiff1d(rows.projector[surprises > _OUTLIER], rows.projector[outliers]):
        own = rows.of(projector)
        outliers[own[surprises[own].argmax()]] = True
    return outliers
