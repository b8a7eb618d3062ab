"""What the decoding knows of a projector and the observations cannot show."""

from collections import Counter
from dataclasses import replace

from embcal_core.calibration import Verdict
from embcal_core.decoding.results import DecodedPose
from embcal_core.rig import Rig
from embcal_core.solving.result import Solution

_SCALED = Verdict(
    "weak",
    "scaled",
    "Its stripes were too narrow, as when a player scales or warps the movie. The result is of the movie's pixels.",
    "Play the movie pixel for pixel, and calibrate again. If it was played so, the projector itself resamples its "
    "input, and the result holds.",
)


def with_capture_verdicts(solution: Solution, rig: Rig, poses: list[DecodedPose]) -> Solution:
    calibration = solution.calibration
    verdicts = calibration.verdicts | _not_captured(rig, poses, set(calibration.projectors))
    verdicts |= {name: _SCALED for name in _scaled(poses) if name in verdicts and verdicts[name].grade == "good"}
    return replace(solution, calibration=replace(calibration, verdicts=verdicts))


def _not_captured(rig: Rig, poses: list[DecodedPose], calibrated: set[str]) -> dict[str, Verdict]:
    """The true cause for projectors that the capture lacks, or showed at another resolution."""
    shown_at, verdicts = {name: size for pose in poses for name, size in pose.shown_at.items()}, {}
    for spec in rig.projectors if shown_at else ():
        if spec.name in calibrated:  # kept from an earlier calibration
            continue
        if spec.name not in shown_at:
            reason = "The capture has no projector of this name."
            verdicts[spec.name] = Verdict("failed", "not_captured", reason, "Use the names in its sequence.yaml.")
        elif shown_at[spec.name] != spec.resolution:
            reason = "Its patterns were {}×{}, but the rig's resolution is {}×{}."
            reason = reason.format(*shown_at[spec.name], *spec.resolution)
            verdicts[spec.name] = Verdict("failed", "wrong_resolution", reason, "Correct the rig, or capture again.")
    return verdicts


def _scaled(poses: list[DecodedPose]) -> list[str]:
    """A board that sways hides the sign in some poses, and now and then feigns it in one."""
    seen = Counter(name for pose in poses for name in {observation.projector for observation in pose.observations})
    named = Counter(
        name for pose in poses for each in pose.findings if each.kind == "scaled" for name in each.projectors
    )
    return [name for name, count in named.items() if count > seen[name] / 3]
