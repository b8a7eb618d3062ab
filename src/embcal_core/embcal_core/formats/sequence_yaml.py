"""sequence.yaml lists every step, so a capture stays readable even if a scheme changes."""

import dataclasses
from pathlib import Path

from embcal_core.files.documents import Entry, dump_document, parse_document, read_document
from embcal_core.formats.rig_yaml import read_projectors
from embcal_core.limits import MAX_PROJECTORS, MAX_SIDE_PX, MAX_STEPS
from embcal_core.patterns.sequence import Sequence
from embcal_core.patterns.steps import BLACK, PLAIN_KINDS, STRIPE_KINDS, WHITE, Step
from embcal_core.rig import SCHEMES

VERSION = 1
SEQUENCE_FILE = "sequence.yaml"
_RANGES = {
    "axis": (0, 1),
    "period": (2, 4 * MAX_SIDE_PX),
    "width": (1, 2 * MAX_SIDE_PX),
    "shift": (-MAX_SIDE_PX, MAX_SIDE_PX),
    "id_mask": (1, 2 * MAX_PROJECTORS),
}


def dump_sequence(sequence: Sequence) -> str:
    projectors = [{"name": spec.name, "resolution": spec.resolution} for spec in sequence.projectors]
    steps = [{key: value for key, value in dataclasses.asdict(step).items() if value} for step in sequence.steps]
    return dump_document({"scheme": sequence.scheme, "projectors": projectors, "steps": steps}, VERSION)


def read_sequence(path: Path) -> Sequence:
    return _sequence(read_document(path, "a sequence", VERSION))


def parse_sequence(text: str, source: str) -> Sequence:
    return _sequence(parse_document(text, source, "a sequence", VERSION))


def _sequence(root: Entry) -> Sequence:
    found = root.fields(("version", "scheme", "projectors", "steps"))
    projectors = read_projectors(found["projectors"])
    steps = tuple(_step(item) for item in found["steps"].items())
    if len(steps) > MAX_STEPS:
        raise found["steps"].error(
            f"{len(steps)} patterns, over the limit of {MAX_STEPS}. Use the file as it was written."
        )
    coded_axes = {step.axis for step in steps if step.kind == "gray"}
    if steps[:2] != (BLACK, WHITE) or len(coded_axes) < 2:
        raise root.error("this is not a whole sequence. Use the file that 'embcal patterns' wrote.")
    return Sequence(found["scheme"].choice(SCHEMES), projectors, steps)


def _step(entry: Entry) -> Step:
    kind = entry.fields(("kind",), _RANGES)["kind"].choice(PLAIN_KINDS + STRIPE_KINDS)
    found = entry.fields(("period", "width") if kind in ("gray", "check", "lines") else (), ("kind", *_RANGES))
    axis, period, width, shift, id_mask = (found[k].integer(*_RANGES[k]) if k in found else 0 for k in _RANGES)
    return Step(kind, axis, period, width, shift, id_mask)
