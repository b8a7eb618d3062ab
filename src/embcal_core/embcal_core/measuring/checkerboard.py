"""A checkerboard on the board's face, and its corners in a photo."""

from dataclasses import dataclass

import cv2
import numpy as np

from embcal_core.errors import EmbcalError
from embcal_core.geometry import Array
from embcal_core.measurements import XY

_SEARCH_SIDE_PX = 1280  # the search gains nothing from more pixels; the refinement uses them all


@dataclass(frozen=True)
class Checkerboard:
    """The square to the upper right of the lower left inner corner is dark."""

    corners: tuple[int, int]  # inner ones, along x and y
    square_mm: XY
    centre_mm: XY = (0.0, 0.0)
    rim: float = 1.0  # how much of each outermost square is printed

    @property
    def size_mm(self) -> Array:
        return (np.array(self.corners) - 1 + 2 * self.rim) * self.square_mm

    @property
    def corners_mm(self) -> Array:
        """(rows, columns, 2) in the board frame, from the lower left."""
        index = np.stack(np.meshgrid(*map(np.arange, self.corners)), axis=-1)
        return (index - (np.array(self.corners) - 1) / 2) * self.square_mm + self.centre_mm


def find_corners(photo: Array, board: Checkerboard) -> Array:
    """The pixels of `board.corners_mm` in a grey photo of the board's front.

    With an odd and an even count, the colours say which way up the board is. Otherwise x runs to the photo's right.
    """
    photo = photo.astype(np.float32)
    grid = _search(photo, board.corners)
    along_x, along_y = grid[0, -1] - grid[0, 0], grid[-1, 0] - grid[0, 0]
    if along_x[0] * along_y[1] > along_x[1] * along_y[0]:  # a photo's v runs down, and the board's y up
        grid = grid[::-1]
    upright = _first_square_is_dark(photo, grid) if sum(board.corners) % 2 else along_x[0] > 0
    grid = grid if upright else grid[::-1, ::-1]

    reach = max(2, int(corner_spacing(grid).min() / 4))
    until = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 50, 1e-3)
    start = np.ascontiguousarray(grid.reshape(-1, 1, 2), np.float32)
    # On sharp edges the refinement is drawn towards whole pixels.
    smooth = cv2.GaussianBlur(photo, (0, 0), max(1, reach / 8))
    return cv2.cornerSubPix(smooth, start, (reach, reach), (-1, -1), until).reshape(grid.shape).astype(float)


def corner_spacing(grid: Array) -> Array:
    """(rows, columns): the shorter side of the squares at each corner."""
    return np.linalg.norm(np.gradient(grid, axis=(0, 1)), axis=-1).min(axis=0)


def _search(photo: Array, corners: tuple[int, int]) -> Array:
    shrink = -(-max(photo.shape) // _SEARCH_SIDE_PX)
    small = cv2.resize(photo, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
    small = cv2.convertScaleAbs(small, alpha=255 / max(np.percentile(small, 99), 1))
    for search in (cv2.findChessboardCornersSB, cv2.findChessboardCorners):
        found, grid = search(small, corners)
        if found and not _goes_on(small, grid := grid.reshape(*corners[::-1], 2)):
            return (grid + 0.5) * shrink - 0.5
    raise EmbcalError(
        f"no checkerboard of exactly {corners[0]}×{corners[1]} inner corners is in view. "
        "Check the count, and get all of it in the photo, lit, in focus and free of glare."
    )


def _goes_on(photo: Array, grid: Array) -> bool:
    """Whether there are more corners past an edge. Part of a checkerboard would be a different part in each photo."""

    def contrast(row: Array, outward: Array) -> float:
        along = np.gradient(row, axis=0)
        around = np.array([row + (outward + along) / 4, row - (outward + along) / 4])
        around = np.array([around, [row + (outward - along) / 4, row - (outward - along) / 4]])
        u, v = np.moveaxis(np.clip(np.rint(around), 0, np.array(photo.shape[::-1]) - 1).astype(int), -1, 0)
        one, other = photo[v, u].astype(float)  # the two diagonals
        return np.median(np.maximum(one.min(axis=0) - other.max(axis=0), other.min(axis=0) - one.max(axis=0)))

    edges = [(rows[0], rows[0] - rows[1]) for rows in (np.rot90(grid, turns) for turns in range(4))]
    return any(contrast(row + outward, outward) > contrast(row, outward) / 2 for row, outward in edges)


def _first_square_is_dark(photo: Array, grid: Array) -> bool:
    middles = np.rint((grid[:-1, :-1] + grid[1:, 1:]) / 2).astype(int)
    levels = photo[middles[..., 1], middles[..., 0]]
    odd = np.indices(levels.shape).sum(axis=0) % 2 == 1
    return bool(levels[~odd].mean() < levels[odd].mean())
