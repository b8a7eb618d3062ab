"""Those entries of the covariance that some row touches, and from them how much each row is checked by the others."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from embcal_core.geometry import Array
from embcal_core.solving.adjustment.layout import CAMERAS, POSES, PROJECTORS, Layout, square
from embcal_core.solving.adjustment.normal_equations import (
    Eliminated,
    Factors,
    Weighted,
    block_entries,
    by_family,
    flat,
    gathered,
)


@dataclass(frozen=True, eq=False)
class Covariance:
    projectors: Array  # (projectors, size, size)
    poses: Array  # (poses, size, size)
    camera_root: Array  # (cameras, size, k): flattened and times its transpose, the covariance of all cameras
    redundancy: Array  # (rows, 2 × sides): the share of an error in each coordinate that would show in its residual
    factors: Factors  # for any other entry

    @property
    def projector_variances(self) -> Array:
        return np.einsum("mii->mi", self.projectors)


def covariance_of(factors: Factors) -> Covariance:
    layout, root = factors.layout, factors.whiten_shared.T
    lower = lapack.dlauum(factors.whiten_shared, lower=True)[0]  # a third of the work of root @ root.T
    shared = np.add(lower.T, lower, order="C")
    np.fill_diagonal(shared, lower.diagonal())
    del lower
    blocks = {family: shared[places[:, :, None], places[:, None]] for family, places in layout.places.items()}
    blocks[layout.eliminated] = np.empty_like(factors.normal.blocks[layout.eliminated])
    leverages = np.empty((len(layout.numbers[POSES]), len(layout.columns), 2))
    for each in factors.eliminated:
        home, wide = _times_shared(each, shared)
        blocks[layout.eliminated][each.batch.members[layout.eliminated]] = _of_eliminated(each, home, wide)
        for side, rows in enumerate(factors.rows.of(each.batch)):
            ties = _ties(layout, each, side, home, wide)
            leverages[each.batch.rows, side] = _leverages(layout, each, side, rows, blocks, ties, shared)
    redundancy = np.clip(1 - leverages.reshape(len(leverages), -1), 1e-4, 1)
    return Covariance(blocks[PROJECTORS], blocks[POSES], root[layout.places[CAMERAS]], redundancy, factors)


def _times_shared(each: Eliminated, shared: Array) -> tuple[Array, Array]:
    """The coupling times the shared covariance: all its rows at the near unknowns, and its wide rows at all."""
    batch, narrow = each.batch, each.narrow
    wide = (flat(each.wide) @ shared[square(batch.reach)]).reshape(each.wide.shape)
    home = (flat(narrow) @ shared[square(batch.near)]).reshape(narrow.shape)
    return np.concatenate([home, wide[:, :, -narrow.shape[2] :]], axis=1), wide


def _of_eliminated(each: Eliminated, home: Array, wide: Array) -> Array:
    """Each block's own covariance."""
    split, whitened = each.narrow.shape[1], np.empty_like(each.whiten)
    np.matmul(home, each.narrow.swapaxes(1, 2), out=whitened[:, :, :split])
    whitened[:, :split, split:] = whitened[:, split:, :split].swapaxes(1, 2)
    whitened[:, split:, split:] = wide @ each.wide.swapaxes(1, 2)
    np.einsum("mii->mi", whitened)[:] += 1
    return each.whiten.swapaxes(1, 2) @ whitened @ each.whiten


def _ties(layout: Layout, each: Eliminated, side: int, home: Array, wide: Array) -> Array:
    """(members, own columns, shared columns): the covariance between the unknowns that one side touches."""
    if side == layout.home:
        return -each.whiten.swapaxes(1, 2) @ home
    reached = wide.take(each.batch.in_reach[side], axis=2)
    return -each.whiten[:, each.narrow.shape[1] :, layout.wide].swapaxes(1, 2) @ reached


def _leverages(
    layout: Layout, each: Eliminated, side: int, rows: Weighted, blocks: dict[int, Array], ties: Array, shared: Array
) -> Array:
    """(rows, 2): the variance of each prediction, against that of the noise."""
    kept, cameras = each.batch.places[side][layout.kept], each.batch.places[side][CAMERAS]
    with_cameras, with_kept = by_family(layout, each.batch, side, ties)
    between = with_kept, shared[kept[:, None, :, None], cameras[:, None]], with_cameras.transpose(1, 0, 3, 2)
    leverages = np.zeros_like(rows.residuals)
    for ((family, other), group), crossed in zip(each.batch.groups.items(), between, strict=True):
        own = gathered(rows.parts[family], group)
        whole = own.reshape(len(group), 2 * group[0].size, own.shape[3])
        alone = np.einsum("mij,mij->mi", whole @ blocks[family][block_entries(layout, each.batch, side, family)], whole)
        together = np.einsum("mnij,mnij->mni", own @ crossed, gathered(rows.parts[other], group))
        leverages[group.ravel()] += alone.reshape(-1, 2) + 2 * together.reshape(-1, 2)
    return leverages[:-1]
