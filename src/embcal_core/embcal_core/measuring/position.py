"""One position of the projector: the pictures to photograph, and the pairs that the photos give."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from embcal_core.errors import EmbcalError, name_some
from embcal_core.geometry import Array, apply_homography
from embcal_core.measurements import Observation, Pair
from embcal_core.measuring.checkerboard import Checkerboard, corner_spacing, find_corners
from embcal_core.measuring.lines import find_line, fit_surroundings
from embcal_core.measuring.sheet import clear_of_holes
from embcal_core.patterns.steps import BLACK, WHITE, Step
from embcal_core.rig import Rig

_BLUE, _RED = 0, 2
_MAX_SHIFT_MM = 0.1  # of the sheet between the first photo and the last: the accuracy that is wanted


@dataclass(frozen=True)
class Position:
    pairs: list[Pair]
    skipped: dict[str, str]  # why a camera has no pair


def steps_to_photograph(rig: Rig, seen: Sequence[Observation]) -> list[Step]:
    """For one projector, drawn as number 0: white, black, each camera's two lines, and white again to show a knock."""
    if len(seen) < 4:
        missed = name_some(name for name in rig.camera_names if all(o.camera != name for o in seen))
        raise EmbcalError(f"{missed} did not see the projector. Light all the holes, and aim from less of an angle.")
    lines = [Step("target", axis, targets=((round(o.projector_px[axis]),),)) for o in seen for axis in (0, 1)]
    return [WHITE, BLACK, *lines, WHITE]


def measure_position(rig: Rig, sheet: Checkerboard, seen: Sequence[Observation], photos: Sequence[Array]) -> Position:
    """From BGR photos of `steps_to_photograph`."""
    white, black, *lines, white_again = photos
    if any(photo.shape != white.shape for photo in photos):
        raise EmbcalError("the photos differ in size. Keep the external camera's settings the same.")
    corners = _steady_corners(sheet, white, white_again)
    clear = clear_of_holes(rig, sheet)
    holes = np.array([rig.camera(o.camera).position_mm[:2] for o in seen])
    roughly = cv2.findHomography(holes, np.array([o.projector_px for o in seen]))[0]
    if roughly is None:
        raise EmbcalError("the cameras that saw the projector lie along a line. Light all the holes.")
    position = Position([], {})
    for n, (observation, hole) in enumerate(zip(seen, holes, strict=True)):
        # Rows: the change of u, and of v, for a millimetre along x and y.
        gradients = (apply_homography(roughly, hole + np.eye(2)) - apply_homography(roughly, hole)).T
        try:
            near = fit_surroundings(sheet.corners_mm[clear], corners[clear], hole)
            found = [
                find_line(lines[2 * n + axis][..., _BLUE], white[..., _BLUE], black[..., _BLUE], near, gradients[axis])
                for axis in (0, 1)
            ]
        except EmbcalError as error:
            position.skipped[observation.camera] = str(error)
            continue
        drawn = np.linalg.solve(np.array([normal for normal, _ in found]), [distance for _, distance in found])
        # The lines lie on whole pixels, and the camera's ray a fraction of one from them.
        x, y = drawn + np.linalg.solve(gradients, observation.projector_px - np.round(observation.projector_px))
        position.pairs.append(Pair(observation.camera, observation.camera_px, (float(x), float(y))))
    return position


def _steady_corners(sheet: Checkerboard, before: Array, after: Array) -> Array:
    first, last = (find_corners(photo[..., _RED], sheet) for photo in (before, after))
    shift_mm = np.median(np.linalg.norm(first - last, axis=-1) / corner_spacing(first)) * min(sheet.square_mm)
    if shift_mm > _MAX_SHIFT_MM:
        raise EmbcalError(
            f"the sheet moved by {shift_mm:.1f} mm between the photos. Keep the board and the external camera still."
        )
    return (first + last) / 2
