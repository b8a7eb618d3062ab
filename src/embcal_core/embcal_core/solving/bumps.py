"""A projector that was bumped keeps one lens, and has a placement for each stretch between its bumps."""

from dataclasses import dataclass, replace

import numpy as np

from embcal_core.geometry import Array, Transform
from embcal_core.rig import Rig
from embcal_core.solving import optics as op
from embcal_core.solving.adjust import Fit
from embcal_core.solving.drift import drift_px
from embcal_core.solving.model import State, jacobian, world_points
from embcal_core.solving.rows import Rows

# A bump is believed if its chi-square, of six degrees of freedom, has one chance in 200,000, and if it matters.
SIGNIFICANT, LEAST_PX = 35.0, 0.3
_UNEVEN_DRIFT = 0.3  # a long pause between two poses puts a step of up to this share into a projector's drift


@dataclass(frozen=True)
class Bump:
    projector: int
    pose: int  # the first after it
    px: float  # how far it moved the image at the board
    rivals: tuple[int, ...] = ()  # projectors whose bump would explain the data as well


def count_to_come(bumps: list[Bump], projector_count: int, pose_count: int) -> Array:
    """(projectors, poses): how many bumps each has yet to get. Its final placement has 0."""
    to_come = np.zeros((projector_count, pose_count), int)
    for bump in bumps:
        to_come[bump.projector, : bump.pose] += 1
    return to_come


def split_placements(rig: Rig, rows: Rows, to_come: Array) -> tuple[Rig, Rows]:
    """As if each placement were a projector of its own. They are numbered by projector, and then in order of time."""
    count = to_come.max(initial=0) + 1
    split_rig = replace(rig, projectors=tuple(spec for spec in rig.projectors for _ in range(count)))
    return split_rig, replace(rows, projector=(rows.projector + 1) * count - 1 - to_come[rows.projector, rows.pose])


def rejoin_placements(split: State, split_rows: Rows, count: int) -> tuple[State, Array]:
    """From a fit of `count` placements a projector: the final ones, and the bump coefficients that give the earlier.

    The lens and the centre are those of the best seen placement. The others start as mere turns of it.
    """
    sizes = np.bincount(split_rows.projector, minlength=len(split.projectors)).reshape(-1, count)
    placements = split.projectors.reshape(*sizes.shape, -1)[np.arange(len(sizes)), sizes.argmax(axis=1)]
    coefficients, points = np.zeros((len(sizes), count - 1, 6)), world_points(split, split_rows)
    for m in np.flatnonzero(sizes[:, :-1].any(axis=1)):
        optics, axes = placements[m], []
        for own in map(split_rows.of, range(m * count, (m + 1) * count)):
            rays = op.unit(op.unproject(np.tile(optics, (len(own), 1)), split_rows.pixels[own, 0]))
            axes.append(op.nearest_rotations(op.unit(points[own] - optics[op.POSITION]).T @ rays))
        optics[op.POSE] = op.pose_vector(Transform(axes[-1], optics[op.POSITION]))
        coefficients[m] = [op.pose_vector(Transform(axes[-1].T @ earlier)) for earlier in axes[-2::-1]]
    return replace(split, projectors=placements), coefficients.reshape(len(sizes), -1)


def confirmed(fit: Fit, bumps: list[Bump]) -> list[Bump]:
    """Those that the fit, which allowed for them all, bears out. Each gets the size that was fitted."""
    sized = [(bump, *_size(fit, bump)) for bump in bumps if bump.projector in fit.rows.projectors]
    least_px = np.maximum(LEAST_PX, _UNEVEN_DRIFT * drift_px(fit))
    return [replace(b, px=px) for b, px, chi_square in sized if px > least_px[b.projector] and chi_square > SIGNIFICANT]


def _size(fit: Fit, bump: Bump) -> tuple[float, float]:
    """In pixels, and as a chi-square."""
    assert fit.state.site
    terms, unknowns = fit.state.site.projector_terms, fit.state.unknowns[0][bump.projector]
    of_bumps = fit.state.projectors.shape[1] + np.flatnonzero(terms.effects == "bump").reshape(-1, 6)
    before = terms.bumps_to_come[bump.projector, bump.pose - 1]
    step = np.eye(len(unknowns))[of_bumps[before - 1]]
    if before > 1:
        step -= np.eye(len(unknowns))[of_bumps[before - 2]]
    m, rows = np.searchsorted(fit.rows.projectors, bump.projector), fit.rows[fit.rows.of(bump.projector)]
    root, motion = step @ np.hstack([fit.covariance.own[m], fit.covariance.link[m]]), step @ unknowns
    rows_before = rows[terms.bumps_to_come[bump.projector, rows.pose] == before]
    shifts = jacobian(fit.state, rows_before).projector[:, :2, of_bumps[before - 1]] @ motion
    return float(np.sqrt(np.sum(shifts**2) / max(len(shifts), 1))), float(
        motion @ np.linalg.solve(root @ root.T, motion)
    )
