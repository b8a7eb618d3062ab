"""Two spots that spell one projector's number: a cloned signal or a mirror, unless a bad frame garbled the ID."""

import numpy as np

from embcal_core.decoding.codebook import Codebook
from embcal_core.decoding.faults import witnesses
from embcal_core.decoding.reading import Readings
from embcal_core.geometry import Array


def settle_duplicates(book: Codebook, cameras: list[Readings], statuses: list[Array]) -> None:
    """Changes the statuses. A camera that sees only one of two twins cannot tell which, so it loses that spot too."""
    pairs = list(zip(cameras, statuses, strict=True))
    outvoted = _camera_counts(book, pairs, "accepted") > _camera_counts(book, pairs, "duplicate")
    for readings, status in pairs:
        twins, seen = status == "duplicate", witnesses(readings, status)
        if not twins.any():
            continue
        disputed = outvoted[readings.numbers[twins]].any() or (status[seen] == "stale").any()
        # With no parity, one stale frame in every camera spells valid numbers, for the other spots too.
        unchecked = book.sequence.scheme == "compact" and seen.sum() > 2
        if (disputed or unchecked) and _repeats_an_id(book, readings.traces[seen]):
            status[twins] = "stale"
    cloned = _camera_counts(book, pairs, "duplicate") >= 2
    for readings, status in pairs:
        status[(status == "accepted") & cloned[readings.numbers]] = "duplicate"


def _camera_counts(book: Codebook, pairs: list[tuple[Readings, Array]], kind: str) -> Array:
    """For each projector, how many cameras have a spot of it with that status."""
    numbers = np.arange(len(book.resolutions))
    return np.sum([np.isin(numbers, readings.numbers[status == kind]) for readings, status in pairs], axis=0)


def _repeats_an_id(book: Codebook, traces: Array) -> bool:
    return bool((np.abs(traces[:, book.id_steps] - traces[:, book.id_steps - 1]) < 0.5).all(axis=0).any())
