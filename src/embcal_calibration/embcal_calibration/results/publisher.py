"""Publishes a calibration, latched, so that a later one replaces it for early and late listeners alike."""

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Pose, Quaternion, TransformStamped, Vector3
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Header, String
from tf2_msgs.msg import TFMessage

from embcal_core.calibration import Calibration
from embcal_core.formats.calibration_yaml import dump_calibration
from embcal_core.geometry import Lens, Transform
from embcal_msgs import msg
from embcal_ros.topics import CALIBRATION, CALIBRATION_TEXT, CAMERA_INFO, TF_STATIC, WORLD_FRAME, optical_frame


class ResultPublisher:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._calibrations = CALIBRATION.publisher(node)
        self._texts = CALIBRATION_TEXT.publisher(node)
        # Not tf2_ros's broadcaster, which ignores a new value for a frame that it knows.
        self._transforms = TF_STATIC.publisher(node)
        self._infos: dict[str, Any] = {}

    def publish(self, calibration: Calibration) -> msg.Calibration:
        header = Header(stamp=self._node.get_clock().now().to_msg(), frame_id=WORLD_FRAME)
        self._texts.publish(String(data=dump_calibration(calibration)))
        results = {name: _result(calibration, name, header) for name in calibration.verdicts}
        for name in calibration.projectors.keys() - self._infos.keys():
            self._infos[name] = CAMERA_INFO.publisher(self._node, name)
        for name, publisher in self._infos.items():
            # One that is no longer calibrated gets a K of zeros, which is how ROS says so.
            publisher.publish(results[name].camera_info if name in results else CameraInfo())
        transforms = [_stamped(header, name, results[name].pose) for name in calibration.projectors]
        self._transforms.publish(TFMessage(transforms=transforms))
        message = msg.Calibration(
            header=header,
            method=calibration.method,
            projectors=list(results.values()),
            pose_names=list(calibration.world_from_board),
            board_poses=[pose_message(pose) for pose in calibration.world_from_board.values()],
            scale_source=calibration.scale_source,
            notes=list(calibration.notes),
        )
        self._calibrations.publish(message)
        return message

    def withdraw(self) -> None:
        self.publish(Calibration("", {}, {}))


def pose_message(transform: Transform) -> Pose:
    position = dict(zip("xyz", transform.translation.tolist(), strict=True))
    orientation = dict(zip("xyzw", transform.quaternion_xyzw.tolist(), strict=True))
    return Pose(position=Point(**position), orientation=Quaternion(**orientation))


def _result(calibration: Calibration, name: str, header: Header) -> msg.ProjectorResult:
    verdict = calibration.verdicts[name]
    result = msg.ProjectorResult(
        name=name, grade=verdict.grade, cause=verdict.cause, reason=verdict.reason, advice=verdict.advice
    )
    if projector := calibration.projectors.get(name):
        result.camera_info = _camera_info(projector.lens, Header(stamp=header.stamp, frame_id=optical_frame(name)))
        result.pose, result.rms_px = pose_message(projector.world_from_projector), float(projector.rms_px)
        result.volume_px = float(projector.uncertainty.volume_px) if projector.uncertainty else math.nan
    return result


def _camera_info(lens: Lens, header: Header) -> CameraInfo:
    return CameraInfo(
        header=header,
        width=lens.resolution[0],
        height=lens.resolution[1],
        distortion_model=lens.ros_model,
        d=lens.D.tolist(),
        k=lens.K.ravel().tolist(),
        r=np.eye(3).ravel().tolist(),
        p=np.hstack([lens.K, np.zeros((3, 1))]).ravel().tolist(),
    )


def _stamped(header: Header, name: str, pose: Pose) -> TransformStamped:
    stamped = TransformStamped(header=header, child_frame_id=optical_frame(name))
    stamped.transform.translation = Vector3(x=pose.position.x, y=pose.position.y, z=pose.position.z)
    stamped.transform.rotation = pose.orientation
    return stamped
