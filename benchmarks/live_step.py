"""The software's share of a step, live over DDS, and from it an estimate of a pose's time on hardware.

The nodes are the real ones, in separate processes, and the pose is recorded. The devices take no time: the displays
drop their images, and the cameras hand over frames that were rendered beforehand.

    python benchmarks/live_step.py 25
    python benchmarks/live_step.py 256 --camera-width 2304
"""

import argparse
import dataclasses
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from embcal_capture import nodes as capture_nodes
from embcal_cli.operator.client import START_S, start_rig
from embcal_cli.operator.remote import Remote
from embcal_cli.processes.domains import private_domain
from embcal_cli.processes.plan import Job, Process, host_processes
from embcal_core.formats.rig_yaml import dump_rig, read_rig
from embcal_core.geometry import Array
from embcal_core.patterns.sequence import make_sequence
from embcal_core.rig import STEPPED_SCHEMES, CaptureSettings, Rig
from embcal_projector import nodes as projector_nodes
from embcal_ros.process import Ros
from embcal_sim.offline import render_pose
from embcal_sim.scenes import make_scene

POSES = 4
# A step on hardware, in ms: 60 Hz projectors with two frames of lag, and a Camera Module 3 at 56 frames a second.
HARDWARE_MS = {"swap": 8.3, "lag": 33.3, "margin": 33.3, "next frame": 8.9, "exposure": 16.7, "readout": 17.0}


class NoDisplays:
    def show(self, images: object) -> None: ...
    def show_warped(self, stream: str, picture: object, warps: object) -> None: ...
    def poll(self) -> None: ...
    def close(self) -> None: ...


class StoredCamera:
    def __init__(self, folder: Path, name: str) -> None:
        self._frames, self._times_path = np.load(folder / f"{name}.npy"), folder / f"{name}_times.npy"
        self._times: list[float] = []

    def set_exposure(self, seconds: float) -> float:
        return seconds

    def grab(self, after_ns: int, timeout_s: float) -> Array:
        self._times.append(time.monotonic())
        return self._frames[(len(self._times) - 1) % len(self._frames)]

    def close(self) -> None:
        np.save(self._times_path, self._times)


class ThisScript(Process):
    @property
    def command(self) -> list[str]:
        return [sys.executable, __file__, self.executable, self.arguments[0], *self.names]


def serve(executable: str, rig_path: Path, names: list[str]) -> None:
    with Ros() as ros:
        ros.stop_on_signals()
        if executable == "projector_node":
            projector_nodes.serve(ros, read_rig(rig_path), names, NoDisplays())
        else:
            capture_nodes.serve(ros, read_rig(rig_path), names, lambda name: StoredCamera(rig_path.parent, name))


def store_frames(folder: Path, args: argparse.Namespace) -> Rig:
    scene = make_scene(f"array{args.projectors}", poses=1, camera_width=args.camera_width)
    rig = dataclasses.replace(
        scene.rig,
        projectors=tuple(dataclasses.replace(spec, lag_ms=0.0, output=spec.name) for spec in scene.rig.projectors),
        cameras=tuple(dataclasses.replace(spec, exposure_ms=16.7) for spec in scene.rig.cameras),
        capture=CaptureSettings(args.scheme, args.frames, timeout_s=60),
    )
    (folder / "rig.yaml").write_text(dump_rig(rig))
    shots = list(render_pose(scene, 0, make_sequence(rig)))
    for name in rig.camera_names:
        np.save(folder / f"{name}.npy", [shot.frame for shot in shots if shot.camera == name])
    return rig


def measure(folder: Path, rig: Rig) -> tuple[Array, float, int]:
    """Each step's milliseconds and those of a whole pose, leaving out the first pose, and the number of processes."""
    listed = host_processes(folder / "rig.yaml", job=Job(folder / "out"))
    processes = [each if "calibration" in each.names else ThisScript(*dataclasses.astuple(each)) for each in listed]
    poses_s = []
    with private_domain(), start_rig(rig, processes) as live:
        remote = Remote(live.ros, rig, live.supervisor.check)
        for _ in range(POSES):
            remote.connect(START_S)
            start = time.monotonic()
            if error := remote.capture().error_msg:
                sys.exit(error)
            poses_s.append(time.monotonic() - start)
    grabs = np.load(folder / f"{rig.camera_names[0]}_times.npy").reshape(POSES, len(make_sequence(rig).steps))
    return 1e3 * np.diff(grabs[1:]), 1e3 * float(np.median(poses_s[1:])), len(processes) - 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("projectors", type=int)
    parser.add_argument("--camera-width", type=int, default=1152)
    parser.add_argument(
        "--scheme", choices=[scheme for scheme in STEPPED_SCHEMES if scheme != "targeted"], default="lines"
    )
    parser.add_argument("--frames", choices=("windows", "whole"), default="windows")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        steps_ms, pose_ms, processes = measure(Path(folder), store_frames(Path(folder), args))
    steps = steps_ms.shape[1] + 1
    print(f"{args.projectors} projector nodes in {processes} processes, {steps} steps a pose")
    print(f"a step: median {np.median(steps_ms):.1f} ms, 95th percentile {np.percentile(steps_ms, 95):.1f} ms")
    print(f"a pose, with finding the spots, decoding and writing the bag: {pose_ms:.0f} ms")
    devices = " + ".join(f"{name} {ms:g}" for name, ms in HARDWARE_MS.items())
    estimate_s = (pose_ms + steps * sum(HARDWARE_MS.values())) / 1e3
    print(f"estimate, not a measurement: {estimate_s:.1f} s a pose on hardware, if each step adds {devices} ms")


if __name__ == "__main__":
    if sys.argv[1:2] in (["projector_node"], ["capture_node"]):
        serve(sys.argv[1], Path(sys.argv[2]), sys.argv[3:])
    else:
        main()
