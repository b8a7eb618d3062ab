"""Bytes, text and numbers, whatever saved them."""

import logging
import math
import re
import unicodedata
from pathlib import Path

import chardet

from embcal_core.errors import EmbcalError

_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
# With the Cyrillic or the Big5 code page among these, a few Western accents are often taken for that script.
_ENCODINGS = (*_UNICODE, "cp1252", "cp932", "cp949", "gb18030")
# What word processors and web pages put in place of plain characters.
_PLAIN = str.maketrans("\u00a0\u202f\u2212\u2013\u2018\u2019", "  --''", "\ufeff\u200b\x1a")
# Only quotes that open a value and close it. A lone or a misread one would join a table's cells or rows.
_QUOTED = re.compile(r"(?<!\w)[\u201c\u201d]([^\u201c\u201d\n]*)[\u201c\u201d](?=[\s,;:|\]}]|$)")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ',.])\d{3}(\1\d{3})*(?!\1)[.,]\d+|[+-]?[1-9]\d{0,2}([ ']\d{3})+")


def within(path: Path | str, name: str) -> Path:
    """The file `name` in `path`, if that is a folder with such a file, and otherwise `path` itself."""
    return Path(path, name) if Path(path, name).is_file() else Path(path)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > max_bytes
            # A pipe has no size, so the read is bounded too.
            content = b"" if too_large else file.read() if path.is_file() else file.read(max_bytes + 1)
    except IsADirectoryError as error:
        raise EmbcalError(f"{path}: a folder, where a file is needed. Check the order of the arguments.") from error
    except OSError as error:
        raise EmbcalError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    if too_large or len(content) > max_bytes:
        raise EmbcalError(f"{path}: larger than the limit of {max_bytes >> 20} MB. Check that it is the right file.")
    return content


def decode(content: bytes) -> tuple[str, str]:
    """The text, and the encoding in which it was read. Both are empty for bytes that are not text."""
    unpadded = content.rstrip(b"\0\x1a")  # as DOS and some loggers end a file
    found = chardet.detect(unpadded, max_bytes=len(content) + 1, include_encodings=_ENCODINGS, compat_names=False)
    encoding = found["encoding"] or ""
    return encoding and content.decode(encoding, errors="backslashreplace"), encoding


def warn_of_code_page(place: Path, name: str, encoding: str) -> None:
    """Keys and numbers read the same in every code page, but in a short file a name may be misread."""
    if not name.isascii() and not encoding.startswith("utf"):
        logging.warning(f"{place}: not UTF-8, so it was read as {encoding}. If '{name}' is wrong, save it as UTF-8.")


def read_text(path: Path, max_bytes: int) -> str:
    return read_text_and_encoding(path, max_bytes)[0]


def read_text_and_encoding(path: Path, max_bytes: int) -> tuple[str, str]:
    """The text has plain newlines, spaces, quotes and minus signs."""
    text, encoding = decode(read_bytes(path, max_bytes))
    if not encoding or "\0" in (text := text.rstrip("\0")):
        raise EmbcalError(f"{path}: not a text file. Check that it is the right one, and save it as UTF-8 text.")
    text = unicodedata.normalize("NFC", text.translate(_PLAIN)).replace("\r\n", "\n").replace("\r", "\n")
    text = _QUOTED.sub(r'"\1"', text)
    return re.sub(r"(?m)^```\w* *$", "", text), encoding  # pasted from a page of Markdown


def parse_number(text: str) -> float | None:
    """A finite number with a decimal point or a decimal comma, or None."""
    text = text.strip()
    if not _NUMBER.fullmatch(text):
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1] or grouped[3][0], "")
        text = text.replace(",", ".")
        if not _NUMBER.fullmatch(text):
            return None
    return value if math.isfinite(value := float(text)) else None


def parse_size(text: str) -> list[float]:
    """The numbers of a size such as 1.6x0.9. A part that is not a number gives 0."""
    return [parse_number(word) or 0.0 for word in re.split("[xX×*]", text)]


def plain_key(text: str) -> str:
    """A key or a column's name without differences of case, spaces or hyphens."""
    return re.sub(r"[\s-]+", "_", text.strip().lower())
