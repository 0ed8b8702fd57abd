"""``read``: from a path to a problem."""

from __future__ import annotations

import gc
import os
from pathlib import Path

import networkx as nx

from .. import problems
from ..file_kinds import FORMATS, GRAPH_PROBLEMS, PROBLEMS
from ..model import Problem
from ..warning import warn
from .build import build
from .delimited import Sheet
from .detect import by_content, by_extension, refuse_other_formats
from .draft import Draft
from .edge_list import read_edge_list
from .errors import FormatError, quote
from .graphs import read_numbered_graph
from .lp import read_lp
from .mps import read_mps
from .opb import read_opb
from .qplib import read_qplib
from .qubo import from_matrix, read_matrix, read_qbsolv, read_qs
from .tables import NAME_A_PROBLEM, NPY_MAGIC, from_array, load_npy, read_table
from .text import decode, load_bytes

_USE_EDGE_WEIGHTS = ("maxcut", "graph-partition")
_MODEL_READERS = {"lp": read_lp, "mps": read_mps, "qplib": read_qplib, "opb": read_opb}
_READERS = _MODEL_READERS | {"qs": read_qs, "qbsolv": read_qbsolv}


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
        encoding: that of a file that is not UTF-8 and has no byte order mark, such as "cp1251".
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
    file, guessed, was_collecting = Path(path), False, gc.isenabled()
    # Pause garbage collection: reading makes many objects and little garbage, and repeated
    # collections would double its time.
    gc.disable()
    try:
        data = load_bytes(file)
        named = format or ("npy" if data.startswith(NPY_MAGIC) else by_extension(file))
        text, guessed = ("", False) if named == "npy" else decode(data, encoding)
        kind, certain = named or by_content(text, file, problem), named is not None
        if named == "dimacs":
            # CNF formulas use the extension .dimacs too.
            refuse_other_formats(text)
        _check_problem(kind, problem)
        if problem in GRAPH_PROBLEMS:
            weighted = problem in _USE_EDGE_WEIGHTS
            if kind == "edgelist":
                graph = read_edge_list(Sheet(text, header, decimal), weighted, certain)
            else:
                graph = read_numbered_graph(text, kind == "dimacs", weighted)
            result, what = _pose(problem, graph)
        elif kind in _READERS:
            result, what = _build(_READERS[kind](text), maximize)
        elif kind == "npy" and problem:
            result, what = _build(from_matrix(load_npy(data), []), maximize)
        elif kind == "npy":
            result, what = from_array(load_npy(data), maximize, format is not None)
        elif kind == "matrix" or problem:
            result, what = _build(read_matrix(Sheet(text, header, decimal), certain), maximize)
        else:
            result, what = read_table(Sheet(text, header, decimal), maximize, certain)
        if maximize not in (None, result.sense == "max"):
            raise FormatError(
                f"This is a {result.sense}imisation, which contradicts {maximize=}. Leave that "
                "out: it is for tables and files that state no sense."
            )
    except FormatError as error:
        note = " The file is not Unicode, and was read as cp1252." * guessed
        raise FormatError(error.cause + note, error.line, str(file)) from None
    finally:
        if was_collecting:
            gc.enable()
    result.name = result.name if kind in _MODEL_READERS and result.name else file.name.split(".")[0]
    if guessed:
        _warn_of_guessed_names(result, file)
    result._origin = f"read {file.name} as {kind}: {result.sense}imize {what}; {_sizes(result)}"
    return result


def _check_problem(kind: str, problem: str | None) -> None:
    """Raise unless ``problem`` is one that a file of this kind can pose."""
    if kind in ("dimacs", "gset", "edgelist"):
        if problem not in GRAPH_PROBLEMS:
            also = " If it is a QUBO in Biq Mac's layout, give the format 'qs'." * (kind == "gset")
            raise FormatError(f"This is a graph. {NAME_A_PROBLEM}{also}")
    elif problem in GRAPH_PROBLEMS or (problem and kind in _MODEL_READERS):
        raise FormatError(
            f"This is a {'QUBO' if kind in ('qs', 'qbsolv', 'matrix') else 'model'} ({kind}), not "
            f"a {'matrix' if problem == 'qubo' else 'graph'}, so leave out the problem {problem!r}."
        )


def _build(draft: Draft, maximize: bool | None) -> tuple[Problem, str]:
    """The problem with the user's sense, and what its objective is."""
    if draft.maximize is None and maximize is None:
        if draft.sense_lost_by and any(value for key, value in draft.objective.items() if key):
            raise FormatError(
                f"This file is from {draft.sense_lost_by}, which does not record the sense. Say "
                "which it is with maximize=True (--maximize) or maximize=False (--no-maximize)."
            )
        return build(draft), "the objective (the file states no sense)"
    draft.maximize = maximize if draft.maximize is None else draft.maximize
    what = "the objective" if any(draft.objective.values()) else "nothing (any feasible point)"
    return build(draft), what


def _pose(problem: str, graph: nx.Graph) -> tuple[Problem, str]:
    if problem in _USE_EDGE_WEIGHTS:
        if any(weight != 1 for _, weight in graph.nodes(data="weight", default=1)):
            warn(f"The file's node weights play no part in {problem}.")
        if any(weight for *_, weight in nx.selfloop_edges(graph, data="weight")):
            warn(f"The weights of loops play no part in {problem}. A QUBO needs problem='qubo'.")
    try:
        posed: Problem = getattr(problems, problem.replace("-", "_"))(graph, weight="weight")
    except ValueError as error:
        raise FormatError(str(error)) from None
    return posed, f"{problem} on {len(graph):,} nodes and {graph.number_of_edges():,} edges"


def _warn_of_guessed_names(problem: Problem, file: Path) -> None:
    names = [*(variable.name for variable in problem.variables), *problem.constraints]
    if doubtful := next((name for name in names if not str(name).isascii()), None):
        warn(
            f"{file} is not Unicode, so its names were read as Western European (cp1252). If "
            f"{quote(doubtful)} looks wrong, give the file's encoding.",
            UnicodeWarning,
        )


def _sizes(problem: Problem) -> str:
    counts = problem.n_variables, problem.n_constraints, problem.n_qubits
    pairs = zip(counts, ("variable", "constraint", "qubit"), strict=True)
    sizes = ", ".join(f"{count:,} {name}{'s' * (count != 1)}" for count, name in pairs)
    # Report continuous variables, since a typo or a missing Binary section silently makes them.
    if count := len(problem.register.continuous):
        sizes += f"; {count:,} of the variables {'are' if count > 1 else 'is'} continuous"
    return sizes
