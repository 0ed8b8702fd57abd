"""Cutting an LP file into its sections."""

from __future__ import annotations

import re
from typing import NamedTuple

from .errors import FormatError, cut_off, not_read, quote, unsupported
from .text import line_at

SENSE = re.compile(r"\s*(min|max)(?:imi[sz]e|imum)?(?=[\s:]|$)( *:)?", re.I | re.A)
#: The sections that hold sums of terms.
SUMS = "objective", "rows", "lazy"
# "General Constraints" must be tried before "General".
_HEADINGS = {
    "rows": r"subject *to|such +that|s\. ?t\.?|st\.?",
    "lazy": r"lazy +constraints(?: +-?[0-9] *$)?",
    "cuts": r"user +cuts",
    "functions": r"general +constr(?:aint)?s?|gen *cons|g\.c\.",
    "bounds": r"bounds?",
    "binary": r"binary|binaries|bin",
    "general": r"generals?|gen|integers?|int",
    "semi": r"semi[- ]continuous|semi[- ]integers?|semis?",
    "sos": r"sos[12]?",
    "piecewise": r"pwlobj|pwl",
    "scenario": r"scenario",
    "end": r"end",
}
_ANY_HEADING = "|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _HEADINGS.items())
#: A keyword, with its indent if it begins a line. The test of its first letter only saves time.
HEADING = re.compile(
    rf"(?:^(?P<indent> *+)| )(?=[begilpsu])(?:{_ANY_HEADING})(?![^\s:])", re.I | re.M
)
#: A file's first line. With no objective, any feasible point will do.
BEGINNING = re.compile(rf"{SENSE.pattern}|\s*({_HEADINGS['rows']})(?![^\s:])", re.I)
_UNSUPPORTED = {
    "functions": "General constraints (MIN, MAX, ABS and the like)",
    "semi": "Semi-continuous variables",
    "piecewise": "Piecewise-linear terms",
    "scenario": "Scenarios",
}
_COLON = re.compile(r" *+:( *+$)?", re.M)
_CONTINUES_A_TERM = re.compile(r" *+(?:[-+*^<>=\]]|free *$)", re.I | re.M)
_CONTENT = re.compile(r"\S.*")


class Section(NamedTuple):
    """What stands under one heading, by its place in the text."""

    kind: str
    start: int
    end: int


def split_sections(text: str) -> tuple[bool, list[Section]]:
    """Whether the objective is maximised, and the sections of a text that has no comments."""
    first, sense = _CONTENT.search(text), SENSE.match(text)
    if not first:
        raise FormatError("An LP file starts with Minimize or Maximize; found only comments.", 1)
    line, margin = line_at(text, first.start()), len(text[: first.start()].rpartition("\n")[2])
    if first[0].startswith(("/*", "//")) or (sense and sense[2] and ";\n" in text + "\n"):
        raise not_read("it looks like lp_solve's LP format, and 'lp' is CPLEX's", line)
    if not BEGINNING.match(first[0]):
        found = quote(first[0].strip())
        raise FormatError(f"An LP file starts with Minimize or Maximize; found {found}.", line)
    if sense and re.search(r" multi-objective", first[0], re.I):
        raise unsupported("Several objectives", line)
    kind, start, sections, variables = "objective", sense.end() if sense else 0, [], set[str]()
    for word in HEADING.finditer(text, start):
        if _is_heading(word, kind, variables, margin, bool(sense and sense[2])):
            sections.append(Section(kind, start, word.start()))
            kind, start = str(word.lastgroup), (_COLON.match(text, word.end()) or word).end()
            if kind == "end":
                break
        elif kind in SUMS and not _COLON.match(text, word.end()):
            variables.add(word[0].strip())
    for section in [*sections, Section(kind, start, len(text))]:
        # HiGHS writes these headings with nothing under them, so only their content is refused.
        if content := _CONTENT.search(text, section.start, section.end):
            found = quote(content[0].strip())
            if section.kind in _UNSUPPORTED:
                feature = f"{_UNSUPPORTED[section.kind]} ({found})"
                raise unsupported(feature, line_at(text, content.start()))
            if section.kind == "end":
                cause = f"{found} stands after End. Move or remove it."
                raise FormatError(cause, line_at(text, content.start()))
    if kind != "end":
        raise cut_off("an End line", line_at(text, len(text.rstrip())))
    return bool(sense and sense[1].lower() == "max"), sections


def _is_heading(
    word: re.Match[str], current: str, variables: set[str], margin: int, has_colons: bool
) -> bool:
    """Tell a heading from a row or a variable that has a keyword, such as ``gen``, as its name."""
    text, name = word.string, word[0].strip()
    if word["indent"] is None:
        return False
    if word.lastgroup == "rows" and current == "objective" and name not in variables:
        return True
    if colon := _COLON.match(text, word.end()):
        return colon[1] is not None and (has_colons or current not in SUMS)
    if _CONTINUES_A_TERM.match(text, word.end()):
        return False
    if name in variables and len(word["indent"]) <= margin:
        raise FormatError(
            f"{quote(name)} is both a variable and a section heading. Rename the variable.",
            line_at(text, word.start()),
        )
    return name not in variables
