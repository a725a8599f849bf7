"""Read text files in whatever encoding and with whatever line ends they were saved."""

from __future__ import annotations

import codecs
import gzip
import re
import zlib
from pathlib import Path

HEAD = 4096
"""The bytes from which a file's format is told."""

NUMBER = r"[-+]?(?:(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[ed][-+]?[0-9]++)?|nan|inf)"
"""A number as C and Fortran write it. The pattern never backtracks, so its time is linear."""

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


Lines = list[tuple[int, str]]
"""Lines of a file, each with its number."""


def first_bytes(file: Path, count: int = HEAD) -> bytes:
    """Return the first `count` bytes of a file."""
    with file.open("rb") as stream:
        return stream.read(count)


def read_text(file: Path, max_bytes: int = -1) -> str:
    """Return the text of a plain or gzipped file, or of its first `max_bytes` bytes.

    All line ends become newlines. Numbers are ASCII, so a comment or a label in an unknown code
    page does no harm.
    """
    zipped = first_bytes(file, 2) == b"\x1f\x8b"
    try:
        with gzip.open(file) if zipped else file.open("rb") as source:
            raw = source.read(max_bytes)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ValueError(f"it is damaged or cut short ({error})") from error
    text = raw.decode(_encoding(raw), errors="replace")
    return re.sub(r"\r++\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))


def _encoding(raw: bytes) -> str:
    """Return the encoding that a byte-order mark or the bytes show, and otherwise cp1252."""
    for mark, name in _MARKS.items():
        if raw.startswith(mark):
            return name
    # UTF-16 with no mark: every other byte of ASCII text is zero.
    even, odd = raw[:200:2].count(0), raw[1:200:2].count(0)
    if max(even, odd) > len(raw[:200]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(raw)  # which lets it end within a character
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def filled_lines(text: str) -> Lines:
    """Return the lines that are not blank, numbered, with single spaces between their words."""
    lines = (" ".join(line.split()) for line in text.split("\n"))
    return [(number, line) for number, line in enumerate(lines, 1) if line]


def require_lines(lines: Lines, pattern: re.Pattern[str], must: str) -> None:
    """Raise at the first line that does not match. `must` completes the sentence "it must"."""
    for number, line in lines:
        if not pattern.fullmatch(line):
            raise ValueError(f"line {number} is {line[:60]!r}, but it must {must}")
