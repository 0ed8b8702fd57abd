"""Keeping a run on disk, so that it can go on after any kind of stop."""

from __future__ import annotations

import os
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ...circuits.devices import is_local_simulator
from ...circuits.usage import Usage
from ...model import Problem
from ...optimize.state import State
from ..methods.columns import Columns, Mixing
from ..methods.start import Candidate, Round, Sample, Start
from ..results import storage
from ..results.history import Record, stack
from ..results.result import Result
from .budget import Budget
from .fingerprint import UNKNOWN_ANSATZ, ansatz_fingerprint, fingerprint
from .job import Job
from .progress import Progress

# On a simulator, writing takes at most about this share of the time.
_TIME_SHARE = 0.1


def read_checkpoint(path: str | os.PathLike) -> dict[str, Any] | None:
    """What is stored there, or None if there is no such file."""
    if not Path(path).exists():
        return None
    stored = storage.read(path, "checkpoint")
    with storage.reporting_damage(path, "checkpoint"):
        shape = stored["settings"]["the shape of the angles"]
        return stored | {"earlier": Earlier(stored["method"], stored["gradient"], shape)}


class Earlier(NamedTuple):
    """How the run in a checkpoint was trained. Version 1 does not name its method."""

    method: str | None
    gradient: str
    shape: tuple[int, ...]


class Checkpoint:
    """One run's file. It resumes the run that ``read_checkpoint`` found, or begins a new one.

    ``job`` takes its seed and its number of starts from the file unless the user gave them.
    """

    def __init__(
        self,
        path: str | os.PathLike,
        stored: dict[str, Any] | None,
        problem: Problem,
        job: Job,
        has_seed: bool,
        has_starts: bool,
    ) -> None:
        self._path, self._fingerprint, self._due = Path(path), fingerprint(problem), 0.0
        self.job = job
        self._ansatz = ansatz_fingerprint(job.ansatz, job.angles.shape, job.observables.n_wires)
        self._reserved: dict[int | None, Usage] = {}
        if stored is None:
            self.run = Progress.begin(job)
            # Before any shot is spent, so that a path that cannot be written costs nothing.
            self.write(self.run)
            return
        with storage.reporting_damage(path, "checkpoint"):
            settings, same_problem = stored["settings"], stored["problem"] == self._fingerprint
            self.job = replace(
                job,
                entropy=job.entropy if has_seed else settings["seed"],
                starts=job.starts if has_starts else settings["starts"],
            )
            changed = {k: (settings[k], v) for k, v in self._settings().items() if settings[k] != v}
            # Without a digest on both sides, one ansatz of the user's cannot be told from another.
            both = changed.get("ansatz", ())
            if UNKNOWN_ANSATZ in both and dict not in map(type, both):
                del changed["ansatz"]
            self.run = _to_run(stored, job)
            if job.has_default_budget:
                # The default budget is granted once, however often the run is resumed.
                anew = job.budget.plus(self.run.in_steps + self.run.other)
                self.job = replace(self.job, budget=Budget(*stored["default_budget"] or anew))
        if not same_problem:
            raise ValueError(
                f"{path} is the checkpoint of another problem. It was left as it is; "
                "give another path."
            )
        if changed:
            told = "; ".join(f"{key} was {old}, not {new}" for key, (old, new) in changed.items())
            raise ValueError(
                f"{path} is the checkpoint of a run with other settings: {told}. It was left as "
                "it is; use those settings or another path."
            )

    def _settings(self) -> dict[str, Any]:
        """What a run cannot change midway. Its limits, its device and its shots can change."""
        job = self.job
        return {
            "seed": job.entropy,
            "starts": job.starts,
            "optimizer": job.optimizer_name,
            "ansatz": self._ansatz,
            "mixture": job.is_mixture,
            "the shape of the angles": job.angles.shape,
        }

    def reserve(self, run: Progress, number: int | None, usage: Usage) -> None:
        """Record the usage of start ``number``'s next step as spent, before the step runs.

        A process that is killed meanwhile could not record what a paid device ran for it. With
        ``number=None``, the usage is that of the final evaluation.
        """
        if not is_local_simulator(self.job.device):
            self._reserved[number] = usage
            self.write(run)

    def release(self, number: int | None) -> None:
        """Drop a reservation, once ``run`` holds the actual usage."""
        self._reserved.pop(number, None)

    def settle(self, run: Progress) -> None:
        """Store the run when nothing is under way."""
        self._reserved.clear()
        self.write(run)

    def write_if_due(self, run: Progress) -> None:
        """Write after every step on a remote device, and only now and then on a local simulator."""
        if time.monotonic() >= self._due or not is_local_simulator(self.job.device):
            self.write(run)

    def write(self, run: Progress) -> None:
        """Store the run as it stands."""
        began, n_duals = time.monotonic(), len(self.job.observables.rows)
        other = sum(self._reserved.values(), run.other)
        data = {
            "problem": self._fingerprint,
            "settings": self._settings(),
            "method": self.job.method.name,
            "gradient": self.job.gradient,
            "starts": [_fields(start) for start in run.starts],
            "records": [stack(run.records_of(start), n_duals)._asdict() for start in run.starts],
            "other_jobs": other.jobs,
            "other_circuits": other.circuits,
            "other_shots": other.shots,
            "default_budget": tuple(self.job.budget) if self.job.has_default_budget else None,
            "least_infeasible": run.least_infeasible,
            "result": None if run.result is None else run.result._stored(),
        }
        storage.write(self._path, "checkpoint", data)
        self._due = began + (time.monotonic() - began) / _TIME_SHARE


def _fields(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_fields, value))
    if not hasattr(value, "_asdict"):
        return value
    return {name: _fields(entry) for name, entry in value._asdict().items()}


def _to_run(stored: dict[str, Any], job: Job) -> Progress:
    parts = {
        "state": State,
        "round": Round,
        "kept": Candidate,
        "columns": Columns,
        "mixing": Mixing,
    }
    starts = [
        Start(
            **start
            | {key: kind(**start[key]) for key, kind in parts.items() if start[key]}
            | {"samples": tuple(Sample(**sample) for sample in start["samples"])}
        )
        for start in stored["starts"]
    ]
    records = [
        [Record(*step) for step in zip(*Record(**columns), strict=True)]  # type: ignore[call-overload]
        for columns in stored["records"]
    ]
    result = stored["result"] and Result._from_stored(stored["result"], job.own_ansatz)
    other = Usage(stored["other_jobs"], stored["other_circuits"], stored["other_shots"])
    return Progress(starts, records, other, result, stored["least_infeasible"])
