"""Fits the rotation, shift and scale under which each mark's ray meets its point, with no first guess."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cache

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from embcal_core.calibration import Calibration
from embcal_core.expected_error import pixel_slopes
from embcal_core.geometry import METRES_IN, Array, Transform, unit
from embcal_core.measurements import Mark

AIM_PX = 0.4  # along each axis: how well a crosshair is usually set on a point
_USUAL_SCALES = tuple(1 / metres for metres in METRES_IN.values())
_TRIED_ROTATIONS = 1000  # one then lies within about 20° of any rotation, from where the fit converges


@dataclass(frozen=True, eq=False)
class Similarity:
    """Takes the calibration's frame to the marks'."""

    rotation: Array
    shift: Array
    scale: float

    def apply(self, points: Array) -> Array:
        return self.scale * points @ self.rotation.T + self.shift

    def carry(self, pose: Transform) -> Transform:
        return Transform(self.rotation @ pose.rotation, self.apply(pose.translation))


@dataclass(frozen=True, eq=False)
class Rays:
    """One for each mark."""

    origins: Array  # (n, 3), in the calibration's frame
    directions: Array  # (n, 3), of length 1
    slopes: Array  # (n, 3, 3): takes a small change of direction to pixels. Its last row is along the ray.
    points: Array  # (n, 3), in the marks' frame
    sigmas_px: Array  # (n,), along each axis

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, chosen: Array | list[int]) -> Rays:
        return Rays(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def mirrored(self) -> Rays:
        return replace(self, points=self.points * [-1, 1, 1])

    def misses_px(self, placing: Similarity) -> Array:
        """(n, 3): along u and v, and a third that is all but zero unless the point lies behind the projector."""
        towards = unit((self.points - placing.apply(self.origins)) @ placing.rotation)
        return np.einsum("nij,nj->ni", self.slopes, towards - self.directions)

    def misfits(self, placing: Similarity) -> Array:
        return self.misses_px(placing) / self.sigmas_px[:, None]


def rays_of(calibration: Calibration, marks: Sequence[Mark]) -> Rays:
    origins, directions, slopes = [], [], []
    for mark in marks:
        projector = calibration.projectors[mark.projector]
        pose = projector.world_from_projector
        origins.append(pose.translation)
        directions.append(pose.rotation @ unit(projector.lens.unproject(mark.projector_px)))
        across = pixel_slopes(projector, origins[-1] + directions[-1])
        slopes.append(np.vstack([across, projector.lens.K[0, 0] * directions[-1]]))
    points = np.array([mark.point_m for mark in marks], float)
    return Rays(np.array(origins), np.array(directions), np.array(slopes), points, np.full(len(marks), AIM_PX))


def first_guesses(rays: Rays, count: int, scales: Sequence[float] = _USUAL_SCALES) -> list[Similarity]:
    """The best of many rotations, each with the shift that suits it, at the scale of each usual unit."""
    centre, rotations = rays.points.mean(axis=0), _rotations()
    across = np.eye(3) - rays.directions[:, :, None] * rays.directions[:, None]
    # (scales, rotations, n, 3): from each projector to its point, in the calibration's axes, but for the shift.
    offsets = (rays.points - centre) @ rotations - np.multiply.outer(scales, rays.origins)[:, None]
    shifts = np.einsum("nij,srnj->sri", across, offsets, optimize=True) @ np.linalg.pinv(across.sum(axis=0))
    costs = np.sum((unit(offsets - shifts[:, :, None]) - rays.directions) ** 2, axis=(2, 3))
    best = costs.argmin(axis=0)
    guesses: list[Similarity] = []
    for r in np.argsort(costs.min(axis=0)):
        if all(np.linalg.norm(rotations[r] - guess.rotation) > 0.7 for guess in guesses):  # 30° apart
            guesses.append(Similarity(rotations[r], centre + rotations[r] @ shifts[best[r], r], scales[best[r]]))
        if len(guesses) == count:
            break
    return guesses


def refined(rays: Rays, start: Similarity, scale_prior: tuple[float, float] | None = None) -> tuple[Similarity, float]:
    """The least-squares fit, and its chi-square. The prior is a scale and its relative deviation."""
    usual_scale, spread = scale_prior or (start.scale, 1.0)  # the weak one only holds a scale that is left open
    pivot, reach = rays.origins.mean(axis=0), np.linalg.norm(rays.points - start.apply(rays.origins), axis=1).mean()

    def at(x: Array) -> Similarity:
        rotation = Rotation.from_rotvec(x[:3]).as_matrix() @ start.rotation
        scale = start.scale * np.exp(np.clip(x[6], -20, 20))
        return Similarity(rotation, start.apply(pivot) + reach * x[3:6] - scale * rotation @ pivot, float(scale))

    def misfits(x: Array) -> Array:
        return np.append(rays.misfits(placing := at(x)), np.log(placing.scale / usual_scale) / spread)

    fit = least_squares(misfits, np.zeros(7), method="lm", ftol=1e-6, max_nfev=400)
    return at(fit.x), float(np.sum(fit.fun[:-1] ** 2))


@cache
def _rotations() -> Array:
    return Rotation.from_quat(np.random.default_rng(0).normal(size=(_TRIED_ROTATIONS, 4))).as_matrix()
