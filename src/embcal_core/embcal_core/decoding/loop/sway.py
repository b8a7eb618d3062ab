"""Estimates the sway from the stripes' edges of all spots together, by expectation propagation.

A step's level says on which side of an edge the camera then was, or how near to it. That is far from Gaussian while
the sway is unknown, and a plain fit would settle on the wrong stripes. So each level is weighed over all the places
that the other levels leave open, and is then replaced by the Gaussian that has the same effect: its site.
"""

from dataclasses import dataclass

import numpy as np

from embcal_core.decoding.loop.jacobian import Sightings, SwayJacobian
from embcal_core.decoding.loop.linear_sway import ROUGH_PX, Belief, LinearSway
from embcal_core.decoding.traces.codebook import Codebook
from embcal_core.geometry import Array
from embcal_core.resources import in_blocks

# It starts vague and sharpens slowly: haste would fix a part of the recording on the wrong stripes.
_ROUNDS = 50
_LEARNING_FROM = 10  # the round from which the sway's size, the blur and the jitter follow the data
_OUTLIERS_FROM = 30  # and from which each spot's share of outliers does
_FIRST_JITTER_PX = 1.5
_COOLING = 0.87  # the most that the jitter falls in a round
_DAMPING = 0.3
_USUAL_WEIGHT = 4.0  # in degrees of freedom, with which a spot's own sway leans on that of the others
_EDGE_REACH_PX = 16.0
_PLACES = np.linspace(-4, 4, 25, dtype=np.float32)  # standard deviations
_MOMENTS = np.exp(-(_PLACES**2) / 2) * np.array([_PLACES**power for power in range(3)])
_LEAST_OUTLIERS = 0.002  # the least share of levels that say nothing; a spot that was timed wrongly has more


@dataclass(frozen=True, eq=False)
class SwayEstimate:
    """Arrays over the spots."""

    pixel: Array  # (spots, 2)
    sigma_px: Array
    blur_px: Array
    jitter_px: Array  # what the sway does not explain, from step to step
    offsets_px: Array  # (spots, stripe steps): how far the camera then was from its pixel, along that step's axis
    offset_sigma_px: Array  # (spots, stripe steps): the standard deviation of that
    # The same two, as all other levels give them. The fit absorbs much of a level's own error, which these leave whole.
    predicted_px: Array
    predicted_sigma_px: Array

    @property
    def vagueness_px(self) -> Array:
        """Of the place at a usual step."""
        return np.hypot(self.jitter_px, self.offset_sigma_px.mean(axis=1))


@dataclass(frozen=True, eq=False)
class _Edges:
    """Arrays over the levels that were measured near a stripe's edge."""

    spot: Array
    step: Array  # among the stripe steps
    number: Array
    level: Array
    noise: Array
    period: Array
    width: Array
    from_middle: Array  # of the rough pixel, from the middle of a white stripe


def estimate_sway(
    book: Codebook, sightings: Sightings, jacobian: SwayJacobian, levels: Array, noise: Array, start: float, pace: int
) -> SwayEstimate:
    """`levels` are (spots, stripe steps), and 1 on a white stripe.

    `start` scales the sway that is first expected, and `pace` rounds are taken as one.
    """
    edges, spots = _near_edges(book, sightings, jacobian, levels, noise), len(levels)
    model, spot = LinearSway(jacobian, book.axes, edges.spot, edges.step), edges.spot
    precision, pull = np.zeros((2, len(edges.level)))
    prior = jacobian.prior * np.where(jacobian.bands < 0, 1, start**2)
    own_prior = np.tile(model.own_prior * np.where(model.own_bands < 0, 1, start**2), (len(model.spots), 1))
    blur, jitter = np.ones(len(book.resolutions)), np.full(len(book.resolutions), start * _FIRST_JITTER_PX)
    outliers, sizes = np.full(spots, 10 * _LEAST_OUTLIERS), np.ones(len(model.spots))
    belief = model.combine(precision, pull, prior, own_prior)
    damping = 1 - (1 - _DAMPING) ** pace
    for turn in range(0, _ROUNDS, pace):
        # What all the other levels say of this one's place
        place, place_variance = model.places(belief)
        variance = 1 / np.maximum(1 / place_variance - precision, 1e-3)
        mean = variance * (place / place_variance - pull)
        open_variance = variance + jitter[edges.number] ** 2
        moved, narrowed, blur_score, outlying = _weigh(edges, mean, open_variance, blur[edges.number], outliers[spot])
        # The slope and the curvature, by that mean, of how likely the level is
        slope, curvature = moved / open_variance, np.maximum(open_variance - narrowed, 0) / open_variance**2
        site = curvature / (1 - variance * curvature)
        precision += damping * (site - precision)
        pull += damping * (site * mean + slope * (1 + variance * site) - pull)
        if turn >= _LEARNING_FROM:
            prior = _learn_sway(prior, jacobian.bands, belief.unknowns, np.diag(belief.covariance))
            before, sizes = sizes, _learn_sizes(sizes, own_prior, model.own_bands >= 0, belief)
            own_prior = _learn_sway(own_prior, model.own_bands, belief.own, belief.own_variance)
            own_prior *= np.where(model.own_bands < 0, 1, (sizes / before)[:, None])
            blur = _learn_blur(blur, edges.number, blur_score)
            jitter = _learn_jitter(jitter, edges.number, slope, (open_variance - narrowed) / open_variance**2, pace)
        if turn >= _OUTLIERS_FROM:
            outliers = np.clip(
                np.bincount(spot, outlying, spots) / (np.bincount(spot, minlength=spots) + 1), _LEAST_OUTLIERS, 0.5
            )
        belief = model.combine(precision, pull, prior, own_prior)
    offsets_px, offset_sigma_px = model.offsets(belief)
    shift, shift_variance = np.zeros((spots, 2)), np.full((spots, 2), ROUGH_PX**2)
    shift[model.spots], shift_variance[model.spots] = belief.own[:, :2], belief.own_variance[:, :2]
    predicted = np.array([offsets_px, offset_sigma_px])
    predicted[:, spot, edges.step] = mean - shift[spot, book.axes[edges.step]], np.sqrt(variance)
    return SwayEstimate(
        pixel=sightings.pixel + shift,
        sigma_px=np.sqrt(shift_variance.mean(axis=1)),
        blur_px=blur[sightings.numbers],
        jitter_px=jitter[sightings.numbers],
        offsets_px=offsets_px,
        offset_sigma_px=offset_sigma_px,
        predicted_px=predicted[0],
        predicted_sigma_px=predicted[1],
    )


def level_variance(noise: Array, lit: Array) -> Array:
    """Of a measured level: the camera's noise, the model's error and flicker."""
    return noise**2 + 0.02**2 + 0.05**2 * lit


def _near_edges(book: Codebook, sightings: Sightings, jacobian: SwayJacobian, levels: Array, noise: Array) -> _Edges:
    steps = [book.sequence.steps[index] for index in book.stripe_steps]
    period, width, shift = np.array([(step.period, step.width, step.shift) for step in steps]).T
    pixel = (sightings.pixel - book.resolutions[sightings.numbers] // 2)[:, book.axes]
    from_middle = (pixel + shift - (width - 1) / 2 + period / 2) % period - period / 2
    near = np.abs(np.abs(from_middle) - width / 2) < _EDGE_REACH_PX
    spot, step = np.nonzero(near & (sightings.asked & jacobian.known)[:, None])
    return _Edges(
        spot=spot,
        step=step,
        number=sightings.numbers[spot],
        level=levels[spot, step],
        noise=noise[spot],
        period=period[step],
        width=width[step],
        from_middle=from_middle[spot, step],
    )


def _weigh(
    edges: _Edges, mean: Array, variance: Array, blur_px: Array, outliers: Array
) -> tuple[Array, Array, Array, Array]:
    """Given each level: its place's move and new variance, the pull on the blur's log, and its outlier chance."""
    own = np.array([edges.from_middle + mean, np.sqrt(variance), blur_px, outliers], np.float32)
    given = np.vstack([own, edges.level, edges.noise, edges.period, edges.width], dtype=np.float32)
    sums = np.hstack([_sum_over_places(*given[:, block]) for block in in_blocks(len(mean), 2 * _PLACES.nbytes)])
    total = sums[0].astype(float)
    moved, squared, blur_score = sums[1:] / total
    outlying = outliers * _MOMENTS[0].sum() / total
    return moved * own[1], np.maximum(squared - moved**2, 0.01) * variance, blur_score, outlying


def _sum_over_places(
    middle: Array, spread: Array, blur: Array, outliers: Array, level: Array, noise: Array, period: Array, width: Array
) -> Array:
    """(4, edges): the level's likelihood, its first and second moments over the places, and its slope by log blur."""
    at = middle / period + _PLACES[:, None] * (spread / period)
    sharpness = 0.85 / blur
    aside, half = np.abs(at - np.rint(at)) * (period * sharpness), width / 2 * sharpness
    # This stripe's two edges and the next one's first. A tanh is as good as the normal curve here, and quicker.
    near, far, next_ = half - aside, half + aside, aside + (half - period * sharpness)
    curves = np.tanh(near), np.tanh(far), np.tanh(next_)
    lit, steepness = (1 + curves[0] + curves[1] + curves[2]) * 0.5, 1 - curves[0] ** 2
    by_blur = steepness * near + (1 - curves[1] ** 2) * far + (1 - curves[2] ** 2) * next_
    between_places = steepness * (0.25 / blur * spread * (_PLACES[1] - _PLACES[0]))
    scatter, residuals = level_variance(noise, lit) + between_places**2, level - lit
    pulls = residuals / scatter
    likely = np.exp(-0.5 * np.minimum(residuals * pulls, 60)) / np.sqrt(2 * np.pi * scatter)
    moments = _MOMENTS @ likely + _MOMENTS.sum(axis=1, keepdims=True) * outliers
    return np.vstack([moments, -0.5 * _MOMENTS[0] @ (likely * pulls * by_blur)])


def _learn_sway(prior: Array, bands: Array, unknowns: Array, variances: Array) -> Array:
    """MacKay's rule: a band's unknowns should be as large as the data have freed them to be."""
    bands = np.broadcast_to(bands, prior.shape)
    found, freed = (
        np.bincount(bands.ravel() + 1, each.ravel()) for each in (unknowns**2 / prior, 1 - variances / prior)
    )
    growth = np.clip((found + 0.5) / (freed + 0.5), 0.4, 2)
    return prior * np.where(bands < 0, 1, growth[bands + 1])


def _learn_sizes(sizes: Array, prior: Array, learnt: Array, belief: Belief) -> Array:
    """The same rule, for the variance of all of a spot's own sway, against that of the usual spot."""
    found, freed = ((each * learnt).sum(axis=1) for each in (belief.own**2 / prior, 1 - belief.own_variance / prior))
    return (found * sizes + _USUAL_WEIGHT) / (freed + _USUAL_WEIGHT)


def _learn_blur(blur_px: Array, numbers: Array, score: Array) -> Array:
    step = np.bincount(numbers, score, len(blur_px)) / (np.bincount(numbers, score**2, len(blur_px)) + 4)
    return np.clip(blur_px * np.exp(np.clip(step, -0.2, 0.2)), 0.2, 5)


def _learn_jitter(jitter_px: Array, numbers: Array, slope: Array, curvature: Array, pace: int) -> Array:
    """The same rule, for each projector. One that has few edges leans on the others."""
    found, freed = (np.bincount(numbers, each, len(jitter_px)) * jitter_px**2 for each in (slope**2, curvature))
    freed = np.maximum(freed, 0)
    usual = (found * jitter_px**2).sum() / max(freed.sum(), 1e-9)
    wanted = np.sqrt((found * jitter_px**2 + 3 * usual) / (freed + 3))
    return np.clip(wanted, np.maximum(_COOLING**pace * jitter_px, 0.03), 1.2 * jitter_px)
