"""Finds projectors that seem to have been bumped between poses. A fit that allows for it then decides."""

from dataclasses import replace

import numpy as np

from embcal_core.board import Board
from embcal_core.geometry import Array
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import Fit
from embcal_core.solving.adjustment.least_squares import Problem
from embcal_core.solving.diagnosis.bumps import LEAST_PX, SIGNIFICANT
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.placements import Bump
from embcal_core.solving.model.reprojection import errors
from embcal_core.solving.model.rows import Rows

_TIE = 12.0  # chi-squares closer than this do not tell which projector moved


def find_bumps(rig: Rig, board: Board | None, fit: Fit) -> list[Bump]:
    """Needs two projectors or more: a lone one's move cannot be told from the board's."""
    if len(fit.given.projectors) < 2 or not fit.state.site or len(fit.given.poses) < 2:
        return []
    return [_with_lone_witness(bump, fit.given) for bump in _large_moves(fit) or _small_move(rig, board, fit)]


def _with_lone_witness(bump: Bump, rows: Rows) -> Bump:
    """If just one other projector was seen both before and after, its opposite move gives the very same data."""
    spanning = np.intersect1d(rows.projector[rows.pose < bump.pose], rows.projector[rows.pose >= bump.pose])
    witnesses = tuple(m for m in spanning.tolist() if m != bump.projector)
    return replace(bump, rivals=witnesses) if len(witnesses) == 1 else bump


def _large_moves(fit: Fit) -> list[Bump]:
    """After a large move, the fit keeps the poses on one side of it and drops the other side's views whole."""
    rows, starts = fit.given, fit.given.view_starts
    sizes = np.bincount(rows.view)
    lost = np.bincount(rows.view, ~fit.kept) >= 0.75 * sizes
    lengths = np.linalg.norm(errors(fit.state, rows)[:, :2], axis=1)
    projectors, poses, moves = rows.projector[starts], rows.pose[starts], []
    for projector in np.unique(projectors[lost & (sizes >= 2)]):
        views = np.flatnonzero((projectors == projector) & (sizes >= 2))
        held = np.flatnonzero(~lost[views])
        if not len(held) or not lost[views[[0, -1]]].any():
            continue
        split = held[-1] + 1 if lost[views[-1]] else held[0]
        nearest_lost = views[split] if lost[views[-1]] else views[split - 1]
        others = (poses == poses[nearest_lost]) & (projectors != projector)
        px = float(np.median(lengths[rows.view == nearest_lost]))
        if px > LEAST_PX and (others.sum() == 1 or (others & ~lost).any()):  # else the pose itself is bad
            rivals = projectors[others].tolist() if others.sum() == 1 else []
            moves.append(Bump(projector, poses[views[split]], px, tuple(rivals)))
    return moves


def _small_move(rig: Rig, board: Board | None, fit: Fit) -> list[Bump]:
    """Tests all projectors, and then the suspects alone.

    The first test holds every projector to the usual noise. One that is warped or blurred then drags the poses,
    and may cast blame on another. The second test does not have that flaw.
    """
    moves = _likeliest_move(rig, board, fit, fit.rows.projectors)
    return _likeliest_move(rig, board, fit, np.array([moves[0].projector, *moves[0].rivals])) if moves else []


def _likeliest_move(rig: Rig, board: Board | None, fit: Fit, suspects: Array) -> list[Bump]:
    """A score test: for each projector and each pose, how far the cost would fall had it moved just before."""
    rows, noise = fit.rows, fit.problem.noise
    # A move passes for noise or ripple of its projector, so hold each suspect to the standard of the rest.
    white, ripple = (_capped(levels, rows, suspects) for levels in (noise.projector, noise.projector_ripple))
    vibration = _capped(noise.site["vibration"], rows, suspects)
    if len(rows.projectors) == 2:  # they share the blame for a move, so neither is a standard for the other
        vibration = np.minimum(vibration, 1)
    site = noise.site | {"vibration": vibration}
    noise = replace(noise, projector=white, projector_ripple=ripple, site=site)
    problem = Problem(rig, board, rows, noise, fit.state)
    misfits = problem.misfits(fit.state)
    # Keep the fit's own robust weights, or the loss would discount the very rows that show the move.
    lenient = fit.problem.misfits(fit.state)
    weighted, normal = problem.linearise(fit.state, misfits, weigh_by=lenient)
    weighted_errors = misfits.rows * lenient.row_roots
    factors = normal.factors()
    covariance, (own_step, shared_step) = factors.covariance(), factors.step()

    gains, spreads, moves = np.zeros(len(rows.projectors)), np.ones(len(rows.projectors)), {}
    for m, projector in enumerate(rows.projectors):
        own = rows.of(projector)
        residuals = weighted_errors[own] + weighted.projector[own] @ own_step[m]
        residuals += problem.layout.times_shared(weighted, own, shared_step[:, None])[:, :, 0]
        root = problem.layout.prediction_root(weighted, covariance, m, own)
        gains[m], pose, px = _best_split(rows[own], weighted.projector[own][:, :, op.POSE], root, residuals)
        ripple_and_site = (misfits.projectors[m] + own_step[m] / problem.prior_sigma[m])[op.CORE :]
        unexplained = np.sum(residuals**2) + np.sum(ripple_and_site**2) - gains[m]
        spreads[m] = max(1, unexplained / max(residuals.size - 20, 4))
        moves[m] = Bump(projector, pose, px * noise.projector[projector])
    convincing = (gains > SIGNIFICANT * spreads) & [move.px > LEAST_PX for move in moves.values()]
    if not convincing.any():
        return []
    best = int(np.argmax(gains * convincing))
    ties = np.abs(gains - gains[best]) < _TIE * spreads[best]
    ties[best] = False
    return [replace(moves[best], rivals=tuple(rows.projectors[ties]))]


def _capped(levels: Array, rows: Rows, suspects: Array) -> Array:
    """The suspects' levels, lowered to the median of all projectors."""
    capped = levels.copy()
    capped[suspects] = np.minimum(levels[suspects], np.quantile(levels[rows.projectors], 0.5, method="lower"))
    return capped


def _best_split(rows: Rows, by_move: Array, root: Array, residuals: Array) -> tuple[float, int, float]:
    """The largest fall in chi-square that one move gives, its pose, and its RMS in units of the noise."""
    starts = np.flatnonzero(np.diff(rows.pose)) + 1
    if not len(starts):
        return 0.0, 0, 0.0

    def after_each_start(values: Array) -> Array:
        return np.add.reduceat(by_move.swapaxes(1, 2) @ values, starts)[::-1].cumsum(axis=0)[::-1]

    whole, absorbed, gradient = (after_each_start(values) for values in (by_move, root, residuals[:, :, None]))
    information = whole * (1 + 1e-7 * np.eye(6)) + np.eye(6) - absorbed @ absorbed.swapaxes(1, 2)
    steps = np.linalg.solve(information, gradient)
    gains = np.sum(steps * gradient, axis=(1, 2))
    best = gains.argmax()
    shifts = by_move[starts[best] :, :2] @ steps[best]
    return float(gains[best]), int(rows.pose[starts[best]]), float(np.sqrt(2 * np.mean(shifts**2)))
