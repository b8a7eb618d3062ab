"""What the page's scripts draw, rounded and indexed so that the file stays small."""

import base64
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np

from embcal_core.calibration import Calibration, Residual
from embcal_core.decoding.results import DecodedPose, View
from embcal_core.expected_error import without_distortion
from embcal_core.geometry import Array
from embcal_core.rig import Rig

_PREVIEW_PIXELS = 6e6  # of all views together
_LEAST_CONTRAST = 40  # levels; a dark frame's noise is not stretched to white
_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
_UNKNOWN_BOARD_MM = (100, 100)  # a CSV of points needs no board in the rig


def figure_data(
    rig: Rig, calibration: Calibration, residuals: Sequence[Residual], poses: list[DecodedPose]
) -> dict[str, Any]:
    pose_index = {name: n for n, name in enumerate(dict.fromkeys(residual.pose for residual in residuals))}
    points = defaultdict(list)
    for residual in residuals:
        (u, v), (du, dv) = residual.projector_px, residual.error_px
        points[residual.projector].append((pose_index[residual.pose], u, v, du, dv, bool(residual.dropped)))
    outline = np.c_[(_CORNERS - 0.5) * (rig.board_size_mm or _UNKNOWN_BOARD_MM) / 1000, np.zeros(4)]
    preview_pixels = _PREVIEW_PIXELS / max(sum(len(pose.views) for pose in poses), 1)
    return {
        "poses": list(pose_index),
        "boards": [
            {"name": name, "corners": _rounded(world_from_board.apply(outline), 3)}
            for name, world_from_board in calibration.world_from_board.items()
        ],
        "projectors": [
            {"name": spec.name, "size": spec.resolution, "grade": calibration.verdicts[spec.name].grade}
            | {"points": _points(points[spec.name])}
            | _solved(calibration, spec.name)
            for spec in rig.projectors
        ],
        "views": [[_view(view, preview_pixels) for view in pose.views] for pose in poses if pose.views],
    }


def _points(rows: list[tuple[int, float, float, float, float, bool]]) -> list[list[int | None]]:
    """Whole numbers: pose, pixel, residual in thousandths of a pixel (none if unknown), and 1 if dropped."""
    scaled = np.reshape(np.array(rows, float), (-1, 6)) * [1, 1, 1, 1000, 1000, 1]
    whole = np.nan_to_num(scaled).clip(-1e9, 1e9).round().astype(int)
    return np.where(np.isfinite(scaled), whole.astype(object), np.array(None)).tolist()


def _solved(calibration: Calibration, name: str) -> dict[str, Any]:
    result = calibration.projectors.get(name)
    if result is None:
        return {}
    plain = without_distortion(result.lens)
    rays = plain.unproject(_CORNERS * plain.resolution - 0.5)
    return {
        "position": _rounded(result.world_from_projector.translation, 3),
        "rays": _rounded(rays @ result.world_from_projector.rotation.T, 3),
        "predicted": _rounded(result.uncertainty.image_px, 2) if result.uncertainty else None,
    }


def _view(view: View, most_pixels: float) -> dict[str, Any]:
    spots = [
        (round(spot.camera_px[0]), round(spot.camera_px[1]), spot.projector, round(100 * float(spot.brightness)))
        + (() if spot.status == "accepted" else (spot.status,))
        for spot in view.spots
    ]
    return {"camera": view.camera, "size": view.resolution, "spots": spots, "image": _jpeg(view.preview, most_pixels)}


def _jpeg(preview: Array, most_pixels: float) -> str:
    if not preview.size:
        return ""
    if (scale := (most_pixels / preview.size) ** 0.5) < 1:
        preview = cv2.resize(preview, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    levels = (np.arange(256) - int(preview.min())) / max(int(np.ptp(preview)), _LEAST_CONTRAST)
    preview = cv2.LUT(preview, (255 * levels.clip(0, 1) ** 0.7).astype(np.uint8))  # shrinking has dimmed the spots
    content = cv2.imencode(".jpg", preview, [cv2.IMWRITE_JPEG_QUALITY, 60, cv2.IMWRITE_JPEG_OPTIMIZE, 1])[1]
    return "data:image/jpeg;base64," + base64.b64encode(content.tobytes()).decode()


def _rounded(values: Array, digits: int) -> list[Any]:
    return np.round(np.asarray(values, float), digits).tolist()
