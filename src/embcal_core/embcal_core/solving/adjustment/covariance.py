"""Those entries of the covariance that some row touches, and from them how much each row is checked by the others."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from embcal_core.geometry import Array
from embcal_core.solving.adjustment.layout import CAMERAS, POSES, PROJECTORS, Layout, square
from embcal_core.solving.adjustment.normal_equations import Eliminated, Factors, Weighted, block_entries, gathered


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
    blocks = {family: shared[places[:, :, None], places[:, None]] for family, places in layout.places.items()}
    blocks[layout.eliminated] = np.empty_like(factors.normal.blocks[layout.eliminated])
    leverages = np.empty((len(layout.numbers[POSES]), len(layout.columns), 2))
    for each in factors.eliminated:
        blocks[layout.eliminated][each.batch.members[layout.eliminated]], ties = _of_eliminated(layout, each, shared)
        for side, rows in enumerate(factors.rows.of(each.batch)):
            leverages[each.batch.rows, side] = _leverages(layout, each, side, rows, blocks, ties[side], shared)
    redundancy = np.clip(1 - leverages.reshape(len(leverages), -1), 1e-4, 1)
    return Covariance(blocks[PROJECTORS], blocks[POSES], root[layout.places[CAMERAS]], redundancy, factors)


def _of_eliminated(layout: Layout, each: Eliminated, shared: Array) -> tuple[Array, dict[int, Array]]:
    """Each block's own covariance and, by side, its covariance with the shared unknowns that the side touches."""
    batch, (_, split, near), root = each.batch, each.narrow.shape, each.whiten.swapaxes(1, 2)
    wide = np.tensordot(each.wide, shared[square(batch.reach)], 1)
    home = np.concatenate([np.tensordot(each.narrow, shared[square(batch.near)], 1), wide[:, :, -near:]], axis=1)
    whitened = np.empty_like(root)
    np.matmul(home, each.narrow.swapaxes(1, 2), out=whitened[:, :, :split])
    whitened[:, :split, split:] = whitened[:, split:, :split].swapaxes(1, 2)
    whitened[:, split:, split:] = wide @ each.wide.swapaxes(1, 2)
    np.einsum("mii->mi", whitened)[:] += 1
    ties = {layout.home: -root @ home}
    if len(layout.wide):
        ties[1 - layout.home] = -root[:, layout.wide, split:] @ wide[:, :, batch.in_reach[1 - layout.home]]
    return root @ whitened @ each.whiten, ties


def _leverages(
    layout: Layout, each: Eliminated, side: int, rows: Weighted, blocks: dict[int, Array], ties: Array, shared: Array
) -> Array:
    """(rows, 2): the variance of each prediction, against that of the noise."""
    kept, cameras = each.batch.places[side][layout.kept], each.batch.places[side][CAMERAS]
    between = (
        ties[:, :, : kept.size].reshape(*ties.shape[:2], *kept.shape).transpose(0, 2, 1, 3),
        shared[kept[:, None, :, None], cameras[:, None]],
        ties[:, :, kept.size :].reshape(*ties.shape[:2], *cameras.shape).transpose(2, 0, 3, 1),
    )
    leverages = np.zeros_like(rows.residuals)
    for ((family, other), group), crossed in zip(each.batch.groups.items(), between, strict=True):
        own = gathered(rows.parts[family], group)
        flat = own.reshape(len(group), 2 * group[0].size, own.shape[3])
        alone = np.einsum("mij,mij->mi", flat @ blocks[family][block_entries(layout, each.batch, side, family)], flat)
        together = np.einsum("mnij,mnij->mni", own @ np.ascontiguousarray(crossed), gathered(rows.parts[other], group))
        leverages[group.ravel()] += alone.reshape(-1, 2) + 2 * together.reshape(-1, 2)
    return leverages[:-1]
