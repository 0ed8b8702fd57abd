"""A run of ``minimize``, with every default settled, and its checkpoint.

A checkpoint is recognised by a digest of the limits, and of the gates and observables at fixed
angles, or of a plain function's values there.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..circuits.billing import FREE, Billing, billing_of
from ..circuits.ledger import Ledger
from ..circuits.metered_device import Load, Meter
from ..circuits.usage import Usage
from ..optimize.state import State
from ..runtime.checkpoint import Checkpoint
from ..runtime.progress import Progress, Record
from ..runtime.run import BEGIN, Horizon, Measurement, Run
from ..runtime.shots import shots_at
from .result import Minimum
from .rows import Quantity
from .source import Source
from .trainer import Start, Trainer

#: The independent estimates whose scatter gives a standard error.
COPIES = 32
# How far each further start may lie from the given parameters, in radians. Small given angles tell
# of a reference state, such as a chemist's, which is best not left at once.
_SPREADS, _SPREADS_FROM_SMALL, _SMALL = (np.pi, np.pi, 1.0, np.pi), (0.3, 1.0, 0.3, np.pi), 0.5


@dataclass(frozen=True)
class Reading:
    """A measurement after training: its quantities, its circuits and their mean shots."""

    quantities: list[Quantity]
    load: Load
    shots: int | None = None


@dataclass(frozen=True, kw_only=True)
class MinimizeRun(Run):
    """A trainer and its shots. ``shots`` are those of a gradient's circuit.

    Attributes:
        optimizer_name: "default", or the class name of the user's optimizer.
        load: the circuits of one Jacobian.
        value_factor: a circuit for the values gets this many times the shots.
        shares_shots: whether a circuit's shots follow the weight of the terms that it measures.
        closings: what the steps onto the constraints measure, after training.
        final: what the result reports.
    """

    trainer: Trainer
    optimizer_name: str
    load: Load
    final: Reading
    closings: tuple[Reading, ...] = ()
    value_factor: float = 1.0
    shares_shots: bool = False
    _usages: dict[Any, Usage] = field(default_factory=dict, init=False, repr=False)

    @property
    def source(self) -> Source:
        return self.trainer.source

    @property
    def billing(self) -> Billing:
        dispatcher = self.source.dispatcher
        return FREE if dispatcher is None else billing_of(dispatcher.device)

    def halt(self) -> None:
        if self.source.dispatcher is not None:
            self.source.dispatcher.halt()

    @property
    def history_length(self) -> int:
        return max(16, 2**20 // (1 + len(self.trainer.rows.rows)))

    def begin(self, number: int) -> Start:
        """The first start is at the given parameters."""
        parameters = self.source.parameters
        # A function's parameters need not be angles.
        size = 1.0 if self.source.dispatcher else np.maximum(1.0, np.abs(parameters.first))
        spreads = _SPREADS_FROM_SMALL if np.abs(parameters.first).max() < _SMALL else _SPREADS
        spread = size * spreads[(number - 1) % len(spreads)] if number else 0.0
        params = parameters.moved(parameters.first, spread, self.rng(BEGIN, number))
        return self.trainer.begin(number, params)

    def stepper(self) -> _Stepper:
        return _Stepper(self)

    def step_meter(self, ledger: Ledger | None, rng: Any, shots: int | None) -> Meter:
        for_values = shots and round(self.value_factor * shots)
        return Meter(ledger, rng, for_values, shots, self.shares_shots)

    def reading_meter(self, ledger: Ledger | None, rng: Any, shots: int | None) -> Meter:
        is_repeated = self.source.is_noisy and self.source.dispatcher is None
        copies = min(COPIES, shots or (COPIES if is_repeated else 1))
        return Meter(ledger, rng, shots and shots - shots % copies, None, self.shares_shots, copies)

    def step_usage(self, k: int) -> Usage:
        if (shots := shots_at(self.shots, k)) not in self._usages:
            meter, cost = self.step_meter(None, None, shots), self.trainer.rule.cost
            values = self.load._replace(for_gradient=[])
            self._usages[shots] = (
                self._usage(self.load, meter) * cost.linearizations
                + self._usage(values, meter) * cost.evaluations
            )
        return self._usages[shots]

    def reading_usage(self, reading: Reading) -> Usage:
        return self._usage(reading.load, self.reading_meter(None, None, reading.shots))

    def _usage(self, load: Load, meter: Meter) -> Usage:
        dispatcher = self.source.dispatcher
        return Usage() if dispatcher is None else load.usage(dispatcher, meter)

    @property
    def reserve(self) -> Usage:
        """Two closing steps and the last measurement. Further steps take what is left."""
        return sum(map(self.reading_usage, (*self.closings[:2], self.final)), Usage())


class _Stepper:
    def __init__(self, run: MinimizeRun) -> None:
        self._run, self.ledger = run, Ledger()

    def advance(
        self, start: Start, shots: int | None, rng: np.random.Generator, horizon: Horizon
    ) -> tuple[Start, list[Measurement]]:
        meter = self._run.step_meter(self.ledger, rng, shots)
        start, values = self._run.trainer.advance(start, meter)
        return start, [Measurement(start.state.count, values, start.state.duals)]

    def salvage(self, start: Start) -> Start:
        return start


class MinimizeCheckpoint(Checkpoint[MinimizeRun]):
    kind = "minimize checkpoint"

    def __init__(self, path: Any, run: MinimizeRun) -> None:
        source, rows = run.source, run.trainer.rows
        parameters = source.parameters
        text = ascii((rows.quantities, parameters.shapes, source.describe(rows.quantities)))
        digest = hashlib.sha256(text.encode())
        digest.update(np.r_[parameters.lower, parameters.upper].astype("<f8").tobytes())
        super().__init__(path, run, digest.hexdigest())

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {
            "optimizer": self.run.optimizer_name,
            "training": type(self.run.trainer).__name__.removesuffix("Trainer").lower(),
        }

    def _details(self, progress: Progress) -> dict[str, Any]:
        return {"result": progress.result and progress.result._stored()}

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
