"""The ``vqec`` command."""

from __future__ import annotations

import argparse
import io
import json
import math
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from dataclasses import asdict, is_dataclass
from importlib import metadata, util
from pathlib import Path
from typing import Any

import numpy as np
from pennylane.exceptions import DeviceError

from . import analysis
from .circuits.outages import is_transient
from .formats import write
from .formats.detect import FORMATS, extension
from .model import Problem
from .model.display import Table, as_text, printable
from .model.simplex import SimplexLP
from .reading import PROBLEMS, read_and_describe
from .solver import Result, dry_run, solve
from .solver.results.report import tables

FEASIBLE, NONE_FOUND, BAD_INPUT, FAILED, INTERRUPTED = 0, 1, 2, 3, 130


def shots(text: str) -> int | str | None:
    """The value of ``--shots``. argparse names this function in its error."""
    words = {"auto": "auto", "exact": None, "none": None}
    return words[text.lower()] if text.lower() in words else int(text)


def shot_limits(text: str) -> tuple[int | None, ...]:
    """The value of ``--shot-limits``."""
    least, most = text.split(",")
    return tuple(int(part) if part.strip() else None for part in (least, most))


_READ_OPTIONS = "problem", "format", "encoding", "header", "decimal", "maximize"
# Flags that go to solve under the same name: type, placeholder and help.
_SOLVE_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "device": (str, "NAME", "a PennyLane device (default: vqec.mps)"),
    "shots": (shots, "N", "shots for each circuit, 'exact' or 'auto' (default)"),
    "gradient": (str, "NAME", "'score', 'parameter-shift' or 'auto' (default)"),
    "seed": (int, "N", "makes the run repeatable"),
    "depth": (int, "N", "RY layers of the circuit"),
    "entanglement": (str, "NAME", "the CZ layers: 'full' (default), 'linear' or 'circular'"),
    "starts": (int, "N", "independent runs to keep the best of"),
    "cvar": (float, "SHARE", "train on this best share of the samples"),
    "max_iterations": (int, "N", "the most steps of each start"),
    "tol": (float, "X", "stop at this relative change of the angles; 0 never stops early"),
    "max_shots": (float, "N", "the most shots in all"),
    "max_jobs": (float, "N", "the most batches sent to the device"),
    "retries": (int, "N", "further tries after a connection error or a time-out (default: 3)"),
    "shot_limits": (shot_limits, "LEAST,MOST", "the shots that the device takes for a circuit"),
    "time_limit": (float, "SECONDS", "fit the training into this time"),
    "checkpoint": (str, "FILE", "keep the run in this file, and resume from it"),
}
_NOT_PRINTED = "histories", "best_start", "ansatz", "duals"


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # An answer must not be lost because the terminal cannot show a name.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        options = {name: getattr(arguments, name) for name in _READ_OPTIONS}
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            return arguments.run(*read_and_describe(arguments.file, **options), arguments)
    except (ValueError, OSError, DeviceError) as error:
        _say(str(error) or type(error).__name__)
        has_run = hasattr(error, "result")
        is_the_devices = has_run and (is_transient(error) or isinstance(error, DeviceError))
        return FAILED if is_the_devices else BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception:
        # Python's own exit code, 1, would read as "no feasible answer".
        traceback.print_exc()
        return FAILED


def _say(message: str) -> None:
    print(f"vqec: {printable(message)}", file=sys.stderr)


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
    commands = parser.add_subparsers(required=True, metavar="{solve,info}")
    commands.add_parser("info", parents=[shared], help="describe a problem").set_defaults(run=_info)
    solving = commands.add_parser("solve", parents=[shared], help="solve a problem")
    solving.set_defaults(run=_solve)
    for name, (kind, metavar, text) in _SOLVE_OPTIONS.items():
        flag = "--" + name.replace("_", "-")
        solving.add_argument(flag, type=kind, metavar=metavar, help=text, default=argparse.SUPPRESS)
    solving.add_argument(
        "--polish", action="store_true", help="also report classical local search on the samples"
    )
    solving.add_argument(
        "--mixture",
        action="store_true",
        help="with rows on average, as in a table, draw among a few circuits",
    )
    solving.add_argument("--dry-run", action="store_true", help="print the cost and run nothing")
    solving.add_argument("--save", metavar="FILE", help="write the result for Result.load")
    solving.add_argument("--solution", metavar="FILE", help="write the answer as a .sol file")
    solving.add_argument("--plot", metavar="FILE", help="draw the training to a PNG, PDF or SVG")
    solving.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="a bar on stderr (default: in a terminal)",
    )
    return parser


def _info(problem: Problem, description: str, arguments: argparse.Namespace) -> int:
    _say(description)
    names = "name", "sense", "n_variables", "n_qubits", "n_constraints"
    _print_fields({name: getattr(problem, name) for name in names}, arguments.json)
    return FEASIBLE


def _solve(problem: Problem, description: str, arguments: argparse.Namespace) -> int:
    options = {name: value for name, value in vars(arguments).items() if name in _SOLVE_OPTIONS}
    options["mixture"] = arguments.mixture
    if arguments.dry_run:
        plan = dry_run(problem, **options)
        _say(description)
        _print_fields(asdict(plan), arguments.json)
        return FEASIBLE
    _check_outputs(problem, arguments)
    if "checkpoint" not in options:
        # Check the options first, so that an error is the only output. Skip that with a checkpoint,
        # whose stored options may override them.
        dry_run(problem, **options)
    _say(description)
    try:
        result = solve(problem, progress=arguments.progress, polish=arguments.polish, **options)
    except Exception as error:
        partial = getattr(error, "result", None)
        if isinstance(partial, Result) and (partial.solutions or any(map(len, partial.histories))):
            _deliver(partial, arguments)
        raise
    _deliver(result, arguments)
    return FEASIBLE if result.feasible else NONE_FOUND


def _deliver(result: Result, arguments: argparse.Namespace) -> None:
    _print_result(result, arguments.json)
    if arguments.save:
        result.save(arguments.save)
    if arguments.solution and result.feasible:
        # The input may be a pipe, which cannot be read again for its stand-in names.
        model = arguments.file if Path(arguments.file).is_file() else None
        write(result, arguments.solution, model=model)
    elif arguments.solution:
        _say(f"no feasible answer was found, so {arguments.solution} is not written")
    if arguments.plot:
        analysis.plot_history(result).savefig(arguments.plot, dpi=150)


def _check_outputs(problem: Problem, arguments: argparse.Namespace) -> None:
    """Refuse, before any shot is spent, what could not be written or would overwrite a file."""
    taken = {Path(arguments.file).resolve()}
    for flag in ("checkpoint", "save", "solution", "plot"):
        if name := getattr(arguments, flag, None):
            path = Path(name).resolve()
            if path in taken:
                raise ValueError(f"--{flag} would overwrite {name}. Give it a file of its own.")
            if path.is_dir() or not path.parent.is_dir():
                raise ValueError(f"--{flag} {name} must be a file in a folder that exists.")
            taken.add(path)
    if arguments.solution and extension(Path(arguments.solution)) != ".sol":
        raise ValueError(f"--solution {arguments.solution} must end in .sol.")
    if arguments.solution and isinstance(problem, SimplexLP):
        raise ValueError("A table's answer is a distribution, not a .sol file. Use --save.")
    if arguments.plot and Path(arguments.plot).suffix.lower() not in (
        ".png",
        ".pdf",
        ".svg",
        ".jpg",
    ):
        raise ValueError(f"--plot {arguments.plot} must end in .png, .pdf, .svg or .jpg.")
    if arguments.plot and util.find_spec("matplotlib") is None:
        raise ValueError("--plot needs matplotlib. Install this package's 'plot' extra.")


def _print_result(result: Result, as_json: bool) -> None:
    if as_json:
        printed = {k: v for k, v in result._fields().items() if k not in _NOT_PRINTED}
        _print_fields(printed, as_json)
    else:
        _show(as_text(tables(result), max_rows=None))


def _print_fields(values: dict[str, Any], as_json: bool) -> None:
    _show(json.dumps(_plain(values), indent=2) if as_json else as_text([Table((), values.items())]))


def _show(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:
        # A reader such as `head` closed the pipe. Go on, to write the files and set the exit code.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _plain(value: Any) -> Any:
    """Strict JSON: keys are text, and a number that is not finite is null."""
    if is_dataclass(value):
        return _plain(vars(value))
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
