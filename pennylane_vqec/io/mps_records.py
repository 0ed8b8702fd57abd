"""Cutting an MPS file, free or fixed, into records."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from .errors import FormatError, cut_off, expected, unsupported
from .text import numbered_lines

# The most words that may follow each heading on its line.
_HEADINGS = {
    **dict.fromkeys(("ROWS", "LAZYCONS", "USERCUTS", "COLUMNS", "RHS", "RANGES", "BOUNDS"), 0),
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "SOS", "INDICATORS", "ENDATA"), 0),
    **dict.fromkeys(("OBJSENSE", "OBJSENS", "OBJNAME", "QCMATRIX", "QSECTION"), 1),
}
_UNSUPPORTED = "SETS", "GENCONS", "PWLOBJ", "CSECTION", "SCENARIOS"
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_FIXED_GAPS = ((0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49))


class Record(NamedTuple):
    """One line of data, or with ``is_heading`` what follows a section's name on its line."""

    section: str
    fields: list[str]
    line: int
    is_heading: bool = False


def records(text: str, fixed: bool) -> Iterator[Record]:
    """The records up to ENDATA. With ``fixed``, fields are cut by column and may hold spaces."""
    section, column = "", ""
    for number, line in numbered_lines(text):
        first, *rest = line.split(None, 7)
        word, at_margin = first.upper(), not line[0].isspace()
        # An indented * may begin a name and not a comment: Xpress calls its right-hand side *RHS*.
        if word[0] == "*" and (at_margin or not word.strip("*") or section in ("", "NAME")):
            continue
        if section == "ENDATA":
            if at_margin and word in (*_HEADINGS, *_UNSUPPORTED) and word != "ENDATA":
                raise FormatError(f"The section {word} stands after ENDATA.", number)
        elif word == "NAME" and section in ("", "OBJSENSE", "OBJSENS"):
            section = word
            yield Record(word, [line.strip()[4:].strip()], number, True)
        elif _is_heading(word, rest, at_margin, fixed):
            section = word
            yield Record(word, [" ".join(rest)] if rest else [], number, True)
        elif word in _UNSUPPORTED and (not rest or (at_margin and word == "CSECTION")):
            section = word
        elif section in _UNSUPPORTED:
            raise unsupported(f"The entries of a {section} section", number)
        elif section in ("", "NAME") or (not rest and not section.startswith(("OBJ", "SOS"))):
            raise expected("an MPS section or a record", line, number)
        elif fixed and not section.startswith(("OBJ", "SOS", "INDICATORS")):
            fields = _fixed_fields(line, number)
            if section == "COLUMNS":
                # A blank name repeats the one above.
                column = fields[1] = fields[1] or column
            yield Record(section, [field for field in fields if field], number)
        else:
            yield Record(section, [first, *rest], number)
    if section != "ENDATA":
        raise cut_off("an ENDATA line", text)


def _is_heading(word: str, rest: list[str], at_margin: bool, fixed: bool) -> bool:
    if word not in _HEADINGS:
        return False
    return len(rest) <= _HEADINGS[word] or (at_margin and fixed)


def _fixed_fields(line: str, number: int) -> list[str]:
    for start in (14, 39):
        if line[start : start + 1] == "$":
            line = line[:start]
    # Columns from 73 on are ignored: fixed MPS reserves them for sequence numbers.
    if any(line[start:stop].strip() for start, stop in (*_FIXED_GAPS, (61, 72))):
        raise FormatError("The fields are not in the columns of fixed MPS.", number)
    return [line[start:stop].strip() for start, stop in _FIXED_FIELDS]
