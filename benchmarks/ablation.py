"""What each of annealing's constants is worth: ``python benchmarks/ablation.py [VARIANT ...]``.

Each variant switches one mechanism off, and solves the same tuning instances in as many steps.
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import families
import numpy as np
import wide_families
from contenders import solve_with
from tables import header, recorded, row

VARIANTS = {
    "another seed": {},
    "max_move": {"max_move": math.inf},
    "oscillation damping": {"stepsize_decrease": 1.0},
    "tabu": {"tabu_weight": 0.0},
    "min_flips": {"min_flips": 0.0},
    "initial_diversity": {"initial_diversity": 1.0},
    "diversity_exponent": {"diversity_exponent": 1.0},
    "final_diversity": {"final_diversity": 0.01},
    "initial_temperature": {"initial_temperature": 1.0},
    "final_temperature_ratio": {"final_temperature_ratio": 1.0},
    "log_temperature_range": {"log_temperature_range": 100.0},
    "penalty_decay": {"penalty_decay": 0.0},
    "tolerated_violations": {"tolerated_violations": 0.0},
    "violations_per_diversity": {"violations_per_diversity": 0.0},
    "max_penalty_per_temperature": {"max_penalty_per_temperature": math.inf},
    "price_stepsize": {"price_stepsize": 0.0},
    "reference_steps": {"reference_steps": 0.0},
    "max_speedup": {"max_speedup": math.inf},
}
NAMES = sys.argv[1:] or list(VARIANTS)


def costs(case):
    """Of the default, and then of each variant; inf with no feasible sample."""
    family, seed = case
    if family in wide_families.TUNED and seed < 100:
        problem, shots = wide_families.generate(family, seed), 40_000
    else:
        problem = families.HARD_FAMILIES[family](seed, 5 if family == "assignment" else 20)
        shots = 1500

    def cost(constants, seed):
        def change(method):
            return replace(method, schedule=method.schedule._replace(**constants))

        found = solve_with(change, problem, max_shots=shots, starts=1, seed=seed).objective
        return math.inf if found is None else problem.observables.sign * found

    return [cost({}, seed), *(cost(VARIANTS[n], seed + (not VARIANTS[n])) for n in NAMES)]


def main():
    sets = {
        "narrow": [(name, k) for name in families.HARD_FAMILIES for k in range(100, 160)],
        "wide": [(name, k) for name in wide_families.TUNED for k in range(5)],
    }
    for title, cases in sets.items():
        with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
            table = np.array(list(pool.map(costs, cases)))
        least = table.min(axis=1, keepdims=True)
        gaps = np.fmin(0.2, (table - least) / np.abs(least))
        header(f"{len(cases)} {title} problems, without", "better", "worse", "mean gap (%)")
        for name, own, gap in zip(["nothing", *NAMES], table.T, gaps.T, strict=True):
            counts = (own < table[:, 0]).sum(), (own > table[:, 0]).sum()
            row(name, *counts, f"{100 * gap.mean():.2f}")


if __name__ == "__main__":
    with recorded():
        main()
