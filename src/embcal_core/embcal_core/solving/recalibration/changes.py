"""Which projectors are as they were, from a fit in which each was free to move and to zoom."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from embcal_core.expected_error import point_motions, visited_points
from embcal_core.geometry import Array, Transform
from embcal_core.solving.adjustment.bundle import BundleFit
from embcal_core.solving.adjustment.opencv_model import pixel_derivatives
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.reprojection import world_points
from embcal_core.solving.recalibration.earlier import CHANGING, Earlier, information

_SIGNIFICANT = 30.0  # of a chi-square with seven degrees of freedom: one chance in 10,000
_SIGNIFICANT_ZOOM = 16.0  # four deviations
_ROUGHLY_PX = 10.0  # within this of one another, projectors are near enough for a linear test
_MOST_CANDIDATES = 40


@dataclass(frozen=True)
class Difference:
    """Of one projector from its earlier calibration, against those that are unchanged."""

    chi_square: float
    zoom: float  # as a share of its focal length; 0 unless it is significant
    px: float  # RMS, where the board was when it was calibrated
    sigma_px: float  # the RMS error of that

    @property
    def is_significant(self) -> bool:
        return self.chi_square > _SIGNIFICANT


def rough_consensus(fit: BundleFit, earlier: dict[int, Earlier]) -> tuple[Transform, list[int]]:
    """The motion from the fit's world to the earlier one under which most projectors agree, and those that do."""
    points, numbers = world_points(fit.state, fit.rows), list(earlier)

    def misses_px(motion: Transform) -> Array:
        rows, moved = fit.rows, motion.apply(points)
        misses = (earlier[m].published.project(moved[rows.of(m)]) - rows.pixels[rows.of(m), 0] for m in numbers)
        return np.nan_to_num([np.median(np.linalg.norm(each, axis=1)) for each in misses], nan=1e9)

    motions = [
        earlier[m].published.world_from_projector @ op.as_transform(fit.state.projectors[m, op.POSE]).inverse()
        for m in numbers[:: 1 + len(numbers) // _MOST_CANDIDATES]
    ]
    best = min(motions, key=lambda motion: np.log1p((misses_px(motion) / (_ROUGHLY_PX / 4)) ** 2).clip(0, 3).sum())
    return best, [m for m, px in zip(numbers, misses_px(best), strict=True) if px < _ROUGHLY_PX]


def compare(
    fit: BundleFit, earlier: dict[int, Earlier], near: list[int], process_noise_px: float
) -> tuple[list[int], dict[int, Difference]]:
    """The projectors that agree, and each one's difference from the rest of those. The fit is in the earlier world.

    The worst is set free, again and again, until the rest agree. Any that agrees with those is then taken back.
    """
    numbers = list(earlier)
    changes, precision = _changes(fit, earlier, process_noise_px)
    shifts = {m: _shift_metric(each) for m, each in earlier.items()}

    def differences(held: list[int]) -> dict[int, Difference]:
        """By least squares, with the change of every other projector unknown."""
        blocks = {m: np.arange(7 * k, 7 * k + 7) for k, m in enumerate(numbers)}
        free = np.array([index for m in numbers if m not in held for index in blocks[m]], int)
        free_covariance = _inverse(precision[np.ix_(free, free)])
        taken_up = free_covariance @ precision[free]
        rest, found = precision - precision[:, free] @ taken_up, {}
        for m, block in blocks.items():
            if m in held:
                covariance = _inverse(rest[np.ix_(block, block)])
                change = covariance @ rest[block] @ changes
            else:
                own = np.searchsorted(free, block)
                covariance, change = free_covariance[np.ix_(own, own)], taken_up[own] @ changes
            zoom = change[6] * (change[6] ** 2 > _SIGNIFICANT_ZOOM * covariance[6, 6])
            px, sigma_px = np.sqrt(np.abs([change @ shifts[m] @ change, np.sum(shifts[m] * covariance)]))
            found[m] = Difference(
                float(change @ _inverse(covariance) @ change), float(zoom), float(px), float(sigma_px)
            )
        return found

    held = list(near)
    while len(held) >= 2:
        found = differences(held)
        if not found[worst := max(held, key=lambda m: found[m].chi_square)].is_significant:
            held = [m for m in numbers if m in held or not found[m].is_significant]
            return held, differences(held)
        held.remove(worst)
    return [], {}


def _changes(fit: BundleFit, earlier: dict[int, Earlier], process_noise_px: float) -> tuple[Array, Array]:
    """Seven for each projector, and their precision, from which a rigid motion of the whole world is taken out."""
    changes, own_parts, links, motions = [], [], [], []
    for m, before in earlier.items():
        # The pose and the zoom trade against the rest of the lens, so take them as they would be with the earlier lens.
        precision = information(before.covariance + before.process_noise(process_noise_px))
        given_the_lens = _inverse(precision[np.ix_(CHANGING, CHANGING)])
        to_change, k = given_the_lens @ precision[CHANGING], np.searchsorted(fit.rows.projectors, m)
        changes.append(to_change @ (fit.state.projectors[m] - before.optics))
        of_board = [np.zeros((1, *shape, 7)) for shape in fit.problem.layout.shapes[1:]]
        by_own = np.pad(to_change.T, ((0, fit.state.unknowns[0].shape[1] - op.FULL), (0, 0)))
        (own,), (link,) = fit.covariance.factors.roots(slice(k, k + 1), by_own[None], *of_board)
        own_parts.append(own @ own.T + given_the_lens)
        links.append(link)
        position, turn = fit.state.projectors[m, op.POSITION], fit.state.projectors[m, op.ROTATION]
        by_turn = np.linalg.solve(op.rotation_jacobians(turn), op.rotations(turn).T) @ np.eye(6)[3:]
        motions.append(np.vstack([point_motions(position)[:, :6], by_turn, np.zeros(6)]))
    link, motion = np.vstack(links), np.vstack(motions)
    precision = _inverse(block_diag(*own_parts) + link @ link.T)
    pulls = precision @ motion
    return np.concatenate(changes), precision - pulls @ _inverse(motion.T @ pulls) @ pulls.T


def _shift_metric(before: Earlier) -> Array:
    """(7, 7): takes a change to its mean square in pixels."""
    derivatives = pixel_derivatives(
        before.optics, before.published.lens, visited_points(before.published, before.field)
    )
    return np.einsum("nai,naj->ij", derivatives[:, :, CHANGING], derivatives[:, :, CHANGING]) / len(derivatives)


def _inverse(matrix: Array) -> Array:
    """Of a symmetric matrix whose entries are in different units. What it leaves open comes out vast."""
    scale = 1 / np.sqrt(np.abs(matrix.diagonal()) + 1e-300)
    return np.linalg.inv(matrix * np.outer(scale, scale) + 1e-12 * np.eye(len(matrix))) * np.outer(scale, scale)
