"""The checkpoint of ``minimize``.

One of another circuit, other outputs or other limits is refused. On another device the run goes on
from its best point, and keeps nothing that the earlier device measured but the history.
"""

from __future__ import annotations

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

from ..backend.budget import Usage
from ..optimize.state import State
from ..run.checkpoint import Checkpoint
from ..run.options import RunOptions
from ..run.progress import Progress
from ..run.sketches import Sketch, are_alike, of_circuits, of_devices, sketch
from .driver import winner_of
from .result import Minimum
from .run import MinimizeRun
from .source import Source
from .trainer import Start


class MinimizeCheckpoint(Checkpoint):
    kind = "minimize checkpoint"

    def _identify(self, run: MinimizeRun) -> tuple[str, dict[str, Sketch]]:
        source, rows = run.source, run.trainer.rows
        parameters = source.parameters
        text = ascii((rows.quantities, parameters.shapes, source.describe(rows.quantities)))
        digest = hashlib.sha256(text.encode())
        digest.update(np.r_[parameters.lower, parameters.upper].astype("<f8").tobytes())
        # What differs from call to call, as under a random transform, can tell nothing.
        first, second = _sketches(source), _sketches(source)
        return digest.hexdigest(), {k: own for k, own in first.items() if are_alike(own, second[k])}

    def _settings(self, run: MinimizeRun) -> dict[str, Any]:
        training = type(run.trainer).__name__.removesuffix("Trainer").lower()
        return super()._settings(run) | {"training": training}

    def _may_differ(self, setting: str, old: Any, new: Any, is_moved: bool) -> bool:
        return is_moved and setting == "training"

    def _start(self, stored: dict[str, Any]) -> Start:
        parts: Any = {"state": State(**stored["state"]), "usage": Usage(**stored["usage"])}
        return Start(**stored | parts)

    def _result(self, stored: dict[str, Any], run: MinimizeRun) -> Minimum:
        return Minimum._from_stored(stored)

    def _adapt(self, progress: Progress[MinimizeRun], options: RunOptions, is_moved: bool) -> None:
        if is_moved and options.starts is None and progress.run.is_costly:
            best = progress.starts[winner_of(progress).number]
            progress.other = progress.sent - best.usage
            progress.records = [progress.records[best.number]]
            progress.starts = [best._replace(number=0)]
            progress.run = replace(progress.run, starts=1)
        has_room = progress.left.covers(progress.run.reading_usage(progress.run.final))
        if is_moved and not has_room:
            raise ValueError(
                f"{self._path} is from another device, and has spent {progress.sent}. The caps "
                "leave too little to measure with here. It was left as it is; raise them."
            )
        # Before version 10 a file kept no sketches, so its result is checked where that is free.
        if has_room and (is_moved or not (self.stored.get("sketches") or progress.run.is_remote)):
            progress.result = None
            progress.starts = [_reopened(start, is_moved) for start in progress.starts]


def _reopened(start: Start, is_moved: bool) -> Start:
    """Ready to go on from its best point, unless it can go on as it is."""
    if not (start.notes and (is_moved or start.outcome)):
        return start
    notes = start.notes | {"since": np.asarray(start.state.count)}
    notes.pop("is_settled", None)
    state = start.state._replace(params=notes["params"], memory={})
    return start._replace(state=state, notes=notes, outcome=None)


def _sketches(source: Source) -> dict[str, Sketch]:
    circuits, outputs = source.samples()
    return {
        "circuit": of_circuits(circuits),
        "device": of_devices(source.devices, circuits),
        "outputs": sketch([outputs]),
    }
