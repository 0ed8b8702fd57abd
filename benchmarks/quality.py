"""How often ``solve`` finds the optimum: ``python benchmarks/quality.py [SECTION ...]``.

Instance k is solved with seed k, and every instance is reported. Probabilities are those of the
trained circuit, computed exactly where it has at most 20 qubits.
"""

import json
import time
from pathlib import Path

import contenders
import families
import numpy as np
import pennylane as qml
from tables import header, row, run_sections, section_parser

import pennylane_vqec as vqec

INSTANCES = Path(__file__).resolve().parents[2] / "shared" / "instances"
DEFAULT, SAMPLED = ("defaults (exact)", {}), ("200 shots", {"shots": 200})
MIXED = ("mixture", {"mixture": True})
SCORE, SHIFT = ({"method": "cvar", "gradient": name} for name in ("score", "parameter-shift"))


def timed(function, *args, **options):
    """The function's value and its CPU seconds, which other work on the machine does not change."""
    began = time.process_time()
    return function(*args, **options), time.process_time() - began


def probabilities(result):
    @qml.qnode(qml.device("vqec.mps", wires=result.n_qubits))
    def circuit(params):
        result.ansatz(params, range(result.n_qubits))
        return qml.probs()

    return sum(
        weight * circuit(params) for weight, params in result.mixture or [(1, result.params)]
    )


def optimal_strings(problem):
    """By enumeration: which bit strings are optimal, and their objective."""
    observables = problem.observables
    costs = np.where(observables.feasible(observables.table), observables.table[0], np.inf)
    return costs <= costs.min() + observables.tolerances[0], observables.sign * costs.min()


def score(problem, result):
    """The circuit's probability of the optimum, and whether the best sample is one."""
    is_optimal, optimum = optimal_strings(problem)
    found = result.objective is not None and np.isclose(result.objective, optimum, 1e-9, 1e-12)
    return probabilities(result)[is_optimal].sum(), found


def rates(scores):
    probability, found = np.transpose(scores)
    return f"{np.mean(probability >= 0.9):.0%} / {found.mean():.0%}"


def by_family(seeds, titles, measure):
    """A table of rates. ``measure(problem, seed)`` gives one score for each title."""
    header("family", *titles)
    everything = []
    for name, family in families.HARD_FAMILIES.items():
        scores = [measure(family(seed), seed) for seed in seeds]
        row(name, *map(rates, zip(*scores, strict=True)))
        everything += scores
    row("all", *map(rates, zip(*everything, strict=True)))


def small(seeds):
    """14 bits: how often the best sample is optimal, and the median time and shots."""
    header("method", "optimal", "time", "shots")
    vqec.solve(families.knapsack(0, 4))  # Compile outside the clock.
    cases = [(make(seed), seed) for make in families.HARD_FAMILIES.values() for seed in seeds]
    for name, options in {"annealing": {}, "cvar, score": SCORE, "cvar, shift": SHIFT}.items():
        measured = []
        for problem, seed in cases:
            result, took = timed(vqec.solve, problem, seed=seed, **options)
            measured.append((score(problem, result)[1], took, result.n_shots))
        found, seconds, shots = np.transpose(measured)
        medians = f"{np.median(seconds):.2f} s", f"{np.median(shots):,.0f}"
        row(name, f"{found.sum():.0f} of {len(cases)}", *medians)


def budget(seeds):
    """20 bits: how often the optimum is drawn. A shot of annealing yields 21 costs, not one."""
    frozen = contenders.without_learning
    variants = [
        ("cvar, score", vqec.solve, SCORE, 10_000),
        ("cvar, score, depth 1", vqec.solve, SCORE | {"depth": 1}, 10_000),
        ("cvar, score, step size 0", frozen, SCORE, 10_000),
        ("cvar, parameter shift", vqec.solve, SHIFT, 10_000),
        ("annealing", vqec.solve, {}, 10_000 // 21),
        ("annealing", vqec.solve, {}, 10_000),
        ("annealing, step size 0", frozen, {}, 10_000),
        ("cvar, score", vqec.solve, SCORE, 210_000),
    ]
    # An assignment has another width, and annealing's decoding leaves it only 3,125 strings.
    makers = [make for name, make in families.HARD_FAMILIES.items() if name != "assignment"]
    cases = [(make(seed, 20), seed) for make in makers for seed in seeds]
    optima = [vqec.solve_exactly(problem) for problem, _ in cases]
    header("method", "shots", "costs read", "optimal")
    for name, run, options, shots in variants:
        results = (run(problem, max_shots=shots, seed=seed, **options) for problem, seed in cases)
        found = [exact.gap(result) < 1e-9 for exact, result in zip(optima, results, strict=True)]
        costs = shots * (1 if options else 21)
        row(name, f"{shots:,}", f"{costs:,}", f"{np.mean(found):.0%}")


def penalties(seeds):
    """By parameter shift: P(optimum) >= 0.9 / the best sample is optimal, by instance."""

    def measure(problem, seed):
        search = vqec.solve(problem, gradient="parameter-shift", seed=seed)
        results = [
            search,
            vqec.solve(problem, shots=None, seed=seed),
            contenders.paper_settings(problem, seed, search.n_shots),
            contenders.penalty_vqe(problem, seed, search.n_shots, 2),
            contenders.penalty_vqe(problem, seed, search.n_shots, 10),
        ]
        is_optimal, _ = optimal_strings(problem)
        blind = np.random.default_rng(seed).integers(len(is_optimal), size=search.n_shots)
        return [*(score(problem, r) for r in results), (is_optimal.mean(), is_optimal[blind].any())]

    titles = "50 shots", "exact", "paper's settings", "penalty 2", "penalty 10", "uniform"
    by_family(seeds, titles, measure)


def soft(seeds):
    """The circuit's exact mean cost against the LP over all distributions."""
    cases = [
        ("simplex LP", families.simplex, [DEFAULT, SAMPLED, MIXED]),
        ("chance knapsack", families.chance_knapsack, [DEFAULT, SAMPLED, MIXED]),
        ("mixed portfolio", families.mixed_portfolio, [DEFAULT, SAMPLED, MIXED]),
    ]
    distributions(seeds, cases)


def outliers(seeds):
    """The same, for rows on average with a few huge coefficients."""
    methods = [DEFAULT, ("score", {"gradient": "score"}), MIXED]
    cases = [("huge costs", families.huge_costs, methods), ("big M", families.big_m, methods)]
    distributions(seeds, cases)


def distributions(seeds, cases):
    header(
        "family",
        "method",
        "median error",
        "worst error",
        "worst violation",
        "feasible",
        "median time",
    )
    for name, family, methods in cases:
        for label, options in methods:
            measured = []
            for seed in seeds[:10]:
                problem = family(seed)
                result, took = timed(vqec.solve, problem, seed=seed, **options)
                cost, *values = problem.observables.table @ probabilities(result)
                optimum = problem.observables.sign * vqec.solve_exactly(problem).objective
                measured.append((abs(cost / optimum - 1), max(0, *values), result.feasible, took))
            error, violation, feasible, seconds = np.transpose(measured)
            errors = f"{np.median(error):.2%}", f"{error.max():.2%}", f"{violation.max():.1e}"
            row(name, label, *errors, f"{feasible.sum():.0f} of 10", f"{np.median(seconds):.1f} s")


def files(_):
    """The public files, where they are beside the checkout. Seed 0."""
    header("file", "qubits", "optimum", "found", "time")
    for entry in json.loads((INSTANCES / "expected.json").read_text()):
        if entry["expect"] != "refuse":
            kind = "independent-set" if entry["format"] in ("dimacs", "edgelist") else None
            sense = {"maximize": entry["sense"] == "max"} if entry["format"] == "mps" else {}
            problem = vqec.read(INSTANCES / entry["file"], problem=kind, **sense)
            result, took = timed(vqec.solve, problem, seed=0)
            values = (entry["optimum"], result.objective)
            shown = ["infeasible" if v is None else f"{v:.7g}" for v in values]
            row(entry["file"], problem.n_qubits, *shown, f"{took:.1f} s")


if __name__ == "__main__":
    parser = section_parser(__doc__, (small, budget, penalties, soft, outliers, files))
    parser.add_argument("--tuning", action="store_true", help="use the seeds kept for tuning")
    arguments = parser.parse_args()
    first = 0 if arguments.tuning else families.FIRST_REPORT_SEED
    run_sections(arguments.sections, range(first, first + 20))
