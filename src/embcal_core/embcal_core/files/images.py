"""Image files, and folders of numbered ones."""

import re
from collections import Counter
from pathlib import Path

import cv2
import numpy as np

from embcal_core.errors import EmbcalError, name_some
from embcal_core.files.text import read_bytes
from embcal_core.files.writing import write_file
from embcal_core.geometry import Array
from embcal_core.limits import MAX_IMAGE_BYTES, MAX_SIDE_PX

SUFFIXES = (".png", ".tif", ".tiff", ".pgm", ".ppm", ".bmp", ".jpg", ".jpeg")


def read_image(path: Path, colour: bool = False, upright: bool = False) -> Array:
    """Grey (height, width), or BGR (height, width, 3); uint8, or uint16 where the file is deeper.

    Only `upright` obeys a rotation tag, which would turn a sensor's own pixel grid.
    """
    content = np.frombuffer(read_bytes(path, MAX_IMAGE_BYTES), np.uint8)
    flags = (
        cv2.IMREAD_ANYDEPTH | (0 if upright else cv2.IMREAD_IGNORE_ORIENTATION) | (cv2.IMREAD_COLOR if colour else 0)
    )
    try:
        image = cv2.imdecode(content, flags)
    except cv2.error:
        image = None
    if image is None or image.dtype not in (np.uint8, np.uint16):
        raise EmbcalError(f"{path}: not a whole 8-bit or 16-bit image. Copy it again, or save it as PNG.")
    return image


def encode_png(image: Array) -> bytes:
    return cv2.imencode(".png", image)[1].tobytes()


def write_png(path: Path, image: Array) -> None:
    write_file(path, encode_png(image))


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts pose_2 before pose_10."""
    return [(int(digits or -1), word.lower()) for digits, word in re.findall(r"(\d+)|(\D+)", name)]


def subfolders(folder: Path) -> list[Path]:
    """In natural order, without the ones that operating systems leave behind."""
    found = [path for path in _entries(folder) if path.is_dir() and not path.name.startswith(("__", "$", "@"))]
    return sorted(found, key=lambda path: natural_order(path.name))


def numbered_images(folder: Path, count: int) -> list[Path]:
    """Exactly `count` images, numbered in a row from any start, padded or not. Other files are passed over."""
    frames = _longest_series(folder)
    uses = Counter(number for number, _ in frames)
    if twins := [path.name for number, path in frames if uses[number] > 1]:
        raise EmbcalError(f"{folder}: {name_some(twins)} share their numbers. Keep one file for each.")
    first, last = min(uses), max(uses)
    if missing := [str(number) for number in range(first, first + count) if number not in uses]:
        unsure = f", or else frame {first - 1}," if first and last < int(missing[0]) else ""
        raise EmbcalError(
            f"{folder}: frame {name_some(missing)}{unsure} of {count} is missing. "
            "Copy it again, or move this pose out of the folder."
        )
    if len(frames) > count:
        raise EmbcalError(
            f"{folder}: {len(frames)} frames for {count} patterns. Check that they were taken with these patterns."
        )
    return [path for _, path in frames]


def _longest_series(folder: Path) -> list[tuple[int, Path]]:
    """The largest set of files named alike but for a number. In a tie, bare numbers win over copies."""
    series: dict[str, list[tuple[int, Path]]] = {}
    for path in _entries(folder):
        if path.suffix.lower() in SUFFIXES and (parts := re.fullmatch(r"(.*?)(\d+)(\D*)", path.stem)):
            series.setdefault(f"{parts[1]}*{parts[3]}".lower(), []).append((int(parts[2]), path))
    if not series:
        raise EmbcalError(f"{folder}: holds no numbered image. Save the frames there, as 0000.png and on.")
    most = max(map(len, series.values()))
    longest = sorted(form for form, frames in series.items() if len(frames) == most)
    if len(longest) > 1 and "*" not in longest:
        raise EmbcalError(f"{folder}: {name_some(longest)} could each be the frames. Keep one series of images there.")
    return sorted(series["*" if "*" in longest else longest[0]])


def _entries(folder: Path) -> list[Path]:
    try:
        return [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise EmbcalError(f"{folder}: cannot be listed ({error.strerror}). Check the path.") from error


def read_texture(path: Path, upright: bool = False) -> Array:
    """A picture to show is `upright`, as in a viewer. A mesh's coordinates refer to the pixels as stored."""
    image = read_image(path, colour=True, upright=upright)
    if max(image.shape) > MAX_SIDE_PX:
        raise EmbcalError(f"{path}: a side is over the limit of {MAX_SIDE_PX} pixels. Shrink the image.")
    return image if image.dtype == np.uint8 else cv2.convertScaleAbs(image, alpha=1 / 257)
