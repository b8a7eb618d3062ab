"""One robust least-squares problem, and Levenberg-Marquardt on it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from embcal_core.board import Board
from embcal_core.geometry import Array
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.layout import CAMERAS, POSES, PROJECTORS, Layout
from embcal_core.solving.adjustment.normal_equations import LEAST_DAMPING, Factors, Normal, WeightedRows, factorise
from embcal_core.solving.model.priors import Equations, Levels, board_prior, board_site_prior, projector_prior
from embcal_core.solving.model.reprojection import Prediction
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.model.state import SolverState

# The robust loss is a square up to this many deviations and a logarithm beyond, so that good rows lose no weight,
# bad rows lose nearly all, and data can overrule a prior that does not hold.
_ROW_LOSS_SCALE, _PRIOR_LOSS_SCALE = 3.5, 3.0
_SMALL_GAIN = 2.0  # times `enough`: a failed step that promised no more is not worth the search for a shorter one
_UNDAMPED = 1e-9  # as good as none
_PINNED = 1e20  # a weight that holds the first pose fixed as the world frame


@dataclass(frozen=True, eq=False)
class Noise:
    """Standard deviations in pixels, for each projector or camera of the rig."""

    projector: Array
    camera: Array
    projector_distortion: Array
    camera_distortion: Array
    site: Levels = field(default_factory=dict)

    def of(self, rows: Rows) -> Array:
        """(n, 2 × sides)."""
        sides = np.column_stack([self.projector[rows.projector] * rows.spread, self.camera[rows.camera]])
        return np.repeat(sides[:, : rows.pixels.shape[1]], 2, axis=1)


@dataclass(frozen=True, eq=False)
class WhitenedResiduals:
    """A prediction's residuals, each divided by its standard deviation."""

    prediction: Prediction
    rows: Array  # (n, 2 × sides)
    projectors: Array  # (projectors, size), from their priors
    cameras: Array  # from each equation of their prior
    per_run: Array  # likewise, of the site's per-run effects on them
    per_pose: Array  # (poses, terms), of its per-pose effects
    known: float  # the squared residuals of the projectors from an earlier calibration

    @cached_property
    def squares(self) -> Array:
        """(n, sides)."""
        return self.rows[:, ::2] ** 2 + self.rows[:, 1::2] ** 2

    @property
    def row_roots(self) -> Array:
        """(n, 2 × sides): square roots of the weights that the loss gives."""
        return np.sqrt(_weights(self.squares, _ROW_LOSS_SCALE)).repeat(2, axis=1)

    @property
    def priors(self) -> tuple[Array, Array, Array, Array]:
        return self.projectors, self.cameras, self.per_run, self.per_pose

    @cached_property
    def prior_weights(self) -> list[Array]:
        return [_weights(each**2, _PRIOR_LOSS_SCALE) for each in self.priors]

    @cached_property
    def all_squares(self) -> Array:
        return np.concatenate([self.squares.ravel(), *(each.ravel() ** 2 for each in self.priors)])

    @cached_property
    def weights(self) -> Array:
        """That the loss gives to each of `all_squares`."""
        scales = np.full(len(self.all_squares), _PRIOR_LOSS_SCALE)
        scales[: self.squares.size] = _ROW_LOSS_SCALE
        return _weights(self.all_squares, scales)

    @cached_property
    def cost(self) -> float:
        return float((self.weights * self.all_squares) @ (1 - np.log(self.weights))) + self.known

    def cost_weighed_by(self, other: "WhitenedResiduals") -> float:
        """A plain sum of squares, with the weights that the loss gives to the other's residuals."""
        return float(other.weights @ self.all_squares) + self.known

    def gain_by_reweighing(self, other: "WhitenedResiduals") -> float:
        """If these are the minimum under the other's weights: about the most that a fit under their own could gain."""
        return float(((self.weights - other.weights) ** 2 / np.maximum(self.weights, other.weights)) @ self.all_squares)


@dataclass(frozen=True, eq=False)
class Minimum:
    prediction: Prediction
    damping: float  # to go on with
    factors: Factors | None  # of the last step, if they hold here too
    reached: bool = False  # surely so


class BundleProblem:
    """The cost, at fixed noise levels. The priors are set up at `state`, on which they depend only slightly.

    `like` is a problem of the same rows at a nearby state, whose layout and board prior are reused.
    """

    def __init__(
        self,
        rig: Rig,
        board: Board | None,
        rows: Rows,
        noise: Noise,
        state: SolverState,
        coarse: bool = False,
        like: "BundleProblem | None" = None,
    ) -> None:
        self.rows, self.noise, self.sigmas = rows, noise, noise.of(rows)
        self.layout: Layout = like.layout if like else Layout(state, rows)
        mean, sigma = projector_prior(rig, state, noise.projector_distortion, noise.site, coarse)
        rows.kind.hold_gauge(rig, state, rows, mean, sigma)
        self.prior_mean, self.prior_sigma = mean[rows.projectors], sigma[rows.projectors]
        # A coarse step can turn the cameras too far for their old equations to hold.
        self._from_board: Equations | None = (
            like._from_board if like and not coarse else board_prior(rig, board, state.cameras)
        )
        self.camera_prior = rows.kind.camera_prior(rig, board, state.cameras, noise.camera_distortion, self._from_board)
        self.per_run_prior, self.per_pose_sigma = board_site_prior(state.site, noise.site)

    def whitened_residuals(self, prediction: Prediction) -> WhitenedResiduals:
        state = prediction.state
        projectors, poses, cameras = state.unknowns
        return WhitenedResiduals(
            prediction,
            prediction.errors / self.sigmas,
            (projectors[self.rows.projectors] - self.prior_mean) / self.prior_sigma,
            self.camera_prior.residuals(state.cameras),
            self.per_run_prior.residuals(cameras[:, state.cameras.shape[1] :]),
            poses[self.rows.poses, 6:] / self.per_pose_sigma,
            sum(float(offset @ information @ offset) for _, offset, information in self._from_known(state)),
        )

    def linearise(
        self, residuals: WhitenedResiduals, damping: float = 0.0, weigh_by: WhitenedResiduals | None = None
    ) -> Factors:
        """Weighted as the loss would weigh the residuals, or `weigh_by`."""
        weigh_by, damping = weigh_by or residuals, max(damping, LEAST_DAMPING)
        rows = WeightedRows(residuals.prediction, weigh_by.row_roots / self.sigmas)
        while True:
            try:
                return factorise(self.layout, self._priors(residuals, weigh_by), rows, damping)
            except np.linalg.LinAlgError:
                if damping > 1:
                    raise
                damping *= 100

    def minimise(
        self, start: Prediction, most_steps: int, damping: float, enough: float, before: WhitenedResiduals | None = None
    ) -> Minimum:
        """Levenberg-Marquardt, until another step would gain less than `enough`.

        `before` are the start's residuals under earlier priors. The first step weighs the priors by those, or the loss
        would take each unknown whose prior has just narrowed for an exception.
        """
        residuals = self.whitened_residuals(start)
        weigh_by = before and replace(before, rows=residuals.rows)
        for _ in range(most_steps):
            cost = residuals.cost
            for _ in range(6):
                weighed, weigh_by = weigh_by or residuals, None
                factors = self.linearise(residuals, damping, weighed)
                after, gain = self._stepped(residuals, factors.step), factors.gain
                expected = residuals.cost_weighed_by(weighed) - gain
                if damping < _UNDAMPED and after.cost < cost:
                    after = self._followed_up(after, factors, weighed, expected + enough)
                # If the cost fell as predicted, it is quadratic this far, and the step reached its minimum.
                as_predicted = abs(expected - after.cost_weighed_by(weighed)) < min(enough, gain + enough / 100)
                if damping < _UNDAMPED and as_predicted and after.gain_by_reweighing(weighed) < enough:
                    return Minimum(after.prediction, damping / 30, factors if damping <= LEAST_DAMPING else None, True)
                del factors  # frees memory for the next
                if after.cost > cost and gain < _SMALL_GAIN * enough:
                    return Minimum(residuals.prediction, damping, None)
                after = self._corrected(after, residuals, damping, cost + enough / 100)
                if after.cost < cost + enough / 100:
                    break
                damping = max(30 * damping, 1e-11)
            else:
                break
            residuals, damping = after, damping / 30
            if cost - after.cost < enough and damping < _UNDAMPED:
                break
        return Minimum(residuals.prediction, damping, None)

    def _priors(self, residuals: WhitenedResiduals, weigh_by: WhitenedResiduals) -> Normal:
        state, shapes = residuals.prediction.state, self.layout.shapes
        blocks, weights = [np.zeros((*shape, shape[1])) for shape in shapes], weigh_by.prior_weights
        of_projectors, of_poses = (np.einsum("mii->mi", blocks[family]) for family in (PROJECTORS, POSES))
        of_projectors[:], of_poses[:, 6:] = weights[0] / self.prior_sigma**2, weights[3] / self.per_pose_sigma**2
        of_poses += 1e-6
        of_poses[0, :6] += _PINNED * self.layout.pinned
        for m, offset, information in self._from_known(state):
            blocks[PROJECTORS][m, : len(offset), : len(offset)] += information

        cameras, count, split = np.zeros(2 * shapes[CAMERAS]), len(state.cameras), state.cameras.shape[1]
        for prior, columns, own in (
            (self.camera_prior, slice(split), weights[1]),
            (self.per_run_prior, slice(split, None), weights[2]),
        ):
            if len(own):
                cameras[:, columns, :, columns] = prior.information(own).reshape(2 * (count, prior.A.shape[1] // count))
        gradient = self._prior_gradient(residuals, weigh_by)
        return Normal(blocks, gradient, cameras.reshape(gradient[CAMERAS].size, gradient[CAMERAS].size))

    def _prior_gradient(self, residuals: WhitenedResiduals, weigh_by: WhitenedResiduals) -> list[Array]:
        projectors, cameras, per_run, per_pose = map(np.multiply, residuals.priors, weigh_by.prior_weights)
        of_projectors, of_poses = projectors / self.prior_sigma, np.zeros(self.layout.shapes[POSES])
        of_poses[:, 6:], count = per_pose / self.per_pose_sigma, self.layout.shapes[CAMERAS][0]
        for m, offset, information in self._from_known(residuals.prediction.state):
            of_projectors[m, : len(offset)] += information @ offset
        of_cameras = cameras @ self.camera_prior.A, per_run @ self.per_run_prior.A
        return [of_projectors, of_poses, np.hstack([each.reshape(count, -1) for each in of_cameras])]

    def _from_known(self, state: SolverState) -> list[tuple[int, Array, Array]]:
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

    def _followed_up(
        self, residuals: WhitenedResiduals, factors: Factors, weighed: WhitenedResiduals, wanted_cost: float
    ) -> WhitenedResiduals:
        """Up to two more steps with the same factors, which take back what a step lost to the model's curvature."""
        for _ in range(2):
            if (cost := residuals.cost_weighed_by(weighed)) < wanted_cost:
                break
            step = factors.step_from(residuals.prediction.errors, self._prior_gradient(residuals, weighed))
            if not (after := self._stepped(residuals, step)).cost_weighed_by(weighed) < cost:
                break
            residuals = after
        return residuals

    def _corrected(
        self, residuals: WhitenedResiduals, before: WhitenedResiduals, damping: float, wanted_cost: float
    ) -> WhitenedResiduals:
        """Up to two corrections of a step that failed.

        Lens offset trades against rotation, and focal length against distance, along narrow curved valleys of the cost.
        A long step climbs the valley's side, and the corrections come back down before it counts as a failure.
        Rows that fitted `before` the step keep their weight, or the robust loss would take them for outliers.
        """
        for _ in range(2):
            if not wanted_cost < residuals.cost < wanted_cost + 300 * len(self.rows):
                break
            weigh_by = replace(before, rows=np.where(before.row_roots < 1, residuals.rows, 0))
            residuals = self._stepped(residuals, self.linearise(residuals, 10 * damping, weigh_by).step)
        return residuals

    def _stepped(self, residuals: WhitenedResiduals, step: list[Array]) -> WhitenedResiduals:
        return self.whitened_residuals(Prediction(self.layout.stepped(residuals.prediction.state, step), self.rows))


def _weights(squares: Array, scale: float | Array) -> Array:
    return scale**2 / np.maximum(squares, scale**2)
