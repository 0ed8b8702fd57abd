"""A mixture whose circuits descend the CVaR."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...measure.estimator import Outcomes
from ...model.atoms import index_to_bits
from ...optimize.state import State
from ...run.run import Horizon
from ..columns import Columns, Master
from ..device_oracle import DeviceOracle
from ..interface import Allowance
from ..mixture import ColumnGeneration
from ..start import Start
from .schedule import sample_schedule
from .search import DistributionSearch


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

    @classmethod
    def around(cls, opening: DistributionSearch, is_noiseless: bool, is_exact: bool) -> Self:
        trusts_samples = is_noiseless and opening.angles.can_prepare
        # Later rounds search at fixed prices: for a sample if that makes a column, else for a mean.
        schedule = sample_schedule(opening.observables.n_wires, by_score=False)
        schedule = replace(schedule, dual_stepsize=0.0, dual_perturbation=0.0, finest=1e-4)
        if is_exact or not trusts_samples:
            schedule = replace(schedule, first_share=0.02, last_share=1, release=0.7, stepsize=0.2)
        shared = opening.observables, opening.angles, opening.tol
        master, patience = Master(opening.scaling, is_noiseless, is_exact), 12 if is_exact else 6
        search = replace(opening, schedule=schedule)
        return cls(*shared, master, patience, opening, search, trusts_samples)

    @property
    def max_iterations(self) -> int:
        rounds = 2 * self.patience + 10 * len(self.master.soft)
        return self.opening.schedule.steps + min(rounds, 400) * self.search.schedule.steps

    def within(self, allowance: Allowance) -> Self:
        steps, shots = allowance.steps, allowance.final_shots
        opening = self.opening.within(allowance._replace(steps=steps / 2, proof_shots=shots))
        search = replace(self.search, schedule=self.search.schedule.within(max(10, steps / 6)))
        return replace(super().within(allowance), opening=opening, search=search)

    def take_over(self, start: Start) -> Start:
        """The columns stay, and the other method's memory goes."""
        return start._replace(state=start.state._replace(memory={}))

    def _first_round(self, number: int, rng: np.random.Generator) -> Start:
        return self.opening.begin(number, rng)

    def _next_round(self, start: Start, near: NDArray | None, rng: np.random.Generator) -> Start:
        observables, count = self.observables, start.state.count
        factors = np.where(observables.is_chance, self.insistence * start.mixing.held, 1.0)
        prices, scaling = start.mixing.prices * factors, self.search.scaling
        params = self.angles.fresh(rng)
        if near is not None:
            params = near + rng.normal(0, self.jitter, len(near))
        # Hard penalties must outweigh the priced constraints as well as the cost, so scale them up.
        weight = 1 + np.abs(prices) * ~observables.is_hard @ scaling.row_scales / scaling.scales[0]
        duals = np.where(observables.is_hard, weight * self.search.first_duals, prices)
        return start.next_round(State(params, duals, count, {}), self.search.schedule.steps, False)

    def _price(
        self, device: DeviceOracle, start: Start, horizon: Horizon, spare: int
    ) -> tuple[Start, list[int], bool]:
        now, count = start.round, start.state.count
        left, taken = min(horizon.steps_in_budget, horizon.steps_in_time), count + 1 - now.offset
        search = self.search if now.number else self.opening
        left = left - spare if now.number else (left - count) / 2
        length = search.schedule.fitted(now._replace(is_refining=True), taken, left)
        state, outcomes = search.train(device, start, taken, length)
        moved, is_over = self._offer(device, start._replace(state=state)), taken >= length
        is_due = is_over or (taken - 1) % self.offer_every == 0
        if is_due and (circuit := self._column(start.state.params, outcomes)):
            moved = self._admit(moved, circuit)
        return moved, [state.count], is_over

    def _column(self, params: NDArray, outcomes: Outcomes) -> Columns | None:
        """The column to offer for this circuit, or None if its samples are offered instead."""
        observables, angles = self.observables, self.angles
        if not (self.trusts_samples and outcomes.is_distribution):
            return Columns.of_circuit(params, outcomes, self.search.scaling)
        if outcomes.bits is not None:
            return None
        # An exact run draws no samples. Its circuit is rounded to the string that it gives most.
        likeliest = np.argmax(outcomes.weights, keepdims=True)
        bits = index_to_bits(likeliest, observables.n_wires)
        return Columns.of_samples(bits, outcomes.scores[:, likeliest], observables, angles)
