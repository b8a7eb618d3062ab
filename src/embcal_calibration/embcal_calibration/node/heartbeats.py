"""Listens to calibration nodes' heartbeats. The ROS graph cannot tell a dead node from a twin for 20 seconds."""

import math
import time

from embcal_calibration.failures import twins
from embcal_msgs.msg import Status
from embcal_ros.process import Ros
from embcal_ros.roll_call import new_id
from embcal_ros.topics import STATUS

HEARTBEAT_S = 0.2
_ALIVE_S = 5 * HEARTBEAT_S


class Heartbeats:
    def __init__(self, ros: Ros) -> None:
        self.latest: Status | None = None
        self.heard_at = -math.inf
        self._ids: set[str] = set()
        self._twins: tuple[list[str], float] = [], -math.inf  # where they are, and when both were last heard
        node = ros.node(f"heartbeats_{new_id()}", hidden=True)
        STATUS.subscribe(node, self._on_status)
        ros.spin_in_background(node)  # beats that had queued up would pass for fresh ones

    def wait_for_one(self, patience_s: float) -> Status | None:
        deadline = time.monotonic() + patience_s
        while not self.latest and time.monotonic() < deadline:
            time.sleep(HEARTBEAT_S)
        self.refuse_twins()
        return self.latest

    def refuse_twins(self) -> None:
        places, heard_at = self._twins
        if time.monotonic() < heard_at + _ALIVE_S:
            raise twins("calibration", places)

    def _on_status(self, status: Status) -> None:
        now = time.monotonic()
        if status.sender.id not in self._ids:
            self._ids.add(status.sender.id)
        elif self.latest and self.latest.sender != status.sender:  # a node that was restarted would not beat again
            self._twins = [self.latest.sender.place, status.sender.place], now
        self.latest, self.heard_at = status, now
