"""Turns spots that move into frames, many at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from embcal_core.geometry import Array
from embcal_sim.rendering.patches import Patches, SpotShape, spot_shape
from embcal_sim.rendering.readout import SPARE_NOISE, background, counts, encoded, noise_bank, sites_of
from embcal_sim.scene import TrueCamera

_PIXELS_AT_ONCE = 16e6
_MOST_TRAVEL_PX = 20  # within the frames that are drawn together, since each spot's box holds its whole path
_FAINTEST = 3e-5  # light that is left out: a thirtieth of a count
Box = tuple[int, int, int, int]  # left, top, right and bottom; the last two lie outside it


@dataclass(frozen=True)
class _Stamp:
    box: Box
    light: Callable[[Array, Array], Array]  # (frames, rows, columns), at those columns and rows


def moving_frames(
    camera: TrueCamera,
    centres: Array,
    levels: Sequence[Array],
    patches: Sequence[Patches],
    hot: tuple[Array, Array],
    rng: np.random.Generator,
) -> Iterator[Array]:
    """`centres` is (frames, sources, 2), NaN out of view. Each source has (frames, patches) levels."""
    count, most = len(centres), max(1, _PIXELS_AT_ONCE / math.prod(camera.lens.resolution))
    travel = np.nan_to_num(np.fmax.reduce(centres) - np.fmin.reduce(centres)).max()
    if count > most or (travel > _MOST_TRAVEL_PX and count > 8):
        for half in (slice(count // 2), slice(count // 2, None)):
            yield from moving_frames(camera, centres[half], [own[half] for own in levels], patches, hot, rng)
        return
    sensor, resolution, sites = camera.sensor, camera.lens.resolution, sites_of(camera.sensor)
    stamps, veils = [], np.zeros(count, np.float32)
    for path, own, shape in zip(centres.swapaxes(0, 1), levels, patches, strict=True):
        if (seen := np.isfinite(path[:, 0])).any():
            in_view = (own * seen[:, None]).astype(np.float32)
            stamps += _stamps(camera, np.where(seen[:, None], path, path[seen][0]), in_view, shape)
            veils += sensor.veil * in_view.mean(axis=1)
    frames = [background(sensor, resolution, float(veil), int(rng.integers(SPARE_NOISE))) for veil in veils]
    hot_v, hot_u = np.divmod(hot[0], resolution[0])
    noise = noise_bank(math.prod(resolution))
    hot_light = (hot[1].T[:, None] + veils[:, None]).astype(np.float32)
    for frame, pixels in zip(frames, counts(sensor, hot_light, rng.normal(size=hot_light.shape)), strict=True):
        frame[hot_v, hot_u] = pixels
    for (left, top, right, bottom), members in _groups(stamps):
        light = np.empty((len(sites), count, bottom - top, right - left), np.float32)
        light[:] = veils[:, None, None]
        for own, (du, dv, response) in zip(light, sites.tolist(), strict=True):
            for stamp in members:
                u0, v0, u1, v1 = stamp.box
                added = stamp.light(np.arange(u0, u1) + du, np.arange(v0, v1) + dv)
                own[:, v0 - top : v1 - top, u0 - left : u1 - left] += added if response == 1 else response * added
        inside = (hot_u >= left) & (hot_u < right) & (hot_v >= top) & (hot_v < bottom)
        light[:, :, hot_v[inside] - top, hot_u[inside] - left] += hot[1][inside].T[:, None]
        for frame, own in zip(frames, light.swapaxes(0, 1), strict=True):
            starts = rng.integers(SPARE_NOISE, size=len(sites))
            normal = np.array([noise[start : start + own[0].size] for start in starts]).reshape(own.shape)
            frame[top:bottom, left:right] = counts(sensor, own, normal)
    for frame in frames:
        yield encoded(sensor, frame)


def _stamps(camera: TrueCamera, path: Array, levels: Array, patches: Patches) -> list[_Stamp]:
    """One source's core, halo and ghost, as far as they lie in the frame."""
    sensor, shape = camera.sensor, spot_shape(camera, path.mean(axis=0), patches)
    flux = shape.flux * levels.mean(axis=1, keepdims=True)
    cores, ghosts = path[:, None] + patches.in_camera_px, 2 * camera.lens.K[:2, 2] - path[:, None]
    core_flux = shape.flux * (1 - sensor.glare) / levels.shape[1] * levels
    halo_flux, ghost_flux = sensor.glare * flux, sensor.ghost * flux
    core_reach, ghost_reach = _reach(flux, shape.patch_width), _reach(ghost_flux, shape.ghost_width)
    distances = np.arange(math.ceil(shape.halo_reach))
    halo_reach = np.count_nonzero(halo_flux.max() * shape.halo(distances**2) > _FAINTEST)
    parts = [
        (cores, core_reach, partial(_gaussians, cores, core_flux, shape.patch_width)),
        (path, halo_reach, partial(_halo, path, halo_flux, shape)),
        (ghosts, ghost_reach, partial(_gaussians, ghosts, ghost_flux, shape.ghost_width)),
    ]
    stamps, (width, height) = [], camera.lens.resolution
    for places, reach, light in parts:
        u, v = places[..., 0], places[..., 1]
        left, right = max(math.ceil(u.min() - reach), 0), min(math.floor(u.max() + reach) + 1, width)
        top, bottom = max(math.ceil(v.min() - reach), 0), min(math.floor(v.max() + reach) + 1, height)
        if left < right and top < bottom:
            stamps.append(_Stamp((left, top, right, bottom), light))
    return stamps


def _reach(fluxes: Array, width: float) -> float:
    """How far the brightest of those Gaussians matters."""
    return width * math.sqrt(2 * math.log(max(fluxes.max() / (2 * math.pi * width**2) / _FAINTEST, 1)))


def _gaussians(centres: Array, fluxes: Array, width: float, u: Array, v: Array) -> Array:
    """The sum of (frames, count) round ones, each of which is a column times a row."""
    across, down = (_squares(along, centres[..., axis]) * (-0.5 / width**2) for axis, along in enumerate((u, v)))
    # Numbers too small for a float32 are slow to work with.
    across, down = np.exp(np.maximum(across, -25)), np.exp(np.maximum(down, -25))
    down *= (fluxes / (2 * math.pi * width**2))[..., None]
    return down.swapaxes(1, 2) * across if fluxes.shape[1] == 1 else down.swapaxes(1, 2) @ across


def _halo(path: Array, fluxes: Array, shape: SpotShape, u: Array, v: Array) -> Array:
    halo = shape.halo(_squares(v, path[:, 1])[:, :, None] + _squares(u, path[:, 0])[:, None])
    halo *= fluxes[..., None]
    return halo


def _squares(pixels: Array, centres: Array) -> Array:
    return np.square((pixels - pixels[0]).astype(np.float32) - (centres - pixels[0]).astype(np.float32)[..., None])


def _groups(stamps: list[_Stamp]) -> list[tuple[Box, list[_Stamp]]]:
    """Boxes that do not overlap, each with the stamps in it."""
    groups: list[tuple[Box, list[_Stamp]]] = []
    for stamp in stamps:
        box, members = stamp.box, [stamp]
        while met := next((group for group in groups if _overlap(group[0], box)), None):
            groups.remove(met)
            box = min(box[0], met[0][0]), min(box[1], met[0][1]), max(box[2], met[0][2]), max(box[3], met[0][3])
            members += met[1]
        groups.append((box, members))
    return groups


def _overlap(a: Box, b: Box) -> bool:
    return a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3]
