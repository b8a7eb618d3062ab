"""Which explanations of a jump fit the data about as well as the best, and how many pixels they would cost.

An explanation says which of a move, a lens shift and a zoom took place, and how large each was, or that nothing did.
Each is a Gaussian prior on the jump, so its probability and its result follow in closed form from one fit.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy.special import logsumexp, softmax

from embcal_core.expected_error import WARY_POWER, wary_weights
from embcal_core.geometry import Array
from embcal_core.solving.model.jumps import KINDS, MOVE, jump_sigmas
from embcal_core.solving.model.site import CHANNELS, IMAGE_SHIFT, ZOOM

_SIZES_PX = (0.4, 1.5, 6, 25, 100, 400, 1600)  # all equally likely
_ODDS = np.array([1, 0.2, 0.2])  # of each kind, against those of a move
_ODDS_TOGETHER = 0.1  # times those, of each further kind at the same moment
# Many moves are plain: a swing on a yoke, which looks like a lens shift, a slide, or a push, which looks like a zoom.
_PLAIN_MOVES = np.array([[0, 0, 0, 0, 0, 0, 1, 1, 0], [0, 0, 0, 1, 1, 1, 0, 0, 0], [0, 0, 0, 0, 0, 1, 0, 0, 0]])
MID_RUN_LOG_ODDS = np.log(1e-3)  # of a move of one projector before one pose
SURE = 4.0  # as log odds: 98 %
# A lens that is zoomed or shifted also distorts differently, by about these shares of the image's motion.
_CHANGE_OF_DISTORTION = np.array([0, 0.002, 0.03])


@dataclass(frozen=True, eq=False)
class Doubt:
    """What other explanations add to the error of one, as a covariance of the jump and in pixels."""

    covariance: Array
    px: float
    kinds: Array  # of the explanation that adds most: whether it has a move, a lens shift and a zoom


@dataclass(frozen=True, eq=False)
class Explained:
    """The likeliest explanation in which something happened."""

    log_odds: float  # that something did
    kinds: Array
    jump: Array
    sigmas: Array  # a prior that allows for that jump, and for no other kind
    doubt: Doubt  # of a result that follows this explanation
    if_ignored: Doubt  # of a result that assumes no jump
    distortion_px: float  # by which the lens may have changed besides

    @property
    def is_sure(self) -> bool:
        return self.log_odds > SURE

    @property
    def lens_shift_px(self) -> tuple[float, float]:
        u, v = (self.jump[IMAGE_SHIFT] * self.kinds[KINDS[IMAGE_SHIFT]]).tolist()
        return u, v

    @property
    def zoom(self) -> float:
        """As a share of the focal length."""
        return float(np.expm1(self.jump[ZOOM]) * self.kinds[KINDS[ZOOM]])


def explain(
    information: Array, gradient: Array, unit: Array, metric: Array, log_odds: float, harmless: Array | float = 0.0
) -> Explained:
    """From what the data alone say of a jump: its `information`, and that times its estimate.

    `unit` is the `unit_jump`, and `metric` takes an error of the jump to its mean square in the result, in pixels.
    `log_odds` are those of a move, before the data. `harmless` are the deviations of what happens in any case.
    """
    present, in_units, odds = _explanations()
    priors = np.where(present.any(axis=1), log_odds + np.log(odds), 0)
    sigmas = np.hypot(unit * in_units, harmless)
    scales = sigmas[:, :, None] * sigmas[:, None]
    whitened = _semidefinite(information, unit) * scales + np.eye(CHANNELS)
    covariances = np.linalg.inv(whitened) * scales
    jumps = covariances @ gradient
    evidence = priors + (jumps @ gradient - np.linalg.slogdet(whitened)[1]) / 2
    chances = softmax(evidence)

    # The likeliest kinds first, since many sizes of one kind may fit alike.
    patterns = present @ (1, 2, 4)
    best = np.argmax(
        np.where(patterns == 1 + np.bincount(patterns[1:], softmax(evidence[1:]))[1:].argmax(), evidence, -np.inf)
    )

    def doubt(assumed: Array, stated: Array) -> Doubt:
        """Beyond the `stated` covariance."""
        errors = covariances + (jumps - assumed)[:, :, None] * (jumps - assumed)[:, None]
        squares = np.abs(np.sum(errors * metric, axis=(1, 2))) + 1e-12
        shares = wary_weights(chances, squares) * squares
        worst, excess = shares.argmax(), max(shares.sum() - np.sum(stated * metric), 0)
        return Doubt(errors[worst] * excess / squares[worst], float(np.sqrt(excess)), present[worst])

    sizes_px = np.sqrt(np.bincount(KINDS, (jumps[best] / unit) ** 2) / np.bincount(KINDS)) * present[best]
    return Explained(
        float(logsumexp(evidence[1:]) - evidence[0]),
        present[best],
        jumps[best],
        np.maximum(sigmas[best], np.abs(jumps[best])),
        doubt(jumps[best], covariances[best]),
        doubt(np.zeros(CHANNELS), np.zeros_like(metric)),
        float(np.linalg.norm(sizes_px * _CHANGE_OF_DISTORTION)),
    )


@cache
def _explanations() -> tuple[Array, Array, Array]:
    """Each one's kinds, its deviations in unit jumps, and its odds against those of a move. The first is no jump."""
    sizes = np.array(list(product((0, *_SIZES_PX), repeat=3)))
    plain = [jump_sigmas(shape, (px, 0, 0)) for shape in _PLAIN_MOVES for px in _SIZES_PX]
    present = np.vstack([sizes > 0, np.tile(np.arange(3) == MOVE, (len(plain), 1))])
    odds = np.where(present, _ODDS * _ODDS_TOGETHER / len(_SIZES_PX), 1).prod(axis=1) / _ODDS_TOGETHER
    odds[present @ (1, 2, 4) == 1] /= 1 + len(_PLAIN_MOVES)  # these share the odds of a move alone
    return present, np.vstack([jump_sigmas(np.ones(CHANNELS), sizes), plain]), odds


def discounted(px: float, chi_square: float) -> float:
    """The error to expect from an explanation that would cost `px`, and that fits worse than the best by so much."""
    return px * float(np.exp(-chi_square / 2 / WARY_POWER))


def _semidefinite(information: Array, unit: Array) -> Array:
    """Taking a prior out of the information can leave a little less than none."""
    scales = np.outer(unit, unit)
    values, vectors = np.linalg.eigh(information * scales)
    return vectors * np.maximum(values, 0) @ vectors.T / scales
