"""Times each spot by its own blinking, and picks for each step of the loop the frame that shows it alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from embcal_core.decoding.traces.codebook import Codebook
from embcal_core.geometry import Array
from embcal_core.patterns.sequence import LOOP_OPENING, Sequence

MARK_STEPS = [step.kind for step in LOOP_OPENING].count("mark")
_PHASES = 12  # in a step
_SLIP_COST = 0.15  # for each of those, in edges from black to white; a dropped frame slips by four
_LEAST_BEAT = 0.25  # the share of a spot's changes that keep time; about three quarters do when all is well
_WRONG_SPEEDS = np.r_[0.4:0.95:0.005, 1.05:1.4:0.005]
_WORST_MARK = 0.6


@dataclass(frozen=True, eq=False)
class SpotTiming:
    """Arrays over one camera's spots."""

    frames: Array  # (spots, steps): from the black after the mark to the closing white
    blinks: Array  # it goes on and off many times, unlike a lamp that the camera turns past
    on_beat: Array  # it changes once a step
    complete: Array  # its mark was found, and a frame for each step
    start_s: Array  # when the mark ended
    loop_s: float


def read_steps(sequence: Sequence) -> Sequence:
    """What is left to read without the mark and the black before it: black, white, the code, and white."""
    return replace(sequence, steps=sequence.steps[MARK_STEPS:-1])


def time_spots(book: Codebook, times_s: Array, levels: Array) -> SpotTiming:
    """`book` is of the steps that are read."""
    count, step_s = len(book.sequence.steps), book.sequence.step_s
    clock, on_beat = _step_clock((times_s - times_s[0]) / step_s, np.clip(levels, 0, 1))
    frames, complete, start_s = np.zeros((len(levels), count), int), np.zeros_like(on_beat), np.zeros(len(levels))
    for spot in np.flatnonzero(on_beat):
        middles, chosen = _clean_frames(clock[spot], levels[spot])
        seen = levels[spot, chosen]
        if ways := list(_ways_to_number(seen, count)):
            # Stripes may pass for the mark, above all under an iris. Counted from there, the code makes no sense.
            best = book.wrong_steps(seen[[slots for slots, _ in ways]]).argmin() if len(ways) > 1 else 0
            slots, black = ways[best]
            frames[spot], complete[spot] = chosen[slots], True
            start_s[spot] = np.interp(middles[black] - 0.5, clock[spot], times_s)
    blinks = (np.diff(levels > 0.5, axis=1).sum(axis=1) > count / 10) & (np.abs(levels - 0.5).mean(axis=1) < 0.6)
    return SpotTiming(frames, blinks, on_beat, complete, start_s, (count + MARK_STEPS + 1) * step_s)


def _step_clock(steps: Array, levels: Array) -> tuple[Array, Array]:
    """Each spot's (spots, frames) time in steps, which is whole where the pattern changes, and whether it keeps time.

    The phase may slip wherever a player or a camera drops or repeats a frame. Viterbi's method finds its best course.
    """
    changes, phases = np.abs(np.diff(levels)), np.arange(_PHASES)
    fits = np.cos(2 * np.pi * ((steps[1:] + steps[:-1])[:, None] / 2 - phases / _PHASES))
    slips = (phases[:, None] - phases + _PHASES // 2) % _PHASES - _PHASES // 2  # [to, from]
    scores, came_from = np.zeros((len(levels), _PHASES)), []
    for change, fit in zip(changes.T, fits, strict=True):
        ways = scores[:, None] - _SLIP_COST * np.abs(slips)
        came_from.append(ways.argmax(axis=-1))
        scores = ways.max(axis=-1) + change[:, None] * fit
    course = [scores.argmax(axis=1)]
    for back in came_from[:0:-1]:
        course.append(back[np.arange(len(levels)), course[-1]])
    phase = np.unwrap(np.array(course[::-1]).T / _PHASES, period=1)
    between = np.pad(phase, ((0, 0), (1, 1)), "edge")
    rivals = np.abs(changes @ np.exp(2j * np.pi * steps[1:, None] * _WRONG_SPEEDS)).max(axis=1)
    on_beat = scores.max(axis=1) > np.maximum(_LEAST_BEAT * changes.sum(axis=1), 0.9 * rivals)
    return np.maximum.accumulate(steps - (between[:, 1:] + between[:, :-1]) / 2, axis=1), on_beat


def _clean_frames(clock: Array, levels: Array) -> tuple[Array, Array]:
    """The middle of each step that the recording holds, and the purer of the two frames around it."""
    middles = np.arange(np.ceil(clock[0] - 0.6), np.floor(clock[-1] - 0.4) + 1) + 0.5
    rises = np.diff(np.pad(levels, 1, "edge"))
    mixed = np.minimum(np.abs(rises[1:]), np.abs(rises[:-1])) * (rises[1:] * rises[:-1] > 0)
    pairs = np.clip(np.searchsorted(clock, middles)[:, None] + [-1, 0], 0, len(clock) - 1)
    off_middle = np.abs(clock[pairs] - middles[:, None])
    costs = mixed[pairs] + 0.3 * off_middle + 5 * np.maximum(off_middle - 0.3, 0)
    return middles, pairs[np.arange(len(pairs)), costs.argmin(axis=1)]


def _ways_to_number(levels: Array, count: int) -> Iterator[tuple[Array, int]]:
    """For each likely mark: which of the steps that were seen stands for each of the loop's, and which follows it.

    A player may hold or blank the picture where its movie restarts. So steps are counted on from the mark's end,
    and back from the last white before it.
    """
    middle = (len(levels) - 1) / 2
    for black in np.flatnonzero(_mark_costs(levels) < _WORST_MARK):
        after = black + np.arange(count)
        whites = np.flatnonzero(levels[: black - MARK_STEPS + 1] > (1 + levels[black - 1]) / 2)
        before = (whites[-1] if len(whites) else -1) - np.arange(count)[::-1]
        slots = np.where(np.abs(after - middle) <= np.abs(before - middle), after, before)
        if slots.min() >= 0 and slots.max() < len(levels):
            yield slots, black


def _mark_costs(levels: Array) -> Array:
    """How unlike each step is to the black that follows the mark: after even greys, and before a white."""
    costs = np.full(len(levels), np.inf)
    if len(levels) >= MARK_STEPS + 2:
        *greys, black, white = np.lib.stride_tricks.sliding_window_view(levels, MARK_STEPS + 2).T
        not_grey = np.maximum(np.abs(np.subtract(greys, 0.48)) - 0.28, 0).sum(axis=0)
        costs[MARK_STEPS:-1] = 2 * not_grey + np.ptp(greys, axis=0) + np.abs(black) + np.maximum(0.9 - white, 0)
    return costs
