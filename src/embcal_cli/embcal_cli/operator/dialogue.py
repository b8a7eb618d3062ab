"""Walks the operator through the poses, and shows the verdicts as they come."""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from embcal_calibration.failures import LiveError
from embcal_cli.operator import prompts
from embcal_cli.operator.client import LiveRig, progress_bar
from embcal_cli.operator.following import CHOICES, MOST_FAILURES, Run
from embcal_cli.operator.remote import Remote
from embcal_core.errors import EmbcalError
from embcal_core.patterns.steps import NAME
from embcal_sim.live.room import Room


class _PoseFailed(EmbcalError):
    """The calibration node answered, so a person can mend the cause and try again."""


@dataclass(frozen=True)
class Operator:
    choose: Callable[
        [Run, list[str]], str
    ]  # given the poses so far: capture, drop, undo, finish, or wait to be asked anew
    attended: bool = False


def person(live: LiveRig, wanted: int, sets_the_world: bool) -> Operator:
    lines = prompts.Lines()

    def choose(run: Run, poses: list[str]) -> str:
        count, choice = len(poses), ""
        place = f"Pose {count + 1} of {wanted}" if count < wanted else "Until all are good, another pose would help"
        where = "Turn and move the board" if count else "Stand the board in the light"
        where += "; this pose becomes the world" if sets_the_world and not count else ""
        question = f"\n{place}. {where}. Enter: capture; d: drop the last pose; u: undo a drop; q: finish > "

        def is_decided() -> bool:
            """Verdicts come, and the page's buttons are pressed, while the question stands."""
            nonlocal choice
            if choice or run.remote.has_finished:
                choice = choice or "finish"
            elif run.remote.status.poses != poses and not run.remote.status.busy:
                choice = "wait"
            elif (line := lines.poll()) is not None:
                if not (choice := CHOICES.get(line, "") if line else "capture"):
                    run.obey(choice, line)
                    print(question, end="", flush=True)
            elif run.comment():
                print(question, end="", flush=True)
            return bool(choice)

        if count >= wanted:  # only the verdicts can tell whether to ask for another
            run.remote.watch(
                lambda: run.is_solved(poses) or run.remote.has_finished or run.remote.status.poses != poses
            )
            run.comment()
            if run.all_good(poses):
                return "finish"
        live.sequencer.release(NAME)  # its frames show where the light falls
        lines.discard()
        print(question, end="", flush=True)
        try:
            run.remote.watch(is_decided)
        except EOFError:
            return "finish"
        return choice

    return Operator(choose, attended=True)


def timer(wanted: int, interval_s: float) -> Operator:
    def wait(run: Run, _: int) -> None:
        until = time.monotonic() + interval_s
        run.remote.watch(lambda: not run.comment() and (run.remote.has_finished or time.monotonic() >= until))

    return _unattended(wanted, f" begins in {interval_s:g} s.", wait)


def simulated(room: Room, wanted: int) -> Operator:
    return _unattended(wanted, ", simulated", lambda _, count: room.move_board(count))


def _unattended(wanted: int, remark: str, prepare: Callable[[Run, int], None]) -> Operator:
    def choose(run: Run, poses: list[str]) -> str:
        if len(poses) >= wanted:
            return "finish"
        print(f"\nPose {len(poses) + 1} of {wanted}{remark}", flush=True)
        prepare(run, len(poses))
        return "finish" if run.remote.has_finished else "capture"

    return Operator(choose)


def operate(live: LiveRig, operator: Operator) -> int:
    """Captures until the operator finishes. No pose waits for the verdicts of the last. Returns the exit code."""
    with Run(live) as run:
        failures = 0
        try:
            while True:
                try:
                    poses = run.connect()
                    run.comment()
                    if run.obey(choice := operator.choose(run, poses)):
                        break
                    if choice == "capture":
                        run.connect()
                        _capture(run.remote)
                    failures = 0
                except (LiveError, _PoseFailed) as fault:
                    failures += not (operator.attended and isinstance(fault, _PoseFailed))
                    if failures >= MOST_FAILURES:
                        raise
                    print(f"embcal: {fault}", file=sys.stderr)
        finally:
            if operator.attended:
                with suppress(EmbcalError):
                    live.sequencer.release()
        return run.finish()


def _capture(remote: Remote) -> None:
    with progress_bar() as progress:
        result = remote.capture(progress=progress)
    for note in result.notes:
        print(note)
    if result.error_code:
        raise _PoseFailed(result.error_msg)
    print(f"{result.pose}: {result.observations} observations", flush=True)
