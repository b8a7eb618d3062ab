"""Decodes one pose from all its cameras' windows."""

from dataclasses import dataclass

import numpy as np

from embcal_core.decoding import findings
from embcal_core.decoding.checks.frames import repeats_a_frame, stale_share, was_covered, witnesses
from embcal_core.decoding.checks.ghosts import dimmer_than_elsewhere, mark_ghosts
from embcal_core.decoding.checks.motion import Motion, measure_motion, steadied_px
from embcal_core.decoding.checks.screening import screen_spots
from embcal_core.decoding.checks.signals import blame_projectors
from embcal_core.decoding.results import DecodedPose, Spot, View
from embcal_core.decoding.spots.windows import Windows
from embcal_core.decoding.traces.codebook import Codebook
from embcal_core.decoding.traces.readings import Readings, read_spots, refitted
from embcal_core.decoding.traces.unrest import lone_outlier_px, shared_unrest
from embcal_core.geometry import Array
from embcal_core.observations import Observation
from embcal_core.rig import CameraSpec, Rig

_STALE_SHARE = 0.15  # of a camera's spots
_BLUR_SPREAD = 0.08  # between cameras, in the log of one projector's blur


@dataclass
class _Sight:
    """One camera's spots while they are being judged."""

    readings: Readings
    status: Array
    fault: str
    motion: Motion
    clear: Array  # the spots that show how the board moved


def decode_pose(name: str, rig: Rig, book: Codebook, windows: dict[str, list[Windows]]) -> DecodedPose:
    """`windows` holds every step, by camera."""
    sights = {
        camera: _look(book, rig.camera(camera), own, windows[camera]) for camera, own in _read(book, windows).items()
    }
    _drop_faint_copies(book, sights, windows)
    blame_projectors(book, [s.readings for s in sights.values()], [s.status for s in sights.values()])
    _blame_frames(list(sights.values()))
    _share_blur(book, list(sights.values()))
    knocked = _was_knocked(list(sights.values()))
    pose = DecodedPose(name, [], [], [findings.knocked(name)] if knocked else [])
    for camera, steps in windows.items():
        sight = sights.get(camera)
        spots = []
        if sight:
            if spoiled := "knocked" if knocked else sight.fault:
                sight.status[~np.isin(sight.status, ("stray", "ghost", "glow"))] = spoiled
            spots = _spots(book, sight)
            pose.observations.extend(_observations(name, camera, book, sight))
        pose.views.append(View(camera, steps[1].resolution, spots, steps[1].preview[1]))
        if not knocked and (fault := sight.fault if sight and spots else "dark"):
            pose.findings.append(findings.of_camera(name, camera, fault))
        elif not knocked:
            pose.findings.extend(findings.of_spots(name, camera, spots, rig.projector_names))
    return pose


def _read(book: Codebook, windows: dict[str, list[Windows]]) -> dict[str, Readings]:
    """First as if all held still, which shows how much it did not."""
    cameras = {
        camera: read_spots(book, steps[1].corners, _pixels(steps), steps[1].resolution)
        for camera, steps in windows.items()
        if len(steps[1].corners)
    }
    if not cameras:
        return {}
    real = [_single_spots(book, own, windows[camera][1]) for camera, own in cameras.items()]
    unrest = shared_unrest(list(cameras.values()), real, len(book.resolutions))
    return {camera: refitted(book, own, unrest[own.numbers]) for camera, own in cameras.items()}


def _single_spots(book: Codebook, readings: Readings, first: Windows) -> Array:
    status = mark_ghosts(readings, screen_spots(book, readings), first, len(book.resolutions))
    return witnesses(readings, status) & readings.named & (status != "merged")


def _pixels(steps: list[Windows]) -> Array:
    return np.concatenate([windows.pixels for windows in steps[1:]])


def _look(book: Codebook, camera: CameraSpec, readings: Readings, steps: list[Windows]) -> _Sight:
    status = mark_ghosts(readings, screen_spots(book, readings), steps[1], len(book.resolutions))
    focal_px = camera.resolution[0] / 2 / np.tan(np.radians(camera.fov_deg) / 2)
    motion, seen = measure_motion(book, readings, focal_px), witnesses(readings, status)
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


def _drop_faint_copies(book: Codebook, sights: dict[str, _Sight], windows: dict[str, list[Windows]]) -> None:
    if not sights:
        return
    peaks, radii = np.full((2, len(sights), len(book.resolutions)), np.nan)
    for row, (camera, sight) in enumerate(sights.items()):
        accepted, readings = sight.status == "accepted", sight.readings
        peaks[row, readings.numbers[accepted]] = readings.peak[accepted]
        radii[row, readings.numbers[accepted]] = readings.radius_px[accepted] / windows[camera][1].resolution[0]
    for faint, sight in zip(dimmer_than_elsewhere(peaks, radii), sights.values(), strict=True):
        sight.status[(sight.status == "accepted") & faint[sight.readings.numbers]] = "ghost"


def _share_blur(book: Codebook, sights: list[_Sight]) -> None:
    """A Gray code alone confuses blur with place. The other cameras see the same blur at other places."""
    if book.sequence.scheme != "compact" or len(sights) < 2:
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


def _spots(book: Codebook, sight: _Sight) -> list[Spot]:
    readings, named = sight.readings, sight.readings.named
    return [
        Spot(
            camera_px=tuple(readings.camera_px[n].tolist()),
            projector=book.sequence.projectors[readings.numbers[n]].name if named[n] else "",
            status=str(sight.status[n]),
            brightness=float(readings.peak[n]),
            clipped=bool(readings.clipped[n]),
            radius_px=float(readings.radius_px[n]),
        )
        for n in np.flatnonzero(sight.status != "stray")
    ]


def _observations(pose: str, camera: str, book: Codebook, sight: _Sight) -> list[Observation]:
    """Rounded as observations.csv rounds them, so that solving that file gives the same result."""
    readings = sight.readings
    accepted = np.flatnonzero(sight.status == "accepted")
    sigma_px = np.minimum(readings.fit.sigma_px, 0.3)  # no worse than rounding to a whole pixel
    sigma_px = np.sqrt(sigma_px**2 + sight.motion.sway_px**2 + lone_outlier_px(readings.fit) ** 2 / 2)
    camera_px = steadied_px(readings, sight.status == "accepted")
    values = np.column_stack([camera_px, readings.fit.pixel, sigma_px]).round(6).tolist()
    return [
        Observation(
            pose,
            camera,
            book.sequence.projectors[readings.numbers[n]].name,
            tuple(values[n][:2]),
            tuple(values[n][2:4]),
            values[n][4],
        )
        for n in accepted[np.argsort(readings.numbers[accepted])]
    ]
