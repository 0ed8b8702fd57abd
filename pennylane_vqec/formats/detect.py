"""Detecting a file's format from its extension or, failing that, from its content."""

from __future__ import annotations

import itertools
import re
from pathlib import Path

from ..file_kinds import EXTENSIONS, FORMATS
from .delimited import COMMENTS, split_cells
from .edge_list import counts_line
from .errors import FormatError, quote
from .foreign import refuse_foreign_content, refuse_foreign_extension
from .lookalikes import refuse_diagonal_entries
from .lp_sections import SENSE, begins_with_rows
from .opb import OPB_HEADER
from .qplib import PROBLEM_TYPE
from .text import COMPRESSORS, numbered_lines

_SPREADSHEETS = (".csv", ".tsv")
_QUBO_MARKS = {
    "qbsolv": re.compile(r"^[ \t]*+p[ \t]+qubo[ \t]+\S+[ \t]+[0-9]", re.I | re.M),
    "qs": re.compile(r"^[ \t]*+[#c][ \t]*+(?:ObjectiveOffset|Vars[ \t]+Non-z)", re.I | re.M),
}


def extension(path: Path) -> str:
    """The extension in lower case, ignoring .gz, .bz2 and .xz."""
    suffixes = [suffix.lower() for suffix in path.suffixes]
    return next((suffix for suffix in reversed(suffixes) if suffix not in COMPRESSORS), "")


def by_extension(path: Path) -> str | None:
    """The format that the file's name settles, if any."""
    return next((name for name, known in EXTENSIONS.items() if extension(path) in known), None)


def by_content(text: str, path: Path, problem: str | None) -> str:
    """The format that the first lines show."""
    wants_graph = problem not in (None, "qubo")
    for name, mark in _QUBO_MARKS.items():
        if mark.search(text, 0, 100_000):
            return name
    # .qubo means qbsolv, unless problem="qubo" says that it is a matrix or Biq Mac's layout.
    if extension(path) == ".qubo" and problem != "qubo":
        return "qbsolv"
    refuse_foreign_content(text)
    if OPB_HEADER.search(text, 0, 10_000):
        return "opb"
    head = list(itertools.islice(numbered_lines(text, (*COMMENTS, "\\", "*", "!")), 2))
    number, first = head[0] if head else (1, "")
    words = [line.split(None, 5) for _, line in head] + [[""]] * 2
    has_counts = len(words[0]) == 2 and all(re.fullmatch(r"[0-9]{1,18}", w) for w in words[0])
    if extension(path) in _SPREADSHEETS:
        qubo = "qs" if has_counts and len(words[1]) == 3 else "matrix"
        return "edgelist" if wants_graph else qubo if problem else "table"
    if re.search(r"^[ \t]*p[ \t]+[a-z]+[ \t]+[0-9]+[ \t]+[0-9]+", text, re.I | re.M):
        return "dimacs"
    is_lp = SENSE.match(first) or begins_with_rows(first)
    if is_lp and (not wants_graph or re.search(r"^[ \t]*end\b", text, re.I | re.M)):
        return "lp"
    if re.search(r"^[ \t]*ROWS[ \t]*$", text, re.I | re.M):
        return "mps"
    if PROBLEM_TYPE.fullmatch(words[1][0]) and re.search(r"^[ \t]*m..imi[sz]e", text, re.I | re.M):
        return "qplib"
    refuse_foreign_extension(extension(path))
    if problem == "qubo":
        return "qs" if has_counts and len(words[1]) != 2 else "matrix"
    if has_counts:
        if len(words[1]) == 3:
            refuse_diagonal_entries(text)
            return "gset"
        if wants_graph and counts_line(split_cells(text)[0]) == "maybe":
            raise FormatError(
                f"{quote(first.strip())} may be an edge, or the counts of nodes and edges. Say "
                "which with the format 'edgelist' or 'gset', or that extension.",
                number,
            )
    if wants_graph:
        return "edgelist"
    if any(re.fullmatch(r"[-+0-9.,;|eE\s]+", line) for _, line in head):
        return "table"
    raise FormatError(
        f"This is not a model, a graph or a table: it starts with {quote(first.strip())}. If it "
        f"is one, give its format ({', '.join(FORMATS)}), and for a graph or a QUBO's matrix the "
        "problem.",
        number,
    )
