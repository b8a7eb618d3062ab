"""alignment.yaml. docs/alignment.md lists its keys."""

import dataclasses
from pathlib import Path
from typing import cast, get_args

import numpy as np

from embcal_core.alignment.homographies import Alignment
from embcal_core.calibration import Grade, Verdict
from embcal_core.errors import suggest
from embcal_core.files.documents import Entry, read_document, write_document
from embcal_core.files.text import within
from embcal_core.geometry import Array
from embcal_core.rig import Rig

VERSION = 1
ALIGNMENT_FILE = "alignment.yaml"


def write_alignment(path: Path, rig: Rig, alignment: Alignment) -> None:
    projectors = {
        name: dict(zip(("width", "height"), rig.projector(name).resolution, strict=True), H=H)
        for name, H in alignment.homographies.items()
    }
    verdicts = {
        name: {key: text for key, text in dataclasses.asdict(verdict).items() if text}
        for name, verdict in alignment.verdicts.items()
    }
    write_document(path, {"pose": alignment.pose, "projectors": projectors, "verdicts": verdicts}, VERSION)


def read_alignment(path: Path | str, rig: Rig) -> Alignment:
    """It must be for this rig's projectors."""
    found = read_document(within(path, ALIGNMENT_FILE), "an alignment", VERSION).fields(
        ("projectors",), ("version", "pose", "verdicts")
    )
    specs = {spec.name.lower(): spec for spec in rig.projectors}
    homographies = {}
    for name, entry in found["projectors"].named().items():
        if not (spec := specs.get(name.lower())):
            raise entry.error(f"the rig has no projector '{name}'. {suggest(name, rig.projector_names)}")
        keys = entry.fields(("H",), ("width", "height"))
        for key, pixels in zip(("width", "height"), spec.resolution, strict=True):
            if key in keys and keys[key].integer() != pixels:
                raise keys[key].error(f"the rig's {key} is {pixels}. Align again at that resolution.")
        homographies[spec.name] = _homography(keys["H"])
    if not homographies:
        raise found["projectors"].error("no projector was aligned. Run 'embcal align' again.")
    listed = found["verdicts"].named() if "verdicts" in found else {}
    verdicts = {name: _verdict(entry) for name, entry in listed.items()}
    return Alignment(homographies, verdicts, found["pose"].text() if "pose" in found else "")


def _verdict(entry: Entry) -> Verdict:
    words = entry.fields(("grade",), ("cause", "reason", "advice"))
    grade = cast(Grade, words.pop("grade").choice(get_args(Grade)))
    return Verdict(grade, **{key: word.text() for key, word in words.items()})


def _homography(entry: Entry) -> Array:
    H = np.reshape(entry.numbers(9, low=-1e12, high=1e12), (3, 3))
    if np.linalg.matrix_rank(H) < 3 or H[2, 2] == 0:
        raise entry.error("this is no homography. Use the file that 'embcal align' wrote.")
    return H
