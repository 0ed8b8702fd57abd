"""Pricing by descent on the tail, which takes any problem, ansatz, gradient and device."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ....circuits.estimator import Outcomes
from ....model.atoms import index_to_bits
from ....optimize.state import State
from ....runtime.run import Horizon
from ..clipping import Clipping
from ..columns import Columns
from ..device_oracle import DeviceOracle
from ..distribution_search import DistributionSearch
from ..sample_search import sample_schedule
from ..start import Round, Start
from ..tail_descent import TailSchedule
from .pricing import Finds


def pricing_schedule(n_wires: int, is_on_mean: bool) -> TailSchedule:
    """A search for a sample at fixed prices. ``is_on_mean`` widens the tail to all samples."""
    schedule = replace(sample_schedule(n_wires, False), dual_stepsize=0.0, dual_perturbation=0.0)
    if not is_on_mean:
        return schedule
    return replace(schedule, first_share=0.02, last_share=1.0, release=0.7, stepsize=0.2)


@dataclass(frozen=True)
class TailPricing:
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
        opening = replace(self.opening, proof_shots=final_shots)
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
        # Hard penalties must outweigh the priced constraints as well as the cost, so scale them up.
        scales = self.search.scales[: 1 + len(prices)]
        weight = 1 + np.abs(prices) * ~observables.is_hard @ scales[1:] / scales[0]
        duals = np.where(observables.is_hard, weight * self.search.first_duals, prices)
        following = Round(start.round.number + 1, count, self.search.schedule.steps, False, np.inf)
        return start._replace(state=State(params, duals, count, {}), round=following)

    def advance(
        self, device: DeviceOracle, start: Start, horizon: Horizon, spare: int
    ) -> tuple[Start, Finds]:
        now, count = start.round, start.state.count
        assert now is not None
        if "logits" in start.state.memory:
            # The checkpoint was in an annealing round, whose state this method cannot use.
            start = start._replace(state=start.state._replace(memory={}))
        left, taken = min(horizon.steps_in_budget, horizon.steps_in_time), count + 1 - now.offset
        search = self.search if now.number else self.opening
        left = left - spare if now.number else (left - count) / 2
        length = search.schedule.fitted(now._replace(is_refining=True), taken, left)
        state, outcomes = search.train(device, start, taken, length)
        circuit, is_over = None, taken >= length
        if is_over or (taken - 1) % self.offer_every == 0:
            circuit = self._column(start.state.params, outcomes)
        finds = Finds([state.count], circuit, is_over)
        return start._replace(state=state), finds

    def _column(self, params: NDArray, outcomes: Outcomes) -> Columns | None:
        """The column to offer for this circuit, or None if its samples are offered instead."""
        observables, angles = self.search.observables, self.search.angles
        if not (self.trusts_samples and outcomes.is_distribution):
            outcomes = Clipping(self.search.scaling).without_loopholes(outcomes)
            return Columns.of_circuit(params, outcomes, observables)
        if outcomes.bits is not None:
            return None
        # An exact run draws no samples. Its circuit is rounded to the string that it gives most.
        likeliest = np.argmax(outcomes.weights, keepdims=True)
        bits = index_to_bits(likeliest, observables.n_wires)
        return Columns.of_samples(bits, outcomes.scores[:, likeliest], observables, angles)

    def pending(self, start: Start) -> list[Outcomes]:
        return []
