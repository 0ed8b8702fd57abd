"""Keeping a run on disk, so that it can go on after any kind of stop.

On hardware the file is written after every step and before every submission, which it counts as
spent. On a local simulator it is written as often as takes a tenth of the time.
"""

from __future__ import annotations

import os
import time
from abc import ABC, abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from ..backend.budget import Budget
from ..backend.usage import Usage
from . import storage
from .progress import Progress, Record, stack
from .run import Run

R = TypeVar("R", bound=Run)

# On a simulator, writing takes at most about this share of the time.
_TIME_SHARE = 0.1


class Checkpoint(ABC, Generic[R]):
    """One run's file. ``fingerprint`` tells its problem from any other."""

    kind = "checkpoint"

    def __init__(self, path: str | os.PathLike, run: R, fingerprint: str) -> None:
        self._path, self.run, self._fingerprint, self._due = Path(path), run, fingerprint, 0.0
        self._reserved: dict[int | None, Usage] = {}

    @abstractmethod
    def _details(self, progress: Any) -> dict[str, Any]:
        """What is stored besides the starts, their records and the usage."""

    @abstractmethod
    def _restore(self, stored: dict[str, Any], records: list[list[Record]], other: Usage) -> Any:
        """The stored ``Progress``."""

    def _settings(self) -> dict[str, Any]:
        """What a run cannot change midway. Its limits, its device and its shots can change."""
        return {"seed": self.run.entropy, "starts": self.run.starts}

    def _changes(self, settings: dict[str, Any]) -> dict[str, tuple[Any, Any]]:
        """The stored and the present value of each setting that differs."""
        return {k: (settings[k], v) for k, v in self._settings().items() if settings[k] != v}

    def resume(self, stored: dict[str, Any], has_seed: bool, has_starts: bool) -> Any:
        """The stored ``Progress``. ``run`` takes its seed and starts, unless the user gave them."""
        path, run = self._path, self.run
        with storage.reporting_damage(path, "checkpoint"):
            settings, same_problem = stored["settings"], stored["problem"] == self._fingerprint
            self.run = replace(
                run,
                entropy=run.entropy if has_seed else settings["seed"],
                starts=run.starts if has_starts else settings["starts"],
            )
            changed = self._changes(settings)
            records = [
                [Record(*step) for step in zip(*Record(**columns), strict=True)]  # type: ignore[call-overload]
                for columns in stored["records"]
            ]
            other = Usage(stored["other_jobs"], stored["other_circuits"], stored["other_shots"])
            progress = self._restore(stored, records, other)
            if defaults := run.default_caps:
                # The default budget is granted once, however often the run is resumed. What is left
                # of a stored one counts only as far as this device's default goes.
                anew = run.budget.plus(progress.sent)
                granted = Budget(*stored["default_budget"] or anew)
                given = run.budget.only(set(Budget._fields) - defaults)
                self.run = replace(
                    self.run, budget=granted.only(defaults).within(anew).within(given)
                )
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
        return progress

    def reserve(self, progress: Progress, number: int | None, usage: Usage) -> None:
        """Record this usage of start ``number``'s next step as spent, before it is sent.

        A process that is killed meanwhile could not record what a paid device ran for it. With
        ``number=None``, the usage is that of the final evaluation.
        """
        if self.run.is_remote:
            self._reserved[number] = usage
            self.write(progress)

    def release(self, number: int | None) -> None:
        """Drop a reservation, once ``progress`` holds the actual usage."""
        self._reserved.pop(number, None)

    def settle(self, progress: Progress) -> None:
        """Store the run when nothing is under way."""
        self._reserved.clear()
        self.write(progress)

    def write_if_due(self, progress: Progress) -> None:
        """Write after every step on a remote device, and only now and then on a local simulator."""
        if time.monotonic() >= self._due or self.run.is_remote:
            self.write(progress)

    def write(self, progress: Progress) -> None:
        """Store the run as it stands."""
        began, n_duals = time.monotonic(), len(progress.starts[0].state.duals)
        other, defaults = sum(self._reserved.values(), progress.other), self.run.default_caps
        data = {
            "problem": self._fingerprint,
            "settings": self._settings(),
            "starts": [_fields(start) for start in progress.starts],
            "records": [
                stack(progress.records_of(start), n_duals)._asdict() for start in progress.starts
            ],
            "other_jobs": other.jobs,
            "other_circuits": other.circuits,
            "other_shots": other.shots,
            "default_budget": tuple(self.run.budget.only(defaults)) if defaults else None,
        }
        storage.write(self._path, self.kind, data | self._details(progress))
        self._due = began + (time.monotonic() - began) / _TIME_SHARE


def _fields(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_fields, value))
    if isinstance(value, Usage):
        return vars(value)
    if not hasattr(value, "_asdict"):
        return value
    return {name: _fields(entry) for name, entry in value._asdict().items()}
