"""Sends each projector its finished image, or else its warp for a topic of pictures."""

import time
from typing import Any

import numpy as np
from rclpy.duration import Duration
from rclpy.node import Node

from embcal_core.lenses import Lens
from embcal_core.mapping.rendering import Lit
from embcal_msgs import msg
from embcal_ros.images import image_message
from embcal_ros.topics import IMAGE, WARP, header_now
from embcal_ros.warps import Feed, warp_message

_FAREWELL_S = 3.0


class Outlets:
    def __init__(self, node: Node, pictures: str) -> None:
        """With no topic of `pictures`, it sends images."""
        self._node, self._pictures = node, pictures
        self._publishers: dict[str, Any] = {}

    def send(self, lit: Lit, frame: str) -> None:
        message = warp_message(Feed(self._pictures, lit.warp())) if self._pictures else image_message(lit.image())
        self._publish(lit.name, frame, message)

    def blank(self, name: str, frame: str, lens: Lens) -> None:
        message = msg.Warp() if self._pictures else image_message(np.zeros(lens.resolution[::-1], np.uint8))
        self._publish(name, frame, message)

    def await_delivery(self) -> None:
        deadline = time.monotonic() + _FAREWELL_S
        for publisher in self._publishers.values():
            publisher.wait_for_all_acked(Duration(seconds=max(deadline - time.monotonic(), 0)))

    def _publish(self, name: str, frame: str, message: Any) -> None:
        if name not in self._publishers:
            self._publishers[name] = (WARP if self._pictures else IMAGE).publisher(self._node, name)
        message.header = header_now(self._node, frame)
        self._publishers[name].publish(message)
