"""Follows one camera's spots through its clips. They move together, because it is the camera that turns."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.linalg import solveh_banded
from scipy.spatial import cKDTree

from embcal_core.decoding.loop.clips import Clip
from embcal_core.decoding.loop.peaks import Peaks, find_peaks
from embcal_core.decoding.spots.detection import distinct
from embcal_core.geometry import Array
from embcal_core.rig import CameraSpec

_CLOSEST_PX = 0.04  # that a turn explains a spot's place: the lens is no pinhole, and the board slides too
_ROUGH_PX = 0.2  # of a peak's place
_PACE = 3  # in a frame, as a multiple of the camera's swerve
_CLOSE_GUIDES = 12  # or an eighth of a crowd: more would only cost time
_LEAD_IN = 60  # frames, in which the spots are learnt
_FAINT = 0.15  # a spot of less prominence is no guide
_SAME_PLACE_PX = 1.0
_MORE_SIGHTINGS = 2  # that a light has as a ghost than as a spot, if it is one


@dataclass(frozen=True, eq=False)
class Track:
    places_px: Array  # (spots, 2): where each lies when the camera is not turned, brightest first
    contrast: Array  # (spots,)
    turns: Array  # (frames, 3) radians, by which the picture has moved right, down and clockwise
    reach_px: float = math.inf  # from a place to the rim of its patch; no further than the windows reach

    def guides(self) -> "Track":
        """Enough of the spots to tell the turns. They are of all brightnesses, since the brightest lie together."""
        count = max((_prominence(self.contrast, self.contrast) > _FAINT).sum(), min(len(self.contrast), _CLOSE_GUIDES))
        chosen = np.linspace(0, count - 1, min(count, max(_CLOSE_GUIDES, count // 8))).round().astype(int)
        return Track(self.places_px[chosen], self.contrast[chosen], self.turns)


def bearings(camera: CameraSpec, places_px: Array) -> Array:
    """(spots, 2) tangents of the angles from the camera's axis, as far as the rig tells them."""
    return (places_px - np.divide(camera.resolution, 2)) / camera.focal_px


def flow(camera: CameraSpec, places_px: Array) -> Array:
    """(spots, 2, 3): how many pixels each place moves for a radian of each turn."""
    x, y = bearings(camera, places_px).T
    return camera.focal_px * np.array([[1 + x * x, x * y, -y], [x * y, 1 + y * y, x]]).transpose(2, 0, 1)


def moves_px(camera: CameraSpec, track: Track) -> Array:
    """(spots, frames, 2): how far each spot is from its place."""
    return track.turns @ flow(camera, track.places_px).swapaxes(1, 2)


def follow_spots(camera: CameraSpec, clips: list[Clip]) -> Track:
    """Good to some tenths of a pixel."""
    found = tuple(clip.once(find_peaks) for clip in clips)
    contrast, followed = np.hstack([peaks.contrast for peaks in found]), _follow_guides(camera, found)
    turns = _smoothed(camera, followed.normals, followed.pulls)
    turns -= turns.mean(axis=0)
    starts = np.cumsum([0, *(len(clip.times_s) for clip in clips[:-1])])
    frames = np.hstack([start + peaks.brightest for start, peaks in zip(starts, found, strict=True)])
    at_px = np.vstack([peaks.at_px for peaks in found])
    moves_by_turn = flow(camera, at_px) * turns[frames, None]
    places_px, mirrored_px = (at_px - moves_by_turn @ senses for senses in ([1, 1, 1], [-1, -1, 1]))
    # A lens's ghost would have a new place in each clip. By moving the other way, it shows that it is no projector.
    faint, is_ghost = _prominence(contrast, contrast) <= _FAINT, np.zeros(len(contrast), bool)
    is_ghost[faint] = _times_seen(mirrored_px[faint]) >= _times_seen(places_px)[faint] + _MORE_SIGHTINGS
    order, reach = np.argsort(-contrast, kind="stable"), min(clip.pixels.shape[-1] for clip in clips) // 2
    order = order[~is_ghost[order]]
    kept = order[distinct(places_px[order], np.full(len(order), max(reach / 3, 1.5)))]
    return Track(places_px[kept], contrast[kept], turns)


def _times_seen(places_px: Array) -> Array:
    return cKDTree(places_px).query_ball_point(places_px, _SAME_PLACE_PX, return_length=True)


def refined_turns(camera: CameraSpec, track: Track, left_px: Array, levels: Array, noise_px: Array) -> Array:
    """From how far each spot lay from its track, (spots, frames, 2), and its brightness then, which is 1 on white.

    A spot that is partly lit is lopsided, so it counts for little.
    """
    slopes = [1, 1j] @ flow(camera, track.places_px)  # complex, as the places are here
    products = (slopes.conj()[:, :, None] * slopes[:, None]).real.reshape(-1, 9)
    seen_px = slopes @ track.turns.T + left_px @ [1, 1j]
    spread_px = np.hypot(_CLOSEST_PX / _prominence(track.contrast, track.contrast), noise_px)[:, None]
    trust, turns, own_px = np.clip(levels, 0, 1) ** 8 / spread_px**2, track.turns, np.zeros((len(slopes), 1))
    # In the dark, the rough track stands.
    normals, pulls = np.eye(3) * camera.focal_px**2, turns * camera.focal_px**2
    misses_px = seen_px - slopes @ turns.T
    for outlying_px in np.geomspace(1, 0.2, 6):
        weights = trust / (1 + np.abs(misses_px - own_px) ** 2 / (outlying_px**2 + 9 * spread_px**2)) ** 2
        pulled = ((weights * (seen_px - own_px)).T @ slopes.conj()).real
        turns = _smoothed(camera, normals + (weights.T @ products).reshape(-1, 3, 3), pulls + pulled)
        misses_px = seen_px - slopes @ turns.T
        own_px = (weights * misses_px).sum(axis=1, keepdims=True) / (weights.sum(axis=1, keepdims=True) + 1e-9)
    return turns - turns.mean(axis=0)


def _prominence(contrast: Array, of_all: Array) -> Array:
    """A faint spot may be a lens's ghost, which moves the other way."""
    return np.clip(2 * contrast / of_all.max(initial=1e-9), 1e-3, 1)


@dataclass(frozen=True, eq=False)
class _Guides:
    """The bright spots that are lit in one frame. Places are complex numbers here, which halves the work."""

    seen_px: Array
    slopes: Array  # (spots, 3): their flow
    weights: Array
    whole: Array


def _guides(camera: CameraSpec, peaks: Peaks, all_contrasts: Array) -> list[_Guides]:
    prominence = _prominence(peaks.contrast, all_contrasts)[: len(peaks.levels)]
    frame, spot = np.nonzero((peaks.levels.T > 0) & (prominence > _FAINT))
    seen_px, levels = peaks.seen_px[spot, frame], np.minimum(peaks.levels[spot, frame], 1)
    weights = levels**2 / ((_ROUGH_PX / prominence[spot]) ** 2 + (2 * peaks.noise[spot]) ** 2)
    fields = seen_px @ [1, 1j], [1, 1j] @ flow(camera, seen_px), weights, levels > 0.7
    starts = np.searchsorted(frame, np.arange(peaks.levels.shape[1] + 1)).tolist()
    return [_Guides(*(field[start:end] for field in fields)) for start, end in pairwise(starts)]


@dataclass(frozen=True, eq=False)
class _Followed:
    """The Kalman filter after some frames."""

    state: Array  # the turn and its pace
    covariance: Array
    known_px: Array  # complex: the places of the spots that it has met
    counts: Array  # how often
    normals: Array  # (frames, 3, 3): each frame's normal equations for its turn
    pulls: Array


@lru_cache(64)
def _follow_guides(camera: CameraSpec, found: tuple[Peaks, ...]) -> _Followed:
    """A Kalman filter tells which spot is which. It learns the spots on a first pass, back through the lead-in.

    No clip's part depends on a later clip, so a live walk has done all but the last when the loop ends.
    """
    contrast = np.hstack([peaks.contrast for peaks in found])
    if sum(peaks.levels.shape[1] for peaks in found[:-1]) >= _LEAD_IN:
        return _filtered(camera, _follow_guides(camera, found[:-1]), _guides(camera, found[-1], contrast))
    frames = [guides for peaks in found for guides in _guides(camera, peaks, contrast)]
    covariance, none = np.diag([0, 0, 0, 1, 1, 1]) * (_PACE * camera.swerve_rad) ** 2, np.zeros((0, 3, 3))
    start = _Followed(np.zeros(6), covariance, np.zeros(0, complex), np.zeros(0), none, none[:, 0])
    learnt = _filtered(camera, start, frames[:_LEAD_IN][:0:-1])
    return _filtered(camera, replace(learnt, normals=start.normals, pulls=start.pulls), frames)


def _filtered(camera: CameraSpec, before: _Followed, frames: list[_Guides]) -> _Followed:
    onward, identity = np.kron([[1, 1], [0, 0.9]], np.eye(3)), np.eye(3)
    swerves = np.kron([[1, 1], [1, 1]], identity) * camera.swerve_rad**2
    state, covariance, known_px, counts = before.state, before.covariance, before.known_px.copy(), before.counts.copy()
    normals, pulls = np.zeros((len(frames), 3, 3)), np.zeros((len(frames), 3))
    for frame, guides in enumerate(frames):
        state, covariance = onward @ state, onward @ covariance @ onward.T + swerves
        slopes, new = guides.slopes, guides.whole
        unturned_px = guides.seen_px - slopes @ state[:3]
        if len(known_px) and len(unturned_px):
            conjugates = slopes.conj()
            variance = ((slopes @ covariance[:3, :3]) * conjugates).real.sum(axis=1) + 0.6**2
            apart = np.abs(unturned_px[:, None] - known_px) ** 2 / variance[:, None]
            nearest = (apart - np.log(counts)).argmin(axis=1)  # one that was seldom seen may be a mistake
            apart = apart[np.arange(len(nearest)), nearest]
            matched = apart < 12
            weighted = conjugates.T * (guides.weights * matched / (1 + apart / 4))
            normal = normals[frame] = (weighted @ slopes).real
            pull = pulls[frame] = (weighted @ (guides.seen_px - known_px[nearest])).real
            gain = covariance[:, :3] @ np.linalg.inv(normal @ covariance[:3, :3] + identity)
            state = state + gain @ (pull - normal @ state[:3])
            covariance = covariance - gain @ normal @ covariance[:3]
            unturned_px, old, new = guides.seen_px - slopes @ state[:3], matched & new, ~matched & new
            again = nearest[old]
            counts[again] += 1
            known_px[again] += (unturned_px[old] - known_px[again]) / np.minimum(counts[again], 10)
        if count := np.count_nonzero(new):
            known_px, counts = np.append(known_px, unturned_px[new]), np.append(counts, np.ones(count))
    normals, pulls = np.vstack([before.normals, normals]), np.vstack([before.pulls, pulls])
    return _Followed(state, covariance, known_px, counts, normals, pulls)


def _smoothed(camera: CameraSpec, normals: Array, pulls: Array) -> Array:
    """The (frames, 3) turns that suit each frame's normal equations, and change their pace little."""
    bands = _smoothness(len(pulls), camera.swerve_rad).copy()
    for apart in range(3):
        bands[apart, :, : 3 - apart] += np.diagonal(normals, apart, 1, 2)
    return solveh_banded(bands.reshape(7, -1), pulls.ravel(), lower=True).reshape(-1, 3)


@lru_cache(8)
def _smoothness(count: int, swerve: float) -> Array:
    """The lower bands of its normal equations."""
    bands = np.zeros((7, count + 2, 3))
    for terms in (np.array([1, -2, 1]) / swerve, np.array([1, -1]) / (_PACE * swerve), np.array([10.0])):
        for first, second in zip(*np.triu_indices(len(terms)), strict=True):
            bands[3 * (second - first), first : first + max(count - len(terms) + 1, 0)] += terms[first] * terms[second]
    return bands[:, :count]
