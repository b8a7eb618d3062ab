"""Solves in a process of its own. In a thread it would hold the interpreter's lock, and so slow each pose."""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass

from embcal_core.board import Board
from embcal_core.calibration import Calibration
from embcal_core.decoding.results import DecodedPose
from embcal_core.errors import EmbcalError
from embcal_core.pipeline import calibrate
from embcal_core.rig import Rig
from embcal_core.solving.result import Solution


@dataclass(frozen=True, eq=False)
class Problem:
    rig: Rig
    poses: list[DecodedPose]
    board: Board | None
    method: str
    earlier: Calibration | None
    first_pose: str | None

    def solve(self, start: Solution | None = None) -> Solution:
        given = self.rig, self.poses, self.board, self.method
        return calibrate(*given, earlier=self.earlier, first_pose=self.first_pose, start=start)


class SolverProcess:
    """It is started when it is first needed, and ends when this process does."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None
        self._cancelled = self._busy = False

    def solve(self, problem: Problem, start: Solution | None) -> Solution | None:
        """None if it was cancelled."""
        command = [sys.executable, "-c", f"from {__name__} import serve; serve()"]
        # In its own session, so that Ctrl-C reaches only the node. It must find the modules where the node did.
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        child = self._child = self._child or subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, start_new_session=True
        )
        assert child.stdin and child.stdout
        self._cancelled, self._busy = False, True
        try:
            pickle.dump((problem, start), child.stdin)
            child.stdin.flush()
            answer = pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            answer = None
        self._busy = False
        if self._cancelled or answer is None:
            self.close()
        if isinstance(answer, EmbcalError):
            raise answer
        if answer is None and not self._cancelled:
            raise EmbcalError("The solver's process died, perhaps for want of memory. The poses are safe.")
        return answer

    def cancel(self) -> None:
        """Ends a solve that is under way, from any thread."""
        if self._busy and (child := self._child):
            self._cancelled = True
            child.kill()

    def close(self) -> None:
        child, self._child = self._child, None
        if child:
            with suppress(OSError), child:
                child.kill()


def serve() -> None:
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            problem, start = pickle.load(sys.stdin.buffer)
            try:
                answer = problem.solve(start)
            except EmbcalError as error:
                answer = error
            pickle.dump(answer, answers)
            answers.flush()
    os._exit(0)  # the node has gone, and a flush at exit would complain of that
