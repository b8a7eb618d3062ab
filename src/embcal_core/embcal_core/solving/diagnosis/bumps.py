"""Whether a fit bears out a suspected bump, and what to say of it."""

from dataclasses import replace

import numpy as np

from embcal_core.causes.projector import Bumped
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import BundleFit
from embcal_core.solving.diagnosis.drift import drift_px
from embcal_core.solving.model.placements import FoundBump
from embcal_core.solving.model.reprojection import jacobian
from embcal_core.solving.model.rows import Rows

# A bump is believed if its chi-square, of six degrees of freedom, has one chance in 200,000, and if it matters.
SIGNIFICANT, LEAST_PX = 35.0, 0.3
_UNEVEN_DRIFT = 0.3  # a long pause between two poses puts a step of up to this share into a projector's drift


def confirmed(fit: BundleFit, bumps: list[FoundBump]) -> list[FoundBump]:
    """Those that the fit, which allowed for them all, bears out. Each gets the size that was fitted."""
    sized = [(bump, *_size(fit, bump)) for bump in bumps if bump.projector in fit.rows.projectors]
    least_px = np.maximum(LEAST_PX, _UNEVEN_DRIFT * drift_px(fit))
    return [replace(b, px=px) for b, px, chi_square in sized if px > least_px[b.projector] and chi_square > SIGNIFICANT]


def _size(fit: BundleFit, bump: FoundBump) -> tuple[float, float]:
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


def as_cause(kind: type[Bumped], rig: Rig, pose_names: list[str], bump: FoundBump) -> Bumped:
    suspects = sorted((bump.projector, *bump.rivals)) if bump.rivals else []
    return kind(pose_names[bump.pose], float(bump.px), tuple(rig.projector_names[m] for m in suspects))


def unplaced_since_bump(bumps: list[FoundBump], group: Rows) -> list[FoundBump]:
    """Those after which their projector has no usable pose in the group."""
    return [bump for bump in bumps if 0 <= group.pose[group.of(bump.projector)].max(initial=-1) < bump.pose]
