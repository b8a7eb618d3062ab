"""Finds what is brighter on white than on black. Hot pixels and the sun are in both, and cancel."""

import math

import cv2
import numpy as np
from scipy.spatial import cKDTree

from embcal_core.geometry import Array

_SIGNIFICANT = 6.0  # standard deviations; noise alone does not reach it in a whole frame
_SHARP_WIDTH_PX = 1200  # frames up to this wide have spots of about a pixel's radius
_DISC_RADIUS = 3.0  # of those radii; a smaller disc is rounded off by the lens
_SEARCH_WIDTH_PX = 2400  # wider frames are searched binned, to bound memory


def find_spots(black: Array, white: Array, projector_count: int) -> tuple[Array, int]:
    """Whole-pixel (n, 2) centres, brightest first, and the radius of a window that holds any of them."""
    binning = math.ceil(white.shape[1] / _SEARCH_WIDTH_PX)
    dark = _binned(black, binning)
    gained = _binned(white, binning) - dark
    scale = max(1.0, gained.shape[1] / _SHARP_WIDTH_PX)
    peaks = _peaks(gained, dark, scale, count_size(white))[: 16 * projector_count + 256]
    # Out of focus a spot is an even disc, with peaks all round its rim. Seen more coarsely, it has one.
    disc_radius = _typical_radius(white[::binning, ::binning], gained, peaks[:projector_count], round(32 * scale))
    if disc_radius > _DISC_RADIUS * scale:
        peaks = _peaks(gained, dark, disc_radius / 1.5, count_size(white))[: 16 * projector_count + 256]
    flat_tops, flat_radii = _flat_tops(white[::binning, ::binning], gained)
    centres = np.vstack([flat_tops, peaks])
    # The median of four directions ignores a neighbour.
    radii = np.append(flat_radii, np.median(_falls_to_half(gained, peaks, round(32 * scale)), axis=1))
    # Each projector may bring a few ghosts.
    kept = distinct(centres, radii)[: 4 * projector_count + 16]
    if not len(kept):
        return np.zeros((0, 2), int), 1
    bright = kept[:projector_count]
    levels = gained[centres[bright, 1], centres[bright, 0]]
    typical = np.median(radii[bright][levels >= 0.1 * levels.max()]) if levels.max() > 0 else 0
    radius = max(3.4 * typical if not len(flat_tops) else 2.5 * typical, 1.3 * flat_radii.max(initial=0) + 4 * scale)
    return centres[kept] * binning + binning // 2, math.ceil(np.clip(radius, 4 * scale, 24 * scale)) * binning


def saturation_level(white: Array) -> float:
    """Pixels from here up may be saturated. Files of 16 bits often hold fewer, and JPEG roughens the top."""
    top = int(white.max(initial=0))
    reached = top in (255, 1023, 4095, 16383) or (top > 200 and np.count_nonzero(white == top) > 8)
    return 0.98 * (top if reached else np.iinfo(white.dtype).max)


def count_size(white: Array) -> int:
    """The step between values: 257 where 8 bits were saved as 16."""
    return max(int(np.gcd.reduce(white.ravel()[:: 1 + white.size // 50_000])), 1) if white.itemsize > 1 else 1


def _binned(frame: Array, binning: int) -> Array:
    if binning > 1:
        height, width = frame.shape[0] // binning, frame.shape[1] // binning
        frame = cv2.resize(frame[: height * binning, : width * binning], (width, height), interpolation=cv2.INTER_AREA)
    return frame.astype(np.float32)


def _band_pass(image: Array, scale: float) -> Array:
    surround = 2 * round(3 * scale) + 1
    return cv2.GaussianBlur(image, (0, 0), 0.8 * scale) - cv2.blur(image, (surround, surround))


def _peaks(gained: Array, dark: Array, scale: float, count: int) -> Array:
    response = _band_pass(gained, scale)
    # Noise grows with brightness, so it is measured block by block. Rounding to counts sets its floor.
    samples = np.abs(_band_pass(dark, scale)[::3, ::3])
    side = min(12, *samples.shape)
    rows, columns = samples.shape[0] // side, samples.shape[1] // side
    blocks = samples[: rows * side, : columns * side].reshape(rows, side, columns, side)
    noise = 1.48 * np.median(blocks, axis=(1, 3))
    noise = math.sqrt(2) * np.maximum(noise, max(np.median(noise), 0.1 * count / scale))
    high = response > _SIGNIFICANT * cv2.resize(noise.astype(np.float32), response.shape[::-1])
    v, u = np.nonzero(high & (response == cv2.dilate(response, np.ones((2 * round(scale) + 1,) * 2, np.uint8))))
    return np.column_stack([u, v])[np.argsort(-response[v, u], kind="stable")]


def _flat_tops(white: Array, gained: Array) -> tuple[Array, Array]:
    """A saturated spot has a ring of peaks, so it is placed by its outline."""
    level = saturation_level(white)
    saturated = (white[: gained.shape[0], : gained.shape[1]] >= level) & (gained > level / 4)
    if not saturated.any():
        return np.zeros((0, 2), int), np.zeros(0)
    _, _, boxes, centres = cv2.connectedComponentsWithStats(saturated.view(np.uint8))
    radii = boxes[1:, 2:4].min(axis=1) / 2 + 1
    order = np.argsort(-radii, kind="stable")
    order = order[boxes[1:, 4][order] > 4]
    return centres[1:][order].round().astype(int), radii[order]


def _typical_radius(white: Array, gained: Array, peaks: Array, reach: int) -> float:
    """Of the spots that are not saturated. The shorter of two chords is not lengthened by a neighbour."""
    peaks = peaks[white[peaks[:, 1], peaks[:, 0]] < saturation_level(white)]
    levels = gained[peaks[:, 1], peaks[:, 0]]
    peaks = peaks[levels > 0.1 * levels.max(initial=0)]
    ways = _falls_to_half(gained, peaks, reach)
    middles = peaks + np.rint((ways[:, ::2] - ways[:, 1::2]) / 2).astype(int)
    chords = _falls_to_half(gained, middles, reach).reshape(-1, 2, 2).sum(axis=2)
    return float(np.median(chords.min(axis=1))) / 2 if len(chords) else 0.0


def _falls_to_half(gained: Array, centres: Array, reach: int) -> Array:
    """(spots, 4): how far each spot takes to, on the right, on the left, below and above."""
    directions = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    at = centres[:, None, None] + directions[:, None] * np.arange(reach)[:, None]  # (spots, 4, reach, 2)
    u, v = np.moveaxis(np.clip(at, 0, np.array(gained.shape[::-1]) - 1), -1, 0)
    above_half = gained[v, u] - gained[v, u][..., :1] / 2
    first = np.maximum((above_half <= 0).argmax(axis=-1), 1)[..., None]
    inside, outside = (np.take_along_axis(above_half, first - back, -1) for back in (1, 0))
    return (first - 1 + np.clip(inside / np.maximum(inside - outside, 1e-6), 0, 1))[..., 0]


def distinct(centres: Array, radii: Array) -> Array:
    """Drops each peak that lies on the top of an earlier one."""
    kept = np.ones(len(centres), bool)
    if len(centres):
        for n, near in enumerate(cKDTree(centres).query_ball_point(centres, 1.1 * radii + 0.5)):
            if kept[n]:
                kept[[other for other in near if other > n]] = False
    return np.flatnonzero(kept)
