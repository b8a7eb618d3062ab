"""Decodes one pose from all its cameras' windows."""

from dataclasses import dataclass

import numpy as np

from embcal_core.causes.findings import CameraCovered, CameraDark, Knocked, StaleFrame
from embcal_core.decoding import findings
from embcal_core.decoding.checks.frames import repeats_a_frame, stale_share, was_covered, witnesses
from embcal_core.decoding.checks.ghosts import mark_ghosts
from embcal_core.decoding.checks.motion import Motion, measure_motion, steadied_px
from embcal_core.decoding.checks.screening import screen_spots
from embcal_core.decoding.checks.signals import blame_projectors
from embcal_core.decoding.results import DecodedPose, Finding, View
from embcal_core.decoding.sights import Sight, allow_for_unrest, drop_faint_copies, list_observations, list_spots
from embcal_core.decoding.spots.windows import Windows
from embcal_core.decoding.traces.codebook import Codebook
from embcal_core.decoding.traces.readings import Readings, read_spots, refitted
from embcal_core.geometry import Array
from embcal_core.rig import CameraSpec, Rig

_STALE_SHARE = 0.15  # of a camera's spots
_BLUR_SPREAD = 0.08  # between cameras, in the log of one projector's blur


@dataclass
class _Sight(Sight):
    fault: str
    motion: Motion
    clear: Array  # the spots that show how the board moved


def decode_pose(name: str, rig: Rig, book: Codebook, windows: dict[str, list[Windows]]) -> DecodedPose:
    """`windows` holds every step, by camera."""
    sights = {
        camera: _look(book, rig.camera(camera), own, windows[camera]) for camera, own in _read(book, windows).items()
    }
    drop_faint_copies(book, list(sights.values()))
    blame_projectors(book, [s.readings for s in sights.values()], [s.status for s in sights.values()])
    _blame_frames(list(sights.values()))
    _share_blur(book, list(sights.values()))
    knocked = _was_knocked(list(sights.values()))
    pose = DecodedPose(name, [], [], [Finding.of(name, Knocked())] if knocked else [])
    for camera, steps in windows.items():
        sight = sights.get(camera)
        spots = []
        if sight:
            if spoiled := "knocked" if knocked else sight.fault:
                sight.spoil(spoiled)
            spots = list_spots(book, sight)
            camera_px = steadied_px(sight.readings, sight.status == "accepted")
            pose.observations.extend(list_observations(name, camera, book, sight, camera_px, sight.motion.sway_px))
        pose.views.append(View(camera, steps[1].resolution, spots, steps[1].preview[1]))
        if not knocked and (fault := sight.fault if sight and spots else "dark"):
            cause = {"dark": CameraDark, "covered": CameraCovered, "stale": StaleFrame}[fault]
            pose.findings.append(Finding.of(name, cause(camera=camera)))
        elif not knocked:
            pose.findings.extend(
                Finding.of(name, cause) for cause in findings.of_spots(camera, spots, rig.projector_names)
            )
    return pose


def _read(book: Codebook, windows: dict[str, list[Windows]]) -> dict[str, Readings]:
    cameras = {
        camera: read_spots(book, steps[1].corners, _pixels(steps), steps[1].resolution)
        for camera, steps in windows.items()
        if len(steps[1].corners)
    }
    return allow_for_unrest(book, cameras, {camera: steps[1].preview for camera, steps in windows.items()})


def _pixels(steps: list[Windows]) -> Array:
    return np.concatenate([windows.pixels for windows in steps[1:]])


def _look(book: Codebook, camera: CameraSpec, readings: Readings, steps: list[Windows]) -> _Sight:
    status = mark_ghosts(readings, screen_spots(book, readings), steps[1].preview, len(book.resolutions))
    motion, seen = measure_motion(book, readings, camera.focal_px), witnesses(readings, status)
    # Merged spots jump about as their projectors take turns, but they end as bright as they began.
    seen &= (status != "merged") | ((readings.traces[:, -1] < 0.9) & (book.kinds[-1] == "white"))
    status[(status == "accepted") & motion.too_much] = "unsteady"
    fault = "covered" if was_covered(book, readings, status) else "stale" if repeats_a_frame(_pixels(steps)) else ""
    return _Sight(readings, status, fault, motion, seen)


def _blame_frames(sights: list[_Sight]) -> None:
    """Two bad frames can spell a valid code, so a camera with bad frames is not believed about any spot.

    One stale spot in several cameras is a projector that lags, and spoils no other spot.
    """
    shares = [stale_share(sight.readings, sight.status) for sight in sights]
    for sight, share in zip(sights, shares, strict=True):
        one_lags = np.count_nonzero(shares) > 1 and (sight.status == "stale").sum() == 1
        if share >= _STALE_SHARE and not one_lags:
            sight.fault = sight.fault or "stale"


def _was_knocked(sights: list[_Sight]) -> bool:
    """A hard knock takes the spots out of their windows, which looks like every camera being covered at once."""
    seeing = [sight for sight in sights if witnesses(sight.readings, sight.status).any()]
    if len(seeing) >= 2 and all(sight.fault == "covered" for sight in seeing):
        return True
    # What the finest projector cannot bear, the others' spots show too, if it was the board that moved.
    shown = [(sight.motion.jumped | sight.motion.too_much)[sight.clear] for sight in seeing]
    moved = sum(bool(len(spots) and spots.mean() >= 0.5) for spots in shown)
    return any(sight.motion.too_much[sight.clear].any() for sight in seeing) and moved >= min(len(seeing), 2)


def _share_blur(book: Codebook, sights: list[_Sight]) -> None:
    """A Gray code alone confuses blur with place. The other cameras see the same blur at other places."""
    if book.sequence.traits.redundant or len(sights) < 2:
        return
    weights, sums = np.zeros((2, len(sights), len(book.resolutions)))
    for row, sight in enumerate(sights):
        accepted, fit = sight.status == "accepted", sight.readings.fit
        numbers = sight.readings.numbers[accepted]
        weights[row, numbers] = fit.blur_weight[accepted] / (1 + fit.blur_weight[accepted] * _BLUR_SPREAD**2)
        sums[row, numbers] = weights[row, numbers] * np.log(fit.blur_px[accepted])
    for row, sight in enumerate(sights):
        others = np.maximum(weights.sum(axis=0) - weights[row], 1e-9)
        known = np.column_stack([(sums.sum(axis=0) - sums[row]) / others, others / (1 + others * _BLUR_SPREAD**2)])
        sight.readings = refitted(book, sight.readings, sight.readings.fit.unrest, known[sight.readings.numbers])
