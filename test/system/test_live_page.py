"""Taps in a browser that reach the real commands and their nodes."""

import numpy as np
import pytest
from support.content import displayed
from support.live import EMBCAL, in_domain, small_scene
from support.phone import chromium, phone_at, printed_link
from support.programs import started

from embcal_core import api
from embcal_sim.live.room import create_room
from embcal_sim.truth import true_calibration

pytest.importorskip("rclpy")
pytestmark = pytest.mark.ros


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@in_domain()
def test_a_phone_and_the_keyboard_move_one_crosshair(browser, tmp_path):
    room = create_room(tmp_path / "room", small_scene())
    api.write_calibration(tmp_path / "calibration.yaml", calibration := true_calibration(room.scene))
    (tmp_path / "points.csv").write_text("name,x_m,y_m,z_m\n<b>door</b>,0,0,0\nsill,1,0,0\nbeam,0,1,0\nstep,0,0,1\n")
    command = [*EMBCAL, "place", ".", "points.csv", "--rig", room.folder, "--room", room.folder, "--out", "placed"]
    with started([*command, "--page", "127.0.0.2:0"], tmp_path / "place.log") as program:
        program.expect("in steps of")
        with phone_at(browser, printed_link(program.said)) as phone:
            phone.expect("h1", "<b>door</b>")
            assert not phone.misfits()
            phone.page.select_option("#projector", "right")
            phone.expect("#words", "120.00, 90.00")
            phone.page.tap("text=8 px")
            phone.drag("#pad", 55, -35)
            phone.expect("#words", "160.00, 66.00")
            phone.page.tap("#turn")
            phone.page.tap("#down")  # which is now the image's right
            phone.expect("#words", "168.00, 66.00")
            program.process.stdin.write(b"--\x1b[B")
            phone.expect("#words", "168.00, 66.25")
            program.wait_until(lambda: np.argmax(displayed(room)["right"][0]) == 168)
            phone.page.tap("#mark")
            phone.expect("h1", "sill")
            phone.tap("#mark")
            phone.expect("h1", "beam")
            phone.page.tap("#undo")
            phone.expect("h1", "sill")
            phone.page.tap("#skip")
            phone.expect("h1", "beam")
            phone.tap_until("#finish", lambda: "Stopped" in phone.page.inner_text("h1"))
            phone.expect("#words", "marks.csv")  # too few
        assert program.finish() == 1
    marks = api.read_marks(tmp_path / "placed", calibration)
    assert marks == [api.Mark("right", (168, 66.25), (0, 0, 0), "<b>door</b>")]
