"""What the fitted site model says of how still each projector stood."""

from dataclasses import replace

import numpy as np

from embcal_core.geometry import Array
from embcal_core.solving.adjustment.bundle import BundleFit
from embcal_core.solving.model.reprojection import errors
from embcal_core.solving.model.rows import lower_median, mean_by
from embcal_core.solving.model.site_terms import VIBRATION_PX

_SIGNIFICANT = 20.0  # of a chi-square with about four degrees of freedom: one chance in 2,000
_USUAL_SQUARES = 6.0  # vibration of unit deviation on two axes passes this square once in twenty poses
_SMALL_BUMP_PX = 1.5  # along each axis; the search for bumps finds larger ones


def drift_px(fit: BundleFit) -> Array:
    """For each projector of the rig, the farthest that drift had its image from where it is at the last pose.

    Zero where noise could explain it. A drift that all projectors share passes for a move of the board.
    """
    farthest = np.zeros(len(fit.state.projectors))
    if not fit.state.site:
        return farthest
    shifts = mean_by(fit.rows.view, _drift_shifts(fit))
    np.maximum.at(farthest, fit.rows.projector[fit.rows.view_starts], np.linalg.norm(shifts, axis=1))
    columns = fit.state.projectors.shape[1] + np.flatnonzero(fit.state.site.projector_terms.effects == "drift")
    drifts = fit.state.unknowns[0][fit.rows.projectors][:, columns, None]
    weighed = np.linalg.solve(fit.covariance.projectors[:, columns[:, None], columns], drifts)
    farthest[fit.rows.projectors] *= np.sum(drifts * weighed, axis=(1, 2)) > _SIGNIFICANT
    return farthest


def unexplained_last_shift_px(fit: BundleFit) -> Array:
    """For each projector of the rig, how far its last pose is off beyond the site's vibration.

    That may be a bump too small to be told from vibration, so it counts as an error to expect. The fit spreads such a
    bump over the pose, the drift and the lens. So the last shift is estimated anew, as if it were free to be a bump.
    """
    rows, site, px = fit.rows, fit.state.site, np.zeros(len(fit.state.projectors))
    if not site:
        return px
    terms, numbers, own = site.projector_terms, rows.projectors, np.arange(len(rows.projectors))[:, None]
    slots = terms.vibration_slots[numbers, rows.pose[np.searchsorted(rows.projector, numbers, "right") - 1]]
    pairs = np.flatnonzero(terms.effects == "vibration").reshape(-1, 2)[slots]
    columns = fit.state.projectors.shape[1] + pairs
    precision = np.linalg.inv(fit.covariance.projectors[own[..., None], columns[..., None], columns[:, None]])
    priors = fit.problem.whitened_residuals(fit.prediction).prior_weights[0] / fit.problem.prior_sigma**2
    information, axes = np.linalg.eigh(precision - priors[own, columns, None] * np.eye(2))  # of the data alone
    pulls = (site.projectors[numbers[:, None], pairs][:, None] @ precision @ axes)[:, 0]

    usual = lower_median(fit.problem.noise.site["vibration"][numbers])
    shaken, bumped = (
        pulls / (information.clip(0) + sigma**-2) for sigma in (usual, np.hypot(usual, _SMALL_BUMP_PX / VIBRATION_PX))
    )
    squares = np.sum(pulls * (bumped - shaken), axis=1)
    beyond = 1 - _USUAL_SQUARES / np.maximum(squares, _USUAL_SQUARES)
    px[numbers] = VIBRATION_PX * np.linalg.norm(bumped, axis=1) * np.sqrt(beyond)
    return px


def _drift_shifts(fit: BundleFit) -> Array:
    """(n, 2): how far drift moves each row's projector pixel."""
    site = fit.state.site
    assert site
    without = replace(site, projectors=site.projectors * (site.projector_terms.effects != "drift"))
    return (fit.prediction.errors - errors(replace(fit.state, site=without), fit.rows))[:, :2]
