"""What decoding learnt about a projector, and its pixels alone cannot show."""

from collections import Counter
from collections.abc import Mapping

from embcal_core.causes.findings import Scaled
from embcal_core.causes.projector import CapturedAtOtherSize, NotCaptured, ScaledMovie
from embcal_core.causes.verdict import Verdict
from embcal_core.measurements import Observation
from embcal_core.rig import Rig
from embcal_core.solving.model.rows import Measurements

_SCALED_SHARE = 1 / 3  # of a projector's poses: a board that sways hides the sign in some, and feigns it in a few


def with_capture_causes(
    rig: Rig, measurements: Measurements, shown_at: Mapping[str, tuple[int, int]], verdicts: dict[int, Verdict]
) -> dict[int, Verdict]:
    """`shown_at` has the resolution of each projector's patterns, or is empty if that is not known."""
    observations = [each for each in measurements if isinstance(each, Observation)]
    seen = _poses_of(observations)
    scaled = _poses_of([each for each in observations if Scaled.word in each.findings])
    verdicts = dict(verdicts)
    for m, spec in enumerate(rig.projectors):
        if verdicts[m].grade != "failed":
            if scaled[spec.name] > _SCALED_SHARE * seen[spec.name]:
                verdicts[m] = verdicts[m].revised(ScaledMovie(scaled[spec.name], seen[spec.name]))
        elif shown_at and (size := shown_at.get(spec.name)) != spec.resolution:
            verdicts[m] = Verdict.of(CapturedAtOtherSize(*size) if size else NotCaptured())
    return verdicts


def _poses_of(observations: list[Observation]) -> Counter[str]:
    """How many each projector has."""
    return Counter(projector for projector, _ in {(each.projector, each.pose) for each in observations})
