"""What ``vqec solve`` and ``vqec info`` do."""

from __future__ import annotations

import argparse
import io
import json
import math
import os
import sys
import traceback
import warnings
from dataclasses import asdict, is_dataclass
from importlib import util
from pathlib import Path
from typing import Any

import numpy as np
from pennylane.exceptions import DeviceError

from .. import Result, analysis, dry_run, solve
from ..backend.outages import is_transient
from ..io import write
from ..io.detect import extension
from ..io.read import read
from ..model import Problem
from ..model.display import Table, as_text, printable
from ..model.simplex import SimplexLP

FEASIBLE, NONE_FOUND, BAD_INPUT, FAILED, INTERRUPTED = 0, 1, 2, 3, 130
_PICTURES = ".png", ".pdf", ".svg", ".jpg"
_NOT_PRINTED = "histories", "best_start", "ansatz", "duals"


def run(arguments: argparse.Namespace) -> int:
    """Carry out the parsed command, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # An answer must not be lost because the terminal cannot show a name.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            command = _solve if arguments.command == "solve" else _info
            return command(read(arguments.file, **arguments.reading), arguments)
    except (ValueError, OSError, DeviceError) as error:
        _say(str(error) or type(error).__name__)
        for note in getattr(error, "__notes__", ()):
            if "`result`" not in note:  # The command has printed that result.
                _say(note)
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


def _info(problem: Problem, arguments: argparse.Namespace) -> int:
    _say(problem._origin)
    names = "name", "sense", "n_variables", "n_qubits", "n_constraints"
    _show({name: getattr(problem, name) for name in names}, arguments.json)
    return FEASIBLE


def _solve(problem: Problem, arguments: argparse.Namespace) -> int:
    options = arguments.solving
    if arguments.dry_run:
        plan = dry_run(problem, **options)
        _say(problem._origin)
        _show(asdict(plan), arguments.json)
        return FEASIBLE
    _check_outputs(problem, arguments)
    if "checkpoint" not in options:
        # Check the options first, so that an error is the only output. Skip that with a checkpoint,
        # whose stored options may override them. Its warnings are those that solve gives again.
        with warnings.catch_warnings(action="ignore"):
            dry_run(problem, **options)
    _say(problem._origin)
    try:
        result = solve(problem, **options)
    except Exception as error:
        partial = getattr(error, "result", None)
        if isinstance(partial, Result) and (partial.solutions or any(map(len, partial.histories))):
            _deliver(partial, arguments)
        raise
    _deliver(result, arguments)
    return FEASIBLE if result.feasible else NONE_FOUND


def _deliver(result: Result, arguments: argparse.Namespace) -> None:
    printed = {k: v for k, v in result._fields().items() if k not in _NOT_PRINTED}
    _show(printed | {"violated": result.violated}, arguments.json, result._tables())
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
    if arguments.plot and Path(arguments.plot).suffix.lower() not in _PICTURES:
        raise ValueError(f"--plot {arguments.plot} must end in one of {', '.join(_PICTURES)}.")
    if arguments.plot and util.find_spec("matplotlib") is None:
        raise ValueError("--plot needs matplotlib. Install this package's 'plot' extra.")


def _show(values: dict[str, Any], as_json: bool, report: list[Table] | None = None) -> None:
    """Print ``values`` as JSON, or as text: by ``report``, or else one to a line."""
    report = report or [Table((), values.items())]
    text = json.dumps(_plain(values), indent=2) if as_json else as_text(report, max_rows=None)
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
