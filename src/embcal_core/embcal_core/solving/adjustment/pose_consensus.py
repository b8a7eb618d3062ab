"""Places anew the poses about which the projectors disagree.

The fit can settle halfway between them. It then drops sound measurements with the bad, and hides the faulty projector.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from embcal_core.geometry import Array
from embcal_core.solving.adjustment.bundle import Fit
from embcal_core.solving.model.reprojection import errors
from embcal_core.solving.model.state import State

_DISPUTED = 0.3  # the share of a pose's rows that were dropped
_MOST_SUSPECTS = 6  # projectors to try leaving out; among more, one has little pull


def with_consensus_poses(fit: Fit) -> State | None:
    """Refits each such pose without one projector at a time, and keeps the best fit. None if there is no such pose."""
    rows, poses = fit.given, fit.state.poses.copy()
    disputed = np.bincount(rows.pose, ~fit.kept) > _DISPUTED * np.bincount(rows.pose)
    for pose in np.flatnonzero(disputed):
        poses[pose] = _most_agreed(fit, pose)
    return replace(fit.state, poses=poses) if disputed.any() else None


def _most_agreed(fit: Fit, pose: int) -> Array:
    rows = fit.given[(fit.given.pose == pose) & np.isin(fit.given.projector, fit.rows.projectors)]
    sigmas, places = fit.problem.noise.of(rows), [fit.state.poses[pose]]
    if len(rows.projectors) < 2:
        return places[0]

    def misfits(place: Array) -> Array:
        state = replace(fit.state, poses=np.broadcast_to(place, fit.state.poses.shape))
        return np.nan_to_num(errors(state, rows) / sigmas)

    def without(suspect: int) -> Array:
        others = rows.projector != suspect
        return least_squares(lambda place: misfits(place)[others].ravel(), places[0], x_scale="jac", max_nfev=20).x

    def disagreement(place: Array) -> float:
        """By whole views, since a fault spoils all of one."""
        return float(np.log1p(np.bincount(rows.view, np.sum(misfits(place) ** 2, axis=1)) / 30).sum())

    places += [without(suspect) for suspect in rows.projectors[:_MOST_SUSPECTS]]
    return min(places, key=disagreement)
