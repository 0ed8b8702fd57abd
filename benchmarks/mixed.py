"""Continuous variables and logic against HiGHS: ``python benchmarks/mixed.py``.

Each run gets one core, and as many run at once as there are cores.
"""

import math
import multiprocessing
import os
import time
from functools import partial

import mixed_families as families
import numpy as np
from families import FIRST_REPORT_SEED
from suite import take_a_core
from tables import header, recorded, row

import pennylane_vqec as vqec

# By name: the generator, its instances, and the time limit of a run.
SECTIONS = {
    "continuous": {
        "unit commitment, 20 units": (families.unit_commitment, 5, None),
        "facility location, 16 × 50": (families.facility_location, 5, None),
        "facility location, 30 × 30": (
            partial(families.facility_location, sites=30, customers=30),
            3,
            20,
        ),
        "unit commitment, 10 units × 8 periods": (
            partial(families.unit_commitment, units=10, periods=8),
            3,
            20,
        ),
        "lot sizing, 60 periods": (partial(families.lot_sizing, periods=60), 3, 20),
        "job shop, 5 × 4": (families.job_shop, 3, 20),
        "plant sizes, 12 choices": (families.plant_sizes, 3, 20),
        "tour with continuous ranks, 9 cities": (families.ordered_tour, 3, 20),
    },
    "logic": {
        "makespan, 30 jobs": (families.makespan, 3, 10),
        "goals by abs, 100 items": (families.goals, 3, 10),
        "priced queens, 8": (families.queens, 3, 10),
        "travelling salesman, 9": (families.salesman, 3, 10),
        "graph colouring, 25 nodes": (families.colouring, 3, 10),
        "bin packing, 20 items": (families.packing, 3, 10),
    },
}


def uniform_samples(problem, seconds, rng):
    """The best of as many as fit into the time, with a valid option for each choice."""
    observables, best, deadline = problem.observables, math.inf, time.time() + seconds
    count = 16 if observables.lp else 4096
    while time.time() < deadline:
        bits = rng.integers(0, 2, (count, problem.n_qubits), dtype=np.uint8)
        for variable, wires in problem.register.wires.items():
            if hasattr(variable, "options"):
                bits[:, wires] = np.eye(len(wires))[rng.integers(len(wires), size=count)]
        scores = observables.score(bits)
        best = scores[0, observables.feasible(scores)].min(initial=best)
    return best


def measure(task):
    generate, seed, limit = task

    def fresh():
        """With no LP in its cache."""
        return generate(np.random.default_rng(seed))

    exact = vqec.solve_exactly(problem := fresh(), time_limit=30)
    began = time.time()
    result = vqec.solve(problem, seed=seed, time_limit=limit)
    seconds = time.time() - began
    found = result.objective, uniform_samples(fresh(), seconds, np.random.default_rng(seed))
    gaps = [100 * ((math.inf if v is None else v) / exact.objective - 1) for v in found]
    return problem.n_qubits, seconds, exact.optimal, *gaps


def prepare(cores):
    take_a_core(cores)
    vqec.solve(families.unit_commitment(np.random.default_rng(0)), max_iterations=1)


def spread(gaps):
    """The median and the worst."""
    return " / ".join(
        "none" if g == math.inf else f"{round(g, 2) + 0:g}" for g in (np.median(gaps), max(gaps))
    )


def main():
    context = multiprocessing.get_context("spawn")
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count())
    free = context.Queue()
    for core in cores:
        free.put(core)
    with context.Pool(len(cores), prepare, (free,)) as pool:
        for cases in SECTIONS.values():
            header("model", "qubits", "seconds", "solve", "uniform samples")
            tasks = [
                (f, FIRST_REPORT_SEED + k, limit)
                for f, n, limit in cases.values()
                for k in range(n)
            ]
            measured = pool.imap(measure, tasks)
            for name, (_, count, _) in cases.items():
                qubits, seconds, proven, *gaps = zip(
                    *(next(measured) for _ in range(count)), strict=True
                )
                mark = "" if all(proven) else " *"
                row(name + mark, max(qubits), f"{max(seconds):.0f}", *map(spread, gaps))


if __name__ == "__main__":
    with recorded():
        main()
