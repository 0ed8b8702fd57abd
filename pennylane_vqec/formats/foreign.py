"""Formats that are not supported, recognised so that the error can name them."""

from __future__ import annotations

import re
from typing import NamedTuple

from .errors import FormatError
from .text import numbered_lines


class _Foreign(NamedTuple):
    name: str
    extensions: str
    #: A regular expression for the start of the file, tried with and without its comments.
    start: str | None
    remedy: str


_EXPORT = "Export the model as an LP or MPS file"
_BY_SCIP = "Convert it to an LP or MPS file, for instance with SCIP."
_CLAUSES = "Write it as an OPB file, where the clause '1 -2 0' is '+1 x1 +1 ~x2 >= 1 ;'"
_QAPLIB = _Foreign(
    "a QAPLIB instance",
    ".qap",
    None,
    "Pass its two matrices to vqec.problems.quadratic_assignment(flows, distances).",
)
_FOREIGN = (
    _QAPLIB,
    _Foreign("a DIMACS CNF formula", ".cnf", r"p\s+cnf\s+\d", f"{_CLAUSES}."),
    _Foreign(
        "a DIMACS WCNF formula",
        ".wcnf",
        r"p\s+wcnf\s+\d|(\d+( -?\d+)+ 0\n)*+h( -?\d+){3,} 0\n",
        f"{_CLAUSES}, and the soft clauses are products in the objective.",
    ),
    _Foreign(
        "a WBO model, with soft constraints",
        ".wbo",
        r"soft:\s*\d*\s*;",
        "Write it as an OPB file: give each soft constraint a variable that relaxes it, and "
        "minimise the weighted sum of those.",
    ),
    _Foreign(
        "a TSPLIB instance",
        ".tsp .atsp .vrp .hcp .sop",
        r"(\w+ *:.*\n){0,9}TYPE *: *(A?TSP|CVRP|HCP|SOP|TOUR)\b",
        "For a tour, pass the distances to vqec.problems.travelling_salesman(distances).",
    ),
    _Foreign(
        "a collection in OR-Library's bqp layout",
        "",
        r"\d{1,2}\n\d+ +\d+\n(\d+ +\d+ +-?\d+\n){3}",
        "Save one problem, from its line 'VARIABLES ENTRIES' on, and read that with "
        'problem="qubo" and maximize=True.',
    ),
    _Foreign("an AMPL .nl file", ".nl", r"[gb]\d+( \d+){3,}\s+# problem", _BY_SCIP),
    _Foreign("a ZIMPL model", ".zpl", r"(?s:.*)\nsubto \w+ *:", f"{_EXPORT}: zimpl -t lp."),
    _Foreign(
        "a MiniZinc or FlatZinc model",
        ".mzn .fzn .dzn",
        r"(?s:.*\n)?(var (bool|int|-?\d+\.\.\w+) *:|array *\[.*\] of |solve (satisfy|m..imize \w))",
        "Compile it for a MIP solver, and have that write an LP or MPS file.",
    ),
    _Foreign(
        "an AMPL, MathProg or ZIMPL model",
        ".mod .ampl",
        r"(set|param|var) +\w[^;]*+;\n(?s:.*\n)?(set|param|var|m..imize) ",
        f"{_EXPORT}, as glpsol --wlp does.",
    ),
    _Foreign("a GAMS model", ".gms", r"\$(title|ontext|offlisting)\b", f"{_EXPORT} with CONVERT."),
    _Foreign("a conic model (CBF)", ".cbf", r"VER\n\d\n", f"{_EXPORT}, if it has no cones."),
    _Foreign(
        "a semidefinite program (SDPA)",
        ".dat-s .sdpa",
        r"(\".*\n)*\d+ *= *mDIM",
        "Matrix variables are outside the method: use an SDP solver.",
    ),
    _Foreign("an OSiL model", ".osil", r"(<\?xml.*\s*)?<osil\b", _BY_SCIP),
    _Foreign("a model in SCIP's CIP format", ".cip", r"STATISTICS\nProblem", _BY_SCIP),
    _Foreign(
        "a solution",
        ".sol .mst",
        r"=obj= |solution status:|objective value:|(#.*\n)?# Objective value =|"
        r"(<\?xml.*\s*)?<CPLEXSolution",
        "Give the file of the model that it solves.",
    ),
    _Foreign(
        "a dimod file",
        ".bqm .cqm .dqm",
        r"(?-i:DIMOD(BQM|CQM|DQM|QM))|# *vartype *[=:] *(BINARY|SPIN)",
        "Load it with dimod and pass the model to vqec.convert.",
    ),
    _Foreign(
        "JSON",
        ".json",
        r"\{\s*\"[^\"]*\"\s*:|\[\s*(\{|\[\s*[^\s,]+,)",
        "Load a saved result with vqec.Result.load. Pass a matrix to vqec.problems.qubo, and a "
        "dimod model to vqec.convert.",
    ),
    _Foreign(
        "a pickle, or a MATLAB or HDF5 file",
        ".pkl .pickle .mat .h5 .hdf5",
        r"\x80[\x02-\x05]|MATLAB \d\.\d MAT-file|\x89HDF",
        "Load it in Python, and save its matrix as a .npy or CSV file.",
    ),
    # Read as an edge list, each of these would give some graph, but the wrong one.
    _Foreign(
        "a Matrix Market, Pajek, GML, GraphML, DOT or other XML file",
        "",
        r"%%MatrixMarket|\*(vertices|network)|<\?xml|<graphml|graph\s*\[|(strict |di)?graph\b.*\{",
        "Load the graph or matrix with networkx or SciPy, and pass it to a function in "
        "vqec.problems.",
    ),
)


def refuse_foreign_content(text: str) -> None:
    """Raise if the first lines are those of an unsupported format."""
    lines = [" ".join(line.split()) + "\n" for _, line in numbered_lines(text[:20_000])][:200]
    heads = "".join(lines), "".join(line for line in lines if not re.match(r"[#%*]|c\s", line))
    for foreign in _FOREIGN:
        if foreign.start and any(re.match(foreign.start, head, re.I) for head in heads):
            raise _refusal(foreign, "This is")
    # A QAPLIB file has no marker. It is known by its size n, followed by two n x n matrices.
    if size := re.match(r"(\d{1,3})( \d+)?\n(\d+ ){3}\d", heads[0]):
        count = 2 * int(size[1]) ** 2 + len(size[0].partition("\n")[0].split())
        if len(text.split(None, count)) == count:
            raise _refusal(_QAPLIB, "This is")


def refuse_foreign_extension(extension: str) -> None:
    """Raise if the extension is that of an unsupported format."""
    for foreign in _FOREIGN:
        if extension in foreign.extensions.split():
            raise _refusal(foreign, "By its extension this is")


def _refusal(foreign: _Foreign, opening: str) -> FormatError:
    return FormatError(f"{opening} {foreign.name}, which is not read. {foreign.remedy}", 1)
