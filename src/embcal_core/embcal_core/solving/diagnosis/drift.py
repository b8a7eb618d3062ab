"""What the fitted site model says of how still each projector stood."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from embcal_core.expected_error import WARY_POWER
from embcal_core.geometry import Array
from embcal_core.solving.adjustment.bundle import BundleFit
from embcal_core.solving.diagnosis.explanations import MID_RUN_LOG_ODDS
from embcal_core.solving.model.reprojection import errors
from embcal_core.solving.model.rows import lower_median, mean_by
from embcal_core.solving.model.site_terms import VIBRATION_PX

_SIGNIFICANT = 20.0  # of a chi-square with about four degrees of freedom: one chance in 2,000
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
    """For each projector of the rig, the error to expect because it may have been bumped just before its last pose.

    The fit spreads a small bump over the pose, the vibration, the drift and the lens. So the shift at that pose is
    estimated anew, as a bump, and is weighed against vibration like any other explanation.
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
    variances = usual**2 + np.array([0, _SMALL_BUMP_PX / VIBRATION_PX])[:, None, None] ** 2  # without a bump, and with
    sharpness = 1 + variances * information.clip(0)
    shifts = pulls * variances / sharpness
    shaken, bumped = np.sum(pulls * shifts - np.log(sharpness), axis=2) / 2
    chances = expit(MID_RUN_LOG_ODDS + bumped - shaken)
    px[numbers] = VIBRATION_PX * np.linalg.norm(shifts[1], axis=1) * chances ** (1 / WARY_POWER)
    return px


def _drift_shifts(fit: BundleFit) -> Array:
    """(n, 2): how far drift moves each row's projector pixel."""
    site = fit.state.site
    assert site
    without = replace(site, projectors=site.projectors * (site.projector_terms.effects != "drift"))
    return (fit.prediction.errors - errors(replace(fit.state, site=without), fit.rows))[:, :2]
