"""What a frame of a free-running simulated camera costs, and what compressing such frames costs a loop.

python benchmarks/loop_videos.py rendering
python benchmarks/loop_videos.py compression
"""

import argparse
import statistics
import sys
import tempfile
import time
from pathlib import Path

import cv2

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

from support.decoded import score
from support.videos import write_video

from embcal_core.formats.capture_folder import decode_folder
from embcal_core.formats.sequence_yaml import SEQUENCE_FILE, dump_sequence
from embcal_sim.loop.offline import take_loop
from embcal_sim.scenes import make_scene
from embcal_sim.site import on_site

VIDEOS = {
    "FFV1, lossless": ("mkv", {"codec": "ffv1", "layout": "gray16le"}),
    "H.264, CRF 10": ("mp4", {"crf": "10", "preset": "veryfast"}),
    "H.264, CRF 17": ("mp4", {"crf": "17", "preset": "veryfast"}),
    "H.264, CRF 23": ("mp4", {"crf": "23", "preset": "veryfast"}),
    "H.264, CRF 30": ("mp4", {"crf": "30", "preset": "veryfast"}),
    "Motion JPEG, q 2": ("avi", {"codec": "mjpeg", "layout": "yuvj420p", "qmin": "2", "qmax": "2"}),
}


def rendering() -> None:
    for name, width in (("trio", 384), ("trio", 1152), ("array25", 384), ("array25", 576), ("array25", 1152)):
        take = take_loop(on_site(make_scene(name, poses=2, camera_width=width)), 1, handheld=1)
        costs_s = []
        for camera in take.times_s:
            start, count = time.process_time(), sum(1 for _ in take.frames(camera))
            costs_s.append((time.process_time() - start) / count)
        print(f"{name}, {width} px wide: {1e3 * statistics.median(costs_s):.2f} ms a frame")


def compression() -> None:
    scene = on_site(make_scene("array25", poses=2, camera_width=576))
    take = take_loop(scene, 1)
    frames = {camera: list(take.frames(camera)) for camera in scene.cameras}
    for name, (suffix, how) in VIDEOS.items():
        with tempfile.TemporaryDirectory() as scratch:
            (pose := Path(scratch, "pose")).mkdir()
            Path(scratch, SEQUENCE_FILE).write_text(dump_sequence(take.stage.sequence))
            files = [write_video(pose / f"{camera}.{suffix}", own, **how) for camera, own in frames.items()]
            found = score(scene, 1, decode_folder(scratch, scene.rig)[0].observations)
            print(
                f"{name}: {sum(file.stat().st_size for file in files) / 1e6:.2f} MB, projector {found.rms_px:.3f} px, "
                f"camera {found.camera_rms_px:.3f} px, {found.missed:.0%} missed, {found.wrong} wrong"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=("rendering", "compression"))
    cv2.setNumThreads(1)
    rendering() if parser.parse_args().what == "rendering" else compression()
