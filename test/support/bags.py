"""Recordings of simulated poses, made with no ROS."""

import numpy as np
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from embcal_calibration.bags.messages import FRAME_TYPE, Attempt, Journal, typestore
from embcal_calibration.bags.recording import Recording
from embcal_core.decoding.spots.windows import WindowCutter
from embcal_core.formats.rig_yaml import dump_rig
from embcal_core.formats.sequence_yaml import dump_sequence
from embcal_core.patterns.sequence import make_sequence
from embcal_ros.steps import step_fields
from embcal_sim.offline import render_pose


def _message(kind, /, *values, **fields):
    return typestore().types[kind](*values, **fields)


def _image(pixels):
    rows = pixels.reshape(-1 if pixels.size else 0, pixels.shape[-1])
    header = _message("std_msgs/msg/Header", _message("builtin_interfaces/msg/Time", 0, 0), "")
    data, step = np.frombuffer(rows.tobytes(), np.uint8), rows.shape[1] * rows.itemsize
    return _message("sensor_msgs/msg/Image", header, *rows.shape, f"mono{8 * rows.itemsize}", 0, step, data)


def frames(scene, pose_index, attempt, whole=False):
    """Each camera's name and serialised Frame, in the order of a live run."""
    cutters = {name: WindowCutter(len(scene.projectors)) for name in scene.cameras}
    for camera, index, step, frame in render_pose(scene, pose_index, make_sequence(scene.rig), exposure_s=0.002):
        windows, fields = cutters[camera].cut(index, frame), step_fields(step)
        fields |= {"targets": np.zeros(0, np.int32), "target_counts": np.zeros(0, np.uint8)}
        message = _message(
            FRAME_TYPE,
            _message("embcal_msgs/msg/Tag", *attempt, index),
            _message("embcal_msgs/msg/Step", **fields),
            _message("embcal_msgs/msg/Sender", "id", "here", ""),
            *(camera, "", 0.002, *windows.resolution, whole, _image(frame if whole else windows.pixels)),
            *(len(windows.pixels), windows.corners.ravel(), windows.pixels.shape[-1], _image(windows.preview)),
        )
        yield camera, bytes(typestore().serialize_cdr(message, FRAME_TYPE))


def journal(scene, attempts=()):
    return Journal(dump_rig(scene.rig), dump_sequence(make_sequence(scene.rig)), "", "joint", tuple(attempts))


def record(folder, scene, whole=False):
    recording = Recording(folder, scene.rig.camera_names)
    attempts = [Attempt("run", f"pose_{index:02d}", index) for index in range(len(scene.poses))]
    for index, attempt in enumerate(attempts):
        recording.begin(journal(scene, attempts[:index]))
        for camera, data in frames(scene, index, attempt, whole):
            recording.add(camera, data)
        recording.commit(journal(scene, attempts[: index + 1]))
    return folder


def rewrite(folder, messages, storage=StoragePlugin.MCAP, compression=CompressionMode.NONE):
    """One file with no usable definitions, as `ros2 bag record` leaves where it cannot find them."""
    writer = Writer(folder, version=9, storage_plugin=storage)
    writer.set_compression(compression, CompressionFormat.ZSTD)
    with writer:
        connections = {}
        for time_ns, (topic, kind, data) in enumerate(messages):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, msgdef="", rihs01="RIHS01_unknown")
            writer.write(connections[topic], time_ns, data)
    return folder
