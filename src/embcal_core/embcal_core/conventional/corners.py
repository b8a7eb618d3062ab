"""The projector pixel at each corner of a checkerboard, from an external camera's photos of Gray code."""

from collections.abc import Iterable

import cv2
import numpy as np

from embcal_core.conventional.gray_code import bit_count, decode_axis
from embcal_core.errors import EmbcalError
from embcal_core.geometry import Array, apply_homography
from embcal_core.measurements import XY, BoardPoint
from embcal_core.measuring.checkerboard import Checkerboard, corner_spacing, find_corners
from embcal_core.rig import ProjectorSpec

_MIN_PIXELS = 30  # lit ones round a corner, to average the code's whole numbers
_MAX_SAMPLES_ACROSS = 64  # more would cost time and gain nothing
_ROUGH_SAMPLES = 150
_MAX_ERROR_PX = 0.5  # standard error of a corner's projector pixel


def find_points(photos: Iterable[Array], board: Checkerboard, projector: ProjectorSpec, pose: str) -> list[BoardPoint]:
    """The corners that could be decoded, from grey photos of `gray_code_patterns`, taken one at a time."""
    remaining = iter(photos)
    codes = np.stack([decode_axis(remaining, bit_count(length)) for length in projector.resolution], axis=-1)
    white, black = next(remaining), next(remaining)
    grid = find_corners(white, board)
    contrast = white.astype(np.float32) - black
    reach = corner_spacing(grid) / 2
    points = []
    for at in np.ndindex(grid.shape[:2]):
        if pixel := _pixel_at(grid[at], reach[at], codes, contrast):
            points.append(BoardPoint(pose, projector.name, tuple(board.corners_mm[at].tolist()), pixel))
    if len(points) < 4:
        raise EmbcalError(
            f"the Gray code is readable at only {len(points)} corners. Check the order of the photos and the "
            "projector's resolution, keep the camera and the board still, and dim the room."
        )
    return points


def _pixel_at(corner: Array, reach: float, codes: Array, contrast: Array) -> XY | None:
    """The projector pixel at a corner, from a homography of the lit pixels nearby. None if it cannot be read."""
    low, high = np.clip([corner - reach, corner + reach + 1], 0, codes.shape[1::-1]).astype(int)
    stride = 1 + int(2 * reach) // _MAX_SAMPLES_ACROSS
    rows, columns = np.mgrid[low[1] : high[1] : stride, low[0] : high[0] : stride]
    lit = contrast[rows, columns] > max(np.percentile(contrast[rows, columns], 90) / 2, 0)
    offsets = np.column_stack([columns[lit], rows[lit]]) - corner
    decoded = codes[rows[lit], columns[lit]].astype(float)
    few = slice(None, None, 1 + len(offsets) // _ROUGH_SAMPLES)
    if len(offsets) < _MIN_PIXELS or (H := cv2.findHomography(offsets[few], decoded[few], cv2.LMEDS)[0]) is None:
        return None
    errors = np.linalg.norm(apply_homography(H, offsets) - decoded, axis=1)
    scatter = max(np.median(errors), 0.4)  # rounding alone gives this much
    kept = errors < 4 * scatter
    # Light on one side only: the image ends here. Scatter as wide as the window: the code was not read.
    one_sided = np.linalg.norm(offsets[kept].mean(axis=0)) > reach / 3
    unread = scatter > min(np.ptp(decoded[kept], axis=0).min() / 8, _MAX_ERROR_PX * np.sqrt(kept.sum()))
    if one_sided or unread or (H := cv2.findHomography(offsets[kept], decoded[kept])[0]) is None:
        return None
    return float(H[0, 2] / H[2, 2]), float(H[1, 2] / H[2, 2])
