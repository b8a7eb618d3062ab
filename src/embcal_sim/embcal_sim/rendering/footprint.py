"""Which pixels of a projector's image light a point, and how much each."""

import math
from collections.abc import Callable

import cv2
import numpy as np
from scipy.special import ndtr

from embcal_core.geometry import Array
from embcal_sim.rendering.screens import LIGHT_OF_LEVEL, ShownImage
from embcal_sim.scene import Chip

_MIRROR_PX = 1280 / 912  # the pitch along a row of a chip that shows 1280 columns on 912


class Footprint:
    """A Gaussian blur around each of the (..., 2) `centres`, over the mirrors of a chip.

    NaN, or a place off the image, gets no light.
    """

    def __init__(self, centres: Array, blur_px: float, resolution: tuple[int, int], chip: Chip = "square") -> None:
        reach, self._shape = 4 * blur_px + 3, np.shape(centres)[:-1]
        centres, blurs = np.where(np.isnan(centres), -2 * reach, centres).reshape(-1, 2), np.full(2, blur_px)
        self._scaled_width = round(resolution[0] / _MIRROR_PX) if chip == "resampled" else 0
        if self._scaled_width:  # from here on, a column is one of mirrors
            scale = np.array([self._scaled_width / resolution[0], 1])
            centres, blurs = (centres + 0.5) * scale - 0.5, blurs * scale
            resolution = self._scaled_width, resolution[1]
        self._columns, self._rows = (
            slice(*(min(max(end, 0), length) for end in (math.floor(low - reach), math.ceil(high + reach) + 1)))
            for low, high, length in zip(centres.min(axis=0), centres.max(axis=0), resolution, strict=True)
        )
        u, v = (np.arange(span.start, span.stop) for span in (self._columns, self._rows))
        self._weights = _CHIPS[chip](u, v, centres, blurs)  # (centres, rows, columns)
        self._by_column, self._by_row = self._weights.sum(axis=1), self._weights.sum(axis=2)
        self.covered = self._by_row.sum(axis=1).reshape(self._shape)  # 1 inside the image

    def sample(self, screen: ShownImage) -> Array:
        pixels = screen.pixels
        if pixels.size == 1:
            return self.covered * LIGHT_OF_LEVEL[pixels[0, 0]]
        if self._scaled_width and pixels.shape[1] > 1:  # a scaler mixes levels, not light, which thins white lines
            pixels = cv2.resize(np.ascontiguousarray(pixels), (self._scaled_width, len(pixels)))
        if pixels.shape[0] == 1:
            light = self._by_column @ LIGHT_OF_LEVEL[pixels[0, self._columns]]
        elif pixels.shape[1] == 1:
            light = self._by_row @ LIGHT_OF_LEVEL[pixels[self._rows, 0]]
        else:
            light = (self._weights * LIGHT_OF_LEVEL[pixels[self._rows, self._columns]]).sum(axis=(1, 2))
        return light.reshape(self._shape)[()]


def _square(u: Array, v: Array, centres: Array, blurs: Array, width: float = 1) -> Array:
    return _share(v - centres[:, 1:], width, blurs[1])[..., None] * _share(u - centres[:, :1], width, blurs[0])[:, None]


def _shifted(u: Array, v: Array, centres: Array, blurs: Array) -> Array:
    """Each mirror shows the mean of 2 × 2 pixels. For half of the time the chip is one pixel down and right."""
    halves = []
    for shift in (0, 1):
        mirror_u, mirror_v = ((pixels - shift) // 2 * 2 + shift + 0.5 for pixels in (u, v))
        halves.append(_square(mirror_u, mirror_v, centres, blurs, width=2) / 4)
    return np.mean(halves, axis=0)


def _diamond(u: Array, v: Array, centres: Array, blurs: Array) -> Array:
    """Mirrors stand on their corners, and each shows the image as interpolated at its middle."""
    turned = centres @ np.array([[1, 1], [1, -1]]) / _MIRROR_PX  # mirrors are unit squares here
    turned_blur = blurs[0] * math.sqrt(2) / _MIRROR_PX
    reach = math.ceil(4 * turned_blur) + 1
    spans = (np.arange(round(along.min()) - reach, round(along.max()) + reach + 1) for along in turned.T)
    a, b = (grid.ravel() for grid in np.meshgrid(*spans))
    shares = _share(a - turned[:, :1], 1, turned_blur) * _share(b - turned[:, 1:], 1, turned_blur)
    by_column = np.maximum(0, 1 - np.abs(u[:, None] - (a + b) * _MIRROR_PX / 2))
    by_row = np.maximum(0, 1 - np.abs(v[:, None] - (a - b) * _MIRROR_PX / 2))
    return (by_row * shares[:, None]) @ by_column.T


def _share(offsets: Array, width: float, blur: float) -> Array:
    """Of a Gaussian, within cells of that width."""
    return ndtr((offsets + width / 2) / blur) - ndtr((offsets - width / 2) / blur)


_CHIPS: dict[str, Callable[[Array, Array, Array, Array], Array]] = {
    "square": _square,
    "resampled": _square,
    "shifted": _shifted,
    "diamond": _diamond,
}
