"""Takes a pose whenever the board rests in a new place, and ends when every projector has settled."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from std_srvs.srv import SetBool

from embcal_calibration.loop.taking import LoopTaker, Try, no_light
from embcal_calibration.node.server import Server
from embcal_core.decoding.loop.clips import CLIP_S
from embcal_core.errors import EmbcalError
from embcal_core.limits import MAX_POSES
from embcal_core.walking.places import NEW_TILT_DEG, same_place
from embcal_core.walking.rests import Glimpse, Rest, shift_deg
from embcal_msgs.msg import Guidance
from embcal_ros.process import POLL_S, Ros

_QUIET_TRIES = 1  # the first often fails only for the end of the move
_FINISH_PATIENCE_S = 600.0


class Walk:
    def __init__(self, ros: Ros, server: Server, taker: LoopTaker) -> None:
        self._turn, self._gives_way = threading.Lock(), False
        self._ros, self._server, self._taker = ros, server, taker
        self._session, self._guide = server.session, server.guide
        self._done_at: dict[str, Glimpse] | None = None  # the place that the board has yet to leave
        self._failures = 0  # in this rest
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
                self._done_at = {}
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
                    if rest := self._taker.feed.next_rest():
                        self._follow(rest)
                    self._guide.update(notices=[*self._taker.feed.troubles(), *self._taker.notices.texts])
        except EmbcalError as error:
            self._say(Guidance.WAITING, str(error))
            time.sleep(CLIP_S)

    def _all_settled(self) -> bool:
        return len(self._server.solves.settling.settled) == len(self._session.rig.projectors)

    def _follow(self, rest: Rest) -> None:
        share = rest.lasted_s / self._taker.needed_s
        if share < 0.7 or self._has_left(rest):  # the rest that is needed may grow by a third
            self._done_at, self._failures = None, self._failures * (share >= 0.7)
        if self._done_at is not None:
            return
        if not rest.glimpses:
            self._say(Guidance.WAITING, no_light(self._session.rig))
        elif rest.lasted_s < 1.5 * CLIP_S:
            self._say(Guidance.MOVE_ON, "Hold the board still in a new place.")
        elif self._failures <= _QUIET_TRIES:
            self._say(Guidance.HOLD_STILL, "Hold still.", min(share, 1))
        if share >= 1:
            try:
                self._judge(rest, self._taker.decode(self._session.new_pose_name(""), rest))
            except EmbcalError as error:  # such as a full disk, which another try here would not mend
                self._done_at = rest.glimpses
                self._guide.refuse(str(error))

    def _has_left(self, rest: Rest) -> bool:
        """Too slowly to end the rest."""
        rig, before = self._session.rig, self._done_at or {}
        shifts = [shift_deg(rig.camera(n), before[n], now) for n, now in rest.glimpses.items() if n in before]
        return bool(shifts) and min(shifts) > NEW_TILT_DEG

    def _judge(self, rest: Rest, tried: Try) -> None:
        self._guide.show_pose(tried.pose)
        with self._session.lock:
            if not self._guide.walking:
                return
            if tried.refusal:
                self._failures += 1
                if self._failures == _QUIET_TRIES + 1:
                    self._guide.refuse(tried.refusal)
            elif earlier := same_place(self._session.rig, tried.pose, self._session.poses):
                self._done_at = rest.glimpses
                self._guide.refuse(f"The board was here at {earlier}. Move it on, or tilt it another way.")
            elif tried.pose.name.lower() not in map(str.lower, self._session.pose_names):  # as after an undo
                self._done_at = rest.glimpses
                self._session.keep(self._taker.record(tried, self._session.start_attempt), tried.pose)
                self._guide.took(tried.pose)

    def _say(self, state: int, text: str, progress: float = 0.0) -> None:
        with self._session.lock:
            if self._guide.walking:
                self._guide.say(state, text, progress)
