"""The error to expect of a calibration at any point of the room, from what its file holds.

Its parts are each projector's error against the others, the error of the world frame that they share, and any move
since the solve that a placing found likely.
"""

from dataclasses import replace

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from embcal_core.calibration import (
    ERROR_GRID,
    Calibration,
    ErrorField,
    ProjectorCalibration,
    Uncertainty,
    Verdict,
    WorldError,
)
from embcal_core.causes.earlier import EarlierAdvice, FewMarks, Unjudged, WeakBefore
from embcal_core.causes.poses import ExpectedError, NextPose
from embcal_core.geometry import Array, cross_matrices
from embcal_core.lenses import Lens

GOOD_PX = 1 / 3  # of predicted error, so that the true error is all but surely under a pixel
# Errors are averaged over explanations at this power. The mean is then low only if a large error is most unlikely:
# at a third of a pixel, the chance of a whole pixel is under 1 / 3⁶, which is about that of three standard deviations.
WARY_POWER = 6
FIELD_DEPTHS = np.array([1e3, 1, 0.5])  # in `depth_m`: as good as infinite, and so evenly spaced in 1 / depth
REGIONS = (("upper left", "top", "upper right"), ("left", "middle", "right"), ("lower left", "bottom", "lower right"))
_UNJUDGED_PX = 0.5  # for a projector whose file gives no uncertainty
_UNKNOWN_DEPTH_M, _LONGEST_THROW_M = 3.0, 200.0
_VISITED_DEPTHS = (0.85, 1.15)  # in `depth_m`: a usual run's reach


def wary_weights(chances: Array, squares: Array) -> Array:
    """Times the explanations' squared errors, they add up to the square of the mean at WARY_POWER."""
    mean = (chances @ squares ** (WARY_POWER / 2)) ** (2 / WARY_POWER)
    return chances * (squares / mean) ** (WARY_POWER / 2 - 1)


def without_distortion(lens: Lens) -> Lens:
    """For rough geometry, since a weak projector's distortion can be wild at the corners."""
    return replace(lens, D=0 * lens.D)


def cell_pixels(resolution: tuple[int, int]) -> Array:
    """(rows, columns, 2): the centres of the cells of an error grid."""
    return (np.indices(ERROR_GRID[::-1]).T + 0.5) / ERROR_GRID[::-1] * resolution - 0.5


def cell_points(projector: ProjectorCalibration, depth_m: float) -> Array:
    """(rows, columns, 3) in the world."""
    rays = without_distortion(projector.lens).unproject(cell_pixels(projector.lens.resolution))
    return projector.world_from_projector.apply(depth_m * rays)


def field_points(projector: ProjectorCalibration, field: ErrorField) -> Array:
    """(n, 3) in the world: one for each of the field's errors, in their order."""
    return np.vstack([cell_points(projector, share * field.depth_m).reshape(-1, 3) for share in FIELD_DEPTHS])


def visited_points(projector: ProjectorCalibration, field: ErrorField) -> Array:
    """(n, 3) that stand for the space that the board visited: the cells that are known about as well as that."""
    cells = field.px[1] <= 1.3 * max(field.volume_px, field.px[1].min())
    return np.vstack([cell_points(projector, share * field.depth_m)[cells] for share in _VISITED_DEPTHS])


def error_field(calibration: Calibration, name: str) -> ErrorField:
    """The projector's own, or else an estimate from its error near the board and from the board's depths."""
    projector = calibration.projectors[name]
    known = projector.uncertainty or Uncertainty({}, _UNJUDGED_PX, np.full(ERROR_GRID, _UNJUDGED_PX))
    if known.field:
        return known.field
    grid = _at_pixels(known.image_px, projector.lens.resolution, cell_pixels(projector.lens.resolution))
    boards = np.array([pose.translation for pose in calibration.world_from_board.values()] or [np.zeros(3)])
    local = projector.world_from_projector.inverse().apply(boards)
    lit = projector.lens.contains(projector.lens.project(local), -0.1 * projector.lens.resolution[0])
    if not calibration.world_from_board and not (lit.any() and _is_origin_near(calibration)):
        return ErrorField(_UNKNOWN_DEPTH_M, np.array([grid] * 3), known.volume_px)  # the origin was no board's place
    nearness = 1 / np.maximum(np.abs(projector.lens.model.depths(local[lit] if lit.any() else local)), 0.1)
    reach = max(np.ptp(nearness) / 2 / nearness.mean(), 0.05)
    beyond = np.hypot(grid, np.hypot(known.volume_px, grid / 4) / reach)  # only the board's depths fix its place
    return ErrorField(1 / nearness.mean(), np.array([beyond, grid, beyond]), known.volume_px)


def between_px(projector: ProjectorCalibration, field: ErrorField, points: Array) -> Array:
    """Its error against the other projectors, at (..., 3) points of the world."""
    local = projector.world_from_projector.inverse().apply(points)
    pixels = without_distortion(projector.lens).extrapolate(local)
    far, middle, near = (_at_pixels(grid, projector.lens.resolution, pixels) ** 2 for grid in field.px)
    # An error is linear in 1 / depth, so its variance is a parabola.
    x = field.depth_m / np.maximum(projector.lens.model.depths(local), 1e-3) - 1
    return np.sqrt(np.maximum(middle + (near - far) / 2 * x + ((near + far) / 2 - middle) * x**2, middle / 4))


def world_px(projector: ProjectorCalibration, world: WorldError, points: Array) -> Array:
    """What the error of the world frame costs it, at (..., 3) points."""
    by_motion = motion_slopes(projector, points, world.centre)
    return np.sqrt(np.abs(np.einsum("...ai,ij,...aj->...", by_motion, world.covariance, by_motion)))


def expected_px(calibration: Calibration, name: str, points: Array) -> Array:
    """How far content misses (..., 3) points of the world, in the projector's pixels. NaN where `project` is."""
    projector, world = calibration.projectors[name], world_error(calibration)
    px = np.hypot(between_px(projector, error_field(calibration, name), points), world_px(projector, world, points))
    move_px = projector.uncertainty.move_px if projector.uncertainty else 0.0
    return np.where(np.isnan(projector.project(points)[..., 0]), np.nan, np.hypot(px, move_px))


def world_error(calibration: Calibration) -> WorldError:
    """A file that gives none still gives the error of its scale."""
    if calibration.world_error:
        return calibration.world_error
    centre = np.zeros(3) if _is_origin_near(calibration) else _places(calibration).mean(axis=0)
    return WorldError(centre, np.diag([0] * 6 + [calibration.scale_sigma**2]))


def _is_origin_near(calibration: Calibration) -> bool:
    """It is the board's first pose, unless the file is in a survey's coordinates."""
    return (
        bool(np.linalg.norm(_places(calibration), axis=1).min(initial=np.inf) < _LONGEST_THROW_M)
        or not calibration.projectors
    )


def _places(calibration: Calibration) -> Array:
    return np.reshape([each.world_from_projector.translation for each in calibration.projectors.values()], (-1, 3))


def with_world_error(
    projector: ProjectorCalibration, field: ErrorField, world: WorldError, move_px: float = 0.0
) -> ProjectorCalibration:
    """For a calibration that was placed, whose predicted errors include the placing."""
    volume = field.volume_px**2 + np.mean(world_px(projector, world, visited_points(projector, field)) ** 2)
    cells = np.array([cell_points(projector, share * field.depth_m) for share in _VISITED_DEPTHS])
    image = np.mean(between_px(projector, field, cells) ** 2 + world_px(projector, world, cells) ** 2, axis=0)
    sigma, seams = (old.sigma, old.between_px) if (old := projector.uncertainty) else ({}, None)
    volume_px, image_px = float(np.sqrt(volume + move_px**2)), np.sqrt(image + move_px**2)
    known = Uncertainty(sigma, volume_px, image_px, field, move_px, seams and float(np.hypot(seams, move_px)))
    return replace(projector, uncertainty=known)


def pixel_slopes(projector: ProjectorCalibration, points: Array) -> Array:
    """(..., 2, 3): pixels for each metre that a point moves."""
    step_m, pixels = 1e-4, projector.extrapolate
    return np.stack([pixels(points + step) - pixels(points - step) for step in step_m * np.eye(3)], -1) / (2 * step_m)


def motion_slopes(projector: ProjectorCalibration, points: Array, centre: Array) -> Array:
    """(..., 2, 7): pixels for a small shift, turn and scaling of the world about `centre`."""
    return pixel_slopes(projector, points) @ point_motions(points - centre)


def point_motions(offsets: Array) -> Array:
    """(..., 3, 7): how points move under a small shift, turn and scaling about the place from which they are given."""
    return np.concatenate(
        [np.broadcast_to(np.eye(3), (*offsets.shape, 3)), -cross_matrices(offsets), offsets[..., None]], -1
    )


def _at_pixels(grid: Array, resolution: tuple[int, int], pixels: Array) -> Array:
    """Errors grow steeply away from the board, so it is their logs that are interpolated."""
    padded = np.pad(np.log(np.maximum(grid, 1e-4)), 1, "reflect", reflect_type="odd")
    centres = [(np.arange(-1, count + 1) + 0.5) / count for count in grid.shape]
    shares = np.nan_to_num((pixels + 0.5) / resolution).clip(0, 1)
    return np.exp(RegularGridInterpolator(centres, padded)(shares[..., ::-1]))


def expectation(known: Uncertainty, scale_aside: bool = False) -> ExpectedError:
    return ExpectedError(known.volume_px, known.share_within_a_pixel, scale_aside, known.between_px or 0.0)


def with_expectation(verdict: Verdict, uncertainty: Uncertainty) -> Verdict:
    """With its predicted error brought up to date."""
    expected = expectation(uncertainty)
    return typed(verdict).revised(expected, without=(ExpectedError,))


def marks_limit(volume_px: float, own_px: float) -> bool:
    """Whether the marks give most of a placed projector's error, of which `own_px` is against the other projectors."""
    return volume_px**2 > 2 * own_px**2


def graded_for_placing(verdict: Verdict, volume_px: float, own_px: float = 0.0) -> Verdict:
    """Weak if the marks leave too much error.

    Where the marks give most of the error, the advice is about them, and about the board only if the solve was weak.
    """
    verdict, by_marks = typed(verdict).revised(without=(FewMarks,)), marks_limit(volume_px, own_px)
    few = [FewMarks()] if volume_px > GOOD_PX and (by_marks or not verdict.cause) else []
    pose = verdict.find(NextPose)
    poses = [pose] if pose and not (pose.optional and by_marks) else []
    return verdict.revised(*few, *poses, without=(NextPose,))


def typed(verdict: Verdict) -> Verdict:
    """One that was stored with no details keeps its grade, cause and advice. Its reason gave an error that is past."""
    if verdict.details:
        return verdict
    if verdict.cause == FewMarks.word:
        return Verdict.of(FewMarks())
    if verdict.grade == "good":
        return Verdict.of(EarlierAdvice(verdict.advice))
    return Verdict.of(WeakBefore(verdict.advice, verdict.cause or Unjudged.word))
