"""Walks the operator through the poses, and shows the verdicts after each."""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from shlex import quote
from typing import Literal

from embcal_calibration.failures import Fault
from embcal_calibration.results.summary import Commentary
from embcal_cli.operator import prompts
from embcal_cli.operator.client import START_S, LiveRig, progress_bar
from embcal_cli.operator.remote import Remote
from embcal_core.calibration import Verdict
from embcal_core.errors import EmbcalError, name_some
from embcal_core.patterns.steps import NAME
from embcal_msgs.srv import Solve
from embcal_sim.live.room import Room

Choice = Literal["capture", "drop", "undo", "finish"]
_CHOICES: dict[str, Choice] = {"": "capture", "d": "drop", "drop": "drop", "u": "undo", "undo": "undo"}
_CHOICES |= dict.fromkeys(prompts.FINISH_WORDS, "finish")
_MOST_FAILURES = 3  # in a row, with nobody there to mend them
_EYES = "Eyes: never look into a projector's lens. If it is risk group 3, keep everyone beyond its hazard distance."


class _PoseFailed(EmbcalError):
    """The calibration node answered, so a person can mend the cause and try again."""


@dataclass(frozen=True)
class Operator:
    choose: Callable[[int, bool], Choice]  # given the number of poses so far, and whether all projectors are good
    attended: bool = False


def person(live: LiveRig, poses: int, sets_the_world: bool) -> Operator:
    def choose(count: int, all_good: bool) -> Choice:
        if count >= poses and all_good:
            return "finish"
        live.conductor.release(NAME)  # its frames show where the light falls
        place = f"Pose {count + 1} of {poses}" if count < poses else "Another pose would help"
        where = "Turn and move the board" if count else "Stand the board in the light"
        where += "; this pose becomes the world" if sets_the_world and not count else ""
        keys = "Enter: capture; d: drop the last pose; u: undo a drop; q: finish"
        return prompts.choose(f"\n{place}. {where}. {keys} > ", _CHOICES, "finish")

    return Operator(choose, attended=True)


def timer(poses: int, interval_s: float) -> Operator:
    return _unattended(poses, f" begins in {interval_s:g} s.", lambda _: time.sleep(interval_s))


def simulated(room: Room, poses: int) -> Operator:
    return _unattended(poses, ", simulated", room.move_board)


def _unattended(poses: int, remark: str, prepare: Callable[[int], None]) -> Operator:
    def choose(count: int, _: bool) -> Choice:
        if count >= poses:
            return "finish"
        print(f"\nPose {count + 1} of {poses}{remark}", flush=True)
        prepare(count)
        return "capture"

    return Operator(choose)


def operate(live: LiveRig, operator: Operator) -> int:
    """Captures and solves until the operator finishes. Returns the exit code."""
    remote = Remote(live.ros, live.rig, live.supervisor.check)
    patience_s = START_S if any("calibration" in process.names for process in live.supervisor.children) else 0
    solved: Solve.Response | None = None
    solved_poses: list[str] = []
    failures, status = 0, remote.connect(patience_s or 3 * live.rig.capture.timeout_s)  # it may be starting
    commentary = Commentary()
    print(_EYES, flush=True)
    try:
        while True:
            try:
                status = remote.connect(patience_s)
                if status.poses != solved_poses:
                    solved, solved_poses = remote.solve(), status.poses
                    print(_comment(commentary, solved, len(solved_poses)), flush=True)
                grades = {result.grade for result in solved.calibration.projectors} if solved else set()
                choice = operator.choose(len(status.poses), grades == {"good"})
                if choice == "finish":
                    break
                remote.connect(patience_s)
                if choice == "drop":
                    print(remote.drop().message)
                elif choice == "undo":
                    print(remote.undo_drop().message)
                else:
                    _capture(remote)
                failures = 0
            except (Fault, _PoseFailed) as fault:
                failures += not (operator.attended and isinstance(fault, _PoseFailed))
                if failures >= _MOST_FAILURES:
                    raise
                print(f"embcal: {fault}", file=sys.stderr)
    except (EmbcalError, KeyboardInterrupt):
        if status.poses:
            print(f"\nThe finished poses are safe. {_way_on(status.folder, attached=not patience_s)}", file=sys.stderr)
        raise
    finally:
        if operator.attended:
            with suppress(EmbcalError):
                live.conductor.release()
    return conclude(remote.solve() if solved and not solved.success else solved, Path(status.folder))


def _comment(commentary: Commentary, solved: Solve.Response, poses: int) -> str:
    if not solved.success:
        return solved.message
    verdicts = {r.name: Verdict(r.grade, r.cause, r.reason, r.advice) for r in solved.calibration.projectors}
    return commentary.after(poses, solved.message, verdicts, list(solved.calibration.notes))


def conclude(solved: Solve.Response | None, folder: Path) -> int:
    if not (solved and solved.success):
        raise EmbcalError(solved.message if solved else "No pose was captured, so there is no calibration.")
    print(f"\nWrote {folder / 'calibration.yaml'}, with report.html beside it.")
    if failed := [result.name for result in solved.calibration.projectors if result.grade == "failed"]:
        raise EmbcalError(f"Not calibrated: {name_some(failed)}. The report says why, and what to do.")
    return 0


def _way_on(folder: str, attached: bool) -> str:
    if attached:
        return (
            f"To go on, run this command again. If the nodes have stopped, first launch them with out:={quote(folder)}"
        )
    return f"To go on, add: --resume --out {quote(folder)}"


def _capture(remote: Remote) -> None:
    with progress_bar() as progress:
        result = remote.capture(progress=progress)
    for note in result.notes:
        print(note)
    if result.error_code:
        raise _PoseFailed(result.error_msg)
    print(f"{result.pose}: {result.observations} observations", flush=True)
