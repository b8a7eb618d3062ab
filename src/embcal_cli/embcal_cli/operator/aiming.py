"""Lets the operator move a crosshair onto each named point."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from embcal_cli.operator.aiming_orders import ENDINGS, KEYS, STEPS_PX, Order, Orders, keyboard
from embcal_core.calibration import Calibration
from embcal_core.geometry import Array
from embcal_core.measurements import XY, XYZ, Mark
from embcal_core.placing.crosshair import Aim, aims_at, crosshair, likely_placings


@dataclass(frozen=True)
class Crosshair:
    turn: int  # counts up with each point that is begun
    point: str
    number: int  # of the point, from 1
    marked: tuple[str, ...]  # the points so far
    projector: str
    pixel: XY
    step_px: float
    guess: int = 0


@dataclass(frozen=True)
class Aiming:
    calibration: Calibration
    projectors: list[str]  # those that can show the crosshair
    show: Callable[[str, Array], None]  # an image on a projector
    save: Callable[[list[Mark]], None]
    orders: Orders
    tell: Callable[[Crosshair], None]  # called with each crosshair that is shown


def aim_at_points(aiming: Aiming, points: dict[str, XYZ], marks: list[Mark]) -> list[Mark]:
    """Goes on from `marks`, and saves them after each change."""
    print(KEYS)
    marks, skipped, turns = list(marks), set[str](), itertools.count()
    with keyboard():
        while waiting := [name for name in points if name not in skipped | {mark.name for mark in marks}]:
            point, number = waiting[0], len(points) - len(waiting) + 1
            print(f"\n{point}, point {number} of {len(points)}:")
            starts = [aim for aim in _starts(aiming.calibration, points, marks, point) if aim[0] in aiming.projectors]
            step_px = 1 if len(marks) >= 3 else STEPS_PX[-1]
            cross = Crosshair(next(turns), point, number, tuple(mark.name for mark in marks), *starts[0], step_px)
            ending, cross = _aim(aiming, cross, starts)
            if ending == "finish":
                break
            if ending == "skip":
                skipped.add(point)
            else:
                mark = Mark(cross.projector, cross.pixel, points[point], point)
                aiming.save(marks := marks[:-1] if ending == "undo" else [*marks, mark])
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


def _aim(aiming: Aiming, cross: Crosshair, starts: list[Aim]) -> tuple[str, Crosshair]:
    """The order that ended it, and where the crosshair then was."""
    shown = ""
    while True:
        name, (u, v) = cross.projector, cross.pixel
        size = aiming.calibration.projectors[name].lens.resolution
        if not aiming.orders.are_waiting():  # a held key must not queue images up
            if shown != name:
                _blank(aiming, shown)
            aiming.show(shown := name, crosshair(size, (u, v)))
            aiming.tell(cross)
            print(f"\r  {name} at {u:.2f}, {v:.2f}, in steps of {cross.step_px:g} px   ", end="", flush=True)
        order = aiming.orders.next()
        if order and order.turn in (None, cross.turn):
            if order.do in ENDINGS:
                _blank(aiming, shown)
                return order.do, replace(cross, pixel=(float(u), float(v)))
            cross = _obeying(order, cross, starts, size)


def _obeying(order: Order, cross: Crosshair, starts: list[Aim], size: tuple[int, int]) -> Crosshair:
    if order.do == "move":
        u, v = np.clip(np.add(cross.pixel, np.multiply(order.steps, cross.step_px)), 0, np.subtract(size, 1))
        return replace(cross, pixel=(float(u), float(v)))
    if order.do == "projector":
        names = list(dict.fromkeys(name for name, _ in starts))
        name = order.projector or names[(names.index(cross.projector) + 1) % len(names)]
        return replace(cross, projector=name, pixel=dict(reversed(starts))[name])
    if order.do == "guess":
        name, pixel = starts[guess := (cross.guess + 1) % len(starts)]
        return replace(cross, projector=name, pixel=pixel, guess=guess)
    place = STEPS_PX.index(cross.step_px) + (1 if order.do == "larger" else -1)
    return replace(cross, step_px=order.step_px or STEPS_PX[min(max(place, 0), len(STEPS_PX) - 1)])


def _blank(aiming: Aiming, name: str) -> None:
    if name:
        aiming.show(name, np.zeros(aiming.calibration.projectors[name].lens.resolution[::-1], np.uint8))
