"""What one free-running camera recorded of a loop at one pose."""

import math
from collections.abc import Iterator
from pathlib import Path

from embcal_core.decoding.loop.clips import Clip, cut_clips
from embcal_core.decoding.loop.decoder import LOOPS_A_POSE
from embcal_core.errors import EmbcalError
from embcal_core.files.folders import consecutive_images
from embcal_core.files.images import read_frames
from embcal_core.geometry import Array
from embcal_core.patterns.sequence import Sequence
from embcal_core.rig import CameraSpec

MOST_LOOPS = 4  # later frames are not read, which bounds time and memory
_SPARE_FRAMES = 2  # a recorder may round its length down


def find_recording(place: Path, camera: CameraSpec, sequence: Sequence) -> list[Path]:
    needed = math.ceil(LOOPS_A_POSE * sequence.loop_s * camera.fps)
    files, count = consecutive_images(place, needed - _SPARE_FRAMES)
    if count < needed - _SPARE_FRAMES:
        raise EmbcalError(
            f"{place}: {count} frames, but {LOOPS_A_POSE} loops take {needed} at {camera.fps:g} a second. "
            "Record for longer, or correct the camera's 'fps' in the rig."
        )
    return files


def read_clips(files: list[Path], camera: CameraSpec, sequence: Sequence) -> list[Clip]:
    return list(cut_clips(_timed_frames(files, camera, sequence), camera.fps, len(sequence.projectors)))


def _timed_frames(files: list[Path], camera: CameraSpec, sequence: Sequence) -> Iterator[tuple[float, Array]]:
    depth = None
    for index, (file, frame) in enumerate(read_frames(files)):
        if index / camera.fps >= MOST_LOOPS * sequence.loop_s:
            return
        if frame.shape[::-1] != camera.resolution:
            found, wanted = ("×".join(map(str, size)) for size in (frame.shape[::-1], camera.resolution))
            raise EmbcalError(f"{file}: a frame is {found}, but the rig says {wanted}. Correct the rig.")
        if frame.itemsize != (depth := depth or frame.itemsize):
            raise EmbcalError(f"{file}: this frame differs from the first in depth. Save all frames the same way.")
        yield index / camera.fps, frame
