"""The optimizers against SciPy's: ``python benchmarks/optimizers.py [exact] [shots]``.

A value counts as one circuit and a Jacobian as 2P, for every contender and for the formulas too.
Each gets the circuits of ``STEPS`` steps. Tuning is not counted.
"""

import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import lru_cache, partial

import hock_schittkowski
import numpy as np
import optimizer_cases
import pennylane as qml
from families import FIRST_REPORT_SEED
from scipy import optimize
from tables import header, row, run_sections, section_parser

import pennylane_vqec as vqec

STEPS, SHOTS = 200, 1000
SEEDS = range(FIRST_REPORT_SEED, FIRST_REPORT_SEED + 6)
FAMILIES = {
    "nearly parallel": optimizer_cases.nearly_parallel,
    "H₂": partial(optimizer_cases.molecular_means, "H2"),
    "LiH": partial(optimizer_cases.molecular_means, "LiH"),
}


class FinishedError(Exception):
    """The circuits are spent, or an exact run is within the tolerance."""


class Meter:
    """One contender's access to a case. ``point`` is its latest iterate."""

    def __init__(self, case, shots, steps=STEPS):
        self.case, self.shots, self.rng = case, shots, np.random.default_rng(0)
        self.point, self.spent, self.is_solved, self.steps = case.start, 0, False, steps

    def spend(self, circuits):
        if self.spent + circuits > self.steps * (2 * len(self.point) + 1):
            raise FinishedError
        self.spent += circuits

    def values(self, point):
        self.spend(1)
        return self.case.values(np.array([point]), self.shots, self.rng)[0]

    def jacobian(self, point):
        self.spend(2 * len(point))
        return np.ascontiguousarray(self.case.jacobian(np.array(point), self.shots, self.rng))

    def reach(self, point):
        self.point = np.array(point)
        if self.shots is None and self.case.error(self.point) <= 1:
            self.is_solved = True
            raise FinishedError


def remembered(function):
    """SciPy asks for the cost and the rows one by one, which must not cost a circuit each."""
    by_bytes = lru_cache(1)(lambda key: function(np.frombuffer(key)))
    return lambda point: by_bytes(point.tobytes()).copy()


def ours(kind, meter, *sizes):
    optimizer = kind(*sizes, equalities=meter.case.equalities)
    while True:
        point = qml.numpy.array(meter.point)
        meter.reach(optimizer.step(meter.values, point, grad_fn=meter.jacobian))


def scipys(method, meter):
    """It begins again from where it stops, until the circuits are spent."""
    cut = 1 + len(meter.case.equalities)
    for _ in range(STEPS):
        values, jacobian = remembered(meter.values), remembered(meter.jacobian)
        parts = {"eq": slice(1, cut), "ineq": slice(cut, len(meter.case.tolerances))}
        constraints = [
            {"type": kind, "fun": lambda x, f=values, p=part: -f(x)[p]}
            | {"jac": lambda x, f=jacobian, p=part: -f(x)[p]}
            for kind, part in parts.items()
            if part.start < part.stop
        ]
        found = optimize.minimize(
            lambda x, f=values: f(x)[0],
            meter.point,
            method=method,
            jac=(lambda x, f=jacobian: f(x)[0]) if method == "SLSQP" else None,
            constraints=constraints,
            callback=lambda xk: meter.reach(xk),
            tol=1e-10 if method == "SLSQP" else 1e-6 if meter.shots is None else 1e-2,
            options={"maxiter": 10**6 if method == "COBYLA" else STEPS},
        )
        meter.reach(found.x)
        if meter.shots is None:
            return


def penalty(meter, weight, stepsize=None):
    """The cost plus weight · violation², by BFGS or, given a step size, by Adam."""
    is_equality = np.isin(range(len(meter.case.tolerances) - 1), meter.case.equalities)

    def loss(point):
        cost, *rows = meter.values(point)
        misses = np.where(is_equality, rows, np.maximum(rows, 0))
        return cost + weight * misses @ misses, [1, *2 * weight * misses] @ meter.jacobian(point)

    if stepsize is None:
        optimize.minimize(loss, meter.point, jac=True, tol=1e-12, callback=lambda x: meter.reach(x))
        return
    adam = qml.AdamOptimizer()
    for k in itertools.count():
        adam.stepsize = stepsize * 50 / (k + 50)
        meter.reach(adam.apply_grad([loss(meter.point)[1]], [qml.numpy.array(meter.point)])[0])


def contenders(shots):
    """By name, a function of a meter, and the settings that it is tuned over."""
    decay = (lambda size: size) if shots is None else (lambda size: vqec.harmonic(50 * size, 49))
    sizes = (0.003, 0.03, 0.1, 0.3, 1) if shots is None else (0.1, 0.3, 1)
    pairs = list(itertools.product(sizes, (0.03, 0.3, 3)))
    weights = [(10.0**k,) for k in range(7)]
    if shots is not None:
        weights = list(itertools.product((0.3, 3, 30), (0.03, 0.1, 0.3)))
    perturbed = [(decay(a), decay(b), a, ratio * b) for a, b in pairs for ratio in (1, 5)]
    adaptive = partial(ours, vqec.AdaptivePPDOptimizer)
    return {
        "adaptive": (adaptive, [()]),
        # Any step size of one's own turns the quasi-Newton steps off.
        "adaptive, first order": (adaptive, [(lambda k: 5 / (k + 49),)]),
        "PPD, tuned": (partial(ours, vqec.PPDOptimizer), perturbed),
        "PD, tuned": (partial(ours, vqec.PrimalDualOptimizer), [[*map(decay, p)] for p in pairs]),
        "penalty, tuned": (penalty, weights),
        "SLSQP": (partial(scipys, "SLSQP"), [()]),
        "COBYLA": (partial(scipys, "COBYLA"), [()]),
    }


def run(contender, case, shots, settings, steps=STEPS):
    meter = Meter(case, shots, steps)
    # A step that overflows raises a ValueError, and counts as a failure.
    with suppress(FinishedError, ValueError), warnings.catch_warnings(action="ignore"):
        contender(meter, *settings)
    return meter


def fewest_circuits(case):
    """For each contender, at its best settings for this very case; inf if it fails."""
    return [
        min(m.spent if (m := run(contender, case, None, s)).is_solved else np.inf for s in grid)
        for contender, grid in contenders(None).values()
    ]


def exact(pool):
    """Circuits until the cost and every row are within the tolerance."""
    header("case", *contenders(None))
    groups = {name: [optimizer_cases.published(name)] for name in hock_schittkowski.PROBLEMS}
    groups |= {name: list(map(family, SEEDS)) for name, family in FAMILIES.items()}
    everything = []
    for name, cases in groups.items():
        everything += (found := list(pool.map(fewest_circuits, cases)))
        cells = []
        for circuits in np.transpose(found):
            solved = circuits[circuits < np.inf]
            median = f"{np.median(solved):,.0f}" if len(solved) else "–"
            cells.append(f"{median} ({len(solved)})" if len(solved) and cases[1:] else median)
        row(name, *cells)
    row(f"solved, of {len(everything)}", *np.isfinite(everything).sum(axis=0))


def last_errors(family, name):
    """On each reported instance, at the settings that did best on one kept for tuning."""
    contender, grid = contenders(SHOTS)[name]

    def error(seed, settings):
        case = FAMILIES[family](seed)
        return case.error(run(contender, case, SHOTS, settings).point) * case.tolerances[0]

    best = min(grid, key=partial(error, 0)) if grid[1:] else grid[0]
    return [error(seed, best) for seed in SEEDS]


def shots(pool):
    """The true error at the end: the median, and in how many the adaptive rule ends closer."""
    header("family", *contenders(SHOTS))
    for family in FAMILIES:
        first, *others = np.array(list(pool.map(partial(last_errors, family), contenders(SHOTS))))
        cells = (f"{np.median(errors):.2g} ({(first < errors).sum()})" for errors in others)
        row(family, f"{np.median(first):.2g}", *cells)


if __name__ == "__main__":
    sections = section_parser(__doc__, (exact, shots)).parse_args().sections
    optimizer_cases.check_simulator()
    with ProcessPoolExecutor() as pool:
        run_sections(sections, pool)
