"""What every scheme does with its cameras' readings: compares the cameras, and reports spots and observations."""

from dataclasses import dataclass, replace

import numpy as np

from embcal_core.decoding.checks.frames import witnesses
from embcal_core.decoding.checks.ghosts import dimmer_than_elsewhere, mark_ghosts
from embcal_core.decoding.checks.screening import screen_spots
from embcal_core.decoding.results import DecodedPose, Spot
from embcal_core.decoding.traces.codebook import Codebook
from embcal_core.decoding.traces.readings import Readings, refitted
from embcal_core.decoding.traces.unrest import lone_outlier_px, shared_unrest
from embcal_core.geometry import Array
from embcal_core.measurements import Observation
from embcal_core.patterns.sequence import Sequence
from embcal_core.rig import Rig


@dataclass
class Sight:
    """One camera's spots while they are being judged."""

    readings: Readings
    status: Array

    def spoil(self, status: str) -> None:
        self.status[~np.isin(self.status, ("stray", "ghost", "glow"))] = status


def allow_for_unrest(book: Codebook, cameras: dict[str, Readings], previews: dict[str, Array]) -> dict[str, Readings]:
    """They were first read as if all held still, which shows how much it did not."""
    if not cameras:
        return {}
    real = [_single_spots(book, own, previews[camera]) for camera, own in cameras.items()]
    unrest = shared_unrest(list(cameras.values()), real, len(book.resolutions))
    return {camera: refitted(book, own, unrest[own.numbers]) for camera, own in cameras.items()}


def _single_spots(book: Codebook, readings: Readings, preview: Array) -> Array:
    status = mark_ghosts(readings, screen_spots(book, readings), preview, len(book.resolutions))
    return witnesses(readings, status) & readings.named & (status != "merged")


def drop_faint_copies(book: Codebook, sights: list[Sight]) -> None:
    if not sights:
        return
    peaks, radii = np.full((2, len(sights), len(book.resolutions)), np.nan)
    for row, sight in enumerate(sights):
        accepted, readings = sight.status == "accepted", sight.readings
        peaks[row, readings.numbers[accepted]] = readings.peak[accepted]
        radii[row, readings.numbers[accepted]] = readings.radius_px[accepted] / readings.resolution[0]
    for faint, sight in zip(dimmer_than_elsewhere(peaks, radii), sights, strict=True):
        sight.status[(sight.status == "accepted") & faint[sight.readings.numbers]] = "ghost"


def list_spots(book: Codebook, sight: Sight) -> list[Spot]:
    readings, named = sight.readings, sight.readings.named
    return [
        Spot(
            camera_px=tuple(readings.camera_px[n].tolist()),
            projector=book.sequence.projectors[readings.numbers[n]].name if named[n] else "",
            status=str(sight.status[n]),
            brightness=float(readings.peak[n]),
            clipped=bool(readings.clipped[n]),
            radius_px=float(readings.radius_px[n]),
        )
        for n in np.flatnonzero(sight.status != "stray")
    ]


def list_observations(
    pose: str, camera: str, book: Codebook, sight: Sight, camera_px: Array, sway_px: Array
) -> list[Observation]:
    """`sway_px` widens each uncertainty. All is rounded as in observations.csv, so that both solve alike."""
    readings = sight.readings
    accepted = np.flatnonzero(sight.status == "accepted")
    sigma_px = np.minimum(readings.fit.sigma_px, 0.3)  # no worse than rounding to a whole pixel
    sigma_px = np.sqrt(sigma_px**2 + sway_px**2 + lone_outlier_px(readings.fit) ** 2 / 2)
    values = np.column_stack([camera_px, readings.fit.pixel, sigma_px]).round(6).tolist()
    return [
        Observation(
            pose,
            camera,
            book.sequence.projectors[readings.numbers[n]].name,
            tuple(values[n][:2]),
            tuple(values[n][2:4]),
            values[n][4],
        )
        for n in accepted[np.argsort(readings.numbers[accepted])]
    ]


def of_this_rig(pose: DecodedPose, rig: Rig, sequence: Sequence) -> DecodedPose:
    """A projector that the rig no longer lists, or lists at another size, must not be calibrated from the pose."""
    shown_at = {spec.name: spec.resolution for spec in sequence.projectors}
    usable = {spec.name for spec in rig.projectors if shown_at.get(spec.name) == spec.resolution}
    kinds = {name: tuple(sorted({f.kind for f in pose.findings if name in f.projectors})) for name in usable}
    observations = [replace(o, findings=kinds[o.projector]) for o in pose.observations if o.projector in usable]
    return replace(pose, observations=observations, shown_at=shown_at)
