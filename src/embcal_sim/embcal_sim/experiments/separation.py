"""How close two projectors may stand."""

from collections.abc import Iterator
from typing import NamedTuple

from matplotlib.figure import Figure

from embcal_sim.experiments.methods import Effort, grouped, score_decoding
from embcal_sim.faults import beside
from embcal_sim.offline import decode_pose
from embcal_sim.scenes import make_scene

PAPER_DEG = 0.88
_ANGLES_DEG = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, PAPER_DEG, 1.0, 1.2, 1.4, 1.6)
_SPOTS_PX = (1.1, 2.2)  # the usual, and a lens half as sharp


class SeparationRow(NamedTuple):
    spot_px: float
    angle_deg: float
    decoded: float  # share of the spots, within a pixel
    wrong: int
    rms_px: float


def measure(effort: Effort) -> Iterator[SeparationRow]:
    scenes = [make_scene("close", seed, 1, effort.camera_width) for seed in range(effort.seeds)]
    for spot_px in _SPOTS_PX[:: effort.every]:
        for angle in _ANGLES_DEG[:: effort.every]:
            pairs = [beside(scene, "right", "left", angle).with_sensor(spot_px=spot_px) for scene in scenes]
            yield SeparationRow(spot_px, angle, *score_decoding(pairs, [decode_pose(pair, 0) for pair in pairs]))


def summarise(rows: list[SeparationRow]) -> Iterator[str]:
    for spot_px, sweep in grouped(rows, lambda row: row.spot_px).items():
        lost = max((row.angle_deg for row in sweep if row.decoded < 1), default=0)
        whole = [row for row in sweep if row.angle_deg > lost]
        found = (
            f"all decode from {whole[0].angle_deg:g}°, at {whole[0].rms_px:.3f} px RMS" if whole else "some are lost"
        )
        yield f"spots of {spot_px} px: {found}; {sum(row.wrong for row in sweep)} wrong at any angle"


def plot(rows: list[SeparationRow], figure: Figure) -> None:
    axes = figure.subplots()
    for spot_px, sweep in grouped(rows, lambda row: row.spot_px).items():
        axes.plot([r.angle_deg for r in sweep], [100 * r.decoded for r in sweep], "o-", label=f"spots of {spot_px} px")
    axes.axvline(PAPER_DEG, color="k", linestyle=":", label="the paper's limit (hardware)")
    axes.set(xlabel="angle between the projectors (°)", ylabel="spots decoded (%)")
    axes.legend()
