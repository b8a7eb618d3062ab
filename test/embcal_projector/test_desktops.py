"""The projector node as a process of its own, under a Wayland compositor and under an X window manager."""

import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from support.live import in_domain
from support.programs import started
from support.wayland import running_compositor
from support.xserver import running_x_server

from embcal_cli.main import main
from embcal_core.errors import EmbcalError
from embcal_core.formats.rig_yaml import dump_rig, read_rig
from embcal_core.mapping.warp import Warp
from embcal_core.rig import ProjectorSpec, Rig
from embcal_projector.glfw_displays import open_displays

pytest.importorskip("rclpy")
pytestmark = pytest.mark.ros

OUTPUTS = [
    "HEADLESS-1 mode 400x300@60Hz position 1000 0 scale 2",  # the operator's own screen
    "HEADLESS-2 mode 301x233@60Hz position 640 30 scale 1",
    "HEADLESS-3 mode 640x200@60Hz position 0 0 scale 1",
]
SPECS = (
    ProjectorSpec("a", (301, 233), output="HEADLESS-2"),
    ProjectorSpec("b", (320, 200), output="HEADLESS-3", region=(0, 0)),
    ProjectorSpec("c", (320, 200), output="HEADLESS-3", region=(320, 0)),
)


@pytest.fixture(scope="module")
def running():
    with running_compositor(len(OUTPUTS)) as compositor:
        yield compositor


@pytest.fixture
def compositor(running, monkeypatch):
    for output in OUTPUTS:
        running.tell(f"output {output} transform normal")
    for key, value in running.environment.items():
        monkeypatch.setenv(key, value)
    monkeypatch.delenv("DISPLAY", raising=False)
    return running


@contextmanager
def projector_node(folder, specs):
    (folder / "rig.yaml").write_text(dump_rig(Rig(specs)))
    command = [sys.executable, "-m", "embcal_projector.projector_node", "rig.yaml", *(spec.name for spec in specs)]
    with in_domain(), started(command, folder / "node.log") as node:
        yield node


@contextmanager
def sending_images():
    from embcal_ros.images import image_message
    from embcal_ros.process import Ros
    from embcal_ros.topics import IMAGE

    with Ros() as ros:
        node = ros.node("sender")
        publishers = {spec.name: IMAGE.publisher(node, spec.name) for spec in SPECS}
        yield lambda images: [publishers[name].publish(image_message(image)) for name, image in images.items()]


def noise(specs, seed):
    generator = np.random.default_rng(seed)
    return {spec.name: generator.integers(0, 256, (*spec.resolution[::-1], 3), "u1") for spec in specs}


def test_wayland_shows_every_pixel_beside_a_scaled_screen(compositor, tmp_path):
    def is_shown(images):
        send(images)
        wanted = {"HEADLESS-2": images["a"], "HEADLESS-3": np.hstack([images["b"], images["c"]])}
        return all(np.array_equal(compositor.read(output), image) for output, image in wanted.items())

    with projector_node(tmp_path, SPECS) as node, sending_images() as send:
        node.wait_until(lambda: is_shown(noise(SPECS, 0)))
        node.wait_until(lambda: is_shown(noise(SPECS, 1)))
        compositor.tell("focus output HEADLESS-2")
        node.wait_until(lambda: compositor.press_a_key() and "gave the keyboard to a pattern window" in node.said)
        assert "Warning" not in node.said and "Error" not in node.said
        compositor.tell("output HEADLESS-2 scale 1.5")
        node.wait_until(lambda: send(noise(SPECS, 2)) and "a: HEADLESS-2 was unplugged, moved or resized" in node.said)


def test_wayland_shows_one_picture_through_each_warp(compositor, tmp_path):
    from embcal_ros.images import image_message
    from embcal_ros.process import Ros
    from embcal_ros.topics import IMAGE, WARP
    from embcal_ros.warps import Feed, warp_message

    picture = noise(SPECS, 0)["a"]
    wanted = {"HEADLESS-2": picture, "HEADLESS-3": np.tile(picture[:200], (1, 2, 1))[:, np.r_[:320, :320]]}
    with projector_node(tmp_path, SPECS) as node, Ros() as ros:
        sender = ros.node("sender")
        IMAGE.publisher(sender, "film").publish(image_message(picture))
        for spec in SPECS:  # pixel for pixel, from the picture's corner
            uv = np.float32((np.dstack(np.meshgrid(*map(np.arange, spec.resolution))) + 0.5) / SPECS[0].resolution)
            warp = Warp(uv, np.ones(uv.shape[:2], np.float32), repeats=True)
            WARP.publisher(sender, spec.name).publish(warp_message(Feed("/embcal/film/image", warp)))
        node.wait_until(lambda: all(np.abs(compositor.read(key) - wanted[key].astype(int)).max() < 3 for key in wanted))


@pytest.mark.parametrize("scale", [0.5, 1.25, 2])
def test_a_scaled_wayland_output_is_refused(compositor, scale):
    compositor.tell(f"output HEADLESS-2 scale {scale}")
    with pytest.raises(EmbcalError, match=r"a: HEADLESS-2 is scaled\. Set its scale to 100 %"):
        open_displays(SPECS)


def test_init_finds_wayland_outputs_as_they_are_turned(compositor, tmp_path):
    compositor.tell("output HEADLESS-2 transform 90")
    assert main(["init", "--out", str(tmp_path / "rig.yaml")]) == 0
    found = [(spec.output, spec.resolution, spec.refresh_hz) for spec in read_rig(tmp_path / "rig.yaml").projectors]
    assert found == [("HEADLESS-3", (640, 200), 60), ("HEADLESS-2", (233, 301), 60), ("HEADLESS-1", (400, 300), 60)]
    assert (tmp_path / "rig.yaml").read_text().count("CHECK: it is scaled") == 1


def test_a_missing_compositor_is_explained(compositor, monkeypatch):
    monkeypatch.setenv("WAYLAND_DISPLAY", "wayland-9")
    with pytest.raises(EmbcalError, match=r"No Wayland compositor was reached .* WAYLAND_DISPLAY"):
        open_displays(SPECS)


def test_the_terminal_keeps_the_keyboard_under_a_window_manager(tmp_path, monkeypatch):
    if not all(map(shutil.which, ("openbox", "xterm", "xdotool"))):
        pytest.skip("needs openbox, xterm and xdotool")

    def xdotool(words):
        return subprocess.run(["xdotool", *words.split()], capture_output=True, text=True, timeout=30).stdout.strip()

    def is_shown(images):
        send(images)
        screens = server.read()
        return all(np.array_equal(screens[spec.output], images[spec.name]) for spec in specs)

    specs = ProjectorSpec("a", (320, 200), output="DUMMY1"), ProjectorSpec("b", (320, 200), output="DUMMY2")
    typed = tmp_path / "typed"
    typed.touch()
    shell = "trap 'echo Ctrl-C >>typed; exit' INT; echo ready >typed; read line; echo Enter >>typed; read line"
    with running_x_server(tmp_path) as server:
        server.arrange({"DUMMY0": (0, 0, 640, 400), "DUMMY1": (640, 0, 320, 200), "DUMMY2": (640, 200, 320, 200)})
        monkeypatch.setenv("DISPLAY", server.display)
        with started(["openbox"], tmp_path / "manager.log", HOME=str(tmp_path)) as desktop:
            desktop.wait_until(lambda: xdotool("get_num_desktops"))
            with started(["xterm", "-geometry", "20x4+0+0", "-e", "bash", "-c", shell], tmp_path / "xterm.log") as term:
                term.wait_until(
                    lambda: typed.read_text() and xdotool("search --class xterm windowactivate getactivewindow")
                )
                terminal = xdotool("getactivewindow")
                with projector_node(tmp_path, specs) as node, sending_images() as send:
                    node.wait_until(lambda: is_shown(noise(specs, 0)))
                    assert xdotool("getactivewindow") == terminal
                    xdotool("mousemove 700 100 click 1 key Return")  # nor does a stray click take it
                    node.wait_until(lambda: "Enter" in typed.read_text())
                    xdotool("key ctrl+c")
                    node.wait_until(lambda: "Ctrl-C" in typed.read_text())
                    assert "keyboard" not in node.said
