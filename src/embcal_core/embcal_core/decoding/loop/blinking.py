"""One camera's clips to each spot's brightness in every frame."""

import math
from dataclasses import dataclass, replace

import numpy as np

from embcal_core.decoding.loop.clips import Clip
from embcal_core.decoding.loop.stabilisation import dark_and_bright, stabilised_stack
from embcal_core.decoding.loop.tracking import Track, refined_turns
from embcal_core.decoding.spots.photometry import Shapes, Stack, centroid_noise_px, measure_traces, unexplained_shifts
from embcal_core.decoding.spots.quantiles import row_quantile
from embcal_core.geometry import Array
from embcal_core.rig import CameraSpec

_CROSSTALK_ROUNDS = 2  # each removes one neighbour's light
_LEAST_CROSSTALK = 0.01
_STILL_PX = 0.15  # a spot that wanders less changes its measured brightness by under 1 %
_REACH_RADII, _LEAST_REACH_PX = 4.0, 5.0  # as the windows of a camera on a stand


@dataclass(frozen=True, eq=False)
class Blinks:
    times_s: Array  # (frames,)
    track: Track
    stack: Stack  # stabilised; its frames follow two layers of means
    shapes: Shapes
    levels: Array  # (spots, frames): 0 on black and 1 on white
    noise: Array  # (spots,)
    # What was taken out of the levels
    gamma: float | None  # of each pixel; None for a linear camera
    gains: Array  # (frames,): the camera's, about 1
    bends: Array  # (spots,): as in `straightened`
    carry: float = 0.0  # the share of each frame that the camera left in the next
    mixed_in: tuple[Array, ...] = ()  # each has, for every spot, another whose light was in it, or -1


def track_closely(camera: CameraSpec, clips: list[Clip], track: Track, gamma: float | None) -> Track:
    """What is left of the spots' moves in the stabilised frames corrects the first track."""
    guides = track.guides()
    stack = stabilised_stack(camera, clips, guides, gamma)
    shapes, levels, noise = measure_traces(stack)
    shifts_px = unexplained_shifts(stack, shapes, levels[:, None], np.abs(levels - 0.5) > 0.4)
    left_px = (shifts_px / np.maximum(levels, 0.5)[..., None])[:, 2:]
    noise_px = centroid_noise_px(noise, shapes.radius_px)
    turns = refined_turns(camera, guides, left_px, levels[:, 2:], noise_px)
    if camera.focal_px * turns[:, :2].std() <= _STILL_PX:
        # On a stand there is nothing to gain, and shifting the steep rim of a saturated spot would spoil it.
        return replace(track, turns=0 * turns)
    # The windows were sized for the spots' streaks. Once steadied, spots that keep within the range need less.
    radius_px = np.median(shapes.radius_px[guides.contrast >= 0.1 * guides.contrast.max()])
    reach_px = math.inf if stack.saturated.any() else max(_REACH_RADII * radius_px, _LEAST_REACH_PX)
    return replace(track, turns=turns, reach_px=reach_px)


def measure_blinks(camera: CameraSpec, clips: list[Clip], track: Track, gamma: float | None) -> Blinks:
    """`gamma` is as in `stabilised_stack`. Nothing else is taken out yet."""
    stack = stabilised_stack(camera, clips, track, gamma)
    shapes, levels, noise = measure_traces(stack)
    times_s = np.concatenate([clip.times_s for clip in clips])
    gains, bends = np.ones(len(times_s)), np.zeros(len(levels))
    return Blinks(times_s, track, stack, shapes, levels[:, 2:], noise, gamma, gains, bends)


def unmixed(blinks: Blinks) -> Blinks:
    """Without the light of each spot's neighbours."""
    levels, noise, mixed_in = blinks.levels, blinks.noise, []
    for _ in range(_CROSSTALK_ROUNDS):
        source, share = _crosstalk(levels, noise)
        if not share.any():
            break
        mixed_in.append(np.where(share == 0, -1, source))
        levels = normalised(levels - share[:, None] * levels[source])
        noise = np.hypot(noise, share * np.minimum(noise[source], 1))
    return replace(blinks, levels=levels, noise=noise, mixed_in=tuple(mixed_in))


def _crosstalk(levels: Array, noise: Array) -> tuple[Array, Array]:
    """For each spot, the other whose blinking shows most while it is dark, and by how much; zero where none does."""
    dark = levels < 0.35
    dark[:, 1:-1] &= dark[:, :-2] & dark[:, 2:]  # a frame beside a lit one may hold a little of it
    sources = (np.clip(levels, 0, 1) * (noise < 0.05)[:, None]).astype(np.float32)
    count = np.maximum(dark.sum(axis=1, keepdims=True), 1)
    own = (dark * (levels - (dark * levels).sum(axis=1, keepdims=True) / count)).astype(np.float32)
    counted = dark.astype(np.float32)
    spread = counted @ sources.T**2 - (counted @ sources.T) ** 2 / count.astype(np.float32)
    source = np.where(spread > 2, (own @ sources.T) ** 2 / np.maximum(spread, 2), 0).argmax(axis=1)
    with_it, without = dark & (levels[source] > 0.8), dark & (levels[source] < 0.2)
    lit, unlit = (row_quantile(levels, own, np.array([[0.1], [0.35], [0.6]])) for own in (with_it, without))
    # Stripes' edges also give a little light, but a different amount each time.
    share, scatter = lit[1] - unlit[1], lit[2] - lit[0] + unlit[2] - unlit[0]
    fewer = np.minimum(with_it.sum(axis=1), without.sum(axis=1))
    clear = np.abs(share) > _LEAST_CROSSTALK + 5 * scatter / np.sqrt(np.maximum(fewer, 1))
    return source, share * (clear & (fewer >= 5))


def normalised(levels: Array) -> Array:
    black, white = (row_quantile(levels, chosen, 0.5) for chosen in dark_and_bright(levels, np.isfinite(levels)))
    return (levels - black[:, None]) / np.maximum(white - black, 0.1)[:, None]
