"""Finds a start for the joint solve of observations, from the rig file alone if need be.

A few projectors that cover all poses are fitted from several guesses at the cameras' roll. The best of those fits
has good cameras and poses, against which every other projector is found directly.
"""

from dataclasses import replace

import cv2
import numpy as np

from embcal_core.board import Board
from embcal_core.geometry import Array, across_matrices, unit
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import coarse_adjustment
from embcal_core.solving.adjustment.noise import COARSE_FLOOR_PX
from embcal_core.solving.initialisation.bearings import board_rays, first_state, guess_cameras
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.connectivity import linking
from embcal_core.solving.model.reprojection import errors, world_points
from embcal_core.solving.model.rows import Rows, mean_by, median_by, rectilinear, sum_by
from embcal_core.solving.model.state import SolverState

_SEEDS_PER_POSE = 4  # projectors: enough to outvote a faulty one, and few enough to try many guesses
_CLEAN_PX = 0.3  # a median error under this shows that a coarse fit found the right minimum
_NO_OUTLIER = 5.0  # times the median miss of some rays
_SINGULAR = 1e9  # a condition number. That of K R is about the focal length, unless the pixels lie along a line.
_DECISIVE = 15.0  # a lead in score, which is twice a log likelihood
_PLAIN, _PLAIN_POSES = 1.5, 6  # perspective is unmistakable at this multiple of the errors, over this many poses


def find_start(rig: Rig, board: Board | None, rows: Rows, pose_count: int) -> tuple[SolverState, bool]:
    """First values for all unknowns, and whether cameras rolled quite differently would fit about as well."""
    seeds = rows[np.isin(rows.projector, _choose_seeds(rig, rows))]
    guesses = guess_cameras(rig, board, seeds)
    # Usually the first guess is plainly right, and then it needs no exact score.
    state = first_state(rig, guesses[0], seeds, pose_count)
    state = coarse_adjustment(rig, board, seeds, state, 1e-4, roughly=True)[0]
    fits = _fits_every_pose(state, seeds)
    if fits and (len(guesses) == 1 or _shows_its_tilt(rig, state, seeds)):
        return _with_all_projectors(rig, state, rows, seeds), False

    tried = [coarse_adjustment(rig, board, seeds, state, 1e-10)]
    state, score = tried[0]
    # Cameras glued askew can make parallax give distances several times too long. A ring then does not close.
    for cameras, by_parallax in [(each, True) for each in guesses[1:2]] + [(each, False) for each in guesses]:
        if _fits_every_pose(state, seeds) and (
            len(tried) >= len(guesses[:2]) or (not fits and _shows_its_tilt(rig, state, seeds))
        ):
            break
        first = first_state(rig, cameras, seeds, pose_count, by_parallax)
        tried.append(coarse_adjustment(rig, board, seeds, first, 1e-4, score))
        state, score = min(tried, key=lambda attempt: attempt[1])
    ambiguous = any(other < score + _DECISIVE and _differ(state, rival) for rival, other in tried)
    return _with_all_projectors(rig, state, rows, seeds), ambiguous


def _choose_seeds(rig: Rig, rows: Rows) -> list[int]:
    """A few well-seen projectors that between them cover and link all poses."""
    links, resectable = linking(rows), rectilinear(rig)
    counts = np.bincount(links.projector)[rows.projectors]
    scatter = (np.arange(len(counts)) * 0.618034) % 1  # neighbours in the rig's list stand side by side
    cover, labels, seeds = np.zeros(rows.pose.max() + 1), np.arange(rows.pose.max() + 1), []
    for projector in rows.projectors[np.lexsort((scatter, -counts))]:
        poses = np.unique(links.pose[links.of(projector)])
        if not resectable[projector] or cover[poses].min() < _SEEDS_PER_POSE or np.ptp(labels[poses]):
            seeds.append(projector)
            cover[poses] += 1
            labels[np.isin(labels, labels[poses])] = labels[poses[0]]
    return seeds


def _fits_every_pose(state: SolverState, rows: Rows) -> bool:
    residuals = np.abs(errors(state, rows))
    worst_pose = np.nanmax(median_by(rows.pose, residuals.max(axis=1), len(state.poses)))
    return bool(np.median(residuals) < _CLEAN_PX and worst_pose < 10 * _CLEAN_PX)


def _shows_its_tilt(rig: Rig, state: SolverState, rows: Rows) -> bool:
    """Whether perspective rules out the opposite guess, in which the board's near edge is its far one.

    That guess reverses how perspective shifts each camera in a projector's view. It can make up for the part that is
    an affine map, and by moving the cameras for the part that all poses share, or for all of a few poses.
    """
    if not rectilinear(rig)[rows.projectors].all() or len(rows.poses) < _PLAIN_POSES:
        return False

    def centred(values: Array, keys: Array = rows.view) -> Array:
        return values - mean_by(keys, values)[keys]

    away = world_points(state, rows) - state.projectors[rows.projector, op.POSITION]
    holes = centred(np.array([spec.position_mm for spec in rig.cameras])[rows.camera])
    shifts = centred(holes * centred(np.log(np.linalg.norm(away, axis=1, keepdims=True))))
    normal, moments = (sum_by(rows.view, holes[:, :, None] * each[:, None]) for each in (holes, shifts))
    shifts -= (holes[:, None] @ np.linalg.solve(normal + 1e-3 * np.eye(3), moments)[rows.view])[:, 0]
    shifts_mm = np.linalg.norm(centred(shifts, rows.projector * len(rig.cameras) + rows.camera), axis=1)
    in_pixels, in_mm = (np.bincount(rows.view, np.sum(each**2, axis=1)) for each in (centred(rows.pixels[:, 0]), holes))
    shift_px = np.median(shifts_mm * np.sqrt(in_pixels / (in_mm + 1e-3))[rows.view])
    return bool(shift_px > _PLAIN * max(np.median(np.linalg.norm(errors(state, rows)[:, :2], axis=1)), COARSE_FLOOR_PX))


def _differ(one: SolverState, other: SolverState) -> bool:
    apart = one.camera_axes - other.camera_axes
    return bool(np.median(np.linalg.norm(apart, axis=(1, 2))) > 0.5)


def _with_all_projectors(rig: Rig, state: SolverState, rows: Rows, seeds: Rows) -> SolverState:
    """Resects the projectors that were not seeds, and any seed that fits poorly."""
    points = world_points(state, rows)
    rays = np.einsum("nij,nj->ni", state.board_axes[rows.pose], board_rays(rig, state.cameras, rows))
    residuals = median_by(seeds.projector, np.abs(errors(state, seeds)).max(axis=1), len(state.projectors))
    residuals, projectors = np.nan_to_num(residuals, nan=np.inf), state.projectors.copy()
    early = rows.pose <= median_by(rows.projector, rows.pose, len(projectors))[rows.projector] - 1
    # No one lens fits all poses of a projector that moved, but one fits those before or those after.
    for part, tolerance in ((early | ~early, _CLEAN_PX), (early, 10 * _CLEAN_PX), (~early, 10 * _CLEAN_PX)):
        if not (chosen := part & rectilinear(rig)[rows.projector] & (residuals[rows.projector] > tolerance)).any():
            continue
        centres = triangulate(rows.projector[chosen], points[chosen], rays[chosen])
        numbers, keys = np.unique(rows.projector[chosen], return_inverse=True)
        directions = unit(points[chosen] - centres[rows.projector[chosen]])
        homographies, found_residuals = _resect(keys, directions, rows.pixels[chosen, 0])
        if (better := found_residuals < residuals[numbers]).any():
            numbers = numbers[better]
            projectors[numbers] = _pinholes(homographies[better], centres[numbers])
            residuals[numbers] = found_residuals[better]
    return replace(state, projectors=projectors)


def triangulate(keys: Array, origins: Array, rays: Array) -> Array:
    """For each key, the point nearest to most of its rays."""
    across, weights = across_matrices(rays), np.ones((len(keys), 1, 1))
    equations = np.dstack([across, across @ origins[:, :, None]])
    for _ in range(8):
        sums = sum_by(keys, weights * equations)
        points = np.linalg.solve(sums[..., :3] + 1e-9 * np.eye(3), sums[..., 3:])[:, :, 0]
        residuals = np.linalg.norm(unit(points[keys] - origins) - rays, axis=1) + 1e-9
        ratios = residuals / median_by(keys, residuals, len(points))[keys]
        if ratios.max() < _NO_OUTLIER:
            break
        weights = 1 / (1 + (ratios / 2)[:, None, None] ** 2) ** 2
    return points


def _resect(keys: Array, directions: Array, pixels: Array) -> tuple[Array, Array]:
    """From a known centre, directions map to pixels by the homography K R. For each key, that and its median error."""
    counts, middles = np.bincount(keys), mean_by(keys, pixels)
    axes = op.nearest_rotations(mean_by(keys, directions)[:, :, None] * [0, 0, 1])
    local = np.einsum("ni,nij->nj", directions, axes[keys])
    rays = np.column_stack([local[:, :2] / np.maximum(local[:, 2:], 0.05), np.ones(len(keys))])

    def misses(homographies: Array) -> Array:
        mapped = np.einsum("nij,nj->ni", homographies[keys], rays)
        sound = (counts >= 4) & (np.linalg.det(homographies) > 0) & (np.linalg.cond(homographies) < _SINGULAR)
        return np.where(sound[keys], np.abs(mapped[:, :2] / mapped[:, 2:].clip(1e-9) - pixels).max(axis=1), np.inf)

    # The direct linear transform. The rays are centred, so H's last entry cannot be 0, and is taken as 1.
    centred, A = pixels - middles[keys], np.zeros((len(keys), 2, 9))
    A[:, 0, :3], A[:, 1, 3:6], A[:, :, 6:] = rays, rays, -centred[..., None] * rays[:, None]
    moments = np.nan_to_num(np.add.reduceat(A.swapaxes(1, 2).copy() @ A, counts.cumsum() - counts))
    normal = moments[:, :8, :8] * (1 + 1e-12 * np.eye(8)) + 1e-12 * np.eye(8)
    homographies = np.insert(np.linalg.solve(normal, -moments[:, :8, 8:]), 8, 1, axis=1).reshape(-1, 3, 3)
    homographies[:, :2] += middles[:, :, None] * homographies[:, 2:]

    spoilt = np.bincount(keys, ~(misses(homographies) < 10 * _CLEAN_PX)) * (counts > 8)
    for key in np.flatnonzero(spoilt):
        found = cv2.findHomography(rays[keys == key, :2], pixels[keys == key], cv2.LMEDS)[0]
        homographies[key] = 0 if found is None else found
    return homographies @ axes.swapaxes(1, 2), median_by(keys, misses(homographies), len(counts))


def _pinholes(homographies: Array, centres: Array) -> Array:
    """The optics of each K R. Its inverse is a rotation times a triangular matrix, as QR gives."""
    axes, inverses = np.linalg.qr(np.linalg.inv(homographies))
    signs = np.sign(np.einsum("mii->mi", inverses))
    K = np.linalg.inv(inverses * signs[:, :, None])
    return op.pinholes(K / K[:, 2:, 2:], op.pose_vectors(axes * signs[:, None], centres))
