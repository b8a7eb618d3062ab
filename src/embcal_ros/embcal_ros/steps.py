"""Steps to and from the fields of their message. With no ROS import, because bags are read without it."""

from itertools import chain, islice
from typing import Any

from embcal_core.patterns.steps import Step

CONTENT = Step("content")  # hands the projectors back: each shows the last image sent to it, or black
LOOP = Step("loop")  # each process plays the loop scheme's steps by its own clock, for as long as this is repeated
_PLAIN_FIELDS = ("kind", "axis", "period", "width", "shift", "id_mask")


def step_fields(step: Step) -> dict[str, Any]:
    fields = {name: getattr(step, name) for name in _PLAIN_FIELDS}
    targets = [int(target) for target in chain.from_iterable(step.targets)]
    return fields | {"targets": targets, "target_counts": [len(own) for own in step.targets]}


def read_step(message: Any) -> Step:
    flat = iter(message.targets.tolist())
    targets = tuple(tuple(islice(flat, count)) for count in message.target_counts.tolist())
    return Step(**{name: getattr(message, name) for name in _PLAIN_FIELDS}, targets=targets)
