import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from embcal_calibration.bags.messages import FRAME_TYPE, JOURNAL_TYPE, POSE_CLIP_TYPE, stored_image, typestore
from embcal_core.patterns.steps import Step
from embcal_ros.steps import read_step, step_fields

pytest.importorskip("rclpy")
from ament_index_python import get_package_share_directory
from rclpy.serialization import deserialize_message, serialize_message

from embcal_msgs import msg
from embcal_ros.images import image_array, image_message

pytestmark = pytest.mark.ros


@pytest.mark.parametrize("kind", [FRAME_TYPE, JOURNAL_TYPE, POSE_CLIP_TYPE, "tf2_msgs/msg/TFMessage"])
def test_the_built_types_have_the_hashes_that_readers_expect(kind):
    """rosbags carries Jazzy's own definition of TFMessage."""
    package, _, name = kind.partition("/")
    built = json.loads(Path(get_package_share_directory(package), f"{name}.json").read_text())["type_hashes"]
    assert {each["type_name"]: each["hash_string"] for each in built}[kind] == typestore().hash_rihs01(kind)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(st.lists(st.integers(-5, 16384), max_size=6).map(tuple), max_size=5).map(tuple), st.integers(-9, 9))
def test_a_step_survives_its_message(targets, shift):
    step = Step("target", 1, 7, 3, shift, 5, targets)
    assert read_step(deserialize_message(serialize_message(msg.Step(**step_fields(step))), msg.Step)) == step


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", [(5, 7), (0, 0)])
def test_a_frame_reads_the_same_with_and_without_cv_bridge(dtype, shape):
    image = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype)
    message = image_message(image)
    stored = typestore().deserialize_cdr(serialize_message(message), "sensor_msgs/msg/Image")
    for read in (image_array(message), stored_image(stored)):
        assert read.dtype == dtype
        np.testing.assert_array_equal(read, image)
