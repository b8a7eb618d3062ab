"""Aligning projectors in the sun."""

from collections.abc import Iterator
from typing import NamedTuple

from matplotlib.figure import Figure

from embcal_sim.experiments.methods import COLOURS, Effort, alignment_error_px, grouped, homographies_by_method, stack

_KLUX = (70.0, 50.0, 35.0, 20.0, 10.0, 5.0, 0.0)


class SunlightRow(NamedTuple):
    projectors: int
    klux: float
    method: str
    aligned: int
    error_px: float  # of those aligned


def measure(effort: Effort) -> Iterator[SunlightRow]:
    for count, sweep in ((2, _KLUX[:: effort.every]), (effort.array, (_KLUX[0], _KLUX[-1]))):
        for klux in sweep:
            scene = stack(count, effort.camera_width, klux)
            homographies = homographies_by_method(scene, effort)
            for method in ("conventional", "compensated"):
                found = homographies[method]
                yield SunlightRow(count, klux, method, len(found), alignment_error_px(scene, found))


def summarise(rows: list[SunlightRow]) -> Iterator[str]:
    for row in rows:
        error = f", to {row.error_px:.2f} px RMS" if row.aligned else ""
        yield f"{row.klux:g} klux, {row.method}: {row.aligned} of {row.projectors} aligned{error}"


def plot(rows: list[SunlightRow], figure: Figure) -> None:
    shares, errors = figure.subplots(1, 2)
    for (count, method), own in grouped(rows, lambda row: (row.projectors, row.method)).items():
        klux, marks = [row.klux for row in own], COLOURS[method] + (".-" if count == 2 else "s")
        label = f"{'embedded' if method == 'compensated' else method}, {count}"
        shares.plot(klux, [100 * row.aligned / count for row in own], marks, mfc="none", label=label)
        errors.plot(klux, [row.error_px for row in own], marks, mfc="none")
    shares.set(xlabel="sun (klux)", ylabel="projectors aligned (%)")
    errors.set(xlabel="sun (klux)", ylabel="their error (px RMS)", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=4)
