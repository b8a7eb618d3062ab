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
from embcal_core.solving.model.kind import MeasurementKind
from embcal_core.solving.model.lens_mix import lens_numbers, mixed_lens
from embcal_core.solving.model.optics import residual_distortion_terms

Measurements = Sequence[Observation] | Sequence[BoardPoint]


@dataclass(frozen=True, eq=False)
class Rows:
    """One row for each measurement, sorted by projector and pose. A side is an image in which it has a pixel."""

    kind: MeasurementKind
    source: Array  # place in the list of measurements
    projector: Array  # place in the rig
    pose: Array  # place in time
    camera: Array  # place in the rig; 0 if the kind has no camera
    pixels: Array  # (n, sides, 2): in the projector, and then in any camera
    terms: Array  # (n, sides, terms) of the residual distortion at those pixels
    sizes: Array  # (n, sides, 2): the resolutions
    lens_number: Array  # of its projector's lens model
    points: Array  # (n, 3): what the kind's `board_points` needs
    spread: Array  # the noise of the projector pixel, as a multiple of that projector's median
    # Of its projector's known points: 1 if their relief shows in the pixels, -1 if it shows mirrored, and otherwise 0.
    handedness: Array

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, chosen: Array | slice) -> Rows:
        return Rows(self.kind, *(getattr(self, field.name)[chosen] for field in fields(self)[1:]))

    @cached_property
    def lens(self) -> IdealLens:
        return mixed_lens(self.lens_number)

    @cached_property
    def projectors(self) -> Array:
        return np.flatnonzero(np.bincount(self.projector))

    @cached_property
    def poses(self) -> Array:
        return np.flatnonzero(np.bincount(self.pose))

    @property
    def solid(self) -> Array:
        """For each row, whether its projector lit a solid object. One view of that can fix a lens."""
        return self.handedness > 0

    @cached_property
    def view(self) -> Array:
        """Numbers the views from 0. A view is one projector at one pose."""
        return np.unique(self.projector * (self.pose.max(initial=0) + 1) + self.pose, return_inverse=True)[1]

    @cached_property
    def view_starts(self) -> Array:
        """Each view's first row."""
        return np.unique(self.view, return_index=True)[1]

    @property
    def views(self) -> list[Array]:
        """Each view's rows."""
        return np.split(np.arange(len(self)), self.view_starts[1:])

    def of(self, projector: int) -> Array:
        """The indices of that projector's rows."""
        return np.arange(self.projector.searchsorted(projector), self.projector.searchsorted(projector + 1))

    def with_terms_at(self, pixels: Array) -> Rows:
        return replace(self, terms=residual_distortion_terms(np.nan_to_num(pixels), self.sizes))

    def with_side(self, pixels: Array, sizes: Array) -> Rows:
        """With the (n, 2) pixels of one more image, of those resolutions."""
        pixels, sizes = pixels[:, None], sizes[:, None]
        terms = np.hstack([self.terms, residual_distortion_terms(pixels, sizes)])
        return replace(self, pixels=np.hstack([self.pixels, pixels]), sizes=np.hstack([self.sizes, sizes]), terms=terms)


def order_poses(measurements: Measurements) -> list[str]:
    """In order of time: by number if they are all numbered alike, else as they first appear."""
    names = list(dict.fromkeys(measurement.pose for measurement in measurements))
    numbered = [match for name in names if (match := re.fullmatch(r"(\D*)(\d{1,18})", name))]
    if len(numbered) < len(names) or len({match[1] for match in numbered}) > 1:
        return names
    return [match[0] for match in sorted(numbered, key=lambda match: int(match[2]))]


def common_rows(kind: MeasurementKind, rig: Rig, measurements: Measurements, pose_names: list[str]) -> Rows:
    """What every kind has, in the order of the measurements."""
    projector = numbers_of([each.projector for each in measurements], rig.projector_names)
    pose, count = numbers_of([each.pose for each in measurements], pose_names), len(measurements)
    pixels, sizes = (
        np.reshape([each.projector_px for each in measurements], (-1, 1, 2)),
        resolutions(rig)[projector, None],
    )
    return Rows(
        kind,
        np.arange(count),
        projector,
        pose,
        np.zeros_like(pose),
        pixels,
        residual_distortion_terms(pixels, sizes),
        sizes,
        lens_numbers(rig)[projector],
        np.zeros((count, 3)),
        np.ones(count),
        np.zeros(count, np.int8),
    )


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
    order = np.argsort(values)  # two sorts are much quicker than `lexsort`, as small integers take a radix sort
    ordered = np.append(
        values[order[np.argsort(keys.astype(np.min_scalar_type(len(sizes)))[order], kind="stable")]], np.nan
    )
    return np.where(sizes > 0, ordered[np.cumsum(sizes) - sizes + sizes // 2], np.nan)


def lower_median(values: Array) -> Array:
    return np.sort(values)[(len(values) - 1) // 2]


def numbers_of(names: list[str], known: list[str]) -> Array:
    number = {name: n for n, name in enumerate(known)}
    if unknown := set(names) - set(known):
        raise EmbcalError(f"'{min(unknown)}' was measured, but is not in the rig. {suggest(min(unknown), known)}")
    return np.array([number[name] for name in names], int)
