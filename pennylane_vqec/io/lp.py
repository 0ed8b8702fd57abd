"""The LP format of CPLEX, with the dialects of Gurobi, SCIP, HiGHS, GLPK and modelling tools.

- Sense: ``Minimize``, ``Minimise``, ``Minimum``, ``Min``, and the same for ``Max``.
- Rows: ``Subject To``, ``such that``, ``s.t.``, ``st``; ``<=``, ``=<``, ``<``, ``>=``, ``=>``,
  ``>``, ``=``; ``1 <= x + y <= 3``; constants and variables on either side; wrapped lines.
- Terms: ``3 x``, ``3x``, ``3 * x``, ``.5``, ``1e3``. Repeated terms add up, and a product outside
  brackets counts as written.
- Bounds: ``l <= x <= u``, either half, ``x = v``, ``x free``, ``inf``.
- Integers: ``Binary``, ``Binaries``, ``Bin``; ``General``, ``Generals``, ``Gen``, ``Integer``,
  ``Integers``, ``Int``.
- Indicators: ``b = 1 -> row`` and ``b = 0 -> row``; ``<->`` if the row is discrete.
- SOS: ``name: S1:: x:1 y:2``, with the members ordered by weight.
- Names: ``x[M1,L1]``, ``x#1``, ``x(a,b)``, any alphabet. ``a-b`` is one name if the file lists it
  as an integer, and a difference otherwise.
- The objective's constant: a number in it, or GLPK's comment ``constant term = 7``.
"""

from __future__ import annotations

import difflib
import math
import re

from .cursor import Cursor, token
from .draft import RELATION, Draft, Terms, direction, sides
from .errors import FormatError, check_size, quote
from .lp_names import restore_names
from .lp_sections import SUMS, Section, split_sections
from .text import UNSIGNED, is_number, to_number

_TITLE = re.compile(r"^\\\*? ?(?:[ \t]*Problem(?: name)?[ \t]*:|Model )([^\n*]*)", re.M)
# GLPK keeps the objective's constant in a comment and nowhere else.
_GLPK_CONSTANT = re.compile(r"^\\\* constant term = (\S+) \*\\", re.M)
_LONG_HEADINGS = ("binary", "binaries", "general", "generals", "integers", "bounds")

# Brackets inside a name, as in x[M1,L1], hold anything; elsewhere they open quadratic terms.
_BRACKETS = r"\[(?:[^\s\[\]]++|\[[^\s\[\]]*+\])*+\]"
_NAME_PART = rf"(?:[^\s+\-*^<>=:\[\]≤≥²]++|{_BRACKETS})"
_INFINITY = rf"inf(?:inity)?(?!{_NAME_PART})"
_ANY_NAME = rf"(?![0-9.,;/(\[]|{_INFINITY})({_NAME_PART}++)"
# A label is one word, so it may hold what a variable's name may not: "2nd-shift:", "r[a:b]:".
_ANY_LABEL = rf"((?:{_BRACKETS}|[^\s:])++)\s*+:(?!:)"

_NAME, _LABEL = token(rf"{_ANY_NAME}(?!\s*:)"), token(_ANY_LABEL)
_NUMBER, _SIGNS = token(f"({UNSIGNED}|{_INFINITY})"), token(r"(?:[+-](?!>)\s*+)++")
_RELATION, _ARROW = token(f"(?!<->)({RELATION})"), token("(<?->)")
_TIMES, _POWER = token(r"\*"), token(rf"²|\^\s*+({UNSIGNED})")
_OPEN, _CLOSE = token(r"\["), token(rf"\](?:\s*+/\s*+({UNSIGNED}))?")
_FREE, _WORD = token(r"free(?!\S)"), token(r"(\S+)")
_SET, _MEMBER = token(rf"(?:{_ANY_LABEL}\s*+)?S([12])\s*+::"), token(rf"{_ANY_NAME}\s*+:\s*+(\S+)")
#: A label, or terms that lead to a relation: what cannot continue a right side.
_ROW = token(rf"{_ANY_LABEL}|(?:{_BRACKETS}|[^<>=≤≥:])*+[<>=≤≥]")
_MIRRORED = {"<": ">", ">": "<", "=": "="}


def read_lp(text: str) -> Draft:
    """The model in an LP file."""
    # Comments and unusual white space become spaces.
    plain = re.sub(r"\\.*|[^\S\n ]", " ", text)
    maximize, sections = split_sections(plain)
    sums = "\n".join(plain[start:end] for kind, start, end in sections if kind in SUMS)
    check_size(sums, "constraints", r"[<>=] *+[-+]? *+[0-9.]++ *+$(?!\s*+<?->)")
    check_size(sums, "terms", r"\s[+-] *+[\w.]")
    draft = _Reader(plain, sections).read()
    draft.name = title[1].strip() if (title := _TITLE.search(text)) else ""
    draft.maximize = maximize
    if (constant := _GLPK_CONSTANT.search(text)) and is_number(constant[1]):
        draft.add_term(draft.objective, to_number(constant[1]))
    restore_names(text, draft)
    return draft


class _Reader:
    def __init__(self, text: str, sections: list[Section]) -> None:
        self.text, self.sections = text, sections
        lists = (text[start:end] for kind, start, end in sections if kind in ("binary", "general"))
        self.integers = {word for each in lists for word in each.split() if re.search(r"\w", word)}
        # Gurobi allows a name such as a-b, which others read as a difference. The file's own list
        # of integers tells which is meant. The cursor sees such a name as a run of underscores.
        if odd := {w for w in self.integers if not (_NAME.fullmatch(w) or is_number(w))}:
            text = re.sub(r"\S+", lambda w: "_" * len(w[0]) if w[0] in odd else w[0], text)
        self.cursor = Cursor(text)
        self.draft = Draft(cursor=self.cursor)
        self.kind = ""
        self.binaries: list[str] = []

    def read(self) -> Draft:
        statements = {
            "objective": self._objective,
            "bounds": self._bound,
            "sos": self._set_or_member,
            **dict.fromkeys(("rows", "lazy"), self._row),
            **dict.fromkeys(("binary", "general"), self._integer),
        }
        with self.cursor as cursor:
            for kind, start, end in self.sections:
                self.kind = kind
                cursor.enter(start, end)
                while kind in statements and cursor.has_more():
                    statements[kind]()
        for name in self.binaries:
            self.draft.column(name).make_binary()
        return self.draft

    def _objective(self) -> None:
        self.cursor.take(_LABEL)
        self.draft.objective = self._sum({})
        if self.cursor.peek(_WORD):
            raise self.cursor.unexpected("+, - or a Subject To line")

    def _row(self) -> None:
        cursor, row = self.cursor, self.draft.add_row(None, {})
        if label := cursor.take(_LABEL):
            row.name = self._spelling(label)
        row.terms, row.lower, row.upper = self._comparison(label is not None)
        if arrow := cursor.take(_ARROW):
            match list(row.terms.items()):
                case [((position,), 1)] if row.lower == row.upper and row.lower in (0, 1):
                    row.indicator, row.is_equivalence = (position, int(row.lower)), "<" in arrow[1]
                case _:
                    raise FormatError("An indicator constraint must read: name = 0 or 1 -> row.")
            row.terms, row.lower, row.upper = self._comparison(True)
        if not cursor.at_new_line() and cursor.peek(_WORD) and not cursor.peek(_LABEL):
            raise cursor.unexpected("the end of the constraint")

    def _comparison(self, has_label: bool) -> tuple[Terms, float, float]:
        cursor, left = self.cursor, self._sum({})
        if not left and not has_label:
            raise cursor.unexpected("a constraint")
        relation = direction(cursor.expect(_RELATION, "+, -, <=, >= or =")[1])
        right = self._right_side()
        if any(left) or not left or not any(right):
            side = right.pop((), 0.0) - left.pop((), 0.0)
            for key, value in right.items():
                left[key] = left.get(key, 0.0) - value
            return left, *sides(relation, side)
        # The row reads "number <= terms", and may go on to a second number.
        if cursor.peek(_SIGNS) and not has_label:
            raise FormatError(
                "The next line may continue this constraint or start another. "
                "Give each constraint a name, as in 'c1: ...'."
            )
        self._sum(right)
        lower, upper = sides(_MIRRORED[relation], left[()])
        if closing := cursor.take(_RELATION):
            second = self._right_side()
            if any(second) or relation == "=" or relation != direction(closing[1]):
                raise FormatError("A range must read: number <= terms <= number.")
            lower, upper = (lower, second[()]) if relation == "<" else (second[()], upper)
        return right, lower, upper

    def _sum(self, terms: Terms) -> Terms:
        """Add the terms that come next, over any number of lines. A first one needs no sign."""
        if not terms and any(map(self.cursor.peek, (_NAME, _NUMBER, _OPEN))):
            self._term(terms)
        while self.cursor.peek(_SIGNS):
            self._term(terms)
        return terms

    def _right_side(self) -> Terms:
        """A sum that ends with its line, unless the following terms cannot begin a new row."""
        cursor, terms = self.cursor, Terms()
        self._term(terms, may_end_row=True)
        while not cursor.at_new_line() and cursor.peek(_SIGNS):
            self._term(terms, may_end_row=True)
        if cursor.peek(_SIGNS) and not cursor.peek(_ROW):
            self._sum(terms)
        return terms

    def _term(self, terms: Terms, may_end_row: bool = False, in_bracket: bool = False) -> None:
        cursor, value = self.cursor, self._sign()
        if number := cursor.take(_NUMBER):
            ends_row = may_end_row and cursor.at_new_line() and cursor.peek(_ROW)
            has_factor = not ends_row and (cursor.peek(_NAME) or cursor.peek(_OPEN))
            if not (has_factor or cursor.take(_TIMES)):
                if (name := number[1].lstrip("0123456789.")) in self.integers:
                    raise FormatError(
                        f"{quote(number[1])} may be a number or a multiple of the variable "
                        f"{quote(name)}. Add a space, or write the number in full."
                    )
                self.draft.add_term(terms, value * to_number(number[1], finite=False))
                return
            value *= to_number(number[1])
        if not in_bracket and cursor.take(_OPEN):
            for key, coefficient in self._bracket().items():
                terms[key] = terms.get(key, 0.0) + value * coefficient
        else:
            self.draft.add_term(terms, value, *self._product())

    def _product(self) -> list[int]:
        cursor, factors = self.cursor, list[int]()
        while not factors or cursor.take(_TIMES):
            name = cursor.expect(_NAME, "a variable" if factors else "a number or a variable")
            position = self.draft.position(self._spelling(name))
            power = float(raised[1] or 2) if (raised := cursor.take(_POWER)) else 1
            if power not in (1, 2) or len(factors) + power > 2:
                raise FormatError("An LP file holds linear and quadratic terms only.")
            factors += [position] * int(power)
        return factors

    def _bracket(self) -> Terms:
        cursor, terms = self.cursor, Terms()
        while not (end := cursor.take(_CLOSE)):
            if terms and not cursor.peek(_SIGNS):
                raise cursor.unexpected("+, - or ]")
            self._term(terms, in_bracket=True)
        if end[1] and float(end[1]) != 2:
            raise FormatError("[ ... ] can only be divided by 2.")
        if not end[1] and terms and self.kind == "objective":
            raise FormatError(
                "The objective's [ ... ] must be followed by / 2; without it, solvers disagree on "
                "whether to halve. Double the coefficients inside and add / 2."
            )
        return {key: value / 2 for key, value in terms.items()} if end[1] else terms

    def _bound(self) -> None:
        cursor, bounds = self.cursor, []
        if not cursor.peek(_NAME):
            value = self._value()
            bounds.append((_MIRRORED[direction(cursor.expect(_RELATION, "<=, >= or =")[1])], value))
        column = self.draft.column(self._spelling(cursor.expect(_NAME, "a variable")))
        if not bounds and cursor.take(_FREE):
            bounds = [(">", -math.inf), ("<", math.inf)]
        elif not bounds or cursor.peek(_RELATION):
            relation = direction(cursor.expect(_RELATION, "free, <=, >= or =")[1])
            bounds.append((relation, self._value()))
        if len(bounds) == 2 and dict(bounds).keys() != {"<", ">"}:
            raise FormatError("Two bounds must read: number <= variable <= number.")
        for relation, value in bounds:
            column.lower = column.lower if relation == "<" else value
            column.upper = column.upper if relation == ">" else value

    def _set_or_member(self) -> None:
        if heading := self.cursor.take(_SET):
            self.draft.add_set(heading[1], int(heading[2]))
        elif (member := self.cursor.take(_MEMBER)) and is_number(member[2]):
            self.draft.add_member(self.draft.position(self._spelling(member)), to_number(member[2]))
        else:
            raise FormatError("An SOS must read 'name: S1:: x:1 y:2', with S1 or S2.")

    def _integer(self) -> None:
        name = self._spelling(word := self.cursor.expect(_WORD, "a variable"))
        # A name that no term uses is legal, but is often a typo.
        if name not in self.draft.positions:
            if not _NAME.fullmatch(name) or name.endswith((",", ";")):
                cause = f"{quote(name)} is not a variable's name."
                raise FormatError(f"{cause} List names with only spaces between.")
            before = self.text[max(0, word.start() - 80) : word.start()].rstrip(" ")
            if name.isalpha() and len(name) < 12 and before.endswith("\n") and "\n" in word[0]:
                for heading in difflib.get_close_matches(name.lower(), _LONG_HEADINGS, 1, 0.8):
                    raise FormatError(f"{quote(name)} is not a section. Is {heading!r} meant?")
        self.draft.column(name).is_integer = True
        if self.kind == "binary":
            self.binaries.append(name)

    def _sign(self) -> float:
        signs = self.cursor.take(_SIGNS)
        return -1.0 if signs and signs[0].count("-") % 2 else 1.0

    def _value(self) -> float:
        return self._sign() * to_number(self.cursor.expect(_NUMBER, "a number")[1], finite=False)

    def _spelling(self, name: re.Match[str]) -> str:
        """A name as the file has it."""
        return self.text[name.start(1) : name.end(1)]
