"""The cost of one circuit a step, by width and by cores: ``python benchmarks/scale.py``.

The problems are independent sets. A step's time is the median between callbacks inside ``solve``.
"""

import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import networkx as nx
import numpy as np
from speed import peak_gigabytes
from tables import header, recorded, row

import pennylane_vqec as vqec

DENSE_GRAPH = Path(__file__).resolve().parents[2] / "shared" / "suite" / "R_1000_005_1.gph.xz"


def sparse_problem(n):
    return vqec.problems.independent_set(nx.gnm_random_graph(n, 3 * n, seed=0))


def step_time(problem, **options):
    stamps = []
    options |= {"starts": 1, "max_iterations": 400, "seed": 0}
    vqec.solve(problem, callback=lambda _: stamps.append(time.perf_counter()), **options)
    return statistics.median(np.diff(stamps))


def wall_time(problem, **options):
    began = time.perf_counter()
    return vqec.solve(problem, seed=0, **options), time.perf_counter() - began


def main():
    header("case", "time", "ratio or outcome")
    narrow, wide = sparse_problem(1000), sparse_problem(10_000)
    small = step_time(narrow)
    # Early, so that the peak memory is this case's own.
    result, took = wall_time(wide)
    outcome = f"feasible={result.feasible}, {result.objective:g} nodes, {peak_gigabytes():.2f} GB"
    row("a default run, 10,000 nodes and 30,000 rows", f"{took:.0f} s", outcome)
    large = step_time(wide)
    row("a step of it", f"{1e3 * large:.2f} ms", f"{large / small:.1f} times one at 1,000 nodes")

    if DENSE_GRAPH.exists():
        dense = vqec.read(DENSE_GRAPH, problem="independent-set")
        ours = step_time(dense, gradient="score", shots=256)
        ratio = f"{ours / small:.1f} times a default step at 1,000 nodes"
        row("a step of 256 shots, R_1000_005_1 (24,670 rows)", f"{1e3 * ours:.2f} ms", ratio)

    problem, options = sparse_problem(300), {"starts": 4, "max_iterations": 15_000}
    with ThreadPoolExecutor(1) as one:
        serial, alone = wall_time(problem, executor=one, **options)
    threaded, together = wall_time(problem, **options)
    assert serial.histories == threaded.histories
    row(
        "four starts, 300 nodes",
        f"{together:.1f} s",
        f"{alone / together:.2f} times one core's speed",
    )


if __name__ == "__main__":
    with recorded():
        main()
