"""Measurements as arrays, with one row each."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from embcal_core.errors import EmbcalError, suggest
from embcal_core.geometry import Array
from embcal_core.lenses import LENS_MODELS, LensModel
from embcal_core.lenses.model import IdealLens
from embcal_core.measurements import BoardPoint, Observation
from embcal_core.rig import Rig
from embcal_core.solving.model.cameras import obliqueness
from embcal_core.solving.model.lens_mix import lens_numbers, mixed_lens
from embcal_core.solving.model.optics import ripple_terms

Measurements = Sequence[Observation] | Sequence[BoardPoint]


@dataclass(frozen=True, eq=False)
class Rows:
    """One row for each measurement, sorted by projector and pose. A bearing is the spot's place in the camera."""

    source: Array  # place in the list of measurements
    projector: Array  # place in the rig
    pose: Array  # place in time
    camera: Array  # place in the rig; 0 for a board point
    pixels: Array  # (n, sides, 2): in the projector and, for an observation, in the camera
    terms: Array  # (n, sides, terms) of the ripple at those pixels
    sizes: Array  # (n, sides, 2): the resolutions
    lens_number: Array  # of its projector's lens model
    points: Array  # (n, 3): the board point; for an observation, how the pupil moves for each metre of PUPIL
    spread: Array  # the noise of the projector pixel, against that projector's usual

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, chosen: Array | slice) -> Rows:
        return Rows(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def has_bearings(self) -> bool:
        return self.pixels.shape[1] == 2

    @cached_property
    def lens(self) -> IdealLens:
        return mixed_lens(self.lens_number)

    @cached_property
    def projectors(self) -> Array:
        return np.unique(self.projector)

    @cached_property
    def poses(self) -> Array:
        return np.unique(self.pose)

    @cached_property
    def view(self) -> Array:
        """Numbers the views from 0. A view is one projector at one pose."""
        return np.unique(self.projector * (self.pose.max(initial=0) + 1) + self.pose, return_inverse=True)[1]

    @cached_property
    def view_starts(self) -> Array:
        """Each view's first row."""
        return np.unique(self.view, return_index=True)[1]

    def of(self, projector: int) -> Array:
        """The indices of that projector's rows."""
        return np.arange(*np.searchsorted(self.projector, [projector, projector + 1]))

    def with_ripple_at(self, pixels: Array) -> Rows:
        return replace(self, terms=ripple_terms(np.nan_to_num(pixels), self.sizes))

    def as_points(self, points: Array) -> Rows:
        """Observations as known (n, 3) points on the board, without their bearings."""
        return replace(self, pixels=self.pixels[:, :1], terms=self.terms[:, :1], sizes=self.sizes[:, :1], points=points)


def order_poses(measurements: Measurements) -> list[str]:
    """In order of time: by number if they are all numbered alike, else as they first appear."""
    names = list(dict.fromkeys(measurement.pose for measurement in measurements))
    numbered = [match for name in names if (match := re.fullmatch(r"(\D*)(\d{1,18})", name))]
    if len(numbered) < len(names) or len({match[1] for match in numbered}) > 1:
        return names
    return [match[0] for match in sorted(numbered, key=lambda match: int(match[2]))]


def make_rows(rig: Rig, measurements: Measurements, pose_names: list[str]) -> Rows:
    """Sorted by projector and pose, so that the order of the measurements changes nothing."""
    projector = _numbers([each.projector for each in measurements], rig.projector_names)
    pose = _numbers([each.pose for each in measurements], pose_names)
    pixels = np.reshape([each.projector_px for each in measurements], (-1, 1, 2))
    sizes = resolutions(rig)[projector, None]
    camera, spread, points = np.zeros_like(pose), np.ones(len(pose)), np.zeros((len(pose), 3))
    if observations := [each for each in measurements if isinstance(each, Observation)]:
        camera = _numbers([each.camera for each in observations], rig.camera_names)
        pixels = np.stack([pixels[:, 0], [each.camera_px for each in observations]], axis=1)
        sizes = np.stack([sizes[:, 0], np.array([spec.resolution for spec in rig.cameras])[camera]], axis=1)
        spread = _spread(np.array([each.sigma_px or np.nan for each in observations]), projector)
        for n, spec in enumerate(rig.cameras):
            points[camera == n] = np.outer(obliqueness(spec, pixels[camera == n, 1]), spec.facing)
    else:
        places_mm = [(*each.board_mm, each.board_z_mm) for each in measurements if isinstance(each, BoardPoint)]
        points = np.reshape(places_mm, (-1, 3)) / 1e3
    terms, lens = ripple_terms(pixels, sizes), lens_numbers(rig)[projector]
    rows = Rows(np.arange(len(pose)), projector, pose, camera, pixels, terms, sizes, lens, points, spread)
    order = np.lexsort((*points.T, camera, pose, projector))
    return rows[order[np.isfinite(pixels[order]).all(axis=(1, 2))]]


def resolutions(rig: Rig) -> Array:
    return np.array([spec.resolution for spec in rig.projectors])


def lens_models(rig: Rig) -> list[LensModel]:
    return [LENS_MODELS[spec.lens] for spec in rig.projectors]


def rectilinear(rig: Rig) -> Array:
    return np.array([model.rectilinear for model in lens_models(rig)])


def pixel_aspects(rig: Rig) -> Array:
    return np.array([spec.pixel_aspect for spec in rig.projectors])


def sum_by(keys: Array, values: Array, count: int | None = None) -> Array:
    count, size = keys.max(initial=-1) + 1 if count is None else count, math.prod(values.shape[1:])
    flat_keys = (keys[:, None] * size + np.arange(size)).ravel()
    return np.bincount(flat_keys, values.ravel(), count * size).astype(float).reshape(count, *values.shape[1:])


def mean_by(keys: Array, values: Array) -> Array:
    """(n, k) values to the mean for each key."""
    return sum_by(keys, values) / np.maximum(np.bincount(keys), 1)[:, None]


def median_by(keys: Array, values: Array, count: int) -> Array:
    """The upper median for each key, or NaN where there is none."""
    sizes = np.bincount(keys, minlength=count)
    ordered = np.append(values[np.lexsort((values, keys))], np.nan)
    return np.where(sizes > 0, ordered[np.cumsum(sizes) - sizes + sizes // 2], np.nan)


def _numbers(names: list[str], known: list[str]) -> Array:
    number = {name: n for n, name in enumerate(known)}
    if unknown := set(names) - set(known):
        raise EmbcalError(f"'{min(unknown)}' was measured, but is not in the rig. {suggest(min(unknown), known)}")
    return np.array([number[name] for name in names], int)


def _spread(sigmas: Array, projector: Array) -> Array:
    """Each row's noise against its projector's median. The decoder sees only part, so half is held equal."""
    known = np.isfinite(sigmas)
    usual = median_by(projector[known], sigmas[known], projector.max() + 1)[projector]
    return np.where(known, np.sqrt((1 + (sigmas / usual) ** 2) / 2), 1.0)
