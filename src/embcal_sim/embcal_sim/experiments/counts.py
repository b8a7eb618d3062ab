"""How many images a pose takes."""

from collections.abc import Iterator
from typing import NamedTuple

from matplotlib.figure import Figure

from embcal_core.conventional.gray_code import pattern_count
from embcal_core.patterns.sequence import make_sequence
from embcal_core.rig import STEPPED_SCHEMES, ProjectorSpec, Rig
from embcal_sim.experiments.methods import Effort, grouped

_RESOLUTION = (1280, 800)
_PAPER = {"at once": 54, "one at a time": 1100}  # for 25 projectors


class CountRow(NamedTuple):
    projectors: int
    method: str
    images: int


def measure(effort: Effort) -> Iterator[CountRow]:
    for count in range(1, 257, effort.every):
        rig = Rig(tuple(ProjectorSpec(f"p{m}", _RESOLUTION) for m in range(count)))
        yield CountRow(count, "conventional", count * pattern_count(_RESOLUTION))
        yield from (CountRow(count, scheme, len(make_sequence(rig, scheme).steps)) for scheme in STEPPED_SCHEMES)


def summarise(rows: list[CountRow]) -> Iterator[str]:
    for count in (1, 25, rows[-1].projectors):
        yield f"M = {count}: " + ", ".join(f"{row.method} {row.images}" for row in rows if row.projectors == count)


def plot(rows: list[CountRow], figure: Figure) -> None:
    axes = figure.subplots()
    for method, own in grouped(rows, lambda row: row.method).items():
        axes.loglog([row.projectors for row in own], [row.images for row in own], label=method)
    axes.plot([25, 25], list(_PAPER.values()), "k*", markersize=10, label="the paper")
    axes.set(xlabel="projectors of 1280×800", ylabel="images a pose")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.legend()
