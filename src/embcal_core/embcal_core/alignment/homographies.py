"""A homography for each projector, from one pose, that aligns them all on the board's front face."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import cv2
import numpy as np

from embcal_core.alignment.plausibility import fits_a_projector, turned_otherwise
from embcal_core.board import Board
from embcal_core.causes import alignment as causes
from embcal_core.causes.verdict import Verdict
from embcal_core.errors import EmbcalError, suggest
from embcal_core.geometry import Array, apply_homography
from embcal_core.lenses import LENS_MODELS
from embcal_core.measurements import BoardPoint, Observation
from embcal_core.measuring.sheet import in_front_face
from embcal_core.rig import Rig
from embcal_core.solving.model.compensation import face_crossings

_MEASURED_MM, _DRAWN_MM = 0.1, 1.5  # standard deviation of a crossing
_DECODED_PX = 0.05  # the noise that is assumed of a decoded pixel
_MAX_MISS_PX = 2.0  # more than lens distortion gives across one board


@dataclass(frozen=True, eq=False)
class Alignment:
    homographies: dict[str, Array]  # (3, 3) from board millimetres to pixels, of the projectors not failed
    verdicts: dict[str, Verdict] = field(default_factory=dict)  # every projector of the rig
    pose: str = ""

    @property
    def failed(self) -> list[str]:
        return [name for name, verdict in self.verdicts.items() if verdict.grade == "failed"]


def align(
    rig: Rig,
    measurements: Sequence[Observation] | Sequence[BoardPoint],
    board: Board | None = None,
    pose: str | None = None,
    keystone: bool = False,
) -> Alignment:
    """At `pose`, or else the first. `keystone` admits any homography, and so gives up the check of four points."""
    poses = list(dict.fromkeys(measurement.pose for measurement in measurements))
    if pose and poses and pose not in poses:
        raise EmbcalError(f"Nothing was seen at a pose called '{pose}'. {suggest(pose, poses)}")
    pose = pose or next(iter(poses), "")
    observations, points = defaultdict(list), defaultdict(list)
    for measurement in measurements:
        if isinstance(measurement, BoardPoint) and measurement.pose == pose and not measurement.board_z_mm:
            points[measurement.projector].append(measurement)
        elif isinstance(measurement, Observation) and measurement.pose == pose:
            observations[measurement.projector].append(measurement)
    results = {
        name: _from_points(points[name]) if points else _from_cameras(rig, board, observations[name], keystone)
        for name in rig.projector_names
    }
    homographies = {name: H for name, (H, _) in results.items() if H is not None}
    verdicts = {name: verdict for name, (_, verdict) in results.items()}
    in_front = [o for own in observations.values() for o in own if in_front_face(rig.camera(o.camera))]
    if board and turned_otherwise(rig, board, in_front):
        verdicts |= dict.fromkeys(homographies, Verdict.of(causes.OtherBoard()))
    return Alignment(homographies, verdicts, pose)


def _from_cameras(
    rig: Rig, board: Board | None, observations: list[Observation], keystone: bool
) -> tuple[Array | None, Verdict]:
    front = [spec.name for spec in rig.cameras if in_front_face(spec)]
    seen = [o for o in observations if o.camera in front]
    if len(seen) < 4:
        missing = tuple(name for name in front if all(o.camera != name for o in seen))
        return None, Verdict.of(causes.TooFewCameras(missing))
    crossings = np.concatenate([face_crossings(rig, board, o.camera, o.camera_px) for o in seen])
    pixels = np.array([o.projector_px for o in seen])
    px_per_mm = np.sqrt(pixels.var(axis=0).sum() / crossings.var(axis=0).sum())
    sigma_px = np.hypot(
        px_per_mm * (_MEASURED_MM if board else _DRAWN_MM), max(_DECODED_PX, *(o.sigma_px or 0 for o in seen))
    )

    curved = not LENS_MODELS[rig.projector(seen[0].projector).lens].rectilinear

    def fit(used: Array) -> Array | None:
        H = _homography(crossings[used], pixels[used])
        if H is None or _misses(H, crossings[used], pixels[used]).max() > 5 * sigma_px:
            return None
        if board is None or keystone or curved:
            return H
        return H if fits_a_projector(rig, board, list(compress(seen, used)), crossings[used], sigma_px) else None

    good = Verdict("good") if board and board.measured else Verdict.of(causes.UnmeasuredBoard())
    good = Verdict.of(causes.CurvedImage()) if curved else good
    if (H := fit(np.full(len(seen), True))) is not None:
        return H, good
    # With cameras to spare, one may be left out if it is clear which.
    spared = [H for used in ~np.eye(len(seen), dtype=bool) if len(seen) > 5 and (H := fit(used)) is not None]
    if len(spared) == 1:
        return spared[0], good
    return None, Verdict.of(
        causes.PointsInALine() if _homography(crossings, pixels) is None else causes.ImplausiblePixels()
    )


def _from_points(points: list[BoardPoint]) -> tuple[Array | None, Verdict]:
    if len(points) < 4:
        return None, Verdict.of(causes.UnderFourPoints(len(points)))
    places, pixels = np.array([p.board_mm for p in points]), np.array([p.projector_px for p in points])
    agree = cv2.findHomography(places, pixels, cv2.RANSAC, _MAX_MISS_PX)[1].ravel().astype(bool)
    if agree.sum() < 4 or (H := _homography(places[agree], pixels[agree])) is None:
        return None, Verdict.of(causes.PointsInALine())
    if not agree.all() and (agree.sum() < 6 or agree.mean() < 0.75):
        return None, Verdict.of(causes.PointsDisagree(int(agree.sum()), len(points)))
    return H, Verdict.of(causes.JustFourPoints()) if len(points) == 4 else Verdict("good")


def _homography(places: Array, pixels: Array) -> Array | None:
    """None if the points fix no homography, or one that maps some of them through infinity."""
    if min(_flatness(points) for points in (places, pixels)) < 0.01:
        return None
    H = cv2.findHomography(places, pixels)[0]
    if H is None or not np.isfinite(H).all():
        return None
    depths = places @ H[2, :2] + H[2, 2]
    return H if (depths * depths[0] > 0).all() else None


def _flatness(points: Array) -> float:
    """Width over length, at worst with any one point left out: a line and one more point fix no homography."""
    centred = points - points.mean(axis=0)
    without = centred.T @ centred - centred[:, :, None] * centred[:, None] * len(points) / (len(points) - 1)
    narrow, wide = np.linalg.eigvalsh(without).T
    return float(np.sqrt(np.maximum(narrow, 0) / np.maximum(wide, 1e-12)).min())


def _misses(H: Array, places: Array, pixels: Array) -> Array:
    return np.linalg.norm(apply_homography(H, places) - pixels, axis=1)
