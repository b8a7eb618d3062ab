"""Where each unknown stands in the normal equations, and the batches in which the rows are worked through.

There are three families of unknowns: projectors, poses and cameras. Projectors never touch each other, nor do poses.
Whichever of those two has more unknowns is *eliminated*, one block at a time, so the work is linear in it. The other
is *kept*, and with the cameras makes up the *shared* unknowns.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from embcal_core.geometry import Array
from embcal_core.solving.model.reprojection import BATCH_ROWS
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.model.state import SolverState

PROJECTORS, POSES, CAMERAS = range(3)  # the families of unknowns, as in `SolverState.unknowns`


@dataclass(frozen=True, eq=False)
class Batch:
    """The rows of some neighbouring blocks of the eliminated family."""

    rows: Array | slice
    members: dict[int, Array | slice]  # by family: the blocks that those rows touch
    groups: dict[tuple[int, int], Array]  # by two families: the rows of each two members, padded with -1
    places: list[dict[int, Array]]  # by side and shared family: (members, columns) among the shared unknowns
    reach: Array | slice  # the shared unknowns of its members
    near: Array | slice  # the last of those: all that the home side touches
    in_near: Array | slice  # where those stand among the near unknowns of all batches
    in_reach: list[Array]  # by side: where its `places` stand within `reach`


class Layout:
    """Which unknowns some rows touch, and where each stands. Their first pose is held fixed, if it is the world.

    The *home* side of a row touches all unknowns of its eliminated block: for a projector, the pixel in its own image.
    The other side touches only the few that move the ray, which are *wide*, as they reach more shared unknowns.
    """

    def __init__(self, state: SolverState, rows: Rows) -> None:
        self.projectors, self.poses, self.pinned = rows.projectors, rows.poses, state.first_pose_is_the_world
        projectors, poses, cameras = state.unknowns
        self.shapes = [
            (len(self.projectors), projectors.shape[1]),
            (len(self.poses), poses.shape[1]),
            (len(cameras), cameras.shape[1])
            if len(cameras)
            else (1, 0),  # none: one empty block, for the rows to touch
        ]
        self.numbers: list[Array] = [
            np.searchsorted(self.projectors, rows.projector),
            np.searchsorted(self.poses, rows.pose),
            rows.camera if len(cameras) else np.zeros_like(rows.camera),
        ]
        self.columns = rows.kind.touched_columns(state)
        sizes = [count * size for count, size in self.shapes]
        self.eliminated, self.kept = (PROJECTORS, POSES) if sizes[PROJECTORS] >= sizes[POSES] else (POSES, PROJECTORS)
        self.home = len(self.columns) - 1 if self.eliminated == POSES else 0
        others = (columns[self.eliminated] for side, columns in enumerate(self.columns) if side != self.home)
        self.wide = next(others, np.zeros(0, int))

        self.shared_size = sizes[self.kept] + sizes[CAMERAS]
        # First come the kept that the home side does not touch, then the cameras, and last the other kept. So the
        # cameras stand together, and so do all that the home side touches, which are *near*.
        ranks = {self.kept: np.zeros(self.shapes[self.kept], int), CAMERAS: np.ones(self.shapes[CAMERAS], int)}
        for family, rank in ((CAMERAS, 2), (self.kept, 3)):
            ranks[family][:, self.columns[self.home][family]] = rank
        order = np.argsort(np.argsort(ranked := np.append(*ranks.values()), kind="stable"))
        self.places = {
            self.kept: order[: sizes[self.kept]].reshape(self.shapes[self.kept]),
            CAMERAS: order[sizes[self.kept] :].reshape(self.shapes[CAMERAS]),
        }
        self.cameras, self.first_near = slice(np.sum(ranked < 1), np.sum(ranked < 3)), np.sum(ranked < 2)
        spans = batch_spans(self.numbers[self.eliminated], self.numbers[self.kept], np.bincount(rows.view).max())
        self.batches = [self._batch(start, stop) for start, stop, _ in spans]

    def stepped(self, state: SolverState, step: Sequence[Array]) -> SolverState:
        projectors, poses, cameras = (values.copy() for values in state.unknowns)
        projectors[self.projectors] += step[PROJECTORS]
        poses[self.poses] += step[POSES]
        if self.pinned:
            poses[self.poses[0], :6] = state.poses[self.poses[0]]
        cameras += step[CAMERAS].reshape(cameras.shape)
        return state.with_unknowns(projectors, poses, cameras)

    def _batch(self, start: int, stop: int) -> Batch:
        eliminated, kept = self.eliminated, self.kept
        rows = sliced(np.flatnonzero((start <= self.numbers[eliminated]) & (self.numbers[eliminated] < stop)))
        met, among_met = np.unique(self.numbers[kept][rows], return_inverse=True)
        numbers = {eliminated: self.numbers[eliminated][rows] - start, kept: among_met}
        numbers[CAMERAS] = self.numbers[CAMERAS][rows]
        counts = {eliminated: stop - start, kept: len(met), CAMERAS: self.shapes[CAMERAS][0]}
        pairs = (eliminated, kept), (kept, CAMERAS), (CAMERAS, eliminated)
        groups = {(a, b): grouped(numbers[a], numbers[b], (counts[a], counts[b])) for a, b in pairs}

        members: dict[int, Array | slice] = {eliminated: slice(start, stop), kept: sliced(met), CAMERAS: slice(None)}
        whole = {family: self.places[family][members[family]] for family in (CAMERAS, kept)}
        places = [{family: whole[family][:, columns[family]] for family in whole} for columns in self.columns]
        reach, touched = np.sort(np.append(*whole.values())), [np.append(*each.values()) for each in places]
        in_reach = [np.searchsorted(reach, each) for each in touched]
        near, in_near = (sliced(touched[self.home] - first) for first in (0, self.first_near))
        return Batch(rows, members, groups, places, sliced(reach), near, in_near, in_reach)


def batch_spans(eliminated: Array, kept: Array, rows_a_view: int) -> Iterator[tuple[int, int, int]]:
    """From each row's two numbers: ranges of eliminated blocks, and how many kept blocks each range meets.

    A range would fit a batch even if each of its blocks met all of those.
    """
    meets = np.zeros((eliminated.max() + 1, kept.max() + 1), bool)
    meets[eliminated, kept] = True
    start = 0
    while start < len(meets):
        met = np.logical_or.accumulate(meets[start:]).sum(axis=1)
        count = max(1, int(np.sum(met * np.arange(1, len(met) + 1) * rows_a_view <= BATCH_ROWS)))
        yield start, start + count, int(met[count - 1])
        start += count


def square(indices: Array | slice) -> tuple[Array | slice, Array | slice]:
    """Picks those rows and columns of a matrix."""
    return (indices, indices) if isinstance(indices, slice) else (indices[:, None], indices)


def sliced(indices: Array) -> Array | slice:
    """Rising indices as a slice, if they can be: that needs no copy."""
    return (
        slice(indices[0], indices[-1] + 1) if len(indices) and indices[-1] - indices[0] == len(indices) - 1 else indices
    )


def grouped(first: Array, second: Array, shape: tuple[int, int]) -> Array:
    """(*shape, k): the rows that have each two numbers, padded with -1."""
    flat = first * shape[1] + second
    order, sizes = np.argsort(flat, kind="stable"), np.bincount(flat, minlength=shape[0] * shape[1])
    groups = np.full((len(sizes), sizes.max()), -1)
    groups[np.arange(sizes.max()) < sizes[:, None]] = order
    return groups.reshape(*shape, -1)
