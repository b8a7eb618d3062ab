"""How sharp aligned projectors are together."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np
from matplotlib.figure import Figure

from embcal_core.alignment.images import warp_to_board
from embcal_core.geometry import Array
from embcal_sim.experiments.methods import (
    ALIGNED_MM,
    COLOURS,
    Effort,
    alignment_error_px,
    grouped,
    homographies_by_method,
    stack,
)
from embcal_sim.rendering.beams import blur_px
from embcal_sim.rendering.footprint import Footprint
from embcal_sim.rendering.screens import LIGHT_OF_LEVEL, ShownImage
from embcal_sim.scene import TrueProjector

LIMIT = "one projector"
_CYCLES_PER_MM = np.array([2, 8, 16, 24, 32, 40, 48, 56, 63]) / 128
# Contrast is read along six short strips, so that a shift common to all projectors costs nothing.
_STRIP_MM = np.linspace(-12, 12, 41)
_PLACES_MM = np.array([[(x + along, y) for along in _STRIP_MM] for x in (-70, 0, 70) for y in (-35, 35)])
_LEVEL_OF_LIGHT = np.rint(np.interp(np.linspace(0, 1, 256), LIGHT_OF_LEVEL, np.arange(256))).astype(np.uint8)


class MtfRow(NamedTuple):
    projectors: int
    method: str
    cycles_per_mm: float
    mtf: float
    aligned: int  # projectors
    error_px: float  # of their homographies


def measure(effort: Effort) -> Iterator[MtfRow]:
    for count in (2, effort.array):
        scene = stack(count, effort.camera_width, 0.0)
        probes = {name: _probes(projector) for name, projector in scene.projectors.items()}
        for method, homographies in homographies_by_method(scene, effort).items():
            quality = len(homographies), alignment_error_px(scene, homographies)
            for frequency in _CYCLES_PER_MM[:: effort.every].tolist() if homographies else []:
                lights = [
                    _light(scene.projectors[name], probes[name], H, frequency) for name, H in homographies.items()
                ]
                yield MtfRow(count, method, frequency, _contrast(np.sum(lights, axis=0), frequency), *quality)
                if method == "compensated":
                    alone = float(np.mean([_contrast(light, frequency) for light in lights]))
                    yield MtfRow(count, LIMIT, frequency, alone, *quality)


def summarise(rows: list[MtfRow]) -> Iterator[str]:
    for (count, method), curve in grouped(rows, lambda row: row[:2]).items():
        values = ", ".join(f"{row.mtf:.2f} at {row.cycles_per_mm * 128:g}/128" for row in curve[::4])
        quality = "" if method == LIMIT else f"; {curve[0].aligned} aligned, to {curve[0].error_px:.2f} px RMS"
        yield f"{count} projectors, {method}: {values}{quality}"


def plot(rows: list[MtfRow], figure: Figure) -> None:
    counts = sorted({row.projectors for row in rows})
    panels = dict(zip(counts, figure.subplots(1, len(counts), sharey=True), strict=True))
    for (count, method), curve in grouped(rows, lambda row: row[:2]).items():
        marks = {"conventional": "s-", LIMIT: "k--"}.get(method, ".-")
        style = {"color": COLOURS[method]} if method in COLOURS else {}
        panels[count].plot([r.cycles_per_mm for r in curve], [r.mtf for r in curve], marks, label=method, **style)
        panels[count].set(title=f"{count} projectors", xlabel="cycles/mm", ylim=(0, 1.02))
    figure.axes[0].set(ylabel="MTF")
    figure.axes[1].legend()


def _probes(projector: TrueProjector) -> list[Footprint]:
    pixels = projector.project(np.insert(_PLACES_MM.reshape(-1, 2) / 1000, 2, 0, axis=1))
    blur = blur_px(projector, float(projector.world_from_projector.inverse().translation[2]))
    return [Footprint(pixel, blur, projector.lens.resolution, projector.light.chip) for pixel in pixels]


def _light(projector: TrueProjector, probes: list[Footprint], H: Array, frequency: float) -> Array:
    """(strips, points): what reaches the board when the projector draws upright stripes through its homography."""
    x_mm = (np.arange(8 * ALIGNED_MM[0]) + 0.5) / 8
    stripes = np.tile(np.rint(127.5 + 127.5 * np.sin(2 * np.pi * frequency * x_mm)).astype(np.uint8), (16, 1))
    image = cv2.LUT(warp_to_board(stripes, H, projector.lens.resolution, ALIGNED_MM), _LEVEL_OF_LIGHT)
    screen = ShownImage(image, mean=0.0)
    return projector.light.level * np.reshape([probe.sample(screen) for probe in probes], _PLACES_MM.shape[:2])


def _contrast(light: Array, frequency: float) -> float:
    phase = 2 * np.pi * frequency * _STRIP_MM
    basis = np.column_stack([np.ones_like(phase), np.cos(phase), np.sin(phase)])
    mean, cosine, sine = np.linalg.lstsq(basis, light.T, rcond=None)[0]
    return float(np.mean(np.hypot(cosine, sine) / mean))
