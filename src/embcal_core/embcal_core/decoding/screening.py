"""Judges each spot by its own trace: does one pixel of one projector explain every step?"""

import numpy as np

from embcal_core.decoding.codebook import Codebook
from embcal_core.decoding.reading import Readings
from embcal_core.decoding.subpixel import Fit
from embcal_core.decoding.unrest import MOST_FLICKER, flicker, row_quantile
from embcal_core.geometry import Array

_MAX_NOISE = 0.07  # of a trace; a wrong bit then lies seven standard deviations away
_MAX_SIGMA_PX = 0.2
_MIN_GAIN = 0.12
_OUTLIER_SIGMAS = 10
_SHOULDER_RADII = 0.05


def screen_spots(book: Codebook, readings: Readings) -> Array:
    """A status for each spot, as in `Spot.status`; "stray" is light that is no projector's."""
    fit, noise = readings.fit, np.minimum(readings.noise, 1)
    flickers = flicker(readings) > 1.7 * MOST_FLICKER  # one trace's estimate is rough
    leaky = row_quantile(np.abs(fit.misfit), fit.lit < 0.03, 0.7) > 0.05 + 2.5 * noise
    faulty = _has_wrong_step(readings) | _has_lone_outlier(fit) | leaky | (readings.numbers < 0)
    misfits = faulty | flickers
    crowded = _has_a_shoulder(book, readings) | readings.astray
    # Beside its image, a projector's lens glows with the mean of each pattern.
    coded = book.kinds[book.stripe_steps] == "gray"
    from_mean = np.abs(readings.traces[:, book.stripe_steps] - readings.guess.white_share)[:, coded]
    glow = np.quantile(from_mean, 0.8, axis=1) < 0.12 + 1.5 * noise
    margin = 0.5 + 2.5 * fit.blur_px[:, None]
    outside = (fit.pixel < margin) | (fit.pixel > book.resolutions[readings.numbers] - 1 - margin)
    # A sharp image leaves the place within a pixel open, which no more light would mend.
    vague = (fit.sigma_px > _MAX_SIGMA_PX + fit.unrest.jitter_px) & (fit.blur_px > 0.5)
    lost = (readings.traces[:, -1] < 0.6 - 3 * noise - fit.unrest.flicker) & (book.kinds[-1] == "white")
    tests = {
        "dim": noise > _MAX_NOISE,
        "covered": lost,
        "glow": glow,
        "merged": (misfits & _has_two_sources(book, readings)) | (~faulty & crowded),
        "stale": faulty,
        "unsteady": flickers,
        "edge": outside.any(axis=1),
        "blurred": vague | (fit.gain < _MIN_GAIN),
    }
    status = np.select([readings.cut_off, *tests.values()], ["edge", *tests], "accepted").astype("U12")
    return np.where((status != "accepted") & _is_stray(book, readings), "stray", status)


def _has_wrong_step(readings: Readings) -> Array:
    fit, noise = readings.fit, np.minimum(readings.noise, 1)[:, None]
    lit, flicker, jitter_px = fit.lit, fit.unrest.flicker[:, None], fit.unrest.jitter_px[:, None]
    # Blur is never quite Gaussian, which shows at edges; an iris shows in lopsided images.
    model_error = 0.1 + 0.3 * lit * (1 - lit) + 0.3 * lit * np.abs(readings.guess.white_share - 0.5)
    chance = np.sqrt(noise**2 + (flicker * lit) ** 2 + (jitter_px * fit.slopes) ** 2)
    stripes = np.abs(fit.misfit) > model_error + 4.5 * chance
    ids = readings.id_misfit > np.minimum(0.25 + 4.5 * np.hypot(noise, flicker), 0.45)
    return stripes.any(axis=1) | ids.any(axis=1)


def _has_lone_outlier(fit: Fit) -> Array:
    """The fit absorbs much of a mixed frame at a stripe's edge. It shows once each step is left out in turn."""
    leverage = fit.leverage
    squares = (fit.misfit * fit.weights) ** 2
    explained = squares / (1 - leverage)
    left = np.maximum((squares.sum(axis=1, keepdims=True) - explained) / (squares.shape[1] - 6), 1)
    return ((explained > _OUTLIER_SIGMAS**2 * left) & (np.abs(fit.misfit) > 0.15 * (1 - leverage))).any(axis=1)


def _has_two_sources(book: Codebook, readings: Readings) -> Array:
    """A second projector leaves wide stripes and IDs half lit. An edge or a mixed frame does that to one step."""
    least = 0.07 + 3 * np.minimum(readings.noise, 1)[:, None]
    levels = book.wide_levels(readings.traces)
    half_lit = ((levels > least) & (levels < 0.85 - least)).sum(axis=1)
    half_spelt = ((readings.id_misfit > least) & (readings.id_misfit < 1 - least)).sum(axis=1)
    return (half_lit >= 4) | (half_lit + 2 * half_spelt >= 4)


def _has_a_shoulder(book: Codebook, readings: Readings) -> Array:
    """A faint projector on a spot's flank hardly marks its trace, but flashes off centre while the spot is dark."""
    dark = readings.fit.lit < 0.03
    off_centre = np.linalg.norm(readings.shifts_px[:, book.stripe_steps], axis=-1) / readings.radius_px[:, None]
    return row_quantile(off_centre, dark, 0.7) > _SHOULDER_RADII + 5 * readings.noise


def _is_stray(book: Codebook, readings: Readings) -> Array:
    """A hot pixel, or the rim of a flickering sun, can be brighter on white by chance."""
    unlike_a_spot = (readings.backdrop + readings.on_black > 0.4 * readings.peak) | (readings.radius_px < 0.35)
    stray = (unlike_a_spot & ~book.spells_bits(readings.traces)) | (readings.noise > 2 * _MAX_NOISE)
    return stray & ~readings.clipped
