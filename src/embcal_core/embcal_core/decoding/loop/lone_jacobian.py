"""The Jacobian of a lone camera's place in each projector's image, by the unknowns of its sway."""

from dataclasses import dataclass

import numpy as np

from embcal_core.decoding.loop.jacobian import Sightings, SwayJacobian, cosines_over
from embcal_core.geometry import Array

_SWAY = 1.2e-3  # of an image's width, to start from
_OWN_HZ = 2.0  # one image's stripes sample nothing faster
_OWN_SHARE = 0.3  # of the sway, to start from
_GAIN_ERROR = 0.5  # of a gain, as the first estimate gives it


@dataclass(frozen=True, eq=False)
class Slide:
    """The camera's move across the light. As on a board, vectors in a plane are complex numbers."""

    instants_s: Array  # evenly over the span
    path: Array  # at those; its mean is 0, and its mean square 1
    gains_px: Array  # (spots,): they take it to u + iv in each spot's image
    sizes_px: Array  # (spots,): how far each may sway in all


def separate_jacobian(sightings: Sightings, axes: Array, widths_px: Array, span_s: tuple[float, float]) -> SwayJacobian:
    """`widths_px` are of each spot's projector. As on a board, each spot's pixel is its mean over the span."""
    cosines, spectrum, bands = cosines_over(sightings, span_s, _OWN_HZ)
    return SwayJacobian(
        gains_px=np.zeros((len(cosines), 2, 1), np.float32),
        curves=cosines[..., :1],
        terms=np.zeros((2, 0), int),
        known=np.ones(len(cosines), bool),
        prior=np.zeros(0),
        bands=np.zeros(0, int),
        own_px=_along_axes(_SWAY * widths_px[:, None, None] * cosines, axes),
        own_prior=np.tile(spectrum, 2),
        own_bands=np.tile(bands, 2),
    )


def shared_jacobian(sightings: Sightings, axes: Array, slide: Slide) -> SwayJacobian:
    """It is linearised about that slide.

    Each image keeps for itself an error of its gain, and what a move towards the projectors or an oblique view adds.
    """
    span_s, gains = (slide.instants_s[0], slide.instants_s[-1]), slide.gains_px
    sizes_px = np.maximum(slide.sizes_px, np.abs(gains))[:, None, None]
    cosines, spectrum, bands = cosines_over(sightings, span_s)
    slow, own_spectrum, own_bands = cosines_over(sightings, span_s, _OWN_HZ)
    by_gain = _GAIN_ERROR * np.interp(sightings.times_s, slide.instants_s, slide.path)[..., None]
    return SwayJacobian(
        gains_px=_along_axes(gains[:, None, None], np.arange(2)),
        curves=cosines,
        terms=np.indices((2, len(bands))).reshape(2, -1),
        known=np.ones(len(cosines), bool),
        prior=np.tile(spectrum, 2),
        bands=np.tile(bands, 2),
        own_px=np.concatenate([_along_axes(sizes_px * own, axes) for own in (_OWN_SHARE * slow, by_gain)], axis=-1),
        own_prior=np.append(np.tile(own_spectrum / 2, 2), [0.5, 0.5]),
        own_bands=np.append(np.tile(own_bands, 2), [-1, -1]),
    )


def _along_axes(moves_px: Array, axes: Array) -> Array:
    """(spots, steps, 2 × moves): along each step's axis, of each complex move and of that turned by a right angle."""
    both = np.concatenate([moves_px, 1j * moves_px], axis=-1)
    return np.where(axes[:, None] == 0, both.real, both.imag).astype(np.float32)
