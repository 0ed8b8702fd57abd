"""Names that an LP file cannot hold: a portable stand-in, and a comment with the true name."""

from __future__ import annotations

import json
import re
from collections.abc import Hashable, Iterable, Iterator
from numbers import Integral
from typing import Any

from .draft import Draft, Row
from .errors import FormatError, quote
from .lp_sections import HEADING, SENSE
from .text import line_at

CONSTANT_NOTE = "\\ vqec constant is carried by "
_NOTE = re.compile(r"^\\ vqec (variable|constraint) (\S+) is (.*)$", re.M)
# Some readers take a leading e3, inf or nan for part of a number.
_RESERVED = re.compile(r"(?![A-Za-z_])|e[0-9]|e$|inf|nan|(free|subject|such|to|that|obj)$", re.I)


def portable_names(names: Iterable[Hashable]) -> list[str]:
    """Distinct names that other solvers can read. Names that are already valid are kept."""
    names = list(names)
    cleaned = [_clean(str(name)) for name in names]
    unchanged = {word for name, word in zip(names, cleaned, strict=True) if name == word}
    taken: set[str] = set()
    for position, (name, word) in enumerate(zip(names, cleaned, strict=True)):
        while word in taken or (word != name and word in unchanged):
            word += f"#{position}"
        taken.add(word)
        cleaned[position] = word
    return cleaned


def _clean(name: str) -> str:
    word = re.sub(r"[^A-Za-z0-9_().,#@]", "_", name.translate(str.maketrans("[]", "()")))[:200]
    return "_" + word if any(p.match(word) for p in (_RESERVED, HEADING, SENSE)) else word


def notes(kind: str, words: list[str], names: list[Hashable]) -> Iterator[str]:
    """The comments that give the true names of variables or constraints that have a stand-in."""
    for word, name in zip(words, names, strict=True):
        if word != name:
            text = json.dumps(name, default=lambda x: int(x) if isinstance(x, Integral) else str(x))
            yield f"\\ vqec {kind} {word} is {text}"


def noted_names(text: str) -> dict[str, dict[Hashable, Hashable]]:
    """The true name of each stand-in in a file, for its variables and for its constraints."""
    names: dict[str, dict[Hashable, Hashable]] = {"variable": {}, "constraint": {}}
    for match in _NOTE.finditer(text):
        try:
            names[match[1]][match[2]] = _hashable(json.loads(match[3]))
        except (ValueError, RecursionError):
            line = line_at(text, match.start())
            raise FormatError(f"The name {quote(match[3])} is damaged.", line) from None
    return names


def constant_carrier(text: str) -> str | None:
    """The variable that carries the objective's constant in a file, if any."""
    noted = re.search(rf"^{re.escape(CONSTANT_NOTE)}(\S+)", text, re.M)
    return noted[1] if noted else None


def restore_names(text: str, draft: Draft) -> None:
    """Restore the true names from a file's comments, and rejoin each ranged row's two halves."""
    names = noted_names(text)
    _restore_constant(text, draft)
    for column in draft.columns:
        column.name = names["variable"].get(column.name, column.name)
    rows: list[Row] = []
    for row in draft.rows:
        noted = row.name in names["constraint"]
        row.name = names["constraint"].get(row.name, row.name)
        if noted and rows and (rows[-1].name, rows[-1].terms) == (row.name, row.terms):
            rows[-1].lower = max(rows[-1].lower, row.lower)
            rows[-1].upper = min(rows[-1].upper, row.upper)
        else:
            rows.append(row)
    draft.rows = rows


def _restore_constant(text: str, draft: Draft) -> None:
    """Replace the variable that carries the constant by a number, if it has no other use."""
    if (position := draft.positions.get(constant_carrier(text))) is None:
        return
    column, uses = draft.columns[position], draft.count_uses()[position]
    if column.lower == column.upper == 1 and uses == 1 and draft.objective.get((position,)):
        draft.add_term(draft.objective, draft.objective.pop((position,)))
        draft.removed.add(position)


def _hashable(value: Any) -> Hashable:
    if isinstance(value, dict):
        raise ValueError("not a name")
    return tuple(map(_hashable, value)) if isinstance(value, list) else value
