"""Starts a host's processes where `ros2 launch` does not, restarts those that crash, and leaves none behind."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Sequence

from embcal_cli.processes.plan import MOST_RESTARTS, Process
from embcal_core.errors import EmbcalError, name_some
from embcal_ros.arguments import split_ros_arguments
from embcal_ros.process import PARENT_VARIABLE

_GRACE_S = 10.0
_CHECK_PERIOD_S = 0.1


class Supervisor:
    def __init__(self, processes: Sequence[Process]) -> None:
        self.children: dict[Process, subprocess.Popen[bytes]] = {}
        self._processes = processes
        self._restarts: Counter[Process] = Counter()
        self._checked_at = 0.0

    def __enter__(self) -> Supervisor:
        for process in self._processes:
            self.start(process)
        return self

    def start(self, process: Process) -> None:
        # In its own session, so that Ctrl-C reaches only this process, which then stops the others in good order.
        environment = os.environ | {PARENT_VARIABLE: str(os.getpid())}
        command = process.command + split_ros_arguments(sys.argv)[1]  # so that all share a namespace and frames
        self.children[process] = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, env=environment, start_new_session=True
        )

    def check(self) -> None:
        """Call it often. A process that gave up by itself has said why, and would only do so again."""
        if time.monotonic() < self._checked_at + _CHECK_PERIOD_S:
            return
        self._checked_at = time.monotonic()
        for process, child in self.children.items():
            if (code := child.poll()) is None:
                continue
            self._restarts[process] += 1
            if code > 0 or self._restarts[process] > MOST_RESTARTS:
                raise EmbcalError(f"The process of {name_some(process.names)} stopped. See its message above.")
            print(f"The process of {name_some(process.names)} died. Starting it again.", file=sys.stderr)
            self.start(process)

    def wait(self) -> None:
        """Keeps the processes running until Ctrl-C."""
        while True:
            time.sleep(_CHECK_PERIOD_S)
            self.check()

    def __exit__(self, *_: object) -> None:
        deadline = time.monotonic() + _GRACE_S
        try:
            for child in self.children.values():
                child.send_signal(signal.SIGTERM)
            while time.monotonic() < deadline and any(child.poll() is None for child in self.children.values()):
                time.sleep(0.02)
        finally:
            for child in self.children.values():
                child.kill()
                child.wait()
