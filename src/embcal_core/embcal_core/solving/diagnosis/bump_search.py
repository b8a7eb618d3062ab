"""Finds projectors that seem to have been bumped between poses. A fit that allows for it then decides."""

from dataclasses import replace

import numpy as np

from embcal_core.board import Board
from embcal_core.geometry import Array
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import BundleFit
from embcal_core.solving.adjustment.layout import PROJECTORS
from embcal_core.solving.adjustment.least_squares import BundleProblem, Noise, WhitenedResiduals
from embcal_core.solving.adjustment.normal_equations import Factors
from embcal_core.solving.diagnosis.bump_scores import Score, score_moves
from embcal_core.solving.diagnosis.bumps import LEAST_PX
from embcal_core.solving.diagnosis.explanations import discounted
from embcal_core.solving.diagnosis.witnesses import with_witnesses
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.placements import FoundBump
from embcal_core.solving.model.reprojection import errors
from embcal_core.solving.model.rows import Rows, lower_median
from embcal_core.solving.model.site_terms import MOST_VIBRATION_SLOTS

_SIGNIFICANT = 35.0  # of a chi-square with nine degrees of freedom: one chance in 16,000
_PLAUSIBLE = 25.0  # one chance in 300: enough to look into a move that would cost much
_MANY_VIEWS, _PER_FOLD = 200, 2.4  # so much more of a chi-square makes it e times as rare
_TIE = 12.0  # chi-squares closer than this do not tell which projector moved
_MARGIN = 0.8  # of the thresholds, in the quick test
_TRIED, _TRIED_QUICKLY = 9, 2  # poses of a projector that get an exact score


def find_bumps(rig: Rig, board: Board | None, fit: BundleFit) -> list[FoundBump]:
    """Needs two projectors or more: a lone one's move cannot be told from the board's."""
    if len(fit.given.projectors) < 2 or not fit.state.site or len(fit.given.poses) < 2:
        return []
    bumps = _large_moves(fit) or _small_move(rig, board, fit)
    return [with_witnesses(bump, fit) for bump in bumps]


def _large_moves(fit: BundleFit) -> list[FoundBump]:
    """After a large move, the fit keeps the poses on one side of it and drops the other side's views whole."""
    rows, starts = fit.given, fit.given.view_starts
    sizes = np.bincount(rows.view)
    lost = np.bincount(rows.view, ~fit.kept) >= 0.75 * sizes
    links = sizes >= min(rows.kind.least_view_rows, 2)
    if not (lost & links).any():
        return []
    lengths = np.linalg.norm(errors(fit.state, rows)[:, :2], axis=1)
    projectors, poses, moves = rows.projector[starts], rows.pose[starts], []
    for projector in np.unique(projectors[lost & links]):
        views = np.flatnonzero((projectors == projector) & links)
        held = np.flatnonzero(~lost[views])
        if not len(held) or not lost[views[[0, -1]]].any():
            continue
        split = held[-1] + 1 if lost[views[-1]] else held[0]
        nearest_lost = views[split] if lost[views[-1]] else views[split - 1]
        others = (poses == poses[nearest_lost]) & (projectors != projector)
        px = float(np.median(lengths[rows.view == nearest_lost]))
        if px > LEAST_PX and (others.sum() == 1 or (others & ~lost).any()):  # else the pose itself is bad
            rivals = projectors[others].tolist() if others.sum() == 1 else []
            moves.append(FoundBump(projector, poses[views[split]], px, tuple(rivals)))
    return moves


def _may_have_moved(fit: BundleFit) -> Array:
    """A quick test of each, on the fit's own equations. It allows for all that a stricter noise could add."""
    projectors, noise = fit.rows.projectors, fit.problem.noise
    strict = _held_to_the_usual(fit, projectors)
    own, usual = (
        np.array([each.projector, each.projector_distortion, each.site["vibration"]]) for each in (noise, strict)
    )
    scores = score_moves(fit.covariance.factors, _TRIED_QUICKLY)
    gains, sizes = np.array([(each.gain, each.size) for each in scores]).T
    gains /= np.fmax(_shaking(fit.rows, scores), 1)
    gains *= np.max(own / usual, axis=0)[projectors] ** 2
    return _worth_fitting(fit.rows, gains / _MARGIN, sizes * noise.projector[projectors] / _MARGIN)


def _worth_fitting(rows: Rows, gains: Array, sizes_px: Array) -> Array:
    """The more pixels a move would cost if it were missed, the less evidence it needs.

    Each view is tested. Among very many, chance alone would always pass a fixed threshold, and cost a further fit.
    """
    gains = gains - _PER_FOLD * np.log(max(len(rows.view_starts) / _MANY_VIEWS, 1))
    costs_px = np.array(list(map(discounted, sizes_px, np.maximum(_SIGNIFICANT - gains, 0))))
    return (gains > _PLAUSIBLE) & (costs_px > LEAST_PX)


def _small_move(rig: Rig, board: Board | None, fit: BundleFit) -> list[FoundBump]:
    """Tests all projectors, and then the suspects alone.

    The first test holds every projector to the usual noise. One that is warped or blurred then drags the poses,
    and may cast blame on another. The second test does not have that flaw.
    """
    if not (doubtful := _may_have_moved(fit)).any():
        return []
    moves = _likeliest_move(rig, board, fit, fit.rows.projectors, doubtful)
    return _likeliest_move(rig, board, fit, np.array([moves[0].projector, *moves[0].rivals])) if moves else []


def _likeliest_move(
    rig: Rig, board: Board | None, fit: BundleFit, suspects: Array, doubtful: Array | None = None
) -> list[FoundBump]:
    """A score test: for each projector and each pose, how far the cost would fall had it moved just before.

    If some are marked as `doubtful`, the others are scored only once one of those has convinced.
    """
    rows, noise = fit.rows, _held_to_the_usual(fit, suspects)
    problem = BundleProblem(rig, board, rows, noise, fit.state, like=fit.problem)
    residuals = problem.whitened_residuals(fit.prediction)
    # Keep the fit's own robust weights, or the loss would discount the very rows that show the move.
    factors = problem.linearise(residuals, weigh_by=fit.problem.whitened_residuals(fit.prediction))

    scores = score_moves(factors, _TRIED, doubtful)
    if not all(each.count for each in scores) and _best_move(problem, residuals, factors, scores):
        scores = score_moves(factors, _TRIED)
    return _best_move(problem, residuals, factors, scores)


def _best_move(
    problem: BundleProblem, residuals: WhitenedResiduals, factors: Factors, scores: list[Score]
) -> list[FoundBump]:
    """None, if none convinces."""
    rows, noise = problem.rows, problem.noise
    gains, squares, counts = np.array([(each.gain, each.squares, each.count) for each in scores]).T
    of_priors = (residuals.projectors + factors.step[PROJECTORS] / problem.prior_sigma)[:, op.CORE :]
    spreads = np.fmax(1, (squares + np.sum(of_priors**2, axis=1) - gains) / np.maximum(counts - 20, 4))
    spreads = np.fmax(spreads, _shaking(rows, scores))
    moves = [
        FoundBump(m, each.pose, each.size * noise.projector[m]) for m, each in zip(rows.projectors, scores, strict=True)
    ]
    convincing = _worth_fitting(rows, gains / spreads, np.array([move.px for move in moves]))
    if not convincing.any():
        return []
    best = int(np.argmax(gains * convincing))
    ties = np.abs(gains - gains[best]) < _TIE * spreads[best]
    ties[best] = False
    return [replace(moves[best], rivals=tuple(rows.projectors[ties]))]


def _shaking(rows: Rows, scores: list[Score]) -> Array:
    """Of many views, neighbours share their vibration terms, and what is left over makes every score too high.

    A pose follows its sharpest projector, whose shaking then shows in the others' residuals.
    """
    shaking = np.array([each.shaking for each in scores])
    shared = np.bincount(rows.projector[rows.view_starts])[rows.projectors] > MOST_VIBRATION_SLOTS
    return np.maximum(shaking, np.quantile(shaking, 0.75)) * shared


def _held_to_the_usual(fit: BundleFit, suspects: Array) -> Noise:
    """A move can pass for noise or distortion, so this holds each suspect to the standard of the rest."""
    rows, noise = fit.rows, fit.problem.noise
    white, distortion = (_capped(levels, rows, suspects) for levels in (noise.projector, noise.projector_distortion))
    vibration = _capped(noise.site["vibration"], rows, suspects)
    if len(rows.projectors) == 2:  # they share the blame for a move, so neither is a standard for the other
        vibration = np.minimum(vibration, 1)
    return replace(noise, projector=white, projector_distortion=distortion, site=noise.site | {"vibration": vibration})


def _capped(levels: Array, rows: Rows, suspects: Array) -> Array:
    """The suspects' levels, lowered to the median of all projectors."""
    capped = levels.copy()
    capped[suspects] = np.minimum(levels[suspects], lower_median(levels[rows.projectors]))
    return capped
