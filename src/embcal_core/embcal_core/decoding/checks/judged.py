"""What the checks work on."""

from dataclasses import dataclass

import numpy as np

from embcal_core.decoding.traces.readings import Readings
from embcal_core.geometry import Array


@dataclass
class JudgedSpots:
    """One camera's spots, and the status that each has so far. The checks change it in place."""

    readings: Readings
    status: Array  # as in `Spot.status`; "stray" is light that is no projector's
    sway_px: Array | float = 0.0  # what the board's sway adds to the uncertainty of each projector pixel

    @property
    def accepted(self) -> Array:
        return self.status == "accepted"

    @property
    def witnesses(self) -> Array:
        """The spots that are clear enough to tell what happened to the camera."""
        real, peak = ~self.are("stray", "ghost", "dim", "glow") & ~self.readings.cut_off, self.readings.peak
        # Noise may outnumber the projectors, so it has no say in what counts as bright.
        typical = np.median(peak[self.accepted]) if self.accepted.any() else peak[real].max(initial=0)
        return real & (peak > min(typical, 1) / 5)

    def are(self, *statuses: str) -> Array:
        return np.isin(self.status, statuses)

    def reject(self, spots: Array, status: str) -> None:
        """A spot that was rejected before keeps its first reason."""
        self.status[spots & self.accepted] = status

    def reject_all(self, status: str) -> None:
        self.status[~self.are("stray", "ghost", "glow")] = status
