"""The tab of a user's function: whatever is sent while it runs is charged there."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pennylane as qml

from .billing import FREE, billing_of
from .devices import device_name
from .ledger import Ledger

_CURRENT: ContextVar[Tab | None] = ContextVar("tab")
# A thread that a function starts has no context, so what it sends away goes on the latest of these.
_OPEN: list[Tab] = []


@dataclass(eq=False)
class Tab:
    """One call of a function.

    Attributes:
        ledger: counts what is sent. If the function reaches a paid device, simulators are left out.
        paid: the names of the paid devices that the run's caps were set for.
        is_rehearsal: whether paid devices are sent nothing, and stand-ins give their results.
        shots: those of a circuit that needs some, where the user has set none.
        dispatchers: those made for paid devices, which hold their transpiled circuits.
        reached: the dispatcher of each batch.
        tapes: the circuits of its QNodes.
        is_random: whether the results or their gradients are drawn at random.
    """

    ledger: Ledger
    rng: np.random.Generator
    paid: frozenset[str] = frozenset()
    is_rehearsal: bool = False
    shots: int = 1000
    dispatchers: dict[Any, Any] = field(default_factory=dict)
    reached: list[Any] = field(default_factory=list)
    tapes: list[Any] = field(default_factory=list)
    is_random: bool = False

    def ledger_for(self, dispatcher: Any, tapes: Sequence[Any]) -> Ledger | None:
        """Where to count this batch, if anywhere."""
        self.reached.append(dispatcher)
        self.is_random |= any(tape.shots for tape in tapes)
        if billing_of(device := dispatcher.device) == FREE:
            return None if self.paid else self.ledger
        if not (self.is_rehearsal or device_name(device) in self.paid):
            raise ValueError(
                f"fn calls {device_name(device)}, which may cost money, but did not at the given "
                "parameters, so the run has no cap for it. Nothing was sent to it. Start from "
                "parameters at which fn calls that device."
            )
        return self.ledger


@contextmanager
def charged_to(tab: Tab | None) -> Iterator[None]:
    """Within this, all that is sent goes on ``tab``, or with None on no tab."""
    token = _CURRENT.set(tab)
    _OPEN.extend([tab] if tab else [])
    try:
        yield
    finally:
        _CURRENT.reset(token)
        if tab:
            _OPEN.remove(tab)


def tab_for(device: Any) -> Tab | None:
    """The tab that pays for what this thread now sends to ``device``."""
    is_adopted = (
        billing_of(device) != FREE and threading.current_thread() != threading.main_thread()
    )
    return _CURRENT.get(next(reversed(_OPEN), None) if is_adopted else None)


def stand_ins(tapes: Sequence[Any], config: Any, rng: np.random.Generator) -> list[Any]:
    """Results of the right shapes, with nothing run."""
    if config is not None or not tapes[0].shots:
        return list(qml.device("null.qubit").execute(tuple(tapes), config))
    shapes = ((tape.shots.total_shots, len(tape.measurements[0].wires)) for tape in tapes)
    return [rng.integers(2, size=shape, dtype=np.uint8) for shape in shapes]
