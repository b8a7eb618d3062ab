"""How the spots moved during a pose, and what that costs in projector pixels."""

from dataclasses import dataclass

import numpy as np

from embcal_core.decoding.spots.photometry import centroid_noise_px
from embcal_core.decoding.spots.quantiles import row_quantile
from embcal_core.decoding.traces.codebook import Codebook
from embcal_core.decoding.traces.readings import Readings
from embcal_core.geometry import Array

# A spot shows the same angle whether the board slid or turned. A slide moves the camera through the projector's image
# by all of that angle. A stand sways about a point that is some ten times nearer than the projector, so by a tenth.
_SWAY_SHARE = 0.1
_THROW = 1.5  # a typical projector's focal length, in widths of its image
_STEPLIKE, _SUDDEN = 3.0, 6.0  # a jump over the scatter around it; no smooth motion gives much more than four
_MOST_JUMP_PX = 0.5
_MOST_SWAY_PX = 0.35  # a standard deviation, so that three of them are about a pixel


@dataclass(frozen=True, eq=False)
class Motion:
    """Arrays over one camera's spots."""

    sway_px: Array  # the standard deviation that it gives each coordinate of the projector pixel
    jumped: Array  # its track is more like a step than like a sway, however small
    too_much: Array  # it may cost half a pixel or more


def measure_motion(book: Codebook, readings: Readings, camera_focal_px: float) -> Motion:
    lit, shifts = _track(readings)
    before, sums = np.cumsum(lit, axis=1), np.cumsum(shifts, axis=1)
    count = np.maximum(before[:, -1:], 1)
    after = count - before
    jumps = sums / np.maximum(before, 1)[..., None] - (sums[:, -1:] - sums) / np.maximum(after, 1)[..., None]
    explained = (jumps**2).sum(axis=-1) * before * after / count
    spots, split, count = np.arange(len(lit)), explained.argmax(axis=1), count[:, 0]
    jump = np.linalg.norm(jumps[spots, split], axis=-1) * (explained[spots, split] > 0)
    total = (shifts**2).sum(axis=(1, 2)) - (sums[:, -1] ** 2).sum(axis=1) / count
    scatter = np.sqrt(np.maximum(total - explained[spots, split], 0) / np.maximum(count - 2, 1))
    noise = centroid_noise_px(readings.noise, readings.radius_px)
    sway = np.sqrt(np.maximum(total / (2 * count) - noise**2, 0))
    cost = _THROW * book.resolutions[readings.numbers, 0] / camera_focal_px  # of a slide by one camera pixel
    sharpness = jump / np.maximum(scatter, noise + 1e-9) * (count > 4)
    knocked = (sharpness > _SUDDEN) & _leaps(lit, shifts) & (cost * jump > _MOST_JUMP_PX)
    sway_px = _SWAY_SHARE * cost * sway
    return Motion(sway_px, sharpness > _STEPLIKE, knocked | (sway_px > _MOST_SWAY_PX))


def stabilised_px(readings: Readings, accepted: Array) -> Array:
    """Each spot was placed from the steps that light it. This moves all to where they lay over the same steps."""
    lit, shifts = _track(readings)
    weights = ((lit & accepted[:, None]) / np.maximum(readings.noise, 0.01)[:, None] ** 2)[..., None]
    own = np.zeros((len(lit), 1, 2))
    for _ in range(4):  # the board's sway at each step, and each spot's place without it, in turn
        sway = _mean(shifts - own, weights, axis=0)
        sway -= _mean(sway, weights.any(axis=0, keepdims=True), axis=1)
        own = _mean(shifts - sway, weights, axis=1)
    return readings.camera_px - _mean(sway, weights, axis=1)[:, 0]


def _leaps(lit: Array, shifts: Array) -> Array:
    """A spot that sways while it is dark also seems to jump. It does so no faster than at other times."""
    steps = np.arange(lit.shape[1])
    last = np.maximum.accumulate(np.where(lit, steps, 0), axis=1)[:, :-1]  # the lit step before each
    strides = np.linalg.norm(shifts[:, 1:] - np.take_along_axis(shifts, last[..., None], axis=1), axis=-1)
    paces, known = strides / np.sqrt(steps[1:] - last), lit[:, 1:] & (last > 0)
    return row_quantile(paces, known, 1) > _SUDDEN * row_quantile(paces, known, 0.75)


def _track(readings: Readings) -> tuple[Array, Array]:
    """Which (spots, steps) show a whole spot, and how far it then lay from its place."""
    lit = readings.whole & (readings.traces > 0.25)
    return lit, np.where(lit[..., None], readings.shifts_px / np.maximum(readings.traces, 0.25)[..., None], 0)


def _mean(values: Array, weights: Array, axis: int) -> Array:
    return (values * weights).sum(axis, keepdims=True) / np.maximum(weights.sum(axis, keepdims=True), 1e-9)
