"""Publishes a rig's static frames, and warns when another publisher claims one of them."""

import threading
import time
from collections import deque
from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from embcal_core.errors import name_some
from embcal_core.geometry import Transform
from embcal_ros.diagnostics import OK, WARN, status
from embcal_ros.frames import declare_frames
from embcal_ros.parameters import WORLD_FRAME
from embcal_ros.process import Ros
from embcal_ros.roll_call import new_id
from embcal_ros.topics import TF_STATIC

Links = Mapping[str, tuple[str, Transform]]  # by child: its parent, and parent_from_child
_DEPTH = 100  # as in tf2_ros: many publishers share the topic
_SAMPLE_PERIOD_S = 0.05
_REMEDY = "Give this rig a frame_prefix of its own, and join it to the rest with parent_frame."


class Broadcaster:
    """Not tf2_ros's, which ignores a new value for a frame that it knows."""

    def __init__(self, node: Node) -> None:
        self.frames = declare_frames(node)
        self._node, self._publisher, self._lock = node, TF_STATIC.publisher(node), threading.Lock()
        self._sent: deque[TFMessage] = deque(maxlen=_DEPTH)  # to recognise our own messages
        self._ours: set[str] = set()
        self._theirs: set[str] = set()  # the children in others' transforms
        self._claimed: set[str] = set()
        self._world_is_shared = False

    def publish(self, links: Links, header: Header) -> None:
        """All in one message, which replaces the last."""
        frames = self.frames
        links = {**links, **({frames.root: (frames.parent, frames.parent_from_root)} if frames.parent else {})}
        message = TFMessage(transforms=[_stamped(header, child, *link) for child, link in links.items()])
        with self._lock:
            self._sent.append(message)
            self._ours = set(links)
            self._warn_of_claims()
        self._publisher.publish(message)

    def watch(self, ros: Ros) -> None:
        """Listens to the other publishers, on a thread of its own."""

        def sample(message: TFMessage) -> None:
            self._hear(message)
            time.sleep(_SAMPLE_PERIOD_S)  # a robot may send thousands a second, and each comes again

        node = ros.node(f"tf_watch_{new_id()}", hidden=True)
        latched = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(TFMessage, TF_STATIC.name, self._hear, latched)
        node.create_subscription(
            TFMessage, "/tf", sample, QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        )
        ros.spin_in_background(node)

    def health(self) -> DiagnosticStatus:
        with self._lock:
            claim = self._claimed and _claim(self._claimed)
        return status(self._node, "frames", WARN if claim else OK, claim or "No conflict", root=self.frames.root)

    def _hear(self, message: TFMessage) -> None:
        children = {stamped.child_frame_id.lstrip("/") for stamped in message.transforms}
        parents = {stamped.header.frame_id.lstrip("/") for stamped in message.transforms}
        with self._lock:
            if message in self._sent:
                return
            self._theirs |= children
            self._warn_of_claims()
        # Others may well build on our root. But one called `world` is as likely to be their own.
        if self.frames.root == WORLD_FRAME and WORLD_FRAME in children | parents and not self._world_is_shared:
            self._world_is_shared = True
            self._node.get_logger().warning(
                f"Another publisher uses '{WORLD_FRAME}', which is also the root of this calibration. "
                f"Ignore this if both mean the same place. {_REMEDY}"
            )

    def _warn_of_claims(self) -> None:
        if new := (self._ours & self._theirs) - self._claimed:
            self._claimed |= new
            self._node.get_logger().warning(_claim(new))


def _claim(frames: set[str]) -> str:
    return f"Another publisher claims {name_some(sorted(frames))}, so TF may return the wrong transform. {_REMEDY}"


def _stamped(header: Header, child: str, parent: str, parent_from_child: Transform) -> TransformStamped:
    stamped = TransformStamped(header=Header(stamp=header.stamp, frame_id=parent), child_frame_id=child)
    translation, rotation = parent_from_child.translation.tolist(), parent_from_child.quaternion_xyzw.tolist()
    stamped.transform.translation = Vector3(**dict(zip("xyz", translation, strict=True)))
    stamped.transform.rotation = Quaternion(**dict(zip("xyzw", rotation, strict=True)))
    return stamped
