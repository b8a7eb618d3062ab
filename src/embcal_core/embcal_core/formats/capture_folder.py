"""Capture folders: sequence.yaml, and <pose>/<camera>/0000.png and on, or a loop's <pose>/<camera>.mp4."""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from embcal_core.decoding.decoder import PoseDecoder
from embcal_core.decoding.loop.decoder import decode_loop
from embcal_core.decoding.results import DecodedPose
from embcal_core.errors import EmbcalError
from embcal_core.files.folders import image_count, numbered_images, readable_name, subfolders, videos_in
from embcal_core.files.images import read_frames
from embcal_core.formats.loop_recording import find_recording, read_clips
from embcal_core.formats.sequence_yaml import SEQUENCE_FILE, read_sequence
from embcal_core.limits import MAX_POSES
from embcal_core.patterns.sequence import Sequence
from embcal_core.resources import return_freed_memory
from embcal_core.rig import CameraSpec, Rig

_PIXELS_AT_ONCE = 25e6  # over all threads, which bounds memory with large frames
_LOOP_WEIGHT = 10  # two clips of whole frames take so many times the memory of a search for spots
_IF_A_LOOP = f"If a loop was played, use the {SEQUENCE_FILE} from 'embcal patterns --scheme loop'."

Places = dict[str, list[Path]]  # a pose's folders and then its videos, by the lower-case name of their camera


@dataclass(frozen=True)
class Capture:
    folder: Path
    sequence: Sequence
    frames: dict[str, dict[str, list[Path]]]  # by pose and camera


def decode_folder(folder: Path | str, rig: Rig) -> list[DecodedPose]:
    return list(decode_capture(open_capture(Path(folder), rig), rig))


def open_capture(folder: Path, rig: Rig) -> Capture:
    """Checks that every frame is there before any is read."""
    rig.require_board()
    poses = {path: _places(path) for path in subfolders(folder)}
    sequence_files = [path for path in folder.iterdir() if path.name.lower() == SEQUENCE_FILE]
    if not sequence_files:
        meant = [path for path in (folder.absolute().parent, *poses) if (path / SEQUENCE_FILE).is_file()]
        remedy = f"Did you mean {meant[0]}?" if meant else "Copy it from the folder that 'embcal patterns' wrote."
        raise EmbcalError(f"{folder}: no {SEQUENCE_FILE}. {remedy}")
    sequence = read_sequence(sequence_files[0])
    if any(step.kind == "target" for step in sequence.steps):
        raise EmbcalError(f"{sequence_files[0]}: a folder cannot hold where the lines were aimed. Solve the run's bag.")
    if not sequence.step_ms:
        poses = _without_videos(poses, rig, sequence)
    frames = {}
    for pose, cameras in poses.items():
        absent = [name for name in rig.camera_names if name.lower() not in cameras]
        if len(absent) == len(rig.cameras):
            continue  # not a pose: results, patterns or notes
        if absent:
            wanted = "folder or video" if sequence.step_ms else "folder"
            raise EmbcalError(f"{pose}: no {wanted} for {absent[0]}. Copy it, or move this pose out of the capture.")
        name = readable_name(pose)
        frames[name] = {camera.name: _files(cameras[camera.name.lower()], camera, sequence) for camera in rig.cameras}
    if len(frames) > MAX_POSES:
        raise EmbcalError(f"{folder}: {len(frames)} poses, over the limit of {MAX_POSES}. Keep fewer.")
    if not frames:
        raise EmbcalError(
            f"{folder}: 0 poses. "
            f"Put frames in <pose>/{rig.camera_names[0]}/0000.png and on, for each camera of the rig."
        )
    return Capture(folder, sequence, frames)


def _places(pose: Path) -> Places:
    places: Places = {}
    for place in (*subfolders(pose), *videos_in(pose)):
        places.setdefault((place.name if place.is_dir() else place.stem).lower(), []).append(place)
    return places


def _without_videos(poses: dict[Path, Places], rig: Rig, sequence: Sequence) -> dict[Path, Places]:
    """A stepped capture may hold videos, such as previews, but not in place of all its images."""
    own = [place for places in poses.values() for name in rig.camera_names for place in places.get(name.lower(), ())]
    videos = [video for place in own for video in (videos_in(place) if place.is_dir() else [place])]
    if videos and not any(place.is_dir() and image_count(place) for place in own):
        raise EmbcalError(f"{videos[0]}: a video, but '{sequence.scheme}' takes one image a pattern. {_IF_A_LOOP}")
    return {pose: {n: found for n, found in places.items() if found[0].is_dir()} for pose, places in poses.items()}


def _files(places: list[Path], camera: CameraSpec, sequence: Sequence) -> list[Path]:
    if sequence.step_ms:
        return find_recording(places, camera, sequence)
    try:
        return numbered_images(places[0], len(sequence.steps))
    except EmbcalError as error:
        if image_count(places[0]) < 2 * len(sequence.steps):
            raise
        raise EmbcalError(f"{error} {_IF_A_LOOP}") from error


def decode_capture(capture: Capture, rig: Rig) -> Iterator[DecodedPose]:
    """Reading images is most of the work, so threads read the next pose while this one is decoded."""
    looped = bool(capture.sequence.step_ms)
    largest = max(math.prod(camera.resolution) for camera in rig.cameras) * (_LOOP_WEIGHT if looped else 1)
    pool = ThreadPoolExecutor(max(1, min(os.cpu_count() or 1, int(_PIXELS_AT_ONCE / largest))))
    start = _start_loop if looped else _start_steps
    reading: list[Callable[[], DecodedPose]] = []
    try:
        for pose, cameras in capture.frames.items():
            reading.append(start(pool, rig, capture.sequence, pose, cameras))
            if len(reading) > 1:
                yield reading.pop(0)()
        yield reading.pop()()
    finally:
        pool.shutdown(cancel_futures=True)
        return_freed_memory()


def _start_loop(
    pool: Executor, rig: Rig, sequence: Sequence, pose: str, cameras: dict[str, list[Path]]
) -> Callable[[], DecodedPose]:
    clips = {name: pool.submit(read_clips, files, rig.camera(name), sequence) for name, files in cameras.items()}
    return lambda: decode_loop(pose, rig, sequence, {name: own.result() for name, own in clips.items()})


def _start_steps(
    pool: Executor, rig: Rig, sequence: Sequence, pose: str, cameras: dict[str, list[Path]]
) -> Callable[[], DecodedPose]:
    decoder = PoseDecoder(rig, sequence, pose)
    feeding = [pool.submit(_feed, decoder, *camera) for camera in cameras.items()]

    def finish() -> DecodedPose:
        for camera in feeding:
            camera.result()
        return decoder.finish()

    return finish


def _feed(decoder: PoseDecoder, camera: str, files: list[Path]) -> None:
    for index, (file, frame) in enumerate(read_frames(files)):
        try:
            decoder.add(camera, index, decoder.step(index), frame)
        except EmbcalError as error:
            raise EmbcalError(f"{file}: {error}") from error
