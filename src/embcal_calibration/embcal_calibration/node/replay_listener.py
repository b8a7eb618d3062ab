"""The calibration node's end of a replay."""

import dataclasses

from rclpy.qos import QoSProfile

from embcal_calibration.bags.collecting import PoseCollector
from embcal_calibration.bags.messages import read_journal
from embcal_calibration.node.server import Server
from embcal_core.formats.sequence_yaml import parse_sequence
from embcal_core.patterns.sequence import make_sequence
from embcal_msgs.msg import Frame, Journal
from embcal_ros.images import image_array
from embcal_ros.process import Ros
from embcal_ros.topics import FRAME, JOURNAL

BACKLOG = 400  # frames that may wait to be decoded
FRAMES = dataclasses.replace(FRAME, qos=QoSProfile(depth=BACKLOG))
_SOLVE_PATIENCE_S = 600.0


class Listener:
    """Decodes the frames that it hears, and solves whenever it has all the poses of the newest journal."""

    def __init__(self, ros: Ros, server: Server) -> None:
        self._server, self._session, rig = server, server.session, server.session.rig
        self._collector = PoseCollector(rig, make_sequence(rig), image_array)
        self._session.decoded = self._collector.decoded
        self._solved = self._session.journal
        node = ros.node("replay_listener", hidden=True)
        JOURNAL.subscribe(node, self._on_journal)
        for camera in rig.camera_names:
            FRAMES.subscribe(node, self._on_frame, camera)
        ros.spin_in_background(node)

    def _on_journal(self, message: Journal) -> None:
        self._collector.sequence = parse_sequence(message.sequence, "the replayed sequence")
        self._session.follow(read_journal(message))
        self._solve_if_whole()
        self._server.frames_heard += 1

    def _on_frame(self, frame: Frame) -> None:
        self._collector.add(frame)
        self._solve_if_whole()
        self._server.frames_heard += 1

    def _solve_if_whole(self) -> None:
        journal = self._session.journal
        if journal.poses and journal != self._solved and len(self._session.pose_names) == len(journal.poses):
            self._solved = journal
            with self._server.working(_SOLVE_PATIENCE_S):
                self._server.solve_unasked()
