"""A spot that is no point: the projector's round aperture, widened by a camera that is out of focus.

Each patch of that disc looks at a slightly different place in the projector's image. So the spot is a small picture
of the pattern, and its centroid moves when a stripe's edge crosses it.
"""

import math
from dataclasses import dataclass

import numpy as np

from embcal_core.geometry import Array, Transform
from embcal_sim.scene import TrueCamera, TrueProjector

PUPIL_M = 1.25e-3  # a camera's: the diameter of 2.75 mm at f/2.2
_RINGS = ((0.0, 1), (1.07, 6), (2.0, 12))  # the radius and the count of patches of equal area in a disc
_LAYOUT = np.array([r * np.exp(2j * np.pi * (k + r) / n) for r, n in _RINGS for k in range(n)]).view(float)
_SOFTNESS = 0.4  # of a patch, as a share of the disc's standard deviation: enough to close the gaps between them
_GHOST_WIDENING = 1.6
_HALO_REACH = 12  # in widths of the spot
_DISC = _LAYOUT.reshape(-1, 2) / _LAYOUT.std() * math.sqrt(1 - _SOFTNESS**2)


@dataclass(frozen=True, eq=False)
class Patches:
    """Equal shares of one spot's light."""

    in_camera_px: Array  # (patches, 2), from the spot's centre
    in_image_px: Array  # (patches, 2), from the projector pixel that lights the camera
    softness_px: float  # standard deviation of each in the camera


POINT = Patches(np.zeros((1, 2)), np.zeros((1, 2)), 0.0)


def disc(camera: TrueCamera, projector: TrueProjector, world_from_board: Transform, defocus_dioptres: float) -> Patches:
    """A ray leaves the aperture at a and enters the pupil at q. Seen from depth z, it seems to come from
    a + q z defocus, and it carries the pixel f (a (1 / focus - 1 / z) + q / z)."""
    board_from_projector = world_from_board.inverse() @ projector.world_from_projector
    depth = float(board_from_projector.inverse().apply(camera.board_from_camera.translation)[2])
    seen = camera.project(board_from_projector.apply(1e-3 * np.eye(3, k=-1)))
    if depth <= 0 or not np.isfinite(seen).all():
        return POINT
    camera_px_per_m = (seen[1:] - seen[0]) / 1e-3
    aperture, pupil = projector.light.aperture_mm / 4e3, PUPIL_M / 4  # a disc's deviation is a quarter of its diameter
    width = max(math.hypot(aperture, pupil * depth * defocus_dioptres), 1e-9)
    covariance = aperture**2 * (1 / projector.light.focus_m - 1 / depth) + pupil**2 * defocus_dioptres
    return Patches(
        in_camera_px=width * _DISC @ camera_px_per_m,
        in_image_px=projector.lens.K[0, 0] * covariance / width * _DISC,
        softness_px=_SOFTNESS * width * math.sqrt(abs(np.linalg.det(camera_px_per_m))),
    )


@dataclass(frozen=True)
class SpotShape:
    """How a camera's lens spreads one source. Widths are standard deviations, in its pixels."""

    flux: float  # the sum over all pixels, for a level of 1
    patch_width: float
    ghost_width: float
    halo_width: float
    halo_reach: float

    def halo(self, squares: Array) -> Array:
        """Its density at those squared distances."""
        falling = 1 + squares * self.halo_width**-2
        taper = np.maximum(1 - squares * self.halo_reach**-2, 0)
        return taper / (falling * np.sqrt(falling) * (2 * math.pi * self.halo_width**2))


def spot_shape(camera: TrueCamera, centre: Array, patches: Patches) -> SpotShape:
    spot_px, K = camera.sensor.spot_px, camera.lens.K
    off_axis = math.dist(centre, K[:2, 2]) / K[0, 0]
    patch_width = math.hypot(spot_px * (1 + 0.1 * off_axis**2), patches.softness_px)  # softer at the edge
    width = math.sqrt(patch_width**2 + np.mean(patches.in_camera_px**2))
    reach = _HALO_REACH * (max(width, 1) + 2 * patches.softness_px)
    return SpotShape(2 * math.pi * spot_px**2, patch_width, _GHOST_WIDENING * width, 2.5 * width, reach)
