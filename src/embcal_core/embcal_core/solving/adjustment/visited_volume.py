"""Points at which each fitted projector is judged: in the space that the board visited, and over its image."""

from dataclasses import dataclass, fields

import numpy as np

from embcal_core.calibration import ERROR_GRID
from embcal_core.expected_error import FIELD_DEPTHS
from embcal_core.geometry import Array
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import BundleFit
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.connectivity import seen_matrix
from embcal_core.solving.model.lens_mix import lens_numbers, mixed_lens
from embcal_core.solving.model.reprojection import world_points
from embcal_core.solving.model.rows import rectilinear, resolutions
from embcal_core.solving.model.sight import in_view

_LEAST_REACH = 0.05  # of the visited volume from its middle, as a share of the projector's distance
_EVEN = (np.arange(1, 129)[:, None] * np.array([0.8191725, 0.6710436, 0.5497005]) + 0.5) % 1  # through a unit cube
_ON_BOARDS = _EVEN[:96]  # the poses share these
_POSE_WEIGHT = 6  # in the volume, each board counts for so many points of the box


@dataclass(frozen=True, eq=False)
class Samples:
    """For each of the fit's projectors. The first points are in the visited volume. They are followed by a grid over
    the image, at the depth of that volume's middle."""

    points: Array  # (projectors, n, 3) in the world
    shares: Array  # (projectors, the first points): how much of the visited volume each stands for
    board_shares: Array  # the same for the board's places alone, of which an outlying one fills little of the volume
    depths_m: Array  # of the volume's middle
    nearness: Array  # (projectors, 5): that depth over the nearest, over the farthest, and over the FIELD_DEPTHS

    def __getitem__(self, chosen: slice) -> "Samples":
        return Samples(*(getattr(self, field.name)[chosen] for field in fields(self)))


def sample(rig: Rig, fit: BundleFit) -> Samples:
    state, rows, numbers = fit.state, fit.rows, fit.rows.projectors
    optics, axes, sizes = state.projectors[numbers], state.projector_axes[numbers], resolutions(rig)[numbers, None]
    lens, cells = (
        mixed_lens(lens_numbers(rig)[numbers, None]),
        (np.indices(ERROR_GRID[::-1]).T + 0.5) / ERROR_GRID[::-1],
    )
    rays = op.unproject(optics[:, None], np.vstack([cells.reshape(-1, 2), [[0, 0], [1, 1]]]) * sizes - 0.5, lens)

    def is_lit(points: Array) -> Array:
        local = (points - optics[:, None, op.POSITION]) @ axes
        lit = ((local > rays[:, -2:-1] * local[..., 2:]) & (local < rays[:, -1:] * local[..., 2:]))[..., :2].all(axis=2)
        if (has_frustum := rectilinear(rig)[numbers, None]).all():
            return lit
        pixels = op.project(optics[:, None], local, lens) + 0.5
        return np.where(has_frustum, lit, ((pixels >= 0) & (pixels <= sizes)).all(axis=2))

    measured, own = world_points(state, rows), np.searchsorted(numbers, rows.projector)
    starts, counts = np.searchsorted(rows.projector, numbers), np.bincount(own)
    depths = np.abs(rows.lens.depths(np.einsum("nji,nj->ni", axes[own], measured - optics[own, op.POSITION])))
    low, high = (extreme.reduceat(measured, starts)[:, None] for extreme in (np.minimum, np.maximum))
    reach = np.maximum((high - low) / 2, _LEAST_REACH * (np.bincount(own, depths) / counts)[:, None, None])

    # A pose counts even if the projector's view of it was lost, since the user still expects it to be covered.
    visited, centres = seen_matrix(rows)[numbers][:, rows.poses], state.poses[rows.poses, :3]
    if len(state.cameras):
        visited |= is_lit(centres) & in_view(rig, state, rows, centres, state.board_axes[rows.poses])
    poses = visited.sum(axis=1, keepdims=True)
    turns = poses.cumsum()[:, None] - poses + np.arange(len(_ON_BOARDS)) * poses // len(_ON_BOARDS)
    boards = _on_boards(rig, fit, rows.poses[np.nonzero(visited)[1][turns]])
    lit = is_lit(volume := np.hstack([(low + high) / 2 + (2 * _EVEN - 1) * reach, boards]))
    volume = np.where(lit[..., None], volume, measured[starts, None])  # though it has no share, it must project
    on_boards = np.arange(lit.shape[1]) >= len(_EVEN)
    weights = np.where(on_boards, _POSE_WEIGHT * poses / len(_ON_BOARDS), 1), on_boards
    shares, board_shares = (each / each.sum(axis=1, keepdims=True) for each in (lit * w + 1e-9 for w in weights))

    middles = counts / np.bincount(own, 1 / depths)
    nearest, farthest = (extreme.reduceat(depths, starts) for extreme in (np.minimum, np.maximum))
    grid_depths = np.column_stack([nearest, farthest, np.outer(middles, FIELD_DEPTHS)])
    grid = rays[:, :-2] * middles[:, None, None] @ axes.swapaxes(1, 2) + optics[:, None, op.POSITION]
    return Samples(np.hstack([volume, grid]), shares, board_shares, middles, middles[:, None] / grid_depths)


def _on_boards(rig: Rig, fit: BundleFit, poses: Array) -> Array:
    """(projectors, n, 3) in the world, from the pose for each point."""
    low, high = fit.rows.kind.board_box(rig, fit.state, fit.rows)
    turned = np.einsum("mnij,nj->mni", fit.state.board_axes[poses], low + _ON_BOARDS * (high - low))
    return turned + fit.state.poses[poses, :3]
