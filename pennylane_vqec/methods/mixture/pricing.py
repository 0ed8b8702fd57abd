"""Column generation with each of the two methods that can train its circuits."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...measure.estimator import Outcomes
from ...model.atoms import index_to_bits
from ...model.scoring.bit_rows import BitRow
from ...model.scoring.network import Nodes
from ...model.scoring.structure import find_structure
from ...optimize.state import State
from ...run.run import Horizon
from ..annealing.method import Annealing
from ..columns import Columns
from ..cvar.clipping import Clipping
from ..cvar.search import DistributionSearch
from ..device_oracle import DeviceOracle
from ..interface import Allowance
from ..start import Round, Sample, Start
from .method import ColumnGeneration

_ALWAYS_HOLDS = BitRow({}, 0.0)


@dataclass(frozen=True)
class AnnealedColumns(ColumnGeneration):
    """Anneals the cost plus the average constraints, each weighted by its price.

    The chance constraints in ``Mixing.held`` are treated as hard, and the others are ignored.

    Attributes:
        annealing: the method for the problem with all rows hard. Each round runs a copy whose
            structure is rebuilt from ``rows``.
        longest_rounds: the longest round, as a multiple of ``Effort.full_round``. The length
            doubles after a round without progress, and halves after one with progress.
    """

    annealing: Annealing
    rows: list[BitRow]
    nodes: Nodes
    longest_rounds: float = 2.0
    _latest: dict[int, tuple[bytes, Annealing]] = field(default_factory=dict, compare=False)
    scores_samples = True

    @property
    def max_iterations(self) -> int:
        n_soft = int((~self.observables.is_hard).sum())
        effort = self.annealing.effort
        return max(effort.steps, min(40 * n_soft, 1000) * effort.quick_round)

    @property
    def classical_help(self) -> tuple[str, ...]:
        return *self.annealing.classical_help, *super().classical_help

    def compile(self) -> None:
        self.annealing.compile()

    def within(self, allowance: Allowance) -> Self:
        """Shorten the rounds so that about twenty fit the budget, but not below 15 steps each."""
        effort = self.annealing.effort
        longest = int(max(15, min(allowance.steps / 20, effort.full_round)))
        effort = replace(effort, quick_round=min(effort.quick_round, longest), full_round=longest)
        annealing = replace(self.annealing, effort=effort)
        return replace(super().within(allowance), annealing=annealing, _latest={})

    def _first_round(self, number: int, rng: np.random.Generator) -> Start:
        begun = self.annealing.begin(number, rng)
        state = State(begun.state.params, np.zeros(len(begun.state.duals)), 0, {})
        return Start(number, state)

    def _next_round(self, start: Start, near: NDArray | None, rng: np.random.Generator) -> Start:
        assert start.mixing is not None
        effort, ended, count = self.annealing.effort, start.round, start.state.count
        steps = ended.steps * (2 if start.mixing.misses else 0.5)
        steps = int(np.clip(steps, effort.quick_round, self.longest_rounds * effort.full_round))
        bits = None if near is None else self.angles.nearest_bits(near)
        memory = self._priced(start).round_memory(rng, steps, bits)
        return start._replace(
            state=State(start.state.params, start.state.duals, count, memory | _as_memory(())),
            round=Round(ended.number + 1, count, steps, bits is not None, math.inf),
        )

    def _price(
        self, device: DeviceOracle, start: Start, horizon: Horizon, spare: int
    ) -> tuple[Start, list[int], bool]:
        memory, count = start.state.memory, start.state.count
        if "logits" not in memory:
            # No round is under way yet. Sample one circuit, to give the LP its first columns.
            device.sample(start.state.params)
            start = start._replace(state=start.state._replace(count=count + 1))
            return self._offer(device, start), [count + 1], True
        annealing = self._priced(start)
        moved, measured = annealing.anneal(device, start._replace(samples=_found(memory)), horizon)
        state = moved.state._replace(memory=moved.state.memory | _as_memory(moved.samples))
        start, is_over = start._replace(state=state), annealing.is_round_over(moved)
        iterations = [step.iteration for step in measured]
        for batch in self._pending(start) if is_over else ():
            device.note(batch)
        return self._offer(device, start), iterations, is_over

    def _pending(self, start: Start) -> list[Outcomes]:
        bits = start.state.memory.get("found_bits", np.empty(0))
        return [Outcomes.of_samples(self.observables, bits)] if len(bits) else []

    def _priced(self, start: Start) -> Annealing:
        """The annealing method for this round's prices, cached until they change."""
        assert start.mixing is not None
        prices, held = start.mixing.prices, start.mixing.held
        key = prices.tobytes() + held.tobytes()
        if self._latest.get(start.number, (b"",))[0] != key:
            observables, cost = self.observables, Counter(self.rows[0].terms)
            rows = list(self.rows)
            for row, price, is_held in zip(observables.rows, prices, held, strict=True):
                if row.kind == "average" and price:
                    terms = self.rows[row.bodies[0]].terms
                    cost.update({term: price * row.sign * c for term, c in terms.items()})
                for body in row.bodies if row.kind != "hard" and not is_held else ():
                    rows[body] = _ALWAYS_HOLDS
            structure = find_structure(
                [BitRow(dict(cost), 0.0), *rows[1:]], observables.n_wires, self.nodes
            )
            self._latest[start.number] = key, replace(self.annealing, structure=structure)
        return self._latest[start.number][1]


@dataclass(frozen=True)
class TailColumns(ColumnGeneration):
    """The first round is a distribution search, which finds multipliers and a circuit to beat.

    Attributes:
        opening: the distribution search of the first round.
        search: the same method with the schedule of the later rounds.
        trusts_samples: whether a circuit that is set on a sample is known to give it. Samples are
            then better columns than any circuit that gave them.
        offer_every: within a round, the circuit is offered once in this many steps.
        insistence: the factor on the price of a chance constraint that the round tries to meet. The
            other chance constraints get a price of 0.
        jitter: the standard deviation of the noise on a column's angles when a round begins there.
    """

    opening: DistributionSearch
    search: DistributionSearch
    trusts_samples: bool
    offer_every: int = 10
    insistence: float = 3.0
    jitter: float = 0.35

    @property
    def max_iterations(self) -> int:
        rounds = 2 * self.patience + 10 * int((~self.observables.is_hard).sum())
        return self.opening.schedule.steps + min(rounds, 400) * self.search.schedule.steps

    def within(self, allowance: Allowance) -> Self:
        opening = replace(self.opening, proof_shots=allowance.final_shots)
        opening = opening.in_steps(allowance.steps / 2)
        search = self.search.in_steps(max(10, allowance.steps / 6))
        return replace(super().within(allowance), opening=opening, search=search)

    def take_over(self, start: Start) -> Start:
        is_annealed = "logits" in start.state.memory
        return start._replace(state=start.state._replace(memory={})) if is_annealed else start

    def _first_round(self, number: int, rng: np.random.Generator) -> Start:
        return self.opening.begin(number, rng)

    def _next_round(self, start: Start, near: NDArray | None, rng: np.random.Generator) -> Start:
        assert start.mixing is not None
        observables, count = self.observables, start.state.count
        prices = start.mixing.prices * np.where(
            observables.is_chance, self.insistence * start.mixing.held, 1.0
        )
        params = self.angles.fresh(rng)
        if near is not None:
            params = near + rng.normal(0, self.jitter, len(near))
        # Hard penalties must outweigh the priced constraints as well as the cost, so scale them up.
        scales = self.search.scales[: 1 + len(prices)]
        weight = 1 + np.abs(prices) * ~observables.is_hard @ scales[1:] / scales[0]
        duals = np.where(observables.is_hard, weight * self.search.first_duals, prices)
        following = Round(start.round.number + 1, count, self.search.schedule.steps, False, np.inf)
        return start._replace(state=State(params, duals, count, {}), round=following)

    def _price(
        self, device: DeviceOracle, start: Start, horizon: Horizon, spare: int
    ) -> tuple[Start, list[int], bool]:
        now, count = start.round, start.state.count
        left, taken = min(horizon.steps_in_budget, horizon.steps_in_time), count + 1 - now.offset
        search = self.search if now.number else self.opening
        left = left - spare if now.number else (left - count) / 2
        length = search.schedule.fitted(now._replace(is_refining=True), taken, left)
        state, outcomes = search.train(device, start, taken, length)
        circuit, is_over = None, taken >= length
        if is_over or (taken - 1) % self.offer_every == 0:
            circuit = self._column(start.state.params, outcomes)
        return self._offer(device, start._replace(state=state), circuit), [state.count], is_over

    def _column(self, params: NDArray, outcomes: Outcomes) -> Columns | None:
        """The column to offer for this circuit, or None if its samples are offered instead."""
        observables, angles = self.observables, self.angles
        if not (self.trusts_samples and outcomes.is_distribution):
            outcomes = Clipping(self.search.scaling).without_loopholes(outcomes)
            return Columns.of_circuit(params, outcomes, observables)
        if outcomes.bits is not None:
            return None
        # An exact run draws no samples. Its circuit is rounded to the string that it gives most.
        likeliest = np.argmax(outcomes.weights, keepdims=True)
        bits = index_to_bits(likeliest, observables.n_wires)
        return Columns.of_samples(bits, outcomes.scores[:, likeliest], observables, angles)


def _as_memory(samples: tuple[Sample, ...]) -> dict[str, NDArray]:
    """The round's best samples, by their priced cost."""
    return {
        "found_costs": np.array([sample.cost for sample in samples], dtype=float),
        "found_bits": np.array([sample.bits for sample in samples], dtype=np.uint8),
    }


def _found(memory: dict[str, NDArray]) -> tuple[Sample, ...]:
    pairs = zip(memory["found_costs"].tolist(), memory["found_bits"], strict=True)
    return tuple(Sample(False, cost, bits) for cost, bits in pairs)
