"""What an aligned projector shows, so that content lands in its place on the board."""

import cv2
import numpy as np

from embcal_core.geometry import Array, apply_homography
from embcal_core.measurements import XY

SQUARE_MM = 20.0
_SUPERSAMPLING = 2
_LEVEL_FOR_LIGHT = np.rint(255 * np.linspace(0, 1, 256) ** (1 / 2.2)).astype(np.uint8)
_RED, _GREEN = (0, 0, 255), (0, 255, 0)


def warp_to_board(image: Array, H: Array, resolution: tuple[int, int], size_mm: XY) -> Array:
    """The projector's image that puts `image`, upright, on a rectangle of `size_mm` round the board's centre."""
    outline = apply_homography(H, np.array([(-1, 1), (1, 1), (1, -1), (-1, -1)]) * size_mm / 2)
    warped = np.zeros((resolution[1], resolution[0], *image.shape[2:]), image.dtype)
    low, high = np.clip([outline.min(axis=0) - 1, outline.max(axis=0) + 2], 0, resolution).astype(int)
    if (low == high).any():
        return warped

    # Detail finer than the samples would alias.
    drawn_px = np.linalg.norm(outline[[1, 3]] - outline[0], axis=1)
    size = np.minimum(image.shape[1::-1], np.ceil(2 * _SUPERSAMPLING * drawn_px)).astype(int)
    image = cv2.resize(image, size.tolist(), interpolation=cv2.INTER_AREA)

    mm_from_image = _stretch(np.multiply(size_mm, (1, -1)) / size, (size - 1) / 2, np.zeros(2))
    samples_from_projector = _stretch(np.full(2, _SUPERSAMPLING), low - 0.5, np.full(2, -0.5))
    samples = (_SUPERSAMPLING * (high - low)).tolist()
    to_samples = samples_from_projector @ H @ mm_from_image
    fine = cv2.warpPerspective(image, to_samples, samples)
    warped[low[1] : high[1], low[0] : high[0]] = cv2.resize(fine, (high - low).tolist(), interpolation=cv2.INTER_AREA)
    return warped


def overlap_checkerboard(number: int, H: Array, resolution: tuple[int, int], size_mm: XY) -> Array:
    """Red squares for even projectors and green for odd: aligned they are yellow, and an error shows as a fringe."""
    texels = np.ceil(np.array(size_mm) * 2000 / max(size_mm)).astype(int)
    x, y = (((np.arange(count) + 0.5) / count - 0.5) * side for count, side in zip(texels, size_mm, strict=True))
    lit = np.add.outer(-y // SQUARE_MM, x // SQUARE_MM) % 2 == 0
    covered = warp_to_board(lit * np.uint8(255), H, resolution, size_mm)
    squares = cv2.LUT(covered, _LEVEL_FOR_LIGHT)  # else coarse projectors' squares shrink, which looks like a fringe
    return squares[..., None] & np.array(_GREEN if number % 2 else _RED, np.uint8)


def fit_inside(image: Array, size_mm: XY) -> XY:
    """The largest size with the image's aspect."""
    height, width = image.shape[:2]
    mm_per_pixel = min(size_mm[0] / width, size_mm[1] / height)
    return width * mm_per_pixel, height * mm_per_pixel


def _stretch(scale: Array, source: Array, target: Array) -> Array:
    """The homography that scales each axis and takes `source` to `target`."""
    return np.block([[np.diag(scale), (target - scale * source)[:, None]], [np.zeros(2), 1.0]])
