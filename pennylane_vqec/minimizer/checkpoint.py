"""The checkpoint of ``minimize``.

One of another circuit, other outputs or other limits is refused. On another device the run goes on
from its best point, and keeps nothing that the earlier device measured but the history.
"""

from __future__ import annotations

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

from ..backend.usage import Usage
from ..optimize.state import State
from ..run.checkpoint import Checkpoint
from ..run.progress import Progress, Record
from ..run.sketches import Sketch, are_alike, of_circuits, of_devices, sketch
from .finish import winner_of
from .result import Minimum
from .run import MinimizeRun
from .source import Source
from .trainer import Start


class MinimizeCheckpoint(Checkpoint[MinimizeRun]):
    kind = "minimize checkpoint"

    def __init__(self, path: Any, run: MinimizeRun) -> None:
        source, rows = run.source, run.trainer.rows
        parameters = source.parameters
        text = ascii((rows.quantities, parameters.shapes, source.describe(rows.quantities)))
        digest = hashlib.sha256(text.encode())
        digest.update(np.r_[parameters.lower, parameters.upper].astype("<f8").tobytes())
        super().__init__(path, run, digest.hexdigest())
        # What differs from call to call, as under a random transform, can tell nothing.
        first, second = _sketches(source), _sketches(source)
        self._sketches = {k: own for k, own in first.items() if are_alike(own, second[k])}

    def resume(self, stored: dict[str, Any], has_seed: bool, has_starts: bool) -> Progress:
        kept = stored.get("sketches", {})
        differing = {k for k, own in self._sketches.items() if not are_alike(own, kept.get(k))}
        is_moved = "device" in differing
        if differing - ({"device", "outputs"} if is_moved else set()):
            stored = stored | {"problem": None}
        elif is_moved:
            stored["settings"]["training"] = self._settings()["training"]
        progress = super().resume(stored, has_seed, has_starts)
        if is_moved and not has_starts and self.run.is_costly:
            self._keep_best(progress)
        # Before version 10 a file kept no sketches, so its result is checked where that is free.
        if is_moved or not (kept or self.run.is_remote):
            self._reopen(progress, is_moved)
        return progress

    def _keep_best(self, progress: Progress[Start]) -> None:
        best = winner_of(self.run, progress)
        progress.other = progress.sent - best.usage
        progress.records = [progress.records[best.number]]
        progress.starts = [progress.starts[best.number]._replace(number=0)]
        self.run = replace(self.run, starts=1)

    def _reopen(self, progress: Progress[Start], is_moved: bool) -> None:
        run = self.run
        if not progress.left_of(run).covers(run.reading_usage(run.final)):
            if not is_moved:
                return
            raise ValueError(
                f"{self._path} is from another device, and has spent {progress.sent}. The caps "
                "leave too little to measure with here. It was left as it is; raise them."
            )
        progress.result = None
        for k, start in enumerate(progress.starts):
            if start.notes and (is_moved or start.outcome):
                notes = start.notes | {"since": np.asarray(start.state.count)}
                notes.pop("is_settled", None)
                state = start.state._replace(params=notes["params"], memory={})
                progress.starts[k] = start._replace(state=state, notes=notes, outcome=None)

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {
            "optimizer": self.run.optimizer_name,
            "training": type(self.run.trainer).__name__.removesuffix("Trainer").lower(),
        }

    def _details(self, progress: Progress) -> dict[str, Any]:
        return {"result": progress.result and progress.result._stored(), "sketches": self._sketches}

    def _restore(
        self, stored: dict[str, Any], records: list[list[Record]], other: Usage
    ) -> Progress:
        starts = [
            Start(**own | {"state": State(**own["state"]), "usage": Usage(**own["usage"])})
            for own in stored["starts"]
        ]
        return Progress(
            starts, records, other, stored["result"] and Minimum._from(stored["result"])
        )


def _sketches(source: Source) -> dict[str, Sketch]:
    circuits, outputs = source.samples()
    return {
        "circuit": of_circuits(circuits),
        "device": of_devices(source.devices, circuits),
        "outputs": sketch([outputs]),
    }
