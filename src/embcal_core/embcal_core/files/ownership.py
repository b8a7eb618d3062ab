"""Tells the files that embcal wrote from a user's own, which no command may replace or remove.

It goes by content, so it also knows files that were copied, or written by an earlier release.
"""

import functools
import os
import re
import struct
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np

from embcal_core.patterns.steps import MARK_LEVEL

_HEAD_BYTES = 4096
_PNG_HEADER_BYTES, _PNG_NOTE = 33, b"tEXtSoftware\0embcal"
_MOVIE_NOTE = b"freeembcal wrote "
_MOST_PATTERN_BYTES = 64 * 2**20
# How each kind of file begins.
_SIGNATURES = {
    "a calibration": rb"version: \d+\nmethod: ",
    "a board file": rb"version: \d+\ncameras:",
    "an alignment": rb"version: \d+\npose: ",
    "a sequence": rb"version: \d+\nscheme: ",
    "a simulated rig": rb"version: \d+\nboard:\n  size_mm: \[470.0, 320.0\]\n  cameras:\n  - name: cam0\n",
    "a rig template": rb"# An embcal rig",
    "a lens": rb"(%YAML.{4}\n---\n)?version: \d+\nimage_width: ",
    "a report": rb"(?s)<!DOCTYPE html>\n.*<title>embcal report</title>",
    "a sheet": rb"(?s)%PDF-1\.6\n1 0 obj\n<< /Type /Catalog /Pages 2 0 R /ViewerPreferences",
    "a list of cameras": rb'\{\n  "version": \d+,\n  "(order|projectors)": ',
    "a glTF scene": rb'\{\n  "asset": \{\n    "version": "2.0",\n    "generator": "embcal"',
    "a Blender script": rb'"""Adds the calibrated projectors as cameras',
    "a warp map": rb"PF\n\d+ \d+\n-1\.0\n",
}
_CSV_HEADER = re.compile(rb"[a-z0-9_]+(,[a-z0-9_]+)+(?=\n)")
_OTHER_DECIMALS = re.compile(rb",-?\d+\.(\d{0,5}|\d{7,})[,\n]")  # embcal writes six


def own_kind(path: Path) -> str | None:
    """What kind of embcal's files this is, or None if embcal did not write it."""
    if not path.is_file():
        return None
    with suppress(OSError, zipfile.BadZipFile, KeyError):
        if path.suffix == ".png":
            return _image_kind(path)
        if path.suffix in (".mp4", ".mov"):
            return "a loop's movie" if _MOVIE_NOTE in _tail(path) else None
        if path.suffix == ".mpcdi":
            with zipfile.ZipFile(path) as archive, archive.open("mpcdi.xml") as description:
                return "an MPCDI archive" if b'<buffer id="embcal"' in description.read(_HEAD_BYTES) else None
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if (header := _CSV_HEADER.match(head)) and not _OTHER_DECIMALS.search(head):
            return f"a table of {header[0].decode()}"
        return next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, head)), None)
    return None


def signed_png(png: bytes) -> bytes:
    """With a note of its maker after its header, for a picture that nothing else would show to be embcal's."""
    note = struct.pack(">I", len(_PNG_NOTE) - 4) + _PNG_NOTE + struct.pack(">I", zlib.crc32(_PNG_NOTE))
    return png[:_PNG_HEADER_BYTES] + note + png[_PNG_HEADER_BYTES:]


def movie_signature(name: str) -> bytes:
    """A last box, which players skip. Unlike a tag, it is not passed on to a movie that the user converts from it."""
    note = _MOVIE_NOTE + name.encode()
    return struct.pack(">I", 4 + len(note)) + note


def is_of_a_series(path: Path) -> bool:
    """Whether its name is the one that embcal gave it as one of many, so that it is not a user's renamed copy."""
    if path.suffix in (".mp4", ".mov"):
        return _tail(path).endswith(_MOVIE_NOTE + os.fsencode(path.name))
    if path.suffix == ".yaml":
        return bool(
            re.search(rf"(?m)^camera_name: ['\"]?{re.escape(path.stem)}['\"]?$", path.read_text(errors="replace"))
        )
    return bool(re.fullmatch(r"\d{4}\.png|\w+_(warp\.pfm|blend\.png|image\.png)", path.name))


def _tail(path: Path) -> bytes:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _HEAD_BYTES))
        return file.read()


def _image_kind(path: Path) -> str | None:
    """Most PNGs say nothing of their maker, so the files that were written with one vouch for it."""
    with path.open("rb") as file:
        if _PNG_NOTE in file.read(_HEAD_BYTES):
            return "a projector's image"
    if own_kind(path.with_name(path.name.removesuffix("_blend.png") + "_warp.pfm")):
        return "a blend map"
    if not path.stem.isdigit():
        return "a plot" if own_kind(path.with_suffix(".csv")) else None
    pose = path.absolute().parent.parent  # of capture/<pose>/<camera>/0000.png
    if own_kind(truth := pose.parent.parent / "truth.yaml") and f"pose: {pose.name}\n".encode() in truth.read_bytes():
        return "a simulated frame"
    return "a pattern" if 0 < path.stat().st_size < _MOST_PATTERN_BYTES and _is_stripes(path.read_bytes()) else None


@functools.lru_cache(maxsize=256)  # projectors share their patterns
def _is_stripes(png: bytes) -> bool:
    image = cv2.imdecode(np.frombuffer(png, np.uint8), cv2.IMREAD_UNCHANGED)
    if image is None or image.ndim != 2:
        return False
    stripes = (line for line in (image[:1], image[:, :1]) if (image == line).all())
    return any(np.isin(line, (0, 255)).all() or (line == MARK_LEVEL).all() for line in stripes)
