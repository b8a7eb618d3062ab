"""Chooses each camera's exposure and measures each projector's lag, before the first pose."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from embcal_calibration.failures import LiveError
from embcal_calibration.handshake.sequencer import Sequencer
from embcal_core.causes.findings import overexposure
from embcal_core.decoding.spots.saturation import saturated_peaks
from embcal_core.decoding.spots.windows import Windows
from embcal_core.errors import name_some
from embcal_core.geometry import Array
from embcal_core.patterns.code import Code
from embcal_core.patterns.steps import BLACK, WHITE, Step
from embcal_core.rig import Rig

Progress = Callable[[str, int, int], None]  # what is being done, the steps finished, and their number

_PATIENT_S = 0.4  # longer than any projector's lag
_ASSUMED_LAG_S = 0.15  # for a projector that no camera sees yet
_DELAYS = (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24)  # in sixtieths of a second
_WANTED_PEAK = 0.5  # leaves room for the board to come nearer
_SATURATED, _FAINT = 0.98, 0.03
_LONGEST_EXPOSURE_S = 0.07


@dataclass
class Timing:
    period_s: float  # the shortest time that is whole frames of every projector
    exposures_s: dict[str, float]
    lags_s: dict[str, float]  # those given or measured
    settle_s: float  # from the last swap to the start of the exposures
    notes: list[str]

    def accept_exposure(self, camera: str, actual_s: float) -> None:
        if abs(actual_s / self.exposures_s[camera] - 1) > 0.02:
            self.notes.append(
                f"{camera} exposes for {1e3 * actual_s:.1f} ms, not {1e3 * self.exposures_s[camera]:.1f}. "
                "A DLP projector may flicker. Set an exposure_ms that it can do, and that is whole projector frames."
            )
            self.exposures_s[camera] = actual_s


def frame_period_s(rig: Rig) -> float:
    rates = {spec.refresh_hz for spec in rig.projectors}
    multiples = (count / min(rates) for count in range(1, 13))
    whole = (span for span in multiples if all(abs(span * rate - round(span * rate)) < 0.02 for rate in rates))
    return next(whole, 1 / min(rates))


def choose_timing(sequencer: Sequencer, progress: Progress) -> Timing:
    """Measures each exposure and lag that the rig does not give."""
    rig, period_s = sequencer.rig, frame_period_s(sequencer.rig)
    projectors = [spec for spec in rig.projectors if spec.name in sequencer.projectors]
    lags_s = {spec.name: spec.lag_ms / 1e3 for spec in projectors if spec.lag_ms is not None}
    unknown = [spec.name for spec in projectors if spec.lag_ms is None]
    scan_s = 1 / min(spec.refresh_hz for spec in projectors)
    settle_s = max(lags_s.values(), default=0) + scan_s
    patient_s = max(settle_s, _PATIENT_S) if unknown else settle_s
    exposures_s, notes = _choose_exposures(sequencer, period_s, patient_s, progress)
    if unknown:
        measured = _measure_lags(sequencer, exposures_s, patient_s, progress)
        lags_s |= {name: measured[name] for name in unknown if name in measured}
        unseen = [name for name in unknown if name not in measured]
        # A trial's exposure may have begun up to one camera frame later than it was allowed to.
        slack_s = max(*exposures_s.values(), scan_s)
        slowest_s = max(measured.get(name, _ASSUMED_LAG_S) for name in unknown)
        settle_s = max(settle_s, slowest_s + slack_s + scan_s)
        if unseen:
            notes.append(
                f"The lag of {name_some(unseen)} could not be measured; {1e3 * _ASSUMED_LAG_S:g} ms is assumed."
            )
    slowest_first = sorted(lags_s, key=lambda name: -lags_s[name])
    notes = [
        f"Exposure: {name_some(f'{name} {1e3 * seconds:.1f} ms' for name, seconds in exposures_s.items())}.",
        f"Lag: {name_some(f'{name} {1e3 * lags_s[name]:.0f} ms' for name in slowest_first) or 'unknown'}. "
        f"Each step waits {1e3 * settle_s:.0f} ms.",
        *notes,
    ]
    return Timing(period_s, exposures_s, lags_s, settle_s, notes)


def _choose_exposures(
    sequencer: Sequencer, period_s: float, patient_s: float, progress: Progress
) -> tuple[dict[str, float], list[str]]:
    asked = {name: sequencer.rig.camera(name).exposure_ms for name in sequencer.cameras}
    given = {name: milliseconds / 1e3 for name, milliseconds in asked.items() if milliseconds}
    if len(given) == len(asked):
        return given, []
    most = max(1, math.floor(_LONGEST_EXPOSURE_S / period_s))
    for trial, periods in enumerate((1, most)):
        progress("Choosing the exposure", trial, 2)
        opening = _black_and_white(sequencer, dict.fromkeys(asked, periods * period_s) | given, patient_s)
        peaks = {name: _peak(pixels) / periods for name, pixels in opening.items()}  # at one period
        if any(peaks.values()):
            break
    else:
        remedy = "Hold the board in the light, facing the projectors, and check any lag_ms in the rig."
        raise LiveError("NOTHING_SEEN", f"No camera sees a projector. {remedy}")
    counts = {name: min(max(math.floor(_WANTED_PEAK / peak), 1), most) for name, peak in peaks.items() if peak}
    notes = []
    if saturated := [name for name, peak in peaks.items() if peak >= _SATURATED and name not in given]:
        notes.append(
            f"{name_some(saturated)}: spots clip even at one frame period ({1e3 * period_s:.1f} ms): "
            f"{overexposure(max(peaks[name] for name in saturated))}."
        )
    if faint := [name for name, count in counts.items() if count * peaks[name] < _FAINT and name not in given]:
        notes.append(f"{name_some(faint)}: spots are faint even at the longest exposure. Fit a weaker filter.")
    return {name: counts.get(name, min(counts.values())) * period_s for name in asked} | given, notes


def _measure_lags(
    sequencer: Sequencer, exposures_s: dict[str, float], patient_s: float, progress: Progress
) -> dict[str, float]:
    """Alternates black and white, with ever longer delays, until all projectors have changed in time twice running."""
    id_bits = Code.of(sequencer.rig).id_bits
    total = id_bits + len(_DELAYS)
    progress("Measuring lag", 0, total)
    black, white = _contrasts(_black_and_white(sequencer, exposures_s, patient_s))
    span = np.maximum(white - black, 1e-9)

    def whiteness(step: Step, delay_s: float) -> Array:
        return (_contrasts(_look(sequencer, step, delay_s, exposures_s))[0] - black) / span

    numbers, clear = np.zeros(len(span), int), span > 0.02 * span.max(initial=0)
    for bit in range(id_bits):
        shares = whiteness(Step("id", id_mask=1 << bit), patient_s)
        numbers, clear = numbers | (shares > 0.5) << bit, clear & (np.abs(shares - 0.5) > 0.25)
        progress("Measuring lag", bit + 1, total)
    names = dict(enumerate(sequencer.rig.projector_names))
    brightest = {names[numbers[spot]]: spot for spot in np.argsort(span) if clear[spot] and numbers[spot] in names}
    lags_s: dict[str, float] = {}
    arrived = False
    for trial, delay_s in enumerate(np.array(_DELAYS) / 60):
        if not arrived:
            sequencer.show((WHITE, BLACK)[trial % 2])
            sequencer.pause(patient_s)
        shares = whiteness((BLACK, WHITE)[trial % 2], delay_s)
        there = [name for name, spot in brightest.items() if abs(shares[spot] - trial % 2) < 0.15]
        confirmed, arrived = arrived, len(there) == len(brightest)
        lags_s = {name: lags_s.get(name, float(delay_s)) for name in there}
        progress("Measuring lag", id_bits + trial + 1, total)
        if arrived and confirmed:
            break
    return lags_s


def _look(sequencer: Sequencer, step: Step, delay_s: float, exposures_s: dict[str, float]) -> dict[str, Array]:
    """Each camera's (layers, spots, side, side) windows, as shares of its range."""
    sequencer.show(step)
    shots = sequencer.grab(delay_s, exposures_s)
    windows = {name: shots[name].payload for name in exposures_s}
    return {name: w.pixels / np.iinfo(w.pixels.dtype).max for name, w in windows.items() if isinstance(w, Windows)}


def _black_and_white(sequencer: Sequencer, exposures_s: dict[str, float], delay_s: float) -> dict[str, Array]:
    sequencer.begin()
    _look(sequencer, BLACK, delay_s, exposures_s)
    return _look(sequencer, WHITE, delay_s, exposures_s)


def _peak(opening: Array) -> float:
    """The brightest spot's peak, as a share of the range. The sun and hot pixels, bright on black too, are left out."""
    black, white = opening
    lit = white - black > 0.25 * white
    saturated = (lit & (white >= _SATURATED)).any(axis=(1, 2))
    values = opening[:, saturated].reshape(2, saturated.sum(), opening.shape[2] ** 2).swapaxes(0, 1)
    return float(np.append(white[lit], saturated_peaks(values, values[:, 1] >= _SATURATED)).max(initial=0))


def _contrasts(pixels: dict[str, Array]) -> Array:
    """(layers, spots of all cameras): each spot's middle above its window's darkest, which takes out glare."""
    middles = [own[..., own.shape[2] // 2, own.shape[3] // 2] - own.min(axis=(2, 3)) for own in pixels.values()]
    return np.concatenate(middles, axis=1)
