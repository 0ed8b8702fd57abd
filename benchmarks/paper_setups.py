"""The paper's three setups with its own settings, and how a finished run is judged."""

from functools import cache, partial
from typing import NamedTuple

import networkx as nx
import numpy as np
import pennylane as qml
from families import FIRST_REPORT_SEED

import pennylane_vqec as vqec
from pennylane_vqec import geometric, harmonic
from pennylane_vqec.model.scoring.observables import Observables

INSTANCES = range(FIRST_REPORT_SEED, FIRST_REPORT_SEED + 10)
RUNS = range(8)
ANGLE_SEED = 0
SHOT_BUDGETS = (10_000, 100_000)
# The paper does not say how it chose "same side" or "different sides" for each of its pairs.
RANDOM, NEAR = READINGS = "random rules", "near rules"

OPTIMIZERS = {
    "S1, PD": vqec.PrimalDualOptimizer(harmonic(1.5), harmonic(0.1, 15)),
    "S1": vqec.PPDOptimizer(harmonic(1.5), harmonic(0.1, 15), 0.05, 0.05),
    "S2": vqec.PPDOptimizer(harmonic(12, 10), harmonic(4, 15), 1, 1.5),
    "S3": vqec.PPDOptimizer(geometric(0.02, 0.999), geometric(0.02, 0.999), 3, 3),
    "S3, repeats": vqec.PPDOptimizer(geometric(0.05, 0.999), geometric(0.002, 0.999), 1, 1),
}


@cache
def maxcut(seed: int, reading: str, on_average: bool = False, scale: float = 1.0) -> vqec.Problem:
    """The cost as the paper prints it: s @ W @ s, which is twice the total weight less 4 cuts."""
    problem = vqec.problems.random_maxcut(seed=seed)
    cut = problem.objective
    total = sum(value for factors, value in cut.terms.items() if len(factors) == 1) / 2
    rules = problem.constraints["pairs"] if reading == RANDOM else _near_rules(problem)
    return vqec.Problem(
        minimize=scale * (2 * total - 4 * cut),
        subject_to={"pairs": rules.on_average() if on_average else rules},
    )


def _near_rules(problem: vqec.Problem) -> vqec.Constraint:
    """Rules on the same pairs, of which the best unconstrained cut breaks exactly one."""
    (condition,) = problem.constraints["pairs"].conditions
    pairs = [factors for factors in condition.body.terms if len(factors) == 2]
    side = vqec.solve_exactly(vqec.Problem(maximize=problem.objective)).assignment
    # Reversing a rule that lies on a cycle of rules would leave no feasible cut.
    bridges = set(map(frozenset, nx.bridges(nx.Graph([(u.name, v.name) for u, v in pairs]))))
    flipped = next(k for k, (u, v) in enumerate(pairs) if {u.name, v.name} in bridges)
    broken = 0
    for k, (u, v) in enumerate(pairs):
        apart = vqec.Expression({(u,): 1.0, (v,): 1.0, (u, v): -2.0})
        must_part = (side[u.name] != side[v.name]) != (k == flipped)
        broken += 1 - apart if must_part else apart
    return 4 * broken <= 0


@cache
def simplex_lp(seed: int) -> vqec.Problem:
    return vqec.problems.random_simplex_lp(seed=seed)


@cache
def exact(problem: vqec.Problem) -> vqec.analysis.ExactSolution:
    return vqec.solve_exactly(problem)


class Quality(NamedTuple):
    """Of a circuit's exact distribution. Errors are relative to the optimum, as in the paper."""

    cost_error: float
    lagrangian_error: float
    violation: float
    success: float


class Trial(NamedTuple):
    """A run, the quality it ended with, and the quality it had within each of SHOT_BUDGETS."""

    result: vqec.Result
    final: Quality
    within: dict[int, Quality]


def quality(problem: vqec.Problem, result: vqec.Result, params: np.ndarray) -> Quality:
    @qml.qnode(qml.device("lightning.qubit", wires=problem.n_qubits, seed=0))
    def probabilities():
        result.ansatz(params, range(problem.n_qubits))
        return qml.probs()

    p, optimum, observables = probabilities(), exact(problem).objective, problem.observables
    values = observables.table @ p
    priced = Observables(problem, hinge=result.optimizer == "default").table @ p
    is_optimal = observables.meets_all(observables.table) & (observables.table[0] <= optimum + 1e-9)
    return Quality(
        cost_error=abs(values[0] / optimum - 1),
        lagrangian_error=abs((priced[0] + result.duals @ priced[1:]) / optimum - 1),
        violation=max(0.0, values[1:].max()),
        success=p[is_optimal].sum(),
    )


@cache
def as_in_paper(problem, setup, shots, seed=0, *, depth=3, steps=1000, repeats=1, init=None):
    """One run of the paper's method. As there, the seed changes the shots but not the angles."""
    angles = np.random.default_rng(ANGLE_SEED).uniform(0, 2 * np.pi, (depth, problem.n_qubits))
    return _run(
        problem,
        optimizer=OPTIMIZERS[setup],
        ansatz=partial(vqec.TwoLocal, repeats=repeats),
        init=angles if init is None else init,
        shots=shots,
        max_iterations=steps,
        seed=seed,
    )


@cache
def with_defaults(problem: vqec.Problem, **options) -> Trial:
    """``solve`` with these options and its defaults for the rest."""
    return _run(problem, **options)


def _run(problem: vqec.Problem, **options) -> Trial:
    reached = {}

    def remember(step):
        for budget in SHOT_BUDGETS:
            if step.start == 0 and 0 < step.n_shots <= budget:
                reached[budget] = step.params

    result = vqec.solve(problem, callback=remember, progress=False, **options)
    within = {budget: quality(problem, result, params) for budget, params in reached.items()}
    return Trial(result, quality(problem, result, result.params), within)
