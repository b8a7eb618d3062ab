"""Times each spot by its own blinking, and picks for each step of the loop the frame that shows it alone."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from embcal_core.decoding.traces.codebook import Codebook
from embcal_core.geometry import Array
from embcal_core.patterns.sequence import LOOP_OPENING, Sequence

MARK_STEPS = [step.kind for step in LOOP_OPENING].count("mark")
_PHASES = 12  # in a step
_SLIP_COST = 0.3  # for each of those, in edges from black to white; a dropped frame slips by up to six
_EXTREME_WEIGHT = 2.0  # likewise. Peaks are few, but where steps are uneven they alone tell which frames to read.
_LEAST_BEAT = 0.4  # the share of a spot's changes that keep time: about 0.8 when all is well, and 0.3 in noise
_WRONG_SPEEDS = np.r_[0.4:0.95:0.005, 1.05:1.4:0.005]
_LEAST_LEAD = 1.15  # over the best of those. At half speed, every change keeps time too.
_MOST_WRONG_STEPS = 3.0  # of a trace that proves its speed right
_WORST_MARK = 0.6
_SLIP_STEPS = 2  # a slip is spread over at most so many steps on either side
_DOUBTFUL_SLIP = 0.3  # of a step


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
    steps = (times_s - times_s[0]) / step_s
    phases, has_beat, unrivalled = _step_phases(steps, np.clip(levels, 0, 1))
    frames, complete, start_s = np.zeros((len(levels), count), int), np.zeros_like(has_beat), np.zeros(len(levels))
    spots, ways, starts_s = _ways_to_read(times_s, steps, phases[has_beat], levels[has_beat], count)
    spots = np.flatnonzero(has_beat)[spots]
    # Stripes may pass for the mark, and uneven steps or aliasing for a wrong speed. The code settles such doubts.
    doubtful, wrong = (np.bincount(spots)[spots] > 1) | ~unrivalled[spots], np.zeros(len(spots))
    wrong[doubtful] = book.wrong_steps(levels[spots[doubtful, None], ways[doubtful]])
    order = np.argsort(wrong, kind="stable")
    best = order[np.unique(spots[order], return_index=True)[1]]
    best = best[unrivalled[spots[best]] | (wrong[best] < _MOST_WRONG_STEPS)]
    frames[spots[best]], start_s[spots[best]], complete[spots[best]] = ways[best], starts_s[best], True
    on_beat = complete | (has_beat & unrivalled)
    blinks = (np.diff(levels > 0.5, axis=1).sum(axis=1) > count / 10) & (np.abs(levels - 0.5).mean(axis=1) < 0.6)
    return SpotTiming(frames, blinks, on_beat, complete, start_s, (count + MARK_STEPS + 1) * step_s)


def _ways_to_read(times_s: Array, steps: Array, phases: Array, levels: Array, count: int) -> tuple[Array, Array, Array]:
    """A spot may have several, or none. Of each: its spot, the frame for each step, and when the mark ended."""
    spots, clocks = _clocks(steps, phases)
    middles, chosen, lengths = _clean_frames(clocks, levels[spots])
    rows, slots, blacks = _ways_to_number(levels[spots[:, None], chosen], lengths, count)
    starts_s = [np.interp(at, clocks[row], times_s) for row, at in zip(rows, middles[rows, blacks] - 0.5, strict=True)]
    return spots[rows], chosen[rows[:, None], slots], np.array(starts_s)


def _step_phases(steps: Array, levels: Array) -> tuple[Array, Array, Array]:
    """Each spot's phase between each two frames; whether it keeps time; and whether no other speed fits as well.

    The phase may slip wherever a player or a camera drops or repeats a frame. Viterbi's method finds its best course.
    """
    instants, changes = _changes(steps, levels)
    beats = changes * np.exp(2j * np.pi * instants)
    beats = beats[:, :-1:2] / 2 + beats[:, 1::2] + beats[:, 2::2] / 2  # for each pair of frames
    phases = np.arange(_PHASES)
    turns = np.column_stack([wave(2 * np.pi * phases / _PHASES) for wave in (np.cos, np.sin)]).astype(np.float32)
    slips = np.abs((phases[:, None] - phases + _PHASES // 2) % _PHASES - _PHASES // 2)
    costs = (_SLIP_COST * slips).astype(np.float32)
    scores = turns @ np.stack([beats.T.real, beats.T.imag], axis=1).astype(np.float32)  # (frames, phases, spots)
    # Written out for each spot, which is quicker than broadcasting.
    each_cost = np.repeat(costs[..., None], len(levels), axis=2)
    for before, now in itertools.pairwise(scores):
        now += np.maximum.reduce(before[:, None] - each_cost)
    course = [scores[-1].argmax(axis=0)]
    for before in scores[-2::-1].swapaxes(1, 2).copy():
        course.append((before - costs.take(course[-1], axis=0)).argmax(axis=1))
    angles = (2 * np.pi * instants[:, None] * _WRONG_SPEEDS).astype(np.float32)
    score, changes = scores[-1].max(axis=0), changes.astype(np.float32)
    rivals = np.sqrt((changes @ np.cos(angles)) ** 2 + (changes @ np.sin(angles)) ** 2)
    has_beat = score > _LEAST_BEAT * np.abs(beats).sum(axis=1)
    return np.unwrap(np.array(course[::-1]).T / _PHASES, period=1), has_beat, score > _LEAST_LEAD * rivals.max(axis=1)


def _changes(steps: Array, levels: Array) -> tuple[Array, Array]:
    """The instants at and between the frames, and how strongly each spot says that its pattern changes at each.

    Most changes fall between two frames. But at two frames a step those on either side of a frame cancel, so the
    frame itself must speak: a mixed one is at a step's edge, and a peak or a trough is in its middle.
    """
    mixed, extreme = _mixed_and_extreme(levels)
    instants = np.interp(np.arange(2 * len(steps) - 1) / 2, np.arange(len(steps)), steps)
    changes = np.empty((len(levels), len(instants)))
    changes[:, ::2] = 2 * (mixed - _EXTREME_WEIGHT * extreme)
    changes[:, 1::2] = np.abs(np.diff(levels)) - mixed[:, 1:] - mixed[:, :-1]
    return instants, changes


def _mixed_and_extreme(levels: Array) -> tuple[Array, Array]:
    """Each frame's distance from the nearer of the two beside it: where it lies between them, and where beyond both."""
    rises = np.diff(levels, prepend=levels[..., :1], append=levels[..., -1:])
    before, after = rises[..., :-1], rises[..., 1:]
    nearer = np.minimum(np.abs(before), np.abs(after))
    return nearer * (before * after > 0), nearer * (before * after < 0)


def _clocks(steps: Array, phases: Array) -> tuple[Array, Array]:
    """Of each clock: its spot, and each frame's time in steps, which is whole where the pattern changes.

    Half a step lost looks like half a step gained. So the largest slip is tried both ways, and the code decides.
    """
    reach = max(1, int(np.searchsorted(steps, _SLIP_STEPS)))
    padded = np.pad(phases, ((0, 0), (reach, reach)), "edge")
    slips = padded[:, 2 * reach :] - padded[:, : -2 * reach]
    doubtful = np.flatnonzero(np.abs(slips).max(axis=1) > _DOUBTFUL_SLIP)
    rows, at = doubtful[:, None], np.abs(slips[doubtful]).argmax(axis=1)[:, None]
    around = np.clip(np.arange(phases.shape[1]), at - reach, at + reach)
    moved = (phases[rows, around] - padded[rows, at]) / slips[rows, at] > 0.5
    others = phases[doubtful] - np.sign(slips[rows, at]) * np.maximum.accumulate(moved, axis=1)
    between = np.pad(np.vstack([phases, others]), ((0, 0), (1, 1)), "edge")
    clocks = np.maximum.accumulate(steps - (between[:, 1:] + between[:, :-1]) / 2, axis=1)
    return np.append(np.arange(len(phases)), doubtful), clocks


def _clean_frames(clocks: Array, levels: Array) -> tuple[Array, Array, Array]:
    """For each clock: the middle of each step, the purer of the two frames around it, and how many steps it holds."""
    firsts = np.ceil(clocks[:, :1] - 0.6)
    lengths = (np.floor(clocks[:, -1:] - 0.4) + 1 - firsts).astype(int)
    middles = firsts + np.arange(lengths.max(initial=MARK_STEPS + 2)) + 0.5
    after = np.array([np.searchsorted(*own) for own in zip(clocks, middles, strict=True)], int).reshape(middles.shape)
    rows, pairs = np.arange(len(clocks))[:, None], np.clip([after - 1, after], 0, clocks.shape[1] - 1)
    off_middle = np.abs(clocks[rows, pairs] - middles)
    costs = _mixed_and_extreme(levels)[0][rows, pairs] + 0.3 * off_middle + 5 * np.maximum(off_middle - 0.3, 0)
    return middles, np.where(costs[0] <= costs[1], pairs[0], pairs[1]), lengths


def _ways_to_number(levels: Array, lengths: Array, count: int) -> tuple[Array, Array, Array]:
    """For each likely mark: its row, which of the steps seen stands for each of the loop's, and which follows it.

    A player may hold or blank the picture where its movie restarts. So steps are counted on from the mark's end,
    and back from the last white before it.
    """
    seen = np.arange(levels.shape[1])
    rows, blacks = np.nonzero((_mark_costs(levels) < _WORST_MARK) & (seen < lengths - 1))
    whites = (levels[rows] > (1 + levels[rows, blacks - 1, None]) / 2) & (seen <= blacks[:, None] - MARK_STEPS)
    before = np.where(whites, seen, -1).max(axis=1, keepdims=True) - np.arange(count)[::-1]
    after, middles = blacks[:, None] + np.arange(count), (lengths[rows] - 1) / 2
    slots = np.where(np.abs(after - middles) <= np.abs(before - middles), after, before)
    whole = ((slots >= 0) & (slots < lengths[rows])).all(axis=1)
    return rows[whole], slots[whole], blacks[whole]


def _mark_costs(levels: Array) -> Array:
    """How unlike each step is to the black that follows the mark: after even greys, and before a white."""
    costs = np.full(levels.shape, np.inf)
    *greys, black, white = np.moveaxis(np.lib.stride_tricks.sliding_window_view(levels, MARK_STEPS + 2, axis=1), 2, 0)
    not_grey = np.maximum(np.abs(np.subtract(greys, 0.48)) - 0.28, 0).sum(axis=0)
    costs[:, MARK_STEPS:-1] = 2 * not_grey + np.ptp(greys, axis=0) + np.abs(black) + np.maximum(0.9 - white, 0)
    return costs
