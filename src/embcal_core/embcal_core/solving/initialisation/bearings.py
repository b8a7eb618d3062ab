"""First guesses from the bearings alone: how the cameras are rolled, and where each projector stands in each view."""

import numpy as np

from embcal_core.board import Board
from embcal_core.geometry import Array, unit
from embcal_core.rig import Rig
from embcal_core.solving.initialisation.chaining import chain
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.cameras import drawn_cameras, face_axes
from embcal_core.solving.model.connectivity import linking
from embcal_core.solving.model.priors import usual_focals
from embcal_core.solving.model.rows import Rows, mean_by, median_by, pixel_aspects, resolutions, sum_by
from embcal_core.solving.model.state import SolverState

_USUAL_DISTANCE_M = 3.0  # to a projector; it only gives the parallax its rough size


def board_rays(rig: Rig, cameras: Array, rows: Rows) -> Array:
    """(n, 3) unit rays in the board frame, from each row's camera towards its projector."""
    optics, pixels = cameras[rows.camera], rows.pixels[:, 1]
    pixels = pixels - op.residual_distortion(optics, rows.terms[:, 1])
    axes = np.array([face_axes(spec) for spec in rig.cameras]) @ op.rotations(cameras[:, op.ROTATION])
    return np.einsum("nij,nj->ni", axes[rows.camera], unit(op.unproject(optics, pixels)))


def guess_cameras(rig: Rig, board: Board | None, rows: Rows) -> list[Array]:
    """The solved cameras, or else four guesses a quarter turn apart: the likeliest, its opposite, and the two between.

    Seeing the same projectors ties the cameras' rolls to each other. On a flat board only parallax, which is no
    larger than the errors of gluing, says how they are rolled all together.
    """
    if board and board.solved:
        return [board.solved.optics]
    drawn, faces = drawn_cameras(rig.cameras), np.array([face_axes(spec) for spec in rig.cameras])
    unrolled = np.einsum("nji,nj->ni", faces[rows.camera], board_rays(rig, drawn, rows))
    guesses, disagreements = _follow_rolls(drawn, faces, rows, unrolled, np.arange(16) * np.pi / 8)
    return [guesses[(disagreements.argmin() + turn) % 16] for turn in (0, 8, 4, 12)]


def mirrored(rig: Rig, board: Board | None, rows: Rows) -> Array:
    """The projectors in whose images the cameras nearly always come in the wrong order."""
    views = _Views(rig, guess_cameras(rig, board, rows)[0], rows)
    (right, down), count = views.correlation(views.steps).transpose(2, 0, 1), np.bincount(rows.view)
    areas = np.sum(np.cross(down, right) * views.towards, axis=1)
    clear = (count >= 3) & (np.abs(areas) > 0.02 * np.sum(right**2 + down**2, axis=1))
    return np.flatnonzero(np.bincount(views.projector, (np.sign(areas) + 0.6) * clear) < 0)


def first_state(rig: Rig, cameras: Array, rows: Rows, pose_count: int, by_parallax: bool = True) -> SolverState:
    """Projectors and poses from the bearings, view by view, chained into one world.

    Each principal point is taken as central, which a turn of the projector nearly makes up for. Each focal length
    comes from the parallax between the cameras, or else is the usual one.
    """
    rows = linking(rows)
    views, sizes = _Views(rig, cameras, rows), resolutions(rig)
    baselines = views.total(views.across**2) + 1e-12
    nearness = -views.total((views.rays - views.towards[rows.view]) * views.across) / baselines
    pixels_per_metre = np.sqrt(views.total(views.steps**2) / baselines)
    focals = median_by(views.projector, pixels_per_metre / np.maximum(nearness, 0.01), len(sizes))
    usual = usual_focals(rig)
    focals = np.clip(np.nan_to_num(focals), usual / 3, usual * 10 / 3) if by_parallax else usual

    projectors = np.zeros((len(sizes), op.CORE))
    projectors[:, op.FOCAL], projectors[:, op.CENTRE] = np.log(focals), (sizes - 1) / 2
    projectors[:, op.ASPECT] = np.log(pixel_aspects(rig))
    rays = unit(op.unproject(projectors[rows.projector], rows.pixels[:, 0], rows.lens))
    middles = unit(mean_by(rows.view, rays))
    spreads = rays - middles[rows.view]
    angles = views.total(spreads**2) + 1e-12
    sideways = views.correlation(spreads) / np.sqrt(baselines * angles)[:, None, None]
    board_from_projector = np.tile(np.eye(4), (len(middles), 1, 1))
    board_from_projector[:, :3, :3] = op.nearest_rotations(sideways - 10 * views.towards[:, :, None] * middles[:, None])
    board_from_projector[:, :3, 3] = views.centres + views.towards * np.sqrt(baselines / angles).clip(0.1, 100)[:, None]

    placed, seen = chain(views.projector, rows.pose[rows.view_starts], board_from_projector, np.bincount(rows.view) - 1)
    projectors[: len(placed), op.POSE] = placed
    poses = np.pad(seen, ((0, pose_count - len(seen)), (0, 0)))
    return SolverState(projectors, poses, cameras, np.array([face_axes(spec) for spec in rig.cameras]))


class _Views:
    """For each view, the cameras' offsets across the ray, and the matching offsets in the projector's image."""

    def __init__(self, rig: Rig, cameras: Array, rows: Rows) -> None:
        self.view, self.projector = rows.view, rows.projector[rows.view_starts]
        self.rays = board_rays(rig, cameras, rows)
        self.towards = unit(mean_by(rows.view, self.rays))
        holes = cameras[rows.camera, op.POSITION]
        self.centres = mean_by(rows.view, holes)
        offsets, towards = holes - self.centres[rows.view], self.towards[rows.view]
        self.across = offsets - towards * np.sum(offsets * towards, axis=1, keepdims=True)
        self.steps = rows.pixels[:, 0] - mean_by(rows.view, rows.pixels[:, 0])[rows.view]
        self.steps[:, 1] /= pixel_aspects(rig)[rows.projector]

    def total(self, values: Array) -> Array:
        return np.bincount(self.view, values.sum(axis=1))

    def correlation(self, values: Array) -> Array:
        return sum_by(self.view, self.across[:, :, None] * values[:, None])


def _follow_rolls(drawn: Array, faces: Array, rows: Rows, unrolled: Array, first_rolls: Array) -> tuple[Array, Array]:
    """Gives the camera with most rows each of those rolls, and the others those that agree best. Also the residuals."""
    cameras, disagreements = np.tile(drawn, (len(first_rolls), 1, 1)), np.zeros(len(first_rolls))
    sources, known = np.zeros((len(first_rolls), len(rows.view_starts), 3)), np.zeros(len(rows.view_starts), bool)
    waiting = np.ones(len(drawn), bool)
    while waiting.any():
        shared = np.bincount(rows.camera, known[rows.view] + 1e-6, len(drawn))
        n = np.flatnonzero(waiting)[shared[waiting].argmax()]
        views, rays, hole = rows.view[rows.camera == n], unrolled[rows.camera == n], drawn[n, op.POSITION]
        rolls = first_rolls
        if (common := known[views]).any():
            wanted = unit(sources[:, views[common]] - hole) @ faces[n]
            has, wants = rays[common, 0] + 1j * rays[common, 1], wanted[..., 0] + 1j * wanted[..., 1]
            rolls = np.angle(wants @ has.conj())
            disagreements += np.minimum(np.abs(np.outer(np.exp(1j * rolls), has) - wants), 0.5).sum(axis=1)
        cameras[:, n, op.ROTATION], waiting[n] = np.outer(np.angle(np.exp(1j * rolls)), (0, 0, 1)), False
        turned = rays[~common] @ (faces[n] @ op.rotations(cameras[:, n, op.ROTATION])).swapaxes(1, 2)
        sources[:, views[~common]], known[views] = hole + _USUAL_DISTANCE_M * turned, True
    return cameras, disagreements
