"""What the other explanations of the marks would cost each projector, in its pixels."""

from dataclasses import dataclass

import numpy as np

from embcal_core.calibration import Calibration, WorldError
from embcal_core.expected_error import motion_slopes, visited_points, wary_weights
from embcal_core.geometry import Array
from embcal_core.placing.fitting import PlacingFit

_IGNORED = 0.005  # of probability, at the costly end. Else a wild explanation would rule, however unlikely it is.


@dataclass(frozen=True, eq=False)
class Costs:
    """The arrays have an entry for each projector. Errors are in the space that the board visited."""

    world: WorldError  # over all explanations
    chosen_px: Array  # of the placing, if the chosen explanation and its scale are right
    world_px: Array  # of the placing, over all explanations
    move_px: Array  # what the projector's own move adds to that
    moved: Array  # the probability that it has moved
    if_moved_px: Array


def costs_of(fit: PlacingFit, placed: Calibration) -> Costs:
    """Each is a wary mean over the explanations. `placed` has the poses of the fit's placing."""
    model, count = fit.model, len(placed.projectors)
    metrics = np.array([_metric(placed, name, model.centre) for name in placed.projectors])
    moments = np.array([_moment(each.step - fit.chosen.step, each.covariance) for each in fit.explanations])
    by_world, moved = np.einsum("mij,kij->km", metrics, moments), fit.having("move", count)
    squares = by_world.copy()
    for k, m in np.argwhere(moved).tolist():
        step, covariance = model.step_of(m, fit.explanations[k])
        squares[k, m] = np.sum(metrics[m] * _moment(step - fit.chosen.step, covariance))

    weights = _weights(fit.probabilities, by_world.mean(axis=1))
    world, whole = weights @ by_world, np.array([_weights(fit.probabilities, own) @ own for own in squares.T])
    chosen = fit.chosen.covariance
    at_known_scale = chosen - np.outer(chosen[6], chosen[6]) / chosen[6, 6]
    chances = fit.probabilities @ moved
    return Costs(
        WorldError(model.centre, np.tensordot(weights, moments, 1)),
        np.sqrt(np.sum(metrics * at_known_scale, axis=(1, 2))),
        np.sqrt(world),
        np.sqrt(np.maximum(whole - world, 0)) * (chances > 0),
        chances,
        np.sqrt(fit.probabilities @ (moved * squares) / np.maximum(chances, 1e-12)),
    )


def _metric(placed: Calibration, name: str, centre: Array) -> Array:
    """(7, 7): takes a step to its mean square in pixels."""
    projector = placed.projectors[name]
    assert projector.uncertainty and projector.uncertainty.field
    slopes = motion_slopes(projector, visited_points(projector, projector.uncertainty.field), centre)
    return np.einsum("nai,naj->ij", slopes, slopes) / len(slopes)


def _moment(offset: Array, covariance: Array) -> Array:
    return np.outer(offset, offset) + covariance


def _weights(probabilities: Array, costs: Array) -> Array:
    order, weights = np.argsort(-costs), np.empty_like(probabilities)
    weights[order] = np.diff(np.maximum(np.cumsum(probabilities[order]) - _IGNORED, 0), prepend=0)
    return wary_weights(weights / weights.sum(), costs)
