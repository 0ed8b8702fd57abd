"""Detecting a file's format from its extension or, failing that, from its content."""

from __future__ import annotations

import re
from pathlib import Path

from ..file_kinds import EXTENSIONS
from .cursor import Cursor
from .delimited import COMMENTS
from .errors import looks_like_qubo, not_read, quote
from .lp_sections import BEGINNING
from .opb import OPB_HEADER
from .qplib import PROBLEM_TYPE
from .text import COMPRESSED, line_at

_SPREADSHEETS = (".csv", ".tsv")
_QUBO_MARKS = {
    "qbsolv": re.compile(r"^[ \t]*+p[ \t]+qubo[ \t]+\S+[ \t]+[0-9]", re.I | re.M),
    "qs": re.compile(r"^[ \t]*+[#c][ \t]*+(?:ObjectiveOffset|Vars[ \t]+Non-z)", re.I | re.M),
}
# Almost any short lines parse as an edge list or a table, so files in other formats are kept from
# those readers by their extension, or by how they begin.
_OTHER_EXTENSIONS = re.compile(
    r"\.(w?cnf|wbo|a?tsp|vrp|hcp|sop|qap|nl|zpl|[mfd]zn|mod|ampl|gms|cbf|dat-s|sdpa|osil|cip"
    r"|sol|mst|[bcd]qm|json|pkl|pickle|mat|h5|hdf5)"
)
_OTHER_BEGINNINGS = (
    r"p\s+w?cnf\s+\d|(\d+( -?\d+)+ 0\n)*+h( -?\d+){3,} 0\n|soft:\s*\d*\s*;",  # clauses
    r"(\w+ *:.*\n){0,9}TYPE *: *(A?TSP|CVRP|HCP|SOP|TOUR)\b",  # tours
    r"\d{1,2}\n\d+ +\d+\n(\d+ +\d+ +-?\d+\n){3}|# *vartype *[=:] *(BINARY|SPIN)",  # QUBOs
    r"(set|param|var) +\w[^;]*+;\n(?s:.*\n)?(set|param|var|m..imize) ",  # modelling languages
    r"(?s:.*\n)?(var (bool|int|-?\d+\.\.\w+) *:|array *\[.*\] of |solve (satisfy|m..imize \w))",
    r"(?s:.*)\nsubto \w+ *:|\$(title|ontext|offlisting)\b|[gb]\d+( \d+){3,}\s+# problem",
    r"VER\n\d\n|(\".*\n)*\d+ *= *mDIM|STATISTICS\nProblem",  # other solvers' models
    r"=obj= |solution status:|objective value:|(#.*\n)?# Objective value =",  # solutions
    r"\{\s*\"[^\"]*\"\s*:|\[\s*(\{|\[\s*[^\s,]+,)|<(\?xml|graphml|osil|CPLEX)",  # JSON and XML
    r"%%MatrixMarket|\*(vertices|network)|graph\s*\[|(strict |di)?graph\b.*\{",  # graphs
)


def extension(path: Path) -> str:
    """The extension in lower case, ignoring that of a compression."""
    suffixes = [suffix.lower() for suffix in path.suffixes]
    return next((suffix for suffix in reversed(suffixes) if suffix not in COMPRESSED), "")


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
    refuse_other_formats(text)
    if OPB_HEADER.search(text, 0, 10_000):
        return "opb"
    lines = Cursor(text).lines((*COMMENTS, "\\", "*", "!"))
    first, second = next(lines, ""), next(lines, "")
    has_counts, width = re.fullmatch(r"\s*[0-9]+\s+[0-9]+\s*", first), len(second.split(None, 3))
    if extension(path) in _SPREADSHEETS:
        qubo = "qs" if has_counts and width == 3 else "matrix"
        return "edgelist" if wants_graph else qubo if problem else "table"

    def has_line(pattern: str) -> bool:
        return bool(re.search(rf"^[ \t]*{pattern}", text, re.I | re.M))

    if has_line(r"p[ \t]+[a-z]+[ \t]+[0-9]+[ \t]+[0-9]+"):
        return "dimacs"
    if BEGINNING.match(first) and (not wants_graph or has_line(r"end\b")):
        return "lp"
    if has_line(r"ROWS[ \t]*$"):
        return "mps"
    if PROBLEM_TYPE.fullmatch(second.lstrip()[:4].strip()) and has_line("m..imi[sz]e"):
        return "qplib"
    if _OTHER_EXTENSIONS.fullmatch(extension(path)):
        raise not_read(f"its extension is {extension(path)}", 1)
    if problem == "qubo":
        return "qs" if has_counts and width != 2 else "matrix"
    if has_counts and width == 3:
        if entry := re.search(r"\n[ \t]*+([0-9]++)[ \t]++\1[ \t]++\S", text):
            raise looks_like_qubo("has a diagonal entry", "'gset'", line_at(text, entry.end()))
        return "gset"
    if wants_graph:
        return "edgelist"
    if any(re.fullmatch(r"[-+0-9.,;|eE\s]+", line) for line in (first, second)):
        return "table"
    raise not_read(f"it starts with {quote(first.strip())}")


def refuse_other_formats(text: str) -> None:
    """Raise if the text begins like a format that is not read, with or without its comments."""
    lines = [" ".join(line.split()) + "\n" for line in Cursor(text[:20_000]).lines()][:200]
    heads = "".join(lines), "".join(line for line in lines if not re.match(r"[#%*]|c\s", line))
    is_other = any(re.match(mark, head, re.I) for mark in _OTHER_BEGINNINGS for head in heads)
    # A QAPLIB file has no mark. It is known by its size n, followed by two n x n matrices.
    if size := re.match(r"(\d{1,3})( \d+)?\n(\d+ ){3}\d", heads[0]):
        count = 2 * int(size[1]) ** 2 + len(lines[0].split())
        is_other |= len(text.split(None, count)) == count
    if is_other:
        raise not_read("its first lines are those of another format", 1)
