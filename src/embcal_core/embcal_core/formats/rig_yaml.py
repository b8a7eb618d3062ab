"""Reads and writes rig files."""

import dataclasses
import hashlib
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from embcal_core.errors import suggest
from embcal_core.files.documents import Entry, dump_document, parse_document, read_document
from embcal_core.files.text import plain_key, within
from embcal_core.lenses import LENS_MODELS
from embcal_core.limits import MAX_BOARD_MM, MAX_CAMERAS, MAX_NAME_LENGTH, MAX_PROJECTORS, MAX_SIDE_PX
from embcal_core.rig import (
    CAMERA_BACKENDS,
    FRAME_MODES,
    LONE_CAMERA,
    SCHEMES,
    CameraSpec,
    CaptureSettings,
    MeasuredDistance,
    ProjectorSpec,
    Rig,
)

VERSION = 5
MIN_CAMERAS = 4
_LONE_CAMERA_KEYS = ("name", "resolution", "fps", "host", "backend", "device", "exposure_ms")
_LENSES_APART_MM = 30, 500_000  # a smaller figure is one in metres


def read_rig(path: Path | str) -> Rig:
    return _rig(read_document(within(path, "rig.yaml"), "a rig", VERSION))


def parse_rig(text: str, source: str) -> Rig:
    """A rig from text that `dump_rig` made. `source` says in errors where the text came from."""
    return _rig(parse_document(text, source, "a rig", VERSION))


def dump_rig(rig: Rig) -> str:
    content: dict[str, Any] = {}
    distance = {"measured_distance": _set_keys(rig.measured_distance)} if rig.measured_distance else {}
    if lone := rig.lone_camera:
        own = (key for key in _LONE_CAMERA_KEYS if key == "fps" or getattr(lone, key) != getattr(LONE_CAMERA, key))
        content["camera"] = {key: getattr(lone, key) for key in own} | distance
    elif rig.cameras:
        content["board"] = {"size_mm": rig.board_size_mm, "cameras": list(map(_set_keys, rig.cameras))} | distance
    content["projectors"] = [_set_keys(projector) for projector in rig.projectors]
    if capture := _set_keys(rig.capture):
        content["capture"] = capture
    return dump_document(content, _least_version(rig))


def _least_version(rig: Rig) -> int:
    """So that an earlier release opens every rig that it can."""
    if rig.capture.light:
        return 5
    if rig.lone_camera or "player_fps" in _set_keys(rig.capture):
        return 4
    if rig.capture.free_running or any("fps" in _set_keys(camera) for camera in rig.cameras):
        return 3
    return 2 if any(_set_keys(spec).keys() & {"pixel_aspect", "lens", "region"} for spec in rig.projectors) else 1


def rig_digest(rig: Rig) -> str:
    """Equal on two hosts when their rigs mean the same, however the files are laid out."""
    return hashlib.sha256(dump_rig(parse_rig(dump_rig(rig), "the rig")).encode()).hexdigest()[:16]


def read_resolution(entry: Entry) -> tuple[int, int]:
    width, height = entry.numbers(2, low=16, high=MAX_SIDE_PX)
    if not (width.is_integer() and height.is_integer()):
        raise entry.error("a resolution has a fraction. Write whole pixels, such as [1280, 800].")
    return int(width), int(height)


def read_player_fps(entry: Entry) -> float:
    return entry.number(23, 240)


def read_projectors(entry: Entry) -> tuple[ProjectorSpec, ...]:
    specs = _specs(ProjectorSpec, entry, 1, MAX_PROJECTORS, set())
    for item, spec in zip(entry.items(), specs, strict=True):
        if spec.region and not spec.output:
            raise item.error(f"{spec.name} has a 'region' but no 'output'. Name the output that it is a part of.")
    return specs


def _set_keys(spec: Any) -> dict[str, Any]:
    fields = dataclasses.fields(spec)
    return {field.name: getattr(spec, field.name) for field in fields if getattr(spec, field.name) != field.default}


def _name(entry: Entry) -> str:
    name = entry.text()
    if not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name) or len(name) > MAX_NAME_LENGTH:
        example = "_".join(re.findall(r"[A-Za-z0-9]+", name))[:30].strip("_")
        example = example if example[:1].isalpha() else f"p{example}"
        raise entry.error(
            f"'{name}' is not a ROS name. Use up to {MAX_NAME_LENGTH} letters, digits and single underscores, "
            f"starting with a letter, such as '{example}'."
        )
    return name


def _position(entry: Entry) -> tuple[float, ...]:
    return (*entry.numbers(2, 3, low=-MAX_BOARD_MM, high=MAX_BOARD_MM), 0.0)[:3]


def _region(entry: Entry) -> tuple[int, int]:
    x, y = entry.numbers(2, low=0, high=MAX_PROJECTORS * MAX_SIDE_PX)
    if not (x.is_integer() and y.is_integer()):
        raise entry.error("a region has a fraction. Write its top left corner in whole pixels, such as [1920, 0].")
    return int(x), int(y)


def _facing(entry: Entry) -> tuple[float, ...]:
    direction = entry.numbers(3)
    if not (length := math.hypot(*direction)):
        raise entry.error("the direction has no length. Write [0, 0, 1] for the front face.")
    return tuple(direction if math.isclose(length, 1) else (part / length for part in direction))


_READERS: dict[str, Callable[[Entry], Any]] = {
    "name": _name,
    "resolution": read_resolution,
    "position_mm": _position,
    "facing": _facing,
    "fov_deg": lambda entry: entry.number(10, 170),
    "host": Entry.text,
    "backend": lambda entry: entry.choice(CAMERA_BACKENDS),
    "device": Entry.text,
    "exposure_ms": lambda entry: entry.number(0.01, 10_000),
    "fps": lambda entry: entry.number(1, 1000),
    "output": Entry.text,
    "region": _region,
    "refresh_hz": lambda entry: entry.number(10, 1000),
    "lag_ms": lambda entry: entry.number(0, 10_000),
    "pixel_aspect": lambda entry: entry.number(0.2, 5),
    "lens": lambda entry: entry.choice(tuple(LENS_MODELS)),
    "scheme": lambda entry: entry.choice(tuple(SCHEMES)),
    "frames": lambda entry: entry.choice(FRAME_MODES),
    "timeout_s": lambda entry: entry.number(0.1, 3600),
    "player_fps": read_player_fps,
    "light": Entry.is_on,
}


def _spec(kind: type, entry: Entry) -> Any:
    """A dataclass from its keys; the fields with no default are required."""
    fields = dataclasses.fields(kind)
    required = [field.name for field in fields if field.default is dataclasses.MISSING]
    found = entry.fields(required, [field.name for field in fields])
    return kind(**{key: _READERS[key](value) for key, value in found.items()})


def _specs(kind: type, entry: Entry, least: int, most: int, taken: set[str]) -> tuple[Any, ...]:
    items = entry.items()
    if not least <= len(items) <= most:
        raise entry.error(f"{len(items)} are listed. List at least {least}, and at most {most}.")
    specs = tuple(_spec(kind, item) for item in items)
    for item, spec in zip(items, specs, strict=True):
        if spec.name.lower() in taken:
            raise item.error(f"the name '{spec.name}' is used twice. Give each camera and projector its own.")
        taken.add(spec.name.lower())
    return specs


def _ends(entry: Entry, names: list[str], what: str) -> tuple[str, str]:
    by_name, given = {name.lower(): name for name in names}, [item.text().lower() for item in entry.items()]
    for name in given:
        if name not in by_name:
            raise entry.error(f"no {what} is called '{name}'. {suggest(name, by_name)}")
    if len(given) != 2 or given[0] == given[1]:
        raise entry.error(f"a distance needs two ends. Name two different {what}s.")
    return by_name[given[0]], by_name[given[1]]


def _distance_on_board(entry: Entry, cameras: tuple[CameraSpec, ...]) -> MeasuredDistance:
    found, places = entry.fields(("between", "mm")), {camera.name: camera.position_mm for camera in cameras}
    ends = _ends(found["between"], list(places), "camera")
    mm, drawn = found["mm"].number(), math.dist(*(places[end] for end in ends))
    if abs(mm - drawn) > 0.1 * drawn:
        raise found["mm"].error(f"{mm:g} mm is far from the drawing's {drawn:.1f} mm. Check both, and the unit.")
    return MeasuredDistance(ends, mm)


def _distance_in_room(entry: Entry, projectors: tuple[ProjectorSpec, ...]) -> MeasuredDistance:
    found = entry.fields(("between", "mm"))
    ends, mm = _ends(found["between"], [spec.name for spec in projectors], "projector"), found["mm"].number()
    if not _LENSES_APART_MM[0] <= mm <= _LENSES_APART_MM[1]:
        raise found["mm"].error(f"two projectors' lenses cannot be {mm:g} mm apart. Give the distance in millimetres.")
    return MeasuredDistance(ends, mm)


def _check_holes(entry: Entry, cameras: tuple[CameraSpec, ...], size_mm: tuple[float, float]) -> None:
    for n, (item, camera) in enumerate(zip(entry.items(), cameras, strict=True)):
        if any(abs(at) > side / 2 for at, side in zip(camera.position_mm, size_mm, strict=False)):
            raise item.error(f"{camera.name} lies outside the board. Give millimetres from the board's centre.")
        for other in cameras[:n]:
            if math.dist(camera.position_mm, other.position_mm) < 2:
                raise item.error(f"{camera.name} and {other.name} share a hole. Give each position in millimetres.")


def _rig(root: Entry) -> Rig:
    below = {
        "capture": [field.name for field in dataclasses.fields(CaptureSettings)],
        "board": ("size_mm", "cameras", "measured_distance"),
        "camera": ("fps", "measured_distance"),
    }
    found = root.fields(("projectors",), ("version", "board", "camera", "capture"), below)
    projectors = read_projectors(found["projectors"])
    names = {projector.name.lower() for projector in projectors}
    capture = _spec(CaptureSettings, found["capture"]) if "capture" in found else CaptureSettings()
    if "camera" in found:
        return _with_lone_camera(found, Rig(projectors, capture=capture))
    if "board" not in found:
        if "camera" in map(plain_key, root.named()):
            raise root.error("'camera' is empty. Give the rate at which it records, as in 'camera: {fps: 30}'.")
        return Rig(projectors, capture=capture)
    board = found["board"].fields(("size_mm", "cameras"), ("measured_distance",))
    width, height = board["size_mm"].numbers(2, low=10, high=MAX_BOARD_MM)
    cameras = _specs(CameraSpec, board["cameras"], MIN_CAMERAS, MAX_CAMERAS, names)
    _check_holes(board["cameras"], cameras, (width, height))
    distance = _distance_on_board(board["measured_distance"], cameras) if "measured_distance" in board else None
    return Rig(projectors, cameras, (width, height), distance, capture)


def _with_lone_camera(found: dict[str, Entry], rig: Rig) -> Rig:
    if "board" in found:
        raise found["camera"].error("a rig has a 'board' or one 'camera', but not both. Remove one of them.")
    scheme = found["capture"].fields((), _READERS).get("scheme") if "capture" in found else None
    if scheme and not rig.capture.free_running:
        raise scheme.error("one 'camera' can read only the loop. Remove 'scheme'.")
    keys = found["camera"].fields((), (*_LONE_CAMERA_KEYS, "measured_distance"))
    distance = _distance_in_room(keys.pop("measured_distance"), rig.projectors) if "measured_distance" in keys else None
    camera = dataclasses.replace(LONE_CAMERA, **{key: _READERS[key](value) for key, value in keys.items()})
    if camera.name.lower() in map(str.lower, rig.projector_names):
        raise found["camera"].error(f"a projector is also called '{camera.name}'. Give the camera another 'name'.")
    return Rig(rig.projectors, (camera,), None, distance, dataclasses.replace(rig.capture, scheme="loop"))
