"""How well the published projectors agree with each other, whatever the shape of the whole.

The pixels that truly light one point should have rays that meet. A projector's seam error is how far its pixel is from
the point that suits them all best.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from embcal_core.calibration import ProjectorCalibration
from embcal_core.geometry import Array
from embcal_core.solving.adjustment.bundle import BundleFit
from embcal_core.solving.adjustment.opencv_model import fitted_pixels_and_derivatives
from embcal_core.solving.model import optics as op

_DRAWS, _POINTS = 64, 128


def seam_errors_px(
    fit: BundleFit, published: dict[int, ProjectorCalibration], doubts: Sequence[Array]
) -> dict[int, float]:
    """RMS over the visited volume, and over draws from the fit's covariance. `doubts` add to each one's covariance."""
    places, rng = fit.state.poses[fit.rows.poses, :3], np.random.default_rng(0)
    spread = scipy.stats.qmc.Halton(3, scramble=False).random(_POINTS)
    points = np.vstack([places, places.min(axis=0) + spread * np.ptp(places, 0)])
    slopes, errors, lit = [], [], []
    for (m, projector), changes, doubt in zip(published.items(), _drawn_optics(fit, rng), doubts, strict=True):
        lit.append(np.asarray(projector.lens.contains(projector.project(points))))
        lit[-1][: len(places)] |= np.isin(fit.rows.poses, fit.rows.pose[fit.rows.of(m)])
        at = np.where(lit[-1][:, None], points, points[lit[-1].argmax()])  # though it has no share, it must project
        fitted, derivatives = fitted_pixels_and_derivatives(fit.state, m, projector.lens, at)
        variances, axes = np.linalg.eigh(doubt)
        changes += axes * np.sqrt(variances.clip(0)) @ rng.standard_normal(changes.shape)
        errors.append(derivatives @ changes + (projector.extrapolate(at) - fitted)[..., None])
        slopes.append(derivatives[..., op.POSITION])

    overlap = np.array(lit) & (np.sum(lit, axis=0) >= 2)
    by_point, missed = (np.array(each) * overlap[..., None, None] for each in (slopes, errors))
    normal = np.einsum("mnai,mnaj->nij", by_point, by_point)
    missed -= by_point @ (np.linalg.pinv(normal) @ np.einsum("mnai,mnak->nik", by_point, missed))
    squares = np.sum(missed**2, axis=(1, 2, 3)) / _DRAWS / np.maximum(overlap.sum(axis=1), 1)
    return dict(zip(published, np.sqrt(squares).tolist(), strict=True))


def _drawn_optics(fit: BundleFit, rng: np.random.Generator) -> list[Array]:
    """For each projector, (size, draws) errors of its optics. One draw is of all projectors together."""
    layout, size = fit.problem.layout, fit.state.projectors.shape[1]
    picks, others = np.eye(layout.shapes[0][1], size)[None], [np.zeros((1, *each, size)) for each in layout.shapes[1:]]
    shared, drawn = rng.standard_normal((layout.shared_size, _DRAWS)), []
    for k in range(len(layout.projectors)):
        (own,), (link,) = fit.covariance.factors.roots(slice(k, k + 1), picks, *others)
        drawn.append(link @ shared + own @ rng.standard_normal((own.shape[1], _DRAWS)))
    return drawn
