"""What the cameras tell of each other. They all see the same projectors, so what two agree on holds in the rest."""

from collections.abc import Collection

import numpy as np

from embcal_core.decoding.checks.ghosts import mark_faint_copies, mark_ghosts
from embcal_core.decoding.checks.judged import JudgedSpots
from embcal_core.decoding.checks.screening import screen_spots
from embcal_core.decoding.traces.codebook import Codebook
from embcal_core.decoding.traces.jitter import jitter_and_flicker
from embcal_core.decoding.traces.readings import Readings, refitted
from embcal_core.geometry import Array


def allow_for_jitter(book: Codebook, cameras: dict[str, Readings], previews: dict[str, Array]) -> dict[str, Readings]:
    """The traces were first fitted with no jitter or flicker. Their residuals show how much to allow for."""
    if not cameras:
        return {}
    single = []
    for camera, readings in cameras.items():
        spots = JudgedSpots(readings, screen_spots(book, readings))
        mark_ghosts(book, spots, previews[camera])
        single.append(spots.witnesses & readings.named & ~spots.are("merged"))
    jitter_px, flicker = jitter_and_flicker(list(cameras.values()), single, len(book.resolutions))
    return {
        camera: refitted(book, own, jitter_px[own.numbers], flicker[own.numbers]) for camera, own in cameras.items()
    }


def compare_cameras(book: Codebook, cameras: Collection[JudgedSpots]) -> None:
    """Rejects a projector in all cameras if two find its signal cloned or late.

    A camera that sees one of two clones cannot tell which, and a late pattern may happen to spell another pixel.
    """
    if not cameras:
        return
    mark_faint_copies(book, cameras)
    if not book.sequence.traits.free_running:
        _mark_stale_ids(book, cameras)
    for status in ("duplicate", "stale", "unread"):
        blamed = _camera_counts(book, cameras, status) >= 2
        for spots in cameras:
            spots.reject(blamed[spots.readings.numbers], status)


def _mark_stale_ids(book: Codebook, cameras: Collection[JudgedSpots]) -> None:
    """A stale frame can also make two spots spell one number."""
    outvoted = _camera_counts(book, cameras, "accepted") > _camera_counts(book, cameras, "duplicate")
    for spots in cameras:
        twins, seen = spots.are("duplicate"), spots.witnesses
        disputed = outvoted[spots.readings.numbers[twins]].any() or spots.are("stale")[seen].any()
        # With no parity, one stale frame in every camera spells valid numbers, for the other spots too.
        unchecked = not book.sequence.traits.redundant and seen.sum() > 2
        traces = spots.readings.traces[seen]
        repeats_a_step = (np.abs(traces[:, book.id_steps] - traces[:, book.id_steps - 1]) < 0.5).all(axis=0).any()
        if (disputed or unchecked) and repeats_a_step:
            spots.status[twins] = "stale"


def _camera_counts(book: Codebook, cameras: Collection[JudgedSpots], status: str) -> Array:
    """For each projector, how many cameras have a spot of it with that status."""
    counts = np.zeros(len(book.resolutions), int)
    for spots in cameras:
        numbers = spots.readings.numbers[spots.are(status) & spots.readings.named]
        # Beside a sound spot of that number, a faulty one is another projector's, misspelt.
        counts[numbers if status == "accepted" else np.setdiff1d(numbers, spots.readings.numbers[spots.accepted])] += 1
    return counts
