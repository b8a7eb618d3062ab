"""What either method finds, by the numbers of projectors, poses and rows."""

from dataclasses import dataclass, field

import numpy as np

from embcal_core.board import Board
from embcal_core.calibration import ProjectorCalibration, Verdict
from embcal_core.geometry import Transform
from embcal_core.observations import XY
from embcal_core.solving import optics as op
from embcal_core.solving.adjust import Fit
from embcal_core.solving.model import State, errors
from embcal_core.solving.rows import Rows


@dataclass
class Outcome:
    verdicts: dict[int, Verdict]
    projectors: dict[int, ProjectorCalibration] = field(default_factory=dict)  # may hold failed ones
    poses: dict[int, Transform] = field(default_factory=dict)
    residuals: dict[int, tuple[XY, str]] = field(default_factory=dict)  # error, and why it was dropped
    board: Board | None = None
    scale_source: str = ""
    scale_sigma: float = 0.0
    notes: list[str] = field(default_factory=list)


def residuals_of(fit: Fit, published: State) -> dict[int, tuple[XY, str]]:
    """Against what is published, less the site's motion, by each row's place among the measurements."""
    rows = fit.given
    misses = errors(fit.state, rows).reshape(len(rows), -1, 2)
    lengths, sigmas = np.linalg.norm(misses, axis=2), fit.problem.noise.of(rows)[:, ::2]
    reasons = [""] * len(rows)
    for n in np.flatnonzero(~fit.kept):
        side = int(np.argmax(lengths[n] / sigmas[n]))
        where = ("projector pixel", "spot in the camera")[side]
        reasons[n] = f"its {where} is {lengths[n, side]:.2f} px off, where {sigmas[n, side]:.2g} px is usual"
        if rows.pose[n] not in fit.rows.poses:
            reasons[n] = "too little of its pose fitted"
    errors_px = np.nan_to_num(errors(published, rows)[:, :2]).tolist()
    return {n: ((u, v), why) for n, (u, v), why in zip(rows.source.tolist(), errors_px, reasons, strict=True)}


def poses_of(state: State, rows: Rows) -> dict[int, Transform]:
    return {pose: op.as_transform(state.poses[pose]) for pose in rows.poses.tolist()}
