"""One robust least-squares problem, and Levenberg-Marquardt on it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from embcal_core.board import Board
from embcal_core.geometry import Array
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.normal_equations import Layout, Normal
from embcal_core.solving.model.priors import Equations, Levels, board_site_prior, camera_prior, projector_prior
from embcal_core.solving.model.reprojection import Jacobian, errors, jacobian
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.model.state import State

# The loss is a square up to this many deviations and a logarithm beyond, so that good rows lose no weight, bad rows
# lose nearly all, and data can overrule a prior that does not hold.
_ROW_BEND, _PRIOR_BEND = 3.5, 3.0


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
    """Residuals, each divided by its standard deviation."""

    rows: Array  # (n, 2 × sides)
    projectors: Array  # (projectors, size), from their priors
    cameras: Array  # from each equation of their prior
    board_site: Array  # likewise, of the site's effects on the board and its cameras
    known: float  # the squared misfits of the projectors from an earlier calibration

    @property
    def squares(self) -> Array:
        """(n, sides)."""
        return self.rows[:, ::2] ** 2 + self.rows[:, 1::2] ** 2

    @property
    def row_roots(self) -> Array:
        """(n, 2 × sides): square roots of the weights that the loss gives."""
        return np.sqrt(_weights(self.squares, _ROW_BEND)).repeat(2, axis=1)

    @cached_property
    def cost(self) -> float:
        priors = np.concatenate([self.projectors.ravel(), self.cameras, self.board_site])
        return _loss(self.squares, _ROW_BEND) + _loss(priors**2, _PRIOR_BEND) + self.known


class Problem:
    """The cost, at fixed noise levels. The priors are set up at `state`, on which they depend only slightly."""

    def __init__(
        self, rig: Rig, board: Board | None, rows: Rows, noise: Noise, state: State, rough: bool = False
    ) -> None:
        self.rows, self.noise, self.sigmas = rows, noise, noise.of(rows)
        self.layout = Layout(state, rows)
        mean, sigma = projector_prior(rig, state, noise.projector_ripple, noise.site, rough)
        self.prior_mean, self.prior_sigma = mean[rows.projectors], sigma[rows.projectors]
        self.camera_prior = Equations(np.zeros((0, 0)), np.zeros(0))
        if rows.has_bearings:
            self.camera_prior = camera_prior(rig, board, state.cameras, noise.camera_ripple)
        self.board_site_prior, self.board_site_effects = board_site_prior(state.site, len(rows.poses), noise.site)

    def misfits(self, state: State) -> Misfits:
        return Misfits(
            errors(state, self.rows) / self.sigmas,
            (state.unknowns[0][self.rows.projectors] - self.prior_mean) / self.prior_sigma,
            self.camera_prior.misfit(state.cameras),
            self.board_site_prior.misfit(self.layout.shared_unknowns(state)[self.layout.board_site]),
            sum(float(offset @ information @ offset) for _, offset, information in self._from_known(state)),
        )

    def linearise(self, state: State, misfits: Misfits, weigh_by: Misfits | None = None) -> tuple[Jacobian, Normal]:
        """The Jacobian comes divided by the noise, and weighted as the loss would weigh the misfits, or `weigh_by`."""
        weigh_by = weigh_by or misfits
        roots = weigh_by.row_roots
        weighted = jacobian(state, self.rows).scaled(roots / self.sigmas)
        normal = self.layout.normal(weighted, misfits.rows * roots)

        weights = _weights(weigh_by.projectors**2, _PRIOR_BEND) / self.prior_sigma
        np.einsum("mii->mi", normal.own)[:] += weights / self.prior_sigma
        normal.own_gradient[:] += weights * misfits.projectors

        for m, offset, information in self._from_known(state):
            normal.own[m, : len(offset), : len(offset)] += information
            normal.own_gradient[m, : len(offset)] += information @ offset

        for prior, columns, misfit, weighed in (
            (self.camera_prior, self.layout.camera_optics, misfits.cameras, weigh_by.cameras),
            (self.board_site_prior, self.layout.board_site, misfits.board_site, weigh_by.board_site),
        ):
            roots = np.sqrt(_weights(weighed**2, _PRIOR_BEND))
            A = prior.A * roots[:, None]
            normal.shared[np.ix_(columns, columns)] += A.T @ A
            normal.shared_gradient[columns] += (roots * misfit) @ A
        return weighted, normal

    def minimise(self, state: State, most_steps: int, damping: float, enough: float) -> tuple[State, float]:
        """Levenberg-Marquardt, until a nearly undamped step gains less than `enough`. Also returns the damping."""
        misfits = self.misfits(state)
        for _ in range(most_steps):
            normal, cost = self.linearise(state, misfits)[1], misfits.cost
            for _ in range(6):
                trial, after = self._advance(state, normal, damping, cost + enough / 100)
                if after.cost < cost + enough / 100:
                    break
                damping = max(30 * damping, 1e-11)
            else:
                break
            state, misfits, damping = trial, after, damping / 30
            if cost - after.cost < enough and damping < 1e-9:
                break
        return state, damping

    def _from_known(self, state: State) -> list[tuple[int, Array, Array]]:
        """For each projector of an earlier calibration: its place in the layout, its offset, and the information."""
        priors = state.known.priors if state.known else {}
        known = (
            (m, projector, *priors[projector])
            for m, projector in enumerate(self.rows.projectors)
            if projector in priors
        )
        return [(m, state.projectors[projector] - optics, information) for m, projector, optics, information in known]

    def _advance(self, state: State, normal: Normal, damping: float, wanted_cost: float) -> tuple[State, Misfits]:
        """One step, and up to two corrections of it.

        Lens offset trades against turn, and focal length against distance, along narrow curved valleys of the cost.
        A long step climbs the valley's side, and the corrections come back down before it counts as a failure.
        """
        state = self.layout.stepped(state, normal.factors(damping).step())
        misfits = self.misfits(state)
        for _ in range(2):
            if not wanted_cost < misfits.cost < wanted_cost + 300 * len(self.rows):
                break
            state = self.layout.stepped(state, self.linearise(state, misfits)[1].factors(10 * damping).step())
            misfits = self.misfits(state)
        return state, misfits


def _loss(squares: Array, bend: float) -> float:
    return float(np.sum(np.minimum(squares, bend**2) + bend**2 * np.log(np.maximum(squares / bend**2, 1))))


def _weights(squares: Array, bend: float) -> Array:
    return bend**2 / np.maximum(squares, bend**2)
