"""``read``: from a path to a problem."""

from __future__ import annotations

import gc
import os
from pathlib import Path

import networkx as nx

from .. import problems
from ..file_kinds import FORMATS, PROBLEMS
from ..model import Problem
from ..warning import warn
from .build import build
from .detect import by_content, by_extension, refuse_other_formats
from .draft import Draft
from .edge_list import read_edge_list
from .errors import FormatError, quote
from .graphs import read_dimacs, read_gset
from .lp import read_lp
from .mps import read_mps, writer_without_sense
from .opb import read_opb
from .qplib import read_qplib
from .qubo import read_qbsolv, read_qs
from .qubo_matrix import read_matrix, read_npy_matrix
from .tables import NAME_A_PROBLEM, NPY_MAGIC, read_npy, read_table
from .text import decode, load_bytes

_USE_EDGE_WEIGHTS = ("maxcut", "graph-partition")
_MODEL_READERS = {"lp": read_lp, "mps": read_mps, "qplib": read_qplib, "opb": read_opb}
_READERS = _MODEL_READERS | {"qs": read_qs, "qbsolv": read_qbsolv}
_QUBO_FORMATS = ("qs", "qbsolv", "matrix")
_GRAPH_READERS = {"dimacs": read_dimacs, "gset": read_gset}


def read(
    path: str | os.PathLike[str],
    *,
    problem: str | None = None,
    format: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    maximize: bool | None = None,
) -> Problem:
    """Read a problem from a model file, a QUBO, a graph file or a table, plain or compressed.

    Args:
        path: an LP, MPS, QPLIB or OPB model; a QUBO; a DIMACS, Gset or edge-list graph; or a CSV or
            ``.npy`` table of an LP over the simplex.
        problem: for a graph, the problem to solve on it: "independent-set", "maxcut",
            "vertex-cover", "clique" or "graph-partition". With one of these, a CSV file is read as
            an edge list. "qubo" reads a square matrix, or a sparse one in Biq Mac's layout.
        format: "lp", "mps", "qplib", "opb", "qs", "qbsolv", "matrix", "dimacs", "gset", "edgelist",
            "table" or "npy". By default the extension decides, or else the content.
        encoding: the code page of a file that is not Unicode, such as "cp1251".
        header: whether an edge list or a table starts with column titles. By default this is
            detected.
        decimal: the decimal mark of an edge list or a table, "." or ",". By default it is detected.
        maximize: whether to maximise a table, a QUBO, or an MPS file that states no sense. By
            default they are minimised. An MPS file from GLPK, CBC or python-mip needs it.

    Raises:
        FormatError: the file is malformed, ambiguous or too large, or uses an unsupported feature.
        OSError: the file cannot be opened.

    >>> path = getfixture("tmp_path") / "pick.lp"
    >>> _ = path.write_text("Maximize\\n 3x + 2y\\nSubject To\\n x + y <= 1\\nBinary\\n x y\\nEnd")
    >>> vqec.read(path)
    <Problem: max, n_variables=2, n_qubits=2, n_constraints=1>
    """
    return read_and_describe(path, problem, format, encoding, header, decimal, maximize)[0]


def read_and_describe(
    path: str | os.PathLike[str],
    problem: str | None,
    format: str | None,
    encoding: str | None,
    header: bool | None,
    decimal: str | None,
    maximize: bool | None,
) -> tuple[Problem, str]:
    """What :func:`read` gives, and one line on what the file was taken to be."""
    for name, value, choices in (
        ("problem", problem, PROBLEMS),
        ("format", format, FORMATS),
        ("decimal", decimal, (".", ",")),
        ("maximize", maximize, (True, False)),
    ):
        if value is not None and value not in choices:
            raise ValueError(
                f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}."
            )
    file, was_collecting = Path(path), gc.isenabled()
    # Pause garbage collection: reading makes many objects and little garbage, and repeated
    # collections would double its time.
    gc.disable()
    try:
        data = load_bytes(file)
        kind = format or ("npy" if data.startswith(NPY_MAGIC) else by_extension(file))
        text, guessed = ("", False) if kind == "npy" else decode(data, encoding)
        kind, is_named = kind or by_content(text, file, problem), kind is not None
        if kind == "dimacs" and is_named:
            # CNF formulas use the extension .dimacs too.
            refuse_other_formats(text)
        if kind in (*_GRAPH_READERS, "edgelist"):
            if problem is None or problem == "qubo":
                also = " If it is a QUBO in Biq Mac's layout, give the format 'qs'."
                raise FormatError(f"This is a graph. {NAME_A_PROBLEM}{also * (kind == 'gset')}")
            weighted = problem in _USE_EDGE_WEIGHTS
            if kind == "edgelist":
                graph = read_edge_list(text, weighted, header, decimal, is_named)
            else:
                graph = _GRAPH_READERS[kind](text, weighted)
            result = _pose(problem, graph, maximize)
            what = f"{problem} on {len(graph):,} nodes and {graph.number_of_edges():,} edges"
        elif problem is not None and (problem != "qubo" or kind in _MODEL_READERS):
            raise FormatError(
                f"This is a {'QUBO' if kind in _QUBO_FORMATS else 'model'} ({kind}), not a "
                f"{'matrix' if problem == 'qubo' else 'graph'}, so the problem {problem!r} does "
                "not apply. Leave it out."
            )
        elif problem is None and kind in ("table", "npy"):
            result, column = (
                read_npy(data, maximize, format is not None)
                if kind == "npy"
                else read_table(text, header, decimal, maximize, format is not None)
            )
            what = f"{column} over the simplex"
        else:
            if kind in _READERS:
                draft = _READERS[kind](text)
            elif kind == "npy":
                draft = read_npy_matrix(data)
            else:
                draft = read_matrix(text, header, decimal, format is not None)
            lost_by = writer_without_sense(text) if kind == "mps" else None
            what = _settle_sense(draft, maximize, lost_by)
            result = build(draft)
    except FormatError as error:
        raise FormatError(error.cause, error.line, str(file)) from None
    finally:
        if was_collecting:
            gc.enable()
    result.name = result.name if kind in _MODEL_READERS and result.name else file.name.split(".")[0]
    if guessed:
        _warn_of_guessed_names(result, file)
    counts = {
        "variable": result.n_variables,
        "constraint": result.n_constraints,
        "qubit": result.n_qubits,
    }
    sizes = ", ".join(f"{count:,} {name}{'s' * (count != 1)}" for name, count in counts.items())
    if n_continuous := len(result.register.continuous):
        # Report continuous variables, since a typo or a missing Binary section silently makes them.
        sizes += (
            f"; {n_continuous:,} of the variables {'are' if n_continuous > 1 else 'is'} continuous"
        )
    return result, f"read {file.name} as {kind}: {result.sense}imize {what}; {sizes}"


def _settle_sense(draft: Draft, maximize: bool | None, lost_by: str | None) -> str:
    """Apply the user's sense, and say what the objective is. ``lost_by`` is a writer's name."""
    if draft.maximize is None and maximize is None:
        if lost_by and any(value for key, value in draft.objective.items() if key):
            raise FormatError(
                f"This MPS file is from {lost_by}, which does not record the sense. Say which it "
                "is with maximize=True (--maximize) or maximize=False (--no-maximize)."
            )
        return "the objective (the file states no sense)"
    if draft.maximize is None:
        draft.maximize = bool(maximize)
    _check_sense("The file", draft.maximize, maximize)
    return "the objective" if any(draft.objective.values()) else "nothing (any feasible point)"


def _check_sense(owner: str, is_maximized: bool, maximize: bool | None) -> None:
    if maximize not in (None, is_maximized):
        raise FormatError(
            f"{owner} is a {'max' if is_maximized else 'min'}imisation, which contradicts "
            f"{maximize=}. Leave that out: it is for tables, and for files that state no sense."
        )


def _pose(problem: str, graph: nx.Graph, maximize: bool | None) -> Problem:
    if problem in _USE_EDGE_WEIGHTS:
        if any(weight != 1 for _, weight in graph.nodes(data="weight", default=1)):
            warn(f"The file's node weights play no part in {problem}.")
        if any(weight for *_, weight in nx.selfloop_edges(graph, data="weight")):
            warn(f"The weights of loops play no part in {problem}. A QUBO needs problem='qubo'.")
    try:
        posed: Problem = getattr(problems, problem.replace("-", "_"))(graph, weight="weight")
    except ValueError as error:
        raise FormatError(str(error)) from None
    _check_sense(problem, posed.sense == "max", maximize)
    return posed


def _warn_of_guessed_names(problem: Problem, file: Path) -> None:
    names = [*(variable.name for variable in problem.variables), *problem.constraints]
    if doubtful := next((name for name in names if not str(name).isascii()), None):
        warn(
            f"{file} is not Unicode, so its names were read as Western European (cp1252). If "
            f"{quote(doubtful)} looks wrong, give the file's encoding.",
            UnicodeWarning,
        )
