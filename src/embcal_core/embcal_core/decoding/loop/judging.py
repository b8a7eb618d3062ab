"""What a loop adds to the checks of every scheme: was the spot timed, and was the board's sway followed?"""

from collections.abc import Iterable

import numpy as np

from embcal_core.decoding.checks.frames import witnesses
from embcal_core.decoding.checks.ghosts import CLONE_DIMMER, mark_ghosts
from embcal_core.decoding.checks.screening import MAX_NOISE, screen_spots
from embcal_core.decoding.loop.reading import Steadied
from embcal_core.decoding.sights import Sight
from embcal_core.decoding.traces.codebook import REACH_PX, Codebook
from embcal_core.decoding.traces.readings import Readings
from embcal_core.geometry import Array

_MOST_SIGMA_PX = 0.35  # so that three of them are about a pixel
_ROUGH_MISFIT = 5.0  # wrong steps, as a sway of two or three pixels gives
_NARROWED_PX = 0.07  # at each edge
_MOST_JITTER_PX = 0.8  # beyond this, a wrong stripe would fit nearly as well as the right one


def judge_spots(book: Codebook, steadied: Steadied, readings: Readings, preview: Array) -> Sight:
    """A loop repeats by itself, so a spot that fails is merely left out: "unread" asks for no retake."""
    status, timing = screen_spots(book, readings), steadied.timing
    status[np.isin(status, ("stale", "covered", "unsteady"))] = "unread"
    jitter_px = np.hypot(steadied.sway.jitter_px, steadied.sway.doubt_px.mean(axis=1))
    vague = (steadied.sway.sigma_px > _MOST_SIGMA_PX) | (jitter_px > _MOST_JITTER_PX) | ~steadied.unrivalled
    status[(status == "accepted") & vague & steadied.followed] = "swayed"
    status[np.isin(status, ("accepted", "unread", "blurred")) & vague & ~steadied.followed] = "edge"
    # A lamp that the camera turns past comes and goes too. So may a projector far over the range, if no spot is read.
    lamp = (readings.on_black > 0.5 * np.minimum(readings.peak, 1)) & (readings.named.any() | ~timing.on_beat)
    stray = ~readings.named & (lamp | ~timing.blinks)
    lost = np.select(
        [readings.noise > 2 * MAX_NOISE, readings.noise > MAX_NOISE, readings.cut_off, timing.on_beat],
        ["stray", "dim", "edge", "unread"],
        "untimed",
    )
    status = np.select([stray, timing.complete], ["stray", status], lost)
    status = mark_ghosts(readings, status, preview, len(book.resolutions))
    status[_twins(book, readings)] = "duplicate"
    return Sight(readings, status)


def _twins(book: Codebook, readings: Readings) -> Array:
    """Two projectors that play one movie. The sway is fitted to just one, so the other need not pass any check."""
    sound = readings.named & (readings.noise < MAX_NOISE) & (book.misfit(readings.traces) < _ROUGH_MISFIT)
    rivals = sound[:, None] & sound & (readings.numbers[:, None] == readings.numbers)
    rivals &= np.abs(readings.guess.pixel[:, None] - readings.guess.pixel).max(axis=-1) > REACH_PX  # so no ghost
    rivals &= readings.peak[:, None] > readings.peak / CLONE_DIMMER
    return (rivals & rivals.T).any(axis=1)


def moved_too_much(cameras: list[Steadied], sights: list[Sight]) -> bool:
    """If many spots do not fit the sway that was found, the rest may fit it by chance."""
    if not any(own.held for own in cameras):
        return False
    verdicts = np.hstack([sight.status[witnesses(sight.readings, sight.status)] for sight in sights])
    accepted, unread = (
        np.isin(verdicts, kinds).sum() for kinds in (("accepted", "duplicate"), ("unread", "swayed", "blurred"))
    )
    return bool(unread > accepted)


def unexplained_sway_px(steadied: Steadied, readings: Readings) -> Array:
    """What the sway's estimate adds to the uncertainty of a fit that takes it as given."""
    return np.sqrt(np.maximum(steadied.sway.sigma_px**2 - readings.fit.sigma_px**2, 0))


def seems_curved(cameras: Iterable[Steadied]) -> bool:
    """A display gamma lifts every half-lit step, on whichever side of a stripe."""
    misfits = [np.zeros(0)]
    for readings in (own.readings for own in cameras):
        clear = readings.named & (readings.noise < 0.02)
        misfits.append(readings.fit.misfit[clear[:, None] & (np.abs(readings.fit.lit - 0.35) < 0.25)])
    lifts = np.hstack(misfits)
    return len(lifts) > 10 and bool(np.median(lifts) > 0.02 + 3 * lifts.std() / np.sqrt(len(lifts)))


def scaled_numbers(book: Codebook, sights: list[Sight]) -> list[int]:
    """The projectors whose white stripes are all too narrow.

    A player that scales a movie blends the levels at an edge, not the light, and a level of a half gives a fifth.
    """
    sums = np.zeros((3, len(book.resolutions)))
    for sight in sights:
        fit, accepted = sight.readings.fit, sight.status == "accepted"
        weights = (fit.slopes * fit.weights) ** 2
        pulls = fit.slopes * fit.weights**2 * fit.misfit
        for total, each in zip(sums, (weights, pulls, pulls**2), strict=True):
            np.add.at(total, sight.readings.numbers[accepted], each[accepted].sum(axis=1))
    widened_px, doubt_px = np.array([sums[1], np.sqrt(sums[2])]) / np.maximum(sums[0], 1e-9)
    return np.flatnonzero(widened_px < -np.maximum(_NARROWED_PX, 3 * doubt_px)).tolist()
