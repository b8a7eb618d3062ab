"""From marks to a calibration in their frame. It refuses marks that cannot give the right one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from embcal_core.calibration import Calibration, Placing, WorldError
from embcal_core.errors import EmbcalError, name_some, suggest
from embcal_core.expected_error import between_px, error_field, point_motions
from embcal_core.geometry import METRES_IN, Array, unit
from embcal_core.measurements import Mark
from embcal_core.placing.carrying import carried
from embcal_core.placing.consensus import MIN_MARKS, Candidate, candidates
from embcal_core.placing.similarity import AIM_PX, Rays, Similarity, rays_of, refined

_HOPELESS_PX = 5.0  # of RMS miss: more than a rough model of a room and a hasty aim explain
_HARMLESS = 4.0  # deviations of a usual mark: one that near is kept, however much better the others are
_OPEN_PX = 20.0  # of error that the placing would add
_LEAST_SCALE_SIGMA = 0.002  # between a measured board and a model, which has its own tape measure
_FLAT = 0.02  # thickness over length, under which marks count as lying in a plane or on a line
_FARTHEST = 30.0  # times the board's distance. A mark beyond that is in a smaller unit.


def place(calibration: Calibration, marks: Sequence[Mark]) -> Calibration:
    """The same calibration in the frame and scale of the marks. Its notes say which were dropped, and what is open."""
    notes, marks = _usable(calibration, marks)
    rays = rays_of(calibration, marks)
    best = _best_placing(rays)
    # Now that the points' depths are known, so is the calibration's own error at each.
    own_px = _own_errors_px(calibration, marks, rays, best.placing)
    rays = replace(rays, sigmas_px=np.hypot(AIM_PX, own_px / np.sqrt(2)))
    used = best.used | (np.linalg.norm(rays.misfits(best.placing), axis=1) < _HARMLESS)
    placing, chi_square = refined(rays[used], best.placing)
    best = Candidate(placing, used, chi_square)
    noisy = replace(rays, sigmas_px=rays.sigmas_px * np.sqrt(best.variance))[best.used]

    scale_sigma = np.sqrt(_world_error(noisy, placing, 1.0).covariance[6, 6])
    board_sigma = max(calibration.scale_sigma, _LEAST_SCALE_SIGMA)
    _refuse_other_unit(calibration, marks, rays, placing, scale_sigma)
    if agree := abs(np.log(placing.scale)) < 3 * np.hypot(scale_sigma, board_sigma):
        placing = refined(noisy, placing, (1.0, board_sigma))[0]
    world = _world_error(noisy, placing, board_sigma if agree else 1.0)
    misses_px = np.linalg.norm(rays.misses_px(placing), axis=1)

    notes += [
        f"Dropped {marks[n].name or f'mark {n + 1}'}: it is {misses_px[n]:.0f} px from its point. Check its numbers."
        for n in np.flatnonzero(~best.used)
    ]
    if scale_sigma > 10 * board_sigma:
        notes.append(
            "The marks leave the scale open, so the board's is kept. Add marks with a projector far from these."
        )
    elif abs(placing.scale - 1) > 0.02:
        notes.append(f"Lengths in the marks are {placing.scale:.3f} times the calibration's. Check the model's scale.")
    if _extents(noisy.points)[2] < _FLAT:
        notes.append(_flat_note(marks[0], placing.apply(rays.origins[0])))
    scale = placing.scale * (calibration.placing.scale if calibration.placing else 1)
    record = Placing(int(best.used.sum()), float(np.sqrt(np.mean(misses_px[best.used] ** 2))), scale)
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
    """Allows for the misses that the fit has absorbed."""
    return float(
        np.sqrt(2 * np.sum(rays[candidate.used].misses_px(candidate.placing) ** 2) / (2 * candidate.used.sum() - 7))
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


def _world_error(rays: Rays, placing: Similarity, scale_sigma: float) -> WorldError:
    centre, towards = rays.points.mean(axis=0), rays.points - placing.apply(rays.origins)
    by_point = (
        rays.slopes[:, :2] @ placing.rotation.T / (np.linalg.norm(towards, axis=1) * rays.sigmas_px)[:, None, None]
    )
    by_motion = np.vstack(by_point @ point_motions(rays.points - centre))
    vague = np.diag([1e-6] * 6 + [scale_sigma**-2])
    return WorldError(centre, np.linalg.inv(by_motion.T @ by_motion + vague))


def _refuse_other_unit(
    calibration: Calibration, marks: list[Mark], rays: Rays, placing: Similarity, scale_sigma: float
) -> None:
    remedy = "Convert them to metres, or pass --unit."
    for name, metres in METRES_IN.items():
        if metres != 1 and scale_sigma < 0.1 and abs(np.log(placing.scale * metres)) < 0.05 + 3 * scale_sigma:
            raise EmbcalError(f"lengths are {placing.scale:.4g} times the calibration's, as if in {name}. {remedy}")
    distance = np.median(np.linalg.norm(rays.points - placing.apply(rays.origins), axis=1))
    if distance > _FARTHEST * error_field(calibration, marks[0].projector).depth_m or placing.scale < 1 / 3:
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
        line = unit(np.linalg.svd(points - points.mean(axis=0))[2][0]).round(2) + 0
        what = "the turn about the line along ({:g}, {:g}, {:g}) on which they lie".format(*line)
        return EmbcalError(f"the marks leave a direction open: {what}. Add marks well off that line.")
    return EmbcalError("the marks leave a direction open, as they lie close together. Spread them over the images.")


def _extents(points: Array) -> Array:
    """Length, width and thickness, as shares of the length."""
    extents = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return extents / max(extents[0], 1e-12)
