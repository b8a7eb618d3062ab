"""What a whole `embcal solve` of a capture folder costs.

python benchmarks/capture_folder.py speed RIG CAPTURE   beside one thread that only reads the images
python benchmarks/capture_folder.py memory              frames of 4608×2592; needs 7 GB of scratch space
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cv2

from embcal_core.api import make_sequence
from embcal_core.formats.rig_yaml import dump_rig
from embcal_core.formats.sequence_yaml import SEQUENCE_FILE, dump_sequence
from embcal_sim.offline import render_pose
from embcal_sim.scenes import make_scene

DISTINCT_POSES = 3  # the rest are links to these
# A child starts with its parent's peak memory, so a small process in between starts the solve.
MEASURE = "import subprocess, sys, resource as r; subprocess.run(sys.argv[1:]); print(r.getrusage(-1).ru_maxrss)"


def solve(rig: Path, capture: Path) -> tuple[float, float]:
    """Seconds, and the peak in megabytes."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "embcal_calibration", "solve", rig, capture, "--out", out]
        start = time.perf_counter()
        said = subprocess.run([sys.executable, "-c", MEASURE, *command], capture_output=True, text=True)
        if not Path(out, "report.html").exists():
            sys.exit(said.stderr)
        return time.perf_counter() - start, int(said.stdout.split()[-1]) / 1024


def speed(rig: Path, capture: Path) -> None:
    files = sorted(capture.glob("*/*/*.png"))
    for _ in range(3):
        start = time.perf_counter()
        for file in files:
            cv2.imread(str(file), cv2.IMREAD_UNCHANGED)
        reading = time.perf_counter() - start
        print(
            f"{len(files)} images: imread {reading:.2f} s, solve {solve(rig, capture)[0]:.2f} s, {os.cpu_count()} cores"
        )


def memory() -> None:
    scene = make_scene("array25", poses=DISTINCT_POSES, camera_width=4608).with_sensor(eight_bit=True)
    sequence = make_sequence(scene.rig)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "rig.yaml").write_text(dump_rig(scene.rig))
        (folder / SEQUENCE_FILE).write_text(dump_sequence(sequence))
        for pose in range(DISTINCT_POSES):
            for shot in render_pose(scene, pose, sequence):
                (folder / f"{pose}/{shot.camera}").mkdir(parents=True, exist_ok=True)
                cv2.imwrite(str(folder / f"{pose}/{shot.camera}/{shot.step_index}.pgm"), shot.frame)
        for first, count in ((DISTINCT_POSES, 8), (8, 80)):
            for pose in range(first, count):
                (folder / str(pose)).symlink_to(str(pose % DISTINCT_POSES))
            seconds, megabytes = solve(folder / "rig.yaml", folder)
            print(f"{count} poses: {megabytes:.0f} MB, {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=("speed", "memory"))
    parser.add_argument("paths", nargs="*", type=Path)
    args = parser.parse_args()
    speed(*args.paths) if args.what == "speed" else memory()
