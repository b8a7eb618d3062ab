"""What an earlier calibration says of each projector, as a Gaussian prior on its optics."""

from dataclasses import dataclass, replace

import numpy as np

from embcal_core.board import Board
from embcal_core.calibration import Calibration, ErrorField, ProjectorCalibration
from embcal_core.expected_error import error_field, field_points
from embcal_core.geometry import Array, Transform
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.opencv_model import pixel_derivatives
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.cameras import scale_gauge

# The parameters that a bump or a turn of the zoom ring changes.
CHANGING = np.r_[op.POSE, op.FOCAL]
_RESIDUAL_DISTORTION_PX = 0.1  # what the published lens leaves out, where the file says nothing better
_WEIGHT_ROUNDS = 6
_BOARD_GROWTH = 5e-5  # from day to day: two degrees on aluminium


@dataclass(frozen=True, eq=False)
class Earlier:
    """One projector. Lengths are in the board's scale, which a placing may have changed in the file."""

    published: ProjectorCalibration
    field: ErrorField
    optics: Array  # (FULL,)
    covariance: Array  # (FULL, FULL)

    def process_noise(self, px: float) -> Array:
        """(FULL, FULL): the covariance of a harmless change from day to day, of about that size along each axis."""
        focal, half_width = self.published.lens.K[0, 0], self.published.lens.resolution[0] / 2
        sigma = np.zeros(op.FULL)
        sigma[op.ROTATION], sigma[op.POSITION] = px / focal, px / focal * self.field.depth_m / 2
        sigma[op.FOCAL] = px / half_width / 2
        return np.diag(sigma**2)


def earlier_projectors(rig: Rig, calibration: Calibration, scale: float) -> dict[int, Earlier]:
    """Those that the rig still has, with the same resolution and kind of lens."""
    found = {}
    for m, spec in enumerate(rig.projectors):
        projector = calibration.projectors.get(spec.name)
        if projector and projector.lens.resolution == spec.resolution and projector.lens.model.name == spec.lens:
            field, pose = error_field(calibration, spec.name), projector.world_from_projector
            projector = replace(projector, world_from_projector=Transform(pose.rotation, pose.translation / scale))
            field = replace(field, depth_m=field.depth_m / scale)
            optics = op.with_residual_distortion(op.from_lens(projector.lens, projector.world_from_projector)[None])[0]
            found[m] = Earlier(projector, field, optics, _covariance(projector, field, optics))
    return found


def at_its_earlier_scale(board: Board) -> Board:
    """The earlier calibration shares any error of the board's scale, so that error cannot feign a change."""
    if not board.solved:
        return board
    root = board.solved.covariance_root
    growth = scale_gauge(board.solved.optics) @ root
    precision = np.eye(len(root)) + np.outer(growth, growth) / _BOARD_GROWTH**2
    root = root @ np.linalg.cholesky(np.linalg.inv(precision))
    return replace(board, solved=replace(board.solved, covariance_root=root))


def information(covariance: Array, free: Array | slice = slice(0)) -> Array:
    """The inverse, with nothing said of the `free` parameters."""
    held = np.delete(np.arange(len(covariance)), free)
    sigma, inverse = np.sqrt(covariance.diagonal()[held]), np.zeros_like(covariance)
    scale = np.outer(sigma, sigma)
    inverse[np.ix_(held, held)] = np.linalg.inv(covariance[np.ix_(held, held)] / scale) / scale
    return inverse


def _covariance(projector: ProjectorCalibration, field: ErrorField, optics: Array) -> Array:
    """A file holds errors over the image, not a covariance. This is one that predicts about those errors.

    It is that of imagined measurements at the field's points, each weighted until its error there comes out right.
    """
    points = field_points(projector, field)
    derivatives = pixel_derivatives(optics, projector.lens, points)
    sigma = np.full(op.FULL, _RESIDUAL_DISTORTION_PX)
    sigma[: op.CORE] = 0.05, 3e-4, 100, 100, 0.2, 0.2, 2e-3, 2e-3, 0.2, 1e-4, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 3e-3
    derivatives *= sigma
    wanted = field.px.ravel() ** 2
    weights = 0.2 / wanted
    for _ in range(_WEIGHT_ROUNDS):
        weighted = np.vstack(derivatives * np.sqrt(weights)[:, None, None])
        covariance = np.linalg.inv(weighted.T @ weighted + np.eye(op.FULL))
        weights *= np.sum(derivatives @ covariance * derivatives, axis=(1, 2)) / wanted
    return covariance * np.outer(sigma, sigma)
