"""How often ``solve`` finds the optimum: ``python benchmarks/quality.py [SECTION ...]``.

Instance k is solved with seed k, and every instance is reported. Probabilities are those of the
trained circuit, computed exactly where it has at most 20 qubits.
"""

import argparse
import json
import time
from pathlib import Path

import contenders
import families
import numpy as np
import pennylane as qml

import pennylane_vqec as vqec

INSTANCES = Path(__file__).resolve().parents[2] / "shared" / "instances"


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))


def timed(function, *args, **options):
    began = time.perf_counter()
    return function(*args, **options), time.perf_counter() - began


def probabilities(result):
    @qml.qnode(qml.device("vqec.mps", wires=result.n_qubits))
    def circuit():
        result.circuit()
        return qml.probs()

    return circuit()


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


def hard(seeds):
    """Share of instances with P(optimum) >= 0.9 / share whose best sample is optimal."""
    seconds, shots = [], []

    def measure(problem, seed):
        default, took = timed(vqec.solve, problem, seed=seed)
        seconds.append(took)
        shots.append(budget := default.n_shots)
        results = [
            default,
            vqec.solve(problem, shots=None, seed=seed),
            contenders.paper_settings(problem, seed, budget),
            contenders.penalty_vqe(problem, seed, budget, 2),
            contenders.penalty_vqe(problem, seed, budget, 10),
        ]
        is_optimal, _ = optimal_strings(problem)
        blind = np.random.default_rng(seed).integers(len(is_optimal), size=budget)
        return [*(score(problem, r) for r in results), (is_optimal.mean(), is_optimal[blind].any())]

    titles = (
        "defaults (50 shots)",
        "exact",
        "paper's settings",
        "penalty 2",
        "penalty 10",
        "uniform",
    )
    by_family(seeds[:20], titles, measure)
    print(f"\nDefaults: median {np.median(seconds):.1f} s and {np.median(shots):,.0f} shots.")


def soft(seeds):
    """The circuit's exact mean cost against the LP over all distributions."""
    header(
        "family",
        "method",
        "median error",
        "worst error",
        "worst violation",
        "feasible",
        "median time",
    )
    sizes = vqec.geometric(0.02, 0.999)
    paper = {
        "optimizer": vqec.PPDOptimizer(sizes, sizes, 3, 3),
        "shots": 150,
        "max_iterations": 2000,
    }
    default, sampled = ("defaults (exact)", {}), ("200 shots", {"shots": 200})
    for name, family, methods in [
        ("simplex LP", families.simplex, [default, sampled, ("paper's settings", paper)]),
        ("chance knapsack", families.chance_knapsack, [default, sampled]),
        ("mixed portfolio", families.mixed_portfolio, [default, sampled]),
    ]:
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


def wide(seeds):
    """Gap of the best sample to HiGHS, beside uniform sampling with as many shots."""
    header(
        "problem", "gaps", "uniform sampling", "least feasible share", "longest", "HiGHS, longest"
    )
    for name, family in [
        ("knapsack", families.knapsack),
        ("independent set", families.sparse_independent_set),
    ]:
        for n in (60, 100):
            gaps, blind, feasible, seconds, classical = [], [], [], [], []
            for seed in seeds[:5]:
                problem = family(seed, n)
                result, took = timed(vqec.solve, problem, seed=seed)
                exact, highs = timed(vqec.solve_exactly, problem)
                gaps.append(f"{1 - (result.objective or 0) / exact.objective:.2%}")
                blind.append(1 - _best_blind(problem, seed, result.n_shots) / exact.objective)
                feasible.append(result.feasible_probability)
                seconds.append(took)
                classical.append(highs)
            uniform = "none feasible" if min(blind) == np.inf else f"at best {min(blind):.1%}"
            times = f"{max(seconds):.0f} s", f"{max(classical):.2f} s"
            row(f"{name}, {n}", ", ".join(gaps), uniform, f"{min(feasible):.1%}", *times)


def _best_blind(problem, seed, shots):
    rng, observables, best = np.random.default_rng(seed), problem.observables, -np.inf
    for _ in range(shots // 50_000 + 1):
        bits = np.unpackbits(rng.integers(256, size=(13, 50_000), dtype=np.uint8), axis=0)
        scores = observables.score(bits[: problem.n_qubits].T)
        best = max(best, (-scores[0, observables.feasible(scores)]).max(initial=-np.inf))
    return best


def files(_):
    """The public files, where they are beside the checkout. Seed 0."""
    header("file", "qubits", "optimum", "found", "its probability", "time")
    for entry in json.loads((INSTANCES / "expected.json").read_text()):
        if entry["expect"] != "refuse":
            kind = "independent-set" if entry["format"] in ("dimacs", "edgelist") else None
            problem = vqec.read(INSTANCES / entry["file"], problem=kind)
            result, took = timed(vqec.solve, problem, seed=0)
            values = (entry["optimum"], result.objective)
            shown = ["infeasible" if v is None else f"{v:.7g}" for v in values]
            row(
                entry["file"],
                problem.n_qubits,
                *shown,
                f"{result.probability:.3f}",
                f"{took:.1f} s",
            )


SECTIONS = {section.__name__: section for section in (hard, soft, wide, files)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--tuning", action="store_true", help="use the seeds kept for tuning")
    arguments = parser.parse_args()
    first = 0 if arguments.tuning else families.FIRST_REPORT_SEED
    for section in arguments.sections or SECTIONS:
        print(f"\n## {section}: {SECTIONS[section].__doc__}")
        SECTIONS[section](range(first, first + 20))
