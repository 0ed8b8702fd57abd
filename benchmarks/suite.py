"""``solve`` beside its controls on wide problems: ``python benchmarks/suite.py [public] [fresh]``.

Each run gets one core and the same time, and as many run at once as there are cores. ``public``
needs the folder of public files with its ``expected.json``; ``fresh`` generates its problems.
"""

import argparse
import json
import math
import multiprocessing
import os
import time
import warnings
from pathlib import Path

import numpy as np
import wide_families
from families import FIRST_REPORT_SEED
from suite_contenders import CONTROLS, NOT_APPLICABLE
from tables import header, recorded, row

import pennylane_vqec as vqec

DEFAULT, POLISHED = "solve", "+ polish"


def public_entries(folder):
    return [
        entry | {"name": entry["file"], "path": str(folder / entry["file"])}
        for entry in json.loads((folder / "expected.json").read_text())
    ]


def fresh_entries():
    return [
        {"name": name, "family": "unseen" if name in wide_families.UNSEEN else "tuned"}
        for name in wide_families.FAMILIES
    ]


def take_a_core(cores):
    core = cores.get()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {core})
    warnings.simplefilter("ignore")
    vqec.solve(vqec.Problem(minimize=vqec.binary("x")), polish=True)  # Compile outside the clock.


def measure(task):
    entry, contender, seconds, seed = task
    if "path" in entry:
        problem = vqec.read(entry["path"], problem=entry["problem"])
    else:
        problem = wide_families.generate(entry["name"], FIRST_REPORT_SEED)
    began, facts = time.time(), {"sense": problem.sense, "qubits": problem.n_qubits}
    if contender == DEFAULT:
        result = vqec.solve(problem, time_limit=seconds, seed=seed, polish=True)
        found = {DEFAULT: result.objective, POLISHED: result.polished and result.polished.objective}
        facts |= {"shots": result.n_shots}
    else:
        found = {contender: CONTROLS[contender](problem, seconds, seed)}
    key = [entry["name"], contender, seconds, seed]
    return {"key": key, "found": found, "took": time.time() - began} | facts


def run(tasks, log):
    """The runs that ``log`` does not hold yet are made, and added to it."""
    lines = log.read_text().splitlines() if log and log.exists() else []
    known = {tuple(each["key"]): each for each in map(json.loads, lines)}
    keys = [(entry["name"], *rest) for entry, *rest in tasks]
    missing = [task for task, key in zip(tasks, keys, strict=True) if key not in known]
    context = multiprocessing.get_context("spawn")
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count())
    free = context.Queue()
    for core in cores if missing else ():
        free.put(core)
    if missing:
        with context.Pool(len(cores), take_a_core, (free,)) as pool:
            for each in pool.imap_unordered(measure, missing):
                known[tuple(each["key"])] = each
                if log:
                    with log.open("a") as stream:
                        print(json.dumps(each), file=stream)
    return [known[key] for key in keys]


def gaps_of(entry, runs, columns):
    """The reference, and by column the median gap in per cent; None where it does not apply."""
    found = {name: [r["found"][name] for r in runs if name in r["found"]] for name in columns}
    sign = 1 if runs[0]["sense"] == "min" else -1
    numbers = [v for values in found.values() for v in values if isinstance(v, int | float)]
    best = entry.get("best_known", min(numbers, key=lambda v: sign * v, default=math.nan))

    def gap(value):
        return math.inf if value is None else 100 * sign * (value - best) / (abs(best) or 1)

    return best, {
        name: None if NOT_APPLICABLE in values else float(np.median([gap(v) for v in values]))
        for name, values in found.items()
    }


def shown(gap):
    if gap is None or math.isinf(gap):
        return "" if gap is None else "none"
    return "0" if abs(gap) < 1e-6 else f"{gap:.2f}" if gap < 10 else f"{gap:.0f}"


def report(entries, runs, columns):
    header("problem", "qubits", "best", *columns)
    counted = []
    for entry in entries:
        own = [each for each in runs if each["key"][0] == entry["name"]]
        best, gaps = gaps_of(entry, own, columns)
        is_needle = entry["family"].startswith("needle")
        mark = " (needle)" * is_needle + " (unseen)" * (entry["family"] == "unseen")
        row(entry["name"] + mark, own[0]["qubits"], f"{best:.7g}", *map(shown, gaps.values()))
        counted += [] if is_needle else [gaps]
    header("", "problems", "feasible", "at the best", "median gap", "worst gap")
    for name in columns:
        gaps = np.array([each[name] for each in counted if each[name] is not None])
        counts = len(gaps), np.isfinite(gaps).sum(), (gaps < 1e-6).sum()
        row(name, *counts, shown(np.median(gaps)), shown(gaps.max()))
    ours = [each for each in runs if "shots" in each]
    answered = sum(each["found"][DEFAULT] is not None for each in ours)
    shots = np.median([each["shots"] for each in ours])
    header("runs of solve", "feasible", "median shots")
    row(len(ours), answered, f"{shots:,.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sets", nargs="*", default=["public", "fresh"], help="public, fresh or both"
    )
    parser.add_argument("--folder", type=Path, default=Path(__file__).parents[2] / "shared/suite")
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument("--seeds", type=int, default=3, help="of solve")
    parser.add_argument("--control-seeds", type=int, default=1)
    parser.add_argument("--controls", nargs="*", choices=CONTROLS, default=list(CONTROLS))
    parser.add_argument("--log", type=Path, help="keep each run in this file, and resume from it")
    arguments = parser.parse_args()
    for name in arguments.sets:
        entries = {"public": lambda: public_entries(arguments.folder), "fresh": fresh_entries}[
            name
        ]()
        seeds = dict.fromkeys(arguments.controls, arguments.control_seeds)
        tasks = [
            (entry, contender, arguments.seconds, seed)
            for contender, count in ({DEFAULT: arguments.seeds} | seeds).items()
            for seed in range(count)
            for entry in entries
        ]
        print(f"\n## {name}: gaps in per cent")
        with recorded(name):
            report(entries, run(tasks, arguments.log), [DEFAULT, POLISHED, *arguments.controls])


if __name__ == "__main__":
    main()
