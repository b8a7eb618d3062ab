"""The normal equations, factorised by blocks as the batches of rows come in. layout.py explains the words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from embcal_core.geometry import Array
from embcal_core.solving.adjustment.layout import CAMERAS, POSES, PROJECTORS, Batch, Layout, sliced, square
from embcal_core.solving.model.reprojection import Prediction

LEAST_DAMPING = 1e-14  # outweighs rounding along directions that nothing determines


@dataclass(frozen=True, eq=False)
class Weighted:
    """One side of a batch's rows, divided by their noise. A last row of zeros serves the padding of the groups."""

    parts: list[Array]  # by family: (rows + 1, 2, touched columns) derivatives
    residuals: Array  # (rows + 1, 2)


class WeightedRows:
    """A prediction, times (n, 2 × sides) weights. Only the last batch that was asked for is kept."""

    def __init__(self, prediction: Prediction, weights: Array) -> None:
        self._prediction, self.weights = prediction, weights
        self._last: tuple[Batch, list[Weighted]] | None = None

    def of(self, batch: Batch) -> list[Weighted]:
        if not self._last or self._last[0] is not batch:
            self._last = batch, self.chosen(batch.rows)
        return self._last[1]

    def chosen(self, rows: Array | slice) -> list[Weighted]:
        sides = []
        for side, parts in enumerate(self._prediction.jacobian(rows)):
            weights, errors = (each[rows, 2 * side : 2 * side + 2] for each in (self.weights, self._prediction.errors))
            sides.append(Weighted([_padded(part, weights[:, :1]) for part in parts], _padded(errors, weights)))
        return sides


def _padded(values: Array, weights: Array | float) -> Array:
    padded = np.empty((len(values) + 1, *values.shape[1:]))
    shape = len(values), padded[0].size  # long rows are quicker
    np.multiply(values.reshape(shape), weights, out=padded[:-1].reshape(shape))
    padded[-1] = 0
    return padded


@dataclass(frozen=True, eq=False)
class Normal:
    """The parts of the equations that do not tie one family to another."""

    blocks: list[Array]  # by family: (count, size, size)
    gradient: list[Array]  # by family: (count, size)
    cameras: Array  # (cameras × size, cameras × size), besides their blocks: priors tie them to each other


@dataclass(frozen=True, eq=False)
class Eliminated:
    """A batch's eliminated blocks, and their coupling to the shared unknowns once that is whitened."""

    batch: Batch
    whiten: Array  # (members, size, size): its transpose times itself is a block's inverse
    narrow: Array  # (members, size - wide, near)
    wide: Array  # (members, wide, reach)

    def take_from(self, shared: Array, whitened: Array) -> None:
        """Subtracts the coupling's transpose times (members, size, k) from (shared, k)."""
        split = self.narrow.shape[1]
        shared[self.batch.near] -= flat(self.narrow).T @ flat(whitened[:, :split])
        shared[self.batch.reach] -= flat(self.wide).T @ flat(whitened[:, split:])

    def times(self, shared: Array) -> Array:
        parts = (self.narrow, self.batch.near), (self.wide, self.batch.reach)
        return np.hstack([(flat(part) @ shared[at]).reshape(*part.shape[:2], shared.shape[1]) for part, at in parts])


@dataclass(frozen=True, eq=False)
class Factors:
    layout: Layout
    normal: Normal
    eliminated: list[Eliminated]
    schur: Array  # the lower triangular root of the Schur complement
    rows: WeightedRows

    @cached_property
    def step(self) -> list[Array]:
        """By family, to the minimum."""
        return self._step_against(self.normal.gradient)

    def step_from(self, errors: Array, of_priors: list[Array]) -> list[Array]:
        """Likewise from another state, which has those errors and that gradient of its priors."""
        gradient, residuals = [each.copy() for each in of_priors], errors * self.rows.weights
        for batch in reversed(self.layout.batches):  # the last is still at hand
            for side, rows in enumerate(self.rows.of(batch)):
                own = _padded(residuals[batch.rows, 2 * side : 2 * side + 2], 1.0)
                for (family, _), group in batch.groups.items():
                    _add_gradient(
                        self.layout, batch, side, family, gathered(rows.parts[family], group), own[group], gradient
                    )
        return self._step_against(gradient)

    def _step_against(self, gradient: list[Array]) -> list[Array]:
        return [-each[..., 0] for each in self.solve([each[..., None] for each in gradient])]

    @property
    def gain(self) -> float:
        """By how much that step would lower the cost, were all linear. Damping makes it too small."""
        return -sum(float(np.vdot(*both)) for both in zip(self.step, self.normal.gradient, strict=True))

    def whiten_alone(self, family: int, chosen: slice = slice(None)) -> Array:
        """For each projector or pose, W such that W.T @ W would be its covariance, were all else known."""
        if family == self.layout.kept:
            return _whitening(self.normal.blocks[family][chosen], LEAST_DAMPING, np.zeros(0, int))
        if len(self.eliminated) == 1:
            return self.eliminated[0].whiten[chosen]
        return np.array([block for each in self.eliminated for block in each.whiten][chosen])

    def root_of(self, places: Array) -> Array:
        """(*places.shape, k): times its transpose, the covariance of those few shared unknowns."""
        picks = np.zeros((places.size, len(self.schur)))
        picks[np.arange(places.size), places.ravel()] = 1
        root = blas.dtrsm(1.0, self.schur, picks.T, lower=True, overwrite_b=True)
        return root.T.reshape(*places.shape, len(self.schur))

    @cached_property
    def whiten_shared(self) -> Array:
        """Lower triangular. Its transpose times itself is the covariance of the shared unknowns."""
        return _inverse(self.schur)

    def solve(self, right: Sequence[Array]) -> list[Array]:
        """The covariance times a matrix, which is given and returned by family, as (count, size, k)."""
        family, shared = self.layout.eliminated, self._shared(right)
        whitened = [each.whiten @ right[family][each.batch.members[family]] for each in self.eliminated]
        for each, own in zip(self.eliminated, whitened, strict=True):
            each.take_from(shared, own)
        shared = lapack.dpotrs(self.schur, shared, lower=True)[0]
        solved = {other: shared[places] for other, places in self.layout.places.items()}
        solved[family] = np.concatenate(
            [
                each.whiten.swapaxes(1, 2) @ (own - each.times(shared))
                for each, own in zip(self.eliminated, whitened, strict=True)
            ]
        )
        return [solved[PROJECTORS], solved[POSES], solved[CAMERAS]]

    def roots(self, chosen: slice, by_own: Array, by_poses: Array, by_cameras: Array) -> tuple[Array, Array]:
        """For each of a range of projectors, a root of the covariance of k sums of its unknowns and the board's.

        The weights in those sums are (projectors, size, k), and twice (projectors, count, size, k). The root's two
        parts are (projectors, k, …), over the eliminated unknowns and over the shared. Unlike entries of the
        covariance, a root stays exact where large errors cancel.
        """
        layout, (count, _, k), own = self.layout, by_own.shape, []
        shared = np.zeros((count, layout.shared_size, k))
        shared[:, layout.places[CAMERAS]] = by_cameras
        if layout.eliminated == POSES:
            shared[np.arange(count)[:, None], layout.places[PROJECTORS][chosen]] = by_own
            for each in self.eliminated:
                own.append(each.whiten @ by_poses[:, each.batch.members[POSES]])
                for taken, whitened in zip(shared, own[-1], strict=True):
                    each.take_from(taken, whitened)
            whitened = np.concatenate(own, axis=1).reshape(count, -1, k)
        else:
            shared[:, layout.places[POSES]], whitened, start = by_poses, np.empty_like(by_own), 0
            for each in self.eliminated:
                first, last, split = (
                    max(start, chosen.start),
                    min(start + len(each.whiten), chosen.stop),
                    each.narrow.shape[1],
                )
                here, there = slice(first - chosen.start, last - chosen.start), slice(first - start, last - start)
                if first < last:
                    whitened[here] = each.whiten[there] @ by_own[here]
                    shared[here, each.batch.near] -= each.narrow[there].swapaxes(1, 2) @ whitened[here, :split]
                    shared[here, each.batch.reach] -= each.wide[there].swapaxes(1, 2) @ whitened[here, split:]
                start += len(each.whiten)
        # Multiplying is the quicker, but by too little to pay for an inverse that nothing else has needed.
        apply, matrix = (blas.dtrmm, self.whiten_shared) if "whiten_shared" in vars(self) else (blas.dtrsm, self.schur)
        common = apply(1.0, matrix, flat(shared.swapaxes(1, 2)).T, lower=True, overwrite_b=True)
        return whitened.swapaxes(1, 2).copy(), common.T.reshape(count, k, -1)

    def _shared(self, right: Sequence[Array]) -> Array:
        shared = np.empty((self.layout.shared_size, right[0].shape[2]))
        for family, places in self.layout.places.items():
            shared[places] = right[family]
        return shared


def factorise(layout: Layout, normal: Normal, rows: WeightedRows, damping: float) -> Factors:
    """Adds the rows to `normal`, which holds the priors. Raises LinAlgError if rounding outweighs the damping."""
    # Of the Schur complement, only the upper triangle is filled in.
    schur, near = (np.zeros((size, size)) for size in (layout.shared_size, layout.shared_size - layout.first_near))
    counts = layout.shapes[layout.kept][0], layout.shapes[CAMERAS][0]
    between = [np.zeros((*counts, len(each[layout.kept]), len(each[CAMERAS]))) for each in layout.columns]
    eliminated = []
    for batch in layout.batches:
        sides = enumerate(zip(rows.of(batch), between, strict=True))
        couplings = [_add_rows(layout, batch, side, each, normal, crossed) for side, (each, crossed) in sides]
        own = normal.blocks[layout.eliminated][batch.members[layout.eliminated]]
        eliminated.append(_eliminate(layout, batch, _whitening(own, damping, layout.wide), couplings))
        _subtract_square(near, batch.in_near, flat(eliminated[-1].narrow))
        if eliminated[-1].wide.shape[2] < len(schur):
            _subtract_square(schur, batch.reach, flat(eliminated[-1].wide))
    # A batch has few wide rows, so those that reach all shared unknowns go through the matrix together.
    if whole := [flat(each.wide) for each in eliminated if each.wide.shape[2] == len(schur)]:
        _subtract_square(schur, slice(None), np.vstack(whole))
    schur[layout.first_near :, layout.first_near :] += near
    _add_shared(layout, normal, between, damping, schur)
    return Factors(layout, normal, eliminated, _cholesky(schur), rows)


def _add_rows(layout: Layout, batch: Batch, side: int, rows: Weighted, normal: Normal, between: Array) -> Array:
    """Adds to `normal`, and to what ties each kept block to each camera.

    Returns what ties the eliminated blocks to the shared unknowns: (members, their columns, shared columns).
    """
    pairs = []
    for (family, other), group in batch.groups.items():
        own, columns = gathered(rows.parts[family], group), layout.columns[side][family]
        pairs.append((own, gathered(rows.parts[other], group)))
        own = own.reshape(len(group), 2 * group[0].size, len(columns))
        normal.blocks[family][block_entries(layout, batch, side, family)] += own.swapaxes(1, 2) @ own
        _add_gradient(layout, batch, side, family, own, rows.residuals.take(group, axis=0), normal.gradient)
    (own, its_kept), (kept, their_cameras), (cameras, their_own) = pairs
    between[batch.members[layout.kept]] += kept.swapaxes(2, 3) @ their_cameras
    ties = np.empty((len(own), own.shape[3], len(batch.in_reach[side])))
    with_cameras, with_kept = by_family(layout, batch, side, ties)
    np.matmul(their_own.swapaxes(2, 3), cameras, out=with_cameras.swapaxes(0, 1))
    np.matmul(own.swapaxes(2, 3), its_kept, out=with_kept)
    return ties


def _add_gradient(
    layout: Layout, batch: Batch, side: int, family: int, derivatives: Array, residuals: Array, gradient: list[Array]
) -> None:
    """From the rows of each member of a family."""
    count, columns = len(residuals), layout.columns[side][family]
    added, residuals = np.zeros((count, layout.shapes[family][1])), residuals.reshape(count, 1, -1)
    added[:, columns] = (residuals @ derivatives.reshape(count, residuals.shape[2], len(columns)))[:, 0]
    gradient[family][batch.members[family]] += added


def by_family(layout: Layout, batch: Batch, side: int, ties: Array) -> tuple[Array, Array]:
    """Views of (members, k, shared columns), by camera and by kept block: (members, blocks, k, their columns)."""
    cameras, kept = batch.places[side][CAMERAS], batch.places[side][layout.kept]
    return (
        ties[:, :, : cameras.size].reshape(*ties.shape[:2], *cameras.shape).swapaxes(1, 2),
        ties[:, :, cameras.size :].reshape(*ties.shape[:2], *kept.shape).swapaxes(1, 2),
    )


def _subtract_square(matrix: Array, places: Array | slice, rows: Array) -> None:
    """Takes rows.T @ rows from the upper triangle, at those places."""
    if len(rows) and rows.shape[1] == len(matrix):
        blas.dsyrk(-1.0, rows.T, 1.0, matrix.T, lower=True, overwrite_c=True)
    elif len(rows):
        matrix[square(places)] -= blas.dsyrk(1.0, rows.T, lower=True).T


def _add_shared(layout: Layout, normal: Normal, between: list[Array], damping: float, schur: Array) -> None:
    """Adds all that the eliminated blocks have no part in. Whole rows are copied, which is quicker than entries."""
    (count, size), places, cameras = layout.shapes[CAMERAS], layout.places[layout.kept], layout.cameras
    blocks = normal.blocks[layout.kept]
    schur[places[:, :, None], places[:, None]] += blocks * (1 + damping * np.eye(places.shape[1]))

    of_cameras, order = normal.cameras.copy(), np.argsort(layout.places[CAMERAS].ravel())
    np.einsum("ninj->nij", of_cameras.reshape(count, size, count, size))[:] += normal.blocks[CAMERAS]
    np.einsum("ii->i", of_cameras)[:] *= 1 + damping
    schur[cameras, cameras] += of_cameras.take(order, axis=0).take(order, axis=1)

    crossed = np.zeros((*places.shape, count, size))
    for each, columns in zip(between, layout.columns, strict=True):
        if len(columns[CAMERAS]) == size:
            crossed[:, columns[layout.kept]] += each.swapaxes(1, 2)
        else:
            crossed.swapaxes(1, 2)[:, :, columns[layout.kept][:, None], columns[CAMERAS]] += each
    crossed = crossed.reshape(places.size, count * size).take(np.argsort(places.ravel()), axis=0).take(order, axis=1)
    schur[: cameras.start, cameras] += crossed[: cameras.start]
    schur[cameras, cameras.stop :] += crossed[cameras.start :].T


def _eliminate(layout: Layout, batch: Batch, whiten: Array, couplings: list[Array]) -> Eliminated:
    split = whiten.shape[1] - len(layout.wide)
    home = couplings[layout.home]
    wide = np.zeros((len(whiten), len(layout.wide), batch.in_reach[layout.home][-1] + 1))
    if len(layout.wide):
        wide[:, :, batch.in_reach[1 - layout.home]] = whiten[:, split:, layout.wide] @ couplings[1 - layout.home]
        wide[:, :, -home.shape[2] :] += whiten[:, split:] @ home
    return Eliminated(batch, whiten, whiten[:, :split] @ home, wide)


def _whitening(blocks: Array, damping: float, last: Array) -> Array:
    """For each block, W such that W.T @ W is its inverse. The `last` columns are zero but for as many last rows."""
    order = np.append(np.delete(np.arange(blocks.shape[1]), last), last)
    ordered = blocks.take(order, axis=1).take(order, axis=2)
    np.einsum("mii->mi", ordered)[:] *= 1 + damping
    for block in ordered:
        block[:] = lapack.dtrtri(_cholesky(block), lower=True, overwrite_c=True)[0]
    return ordered.take(np.argsort(order), axis=2)


def block_entries(layout: Layout, batch: Batch, side: int, family: int) -> tuple[Array | slice, ...]:
    """Picks from all (count, size, size) blocks of a family the entries that one side of a batch touches."""
    count, columns = layout.shapes[family][0], layout.columns[side][family]
    if isinstance(span := sliced(columns), slice):
        return batch.members[family], span, span
    return np.arange(count)[batch.members[family], None, None], columns[:, None], columns


def gathered(part: Array, group: Array) -> Array:
    """(members, other members, 2 × rows, columns). It may be a view."""
    in_order = group.size == len(part) - 1 and (group.ravel() == np.arange(group.size)).all()
    return (part[:-1] if in_order else part.take(group, axis=0)).reshape(
        *group.shape[:2], 2 * group.shape[2], part.shape[2]
    )


def _cholesky(symmetric: Array) -> Array:
    """In place, which the transpose allows."""
    root, failure = lapack.dpotrf(symmetric.T, lower=True, overwrite_a=True)
    if failure and np.isfinite(root).all():
        raise np.linalg.LinAlgError("not positive definite")
    return root


def _inverse(lower: Array) -> Array:
    """Of a triangular matrix. By halves, which for a few hundred rows is twice as quick as OpenBLAS alone."""
    if not 64 < len(lower) < 1500:
        return lapack.dtrtri(lower, lower=True)[0]
    half, inverse = len(lower) // 2, np.zeros_like(lower)
    inverse[:half, :half], inverse[half:, half:] = first, last = (
        _inverse(lower[:half, :half]),
        _inverse(lower[half:, half:]),
    )
    below = blas.dtrmm(1.0, first, lower[half:, :half], side=True, lower=True)
    inverse[half:, :half] = blas.dtrmm(-1.0, last, below, lower=True, overwrite_b=True)
    return inverse


def flat(blocks: Array) -> Array:
    return blocks.reshape(blocks.shape[0] * blocks.shape[1], blocks.shape[2])


def triangular_root(root: Array) -> Array:
    """The Cholesky factor of root @ root.T, without the loss of digits that forming the product would cost."""
    upper = np.triu(lapack.dgeqrt(min(32, *root.shape), root.T)[0][: len(root)])  # the quickest of its QR routines
    return upper.T * np.sign(upper.diagonal())
