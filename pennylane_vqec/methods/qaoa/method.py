"""QAOA's rounds. A step samples one circuit, learns from it, and writes the next."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...ansatz.callables import Ansatz
from ...ansatz.qaoa_layers import LearnedQAOA
from ...measure.estimator import Outcomes
from ...measure.shift import make_estimator
from ...optimize.state import Cost, State
from ...run.run import Horizon, Measurement
from ...run.status import Status
from ..device_oracle import DeviceOracle
from ..interface import Allowance, Method
from ..start import UNMEASURED, Round, Start, distinct_rows
from .learning import Learning

Memory = dict[str, NDArray]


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
            simulator = make_estimator(None, ansatz, "vqec.qaoa", None, ansatz.n_wires)
            simulator.sample(self.layers[:1], 1, np.random.default_rng(0))

    def begin(self, number: int, rng: np.random.Generator) -> Start:
        chances, multipliers = self.learning.first_chances, self.learning.first_multipliers
        memory = _round_memory(chances, multipliers, 0) | {"confirmations": np.array(0)}
        memory |= {"best_chances": chances, "best_multipliers": multipliers}
        return Start(number, self._state(memory, 0, rng))

    def advance(
        self, device: DeviceOracle, start: Start, horizon: Horizon
    ) -> tuple[Start, list[Measurement]]:
        now, count = start.round, start.state.count + 1
        values, outcomes = device.values(start.state.params), device.batches[-1]
        pace = self.learning.pace(len(outcomes.weights))
        memory = start.state.memory | self._learned(start.state.memory, outcomes, pace, now)
        n_broken, cost = rank = _best_rank(outcomes)
        if (n_broken, cost + self.observables.resolution(cost)) < tuple(memory["round_rank"]):
            memory |= {"round_rank": np.array(rank), "improved_at": np.array(count)}
        start = start._replace(samples=device.samples, rank=min(start.rank, rank))

        own_steps = self.max_iterations - count if count <= self.max_iterations else math.inf
        left = min(horizon.steps_in_budget - 1, horizon.steps_in_time - 1, own_steps)
        is_late = left <= self.closing_steps
        if not now.is_refining:
            if is_late or count - memory["improved_at"] >= self.patience / pace:
                memory |= self._after_search(start, memory)
                start, memory = self._next_round(start, memory, count, is_late)
        elif count >= now.offset + now.steps:
            if self._is_confirmed(memory) and self._matches(rank, start):
                start = start.ended(Status.CONVERGED)
            elif not is_late:  # It settled on a worse string, or the limits have been raised.
                start, memory = self._next_round(start, memory, count, is_late)
        state = self._state(memory, count, device.rng)
        return start._replace(state=state), [Measurement(count, values, state.duals)]

    def _learned(self, memory: Memory, outcomes: Outcomes, pace: float, now: Round) -> Memory:
        """A search counts each string once, which keeps it broad, and lets some break a row.

        The closing round does neither, so that it settles on feasible strings.
        """
        assert outcomes.bits is not None
        observables, learning, multipliers = self.observables, self.learning, memory["multipliers"]
        chosen = slice(None) if now.is_refining else distinct_rows(outcomes.bits)[0]
        bits, costs = outcomes.bits[chosen], outcomes.scores[0, chosen]
        distances = observables.distances(observables.bodies(bits))[learning.lagrangian.bodies]
        weights = learning.weights(bits, costs, distances, multipliers, pace)
        is_broken = distances > 0
        excess = is_broken @ weights - learning.broken_share
        return {
            "chances": learning.moved(memory["chances"], weights @ bits, pace, now.is_refining),
            "multipliers": learning.ascended(
                multipliers, is_broken.mean(axis=1) if now.is_refining else excess
            ),
        }

    def _after_search(self, start: Start, memory: Memory) -> Memory:
        """What changes if the round has matched or beaten all earlier ones."""
        n_broken, cost = memory["round_rank"].tolist()
        if not self._matches((n_broken, cost), start):
            return {}
        tolerance = self.observables.resolution(cost)
        is_repeat = not n_broken and cost + tolerance >= start.round.cost_before
        return {
            "confirmations": np.array(memory["confirmations"] + 1 if is_repeat else 0),
            "best_chances": memory["chances"],
            "best_multipliers": memory["multipliers"],
        }

    def _matches(self, rank: tuple[float, float], start: Start) -> bool:
        """Whether a sample of this rank is as good as the start's best."""
        return (rank[0], rank[1] - self.observables.resolution(rank[1])) <= start.rank

    def _is_confirmed(self, memory: Memory) -> bool:
        return bool(memory["confirmations"] >= self.confirmations) and self.tol > 0

    def _next_round(
        self, start: Start, memory: Memory, count: int, is_late: bool
    ) -> tuple[Start, Memory]:
        if is_closing := is_late or self._is_confirmed(memory):
            fresh = _round_memory(memory["best_chances"], memory["best_multipliers"], count)
        else:
            # A new search keeps half of what the multipliers have learned.
            halfway = np.sqrt(memory["multipliers"]) * np.sqrt(self.learning.first_multipliers)
            fresh = _round_memory(self.learning.first_chances, halfway, count)
        cost, steps = start.best.cost if start.best else math.inf, is_closing * self.closing_steps
        following = Round(start.round.number + 1, count, steps, is_closing, cost)
        return start._replace(round=following), memory | fresh

    def _state(self, memory: Memory, count: int, rng: np.random.Generator) -> State:
        """With the circuit that the chances and the multipliers describe."""
        lagrangian, multipliers = self.learning.lagrangian, memory["multipliers"]
        bias = self.learning.bias(memory["chances"])
        weights = lagrangian.phase_operator(bias, multipliers, rng)
        by_body = np.bincount(lagrangian.bodies, multipliers, len(self.observables.sides))
        duals = np.array([by_body[list(row.bodies)].sum() for row in self.observables.rows], float)
        return State(np.r_[self.layers.ravel(), bias, weights], duals, count, memory)


def _round_memory(chances: NDArray, multipliers: NDArray, count: int) -> Memory:
    return {
        "chances": chances,
        "multipliers": multipliers,
        "round_rank": np.array(UNMEASURED),
        "improved_at": np.array(count),
    }


def _best_rank(outcomes: Outcomes) -> tuple[float, float]:
    costs, n_broken = outcomes.scores[0], (outcomes.scores[1:] > 0).sum(axis=0)
    best = np.lexsort((costs, n_broken))[0]
    return float(n_broken[best]), float(costs[best])
