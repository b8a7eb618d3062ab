"""How much each projector's light shakes and flickers, which sets how closely its traces can be expected to fit."""

import numpy as np

from embcal_core.decoding.spots.quantiles import row_quantile
from embcal_core.decoding.traces.readings import Readings
from embcal_core.decoding.traces.subpixel import StripeFit
from embcal_core.geometry import Array

# More than this is no longer allowed for, so that a spoilt trace cannot excuse itself.
MOST_JITTER_PX = 0.22  # five times this is still about a pixel, within which a trace has no rival
MOST_FLICKER = 0.12
_OUTLIER_SIGMAS = 10
_UNTRIMMED = 1.5  # makes up for leaving out the worst of a trace's half-dozen edges


def jitter_and_flicker(cameras: list[Readings], real: list[Array], projector_count: int) -> tuple[Array, Array]:
    """For each projector. `real` marks each camera's spots that are worth asking.

    A trace has only a few edges, and a bad frame spoils one camera's. So the cameras' median is taken. A projector
    is never taken to be calmer than the others, for they share the floor and the board.
    """
    numbers = np.concatenate([readings.numbers[own] for readings, own in zip(cameras, real, strict=True)])

    def pooled(values: list[Array], most: float) -> Array:
        asked = np.concatenate([each[own] for each, own in zip(values, real, strict=True)])
        usual = min(np.median(asked), most) if len(asked) else 0.0
        levels = np.full(projector_count, usual)
        for number in np.flatnonzero(np.bincount(numbers) > 1):  # one spot cannot vouch for itself
            own = np.median(asked[numbers == number])
            # Far more than the others have, and more than can be allowed for, is a fault.
            levels[number] = np.clip(own, usual, most) if own < max(most, 2 * usual) else usual
        return levels

    return (
        pooled([_jitter_px(each.fit) for each in cameras], MOST_JITTER_PX),
        pooled([flicker(each) for each in cameras], MOST_FLICKER),
    )


def flicker(readings: Readings) -> Array:
    """Each spot's, from the steps that light it fully."""
    fit = readings.fit
    scatter = 1.48 * row_quantile(np.abs(fit.residuals), fit.lit > 0.85 * fit.lit.max(axis=1, keepdims=True), 0.5)
    return np.sqrt(np.maximum(scatter**2 - readings.noise**2, 0))


def _jitter_px(fit: StripeFit) -> Array:
    """The residuals at stripes' edges as a distance, beyond those that other steps have too."""
    residuals, redundancy = _without_worst_step(fit)
    steep = fit.slopes**2
    elsewhere = 1.48 * row_quantile(np.abs(residuals * fit.weights), steep <= np.median(steep, axis=1)[:, None], 0.5)
    excess = np.sum(steep * (residuals**2 - redundancy * (elsewhere[:, None] / fit.weights) ** 2), axis=1)
    return _UNTRIMMED * np.sqrt(np.maximum(excess, 0) / np.maximum(np.sum(steep**2 * redundancy, axis=1), 1e-9))


def lone_outlier_px(fit: StripeFit) -> Array:
    """How far one step that is far worse than all others has moved each pixel; zero where there is none.

    The fit absorbs much of a mixed frame at a stripe's edge. It shows once each step is left out in turn.
    """
    whitened, redundancy = fit.residuals * fit.weights, 1 - fit.leverage
    explained = whitened**2 / redundancy
    left = np.maximum(((whitened**2).sum(axis=1, keepdims=True) - explained) / (whitened.shape[1] - 6), 1)
    outliers = (explained > _OUTLIER_SIGMAS**2 * left) & (np.abs(fit.residuals) > 0.15 * redundancy)
    pulls_px = np.linalg.norm(fit.jacobian @ fit.covariance[..., :2], axis=-1) * np.abs(whitened) / redundancy
    return (pulls_px * outliers).max(axis=1)


def _without_worst_step(fit: StripeFit) -> tuple[Array, Array]:
    """The residuals as they would be, and each one's degrees of freedom. One stale frame must not pass for jitter."""
    whitened, redundancy = fit.residuals * fit.weights, 1 - fit.leverage
    spots, worst = np.arange(len(whitened)), (whitened**2 / redundancy).argmax(axis=1)
    pull = (fit.jacobian @ fit.covariance @ fit.jacobian[spots, worst, :, None])[..., 0]  # of that step on the others
    whitened = whitened + pull * (whitened / redundancy)[spots, worst, None]
    redundancy = np.maximum(redundancy - pull**2 / redundancy[spots, worst, None], 0)
    whitened[spots, worst] = redundancy[spots, worst] = 0
    return whitened / fit.weights, redundancy
