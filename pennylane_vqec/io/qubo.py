"""QUBOs listed entry by entry: the layout of QOBLIB and Biq Mac, and that of qbsolv.

All N variables are kept. The counts must match the entries, and a pair listed twice, in either
order, is refused. ``# ObjectiveOffset`` is added to the objective; it or ``p qubo`` marks a QUBO
under any extension. ZIMPL negates the entries of a maximisation, so ``maximize=True`` is refused
for its files.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Iterator

from .delimited import COMMENTS
from .draft import Draft
from .errors import FormatError, check_counts, cut_off, expected
from .text import numbered_lines, to_count, to_number

_COMMENTS = ("c", "C", *COMMENTS)
_OFFSET = re.compile(r"^[ \t]*+(?:[#%c]++|//)[ \t]*+ObjectiveOffset[ \t:=]*+(.*)", re.I | re.M)
_FROM_ZIMPL = re.compile(r"generated\s+by\s+Zimpl", re.I)


def binary_draft(names: Iterable[Hashable], line: int | None) -> Draft:
    """A model of these binary variables, with no terms yet."""
    draft = Draft()
    for name in names:
        draft.column(name, line).make_binary()
    return draft


def read_qs(text: str) -> Draft:
    """A .qs file: ``N M``, then 1-based ``I J VALUE``, one triangle of a symmetric Q in x'Qx."""
    lines = numbered_lines(text, _COMMENTS)
    number, first = next(lines, (1, ""))
    words = first.lower().lstrip().removeprefix("p").split(None, 2)
    if len(words) != 2:
        raise expected("'VARIABLES ENTRIES'", first, number)
    size = to_count(words[0], "the number of variables", number)
    count = to_count(words[1], "the number of entries", number)
    check_counts(number, variables=size, terms=count)
    # QOBLIB's solutions and checkers use these names.
    draft = binary_draft((f"x#{k + 1}" for k in range(size)), number)
    _read_entries(draft, lines, text, count, first=1, pair_weight=2)
    for k, offset in enumerate(_OFFSET.finditer(text)):
        number = text.count("\n", 0, offset.start()) + 1
        if k:
            raise FormatError("This is a second ObjectiveOffset. Keep one.", number)
        draft.objective[()] = to_number(offset[1].strip(), number)
    if _FROM_ZIMPL.search(text, 0, 200):
        # ZIMPL has negated a maximisation already, though its comments still show the original.
        draft.maximize = False
    return draft


def read_qbsolv(text: str) -> Draft:
    """A qbsolv file: ``p qubo 0 N NODES COUPLERS``, then 0-based ``I J VALUE`` for each term."""
    lines = numbered_lines(text, _COMMENTS)
    number, first = next(lines, (1, ""))
    words = first.lower().split(None, 6)
    if len(words) != 6 or words[:2] != ["p", "qubo"] or words[2] not in ("0", "unconstrained"):
        remedy = 'For a square matrix or Biq Mac\'s layout, give problem="qubo" (--problem qubo).'
        raise expected("qbsolv's 'p qubo 0 VARIABLES NODES COUPLERS'", first, number, remedy)
    size, n_nodes, n_couplers = (to_count(word, "a count", number) for word in words[3:])
    check_counts(number, variables=size, terms=n_nodes + n_couplers)
    draft = binary_draft((f"x{k}" for k in range(size)), number)
    _read_entries(draft, lines, text, n_nodes + n_couplers, first=0, pair_weight=1)
    if (found := sum(i == j for i, j in draft.objective)) != n_nodes:
        raise FormatError(f"The header declares {n_nodes} nodes, but {found} follow.", number)
    return draft


def _read_entries(
    draft: Draft,
    lines: Iterator[tuple[int, str]],
    text: str,
    count: int,
    first: int,
    pair_weight: int,
) -> None:
    last, terms = first + len(draft.columns) - 1, draft.objective
    for number, line in lines:
        words = line.partition("#")[0].split(None, 3)
        if len(words) != 3:
            raise expected("'ROW COLUMN VALUE'", line, number)
        i, j = sorted(to_count(word, "the number of a variable", number) for word in words[:2])
        if i < first or j > last:
            raise FormatError(
                f"There is no variable {i if i < first else j}: they run from {first} to {last}.",
                number,
            )
        if (i - first, j - first) in terms:
            raise FormatError(
                f"The entry {i} {j} is listed twice, which may or may not add up. List each pair "
                "once, in one order.",
                number,
            )
        if len(terms) == count:
            raise FormatError(f"The header declares {count} entries, but more follow.", number)
        value = to_number(words[2], number) * (1 if i == j else pair_weight)
        draft.add_term(terms, value, i - first, j - first, line=number)
    if len(terms) < count:
        raise cut_off(f"all its {count} entries (it has {len(terms)})", text)
