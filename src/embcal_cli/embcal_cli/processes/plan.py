"""Which processes a host runs for a rig. The launch files and the commands both start what is listed here."""

import sys
from dataclasses import dataclass
from pathlib import Path

from embcal_core.errors import EmbcalError, suggest
from embcal_core.formats.rig_yaml import read_rig
from embcal_core.limits import MAX_PROJECTORS
from embcal_core.rig import Rig

# With discovery kept to one machine, a late process finds only 32 others. So each holds many nodes.
PROJECTORS_A_PROCESS = 32
MOST_RESTARTS = 5


@dataclass(frozen=True)
class Process:
    package: str
    executable: str  # also the name of its module
    arguments: tuple[str, ...]
    names: tuple[str, ...]  # the projectors or cameras that it drives, or "calibration"

    @property
    def command(self) -> list[str]:
        return [sys.executable, "-m", f"{self.package}.{self.executable}", *self.arguments]


@dataclass(frozen=True)
class Job:
    """What the calibration node is to do."""

    out: Path
    board: Path | None = None
    method: str | None = None
    replay: bool = False
    earlier: Path | None = None
    walk: bool = False  # with the loop scheme, it takes poses unasked from its start


def host_processes(rig_path: Path, host: str = "", job: Job | None = None, room: Path | None = None) -> list[Process]:
    """An empty `host` is the calibrating one. Only there, and only with a `job`, is there a calibration node.

    With a `room`, the displays and cameras are that simulated room's.
    """
    rig, rig_argument = read_rig(rig_path), str(rig_path.absolute())
    here = {"", rig.capture.host} if is_calibrating_host(rig, host) else {host}
    projectors = [name for name in rig.driven_names if rig.projector(name).host in here]
    cameras = [spec.name for spec in rig.cameras if spec.host in here]
    # Projectors with no `output` take the host's in order, and regions share a window, so one process holds them all.
    separate = all(spec.output and not spec.region for spec in map(rig.projector, projectors))
    size = PROJECTORS_A_PROCESS if room or separate else MAX_PROJECTORS
    groups = [("embcal_projector", "projector_node", projectors[n : n + size]) for n in range(0, len(projectors), size)]
    groups += [("embcal_capture", "capture_node", cameras)] if cameras else []
    simulated = ("--room", str(room.absolute())) if room else ()
    processes = [
        Process("embcal_sim" if room else package, executable, (rig_argument, *names, *simulated), tuple(names))
        for package, executable, names in ([] if job and job.replay else groups)
    ]
    if job and "" in here:
        arguments = [rig_argument, "--out", str(job.out.absolute())]
        arguments += ["--board", str(job.board.absolute())] if job.board else []
        arguments += ["--method", job.method] if job.method else []
        arguments += ["--from", str(job.earlier.absolute())] if job.earlier else []
        arguments += ["--replay"] if job.replay else []
        arguments += ["--walk"] if job.walk else []
        processes.append(Process("embcal_calibration", "calibration_node", tuple(arguments), ("calibration",)))
    return processes


def is_calibrating_host(rig: Rig, host: str) -> bool:
    hosts = {rig.capture.host, *(spec.host for spec in rig.projectors), *(spec.host for spec in rig.cameras)} - {""}
    if host and host not in hosts:
        remedy = suggest(host, sorted(hosts)) if hosts else "It names no hosts, so leave the host out."
        raise EmbcalError(f"The rig has no host called '{host}'. {remedy}")
    return host in ("", rig.capture.host)
