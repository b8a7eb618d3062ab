"""The mapping node and the projector nodes as real processes, judged by the pixels that the displays hold."""

import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.content import GREY, SIZE, greys, landing_errors, write_dots
from support.live import EMBCAL, in_domain, small_scene, wait_until
from support.programs import started

from embcal_core.calibration import Verdict
from embcal_core.formats.calibration_yaml import write_calibration
from embcal_core.geometry import Transform
from embcal_core.measuring.board_fit import fit_board
from embcal_core.pipeline import solve
from embcal_sim.live.room import create_room
from embcal_sim.offline import decode_pose
from embcal_sim.scenes import make_scene
from embcal_sim.truth import measure_pairs, true_calibration

pytest.importorskip("rclpy")
pytestmark = pytest.mark.ros


def mapping(room, *options):
    command = [*EMBCAL, "map", "--plane", "{}x{}".format(*SIZE), "--image", "dots.png", *options]
    return started([*command, "--rig", room.folder / "rig.yaml", "--room", room.folder], room.folder.parent / "log")


@in_domain()
def test_content_lands_within_a_third_of_a_pixel_after_a_solve_of_rendered_frames(tmp_path):
    scene = make_scene("trio")
    observations = [o for index in range(len(scene.poses)) for o in decode_pose(scene, index).observations]
    board = fit_board(scene.rig, measure_pairs(scene, np.random.default_rng(0)))
    write_calibration(tmp_path / "calibration.yaml", solve(scene.rig, observations, board).calibration)
    room = create_room(tmp_path / "room", scene)
    write_dots(tmp_path / "dots.png", 0.003)
    with mapping(room, "--calibration", "calibration.yaml") as program:
        program.expect(f"Mapping with {', '.join(scene.projectors)}.")
        # Only an image that was blended with all the others is dimmer than the picture's grey.
        program.wait_until(lambda: all(0 < grey < GREY - 5 for grey in greys(room)))
        errors = landing_errors(room, 0.003, Transform())
    print({name: f"worst {values.max():.3f} px of {len(values)} dots" for name, values in errors.items()})
    assert max(values.max() for values in errors.values()) < 0.3


def stamped(node, parent, child, parent_from_child):
    from geometry_msgs.msg import TransformStamped
    from tf2_msgs.msg import TFMessage

    message = TransformStamped(child_frame_id=child)
    message.header.frame_id, message.header.stamp = parent, node.get_clock().now().to_msg()
    at, turn = message.transform.translation, message.transform.rotation
    at.x, at.y, at.z = parent_from_child.translation.tolist()
    turn.x, turn.y, turn.z, turn.w = parent_from_child.quaternion_xyzw.tolist()
    return TFMessage(transforms=[message])


def motion(degrees, translation):
    return Transform(Rotation.from_rotvec(degrees, degrees=True).as_matrix(), np.array(translation, float))


@in_domain()
def test_follows_tf_and_new_calibrations_and_blanks_what_it_cannot_place(tmp_path):
    from tf2_msgs.msg import TFMessage

    from embcal_calibration.results.publisher import ResultPublisher
    from embcal_mapping.mapping_node import MARKERS
    from embcal_ros.process import Ros
    from embcal_ros.topics import TF_STATIC

    room = create_room(tmp_path / "room", small_scene())
    truth = true_calibration(room.scene)
    write_dots(tmp_path / "dots.png", 0.012)
    # The world and a tracked table hang from different branches of one tree.
    hall_from_world, table_from_surface = motion((90, 0, 0), (3, 1, 1.5)), motion((0, 0, 10), (0.03, -0.02, 0))
    world_from_table = None

    def track():
        if world_from_table:
            tracker.publish(stamped(node, "hall", "table", hall_from_world @ world_from_table))

    def lands(left_off_by=0):
        errors = landing_errors(room, 0.012, world_from_table @ table_from_surface)
        return np.allclose(errors["left"], left_off_by, atol=0.3) and errors["right"].max() < 0.3

    options = ("--frame", "table", "--rotation", 0, 0, 10, "--position", 0.03, -0.02, 0)
    with mapping(room, *options) as program, Ros() as ros:
        node, markers = ros.node("stage"), []
        results, tracker = ResultPublisher(node), node.create_publisher(TFMessage, "/tf", 10)
        node.create_timer(0.05, track)
        MARKERS.subscribe(node, lambda message: markers.append(message.markers))
        ros.spin_in_background(node)
        program.expect("Waiting for a calibration")
        results.publish(truth)
        TF_STATIC.publisher(node).publish(stamped(node, "hall", "world", hall_from_world))
        program.expect("Waiting for TF to join 'table' to left_optical_frame, right_optical_frame")
        assert ("with tf2_ros" in program.said) == bool(find_spec("tf2_ros"))

        world_from_table = motion((0, 15, 0), (0, 0, 0.1))
        program.wait_until(lands)
        world_from_table = motion((-10, -12, 5), (-0.04, 0.03, -0.1))
        program.wait_until(lands)

        left, right = truth.projectors.values()
        with_cx_higher = replace(left, lens=replace(left.lens, K=left.lens.K + np.eye(3, k=2)))
        results.publish(replace(truth, projectors={"left": with_cx_higher, "right": right}))
        program.wait_until(lambda: lands(left_off_by=1))

        results.publish(
            replace(truth, projectors={"right": right}, verdicts=truth.verdicts | {"left": Verdict("failed")})
        )
        program.wait_until(lambda: greys(room) == [0, GREY])

        folded = replace(left, lens=replace(left.lens, D=np.array([-5.0, 0, 0, 0, 0])))
        results.publish(replace(truth, projectors={"left": folded, "right": right}))
        program.expect("Leaving out left: its CameraInfo has distortion that is not valid")

        results.publish(truth)
        program.wait_until(lambda: lands() and markers and len(markers[-1]) == 1 + 2 * (2 + 4))
        check_markers(markers[-1], truth)


def check_markers(markers, truth):
    assert markers[0].action == markers[0].DELETEALL
    drawn = {(marker.ns, marker.id): marker for marker in markers[1:]}
    frustum, plate = (np.array([(p.x, p.y, p.z) for p in drawn[key].points]) for key in (("frusta", 0), ("boards", 3)))
    assert drawn["frusta", 0].header.frame_id == "left_optical_frame" and drawn["boards_names", 3].text == "pose_03"
    lens = truth.projectors["left"].lens
    assert lens.project(frustum[[0, 4]]) == pytest.approx(np.array([[0, 0], lens.resolution]) - 0.5)
    assert truth.world_from_board["pose_03"].inverse().apply(plate[:8])[:, 2] == pytest.approx(0, abs=1e-9)


@in_domain()
def test_the_node_alone_or_from_its_launch_file_leaves_the_projectors_black(tmp_path):
    """With the real `ros2 launch` wherever that is installed."""
    from embcal_calibration.results.publisher import ResultPublisher
    from embcal_cli.operator.client import open_rig

    room = create_room(tmp_path / "room", small_scene())
    write_dots(tmp_path / "my dots.png", 0.012)
    command = [sys.executable, "-m", "embcal_mapping.mapping_node"]
    command += ["--plane", "0.6x0.4", "--image", "my dots.png", "--position", -0.05, 0, 0]
    if find_spec("launch_ros"):
        command = ["ros2", "launch", Path(__file__).parents[2] / "launch" / "mapping.launch.py"]
        command += ["plane:=0.6x0.4", "image:=my dots.png", "position:=-0.05 0 0"]
    with open_rig(room.folder / "rig.yaml", room.folder, cameras=False) as live:
        ResultPublisher(live.ros.node("saved")).publish(true_calibration(room.scene))
        with started(command, tmp_path / "log") as program:
            place = motion((0, 0, 0), (-0.05, 0, 0))
            program.wait_until(lambda: all(e.max() < 0.3 for e in landing_errors(room, 0.012, place).values()))
            program.press_ctrl_c()
            assert program.finish() == 0 and "Traceback" not in program.said
        wait_until(lambda: greys(room) == [0, 0], "black")
