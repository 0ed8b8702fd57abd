"""The command's arguments. Nothing slow is imported, so that help comes at once."""

from __future__ import annotations

import argparse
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


READ_OPTIONS = "problem", "format", "encoding", "header", "decimal", "maximize"
# Flags that go to solve under the same name: type, placeholder and help.
SOLVE_OPTIONS: dict[str, tuple[Any, str, str]] = {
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
}
_SWITCHES = {
    "--polish": "also report classical local search on the samples",
    "--mixture": "with rows on average, as in a table, draw among a few circuits",
    "--dry-run": "print the method and cost; run nothing",
}


def make_parser() -> argparse.ArgumentParser:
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
    reading = shared.add_argument_group("reading")
    reading.add_argument(
        "--problem", choices=PROBLEMS, help="what to pose on a graph, or 'qubo' for a matrix"
    )
    reading.add_argument("--format", choices=FORMATS, help="if the name does not tell")
    reading.add_argument("--encoding", help="the code page of a file that is not Unicode")
    reading.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="whether row 1 holds column titles"
    )
    reading.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ','")
    reading.add_argument(
        "--maximize",
        action=argparse.BooleanOptionalAction,
        help="the sense of a table, a QUBO, or an MPS file that states none",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="{solve,info}")
    commands.add_parser("info", parents=[shared], help="describe a problem")
    solving = commands.add_parser("solve", parents=[shared], help="solve a problem")
    for name, (kind, metavar, text) in SOLVE_OPTIONS.items():
        flag = "--" + name.replace("_", "-")
        solving.add_argument(flag, type=kind, metavar=metavar, help=text, default=argparse.SUPPRESS)
    for flag, text in _SWITCHES.items():
        solving.add_argument(flag, action="store_true", help=text)
    solving.add_argument("--save", metavar="FILE", help="write the result for Result.load")
    solving.add_argument("--solution", metavar="FILE", help="write the answer as a .sol file")
    solving.add_argument("--plot", metavar="FILE", help="draw the training to a PNG, PDF or SVG")
    solving.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="a bar on stderr (default: in a terminal)",
    )
    return parser
