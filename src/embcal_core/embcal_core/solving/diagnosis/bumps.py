"""Whether a fit bears out a suspected bump, and what to say of it."""

from dataclasses import replace

import numpy as np

from embcal_core.calibration import Verdict
from embcal_core.errors import name_some
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import Fit
from embcal_core.solving.diagnosis.drift import drift_px
from embcal_core.solving.model.placements import Bump
from embcal_core.solving.model.reprojection import jacobian
from embcal_core.solving.model.rows import Rows

# A bump is believed if its chi-square, of six degrees of freedom, has one chance in 200,000, and if it matters.
SIGNIFICANT, LEAST_PX = 35.0, 0.3
_UNEVEN_DRIFT = 0.3  # a long pause between two poses puts a step of up to this share into a projector's drift


def confirmed(fit: Fit, bumps: list[Bump]) -> list[Bump]:
    """Those that the fit, which allowed for them all, bears out. Each gets the size that was fitted."""
    sized = [(bump, *_size(fit, bump)) for bump in bumps if bump.projector in fit.rows.projectors]
    least_px = np.maximum(LEAST_PX, _UNEVEN_DRIFT * drift_px(fit))
    return [replace(b, px=px) for b, px, chi_square in sized if px > least_px[b.projector] and chi_square > SIGNIFICANT]


def _size(fit: Fit, bump: Bump) -> tuple[float, float]:
    """In pixels, and as a chi-square."""
    assert fit.state.site
    terms, unknowns = fit.state.site.projector_terms, fit.state.unknowns[0][bump.projector]
    of_bumps = fit.state.projectors.shape[1] + np.flatnonzero(terms.effects == "bump").reshape(-1, 6)
    before = terms.bumps_to_come[bump.projector, bump.pose - 1]
    step = np.eye(len(unknowns))[of_bumps[before - 1]]
    if before > 1:
        step -= np.eye(len(unknowns))[of_bumps[before - 2]]
    m, rows = np.searchsorted(fit.rows.projectors, bump.projector), fit.rows[fit.rows.of(bump.projector)]
    covariance, motion = step @ fit.covariance.projectors[m] @ step.T, step @ unknowns
    rows_before = rows[terms.bumps_to_come[bump.projector, rows.pose] == before]
    shifts = jacobian(fit.state, rows_before)[0].projector[:, :, of_bumps[before - 1]] @ motion
    return float(np.sqrt(np.sum(shifts**2) / max(len(shifts), 1))), float(motion @ np.linalg.solve(covariance, motion))


AFTER_A_BUMP = "Fix it firmly, and take two or three more poses in its image."


def describe_bump(rig: Rig, pose_names: list[str], bump: Bump) -> str:
    names = [rig.projector_names[m] for m in sorted((bump.projector, *bump.rivals))]
    who = f"One of {name_some(names)} (the poses cannot tell which)" if bump.rivals else "It"
    return f"{who} moved just before {pose_names[bump.pose]}, by about {bump.px:.1f} px."


def unplaced_since_bump(rig: Rig, pose_names: list[str], bumps: list[Bump], group: Rows) -> dict[int, Verdict]:
    """Projectors of the group that have no usable pose since their bump."""
    verdicts = {}
    for bump in bumps:
        if len(poses := group.pose[group.of(bump.projector)]) and poses.max() < bump.pose:
            reason = f"{describe_bump(rig, pose_names, bump)} No pose since then gives its new place."
            verdicts[bump.projector] = Verdict("failed", "moved", reason, AFTER_A_BUMP)
    return verdicts
