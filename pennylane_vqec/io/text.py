"""From a file on disk to text, and from its words to numbers."""

from __future__ import annotations

import io
import math
import re
from pathlib import Path
from typing import BinaryIO

from charset_normalizer import from_bytes
from xopen import xopen

from ..model.atoms import MAX_INTEGER
from ..model.expressions.exact import Exact
from .errors import MAX_BYTES, FormatError, expected, not_read, quote

COMPRESSED = ".gz", ".bz2", ".xz", ".zst"
_UNICODE = "utf_8", "utf_16", "utf_32"
# Typographic and invisible characters that editors insert, and their plain replacements.
_TYPOGRAPHY = {"\u2212": "-", "\ufeff": "", "\u200b": "", "\r\n": "\n", "\r": "\n"}

UNSIGNED = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?+"
_NUMBER = re.compile(rf"[+-]?(?:{UNSIGNED.replace('eE', 'eEdD')}|inf(?:inity)?)", re.I | re.A)
_COUNT = re.compile(r"\+?[0-9]{1,18}")


def load_bytes(path: Path) -> bytes:
    """A file's content, decompressed if its first bytes say so."""
    with path.open("rb") as file:
        stored = _read_up_to_limit(file)
    try:
        # Given a path, xopen would trust its extension, which a browser keeps when it unpacks.
        with xopen(io.BytesIO(stored), "rb", threads=0) as file:
            data = _read_up_to_limit(file)
    except Exception as error:  # Each decompressor has exceptions of its own.
        raise FormatError(f"The compressed data is damaged or cut off ({error}).") from None
    if max(len(stored), len(data)) > MAX_BYTES:
        raise FormatError(f"The content is larger than {MAX_BYTES >> 20} MiB, the limit.")
    return data


def _read_up_to_limit(file: BinaryIO) -> bytes:
    """In pieces, since one ``read`` would reserve the whole limit for any file."""
    data = io.BytesIO()
    while data.tell() <= MAX_BYTES and (piece := file.read(2**16)):
        data.write(piece)
    return data.getvalue()


def decode(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text with ``\\n`` line ends, and whether its code page is only assumed."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise FormatError("This is a zip archive or a workbook. Unpack it, or save it as CSV.")
    # CPLEX names its code page in a comment.
    comment = re.search(rb"ENCODING=([\w-]+)", data[:400])
    page = encoding or (comment[1].decode() if comment else "cp1252")
    # UTF-16 and UTF-32 with no byte order mark would pass for UTF-8.
    candidates = [page] if re.match(r"(?i)utf.?(16|32)", encoding or "") else [*_UNICODE, page]
    # With an empty sample, the first that fits is taken: letter statistics misjudge short names.
    match = from_bytes(
        data, steps=1, chunk_size=0, cp_isolation=candidates, preemptive_behaviour=False
    ).best()
    text = str(match)
    for fancy, plain in _TYPOGRAPHY.items():
        text = text.replace(fancy, plain)
    text = text.rstrip("\x1a\x00")
    if match is None or "\x00" in text:
        raise not_read(f"it holds binary data, or needs an encoding= other than {quote(page)}")
    if not text or text.isspace():
        raise FormatError("The file is empty.", 1)
    return text, not (encoding or comment) and match.encoding == "cp1252"


def line_at(text: str, position: int) -> int:
    """The number of the line that holds a position."""
    return text.count("\n", 0, position) + 1


def is_number(word: str) -> bool:
    """Whether :func:`to_number` would take this word."""
    return _NUMBER.fullmatch(word) is not None


def to_number(word: str, line: int | None = None, *, finite: bool = True) -> float:
    """A number as model files write it. Unlike ``float``, this refuses ``nan`` and ``1_0``."""
    if not is_number(word):
        raise FormatError(f"{quote(word)} is not a number.", line)
    value = float(word.lower().replace("d", "e"))
    # A whole number keeps the digits that a float has no room for.
    if MAX_INTEGER <= abs(value) < math.inf and word.lstrip("+-").isdecimal() and len(word) < 400:
        return Exact(int(word))
    if finite and math.isinf(value):
        raise FormatError(f"{quote(word)} is infinite, but a finite number is needed.", line)
    return value


def to_count(word: str, what: str, line: int | None = None) -> int:
    """A whole number, zero or more."""
    if not _COUNT.fullmatch(word):
        raise expected(f"{what}, a whole number", word, line)
    return int(word)


def to_index(word: str, what: str, count: int, first: int = 1) -> int:
    """The position, from 0, of one of ``count`` items that the file numbers from ``first``."""
    number, last = to_count(word, f"the number of a {what}"), first + count - 1
    if not first <= number <= last:
        raise FormatError(f"There is no {what} {number}: they run from {first} to {last}.")
    return number - first


def header_counts(line: str, prefix: str, size: int, wanted: str) -> list[int]:
    """The ``size`` whole numbers that follow the pattern ``prefix`` in a file's first line."""
    start = re.match(rf"\s*{prefix}", line, re.I)
    if not start or len(words := line[start.end() :].split(None, size)) != size:
        raise expected(wanted, line)
    return [to_count(word, "a count") for word in words]
