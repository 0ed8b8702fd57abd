"""The paper's experiments, with its settings and with solve's defaults.

python benchmarks/paper.py [SECTION ...] [--pictures docs/images]
"""

from pathlib import Path

import numpy as np
from paper_pictures import cost_errors, runs_side_by_side
from paper_setups import (
    INSTANCES,
    RANDOM,
    READINGS,
    RUNS,
    SHOT_BUDGETS,
    as_in_paper,
    exact,
    maxcut,
    simplex_lp,
    with_defaults,
)
from tables import header, recorded, row, section_parser

from pennylane_vqec import analysis

SHOTS, DEPTHS = (1, 25, 50), (2, 3, 4)
SCALES = {"PPD": 1.0, "PPD, weights / 16": 1 / 16}
FIRST = INSTANCES[0]


def table(titles, rows):
    header(*titles)
    for cells in rows:
        row(*cells)


def column(trials, field):
    return np.array([getattr(trial.final, field) for trial in trials])


def spread(values, style=".1%"):
    """The median, and the range in brackets."""
    middle, low, high = (format(f(values), style) for f in (np.median, np.min, np.max))
    return middle if low == high else f"{middle} ({low}–{high})"


def count(flags):
    return f"{np.sum(flags)} of {len(flags)}"


def summary(groups, *fields, paper=()):
    """A row for each group of trials, under the rows that the paper reports."""
    cells = {
        "P(optimum) > 0.9": lambda t: count(column(t, "success") > 0.9),
        "P(optimum)": lambda t: spread(column(t, "success"), ".3f"),
        "cost error": lambda t: spread(column(t, "cost_error")),
        "Lagrangian error": lambda t: spread(column(t, "lagrangian_error")),
        "Lagrangian error < 5%": lambda t: count(column(t, "lagrangian_error") < 0.05),
        "Lagrangian error < 20%": lambda t: count(column(t, "lagrangian_error") < 0.2),
        "violation": lambda t: spread(column(t, "violation"), ".3f"),
        "steps": lambda t: f"{np.median([sum(map(len, x.result.histories)) for x in t]):,.0f}",
        "shots": lambda t: f"{np.median([x.result.n_shots for x in t]) / 1e6:.2f} M",
    }
    rows = [[name, *(cells[field](trials) for field in fields)] for name, trials in groups.items()]
    table(["", *fields], [*paper, *rows])


def pd_against_ppd():
    """PD against PPD: S1, exact values, 10 instances"""
    groups, verdicts = {}, []
    for reading in READINGS:
        problems = [maxcut(seed, reading, True) for seed in INSTANCES]
        plain = groups[f"PD, {reading}"] = [as_in_paper(p, "S1, PD", None) for p in problems]
        perturbed = groups[f"PPD, {reading}"] = [as_in_paper(p, "S1", None) for p in problems]
        groups[f"defaults, {reading}"] = [with_defaults(p, seed=0) for p in problems]
        gain = column(plain, "cost_error") - column(perturbed, "cost_error")
        verdicts.append([reading, count(gain > 1e-3), count(gain < -1e-3)])
    paper = [
        ["paper, PD (one instance)", "", "far from 0", "none", "about 500"],
        ["paper, PPD (one instance)", "", "0", "0", "about 500"],
    ]
    summary(groups, "P(optimum) > 0.9", "cost error", "violation", "steps", paper=paper)
    table(["cost error lower by over 0.1%", "PPD", "PD"], verdicts)
    first = {name: groups[f"{name}, {RANDOM}"][:1] for name in ("PD", "PPD")}
    return {"pd-ppd": lambda: runs_side_by_side(maxcut(FIRST, RANDOM, True), first)}


def shots():
    """Shots for each circuit: S1, the first instance with random rules, 8 runs"""
    problem = maxcut(FIRST, RANDOM, True)
    sampled = {f"S = {s}": [as_in_paper(problem, "S1", s, k) for k in RUNS] for s in SHOTS}
    papers = sampled | {"exact": [as_in_paper(problem, "S1", None)]}
    groups = {f"PPD, {name}": trials for name, trials in papers.items()}
    for s in (*SHOTS, None):
        trials = [with_defaults(problem, shots=s, starts=1, seed=k) for k in RUNS]
        groups[f"defaults, one start, {f'S = {s}' if s else 'exact'}"] = trials
    paper = [
        ["paper, S = 1", "far from 0", "far from 0", ""],
        ["paper, S = 50", "near 0", "near 0", ""],
    ]
    summary(groups, "cost error", "violation", "steps", paper=paper)
    table(
        [
            "",
            *(f"{b:,} shots: {what}" for b in SHOT_BUDGETS for what in ("cost error", "violation")),
        ],
        [
            [name, *(cell for budget in SHOT_BUDGETS for cell in _within(trials, budget))]
            for name, trials in groups.items()
            if trials[0].within
        ],
    )
    return {"shots": lambda: runs_side_by_side(problem, sampled, "shots")}


def _within(trials, budget):
    cost_error, _, violation, _ = np.median([trial.within[budget] for trial in trials], axis=0)
    return f"{cost_error:.1%}", f"{violation:.2f}"


def table_1():
    """Table I: P(optimum) on the first instance, the worst of 8 runs (the best in brackets)"""
    rows = [["S1, paper", "0.000", "0.524", "0.590"], ["S2, paper", "0.000", "0.994", "0.970"]]
    for reading in READINGS:
        average, hard = maxcut(FIRST, reading, True), maxcut(FIRST, reading)
        methods = {
            "S1, PPD": lambda s, k, p=average: as_in_paper(p, "S1", s, k),
            "S2, PPD": lambda s, k, p=hard: as_in_paper(p, "S2", s, k),
            "S2, defaults": lambda s, k, p=hard: with_defaults(p, shots=s, seed=k),
        }
        for name, method in methods.items():
            found = [column([method(s, k) for k in RUNS], "success") for s in SHOTS]
            rows.append([f"{name}, {reading}", *(f"{p.min():.3f} ({p.max():.3f})" for p in found)])
    table(["", *(f"S = {s}" for s in SHOTS)], rows)
    return {}


def instances():
    """10 MaxCut instances: S2, S = 50"""
    groups = {}
    for reading in READINGS:
        for name, scale in SCALES.items():
            problems = [maxcut(seed, reading, scale=scale) for seed in INSTANCES]
            groups[f"{name}, {reading}"] = [as_in_paper(p, "S2", 50) for p in problems]
        groups[f"defaults, {reading}"] = [
            with_defaults(maxcut(seed, reading), shots=50, seed=0) for seed in INSTANCES
        ]
    fields = "Lagrangian error < 5%", "cost error", "violation", "P(optimum) > 0.9", "shots"
    summary(groups, *fields, paper=[["paper", "7 of 10 near 0", "", "", "", ""]])
    return {}


def depth():
    """Depths 2, 3 and 4: S2, S = 50, the first instance, 8 runs"""

    def runs(reading, d):
        # Depth 3 is the default, and left unsaid so that Table I's runs are used again.
        given = {} if d == 3 else {"depth": d}
        return [as_in_paper(maxcut(FIRST, reading), "S2", 50, k, **given) for k in RUNS]

    groups = {f"PPD, d = {d}, {reading}": runs(reading, d) for reading in READINGS for d in DEPTHS}
    paper = [["paper, d = 2", "", "far from 0", "far from 0"], ["paper, d = 3 and 4", "", "0", "0"]]
    summary(groups, "P(optimum) > 0.9", "cost error", "violation", paper=paper)
    shown = {f"depth {d}": runs(RANDOM, d) for d in DEPTHS}
    return {"depth": lambda: runs_side_by_side(maxcut(FIRST, RANDOM), shown)}


def staying():
    """Started at the optimum: S2, S = 50, 200 steps, 10 instances"""
    groups = {}
    for reading in READINGS:
        for name, scale in SCALES.items():
            problems = [maxcut(seed, reading, scale=scale) for seed in INSTANCES]
            groups[f"{name}, {reading}"] = [
                as_in_paper(p, "S2", 50, steps=200, init=exact(p).bitstring) for p in problems
            ]
    summary(groups, "P(optimum) > 0.9", "P(optimum)", paper=[["paper", "all stay", ""]])
    return {}


def lp():
    """The simplex LP: S3, S = 150, 8 runs on the first instance and one on each of 10"""
    problem, problems = simplex_lp(FIRST), [simplex_lp(seed) for seed in INSTANCES]
    repeated = [as_in_paper(problem, "S3", 150, k, steps=2000) for k in RUNS]
    groups = {
        "PPD, 8 runs on one instance": repeated,
        "PPD, 10 instances": [as_in_paper(p, "S3", 150, 0, steps=2000) for p in problems],
        "defaults, one start, 10 instances": [
            with_defaults(p, shots=150, starts=1, seed=0) for p in problems
        ],
    }
    paper = [["paper, 8 runs on one instance", "about 10%", "none", "2,000"]]
    summary(groups, "cost error", "violation", "steps", paper=paper)
    largest = analysis.degradation_bound(problem, 0).max_epsilon
    estimate = analysis.estimate_epsilon(problem.n_qubits, depth=3)
    table(["Theorem 2 needs ε below", "estimate of ε"], [[f"{largest:.4f}", f"{estimate:.2f}"]])
    errors = {name: column(trials, "cost_error") for name, trials in groups.items()}
    return {"lp": lambda: cost_errors(errors, in_paper=0.1)}


def repeats():
    """1 against 3 repeats: S3, S = 150, 500 steps, 10 instances"""
    problems = [simplex_lp(seed) for seed in INSTANCES]
    groups = {
        f"PPD, L = {n}": [
            as_in_paper(p, "S3, repeats", 150, steps=500, repeats=n) for p in problems
        ]
        for n in (1, 3)
    }
    once, thrice = (column(trials, "lagrangian_error") for trials in groups.values())
    fields = "Lagrangian error < 20%", "Lagrangian error", "cost error", "violation"
    summary(groups, *fields, paper=[["paper, L = 3", "8 of 10", "", "", ""]])
    table(["L = 3 has the lower Lagrangian error", "paper"], [[count(thrice < once), "9 of 10"]])
    return {}


def main():
    every = pd_against_ppd, shots, table_1, instances, depth, staying, lp, repeats
    parser = section_parser(__doc__.splitlines()[0], every)
    parser.add_argument("--pictures", type=Path, metavar="FOLDER", help="write PNG files here")
    arguments = parser.parse_args()
    if arguments.pictures:
        arguments.pictures.mkdir(parents=True, exist_ok=True)
    for experiment in arguments.sections:
        print(f"\n## {experiment.__doc__}", flush=True)
        with recorded(experiment.__name__):
            pictures = experiment()
        for title, draw in pictures.items() if arguments.pictures else ():
            draw().savefig(arguments.pictures / f"paper-{title}.png", dpi=100)


if __name__ == "__main__":
    main()
