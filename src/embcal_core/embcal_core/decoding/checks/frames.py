"""Faults of a whole camera, which spoil even the spots that look right."""

from itertools import groupby

import numpy as np

from embcal_core.decoding.checks.judged import JudgedSpots
from embcal_core.decoding.traces.codebook import Codebook
from embcal_core.geometry import Array

_DARK = 0.2  # of a trace


def was_covered(book: Codebook, spots: JudgedSpots) -> bool:
    seen = spots.witnesses
    if not seen.any():
        return False
    traces, noise, verdicts = spots.readings.traces[seen], spots.readings.noise[seen], spots.status[seen]
    all_dark = (traces < _DARK).all(axis=0)
    # A projector's black still gives some light, so a step that is darker than black was covered.
    below_black = np.median(traces + 5 * noise[:, None] / np.sqrt(len(noise)), axis=0) < -0.005
    unforeseen = all_dark & (book.kinds != "target")  # most of those lines miss every camera
    edges = np.flatnonzero(np.diff(unforeseen[1:], append=False))  # from white on, each dark run's start and end
    failed = np.isin(verdicts, ("stale", "unsteady", "duplicate", "blurred")).mean()
    # With no closing white, the last sign is more dark bits at the end than chance gives.
    unchecked = book.kinds[-1] != "white"
    dark_end = unchecked and np.argmin(all_dark[::-1]) * len(traces) >= 16
    return bool(
        (verdicts == "covered").mean() >= 0.5
        or ((unchecked or failed > 0) and (all_dark & below_black).any())
        or (failed > 0.5 and np.max(edges[1::2] - edges[::2], initial=0) >= 4)
        or dark_end
    )


def repeats_a_frame(pixels: Array) -> bool:
    """Real frames differ by their noise. Frames with no noise are excused, since they also repeat far apart."""
    frames = [frame.tobytes() for frame in pixels]
    runs = [frame for frame, _ in groupby(frames)]
    return len(set(runs)) == len(runs) < len(frames)
