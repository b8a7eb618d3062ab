"""When a projector has had enough poses.

To stop at the first "good" would favour luck: a few poses can agree by chance, and then the noise is judged too low.
"""

from collections.abc import Mapping

from embcal_core.calibration import Verdict

LEAST_POSES, FURTHER_POSES = 8, 2


class Settling:
    """A projector settles when it has `least` poses of its own, and has stayed good through `further` of them."""

    def __init__(self, least: int = LEAST_POSES, further: int = FURTHER_POSES) -> None:
        self._least, self._further = least, further
        self._good_since: dict[str, int] = {}
        self.settled: frozenset[str] = frozenset()

    def update(self, verdicts: Mapping[str, Verdict], poses: Mapping[str, int]) -> None:
        """After each solve, with the number of its poses in which each projector was seen."""
        good = {name: poses.get(name, 0) for name, verdict in verdicts.items() if verdict.grade == "good"}
        self._good_since = {name: min(self._good_since.get(name, count), count) for name, count in good.items()}
        needed = {name: max(since + self._further, self._least) for name, since in self._good_since.items()}
        self.settled = frozenset(name for name, count in good.items() if count >= needed[name])

    def forget(self) -> None:
        self.update({}, {})
