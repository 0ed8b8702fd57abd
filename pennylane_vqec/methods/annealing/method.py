"""Annealing's rounds, and what goes to the compiled steps and comes back.

Two rounds in five begin by reheating the best sample. Up to 20 qubits, some stay near the uniform
state, to find a lone feasible string. After a round with no feasible sample, later penalties act
ten times as hard; a second such round undoes that.

On vqec.mps, one compiled call of about 30 ms samples, scores and updates without the GIL, which is
why threads speed it up. With an LP it returns to Python after each step. The compiled scorer works
in floats, so the plain scorer checks every answer before it is reported.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...model.scoring.structure import Structure
from ...optimize.state import Cost, State
from ...run.run import Horizon, Measurement
from ...run.status import Status
from ...simulators.mps.estimator import MPSEstimator
from ..device_oracle import DeviceOracle
from ..interface import LOCAL_FIELDS, ONE_HOT_DECODING, Allowance, Method
from ..start import MOST_SAMPLES, Round, Sample, Start, rescored
from .effort import Effort, step_work
from .lp_slopes import Fit
from .schedule import FINAL_FLIPS, PROGRESS, ROUND_COST, Schedule
from .survey import Survey, survey

_NO_STEPS = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class Annealing(Method):
    """Rounds in which the temperature falls until the circuit gives one bit string.

    Samples are decoded by the one-hot groups in ``structure.groups``, but the reported angles are
    for use without decoding. At first they match each wire's current probability of being 1. Once a
    round has ended, they give the best sample.

    Attributes:
        schedule: the first round's constants, which later rounds vary.
        reheated_share: the share of later rounds that begin on the best sample instead of the
            uniform state.
        reheated_progress: the range from which such a round's first progress is drawn.
        stiffening: a factor on the cap on penalties, toggled after each round that finds no
            feasible sample. Problems in which many rows share a tight capacity need it.
    """

    structure: Structure
    effort: Effort
    schedule: Schedule
    reheated_share: float = 0.4
    reheated_progress: tuple[float, float] = (0.3, 0.8)
    stiffening: float = 10.0
    name = "variational annealing"
    cost = Cost(linearizations=0, evaluations=1)
    scores_samples = True
    threaded_from_wires = 0
    history_limits = 2**18, 2**15

    @property
    def classical_help(self) -> tuple[str, ...]:
        has_groups = len(self.structure.groups.may_be_empty) < self.observables.n_wires
        return (LOCAL_FIELDS, ONE_HOT_DECODING) if has_groups else (LOCAL_FIELDS,)

    @property
    def usual_steps(self) -> int:
        return self.effort.steps

    @property
    def max_iterations(self) -> int:
        return self.effort.steps

    def within(self, allowance: Allowance) -> Self:
        if allowance.jobs >= self.max_iterations:
            return self
        effort = self.effort.within(int(allowance.steps), self.observables.n_wires)
        return replace(self, effort=effort)

    def compile(self) -> None:
        """Call the kernel for zero steps, which compiles it or loads it from the cache."""
        self._run(self._first_memory(np.random.default_rng(0), 0))

    def begin(self, number: int, rng: np.random.Generator) -> Start:
        memory = self._first_memory(rng, number)
        duals = self._by_row(memory["penalties"][None] / self._surveyed.structure.units)[0]
        given = self.angles.bits
        uniform = self.angles.product(np.full(self.observables.n_wires, 0.5))
        params = uniform if given is None else self.angles.holding(given)
        first = Round(steps=self.effort.round_steps(number, 0), is_refining=given is not None)
        return Start(number, State(params, duals, 0, memory), first)

    def advance(
        self, device: DeviceOracle, start: Start, horizon: Horizon
    ) -> tuple[Start, list[Measurement]]:
        if start.state.count < self.effort.steps:
            left = min(horizon.steps_in_budget, self.effort.steps - start.state.count)
            horizon = horizon._replace(steps_in_budget=left)
        start, measured = self.anneal(device, start, horizon)
        if self.is_round_over(start):
            start = self._after_round(self._checked(start))
        if start.round.number:
            start = self.conclude(start)
        return start, measured

    def is_round_over(self, start: Start) -> bool:
        return bool(start.state.memory["scalars"][PROGRESS] == 1)

    def round_memory(
        self, rng: np.random.Generator, steps: int, bits: NDArray | None
    ) -> dict[str, NDArray]:
        """The state of a stand-alone round with random constants, uniform or begun on ``bits``."""
        schedule = self.schedule.varied(rng)._replace(steps=float(steps))
        progress = 0.0 if bits is None else rng.uniform(*self.reheated_progress)
        return self._memory(schedule, bits, progress) | self._lasting_memory(rng)

    def anneal(
        self, device: DeviceOracle, start: Start, horizon: Horizon
    ) -> tuple[Start, list[Measurement]]:
        """Steps of the current round, up to its end at most."""
        estimator, shots, count = device.estimator, device.shots, start.state.count
        assert shots is not None
        memory = {name: array.copy() for name, array in start.state.memory.items()}
        left = min(horizon.steps_in_budget, horizon.steps_in_time)
        simulator = (
            estimator if isinstance(estimator, MPSEstimator) and not self.observables.lp else None
        )
        if simulator is None:
            angles = self.angles.product(self._run(memory)[0].raw_chances)
            drawn = estimator.sample(angles.reshape(self.angles.shape), shots, device.rng)
            steps, seed, bits = 1, -1, np.array(drawn.T, order="C")
        else:
            # Calls of about 30 ms leave time for clocks, checkpoints and Ctrl-C between them.
            steps = min(horizon.most_steps, 1 + int(30e6 / step_work(self.structure, shots)))
            seed, bits = int(memory["key"]), np.empty((self.observables.n_wires, shots), np.uint8)
        logged_steps = np.r_[-(count + 1) % horizon.stride : steps - 1 : horizon.stride, steps - 1]
        buffers, taken, logged = self._run(
            memory, start.samples, bits, logged_steps, seed, count, left
        )
        if simulator is not None:
            simulator.count(1, shots, batches=taken)

        values = np.c_[buffers.values[:logged, 0], self._by_row(buffers.values[:logged, 1:])]
        units = self._surveyed.structure.units
        duals = self._by_row(buffers.multipliers[:logged] / units)
        iterations = [*(count + 1 + logged_steps[: logged - 1]).tolist(), count + taken]
        found = zip(buffers.best_costs.tolist(), buffers.best_bits, strict=True)
        start = start._replace(
            state=State(self.angles.product(buffers.chances), duals[-1], count + taken, memory),
            samples=tuple(Sample(False, cost, bits) for cost, bits in found if cost < math.inf),
            rank=(math.inf, float((buffers.values[logged - 1, 1:] / units).sum())),
        )
        return start, list(map(Measurement, iterations, values, duals))

    def conclude(self, start: Start) -> Start:
        return start._replace(kept=self._checked(start).holding_best(self.angles).kept)

    def _checked(self, start: Start) -> Start:
        """Score the samples again with the plain scorer, if the kernel's rounding could matter."""
        if not self.observables.is_delicate:
            return start
        strings = [sample.bits for sample in start.samples]
        return start._replace(samples=rescored(strings, self.observables))

    def _after_round(self, start: Start) -> Start:
        """Stop, or set up the next round."""
        ended, best, memory = start.round, start.best, start.state.memory
        cost, count = math.inf if best is None else best.cost, start.state.count
        tolerance, confirmations = self.observables.resolution(cost), int(memory["confirmations"])
        if cost + tolerance < ended.cost_before:
            confirmations = 0
        elif best is not None and not ended.is_refining:
            confirmations += memory["scalars"][ROUND_COST] <= cost + tolerance
        is_done = confirmations >= self.effort.confirmations or count >= self.effort.steps
        rng = np.random.default_rng([int(memory["key"]), ended.number])
        is_reheated = best is not None and rng.random() < self.reheated_share
        steps = self.effort.round_steps(start.number, ended.number + 1)
        schedule = self.schedule.varied(rng)._replace(steps=float(steps))
        has_failed = memory["scalars"][ROUND_COST] == math.inf
        is_stiff = bool(memory.get("is_stiff", False)) != has_failed
        if is_stiff:
            schedule = schedule._replace(
                max_penalty_per_temperature=self.stiffening * schedule.max_penalty_per_temperature
            )
        if is_reheated:
            assert best is not None
            fresh = self._memory(schedule, best.bits, rng.uniform(*self.reheated_progress))
        elif start.number % 2 and rng.random() < self.effort.broad_share:
            fresh = self._memory(schedule._replace(min_flips=100.0 * self.observables.n_wires))
        else:
            fresh = self._memory(schedule)
        memory = memory | fresh | {"confirmations": np.array(confirmations)}
        memory["is_stiff"] = np.array(int(is_stiff))
        return start._replace(
            state=start.state._replace(memory=memory),
            round=Round(ended.number + 1, count, steps, is_reheated, cost),
            is_from_sample=is_reheated,
            outcome=Status.CONVERGED.value if is_done and best and self.tol > 0 else None,
        )

    def _first_memory(self, rng: np.random.Generator, number: int) -> dict[str, NDArray]:
        schedule = self.schedule.varied(rng) if number else self.schedule._replace(tabu_weight=0.0)
        schedule = schedule._replace(steps=float(self.effort.round_steps(number, 0)))
        progress = 0.0 if self.angles.bits is None else self.reheated_progress[0]
        memory = self._memory(schedule, self.angles.bits, progress)
        return memory | self._lasting_memory(rng) | {"confirmations": np.array(0)}

    def _lasting_memory(self, rng: np.random.Generator) -> dict[str, NDArray]:
        """The state that outlasts a round: the random seed, and the fit of the LP's slopes."""
        fit = self._surveyed.fit
        return {"key": np.array(rng.integers(2**63)), **(fit._asdict() if fit else {})}

    def _memory(
        self, schedule: Schedule, bits: NDArray | None = None, progress: float = 0.0
    ) -> dict[str, NDArray]:
        """A round's state before its first step: uniform, or on ``bits`` and cold."""
        landscape, groups = self._surveyed.landscape, self.structure.groups
        temperature = landscape.temperature * schedule.initial_temperature
        penalty = temperature * schedule.min_penalty_per_temperature
        logits = np.zeros(len(groups.wires))
        if bits is not None:
            has_one = np.bincount(groups.of_wire, bits) > 0
            shift = np.where(groups.may_be_empty, has_one - 1.0, -1.0)[groups.of_wire]
            logits = math.log(len(bits) / FINAL_FLIPS) * (bits + shift)
            # Begin cold. The kernel raises the temperature until the samples differ enough.
            temperature, penalty = 1e-3 * temperature, 10 * landscape.temperature
        n_general = len(self.structure.general.lower)
        return {
            "schedule": np.array(schedule),
            "logits": logits,
            "last_moves": np.array([logits, np.zeros(len(logits))]),
            "frequencies": np.zeros(len(logits)),
            "penalties": np.full(len(self.structure.units), penalty),
            "prices": np.zeros(n_general),
            "variances": np.zeros(n_general),
            "scalars": np.array([progress, temperature, 1.0, math.inf]),
        }

    def _run(
        self,
        memory: dict[str, NDArray],
        samples: tuple[Sample, ...] = (),
        bits: NDArray | None = None,
        logged_steps: NDArray = _NO_STEPS,
        seed: int = -1,
        count: int = 0,
        steps_left: float = math.inf,
    ) -> tuple[Any, int, int]:
        """Step up to the last of ``logged_steps``, which changes ``memory``.

        Returns the kernel's buffers, and how many steps were taken and logged.
        """
        # Imported late, so that a dry run does not pay for Numba.
        from ...model.scoring.sparse_scoring import decode, empty_scores
        from . import kernel

        n_wires, n_rows = self.observables.n_wires, len(self.structure.units)
        bits = np.empty((n_wires, 0), dtype=np.uint8) if bits is None else bits
        steps = int(logged_steps.max(initial=-1)) + 1
        buffers = kernel.Buffers(
            bits,
            raw_chances=np.empty(n_wires),
            chances=np.empty(n_wires),
            best_costs=np.full(MOST_SAMPLES, math.inf),
            best_bits=np.zeros((MOST_SAMPLES, n_wires), dtype=np.uint8),
            logged_steps=logged_steps,
            values=np.empty((len(logged_steps), 1 + n_rows)),
            multipliers=np.empty((len(logged_steps), n_rows)),
        )
        for k, sample in enumerate(samples):
            buffers.best_costs[k], buffers.best_bits[k] = sample.cost, sample.bits
        scores, structure = empty_scores(self.structure, bits.shape[1]), self._surveyed.structure
        if (lp := self.observables.lp) and steps:
            decode(structure.groups, bits, decoded := np.empty_like(bits))
            given = lp.totals(decoded.T)
            fit = Fit(*(memory[name] for name in Fit._fields)).updated(decoded[lp.wires].T, given)
            memory |= fit._asdict()
            scores = scores._replace(network=scores.network._replace(given=given))
            network = structure.network.with_lp_slopes(fit.weights[:-1])
            structure = structure._replace(network=network)
        taken, logged = kernel.take_steps(
            structure,
            structure.network if len(structure.network.windows) else None,
            self._surveyed.landscape,
            Schedule(*memory["schedule"].tolist()),
            kernel.Search(*(memory[name] for name in kernel.Search._fields)),
            scores,
            buffers,
            seed,
            count,
            steps,
            float(steps_left),
        )
        return buffers, taken, logged

    @cached_property
    def _surveyed(self) -> Survey:
        return survey(self.structure, self.observables.lp)

    @cached_property
    def _onto_rows(self) -> sparse.csr_array:
        owners = np.array([m for m, row in enumerate(self.observables.rows) for _ in row.bodies])
        bodies = self.structure.bodies.astype(int)
        places = owners[bodies - 1] if len(bodies) else bodies, np.arange(len(bodies))
        shape = len(self.observables.rows), len(bodies)
        return sparse.csr_array((np.ones(len(bodies)), places), shape=shape)

    def _by_row(self, values: NDArray) -> NDArray:
        """From the structure's rows to the problem's, along the last of two axes."""
        return (self._onto_rows @ values.T).T
