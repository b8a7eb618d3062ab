"""Detects restarts, two nodes with one name, differing rigs and other programs' patterns, from the answers."""

from embcal_calibration.failures import LiveError, other_rig, twins
from embcal_core.errors import name_some
from embcal_msgs.msg import Answer, Sender


class Witness:
    def __init__(self, rig_digest: str) -> None:
        self._rig_digest = rig_digest
        self._senders: dict[str, list[Sender]] = {}  # by name, in the order in which they took over
        self._exclusive = False
        self._heard: set[str] = set()
        self._swaps_before: dict[str, int] = {}

    def new_attempt(self, exclusive: bool) -> None:
        """Only an exclusive attempt is spoilt by a restart or by another program's pattern."""
        self._exclusive = exclusive
        self._heard.clear()
        self._swaps_before.clear()

    def hear(self, names: list[str], sender: Sender) -> None:
        if sender.rig_digest != self._rig_digest:
            raise other_rig(name_some(names), sender.place)
        replaced = []
        for name in names:
            senders = self._senders.setdefault(name, [sender])
            if senders[-1].id != sender.id:
                # A process that was restarted never speaks again after its successor. A twin does.
                if sender in senders:
                    raise twins(name, [senders[-1].place, sender.place])
                senders.append(sender)
                replaced += [name] if name in self._heard else []
        self._heard.update(names)
        if replaced and self._exclusive:
            raise LiveError("DISTURBED", f"{name_some(replaced)} restarted during the pose.")

    def forget(self, names: list[str]) -> None:
        for name in names:
            self._senders.pop(name, None)

    def count_swaps(self, answer: Answer) -> None:
        """Each step is one swap. Any other swap may have been in front of a camera."""
        before = answer.swaps - answer.tag.step
        if self._exclusive and self._swaps_before.setdefault(answer.sender.id, before) != before:
            raise LiveError(
                "DISTURBED", f"Another program showed something on {name_some(answer.names)} during the pose."
            )
