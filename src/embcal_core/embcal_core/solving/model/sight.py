"""Which projectors the cameras would see from a pose of the board."""

import numpy as np

from embcal_core.geometry import Array
from embcal_core.resources import exp_of_slice
from embcal_core.rig import Rig
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.model.state import SolverState

_INNER = 0.85  # of a frame's sides. That leaves a few degrees for the lens's distortion, and for an operator's aim.


def in_view(rig: Rig, state: SolverState, rows: Rows, centres: Array, axes: Array) -> Array:
    """(projectors, n): whether it is in the frames of enough cameras, for boards at (n, 3) with (n, 3, 3) axes."""
    away = state.projectors[rows.projectors, None, op.POSITION] - centres
    sources, seeing = np.einsum("mni,nij->mnj", away, axes), np.zeros(away.shape[:2], int)
    focals_px = exp_of_slice(state.cameras[:, op.FOCAL])
    for spec, camera, own_axes, focal_px in zip(
        rows.kind.cameras(rig), state.cameras, state.camera_axes, focals_px, strict=True
    ):
        local = (sources - camera[op.POSITION]) @ own_axes
        reach = _INNER * np.array(spec.resolution) / 2 / focal_px
        seeing += (np.abs(local[..., :2]) < reach * local[..., 2:]).all(axis=2)
    return seeing >= min(rows.kind.least_view_rows, len(state.cameras))
