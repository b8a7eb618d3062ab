"""One robust least-squares problem, and Levenberg-Marquardt on it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from embcal_core.board import Board
from embcal_core.geometry import Array
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.layout import POSES, PROJECTORS, Layout
from embcal_core.solving.adjustment.normal_equations import LEAST_DAMPING, Factors, Normal, WeightedRows, factorise
from embcal_core.solving.model.priors import Equations, Levels, board_prior, board_site_prior, projector_prior
from embcal_core.solving.model.reprojection import Prediction
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.model.state import State

# The loss is a square up to this many deviations and a logarithm beyond, so that good rows lose no weight, bad rows
# lose nearly all, and data can overrule a prior that does not hold.
_ROW_BEND, _PRIOR_BEND = 3.5, 3.0
_HARDLY = 2.0  # times `enough`: a failed step that promised no more is not worth the search for a shorter one
_UNDAMPED = 1e-9  # as good as none
_PINNED = 1e20  # a weight that holds the first pose fixed as the world frame


@dataclass(frozen=True, eq=False)
class Noise:
    """Standard deviations in pixels, for each projector or camera of the rig."""

    projector: Array
    camera: Array
    projector_ripple: Array
    camera_ripple: Array
    site: Levels = field(default_factory=dict)

    def of(self, rows: Rows) -> Array:
        """(n, 2 × sides)."""
        sides = np.column_stack([self.projector[rows.projector] * rows.spread, self.camera[rows.camera]])
        return np.repeat(sides[:, : rows.pixels.shape[1]], 2, axis=1)


@dataclass(frozen=True, eq=False)
class Misfits:
    """A prediction's residuals, each divided by its standard deviation."""

    prediction: Prediction
    rows: Array  # (n, 2 × sides)
    projectors: Array  # (projectors, size), from their priors
    cameras: Array  # from each equation of their prior
    lasting: Array  # likewise, of the site's lasting effects on them
    passing: Array  # (poses, terms), of its passing effects
    known: float  # the squared misfits of the projectors from an earlier calibration

    @cached_property
    def squares(self) -> Array:
        """(n, sides)."""
        return self.rows[:, ::2] ** 2 + self.rows[:, 1::2] ** 2

    @property
    def row_roots(self) -> Array:
        """(n, 2 × sides): square roots of the weights that the loss gives."""
        return np.sqrt(_weights(self.squares, _ROW_BEND)).repeat(2, axis=1)

    @cached_property
    def cost(self) -> float:
        priors = np.concatenate([self.projectors.ravel(), self.cameras, self.lasting, self.passing.ravel()])
        return _loss(self.squares, _ROW_BEND) + _loss(priors**2, _PRIOR_BEND) + self.known


@dataclass(frozen=True, eq=False)
class Minimum:
    prediction: Prediction
    damping: float  # to go on with
    factors: Factors | None  # of the last step, if they hold here too


class Problem:
    """The cost, at fixed noise levels. The priors are set up at `state`, on which they depend only slightly.

    One `like` it, of the same rows and a state nearby, saves work.
    """

    def __init__(
        self,
        rig: Rig,
        board: Board | None,
        rows: Rows,
        noise: Noise,
        state: State,
        rough: bool = False,
        like: "Problem | None" = None,
    ) -> None:
        self.rows, self.noise, self.sigmas = rows, noise, noise.of(rows)
        self.layout: Layout = like.layout if like else Layout(state, rows)
        mean, sigma = projector_prior(rig, state, noise.projector_ripple, noise.site, rough)
        self.prior_mean, self.prior_sigma = mean[rows.projectors], sigma[rows.projectors]
        # A rough step can turn the cameras too far for their old equations to hold.
        self._from_board: Equations | None = (
            like._from_board if like and not rough else board_prior(rig, board, state.cameras)
        )
        self.camera_prior = rows.kind.camera_prior(rig, board, state.cameras, noise.camera_ripple, self._from_board)
        self.lasting_prior, self.passing_sigma = board_site_prior(state.site, noise.site)

    def misfits(self, prediction: Prediction) -> Misfits:
        state = prediction.state
        projectors, poses, cameras = state.unknowns
        return Misfits(
            prediction,
            prediction.errors / self.sigmas,
            (projectors[self.rows.projectors] - self.prior_mean) / self.prior_sigma,
            self.camera_prior.misfit(state.cameras),
            self.lasting_prior.misfit(cameras[:, state.cameras.shape[1] :]),
            poses[self.rows.poses, 6:] / self.passing_sigma,
            sum(float(offset @ information @ offset) for _, offset, information in self._from_known(state)),
        )

    def linearise(self, misfits: Misfits, damping: float = 0.0, weigh_by: Misfits | None = None) -> Factors:
        """Weighted as the loss would weigh the misfits, or `weigh_by`."""
        weigh_by, damping = weigh_by or misfits, max(damping, LEAST_DAMPING)
        rows = WeightedRows(misfits.prediction, weigh_by.row_roots / self.sigmas)
        while True:
            try:
                return factorise(self.layout, self._priors(misfits, weigh_by), rows, damping)
            except np.linalg.LinAlgError:
                if damping > 1:
                    raise
                damping *= 100

    def minimise(self, start: Prediction, most_steps: int, damping: float, enough: float) -> Minimum:
        """Levenberg-Marquardt, until another step would gain less than `enough`."""
        misfits = self.misfits(start)
        for _ in range(most_steps):
            cost = misfits.cost
            for _ in range(6):
                factors = self.linearise(misfits, damping)
                after, gain = self._stepped(misfits, factors), factors.gain
                # If the cost fell as foretold, it is a parabola this far, and the step went to its very bottom.
                if damping < _UNDAMPED and abs(cost - after.cost - gain) < min(enough, gain + enough / 100):
                    return Minimum(after.prediction, damping / 30, factors if damping <= LEAST_DAMPING else None)
                del factors  # the next need the memory
                if after.cost > cost and gain < _HARDLY * enough:
                    return Minimum(misfits.prediction, damping, None)
                after = self._corrected(after, damping, cost + enough / 100)
                if after.cost < cost + enough / 100:
                    break
                damping = max(30 * damping, 1e-11)
            else:
                break
            misfits, damping = after, damping / 30
            if cost - after.cost < enough and damping < _UNDAMPED:
                break
        return Minimum(misfits.prediction, damping, None)

    def _priors(self, misfits: Misfits, weigh_by: Misfits) -> Normal:
        state, shapes = misfits.prediction.state, self.layout.shapes
        blocks, gradient = [np.zeros((*shape, shape[1])) for shape in shapes], [np.zeros(shape) for shape in shapes]
        diagonals = [np.einsum("mii->mi", each) for each in blocks]
        for kind, first, sigma, misfit, weighed in (
            (PROJECTORS, 0, self.prior_sigma, misfits.projectors, weigh_by.projectors),
            (POSES, 6, self.passing_sigma, misfits.passing, weigh_by.passing),
        ):
            weights = _weights(weighed**2, _PRIOR_BEND) / sigma
            diagonals[kind][:, first:], gradient[kind][:, first:] = weights / sigma, weights * misfit
        diagonals[POSES] += 1e-6
        diagonals[POSES][0, :6] += _PINNED * self.layout.pinned

        for m, offset, information in self._from_known(state):
            blocks[PROJECTORS][m, : len(offset), : len(offset)] += information
            gradient[PROJECTORS][m, : len(offset)] += information @ offset

        cameras, count, split = np.zeros(2 * shapes[-1]), len(state.cameras), state.cameras.shape[1]
        for prior, columns, misfit, weighed in (
            (self.camera_prior, slice(split), misfits.cameras, weigh_by.cameras),
            (self.lasting_prior, slice(split, None), misfits.lasting, weigh_by.lasting),
        ):
            if len(misfit):
                weights, size = _weights(weighed**2, _PRIOR_BEND), prior.A.shape[1] // count
                cameras[:, columns, :, columns] = prior.information(weights).reshape(count, size, count, size)
                gradient[-1][:, columns] = ((weights * misfit) @ prior.A).reshape(count, size)
        return Normal(blocks, gradient, cameras.reshape(gradient[-1].size, gradient[-1].size))

    def _from_known(self, state: State) -> list[tuple[int, Array, Array]]:
        """For each projector of an earlier calibration: its place in the layout, its offset, and the information."""
        if not state.known:
            return []
        priors = state.known.priors
        known = (
            (m, projector, *priors[projector])
            for m, projector in enumerate(self.rows.projectors)
            if projector in priors
        )
        return [(m, state.projectors[projector] - optics, information) for m, projector, optics, information in known]

    def _corrected(self, misfits: Misfits, damping: float, wanted_cost: float) -> Misfits:
        """Up to two corrections of a step that failed.

        Lens offset trades against turn, and focal length against distance, along narrow curved valleys of the cost.
        A long step climbs the valley's side, and the corrections come back down before it counts as a failure.
        """
        for _ in range(2):
            if not wanted_cost < misfits.cost < wanted_cost + 300 * len(self.rows):
                break
            misfits = self._stepped(misfits, self.linearise(misfits, 10 * damping))
        return misfits

    def _stepped(self, misfits: Misfits, factors: Factors) -> Misfits:
        return self.misfits(Prediction(self.layout.stepped(misfits.prediction.state, factors.step), self.rows))


def _loss(squares: Array, bend: float) -> float:
    return float(np.sum(np.minimum(squares, bend**2) + bend**2 * np.log(np.maximum(squares / bend**2, 1))))


def _weights(squares: Array, bend: float) -> Array:
    return bend**2 / np.maximum(squares, bend**2)
