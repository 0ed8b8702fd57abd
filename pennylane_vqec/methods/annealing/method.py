"""Annealing's rounds, and what goes to the compiled steps and comes back.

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
from ..start import MOST_SAMPLES, Memory, Round, Sample, Start, rescored
from .schedule import FINAL_FLIPS, PROGRESS, ROUND_COST, Effort, Schedule, step_work
from .survey import Fit, Survey, survey

_UNLIMITED = Horizon(0, math.inf, math.inf, stride=1)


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
        self._run(self.begin(0, np.random.default_rng(0)))

    def begin(self, number: int, rng: np.random.Generator) -> Start:
        given, steps = self.angles.bits, self.effort.round_steps(number, 0)
        schedule = self.schedule.varied(rng) if number else self.schedule._replace(tabu_weight=0.0)
        memory = self._memory(schedule, steps, given) | self._lasting_memory(rng)
        duals = self._by_row @ (memory["penalties"] / self._surveyed.structure.units)
        uniform = self.angles.product(np.full(self.observables.n_wires, 0.5))
        state = State(uniform if given is None else self.angles.holding(given), duals, 0, memory)
        return Start(number, state, Round(steps=steps, is_refining=given is not None))

    def advance(
        self, device: DeviceOracle, start: Start, horizon: Horizon
    ) -> tuple[Start, list[Measurement]]:
        if (left := self.effort.steps - start.state.count) > 0:
            horizon = horizon._replace(steps_in_budget=min(horizon.steps_in_budget, left))
        start, measured, is_over = self.anneal(device, start, horizon)
        if is_over:
            start = self._after_round(self._checked(start))
        return self.conclude(start) if start.round.number else start, measured

    def anneal(
        self, device: DeviceOracle, start: Start, horizon: Horizon
    ) -> tuple[Start, list[Measurement], bool]:
        """Steps of the current round, up to its end at most; and whether it has ended."""
        estimator, shots = device.estimator, device.shots
        assert shots is not None
        memory = {name: array.copy() for name, array in start.state.memory.items()}
        start = start._replace(state=start.state._replace(memory=memory))
        if isinstance(estimator, MPSEstimator) and not self.observables.lp:
            # Calls of about 30 ms leave time for clocks, checkpoints and Ctrl-C between them.
            steps = min(horizon.most_steps, 1 + int(30e6 / step_work(self.structure, shots)))
            bits = np.empty((self.observables.n_wires, shots), np.uint8)
            buffers, taken = self._run(start, horizon, steps, bits, int(memory["key"]))
            estimator.count(1, shots, batches=taken)
        else:
            angles = self.angles.product(self._run(start)[0].raw_chances)
            drawn = estimator.sample(angles.reshape(self.angles.shape), shots, device.rng)
            buffers, taken = self._run(start, horizon, 1, np.array(drawn.T, order="C"))

        count, stride = start.state.count, horizon.stride
        logged = [*range(count - count % stride + stride, count + taken, stride), count + taken]
        means, units = buffers.values[: len(logged)], self._surveyed.structure.units
        values = np.c_[means[:, 0], (self._by_row @ means[:, 1:].T).T]
        duals = (self._by_row @ (buffers.multipliers[: len(logged)] / units).T).T
        found = zip(buffers.best_costs.tolist(), buffers.best_bits, strict=True)
        start = start._replace(
            state=State(self.angles.product(buffers.chances), duals[-1], count + taken, memory),
            samples=tuple(Sample(False, cost, bits) for cost, bits in found if cost < math.inf),
            rank=(math.inf, float((means[-1, 1:] / units).sum())),
        )
        is_over = bool(memory["scalars"][PROGRESS] == 1)
        return start, list(map(Measurement, logged, values, duals)), is_over

    def conclude(self, start: Start, is_cut_off: bool = True) -> Start:
        held = self._checked(start).holding_best(self.angles) if is_cut_off else start
        return start._replace(kept=held.kept)

    def _checked(self, start: Start) -> Start:
        """Score the samples again with the plain scorer, if the kernel's rounding could matter."""
        if not self.observables.is_delicate:
            return start
        return start._replace(samples=rescored([s.bits for s in start.samples], self.observables))

    def _after_round(self, start: Start) -> Start:
        """Stop, or set up the next round."""
        ended, best, memory, effort = start.round, start.best, start.state.memory, self.effort
        least, confirmations = memory["scalars"][ROUND_COST], int(memory.get("confirmations", 0))
        if start.has_improved(self.observables):
            confirmations = 0
        elif best is not None and not ended.is_refining:
            confirmations += least <= best.cost + self.observables.resolution(best.cost)
        rng = np.random.default_rng([int(memory["key"]), ended.number])
        bits = best.bits if best and rng.random() < self.reheated_share else None
        schedule, is_reheated = self.schedule.varied(rng), bits is not None
        if is_stiff := bool(memory.get("is_stiff", False)) != (least == math.inf):
            cap = self.stiffening * schedule.max_penalty_per_temperature
            schedule = schedule._replace(max_penalty_per_temperature=cap)
        if not is_reheated and start.number % 2 and rng.random() < effort.broad_share:
            schedule = schedule._replace(min_flips=100.0 * self.observables.n_wires)
        steps = effort.round_steps(start.number, ended.number + 1)
        memory = memory | self._memory(schedule, steps, bits, rng)
        memory |= {"confirmations": np.array(confirmations), "is_stiff": np.array(int(is_stiff))}
        start = start.next_round(start.state._replace(memory=memory), steps, is_reheated)
        start = start._replace(is_from_sample=is_reheated)
        is_done = confirmations >= effort.confirmations or start.state.count >= effort.steps
        return start.ended(Status.CONVERGED) if is_done and best and self.tol > 0 else start

    def round_memory(self, steps: int, bits: NDArray | None, rng: np.random.Generator) -> Memory:
        """The state of a stand-alone round with random constants, uniform or begun on ``bits``."""
        return self._memory(self.schedule.varied(rng), steps, bits, rng) | self._lasting_memory(rng)

    def _lasting_memory(self, rng: np.random.Generator) -> Memory:
        """The state that outlasts a round: the random seed, and the fit of the LP's slopes."""
        fit = self._surveyed.fit
        return {"key": np.array(rng.integers(2**63)), **(fit._asdict() if fit else {})}

    def _memory(
        self,
        schedule: Schedule,
        steps: int,
        bits: NDArray | None,
        rng: np.random.Generator | None = None,
    ) -> Memory:
        """A round's state before its first step: uniform, or on ``bits`` and part of the way on."""
        landscape, groups = self._surveyed.landscape, self.structure.groups
        temperature = landscape.temperature * schedule.initial_temperature
        penalty = temperature * schedule.min_penalty_per_temperature
        logits, progress = np.zeros(len(groups.wires)), 0.0
        if bits is not None:
            has_one = np.bincount(groups.of_wire, bits) > 0
            shift = np.where(groups.may_be_empty, has_one - 1.0, -1.0)[groups.of_wire]
            logits = math.log(len(bits) / FINAL_FLIPS) * (bits + shift)
            progress = rng.uniform(*self.reheated_progress) if rng else self.reheated_progress[0]
            # Begin cold. The kernel raises the temperature until the samples differ enough.
            temperature, penalty = 1e-3 * temperature, 10 * landscape.temperature
        n_general = len(self.structure.general.lower)
        return {
            "schedule": np.array(schedule._replace(steps=steps)),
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
        start: Start,
        horizon: Horizon = _UNLIMITED,
        steps: int = 0,
        bits: NDArray | None = None,
        seed: int = -1,
    ) -> tuple[Any, int]:
        """Call the kernel, which changes the start's memory. Returns its buffers and its steps."""
        # Imported late, so that a dry run does not pay for Numba.
        from ...model.scoring.sparse_scoring import decode, empty_scores
        from . import kernel

        (structure, landscape, _), memory = self._surveyed, start.state.memory
        n_wires, n_logged = self.observables.n_wires, 2 + steps // horizon.stride
        bits = np.empty((n_wires, 0), dtype=np.uint8) if bits is None else bits
        buffers = kernel.Buffers(
            bits,
            raw_chances=np.empty(n_wires),
            chances=np.empty(n_wires),
            best_costs=np.full(MOST_SAMPLES, math.inf),
            best_bits=np.zeros((MOST_SAMPLES, n_wires), dtype=np.uint8),
            values=np.empty((n_logged, 1 + len(structure.units))),
            multipliers=np.empty((n_logged, len(structure.units))),
        )
        for k, sample in enumerate(start.samples):
            buffers.best_costs[k], buffers.best_bits[k] = sample.cost, sample.bits
        scores = empty_scores(structure, bits.shape[1])
        if (lp := self.observables.lp) and steps:
            decode(structure.groups, bits, decoded := np.empty_like(bits))
            given = lp.totals(decoded.T)
            fit = Fit(*(memory[name] for name in Fit._fields)).updated(decoded[lp.wires].T, given)
            memory |= fit._asdict()
            scores = scores._replace(network=scores.network._replace(given=given))
            network = structure.network.with_lp_slopes(fit.weights[:-1])
            structure = structure._replace(network=network)
        taken = kernel.take_steps(
            structure,
            structure.network if len(structure.network.windows) else None,
            landscape,
            Schedule(*memory["schedule"].tolist()),
            kernel.Search(*(memory[name] for name in kernel.Search._fields)),
            scores,
            buffers,
            seed,
            start.state.count,
            steps,
            horizon.stride,
            float(min(horizon.steps_in_budget, horizon.steps_in_time)),
        )
        return buffers, taken

    @cached_property
    def _surveyed(self) -> Survey:
        return survey(self.structure, self.observables.lp)

    @cached_property
    def _by_row(self) -> sparse.csr_array:
        return self._onto_rows(self.structure.bodies)
