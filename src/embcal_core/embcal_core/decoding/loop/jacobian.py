"""The Jacobian of each camera's place in each projector's image, by the unknowns of the board's sway.

The board slides in its plane and along its normal, each as a sum of cosines over the recording. Its turns are known
from the spots' tracks, but not how the cameras are rolled, so a few more unknowns give their effect. Vectors in a
plane are complex numbers here, and a product of two is a turn.
"""

from dataclasses import dataclass

import numpy as np

from embcal_core.geometry import Array

_FASTEST_HZ = 4.0  # above this a hand only trembles, which counts as jitter
_OCTAVES_HZ = (0.5, 1.0, 2.0)
_CORNER_HZ = 0.7  # most of a hand's sway is slower
_SWAY_MM = 3.0  # to start from
_MOST_ASKEW = 1.6  # of the scales along two directions, as at 50 degrees of incidence
_MOST_BENT = 0.05  # of the cameras' spread in an image: more than perspective gives


@dataclass(frozen=True, eq=False)
class Sightings:
    """Arrays over the spots of all cameras."""

    numbers: Array  # of the projector
    camera_mm: Array  # complex: where on the board the spot's camera is
    pixel: Array  # (spots, 2): roughly which projector pixel it sees
    times_s: Array  # (spots, stripe steps), on one clock
    asked: Array  # its projector's clearest spot in that camera


@dataclass(frozen=True, eq=False)
class Turning:
    """As one camera saw it, in that camera's own directions."""

    times_s: Array
    turns: Array  # (frames, 3), as in a Track
    bearings: Array  # (projectors,) complex: the tangent of the angle to each; NaN if it was not seen


@dataclass(frozen=True, eq=False)
class SwayJacobian:
    """An unknown of 1 moves a spot, along each step's axis, by one of its gains times one of its curves."""

    gains_px: Array  # (spots, axes, gains)
    curves: Array  # (spots, stripe steps, curves)
    terms: Array  # (2, unknowns): which gain, and which curve
    known: Array  # (spots,): enough cameras saw its projector to tell which way its image lies on the board
    prior: Array  # (unknowns,) variances
    bands: Array  # (unknowns,): those of a band grow and shrink together as the sway becomes known; -1 for none
    # Of further unknowns, of which each spot has its own
    own_px: Array  # (spots, stripe steps, own unknowns): the moves
    own_prior: Array
    own_bands: Array


def sway_jacobian(sightings: Sightings, axes: Array, turning: Turning, span_s: tuple[float, float]) -> SwayJacobian:
    """No unknown moves anything on average over the span, so each spot's pixel is its mean over that time."""
    scales = _image_scales(sightings)
    bearing = turning.bearings[sightings.numbers]
    usual = np.nanmean(bearing) if np.isfinite(bearing).any() else 0
    bearing = np.where(np.isfinite(bearing), bearing, usual)[:, None]
    cosines, spectrum, bands = cosines_over(sightings, span_s)
    # Along the normal, the projectors' mean direction acts like a slide in the plane. What differs remains.
    slides = _in_pixels(scales, np.broadcast_arrays(1 + 0j, bearing - usual))
    right, down, roll = (np.interp(sightings.times_s, turning.times_s, turn) for turn in turning.turns.T)
    arm, tilt = sightings.camera_mm[:, None] - sightings.camera_mm.mean(), right + 1j * down
    turns = _in_pixels(scales[:, axes], [arm * roll, bearing * arm * tilt.conj() / 2, bearing * arm.conj() * tilt / 2])
    of_slides = np.indices((slides.shape[-1], len(bands))).reshape(2, -1)
    return SwayJacobian(
        gains_px=np.concatenate([slides, np.ones_like(slides[..., :1])], axis=-1),
        curves=np.concatenate([cosines, turns], axis=-1),
        terms=np.hstack([of_slides, [np.full(6, slides.shape[-1]), len(bands) + np.arange(6)]]),
        known=scales.any(axis=1),
        prior=np.append(np.tile(_SWAY_MM**2 * spectrum, slides.shape[-1]), np.ones(6)),
        bands=np.append(np.tile(bands, slides.shape[-1]), np.full(6, -1)),
        own_px=turns[..., :0],
        own_prior=np.zeros(0),
        own_bands=np.zeros(0, int),
    )


def cosines_over(
    sightings: Sightings, span_s: tuple[float, float], fastest_hz: float = _FASTEST_HZ
) -> tuple[Array, Array, Array]:
    """(spots, stripe steps, cosines), each less its mean over the span; their variances in a sway of 1; their bands."""
    used_s = np.append(sightings.times_s[sightings.asked], span_s)
    start_s, duration = used_s.min(), np.ptp(used_s)
    orders = np.arange(1, round(2 * duration * fastest_hz) + 1)
    cosines, over_span = (
        np.cos(orders.astype(np.float32) * (np.pi * (times_s[..., None] - start_s) / duration).astype(np.float32))
        for times_s in (sightings.times_s, np.linspace(*span_s, 200))
    )
    hertz = orders / (2 * duration)
    spectrum = 1 / (1 + (hertz / _CORNER_HZ) ** 4)
    return cosines - over_span.mean(axis=0), 2 * spectrum / spectrum.sum(), np.searchsorted(_OCTAVES_HZ, hertz)


def _in_pixels(scales: Array, moves_mm: "list[Array] | tuple[Array, ...]") -> Array:
    """(spots, steps, 2 × moves): of each move, and of that move turned by a right angle."""
    along = np.stack([scales.conj() * move for move in moves_mm], axis=-1)
    return np.concatenate([along.real, along.imag], axis=-1).astype(np.float32)


def _image_scales(sightings: Sightings) -> Array:
    """(spots, 2) complex: the gradients of u and of v across the board, in pixels a millimetre; zero if unknown."""
    scales = np.zeros((len(sightings.numbers), 2), complex)
    for number in np.unique(sightings.numbers[sightings.asked]):
        own = np.flatnonzero(sightings.asked & (sightings.numbers == number))
        gradients = _gradients(sightings, own)
        if gradients is None:  # one camera may have misread; without it, the image is least askew
            fewer = [_gradients(sightings, np.delete(own, left_out)) for left_out in range(len(own))]
            upright = [each for each in fewer if each is not None and np.linalg.cond(each) < _MOST_ASKEW]
            gradients = min(upright, key=np.linalg.cond, default=np.zeros((2, 2)))
        scales[sightings.numbers == number] = gradients[0] + 1j * gradients[1]
    return scales


def _gradients(sightings: Sightings, spots: Array) -> Array | None:
    if len(spots) < 3:
        return None
    arms = sightings.camera_mm[spots] - sightings.camera_mm[spots].mean()
    pixels = sightings.pixel[spots] - sightings.pixel[spots].mean(axis=0)
    plane = np.column_stack([arms.real, arms.imag])
    gradients, _, rank, _ = np.linalg.lstsq(plane, pixels, rcond=0.1)
    fits = np.abs(plane @ gradients - pixels).max() < 6 + _MOST_BENT * np.abs(pixels).max()
    return gradients if rank == 2 and fits else None
