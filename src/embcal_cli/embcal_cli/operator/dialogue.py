"""Walks the operator through the poses, and shows the verdicts as they come."""

import math
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from shlex import quote

from embcal_calibration.failures import Fault
from embcal_calibration.progress import ticking
from embcal_calibration.results.summary import Commentary
from embcal_cli.operator import prompts
from embcal_cli.operator.client import LiveRig, progress_bar
from embcal_cli.operator.remote import Remote
from embcal_core.calibration import Verdict
from embcal_core.errors import EmbcalError, name_some
from embcal_core.patterns.steps import NAME
from embcal_msgs.msg import Calibration
from embcal_msgs.srv import Solve
from embcal_sim.live.room import Room

CHOICES = {"d": "drop", "drop": "drop", "u": "undo", "undo": "undo"} | dict.fromkeys(prompts.FINISH_WORDS, "finish")
MOST_FAILURES = 3  # in a row, with nobody there to mend them
_EYES = "Eyes: never look into a projector's lens. If it is risk group 3, keep everyone beyond its hazard distance."


class _PoseFailed(EmbcalError):
    """The calibration node answered, so a person can mend the cause and try again."""


class Run:
    """The terminal's side of a run of any scheme. If the block fails, it says how to go on."""

    def __init__(self, live: LiveRig) -> None:
        self.remote = Remote(live.ros, live.rig, live.supervisor.check)
        self.remote.follow()
        self._attached = not any("calibration" in process.names for process in live.supervisor.children)
        self._commentary, self._has_result = Commentary(), False
        self._commented: tuple[list[str], list[str]] = [], []  # the poses and the grades
        self.remote.connect(3 * live.rig.capture.timeout_s if self._attached else math.inf)  # it may be starting
        print(_EYES, flush=True)

    def __enter__(self) -> "Run":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        status = self.remote.status
        if isinstance(error, EmbcalError | KeyboardInterrupt) and status.poses and not self._has_result:
            print(f"\nThe finished poses are safe. {_way_on(status.folder, self._attached)}", file=sys.stderr)

    def connect(self) -> list[str]:
        """The poses so far. A node started here is waited for while it lives, since resuming decodes every pose."""
        return self.remote.connect(0 if self._attached else math.inf).poses

    def all_good(self, poses: list[str]) -> bool:
        """False until those poses have been solved."""
        standing = self.remote.standing
        return bool(standing and standing.solved_poses == poses and {p.grade for p in standing.projectors} == {"good"})

    def comment(self) -> bool:
        """Prints the verdicts, if new ones have come."""
        standing = self.remote.standing
        if not standing or not standing.solved_poses or standing.solved_poses == self._commented[0]:
            return False
        return self._print_verdicts(standing.solved_poses, standing.summary, standing.calibration)

    def obey(self, choice: str, typed: str = "") -> bool:
        """Whether the choice is to finish."""
        if choice in ("drop", "undo"):
            self.connect()
            print((self.remote.drop() if choice == "drop" else self.remote.undo_drop()).message, flush=True)
        elif not choice:
            print(f"'{typed}' is none of those, so nothing was done.", flush=True)
        return choice == "finish"

    def finish(self) -> int:
        """Returns the exit code."""
        self.connect()
        with ticking("Solving"):
            self.remote.finish()
            solved = self.remote.solve() if (poses := self.connect()) else None
        if solved and solved.success:
            self._has_result = True
            self._print_verdicts(poses, solved.message, solved.calibration)
        return conclude(solved, Path(self.remote.status.folder))

    def _print_verdicts(self, poses: list[str], summary: str, calibration: Calibration) -> bool:
        verdicts = {r.name: Verdict(r.grade, r.cause, r.reason, r.advice) for r in calibration.projectors}
        if (now := (poses, [result.grade for result in calibration.projectors])) != self._commented:
            notes, self._commented = list(calibration.notes), now
            text = self._commentary.after(len(poses), summary, verdicts, notes) if verdicts else summary
            print(f"\nAfter {poses[-1]}:\n{text}", flush=True)
        return True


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
            if choice or run.remote.has_finished or (count >= wanted and run.all_good(poses)):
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

        live.conductor.release(NAME)  # its frames show where the light falls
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
                except (Fault, _PoseFailed) as fault:
                    failures += not (operator.attended and isinstance(fault, _PoseFailed))
                    if failures >= MOST_FAILURES:
                        raise
                    print(f"embcal: {fault}", file=sys.stderr)
        finally:
            if operator.attended:
                with suppress(EmbcalError):
                    live.conductor.release()
        return run.finish()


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
