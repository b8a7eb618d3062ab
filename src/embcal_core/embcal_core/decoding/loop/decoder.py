"""Decodes one pose from a little more than a loop of every camera's clips."""

from embcal_core.decoding.loop.clips import Clip
from embcal_core.decoding.results import DecodedPose
from embcal_core.patterns.sequence import Sequence
from embcal_core.rig import Rig

LOOPS_A_POSE = 1.15  # so that the marked start is seen whole, wherever the recording begins


def decode_loop(name: str, rig: Rig, sequence: Sequence, clips: dict[str, list[Clip]]) -> DecodedPose:
    """`clips` are by camera, in order. The cameras' clocks need agree only to a third of a second."""
    raise NotImplementedError
