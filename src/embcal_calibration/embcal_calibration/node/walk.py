"""Runs a live walk: keeps the poses that the cutter takes, tells the operator, and ends when all have settled."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from std_srvs.srv import SetBool

from embcal_calibration.loop.taking import LoopTaker, no_light
from embcal_calibration.node.server import Server
from embcal_core.errors import EmbcalError
from embcal_core.limits import MAX_POSES
from embcal_core.walking.cutting import Happening, Trial, WalkEvent
from embcal_msgs.msg import Guidance
from embcal_ros.process import POLL_S, Ros

_FINISH_PATIENCE_S = 600.0


class Walk:
    def __init__(self, ros: Ros, server: Server, taker: LoopTaker) -> None:
        self._turn, self._gives_way = threading.Lock(), False
        self._ros, self._server, self._taker = ros, server, taker
        self._session, self._guide = server.session, server.guide
        server.serve(SetBool, "walk", lambda request, _: self.switch(request.data))
        ros.in_background(self._run)

    def switch(self, on: bool) -> str:
        with self._session.lock:
            if on and not self._guide.walking:
                if self._guide.state == Guidance.FINISHED:  # so the operator wants more poses
                    self._server.solves.settling.forget()
                self._guide.say(Guidance.WAITING, "Waiting for the cameras.", walking=True)
            elif not on and self._guide.walking:
                self._guide.say(Guidance.IDLE, "Paused.", walking=False)
        return "Taking poses." if on else "Paused."

    @contextmanager
    def giving_way(self) -> Iterator[None]:
        """To a pose that is asked for."""
        self._gives_way = True
        try:
            with self._turn:
                self._taker.cutter.done_at = {}
                yield
        finally:
            self._gives_way = False

    def _run(self) -> None:
        while self._ros.running():
            if not self._guide.walking:
                time.sleep(POLL_S)
                continue
            with self._taker.feed.running():
                while self._guide.walking and self._ros.running():
                    self._take_a_turn()

    def _take_a_turn(self) -> None:
        poses = self._session.pose_names
        try:
            if len(poses) >= MAX_POSES or self._all_settled():
                with self._server.working(_FINISH_PATIENCE_S):
                    if self._guide.walking:
                        self._server.finish(lambda: len(poses) >= MAX_POSES or self._all_settled())
            elif self._gives_way:
                time.sleep(POLL_S)
            else:
                with self._turn:
                    if still := self._taker.feed.next_stillness():
                        name = self._session.new_pose_name("")
                        for event in self._taker.cutter.follow(still, name, lambda: self._session.poses):
                            self._act_on(event)
                    self._guide.update(notices=[*self._taker.feed.warnings(), *self._taker.cutter.notices.texts])
        except EmbcalError as error:
            self._say(Guidance.WAITING, str(error))
            time.sleep(self._taker.cutter.sequence.clip_s)

    def _all_settled(self) -> bool:
        return len(self._server.solves.settling.settled) == len(self._session.rig.projectors)

    def _act_on(self, event: WalkEvent) -> None:
        if event.trial:
            self._guide.show_pose(event.trial.pose)
            self._taker.feed.shorten_saturated(event.trial.pose)
            self._conclude(event, event.trial)
        elif event.what is Happening.NO_LIGHT:
            self._say(Guidance.WAITING, no_light(self._session.rig))
        elif event.what is Happening.MOVING:
            self._say(Guidance.MOVE_ON, "Hold the board still in a new place.")
        else:
            self._say(Guidance.HOLD_STILL, "Hold still.", event.share)

    def _conclude(self, event: WalkEvent, trial: Trial) -> None:
        with self._session.lock:
            # While it was decoded, the operator may have paused, or restored a pose of that name.
            if not self._guide.walking or trial.pose.name.lower() in map(str.lower, self._session.pose_names):
                self._taker.cutter.done_at = None
            elif event.what is Happening.REFUSED:
                self._guide.refuse(trial.refusal)
            elif event.what is Happening.REPEATED:
                self._guide.refuse(f"The board was here at {event.earlier}. Move it on, or tilt it another way.")
            elif event.what is Happening.TAKEN:
                try:
                    self._session.keep(self._taker.record(trial, self._session.start_attempt), trial.pose)
                    self._guide.took(trial.pose)
                except EmbcalError as error:  # such as a full disk, which another trial here would not mend
                    self._guide.refuse(str(error))

    def _say(self, state: int, text: str, progress: float = 0.0) -> None:
        with self._session.lock:
            if self._guide.walking:
                self._guide.say(state, text, progress)
