"""Shifts every frame of a spot back to one place, so that it can be measured as if the camera had held still."""

import statistics
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import cKDTree

from embcal_core.decoding.loop.clips import Clip
from embcal_core.decoding.loop.tracking import Track, moves_px
from embcal_core.decoding.spots.detection import saturation_level
from embcal_core.decoding.spots.photometry import Stack, least_noise, linear_values, stack_values
from embcal_core.decoding.spots.quantiles import row_quantile
from embcal_core.geometry import Array
from embcal_core.resources import in_blocks
from embcal_core.rig import CameraSpec

_PLACES_A_PIXEL = 128
_LOBES = 3  # of the Lanczos kernel
_FEW_PIXELS = 4.5


@dataclass(frozen=True, eq=False)
class Flaws:
    """Of one clip's pixels, whatever the spots' tracks."""

    hot: Array  # (windows, side, side): the light of hot pixels
    is_hot: Array  # (windows,)
    saturation_level: float
    may_saturate: Array  # (windows,)
    rounding: float


def find_flaws(clip: Clip, gamma: float) -> Flaws:
    hot, brightest = _hot_pixels(linear_values(clip.pixels.min(axis=0), gamma)), clip.pixels.max(axis=0)
    level = saturation_level(brightest)
    may_saturate = ((brightest >= level) & (hot < 0.5)).any(axis=(1, 2))
    return Flaws(hot, hot.any(axis=(1, 2)), level, may_saturate, least_noise(clip.pixels, gamma))


def stabilised_stack(camera: CameraSpec, clips: list[Clip], track: Track, gamma: float | None) -> Stack:
    """Its layers are each spot's mean when dark, its mean when bright, and then every frame.

    `gamma` is None for a linear camera, whose clipped spots are read from their skirts. In any other, filters spoil the
    skirt, so the whole spot is used, with that gamma undone.
    """
    width = statistics.median(clip.pixels.shape[-1] for clip in clips if len(clip.corners))
    side = int(min(width, 2 * np.ceil(track.reach_px))) | 1
    corners = np.rint(track.places_px).astype(int) - side // 2
    moved = np.moveaxis(corners[:, None] + moves_px(camera, track), -1, 0).copy()
    # Unlike `zeros`, `full` asks for huge pages, which are far quicker to fill.
    values = np.full((len(corners), 2 + len(track.turns), side, side), 0, np.float32)
    at_top, found = np.zeros((len(corners), side, side), bool), np.zeros(moved.shape[1:], bool)
    start, rounding, most_saturated = 0, 0.0, np.zeros(len(corners))
    for clip in clips:
        frames = slice(start, start := start + len(clip.times_s))
        if len(clip.corners):
            window, shifts_px, found[:, frames] = _find_windows(clip, moved[..., frames], side)
            spots, tops = _resample(clip, gamma or 1, window, shifts_px, values[:, 2:][:, frames])
            tops *= found[spots, frames, None, None]
            at_top[spots] |= (tops > 0.3).any(axis=1)
            most_saturated[spots] = np.maximum(most_saturated[spots], tops.sum(axis=(2, 3)).max(axis=1))
            rounding = clip.once(find_flaws, gamma or 1).rounding
    values = values.reshape(*values.shape[:2], side**2)
    _add_dark_and_bright(values, found, side)
    # A sharp spot that moves has no skirt to be read from. It is read better with its top, even if that is cut off.
    topped = (most_saturated > 0.5) & (most_saturated < _FEW_PIXELS) & track.turns.any()
    at_top = at_top.reshape(len(corners), -1) & ~topped[:, None]
    stack = stack_values(corners, values, at_top, camera.resolution, rounding)
    if gamma:
        whole = stack_values(corners, stack.values, np.zeros_like(at_top), camera.resolution, rounding)
        # A filter smooths the noise away, and the power squeezes what is left in the dark. Neither helps the spot.
        count = gamma * values[:, 1].max(axis=1).clip(1e-9) ** (1 - 1 / gamma) / 255
        stack = replace(stack, usable=whole.usable, rims=whole.rims, rounding=count / 2)
    return replace(
        stack,
        saturated=stack.saturated | topped,
        saturated_peak=np.where(topped, 1 + most_saturated / 4, stack.saturated_peak),
    )


def _find_windows(clip: Clip, corners: Array, side: int) -> tuple[Array, Array, Array]:
    """For patches at (2, spots, frames) corners: the nearest window, the shift from its middle, and whether it fits."""
    width = clip.pixels.shape[-1]
    corners = corners - (width - side) / 2
    # A spot that moves far has several windows along its way.
    ranks = range(1, min(len(clip.corners), 4) + 1)
    near = clip.once(_window_tree).query(corners.mean(axis=2).T, ranks, p=np.inf)[1].T
    apart = np.maximum(*np.abs(corners[:, None] - clip.corners.T.take(near[..., None], axis=1)))
    window = near[apart.argmin(axis=0), np.arange(near.shape[1])[:, None]]
    return window, corners - clip.corners.T.take(window, axis=1), apart.min(axis=0) < width // 2


def _window_tree(clip: Clip) -> cKDTree:
    return cKDTree(clip.corners)


def _resample(clip: Clip, gamma: float, window: Array, shifts_px: Array, patches: Array) -> tuple[Array, Array]:
    """Fills the patches. Gives the spots that may be saturated, and how much of each of their pixels is."""
    (frames, _, width, _), side = clip.pixels.shape, patches.shape[-1]
    (across, down), frame, flaws = _kernels(width, side), np.arange(frames), clip.once(find_flaws, gamma)
    places = np.rint((np.clip(shifts_px, -width / 2, width / 2) + width) * _PLACES_A_PIXEL).astype(int)
    whole, fraction = np.divmod(places, _PLACES_A_PIXEL)

    def shifted(windows: Array, spots: slice | Array, out: Array | None = None) -> Array:
        rows = windows @ across[fraction[0, spots], whole[0, spots]]
        return np.matmul(down[fraction[1, spots], whole[1, spots]], rows, out)

    is_hot = flaws.is_hot[window]
    for block in in_blocks(len(window), patches[:1].nbytes):
        linear = linear_values(clip.pixels[frame, window[block]], gamma)
        if is_hot[block].any():
            linear[is_hot[block]] -= flaws.hot[window[block][is_hot[block]]]
        shifted(linear, block, patches[block])
    spots = np.flatnonzero(flaws.may_saturate[window].any(axis=1))
    if not len(spots):
        return spots, patches[:0].copy()
    saturated = (clip.pixels[frame, window[spots]] >= flaws.saturation_level) & (flaws.hot[window[spots]] < 0.5)
    return spots, shifted(saturated.astype(np.float32), spots)


@lru_cache(32)
def _kernels(width: int, side: int) -> tuple[Array, Array]:
    """By the fraction and the whole pixels of a shift from -width up: the right and left factors that give a patch.

    Each lies in memory as it is used, since a product with a transposed matrix takes twice as long.
    """
    places = np.arange(_PLACES_A_PIXEL)[:, None] / _PLACES_A_PIXEL + np.arange(2 * width + side) - (width + side) / 2
    apart = np.clip(places, 0, width - 1)[..., None] - np.arange(width)  # the window's border is repeated
    kernels = np.sinc(apart) * np.sinc(apart / _LOBES) * (np.abs(apart) < _LOBES)
    kernels = (kernels / kernels.sum(axis=-1, keepdims=True)).astype(np.float32)
    across = sliding_window_view(kernels.swapaxes(1, 2).copy(), side, axis=2).swapaxes(1, 2)
    return across, sliding_window_view(kernels, side, axis=1).swapaxes(2, 3)


def _hot_pixels(dark: Array) -> Array:
    """(windows, side, side): what stands alone in the dark. It keeps to the sensor while all else moves."""
    padded = np.pad(dark, ((0, 0), (1, 1), (1, 1)), "reflect")
    beside = np.maximum(padded[..., :-2], padded[..., 2:])
    rows = np.maximum(beside, padded[..., 1:-1])
    around = np.maximum(np.maximum(rows[:, :-2], rows[:, 2:]), beside[:, 1:-1])
    floor = np.median(dark, axis=(1, 2), keepdims=True)
    return (dark - around) * (dark - floor > 3 * (around - floor) + 0.01)


def _add_dark_and_bright(values: Array, found: Array, side: int) -> None:
    """Fills the first two layers, and takes a spot as dark in the frames where no window held it."""
    frames, bell = values[:, 2:], np.exp(-(np.linspace(-3.5, 3.5, side, dtype=np.float32) ** 2) / 2)
    core = np.outer(bell, bell).ravel()
    chosen = np.stack(dark_and_bright(frames @ (core - core.mean()), found), axis=1).astype(np.float32)
    values[:, :2] = chosen @ frames / np.maximum(chosen.sum(axis=2, keepdims=True), 1)
    spots, lost = np.nonzero(~found)
    frames[spots, lost] = values[spots, 0]


def dark_and_bright(levels: Array, found: Array) -> tuple[Array, Array]:
    """Which of the (spots, frames) levels are those of black, and which those of white."""
    low, high = row_quantile(levels, found, np.array([[0.1], [0.98]]))[..., None]
    return found & (levels <= low + 0.1 * (high - low)), found & (levels >= high - 0.15 * (high - low))
