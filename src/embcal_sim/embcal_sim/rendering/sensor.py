"""Turns points of light into a camera's frame."""

import functools
import math
from collections.abc import Sequence

import cv2
import numpy as np
from scipy import sparse

from embcal_core.geometry import Array
from embcal_sim.rendering.patches import Patches
from embcal_sim.scene import Sensor, TrueCamera

_TOP = 65535
_TEN_BITS = 0xFFC0
_PEDESTAL = 16.5 / 1024  # keeps the noise of black above zero
_GHOST_WIDENING = 1.6
_HALO_REACH = 12  # in widths of the spot
_SPARE_NOISE = 2**19
# The light-sensitive sites of a pixel: each one's offset, and its response to white. Green is the most sensitive.
_PLAIN_SITES = np.array([[0.0, 0.0, 1.0]])
_BAYER_SITES = np.array([[-0.25, -0.25, 0.65], [0.25, -0.25, 1.3], [-0.25, 0.25, 1.3], [0.25, 0.25, 0.75]])


class SpotImager:
    """For sources that stay in place. All but their surroundings is an even level, which makes a frame cheap."""

    def __init__(
        self, camera: TrueCamera, centres: Array, patches: Sequence[Patches], rng: np.random.Generator
    ) -> None:
        """`centres` is (sources, 2), NaN for those out of view. `rng` places hot pixels."""
        self._sensor, self._resolution = camera.sensor, camera.lens.resolution
        self._in_view = np.flatnonzero(np.isfinite(centres[:, 0]))
        self._sites = len(_sites(self._sensor))
        # Each column is an image, as the flat indices of pixels and their (pixels, sites) light. A frame is their sum.
        columns = [image for m in self._in_view for image in _images(camera, centres[m], patches[m])]
        hot = rng.choice(math.prod(self._resolution), self._sensor.hot_pixels, replace=False)
        columns.append((hot, rng.uniform(0.05, 1.2, (len(hot), 1)) * (np.arange(self._sites) == 0)))
        self._touched, rows = np.unique(np.concatenate([pixels for pixels, _ in columns]), return_inverse=True)
        rows = (self._sites * rows[:, None] + np.arange(self._sites)).ravel()
        weights = np.concatenate([light.ravel() for _, light in columns]).astype(np.float32)
        starts = np.cumsum([0, *(light.size for _, light in columns)])
        self._spread = sparse.csc_matrix((weights, rows, starts), (self._sites * len(self._touched), len(columns)))

    def frame(self, levels: Sequence[Array], shifts_px: Array, rng: np.random.Generator) -> Array:
        """`levels` has the light of each source's patches, as the peak of a point. The shifts must be small."""
        sensor, (width, height) = self._sensor, self._resolution
        means = {m: levels[m].mean() for m in self._in_view}
        amounts = [part for m, mean in means.items() for part in ([mean, mean], mean * shifts_px[m], levels[m])]
        start = rng.integers(_SPARE_NOISE)
        veil = float(sensor.veil * sum(means.values()))
        deviation = 4 * round(float(_deviation(sensor, np.array(veil))) * _TOP / 4)  # coarse, so that few are cached
        dark = _dark_frames(width * height, deviation)[start : start + width * height].reshape(height, width)
        lift = round(min(veil, 1) * _TOP)
        frame = dark + np.uint16(lift)
        frame &= _TEN_BITS
        if veil > 0.5:
            frame[frame < lift] = _TOP  # where the sum wrapped round

        light = np.maximum(self._spread @ np.concatenate([*amounts, [1]]).astype(np.float32), 0) + veil
        noise = _noise(width * height).take(np.arange(start, start + len(light)), mode="wrap")
        light += _deviation(sensor, light) * noise + _PEDESTAL
        sites = ((np.clip(light, 0, 1) * _TOP).astype(np.uint16) & _TEN_BITS).reshape(-1, self._sites)
        counts = np.where((sites == _TEN_BITS).any(axis=1), _TOP, sites.mean(axis=1))  # the largest value means clipped
        frame.ravel()[self._touched] = counts
        if sensor.gamma != 1:
            frame = _tone_curve(sensor.gamma).take(frame)
        return cv2.convertScaleAbs(frame, alpha=255 / _TOP) if sensor.eight_bit else frame


def _images(camera: TrueCamera, centre: Array, patches: Patches) -> list[tuple[Array, Array]]:
    """Of a source of level 1: its halo, its ghost, its core's change with a shift in u and in v, and each patch."""
    sensor, lens, sites = camera.sensor, camera.lens, _sites(camera.sensor)
    flux = 2 * np.pi * sensor.spot_px**2 * sites[:, 2]
    off_axis = np.linalg.norm(centre - lens.K[:2, 2]) / lens.K[0, 0]
    patch_width = math.hypot(sensor.spot_px * (1 + 0.1 * off_axis**2), patches.softness_px)  # softer at the edge
    width = math.sqrt(patch_width**2 + np.mean(patches.in_camera_px**2))

    reach = _HALO_REACH * (max(width, 1) + 2 * patches.softness_px)
    halo_pixels, offsets = _around(centre, reach, lens.resolution, sites)
    squares, halo_width2 = (offsets**2).sum(axis=-1), (2.5 * width) ** 2
    halo = (1 + squares / halo_width2) ** -1.5 / (2 * np.pi * halo_width2) * np.maximum(1 - squares / reach**2, 0)

    ghost_width = _GHOST_WIDENING * width
    ghost_pixels, offsets = _around(2 * lens.K[:2, 2] - centre, 4.5 * ghost_width, lens.resolution, sites)
    ghost = _gaussian((offsets**2).sum(axis=-1), ghost_width)

    pixels, offsets = _around(centre, 7 * patch_width + np.abs(patches.in_camera_px).max(), lens.resolution, sites)
    offsets = offsets - patches.in_camera_px[:, None, None]  # (patches, pixels, sites, 2)
    cores = flux * (1 - sensor.glare) * _gaussian((offsets**2).sum(axis=-1), patch_width) / len(offsets)
    slopes = np.einsum("kps,kpsa->aps", cores, offsets) / patch_width**2
    stray = [(halo_pixels, flux * sensor.glare * halo), (ghost_pixels, flux * sensor.ghost * ghost)]
    return [*stray, *((pixels, light) for light in (*slopes, *cores))]


def _sites(sensor: Sensor) -> Array:
    return _BAYER_SITES if sensor.bayer else _PLAIN_SITES


def _around(centre: Array, reach: float, resolution: tuple[int, int], sites: Array) -> tuple[Array, Array]:
    """The flat indices of the pixels within reach, and the (pixels, sites, 2) offsets of their sites."""
    spans = (
        np.arange(max(0, math.ceil(at - reach)), min(length, math.floor(at + reach) + 1))
        for at, length in zip(centre, resolution, strict=True)
    )
    pixels = np.stack(np.meshgrid(*spans), axis=-1).reshape(-1, 2)
    pixels = pixels[((pixels - centre) ** 2).sum(axis=1) < reach**2]
    return pixels @ [1, resolution[0]], (pixels - centre)[:, None] + sites[:, :2]


def _gaussian(squares: Array, width: float) -> Array:
    return np.exp(-squares / (2 * width**2)) / (2 * np.pi * width**2)


def _deviation(sensor: Sensor, light: Array) -> Array:
    return np.sqrt(sensor.read_noise**2 + light / sensor.full_well)


@functools.lru_cache(maxsize=2)
def _noise(pixels: int) -> Array:
    """Drawing a frame of normal numbers takes ten times as long as the rest, so frames are cut from one long run."""
    return np.random.default_rng(0).standard_normal(pixels + _SPARE_NOISE, np.float32)


@functools.lru_cache(maxsize=8)
def _dark_frames(pixels: int, deviation: int) -> Array:
    return np.clip(_noise(pixels) * deviation + _PEDESTAL * _TOP, 0, _TOP).astype(np.uint16)


@functools.cache
def _tone_curve(gamma: float) -> Array:
    """A camera that applies gamma takes black off first."""
    linear = np.maximum(0, np.linspace(0, 1, _TOP + 1) - _PEDESTAL) / (1 - _PEDESTAL)
    return np.rint(linear ** (1 / gamma) * _TOP).astype(np.uint16)
