import subprocess
import sys
import time

import numpy as np
import pytest
from support.spots import light_at, spot_px

from embcal_core.errors import EmbcalError
from embcal_core.formats.rig_yaml import read_rig
from embcal_core.patterns.steps import BLACK, WHITE, draw
from embcal_sim.faults import InjectedFault
from embcal_sim.live.room import Room, create_room
from embcal_sim.live.screen_log import ScreenLog
from embcal_sim.rendering.screens import ShownImage
from embcal_sim.scenes import make_scene
from embcal_sim.sight import sight

SCENE = make_scene("trio", poses=2, camera_width=384).with_light(lag_ms=0.0, flicker=0.0, dlp=False)
SCENE = SCENE.with_sensor(hot_pixels=0)
SPOT = spot_px(SCENE)

# Shows even levels without end, as a line and as a whole image in turn.
WRITER = """
import itertools, sys, numpy as np
from embcal_sim.live.room import Room
displays = Room(sys.argv[1]).open_displays(["left"])
for count in itertools.count():
    line = np.broadcast_to(np.full(1280, count % 256, np.uint8), (800, 1280))
    displays.show({"left": line if count % 3 else line.copy()})
    if count == 0:
        print(flush=True)
"""


@pytest.fixture
def room(tmp_path):
    return create_room(tmp_path / "room", SCENE)


def images(step):
    return {spec.name: draw(step, m, spec) for m, spec in enumerate(SCENE.rig.projectors)}


def show(room, step):
    room.open_displays(SCENE.projectors).show(images(step))


def is_lit(camera, at=SPOT):
    return light_at(camera.grab(time.monotonic_ns(), 5), at) > 1


def test_a_camera_sees_what_is_shown_and_where_the_board_is(room):
    assert read_rig(room.folder / "rig.yaml") == SCENE.rig
    camera = Room(room.folder).open_camera("cam0")
    assert not is_lit(camera)
    show(room, WHITE)
    assert is_lit(camera)
    room.move_board(1)
    assert Room(room.folder).pose_index == 1
    assert is_lit(camera, spot_px(SCENE, 1)) and not is_lit(camera)
    room.open_displays(["left"]).close()
    assert not is_lit(camera, spot_px(SCENE, 1))


def test_only_the_pixels_that_reach_the_camera_light_it(room):
    u, v = np.rint(sight(SCENE, SCENE.poses[0]).projector_px[0, 0]).astype(int)
    image = np.zeros((800, 1280, 3), np.uint8)
    image[v - 3 : v + 4, u - 3 : u + 4] = 255
    displays, camera = room.open_displays(["left"]), room.open_camera("cam0")
    displays.show({"left": image})
    assert is_lit(camera)
    displays.show({"left": ~image})
    assert not is_lit(camera)


def test_a_late_projector_still_shows_the_old_pattern(tmp_path):
    room = create_room(tmp_path, SCENE.with_light("left", lag_ms=600_000.0))
    show(room, WHITE)
    camera = room.open_camera("cam0")
    assert is_lit(camera, spot_px(SCENE, projector=1)) and not is_lit(camera)


def test_an_exposure_across_a_swap_mixes_both_screens(room, monkeypatch):
    log = ScreenLog(room.folder)
    for level in range(1, 21):  # more than the log keeps
        monkeypatch.setattr(time, "monotonic_ns", lambda level=level: 100 * level)
        log.add({0: ShownImage(np.full((1, 1), level, np.uint8), 0.0)})
    shown, untouched, _ = log.during([1875] * 3, 200)
    assert [(share, screen.pixels.item()) for share, screen in shown] == [(0.375, 20), (0.5, 19), (0.125, 18)]
    assert [(share, screen.pixels.item()) for share, screen in untouched] == [(1, 0)]
    assert [share for share, _ in log.during([0], 100)[0]] == [1]


def test_a_frame_is_exposed_after_the_time_asked_and_returned_after_that(room):
    camera = room.open_camera("cam0")
    exposure = camera.set_exposure(0.01)
    after = time.monotonic_ns() + 30_000_000
    camera.grab(after, 5)
    [(_, began, ended, rendered)] = room.grab_times("cam0")
    assert after <= began < ended <= rendered <= time.monotonic_ns()
    assert (ended - began) / 1e9 == pytest.approx(exposure) == pytest.approx(0.01, abs=1e-5)
    with pytest.raises(EmbcalError, match="cam0: no frame within"):
        camera.grab(after, 0.001)


def test_an_injected_fault_happens_once_even_if_the_camera_restarts(room):
    show(room, WHITE)
    assert is_lit(room.open_camera("cam0"))
    room.inject(InjectedFault("covered", "cam0", at_grab=1, grabs=2))
    assert [is_lit(Room(room.folder).open_camera("cam0")) for _ in range(5)] == [True, False, False, True, True]


def test_a_knock_lasts_until_the_board_is_moved(room):
    show(room, WHITE)
    camera = room.open_camera("cam0")
    room.inject(InjectedFault("knocked", at_grab=1, knock_mm=200))
    room.move_board(0)  # before the knock, so it changes nothing
    assert [is_lit(camera) for _ in range(3)] == [True, False, False]
    room.move_board(0)
    assert is_lit(camera)


def test_a_camera_can_watch_the_callers_screens(room):
    screens = {}
    camera = room.open_camera("cam0", lambda: screens)
    show(room, WHITE)
    assert not is_lit(camera)
    show(room, BLACK)
    screens.update(images(WHITE))
    assert is_lit(camera)


def test_no_screen_is_torn_while_a_writer_runs_and_is_killed(room):
    log, levels, deadline = ScreenLog(room.folder), set(), time.monotonic() + 120
    for wanted in (20, 40):
        with subprocess.Popen([sys.executable, "-c", WRITER, room.folder], stdout=subprocess.PIPE) as writer:
            try:
                writer.stdout.readline()
                while len(levels) < wanted and time.monotonic() < deadline:
                    for _, screen in log.during([time.monotonic_ns() - 5_000_000], 5_000_000)[0]:
                        assert screen.pixels.min() == screen.pixels.max()
                        assert screen.mean == pytest.approx((screen.pixels.max() / 255) ** 2.2)
                        levels.add(int(screen.pixels.max()))
                    time.sleep(0.001)
            finally:
                writer.kill()
        assert len(levels) >= wanted
    show(room, WHITE)
    assert is_lit(room.open_camera("cam0"))


def test_mistakes_are_named(room, tmp_path):
    with pytest.raises(EmbcalError, match="no simulated room"):
        Room(tmp_path)
    with pytest.raises(EmbcalError, match="Did you mean 'left'"):
        room.open_displays(["lfet"])
    with pytest.raises(EmbcalError, match="no pose 2"):
        room.move_board(2)
    with pytest.raises(EmbcalError, match="1280×800, but was given uint8 of 640×480"):
        room.open_displays(["left"]).show({"left": np.zeros((480, 640), np.uint8)})
