"""The terminal's side of a run of any scheme: its verdicts, its commands and its end."""

import math
import sys
from collections import deque
from contextlib import suppress
from pathlib import Path
from shlex import quote

from std_msgs.msg import String

from embcal_calibration.progress import ticking
from embcal_calibration.results.summary import Commentary
from embcal_cli.operator import prompts
from embcal_cli.operator.client import LiveRig
from embcal_cli.operator.remote import Remote
from embcal_core.calibration import Calibration, Verdict
from embcal_core.errors import EmbcalError, name_some
from embcal_core.formats.calibration_yaml import parse_calibration
from embcal_msgs import msg
from embcal_msgs.srv import Solve
from embcal_ros.topics import CALIBRATION_TEXT

CHOICES = {"d": "drop", "drop": "drop", "u": "undo", "undo": "undo"} | dict.fromkeys(prompts.FINISH_WORDS, "finish")
MOST_FAILURES = 3  # in a row, with nobody there to mend them
_TEXTS_KEPT = 3
_EYES = "Eyes: never look into a projector's lens. If it is risk group 3, keep everyone beyond its hazard distance."


class Run:
    """If its block fails, it says how to go on."""

    def __init__(self, live: LiveRig) -> None:
        self.remote = Remote(live.ros, live.rig, live.supervisor.check)
        # Only this topic has the verdicts' typed causes. A saved calibration may be published on it too.
        self._published: deque[Calibration] = deque(maxlen=_TEXTS_KEPT)
        self.remote.subscribe(CALIBRATION_TEXT, self._hear)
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

    def is_solved(self, poses: list[str]) -> bool:
        return bool(self.remote.standing and self.remote.standing.solved_poses == poses)

    def all_good(self, poses: list[str]) -> bool:
        """False until those poses have been solved."""
        standing = self.remote.standing
        return bool(standing and self.is_solved(poses) and {each.grade for each in standing.projectors} == {"good"})

    def comment(self) -> bool:
        """Prints the verdicts, if new ones have come."""
        standing = self.remote.standing
        if not standing or (poses := standing.solved_poses) in ([], self._commented[0]):
            return False
        if standing.calibration.projectors and not self._whole(standing.calibration):  # it is on its way
            return False
        self._print_verdicts(poses, standing.summary, standing.calibration)
        return True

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

    def _hear(self, text: String) -> None:
        with suppress(EmbcalError):  # another program's
            self._published.appendleft(parse_calibration(text.data, CALIBRATION_TEXT.name))

    def _whole(self, solved: msg.Calibration) -> Calibration | None:
        verdicts = {r.name: Verdict(r.grade, r.cause, r.reason, r.advice) for r in solved.projectors}
        return next((each for each in self._published if verdicts and each.verdicts == verdicts), None)

    def _print_verdicts(self, poses: list[str], summary: str, solved: msg.Calibration) -> None:
        if (now := (poses, [result.grade for result in solved.projectors])) != self._commented:
            self._commented, whole = now, self._whole(solved)
            print(
                f"\nAfter {poses[-1]}:\n{self._commentary.after(len(poses), whole) if whole else summary}", flush=True
            )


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
