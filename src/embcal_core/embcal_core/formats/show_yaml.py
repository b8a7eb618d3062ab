"""show.yaml. docs/reference/show.md lists its keys."""

import os
import re
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from embcal_core.errors import EmbcalError
from embcal_core.files.documents import NO, YES, Entry, dump_document, parse_document
from embcal_core.files.text import parse_number, read_text, within
from embcal_core.files.writing import write_file
from embcal_core.formats.projector_yaml import LENS_KEYS, POSE_KEYS, lens_keys, pose_keys, read_lens, read_pose
from embcal_core.geometry import Array
from embcal_core.limits import MAX_COORDINATE, MAX_PROJECTORS, MAX_YAML_BYTES
from embcal_core.mapping.light_choice import SETTINGS, LightChoice, Setting
from embcal_core.mapping.screens.framed import is_convex, overlaps_itself
from embcal_core.mapping.shapes import SHAPES, Shape
from embcal_core.mapping.show_spec import CORNERS, Correction, Projector, Seam, ShowSpec

VERSION = 1
SHOW_FILE = "show.yaml"
_CONTENT, _FILL = "content", "fill"
_SHAPE_LIMITS = {"radius_m": (-MAX_COORDINATE, MAX_COORDINATE), "field_deg": (10, 340)}
_MOST_ASPECT = 1000
_PICTURE_SECTION = re.compile(r"(?im)^picture *:.*\n(?:(?:(?:#.*)?\n)*[ \t].*\n)*")


def write_show(path: Path, show: ShowSpec) -> None:
    write_file(path, dump_show(show, path.parent))


def dump_show(show: ShowSpec, folder: Path) -> str:
    """For a file in that folder, from which its masks are found."""
    content = {
        "world": show.world,
        "screen": {"shape": show.shape.name, **asdict(show.shape), **pose_keys(show.world_from_screen)},  # type: ignore[call-overload]
        "picture": _picture_keys(show),
        "masks": {name: Path(os.path.relpath(file, folder)).as_posix() for name, file in show.masks.items()},
        "seams": [{"projectors": seam.projectors, "px": float(f"{seam.px:.3g}")} for seam in show.seams],
        "notes": show.notes,
        "corrections": {
            name: {"calibrated": _projector_keys(each.calibrated), "corrected": _projector_keys(each.corrected)}
            for name, each in show.corrections.items()
        },
    }
    light = {"light": show.light.setting, "black_lift": show.light.black_lift}
    said = {key: value for key, value in light.items() if value is not None}
    return dump_document({key: value for key, value in content.items() if value} | said, VERSION)


def parse_light(text: str) -> Setting:
    """Raises a ValueError that says what to write."""
    word = text.strip().lower()
    if (setting := SETTINGS.get("off" if word in NO else "even" if word in YES else word)) is not None:
        return setting
    number = parse_number(word.removesuffix("%").strip())
    if number is None or not 0 <= (share := number / 100 if word.endswith("%") else number) <= 1:
        raise ValueError(f"'{text}' is unknown. Use even, brightest, off, or a number from 0 (even) to 1 (brightest)")
    return share


def read_show(path: Path | str) -> ShowSpec:
    path = within(path, SHOW_FILE)
    return _show(path, read_text(path, MAX_YAML_BYTES))


def write_picture(path: Path, show: ShowSpec) -> None:
    """Replaces only the file's section `picture`, so that the user's comments elsewhere stay."""
    section, text = dump_document({"picture": _picture_keys(show)}, VERSION), read_text(path, MAX_YAML_BYTES)
    section = section.partition("\n")[2]
    changed, count = _PICTURE_SECTION.subn(lambda _: section, text.rstrip("\n") + "\n", count=1)
    changed += "" if count else section
    try:
        _show(path, changed)
    except EmbcalError as error:
        raise EmbcalError(
            f"{path}: its corners cannot be saved. Start a line with 'picture:', and check the rest."
        ) from error
    write_file(path, changed)


def _show(path: Path, text: str) -> ShowSpec:
    optional = ("version", "world", "picture", "masks", "light", "black_lift", "seams", "notes", "corrections")
    found = parse_document(text, str(path), "a show", VERSION).fields(("screen",), optional)
    picture = found["picture"].fields((), ("corners", "aspect", "lit_by", "rear")) if "picture" in found else {}
    named = {key: found[key].named() if key in found else {} for key in ("masks", "corrections")}
    listed = {key: found[key].items() if key in found else [] for key in ("seams", "notes")}
    kind = SHAPES[found["screen"].fields(("shape",), None)["shape"].choice(SHAPES)]
    sizes = [each.name for each in fields(kind)]  # type: ignore[arg-type]
    screen = found["screen"].fields(("shape", *sizes[:1], *POSE_KEYS), sizes[1:])
    shape = kind(**{key: _size(screen[key], key) for key in sizes if key in screen})
    return ShowSpec(
        shape,
        read_pose(screen),
        world=found["world"].text().lower() if "world" in found else "",
        corners=_corners(picture["corners"], shape) if "corners" in picture else None,
        aspect=_aspect(picture["aspect"]) if "aspect" in picture else None,
        lit_by=picture["lit_by"].integer(1, MAX_PROJECTORS) if "lit_by" in picture else 1,
        rear="rear" in picture and picture["rear"].is_on(),
        masks={name: path.parent / entry.text().replace("\\", "/") for name, entry in named["masks"].items()},
        light=LightChoice(
            _light(found["light"]) if "light" in found else None,
            found["black_lift"].is_on() if "black_lift" in found else None,
        ),
        corrections={name: _correction(entry) for name, entry in named["corrections"].items()},
        seams=tuple(map(_seam, listed["seams"])),
        notes=tuple(note.text() for note in listed["notes"]),
    )


def _picture_keys(show: ShowSpec) -> dict[str, Any]:
    keys: dict[str, Any] = {"aspect": _CONTENT if show.aspect is None else show.aspect or _FILL, "rear": show.rear}
    keys |= {"lit_by": show.lit_by} if show.lit_by > 1 else {}
    return keys | ({} if show.corners is None else {"corners": dict(zip(CORNERS, show.corners.round(6), strict=True))})


def _projector_keys(projector: Projector) -> dict[str, Any]:
    return lens_keys(projector.lens) | pose_keys(projector.pose)


def _light(entry: Entry) -> Setting:
    try:
        return parse_light(entry.text())
    except ValueError as error:
        raise entry.error(f"{error}.") from error


def _size(entry: Entry, key: str) -> float:
    if abs(value := entry.number(*_SHAPE_LIMITS[key])) < 1e-3:
        raise entry.error("this is no radius. Write it in metres, and negative if the screen is lit from outside.")
    return value


def _corners(entry: Entry, shape: Shape) -> Array:
    found = entry.fields(CORNERS)
    corners = np.array([found[name].numbers(2, low=-MAX_COORDINATE, high=MAX_COORDINATE) for name in CORNERS])
    if not is_convex(corners):
        raise entry.error("the picture's edges cross or bend inwards. Check each corner's name, and write [right, up].")
    if overlaps_itself(shape, corners):
        raise entry.error(f"the picture goes more than once round. Make it at most {shape.round_m:.4f} m wide.")
    return corners


def _aspect(entry: Entry) -> float | None:
    if (text := entry.text().lower()) in (_CONTENT, _FILL):
        return None if text == _CONTENT else 0.0
    width, height, *more = [parse_number(word) or 0.0 for word in (*re.split("[:/x×]", text), "1")]
    if len(more) > 1 or not (height > 0 and 1 / _MOST_ASPECT <= width / height <= _MOST_ASPECT):
        raise entry.error(f"'{text}' is no aspect ratio. Write one such as 16:9 or 2.39, or {_CONTENT}, or {_FILL}.")
    return width / height


def _correction(entry: Entry) -> Correction:
    both = entry.fields(("calibrated", "corrected"))
    found = (both[key].fields((*LENS_KEYS, *POSE_KEYS), ("lens",)) for key in ("calibrated", "corrected"))
    calibrated, corrected = (Projector(read_lens(keys), read_pose(keys)) for keys in found)
    if calibrated.lens.resolution != corrected.lens.resolution:
        raise entry.error("a correction cannot change the resolution. Remove it, or run 'embcal screen' again.")
    return Correction(calibrated, corrected)


def _seam(entry: Entry) -> Seam:
    found = entry.fields(("projectors", "px"))
    if len(names := found["projectors"].items()) != 2:
        raise found["projectors"].error("a seam lies between two projectors. Name two.")
    return Seam((names[0].text(), names[1].text()), found["px"].number(0))
