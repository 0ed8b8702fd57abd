"""The error that every reader raises, and the limits that they share."""

from __future__ import annotations

import itertools
import re

from ..file_kinds import FORMATS
from ..model.expressions.terms import MAX_TERMS

MAX_BYTES = 64 * 2**20
# Leaves room for a product with two 53-bit integers, and for a sum of such products.
MAX_COEFFICIENT = 1e250
LIMITS = {"variables": 100_000, "constraints": 500_000, "terms": MAX_TERMS}


class FormatError(ValueError):
    """A file or another library's model that cannot be read, or that this package cannot solve.

    Attributes:
        cause: what is wrong, and what to do about it.
        path: the file, or ``None`` for a model in memory.
        line: the line, counted from 1, or ``None`` if no single line is at fault.

    >>> print(vqec.FormatError("'1..5' is not a number.", line=3, path="model.lp"))
    model.lp, line 3: '1..5' is not a number.
    """

    def __init__(self, cause: str, line: int | None = None, path: str | None = None) -> None:
        super().__init__(cause)
        self.cause, self.line, self.path = cause, line, path

    def __str__(self) -> str:
        place = ", ".join(filter(None, [self.path, f"line {self.line}" if self.line else None]))
        return f"{place}: {self.cause}" if place else self.cause


class LimitPassed(FormatError):
    """A model past a size limit. Reading it in another way would not help."""


def quote(value: object) -> str:
    """Text from a file as it goes into a message: short, with control characters escaped."""
    return repr(value[:60] + "..." if isinstance(value, str) and len(value) > 60 else value)


def check_counts(line: int | None = None, note: str = "", **counts: int) -> None:
    """Refuse counts of variables, constraints or terms that are past their limits."""
    if passed := [f"{LIMITS[what]:,} {what}" for what in counts if counts[what] > LIMITS[what]]:
        limits = "the limit" if len(passed) == 1 else "the limits"
        cause = f"The model has more than {' and '.join(passed)}, {limits}. {note}"
        raise LimitPassed(cause.strip(), line)


def check_count(count: int, what: str, line: int | None = None, note: str = "") -> None:
    """Like :func:`check_counts` for one count, and quick enough to be called for each term."""
    if count > LIMITS[what]:
        check_counts(line, note, **{what: count})


def check_size(text: str, what: str, pattern: str) -> None:
    """Refuse an oversized file before it is parsed. Each match is a constraint, or a term.

    A pattern may miss some, since the draft counts them again as they are added.
    """
    if len(text) > LIMITS[what]:
        matches = itertools.islice(re.finditer(pattern, text, re.M), LIMITS[what] + 1)
        check_count(sum(1 for _ in matches), what)


def expected(wanted: str, found: str, line: int | None = None, remedy: str = "") -> FormatError:
    """The error for the text ``found`` in the place of what was wanted."""
    return FormatError(f"Expected {wanted}, found {quote(found.strip())}. {remedy}".strip(), line)


def unsupported(feature: str, line: int | None = None) -> FormatError:
    """The error for a modelling feature that cannot be read and must not be dropped."""
    return FormatError(
        f"{feature} are not supported. Rewrite them as linear or quadratic terms, or build the "
        "model in Python.",
        line,
    )


def not_read(clue: str, line: int | None = None) -> FormatError:
    """The refusal of a file in any other format. ``clue`` is what shows that."""
    return FormatError(
        f"This is not a model, a graph or a table that can be read: {clue}. The formats are "
        f"{', '.join(FORMATS)}. If it is in one of them, give that format, and for a graph or a "
        "QUBO's matrix the problem. If not, convert it, or build the problem in Python.",
        line,
    )


def looks_like_qubo(clue: str, format: str, line: int | None) -> FormatError:
    """The refusal of a file that would parse in this format, but most likely holds a matrix."""
    return FormatError(
        f'The file {clue}, so it may be a QUBO: give problem="qubo" (--problem qubo). Load an '
        f"adjacency matrix with networkx.from_numpy_array. Otherwise give the format {format}.",
        line,
    )


def cut_off(missing: str, line: int | None = None) -> FormatError:
    """The refusal of a file that ends too soon."""
    return FormatError(f"The file ends without {missing}, so it may be cut off.", line)
