"""Three projectors calibrated by each method."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from embcal_core.calibration import Calibration
from embcal_core.measuring.sheet import design_sheet
from embcal_core.pipeline import solve
from embcal_sim.experiments.methods import Effort, conventional_points, grouped, measured_board
from embcal_sim.offline import decode_pose
from embcal_sim.scene import Scene
from embcal_sim.scenes import make_scene
from embcal_sim.truth import image_errors, volume_errors

PAPER_RMS_PX = {
    "108 corners": (0.34, 0.39),
    "4 corners": (0.65, 0.76),
    "uncompensated": (2.18, 2.47),
    "compensated": (0.89, 0.91),
}
_SCALE_FREE = "the same, scale aside"


class AccuracyRow(NamedTuple):
    method: str
    seed: int
    projector: str
    grade: str
    rms_px: float  # of reprojection; these three are NaN for a failed projector
    volume_px: float
    image_px: float


def measure(effort: Effort) -> Iterator[AccuracyRow]:
    for seed in range(effort.seeds):
        scene = make_scene("trio", seed, effort.poses, effort.camera_width)
        for method, calibration in _calibrations(scene, effort):
            errors = [score(scene, calibration, method == _SCALE_FREE) for score in (volume_errors, image_errors)]
            rms_px = {name: projector.rms_px for name, projector in calibration.projectors.items()}
            for name, verdict in calibration.verdicts.items():
                yield AccuracyRow(
                    method, seed, name, verdict.grade, *(px.get(name, math.nan) for px in (rms_px, *errors))
                )


def summarise(rows: list[AccuracyRow]) -> Iterator[str]:
    for method, own in grouped(rows, lambda row: row.method).items():
        grades = ", ".join(f"{sum(row.grade == grade for row in own)} {grade}" for grade in ("good", "weak", "failed"))
        solved = np.array([row[-3:] for row in own if row.grade != "failed"]).reshape(-1, 3)
        spreads = [
            f"{name} {np.median(px):.3g} ({px.min():.3g} to {px.max():.3g})"
            for name, px in zip(AccuracyRow._fields[-3:], solved.T, strict=True)
            if len(px)
        ]
        yield f"{method}: {'; '.join([grades, *spreads])}"


def plot(rows: list[AccuracyRow], figure: Figure) -> None:
    axes, methods = figure.subplots(), grouped(rows, lambda row: row.method)
    places = np.array([list(methods).index(row.method) for row in rows])
    axes.semilogx([row.volume_px for row in rows], places - 0.2, "C3o", alpha=0.6, label="error against truth")
    axes.semilogx([row.rms_px for row in rows], places, "C0s", alpha=0.6, label="reprojection RMS")
    paper = [(px, list(methods).index(method) + 0.2) for method, span in PAPER_RMS_PX.items() for px in span]
    axes.semilogx(*zip(*paper, strict=True), "k*", label="the paper's RMS (hardware)")
    axes.set_yticks(range(len(methods)), list(methods))
    axes.set(xlabel="pixels, for each projector and seed")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.invert_yaxis()
    figure.legend(loc="outside lower center", ncols=3)


def _calibrations(scene: Scene, effort: Effort) -> Iterator[tuple[str, Calibration]]:
    rig, poses = scene.rig, range(len(scene.poses))
    points = [point for index in poses for point in conventional_points(scene, index, effort.photo_width)]
    outermost = design_sheet(rig).corners_mm[[0, 0, -1, -1], [0, -1, 0, -1]].tolist()
    yield "108 corners", solve(rig, points, method="zhang").calibration
    yield "4 corners", solve(rig, [p for p in points if list(p.board_mm) in outermost], method="zhang").calibration

    observations, board = [o for index in poses for o in decode_pose(scene, index).observations], measured_board(scene)
    yield "uncompensated", solve(rig, observations, method="zhang").calibration
    yield "compensated", solve(rig, observations, board, method="zhang").calibration
    yield "joint", solve(rig, observations, board).calibration
    unmeasured = solve(rig, observations).calibration
    yield "joint, unmeasured", unmeasured
    yield _SCALE_FREE, unmeasured
