"""Presses on the page of `embcal place` that must not become marks."""

import os

import pytest
from support.live import small_scene

from embcal_cli.operator.aiming import Aiming, aim_at_points
from embcal_cli.page.placing import PlacingPage
from embcal_core.errors import EmbcalError
from embcal_core.measurements import Mark
from embcal_sim.truth import true_calibration

CALIBRATION = true_calibration(small_scene())
NAMES = list(CALIBRATION.projectors)
POINTS = {"door": (0.0, 0.0, 0.0), "sill": (1.0, 0.0, 0.0)}


def test_a_press_meant_for_one_point_does_nothing_to_the_next(monkeypatch):
    phone = PlacingPage(CALIBRATION, NAMES, POINTS)
    for press in ({"do": "move", "steps": [-1, 900]}, {"do": "mark"}, {"do": "mark"}, {"do": "undo"}):
        phone.page.press(press | {"turn": 0})
    phone.page.press({"do": "finish", "turn": 1})
    reading, writing = os.pipe()
    with os.fdopen(reading) as idle_keyboard, os.fdopen(writing, "w"):
        monkeypatch.setattr("sys.stdin", idle_keyboard)
        marks = aim_at_points(Aiming(CALIBRATION, NAMES, print, print, phone.orders, phone.show_crosshair), POINTS, [])
    assert marks == [Mark("left", (64, 159), POINTS["door"], "door")]


def test_a_projector_that_plays_a_movie_is_not_offered(monkeypatch):
    phone, shown = PlacingPage(CALIBRATION, ["right"], POINTS), set()
    for press in ({"do": "mark", "turn": 0}, {"do": "finish", "turn": 1}):
        phone.page.press(press)
    aiming = Aiming(CALIBRATION, ["right"], lambda name, _: shown.add(name), print, phone.orders, phone.show_crosshair)
    reading, writing = os.pipe()
    with os.fdopen(reading) as idle_keyboard, os.fdopen(writing, "w"):
        monkeypatch.setattr("sys.stdin", idle_keyboard)
        assert [mark.projector for mark in aim_at_points(aiming, POINTS, [])] == ["right"]
    assert shown <= {"right"}


@pytest.mark.parametrize(
    "press",
    [
        {"do": "move", "steps": [1]},
        {"do": "move", "steps": [float("nan"), 0]},
        {"do": "move", "steps": [10**400, 0]},
        {"do": "step", "step_px": 3},
        {"do": "projector", "projector": "middle"},
        {"do": ["mark"]},
        {"do": "mark", "turn": None},
    ],
)
def test_what_no_button_sends_is_refused(press):
    with pytest.raises(EmbcalError, match="no such button"):
        PlacingPage(CALIBRATION, NAMES, POINTS).page.press({"turn": 0} | press)
