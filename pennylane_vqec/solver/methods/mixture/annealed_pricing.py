"""Pricing by variational annealing, on ``vqec.mps``."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ....circuits.estimator import Outcomes
from ....model.scoring.bit_rows import BitRow
from ....model.scoring.network import Nodes
from ....model.scoring.structure import find_structure
from ....optimize.state import State
from ....runtime.run import Horizon
from ..annealing import Annealing
from ..device_oracle import DeviceOracle
from ..start import Round, Sample, Start
from .pricing import Finds

_ALWAYS_HOLDS = BitRow({}, 0.0)


@dataclass(frozen=True)
class AnnealedPricing:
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
        n_soft = int((~self.annealing.observables.is_hard).sum())
        effort = self.annealing.effort
        return max(effort.steps, min(40 * n_soft, 1000) * effort.quick_round)

    @property
    def patience(self) -> int:
        return min(12, 4 + self.annealing.effort.confirmations)

    def compile(self) -> None:
        self.annealing.compile()

    def fitted(self, steps: float, final_shots: int) -> Self:
        """Shorten the rounds so that about twenty fit in ``steps``, but not below 15 steps each."""
        effort = self.annealing.effort
        longest = int(max(15, min(steps / 20, effort.full_round)))
        effort = replace(effort, quick_round=min(effort.quick_round, longest), full_round=longest)
        return replace(self, annealing=replace(self.annealing, effort=effort), _latest={})

    def begin(self, number: int, rng: np.random.Generator) -> Start:
        begun = self.annealing.begin(number, rng)
        state = State(begun.state.params, np.zeros(len(begun.state.duals)), 0, {})
        return Start(number, state, Round(0, 0, 0, False, math.inf))

    def next_round(self, start: Start, near: NDArray | None, rng: np.random.Generator) -> Start:
        assert start.mixing is not None and start.round is not None
        effort, ended, count = self.annealing.effort, start.round, start.state.count
        steps = ended.steps * (2 if start.mixing.misses else 0.5)
        steps = int(np.clip(steps, effort.quick_round, self.longest_rounds * effort.full_round))
        bits = None if near is None else self.annealing.angles.nearest_bits(near)
        memory = self._priced(start).round_memory(rng, steps, bits)
        return start._replace(
            state=State(start.state.params, start.state.duals, count, memory | _as_memory(())),
            round=Round(ended.number + 1, count, steps, bits is not None, math.inf),
        )

    def advance(
        self, device: DeviceOracle, start: Start, horizon: Horizon, spare: int
    ) -> tuple[Start, Finds]:
        memory, count = start.state.memory, start.state.count
        if "logits" not in memory:
            # No round is under way yet. Sample one circuit, to give the LP its first columns.
            device.sample(start.state.params)
            start = start._replace(state=start.state._replace(count=count + 1))
            return start, Finds([count + 1], None, True)
        annealing = self._priced(start)
        moved, measured = annealing.anneal(device, start._replace(samples=_found(memory)), horizon)
        state = moved.state._replace(memory=moved.state.memory | _as_memory(moved.samples))
        start, is_over = start._replace(state=state), annealing.is_round_over(moved)
        iterations = [step.iteration for step in measured]
        for batch in self.pending(start) if is_over else ():
            device.note(batch)
        return start, Finds(iterations, None, is_over)

    def pending(self, start: Start) -> list[Outcomes]:
        bits = start.state.memory.get("found_bits", np.empty(0))
        return [Outcomes.of_samples(self.annealing.observables, bits)] if len(bits) else []

    def _priced(self, start: Start) -> Annealing:
        """The annealing method for this round's prices, cached until they change."""
        assert start.mixing is not None
        prices, held = start.mixing.prices, start.mixing.held
        key = prices.tobytes() + held.tobytes()
        if self._latest.get(start.number, (b"",))[0] != key:
            observables, cost = self.annealing.observables, Counter(self.rows[0].terms)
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


def _as_memory(samples: tuple[Sample, ...]) -> dict[str, NDArray]:
    """The round's best samples, by their priced cost."""
    return {
        "found_costs": np.array([sample.cost for sample in samples], dtype=float),
        "found_bits": np.array([sample.bits for sample in samples], dtype=np.uint8),
    }


def _found(memory: dict[str, NDArray]) -> tuple[Sample, ...]:
    pairs = zip(memory["found_costs"].tolist(), memory["found_bits"], strict=True)
    return tuple(Sample(False, cost, bits) for cost, bits in pairs)
