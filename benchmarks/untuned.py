"""``vqec.jax.PPD``'s defaults with Adam, beside tuned sizes: ``python benchmarks/untuned.py``.

The cases are those of ``optimizers.py``. All contenders are settings of the one rule: with no dual
perturbation it is plain primal-dual, and with no dual step a quadratic penalty.
"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import hock_schittkowski
import jax
import numpy as np
import optax
import optimizer_cases
from optimizers import FAMILIES, SEEDS
from tables import header, recorded, row

from pennylane_vqec.autodiff import jax_bridge
from pennylane_vqec.autodiff.linearization import Linearization
from pennylane_vqec.jax import PPD

jax.config.update("jax_enable_x64", True)

STEPS, RATE = 1000, 0.05
CONTENDERS = {
    "defaults": [()],
    "`PPDOptimizer`'s sizes": [(0.05, 0.05, 0.05)],
    "primal-dual, tuned": [(size, 0.0, 0.0) for size in (0.003, 0.03, 0.3, 3.0)],
    "penalty, tuned": [(0.0, 0.0, 2.0 * weight) for weight in (1, 10, 100, 1000)],
}


def errors(case):
    """Each contender's error at the end, in tolerances, at its best settings for this very case."""

    @np.errstate(all="ignore")
    def measure(point):
        return case.values(point[None])[0]

    @np.errstate(all="ignore")
    def linearize(point):
        return Linearization.dense(point, measure(point), case.jacobian(point))

    fn = partial(jax_bridge.call, measure, linearize, len(case.tolerances))
    # Constant until the last fifth, since a schedule that ends early would stop slow contenders.
    rate = optax.linear_schedule(RATE, 0.0, STEPS // 5, STEPS - STEPS // 5)

    def error(sizes):
        opt = PPD(optax.adam(rate), *sizes, equalities=case.equalities)
        first = case.start, opt.init(fn, case.start)
        end, _ = jax.lax.fori_loop(0, STEPS, lambda _, pair: opt.step(fn, *pair), first)
        return case.error(np.array(end))

    return [min(map(error, grid)) for grid in CONTENDERS.values()]


def main():
    groups = {name: list(map(family, SEEDS)) for name, family in FAMILIES.items()}
    groups["Hock–Schittkowski"] = list(map(optimizer_cases.published, hock_schittkowski.PROBLEMS))
    header("solved (median error, in tolerances)", *CONTENDERS)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for name, cases in groups.items():
            found = np.transpose(list(pool.map(errors, cases)))
            row(
                f"{name}, of {len(cases)}",
                *(f"{(e <= 1).sum()} ({np.median(e):.2g})" for e in found),
            )


if __name__ == "__main__":
    with recorded():
        main()
