"""Faults of a whole camera or of the board, which spoil even the spots that look right."""

from itertools import groupby

import numpy as np

from embcal_core.decoding.traces.codebook import Codebook
from embcal_core.decoding.traces.readings import Readings
from embcal_core.geometry import Array

_DARK = 0.2  # of a trace


def witnesses(readings: Readings, status: Array) -> Array:
    """The spots that are clear enough to tell what happened to the camera."""
    real = ~np.isin(status, ("stray", "ghost", "dim", "glow")) & ~readings.cut_off
    accepted = readings.peak[status == "accepted"]
    # Noise may outnumber the projectors, so it has no say in what counts as bright.
    typical = np.median(accepted) if len(accepted) else readings.peak[real].max(initial=0)
    return real & (readings.peak > min(typical, 1) / 5)


def was_covered(book: Codebook, readings: Readings, status: Array) -> bool:
    seen = witnesses(readings, status)
    if not seen.any():
        return False
    traces, noise, verdicts = readings.traces[seen], readings.noise[seen], status[seen]
    all_dark = (traces < _DARK).all(axis=0)
    # Black leaks light, and a hand does not.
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


def stale_share(readings: Readings, status: Array) -> float:
    verdicts = status[witnesses(readings, status)]
    return float((verdicts == "stale").sum() / max(len(verdicts), 1))


def repeats_a_frame(pixels: Array) -> bool:
    """Noise never repeats. Rendered frames may have none, but then they also equal frames that are not next to them."""
    frames = [frame.tobytes() for frame in pixels]
    runs = [frame for frame, _ in groupby(frames)]
    return len(set(runs)) == len(runs) < len(frames)
