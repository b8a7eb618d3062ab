"""Measures each light that blinks in a trial clip, whether or not the decoder can read it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from embcal_core.decoding.loop.blinking import Blinks
from embcal_core.decoding.loop.clips import Clip
from embcal_core.decoding.loop.decoder import judge_pose, time_cameras
from embcal_core.decoding.loop.reading import TimedSpots
from embcal_core.decoding.loop.timing import read_steps
from embcal_core.decoding.results import SCATTERED, DecodedPose, Spot
from embcal_core.decoding.spots.photometry import unexplained_shifts
from embcal_core.decoding.spots.quantiles import row_quantile
from embcal_core.decoding.traces.codebook import Codebook
from embcal_core.geometry import Array
from embcal_core.patterns.sequence import Sequence
from embcal_core.resources import one_blas_thread
from embcal_core.rig import Rig
from embcal_core.trial import rhythm
from embcal_core.trial.lone_sway import fits_the_loop, lit_by_even_stripes, sway_and_blur_px, sway_scores
from embcal_core.trial.stretch import Stretch

_LEFT_TO_THE_BOARD = ("edge", "unread", "swayed", "knocked", "blurred")  # what a lone camera's sway makes of a spot
_LEAST_RADIUS_PX = 0.5
_FAINT = 1 / 8  # of another light, whose ghost it may then be


@dataclass(frozen=True, eq=False)
class Light:
    spot: Spot  # its status is "stray" if the decoder took it for no projector's
    read: bool  # a walk would get an observation from it
    noise: float  # as a share of its white
    flicker: float  # likewise
    rise: float  # the most that it gains from one frame to the next, likewise
    wander_radii: float  # how far its middle moves as it blinks
    scores: Array | None  # of each sway and blur, if it shows this rig's loop
    swell: float = 0.0  # a slow flicker
    sway_px: float | None = None  # in the projector's image
    blur_px: float | None = None  # likewise
    step_s: float | None = None  # of its own blinking, unless the decoder accepted it
    period_s: float | None = None  # likewise


@dataclass(frozen=True, eq=False)
class Seen:
    """What one camera's stretch shows."""

    pose: DecodedPose
    lights: list[Light]  # brightest first
    turn_deg: float  # the camera's standard deviation about each axis; 0 on a stand

    @property
    def read_names(self) -> set[str]:
        return {light.spot.projector for light in self.lights if light.read}


def measure_lights(rig: Rig, sequence: Sequence, stretch: Stretch, on_a_board: bool) -> Seen:
    """`rig` has the clip's camera alone. The try that reads a middling number of projectors speaks for all."""
    book = Codebook(read_steps(sequence))
    with one_blas_thread():
        tries = [_try(rig, book, clips, on_a_board) for clips in stretch.tries(sequence)]
        seen = sorted(tries, key=lambda each: len(each.read_names))[len(tries) // 2]
        lights = [_pooled(light, tries) for light in seen.lights]
        if lights and (whole := next(time_cameras(rig, book, {rig.cameras[0].name: stretch.clips}), None)):
            lights = [_with_rhythm(light, whole.blinks, sequence) for light in lights]
    return replace(seen, lights=lights)


def _with_rhythm(light: Light, blinks: Blinks, sequence: Sequence) -> Light:
    """Much of another rig's loop may fit this one's. A player can pause between loops, but cannot shorten them."""
    levels = blinks.levels[_nearest(blinks, light.spot)]
    light = replace(light, swell=rhythm.swell(blinks.times_s, levels, sequence))
    if light.spot.status == "accepted":
        return light
    step_s, period_s = (of(blinks.times_s, levels, sequence) for of in (rhythm.step_s, rhythm.period_s))
    extra_steps = round((period_s - sequence.loop_s) / sequence.step_s) if period_s else 0
    if extra_steps < 0 or (extra_steps and not light.read):
        light = replace(light, read=False, scores=None, sway_px=None, blur_px=None)
    return replace(light, step_s=step_s, period_s=period_s)


def _nearest(blinks: Blinks, spot: Spot) -> int:
    return int(np.linalg.norm(blinks.track.places_px - spot.camera_px, axis=1).argmin())


def _try(rig: Rig, book: Codebook, clips: list[Clip], on_a_board: bool) -> Seen:
    by_camera = {rig.cameras[0].name: clips}
    cameras = list(time_cameras(rig, book, by_camera))
    pose = judge_pose("", rig, book, by_camera, cameras)
    if not cameras:
        return Seen(pose, [], 0.0)
    timed, turns = cameras[0], cameras[0].blinks.track.turns
    spots = _spots(timed, pose.views[0].spots)
    wanders, board_follows = _wander_radii(timed.blinks), on_a_board and bool(turns.any())
    own = {n: spot for n, spot in spots.items() if not _is_scattered(spot, spots.values())}
    lights = [_light(book, timed, n, spot, wanders[n], board_follows) for n, spot in own.items()]
    lights.sort(key=lambda light: -light.spot.brightness)
    return Seen(pose, lights, math.degrees(math.sqrt(turns[:, :2].var(axis=0).mean())))


def _spots(timed: TimedSpots, decoded: list[Spot]) -> dict[int, Spot]:
    """By their place in the track. The decoder leaves out those that it takes for stray, as two merged may be."""
    blinks = timed.blinks
    places_px, saturated = blinks.track.places_px, blinks.stack.saturated
    peaks = np.where(saturated, blinks.stack.saturated_peak, np.minimum(blinks.shapes.peak, 1))
    spots = {
        n: Spot(tuple(places_px[n]), "", "stray", float(peaks[n]), bool(saturated[n]), blinks.shapes.radius_px[n])
        for n in np.flatnonzero(timed.timing.blinks).tolist()
    }
    spots |= {_nearest(blinks, spot): spot for spot in decoded[::-1]}
    return {n: spot for n, spot in spots.items() if not _is_a_hot_pixel(spot, blinks.levels[n])}


def _is_a_hot_pixel(spot: Spot, levels: Array) -> bool:
    return not spot.projector and spot.radius_px < _LEAST_RADIUS_PX and rhythm.is_noise(levels)


def _is_scattered(spot: Spot, spots: Iterable[Spot]) -> bool:
    sources = (other for other in spots if spot.projector in ("", other.projector))
    return spot.status in SCATTERED or any(spot.brightness < _FAINT * other.brightness for other in sources)


def _wander_radii(blinks: Blinks) -> Array:
    """Two projectors in one spot draw it to and fro as they take turns. A stripe's edge does so only now and then."""
    frames = replace(blinks.stack, values=blinks.stack.values[:, 2:])
    shifts_px = np.linalg.norm(unexplained_shifts(frames, blinks.shapes, blinks.levels[:, None]), axis=-1)
    relative = shifts_px / np.maximum(blinks.levels, 0.3) / np.maximum(blinks.shapes.radius_px, 1)[:, None]
    return row_quantile(relative, blinks.levels > 0.3, 0.6)


def _light(book: Codebook, timed: TimedSpots, n: int, spot: Spot, wander_radii: float, board_follows: bool) -> Light:
    levels, noise, frames = timed.blinks.levels[n], min(float(timed.blinks.noise[n]), 1), timed.timing.frames[n]
    scores, flicker = None, rhythm.flicker(levels, noise)
    if timed.timing.complete[n]:
        scores = sway_scores(book, levels[frames], timed.blinks.times_s[frames], noise)
        if fits_the_loop(book, scores) or spot.status == "accepted":
            flicker = _flicker_of_steps(book, levels[frames], noise)
        else:
            scores = None
    left_to_the_board = board_follows and scores is not None and spot.status in _LEFT_TO_THE_BOARD
    read = bool(spot.projector) and (spot.status == "accepted" or left_to_the_board)
    return Light(spot, read, noise, flicker, rhythm.rise(levels), wander_radii, scores)


def _flicker_of_steps(book: Codebook, trace: Array, noise: float) -> float:
    lit = lit_by_even_stripes(book, trace)
    if len(lit) < 3:
        return 0.0
    # The standard deviation, from the median of the differences: most pairs are clear of an edge.
    deviation = 1.05 * np.median(np.abs(lit[:, None] - lit)[np.triu_indices(len(lit), 1)]) / np.median(lit)
    return math.sqrt(max(deviation**2 - noise**2, 0))


def _pooled(light: Light, tries: list[Seen]) -> Light:
    """One loop has too few steps to tell a sway or a flicker well."""
    if light.scores is None:
        return light
    name = light.spot.projector
    alike = [each for seen in tries for each in seen.lights if each is light or (name and each.spot.projector == name)]
    scores = [each.scores for each in alike if each.scores is not None]
    sway_px, blur_px = sway_and_blur_px(np.sum(scores, axis=0))
    return replace(light, sway_px=sway_px, blur_px=blur_px, flicker=float(np.median([each.flicker for each in alike])))
