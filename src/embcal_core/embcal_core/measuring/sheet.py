"""The layout of the blue and magenta sheet. It follows from the rig, so printing and measuring agree on it."""

import math
from dataclasses import dataclass

import numpy as np

from embcal_core.errors import EmbcalError, name_some
from embcal_core.geometry import Array
from embcal_core.measuring.checkerboard import Checkerboard
from embcal_core.rig import CameraSpec, Rig

HOLE_MM = 8.0
_USUAL_SIDE_MM = 20.0
_SIDES_MM = np.arange(150, 281) / 10
_LEAST_CLEARANCE_MM = HOLE_MM / 2 + 1  # from a hole's centre to its square's edge
_RIM = 0.5  # half squares round the edge let the usual sheet fit on A4
_NO_SHEET = "Leave the board unmeasured: 'embcal solve' works it out, and writes a board file."


@dataclass(frozen=True)
class _Ruling:
    """The squares' edges along one axis."""

    merit: float
    side_mm: float
    first_mm: float
    count: int


def design_sheet(rig: Rig) -> Checkerboard:
    """Squares of about 20 mm, stretched and shifted until every hole is well inside a blue (dark) one."""
    holes = holes_mm(rig)
    across, up = _rulings(holes[:, 0]), _rulings(holes[:, 1])
    # Holes are of one colour if those an odd number of columns from the first are an odd number of rows from it too.
    options = [(across[odd], up[odd]) for odd in across if odd in up]
    if not options:
        raise EmbcalError(f"No checkerboard has all of this board's holes inside its blue squares. {_NO_SHEET}")
    x, y = max(options, key=lambda pair: pair[0].merit + pair[1].merit)
    first, side, counts = np.array([(r.first_mm, r.side_mm, r.count) for r in (x, y)]).T
    if ((holes[0] - first) // side).sum() % 2:
        first[0], counts[0] = first[0] - side[0], counts[0] + 1
    counts[1] += 1 - counts.sum() % 2  # with an odd and an even count, it looks different upside down
    centre = first + (counts - 1) / 2 * side
    return Checkerboard((int(counts[0]), int(counts[1])), (x.side_mm, y.side_mm), tuple(centre.tolist()), _RIM)


def clear_of_holes(rig: Rig, sheet: Checkerboard) -> Array:
    """(rows, columns): the corners that can be trusted. A hole's edge draws the refinement of one nearby."""
    away = np.abs(sheet.corners_mm[:, :, None] - holes_mm(rig)).max(axis=-1).min(axis=-1)
    return away > HOLE_MM / 2 + min(sheet.square_mm) / 4


def in_front_face(camera: CameraSpec) -> bool:
    return camera.facing == (0, 0, 1) and camera.position_mm[2] == 0


def holes_mm(rig: Rig) -> Array:
    """(cameras, 2), of a board that one sheet can cover."""
    rig.require_board()
    if others := [c.name for c in rig.cameras if not in_front_face(c)]:
        raise EmbcalError(f"{name_some(others)}: not in the board's front face, so no flat sheet fits. {_NO_SHEET}")
    return np.array([camera.position_mm[:2] for camera in rig.cameras])


def _rulings(holes: Array) -> dict[tuple[int, ...], _Ruling]:
    """The best ruling for each pattern of which holes are an odd number of squares from the first."""
    best: dict[tuple[int, ...], _Ruling] = {}
    for side in _SIDES_MM.tolist():
        places = np.sort(holes % side)
        gaps = np.diff(places, append=places[0] + side)
        clearance = gaps.max() / 2
        if clearance < _LEAST_CLEARANCE_MM:
            continue
        edge = places[gaps.argmax()] + clearance
        first = edge + math.floor((holes.min() - edge) / side) * side
        squares = ((holes - first) // side).astype(int)
        ruling = _Ruling(clearance - abs(side - _USUAL_SIDE_MM), side, first, max(int(squares.max()) + 2, 4))
        odd = tuple((squares - squares[0]) % 2)
        if odd not in best or ruling.merit > best[odd].merit:
            best[odd] = ruling
    return best
