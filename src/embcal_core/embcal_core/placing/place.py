"""From marks to a calibration in their frame. It refuses marks that cannot give the right one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from embcal_core.calibration import Calibration, Placing, WorldError
from embcal_core.errors import EmbcalError, name_some, suggest
from embcal_core.expected_error import between_px, error_field
from embcal_core.geometry import METRES_IN, Array
from embcal_core.measurements import Mark
from embcal_core.placing.carrying import carried
from embcal_core.placing.consensus import MIN_MARKS, Candidate, candidates
from embcal_core.placing.similarity import AIM_PX, OPEN_SCALE_SIGMA, Rays, Similarity, rays_of, refined

_HOPELESS_PX = 5.0  # of RMS residual: more than a rough model of a room and a hasty aim explain
_HARMLESS = 4.0  # deviations of a usual mark: one that near is kept, however much better the others are
_OPEN_PX = 20.0  # of error that the placing would add
_LEAST_SCALE_SIGMA = 0.002  # between a measured board and a model, which has its own tape measure
_FLAT = 0.02  # thickness over length, under which marks count as lying in a plane or on a line
_PLAUSIBLE_DISTANCES = 0.1, 30.0  # times the board's distance from the projector. Marks elsewhere are in a wrong unit.
_SCALES_DIFFER = 9.0  # in chi-square: three deviations


def place(calibration: Calibration, marks: Sequence[Mark]) -> Calibration:
    """The same calibration in the frame and scale of the marks. Its notes say which were dropped, and what is open."""
    notes, marks = _usable(calibration, marks)
    rays = rays_of(calibration, marks)
    best = _best_placing(rays)
    # Now that the points' depths are known, so is the calibration's own error at each.
    own_px = _own_errors_px(calibration, marks, rays, best.placing)
    rays = replace(rays, sigmas_px=np.hypot(AIM_PX, own_px / np.sqrt(2)))
    used = best.used | (np.linalg.norm(rays.whitened_residuals(best.placing), axis=1) < _HARMLESS)
    placing, chi_square = refined(rays[used], best.placing)
    best = Candidate(placing, used, chi_square)
    noisy = replace(rays, sigmas_px=rays.sigmas_px * np.sqrt(best.variance))[best.used]

    scale_sigma = np.sqrt(_world_error(noisy, placing, OPEN_SCALE_SIGMA).covariance[6, 6])
    board_sigma = max(calibration.scale_sigma, _LEAST_SCALE_SIGMA)
    with_board = refined(noisy, placing, board_sigma)[0]
    agree = _cost(noisy, with_board, board_sigma) < _cost(noisy, placing, OPEN_SCALE_SIGMA) + _SCALES_DIFFER
    placing = with_board if agree else placing
    _refuse_other_unit(calibration, marks, rays, placing, scale_sigma)
    world = _world_error(noisy, placing, board_sigma if agree else OPEN_SCALE_SIGMA)
    residuals_px = np.linalg.norm(rays.residuals_px(placing), axis=1)

    notes += [
        f"Dropped {marks[n].name or f'mark {n + 1}'}: it is {residuals_px[n]:.0f} px from its point. Check its numbers."
        for n in np.flatnonzero(~best.used)
    ]
    if agree and scale_sigma > 10 * board_sigma:
        notes.append(
            "The marks leave the scale open, so the board's is kept. Add marks with a projector far from these."
        )
    elif abs(placing.scale - 1) > 0.02:
        notes.append(f"Lengths in the marks are {placing.scale:.3f} times the calibration's. Check the model's scale.")
    if _extents(noisy.points)[2] < _FLAT:
        notes.append(_flat_note(marks[0], placing.apply(rays.origins[0])))
    scale = placing.scale * (calibration.placing.scale if calibration.placing else 1)
    record = Placing(int(best.used.sum()), float(np.sqrt(np.mean(residuals_px[best.used] ** 2))), scale)
    return _unless_open(carried(calibration, placing, world, record, notes), noisy.points)


def _usable(calibration: Calibration, marks: Sequence[Mark]) -> tuple[list[str], list[Mark]]:
    for mark in marks:
        if mark.projector not in calibration.verdicts:
            raise EmbcalError(
                f"the calibration has no '{mark.projector}'. {suggest(mark.projector, calibration.verdicts)}"
            )
    failed = dict.fromkeys(mark.projector for mark in marks if mark.projector not in calibration.projectors)
    usable = [mark for mark in marks if mark.projector not in failed]
    if (count := len({mark.point_m for mark in usable})) < 3 or len(usable) < MIN_MARKS:
        raise EmbcalError(
            f"{len(usable)} marks of calibrated projectors, on {count} points. Give {MIN_MARKS}, or better eight."
        )
    return [f"The marks of {name_some(failed)} were left out, since it failed."] if failed else [], usable


def _best_placing(rays: Rays) -> Candidate:
    if _extents(rays.points)[1] < _FLAT / 4:
        raise _left_open(rays.points)
    best, *others = candidates(rays)
    if best.variance > 4 or not best.used.all():
        mirrored = candidates(rays.mirrored())[0]
        if mirrored.is_clearly_better_than(best) and _rms_px(rays.mirrored(), mirrored) < _HOPELESS_PX:
            raise EmbcalError(
                "the marks fit only in a mirror, so their axes are left-handed, as Unity's and Unreal's are. "
                "Negate one column, such as x_m, and the same axis of the model."
            )
    if (rms_px := _rms_px(rays, best)) > _HOPELESS_PX:
        raise EmbcalError(
            f"the marks disagree by {rms_px:.0f} px, and it is not clear which is wrong. Check them, and add more."
        )
    for other in others:
        if not best.is_clearly_better_than(other) and _apart_px(rays, best, other) > _OPEN_PX:
            raise EmbcalError(
                "two quite different placings fit the marks. Add marks far from these, and at other depths."
            )
    return best


def _rms_px(rays: Rays, candidate: Candidate) -> float:
    """Allows for the residuals that the fit has absorbed."""
    return float(
        np.sqrt(2 * np.sum(rays[candidate.used].residuals_px(candidate.placing) ** 2) / (2 * candidate.used.sum() - 7))
    )


def _apart_px(rays: Rays, one: Candidate, other: Candidate) -> float:
    """By their rotations, since marks of a single projector fit at any scale."""
    return float(
        np.linalg.norm(one.placing.rotation - other.placing.rotation)
        * np.linalg.norm(rays.slopes[:, 2], axis=1).mean()
        / 2
    )


def _own_errors_px(calibration: Calibration, marks: list[Mark], rays: Rays, placing: Similarity) -> Array:
    distances = np.linalg.norm(rays.points - placing.apply(rays.origins), axis=1, keepdims=True) / placing.scale
    names, points = (mark.projector for mark in marks), rays.origins + distances * rays.directions
    return np.concatenate(
        [
            between_px(calibration.projectors[name], error_field(calibration, name), point[None])
            for name, point in zip(names, points, strict=True)
        ]
    )


def _cost(rays: Rays, placing: Similarity, scale_sigma: float) -> float:
    """What `refined` minimises."""
    return float(np.sum(rays.whitened_residuals(placing) ** 2) + (np.log(placing.scale) / scale_sigma) ** 2)


def _world_error(rays: Rays, placing: Similarity, scale_sigma: float) -> WorldError:
    centre, priors = rays.points.mean(axis=0), np.diag([1e-3] * 6 + [1 / scale_sigma])
    # Where the marks leave a direction open, inverting the normal matrix could give a negative variance.
    root = np.linalg.pinv(np.vstack([rays.jacobian(placing, centre), priors]))
    return WorldError(centre, root @ root.T)


def _refuse_other_unit(
    calibration: Calibration, marks: list[Mark], rays: Rays, placing: Similarity, scale_sigma: float
) -> None:
    remedy = "Convert them to metres, or pass --unit."
    for name, metres in METRES_IN.items():
        if metres != 1 and scale_sigma < 0.1 and abs(np.log(placing.scale * metres)) < 0.05 + 3 * scale_sigma:
            raise EmbcalError(f"lengths are {placing.scale:.4g} times the calibration's, as if in {name}. {remedy}")
    distance = np.median(np.linalg.norm(rays.points - placing.apply(rays.origins), axis=1))
    nearest, farthest = np.multiply(_PLAUSIBLE_DISTANCES, error_field(calibration, marks[0].projector).depth_m)
    if not nearest < distance < farthest or placing.scale < 1 / 3:
        raise EmbcalError(f"the marks would be {distance:.3g} m from the projectors, so their unit is wrong. {remedy}")


def _flat_note(mark: Mark, position: Array) -> str:
    return (
        "The marks lie in one plane, which cannot show whether their axes are left-handed. "
        "Check that {} stands near ({:.2f}, {:.2f}, {:.2f}).".format(mark.projector, *position)
    )


def _unless_open(placed: Calibration, points: Array) -> Calibration:
    known = (projector.uncertainty for projector in placed.projectors.values())
    if (
        np.median([np.sqrt(each.volume_px**2 - each.field.volume_px**2) for each in known if each and each.field])
        > _OPEN_PX
    ):
        raise _left_open(points)
    return placed


def _left_open(points: Array) -> EmbcalError:
    if _extents(points)[1] < 10 * _FLAT:
        line = np.linalg.svd(points - points.mean(axis=0))[2][0].round(2)
        line = line * np.sign(max(line, key=abs)) + 0  # the SVD may give either sign
        what = "the turn about the line along ({:g}, {:g}, {:g}) on which they lie".format(*line)
        return EmbcalError(f"the marks leave a direction open: {what}. Add marks well off that line.")
    return EmbcalError(
        "the marks leave a direction open, as they lie close together. Check their unit, or spread them out."
    )


def _extents(points: Array) -> Array:
    """Length, width and thickness, as shares of the length."""
    extents = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return extents / max(extents[0], 1e-12)
