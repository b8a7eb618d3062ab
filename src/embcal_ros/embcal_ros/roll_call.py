"""How a process says who it is."""

import os
import socket
import uuid
from collections.abc import Sequence

from rclpy.node import Node

from embcal_core.formats.rig_yaml import rig_digest
from embcal_core.rig import Rig
from embcal_msgs.msg import Answer, Sender, Tag
from embcal_ros.topics import ANSWER, ROLL_CALL


def new_id() -> str:
    return uuid.uuid4().hex[:12]


def new_sender(rig: Rig) -> Sender:
    return Sender(id=new_id(), place=f"{socket.gethostname()} (process {os.getpid()})", rig_digest=rig_digest(rig))


class Member:
    """Speaks for some projectors or cameras, and answers each roll call."""

    def __init__(self, node: Node, rig: Rig, names: Sequence[str]) -> None:
        self.sender = new_sender(rig)
        self.swaps = 0
        self._names = list(names)
        self._answers = ANSWER.publisher(node)
        ROLL_CALL.subscribe(node, lambda tag: self.answer(tag))  # rclpy would fill a second parameter

    def answer(self, tag: Tag, error: str = "") -> None:
        self._answers.publish(Answer(tag=tag, sender=self.sender, names=self._names, swaps=self.swaps, error=error))
