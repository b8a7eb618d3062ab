"""Capture folders: sequence.yaml, and <pose>/<camera>/0000.png and on."""

import os
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from embcal_core.decoding.decoder import PoseDecoder
from embcal_core.decoding.results import DecodedPose
from embcal_core.errors import EmbcalError
from embcal_core.files.folders import numbered_images, readable_name, subfolders
from embcal_core.files.images import read_frames
from embcal_core.formats.sequence_yaml import SEQUENCE_FILE, read_sequence
from embcal_core.limits import MAX_POSES
from embcal_core.patterns.sequence import Sequence
from embcal_core.resources import return_freed_memory
from embcal_core.rig import Rig

_PIXELS_AT_ONCE = 25e6  # over all threads, which bounds memory with large frames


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
    poses = {path: {camera.name.lower(): camera for camera in subfolders(path)} for path in subfolders(folder)}
    sequence_files = [path for path in folder.iterdir() if path.name.lower() == SEQUENCE_FILE]
    if not sequence_files:
        meant = [path for path in (folder.absolute().parent, *poses) if (path / SEQUENCE_FILE).is_file()]
        remedy = f"Did you mean {meant[0]}?" if meant else "Copy it from the folder that 'embcal patterns' wrote."
        raise EmbcalError(f"{folder}: no {SEQUENCE_FILE}. {remedy}")
    sequence = read_sequence(sequence_files[0])
    if any(step.kind == "target" for step in sequence.steps):
        raise EmbcalError(f"{sequence_files[0]}: a folder cannot hold where the lines were aimed. Solve the run's bag.")
    frames = {}
    for pose, cameras in poses.items():
        absent = [name for name in rig.camera_names if name.lower() not in cameras]
        if len(absent) == len(rig.cameras):
            continue  # not a pose: results, patterns or notes
        if absent:
            raise EmbcalError(f"{pose}: no folder for {absent[0]}. Copy it, or move this pose out of the capture.")
        name = readable_name(pose)
        frames[name] = {n: numbered_images(cameras[n.lower()], len(sequence.steps)) for n in rig.camera_names}
    if len(frames) > MAX_POSES:
        raise EmbcalError(f"{folder}: {len(frames)} poses, over the limit of {MAX_POSES}. Keep fewer.")
    if not frames:
        raise EmbcalError(
            f"{folder}: 0 poses. "
            f"Put frames in <pose>/{rig.camera_names[0]}/0000.png and on, for each camera of the rig."
        )
    return Capture(folder, sequence, frames)


def decode_capture(capture: Capture, rig: Rig) -> Iterator[DecodedPose]:
    """Reading images is most of the work, so threads read the next pose while this one is decoded."""
    largest = max(width * height for width, height in (camera.resolution for camera in rig.cameras))
    pool = ThreadPoolExecutor(max(1, min(os.cpu_count() or 1, int(_PIXELS_AT_ONCE / largest))))
    reading: list[tuple[PoseDecoder, list[Future[None]]]] = []
    try:
        for pose, cameras in capture.frames.items():
            decoder = PoseDecoder(rig, capture.sequence, pose)
            reading.append((decoder, [pool.submit(_feed, decoder, *camera) for camera in cameras.items()]))
            if len(reading) > 1:
                yield _finish(*reading.pop(0))
        yield _finish(*reading.pop())
    finally:
        pool.shutdown(cancel_futures=True)
        return_freed_memory()


def _feed(decoder: PoseDecoder, camera: str, files: list[Path]) -> None:
    for index, (file, frame) in enumerate(read_frames(files)):
        try:
            decoder.add(camera, index, decoder.step(index), frame)
        except EmbcalError as error:
            raise EmbcalError(f"{file}: {error}") from error


def _finish(decoder: PoseDecoder, cameras: list[Future[None]]) -> DecodedPose:
    for camera in cameras:
        camera.result()
    return decoder.finish()
