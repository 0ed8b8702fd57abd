"""A best mixture of circuits, by column generation around annealing or the CVaR search.

1. An LP weighs the circuits so far by their means, and its duals are the multipliers. A circuit
   that breaks hard constraints much more often than the best one gets no weight.
2. A round trains a new circuit at those duals, smoothed towards the best duals so far. It aims to
   meet some of the chance constraints and ignores the rest. It anneals where it can, and otherwise
   descends the CVaR, after one round of distribution search.
3. An ansatz with ``prepare`` is set on samples that a round has drawn. With other ansatzes, under
   noise, and without a table in an exact run, the trained circuits are offered too.
4. Where means are not known, some steps after each round sample the circuits that the LP wants.
   Only measured ones get weight, and each counts as two standard errors worse. A sampled run keeps
   about half a per cent of each chance constraint's allowed risk in reserve.
5. It ends after 6 to 12 rounds in a row that found nothing useful.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..measure.estimator import Outcomes
from ..run.run import Horizon, Measurement
from ..run.status import Status
from .columns import Columns, Master, Mixing
from .device_oracle import DeviceOracle
from .interface import LP, Allowance, Method
from .start import Candidate, Start, distinct_rows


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
        offered: how many of a batch's samples may become columns.
    """

    master: Master
    patience: int
    _: KW_ONLY
    least_fall: float = 0.01
    smoothing: float = 0.6
    near_share: float = 0.4
    change_share: float = 0.4
    offered: int = 10
    name = "column generation"
    history_limits = 2**18, 2**12

    @property
    def classical_help(self) -> tuple[str, ...]:
        return (LP,)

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
        """Train at ``start.mixing.prices``, and offer what that finds.

        Returns the start, the steps that the history keeps, and whether the round is over. It ends
        with ``spare`` steps of the horizon left.
        """

    def begin(self, number: int, rng: np.random.Generator) -> Start:
        start = self._first_round(number, rng)
        zeros = np.zeros(len(start.state.duals))
        held, key = zeros.astype(int), int(rng.integers(2**63))
        return start._replace(mixing=Mixing(np.empty(0), zeros, zeros, held, zeros, key))

    def advance(
        self, device: DeviceOracle, start: Start, horizon: Horizon
    ) -> tuple[Start, list[Measurement]]:
        before, left = start, min(horizon.steps_in_budget, horizon.steps_in_time)
        most_checks = self._most_checks(start.state.count + left)
        if start.mixing.checks and most_checks:
            start, is_over = self._check(device, start), True
            iterations = [start.state.count]
        else:
            start, iterations, is_over = self._price(device, start, horizon, most_checks)
            start = _with_mixing(start, checks=most_checks * is_over)
        if is_over and self._to_check(start) is None:
            start = self._after_round(_with_mixing(start, checks=0))
        # The history shows the mixture, and not the circuit that is being trained.
        shown = [before] * (len(iterations) - 1) + [start]
        return start, [
            Measurement(k, each.mixing.weights @ each.columns.values, each.mixing.duals)
            for k, each in zip(iterations, shown, strict=True)
        ]

    def _offer(self, device: DeviceOracle, start: Start) -> Start:
        """Take in those of the step's samples that could improve the mixture."""
        for batch in device.batches if self.angles.can_prepare else ():
            start = self._admit(start, self._best_of(batch, start))
        return start._replace(samples=device.samples)

    def _best_of(self, batch: Outcomes, start: Start) -> Columns:
        """The distinct samples with the least Lagrangians, feasible ones first."""
        assert batch.bits is not None
        soft = self.master.soft
        losses = batch.scores[0] + start.mixing.duals[soft] @ batch.scores[1 + soft]
        order = np.lexsort((losses, ~self.observables.feasible(batch.scores)))
        best = order[distinct_rows(batch.bits[order])[0][: self.offered]]
        scores = batch.scores[:, best]
        return Columns.of_samples(batch.bits[best], scores, self.observables, self.angles)

    def _admit(self, start: Start, new: Columns) -> Start:
        if start.columns is None:
            return self._weighed(start, new)
        columns, has_gained = self.master.admitted(start.columns, start.mixing, new)
        start = _with_mixing(start, has_gained=start.mixing.has_gained or has_gained)
        return start if columns is start.columns else self._weighed(start, columns)

    def _weighed(self, start: Start, columns: Columns) -> Start:
        """With these columns, and their best mixture as the ``kept`` candidate."""
        weights, duals, rank = self.master.solve(columns)
        duals = np.where(self.observables.is_hard, start.state.duals, duals)
        used = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
        mixed = columns.take(used)
        kept = Candidate(rank, mixed.params, duals, weights[used], bool(mixed.is_sample.any()))
        mixing = start.mixing._replace(weights=weights, duals=duals)
        return start._replace(columns=columns, mixing=mixing, kept=kept)

    def _most_checks(self, steps: float) -> int:
        """How many steps after a round may go to measuring columns, in a run of ``steps`` steps."""
        if self.master.is_exact or (self.master.is_noiseless and self.angles.can_prepare):
            return 0
        return int(min(8 + 4 * len(self.master.soft), max(1, steps / 8)))

    def _to_check(self, start: Start) -> int | None:
        """The column with the fewest shots for its weight in the best mixture, if it needs more."""
        if not start.mixing.checks:
            return None
        weights = self.master.solve(start.columns, is_hopeful=True)[0]
        shortfalls = weights * self.master.final_shots / (start.columns.shots + 1e-9)
        return int(np.argmax(shortfalls)) if shortfalls.max() > 1 else None

    def _check(self, device: DeviceOracle, start: Start) -> Start:
        """A step that measures one column, on as many shots as a training step takes."""
        k, count = self._to_check(start) or 0, start.state.count + 1
        params = start.columns.params[k]
        again = Columns.of_circuit(params, device.sample(params), self.master.scaling)
        start = start._replace(state=start.state._replace(count=count), samples=device.samples)
        start = _with_mixing(start, checks=start.mixing.checks - 1)
        return self._weighed(start, start.columns.remeasured(k, again))

    def _after_round(self, start: Start) -> Start:
        """Stop, or set up the next round."""
        mixing, ended, kept = start.mixing, start.round, start.kept
        assert kept is not None
        scale = self.master.scaling.scales[0]
        merit = kept.rank[1] + kept.rank[0] * scale
        has_fallen = (ended.cost_before - merit) / scale > self.least_fall
        misses = 0 if mixing.has_gained or has_fallen else mixing.misses + 1
        tried = mixing.prices if ended.number else start.state.duals
        center = mixing.center
        bound = min(mixing.bound, self.master.least_lagrangian(start.columns, center))
        if (found := self.master.least_lagrangian(start.columns, tried)) > bound:
            center, bound = tried, found
        prices = mixing.duals + (not misses) * self.smoothing * (center - mixing.duals)
        rng = np.random.default_rng([mixing.key, ended.number])
        held, near = self._aim(start, rng)
        mixing = mixing._replace(
            prices=prices, held=held, center=center, bound=bound, has_gained=False, misses=misses
        )
        start = self._next_round(start._replace(mixing=mixing), near, rng)
        start = start._replace(round=start.round._replace(cost_before=merit))
        return start.ended(Status.CONVERGED) if misses >= self.patience and self.tol > 0 else start

    def _aim(self, start: Start, rng: np.random.Generator) -> tuple[NDArray, NDArray | None]:
        """Which chance constraints the next round tries to meet, and any angles it begins near.

        Round 1 tries to meet all of them, and round 2 none. Each later round takes those that a
        random circuit of the mixture meets, with some random changes.
        """
        is_chance, weights = self.observables.is_chance, start.mixing.weights
        if start.round.number < 2:
            return is_chance * (1 - start.round.number), None
        k = rng.choice(len(weights), p=weights)
        held = is_chance & (self.observables.bounds - start.columns.values[k, 1:] > 0.5)
        held &= (start.mixing.duals > 0) | (rng.random(len(held)) < 0.5)
        if is_chance.any() and rng.random() < self.change_share:
            held[rng.choice(np.flatnonzero(is_chance), rng.geometric(0.6))] ^= True
        return held.astype(int), start.columns.params[k] if rng.random() < self.near_share else None


def _with_mixing(start: Start, **changes: Any) -> Start:
    return start._replace(mixing=start.mixing._replace(**changes))
