"""The OPB format of the pseudo-Boolean competitions: sums of products of literals."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

from .draft import Draft, Terms, sides
from .errors import LIMITS, FormatError, LimitPassed, check_counts, cut_off, quote
from .text import UNSIGNED, to_count, to_number

OPB_HEADER = re.compile(
    r"^[ \t]*+\*[ \t]*+#variable=[ \t]*+(\S+)\s+#constraint=[ \t]*+(\S+)", re.I | re.M
)
# SCIP scales the objective to integers and minimises it. These comments hold the scale and offset.
_SCIP_NOTE = re.compile(r"^[ \t]*+\*[ \t]*+Obj\.\s+(scale|offset)\s*:[ \t]*+(\S+)", re.I | re.M)
_COMMENT = re.compile(r"(^|;)[^\S\n]*+\*.*", re.M)
_SPACE = re.compile(r"\s*+")
_SENSE = re.compile(r"(min|max)\s*:", re.I)
_SOFT = re.compile(r"soft\s*:|\[", re.I)
_LITERAL = re.compile(r"(~?)([^\W\d][\w.,#()\[\]]*+)")
_TERM = re.compile(
    rf"([+-]?)\s*+(?:({UNSIGNED})\s*+(?:\*\s*+(?=[~\w]))?)?((?:{_LITERAL.pattern}\s*+)*+)"
)
_SIDE = re.compile(rf"(>=|<=|==?)\s*+([+-]?)\s*+({UNSIGNED})\s*+")
_COEFFICIENT = re.compile(r"[0-9](?<![\w.].)[0-9]*+ ++[~x]")

_Sum = dict[tuple[int, ...], int | float]


def read_opb(text: str) -> Draft:
    """The model in an OPB file. Every variable is binary."""
    n_variables = n_rows = 0
    if header := OPB_HEADER.search(text):
        line = text.count("\n", 0, header.start()) + 1
        n_variables, n_rows = (to_count(word, "a count", line) for word in header.groups())
        check_counts(line, variables=n_variables, constraints=n_rows)
    reader = _Reader(_COMMENT.sub(r"\1", text))
    reader.read()
    draft = reader.draft
    if len(draft.rows) < n_rows:
        raise cut_off(f"all its {n_rows} constraints (it has {len(draft.rows)})", text)
    declared = [f"x{k + 1}" for k in range(n_variables)]
    for name in declared if draft.positions.keys() <= set(declared) else ():
        draft.position(name)
    for column in draft.columns:
        column.make_binary()
    notes = {kind.lower(): to_number(word, None) for kind, word in _SCIP_NOTE.findall(text)}
    scale = notes.get("scale", 1.0)
    draft.objective[()] = draft.objective.get((), 0.0) + notes.get("offset", 0.0)
    draft.objective = {key: value * scale for key, value in draft.objective.items()}
    draft.maximize = bool(draft.maximize) != (scale < 0)
    return draft


class _Reader:
    def __init__(self, text: str) -> None:
        self.draft = Draft()
        self._text, self._at, self._line, self._n_terms = text, 0, 1, 0

    def read(self) -> None:
        text = self._text
        # A quick count, so that an oversized file is refused before it is parsed.
        n_terms = sum(1 for _ in itertools.islice(_COEFFICIENT.finditer(text), LIMITS["terms"] + 1))
        check_counts(constraints=text.count(";") - 1, terms=n_terms)
        while self._take(_SPACE) and self._at < len(text):
            if text.find(";", self._at) < 0:
                raise cut_off("the ';' of its last statement", text)
            self._statement()
            if not text.startswith(";", self._at):
                raise self._unexpected("';'")
            self._at += 1

    def _statement(self) -> None:
        draft, line = self.draft, self._line
        if self._take(_SOFT):
            raise FormatError(
                "This is a WBO file: soft constraints are not read. Give each one a variable that "
                "relaxes it, and minimise the weighted sum of those.",
                line,
            )
        if sense := self._take(_SENSE):
            if draft.maximize is not None:
                raise FormatError("This is a second objective. Keep one.", line)
            self._take(_SPACE)
            draft.maximize, draft.objective = sense[1].lower() == "max", _floats(self._sum(), line)
            return
        terms = self._sum()
        if not (side := self._take(_SIDE)):
            raise self._unexpected("a term, or >=, = or <= and a number")
        bound = _number(side[2] + side[3], line) - terms.pop((), 0)
        if abs(bound) >= 2**53:
            # Keep a huge bound as a constant term. As a bound it would be rounded or read as
            # infinite.
            terms[()], bound = -bound, 0
        draft.add_row(None, line, _floats(terms, line), *sides(side[1], float(bound)))

    def _sum(self) -> _Sum:
        terms: _Sum = {}
        while (term := _TERM.match(self._text, self._at)) and (term[2] or term[3]):
            line = self._line
            self._take(_TERM)
            if not term[3] and self._text[self._at] not in "+-<>=;":
                raise self._unexpected("a variable")
            value = _number(term[1] + (term[2] or "1"), line)
            for key, sign in self._expand(term[3], line):
                terms[key] = terms.get(key, 0) + sign * value
        return terms

    def _expand(self, product: str, line: int) -> Iterator[tuple[tuple[int, ...], int]]:
        """The signed monomials of a product, with ~x written as 1 - x."""
        plain, negated = set[int](), set[int]()
        for literal in _LITERAL.finditer(product):
            (negated if literal[1] else plain).add(self.draft.position(literal[2], line))
        # A very long product takes the memory of several terms.
        self._n_terms += 2 ** len(negated) * (1 + len(plain) // 32)
        if self._n_terms > LIMITS["terms"]:
            raise LimitPassed(
                f"With each ~x multiplied out as 1 - x, the model has more than "
                f"{LIMITS['terms']:,} terms, the limit.",
                line,
            )
        for size in range(len(negated) + 1):
            for chosen in itertools.combinations(negated, size):
                yield tuple(sorted(plain.union(chosen))), (-1) ** size

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self._text, self._at):
            self._at, self._line = found.end(), self._line + found[0].count("\n")
        return found

    def _unexpected(self, wanted: str) -> FormatError:
        found = self._text[self._at : self._at + 30].partition("\n")[0]
        return FormatError(f"Expected {wanted}, found {quote(found)}.", self._line)


def _number(word: str, line: int) -> int | float:
    """Whole numbers stay integers, so that their sums keep every digit."""
    value = to_number(word, line)
    return int(word) if len(word) < 400 and word.lstrip("+-").isdecimal() else value


def _floats(terms: _Sum, line: int) -> Terms:
    return {k: float(v) if abs(v) < 2**53 else to_number(str(v), line) for k, v in terms.items()}
