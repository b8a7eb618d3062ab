"""Prepares a TIFF for OpenCV, which would obey its rotation tag unasked and read only its first page."""

import struct
from collections.abc import Iterator

from embcal_core.limits import MAX_STEPS

_ORIENTATION_TAG, _UPRIGHT = 274, 1
# By the first four bytes: the byte order, where the first page's offset stands, and the types of a count and an offset.
_LAYOUTS = {
    b"II*\0": ("<", 4, "H", "I"),
    b"MM\0*": (">", 4, "H", "I"),
    b"II+\0": ("<", 8, "Q", "Q"),
    b"MM\0+": (">", 8, "Q", "Q"),
}


def unturned_pages(content: bytearray) -> Iterator[bytearray]:
    """Yields `content` once for each page, changed so that this page comes first and has no rotation tag.

    A file that is no TIFF is one page. A damaged TIFF ends with its last whole page.
    """
    if bytes(content[:4]) not in _LAYOUTS:
        yield content
        return
    order, first_at, count_type, offset_type = _LAYOUTS[bytes(content[:4])]
    count, offset, short = (struct.Struct(order + kind) for kind in (count_type, offset_type, "H"))
    entry_size, link_at = 4 + 2 * offset.size, first_at  # an entry has a tag, a type, a length and a value
    for _ in range(MAX_STEPS + 1):  # the links may form a loop
        try:
            if not (page := offset.unpack_from(content, link_at)[0]):
                return
            link_at = page + count.size + entry_size * count.unpack_from(content, page)[0]
            for entry in range(page + count.size, link_at, entry_size):
                if short.unpack_from(content, entry)[0] == _ORIENTATION_TAG:
                    short.pack_into(content, entry + 4 + offset.size, _UPRIGHT)
        except (struct.error, OverflowError):
            return
        offset.pack_into(content, first_at, page)
        yield content
