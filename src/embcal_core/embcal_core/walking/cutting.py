"""Cuts a walk into poses, whether it is live or recorded: one for each new place at which the board is held still."""

import dataclasses
import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto

from embcal_core.causes.findings import DecoderFailed
from embcal_core.decoding.loop.clips import Clip
from embcal_core.decoding.loop.decoder import decode_loop
from embcal_core.decoding.results import DecodedPose, Finding
from embcal_core.patterns.sequence import MOST_LOOPS_A_POSE, Sequence
from embcal_core.rig import Rig
from embcal_core.walking.notices import Notices
from embcal_core.walking.places import NEW_TILT_DEG, linked_projectors, same_place
from embcal_core.walking.stillness import CameraWatch, CoarseSpots, Stillness, board_stillness, shift_deg

_QUIET_FAILURES = 1  # the first trial often fails only because it holds the end of the move
_SAME_PLACE = 0.7  # of the time needed, which may grow by a third. After a shorter stillness, the board has moved.


@dataclass(frozen=True, eq=False)
class Trial:
    """The decoding of some clips, which may or may not be a pose."""

    pose: DecodedPose
    clips: dict[str, list[Clip]]  # each on its own camera's clock
    offsets_s: dict[str, float]  # from those clocks to a common one

    @property
    def is_pose(self) -> bool:
        return bool(linked_projectors(self.pose)) and not self.pose.needs_retake

    @property
    def lost_a_spot(self) -> bool:
        """Whether a camera failed to read a projector that others read."""
        linked, spots = linked_projectors(self.pose), (spot for view in self.pose.views for spot in view.spots)
        return any(spot.projector in linked and spot.status in ("unread", "swayed") for spot in spots)

    @property
    def refusal(self) -> str:
        """The likeliest reason that it is no pose."""
        causes = sorted(self.pose.causes, key=lambda cause: cause.spoils_little)
        return causes[0].message() if causes else "Too few cameras are in the light. Move further into it."


class Happening(Enum):
    NO_LIGHT = auto()
    MOVING = auto()
    HOLDING = auto()
    FAILED = auto()  # a trial was no pose, or the next may be better. That begins one clip later.
    REFUSED = auto()  # trials keep failing, which is worth telling the operator
    REPEATED = auto()
    TAKEN = auto()


@dataclass(frozen=True, eq=False)
class WalkEvent:
    what: Happening
    share: float = 0.0  # of the time for which the board must be held
    trial: Trial | None = None
    earlier: str = ""  # the pose that was repeated


class PoseCutter:
    def __init__(self, rig: Rig, sequence: Sequence) -> None:
        self.rig, self.sequence, self.notices = rig, sequence, Notices(rig.projector_names)
        self.done_at: dict[str, CoarseSpots] | None = None  # the place that the board has yet to leave
        self._failures = 0  # at this place
        self._last_tried: set[Clip] = set()
        self._has_logged = False

    @property
    def needed_s(self) -> float:
        """How long the board must be held still."""
        longer = any(cause.worth_a_longer_look for cause in self.notices.causes)
        return MOST_LOOPS_A_POSE * self.sequence.loop_s if longer else self.sequence.pose_s

    def follow(self, still: Stillness, name: str, kept: Callable[[], Iterable[DecodedPose]]) -> Iterator[WalkEvent]:
        """Call it after each clip. `name` is for the next pose, and `kept` gives those so far."""
        share = still.lasted_s / self.needed_s
        if share < _SAME_PLACE:
            self.done_at, self._failures = None, 0
        if self.done_at is not None and not self._has_crept_away(still, self.done_at):
            return
        self.done_at = None
        if not still.spots:
            yield WalkEvent(Happening.NO_LIGHT)
        elif still.lasted_s < 1.5 * self.sequence.clip_s:
            yield WalkEvent(Happening.MOVING)
        elif self._failures <= _QUIET_FAILURES:
            yield WalkEvent(Happening.HOLDING, min(share, 1))
        if share < 1 or not self.has_new_clips(still):
            return
        may_hold_the_move = still.lasted_s < self.needed_s + self.sequence.clip_s
        trial = self.decode(name, still)
        if trial.is_pose and may_hold_the_move and trial.lost_a_spot:
            yield WalkEvent(Happening.FAILED, 1, trial)
        elif trial.is_pose:
            self.done_at, earlier = still.spots, same_place(self.rig, trial.pose, kept())
            yield WalkEvent(Happening.REPEATED if earlier else Happening.TAKEN, 1, trial, earlier)
        else:
            self._failures += 1
            yield WalkEvent(Happening.REFUSED if self._failures == _QUIET_FAILURES + 1 else Happening.FAILED, 1, trial)

    def has_new_clips(self, still: Stillness) -> bool:
        """Whether every camera's last clip is one that was not tried. Otherwise a trial would fail as before."""
        return self._last_tried.isdisjoint(own[-1] for own in still.last_clips(self.needed_s).values())

    def decode(self, name: str, still: Stillness) -> Trial:
        chosen = still.last_clips(self.needed_s)
        self._last_tried = {own[-1] for own in chosen.values()}
        clips = {camera: [clip.shifted(still.offsets_s[camera]) for clip in own] for camera, own in chosen.items()}
        present = dataclasses.replace(self.rig, cameras=tuple(map(self.rig.camera, clips)))
        try:
            pose = decode_loop(name, present, self.sequence, clips)
        except (ArithmeticError, IndexError, ValueError) as error:  # a walk meets any light, and must outlive it
            if not self._has_logged:
                logging.getLogger(__name__).exception("The decoder failed. The walk goes on.")
            self._has_logged = True
            pose = DecodedPose(name, [], [], [Finding.of(name, DecoderFailed(error=repr(error)))])
        self.notices.add(pose)
        return Trial(pose, chosen, still.offsets_s)

    def _has_crept_away(self, still: Stillness, before: dict[str, CoarseSpots]) -> bool:
        """So slowly that it always counted as still."""
        shifts = [shift_deg(self.rig.camera(n), before[n], now) for n, now in still.spots.items() if n in before]
        return bool(shifts) and min(shifts) > NEW_TILT_DEG


def cut_walk(rig: Rig, sequence: Sequence, clips: Iterable[tuple[str, Clip]]) -> Iterator[WalkEvent]:
    """A recorded walk. Its clips come with their cameras' names, on one clock, in the order in which they end."""
    cutter, watches = PoseCutter(rig, sequence), {spec.name: CameraWatch(spec, sequence) for spec in rig.cameras}
    poses: list[DecodedPose] = []
    for camera, clip in clips:
        watches[camera].add(clip)
        if all(watch.clips for watch in watches.values()):
            still = board_stillness(watches, dict.fromkeys(watches, 0.0))
            for event in cutter.follow(still, f"pose_{len(poses):02d}", lambda: poses):
                if event.trial and event.what is Happening.TAKEN:
                    poses.append(event.trial.pose)
                yield event
