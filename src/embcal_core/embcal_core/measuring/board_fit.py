"""Fits each camera's homography to its measured pairs, as in the paper."""

from collections.abc import Sequence

import cv2
import numpy as np

from embcal_core.board import Board, MeasuredCamera
from embcal_core.errors import EmbcalError
from embcal_core.geometry import Array, apply_homography
from embcal_core.measurements import Pair
from embcal_core.rig import CameraSpec, Rig
from embcal_core.solving.model.cameras import hole_on_face

MIN_PAIRS = 8  # twice what fixes a homography, so that a wrong pair shows
_RANSAC_MM = 0.5  # several times a crossing's noise
_LEAST_NOISE_MM = 0.01  # about the best that a photo of the sheet gives
_MAX_FROM_HOLE_MM = 15.0  # crossings lie within a few millimetres of their hole


def fit_board(rig: Rig, pairs: Sequence[Pair]) -> Board:
    """A RANSAC homography per camera."""
    rig.require_board()
    measured = {}
    for spec in rig.cameras:
        rows = [(*pair.camera_px, *pair.board_mm) for pair in pairs if pair.camera == spec.name]
        measured[spec.name] = _fit_camera(spec, np.reshape(rows, (-1, 4)))
    return Board(rig.cameras, measured)


def _fit_camera(spec: CameraSpec, pairs: Array) -> MeasuredCamera:
    if len(pairs) < MIN_PAIRS:
        raise EmbcalError(f"{spec.name} has {len(pairs)} pairs. Measure at least {MIN_PAIRS}; 30 are better.")
    pixels, crossings = pairs[:, :2], pairs[:, 2:]
    if np.mean((np.abs(pixels / spec.resolution - 0.5) > 0.55).any(axis=1)) > 0.5:
        raise EmbcalError(f"{spec.name} has pairs outside its frame. Check its resolution in the rig.")
    if (away := np.linalg.norm(np.median(crossings, axis=0) - hole_on_face(spec)[:2] * 1e3)) > _MAX_FROM_HOLE_MM:
        raise EmbcalError(
            f"{spec.name}'s measured points lie {away:.0f} mm from its hole in the rig. "
            "Check the cameras' names, and give millimetres from the board's centre with y up."
        )
    H, agree = _consensus(pixels, crossings)
    if agree.sum() < max(MIN_PAIRS - 2, 0.6 * len(pairs)):
        raise EmbcalError(f"only {agree.sum()} of {spec.name}'s {len(pairs)} pairs agree. Measure it again.")
    if np.linalg.eigvalsh(np.cov(pixels[agree].T))[0] < (0.02 * spec.resolution[0]) ** 2:
        raise EmbcalError(f"{spec.name}'s pairs lie along one line. Measure from left and right, high and low.")
    squares = np.sum((apply_homography(H, pixels[agree]) - crossings[agree]) ** 2)
    return MeasuredCamera(H, pairs[agree], max(float(np.sqrt(squares / (2 * agree.sum() - 8))), _LEAST_NOISE_MM))


def _consensus(pixels: Array, crossings: Array) -> tuple[Array, Array]:
    """The homography, and which pairs agree with it."""
    H, found = cv2.findHomography(pixels, crossings, cv2.RANSAC, _RANSAC_MM)
    agree = found.ravel().astype(bool) if H is not None else np.ones(len(pixels), bool)
    for _ in range(3):  # RANSAC's threshold was a guess: let the pairs set their own
        H = cv2.findHomography(pixels[agree], crossings[agree])[0] if agree.sum() >= 4 else None
        if H is None or np.ptp(pixels @ H[2, :2]) > 0.5:
            # A pupil in the face itself gives one crossing for all rays, which leaves the perspective free.
            affine = np.linalg.lstsq(np.insert(pixels[agree], 2, 1, axis=1), crossings[agree], rcond=None)[0]
            H = np.vstack([affine.T, [0, 0, 1]])
        residuals = np.linalg.norm(apply_homography(H, pixels) - crossings, axis=1)
        agree = residuals < np.clip(4 * np.median(residuals), 10 * _LEAST_NOISE_MM, 2 * _RANSAC_MM)
    return H, agree
