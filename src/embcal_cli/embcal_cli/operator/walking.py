"""The terminal during a walk. The calibration node takes the poses, and this says what it tells."""

import sys
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from embcal_calibration.failures import LiveError
from embcal_cli.operator.client import LiveRig
from embcal_cli.operator.following import CHOICES, MOST_FAILURES, Run
from embcal_cli.operator.prompts import Lines
from embcal_core.errors import EmbcalError, name_some
from embcal_core.patterns.sequence import LOOP_WARNING
from embcal_core.rig import Rig
from embcal_msgs.msg import Guidance, Standing
from embcal_sim.live.room import Room

_KEYS = "A pose is taken whenever the board rests in a new place. Type d to drop the last, u to undo that, q to finish."
_SIMULATED_PATIENCE_S = 8.0  # of the room's time, at a place that gives no pose
Carrier = Callable[[Guidance], bool]  # given the latest guidance, it may move the board; false when it is done


def simulated_carrier(room: Room) -> Carrier:
    """Moves the board to the scene's next pose when it is told to move on."""
    clock, index, taken, since_s = room.walk(), -1, 0, 0.0

    def carry(guidance: Guidance) -> bool:
        nonlocal index, taken, since_s
        if guidance.state not in (Guidance.REFUSED, Guidance.WAITING):
            since_s = clock.now_s
        if index < 0:  # a run that is resumed goes on to a new place
            index = max(room.pose_index, len(guidance.poses))
        elif guidance.taken != taken or clock.now_s > since_s + _SIMULATED_PATIENCE_S:
            index += 1
        else:
            return True
        taken, since_s = guidance.taken, clock.now_s
        if index < len(room.scene.poses):
            room.move_board(index)
        return index < len(room.scene.poses)

    return carry


def walk(live: LiveRig, most_poses: int, carry: Carrier = lambda _: True, sets_the_world: bool = False) -> int:
    """Until every projector has settled, there are so many poses, or the operator finishes. Returns the exit code."""
    with Run(live) as run:
        remote, narrator, lines, failures = run.remote, _Narrator(), Lines(), 0
        world = ["The first place becomes the world."] * (sets_the_world and not remote.status.poses)
        print(LOOP_WARNING, *_movies(live.rig), _KEYS, *world, sep="\n", flush=True)

        def is_over() -> bool:
            if not (guidance := remote.guidance):
                return False
            narrator.tell(guidance, remote.standing)
            with suppress(EOFError):  # as under a launch file, which gives it no keyboard
                if (line := lines.poll()) and run.obey(CHOICES.get(line, ""), line):
                    return True
            return remote.has_finished or len(guidance.poses) >= most_poses or not carry(guidance)

        try:
            while True:
                try:
                    run.connect()
                    if not (started := remote.walk(True)).success:
                        raise LiveError("REFUSED", started.message)
                    remote.watch(is_over)
                    break
                except LiveError as fault:
                    if (failures := failures + 1) >= MOST_FAILURES:
                        raise
                    print(f"embcal: {fault}", file=sys.stderr)
        except KeyboardInterrupt:
            with suppress(EmbcalError):  # nodes that it did not start would play on
                remote.walk(False)
            raise
        return run.finish()


def _movies(rig: Rig) -> list[str]:
    driven = rig.driven_names
    names = [name for name in rig.projector_names if name not in driven]
    text = f"With no 'output' in the rig, these must play the movies of 'embcal patterns': {name_some(names)}."
    return [text] if names else []


class _Narrator:
    """Prints each thing once."""

    def __init__(self) -> None:
        self._text = ""
        self._taken: int | None = None
        self._notices: set[str] = set()
        self._solved: list[str] = []

    def tell(self, guidance: Guidance, standing: Standing | None) -> None:
        if self._taken is not None and guidance.taken > self._taken:
            print("\a" * sys.stdout.isatty(), end="")  # the operator is looking at the board
            if guidance.state != Guidance.GOT_IT and guidance.poses:  # it has moved on already
                print(f"Got it: {guidance.poses[-1]}.")
        is_from_before = self._taken is None and guidance.state in (Guidance.IDLE, Guidance.FINISHED)
        if guidance.text != self._text and guidance.state != Guidance.FINISHED and not is_from_before:
            print(guidance.text, flush=True)
        self._text, self._taken = guidance.text, guidance.taken
        for notice in guidance.notices:
            if notice not in self._notices:
                self._notices.add(notice)
                print(notice, flush=True)
        if standing and standing.solved_poses and standing.solved_poses != self._solved:
            self._solved = standing.solved_poses
            print(_standing_text(standing), flush=True)


def _standing_text(standing: Standing) -> str:
    if not standing.calibration.projectors:
        return standing.summary
    grades = Counter(each.grade for each in standing.projectors)
    counts = ", ".join(
        f"{grades[grade]} {grade}" for grade in ("good", "weak", "collecting", "failed") if grades[grade]
    )
    poses = len(standing.solved_poses)
    return (
        f"  After {poses} pose{'s' * (poses != 1)}: {counts}. {'Next, ' * bool(standing.next_projector)}{standing.next}"
    )
