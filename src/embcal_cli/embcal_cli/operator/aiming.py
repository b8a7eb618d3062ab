"""Lets the operator move a crosshair onto each named point, with the keyboard."""

import os
import select
import sys
import termios
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from embcal_core.calibration import Calibration
from embcal_core.geometry import Array
from embcal_core.observations import XYZ, Mark
from embcal_core.placing.crosshair import Aim, aims_at, crosshair, likely_placings

KEYS = (
    "Arrows: move; - and +: smaller and larger steps; Tab: another projector; n: another guess;\n"
    "Enter: it is on the point; s: skip the point; u: undo the last mark; q: finish"
)
_STEPS_PX = (0.25, 1, 8, 64)
_ARROWS = {"A": (0, -1), "B": (0, 1), "C": (1, 0), "D": (-1, 0)}  # the last letter of each one's escape sequence


@dataclass(frozen=True)
class Aiming:
    calibration: Calibration
    show: Callable[[str, Array], None]  # an image on a projector
    save: Callable[[list[Mark]], None]


def aim_at_points(aiming: Aiming, points: dict[str, XYZ], marks: list[Mark]) -> list[Mark]:
    """Goes on from `marks`, and saves them after each change."""
    print(KEYS)
    marks, skipped = list(marks), set[str]()
    with _keyboard():
        while waiting := [name for name in points if name not in skipped | {mark.name for mark in marks}]:
            print(f"\n{waiting[0]}, point {len(points) - len(waiting) + 1} of {len(points)}:")
            key, aim = _aim(aiming, _starts(aiming.calibration, points, marks, waiting[0]), len(marks) >= 3)
            if key == "q":
                break
            if key == "s":
                skipped.add(waiting[0])
            else:
                aiming.save(marks := marks[:-1] if key == "u" else [*marks, Mark(*aim, points[waiting[0]], waiting[0])])
    print()
    return marks


def _starts(calibration: Calibration, points: dict[str, XYZ], marks: list[Mark], name: str) -> list[Aim]:
    """Where the marks so far put the point, and then the middle of each projector, from the one last used."""
    placings = likely_placings(calibration, marks, np.array(list(points.values())))
    names = list(calibration.projectors)
    last = names.index(marks[-1].projector) if marks and marks[-1].projector in names else 0
    sizes = {each: calibration.projectors[each].lens.resolution for each in names[last:] + names[:last]}
    middles: list[Aim] = [(each, (width // 2, height // 2)) for each, (width, height) in sizes.items()]
    return [aim for placing in placings for aim in aims_at(calibration, placing, np.array(points[name]))] + middles


def _aim(aiming: Aiming, starts: list[Aim], is_near: bool) -> tuple[str, Aim]:
    """The key that ended it, and where the crosshair then was."""
    first_starts = dict(reversed(starts))
    names = list(dict.fromkeys(name for name, _ in starts))
    (name, pixel), guess, step, shown = starts[0], 0, 1 if is_near else len(_STEPS_PX) - 1, ""
    while True:
        size = aiming.calibration.projectors[name].lens.resolution
        if not select.select([sys.stdin], [], [], 0)[0]:  # a held key must not queue images up
            if shown != name:
                _blank(aiming, shown)
            aiming.show(shown := name, crosshair(size, pixel))
            print(
                f"\r  {name} at {pixel[0]:.2f}, {pixel[1]:.2f}, in steps of {_STEPS_PX[step]:g} px   ",
                end="",
                flush=True,
            )
        key = _read_key()
        if key in _ARROWS:
            u, v = np.clip(np.add(pixel, np.multiply(_ARROWS[key], _STEPS_PX[step])), 0, np.subtract(size, 1))
            pixel = float(u), float(v)
        elif key in ("-", "+", "="):
            step = min(max(step + (-1 if key == "-" else 1), 0), len(_STEPS_PX) - 1)
        elif key == "\t":
            pixel = first_starts[name := names[(names.index(name) + 1) % len(names)]]
        elif key == "n":
            name, pixel = starts[guess := (guess + 1) % len(starts)]
        elif key in ("\n", "\r", "s", "u", "q"):
            _blank(aiming, shown)
            return key, (name, (float(pixel[0]), float(pixel[1])))


def _blank(aiming: Aiming, name: str) -> None:
    if name:
        aiming.show(name, np.zeros(aiming.calibration.projectors[name].lens.resolution[::-1], np.uint8))


def _read_key() -> str:
    """A letter in lower case, or an arrow's capital. The end of the input finishes."""
    key = os.read(sys.stdin.fileno(), 1)
    if key == b"\x1b":
        while key in b"\x1b[O0123456789;" and select.select([sys.stdin], [], [], 0.2)[0]:
            key = os.read(sys.stdin.fileno(), 1) or b"q"
        return key.decode(errors="replace")
    return key.decode(errors="replace").lower() if key not in (b"", b"\x04") else "q"


@contextmanager
def _keyboard() -> Iterator[None]:
    """Keys arrive as they are pressed, with no echo."""
    settings = termios.tcgetattr(sys.stdin) if sys.stdin.isatty() else None
    try:
        if settings:
            tty.setcbreak(sys.stdin)
        yield
    finally:
        if settings:
            termios.tcsetattr(sys.stdin, termios.TCSAFLUSH, settings)
