"""What the calibration node offers, live or in a replay: its heartbeat, its services and its results."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from std_srvs.srv import Trigger

from embcal_calibration.failures import Fault
from embcal_calibration.node.heartbeats import HEARTBEAT_S, Heartbeats
from embcal_calibration.results.cameras import board_cameras
from embcal_calibration.results.publisher import ResultPublisher
from embcal_calibration.results.summary import summary
from embcal_calibration.session.poses import Session
from embcal_core.errors import EmbcalError
from embcal_msgs.msg import Status
from embcal_msgs.srv import DropPose, Solve
from embcal_ros.diagnostics import OK, report, status
from embcal_ros.process import Ros
from embcal_ros.roll_call import new_sender
from embcal_ros.topics import STATUS


class Server:
    def __init__(self, ros: Ros, node: Node, results: ResultPublisher, session: Session) -> None:
        self.session, self.node, self._results = session, node, results
        self.group = ReentrantCallbackGroup()  # so that the heartbeat goes on during long work
        self.frames_heard = 0
        self._sender, self._working = new_sender(session.rig), threading.Lock()
        results.publish_board(board_cameras(session.rig, session.board()))
        results.tf.watch(ros)
        report(node, self._health)
        self._heartbeats, self._statuses = Heartbeats(ros), STATUS.publisher(self.node)
        self.node.create_timer(HEARTBEAT_S, self.beat, self.group)
        self._serve(Solve, "solve", lambda request, response: self.solve(request.method, response))
        self._serve(DropPose, "drop_pose", lambda request, _: self._drop(request.pose))
        self._serve(Trigger, "undo_drop", lambda *_: f"Restored {session.undo_drop()}.")
        self._serve(Trigger, "reset", lambda *_: self._reset())

    @contextmanager
    def working(self, patience_s: float = 0.0) -> Iterator[None]:
        """One request at a time."""
        self._heartbeats.refuse_twins()
        if not self._working.acquire(timeout=patience_s):
            raise Fault("REFUSED", "The calibration node is busy with another request. Wait for it, or cancel it.")
        try:
            yield
        finally:
            self._working.release()
            self.beat()

    def beat(self) -> None:
        session = self.session
        beat = Status(sender=self._sender, folder=str(session.folder), poses=session.pose_names)
        beat.busy, beat.frames_heard = self._working.locked(), self.frames_heard
        self._statuses.publish(beat)

    def solve(self, method: str, response: Solve.Response) -> str:
        """Publishes before it writes, so that a full disk does not hold the result back."""
        solution = self.session.solve(method)
        cameras = board_cameras(self.session.rig, solution.board or self.session.board())
        response.calibration = self._results.publish(solution.calibration, cameras)
        self.session.write(solution)
        return summary(solution.calibration)

    def solve_unasked(self) -> None:
        try:
            self.solve("", Solve.Response())
        except EmbcalError as error:
            self.node.get_logger().error(str(error))

    def _health(self) -> list[DiagnosticStatus]:
        state, session = "Busy" if self._working.locked() else "Ready", self.session
        own = status(self.node, "session", OK, state, poses=len(session.pose_names), folder=session.folder)
        return [own, *self._results.health()]

    def _drop(self, pose: str) -> str:
        dropped = self.session.drop(pose)
        if not self.session.pose_names:
            self._results.withdraw()
        return f"Dropped {dropped}.{self.session.world_change(dropped)}"

    def _reset(self) -> str:
        earlier = self.session.reset()
        self._results.withdraw()
        return f"Started afresh. The earlier work is in {earlier}." if earlier else "Started afresh."

    def _serve(self, kind: Any, name: str, work: Callable[[Any, Any], str]) -> None:
        def callback(request: Any, response: Any) -> Any:
            try:
                with self.working():
                    response.message, response.success = work(request, response), True
            except EmbcalError as error:
                response.message = str(error)
            return response

        self.node.create_service(kind, name, callback, callback_group=self.group)
