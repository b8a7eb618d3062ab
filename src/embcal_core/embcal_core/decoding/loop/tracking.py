"""Follows one camera's spots through its clips. They move together, because it is the camera that turns."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d, maximum_filter
from scipy.spatial import cKDTree

from embcal_core.decoding.loop.clips import Clip
from embcal_core.decoding.spots.detection import count_size, distinct
from embcal_core.geometry import Array
from embcal_core.rig import CameraSpec

_BLINK = 10.0  # standard deviations of the noise, from one frame to the next but one
_CLOSEST_PX = 0.04  # that a turn explains a spot's place: the lens is no pinhole, and the board slides too
_SWERVE_RAD = 3e-4  # how far a turn may stray from a straight course in one frame: a hand's tremor
_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Track:
    places_px: Array  # (spots, 2): where each lies when the camera is not turned, brightest first
    turns: Array  # (frames, 3) radians, by which the picture has moved right, down and clockwise


def bearings(camera: CameraSpec, places_px: Array) -> Array:
    """(spots, 2) tangents of the angles from the camera's axis, as far as the rig tells them."""
    return (places_px - np.divide(camera.resolution, 2)) / camera.focal_px


def flow(camera: CameraSpec, places_px: Array) -> Array:
    """(spots, 2, 3): how many pixels each place moves for a radian of each turn."""
    x, y = bearings(camera, places_px).T
    return camera.focal_px * np.moveaxis(np.array([[1 + x * x, x * y, -y], [x * y, 1 + y * y, x]]), -1, 0)


def follow_spots(camera: CameraSpec, clips: list[Clip]) -> Track:
    """Good to some tenths of a pixel. Each clip is followed by itself, then joined to the spots of those before."""
    places, contrasts = np.zeros((0, 2)), np.zeros(0)
    turns: list[Array] = [np.zeros((1, 3))]
    for clip in clips:
        track, contrast = _follow_clip(camera, clip)
        reach = clip.pixels.shape[-1] // 2
        join = _join(camera, places, track.places_px, contrast, turns[-1][-1] - track.turns[0], reach)
        turns.append(track.turns + join)
        places = np.vstack([places, track.places_px - flow(camera, track.places_px) @ join])
        contrasts = np.append(contrasts, contrast)
        order = np.argsort(-contrasts, kind="stable")
        kept = order[distinct(places[order], np.full(len(order), max(reach / 3, 1.5)))]
        places, contrasts = places[kept], contrasts[kept]
    return centred(camera, Track(places, np.vstack(turns[1:])))


def centred(camera: CameraSpec, track: Track) -> Track:
    mean = track.turns.mean(axis=0)
    return Track(track.places_px + flow(camera, track.places_px) @ mean, track.turns - mean)


def place_spread_px(brightness: Array, noise_px: Array) -> Array:
    """How well one frame of each spot tells the turn. A faint one may be a lens's ghost, which moves the other way."""
    return np.hypot(_CLOSEST_PX / _prominence(brightness), noise_px)


def _prominence(brightness: Array) -> Array:
    return np.clip(2 * brightness / brightness.max(initial=1e-9), 1e-3, 1)


def fit_track(camera: CameraSpec, places_px: Array, seen_px: Array, levels: Array, spread_px: Array) -> Track:
    """From where each spot was seen, (spots, frames, 2), and its (spots, frames) brightness, which is 1 on white.

    A spot that is partly lit is lopsided, so it counts for little. In the dark, the camera turns on smoothly.
    """
    slopes = flow(camera, places_px)
    spread_px = spread_px[:, None]
    trust = np.clip(levels, 0, 1) ** 8 / spread_px**2
    moves = np.zeros_like(seen_px)
    for outlying_px in np.geomspace(2, 0.2, _ROUNDS):
        astray = ((seen_px - places_px[:, None] - moves) ** 2).sum(axis=-1) / (outlying_px**2 + 9 * spread_px**2)
        weights = trust / (1 + astray) ** 2
        normals = np.tensordot(weights.T, slopes.swapaxes(1, 2) @ slopes, 1)
        pulls = ((weights[..., None] * (seen_px - places_px[:, None])) @ slopes).sum(axis=0)
        turns = _smoothed(normals, pulls, _SWERVE_RAD)
        moves = turns @ slopes.swapaxes(1, 2)
        misses = (weights[..., None] * (seen_px - moves - places_px[:, None])).sum(axis=1)
        places_px = places_px + misses / (weights.sum(axis=1, keepdims=True) + 1e-9)
    return centred(camera, Track(places_px, turns))


def _smoothed(normals: Array, pulls: Array, swerve: float) -> Array:
    """The (frames, 3) turns that suit each frame's normal equations, and change their pace little."""
    count = len(pulls)
    bends = np.diff(np.eye(count), 2, axis=0) / swerve
    paces = np.diff(np.eye(count), axis=0) / (3 * swerve)  # so that a turn dies away in a long darkness
    prior = bends.T @ bends + paces.T @ paces + np.eye(count) / 0.1**2
    bands = np.zeros((7, count, 3))
    for apart in range(3):
        bands[3 * apart, : count - apart] = np.diagonal(prior, apart)[:, None]
        bands[apart, :, : 3 - apart] += np.diagonal(normals, apart, 1, 2)
    return solveh_banded(bands.reshape(7, -1), pulls.ravel(), lower=True).reshape(-1, 3)


def _follow_clip(camera: CameraSpec, clip: Clip) -> tuple[Track, Array]:
    """Of the windows in which something blinks, and the contrast of each."""
    frames, count, side, _ = clip.pixels.shape
    if frames < 5 or not count:
        return Track(np.zeros((0, 2)), np.zeros((frames, 3))), np.zeros(0)
    light = (clip.pixels - clip.pixels.min(axis=0)).astype(np.float32).swapaxes(0, 1)
    light -= (light[..., :: side - 1, :].mean(axis=(2, 3)) / 2 + light[..., :: side - 1].mean(axis=(2, 3)) / 2)[
        ..., None, None
    ]
    smoothing = gaussian_filter1d(np.eye(side, dtype=np.float32), side / 10, axis=0)
    light = smoothing @ light @ smoothing.T
    middle = light[:, :, side // 2, side // 2]
    # The sun's rim also comes and goes as the camera turns, but slowly.
    contrast = np.abs(middle[:, 2:] - middle[:, :-2]).max(axis=1)
    noise = np.maximum(1.8 * np.quantile(np.abs(np.diff(middle)), 0.3, axis=1), count_size(clip.pixels) / side)
    blinks = (contrast > _BLINK * noise) & (contrast > 0.5 * np.ptp(middle, axis=1))
    seen_px, levels = _nearest_peaks(light[blinks] / np.maximum(middle.max(axis=1), 1e-9)[blinks, None, None, None])
    seen_px += clip.corners[blinks, None]
    at_brightest = np.arange(blinks.sum()), middle[blinks].argmax(axis=1)
    peaked = levels[at_brightest] > 0  # not the flank of a neighbour
    noise, contrast = noise[blinks][peaked], contrast[blinks][peaked]
    spread_px = place_spread_px(contrast, 2 * noise / contrast)
    return fit_track(camera, seen_px[at_brightest][peaked], seen_px[peaked], levels[peaked], spread_px), contrast


def _nearest_peaks(light: Array) -> tuple[Array, Array]:
    """In (windows, frames, side, side), the peak over a half that is nearest the middle, and its height, or zero."""
    side = light.shape[-1]
    peaks = ((light == maximum_filter(light, (1, 1, 3, 3))) & (light > 0.5))[..., 1:-1, 1:-1]
    squares = (np.arange(1, side - 1) - side // 2) ** 2
    distances = np.where(peaks, squares[:, None] + squares, side**2).reshape(*light.shape[:2], (side - 2) ** 2)
    v, u = np.add(np.divmod(distances.argmin(axis=-1), side - 2), 1)
    window, frame = np.indices(u.shape)
    top = light[window, frame, v, u]
    before = np.stack([light[window, frame, v, u - 1], light[window, frame, v - 1, u]], axis=-1)
    after = np.stack([light[window, frame, v, u + 1], light[window, frame, v + 1, u]], axis=-1)
    fraction = (after - before) / np.maximum(4 * top[..., None] - 2 * before - 2 * after, 1e-6)
    return np.stack([u, v], axis=-1) + np.clip(fraction, -0.5, 0.5), top * peaks.any(axis=(2, 3))


def _join(camera: CameraSpec, known_px: Array, places_px: Array, contrast: Array, turn: Array, reach: int) -> Array:
    """The turn that takes the known spots to those of the next clip, starting from a guess."""
    if not len(known_px) or not len(places_px):
        return turn
    tree, slopes = cKDTree(known_px), flow(camera, places_px)
    for outlying_px in np.geomspace(reach, 0.5, 5):
        unturned: Array = places_px - slopes @ turn
        distances, nearest = tree.query(unturned)
        weighted = slopes * (_prominence(contrast) / (1 + (distances / outlying_px) ** 2))[:, None, None] ** 2
        normal = np.einsum("sai,saj->ij", weighted, slopes) + np.eye(3) * (camera.focal_px / 50) ** 2
        turn = turn + np.linalg.solve(normal, np.einsum("sai,sa->i", weighted, unturned - known_px[nearest]))
    return turn
