"""``method="qaoa"`` and its controls, each as (case, seed) -> shots until an optimum is drawn."""

import math
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np
from contenders import solve_with
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_comparison import as_program
from qiskit_optimization import QiskitOptimizationError
from qiskit_optimization.algorithms import MinimumEigenOptimizer
from qiskit_optimization.converters import QuadraticProgramToQubo
from qiskit_optimization.minimum_eigensolvers import QAOA
from qiskit_optimization.optimizers import COBYLA
from qiskit_optimization.utils import algorithm_globals

import pennylane_vqec as vqec
from pennylane_vqec.methods.annealing.method import Annealing
from pennylane_vqec.methods.qaoa.lagrangian import Lagrangian
from pennylane_vqec.simulators.qaoa import QAOADevice

BUDGET, QISKIT_SHOTS = 2000, 80
#: Penalty weights, in units of the cost's change per flipped bit over a row's typical square.
WEIGHTS = 0.25, 0.5, 1.0, 2.0, 4.0
MOST_QUBITS, MOST_QISKIT_QUBITS = 22, 20


class Case(NamedTuple):
    problem: vqec.Problem
    optimum: float

    @classmethod
    def of(cls, problem):
        return cls(problem, vqec.solve_exactly(problem).objective)

    def are_optimal(self, bits):
        """For samples whose first wires are the problem's. Slack bits play no part."""
        observables = self.problem.observables
        scores = observables.score(np.asarray(bits, dtype=np.uint8)[:, : self.problem.n_qubits])
        is_best = np.isclose(observables.sign * scores[0], self.optimum, 1e-9, 1e-12)
        return observables.feasible(scores) & is_best


class Found(Exception):
    """Ends a run at its first optimum, with the shots up to that one."""


class Watched(QAOADevice):
    def __init__(self, case):
        super().__init__()
        self.case, self.sizes = case, []

    def execute(self, circuits, execution_config=None):
        (bits,) = results = super().execute(circuits, execution_config)
        if (hits := self.case.are_optimal(bits)).any():
            raise Found(sum(self.sizes) + int(hits.argmax()) + 1)
        self.sizes.append(len(bits))
        return results


def first_optimum(case, seed, change=lambda method: method, posed=None):
    """inf if the budget, or the run's own test of convergence, ends it first."""
    options = {"method": "qaoa", "device": Watched(case), "max_shots": BUDGET, "seed": seed}
    try:
        solve_with(change, posed or case.problem, **options)
    except Found as found:
        return found.args[0]
    return math.inf


class NoCost(Lagrangian):
    def coefficients(self, signs, multipliers):
        return np.zeros(len(self.words))


class MeanField(Lagrangian):
    """In each word, all spins but one in turn are replaced by their means under the warm start."""

    def coefficients(self, signs, multipliers):
        singles = [self.words.index((wire,)) for wire in range(self.mixer.n_wires)]
        means = np.r_[signs[singles].mean(axis=1), 1.0][self._wires]
        weights, fields = super().coefficients(signs, multipliers), np.zeros(len(singles) + 1)
        for k, wires in enumerate(self._wires.T):
            np.add.at(fields, wires, weights * np.delete(means, k, axis=1).prod(axis=1))
        return np.bincount(singles, fields[:-1], len(self.words))


def variant(kind=Lagrangian, ramps=(1.0, 1.0), patience=None, **constants):
    """A change to the method: its kind of phase operator, factors on its ramps, its constants."""

    def change(method):
        own = method.learning.lagrangian
        lagrangian = kind(**{field.name: getattr(own, field.name) for field in fields(own)})
        learning = replace(method.learning, lagrangian=lagrangian, **constants)
        layers, steps = method.layers * ramps, patience or method.patience
        return replace(method, learning=learning, layers=layers, patience=steps)

    return change


#: The tuned constants were searched for as the method's own were, on seeds below 1000.
VARIANTS = {
    "QAOA": variant(),
    "no cost layer": variant(NoCost),
    "mean field": variant(MeanField),
    "no cost layer, tuned": variant(
        NoCost,
        patience=20,
        uniform_share=0.16,
        stepsize=0.8,
        elite=1.5,
        first_multiplier=1.3,
        dual_stepsize=0.14,
        broken_share=0.44,
        crowding=0.25,
    ),
    "mean field, tuned": variant(
        MeanField,
        (0.6, 1.33),
        patience=4,
        uniform_share=0.34,
        stepsize=0.53,
        elite=1.5,
        first_multiplier=1.25,
        crowding=0.55,
    ),
    "fixed multipliers": variant(dual_stepsize=0.0),
}


def penalty_qubo(problem, weight):
    """Qiskit Optimization's QUBO, with its slack bits last. None if it has none."""
    spreads, n_wires = problem.observables.spreads, problem.n_qubits
    sizes = [
        abs(coefficient)
        for rule in problem.constraints.values()
        for part in rule.conditions
        for factors, coefficient in part.body.terms.items()
        if factors and coefficient
    ]
    unit = 2 * spreads[0] / math.sqrt(n_wires) / np.mean(np.square(sizes))
    try:
        return vqec.convert(QuadraticProgramToQubo(weight * unit).convert(as_program(problem)))
    except QiskitOptimizationError:
        return None


def by_penalty(case, seed):
    """The same loop on the QUBO, for each weight. NaN if that cannot be simulated here."""
    qubos = [penalty_qubo(case.problem, weight) for weight in WEIGHTS]
    if qubos[0] is None or qubos[0].n_qubits > MOST_QUBITS:
        return [math.nan] * len(WEIGHTS)
    return [first_optimum(case, seed, posed=qubo) for qubo in qubos]


def by_annealing(case, seed):
    """Counted to the end of the step, which is four shots."""
    found, bests = [], []

    class Watched(Annealing):
        def advance(self, device, start, horizon):
            moved, measured = super().advance(device, start, horizon)
            bests.append(moved.best)
            return moved, measured

    def watched(method):
        return Watched(**{each.name: getattr(method, each.name) for each in fields(method)})

    def watch(step):
        if bests[-1] and case.are_optimal(bests[-1].bits[None])[0]:
            found.append(step.n_shots)
        return bool(found)

    options = {"method": "annealing", "starts": 1, "max_shots": BUDGET, "seed": seed}
    result = solve_with(watched, case.problem, callback=watch, **options)
    if not found and result.feasible and np.isclose(result.objective, case.optimum, 1e-9, 1e-12):
        return result.n_shots
    return found[0] if found else math.inf


class WatchedSampler(SamplerV2):
    def __init__(self, case, seed):
        super().__init__(default_shots=QISKIT_SHOTS, seed=seed)
        self.case, self.is_found = case, False

    def run(self, pubs, *, shots=None):
        job = super().run(pubs, shots=shots)
        self._seed += QISKIT_SHOTS  # Aer would repeat its random numbers in each job.
        for result in job.result():
            bits = result.data.meas.to_bool_array(order="little")
            self.is_found |= self.case.are_optimal(bits).any()
        return job


def by_qiskit(case, seed):
    """Whether Qiskit's QAOA, with COBYLA and its own penalty weight, draws an optimum."""
    qubo = penalty_qubo(case.problem, 1.0)
    if qubo is None or qubo.n_qubits > MOST_QISKIT_QUBITS:
        return math.nan
    algorithm_globals.random_seed, sampler = seed, WatchedSampler(case, seed)
    passes = generate_preset_pass_manager(1, AerSimulator(), seed_transpiler=seed)
    solver = QAOA(sampler, COBYLA(BUDGET // QISKIT_SHOTS - 1), reps=4, pass_manager=passes)
    MinimumEigenOptimizer(solver).solve(as_program(case.problem))
    return float(sampler.is_found)
