"""Which format a file has: by its extension, or by its content where that says nothing."""

from __future__ import annotations

import itertools
import re
from pathlib import Path

from .delimited import COMMENTS, split_cells
from .edge_list import counts_line
from .errors import FormatError, quote
from .lookalikes import refuse_diagonal_entries, refuse_marked_qubo
from .lp_sections import SENSE, begins_with_rows
from .qplib import PROBLEM_TYPE
from .text import COMPRESSORS, numbered_lines

_EXTENSIONS = {
    "lp": (".lp", ".rlp"),
    "mps": (".mps", ".qps", ".rew"),
    "qplib": (".qplib",),
    "dimacs": (".col", ".clq", ".dimacs"),
    "gset": (".gset", ".rud", ".rudy"),
    "edgelist": (".edgelist", ".edges"),
    "table": (),
    "npy": (".npy",),
}
FORMATS = tuple(_EXTENSIONS)
_SPREADSHEETS = (".csv", ".tsv")
# Read as an edge list, each of these would give some graph, but the wrong one.
_FOREIGN_GRAPH = re.compile(
    r"\s*(%%MatrixMarket|\*(vertices|network)|<\?xml|<graphml|graph\s*\[|(strict |di)?graph\b.*\{)",
    re.I,
)


def extension(path: Path) -> str:
    """The extension in lower case, under any for compression."""
    suffixes = [suffix.lower() for suffix in path.suffixes]
    return next((suffix for suffix in reversed(suffixes) if suffix not in COMPRESSORS), "")


def by_extension(path: Path) -> str | None:
    """The format that the file's name settles, if any."""
    return next((name for name, known in _EXTENSIONS.items() if extension(path) in known), None)


def by_content(text: str, path: Path, wants_graph: bool) -> str:
    """The format that the first lines show."""
    if _FOREIGN_GRAPH.match(text[:1000]):
        raise FormatError(
            "Matrix Market, Pajek, GML, GraphML and DOT files are not read. Load the graph with "
            "networkx or SciPy and pass it to a function in vqec.problems.",
            1,
        )
    refuse_marked_qubo(text, extension(path))
    if extension(path) in _SPREADSHEETS:
        return "edgelist" if wants_graph else "table"
    head = list(itertools.islice(numbered_lines(text, (*COMMENTS, "\\", "*", "!")), 2))
    number, first = head[0] if head else (1, "")
    words = [line.split(None, 5) for _, line in head] + [[""]] * 2
    if re.search(r"^[ \t]*p[ \t]+[a-z]+[ \t]+[0-9]+[ \t]+[0-9]+", text, re.I | re.M):
        return "dimacs"
    is_lp = SENSE.match(first) or begins_with_rows(first)
    if is_lp and (not wants_graph or re.search(r"^[ \t]*end\b", text, re.I | re.M)):
        return "lp"
    if re.search(r"^[ \t]*ROWS[ \t]*$", text, re.I | re.M):
        return "mps"
    if PROBLEM_TYPE.fullmatch(words[1][0]) and re.search(r"^[ \t]*m..imi[sz]e", text, re.I | re.M):
        return "qplib"
    if len(words[0]) == 2 and all(re.fullmatch(r"[0-9]{1,18}", word) for word in words[0]):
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
        f"is one, give its format ({', '.join(FORMATS)}), and for a graph the problem.",
        number,
    )
