"""How a process identifies itself to the calibration node."""

import os
import socket
import uuid
from collections.abc import Sequence

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.node import Node

from embcal_core.errors import name_some
from embcal_core.formats.rig_yaml import rig_digest
from embcal_core.rig import Rig
from embcal_msgs.msg import Answer, Sender, Tag
from embcal_ros.diagnostics import ERROR, OK, report, status
from embcal_ros.topics import ANSWER, ROLL_CALL


def new_id() -> str:
    return uuid.uuid4().hex[:12]


def new_sender(rig: Rig) -> Sender:
    return Sender(id=new_id(), place=f"{socket.gethostname()} (process {os.getpid()})", rig_digest=rig_digest(rig))


class Member:
    """Answers roll calls for some projectors or cameras, and reports them on /diagnostics."""

    def __init__(self, node: Node, rig: Rig, names: Sequence[str]) -> None:
        self.sender = new_sender(rig)
        self.swaps = 0
        self.error = ""  # of what the devices were last asked to do
        self._node, self._names = node, list(names)
        self._answers = ANSWER.publisher(node)
        ROLL_CALL.subscribe(node, lambda tag: self._send(tag))  # rclpy would fill a second parameter
        report(node, self._health)

    def answer(self, tag: Tag, error: str = "") -> None:
        self.error = error
        self._send(tag, error)

    def _send(self, tag: Tag, error: str = "") -> None:
        self._answers.publish(Answer(tag=tag, sender=self.sender, names=self._names, swaps=self.swaps, error=error))

    def _health(self) -> list[DiagnosticStatus]:
        level, names = ERROR if self.error else OK, name_some(self._names, 32)
        return [status(self._node, "devices", level, self.error or "Ready", names=names, place=self.sender.place)]
