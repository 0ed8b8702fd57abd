"""The OPB format of the pseudo-Boolean competitions: sums of products of literals.

- Statements end in ``;``. The objective is ``min:`` or ``max:``; without one, any feasible point
  will do. Rows use ``>=``, ``=`` or ``<=``.
- Whole numbers keep every digit. A product with k literals ``~x`` is multiplied out to 2^k terms.
- After ``* #variable= N #constraint= M``, unused variables of ``x1`` to ``xN`` are kept, after the
  others, and a file with fewer than M rows is refused as cut off. Under another extension, this
  line marks the file as OPB.
- With ``* Obj. scale`` and ``* Obj. offset``, the objective is scale · (sum + offset), as SCIP
  means it; a negative scale turns the sense. With the comment ``new objective = (old objective -
  offset) * scale`` it is the old objective. Any other such formula is refused.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

from .draft import Draft, Terms, sides
from .errors import FormatError, check_count, check_counts, cut_off, expected, quote, unsupported
from .sizes import OPB_COMMENT, check_opb_size
from .text import UNSIGNED, to_count, to_number

OPB_HEADER = re.compile(
    r"^[ \t]*+\*[ \t]*+#variable=[ \t]*+(\S+)\s+#constraint=[ \t]*+(\S+)", re.I | re.M
)
# Writers scale the objective to integers. SCIP's scale and offset lead back to the original. Others
# use the same comments for the way there, and say so in a further one.
_RULE_NOTE = re.compile(r"^[ \t]*+\*(?=.*?\bobj(?:ective)?\b)(?=.*?\bscale\b).*?=.*", re.I | re.M)
_FORWARD_RULE = "newobjective=(oldobjective-offset)*scale"
_SCALE_NOTE = re.compile(r"^[ \t]*+\*[ \t]*+Obj\.\s+(scale|offset)\s*:[ \t]*+(\S+)", re.I | re.M)
_SPACE = re.compile(r"\s*+")
_SENSE = re.compile(r"(min|max)\s*:", re.I)
_SOFT = re.compile(r"soft\s*:|\[", re.I)
_LITERAL = re.compile(r"(~?)([^\W\d][\w.,#()\[\]]*+)")
_TERM = re.compile(
    rf"([+-]?)\s*+(?:({UNSIGNED})\s*+(?:\*\s*+(?=[~\w]))?)?((?:{_LITERAL.pattern}\s*+)*+)"
)
_SIDE = re.compile(rf"(>=|<=|==?)\s*+([+-]?)\s*+({UNSIGNED})\s*+")

_Sum = dict[tuple[int, ...], int | float]


def read_opb(text: str) -> Draft:
    """The model in an OPB file. Every variable is binary."""
    n_variables = n_rows = 0
    if header := OPB_HEADER.search(text):
        line = text.count("\n", 0, header.start()) + 1
        n_variables, n_rows = (to_count(word, "a count", line) for word in header.groups())
        check_counts(line, variables=n_variables, constraints=n_rows)
    check_opb_size(text)
    reader = _Reader(OPB_COMMENT.sub(r"\1", text))
    reader.read()
    draft = reader.draft
    if len(draft.rows) < n_rows:
        raise cut_off(f"all its {n_rows} constraints (it has {len(draft.rows)})", text)
    declared = [f"x{k + 1}" for k in range(n_variables)]
    for name in declared if draft.positions.keys() <= set(declared) else ():
        draft.position(name)
    for column in draft.columns:
        column.make_binary()
    _undo_scaling(draft, text)
    return draft


def _undo_scaling(draft: Draft, text: str) -> None:
    """Restore the objective that the writer had, as the file's comments describe it."""
    notes = {kind.lower(): to_number(word, None) for kind, word in _SCALE_NOTE.findall(text)}
    scale, offset, terms = notes.get("scale", 1.0), notes.get("offset", 0.0), draft.objective
    if not scale:
        raise FormatError("The comment 'Obj. scale' gives 0. Correct it, or remove it.")
    rule = _RULE_NOTE.search(text) if (scale, offset) != (1, 0) else None
    if rule is None:
        terms[()] = terms.get((), 0.0) + offset
        draft.objective = {key: value * scale for key, value in terms.items()}
    elif "".join(rule[0].lower().split()).endswith(_FORWARD_RULE):
        draft.objective = {key: value / scale for key, value in terms.items()}
        draft.objective[()] = draft.objective.get((), 0.0) + offset
    else:
        raise FormatError(
            f"The comment {quote(rule[0].strip())} is not understood, so the objective's scale and "
            "offset cannot be undone. To read it as it is written, remove the comments on them."
        )
    draft.maximize = bool(draft.maximize) != (scale < 0)


class _Reader:
    def __init__(self, text: str) -> None:
        self.draft = Draft()
        self._text, self._at, self._line, self._n_terms = text, 0, 1, 0

    def read(self) -> None:
        text = self._text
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
            raise unsupported("Soft constraints (WBO)", line)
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
        check_count(self._n_terms, "terms", line, "Each ~x counts as multiplied out to 1 - x.")
        for size in range(len(negated) + 1):
            for chosen in itertools.combinations(negated, size):
                yield tuple(sorted(plain.union(chosen))), (-1) ** size

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self._text, self._at):
            self._at, self._line = found.end(), self._line + found[0].count("\n")
        return found

    def _unexpected(self, wanted: str) -> FormatError:
        found = self._text[self._at : self._at + 30].partition("\n")[0]
        return expected(wanted, found, self._line)


def _number(word: str, line: int) -> int | float:
    """Whole numbers stay integers, so that their sums keep every digit."""
    value = to_number(word, line)
    return int(word) if len(word) < 400 and word.lstrip("+-").isdecimal() else value


def _floats(terms: _Sum, line: int) -> Terms:
    return {k: float(v) if abs(v) < 2**53 else to_number(str(v), line) for k, v in terms.items()}
