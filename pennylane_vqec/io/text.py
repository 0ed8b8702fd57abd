"""From a file on disk to lines and numbers: compression, encodings and line ends.

Compression is known by the first bytes. Text that falls back to cp1252 gives a ``UnicodeWarning``
if that affects a name.
"""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from xopen import xopen

from ..model.atoms import MAX_INTEGER
from ..model.expressions.exact import Exact
from .errors import MAX_BYTES, FormatError, expected, not_read, quote

COMPRESSED = ".gz", ".bz2", ".xz", ".zst"
# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_UNICODE = "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8"
# Typographic and invisible characters that editors insert, and their plain replacements.
_TYPOGRAPHY = {"\u2212": "-", "\ufeff": "", "\u200b": "", "\r\n": "\n", "\r": "\n"}
#: The cp1252 character for each byte that is not valid UTF-8, keyed by its surrogate escape.
_STRAY_BYTES = {
    0xDC00 + k: bytes([k]).decode("cp1252", "ignore") or chr(k) for k in range(128, 256)
}

UNSIGNED = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?+"
_NUMBER = re.compile(rf"[+-]?(?:{UNSIGNED.replace('eE', 'eEdD')}|inf(?:inity)?)", re.I | re.A)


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
    """The text with ``\\n`` line ends, and whether its encoding is only a guess."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise FormatError("This is a zip archive or a workbook. Unpack it, or save it as CSV.")
    marked = next((name for name in _UNICODE if data.startswith("\ufeff".encode(name))), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    guessed = False
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise FormatError(f"There is no text encoding named {quote(encoding)}.") from None
    except UnicodeError as error:
        if encoding:
            raise FormatError(f"The text is not valid {encoding} ({error}).") from None
        text, guessed = _decode_code_page(data)
    for fancy, plain in _TYPOGRAPHY.items():
        text = text.replace(fancy, plain)
    text = text.rstrip("\x1a\x00")
    if "\x00" in text:
        raise not_read("it holds binary data", text.count("\n", 0, text.index("\0")) + 1)
    if not text or text.isspace():
        raise FormatError("The file is empty.", 1)
    return text, guessed


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:400]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return None


def _decode_code_page(data: bytes) -> tuple[str, bool]:
    declared = re.search(rb"ENCODING=([A-Za-z0-9_-]+)", data[:400])
    for encoding in [declared[1].decode()] if declared else []:
        try:
            return data.decode(encoding), False
        except (LookupError, UnicodeError):
            pass
    # Decode valid UTF-8 as such and only stray bytes as cp1252, so that a name in a file edited
    # under both encodings still matches itself. If most non-ASCII bytes are stray, all are read as
    # cp1252.
    text = data.decode("utf-8", "surrogateescape")
    n_stray = len(text) - len(data.decode("utf-8", "ignore"))
    if len(text) - len(text.encode("ascii", "ignore")) < 2 * n_stray:
        text = data.decode("ascii", "surrogateescape")
    return text.translate(_STRAY_BYTES), True


def numbered_lines(text: str, comments: tuple[str, ...] = ()) -> Iterator[tuple[int, str]]:
    """Each line that is neither blank nor a comment, with its number."""
    number, position = 1, 0
    for match in re.finditer(r"\S[^\n]*", text):
        number += text.count("\n", position, match.start())
        start = text.rfind("\n", position, match.start()) + 1
        position = match.end()
        if not match[0].startswith(comments):
            yield number, text[start:position]


def is_number(word: str) -> bool:
    """Whether :func:`to_number` would take this word."""
    return _NUMBER.fullmatch(word) is not None


def to_number(word: str, line: int | None, *, finite: bool = True) -> float:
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


def to_count(word: str, what: str, line: int) -> int:
    """A whole number, zero or more."""
    if not re.fullmatch(r"\+?[0-9]{1,18}", word):
        raise expected(f"{what}, a whole number", word, line)
    return int(word)


def to_index(word: str, what: str, count: int, line: int) -> int:
    """The position, from 0, of an item that the file numbers from 1 to ``count``."""
    index = to_count(word, f"the number of a {what}", line)
    if not 1 <= index <= count:
        raise FormatError(f"There is no {what} {index}: they run from 1 to {count}.", line)
    return index - 1
