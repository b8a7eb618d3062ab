"""Aligning projectors in the sun."""

from collections.abc import Iterator
from typing import NamedTuple

from matplotlib.figure import Figure

from embcal_core.alignment.homographies import align
from embcal_sim.experiments.methods import (
    COLOURS,
    Effort,
    alignment_error_px,
    conventional_points,
    measured_board,
    stack,
)
from embcal_sim.offline import decode_pose

_KLUX = (70.0, 50.0, 35.0, 20.0, 10.0, 5.0, 0.0)


class Row(NamedTuple):
    projectors: int
    klux: float
    method: str
    aligned: int
    error_px: float  # of those aligned


def measure(effort: Effort) -> Iterator[Row]:
    for count, sweep in ((2, _KLUX[:: effort.every]), (effort.array, (_KLUX[0], _KLUX[-1]))):
        for klux in sweep:
            scene = stack(count, effort.camera_width, klux)
            alignments = {
                "conventional": align(scene.rig, conventional_points(scene, 0, effort.photo_width)),
                "compensated": align(scene.rig, decode_pose(scene, 0).observations, measured_board(scene)),
            }
            for method, alignment in alignments.items():
                found = alignment.homographies
                yield Row(count, klux, method, len(found), alignment_error_px(scene, found))


def summarise(rows: list[Row]) -> Iterator[str]:
    for row in rows:
        error = f", to {row.error_px:.2f} px RMS" if row.aligned else ""
        yield f"{row.klux:g} klux, {row.method}: {row.aligned} of {row.projectors} aligned{error}"


def plot(rows: list[Row], figure: Figure) -> None:
    shares, errors = figure.subplots(1, 2)
    for count, method in dict.fromkeys((row.projectors, row.method) for row in rows):
        own = [row for row in rows if (row.projectors, row.method) == (count, method)]
        klux, marks = [row.klux for row in own], COLOURS[method] + (".-" if count == 2 else "s")
        label = f"{'embedded' if method == 'compensated' else method}, {count}"
        shares.plot(klux, [100 * row.aligned / count for row in own], marks, mfc="none", label=label)
        errors.plot(klux, [row.error_px for row in own], marks, mfc="none")
    shares.set(xlabel="sun (klux)", ylabel="projectors aligned (%)")
    errors.set(xlabel="sun (klux)", ylabel="their error (px RMS)", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=4)
