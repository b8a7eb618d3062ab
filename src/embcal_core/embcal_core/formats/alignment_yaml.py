"""alignment.yaml. docs/reference/files.md lists its keys."""

from pathlib import Path

import numpy as np

from embcal_core.alignment.homographies import Alignment
from embcal_core.errors import suggest
from embcal_core.files.documents import Entry, read_document, write_document
from embcal_core.files.text import within
from embcal_core.formats.verdict_yaml import read_verdict, verdict_keys
from embcal_core.geometry import Array
from embcal_core.rig import Rig

VERSION = 2
ALIGNMENT_FILE = "alignment.yaml"


def write_alignment(path: Path, rig: Rig, alignment: Alignment) -> None:
    projectors = {
        name: dict(zip(("width", "height"), rig.projector(name).resolution, strict=True), H=H)
        for name, H in alignment.homographies.items()
    }
    verdicts = {name: verdict_keys(verdict) for name, verdict in alignment.verdicts.items()}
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
    verdicts = {name: read_verdict(entry) for name, entry in listed.items()}
    return Alignment(homographies, verdicts, found["pose"].text() if "pose" in found else "")


def _homography(entry: Entry) -> Array:
    H = np.reshape(entry.numbers(9, low=-1e12, high=1e12), (3, 3))
    if np.linalg.matrix_rank(H) < 3 or H[2, 2] == 0:
        raise entry.error("this is no homography. Use the file that 'embcal align' wrote.")
    return H
