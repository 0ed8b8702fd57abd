"""What a checkpoint of ``solve`` holds besides the runtime's own state."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, NamedTuple

from ..backend.devices import device_name, is_transformed
from ..backend.plugin import make_tape
from ..backend.usage import Usage
from ..measure.shift import gates_for
from ..methods.columns import Columns, Mixing
from ..methods.interface import in_order
from ..methods.start import Candidate, Round, Sample, Start
from ..model import Problem
from ..optimize.state import State
from ..run import storage
from ..run.checkpoint import Checkpoint
from ..run.progress import Record
from ..run.sketches import are_alike, of_devices
from .fingerprint import UNKNOWN_ANSATZ, ansatz_fingerprint, fingerprint
from .results.migration import migrated
from .results.result import Result
from .run import ProblemProgress, ProblemRun

_PARTS = {"state": State, "round": Round, "kept": Candidate, "columns": Columns, "mixing": Mixing}


def read_checkpoint(path: str | os.PathLike) -> dict[str, Any] | None:
    """What is stored there, or None if there is no such file."""
    if not Path(path).exists():
        return None
    stored = storage.read(path, "checkpoint", migrated)
    with storage.reporting_damage(path, "checkpoint"):
        settings = stored["settings"]
        shape, optimizer = settings["the shape of the angles"], settings["optimizer"]
        return stored | {"earlier": Earlier(stored["method"], stored["gradient"], shape, optimizer)}


class Earlier(NamedTuple):
    """How the run in a checkpoint was trained."""

    method: str
    gradient: str
    shape: tuple[int, ...]
    optimizer: str


class ProblemCheckpoint(Checkpoint[ProblemRun]):
    """The checkpoint of a run on ``problem``."""

    #: The stored result, and the sketch of the device that measured it.
    _kept, _kept_device = None, None

    def __init__(self, path: str | os.PathLike, problem: Problem, run: ProblemRun) -> None:
        super().__init__(path, run, fingerprint(problem))
        self._ansatz = ansatz_fingerprint(run.ansatz, run.angles.shape, run.observables.n_wires)
        angles = [run.angles.generic()] if is_transformed(run.device) else []
        circuits = [gates_for(run.runner, run.ansatz, each) for each in angles]
        self._device = of_devices(
            [run.device], [make_tape(c, run.runner.wires, 1) for c in circuits]
        )

    def drop_result_of_another_device(self, stored: dict[str, Any]) -> None:
        result, kept = stored["result"], stored.get("device")
        is_same = result and result["device"] == device_name(self.run.device)
        if not (is_same and are_alike(self._device, kept)):
            stored["result"] = None

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {
            "optimizer": self.run.optimizer_name,
            "ansatz": self._ansatz,
            "mixture": self.run.is_mixture,
            "the shape of the angles": self.run.angles.shape,
        }

    def _changes(self, settings: dict[str, Any]) -> dict[str, tuple[Any, Any]]:
        changed = super()._changes(settings)
        # Without a digest on both sides, one ansatz of the user's cannot be told from another.
        both = changed.get("ansatz", ())
        if UNKNOWN_ANSATZ in both and dict not in map(type, both):
            del changed["ansatz"]
        return changed

    def _details(self, progress: ProblemProgress) -> dict[str, Any]:
        return {
            "method": self.run.choice,
            "gradient": self.run.gradient,
            "classical_help": in_order(progress.classical_help),
            "least_infeasible": progress.least_infeasible,
            "device": self._kept_device if progress.result is self._kept else self._device,
            "result": progress.result and progress.result._stored(),
        }

    def _restore(
        self, stored: dict[str, Any], records: list[list[Record]], other: Usage
    ) -> ProblemProgress:
        starts = [
            Start(
                **start
                | {key: kind(**start[key]) for key, kind in _PARTS.items() if start[key]}
                | {"samples": tuple(Sample(**sample) for sample in start["samples"])}
            )
            for start in stored["starts"]
        ]
        result = stored["result"] and Result._from_stored(stored["result"], self.run.own_ansatz)
        self._kept, self._kept_device = result, stored.get("device")
        return ProblemProgress(
            starts,
            records,
            other,
            result,
            least_infeasible=stored["least_infeasible"],
            classical_help=self.run.classical_help.union(stored["classical_help"]),
        )
