import contextlib
import re
import subprocess
import sys
import time

import numpy as np
import pytest
from support.xserver import running_x_server

from embcal_cli.main import main
from embcal_cli.processes.plan import host_processes
from embcal_core.errors import EmbcalError
from embcal_core.formats.rig_yaml import dump_rig, parse_rig, read_rig
from embcal_core.patterns.steps import NAME, Step, draw
from embcal_core.rig import ProjectorSpec, Rig
from embcal_projector import glfw_displays
from embcal_projector.glfw_displays import open_displays
from embcal_projector.outputs import assign_outputs, find_outputs, parse_outputs, refuse_part_of_an_output

# Unlike sizes, one of them odd, in an order that is neither the outputs' nor the desktop's.
AREAS = {"DUMMY3": (0, 0, 640, 400), "DUMMY1": (640, 30, 501, 333), "DUMMY2": (0, 400, 640, 400)}
SPECS = [
    ProjectorSpec("a", (640, 400), output="DUMMY2"),
    ProjectorSpec("b", (501, 333), output="DUMMY1"),
    ProjectorSpec("c", (640, 400), output="DUMMY3"),
]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with running_x_server(tmp_path_factory.mktemp("xorg")) as server:
        yield server


@pytest.fixture
def server(running, monkeypatch):
    monkeypatch.setenv("DISPLAY", running.display)
    running.arrange(AREAS)
    return running


@pytest.fixture
def displays(server):
    with contextlib.closing(open_displays(SPECS)) as displays:
        yield displays


def noise(spec, *channels, seed=0):
    return np.random.default_rng([seed, *spec.name.encode()]).integers(
        0, 256, (*spec.resolution[::-1], *channels), "u1"
    )


def assert_shown(server, images, specs=SPECS):
    screens = server.read()
    for spec in specs:
        screen = screens[spec.output]
        np.testing.assert_array_equal(screen, np.broadcast_to(np.atleast_3d(images[spec.name]), screen.shape))


def test_every_pixel_is_on_its_screen_by_the_time_show_returns(server, displays):
    assert_shown(server, dict.fromkeys("abc", 0))
    steps = [Step("lines", 0, 2, 1), Step("lines", 1, 2, 1), Step("gray", 0, 64, 32, 5), Step("id", id_mask=1), NAME]
    rounds = [{spec.name: draw(step, n, spec) for n, spec in enumerate(SPECS)} for step in steps]
    rounds += [{spec.name: noise(spec, *channels)[::-1] for spec in SPECS} for channels in ((), (3,))]
    for images in rounds:
        displays.show(images)
        assert_shown(server, images)


def test_a_display_that_is_not_named_keeps_its_image(server, displays):
    images = {spec.name: noise(spec) for spec in SPECS}
    displays.show(images)
    images["b"] = noise(SPECS[1], 3, seed=1)
    displays.show({"b": images["b"]})
    displays.poll()
    assert_shown(server, images)


def test_an_image_that_was_covered_is_drawn_again(server, displays):
    displays.show({spec.name: draw(Step("white"), 0, spec) for spec in SPECS})
    subprocess.run(["xrefresh", "-black"], check=True)
    deadline = time.monotonic() + 10
    while min(screen.min() for screen in server.read().values()) < 255 and time.monotonic() < deadline:
        displays.poll()
    assert_shown(server, dict.fromkeys("abc", 255))


def test_sixteen_displays_wait_for_one_refresh_between_them(server, monkeypatch):
    server.arrange({f"DUMMY{n}": (160 * (n % 4), 100 * (n // 4), 160, 100) for n in range(16)})
    specs = [ProjectorSpec(f"p{n}", (160, 100), output=f"DUMMY{n}") for n in range(16)]
    import glfw

    intervals, waited = {}, []
    swap_interval, swap_buffers = glfw.swap_interval, glfw.swap_buffers

    def context():
        return bytes(glfw.get_current_context())

    monkeypatch.setattr(glfw, "swap_interval", lambda n: (intervals.update({context(): n}), swap_interval(n)))
    monkeypatch.setattr(
        glfw, "swap_buffers", lambda window: (waited.append(intervals[context()]), swap_buffers(window))
    )
    with contextlib.closing(open_displays(specs)) as displays:
        for order in (specs, specs[::-1]):
            waited.clear()
            displays.show(images := {spec.name: noise(spec, seed=len(order[0].name)) for spec in order})
            assert waited == [0] * 15 + [1]
            assert_shown(server, images, specs)


def test_an_image_of_another_size_is_never_stretched(displays):
    with pytest.raises(ValueError, match="a cannot show"):
        displays.show({"a": noise(SPECS[1])})


def test_an_output_that_moves_during_a_run_stops_it(server, displays, monkeypatch):
    monkeypatch.setattr(glfw_displays, "RECHECK_S", 0)
    server.arrange(AREAS | {"DUMMY1": (640, 0, 501, 333)})
    with pytest.raises(EmbcalError, match="b: DUMMY1 was unplugged, moved or resized"):
        displays.show({"a": noise(SPECS[0])})


@pytest.mark.parametrize(
    ("specs", "message"),
    [
        ([("a", (1280, 800), "DUMMY2")], "a: DUMMY2 runs at 640×400, but the rig says 1280×800"),
        ([("a", (640, 400), "dummy-2")], "a: no output called 'dummy-2' .* Did you mean 'DUMMY2'"),
        ([("a", (640, 400), "DUMMY9")], "a: no output called 'DUMMY9' is switched on"),
        ([("a", (640, 400), "DUMMY2"), ("b", (640, 400), "DUMMY2")], "a and b both have the output DUMMY2"),
        ([("a", (640, 400), "")], r"a: this host has 2 free outputs of 640×400 .* DUMMY1 \(501×333\)"),
    ],
)
def test_a_rig_that_does_not_fit_the_outputs_is_refused(server, specs, message):
    with pytest.raises(EmbcalError, match=message):
        open_displays([ProjectorSpec(name, size, output=output) for name, size, output in specs])


def test_outputs_that_mirror_each_other_are_refused(server):
    server.arrange(AREAS | {"DUMMY2": (0, 399, 640, 400)})
    with pytest.raises(EmbcalError, match="a and c show the same part of the desktop"):
        open_displays(SPECS)


def test_an_output_is_split_over_its_regions_and_the_rest_stays_black(server):
    corners = {"a": (0, 0), "b": (320, 0), "c": (7, 201)}
    specs = [ProjectorSpec(name, (320, 199), output="DUMMY2", region=corner) for name, corner in corners.items()]
    images = {spec.name: noise(spec, 3) for spec in specs}
    with contextlib.closing(open_displays(specs)) as displays:
        displays.show(images)
        images["b"] = draw(Step("lines", 0, 2, 1), 1, specs[1])
        displays.show({"b": images["b"]})
        expected = np.zeros((400, 640, 3), np.uint8)
        for name, (x, y) in corners.items():
            expected[y : y + 199, x : x + 320] = np.atleast_3d(images[name])
        np.testing.assert_array_equal(server.read()["DUMMY2"], expected)


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ((321, 0), r"b: 320×400 from \[321, 0\] does not fit in DUMMY2, which runs at 640×400"),
        ((319, 0), "a and b both have the output DUMMY2, and the same pixels"),
        (None, "b: DUMMY2 runs at 640×400, .* give each its 'region'"),
    ],
)
def test_regions_that_do_not_fit_are_refused(server, region, message):
    specs = [ProjectorSpec(name, (320, 400), output="DUMMY2", region=at) for name, at in (("a", (0, 0)), ("b", region))]
    with pytest.raises(EmbcalError, match=message):
        open_displays(specs)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("region: [0, 0]", "a has a 'region' but no 'output'"),
        ("output: DP-1, region: [0.5, 0]", "a region has a fraction"),
        ("output: DP-1, region: [-1, 0]", "region"),
        ("output: DP-1, region: [0, 0, 640, 400]", "region"),
    ],
)
def test_a_region_that_makes_no_sense_is_refused(keys, message):
    with pytest.raises(EmbcalError, match=f"my rig.*{message}"):
        parse_rig(f"projectors: [{{name: a, resolution: [640, 400], {keys}}}]", "my rig")


def test_a_split_output_is_driven_by_one_process(tmp_path):
    rig = Rig(tuple(ProjectorSpec(f"p{n}", (16, 16), output=f"DP-{n // 3}", region=(n % 3 * 16, 0)) for n in range(36)))
    (tmp_path / "rig.yaml").write_text(dump_rig(rig))
    assert read_rig(tmp_path / "rig.yaml") == rig
    assert dump_rig(rig).startswith("version: 2")
    for process in host_processes(tmp_path / "rig.yaml"):
        refuse_part_of_an_output(rig, process.names)
    with pytest.raises(EmbcalError, match=r"Also name p4, p5\."):
        refuse_part_of_an_output(rig, ["p0", "p1", "p2", "p3"])


def test_projectors_with_no_output_take_those_of_their_size(server):
    specs = [ProjectorSpec(spec.name, spec.resolution) for spec in SPECS]
    assert [output.name for output in assign_outputs(specs, find_outputs()).values()] == ["DUMMY3", "DUMMY1", "DUMMY2"]


def test_a_refresh_rate_that_would_flicker_is_named(server, caplog):
    assign_outputs(SPECS, find_outputs())
    assert not caplog.text
    assign_outputs([ProjectorSpec("a", (640, 400), output="DUMMY2", refresh_hz=50)], find_outputs())
    assert "a: DUMMY2 refreshes at 60 Hz, not 50" in caplog.text


# The dummy driver can neither scale nor rotate, so these edit the server's real listing into what others print.
@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"640x400[+]0[+]400": "960x600+0+400", "Transform:  1.0": "Transform:  1.5"}, "a: DUMMY2 is scaled"),
        ({"Transform:  1.000000": "Transform:  0.999985"}, "a: DUMMY2 is scaled or warped"),
        ({"Transform:  1.000000 0.000000": "Transform:  1.000000 -0.100000"}, "a: DUMMY2 is scaled or warped"),
        ({"640x400[+]0[+]400": "800x400+0+400"}, "a: DUMMY2 is scaled .* --panning 0x0"),
        ({"non-desktop: 0": "underscan: on"}, r"a: DUMMY2 shrinks its image \(underscan: on\)"),
        ({"non-desktop: 0": "left margin: 48"}, r"shrinks its image \(left margin: 48\)"),
        ({"non-desktop: 0": "Border: 0 20 0 20"}, r"shrinks its image \(Border: 0 20 0 20\)"),
        ({r"640x400([+]0[+]400 \S+) normal": r"400x640\1 left"}, "a: DUMMY2 runs at 400×640"),
        ({"non-desktop: 0": "RANDR Emulation: 1"}, "Xwayland.* WAYLAND_DISPLAY"),
    ],
)
def test_scaling_is_refused(server, edits, message):
    listing = server.xrandr("--verbose").replace("\tClones:", "\tunderscan: off \n\tBorder: 0 0 0 0 \n\tClones:")
    assert len(assign_outputs(SPECS, parse_outputs(listing))) == 3
    for pattern, replacement in edits.items():
        listing = re.sub(pattern, replacement, listing)
    with pytest.raises(EmbcalError, match=message):
        assign_outputs(SPECS, parse_outputs(listing))


def test_missing_libraries_are_explained(server, monkeypatch):
    monkeypatch.delattr("embcal_projector.gl_window", raising=False)
    monkeypatch.setitem(sys.modules, "embcal_projector.gl_window", None)
    with pytest.raises(EmbcalError, match="pip install glfw PyOpenGL"):
        open_displays(SPECS)


def test_a_missing_x_server_is_explained(server, monkeypatch):
    monkeypatch.delenv("DISPLAY")
    with pytest.raises(EmbcalError, match=r"No X server was reached .* export DISPLAY"):
        open_displays(SPECS)


def test_the_rig_that_init_writes_drives_the_outputs_that_it_found(server, tmp_path):
    assert main(["init", "--out", str(tmp_path / "rig.yaml")]) == 0
    specs = read_rig(tmp_path / "rig.yaml").projectors
    assert {spec.output: spec.resolution for spec in specs} == {name: area[2:] for name, area in AREAS.items()}
    with contextlib.closing(open_displays(specs)) as displays:
        displays.show(images := {spec.name: noise(spec) for spec in specs})
        assert_shown(server, images, specs)
