"""Views that the fit dropped whole, and that no later pose overrules.

Such a view may be spoilt. It may also be the only one taken since a group of projectors moved, and a jump of any one
projector would not explain that.
"""

import numpy as np

from embcal_core.solving.adjustment.bundle import BundleFit
from embcal_core.solving.model.connectivity import in_doubt, linking, seen_matrix, unlinked
from embcal_core.solving.model.reprojection import errors
from embcal_core.solving.model.rows import median_by

_LEAST_PX = 0.5  # of a view's miss. The pose may have settled halfway, so the move can be twice that.


def disputed_projectors(fit: BundleFit) -> dict[int, int]:
    """Those whose place against the rest hangs on such a view, each with the view's pose."""
    if np.bincount(fit.given.view, fit.kept).all():
        return {}
    given, rows = fit.given, fit.rows
    sizes, lengths = np.bincount(given.view), np.linalg.norm(errors(fit.state, given)[:, :2], axis=1)
    lost = (np.bincount(given.view, fit.kept) == 0) & (sizes >= given.kind.least_view_rows)
    lost &= median_by(given.view, lengths, len(sizes)) > _LEAST_PX
    shape = len(fit.state.projectors), len(fit.state.poses)
    lit, linked = seen_matrix(linking(given), shape), seen_matrix(linking(rows), shape)

    disputed: dict[int, int] = {}
    for m, pose in zip(
        *(each[given.view_starts[lost]].tolist() for each in (given.projector, given.pose)), strict=True
    ):
        others = np.setdiff1d(np.flatnonzero(lit[:, pose]), m)
        shared = linked[m] & linked[others].any(axis=0)
        if len(others) and not shared[pose:].any():
            cut_off = unlinked(rows, (rows.projector != m) | ~shared[rows.pose]) or [m]
            disputed |= dict.fromkeys(in_doubt(rows, cut_off), pose)
    return disputed
