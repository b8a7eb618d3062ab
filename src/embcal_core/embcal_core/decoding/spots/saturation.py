"""How far over its range a camera is, which a saturated spot's top no longer shows."""

import math

import numpy as np
from scipy.ndimage import binary_dilation

from embcal_core.geometry import Array

_BRIGHT_HALO = 8.0  # ranges; from this peak up, a spot's halo is bright enough to place it


def saturated_peaks(values: Array, at_top: Array) -> Array:
    """Each spot's peak on white, in ranges. It errs low, and far low if even black is saturated.

    `values` is (spots, steps, pixels), opening with black and white; `at_top` marks the pixels that ever saturate.
    Black leaks light, so the dark steps show the same spot with its top, and the skirt tells how much darker they are.
    """
    light = values - np.median(values, axis=2, keepdims=True)
    hot = light[:, 0] > 0.01 + 0.1 * light[:, 1]
    skirt = np.maximum(light[:, 1], 0) * ~(at_top | hot)
    strength = np.maximum((skirt**2).sum(axis=1), 1e-12)
    shares = (light @ skirt[..., None])[..., 0] / strength[:, None]
    dark = shares < shares[:, :1] + 0.03
    count = dark.sum(axis=1)
    image = (dark[:, None] @ light)[:, 0] / count[:, None]
    noise = 1.48 * np.median(np.abs(image), axis=1)
    side = math.isqrt(values.shape[2])
    middle = slice(side // 2 - 1, side // 2 + 2)  # a hot pixel elsewhere in the window is no part of the spot
    top = image.reshape(-1, side, side)[:, middle, middle].max(axis=(1, 2)) - 2 * noise
    share = np.maximum((shares * dark).sum(axis=1) / count, 2 * noise / np.sqrt(strength))
    return np.maximum(top / np.maximum(share, 1e-4), 1)


def steep_rims(at_top: Array, peaks: Array) -> Array:
    """(spots, pixels) next to saturated ones, where the light falls too steeply for a pixel to sample it."""
    side = math.isqrt(at_top.shape[1])
    rims, bright = np.zeros_like(at_top), peaks > _BRIGHT_HALO
    rims[bright] = binary_dilation(at_top[bright].reshape(-1, side, side), np.ones((1, 3, 3))).reshape(-1, side**2)
    return rims
