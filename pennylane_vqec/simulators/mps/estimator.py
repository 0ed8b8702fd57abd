"""The estimator of ``vqec.mps``, which runs all circuits of a step in one call, with no tapes.

An exact gradient counts as one circuit. An exact run uses the table of all bit strings up to 20
wires and 2²⁵ entries, and wherever a table fits and χ is above 32. Otherwise it uses polynomials,
if the objective and all constraints are polynomials held on average. A default method prefers those
from 2²⁰ entries on, unless it needs the table for ``cvar`` or for outliers.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...ansatz.callables import Ansatz, TwoLocalAnsatz, without_idle_layers
from ...ansatz.qaoa_layers import LearnedQAOA, QAOAAnsatz
from ...backend.account import count_simulated
from ...backend.budget import Usage
from ...measure.estimator import Estimator, Outcomes, Shifted
from ...measure.runner import Runner
from ...model.scoring.expansion import WireTerms
from ...model.scoring.observables import Observables
from ...model.scoring.scorer import MAX_TABLE_ENTRIES, MAX_TABLE_WIRES, table_fits
from ..refusals import LimitError, check_memory
from .chain import ChainState
from .engines import choose_engine, lightning_is_quicker, state_of
from .environments import FACTORS, Sweep
from .layers import Circuit, Layout, two_local_circuit, two_local_layout

# An exact run uses either a table of all bit strings or a sweep over monomials. Up to the first two
# sizes it prefers the table, which gives the whole distribution. Above _QUICK_SWEEP_BOND it uses
# the table whenever that fits, since the sweep is then slower.
_SMALL_TABLE_WIRES = 20
_SMALL_TABLE_ENTRIES = 2**25
_QUICK_SWEEP_BOND = 32
_SHIFT_REMEDY = (
    "Parameter shift runs two circuits for each angle. Use solve's gradient='score', which runs "
    "one in all, or fewer shots or a lower depth."
)


class MPSEstimator(Estimator):
    """The estimator of ``TwoLocal`` on ``vqec.mps``.

    Every shifted circuit has its own shots, and counts as hardware would have run it. The depth is
    that of the parameters, which have shape (depth, n_wires).
    """

    def sample_each(
        self, circuits: Sequence[NDArray], shots: int | None, rng: np.random.Generator
    ) -> list[NDArray]:
        assert shots is not None
        self._check_samples(len(circuits) * shots)
        circuits = without_idle_layers(self._ansatz, circuits)
        states = (state_of(two_local_circuit(self._ansatz, params), shots) for params in circuits)
        drawn = [np.ascontiguousarray(state.sample(shots, rng).T) for state in states]
        self.count(len(circuits), shots)
        return drawn

    def measure(self, params: NDArray, shots: int | None, rng: np.random.Generator) -> Outcomes:
        if shots is None:
            return self._exact(two_local_circuit(self._ansatz, params)).center
        return super().measure(params, shots, rng)

    def linearize(self, params: NDArray, shots: int | None, rng: np.random.Generator) -> Shifted:
        """The circuit and, with shots, both shifts of each of its RY gates."""
        circuit = two_local_circuit(self._ansatz, params)
        if shots is None:
            return self._exact(circuit)
        n_shifted = self.shifted_circuits(params, shots)
        self._check_samples(n_shifted * shots, _SHIFT_REMEDY)
        state, layers = state_of(circuit, shots), circuit.slots[0][:, :, 0] // self._n_wires
        center = self._outcomes(state.sample(shots, rng).T, shots)
        batch = self._outcomes(state.sample_shifts(layers.ravel(), shots, rng).T, shots)
        self.count(1 + n_shifted, shots)
        rule = np.repeat([0.5 / shots, -0.5 / shots], shots)

        def shift_rule(values: NDArray) -> NDArray:
            by_gate = values.reshape(-1, 2 * shots) @ rule
            return by_gate.reshape(*layers.shape, -1).sum(axis=0)

        return Shifted(center, batch, shift_rule)

    def shifted_circuits(self, params: NDArray, shots: int | None) -> int:
        return 0 if shots is None else 2 * self._ansatz.repeats * np.size(params)

    def check(self, params: NDArray, shots: int | None, is_shifted: bool = True) -> None:
        layout = two_local_layout(self._ansatz, np.shape(params))
        choose_engine(layout, shots)
        if shots is None:
            _plan_exact(self._rows, layout)
        elif is_shifted:
            self._check_samples(self.shifted_circuits(params, shots) * shots, _SHIFT_REMEDY)
        else:
            self._check_samples(shots)

    def _check_samples(self, n_samples: int, remedy: str = "Use fewer shots at a time.") -> None:
        check_memory(
            n_samples * max(self._n_wires, 8 * self._n_rows),
            f"{n_samples:,} samples of {self._n_wires} bits and {self._n_rows} scores in one step",
            remedy,
        )

    @cached_property
    def _sweeps(self) -> dict[Layout, Sweep | None]:
        return {}

    def _exact(self, circuit: Circuit) -> Shifted:
        if circuit.layout not in self._sweeps:
            self._sweeps[circuit.layout] = _plan_exact(self._rows, circuit.layout)
        if (sweep := self._sweeps[circuit.layout]) is not None:
            assert self._rows.terms is not None
            means, pullback = sweep(ChainState(circuit.layout, circuit.angles))
            outcomes = Outcomes(self._rows.terms.coefficients, means, is_distribution=False)
        else:
            state = state_of(circuit, None)
            outcomes = Outcomes(self._rows.table, state.amplitudes * state.amplitudes)

            def pullback(values: NDArray) -> NDArray:
                return 2 * state.pullback(values * state.amplitudes)

        self.count(1, None)
        return Shifted(outcomes, outcomes, lambda f: circuit.to_values(pullback(f))[0])

    def count(self, n_circuits: int, shots: int | None, batches: int = 1) -> None:
        """Record ``batches`` batches of ``n_circuits`` circuits on the account and the tracker."""
        usage = Usage(1, n_circuits, n_circuits * (shots or 0)) * batches
        count_simulated(self._runner.name, usage)
        if not (tracker := self._runner.device.tracker).active:
            return
        for _ in range(batches):
            tracker.update(batches=1)
            tracker.record()
            for _ in range(n_circuits):
                tracker.update(simulations=1, executions=1, **({"shots": shots} if shots else {}))
                tracker.record()


def _plan_exact(observables: Observables, layout: Layout) -> Sweep | None:
    """The sweep over monomials for an exact run, or None if the run uses the table."""
    n_rows, n_wires = observables.n_rows, layout.n_wires
    choose_engine(layout, None)
    has_table = table_fits(n_rows, n_wires)
    is_small = n_wires <= _SMALL_TABLE_WIRES and n_rows << n_wires <= _SMALL_TABLE_ENTRIES
    is_small = is_small and not observables.prefers_terms
    if has_table and (is_small or layout.bond > _QUICK_SWEEP_BOND):
        return None
    try:
        if (terms := observables.terms) is not None:
            return Sweep(layout, terms.monomials, FACTORS[terms.basis])
    except ValueError as error:  # Too many terms, or too wide a sweep.
        if not has_table:
            raise LimitError(f"This problem cannot run exactly; use shots. {error}") from error
    if has_table:
        return None
    raise LimitError(
        f"An exact run of this problem needs a table of {n_rows} x 2**{n_wires} values, past the "
        f"limit of {MAX_TABLE_WIRES} wires and {MAX_TABLE_ENTRIES:,} entries. Only polynomials "
        "with constraints on average run exactly without one. Use shots."
    )


def exact_means(terms: WireTerms, ansatz: TwoLocalAnsatz, params: NDArray) -> NDArray:
    """The expectations of polynomials, at any width. Raises ``LimitError`` past the limits."""
    circuit = two_local_circuit(ansatz, params)
    sweep = Sweep(circuit.layout, terms.monomials, FACTORS[terms.basis])
    means, _ = sweep(ChainState(circuit.layout, circuit.angles))
    return terms.coefficients @ means


def supports(
    ansatz: Ansatz, shape: tuple[int, ...], shots: int | None, observables: Observables | None
) -> bool:
    """Whether this is a ``TwoLocal`` that ``vqec.mps`` can train, and faster than lightning.

    >>> [supports(TwoLocalAnsatz(), shape, 50, None) for shape in [(3, 1000), (12, 30)]]
    [True, False]
    """
    if not isinstance(ansatz, TwoLocalAnsatz):
        return False
    layout = two_local_layout(ansatz, shape)
    try:
        if observables is None:
            # The circuit is only sampled, so it needs no memory for shifted circuits.
            choose_engine(layout, shots)
        else:
            estimator = MPSEstimator(Runner("vqec.mps", shape[1]), ansatz, observables)
            estimator.check(np.broadcast_to(0.0, shape), shots)
    except LimitError:
        return False
    return shots is None or not lightning_is_quicker(layout, shots)


def quicker_simulator(
    ansatz: Ansatz,
    shape: tuple[int, ...],
    shots: int | None,
    observables: Observables | None = None,
) -> str:
    """The simulator to use if none is named. ``observables=None`` means sampling only."""
    if isinstance(ansatz, QAOAAnsatz | LearnedQAOA):
        return "vqec.qaoa"
    # Above 30 wires lightning cannot run either, and vqec.mps gives the more useful error.
    is_wide = isinstance(ansatz, TwoLocalAnsatz) and shape[1] > 30
    return (
        "vqec.mps" if is_wide or supports(ansatz, shape, shots, observables) else "lightning.qubit"
    )


def exact_estimator(ansatz: Ansatz, shape: tuple[int, ...], observables: Observables) -> Estimator:
    """An estimator of exact values, on the quicker simulator."""
    runner = Runner(quicker_simulator(ansatz, shape, None, observables), observables.n_wires)
    return Estimator.on(runner, ansatz, shape, observables)
