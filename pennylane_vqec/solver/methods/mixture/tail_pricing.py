"""Pricing by descent on the tail, which takes any problem, ansatz, gradient and device."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ....circuits.estimator import Outcomes
from ....optimize.state import State
from ..clipping import Clipping
from ..columns import Columns
from ..device_oracle import DeviceOracle
from ..distribution_search import DistributionSearch
from ..interface import Horizon
from ..sample_search import sample_schedule
from ..start import Round, Start
from ..tail_descent import TailSchedule
from .pricing import Finds


def pricing_schedule(n_wires: int, offers_circuits: bool) -> TailSchedule:
    """A search for a sample at fixed prices. A circuit on offer must be good on average too."""
    schedule = replace(sample_schedule(n_wires, False), dual_stepsize=0.0, dual_perturbation=0.0)
    if not offers_circuits:
        return schedule
    return replace(schedule, first_share=0.02, last_share=1.0, release=0.7, stepsize=0.2)


@dataclass(frozen=True)
class TailPricing:
    """The first round is a distribution search, which finds multipliers and a circuit to beat.

    Attributes:
        search: the same method with the schedule of the later rounds.
        offers_circuits: False where samples are known to be better columns than any circuit.
        offer_every: within a round, the circuit is offered once in this many steps.
        insistence: a held chance constraint's price counts this many times.
        jitter: how far from a column's angles a round begins that is to improve on it.
    """

    opening: DistributionSearch
    search: DistributionSearch
    offers_circuits: bool
    patience: int
    offer_every: int = 10
    insistence: float = 3.0
    jitter: float = 0.35
    scores_samples = False

    @property
    def max_iterations(self) -> int:
        rounds = 2 * self.patience + 10 * int((~self.opening.observables.is_hard).sum())
        return self.opening.schedule.steps + min(rounds, 400) * self.search.schedule.steps

    def compile(self) -> None:
        """There is nothing to compile."""

    def fitted(self, steps: float, final_shots: int) -> Self:
        opening = replace(self.opening, final_shots=final_shots)
        if steps == np.inf:
            return replace(self, opening=opening)
        search = self.search.within(max(10, int(steps) // 6))
        return replace(self, opening=opening.within(int(steps) // 2), search=search)

    def begin(self, number: int, rng: np.random.Generator) -> Start:
        return self.opening.begin(number, rng)

    def next_round(self, start: Start, near: NDArray | None, rng: np.random.Generator) -> Start:
        assert start.mixing is not None and start.round is not None
        observables, count = self.search.observables, start.state.count
        prices = start.mixing.prices * np.where(
            observables.is_chance, self.insistence * start.mixing.held, 1.0
        )
        params = self.search.angles.near_uniform(rng)
        if near is not None:
            params = near + rng.normal(0, self.jitter, len(near))
        duals = np.where(observables.is_hard, self.search.first_duals, prices)
        following = Round(start.round.number + 1, count, self.search.schedule.steps, False, np.inf)
        return start._replace(state=State(params, duals, count, {}), round=following)

    def advance(
        self, device: DeviceOracle, start: Start, horizon: Horizon, spare: int
    ) -> tuple[Start, Finds]:
        now, count = start.round, start.state.count
        assert now is not None
        if "logits" in start.state.memory:
            # An annealing round cannot go on here.
            start = start._replace(state=start.state._replace(memory={}))
        left, taken = min(horizon.steps_in_budget, horizon.steps_in_time), count + 1 - now.offset
        search = self.search if now.number else self.opening
        left = left - spare if now.number else (left - count) / 2
        length = search.schedule.fitted(now._replace(is_refining=True), taken, left)
        state, outcomes = search.train(device, start, taken, length)
        circuit, is_over = None, taken >= length
        if self.offers_circuits and (is_over or (taken - 1) % self.offer_every == 0):
            outcomes = Clipping(search.scaling).without_loopholes(outcomes)
            circuit = Columns.of_circuit(start.state.params, outcomes, search.observables)
        finds = Finds([state.count], device.batches, circuit, is_over)
        return start._replace(state=state), finds

    def pending(self, start: Start) -> list[Outcomes]:
        return []
