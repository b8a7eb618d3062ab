"""Two whole rigs with the same device names, calibrated at once on one domain, and seen as a robot would see them."""

from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support.live import EMBCAL, in_domain, listen, small_scene, wait_until
from support.programs import assert_true_to, started

from embcal_calibration.bags.decoding import open_bag
from embcal_calibration.bags.messages import FRAME_TYPE, JOURNAL_TYPE
from embcal_cli.processes.plan import Job, host_processes
from embcal_core.lenses import Lens
from embcal_sim.live.room import create_room

pytest.importorskip("rclpy")
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.qos import qos_profile_sensor_data
from support.graph import ALL_TF_STATIC, ROSOUT, call, first, health, links

from embcal_msgs.msg import Pattern, Step
from embcal_ros.diagnostics import ERROR, OK, WARN
from embcal_ros.process import Ros
from embcal_ros.topics import CALIBRATION, DIAGNOSTICS, IMAGE, IMAGE_RAW, PATTERN, VIEW_INFO

pytestmark = pytest.mark.ros
POSES = 4
A = "--ros-args -r __ns:=/robot/a -p frame_prefix:=a/ -p parent_frame:=world"
A += " -p parent_xyz:=[1,2,3] -p parent_rpy:=[1.5707963268,0.0,1.5707963268]"
B = "--ros-args -r __ns:=/b -p frame_prefix:=b_ -p root_frame:=stage"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Rig a's nodes run as under a launch file. Rig b is calibrated by one command, and then mapped by another."""
    folder = tmp_path_factory.mktemp("rigs")
    a, b = (create_room(folder / f"room_{seed}", small_scene(POSES, seed)) for seed in (0, 1))
    with in_domain(), ExitStack() as stack:

        def start(name, command, ros_arguments):
            return stack.enter_context(started([*command, *ros_arguments.split()], folder / f"{name}.log"))

        def run(room):
            return [*EMBCAL, "run", room.folder / "rig.yaml", "--room", room.folder]

        for process in host_processes(a.folder / "rig.yaml", job=Job(folder / "a"), room=a.folder):
            start(process.executable, process.command, A)
        runs = start("a", [*run(a), "--attach"], A), start("b", [*run(b), "--out", "b"], B)
        assert [each.finish() for each in runs] == [0, 0]
        mapping = start("map", [*EMBCAL, "map", "--plane", "0.6x0.4", "--calibration", "b"], B)
        mapping.expect("Mapping with left, right.")
        ros = stack.enter_context(Ros())
        static = listen(ros, ALL_TF_STATIC)
        wait_until(lambda: {"a/board", "b_left_optical_frame"} <= links(static).keys(), "both rigs' frames")
        yield SimpleNamespace(folder=folder, a=a, b=b, ros=ros, tree=links(static), mapping=mapping, start=start)


def test_each_rig_gets_its_own_result_frames_and_bag(site):
    for name, namespace, prefix, root in (("a", "/robot/a", "a/", "a/world"), ("b", "/b", "b_", "b_stage")):
        calibration = assert_true_to(getattr(site, name).scene, site.folder / name / "calibration.yaml")
        published = first(site.ros, replace(CALIBRATION, name=f"{namespace}/calibration"))
        assert published.header.frame_id == root
        for result in published.projectors:
            assert result.camera_info.header.frame_id == f"{prefix}{result.name}_optical_frame"
            parent, pose = site.tree[result.camera_info.header.frame_id]
            assert parent == root
            assert pose.matrix == pytest.approx(
                calibration.projectors[result.name].world_from_projector.matrix, abs=1e-6
            )
        cameras = {f"{namespace}/cam{n}/frame" for n in range(4)}
        assert {topic for topic, _, _ in open_bag(site.folder / name).messages([FRAME_TYPE, JOURNAL_TYPE])} == {
            f"{namespace}/journal",
            *cameras,
        }
    parent, pose = site.tree["a/world"]
    assert parent == "world" and "b_stage" not in site.tree
    assert pose.matrix[:3] == pytest.approx(np.array([[0, 0, 1, 1], [1, 0, 0, 2], [0, 1, 0, 3]]), abs=1e-9)


def test_a_cameras_image_info_and_frame_find_the_projectors_spots(site):
    image = first(site.ros, replace(IMAGE_RAW, qos=qos_profile_sensor_data), "/robot/a/cam2")
    info = first(site.ros, VIEW_INFO, "/robot/a/cam2")
    assert image.header.frame_id == info.header.frame_id == "a/cam2_optical_frame"
    assert (image.width, image.height) == (info.width, info.height)
    (board, board_from_camera), (root, root_from_board) = site.tree[info.header.frame_id], site.tree["a/board"]
    assert (board, root) == ("a/board", "a/world")
    lens, scene = Lens((info.width, info.height), info.k.reshape(3, 3), np.array(info.d)), site.a.scene
    for name, projector in scene.projectors.items():
        local = (root_from_board @ board_from_camera).inverse() @ site.tree[f"a/{name}_optical_frame"][1]
        spot = scene.cameras["cam2"].project(scene.poses[-1].inverse().apply(projector.position))
        assert lens.project(local.translation) == pytest.approx(spot, abs=0.5)


def test_mapped_images_name_their_projectors_frame(site):
    image = first(site.ros, IMAGE, "/b/left", lambda image: any(image.data))
    assert image.header.frame_id == "b_left_optical_frame" and image.header.stamp.sec > 0


def test_every_listed_node_serves_parameters_and_the_rigs_report_their_health(site):
    node = site.ros.node("inspector", hidden=True)
    site.ros.spin_in_background(node)
    own = ("calibration", "displays_left", "left", "right", "cam0", "cam1", "cam2", "cam3")
    expected = {*(f"/robot/a/{name}" for name in own), "/b/mapping", "/b/saved_calibration"}

    def listed():
        return {f"{space}/{name}" for name, space in node.get_node_names_and_namespaces() if name[0] != "_"}

    wait_until(lambda: listed() == expected, f"only the nodes {expected}")
    for name in expected:
        assert "use_sim_time" in call(node, ListParameters, f"{name}/list_parameters").result.names
    values = call(node, GetParameters, "/b/saved_calibration/get_parameters", names=["root_frame"]).values
    assert values[0].string_value == "stage"

    heard = listen(site.ros, DIAGNOSTICS)
    fine = (
        "robot/a/calibration: frames",
        "robot/a/cam3: devices",
        "robot/a/displays_left: devices",
        "b/mapping: images",
    )
    names = {*fine, "robot/a/calibration: session", "robot/a/calibration: left", "b/saved_calibration: right"}
    wait_until(lambda: names <= health(heard).keys(), "the diagnostics")
    statuses = health(heard)
    assert [statuses[name].level for name in fine] == [OK] * len(fine)
    assert statuses["robot/a/calibration: session"].values[0].value == str(POSES)
    grade = first(site.ros, replace(CALIBRATION, name="/robot/a/calibration")).projectors[0].grade
    assert statuses["robot/a/calibration: left"].level == {"good": OK, "weak": WARN}[grade]
    assert "Another publisher" not in site.mapping.said + (site.folder / "calibration_node.log").read_text()


def test_displays_that_cannot_show_a_pattern_say_so_in_diagnostics(site):
    heard, node = listen(site.ros, DIAGNOSTICS), site.ros.node("stranger", hidden=True)
    patterns = replace(PATTERN, name="/robot/a/pattern").publisher(node)

    def reported():
        patterns.publish(Pattern(step=Step(kind="tartan")))
        status = health(heard).get("robot/a/displays_left: devices")
        return status and status.level == ERROR and status

    assert "cannot draw this 'tartan' pattern" in wait_until(reported, "the error").message


def test_a_rig_with_the_same_prefix_is_warned_of_on_rosout_and_in_diagnostics(site):
    logs, heard = listen(site.ros, ROSOUT), listen(site.ros, DIAGNOSTICS)
    wait_until(lambda: "b/saved_calibration: frames" in health(heard), "the listeners to be found")
    twin = site.start("twin", [*EMBCAL, "publish", "a"], "--ros-args -r __ns:=/c -p frame_prefix:=b_")
    claim = "Another publisher claims b_left_optical_frame, b_right_optical_frame"
    twin.expect(claim)
    wait_until(lambda: any(log.name == "b.saved_calibration" and claim in log.msg for log in logs), "the warning")
    wait_until(lambda: health(heard)["b/saved_calibration: frames"].level == WARN, "the diagnostics to say so")
    twin.press_ctrl_c()
    assert twin.finish() == 0
