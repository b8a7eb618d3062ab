"""Decodes one pose from a little more than a loop of every camera's clips."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from embcal_core.causes.findings import CameraSlow, FindingCause, Scaled, Swayed, SwayedOrClipped
from embcal_core.decoding import findings
from embcal_core.decoding.checks.cameras import allow_for_jitter, compare_cameras
from embcal_core.decoding.loop.binning import by_whole_refreshes
from embcal_core.decoding.loop.clips import Clip
from embcal_core.decoding.loop.judging import are_mostly_spoilt, board_moved, judge_spots, sway_was_lost
from embcal_core.decoding.loop.light import meter_loop
from embcal_core.decoding.loop.linearising import linear_spots, response_of
from embcal_core.decoding.loop.narrowing import is_narrowed, measure_narrowing
from embcal_core.decoding.loop.reading import TimedSpots, read_stabilised
from embcal_core.decoding.loop.response.tone import level_doubts
from embcal_core.decoding.loop.stabilisation import find_flaws
from embcal_core.decoding.loop.timing import read_steps
from embcal_core.decoding.loop.tracking import follow_spots
from embcal_core.decoding.reporting import list_views, report_pose
from embcal_core.decoding.results import DecodedPose
from embcal_core.decoding.traces.codebook import Codebook
from embcal_core.errors import EmbcalError
from embcal_core.patterns.sequence import MOST_LOOPS_A_POSE, Sequence
from embcal_core.resources import one_blas_thread
from embcal_core.rig import CameraSpec, Rig


def decode_loop(name: str, rig: Rig, sequence: Sequence, clips: dict[str, list[Clip]]) -> DecodedPose:
    """`clips` are by camera, in order. The cameras' clocks need agree only to a third of a second."""
    clips = {spec.name: _middle_clips(name, spec, sequence, clips.get(spec.name, [])) for spec in rig.cameras}
    with one_blas_thread():
        book = _codebook(sequence)
        timed = time_cameras(rig, book, clips)
        if not sequence.measures_light:
            timed = map(TimedSpots.without_frames, timed)
        return judge_pose(name, rig, book, clips, list(timed))


@lru_cache(1)
def _codebook(sequence: Sequence) -> Codebook:
    return Codebook(read_steps(sequence))


def work_ahead(rig: Rig, sequence: Sequence, clips: dict[str, list[Clip]]) -> None:
    """Does what it can with the first clips of a pose. `decode_loop` is then quicker, and gives the same."""
    with one_blas_thread():
        for name, own in clips.items():
            if by_whole_refreshes(rig, sequence.step_s, own) == own:  # clips that are binned are new each time
                follow_spots(rig.camera(name), own)
                for clip in (clip for clip in own if len(clip.corners)):
                    clip.once(find_flaws, 1)


def time_cameras(rig: Rig, book: Codebook, clips: dict[str, list[Clip]]) -> Iterator[TimedSpots]:
    """Of the cameras in which anything blinks, one after another."""
    clips = {name: by_whole_refreshes(rig, book.sequence.step_s, own) for name, own in clips.items()}
    tracks = {spec: follow_spots(spec, clips[spec.name]) for spec in rig.cameras}
    return (linear_spots(book, spec, clips[spec.name], own) for spec, own in tracks.items() if len(own.places_px))


def _middle_clips(pose: str, camera: CameraSpec, sequence: Sequence, clips: list[Clip]) -> list[Clip]:
    """Only the middle of a long recording is used, since the board may be moving at its start and its end."""
    for clip in clips:
        if fault := camera.size_fault(clip.resolution):
            raise EmbcalError(f"Pose {pose}, camera {camera.name}: {fault}")
    if not clips:
        raise EmbcalError(f"Pose {pose}: no frame from {camera.name}. Take the pose again.")
    middle_s = (clips[0].times_s[0] + clips[-1].times_s[-1]) / 2
    return [
        clip for clip in clips if np.abs(clip.times_s - middle_s).min() < MOST_LOOPS_A_POSE / 2 * sequence.loop_s
    ] or clips


def judge_pose(
    name: str, rig: Rig, book: Codebook, clips: dict[str, list[Clip]], timed: list[TimedSpots]
) -> DecodedPose:
    stabilised = read_stabilised(book, timed, alone=bool(rig.lone_camera)) if timed else []
    cameras = dict(zip((own.camera.name for own in timed), stabilised, strict=True))
    previews = {camera: own[len(own) // 2].preview for camera, own in clips.items()}
    readings = allow_for_jitter(book, {camera: own.readings for camera, own in cameras.items()}, previews)
    judged = {camera: judge_spots(book, own, readings[camera], previews[camera]) for camera, own in cameras.items()}
    compare_cameras(book, judged.values())
    causes: list[FindingCause] = []
    if swayed := board_moved(cameras.values()) and sway_was_lost(judged.values()):
        causes.append(SwayedOrClipped() if are_mostly_spoilt(judged.values()) else Swayed())
        for spots in judged.values():
            spots.reject_all(Swayed.word)
    views, least_fps = list_views(rig, book.sequence, judged, previews), book.sequence.least_fps
    responses = {own.camera.name: response_of(own) for own in timed}
    views = [replace(view, response=responses.get(view.camera)) for view in views]
    for view in views:
        if view.spots or not swayed:
            causes += findings.of_spots(view.camera, view.spots, rig.projector_names)
        if view.response:
            causes += findings.of_response(view.camera, view.response)
        if _too_slow(clips[view.camera], least_fps):
            causes.append(CameraSlow(camera=view.camera, least_fps=least_fps))
    causes += findings.of_players(views, rig)
    doubts = {own.camera.name: level_doubts(own.blinks.bends) * bool(own.blinks.gamma) for own in timed}
    narrowings = measure_narrowing(
        book, [(own.readings, cameras[camera].sway, doubts[camera], own.accepted) for camera, own in judged.items()]
    )
    if scaled := tuple(book.sequence.projectors[m].name for m, own in narrowings.items() if is_narrowed([own])):
        causes.append(Scaled(projectors=scaled))
    return report_pose(
        name, rig, book.sequence, judged, views, causes, narrowings, meter_loop(book, timed, judged, clips)
    )


def _too_slow(clips: list[Clip], least_fps: float) -> bool:
    gaps_s = np.hstack([np.diff(clip.times_s) for clip in clips])
    return len(gaps_s) > 0 and bool(np.median(gaps_s) > 1.05 / least_fps)
