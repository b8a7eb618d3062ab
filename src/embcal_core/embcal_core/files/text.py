"""Bytes, text and numbers, whatever saved them."""

import codecs
import math
import re
import unicodedata
from pathlib import Path

from embcal_core.errors import EmbcalError
from embcal_core.files.code_pages import guess_code_page

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of plain characters.
_PLAIN = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u2013": "-", "\u201c": '"', "\u201d": '"'}
    | {"\u2018": "'", "\u2019": "'", "\ufeff": "", "\u200b": "", "\x1a": ""}
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ',.])\d{3}(\1\d{3})*(?!\1)[.,]\d+|[+-]?[1-9]\d{0,2}([ ']\d{3})+")


def within(path: Path | str, name: str) -> Path:
    """A folder stands for its file of that name."""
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


def read_text(path: Path, max_bytes: int) -> str:
    """Text with plain newlines, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    return read_text_and_code_page(path, max_bytes)[0]


def read_text_and_code_page(path: Path, max_bytes: int) -> tuple[str, str]:
    """Also the code page that had to be guessed, if any. Keys and numbers are ASCII in all of them."""
    content, code_page = read_bytes(path, max_bytes), ""
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        text = content.decode(code_page := guess_code_page(content), errors="backslashreplace")
    text = text.rstrip("\0")
    if "\0" in text:
        raise EmbcalError(f"{path}: not a text file. Check that it is the right one, and save it as UTF-8 text.")
    text = unicodedata.normalize("NFC", text.translate(_PLAIN)).replace("\r\n", "\n").replace("\r", "\n")
    return re.sub(r"(?m)^```\w* *$", "", text), code_page  # pasted from a page of Markdown


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return "utf-8"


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
    """The numbers of a size such as 1.6x0.9. Any that is no number is 0."""
    return [parse_number(word) or 0.0 for word in re.split("[xX×*]", text)]


def plain_key(text: str) -> str:
    """A key or a column's name without differences of case, spaces or hyphens."""
    return re.sub(r"[\s-]+", "_", text.strip().lower())
