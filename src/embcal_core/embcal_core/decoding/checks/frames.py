"""Faults of a whole camera, which spoil even the spots that look right."""

from itertools import groupby

import numpy as np

from embcal_core.decoding.checks.judged import JudgedSpots
from embcal_core.decoding.traces.codebook import Codebook
from embcal_core.geometry import Array

_DARK = 0.2  # of a trace


def was_covered(book: Codebook, spots: JudgedSpots) -> bool:
    """The closing white shows a cover that stayed. One that came and went leaves steps in which all spots are dark."""
    seen = spots.witnesses
    if not seen.any():
        return False
    traces, noise = spots.readings.traces[seen], spots.readings.noise[seen]
    all_dark = (traces < _DARK).all(axis=0)
    # A projector's black still gives some light, and a cover does not.
    below_black = (all_dark & (np.median(traces + 5 * noise[:, None] / np.sqrt(len(noise)), axis=0) < -0.005)).any()
    unforeseen = all_dark & (book.kinds != "target")  # most of those lines miss every camera
    edges = np.flatnonzero(np.diff(unforeseen[1:], append=False))  # from white on, each dark run's start and end
    long_dark = np.max(edges[1::2] - edges[::2], initial=0) >= 4
    failed = spots.are("stale", "unsteady", "duplicate", "blurred")[seen].mean()
    if spots.are("covered")[seen].mean() >= 0.5 or (failed > 0 and below_black) or (failed > 0.5 and long_dark):
        return True
    # With no closing white, dark steps spell a valid code. More dark bits at the end than chance gives are suspect.
    return bool(book.kinds[-1] != "white" and (below_black or np.argmin(all_dark[::-1]) * len(traces) >= 16))


def repeats_a_frame(pixels: Array) -> bool:
    """Real frames differ by their noise. Frames with no noise are excused, since they also repeat far apart."""
    frames = [frame.tobytes() for frame in pixels]
    runs = [frame for frame, _ in groupby(frames)]
    return len(set(runs)) == len(runs) < len(frames)
