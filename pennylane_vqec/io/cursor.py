"""The one way in which parsers walk a text: line by line, or token by token."""

from __future__ import annotations

import re
from collections.abc import Iterator

from .errors import FormatError, expected, quote

_LINE = re.compile(r"^[^\S\n]*+(\S.*)", re.M)
_WORD = re.compile(r"[\w.]+|\S")


def token(pattern: str) -> re.Pattern[str]:
    """A pattern for :meth:`Cursor.take`. It ignores case, and takes the white space after it."""
    return re.compile(rf"(?:{pattern})\s*+", re.I)


_NOTHING = token("")


class Cursor:
    """A place in a text, which only moves forward.

    As a context manager it gives each :class:`FormatError` that has no line the current one.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        # Where the last line or token starts, where the next token starts, and where tokens end.
        self._last, self._next, self._end = 0, 0, len(text)
        self._counted, self._line = 0, 1

    def __enter__(self) -> Cursor:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, FormatError):
            error.line = error.line or self.line

    @property
    def line(self) -> int:
        """The number of the line of what was read last."""
        self._line += self.text.count("\n", self._counted, self._last)
        self._counted = self._last
        return self._line

    def lines(self, comments: tuple[str, ...] = ()) -> Iterator[str]:
        """Each line that is neither blank nor a comment."""
        for match in _LINE.finditer(self.text):
            self._last = match.start()
            if not match[1].startswith(comments):
                yield match[0]

    def enter(self, start: int, end: int) -> None:
        """Take the next tokens from this part of the text."""
        self._next, self._end = start, end
        self.take(_NOTHING)

    def has_more(self) -> bool:
        """Whether a token is left. If so, its line becomes the current one."""
        return self._next < self._end and bool(self.take(_NOTHING))

    def at_new_line(self) -> bool:
        """Whether a line break lies before the next token."""
        return self.text.find("\n", self._last, self._next) >= 0

    def peek(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """The next token, if it is of this kind."""
        return pattern.match(self.text, self._next, self._end)

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Like :meth:`peek`, and move past the token."""
        if match := pattern.match(self.text, self._next, self._end):
            self._last, self._next = match.span()
        return match

    def expect(self, pattern: re.Pattern[str], wanted: str) -> re.Match[str]:
        """Take a token that must be of this kind."""
        if match := self.take(pattern):
            return match
        raise self.unexpected(wanted)

    def unexpected(self, wanted: str) -> FormatError:
        """The error for finding the next token in place of what was wanted."""
        if last := self.text[self._last : self._next].strip():
            wanted += f" after {quote(last)}"
        if found := self.take(_WORD):
            return expected(wanted, found[0])
        return FormatError(f"Expected {wanted}, but the section ends.")
