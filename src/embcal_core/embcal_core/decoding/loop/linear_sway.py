"""The Gaussian part of estimating a sway: from a site for each edge to a belief in all the unknowns.

Along one axis of one spot, the shared unknowns act only through the amplitudes of a few curves. Sums over the edges
are taken for those, which are far fewer.
"""

import math
from dataclasses import dataclass

import numpy as np

from embcal_core.decoding.loop.jacobian import SwayJacobian
from embcal_core.geometry import Array

ROUGH_PX = 4.0  # of the pixel that a trace gives before the sway is known


@dataclass(frozen=True, eq=False)
class Belief:
    unknowns: Array  # that all spots share
    covariance: Array
    own: Array  # (spots, own unknowns): the shift from the rough pixel along u and v, and then the Jacobian's
    own_covariance: Array
    own_with_shared: Array  # (spots, own, shared): their covariance

    @property
    def own_variance(self) -> Array:
        return np.einsum("sii->si", self.own_covariance)


class LinearSway:
    """Of the `spots` that have edges. Each edge is given by its spot and its stripe step."""

    def __init__(self, jacobian: SwayJacobian, axes: Array, spot: Array, step: Array) -> None:
        self.spots, rows = np.unique(spot, return_inverse=True)
        self.own_prior = np.append([ROUGH_PX**2] * 2, jacobian.own_prior)
        self.own_bands = np.append([-1, -1], jacobian.own_bands)
        # Arrays are (spots, axes, steps on that axis), and are filled up with steps of no weight.
        columns = np.where(axes, np.cumsum(axes), np.cumsum(1 - axes)) - 1
        steps = np.zeros((2, columns.max() + 1), int)
        steps[axes, columns] = np.arange(len(axes))
        self._steps = axes * steps.shape[1] + columns
        self._edges = rows * steps.size + self._steps[step]
        self._jacobian, self._all_curves = jacobian, jacobian.curves.take(steps, axis=1)
        gains, self._curves = jacobian.gains_px[self.spots], self._all_curves[self.spots]
        by_shift = np.broadcast_to(np.eye(2, dtype=np.float32)[:, None], (len(self.spots), *steps.shape, 2))
        self._by_own = np.concatenate([by_shift, jacobian.own_px[self.spots].take(steps, axis=1)], axis=-1)
        (gain, curve), sizes = jacobian.terms, (gains.shape[-1],) * 2 + (self._curves.shape[-1],) * 2
        # Where each pair of unknowns lies among the (gains, gains, curves, curves)
        self._pairs = np.ravel_multi_index((gain[:, None], gain, curve[:, None], curve), sizes)
        self._gains, self._gain_pairs = gains.take(gain, axis=-1), _outer(gains)
        self._to_curves = np.eye(sizes[-1], dtype=np.float32)[curve]

    def combine(self, precision: Array, pull: Array, prior: Array, own_prior: Array) -> Belief:
        """All sites and the priors as one Gaussian. Each spot's own unknowns are eliminated first."""
        curves, by_own = self._curves, self._by_own
        precisions, pulls = sites = np.zeros((2, *by_own.shape[:3], 1), np.float32)
        sites.reshape(2, -1)[:, self._edges] = precision, pull
        # These sums have a row for each own unknown, and a last one for the pulls.
        weighted = np.concatenate([by_own * precisions, pulls], axis=-1).swapaxes(2, 3)
        own_sums = (weighted @ by_own).sum(axis=1, dtype=float)
        sums = np.einsum("saiu,sau->siu", _times(weighted @ curves, self._to_curves.T), self._gains).astype(float)
        given = np.linalg.inv(own_sums[:, :-1] + np.eye(len(self.own_prior)) / own_prior[:, None])
        alone, coupling = (given @ own_sums[:, -1, :, None])[..., 0], given @ sums[:, :-1]
        products = (curves * precisions).swapaxes(2, 3) @ curves
        normal = np.tensordot(self._gain_pairs, products, ((0, 1), (0, 1))).ravel()[self._pairs]
        covariance = np.linalg.inv(normal - _rows(sums[:, :-1]).T @ _rows(coupling) + np.diag(1 / prior))
        unknowns = covariance @ (sums[:, -1].sum(axis=0) - own_sums[:, -1].ravel() @ _rows(coupling))
        with_shared = _times(coupling, -covariance)
        own_covariance = given - with_shared @ coupling.swapaxes(1, 2)
        return Belief(unknowns, covariance, alone - _times(coupling, unknowns), own_covariance, with_shared)

    def places(self, belief: Belief) -> Array:
        """(2, edges): the spot's shift and the sway together, and the variance of that."""
        both = self._shared_part(belief, self._gains, self._gain_pairs, self._curves)
        return (both + self._own_part(belief, self._by_own)).reshape(2, -1).take(self._edges, axis=1).astype(float)

    def offsets(self, belief: Belief) -> tuple[Array, Array]:
        """(all spots, stripe steps): how far the sway had moved each, and the standard deviation of that."""
        gains = self._jacobian.gains_px
        both = self._shared_part(belief, gains[..., self._jacobian.terms[0]], _outer(gains), self._all_curves)
        both[:, self.spots] += self._own_part(belief, self._by_own * (np.arange(len(self.own_prior)) >= 2))
        offsets_px, variances = both.reshape(2, len(gains), -1).take(self._steps, axis=-1).astype(float)
        return offsets_px, np.sqrt(np.maximum(variances, 0))

    def _shared_part(self, belief: Belief, gains: Array, gain_pairs: Array, curves: Array) -> Array:
        """Of the places and of their variances."""
        amplitudes = _times(gains * belief.unknowns.astype(np.float32), self._to_curves)
        by_pair = np.zeros(gain_pairs.shape[2:] + curves.shape[-1:] * 2, np.float32)
        by_pair.ravel()[self._pairs] = belief.covariance
        covariances = np.tensordot(gain_pairs, by_pair)
        return np.array([(curves @ amplitudes[..., None])[..., 0], _dots(curves @ covariances, curves)])

    def _own_part(self, belief: Belief, by_own: Array) -> Array:
        """The rest of both, with what the two parts have in common."""
        own, covariance, with_shared = (
            each[:, None].astype(np.float32) for each in (belief.own, belief.own_covariance, belief.own_with_shared)
        )
        with_curves = _times(with_shared * self._gains[:, :, None], self._to_curves)
        spread = by_own @ covariance + 2 * (self._curves @ with_curves.swapaxes(2, 3))
        return np.array([(by_own @ own[..., None])[..., 0], _dots(spread, by_own)])


def _rows(by_spot: Array) -> Array:
    return by_spot.reshape(math.prod(by_spot.shape[:-1]), by_spot.shape[-1])


def _times(by_spot: Array, matrix: Array) -> Array:
    """As one product, which is quicker than one for each spot."""
    return (_rows(by_spot) @ matrix).reshape(by_spot.shape[:-1] + matrix.shape[1:])


def _outer(vectors: Array) -> Array:
    return vectors[..., None] * vectors[..., None, :]


def _dots(first: Array, second: Array) -> Array:
    return np.einsum("...i,...i->...", first, second)
