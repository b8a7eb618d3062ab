"""Guesses the Windows code page of text that is not UTF-8. It is only ever a guess, so callers say which it was."""

import re
from contextlib import suppress

WESTERN = "cp1252"
# For each East Asian code page, the bytes of its everyday characters. Text in another one mostly falls outside them.
_EVERYDAY = {
    "cp949": rb"[\xb0-\xc8][\xa1-\xfe]",
    "gbk": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\xfc]",
    "big5": rb"[\xa1\xa4-\xc6][\x40-\xfe]",
}


def guess_code_page(content: bytes) -> str:
    sample = b" ".join(dict.fromkeys(re.findall(rb"[^\s,;]*[\x80-\xff][^\s,;]*", content[:1_000_000])))
    # Western words have an accent here and there, and other scripts a run of bytes over 127.
    words = sample.decode(WESTERN, errors="replace")
    if not re.search(r"[^\x00-\x7f]{3}|[\ufffd\u0192\u02c6\u0152\u0160\u017d\u2020\u2021\u2030\u2039]", words):
        return WESTERN
    cyrillic = sample.decode("cp1251", errors="replace")
    foreign = [letter for letter in cyrillic if not letter.isascii()]
    well_cased = all(word[1:].islower() or word.isupper() for word in re.findall(r"[^\W\d_]{2,}", cyrillic))
    if well_cased and all("\u0410" <= letter <= "\u0457" or letter in "ЁЄІЇ№" for letter in foreign):
        return "cp1251"
    for code_page, everyday in _EVERYDAY.items():
        with suppress(UnicodeDecodeError):
            if all(re.fullmatch(everyday, c.encode(code_page)) for c in sample.decode(code_page) if not c.isascii()):
                return code_page
    return WESTERN
