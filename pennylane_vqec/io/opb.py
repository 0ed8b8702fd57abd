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

from .cursor import Cursor, token
from .draft import Draft, Terms, sides
from .errors import FormatError, check_count, check_counts, check_size, cut_off, quote, unsupported
from .text import UNSIGNED, line_at, to_count, to_number

OPB_HEADER = re.compile(
    r"^[ \t]*+\*[ \t]*+#variable=[ \t]*+(\S+)\s+#constraint=[ \t]*+(\S+)", re.I | re.M
)
# Writers scale the objective to integers. SCIP's scale and offset lead back to the original. Others
# use the same comments for the way there, and say so in a further one.
_RULE_NOTE = re.compile(r"^[ \t]*+\*(?=.*?\bobj(?:ective)?\b)(?=.*?\bscale\b).*?=.*", re.I | re.M)
_FORWARD_RULE = "newobjective=(oldobjective-offset)*scale"
_SCALE_NOTE = re.compile(r"^[ \t]*+\*[ \t]*+Obj\.\s+(scale|offset)\s*:[ \t]*+(\S+)", re.I | re.M)
_COMMENT = re.compile(r"(^|;)[^\S\n]*+\*.*", re.M)
_SENSE, _SOFT, _END = token(r"(min|max)\s*:"), token(r"soft\s*:|\["), token(";")
_LITERAL = re.compile(r"(~?)([^\W\d][\w.,#()\[\]]*+)")
_PRODUCT = rf"(?:{_LITERAL.pattern}\s*+)++"
#: A sign, and a number or a product or both. A lone number ends at an operator.
_TERM = token(
    rf"([+-]?)\s*+(?=[~\w.])(?:({UNSIGNED})\s*+(?:\*\s*+(?=[~\w]))?)?(?:({_PRODUCT})|(?=[-+<>=;]))"
)
_SIDE = token(rf"(>=|<=|==?)\s*+([+-]?)\s*+({UNSIGNED})")


def read_opb(text: str) -> Draft:
    """The model in an OPB file. Every variable is binary."""
    n_variables = n_rows = 0
    if header := OPB_HEADER.search(text):
        line = line_at(text, header.start())
        n_variables, n_rows = (to_count(word, "a count", line) for word in header.groups())
        check_counts(line, variables=n_variables, constraints=n_rows)
    plain = _COMMENT.sub(r"\1", text).rstrip()
    check_size(plain, "constraints", "=+")
    check_size(plain, "terms", r"(?<![\w.])[0-9]++ ++[~x]")
    if plain and not plain.endswith(";"):
        raise cut_off("the ';' of its last statement", line_at(plain, len(plain)))
    with Cursor(plain) as cursor:
        draft = _Reader(cursor).read()
        if len(draft.rows) < n_rows:
            raise cut_off(f"all its {n_rows} constraints (it has {len(draft.rows)})")
    declared = [f"x{k + 1}" for k in range(n_variables)]
    for name in declared if draft.positions.keys() <= set(declared) else ():
        draft.position(name)
    for column in draft.columns:
        column.make_binary()
    _undo_scaling(draft, text)
    return draft


def _undo_scaling(draft: Draft, text: str) -> None:
    """Restore the objective that the writer had, as the file's comments describe it."""
    notes = {kind.lower(): to_number(word) for kind, word in _SCALE_NOTE.findall(text)}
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
    def __init__(self, cursor: Cursor) -> None:
        self.cursor, self.draft, self.n_terms = cursor, Draft(cursor=cursor), 0

    def read(self) -> Draft:
        cursor, draft = self.cursor, self.draft
        cursor.enter(0, len(cursor.text))
        while cursor.has_more():
            if cursor.take(_SOFT):
                raise unsupported("Soft constraints (WBO)")
            if not (sense := cursor.take(_SENSE)):
                self._row()
            elif draft.maximize is None:
                draft.maximize, draft.objective = sense[1].lower() == "max", _floats(self._sum())
            else:
                raise FormatError("This is a second objective. Keep one.")
            cursor.expect(_END, "';'")
        return draft

    def _row(self) -> None:
        row, terms = self.draft.add_row(None, {}), self._sum()
        side = self.cursor.expect(_SIDE, "a number with a variable, or >=, = or <= and a number")
        bound = _number(side[2] + side[3]) - terms.pop((), 0)
        if abs(bound) >= 2**53:
            # A huge bound becomes a constant term, which is neither rounded nor read as infinite.
            terms[()], bound = -bound, 0
        row.terms, (row.lower, row.upper) = _floats(terms), sides(side[1], float(bound))

    def _sum(self) -> Terms:
        """The next terms, with each ~x multiplied out as 1 - x."""
        terms: Terms = {}
        while term := self.cursor.take(_TERM):
            value, plain, negated = _number(term[1] + (term[2] or "1")), set[int](), set[int]()
            for tilde, name in _LITERAL.findall(term[3] or ""):
                (negated if tilde else plain).add(self.draft.position(name))
            # A very long product takes the memory of several terms.
            self.n_terms += 2 ** len(negated) * (1 + len(plain) // 32)
            check_count(self.n_terms, "terms", note="Each ~x counts as multiplied out to 1 - x.")
            for size in range(len(negated) + 1):
                for chosen in itertools.combinations(negated, size):
                    key = tuple(sorted(plain.union(chosen)))
                    terms[key] = terms.get(key, 0) + (-1) ** size * value
        return terms


def _number(word: str) -> int | float:
    """Whole numbers stay integers, so that their sums keep every digit."""
    value = to_number(word)
    return int(word) if len(word) < 400 and word.lstrip("+-").isdecimal() else value


def _floats(terms: Terms) -> Terms:
    return {key: float(c) if abs(c) < 2**53 else to_number(str(c)) for key, c in terms.items()}
