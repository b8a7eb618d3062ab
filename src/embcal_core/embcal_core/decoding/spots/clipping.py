"""Earlier names."""

from embcal_core.causes.findings import overexposure  # noqa: F401
from embcal_core.decoding.spots.saturation import saturated_peaks as clipped_peaks  # noqa: F401
