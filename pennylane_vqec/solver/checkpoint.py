"""What a checkpoint of ``solve`` holds besides the runtime's own state."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any, NamedTuple

from ..backend.budget import Usage
from ..backend.devices import is_transformed
from ..backend.providers.base import make_tape
from ..methods.columns import Columns, Mixing
from ..methods.interface import in_order
from ..methods.start import Candidate, Round, Sample, Start
from ..model import Problem
from ..optimize.state import State
from ..run import storage
from ..run.checkpoint import Checkpoint
from ..run.progress import Progress
from ..run.sketches import Sketch, of_devices
from .fingerprint import UNKNOWN_ANSATZ, ansatz_fingerprint, fingerprint
from .results.migration import migrated
from .results.result import Result
from .run import ProblemRun

_PARTS = {"state": State, "round": Round, "kept": Candidate, "columns": Columns, "mixing": Mixing}


class Earlier(NamedTuple):
    """How the run in a checkpoint was trained."""

    method: str
    gradient: str
    shape: tuple[int, ...]
    optimizer: str


class ProblemCheckpoint(Checkpoint):
    """The checkpoint of a run on ``problem``."""

    kind, earlier = "checkpoint", None

    def __init__(self, path: str | os.PathLike | None, problem: Problem) -> None:
        super().__init__(path, migrated)
        self._problem = problem
        if stored := self.stored:
            with storage.reporting_damage(path or "", self.kind):
                settings = stored["settings"]
                shape, optimizer = settings["the shape of the angles"], settings["optimizer"]
                self.earlier = Earlier(stored["method"], stored["gradient"], shape, optimizer)

    def _identify(self, run: ProblemRun) -> tuple[str, dict[str, Sketch]]:
        self._ansatz = ansatz_fingerprint(run.ansatz, run.angles.shape, run.observables.n_wires)
        angles = [run.angles.generic()] if is_transformed(run.device) else []
        circuits = [run.runner.gates(run.ansatz, each) for each in angles]
        tapes = [make_tape(gates, run.runner.wires, 1) for gates in circuits]
        digest = fingerprint(self._problem, names := self._problem.constraints)
        if self.stored and self.stored["problem"] != digest:
            # Up to version 9, an array with the labels 0..n-1 gave the names c0, c1, ...
            digest = fingerprint(self._problem, (f"c{k}" for k in range(len(names))))
        return digest, {"device": of_devices([run.device], tapes)}

    def _settings(self, run: ProblemRun) -> dict[str, Any]:
        return super()._settings(run) | {
            "ansatz": self._ansatz,
            "mixture": run.is_mixture,
            "the shape of the angles": run.angles.shape,
        }

    def _may_differ(self, setting: str, old: Any, new: Any, is_moved: bool) -> bool:
        # Without a digest on both sides, one ansatz of the user's cannot be told from another.
        both = (old, new) if setting == "ansatz" else ()
        return UNKNOWN_ANSATZ in both and dict not in map(type, both)

    def _details(self, run: ProblemRun) -> dict[str, Any]:
        own = {"method": run.choice, "gradient": run.gradient, "least_infeasible": None}
        return own | {"classical_help": in_order(run.classical_help)}

    def _start(self, stored: dict[str, Any]) -> Start:
        parts: Any = {key: kind(**stored[key]) for key, kind in _PARTS.items() if stored[key]}
        parts["samples"] = tuple(Sample(**sample) for sample in stored["samples"])
        return Start(**stored | parts | {"usage": Usage(**stored["usage"])})

    def _result(self, stored: dict[str, Any], run: ProblemRun) -> Result:
        return Result._from_stored(stored, run.own_ansatz)

    def _adapt(self, progress: Progress[ProblemRun], options: Any, is_moved: bool) -> None:
        run, stored = progress.run, self.stored
        progress.notes["least_infeasible"] = stored["least_infeasible"]
        helpers = run.classical_help.union(stored["classical_help"])
        progress.run = replace(run, classical_help=helpers)
        if stored["method"] != run.choice:
            progress.starts = list(map(run.method.take_over, progress.starts))
        is_moved = is_moved or (progress.result and progress.result.device != run.runner.name)
        if is_moved and options.device is not None:
            progress.result = None
