"""What the suite compares. Each is (problem, seconds, seed) -> the objective found, or None."""

import math
import time

import dimod
import numpy as np
from contenders import without_learning
from dwave.samplers import SimulatedAnnealingSampler
from scipy import optimize, sparse

from pennylane_vqec.methods.polish import Polish
from pennylane_vqec.methods.start import MOST_SAMPLES, rescored
from pennylane_vqec.model.scoring.bit_rows import pack

#: What a contender returns for a problem that it does not take.
NOT_APPLICABLE = "n/a"
PENALTY_WEIGHTS = 1000, 100, 30, 10, 5, 2.5, 1.2, 0.5, 0.2, 0.05


def step_size_0(problem, seconds, seed):
    return without_learning(problem, time_limit=seconds, seed=seed).objective


def uniform_and_polish(problem, seconds, seed):
    """The same polish from fresh blind strings, begun again and again until the time is up."""
    rng, observables = np.random.default_rng(seed), problem.observables
    least, deadline = math.inf, time.time() + seconds
    while time.time() < deadline:
        starts = rng.integers(0, 2, (MOST_SAMPLES, problem.n_qubits), dtype=np.uint8)
        if best := Polish()(observables, list(starts), rng):
            least = min(least, best.cost)
    return observables.sign * least if least < math.inf else None


def highs(problem, seconds, seed):
    rows = problem.observables.bit_rows()
    if not all(row.is_linear for row in rows):
        return NOT_APPLICABLE
    packed = pack(rows)
    entries = packed.linear, packed.wires.astype(int), packed.starts.astype(int)
    matrix = sparse.csr_array(entries, shape=(len(rows), problem.n_qubits))
    bounds = packed.lower - packed.constants, packed.upper - packed.constants
    found = optimize.milp(
        matrix[[0]].toarray()[0],
        constraints=optimize.LinearConstraint(matrix, *bounds),
        integrality=1,
        bounds=(0, 1),
        options={"time_limit": seconds, "mip_rel_gap": 0},
    )
    if found.x is None or not problem.is_feasible(bits := found.x.round()):
        return None
    return problem.evaluate(bits)


def simulated_annealing(problem, seconds, seed):
    """dwave-samplers on a penalty QUBO. Half of the time finds the weight, and half uses it.

    The weights are ``PENALTY_WEIGHTS`` times the largest coefficient of the cost, for a row whose
    own largest is 1. A row that forbids one pair of ones becomes their product, with no slack.
    """
    cost, *rows = problem.observables.bit_rows()
    if not all(row.is_linear for row in rows) or max(map(len, cost.terms), default=0) > 2:
        return NOT_APPLICABLE
    objective = dimod.BQM(dict.fromkeys(range(problem.n_qubits), 0), {}, 0, "BINARY")
    objective.update(dimod.BQM.from_qubo({(k[0], k[-1]): c for k, c in cost.terms.items()}))
    violation = _violation(rows) * max(map(abs, cost.terms.values()), default=1)

    def attempt(weight, share, seed):
        strings = _anneal(objective + violation * weight, problem.n_qubits, share * seconds, seed)
        ranked = rescored(list(np.array(strings, dtype=np.uint8)), problem.observables)
        return ranked[0].cost if ranked else math.inf

    tried = {
        weight: attempt(weight, 0.5 / len(PENALTY_WEIGHTS), seed) for weight in PENALTY_WEIGHTS
    }
    best = min(*tried.values(), attempt(min(tried, key=tried.get), 0.5, seed + 1))
    return problem.observables.sign * best if best < math.inf else None


def _violation(rows):
    total = dimod.BQM("BINARY")
    for number, row in enumerate(rows):
        terms = [(wire, c) for (wire,), c in row.terms.items()]
        lower, upper = row.lower - row.constant, row.upper - row.constant
        if [c for _, c in terms] == [1, 1] and lower <= 0 and 1 <= upper < 2:
            total.add_quadratic(terms[0][0], terms[1][0], 1)
        elif terms:
            # Slack bits count in whole numbers, so decimal rows are kept to two places.
            factor = 1 if all(float(c).is_integer() for _, c in terms) else 100
            terms = [(wire, round(factor * c)) for wire, c in terms]
            reach = sum(abs(c) for _, c in terms)
            total.add_linear_inequality_constraint(
                terms,
                1 / max(abs(c) for _, c in terms) ** 2,
                f"row{number}",
                lb=math.ceil(max(factor * lower, -reach)),
                ub=math.floor(min(factor * upper, reach)),
            )
    return total


def _anneal(model, n_wires, seconds, seed):
    sampler, strings, deadline = SimulatedAnnealingSampler(), [], time.time() + seconds
    sweeps = 1000
    # Reads grow longer while they are short beside the time that there is.
    while time.time() < deadline:
        began = time.time()
        sample = sampler.sample(model, num_sweeps=sweeps, seed=seed * 10**6 + len(strings)).first[0]
        strings.append([sample[wire] for wire in range(n_wires)])
        sweeps *= 2 if time.time() - began < seconds / 20 else 1
    return strings


CONTROLS = {
    "step size 0": step_size_0,
    "uniform + polish": uniform_and_polish,
    "simulated annealing": simulated_annealing,
    "HiGHS": highs,
}
