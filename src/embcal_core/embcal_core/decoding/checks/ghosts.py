"""A ghost spells its projector's code perfectly from the wrong place, so only other evidence can unmask it."""

import numpy as np
from scipy.spatial import cKDTree

from embcal_core.decoding.traces.readings import Readings
from embcal_core.geometry import Array

_MUCH_BRIGHTER = 5.0  # a lens's ghost has a few per cent of its spot's light
_GHOST_WIDER = 1.4  # a ghost is out of focus
CLONE_DIMMER = 10.0  # a reflection from a window or a floor is dimmer still
_FAINT = 0.12  # of the camera's range: the most that a ghost of an unclipped spot reaches
_AXIS_TOLERANCE = 0.05  # of the frame's width: twice the most that a lens's axis lies from the frame's middle


def mark_ghosts(readings: Readings, status: Array, preview: Array, projector_count: int) -> Array:
    """Within one camera. `preview` is its whole frame, shrunk: when dark, and when bright."""
    status = _keep_brightest_of_each(readings, status, projector_count)
    return np.where(_mirrors_brighter_light(readings, status, preview[0]), "ghost", status)


def _keep_brightest_of_each(readings: Readings, status: Array, projector_count: int) -> Array:
    """A projector has one spot, even if that spot was rejected."""
    status = status.copy()
    readable = (status != "stray") & readings.named
    numbers = np.unique(readings.numbers[readable])
    for number in numbers:
        twins = np.flatnonzero(readable & (readings.numbers == number))
        if len(twins) == 1:
            continue
        strength = readings.peak[twins]
        best = strength.argmax()
        apart = np.linalg.norm(readings.camera_px[twins] - readings.camera_px[twins[best]], axis=1)
        # A ghost copies its spot's pixel. A light with its own may be a projector that is missing, fed this signal.
        elsewhere = np.linalg.norm(readings.fit.pixel[twins] - readings.fit.pixel[twins[best]], axis=1) > 2
        clones = elsewhere & (status[twins] == "accepted") & (len(numbers) < projector_count)
        rivals = strength > strength[best] / np.where(clones, CLONE_DIMMER, 2.5)
        rivals &= apart > 2 * readings.radius_px[twins[best]]
        # A rival that fails by itself is two merged spots, or a late projector, that happens to spell this number.
        fainter = ~rivals & (twins != twins[best])
        status[twins[fainter]] = "ghost"
        contenders = twins[~fainter & ~np.isin(status[twins], ("merged", "dim", "stale"))]
        if len(contenders) > 1:
            status[contenders[status[contenders] == "accepted"]] = "duplicate"
    return status


def _mirrors_brighter_light(readings: Readings, status: Array, dark: Array) -> Array:
    """A lens mirrors each light about its axis. The original may be rejected, in the sun's glare, or off the frame."""
    size = np.array(readings.resolution)
    tolerance = _AXIS_TOLERANCE * size[0]
    mirrors = size - 1 - readings.camera_px
    peak = readings.peak
    real = ~np.isin(status, ("stray", "ghost"))
    suspect = np.zeros(len(status), bool)
    for n, near in enumerate(cKDTree(readings.camera_px).query_ball_point(mirrors, tolerance)):
        brighter = real[near] & (peak[near] > _MUCH_BRIGHTER * peak[n])
        # An accepted light is another projector, but may hide this one's spot. So it explains a spot that decodes
        # itself only if that is also as wide as a ghost.
        wider = readings.radius_px[n] > _GHOST_WIDER * readings.radius_px[near]
        suspect[n] = (brighter & ((status[near] != "accepted") | (status[n] != "accepted") | wider)).any()
    glare = (np.argwhere(dark == 255)[:, ::-1] + 0.5) * size / dark.shape[::-1]
    if len(glare):
        suspect |= (cKDTree(glare).query(mirrors)[0] < tolerance) & (peak < _FAINT)
    off_frame = ((mirrors < tolerance) | (mirrors > size - tolerance)).any(axis=1)
    suspect |= off_frame & (peak < peak[real].max(initial=0) / 20) & _wide(readings, real, peak)
    return suspect & (status != "stray")


def _wide(readings: Readings, real: Array, peak: Array) -> Array:
    brightest = np.argmax(np.where(real, peak, 0))
    return readings.radius_px > _GHOST_WIDER * readings.radius_px[brightest]


def dimmer_than_elsewhere(peaks: Array, radii: Array) -> Array:
    """Across cameras, for (cameras, projectors) arrays that are NaN where there is no accepted spot.

    Cameras may differ in gain. So a faint spot is a ghost only if it is also wide, or alone in being faint.
    """
    known = np.nan_to_num(peaks)
    brightest = known.argmax(axis=0), np.arange(peaks.shape[1])
    share = known / np.maximum(known[brightest], 1e-12)
    alone = share < share.max(axis=1, keepdims=True) / (2 * _MUCH_BRIGHTER)
    return (share > 0) & (share < 1 / 8) & (alone | (radii > _GHOST_WIDER * radii[brightest]))
