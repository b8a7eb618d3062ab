"""Taps in a browser that reach the real commands and their nodes."""

import numpy as np
import pytest
from support.content import displayed
from support.live import EMBCAL, in_domain, running_site, small_scene, with_rig
from support.phone import chromium, phone_at, printed_link
from support.programs import assert_true_to, started

from embcal_core import api
from embcal_core.rig import CaptureSettings
from embcal_sim.live.room import create_room
from embcal_sim.truth import true_calibration

pytest.importorskip("rclpy")
pytestmark = pytest.mark.ros


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@in_domain()
def test_a_phone_takes_drops_and_finishes_while_the_terminal_waits(browser, tmp_path):
    with running_site(tmp_path, small_scene()) as site:
        command = [*EMBCAL, "run", site.room.folder, "--attach", "--page", "127.0.0.2:0"]
        with started(command, tmp_path / "run.log") as program:
            program.expect("Pose 1 of")
            with phone_at(browser, printed_link(program.said)) as phone:
                for index in range(3):
                    site.room.move_board(index)
                    phone.tap("#go")
                    program.expect(f"Pose {index + 2} of")
                    phone.expect("#drop:enabled", f"pose_0{index}")
                assert phone.notes().count(1760) == 3  # the top note of "got it"
                phone.expect("#cameras", "2 spots")
                phone.tap("#drop")
                phone.expect("#toast", "Dropped pose_02")
                assert site.remote.connect().poses == ["pose_00", "pose_01"]
                phone.tap("#undo")
                phone.expect("#poses", "3 poses")
                site.room.move_board(3)
                program.process.stdin.write(b"\n")
                phone.expect("#poses", "4 poses")
                phone.expect("#tally", "2 good")
                phone.tap_until("#finish", lambda: phone.page.inner_text("h1") == "Finished")
            assert program.finish() == 0
    assert len(assert_true_to(site.room.scene, site.out / "calibration.yaml").world_from_board) == 4


@in_domain()
def test_a_phone_starts_and_pauses_a_walk(browser, tmp_path):
    scene = with_rig(small_scene(), capture=CaptureSettings("loop", timeout_s=30.0))
    command = [*EMBCAL, "page", tmp_path / "room", "--page", "local:0"]  # as a launch file starts it
    with running_site(tmp_path, scene) as site, started(command, tmp_path / "page.log") as program:
        program.expect("http://")
        with phone_at(browser, printed_link(program.said)) as phone:
            phone.expect("h1", "Paused")
            site.room.move_board(0)
            phone.tap("#go")
            phone.expect("#drop:enabled", "pose_00")
            phone.expect("#cameras", "2 spots")
            phone.expect("#tally", "2 collecting")
            phone.tap("#go")
            phone.expect("h1", "Paused")
            program.press_ctrl_c()
            assert program.finish() == 0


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
            phone.tap_until("#turn", lambda: "Turned" in phone.page.inner_text("#turn"))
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
