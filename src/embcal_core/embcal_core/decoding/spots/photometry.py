"""Each spot's place in the camera, and its brightness from step to step."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from embcal_core.decoding.spots.detection import count_size, saturation_level
from embcal_core.decoding.spots.saturation import saturated_peaks, steep_rims
from embcal_core.geometry import Array
from embcal_core.resources import exp_of_slice, in_blocks

ROUNDING_COUNTS = 0.3  # the noise of rounding to whole counts
_SHAPE_ITERATIONS = 7
_ENOUGH_FRAMES = 56  # to tell a window's noise by
_NEIGHBOURS = 4  # whose light is kept out of a window: as many as a grid has


@dataclass(frozen=True, eq=False)
class Stack:
    """One camera's windows through the sequence."""

    resolution: tuple[int, int]
    middles: Array  # (spots, 2): the camera pixel in the middle of each window
    offsets: Array  # (pixels, 2): from there to each pixel of a window
    values: Array  # (spots, steps, pixels), as shares of the camera's range
    usable: Array  # (spots, pixels): never saturated, inside the frame, and not a neighbour's
    saturated: Array  # (spots,)
    saturated_peak: Array  # (spots,): in ranges, for those that are
    rims: Array  # (spots, pixels): usable, perhaps, but too steep to place the spot by
    rounding: Array | float  # the least noise that a value has, even where JPEG has smoothed the rest away


@dataclass(frozen=True, eq=False)
class Shapes:
    """A Gaussian on a sloping background for each spot."""

    parameters: Array  # (spots, 4): peak, offset u and v, and the log of the radius
    shift_filter: Array  # (spots, 2, pixels): takes a residual image to the shift that explains it

    @property
    def peak(self) -> Array:
        return self.parameters[:, 0]

    @property
    def offset_px(self) -> Array:
        return self.parameters[:, 1:3]

    @property
    def radius_px(self) -> Array:
        return exp_of_slice(self.parameters[:, 3])


def make_stack(corners: Array, pixels: Array, resolution: tuple[int, int], exponent: float) -> Stack:
    """`pixels` is (steps, spots, side, side). `exponent` undoes a display gamma."""
    raw = pixels.reshape(*pixels.shape[:2], -1)
    values, rounding = linear_values(raw.swapaxes(0, 1), exponent), least_noise(raw.swapaxes(0, 1), exponent)
    return stack_values(corners, values, raw.max(axis=0) >= saturation_level(pixels[1]), resolution, rounding)


def linear_values(pixels: Array, exponent: float) -> Array:
    """As shares of the camera's range."""
    values = np.array(pixels, np.float32, order="C")
    values /= np.iinfo(pixels.dtype).max
    return values if exponent == 1 else values ** np.float32(exponent)


def least_noise(pixels: Array, exponent: float) -> float:
    """Of the linear values."""
    return ROUNDING_COUNTS * count_size(pixels) / np.iinfo(pixels.dtype).max if exponent == 1 else 0.0


def stack_values(corners: Array, values: Array, at_top: Array, resolution: tuple[int, int], rounding: float) -> Stack:
    """`values` is (spots, steps, pixels), opening with black and white; `at_top` marks pixels that ever saturate."""
    side = math.isqrt(values.shape[-1])
    offsets = np.mgrid[:side, :side][::-1].reshape(2, -1).T - side // 2
    middles = corners + side // 2
    u, v = middles.T[..., None] + offsets.T[:, None]
    gained = values[:, 1] - values[:, 0]
    own = _own_pixels(middles, offsets, values[:, 1])
    usable = ~at_top & (u >= 0) & (u < resolution[0]) & (v >= 0) & (v < resolution[1]) & own
    # The sun and hot pixels reach the top on black too.
    tops = at_top & own & (gained > 0.25 * values[:, 1]) & (np.abs(offsets).max(axis=1) <= 0.8 * (side // 2))
    # A warm pixel may reach it only on white, but alone, and it is far from dark on black.
    saturated = (tops.sum(axis=1) > 1) | (tops & (gained > 0.85 * values[:, 1])).any(axis=1)
    peak = np.ones(len(corners))
    if saturated.any():
        peak[saturated] = saturated_peaks(values[saturated], at_top[saturated])
    rims = steep_rims(at_top, peak)
    return Stack(resolution, middles, offsets.astype(np.float32), values, usable, saturated, peak, rims, rounding)


def _own_pixels(middles: Array, offsets: Array, white: Array) -> Array:
    """Those nearer to this spot than to a neighbour that is bright enough to matter."""
    own = np.ones(white.shape, bool)
    peaks = white[:, white.shape[1] // 2] - white.min(axis=1)
    ranks = list(range(2, min(_NEIGHBOURS + 1, len(middles)) + 1))
    for neighbours in cKDTree(middles).query(middles, ranks)[1].T if ranks else ():
        towards = middles[neighbours] - middles
        beyond_halfway = towards.astype(float) @ offsets.T > (towards**2).sum(axis=1, keepdims=True) / 2
        own &= ~(beyond_halfway & (peaks[neighbours] > 0.2 * peaks)[:, None])
    return own


def fit_shapes(stack: Stack, images: Array, start: Shapes | None = None) -> Shapes:
    """`images` is (spots, pixels): each spot's own light."""
    reach = float(stack.offsets.max())
    if start is None:
        peak = np.maximum(np.where(stack.usable, images, 0).max(axis=1), 1e-9) * np.where(stack.saturated, 2, 1)
        parameters = np.column_stack([peak, np.zeros((len(peak), 2)), np.full(len(peak), np.log(reach / 3.5))])
    else:
        parameters = start.parameters.copy()
    plane, usable, limit = _plane(stack), stack.usable.astype(np.float32), np.array([reach / 6, reach / 6, 0.3])
    for _ in range(_SHAPE_ITERATIONS if start is None else 3):
        bell, slopes = _bell(stack, parameters)
        inverse = _least_squares_filter(np.concatenate([bell[:, None], slopes, plane], axis=1), usable)
        # The fit is linear in the peak, and in the peak times each small change.
        solved = (inverse[:, :4] @ images[..., None])[..., 0]
        parameters[:, 0] = np.maximum(solved[:, 0], parameters[:, 0] / 3)
        parameters[:, 1:] += np.clip(solved[:, 1:] / parameters[:, :1], -limit, limit)
        parameters[:, 1:] = np.clip(parameters[:, 1:], [-reach, -reach, np.log(0.3)], [reach, reach, np.log(reach)])
    return Shapes(parameters, inverse[:, 1:3] / parameters[:, :1, None])


def place_spots(stack: Stack, images: Array, shapes: Shapes) -> Array:
    """(spots, 2) camera pixels. A spot that is far over the range is placed by its halo."""
    if not stack.rims.any():
        return stack.middles + shapes.offset_px
    by_halo = fit_shapes(replace(stack, usable=stack.usable & ~stack.rims), images)
    return stack.middles + np.where(stack.rims.any(axis=1, keepdims=True), by_halo.offset_px, shapes.offset_px)


def centroid_noise_px(trace_noise: Array, radius_px: Array) -> Array:
    return 2 * np.minimum(trace_noise, 1) * np.maximum(radius_px, 1)


def measure_traces(stack: Stack) -> tuple[Shapes, Array, Array]:
    """Each spot's shape; its (spots, steps) brightness, 0 on black and 1 on white; and the (spots,) noise of that."""
    shapes = fit_shapes(stack, stack.values[:, 1] - stack.values[:, 0])
    bell, slopes = _bell(stack, shapes.parameters)
    # What is left of a saturated spot is steep and lopsided, so its slightest move would pass for a change of light.
    moves = slopes[:, :2] * stack.saturated[:, None, None]
    weights = _least_squares_filter(np.concatenate([bell[:, None], moves, _plane(stack)], axis=1), stack.usable)[:, 0]
    levels = (stack.values @ weights[..., None])[..., 0].astype(float)
    span = np.maximum(levels[:, 1] - levels[:, 0], 1e-9)
    traces = (levels - levels[:, :1]) / span[:, None]
    scatter = _scatter(stack, traces)
    ordered = np.sort(np.where(stack.usable, scatter, np.inf), axis=1)
    pixel_noise = ordered[np.arange(len(ordered)), stack.usable.sum(axis=1) // 2]
    pixel_noise = np.maximum(pixel_noise, stack.rounding)
    gain = np.where(stack.usable.sum(axis=1) >= 12, np.linalg.norm(weights, axis=1) / span, np.inf)
    return shapes, np.clip(traces, -3, 4), np.where(np.isfinite(gain), pixel_noise, 1) * gain


def own_light(stack: Stack, traces: Array, counted: Array) -> Array:
    """Splits each window among the (spots, sources, steps) traces, going by the (spots, steps) that are counted.

    Gives the (spots, pixels) image of the first source.
    """
    return _fit_images(stack.values, traces, counted)[1][:, 0]


def unexplained_shifts(stack: Stack, shapes: Shapes, traces: Array, counted: Array | None = None) -> Array:
    """(spots, steps, 2): how far each spot lay from its place, times its trace, by the light that is unexplained."""
    # Both steps are linear, and this order spares a copy of every window.
    shifts_px = stack.values @ np.ascontiguousarray(shapes.shift_filter.swapaxes(1, 2), np.float32)
    return (shifts_px - np.matmul(*_fit_images(shifts_px, traces, counted))).astype(float)


def _scatter(stack: Stack, traces: Array) -> Array:
    """(spots, pixels): the standard deviation of the light that each spot's own trace leaves unexplained."""
    values, traces = (own[:, :: max(traces.shape[1] // _ENOUGH_FRAMES, 1)] for own in (stack.values, traces))
    basis, images = _fit_images(values, traces[:, None], None)
    residuals = (values[block] - basis[block] @ images[block] for block in in_blocks(len(traces), values[:1].nbytes))
    return np.sqrt(np.vstack([np.einsum("stp,stp->sp", own, own) for own in residuals]) / basis.shape[1])


def _fit_images(values: Array, traces: Array, counted: Array | None) -> tuple[Array, Array]:
    """(spots, steps, sources) traces, the last of them constant, and the (spots, sources, pixels) image of each."""
    basis = np.concatenate([traces, np.ones_like(traces[:, :1])], axis=1).astype(np.float32)
    images = _least_squares_filter(basis, np.ones((1, 1), bool) if counted is None else counted) @ values
    return basis.swapaxes(1, 2), images


def _bell(stack: Stack, parameters: Array) -> tuple[Array, Array]:
    """The unit Gaussian (spots, pixels), and its (spots, 3, pixels) slopes by offset and log radius."""
    radius = exp_of_slice(parameters[:, 3, None, None]).astype(np.float32)
    scaled = (stack.offsets.T - parameters[:, 1:3, None].astype(np.float32)) / radius
    squared = (scaled**2).sum(axis=1, keepdims=True)
    bell = np.exp(-np.minimum(squared, 60) / 2)
    return bell[:, 0], bell * np.concatenate([scaled / radius, squared], axis=1)


def _plane(stack: Stack) -> Array:
    rows = np.vstack([np.ones(len(stack.offsets), np.float32), stack.offsets.T / stack.offsets.max()])
    return np.broadcast_to(rows, (len(stack.middles), *rows.shape))


def _least_squares_filter(basis: Array, usable: Array) -> Array:
    """(spots, terms, samples) rows that take samples to each term's coefficient. An empty term gets zero."""
    masked = basis * usable[:, None]
    normal = (masked @ basis.swapaxes(1, 2)).astype(float)  # a matrix by itself takes a slower routine
    ridge = 1e-6 * np.einsum("sii->si", normal) + 1e-12
    return np.linalg.inv(normal + ridge[..., None] * np.eye(ridge.shape[1])).astype(np.float32) @ masked
