"""The factored sums against one dense normal matrix."""

import numpy as np
import pytest

from embcal_core.decoding.loop.jacobian import SwayJacobian
from embcal_core.decoding.loop.linear_sway import LinearSway


@pytest.mark.parametrize(("shared", "own"), [(9, 0), (9, 3), (0, 3)])
def test_the_belief_is_that_of_all_unknowns_together(shared, own):
    rng, spots, axes = np.random.default_rng(0), 5, np.array([0, 1, 1, 0, 1, 1, 0, 1, 0, 1, 1])
    gains, curves, own_px = (
        rng.normal(size=(spots, *shape)).astype(np.float32) for shape in ((2, 3), (len(axes), 4), (len(axes), own))
    )
    terms = np.array(np.divmod(rng.permutation(12)[:shared], 4))
    prior, own_prior = rng.uniform(0.5, 2, shared), rng.uniform(0.5, 2, (spots, 2 + own))
    jacobian = SwayJacobian(gains, curves, terms, np.ones(spots, bool), prior, prior, own_px, *own_prior[:2, 2:])
    spot, step = np.nonzero(rng.random((spots, len(axes))) < 0.8)
    precision, pull = rng.uniform(0, 20, len(spot)), rng.normal(0, 10, len(spot))
    model = LinearSway(jacobian, axes, spot, step)
    belief = model.combine(precision, pull, prior, own_prior)

    def dense(shift):
        by_own = np.concatenate([np.tile(shift * np.eye(2)[axes], (spots, 1, 1)), own_px], axis=-1)
        by_own = np.einsum("sti,sr->stri", by_own, np.eye(spots)).reshape(spots, len(axes), -1)
        return np.concatenate([gains[:, axes][..., terms[0]] * curves[..., terms[1]], by_own], axis=-1)

    edges, sways = dense(1)[spot, step], dense(0)
    covariance = np.linalg.inv(edges.T * precision @ edges + np.diag(1 / np.append(prior, own_prior)))
    unknowns = covariance @ (pull @ edges)
    for found, expected in [
        (np.append(belief.unknowns, belief.own), unknowns),
        (np.append(np.diag(belief.covariance), belief.own_variance), np.diag(covariance)),
        (model.places(belief), [edges @ unknowns, (edges @ covariance * edges).sum(axis=-1)]),
        (model.offsets(belief), [sways @ unknowns, np.sqrt((sways @ covariance * sways).sum(axis=-1))]),
    ]:
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-4)
