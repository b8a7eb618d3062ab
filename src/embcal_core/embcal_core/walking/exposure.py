"""The exposure of a free-running camera. The projectors cannot be asked for a trial, so it follows from their rates."""

import math
import statistics

import numpy as np

from embcal_core.decoding.loop.clips import Clip
from embcal_core.errors import name_some
from embcal_core.patterns.sequence import LOOP_STEP_MS
from embcal_core.rig import CameraSpec, Rig

LONGEST_S = 1 / 50  # with a longer one, some steps of the loop would have no frame to themselves
_LEAST_FPS = 2.2e3 / LOOP_STEP_MS
_WHOLE = 0.02  # of a refresh period


def loop_exposure_s(rig: Rig, camera: CameraSpec, halvings: int = 0) -> float:
    """As many whole refresh periods as fit in a frame, and at least one. Clipped spots call for `halvings`."""
    if camera.exposure_ms:
        return camera.exposure_ms / 1e3
    rates_hz = [spec.refresh_hz for spec in rig.projectors]
    common = [1 / rate for rate in rates_hz if not _flickering(rig, 1 / rate)]
    period_s = min(common, default=1 / statistics.mode(rates_hz))
    periods = math.floor(min(1 / camera.fps, LONGEST_S) / period_s + _WHOLE)
    return min(max(periods >> halvings, 1) * period_s, LONGEST_S)


def doubts(rig: Rig, camera: str, exposure_s: float, clip: Clip) -> dict[str, str]:
    """What is amiss with the way that a camera runs, by a word for each."""
    found = {}
    if exposure_s > 1.05 * LONGEST_S:
        found["long"] = (
            f"{camera} exposes for {1e3 * exposure_s:.1f} ms, which blurs the loop's steps. "
            f"Give it an exposure_ms of {1e3 * LONGEST_S:g} or less."
        )
    if names := _flickering(rig, exposure_s):
        found["flicker"] = (
            f"{camera} exposes for {1e3 * exposure_s:.1f} ms, which is not whole refreshes of {name_some(names)}. "
            "A DLP projector may flicker. Run all at one rate, of 50 Hz or more."
        )
    if len(clip.times_s) > 1 and (fps := 1 / np.median(np.diff(clip.times_s))) < _LEAST_FPS:
        found["slow"] = (
            f"{camera} gives {fps:.0f} frames a second, and the loop needs {_LEAST_FPS:.0f}. "
            "Raise its 'fps', lower its resolution, or stop other work on its host."
        )
    return found


def _flickering(rig: Rig, exposure_s: float) -> list[str]:
    refreshes = {spec.name: exposure_s * spec.refresh_hz for spec in rig.projectors}
    return [name for name, count in refreshes.items() if abs(count - max(round(count), 1)) > _WHOLE]
