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
import itertools
import math
import re
from collections import deque

from .draft import Column, Draft, Terms, sides
from .errors import FormatError, expected, quote
from .lp_names import restore_names
from .lp_sections import Section, split_sections
from .lp_terms import SumReader, read_sign
from .lp_tokens import NAME, Tokens
from .sizes import check_lp_size
from .text import is_number, to_number

_TITLE = re.compile(r"^\\\*? ?(?:[ \t]*Problem(?: name)?[ \t]*:|Model )([^\n*]*)", re.M)
# GLPK keeps the objective's constant in a comment and nowhere else.
_GLPK_CONSTANT = re.compile(r"^\\\* constant term = (\S+) \*\\", re.M)
_LONG_HEADINGS = ("binary", "binaries", "general", "generals", "integers", "bounds")
_SET_WORDS = re.compile(r"::|:|(?:\[[^\s\[\]]*+\]|[^\s:])++")
_RELATION = "<=, >= or ="


def read_lp(text: str) -> Draft:
    """The model in an LP file."""
    check_lp_size(text)
    title = _TITLE.search(text)
    draft = Draft(title[1].strip() if title else "")
    draft.maximize, sections = split_sections(text)
    lists = [section for section in sections if section.kind in ("binary", "general")]
    declared = {word for section in lists for _, line in section.lines for word in line.split()}
    declared = {word for word in declared if re.search(r"\w", word) and not is_number(word)}
    binaries = []
    for section in sections:
        if section.kind in ("binary", "general"):
            columns = _read_integers(section, draft)
            binaries += columns if section.kind == "binary" else []
        elif section.kind == "bounds":
            _read_bounds(Tokens(section.lines, declared), draft)
        elif section.kind == "sos":
            _read_sets(section, draft)
        elif section.kind in ("objective", "rows", "lazy"):
            tokens = Tokens(section.lines, declared)
            is_objective = section.kind == "objective"
            sums = SumReader(tokens, draft, declared, is_objective)
            (_read_objective if is_objective else _read_rows)(tokens, sums, draft)
    for column in binaries:
        column.make_binary()
    constant = _GLPK_CONSTANT.search(text)
    if constant and is_number(constant[1]):
        draft.add_term(draft.objective, to_number(constant[1], None))
    restore_names(text, draft)
    return draft


def _read_objective(tokens: Tokens, sums: SumReader, draft: Draft) -> None:
    tokens.take("label")
    draft.objective = sums.left_side()
    if tokens.next.kind != "end":
        raise tokens.unexpected("+, - or a Subject To line")


def _read_rows(tokens: Tokens, sums: SumReader, draft: Draft) -> None:
    while tokens.next.kind != "end":
        line, label = tokens.next.line, tokens.take("label")
        comparison, indicator = _comparison(tokens, sums, line, label is not None), None
        if arrow := tokens.take("arrow"):
            indicator = _indicator(*comparison, line)
            comparison = _comparison(tokens, sums, line, True)
        if tokens.next.kind not in ("label", "end") and not tokens.at_new_line:
            raise tokens.unexpected("the end of the constraint")
        row = draft.add_row(label.text if label else None, line, *comparison)
        row.indicator, row.is_equivalence = indicator, arrow is not None and arrow.text == "<->"


def _indicator(terms: Terms, lower: float, upper: float, line: int) -> tuple[int, int]:
    match list(terms.items()):
        case [((position,), 1)] if lower == upper and lower in (0, 1):
            return position, int(lower)
    raise FormatError("An indicator constraint must read: variable = 0 or 1 -> constraint.", line)


def _comparison(
    tokens: Tokens, sums: SumReader, line: int, has_label: bool
) -> tuple[Terms, float, float]:
    left = sums.left_side()
    if not left and not has_label:
        raise tokens.unexpected("a constraint")
    relation = tokens.expect("relation", f"+, -, {_RELATION}").text
    right = sums.right_side()
    may_be_range = bool(left) and not any(left) and any(right)
    if may_be_range and tokens.next.kind == "sign":
        if not has_label:
            raise FormatError(
                "The next line may continue this constraint or start another. "
                "Give each constraint a name, as in 'c1: ...'.",
                line,
            )
        sums.extend(right)
    if may_be_range:
        terms, (lower, upper) = right, _range(tokens, sums, relation, left[()], line)
    else:
        terms, (lower, upper) = left, sides(relation, right.pop((), 0.0) - left.pop((), 0.0))
        for key, value in right.items():
            terms[key] = terms.get(key, 0.0) - value
    return terms, lower, upper


def _range(
    tokens: Tokens, sums: SumReader, relation: str, first: float, line: int
) -> tuple[float, float]:
    """The sides of ``first <= body``, or of ``first <= body <= second``."""
    lower, upper = sides(_mirrored(relation), first)
    if closing := tokens.take("relation"):
        second: Terms = sums.right_side()
        if any(second) or not set(relation) & set(closing.text) & set("<>"):
            raise FormatError("A range must read: number <= terms <= number.", line)
        return (lower, second[()]) if "<" in relation else (second[()], upper)
    return lower, upper


def _mirrored(relation: str) -> str:
    return relation.translate(str.maketrans("<>", "><"))


def _read_bounds(tokens: Tokens, draft: Draft) -> None:
    while tokens.next.kind != "end":
        bounds = []
        if tokens.next.kind != "name":
            value = _read_bound(tokens)
            bounds.append((_mirrored(tokens.expect("relation", _RELATION).text), value))
        name = tokens.expect("name", "a variable")
        if not bounds and tokens.next.text.lower() == "free" and tokens.take("name"):
            bounds = [(">", -math.inf), ("<", math.inf)]
        elif not bounds or tokens.next.kind == "relation":
            relation = tokens.expect("relation", f"free, {_RELATION}").text
            bounds.append((relation, _read_bound(tokens)))
        directions = {relation.strip("=") for relation, _ in bounds}
        if len(bounds) == 2 and directions != {"<", ">"}:
            raise FormatError("Two bounds must read: number <= variable <= number.", name.line)
        column = draft.column(name.text, name.line)
        for relation, value in bounds:
            column.lower = column.lower if "<" in relation else value
            column.upper = column.upper if ">" in relation else value


def _read_bound(tokens: Tokens) -> float:
    sign = read_sign(tokens)
    number = tokens.expect("number", "a number")
    return sign * to_number(number.text, number.line, finite=False)


def _read_sets(section: Section, draft: Draft) -> None:
    """``name: S1:: x:1 y:2``, where the name may be missing and lines may break anywhere."""
    words = deque((n, word) for n, line in section.lines for word in _SET_WORDS.findall(line))
    while words:
        line, ahead = words[0][0], [word for _, word in itertools.islice(words, 4)]
        match [word.upper() for word in ahead]:
            case [("S1" | "S2") as kind, "::", *_]:
                draft.add_set(None, line, int(kind[1]))
                taken = 2
            case [_, ":", ("S1" | "S2") as kind, "::"]:
                draft.add_set(ahead[0], line, int(kind[1]))
                taken = 4
            case [_, ":", weight, *_] if NAME.fullmatch(ahead[0]) and is_number(weight):
                draft.add_member(draft.position(ahead[0], line), to_number(weight, line), line)
                taken = 3
            case _:
                found = " ".join(ahead)
                raise expected("an SOS, which must read 'name: S1:: x:1 y:2'", found, line)
        for _ in range(taken):
            words.popleft()


def _read_integers(section: Section, draft: Draft) -> list[Column]:
    columns = []
    for number, line in section.lines:
        for word in line.split():
            if word not in draft.positions:
                _check_new_name(word, line, number)
            columns.append(draft.column(word, number))
            columns[-1].is_integer = True
    return columns


def _check_new_name(word: str, line: str, number: int) -> None:
    """Check a declared name that no term uses. That is legal, but is often a typo."""
    if not NAME.fullmatch(word) or word.endswith((",", ";")):
        raise FormatError(
            f"{quote(word)} is not a variable's name. List names with only spaces between.", number
        )
    if word.isalpha() and word == line.strip() and len(word) < 12:
        for heading in difflib.get_close_matches(word.lower(), _LONG_HEADINGS, 1, 0.8):
            raise FormatError(f"{quote(word)} is not a section. Is {heading!r} meant?", number)
