"""Average and chance constraints at width: ``python benchmarks/distributions.py [SECTION ...]``.

Instance k is solved with seed k, and every instance is reported.
"""

import math
from functools import cache

import contenders
import families
import hardware
import numpy as np
from quality import probabilities, timed
from scipy.optimize import linprog
from tables import header, row, run_sections, section_parser

import pennylane_vqec as vqec

SECONDS, LEVEL, FRESH_SHOTS, MOST_UNIFORM = 60, 0.9, 200_000, 200_000
MIXTURE = {"mixture": True}


def on_average(seed, n):
    """The yardstick is the LP relaxation."""
    values, weights, room = families.knapsack_data(seed, n)
    x = vqec.binaries("x", n)
    problem = vqec.Problem(maximize=values @ x, subject_to=(weights @ x <= room).on_average())
    return problem, -linprog(-values, weights, room, bounds=(0, 1)).fun


@cache
def jointly(seed, n):
    """The best distribution takes the best packing, and otherwise everything."""
    values, weights, room = families.knapsack_data(seed, n)
    x = vqec.binaries("x", n)
    likely = vqec.all_of(weights @ x <= room).with_probability(LEVEL)
    packed = vqec.solve_exactly(families.knapsack(seed, n)).objective
    best = LEVEL * packed + (1 - LEVEL) * values.sum()
    return vqec.Problem(maximize=values @ x, subject_to=[likely]), best


def simplex(seed, n_rows):
    problem = vqec.problems.random_simplex_lp(256, n_rows, seed=seed)
    return problem, vqec.solve_exactly(problem).objective


def shortfall(problem, best, value):
    return (value - best) * problem.observables.sign / abs(best)


def by_uniform_samples(problem, shots, seed):
    """The same LP over uniform bit strings; NaN if no mixture of them is feasible."""
    bits = np.random.default_rng(seed).integers(0, 2, (shots, problem.n_qubits), dtype=np.uint8)
    scores = np.unique(problem.observables.score(bits), axis=1)
    # HiGHS takes a minute for all columns at once, so it gets those that its duals ask for.
    chosen = np.argsort(scores[1:].max(axis=0))[:1000]
    while True:
        cost, *rows = scores[:, chosen]
        found = linprog(cost, rows, np.zeros(len(rows)), [np.ones(len(cost))], [1])
        if not found.success:
            return math.nan
        best = np.argsort([1, *-found.ineqlin.marginals] @ scores)[:100]
        if np.isin(best, chosen).all():
            return problem.observables.sign * found.fun
        chosen = np.union1d(chosen, best)


def holds_afresh(problem, result, seed):
    """Whether new samples put each chance at its bound or above, within two of their errors."""
    scores = problem.observables.score(result.sample(FRESH_SHOTS, seed=seed).astype(np.uint8))
    chances = scores[1:][problem.observables.is_chance]
    return (chances.mean(axis=1) <= 2 * chances.std(axis=1) / math.sqrt(FRESH_SHOTS)).all()


def worst(errors):
    """Of those that were feasible."""
    errors = np.array(errors)
    failed = np.isnan(errors).sum()
    text = f"{max(0.0, np.nanmax(errors)):.3%}" if failed < len(errors) else "–"
    return f"{text} ({failed} infeasible)" if failed else text


def wide(seeds):
    """The worst error of five instances, with a minute for each."""
    cases = [
        *((f"on average, {n} items", on_average, n, {}) for n in (30, 100, 500)),
        *((f"jointly, {n} items", jointly, n, {}) for n in (30, 100)),
        ("simplex, 3 rows, 200 shots", simplex, 3, {"shots": 200}),
        ("simplex, 10 rows, exact", simplex, 10, {"shots": None}),
    ]
    controls = "step size 0", "uniform samples"
    header("case", "one circuit", "mixture", *controls, "seconds", "the mixture's shots")
    for name, family, size, options in cases:
        errors, seconds, shots = [], [], []
        for seed in seeds[:5]:
            problem, best = family(seed, size)
            common = options | {"seed": seed, "time_limit": SECONDS}
            runs = [timed(vqec.solve, problem, **common, **more) for more in ({}, MIXTURE)]
            results = [result for result, _ in runs]
            results.append(contenders.without_learning(problem, **common, **MIXTURE))
            values = [
                r.expected_objective if r.feasible and holds_afresh(problem, r, seed) else math.nan
                for r in results
            ]
            shots.append(results[1].n_shots)
            values.append(by_uniform_samples(problem, min(shots[-1], MOST_UNIFORM), seed))
            errors.append([shortfall(problem, best, value) for value in values])
            seconds.append([took for _, took in runs])
        times = " / ".join(f"{longest:.0f}" for longest in np.max(seconds, axis=0))
        row(name, *map(worst, np.transpose(errors)), times, f"{np.median(shots):,.0f}")


def true_means(problem, result, flipped):
    """[F_0, ..., F_M] from all probabilities, with each bit flipped with this chance."""
    n = problem.n_qubits
    chances = probabilities(result).reshape((2,) * n)
    for wire in range(n):
        chances = (1 - flipped) * chances + flipped * np.flip(chances, wire)
    return problem.observables.table @ chances.ravel()


def on_device(case):
    device, flipped, mixture, seed = case
    problem = families.chance_knapsack(seed)
    result = vqec.solve(problem, device=device(), gradient="score", mixture=mixture, seed=seed)
    cost, *rows = true_means(problem, result, flipped)
    error = shortfall(problem, vqec.solve_exactly(problem).objective, -cost)
    return error, result.feasible, result.feasible and max(rows) <= 0


def claims(seeds):
    """Chance knapsacks on a device that only shots can tell about, in its default budget."""
    header("device", "method", "reported feasible", "truly so", "median error of those")
    devices = {"noiseless": (hardware.Remote, 0.0), "2% flipped": (hardware.Misreading, 0.02)}
    for name, device in devices.items():
        for mixture in (False, True):
            cases = [(*device, mixture, seed) for seed in seeds]
            errors, reported, true = np.transpose(hardware.in_parallel(on_device, cases))
            median = f"{np.median(errors[reported > 0]):.2%}" if reported.any() else "–"
            counts = f"{reported.sum():.0f} of {len(seeds)}", f"{true.sum():.0f}"
            row(name, "mixture" if mixture else "one circuit", *counts, median)


if __name__ == "__main__":
    sections = section_parser(__doc__, (wide, claims)).parse_args().sections
    vqec.solve(families.knapsack(0, 4))  # Compile outside the clock.
    run_sections(sections, range(families.FIRST_REPORT_SEED, families.FIRST_REPORT_SEED + 60))
