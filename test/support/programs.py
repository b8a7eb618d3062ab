"""Programs run as from a terminal, and the calibrations that they leave."""

import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from dataclasses import replace

from support.live import PATIENCE_S, with_rig

from embcal_core.formats.calibration_yaml import read_calibration
from embcal_sim.truth import volume_errors


class Program:
    def __init__(self, process, log):
        self.process, self._log = process, log

    @property
    def said(self):
        return self._log.read_text(errors="replace")

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while (running := self.process.poll() is None) and not condition() and time.monotonic() < deadline:
            time.sleep(0.05)
        assert condition(), f"{'Timed out' if running else 'It ended'}:\n{self.said}"

    def expect(self, text, times=1):
        self.wait_until(lambda: self.said.count(text) >= times)

    def finish(self):
        self.wait_until(lambda: self.process.poll() is not None)
        return self.process.returncode

    def press_ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)


@contextmanager
def started(command, log, **environment):
    """In its own process group, as in a terminal."""
    with log.open("w") as file:
        process = subprocess.Popen(
            [str(word) for word in command],
            stdin=subprocess.PIPE,
            stdout=file,
            stderr=file,
            cwd=log.parent,
            env=os.environ | {"PYTHONUNBUFFERED": "1"} | environment,
            start_new_session=True,
            bufsize=0,
        )
    program = Program(process, log)
    with process:
        try:
            yield program
        finally:
            with suppress(ProcessLookupError, subprocess.TimeoutExpired):
                program.press_ctrl_c()
                process.wait(20)
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            print(f"--- {log.name}\n{program.said}")


def on_hosts(scene, hosts):
    """`hosts` is by projector or camera; the rest stay on the calibrating host."""
    projectors, cameras = (
        tuple(replace(spec, host=hosts.get(spec.name, "")) for spec in specs)
        for specs in (scene.rig.projectors, scene.rig.cameras)
    )
    return with_rig(scene, projectors=projectors, cameras=cameras)


def assert_true_to(scene, path):
    calibration = read_calibration(path)
    errors = volume_errors(scene, calibration, free_scale=True)
    assert errors.keys() == scene.projectors.keys()
    assert max(errors.values()) < 0.2, errors
    return calibration
