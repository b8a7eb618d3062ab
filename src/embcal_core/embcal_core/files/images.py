"""Image files."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np

from embcal_core.errors import EmbcalError
from embcal_core.files.text import read_bytes
from embcal_core.files.tiff import unturned_pages
from embcal_core.files.writing import write_file
from embcal_core.geometry import Array
from embcal_core.limits import MAX_IMAGE_BYTES, MAX_SIDE_PX

SUFFIXES = (".png", ".tif", ".tiff", ".pgm", ".ppm", ".bmp", ".jpg", ".jpeg")
_RAW_FORMATS = (".dng", ".cr2", ".cr3", ".nef", ".arw", ".raf", ".orf", ".rw2", ".raw")
UNREAD_FORMATS = (*_RAW_FORMATS, ".tga", ".heic", ".heif", ".exr", ".dpx", ".psd", ".dds", ".ktx2", ".svg", ".pdf")


def read_image(path: Path, colour: bool = False, upright: bool = False) -> Array:
    """Grey (height, width), or BGR (height, width, 3); uint8, or uint16 where the file is deeper.

    Only `upright` obeys a rotation tag, which would turn a sensor's own pixel grid.
    """
    content = _content(path)
    flags = (0 if upright else cv2.IMREAD_IGNORE_ORIENTATION) | (cv2.IMREAD_COLOR if colour else 0)
    return _decoded(path, content if upright else next(unturned_pages(content), content), flags)


def read_frames(paths: Sequence[Path]) -> Iterator[tuple[Path, Array]]:
    """The grey frames that `numbered_images` found, each with its file. A lone file gives all its pages."""
    if len(paths) > 1:
        return ((path, read_image(path)) for path in paths)
    pages = unturned_pages(_content(paths[0]))
    return ((paths[0], _decoded(paths[0], page, cv2.IMREAD_IGNORE_ORIENTATION)) for page in pages)


def page_count(path: Path) -> int:
    return sum(1 for _ in unturned_pages(_content(path)))


def unread_format(path: Path) -> EmbcalError:
    wanted = "16-bit PNG or TIFF, with a linear tone curve" if path.suffix.lower() in _RAW_FORMATS else "PNG"
    return EmbcalError(f"{path}: {path.suffix[1:].upper()} is not read. Convert it to {wanted}.")


def _content(path: Path) -> bytearray:
    if path.suffix.lower() in UNREAD_FORMATS:  # OpenCV would take a raw file's thumbnail for the picture
        raise unread_format(path)
    return bytearray(read_bytes(path, MAX_IMAGE_BYTES))


def _decoded(path: Path, content: bytearray, flags: int) -> Array:
    try:
        image = cv2.imdecode(np.frombuffer(content, np.uint8), flags | cv2.IMREAD_ANYDEPTH)
    except cv2.error:
        image = None
    if image is None or image.dtype not in (np.uint8, np.uint16):
        raise EmbcalError(f"{path}: not a whole 8-bit or 16-bit image. Copy it again, or save it as PNG.")
    return image


def encode_png(image: Array) -> bytes:
    return cv2.imencode(".png", image)[1].tobytes()


def write_png(path: Path, image: Array) -> None:
    write_file(path, encode_png(image))


def read_texture(path: Path, upright: bool = False) -> Array:
    """A picture to show is `upright`, as in a viewer. A mesh's coordinates refer to the pixels as stored."""
    image = read_image(path, colour=True, upright=upright)
    if max(image.shape) > MAX_SIDE_PX:
        raise EmbcalError(f"{path}: a side is over the limit of {MAX_SIDE_PX} pixels. Shrink the image.")
    return image if image.dtype == np.uint8 else cv2.convertScaleAbs(image, alpha=1 / 257)
