"""Cutting an LP file into its sections."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from .errors import FormatError, cut_off, not_read, quote, unsupported
from .text import numbered_lines

SENSE = re.compile(r"\s*(min|max)(?:imi[sz]e|imum)?(?=[\s:]|$)(\s*:)?", re.I | re.A)

# "General Constraints" must be tried before "General".
_HEADINGS = {
    "rows": r"subject\s*to|such\s+that|s\.\s?t\.?|st\.?",
    "lazy": r"lazy\s+constraints(?:\s+-?[0-9]\s*$)?",
    "cuts": r"user\s+cuts",
    "functions": r"general\s+constr(?:aint)?s?|gen\s*cons|g\.c\.",
    "bounds": r"bounds?",
    "binary": r"binary|binaries|bin",
    "general": r"generals?|gen|integers?|int",
    "semi": r"semi[- ]continuous|semi[- ]integers?|semis?",
    "sos": r"sos[12]?",
    "piecewise": r"pwlobj|pwl",
    "scenario": r"scenario",
    "end": r"end",
}
HEADING = re.compile(
    r"\s*(?:" + "|".join(f"(?P<{k}>{v})" for k, v in _HEADINGS.items()) + r")(?=[\s:]|$)", re.I
)
_UNSUPPORTED = {
    "functions": "General constraints (MIN, MAX, ABS and the like)",
    "semi": "Semi-continuous variables",
    "piecewise": "Piecewise-linear terms",
    "scenario": "Scenarios",
}
_CONTINUES_A_TERM = re.compile(r"[-+*^<>=\]]|free\s*$", re.I)


class Section(NamedTuple):
    """The numbered lines under one heading, without comments."""

    kind: str
    lines: list[tuple[int, str]]


def begins_with_rows(line: str) -> bool:
    """Whether a line is the heading of the constraints."""
    return bool((heading := HEADING.match(line)) and heading.lastgroup == "rows")


def split_sections(text: str) -> tuple[bool, list[Section]]:
    """Whether the objective is maximised, and the sections in the file's order."""
    lines: Iterator[tuple[int, str]]
    lines = ((n, line.partition("\\")[0]) for n, line in numbered_lines(text, ("\\",)))
    number, first = next(lines, (1, ""))
    if begins_with_rows(first):
        # With no objective, any feasible point will do.
        lines = itertools.chain([(number, first)], lines)
        first = first[: _indent(first)] + "Minimize"
    sense = SENSE.match(first)
    if first.lstrip().startswith(("/*", "//")) or (sense and sense[2] and ";\n" in text + "\n"):
        raise not_read("it looks like lp_solve's LP format, and 'lp' is CPLEX's", number)
    if not sense:
        found = quote(first.strip()) if first else "only comments"
        raise FormatError(f"An LP file starts with Minimize or Maximize; found {found}.", number)
    if first[sense.end() :].strip().lower().startswith("multi-objective"):
        raise unsupported("Several objectives", number)
    sections = [Section("objective", [(number, first[sense.end() :])])]
    words = set(first[sense.end() :].split())
    for number, line in lines:
        kind = sections[-1].kind
        if kind == "end":
            raise FormatError(f"{quote(line.strip())} stands after End. Move or remove it.", number)
        heading = HEADING.match(line)
        if heading and _is_heading(heading, kind, sense, words, number):
            kind, line = str(heading.lastgroup), line[heading.end() :].lstrip().removeprefix(":")
            sections.append(Section(kind, []))
        if not line or line.isspace():
            continue
        # HiGHS writes these headings with nothing under them, so only their content is refused.
        if kind in _UNSUPPORTED:
            raise unsupported(f"{_UNSUPPORTED[kind]} ({quote(line.strip())})", number)
        if kind == "end":
            raise FormatError("End must stand alone on its line.", number)
        sections[-1].lines.append((number, line))
        if kind in ("objective", "rows", "lazy"):
            words.update(line.split())
    if sections[-1].kind != "end":
        raise cut_off("an End line", text)
    return sense[1].lower() == "max", sections


def _is_heading(
    heading: re.Match[str], current: str, sense: re.Match[str], words: set[str], number: int
) -> bool:
    """Tell a heading from a row or a variable that has a keyword, such as ``gen``, as its name."""
    word, rest = heading[0].strip(), heading.string[heading.end() :].strip()
    if heading.lastgroup == "rows" and current == "objective" and word not in words:
        return True
    if rest.startswith(":"):
        return rest == ":" and (bool(sense[2]) or current not in ("objective", "rows", "lazy"))
    if _CONTINUES_A_TERM.match(rest):
        return False
    if word not in words:
        return True
    if _indent(heading.string) > _indent(sense.string):
        return False
    raise FormatError(
        f"{quote(word)} is both a variable and a section heading. Rename the variable.", number
    )


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())
