"""QAOA's rounds. A step samples one circuit, learns from it, and writes the next."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...ansatz.callables import Ansatz
from ...ansatz.qaoa_layers import LearnedQAOA
from ...measure.estimator import Estimator
from ...measure.runner import Runner
from ...optimize.state import Cost, State
from ...run.run import Horizon, Measurement
from ...run.status import Status
from ..device_oracle import DeviceOracle
from ..interface import Allowance, Method
from ..start import UNMEASURED, Memory, Start
from .learning import Learning


@dataclass(frozen=True)
class QAOA(Method):
    """Searching rounds from the uniform state, and a closing round that goes on from the best one.

    A start ranks by its best sample's (broken rows, cost). Its memory holds ``chances`` and
    ``multipliers``; both again as the best round left them; this round's best rank and the step
    that drew it; and how many ``confirmations`` the best cost has had.

    Attributes:
        layers: each layer's (γ, β).
        is_compiled: whether the device is ``vqec.qaoa``.
        patience: a search ends after so many steps without a better sample, at a pace of 1.
        confirmations: the closing round begins once so many later searches have found the best
            cost again, or when the limits leave no more than its ``closing_steps``.
    """

    ansatz: LearnedQAOA
    learning: Learning
    layers: NDArray
    is_compiled: bool
    patience: float = 9.0
    confirmations: int = 3
    closing_steps: int = 12
    name = "qaoa"
    max_iterations = 300
    cost = Cost(linearizations=0, evaluations=1)

    def within(self, allowance: Allowance) -> Self:
        return replace(self, closing_steps=int(min(self.closing_steps, allowance.steps / 4)))

    def reported(self, ansatz: Ansatz, params: NDArray) -> tuple[Ansatz, NDArray]:
        return self.ansatz.settled(params)

    def compile(self) -> None:
        if self.is_compiled:
            ansatz, _ = self.ansatz.settled(self.angles.generic())
            simulator = Estimator(Runner("vqec.qaoa", ansatz.n_wires), ansatz)
            simulator.sample(self.layers[:1], 1, np.random.default_rng(0))

    def begin(self, number: int, rng: np.random.Generator) -> Start:
        chances, multipliers = self.learning.first_chances, self.learning.first_multipliers
        memory = _round_memory(chances, multipliers, 0) | {"confirmations": np.array(0)}
        memory |= {"best_chances": chances, "best_multipliers": multipliers}
        return Start(number, self._state(memory, 0, rng))

    def advance(
        self, device: DeviceOracle, start: Start, horizon: Horizon
    ) -> tuple[Start, list[Measurement]]:
        now, count, memory = start.round, start.state.count + 1, dict(start.state.memory)
        outcomes = device.measure(start.state.params)
        memory |= self.learning.step(memory, outcomes, self.observables, now.is_refining)
        costs, n_broken = outcomes.scores[0], (outcomes.scores[1:] > 0).sum(axis=0)
        best = np.lexsort((costs, n_broken))[0]
        rank = float(n_broken[best]), float(costs[best])
        if self._beats(rank, memory["round_rank"]):
            memory |= {"round_rank": np.array(rank), "improved_at": np.array(count)}
        state = start.state._replace(count=count, memory=memory)
        start = start._replace(state=state, samples=device.samples, rank=min(start.rank, rank))

        own_steps = self.max_iterations - count if count <= self.max_iterations else math.inf
        left = min(horizon.steps_in_budget - 1, horizon.steps_in_time - 1, own_steps)
        is_late = left <= self.closing_steps
        if not now.is_refining:
            patience = self.patience / self.learning.pace(outcomes)
            if is_late or count - memory["improved_at"] >= patience:
                start = self._next_round(start, is_late)
        elif count >= now.offset + now.steps:
            if self._is_confirmed(memory) and not self._beats(start.rank, rank):
                start = start.ended(Status.CONVERGED)
            elif not is_late:  # It settled on a worse string, or the limits have been raised.
                start = self._next_round(start, is_late)
        state = self._state(start.state.memory, count, device.rng)
        return start._replace(state=state), [Measurement(count, outcomes.values, state.duals)]

    def _beats(self, rank: tuple[float, ...], other: Iterable[float]) -> bool:
        """Whether a sample of this rank is better by more than rounding."""
        return (rank[0], rank[1] + self.observables.resolution(rank[1])) < tuple(other)

    def _is_confirmed(self, memory: Memory) -> bool:
        return bool(memory["confirmations"] >= self.confirmations) and self.tol > 0

    def _next_round(self, start: Start, is_late: bool) -> Start:
        memory, count = dict(start.state.memory), start.state.count
        if not (start.round.is_refining or self._beats(start.rank, memory["round_rank"])):
            # The search has matched or beaten all earlier ones.
            is_repeat = start.best is not None and not start.has_improved(self.observables)
            memory["confirmations"] = np.array(memory["confirmations"] + 1 if is_repeat else 0)
            memory |= {"best_chances": memory["chances"], "best_multipliers": memory["multipliers"]}
        if is_closing := is_late or self._is_confirmed(memory):
            memory |= _round_memory(memory["best_chances"], memory["best_multipliers"], count)
        else:
            # A new search keeps half of what the multipliers have learned.
            halfway = np.sqrt(memory["multipliers"]) * np.sqrt(self.learning.first_multipliers)
            memory |= _round_memory(self.learning.first_chances, halfway, count)
        steps = is_closing * self.closing_steps
        return start.next_round(start.state._replace(memory=memory), steps, is_closing)

    def _state(self, memory: Memory, count: int, rng: np.random.Generator) -> State:
        """With the circuit that the chances and the multipliers describe."""
        lagrangian, multipliers = self.learning.lagrangian, memory["multipliers"]
        bias = self.learning.bias(memory["chances"])
        weights = lagrangian.phase_operator(bias, multipliers, rng)
        return State(
            np.r_[self.layers.ravel(), bias, weights], self._by_row @ multipliers, count, memory
        )

    @cached_property
    def _by_row(self) -> sparse.csr_array:
        return self._onto_rows(self.learning.lagrangian.bodies)


def _round_memory(chances: NDArray, multipliers: NDArray, count: int) -> Memory:
    return {
        "chances": chances,
        "multipliers": multipliers,
        "round_rank": np.array(UNMEASURED),
        "improved_at": np.array(count),
    }
