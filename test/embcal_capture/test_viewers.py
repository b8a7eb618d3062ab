"""A capture node's images, as a viewer in another process gets them."""

import sys
from dataclasses import replace

import pytest
from support.live import in_domain, listen, wait_until
from support.programs import started

from embcal_sim.live.room import create_room
from embcal_sim.scenes import make_scene

pytest.importorskip("rclpy")
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time

from embcal_ros.process import Ros
from embcal_ros.topics import IMAGE_RAW, VIEW_INFO

pytestmark = pytest.mark.ros


@in_domain()
def test_a_best_effort_viewer_gets_full_sized_frames_each_with_its_info(tmp_path):
    room = create_room(tmp_path / "room", make_scene("close", poses=1).with_sensor(eight_bit=False)).folder
    command = [sys.executable, "-m", "embcal_sim.capture_node", room / "rig.yaml", "cam0", "--room", room]
    with started([*command, "--ros-args", "-r", "__ns:=/a", "-p", "frame_prefix:=a/"], tmp_path / "log"), Ros() as ros:
        images = listen(ros, replace(IMAGE_RAW, qos=qos_profile_sensor_data), "/a/cam0")
        infos, ages_s, node = listen(ros, VIEW_INFO, "/a/cam0"), [], ros.node("reliable_viewer")

        def note_age(image):
            ages_s.append((node.get_clock().now() - Time.from_msg(image.header.stamp)).nanoseconds / 1e9)

        IMAGE_RAW.subscribe(node, note_age, "/a/cam0")
        ros.spin_in_background(node)
        wait_until(lambda: any(image.header == info.header for image in images[:] for info in infos[:]), "a frame")
        wait_until(lambda: len(ages_s) >= 8, "more frames")
    # How many get through depends on the machine's load. That none comes in one burst does not.
    assert min(ages_s) > 0.04
    assert len(images[0].data) > 1e6 and images[0].header.frame_id == "a/cam0_optical_frame"
    assert infos[0].width == 1152 and not infos[0].k.any()  # no calibration node has told its lens
