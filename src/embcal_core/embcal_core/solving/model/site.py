"""What moves on a real site, as further unknowns: small offsets to a projector's or a camera's optics at each pose.

Each offset is a sum of known terms times unknown coefficients. A term is scaled so that a coefficient of 1 is usual,
and belongs to one effect, whose real size on this site is learnt from the data.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from embcal_core.geometry import Array
from embcal_core.lenses.model import IdealLens
from embcal_core.resources import exp_of_slice
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.rows import Rows

# An offset has nine channels, for these parameters of the optics. A projector's pose offset is in its own frame.
OFFSET_PARAMETERS = np.r_[op.FOCAL, op.CENTRE, op.POSE]
ZOOM, IMAGE_SHIFT, SHIFT, ROTATION = 0, slice(1, 3), slice(3, 6), slice(6, 9)
CHANNELS = len(OFFSET_PARAMETERS)
_TIME_CONSTANT = 0.8  # of warming up, as a share of the run


@dataclass(frozen=True, eq=False)
class ProjectorTerms:
    """Drift and bumps are zero at the last pose, so a projector's own parameters say how it stands then."""

    effects: Array  # (terms,): "drift", "vibration" or "bump"
    channels: Array  # (terms,): the one that each term offsets
    scales: Array  # (projectors, terms)
    drift_curves: Array  # (poses, drift terms)
    vibration_slots: Array  # (projectors, poses): which pair of vibration terms applies
    bumps_to_come: Array  # (projectors, poses): how many jumps apply, each with a term for each channel
    lenses: Array  # (projectors, 4): a rough fx, fy, cx and cy, which give a ray's field angle
    unit_jumps: Array  # (projectors, CHANNELS); see jumps.py

    @cached_property
    def shifting(self) -> Array:
        """The terms that move the pupil."""
        return np.flatnonzero((SHIFT.start <= self.channels) & (self.channels < SHIFT.stop))

    def at(self, rows: Rows) -> Array:
        """(n, terms)."""
        return self._at_views[rows.projector, rows.pose]

    @cached_property
    def _at_views(self) -> Array:
        shaken = self.vibration_slots[..., None] == np.arange(np.sum(self.effects == "vibration")) // 2
        bumped = self.bumps_to_come[..., None] > np.arange(np.sum(self.effects == "bump")) // CHANNELS
        drifted = np.broadcast_to(self.drift_curves, (len(self.scales), *self.drift_curves.shape))
        return np.dstack([drifted, shaken, bumped]) * self.scales[:, None]

    def obliqueness(self, rows: Rows) -> Array:
        return obliqueness(self.lenses[rows.projector], rows.lens, rows.pixels[:, 0])


@dataclass(frozen=True, eq=False)
class CameraTerms:
    effects: Array  # (terms,)
    offsets: Array  # (poses, cameras, CHANNELS, terms)

    @cached_property
    def shifting(self) -> Array:
        """The terms that move the pupil."""
        return np.flatnonzero(self.offsets[:, :, SHIFT].any(axis=(0, 1, 2)))

    @cached_property
    def shifts(self) -> Array:
        """(poses, cameras, 3, shifting)."""
        return np.ascontiguousarray(self.offsets[:, :, SHIFT, self.shifting])


@dataclass(frozen=True, eq=False)
class SiteModel:
    """The terms and their coefficients. With no camera there are only the projectors' terms."""

    projector_terms: ProjectorTerms
    projectors: Array  # (projectors, terms)
    per_run_terms: CameraTerms  # a camera keeps its coefficients all through: how it follows gravity, say
    cameras: Array  # (cameras, terms)
    per_pose_terms: CameraTerms  # the coefficients are new at each pose: how the stand grips the board, say
    poses: Array  # (poses, terms)

    def projector_offsets(self, rows: Rows, terms: Array) -> Array:
        """(n, CHANNELS), from the terms at those rows."""
        return (terms * self.projectors[rows.projector]) @ np.eye(CHANNELS)[self.projector_terms.channels]

    @property
    def jumps(self) -> Array:
        """(projectors, bumps × CHANNELS), from the last bump back."""
        return (self.projectors * self.projector_terms.scales)[:, self.projector_terms.effects == "bump"]

    def with_jumps(self, jumps: Array) -> SiteModel:
        coefficients, of_bumps = self.projectors.copy(), self.projector_terms.effects == "bump"
        scales = self.projector_terms.scales[:, of_bumps]
        coefficients[:, of_bumps] = np.divide(jumps, scales, out=np.zeros_like(scales), where=scales > 0)
        return replace(self, projectors=coefficients)

    def camera_offsets(self) -> Array:
        """(poses, cameras, CHANNELS)."""
        per_run = self.per_run_terms.offsets @ self.cameras[None, :, :, None]
        return (per_run + self.per_pose_terms.offsets @ self.poses[:, None, :, None])[..., 0]


def rough_lenses(optics: Array) -> Array:
    """(projectors, 4): fx, fy, cx and cy."""
    focals = exp_of_slice(optics[:, op.FOCAL])
    return np.column_stack([focals, focals * exp_of_slice(optics[:, op.ASPECT]), optics[:, op.CENTRE]])


def obliqueness(lenses: Array, lens: IdealLens, pixels: Array) -> Array:
    """1 - cos of each pixel's angle from its projector's axis, which is what moves the pupil."""
    rays = lens.rays((pixels - lenses[..., 2:]) / lenses[..., :2])
    return 1 - rays[..., 2] / np.sqrt(np.einsum("...i,...i->...", rays, rays))


def warming_to_come(time: Array) -> Array:
    """The share of a device's warming up that is still to come, as time goes from 0 to 1 over the run."""
    return np.expm1((1 - time) / _TIME_CONSTANT) / np.expm1(1 / _TIME_CONSTANT)
