"""What one free-running camera recorded of a loop at one pose."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from embcal_core.decoding.loop.clips import Clip, split_into_clips
from embcal_core.decoding.loop.decoder import decode_loop
from embcal_core.decoding.results import DecodedPose
from embcal_core.errors import EmbcalError, name_some
from embcal_core.files.folders import consecutive_images, image_count, videos_in
from embcal_core.files.images import read_frames
from embcal_core.files.videos import VIDEO_SUFFIXES, grey_frames
from embcal_core.formats.sequence_yaml import SEQUENCE_FILE
from embcal_core.geometry import Array
from embcal_core.patterns.sequence import LOOPS_A_POSE, Sequence
from embcal_core.rig import CameraSpec, Rig

KEPT_IN = "folder or video"
MEMORY_WEIGHT = 10  # it holds two clips of whole frames
MOST_LOOPS = 4  # later frames are not read, which bounds time and memory
_SPARE_FRAMES = 2  # a recorder may round its length down
_RATE_FRAMES = 12
_RATES_AGREE = 1.3  # beyond that ratio, a video's times may be a converter's default of 25 or 30 a second

Frames = Iterator[tuple[Path, float, Array]]  # each with its file and its time


def usable_places(places: list[Path], sequence: Sequence) -> list[Path]:
    return places


def find_recording(places: list[Path], camera: CameraSpec, sequence: Sequence) -> list[Path]:
    """Its images in order, or its one video. Images come first, unless they are a few stills beside a video."""
    folder = places[0] if places[0].is_dir() else None
    videos = [place for place in places if place.is_file()] + (videos_in(folder) if folder else [])
    needed = math.ceil(sequence.pose_s * camera.fps)
    if folder and (not videos or image_count(folder) >= needed - _SPARE_FRAMES):
        files, count = consecutive_images(folder, needed - _SPARE_FRAMES)
        if count < needed - _SPARE_FRAMES:
            stepped = f" If each shows one pattern, use the {SEQUENCE_FILE} of that scheme." * (count < needed / 2)
            raise EmbcalError(
                f"{folder}: {count} frames, but {LOOPS_A_POSE} loops take {needed} at {camera.fps:g} a second. "
                f"Record for longer, or correct the camera's 'fps' in the rig.{stepped}"
            )
        return files
    if len(videos) > 1:
        raise EmbcalError(f"{name_some(map(str, videos))} could each be the video of {camera.name}. Keep one.")
    return videos


def start_decoding(
    pool: Executor, rig: Rig, sequence: Sequence, pose: str, files: dict[str, list[Path]]
) -> Callable[[], DecodedPose]:
    clips = {name: pool.submit(read_clips, own, rig.camera(name), sequence) for name, own in files.items()}
    return lambda: decode_loop(pose, rig, sequence, {name: own.result() for name, own in clips.items()})


def read_clips(files: list[Path], camera: CameraSpec, sequence: Sequence) -> list[Clip]:
    if files[0].suffix.lower() in VIDEO_SUFFIXES:
        fps, frames = _video(files[0], camera, sequence)
    else:
        fps, frames = camera.fps, ((file, n / camera.fps, frame) for n, (file, frame) in enumerate(read_frames(files)))
    if round(fps) < sequence.least_fps:
        raise EmbcalError(
            f"{files[0]}: {fps:.0f} frames a second are too few for the loop, which needs {sequence.least_fps:g}. "
            "Record faster, as at a lower resolution, or use a stepped scheme."
        )
    return list(split_into_clips(_checked(frames, camera, sequence), fps, sequence))


def _video(path: Path, camera: CameraSpec, sequence: Sequence) -> tuple[float, Frames]:
    """Its rate and its frames, by its own times, or by the rig's rate if it has none."""
    counted = enumerate(grey_frames(path))
    rest = ((index / camera.fps if time_s is None else time_s, frame) for index, (time_s, frame) in counted)
    opening = list(itertools.islice(rest, _RATE_FRAMES))
    gaps = np.diff([time_s for time_s, _ in opening])
    fps = camera.fps
    if (gaps := gaps[gaps > 0]).size:
        fps = 1 / float(gaps[gaps < 1.5 * np.median(gaps)].mean())  # less the frames that were dropped
    if not 1 / _RATES_AGREE < fps / camera.fps < _RATES_AGREE:
        raise EmbcalError(
            f"{path}: its times give {fps:.0f} frames a second, but the rig says {camera.fps:g}. If it was recorded at "
            f"{fps:.0f}, correct the camera's 'fps' in the rig. If not, put it in its container again at its true rate."
        )
    return fps, _from_zero(path, itertools.chain(opening, rest), fps, sequence)


def _from_zero(path: Path, frames: Iterable[tuple[float, Array]], fps: float, sequence: Sequence) -> Frames:
    first_s, last_s = math.inf, -math.inf
    for time_s, frame in frames:
        if time_s < last_s:
            raise EmbcalError(f"{path}: its times run backwards after {last_s - first_s:.2f} s. Give one take.")
        if time_s > last_s:
            first_s, last_s = min(first_s, time_s), time_s
            yield path, time_s - first_s, frame
    length_s, needed_s = max(0, last_s - first_s + 1 / fps), sequence.pose_s
    if length_s < needed_s - (_SPARE_FRAMES + 0.5) / fps:
        raise EmbcalError(
            f"{path}: ends after {length_s:.2f} s, but {LOOPS_A_POSE} loops take {needed_s:.2f} s. "
            "Copy it again if it was cut off, or record for longer."
        )


def _checked(frames: Frames, camera: CameraSpec, sequence: Sequence) -> Iterator[tuple[float, Array]]:
    depth = None
    for file, time_s, frame in frames:
        if time_s >= MOST_LOOPS * sequence.loop_s:
            return
        if fault := camera.size_fault(frame.shape[::-1]):
            raise EmbcalError(f"{file}: {fault}")
        if frame.itemsize != (depth := depth or frame.itemsize):
            raise EmbcalError(f"{file}: a frame differs from the first in depth. Save all frames the same way.")
        yield time_s, frame
