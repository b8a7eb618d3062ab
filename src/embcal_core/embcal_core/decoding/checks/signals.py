"""Faults of a projector, which spoil its spots in every camera: a signal that is cloned, or late."""

import numpy as np

from embcal_core.decoding.checks.frames import witnesses
from embcal_core.decoding.traces.codebook import Codebook
from embcal_core.decoding.traces.readings import Readings
from embcal_core.geometry import Array


def blame_projectors(book: Codebook, cameras: list[Readings], statuses: list[Array]) -> None:
    """Changes the statuses. What two cameras show of a projector holds in the others too.

    A camera that sees one of two twins cannot tell which, and a late pattern may happen to spell another pixel.
    """
    pairs = list(zip(cameras, statuses, strict=True))
    if not book.sequence.traits.free_running:
        _unmask_garbled_ids(book, pairs)
    for kind in ("duplicate", "stale", "unread"):
        blamed = _camera_counts(book, pairs, kind) >= 2
        for readings, status in pairs:
            status[(status == "accepted") & blamed[readings.numbers]] = kind


def _unmask_garbled_ids(book: Codebook, pairs: list[tuple[Readings, Array]]) -> None:
    """A stale frame can also make two spots spell one number."""
    outvoted = _camera_counts(book, pairs, "accepted") > _camera_counts(book, pairs, "duplicate")
    for readings, status in pairs:
        twins, seen = status == "duplicate", witnesses(readings, status)
        if not twins.any():
            continue
        disputed = outvoted[readings.numbers[twins]].any() or (status[seen] == "stale").any()
        # With no parity, one stale frame in every camera spells valid numbers, for the other spots too.
        unchecked = not book.sequence.traits.redundant and seen.sum() > 2
        if (disputed or unchecked) and _repeats_an_id(book, readings.traces[seen]):
            status[twins] = "stale"


def _camera_counts(book: Codebook, pairs: list[tuple[Readings, Array]], kind: str) -> Array:
    """For each projector, how many cameras have a spot of it with that status."""
    counts = np.zeros(len(book.resolutions), int)
    for readings, status in pairs:
        numbers = readings.numbers[(status == kind) & readings.named]
        # Beside a sound spot of that number, a faulty one is another projector's, misspelt.
        counts[numbers if kind == "accepted" else np.setdiff1d(numbers, readings.numbers[status == "accepted"])] += 1
    return counts


def _repeats_an_id(book: Codebook, traces: Array) -> bool:
    return bool((np.abs(traces[:, book.id_steps] - traces[:, book.id_steps - 1]) < 0.5).all(axis=0).any())
