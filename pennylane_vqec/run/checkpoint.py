"""Keeping a run on disk, so that it can go on after any kind of stop.

On hardware the file is written after every step and before every submission, which it counts as
spent. On a local simulator it is written as often as takes a tenth of the time.
"""

from __future__ import annotations

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

from ..backend.budget import Budget, Usage
from . import storage
from .options import RunOptions
from .progress import Progress, Record, stack, unstack
from .run import Start
from .sketches import Sketch, are_alike

# On a simulator, writing takes at most about this share of the time.
_TIME_SHARE = 0.1


class Checkpoint(ABC):
    """One run's file. With no path, nothing is read or written.

    Attributes:
        stored: what the file held, or None if there was none.
    """

    kind: ClassVar[str]

    def __init__(self, path: str | os.PathLike | None, migrate: Callable | None = None) -> None:
        self._path, self._due, self._stored_result = path, 0.0, None
        is_there = path is not None and Path(path).exists()
        self.stored: Any = storage.read(path or "", self.kind, migrate) if is_there else None

    @abstractmethod
    def _identify(self, run: Any) -> tuple[str, dict[str, Sketch]]:
        """A digest of the problem, and sketches of the device and of what else may not change."""

    @abstractmethod
    def _start(self, stored: dict[str, Any]) -> Start: ...

    @abstractmethod
    def _result(self, stored: dict[str, Any], run: Any) -> Any: ...

    def _settings(self, run: Any) -> dict[str, Any]:
        """What a run cannot change midway. Its limits, its device and its shots can change."""
        return {"seed": run.entropy, "starts": run.starts, "optimizer": run.optimizer_name}

    def _details(self, run: Any) -> dict[str, Any]:
        """What else is stored of the run."""
        return {}

    def _may_differ(self, setting: str, old: Any, new: Any, is_moved: bool) -> bool:
        return False

    @abstractmethod
    def _adapt(self, progress: Progress, options: RunOptions, is_moved: bool) -> None:
        """Fit the stored progress to its new run, which ``is_moved`` to another device or not."""

    def open(self, run: Any, options: RunOptions) -> Progress:
        """The stored progress, or else the run's beginning."""
        if self._path is not None:
            self._digest, self._sketches = self._identify(run)
        if self.stored is None:
            # Before any shot is spent, so that a path that cannot be written costs nothing.
            self.write(progress := Progress.of(run))
            return progress
        with storage.reporting_damage(self._path or "", "checkpoint"):
            progress, kept = self._restored(run, options), self.stored.get("sketches", {})
            differing = {k for k, own in self._sketches.items() if not are_alike(own, kept.get(k))}
            is_moved, settings = "device" in differing, self.stored["settings"]
            is_other = self.stored["problem"] != self._digest
            changes = [
                f"{name} was {old}, not {new}"
                for name, new in self._settings(progress.run).items()
                if (old := settings[name]) != new and not self._may_differ(name, old, new, is_moved)
            ]
        if is_other or differing - ({"device", "outputs"} if is_moved else set()):
            raise ValueError(
                f"{self._path} is the checkpoint of another problem. It was left as it is; "
                "give another path."
            )
        if changes:
            raise ValueError(
                f"{self._path} is the checkpoint of a run with other settings: "
                f"{'; '.join(changes)}. It was left as it is; use those settings or another path."
            )
        self._stored_result = progress.result
        self._adapt(progress, options, is_moved)
        return progress

    def _restored(self, run: Any, options: RunOptions) -> Progress:
        """The run takes the stored seed and starts, unless the user gave them."""
        stored, settings = self.stored, self.stored["settings"]
        run = replace(
            run,
            entropy=settings["seed"] if options.seed is None else run.entropy,
            starts=settings["starts"] if options.starts is None else run.starts,
        )
        progress = Progress(
            run,
            list(map(self._start, stored["starts"])),
            [unstack(Record(**columns)) for columns in stored["records"]],
            Usage(stored["other_jobs"], stored["other_circuits"], stored["other_shots"]),
            stored["result"] and self._result(stored["result"], run),
        )
        if defaults := run.default_caps:
            # The default budget is granted once, however often the run is resumed. What is left of
            # a stored one counts only as far as this device's default goes.
            anew = run.budget.plus(progress.sent)
            granted = Budget(*stored["default_budget"] or anew).only(defaults)
            given = run.budget.only(set(Budget._fields) - defaults)
            progress.run = replace(run, budget=granted.within(anew).within(given))
        return progress

    def record(self, progress: Progress, number: int | None, usage: Usage) -> None:
        """Count this usage of start ``number``'s step as spent, before it is sent.

        A process that is killed meanwhile could not record what a paid device ran for it. With
        ``number=None``, the usage is that of a final measurement.
        """
        progress.under_way[number] = usage
        if progress.run.is_remote:
            self.write(progress)

    def write_if_due(self, progress: Progress) -> None:
        """Write after every step on a remote device, and only now and then on a local simulator."""
        if time.monotonic() >= self._due or progress.run.is_remote:
            self.write(progress)

    def write(self, progress: Progress) -> None:
        """Store the run as it stands."""
        if self._path is None:
            return
        began, n_duals = time.monotonic(), len(progress.starts[0].state.duals)
        run, result = progress.run, progress.result
        other, defaults = sum(progress.under_way.values(), progress.other), run.default_caps
        # A result stays with the sketch of the device that measured it.
        is_kept = result is not None and result is self._stored_result
        data = {
            "problem": self._digest,
            "sketches": self.stored.get("sketches", {}) if is_kept else self._sketches,
            "settings": self._settings(run),
            "starts": list(map(_fields, progress.starts)),
            "records": [stack(progress.records_of(s), n_duals)._asdict() for s in progress.starts],
            "other_jobs": other.jobs,
            "other_circuits": other.circuits,
            "other_shots": other.shots,
            "default_budget": tuple(run.budget.only(defaults)) if defaults else None,
            "result": result and result._stored(),
        }
        storage.write(self._path, self.kind, data | self._details(run) | progress.notes)
        self._due = began + (time.monotonic() - began) / _TIME_SHARE


def _fields(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_fields, value))
    if isinstance(value, Usage):
        return vars(value)
    if not hasattr(value, "_asdict"):
        return value
    return {name: _fields(entry) for name, entry in value._asdict().items()}
