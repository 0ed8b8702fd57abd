"""A mixture whose circuits are annealed."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...measure.estimator import Outcomes
from ...model.scoring.bit_rows import BitRow
from ...model.scoring.network import Nodes
from ...model.scoring.structure import find_structure
from ...optimize.state import State
from ...run.run import Horizon
from ..device_oracle import DeviceOracle
from ..interface import Allowance
from ..mixture import ColumnGeneration
from ..start import Memory, Sample, Start, best_samples
from .method import Annealing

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
    cost = Annealing.cost

    @property
    def max_iterations(self) -> int:
        effort, n_soft = self.annealing.effort, len(self.master.soft)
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
        state = self.annealing.begin(number, rng).state
        return Start(number, State(state.params, np.zeros(len(state.duals)), 0, {}))

    def _next_round(self, start: Start, near: NDArray | None, rng: np.random.Generator) -> Start:
        effort, factor = self.annealing.effort, 2 if start.mixing.misses else 0.5
        longest = self.longest_rounds * effort.full_round
        steps = int(np.clip(factor * start.round.steps, effort.quick_round, longest))
        bits = None if near is None else self.angles.nearest_bits(near)
        memory = self._priced(start).round_memory(steps, bits, rng) | _as_memory(())
        return start.next_round(start.state._replace(memory=memory), steps, bits is not None)

    def _price(
        self, device: DeviceOracle, start: Start, horizon: Horizon, spare: int
    ) -> tuple[Start, list[int], bool]:
        memory, count = start.state.memory, start.state.count
        if "logits" not in memory:
            # No round is under way yet. Sample one circuit, to give the LP its first columns.
            device.sample(start.state.params, copies=1)
            start = start._replace(state=start.state._replace(count=count + 1))
            return self._offer(device, start), [count + 1], True
        pairs = zip(memory["found_costs"].tolist(), memory["found_bits"], strict=True)
        priced = start._replace(samples=tuple(Sample(False, cost, bits) for cost, bits in pairs))
        priced, measured, is_over = self._priced(start).anneal(device, priced, horizon)
        state = priced.state._replace(memory=priced.state.memory | _as_memory(priced.samples))
        start = start._replace(state=state)
        return self.conclude(start) if is_over else start, [m.iteration for m in measured], is_over

    def conclude(self, start: Start, is_cut_off: bool = True) -> Start:
        """Offer the samples that the round has found so far."""
        if not len(bits := start.state.memory.get("found_bits", np.empty(0))):
            return start
        found = Outcomes.of_samples(self.observables, bits)
        start = start._replace(samples=best_samples(start.samples, found, self.observables))
        return self._admit(start, self._best_of(found, start))

    def _priced(self, start: Start) -> Annealing:
        """The annealing method for this round's prices, cached until they change."""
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
            rows[0] = BitRow(dict(cost), 0.0)
            structure = find_structure(rows, observables.n_wires, self.nodes)
            self._latest[start.number] = key, replace(self.annealing, structure=structure)
        return self._latest[start.number][1]


def _as_memory(samples: tuple[Sample, ...]) -> Memory:
    """The round's best samples, by their priced cost."""
    return {
        "found_costs": np.array([sample.cost for sample in samples], dtype=float),
        "found_bits": np.array([sample.bits for sample in samples], dtype=np.uint8),
    }
