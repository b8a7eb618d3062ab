"""What a loop adds to the checks of every scheme: was the spot timed, and was the board's sway followed?"""

from collections.abc import Collection, Iterable

import numpy as np

from embcal_core.decoding.checks.ghosts import CLONE_DIMMER, mark_ghosts
from embcal_core.decoding.checks.judged import JudgedSpots
from embcal_core.decoding.checks.screening import MAX_NOISE, screen_spots
from embcal_core.decoding.loop.reading import StabilisedSpots
from embcal_core.decoding.traces.codebook import REACH_PX, Codebook
from embcal_core.decoding.traces.readings import Readings
from embcal_core.geometry import Array

_MOST_SIGMA_PX = 0.35  # so that three of them are about a pixel
_MOST_WRONG_STEPS = 5.0  # wrong steps, as a sway of two or three pixels gives
_MOST_JITTER_PX = 0.8  # beyond this, a wrong stripe would fit nearly as well as the right one
_STILL_PX = 1.0  # a stand sways far less
_FOLLOWING_CAMERAS = 3  # the fewest in which a projector's sway can be followed
_USUAL_LOSS = 0.1  # failed spots for each that fits, at twice the usual sway


def judge_spots(book: Codebook, stabilised: StabilisedSpots, readings: Readings, preview: Array) -> JudgedSpots:
    """A loop repeats by itself, so a spot that fails is merely left out: "unread" asks for no retake."""
    status, timing, sway = screen_spots(book, readings), stabilised.timing, stabilised.sway
    status[np.isin(status, ("stale", "covered", "unsteady"))] = "unread"
    vague = (sway.sigma_px > _MOST_SIGMA_PX) | (sway.vagueness_px > _MOST_JITTER_PX) | ~stabilised.unrivalled
    status[(status == "accepted") & vague & stabilised.followed] = "swayed"
    status[np.isin(status, ("accepted", "unread", "blurred")) & vague & ~stabilised.followed] = "edge"
    # A lamp that the camera turns past also seems to blink, but stays bright on black. So does a projector far over
    # the range, so a light that keeps time is given the benefit of the doubt if no spot has a name.
    lamp = (readings.on_black > 0.5 * np.minimum(readings.peak, 1)) & (readings.named.any() | ~timing.on_beat)
    stray = ~readings.named & (lamp | ~timing.blinks)
    lost = np.select(
        [readings.noise > 2 * MAX_NOISE, readings.noise > MAX_NOISE, readings.cut_off, timing.on_beat],
        ["stray", "dim", "edge", "unread"],
        "untimed",
    )
    # The fit takes the estimated sway as given, so the uncertainty of that estimate is added.
    sway_px = np.sqrt(np.maximum(sway.sigma_px**2 - readings.fit.sigma_px**2, 0) + stabilised.unseen_px**2)
    spots = JudgedSpots(readings, np.select([stray, timing.complete], ["stray", status], lost), sway_px)
    mark_ghosts(book, spots, preview)
    spots.status[_twins(book, readings)] = "duplicate"
    return spots


def _twins(book: Codebook, readings: Readings) -> Array:
    """The spots of two projectors that play one movie. The sway is fitted to one, so the other may fail any check."""
    sound, pixel = readings.named & (readings.noise < MAX_NOISE), readings.guess.pixel
    one, other = np.nonzero(sound[:, None] & sound & (readings.numbers[:, None] == readings.numbers))
    rivals = np.abs(pixel[one] - pixel[other]).max(axis=-1) > REACH_PX  # so no ghost
    peaks = readings.peak[[one, other]]
    rivals &= peaks.min(axis=0) > peaks.max(axis=0) / CLONE_DIMMER
    suspects = np.unique(one[rivals])
    sound[suspects] = book.wrong_steps(readings.traces[suspects]) < _MOST_WRONG_STEPS
    return one[rivals & sound[one] & sound[other]]


def board_moved(cameras: Iterable[StabilisedSpots]) -> bool:
    """More than on a stand. A slide that hardly shows in the cameras still shows in the stripes."""
    return any(
        own.held or np.abs(own.sway.offsets_px[own.readings.named]).max(initial=0) > _STILL_PX for own in cameras
    )


def sway_was_lost(cameras: Collection[JudgedSpots]) -> bool:
    """If many spots do not fit the sway that was found, the rest may fit it by chance.

    The lines repeat, so a jerk of over half their period passes for a smaller one in the other direction. Then one
    projector may be read as before the jerk, and another as after it. The sign is that the finest projector fails in
    every camera while the others fail in some. A fault of that projector alone would spare them.
    """
    statuses = np.hstack([spots.status[spots.witnesses] for spots in cameras])
    numbers = np.hstack(
        [np.where(spots.readings.named, spots.readings.numbers, -1)[spots.witnesses] for spots in cameras]
    )
    failed, fitted = np.isin(statuses, ("unread", "swayed", "blurred")), np.isin(statuses, ("accepted", "duplicate"))
    of_read = np.isin(numbers, numbers[fitted])
    one_is_lost = np.bincount(numbers[failed & ~of_read & (numbers >= 0)]).max(initial=0) >= _FOLLOWING_CAMERAS
    return bool(failed.sum() > fitted.sum() or (one_is_lost and (failed & of_read).sum() > _USUAL_LOSS * fitted.sum()))


def are_mostly_spoilt(cameras: Collection[JudgedSpots]) -> bool:
    """Clipped and merged spots move about as their projectors take turns, which passes for a sway."""
    spoilt = np.hstack([(spots.readings.saturated | spots.are("merged"))[spots.witnesses] for spots in cameras])
    return bool(2 * spoilt.sum() > len(spoilt))
