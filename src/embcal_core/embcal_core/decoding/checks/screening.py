"""Judges each spot by its own trace: does one pixel of one projector explain every step?"""

import numpy as np

from embcal_core.decoding.spots.quantiles import row_quantile
from embcal_core.decoding.traces.codebook import REACH_PX, Codebook
from embcal_core.decoding.traces.jitter import MOST_FLICKER, flicker, lone_outlier_px
from embcal_core.decoding.traces.readings import Readings
from embcal_core.geometry import Array

MAX_NOISE = 0.07  # of a trace; a wrong bit then lies seven standard deviations away
_MAX_SIGMA_PX = 0.2  # a pixel of error then lies five deviations away
_FLIPPED = 0.6
_MIN_GAIN = 0.12  # of the stripes' contrast; below it they are mostly glare
_MOST_PULL_PX = 1.5  # of one step on the pixel: a mirror of a chip that resamples its image
_PULL_JITTERS = 8  # such a chip's worst edge is far worse than its usual one
_MOST_OLD_SHARE = 0.04  # of the pattern before, which moves the pixel by about as much
_SHOULDER_RADII = 0.05  # a centroid that wanders this far on dark steps has a neighbour's light in it
_ASIDE_RADII = 0.035  # more than a stand's sway gives a half-lit spot


def screen_spots(book: Codebook, readings: Readings) -> Array:
    """A status for each spot. The first test that it fails names it."""
    fit, noise = readings.fit, readings.noise
    flickers = flicker(readings) > 1.7 * MOST_FLICKER  # one trace's estimate is rough
    leaky = row_quantile(np.abs(fit.residuals), fit.lit < 0.03, 0.7) > 0.05 + 2.5 * noise
    # A bad frame pulls the pixel further than jitter does, but only lines give enough edges to measure the jitter.
    # A smaller pull is added to the uncertainty.
    usual_jitter_px = fit.jitter_px.min()
    pulled = lone_outlier_px(fit) > (_PULL_JITTERS * usual_jitter_px if "lines" in book.kinds else _MOST_PULL_PX)
    faulty = _has_wrong_step(readings) | _trails(book, readings) | pulled | leaky | (readings.numbers < 0)
    crowded = _has_a_shoulder(book, readings) | readings.astray
    # Beside its image, a projector's lens glows with the mean of each pattern.
    coded = book.kinds[book.stripe_steps] == "gray"
    from_mean = np.abs(readings.traces[:, book.stripe_steps] - readings.guess.white_share)[:, coded]
    glow = np.quantile(from_mean, 0.8, axis=1) < 0.12 + 1.5 * noise
    margin = 0.5 + 2.5 * fit.blur_px[:, None]
    outside = (fit.pixel < margin) | (fit.pixel > book.resolutions[readings.numbers] - 1 - margin)
    # A sharp image leaves the place within a pixel open, which no more light would mend.
    vague = (fit.sigma_px > _MAX_SIGMA_PX + fit.jitter_px) & (fit.blur_px > 0.5)
    lost = (readings.traces[:, -1] < 0.6 - 3 * noise - fit.flicker) & (book.kinds[-1] == "white")
    tests = {
        "dim": noise > MAX_NOISE,
        "covered": lost,
        "glow": glow,
        "merged": ((faulty | flickers) & _has_two_sources(book, readings)) | (~faulty & crowded),
        "stale": faulty | (flickers & _builds_up(readings.traces)),
        "unsteady": flickers,
        "edge": outside.any(axis=1),
        "blurred": vague | (fit.gain < _MIN_GAIN),
    }
    status = np.select([readings.cut_off, *tests.values()], ["edge", *tests], "accepted").astype("U12")
    return np.where((status != "accepted") & _is_stray(book, readings), "stray", status)


def _has_wrong_step(readings: Readings) -> Array:
    fit, noise = readings.fit, readings.noise[:, None]
    lit, flicker = fit.lit, fit.flicker[:, None]
    jitter_px = np.hypot(fit.jitter_px[:, None], readings.guess.offset_sigma_px)
    # Blur is never quite Gaussian, and a chip that resamples may drop a column: both show only where an edge is near,
    # and cost less than a pixel. An iris shows in lopsided images.
    around = readings.guess.stripes[..., REACH_PX - 2 : REACH_PX + 3]
    near_edge = (np.ptp(around, axis=-1) > 0) | (lit * (1 - lit) > 0.05)
    model_error = 0.1 + 0.3 * lit * np.abs(readings.guess.white_share - 0.5)
    chance = np.sqrt(noise**2 + (flicker * lit) ** 2 + (jitter_px * fit.slopes) ** 2)
    stripes = np.abs(fit.residuals) > model_error + np.hypot(0.17 * near_edge, 4.2 * chance)
    # However much it shakes, a step that is flipped may belong to a place far away.
    stripes |= np.where(lit < 0.5, fit.residuals, -fit.residuals) > _FLIPPED + 2 * noise
    ids = readings.id_residuals > np.minimum(0.25 + 4.5 * np.hypot(noise, flicker), 0.45)
    return stripes.any(axis=1) | ids.any(axis=1)


def _trails(book: Codebook, readings: Readings) -> Array:
    """Frames that all hold a little of the pattern before: dark steps are brighter after a lit one."""
    dark, residuals = readings.fit.lit < 0.01, readings.fit.residuals
    after_lit = readings.traces[:, book.stripe_steps - 1] > 0.6 * book.stripe_level(readings.traces)[:, None]
    old_share = row_quantile(residuals, dark & after_lit, 0.3) - row_quantile(residuals, dark & ~after_lit, 0.5)
    return (old_share > _MOST_OLD_SHARE + 2 * readings.noise) & ((dark & after_lit).sum(axis=1) >= 3)


def _builds_up(traces: Array) -> Array:
    """If frames are half the pattern before, white reads too low. A lit step after a lit one is then far above it."""
    over, after_lit = traces[:, 1:] > 1.5, traces[:, :-1] > 0.6
    return over.any(axis=1) & ~(over & ~after_lit).any(axis=1)


def _aside_radii(readings: Readings, steps: Array) -> Array:
    """How far off its place each spot's light lay. A spot smaller than a pixel is placed no better for it."""
    return np.linalg.norm(readings.shifts_px[:, steps], axis=-1) / np.maximum(readings.radius_px, 1)[:, None]


def _has_two_sources(book: Codebook, readings: Readings) -> Array:
    """A second projector leaves wide stripes and IDs half lit, and draws the spot aside as the two take turns.

    An edge does that to one step only, and a share of the pattern before leaves the spot where it is.
    """
    least = 0.07 + 3 * readings.noise[:, None]
    levels = book.wide_levels(readings.traces)
    flicker = 2 * readings.fit.flicker[:, None]
    half_lit = (levels > least) & (levels < 0.85 - least - flicker)
    half_spelt = (readings.id_residuals > least + flicker) & (readings.id_residuals < 1 - least)
    aside = _aside_radii(readings, np.concatenate([book.wide_steps, book.id_steps]))
    drawn_aside = row_quantile(aside, np.hstack([half_lit, half_spelt]), 0.7) > _ASIDE_RADII + 2 * readings.noise
    return (half_lit.sum(axis=1) + 2 * half_spelt.sum(axis=1) >= 4) & drawn_aside


def _has_a_shoulder(book: Codebook, readings: Readings) -> Array:
    """A faint projector on a spot's flank hardly marks its trace, but flashes off centre while the spot is dark."""
    dark = readings.fit.lit < 0.03
    off_centre = _aside_radii(readings, book.stripe_steps)
    return row_quantile(off_centre, dark, 0.7) > _SHOULDER_RADII + 5 * readings.noise


def _is_stray(book: Codebook, readings: Readings) -> Array:
    """A hot pixel, or the rim of a flickering sun, can be brighter on white by chance."""
    unlike_a_spot = (readings.backdrop + readings.on_black > 0.4 * readings.peak) | (readings.radius_px < 0.35)
    stray = (unlike_a_spot & ~book.spells_bits(readings.traces)) | (readings.noise > 2 * MAX_NOISE)
    hot_pixel = (readings.radius_px < 0.35) & (readings.on_black > 2 * readings.peak)
    return (stray | hot_pixel) & ~readings.saturated
