"""How far the board may turn away."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from embcal_core.geometry import Transform
from embcal_sim.experiments.methods import Effort, grouped, score_decoding
from embcal_sim.offline import decode_pose
from embcal_sim.parts import hang_projector
from embcal_sim.scenes import build_scene

PAPER_DEG = {"left-right": 40, "up-down": 32}
_AXES = {"left-right": (0, 1, 0), "up-down": (1, 0, 0)}
_ANGLES_DEG = range(0, 61, 4)
_UPRIGHT = np.diag([-1.0, -1.0, 1.0])


class IncidenceRow(NamedTuple):
    turn: str
    angle_deg: float
    brightness: float  # of the spots' peaks, with head-on as 1; a spot not decoded counts as 0
    decoded: float  # share of the spots, within a pixel
    wrong: int
    rms_px: float


def measure(effort: Effort) -> Iterator[IncidenceRow]:
    """With the cameras upright, so that left-right is the long side of their view."""
    projector = hang_projector(np.random.default_rng(0), (0, 0, 4.2), throw=2.2)
    scene = build_scene({"only": projector}, poses=1, camera_width=effort.camera_width)
    cameras = {
        name: replace(camera, board_from_camera=Transform(_UPRIGHT, camera.board_from_camera.translation))
        for name, camera in scene.cameras.items()
    }
    for turn, axis in _AXES.items():
        head_on = 0.0
        for angle in _ANGLES_DEG[:: effort.every]:
            pose = Transform(Rotation.from_rotvec(np.multiply(axis, angle), degrees=True).as_matrix())
            turned = replace(scene, cameras=cameras, poses=[pose])
            decoded = decode_pose(turned, 0)
            peaks = sum(spot.brightness for view in decoded.views for spot in view.spots if spot.status == "accepted")
            head_on = head_on or peaks
            yield IncidenceRow(turn, angle, peaks / head_on, *score_decoding([turned], [decoded]))


def summarise(rows: list[IncidenceRow]) -> Iterator[str]:
    for turn, sweep in grouped(rows, lambda row: row.turn).items():
        half = np.interp(-0.5, [-row.brightness for row in sweep], [row.angle_deg for row in sweep])
        last = [row for row in sweep if row.decoded == 1][-1]
        yield (
            f"{turn}: half brightness at {half:.0f}°; all decode to {last.angle_deg:g}°, at {last.rms_px:.3f} px RMS; "
            f"{sum(row.wrong for row in sweep)} wrong at any angle"
        )


def plot(rows: list[IncidenceRow], figure: Figure) -> None:
    for axes, turn in zip(figure.subplots(1, 2, sharey=True), _AXES, strict=True):
        sweep = [row for row in rows if row.turn == turn]
        angles = [row.angle_deg for row in sweep]
        axes.plot(angles, [100 * row.decoded for row in sweep], "s-", markersize=4, label="spots decoded")
        axes.plot(angles, [100 * row.brightness for row in sweep], "o-", markersize=4, label="brightness")
        axes.plot(PAPER_DEG[turn], 50, "k*", markersize=10, label="the paper (hardware)")
        axes.set(xlabel=f"incidence, {turn} (°)")
    figure.axes[0].set(ylabel="%")
    figure.axes[0].legend(loc="lower left")
