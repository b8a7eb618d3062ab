"""Poses of the board that a person can reach, and can find from a few words."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from embcal_core.geometry import Array, unit
from embcal_core.lenses.model import IdealLens
from embcal_core.resources import exp_of_slice
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import BundleFit
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.lens_mix import lens_numbers, mixed_lens
from embcal_core.solving.model.reprojection import board_points, world_points
from embcal_core.solving.model.rows import mean_by, resolutions
from embcal_core.solving.model.sight import in_view

EDGES = ("left", "top", "right", "bottom")  # of the board, as seen from the projectors
_TILT_AXES = np.array([[0, 1, 0], [1, 0, 0], [0, -1, 0], [-1, 0, 0]])  # that bring each edge nearer
_TILTS_DEG, _SPARE_DEG = np.array([10, 15, 20, 25]), 10  # the tilt is that much less than the cameras see to each side
_CELLS = 8, 4  # across and down each of an image's nine regions; fine enough to find a thin overlap
# Reach is judged from a projector's first poses, which the operator chose. Later ones follow the advice, and would
# lead it further step by step: into a wall, or towards the lens, which is a risk to the eyes.
_FIRST_POSES = 3
_NEAREST, _FARTHEST = 0.8, 1.1  # times the depth of those poses
_REACH_M = 0.6  # above and below them
_CLEARANCE = 0.75  # from every lens, times the nearest that its first poses were
_NEIGHBOURS, _PARTNERS = 8, 3  # the projectors that are tried for an overlap, and those that are then scored
_CORNERS = np.radians(5)  # a frame is wider than it is high, so most cameras see that much further
_RIM = np.radians(80)  # from a fisheye's axis; beyond it, the corners of its image may be dark
_LEVEL = np.radians(20)  # a board that faces within this of straight up or down has no top edge to go by
_STACKED = 0.7  # a partner that lights more of an image than this is not worth naming


@dataclass(frozen=True, eq=False)
class Candidates:
    """In one projector's light. Projectors are numbered as in `fit.rows.projectors`."""

    group: Array  # that projector, and those that overlap it most
    centres: Array  # (n, 3) in the world
    facing: Array  # (n, 3, 3): the board's axes, upright and facing the light
    edges: Array  # (n,): which of the EDGES is then tilted towards the light
    overlapping: Array  # (n, group): those that must light the board too, if the place is in an overlap

    def at_other_tilts(self, n: int) -> "Candidates":
        same, edges = [n] * (len(EDGES) - 1), np.delete(np.arange(len(EDGES)), self.edges[n])
        return Candidates(self.group, self.centres[same], self.facing[same], edges, self.overlapping[same])


class Beams:
    """The projectors' light, and where the board has been in it."""

    def __init__(self, rig: Rig, fit: BundleFit) -> None:
        state, rows = fit.state, fit.rows
        self._optics = state.projectors[rows.projectors, : op.CORE]
        self._optics[:, op.DISTORTION] = 0  # a weak projector's can be wild where the board never was
        self._sizes, self._lenses = resolutions(rig)[rows.projectors], lens_numbers(rig)[rows.projectors]
        self._axes = state.projector_axes[rows.projectors]
        self._visited = mean_by(rows.view, world_points(state, rows))
        self._owners = np.searchsorted(rows.projectors, rows.projector[rows.view_starts])
        self._middles = mean_by(self._owners, self._visited)
        distances = np.linalg.norm(self._visited - self._optics[self._owners, op.POSITION], axis=1)
        first = np.arange(len(distances)) - np.searchsorted(self._owners, self._owners) < _FIRST_POSES
        self._clearances = np.full(len(self._optics), np.inf)
        np.minimum.at(self._clearances, self._owners[first], _CLEARANCE * distances[first])
        self._up = unit(state.board_axes[rows.poses, :, 1].mean(axis=0))  # nothing else says which way is up
        on_board = board_points(state, rows)
        self._board_radius_m = float(np.linalg.norm(np.ptp(on_board, axis=0))) / 2
        sides_px = np.array([min(spec.resolution) for spec in rows.kind.cameras(rig)])
        focal_px = exp_of_slice(state.cameras[:, op.FOCAL])
        self._half_view = np.min(np.arctan(sides_px / 2 / focal_px), initial=np.pi / 4)
        self.tilt_deg = int(_TILTS_DEG[np.argmin(np.abs(_TILTS_DEG + _SPARE_DEG - np.degrees(self._half_view)))])
        self._pose_count, self._in_view = len(rows.poses), partial(in_view, rig, state, rows)

    def axes(self, candidates: Candidates) -> Array:
        """(n, 3, 3) of the tilted board."""
        return candidates.facing @ op.rotations(np.radians(self.tilt_deg) * _TILT_AXES[candidates.edges])

    def in_view(self, candidates: Candidates) -> Array:
        """(projectors, n): whether it is in the cameras' frames. For a level board, that must hold at any tilt."""
        level = np.abs(candidates.facing[:, :, 2] @ self._up) > np.cos(_LEVEL)
        edges = (np.where(level, edge, candidates.edges) for edge in range(len(EDGES) if level.any() else 1))
        tilted = (self.axes(replace(candidates, edges=each)) for each in edges)
        return np.all([self._in_view(candidates.centres, axes) for axes in tilted], axis=0)

    def places(self, points: Array, normals: Array, chosen: Array | slice = slice(None)) -> tuple[Array, Array]:
        """For each projector, (n, 2) shares of its image at which boards lie, and whether their cameras see it."""
        optics, sizes, lens = self._optics[chosen, None], self._sizes[chosen, None], self._lens(chosen)
        away = points - optics[..., op.POSITION]
        local = away @ self._axes[chosen]
        pixels = op.project(optics, local, lens) + 0.5
        inside_m = np.minimum(pixels, sizes - pixels).min(axis=2) * np.exp(-optics[..., op.FOCAL]) * lens.depths(local)
        faced = np.sum(unit(away) * normals, axis=2) < -np.cos(self._half_view + _CORNERS)
        return pixels / sizes, faced & (lens.divisor(local) > 0) & (inside_m > self._board_radius_m)

    def candidates(self, m: int, every_depth: bool) -> Candidates:
        """One for each region of its image that is in reach, and in an overlap if the region has one.

        The tilts take turns, and so do the three depths unless each region is to have `every_depth`.
        """
        points, in_reach = self._grid(m)
        near = np.argsort(np.linalg.norm(self._middles - self._middles[m], axis=1), kind="stable")
        near = np.append(m, near[near != m][:_NEIGHBOURS])
        flat = points.reshape(-1, 3)
        lit = self.places(flat, unit(self._optics[m, op.POSITION] - flat), near)[1]
        lit = lit.reshape(-1, *in_reach.shape)
        shares = (lit & lit[0])[:, in_reach].sum(axis=1) / max(lit[0, in_reach].sum(), 1)
        partners = 1 + np.argsort(-shares[1:], kind="stable")[:_PARTNERS]
        members = np.append(0, partners[shares[partners] > 0])
        group, lit = near[members], lit[members]

        regions = np.flatnonzero(in_reach.any(axis=1))
        if not every_depth:
            order = np.argsort((regions // 9 + regions + regions // 3 + self._pose_count) % 3, kind="stable")
            regions = regions[order][np.unique(regions[order] % 9, return_index=True)[1]]
        cells = np.argmax(np.where(in_reach, lit[0] * lit.sum(axis=0), -1), axis=1)[regions]
        centres, lit = points[regions, cells], lit[:, regions, cells].T
        lit[:, 0] = True
        towards = unit(self._optics[group, op.POSITION] - centres[:, None])
        z = unit(np.sum(towards * lit[..., None], axis=1))
        x = unit(np.cross(self._up, z))
        edges = (regions + regions // 9 + self._pose_count) % len(EDGES)
        overlapping = lit & (shares[members] < _STACKED)
        overlapping[:, 0] = overlapping[:, 1:].any(axis=1)
        return Candidates(group, centres, np.dstack([x, np.cross(z, x), z]), edges, overlapping)

    def _grid(self, m: int) -> tuple[Array, Array]:
        """(depths × regions, cells, 3) points, from the middle of each region outwards, and which are in reach."""
        visited, position, lens = self._visited[self._owners == m], self._optics[m, op.POSITION], self._lens(m)
        depths, heights = np.abs(lens.depths((visited - position) @ self._axes[m])), visited @ self._up
        depth, height = depths[:_FIRST_POSES].mean(), heights[:_FIRST_POSES].mean()
        depths = np.linspace(_NEAREST * depth, max(_FARTHEST * depth, depths.max()), 3)
        cells = ((np.indices(_CELLS).T + 0.5) / _CELLS).reshape(-1, 2)
        cells = cells[np.argsort(np.linalg.norm(cells - 0.5, axis=1), kind="stable")]
        shares = (np.indices((3, 3)).T.reshape(-1, 1, 2) + cells) / 3
        rays = op.unproject(self._optics[m], shares * self._sizes[m] - 0.5, lens)
        points = (position + depths[:, None, None, None] * rays @ self._axes[m].T).reshape(-1, len(cells), 3)
        low, high = min(height - _REACH_M, heights.min()), max(height + _REACH_M, heights.max())
        beyond = np.abs(points @ self._up - np.clip(points @ self._up, low, high))
        too_near = np.max(self._clearances - cdist(points.reshape(-1, 3), self._optics[:, op.POSITION]), axis=1)
        past_rim = np.tile(np.cos(_RIM) - unit(rays)[..., 2], (len(depths), 1))
        beyond = np.nan_to_num(np.max([beyond, too_near.reshape(beyond.shape), past_rim], axis=0), nan=np.inf)
        return points, beyond <= beyond.min()  # if none is in reach, the nearest to it

    def _lens(self, chosen: Array | slice | int) -> IdealLens:
        return mixed_lens(self._lenses[chosen, None])
