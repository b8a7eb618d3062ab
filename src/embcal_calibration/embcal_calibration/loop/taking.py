"""Decodes a pose from the clips of a rest. A try that fails costs only a clip: the next slides on by one."""

import dataclasses
import traceback
from collections.abc import Callable
from dataclasses import dataclass

from rclpy.serialization import serialize_message

from embcal_calibration.bags.messages import Attempt
from embcal_calibration.failures import Fault
from embcal_calibration.handshake.taking import MOST_ATTEMPTS, Recorder, Taken
from embcal_calibration.handshake.timing import Progress
from embcal_calibration.loop.feed import Feed
from embcal_core.decoding.loop.clips import CLIP_S, Clip
from embcal_core.decoding.loop.decoder import LOOPS_A_POSE, decode_loop
from embcal_core.decoding.results import DecodedPose, Finding
from embcal_core.patterns.sequence import make_sequence
from embcal_core.rig import Rig
from embcal_core.walking.notices import UNREAD, Notices, without_pose
from embcal_core.walking.places import linked_projectors
from embcal_core.walking.rests import Rest
from embcal_msgs import msg
from embcal_ros.process import Ros
from embcal_ros.topics import POSE_CLIP

_PATIENT_LOOPS = 1.5  # for a player that pauses at its restart
_MOST_LOOPS_WAITED = 5  # by the cameras' clocks, for a pose that was asked for
_PERCENT = 100


@dataclass(frozen=True, eq=False)
class Try:
    pose: DecodedPose
    clips: dict[str, list[Clip]]
    offsets_s: dict[str, float]

    @property
    def refusal(self) -> str:
        """Why it is no pose, if it is none."""
        if linked_projectors(self.pose) and not self.pose.needs_retake:
            return ""
        telling = sorted(self.pose.findings, key=lambda finding: finding.kind in ("dark", "clipped"))
        return without_pose(telling[0]) if telling else "Too few cameras are in the light. Move further into it."


class LoopTaker:
    """`interrupt` is called during the waits of `take`, and may raise."""

    def __init__(self, ros: Ros, rig: Rig, interrupt: Callable[[], None] = lambda: None) -> None:
        rig.require_board()
        self.interrupt, self._rig, self._sequence = interrupt, rig, make_sequence(rig)
        self.feed = Feed(ros, rig, _PATIENT_LOOPS * self._sequence.loop_s + 3 * CLIP_S)
        self.notices = Notices(rig.projector_names)
        self._recorded = {name: POSE_CLIP.publisher(self.feed.node, name) for name in rig.camera_names}
        self._attempts = 0

    @property
    def needed_s(self) -> float:
        """How long the board must rest."""
        return (_PATIENT_LOOPS if self.notices.kinds & UNREAD else LOOPS_A_POSE) * self._sequence.loop_s

    def take(self, name: str, progress: Progress, recorder: Recorder = lambda: lambda *_: None) -> Taken:
        """Takes a pose where the board is, as soon as it rests. The last try counts, whatever it gave."""
        with self.feed.running():
            for _ in range(MOST_ATTEMPTS):
                tried = self.decode(name, self._await_rest(name, progress))
                if not tried.refusal:
                    break
            notes = [*self.feed.troubles(), *(finding.message for finding in tried.pose.findings)]
        return Taken(tried.pose, self.record(tried, recorder), notes)

    def untold(self) -> list[str]:
        """No timing is chosen, so there is nothing to tell of it."""
        return []

    def decode(self, name: str, rest: Rest) -> Try:
        tried = rest.last_clips(self.needed_s)
        clips = {camera: [clip.shifted(rest.offsets_s[camera]) for clip in own] for camera, own in tried.items()}
        present = dataclasses.replace(self._rig, cameras=tuple(map(self._rig.camera, clips)))
        try:
            pose = decode_loop(name, present, self._sequence, clips)
        except (ArithmeticError, IndexError, ValueError) as error:  # a walk meets any light, and must outlive it
            self.feed.node.get_logger().error(traceback.format_exc(), throttle_duration_sec=60)
            pose = DecodedPose(name, [], [], [Finding("unsteady", "", f"The decoder failed here ({error!r}).")])
        self.notices.add(pose)
        for camera in {finding.camera for finding in pose.findings if finding.kind == "clipped"}:
            self.feed.halvings[camera] += 1
        return Try(pose, tried, rest.offsets_s)

    def record(self, tried: Try, recorder: Recorder) -> Attempt:
        """Also publishes the clips, for `ros2 bag record`."""
        self._attempts += 1
        attempt, add = Attempt(self.feed.run, tried.pose.name, self._attempts), recorder()
        clips = [(camera, clip) for camera, own in tried.clips.items() for clip in own]
        for place, (camera, clip) in enumerate(clips):
            tag, offset_s = msg.Tag(**attempt._asdict(), step=place), float(tried.offsets_s[camera])
            message = msg.PoseClip(tag=tag, count=len(clips), offset_s=offset_s, clip=self.feed.messages[clip])
            add(camera, data := serialize_message(message))
            if self._recorded[camera].get_subscription_count():
                self._recorded[camera].publish(data)
        return attempt

    def _await_rest(self, name: str, progress: Progress) -> Rest:
        waited_s, camera, last_s = 0.0, self.feed.cameras[0], None
        while True:
            self.interrupt()
            if not (rest := self.feed.next_rest()):
                continue
            progress(name, min(int(_PERCENT * rest.lasted_s / self.needed_s), _PERCENT), _PERCENT)
            if rest.lasted_s >= self.needed_s:
                return rest
            now_s = rest.clips[camera][-1].times_s[-1]
            waited_s, last_s = waited_s + CLIP_S * (now_s != last_s), now_s
            if waited_s > _MOST_LOOPS_WAITED * self._sequence.loop_s:
                raise self._no_rest(name, rest)

    def _no_rest(self, name: str, rest: Rest) -> Fault:
        if rest.glimpses:
            return Fault("DISTURBED", f"{name}: the board did not rest for {self.needed_s:.1f} s. Hold it still.")
        return Fault("NOTHING_SEEN", " ".join([no_light(self._rig), *self.feed.troubles()]))


def no_light(rig: Rig) -> str:
    movies = ", and play the movies of 'embcal patterns'" * (len(rig.driven_names) < len(rig.projectors))
    return f"No camera sees the loop. Hold the board in the light, facing the projectors{movies}."
