"""The handshake: show a step on every projector, then take one frame from every camera.

Each request is repeated until it is answered, and a repeat changes nothing, so lost packets only cost time.
"""

import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import NamedTuple

from rclpy.serialization import deserialize_message

from embcal_calibration.bags.messages import Attempt, attempt_of, read_payload
from embcal_calibration.failures import LiveError, silent
from embcal_calibration.handshake.witness import Witness
from embcal_core.decoding.spots.windows import Windows
from embcal_core.formats.rig_yaml import rig_digest
from embcal_core.geometry import Array
from embcal_core.patterns.steps import Step
from embcal_core.rig import Rig
from embcal_msgs import msg
from embcal_ros.images import image_array
from embcal_ros.process import Ros
from embcal_ros.roll_call import new_id
from embcal_ros.steps import CONTENT, step_fields
from embcal_ros.topics import ANSWER, FRAME, PATTERN, ROLL_CALL, TRIGGER

_FIRST_REPEAT_S, _SLOWEST_REPEAT_S = 0.06, 0.25
_SPIN_S = 0.02
_RELEASE_S = 0.5


class Grabbed(NamedTuple):
    payload: Array | Windows
    exposure_s: float  # as near to the one asked for as the sensor could
    data: bytes  # the Frame message, as it came


class Sequencer:
    """It spins its own node on the caller's thread. `interrupt` is called during waits, and may raise."""

    def __init__(self, ros: Ros, rig: Rig, interrupt: Callable[[], None] = lambda: None) -> None:
        self.rig = rig
        self.projectors, self.cameras = rig.driven_names, rig.camera_names  # those that it waits for
        self.interrupt = interrupt
        self._run, self._digest = new_id(), rig_digest(rig)
        self._node = ros.node(f"sequencer_{self._run}", hidden=True)
        self._executor = ros.executor(self._node)
        self._patterns, self._triggers = PATTERN.publisher(self._node), TRIGGER.publisher(self._node)
        self._roll_calls = ROLL_CALL.publisher(self._node)
        ANSWER.subscribe(self._node, self._on_answer)
        self._takes_frames = False
        self._tag, self._step, self._steps_shown = msg.Tag(run=self._run), msg.Step(), 0
        self._exclusive = False
        self._awaited: set[str] = set()
        self._answers: dict[str, msg.Answer] = {}
        self._shots: dict[str, Grabbed] = {}
        self.forget()

    def forget(self) -> None:
        """Forgets who has answered so far, since the operator may have stopped or started nodes."""
        self._witness, self._first_attempt = Witness(self._digest), self._tag.attempt + 1

    def begin(self, pose: str = "", exclusive: bool = True) -> Attempt:
        """Starts an attempt, whose steps count from 0. If exclusive, nothing else may be shown between them."""
        self._tag = msg.Tag(run=self._run, pose=pose, attempt=self._tag.attempt + 1)
        self._steps_shown, self._exclusive = 0, exclusive
        self._witness.new_attempt(exclusive)
        return attempt_of(self._tag)

    def roll_call(self, names: Collection[str], patience_s: float = 0.0) -> dict[str, msg.Answer]:
        """The answers that came in time, by name."""
        self.begin(exclusive=False)
        self._repeat_until_answered(
            lambda: self._roll_calls.publish(self._tag), names, patience_s or self.rig.capture.timeout_s
        )
        return dict(self._answers)

    def require_all(self) -> None:
        self.roll_call([*self.projectors, *self.cameras])
        self._refuse_silence()

    def show(self, step: Step) -> None:
        """Returns when every projector has swapped to the step."""
        self._show(step, self.rig.capture.timeout_s)
        self._refuse_silence()

    def release(self, step: Step = CONTENT) -> None:
        """Hands the projectors back, with a step to show meanwhile. A missing answer is no error."""
        self.begin(exclusive=False)
        with suppress(LiveError):
            self._show(step, _RELEASE_S)

    def grab(self, delay_s: float, exposures_s: Mapping[str, float], whole: bool = False) -> dict[str, Grabbed]:
        """One frame from each camera, exposed no sooner than `delay_s` from now. Call it once after `show`."""
        self.listen_to_cameras()
        trigger = msg.Trigger(tag=self._tag, step=self._step, delay_s=float(delay_s), whole=whole)

        def send() -> None:
            trigger.cameras = sorted(self._awaited)
            trigger.exposures_s = [float(exposures_s[name]) for name in trigger.cameras]
            self._triggers.publish(trigger)

        self._shots = {}
        self._repeat_until_answered(
            send, self.cameras, self.rig.capture.timeout_s + delay_s + max(exposures_s.values())
        )
        self._refuse_silence()
        return self._shots

    def pause(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self._executor.spin_once(timeout_sec=_SPIN_S)
            self.interrupt()

    def listen_to_cameras(self) -> None:
        """Left until it is needed, because each listener is sent every frame."""
        if not self._takes_frames:
            self._takes_frames = True
            for name in self.cameras:
                FRAME.subscribe(self._node, self._on_frame, name, raw=True)

    def _show(self, step: Step, patience_s: float) -> None:
        self._tag.step, self._step = self._steps_shown, msg.Step(**step_fields(step))
        self._steps_shown += 1
        # The hold runs out, so that the projectors are not left waiting for a program that has crashed.
        hold_s = 3.0 * self.rig.capture.timeout_s if self._exclusive else 0.0
        pattern = msg.Pattern(tag=self._tag, step=self._step, hold_s=hold_s)
        self._repeat_until_answered(lambda: self._patterns.publish(pattern), self.projectors, patience_s)

    def _repeat_until_answered(self, send: Callable[[], None], names: Collection[str], patience_s: float) -> None:
        self._awaited, self._answers = set(names), {}
        deadline, repeat_at, interval_s = time.monotonic() + patience_s, 0.0, _FIRST_REPEAT_S
        while self._awaited and (now := time.monotonic()) < deadline:
            if now >= repeat_at:
                send()
                repeat_at, interval_s = now + interval_s, min(1.3 * interval_s, _SLOWEST_REPEAT_S)
            self._executor.spin_once(timeout_sec=_SPIN_S)
            self.interrupt()

    def _refuse_silence(self) -> None:
        if self._awaited:
            raise silent(self.rig, self._awaited, self.rig.capture.timeout_s)

    def _is_recent(self, tag: msg.Tag) -> bool:
        return tag.run == self._run and tag.attempt >= self._first_attempt

    def _on_answer(self, answer: msg.Answer) -> None:
        if self._is_recent(answer.tag):
            self._witness.hear(answer.names, answer.sender)
            if answer.error and answer.tag == self._tag:
                raise LiveError("DEVICE", f"The displays on {answer.sender.place}: {answer.error}")
            if answer.tag.attempt == self._tag.attempt:
                self._witness.count_swaps(answer)
            if answer.tag == self._tag:
                self._answers |= dict.fromkeys(answer.names, answer)
                self._awaited.difference_update(answer.names)

    def _on_frame(self, data: bytes) -> None:
        frame = deserialize_message(data, msg.Frame)
        if self._is_recent(frame.tag):
            self._witness.hear([frame.camera], frame.sender)
            if frame.tag == self._tag and frame.camera in self._awaited:
                if frame.error:
                    raise LiveError("DEVICE", f"{frame.camera} on {frame.sender.place}: {frame.error}")
                self._shots[frame.camera] = Grabbed(read_payload(frame, image_array), frame.exposure_s, data)
                self._awaited.remove(frame.camera)
