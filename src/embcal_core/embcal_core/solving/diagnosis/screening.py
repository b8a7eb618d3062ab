"""Faults that show in the measurements themselves, before any fit."""

import numpy as np

from embcal_core.board import Board
from embcal_core.causes.board import BehindBoard, SpotsOutsideCamera
from embcal_core.causes.projector import Mirrored
from embcal_core.causes.verdict import Detail, Verdict
from embcal_core.rig import Rig
from embcal_core.solving.diagnosis.projector_checks import Verdicts, outside_image
from embcal_core.solving.model.rows import Rows


def screen_measurements(rig: Rig, board: Board | None, rows: Rows) -> tuple[Verdicts, Detail | None]:
    """The projectors that fail, and any fault of the whole rig."""
    if not len(rows):
        return {}, None
    for n, spec in enumerate(rows.kind.cameras(rig)):
        pixels = rows.pixels[rows.camera == n, 1]
        if outside_image(pixels, np.array(spec.resolution)).sum() > 1 + 0.1 * len(pixels):
            verdict = Verdict.of(SpotsOutsideCamera(spec.name, *spec.resolution))
            return dict.fromkeys(range(len(rig.projectors)), verdict), None
    flipped, behind = rows.kind.mirrored(rig, board, rows)
    verdict = Verdict.of(Mirrored(every_projector=len(flipped) == len(rows.projectors)))
    return dict.fromkeys(flipped.tolist(), verdict), BehindBoard() if behind else None
