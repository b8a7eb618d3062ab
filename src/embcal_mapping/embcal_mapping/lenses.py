"""Finds the projectors by their CameraInfo topics, and keeps the latest lens of each."""

import re
from typing import NamedTuple

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo

from embcal_core.lenses import LENS_MODELS, Lens
from embcal_core.limits import MAX_SIDE_PX
from embcal_core.mapping.grid import has_a_ray_for_every_pixel
from embcal_ros.topics import CAMERA_INFO, FRAME

_SEARCH_PERIOD_S = 0.5
_BY_ROS_NAME = {name: model for model in LENS_MODELS.values() for name in model.ros_models}


class FramedLens(NamedTuple):
    frame: str
    lens: Lens


class Lenses:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._latest: dict[str, FramedLens | None] = {}
        self._topic = re.compile(node.resolve_topic_name(CAMERA_INFO.name.format("NAME")).replace("NAME", r"(\w+)"))
        node.create_timer(_SEARCH_PERIOD_S, self._search)

    def calibrated(self) -> dict[str, FramedLens]:
        """Safe to call from any thread."""
        return {name: framed for name, framed in sorted(self._latest.copy().items()) if framed}

    def _search(self) -> None:
        topics = dict(self._node.get_topic_names_and_types())
        for match in filter(None, map(self._topic.fullmatch, topics)):
            name = match[1]
            # The board's cameras have a CameraInfo too.
            if name not in self._latest and self._node.resolve_topic_name(FRAME.name.format(name)) not in topics:
                self._follow(name)

    def _follow(self, name: str) -> None:
        def on_info(info: CameraInfo) -> None:
            model = _BY_ROS_NAME.get(info.distortion_model, _BY_ROS_NAME["plumb_bob"])
            D = np.pad(info.d, (0, len(model.coefficients)))[: len(model.coefficients)]
            lens = Lens.of(model, (info.width, info.height), np.reshape(info.k, (3, 3)), D)
            fault = _fault(info, lens)
            if fault and lens.K.any():  # a K of zeros just means "not calibrated"
                self._node.get_logger().error(f"Leaving out {name}: its CameraInfo {fault}.")
            self._latest[name] = None if fault else FramedLens(info.header.frame_id.lstrip("/"), lens)

        self._latest[name] = None
        CAMERA_INFO.subscribe(self._node, on_info, name)


def _fault(info: CameraInfo, lens: Lens) -> str:
    if not (all(0 < side <= MAX_SIDE_PX for side in lens.resolution) and (lens.K.diagonal() > 0).all()):
        return f"needs focal lengths over 0, and sides from 1 to {MAX_SIDE_PX} pixels"
    if any(info.d[len(lens.D) :]) or (any(info.d) and info.distortion_model not in _BY_ROS_NAME):
        known = " or ".join(model.ros_models[0] for model in LENS_MODELS.values())
        return f"has '{info.distortion_model}' distortion. Publish {known}"
    if not has_a_ray_for_every_pixel(lens):
        return "has distortion that is not valid at the image's edge. Add poses near the image's corners"
    return ""
