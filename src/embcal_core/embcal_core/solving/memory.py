"""Estimates from the rows alone how much memory a solve will take at most, and refuses one that would take too much."""

import numpy as np

from embcal_core.errors import EmbcalError
from embcal_core.limits import MAX_SOLVE_BYTES
from embcal_core.resources import physical_bytes
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import MOST_FULL_CAMERAS
from embcal_core.solving.adjustment.layout import batch_spans
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.model.site_terms import most_terms

# Measured on the whole command, by benchmarks/solve_scale.py, and rounded up.
_AT_REST = 200e6
_A_ROW_SIDE = 1500  # as a line of a file, as objects, in arrays, and in the report
_A_BATCH_ROW = 18e3  # with its derivatives
_A_PROJECTOR = 0.6e6  # its blocks in two fits; or in one, and the derivatives of its error field
_A_ROW_ALONE = 4000  # Zhang's method keeps the derivatives of each projector's fit
_ON_RAY = 13, 9, 13  # at most, of the unknowns of a projector, a pose and a camera


def needed_bytes(rig: Rig, rows: Rows, method: str, from_earlier: bool = False) -> float:
    if not len(rows):
        return _AT_REST
    numbers = [np.searchsorted(rows.projectors, rows.projector), np.searchsorted(rows.poses, rows.pose)]
    counts = len(rows.projectors), len(rows.poses)
    needed = _AT_REST + _A_ROW_SIDE * len(rows) * rows.pixels.shape[1]
    if method == "zhang":  # each fit has a state of the whole rig
        return (
            needed
            + (_A_ROW_ALONE + _A_ROW_SIDE) * len(rows)
            + 8 * 2 * op.FULL * counts[0] * (len(rig.projectors) + counts[1])
        )

    cameras = len(rows.kind.cameras(rig))
    of_projector, of_pose, of_camera = most_terms(counts[1], cameras)
    sizes = op.FULL + of_projector, 6 + of_pose
    camera_size = cameras * ((op.FULL if cameras <= MOST_FULL_CAMERAS else op.CORE) + of_camera)
    eliminated, kept = (0, 1) if counts[0] * sizes[0] >= counts[1] * sizes[1] else (1, 0)
    rows_a_view = np.bincount(rows.view).max()
    start, stop, met = np.transpose(list(batch_spans(numbers[eliminated], numbers[kept], rows_a_view)))
    reach = met * sizes[kept] + camera_size
    # A projector's lens is tied only to those unknowns of the board that move the ray.
    near = reach if eliminated else met * min(sizes[kept], _ON_RAY[1]) + cameras * _ON_RAY[2]
    coupling = np.sum((stop - start) * ((sizes[eliminated] - _ON_RAY[0]) * near + _ON_RAY[0] * reach))
    shared = counts[kept] * sizes[kept] + camera_size
    # A fit is still in use while the next is made.
    numbers_held = (
        2 * coupling + 7 * shared**2 + 6 * camera_size**2 + 3 * of_projector * len(rig.projectors) * counts[1]
    )
    numbers_held += from_earlier * 6 * (7 * counts[0]) ** 2
    batch = np.max((stop - start) * met) * rows_a_view * (1.5 if from_earlier else 1)
    return float(needed + 8 * numbers_held + _A_BATCH_ROW * batch + _A_PROJECTOR * counts[0])


def refuse_if_too_large(rig: Rig, rows: Rows, method: str, from_earlier: bool = False) -> None:
    needed, most = needed_bytes(rig, rows, method, from_earlier), min(MAX_SOLVE_BYTES, physical_bytes())
    if needed > most:
        limit = "the limit of" if most == MAX_SOLVE_BYTES else "this computer's"
        raise EmbcalError(
            f"{len(rows):,} measurements of {len(rows.projectors)} projectors at {len(rows.poses)} poses would take "
            f"about {needed / 1e9:.1f} GB to solve, which is over {limit} {most / 1e9:.2g} GB. "
            "Keep fewer poses, or split the projectors between several rigs."
        )
