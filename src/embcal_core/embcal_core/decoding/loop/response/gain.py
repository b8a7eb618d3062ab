"""An automatic gain follows all the light in the frame, so each projector's pattern shows in the others' spots."""

from itertools import accumulate

import numpy as np

from embcal_core.decoding.spots.quantiles import row_quantile
from embcal_core.geometry import Array

_LAGS_S = (0.07, 0.2, 0.6, 1.8)
_DRIFT_HZ = 0.4  # the fastest change that is followed although the spots' light does not explain it
_WIDTHS = np.geomspace(0.3, 0.04, 10)  # how far from white a level may be to count as white, from round to round
_LIT = np.log(0.5)
_ROOM_LIGHT = 0.3  # what a meter sees besides the spots, as a share of their mean
_PRIOR = 0.4  # of each term's weight
_LEAST_SWING = 0.03  # the flicker of a projector is as much


def find_gains(times_s: Array, levels: Array, fluxes: Array, proof: float) -> Array:
    """For each frame, from (spots, frames) levels and each spot's light on white. All are 1 if it seems locked.

    The gain shows wherever a spot is wholly lit. It is modelled by few terms, since a free curve would also take away
    the half-lit steps, which hold the fraction of the pixel. It must bring `proof` times as many frames to white.
    """
    # A gain may lift a few frames far above the rest.
    levels = levels / np.maximum(np.quantile(levels, 0.8, axis=1, keepdims=True), 0.2)
    logs = np.log(np.maximum(levels, 0.01))
    gains = _fit_gains(logs, _terms(times_s, fluxes @ np.clip(levels, 0, 1) / fluxes.sum()))
    moved = gains.std() > _LEAST_SWING and _count_whites(logs - gains) > proof * _count_whites(logs)
    return np.exp(gains * moved)


def _terms(times_s: Array, light: Array) -> Array:
    """(frames, terms): the light as meters of several lags had it before each frame, and slow cosines."""
    since_s = times_s - times_s[0]
    kept = np.exp(-np.median(np.diff(times_s)) / np.array(_LAGS_S))
    swing = light / max(light.mean(), 1e-9) - 1
    metered = np.log(1 + np.array([_lagging(swing, each) for each in kept.tolist()]) + _ROOM_LIGHT)
    orders = np.arange(1, 1 + 2 * _DRIFT_HZ * since_s[-1])
    drifts = [0.1 * np.cos(np.pi * order * since_s / since_s[-1]) for order in orders]
    terms = np.column_stack([*metered, *drifts, 0.3 * np.exp(-since_s / _LAGS_S[1])])
    return terms - terms.mean(axis=0)


def _lagging(swing: Array, kept: float) -> list[float]:
    """SciPy's `lfilter` does this too, but importing it would double the wait after the first pose."""
    return list(accumulate(swing[:-1].tolist(), lambda old, new: kept * old + (1 - kept) * new, initial=0.0))


def _fit_gains(logs: Array, terms: Array) -> Array:
    """The log of the gain that brings most frames to their spot's white."""
    gains: Array = np.zeros(len(terms))
    whites = row_quantile(logs, logs > _LIT, 0.6)[:, None]
    for width in _WIDTHS:
        residuals = logs - gains - whites
        weights = np.exp(-((residuals / width) ** 2) / 2)
        whites = whites + (weights * residuals).sum(axis=1, keepdims=True) / (weights.sum(axis=1, keepdims=True) + 1e-9)
        normal = (terms.T * weights.sum(axis=0)) @ terms + (_WIDTHS[-1] / _PRIOR) ** 2 * np.eye(terms.shape[1])
        gains = terms @ np.linalg.solve(normal, (weights * (logs - whites)).sum(axis=0) @ terms)
    return gains


def _count_whites(logs: Array) -> float:
    """How many frames lie at their spot's commonest bright level. Under an iris, that is not its brightest."""
    apart = (logs[..., None] - np.arange(_LIT, 0.3, _WIDTHS[-1] / 2)) / _WIDTHS[-1]
    return float((1 / (1 + apart**2) ** 2).sum(axis=1).max(axis=1).sum())
