"""The projector pixel to a fraction: fits blurred stripes to a trace. One model serves every scheme."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from embcal_core.decoding.traces.codebook import REACH_PX, Codebook, Guess
from embcal_core.geometry import Array
from embcal_core.resources import exp_of_slice

# The unknowns are u and v from the guess, the log of the blur, and five terms that the trace is linear in:
# the dark level, glare, the gain, an iris's effect on the gain, and its further effect on nearly black images.
_PRIOR_MEAN = np.array([0, 0, np.log(0.6), 0.005, 0.01, 1, 0, 0])
_PRIOR_SIGMA = np.array([2, 2, 0.7, 0.05, 0.05, 0.3, 0.4, 0.4])
_BLUR_RANGE_PX = (0.15, REACH_PX / 3)  # a wider blur would reach past the stripes that are kept
_LEAST_FLICKER = 0.015
_ITERATIONS = 8  # Gauss-Newton starts within a pixel, and needs about five
_CLOSE_ITERATIONS = 3  # from a pixel and a blur that were already fitted
_FAR = 6.5  # blurs from an edge, where under 1e-10 of its light is left
_SIGNIFICANT = 16.0  # squared standard deviations


@dataclass(frozen=True, eq=False)
class StripeFit:
    pixel: Array  # (spots, 2)
    sigma_px: Array  # (spots,)
    blur_px: Array  # (spots,)
    blur_weight: Array  # (spots,): one over the variance of the log of the blur, from the trace alone
    gain: Array  # (spots,): the least contrast that any kind of stripe had
    lit: Array  # (spots, stripe steps): the share of white that the fitted pixel gets
    slopes: Array  # (spots, stripe steps): how much the trace changes for each pixel of a shift
    residuals: Array  # (spots, stripe steps): trace minus model
    weights: Array  # (spots, stripe steps): one over the standard deviation
    jacobian: Array  # (spots, stripe steps, unknowns), weighted
    covariance: Array  # (spots, unknowns, unknowns)
    # The standard deviations from step to step that were allowed for, (spots,)
    jitter_px: Array  # of where a stripe's edge falls: vibration, sway, or a chip that resamples the image
    flicker: Array  # of the brightness

    @property
    def leverage(self) -> Array:
        """(spots, stripe steps): the share of an error at each step that the fit absorbs."""
        return np.minimum(((self.jacobian @ self.covariance) * self.jacobian).sum(axis=-1), 0.9)


def fit_pixels(
    book: Codebook,
    traces: Array,
    noise: Array,
    guess: Guess,
    jitter_px: Array | float = 0.0,
    flicker: Array | float = 0.0,
    known_blur: Array | None = None,
) -> StripeFit:
    """`known_blur` is (spots, 2): the log of the blur as other cameras saw it, and the weight of that."""
    jitter_px, flicker = np.full(len(traces), jitter_px), np.full(len(traces), flicker)
    levels = traces[:, book.stripe_steps]
    unknowns = np.tile(_PRIOR_MEAN, (len(traces), 1))
    prior_mean, prior_weight = unknowns.copy(), np.tile(_PRIOR_SIGMA**-2.0, (len(traces), 1))
    unknowns[:, 2], unknowns[:, 5] = np.log(guess.blur_px), book.stripe_level(traces)
    iterations = _ITERATIONS
    if guess.fraction_px is not None:
        unknowns[:, :2], iterations = guess.fraction_px, _CLOSE_ITERATIONS
    if known_blur is not None:
        prior_weight[:, 2] += known_blur[:, 1]
        prior_mean[:, 2] += (known_blur[:, 0] - prior_mean[:, 2]) * known_blur[:, 1] / prior_weight[:, 2]
    # An iris follows the white share by a curve that we do not know, so lopsided images count for less.
    lopsided = 0.1 * np.where(guess.white_share > 0.1, guess.white_share - 0.5, 0)
    unsteady = np.hypot(np.maximum(flicker, _LEAST_FLICKER)[:, None], lopsided)
    variances = np.minimum(noise, 1)[:, None] ** 2 + 0.003**2 + unsteady**2 * np.clip(levels, 0, 1)
    for iteration in range(iterations + 1):
        model, jacobian, lit = stripe_model(book.axes, guess, unknowns)
        # An edge that shakes into a step changes it by more than the slope at rest foretells; its level shows that.
        at_rest = np.abs(jacobian[..., 0] + jacobian[..., 1])
        slopes = np.maximum(at_rest, (at_rest + _edge_slopes(levels, lit, unknowns)) / 2)
        weights = 1 / np.sqrt(variances + (np.hypot(jitter_px[:, None], guess.offset_sigma_px) * slopes) ** 2)
        jacobian *= weights[..., None]
        normal = jacobian.swapaxes(1, 2) @ jacobian + prior_weight[..., None] * np.eye(len(_PRIOR_MEAN))
        if iteration == iterations:
            break
        pull = ((weights * (levels - model))[:, None] @ jacobian)[:, 0] + prior_weight * (prior_mean - unknowns)
        step = np.linalg.solve(normal, pull[..., None])[..., 0]
        longest = np.column_stack([exp_of_slice(unknowns[:, 2])] * 2 + [np.full(len(step), 0.4)])
        unknowns += step / np.maximum(np.abs(step[:, :3] / longest).max(axis=1, keepdims=True), 1)
        unknowns[:, :3] = np.clip(
            unknowns[:, :3], [-5, -5, np.log(_BLUR_RANGE_PX[0])], [5, 5, np.log(_BLUR_RANGE_PX[1])]
        )
    covariance = np.linalg.inv(normal)
    scatter = np.maximum((((levels - model) * weights) ** 2).sum(axis=1) / max(levels.shape[1] - 5, 1), 0.5)
    return StripeFit(
        pixel=guess.pixel + unknowns[:, :2],
        sigma_px=np.sqrt(scatter * (covariance[:, 0, 0] + covariance[:, 1, 1]) / 2),
        blur_px=exp_of_slice(unknowns[:, 2]),
        blur_weight=np.maximum(1 / covariance[:, 2, 2] - prior_weight[:, 2], 0) / scatter,
        gain=np.minimum(
            unknowns[:, 5], _gains(guess, unknowns)[:, book.kinds[book.stripe_steps] != "gray"].min(axis=1, initial=9)
        ),
        lit=lit,
        slopes=slopes,
        residuals=levels - model,
        weights=weights,
        jacobian=jacobian,
        covariance=covariance,
        jitter_px=jitter_px,
        flicker=flicker,
    )


def stripe_model(axes: Array, guess: Guess, unknowns: Array) -> tuple[Array, Array, Array]:
    """The (spots, steps) trace, its (spots, steps, unknowns) Jacobian, and the share of white at each step."""
    lit, by_shift, by_blur = blurred_stripes(axes, guess, unknowns[:, :2], exp_of_slice(unknowns[:, 2]))
    excess, gains = guess.white_share - 0.5, _gains(guess, unknowns)
    linear = [np.ones_like(lit), excess, lit, lit * excess, lit * (guess.white_share < 0.1)]
    jacobian = np.stack([gains * by_shift * (axes == 0), gains * by_shift * (axes == 1), gains * by_blur, *linear], 1)
    return unknowns[:, 3:4] + unknowns[:, 4:5] * excess + gains * lit, jacobian.swapaxes(1, 2), lit


def blurred_stripes(axes: Array, guess: Guess, shifts_px: Array, blur_px: Array) -> tuple[Array, Array, Array]:
    """The (spots, steps) share of white at (spots, 2) shifts from the guess, and its slopes by shift and log blur."""
    (rows, edges_px, rises), shape = guess.edges, guess.white_share.shape
    inside = (shifts_px[:, axes].ravel()[rows] - edges_px) / blur_px.repeat(shape[1])[rows]
    # Most edges are too far away to blur into the place, and count wholly or not at all.
    near = np.flatnonzero(np.abs(inside) < _FAR)
    shares = rises * (inside > 0)
    inside, rises = inside[near], rises[near]
    shares[near], density = rises * ndtr(inside), rises * np.exp(-(inside**2) / 2) / np.sqrt(2 * np.pi)
    lit, by_shift, by_blur = (
        np.bincount(own, each, shape[0] * shape[1]).reshape(shape)
        for own, each in ((rows, shares), (rows[near], density), (rows[near], -density * inside))
    )
    return lit, by_shift / blur_px[:, None], by_blur


def _edge_slopes(levels: Array, lit: Array, unknowns: Array) -> Array:
    """Of an edge that gives the measured level, at the steps that have one near."""
    share = np.clip(levels / np.maximum(unknowns[:, 5:6], 0.1), 0, 1)
    return 1.6 * share * (1 - share) * unknowns[:, 5:6] / exp_of_slice(unknowns[:, 2:3]) * (lit * (1 - lit) > 1e-3)


def _gains(guess: Guess, unknowns: Array) -> Array:
    share = guess.white_share
    return unknowns[:, 5:6] + unknowns[:, 6:7] * (share - 0.5) + unknowns[:, 7:8] * (share < 0.1)


def find_crosstalk(fit: StripeFit, sources: Array, allowed: Array) -> tuple[Array, Array]:
    """Which of the (sources, stripe steps) traces of other projectors is mixed into each spot, and by how much.

    A neighbour's halo or ghost carries that neighbour's trace, which its own spot has measured well.
    `allowed` is (spots, sources). The share is zero where no source explains the residuals.
    """
    whitened = fit.residuals * fit.weights
    overlap = (whitened * fit.weights) @ sources.T
    absorbed = (fit.jacobian * fit.weights[..., None]).swapaxes(1, 2) @ sources.T  # what a refit would take up
    free = np.maximum(fit.weights**2 @ sources.T**2 - (absorbed * (fit.covariance @ absorbed)).sum(axis=1), 1e-9)
    explained = np.where(allowed & (np.abs(overlap / free) < 0.6), overlap**2 / free, 0)
    spots, best = np.arange(len(whitened)), explained.argmax(axis=1)
    left = np.maximum((whitened**2).sum(axis=1) - explained[spots, best], 0) / max(whitened.shape[1] - 6, 1)
    found = explained[spots, best] > _SIGNIFICANT * np.maximum(left, 0.3)
    return best, np.where(found, (overlap / free)[spots, best], 0)
