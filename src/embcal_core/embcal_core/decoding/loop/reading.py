"""All cameras' blinks to a reading of every spot, with the board's sway taken out."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from embcal_core.decoding.loop.blinking import Blinks
from embcal_core.decoding.loop.jacobian import Sightings, Turning, sway_jacobian
from embcal_core.decoding.loop.lone_sway import follow_alone, unseen_sway_px
from embcal_core.decoding.loop.sway import SwayEstimate
from embcal_core.decoding.loop.timing import SpotTiming
from embcal_core.decoding.loop.tracking import bearings, flow
from embcal_core.decoding.loop.unwrapping import unwrap_phases
from embcal_core.decoding.traces.codebook import Codebook
from embcal_core.decoding.traces.readings import Readings, clearest_of_each, complete_readings, nearest_neighbours
from embcal_core.decoding.traces.subpixel import fit_pixels
from embcal_core.geometry import Array
from embcal_core.rig import CameraSpec

_HAND_PX = 1.0  # the usual sway of a board in the hands
_CLEAR = 0.1  # the most noise of a trace that helps to tell the sway


@dataclass(frozen=True, eq=False)
class TimedSpots:
    """One camera's spots, step by step."""

    camera: CameraSpec
    blinks: Blinks
    timing: SpotTiming
    kept_pictures: Array | None = None  # once the stack has given up its frames

    @property
    def traces(self) -> Array:
        return np.take_along_axis(self.blinks.levels, self.timing.frames, axis=1)

    @property
    def pictures(self) -> Array:
        """(spots, steps, pixels). For a spot that was not timed, the means of its dark and bright frames stand in."""
        if self.kept_pictures is not None:
            return self.kept_pictures
        frames = self.timing.frames
        layers = np.where(self.timing.complete[:, None], frames + 2, np.arange(frames.shape[1]) % 2)
        return self.blinks.stack.values[np.arange(len(frames))[:, None], layers]

    def without_frames(self) -> "TimedSpots":
        """In a quarter of the memory."""
        means = replace(self.blinks.stack, values=self.blinks.stack.values[:, :2].copy())
        return replace(self, blinks=replace(self.blinks, stack=means), kept_pictures=self.pictures)


@dataclass(frozen=True, eq=False)
class StabilisedSpots:
    """One camera's spots, as they were on average over the loop in the middle of the recording."""

    readings: Readings
    timing: SpotTiming
    sway: SwayEstimate
    held: bool  # the camera turned more than it does on a stand
    followed: Array  # enough cameras saw the projector to follow the sway in its image
    unrivalled: Array  # no other period of the lines fits nearly as well
    unseen_px: Array | float  # an error of each pixel, beyond that which the sway's estimate gives


def read_stabilised(book: Codebook, cameras: list[TimedSpots], alone: bool) -> list[StabilisedSpots]:
    """The camera is `alone` if it is on no board."""
    numbers, asked = zip(*(_identify(book, timed) for timed in cameras), strict=True)
    clocks = _one_clock(book, cameras, numbers, asked)
    traces, noise = np.vstack([timed.traces for timed in cameras]), np.hstack([t.blinks.noise for t in cameras])
    places_mm = [np.full(len(timed.traces), complex(*timed.camera.position_mm[:2])) for timed in cameras]
    times_s = np.vstack([clock[timed.timing.frames] for clock, timed in zip(clocks, cameras, strict=True)])
    guess = book.guess(traces, np.hstack(numbers))
    sightings = Sightings(
        np.hstack(numbers), np.hstack(places_mm), guess.pixel, times_s[:, book.stripe_steps], np.hstack(asked)
    )
    middle_s, loop_s = np.mean([clock[[0, -1]] for clock in clocks]), cameras[0].timing.loop_s
    span_s = float(middle_s - loop_s / 2), float(middle_s + loop_s / 2)
    means = [_mean_turn(timed, clock, span_s) for timed, clock in zip(cameras, clocks, strict=True)]
    if alone:
        (sway, unrivalled), followed = follow_alone(book, sightings, span_s, traces, noise), sightings.asked
    else:
        best = int(np.argmax([own.sum() for own in asked]))
        turning = _turning(book, cameras[best], clocks[best], means[best], numbers[best], asked[best])
        model = partial(sway_jacobian, axes=book.axes, turning=turning, span_s=span_s)
        sway, followed, unrivalled = unwrap_phases(book, sightings, model, traces, noise)
    held = [bool(timed.blinks.track.turns.any()) for timed in cameras]
    sway = _allow_for_unfollowed(sway, sightings.asked & followed, any(held))
    stabilised, start = [], 0
    for timed, own_numbers, mean, turned in zip(cameras, numbers, means, held, strict=True):
        own = slice(start, start := start + len(own_numbers))
        part = SwayEstimate(**{name: values[own] for name, values in vars(sway).items()})
        readings = _read(book, timed, own_numbers, part)
        readings = replace(readings, camera_px=readings.camera_px + flow(timed.camera, readings.camera_px) @ mean)
        unseen_px = unseen_sway_px(book, part, int(followed.sum())) if alone else 0.0
        stabilised.append(
            StabilisedSpots(readings, timed.timing, part, turned, followed[own], unrivalled[own], unseen_px)
        )
    return stabilised


def _allow_for_unfollowed(sway: SwayEstimate, followed: Array, held: bool) -> SwayEstimate:
    """Where the sway could not be followed, it is taken to be as large as in the worst of the other spots."""
    sways_px = np.sqrt(np.mean(sway.offsets_px**2 + sway.offset_sigma_px**2, axis=1))[followed]
    worst_px = sways_px.max() if len(sways_px) else _HAND_PX * held
    sigma_px, jitter_px = (np.where(followed, own, worst_px) for own in (sway.sigma_px, sway.jitter_px))
    return replace(sway, sigma_px=sigma_px, jitter_px=jitter_px)


def _identify(book: Codebook, timed: TimedSpots) -> tuple[Array, Array]:
    """Each spot's number, or -1, and whether it is the clearest of that number."""
    numbers, residuals = book.read_ids(timed.traces)
    numbers = np.where(timed.timing.complete, numbers, -1)
    clear = np.flatnonzero((numbers >= 0) & (residuals < 0.45).all(axis=1) & (timed.blinks.noise < _CLEAR))
    clearest = clear[clearest_of_each(numbers[clear], timed.blinks.noise[clear])]
    return numbers, np.isin(np.arange(len(numbers)), clearest)


def _one_clock(
    book: Codebook, cameras: list[TimedSpots], numbers: tuple[Array, ...], asked: tuple[Array, ...]
) -> list[Array]:
    """Each camera's frame times, shifted so that all see a projector's mark at once."""
    starts_s = np.full((len(cameras), len(book.resolutions)), np.nan)
    for row, timed, own_numbers, own in zip(starts_s, cameras, numbers, asked, strict=True):
        row[own_numbers[own]] = timed.timing.start_s[own]
    lags_s = starts_s - starts_s[np.isfinite(starts_s).sum(axis=1).argmax()]
    clocks = []
    for timed, lag_s in zip(cameras, lags_s, strict=True):
        loop_s = timed.timing.loop_s
        lag_s = (lag_s[np.isfinite(lag_s)] + loop_s / 2) % loop_s - loop_s / 2
        clocks.append(timed.blinks.times_s - (np.median(lag_s) if len(lag_s) else 0))
    return clocks


def _mean_turn(timed: TimedSpots, clock: Array, span_s: tuple[float, float]) -> Array:
    instants = np.linspace(*span_s, len(clock))
    return np.array([np.interp(instants, clock, turn).mean() for turn in timed.blinks.track.turns.T])


def _turning(book: Codebook, timed: TimedSpots, clock: Array, mean: Array, numbers: Array, asked: Array) -> Turning:
    towards = np.full(len(book.resolutions), np.nan, complex)
    towards[numbers[asked]] = bearings(timed.camera, timed.blinks.track.places_px[asked]) @ [1, 1j]
    return Turning(clock, timed.blinks.track.turns - mean, towards)


def _read(book: Codebook, timed: TimedSpots, numbers: Array, sway: SwayEstimate) -> Readings:
    blinks, frames, traces = timed.blinks, timed.timing.frames, timed.traces
    guess = book.swaying(sway.pixel, sway.blur_px, numbers, sway.offsets_px, sway.offset_sigma_px)
    fit = fit_pixels(book, traces, blinks.noise, guess)
    timed_well, shapes, stack = timed.timing.complete, blinks.shapes, replace(blinks.stack, values=timed.pictures)
    mixed_in = [nearest_neighbours(stack, numbers, blinks.noise)]
    mixed_in += [np.where(spots == mixed_in[0], -1, spots) for spots in blinks.mixed_in]
    others = [blinks.levels[spots[:, None], frames] * (spots >= 0)[:, None] for spots in mixed_in]
    readings = complete_readings(book, stack, shapes, traces, blinks.noise, numbers, guess, fit, others)
    most = np.minimum(1.5 * np.diff(blinks.stack.values[:, :2], axis=1).max(axis=(1, 2)), 1)
    peak = np.minimum(np.where(timed_well, readings.peak, shapes.peak), most)
    return replace(
        readings,
        camera_px=np.where(timed_well[:, None], readings.camera_px, blinks.track.places_px),
        peak=np.where(stack.saturated, stack.saturated_peak, peak),
        radius_px=np.where(timed_well, readings.radius_px, shapes.radius_px),
    )
