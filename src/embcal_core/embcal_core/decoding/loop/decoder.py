"""Decodes one pose from a little more than a loop of every camera's clips."""

import numpy as np

from embcal_core.causes.findings import CameraDark, CameraSlow, FindingCause, Scaled, Swayed
from embcal_core.decoding import findings
from embcal_core.decoding.checks.signals import blame_projectors
from embcal_core.decoding.loop.blinking import measure_blinks, track_closely
from embcal_core.decoding.loop.clips import Clip
from embcal_core.decoding.loop.judging import (
    judge_spots,
    moved_too_much,
    scaled_numbers,
    seems_curved,
    unexplained_sway_px,
)
from embcal_core.decoding.loop.reading import Steadied, Timed, read_steadied
from embcal_core.decoding.loop.timing import read_steps, time_spots
from embcal_core.decoding.loop.tracking import Track
from embcal_core.decoding.results import DecodedPose, Finding, View
from embcal_core.decoding.sights import allow_for_unrest, drop_faint_copies, list_observations, list_spots, of_this_rig
from embcal_core.decoding.traces.codebook import Codebook
from embcal_core.decoding.traces.readings import DISPLAY_GAMMA
from embcal_core.errors import EmbcalError
from embcal_core.patterns.sequence import LOOPS_A_POSE, MOST_LOOPS_A_POSE, Sequence  # noqa: F401
from embcal_core.resources import one_blas_thread
from embcal_core.rig import CameraSpec, Rig


def decode_loop(name: str, rig: Rig, sequence: Sequence, clips: dict[str, list[Clip]]) -> DecodedPose:
    """`clips` are by camera, in order. The cameras' clocks need agree only to a third of a second."""
    clips = {spec.name: _middle_clips(name, spec, sequence, clips.get(spec.name, [])) for spec in rig.cameras}
    with one_blas_thread():
        book = Codebook(read_steps(sequence))
        tracks = {spec: track_closely(spec, clips[spec.name]) for spec in rig.cameras}
        tracks = {spec: track for spec, track in tracks.items() if len(track.places_px)}
        cameras = _read(book, clips, tracks, 1)
        if seems_curved(cameras.values()):
            curved = _read(book, clips, tracks, DISPLAY_GAMMA)
            cameras = cameras if seems_curved(curved.values()) else curved
        return of_this_rig(_judge(name, rig, book, clips, cameras), rig, sequence)


def _middle_clips(pose: str, camera: CameraSpec, sequence: Sequence, clips: list[Clip]) -> list[Clip]:
    """Of a long recording, for the board is brought at its start and taken away at its end."""
    for clip in clips:
        if fault := camera.size_fault(clip.resolution):
            raise EmbcalError(f"Pose {pose}, camera {camera.name}: {fault}")
    if not clips:
        raise EmbcalError(f"Pose {pose}: no frame from {camera.name}. Take the pose again.")
    middle_s = (clips[0].times_s[0] + clips[-1].times_s[-1]) / 2
    return [
        clip for clip in clips if np.abs(clip.times_s - middle_s).min() < MOST_LOOPS_A_POSE / 2 * sequence.loop_s
    ] or clips


def _read(
    book: Codebook, clips: dict[str, list[Clip]], tracks: dict[CameraSpec, Track], exponent: float
) -> dict[str, Steadied]:
    timed = []
    for spec, track in tracks.items():
        blinks = measure_blinks(spec, clips[spec.name], track, exponent)
        timed.append(Timed(spec, blinks, time_spots(book, blinks.times_s, blinks.levels)))
    return dict(zip((spec.name for spec in tracks), read_steadied(book, timed) if timed else [], strict=True))


def _judge(
    name: str, rig: Rig, book: Codebook, clips: dict[str, list[Clip]], cameras: dict[str, Steadied]
) -> DecodedPose:
    previews = {camera: own[len(own) // 2].preview for camera, own in clips.items()}
    readings = allow_for_unrest(book, {camera: own.readings for camera, own in cameras.items()}, previews)
    sights = {camera: judge_spots(book, own, readings[camera], previews[camera]) for camera, own in cameras.items()}
    drop_faint_copies(book, list(sights.values()))
    blame_projectors(book, [s.readings for s in sights.values()], [s.status for s in sights.values()])
    moved = moved_too_much(list(cameras.values()), list(sights.values()))
    pose = DecodedPose(name, [], [], [])
    causes: list[FindingCause] = [Swayed()] if moved else []
    for spec in rig.cameras:
        spots = []
        if sight := sights.get(spec.name):
            if moved:
                sight.spoil("knocked")
            spots = list_spots(book, sight)
            sway_px = unexplained_sway_px(cameras[spec.name], sight.readings)
            pose.observations.extend(list_observations(name, spec.name, book, sight, sight.readings.camera_px, sway_px))
        pose.views.append(View(spec.name, spec.resolution, spots, previews[spec.name][1]))
        found = findings.of_spots(spec.name, spots, rig.projector_names)
        causes += found if spots or moved else [CameraDark(camera=spec.name)]
        if _too_slow(clips[spec.name], book.sequence.least_fps):
            causes.append(CameraSlow(camera=spec.name, least_fps=book.sequence.least_fps))
    causes += findings.of_players(pose.views, rig.projector_names)
    if numbers := scaled_numbers(book, list(sights.values())):
        causes.append(Scaled(projectors=tuple(book.sequence.projectors[number].name for number in numbers)))
    pose.findings.extend(Finding.of(name, cause) for cause in causes)
    return pose


def _too_slow(clips: list[Clip], least_fps: float) -> bool:
    gaps_s = np.hstack([np.diff(clip.times_s) for clip in clips])
    return len(gaps_s) > 0 and bool(np.median(gaps_s) > 1.05 / least_fps)
