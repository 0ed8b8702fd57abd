"""The words of an LP file's objective, rows and bounds."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from .errors import FormatError, quote
from .text import UNSIGNED

# Brackets inside a name, as in x[M1,L1], hold anything; elsewhere they open quadratic terms.
_NAME_PART = r"(?:[^\s+\-*^<>=:\[\]≤≥²]++|\[(?:[^\s\[\]]++|\[[^\s\[\]]*+\])*+\])"
NAME = re.compile(rf"(?![0-9.,;/(\[]){_NAME_PART}++")
_TOKEN = re.compile(
    rf"(?P<number>{UNSIGNED})|(?P<arrow><?->)"
    r"|(?P<relation>[<>]=?|=[<>=]?|[≤≥])|(?P<sign>[+-])"
    rf"|(?P<name>{NAME.pattern})|(?P<symbol>.)"
)
_RELATIONS = {"≤": "<=", "≥": ">="}
# A label is one word, so it may hold what a variable's name may not: "2nd-shift:", "r[a:b]:".
_LABEL = re.compile(r"\s*+((?:\[[^\s\[\]]*+\]|[^\s:])++)\s*+:(?!:)")
_ENDS_A_SUM = "relation", "label", "end"


class Token(NamedTuple):
    """``kind`` is number, name, label, sign, relation, arrow, end, or a symbol such as "["."""

    kind: str
    text: str
    line: int


class Tokens:
    """A section's tokens, scanned only as far as they are read."""

    def __init__(self, lines: list[tuple[int, str]], declared: set[str]) -> None:
        self._stream, self._ahead = _tokens(lines, declared), deque[Token]()
        self.next = self.last = next(self._stream)

    def take(self, kind: str) -> Token | None:
        """The next token if it is of this kind; it is then consumed."""
        if self.next.kind != kind:
            return None
        self.last = self.next
        self.next = self._ahead.popleft() if self._ahead else next(self._stream)
        return self.last

    def expect(self, kind: str, wanted: str) -> Token:
        """The next token, which must be of this kind."""
        if token := self.take(kind):
            return token
        raise self.unexpected(wanted)

    def unexpected(self, wanted: str) -> FormatError:
        """The error for finding the next token in place of what was wanted."""
        found = "the end of the section" if self.next.kind == "end" else quote(self.next.text)
        after = f" after {quote(self.last.text)}" if self.last is not self.next else ""
        return FormatError(f"Expected {wanted}{after}, but found {found}.", self.next.line)

    @property
    def at_new_line(self) -> bool:
        """Whether a line break lies before the next token."""
        return self.next.line > self.last.line

    def relation_ahead(self) -> bool:
        """Whether a relation comes before the next label or the end of the section."""
        for token in (self.next, *self._ahead):
            if token.kind in _ENDS_A_SUM:
                return token.kind == "relation"
        while token.kind not in _ENDS_A_SUM:
            self._ahead.append(token := next(self._stream))
        return token.kind == "relation"


def _tokens(lines: list[tuple[int, str]], declared: set[str]) -> Iterator[Token]:
    held = None
    for number, line in lines:
        for token in _scan(line, number, declared):
            if held and token.kind == ":" and held.kind == "name":
                token = held._replace(kind="label")
            elif held:
                yield held
            held = token
    yield from [held] if held else []
    yield Token("end", "", lines[-1][0] if lines else 0)


def _scan(line: str, number: int, declared: set[str]) -> Iterator[Token]:
    if ":" in line and (label := _LABEL.match(line)) and line.split(None, 1)[0] not in declared:
        yield Token("label", label[1], number)
        line = line[label.end() :]
    for word in (match[0] for match in re.finditer(r"\S+", line)):
        # Gurobi allows a name such as a-b, which others read as a difference. The file's own
        # list of integer variables tells which is meant.
        if word in declared:
            yield Token("name", word, number)
            continue
        for match in _TOKEN.finditer(word):
            kind, text = str(match.lastgroup), match[0]
            if kind == "name" and text.lower() in ("inf", "infinity"):
                kind = "number"
            yield Token(text if kind == "symbol" else kind, _RELATIONS.get(text, text), number)
