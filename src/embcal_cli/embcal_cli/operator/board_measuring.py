"""Guides the user through measuring a board, one position of the projector at a time."""

import sys
from dataclasses import dataclass
from pathlib import Path

from embcal_cli.operator.client import LiveRig
from embcal_cli.operator.external_camera import ExternalCamera
from embcal_cli.operator.prompts import FINISH_WORDS, ask, choose
from embcal_core.errors import EmbcalError
from embcal_core.files.writing import writing_file
from embcal_core.formats.measurements_csv import write_pairs
from embcal_core.measurements import Pair
from embcal_core.measuring.checkerboard import Checkerboard
from embcal_core.measuring.directions import RIGHT_DEG, UP_DEG, Direction, MeasuredDirections, coverage
from embcal_core.measuring.position import Position, measure_position, steps_to_photograph
from embcal_core.patterns.steps import BLACK, WHITE, draw
from embcal_core.rig import ProjectorSpec


@dataclass(frozen=True)
class Bench:
    live: LiveRig
    projector: ProjectorSpec
    camera: ExternalCamera
    sheet: Checkerboard


def guide(bench: Bench, path: Path, pairs: list[Pair]) -> None:
    """Adds to `pairs`, and saves them after each position."""
    tried: list[Direction] = []
    while _operator_goes_on(bench, covered := coverage(bench.live.rig, pairs, tried)):
        tried += covered.missing[:1]
        try:
            position = _measure(bench)
        except EmbcalError as error:
            print(f"embcal: nothing measured here: {error}", file=sys.stderr)
            continue
        for camera, reason in position.skipped.items():
            print(f"embcal: no pair for {camera}: {reason}", file=sys.stderr)
        if position.pairs:
            pairs += position.pairs
            _save(path, pairs, position.pairs)
            print(f"Saved {len(position.pairs)} more pairs; {path} has {len(pairs)}.")


def _operator_goes_on(bench: Bench, covered: MeasuredDirections) -> bool:
    print(f"\n{coverage_map(covered)}")
    if covered.missing:
        right, up = covered.missing[0]
        turns = {"right": right, "left": -right, "up": up, "down": -up}
        place = " and ".join(f"{degrees}° {way}" for way, degrees in turns.items() if degrees > 0)
        task = f"Put the projector {place or 'straight ahead'}, with the whole sheet in its light."
    else:
        task = "Every direction is measured."
    bench.live.show_image(bench.projector.name, draw(WHITE, 0, bench.projector), settle=False)
    return choose(f"{task} Enter: measure; q: finish > ", {"": True} | dict.fromkeys(FINISH_WORDS, False), False)


def coverage_map(covered: MeasuredDirections) -> str:
    marks = dict.fromkeys(covered.done, "#") | dict.fromkeys(covered.missing, ".")
    marks |= dict.fromkeys(covered.missing[:1], "?")
    lines = ["Directions as you face the board: # measured, . missing, ? next"]
    lines.append(" " * 5 + "".join(f"{right:5d}°" for right in RIGHT_DEG))
    for up in UP_DEG:
        lines.append(f"{up:4d}°" + "".join(f"{marks.get((right, up), ' '):>5} " for right in RIGHT_DEG).rstrip())
    return "\n".join([*lines, f"{len(covered.missing)} of {len(marks)} are missing."])


def _measure(bench: Bench) -> Position:
    live, name = bench.live, bench.projector.name
    seen = [observation for observation in live.capture("here").observations if observation.projector == name]
    steps, photos = steps_to_photograph(live.rig, seen), []
    live.show(BLACK)  # the rig's other projectors stay so
    for number, step in enumerate(steps, 1):
        live.show_image(name, draw(step, 0, bench.projector))
        photos.append(bench.camera.take(f"photo {number} of {len(steps)}"))
    return measure_position(live.rig, bench.sheet, seen, photos)


def _save(path: Path, pairs: list[Pair], new: list[Pair]) -> None:
    """With a full disk, the pairs wait here for the user to make room."""
    while True:
        try:
            with writing_file(path) as file:  # sets aside a file that the user has edited
                write_pairs(file, pairs)
            return
        except EmbcalError as error:
            try:
                ask(f"embcal: {error} Enter: try again > ")
            except (EOFError, KeyboardInterrupt):
                rows = "\n".join(",".join(map(str, (pair.camera, *pair.camera_px, *pair.board_mm))) for pair in new)
                raise EmbcalError(f"{error} These pairs are not saved, so add them to it:\n{rows}") from error
