"""A step samples one circuit, and moves the multipliers and the warm start by its best samples."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ....circuits import make_estimator
from ....circuits.estimator import Outcomes
from ....circuits.qaoa_layers import LearnedQAOA, ramp
from ....optimize.state import Cost, State
from ....runtime.run import Horizon, Measurement
from ....runtime.status import Status
from ..device_oracle import DeviceOracle
from ..interface import Allowance, Method
from ..start import Round, Start, distinct_rows
from .lagrangian import Lagrangian

_NONE_YET = (math.inf, math.inf)


@dataclass(frozen=True)
class QAOA(Method):
    """Rounds that each begin from the uniform state, and a closing round that goes on from the best.

    A start's memory holds the warm start's ``chances`` and the ``multipliers``; both again as the
    best round left them; and ``standing``: this round's best (violation, cost), the step at which
    it was drawn, and how many later rounds have found the start's best cost again.

    Attributes:
        is_compiled: whether the device is ``vqec.qaoa``.
        shots: the shots of a step for which ``elite``, ``stepsize``, ``dual_stepsize`` and
            ``patience`` are stated. More shots allow longer steps.
        elite: the weights of the distinct samples fall by a factor of e every so many ranks.
        stepsize: the share of the way that the chances move towards the weighted samples.
        uniform_share: each bit keeps at least this share of its first chance of being 0, and 1.
        first_multiplier: in units of the cost per unit of the row.
        crowding: the power of ``Lagrangian.crowds`` by which that is divided.
        dual_stepsize, broken_share: a multiplier's logarithm moves by the first times how far the
            weight of the samples that break its row exceeds the second.
        least_violation: any violation counts as this many of its row's units more, in ranking.
        patience: a round ends after so many steps without a better sample.
        confirmations: the search ends once so many later rounds have found its best cost again.
        closing_steps: the length of the closing round.
    """

    ansatz: LearnedQAOA
    lagrangian: Lagrangian
    is_compiled: bool
    shots: int = 10
    elite: float = 2.0
    stepsize: float = 0.35
    uniform_share: float = 0.5
    first_multiplier: float = 1.44
    crowding: float = 0.38
    dual_stepsize: float = 0.44
    broken_share: float = 0.2
    least_violation: float = 0.35
    patience: float = 13.0
    confirmations: int = 3
    closing_steps: int = 12
    name = "qaoa"
    max_iterations = 300
    cost = Cost(linearizations=0, evaluations=1)

    def within(self, allowance: Allowance) -> Self:
        return replace(self, closing_steps=int(min(self.closing_steps, allowance.steps / 4)))

    def compile(self) -> None:
        if self.is_compiled:
            params, rng = self.angles.generic(), np.random.default_rng(0)
            n_wires, layer = self.observables.n_wires, self.ansatz.settled(params)[0]
            make_estimator(None, layer, "vqec.qaoa", None, n_wires).sample(ramp(1), 1, rng)

    def begin(self, number: int, rng: np.random.Generator) -> Start:
        memory = {"chances": self._uniform, "multipliers": self._first_multipliers}
        memory |= {f"best_{name}": array for name, array in memory.items()}
        memory["standing"] = np.array([*_NONE_YET, 0.0, 0.0])
        return Start(number, self._state(memory, 0, rng), Round(0, 0, 0, False, math.inf))

    def advance(
        self, device: DeviceOracle, start: Start, horizon: Horizon
    ) -> tuple[Start, list[Measurement]]:
        assert start.round is not None
        values, count = device.values(start.state.params), start.state.count + 1
        outcomes, memory = device.batches[-1], dict(start.state.memory)
        pace = math.sqrt(len(outcomes.weights) / self.shots)
        memory |= self._learned(memory, outcomes, pace, start.round.is_refining)
        start = start._replace(samples=device.samples)
        left = min(horizon.steps_in_budget, horizon.steps_in_time) - 1
        if count <= self.max_iterations:
            left = min(left, self.max_iterations - count)
        start = self._judged(start, memory, outcomes, count)
        start = self._scheduled(start, memory, count, pace, left)
        state = self._state(memory, count, device.rng)
        return start._replace(state=state), [Measurement(count, values, state.duals)]

    def _learned(
        self, memory: dict[str, NDArray], outcomes: Outcomes, pace: float, is_closing: bool
    ) -> dict[str, NDArray]:
        """The chances and the multipliers after these samples."""
        assert outcomes.bits is not None
        observables, lagrangian, multipliers = (
            self.observables,
            self.lagrangian,
            memory["multipliers"],
        )
        # Without repeats a search stays broad. With them, the closing round settles.
        chosen = slice(None) if is_closing else distinct_rows(outcomes.bits)[0]
        bits, costs = outcomes.bits[chosen], outcomes.scores[0, chosen]
        distances = observables.distances(observables.bodies(bits))[lagrangian.bodies]
        is_broken = distances > 0
        distances += is_broken * (self.least_violation * lagrangian.units[:, None])
        # Only noise breaks a row that the mixer keeps.
        order = np.lexsort((costs + multipliers @ distances, self._miscounts(bits)))
        weights = np.exp(-np.argsort(order) / (self.elite * pace))
        weights /= weights.sum()
        stepsize = 1 - (1 - self.stepsize) ** math.sqrt(pace)
        chances = memory["chances"] + stepsize * (weights @ bits - memory["chances"])
        floor = self.uniform_share * self._uniform
        excess = is_broken @ weights - self.broken_share
        if is_closing:
            excess = is_broken.mean(axis=1)
        multipliers = multipliers * np.exp(self.dual_stepsize * excess)
        first = self._first_multipliers
        return {
            "chances": np.clip(chances, floor, floor + 1 - self.uniform_share),
            "multipliers": np.clip(multipliers, first / 10, first * 100),
        }

    def _judged(
        self, start: Start, memory: dict[str, NDArray], outcomes: Outcomes, count: int
    ) -> Start:
        """Rank the start, and note in ``memory`` if its round has drawn a better sample."""
        violations = (outcomes.scores[1:] > 0).sum(axis=0)
        k = np.lexsort((outcomes.scores[0], violations))[0]
        violation, cost = float(violations[k]), float(outcomes.scores[0, k])
        standing = memory["standing"]
        if (violation, cost + self.observables.resolution(cost)) < tuple(standing[:2]):
            memory["standing"] = np.array([violation, cost, count, standing[3]])
        return start._replace(rank=min(start.rank, (violation, cost)))

    def _scheduled(
        self, start: Start, memory: dict[str, NDArray], count: int, pace: float, left: float
    ) -> Start:
        """Go on, begin another round in ``memory``, or end. The limits allow ``left`` more steps."""
        now, is_late = start.round, left <= self.closing_steps
        assert now is not None
        violation, cost, improved_at, confirmed = memory["standing"].tolist()
        if now.is_refining:
            if count < now.offset + now.steps:
                return start
            if confirmed >= self.confirmations and self.tol > 0:
                return start.ended(Status.CONVERGED)
            if is_late:
                return start
        else:
            if not is_late and count - improved_at < self.patience / math.sqrt(pace):
                return start
            tolerance = self.observables.resolution(cost)
            if (violation, cost - tolerance) <= start.rank:
                is_new = violation or cost + tolerance < now.cost_before
                confirmed = 0 if is_new else confirmed + 1
                memory |= {f"best_{name}": memory[name] for name in ("chances", "multipliers")}
        is_closing = is_late or (confirmed >= self.confirmations and self.tol > 0)
        memory["standing"] = np.array([*_NONE_YET, count, confirmed])
        memory["chances"] = memory["best_chances"] if is_closing else self._uniform
        memory["multipliers"] = memory["best_multipliers" if is_closing else "multipliers"]
        best_cost, steps = (
            start.best.cost if start.best else math.inf,
            is_closing * self.closing_steps,
        )
        return start._replace(round=Round(now.number + 1, count, steps, is_closing, best_cost))

    def _state(self, memory: dict[str, NDArray], count: int, rng: np.random.Generator) -> State:
        """With the circuit that the chances and the multipliers describe."""
        lagrangian, multipliers = self.lagrangian, memory["multipliers"]
        bias = self._bias(memory["chances"])
        bits = replace(self.ansatz.mixer, bias=tuple(bias)).draw(lagrangian.draws, rng)
        weights = lagrangian.phase_operator(bits, multipliers)
        by_body = np.bincount(lagrangian.bodies, multipliers, len(self.observables.tolerances))
        duals = np.array([by_body[list(row.bodies)].sum() for row in self.observables.rows])
        return State(np.r_[ramp(self.ansatz.depth).ravel(), bias, weights], duals, count, memory)

    def _bias(self, chances: NDArray) -> NDArray:
        """Log odds, less a group's own. In a one-hot group the chances themselves are the weights."""
        uniform = self._uniform
        ratios = np.divide(chances, uniform, out=np.ones(len(uniform)), where=uniform > 0)
        against = np.divide(1 - chances, 1 - uniform, out=np.ones(len(uniform)), where=uniform < 1)
        for wires, ones in self.ansatz.mixer.groups:
            if ones == 1:
                against[list(wires)] = 1.0
        return np.log(ratios / against)

    def _miscounts(self, bits: NDArray) -> NDArray:
        groups = self.ansatz.mixer.groups
        misses = (np.abs(bits[:, wires].sum(axis=1, dtype=int) - ones) for wires, ones in groups)
        return sum(misses, np.zeros(len(bits)))

    @cached_property
    def _uniform(self) -> NDArray:
        """Each wire's chance of being 1 without a warm start."""
        chances = np.full(self.observables.n_wires, 0.5)
        for wires, ones in self.ansatz.mixer.groups:
            chances[list(wires)] = ones / len(wires)
        return chances

    @cached_property
    def _first_multipliers(self) -> NDArray:
        lagrangian = self.lagrangian
        unit = lagrangian.cost_unit / lagrangian.units
        return self.first_multiplier * unit / lagrangian.crowds**self.crowding
