"""The ``vqec`` command and its arguments. Nothing slow is imported, so that help comes at once."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from importlib import metadata
from typing import Any

from ..file_kinds import FORMATS, PROBLEMS


def shots(text: str) -> int | str | None:
    """The value of ``--shots``. argparse names this function in its error."""
    words = {"auto": "auto", "exact": None, "none": None}
    return words[text.lower()] if text.lower() in words else int(text)


def shot_limits(text: str) -> tuple[int | None, ...]:
    """The value of ``--shot-limits``."""
    least, most = text.split(",")
    return tuple(int(part) if part.strip() else None for part in (least, most))


#: Flags by name: a type, a tuple of choices, or bool for a switch; a placeholder; and the help.
Flags = dict[str, tuple[Any, str | None, str]]

# These go to read and to solve under the same names.
_READING: Flags = {
    "problem": (PROBLEMS, None, "what to pose on a graph, or 'qubo' for a matrix"),
    "format": (FORMATS, None, "if the name does not tell"),
    "encoding": (str, None, "the code page of a file that is not Unicode"),
    "header": (bool, None, "whether row 1 holds column titles"),
    "decimal": ((".", ","), "MARK", "'.' or ','"),
    "maximize": (bool, None, "the sense of a table, a QUBO, or an MPS file that states none"),
}
_SOLVING: Flags = {
    "method": (str, "NAME", "'annealing', 'cvar', 'primal-dual', 'qaoa' or 'auto' (default)"),
    "device": (str, "NAME", "a PennyLane device (default: vqec.mps, or vqec.qaoa for QAOA)"),
    "shots": (shots, "N", "shots for each circuit, 'exact' or 'auto' (default)"),
    "gradient": (str, "NAME", "'score', 'parameter-shift' or 'auto' (default)"),
    "seed": (int, "N", "makes the run repeatable"),
    "depth": (int, "N", "the circuit's layers"),
    "entanglement": (str, "NAME", "the CZ layers: 'full' (default), 'linear' or 'circular'"),
    "starts": (int, "N", "independent runs to keep the best of"),
    "cvar": (float, "SHARE", "train on this best share of the samples"),
    "max_iterations": (int, "N", "the most steps of each start"),
    "tol": (float, "X", "stop at this relative change of the angles; 0 never stops early"),
    "max_shots": (float, "N", "the most shots in all"),
    "max_jobs": (float, "N", "the most batches sent to the device"),
    "max_circuits": (float, "N", "the most circuits; 'inf' lifts any of these three caps"),
    "retries": (int, "N", "further tries after a connection error or a time-out (default: 3)"),
    "shot_limits": (shot_limits, "LEAST,MOST", "the shots that the device takes for a circuit"),
    "time_limit": (float, "SECONDS", "fit the training into this time"),
    "checkpoint": (str, "FILE", "keep the run in this file, and resume from it"),
    "polish": (bool, None, "also report classical local search on the samples"),
    "mixture": (bool, None, "with rows on average, as in a table, draw among a few circuits"),
    "progress": (bool, None, "a bar on stderr (default: in a terminal)"),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    arguments = _parser().parse_args(argv)
    arguments.reading = {name: getattr(arguments, name, None) for name in _READING}
    arguments.solving = {name: value for name, value in vars(arguments).items() if name in _SOLVING}
    from .commands import run

    return run(arguments)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="vqec",
        description="Variational quantum optimization with constraints.",
        epilog="Exit codes: 0 a feasible answer, 1 none found, 2 bad input, 3 any other failure.",
    )
    parser.add_argument("--version", action="version", version=metadata.version("pennylane-vqec"))
    shared = argparse.ArgumentParser(add_help=False)
    shared.add_argument(
        "file", help="an LP, MPS, QPLIB or OPB model, a QUBO, a graph, or a CSV or .npy table"
    )
    shared.add_argument("--json", action="store_true", help="print one JSON object")
    _add(shared.add_argument_group("reading"), _READING)
    commands = parser.add_subparsers(dest="command", required=True, metavar="{solve,info}")
    commands.add_parser("info", parents=[shared], help="describe a problem")
    solve = commands.add_parser("solve", parents=[shared], help="solve a problem")
    _add(solve, _SOLVING)
    solve.add_argument("--dry-run", action="store_true", help="print the method and cost only")
    solve.add_argument("--save", metavar="FILE", help="write the result for Result.load")
    solve.add_argument("--solution", metavar="FILE", help="write the answer as a .sol file")
    solve.add_argument("--plot", metavar="FILE", help="draw the training to a PNG, PDF or SVG")
    return parser


def _add(parser: Any, flags: Flags) -> None:
    for name, (kind, metavar, text) in flags.items():
        how = {"type" if callable(kind) else "choices": kind, "metavar": metavar}
        how = {"action": argparse.BooleanOptionalAction} if kind is bool else how
        flag = "--" + name.replace("_", "-")
        parser.add_argument(flag, help=text, default=argparse.SUPPRESS, **how)
