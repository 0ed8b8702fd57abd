"""Column generation: an LP weights the circuits so far, and the next is trained at its duals."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...measure.estimator import Outcomes
from ...run.run import Horizon, Measurement
from ...run.status import Status
from ..clipping import Clipping
from ..columns import Columns, Mixing
from ..device_oracle import DeviceOracle
from ..interface import LP, Allowance, Method
from ..start import Start, best_samples
from .master import Master
from .pool import Pool, with_mixing


@dataclass(frozen=True)
class ColumnGeneration(Method):
    """Rounds of pricing, each followed by measuring the circuits that ``master`` wants.

    A column is a trained circuit, or one that is set on a sample which a trained circuit gave.
    ``start.kept`` is always the best mixture of trusted columns; see :meth:`Master.is_trusted`.

    Attributes:
        patience: after how many rounds in a row without a useful column the search ends.
        least_fall: a round without a useful column still counts as progress if the mixture's cost
            falls by this share of the objective's scale, as it may when means come from shots.
        smoothing: dual smoothing, which damps the prices' swings. After a round with progress, the
            next prices are the LP's duals moved this share of the way to ``Mixing.center``.
        near_share: the share of rounds that begin near a circuit of the mixture.
        change_share: the share of rounds that try another choice of chance constraints to meet.
    """

    master: Master
    patience: int
    _: KW_ONLY
    least_fall: float = 0.01
    smoothing: float = 0.6
    near_share: float = 0.4
    change_share: float = 0.4
    name = "column generation"
    history_limits = 2**18, 2**12

    @property
    def classical_help(self) -> tuple[str, ...]:
        return (LP,)

    @property
    def _pool(self) -> Pool:
        return Pool(self.observables, self.master, self.angles)

    def within(self, allowance: Allowance) -> Self:
        return replace(self, master=replace(self.master, final_shots=allowance.final_shots))

    @abstractmethod
    def _first_round(self, number: int, rng: np.random.Generator) -> Start: ...

    @abstractmethod
    def _next_round(self, start: Start, near: NDArray | None, rng: np.random.Generator) -> Start:
        """The start before another round, which begins afresh or near these angles."""

    @abstractmethod
    def _price(
        self, device: DeviceOracle, start: Start, horizon: Horizon, spare: int
    ) -> tuple[Start, list[int], bool]:
        """Train at ``start.mixing.prices``, and offer what that finds to the pool.

        Returns the start, the steps that the history keeps, and whether the round is over. It ends
        with ``spare`` steps of the horizon left.
        """

    def _pending(self, start: Start) -> list[Outcomes]:
        """The samples of an unfinished round that have not been offered."""
        return []

    def _offer(self, device: DeviceOracle, start: Start, circuit: Columns | None = None) -> Start:
        return self._pool.offer(start._replace(samples=device.samples), device.batches, circuit)

    def begin(self, number: int, rng: np.random.Generator) -> Start:
        start = self._first_round(number, rng)
        zeros = np.zeros(len(start.state.duals))
        held, key = zeros.astype(int), int(rng.integers(2**63))
        return start._replace(mixing=Mixing(np.empty(0), zeros, zeros, held, zeros, key))

    def advance(
        self, device: DeviceOracle, start: Start, horizon: Horizon
    ) -> tuple[Start, list[Measurement]]:
        assert start.mixing is not None
        before, left = start, min(horizon.steps_in_budget, horizon.steps_in_time)
        most_checks = self._most_checks(start.state.count + left)
        if start.mixing.checks and most_checks:
            start, is_over = self._check(device, start), True
            iterations = [start.state.count]
        else:
            start, iterations, is_over = self._price(device, start, horizon, most_checks)
            start = with_mixing(start, checks=most_checks * is_over)
        if is_over and self._to_check(start) is None:
            start = self._after_round(with_mixing(start, checks=0))
        earlier = [self._measurement(before, k) for k in iterations[:-1]]
        return start, [*earlier, self._measurement(start, iterations[-1])]

    def conclude(self, start: Start) -> Start:
        batches = self._pending(start)
        for batch in batches:
            start = start._replace(samples=best_samples(start.samples, batch, self.observables))
        return self._pool.offer(start, batches, None)

    def _measurement(self, start: Start, iteration: int) -> Measurement:
        """The history shows the mixture, and not the circuit that is being trained."""
        assert start.mixing is not None and start.columns is not None
        return Measurement(
            iteration, start.mixing.weights @ start.columns.values, start.mixing.duals
        )

    def _most_checks(self, steps: float) -> int:
        """How many steps after a round may go to measuring columns, in a run of ``steps`` steps."""
        if self.master.is_exact or (self.master.is_noiseless and self.angles.can_prepare):
            return 0
        return int(min(8 + 4 * len(self.master.soft), max(1, steps / 8)))

    def _to_check(self, start: Start) -> int | None:
        """The column with the fewest shots for its weight in the best mixture, if it needs more."""
        assert start.columns is not None and start.mixing is not None
        if not start.mixing.checks:
            return None
        weights = self.master.solve(start.columns, is_hopeful=True).weights
        shortfalls = weights * self.master.final_shots / (start.columns.shots + 1e-9)
        return int(np.argmax(shortfalls)) if shortfalls.max() > 1 else None

    def _check(self, device: DeviceOracle, start: Start) -> Start:
        """A step that measures one column, on as many shots as a training step takes."""
        assert start.columns is not None and start.mixing is not None
        k = self._to_check(start) or 0
        outcomes = device.sample(params := start.columns.params[k])
        outcomes = Clipping(self.master.scaling).without_loopholes(outcomes)
        columns = start.columns.remeasured(
            k, Columns.of_circuit(params, outcomes, self.observables)
        )
        state = start.state._replace(count=start.state.count + 1)
        start = with_mixing(start, checks=start.mixing.checks - 1)
        return self._pool.weighed(
            start._replace(state=state, columns=columns, samples=device.samples)
        )

    def _after_round(self, start: Start) -> Start:
        """Stop, or set up the next round."""
        mixing, ended, kept = start.mixing, start.round, start.kept
        assert mixing is not None and kept is not None
        merit = kept.rank[1] + kept.rank[0] * self.master.scaling.scales[0]
        fall = (ended.cost_before - merit) / self.master.scaling.scales[0]
        misses = 0 if mixing.has_gained or fall > self.least_fall else mixing.misses + 1
        tried = mixing.prices if ended.number else start.state.duals
        center = mixing.center
        bound = min(mixing.bound, self._pool.least_lagrangian(start, center))
        if (found := self._pool.least_lagrangian(start, tried)) > bound:
            center, bound = tried, found
        prices = mixing.duals + (not misses) * self.smoothing * (center - mixing.duals)
        rng = np.random.default_rng([mixing.key, ended.number])
        held, near = self._aim(start, rng)
        mixing = mixing._replace(
            prices=prices, held=held, center=center, bound=bound, has_gained=False, misses=misses
        )
        start = self._next_round(start._replace(mixing=mixing), near, rng)
        is_done = misses >= self.patience and self.tol > 0
        return start._replace(
            round=start.round._replace(cost_before=merit),
            outcome=Status.CONVERGED.value if is_done else None,
        )

    def _aim(self, start: Start, rng: np.random.Generator) -> tuple[NDArray, NDArray | None]:
        """Which chance constraints the next round tries to meet, and any angles it begins near.

        Round 1 tries to meet all of them, and round 2 none. Each later round takes those that a
        random circuit of the mixture meets, with some random changes.
        """
        assert start.columns is not None and start.mixing is not None
        is_chance, weights = self.observables.is_chance, start.mixing.weights
        if start.round.number < 2:
            return is_chance * (1 - start.round.number), None
        k = rng.choice(len(weights), p=weights)
        held = is_chance & (self.observables.bounds - start.columns.values[k, 1:] > 0.5)
        held &= (start.mixing.duals > 0) | (rng.random(len(held)) < 0.5)
        if is_chance.any() and rng.random() < self.change_share:
            held[rng.choice(np.flatnonzero(is_chance), rng.geometric(0.6))] ^= True
        return held.astype(int), start.columns.params[k] if rng.random() < self.near_share else None
