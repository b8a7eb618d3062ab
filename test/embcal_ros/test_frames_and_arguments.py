"""ROS's arguments and the frame parameters, as a user gives them."""

import importlib
import sys

import pytest
from support.live import EMBCAL, in_domain, small_scene
from support.programs import started

from embcal_cli.main import main
from embcal_core.formats.calibration_yaml import write_calibration
from embcal_core.formats.rig_yaml import dump_rig
from embcal_ros.arguments import given_namespace, split_ros_arguments
from embcal_sim.truth import true_calibration


@pytest.fixture
def saved(tmp_path):
    pytest.importorskip("rclpy")
    write_calibration(tmp_path / "calibration.yaml", true_calibration(small_scene(poses=1)))
    return tmp_path / "calibration.yaml"


def test_ros_arguments_may_stand_anywhere():
    line = "run --ros-args -r cam0:__ns:=/x -- rig.yaml --attach --ros-args -r __ns:=/a"
    own, ros = split_ros_arguments(line.split())
    assert (own, " ".join(ros)) == (
        ["run", "rig.yaml", "--attach"],
        "--ros-args -r cam0:__ns:=/x -- --ros-args -r __ns:=/a",
    )
    assert (given_namespace(ros), given_namespace(own)) == ("/a", "/embcal")


@pytest.mark.ros
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("-p parent_xyz:=[0,0,1]", "parent_frame, which is not set"),
        ("-p parent_frame:=world", "Two frames would be called 'world'"),
        ("-p parent_frame:=map -p parent_rpy:=[0.0,1.0]", "parent_rpy: [0.0, 1.0] is not three numbers"),
        ("-p parent_frame:=map -p parent_xyz:=far", "parent_xyz: 'far' is not three numbers"),
        ("-p parent_xyz:=[0,0,1.5]", "ROS refuses '--ros-args -p parent_xyz:=[0,0,1.5]'"),
        ("-p root_frame:=/map", "root_frame: '/map' cannot name a frame"),
        ("-p frame_prefix:=7", "frame_prefix: 7 cannot name a frame"),
        ("--params-file absent.yaml", "ROS refuses"),
        ("-r __ns:=stage", "ROS refuses"),
        ("--attach", "Put --ros-args last"),
    ],
)
@in_domain()
def test_a_wrong_one_is_named(saved, monkeypatch, capsys, given, message):
    monkeypatch.setattr(sys, "argv", ["embcal", "publish", str(saved), "--ros-args", *given.split()])
    monkeypatch.setattr("signal.signal", lambda *_: None)  # the command would take over the tests' Ctrl-C
    assert main() == 1
    assert message in capsys.readouterr().err


@pytest.mark.ros
@in_domain()
def test_a_robots_own_world_and_a_moving_frame_of_our_name_are_warned_of(saved):
    from geometry_msgs.msg import TransformStamped
    from std_msgs.msg import Header
    from tf2_msgs.msg import TFMessage

    from embcal_ros.process import Ros

    moving = [TransformStamped(header=Header(frame_id="world"), child_frame_id="base_link")]
    with started([*EMBCAL, "publish", saved], saved.with_name("log")) as program, Ros() as ros:
        node = ros.node("robot")
        publisher = node.create_publisher(TFMessage, "/tf", 10)
        node.create_timer(0.02, lambda: publisher.publish(TFMessage(transforms=moving)))
        ros.spin_in_background(node)
        program.expect("Another publisher uses 'world'")
        assert "claims" not in program.said
        moving.append(TransformStamped(header=Header(frame_id="base_link"), child_frame_id="left_optical_frame"))
        program.expect("Another publisher claims left_optical_frame,")
    assert program.said.count("Another publisher") == 2


@pytest.mark.ros
@pytest.mark.parametrize(
    ("module", "typed", "meant"),
    [("embcal_capture.capture_node", "camm0", "cam0"), ("embcal_projector.projector_node", "lefft", "left")],
)
@in_domain()
def test_a_device_process_names_a_misspelt_device(tmp_path, monkeypatch, capsys, module, typed, meant):
    pytest.importorskip("rclpy")
    (tmp_path / "rig.yaml").write_text(dump_rig(small_scene(poses=1).rig))
    monkeypatch.setattr(sys, "argv", [module, str(tmp_path / "rig.yaml"), typed])
    monkeypatch.setattr("embcal_ros.process.Ros.stop_on_signals", lambda _: None)  # pytest keeps its Ctrl-C
    assert importlib.import_module(module).main() == 1
    assert f"has no device called '{typed}'. Did you mean '{meant}'?" in capsys.readouterr().err
