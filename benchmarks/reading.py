"""Time and memory to read each format at 1,000 and 10,000 variables.

Run: python benchmarks/reading.py. Linear cost shows as a growth of about 10.
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from tables import header, recorded, row

import pennylane_vqec as vqec

SIZES = (1_000, 10_000)
REPEATS = 5


def files(n):
    """Each format's text. Models and graphs have n variables and 3n rows or edges of two."""
    edges = [(i, (i + step) % n) for i in range(n) for step in (1, 7, 31)]
    touching = [[] for _ in range(n)]
    for k, edge in enumerate(edges):
        for node in edge:
            touching[node].append(k)
    nodes = range(n)
    lp = ["Maximize", *(f" + 2.5 x{i}" for i in nodes), "Subject To"]
    lp += [f" c{k}: x{i} + x{j} <= 1" for k, (i, j) in enumerate(edges)]
    lp += ["Binary", *(f" x{i}" for i in nodes), "End"]
    mps = ["NAME", "ROWS", " N obj", *(f" L c{k}" for k in range(len(edges))), "COLUMNS"]
    for i in nodes:
        mps += [f" x{i} obj -2.5", *(f" x{i} c{k} 1" for k in touching[i])]
    mps += ["RHS", *(f" rhs c{k} 1" for k in range(len(edges)))]
    mps += ["BOUNDS", *(f" BV b x{i}" for i in nodes), "ENDATA"]
    qplib = ["q", "LBL", "maximize", n, len(edges), 2.5, 0, 0, 2 * len(edges)]
    qplib += [f"{k + 1} {i + 1} 1" for k, edge in enumerate(edges) for i in edge]
    qplib += [1e20, -1e20, 0, 1, 0, *[0] * 8]
    opb = [f"min: {' '.join(f'-2 x{i + 1}' for i in nodes)} ;"]
    opb += [f"+1 x{i + 1} +1 x{j + 1} <= 1 ;" for i, j in edges]
    qubo = [f"{n} {3 * n}", *(f"{min(edge) + 1} {max(edge) + 1} 1" for edge in edges)]
    table = np.random.default_rng(0).standard_normal((n, 4))
    return {
        "LP": ("m.lp", lp),
        "MPS": ("m.mps", mps),
        "QPLIB": ("m.qplib", qplib),
        "OPB": ("m.opb", opb),
        "QUBO": ("m.qs", qubo),
        "DIMACS": ("g.col", [f"p edge {n} {3 * n}", *(f"e {i + 1} {j + 1}" for i, j in edges)]),
        "Edge list": ("g.csv", [f"{i},{j}" for i, j in edges]),
        "Table": ("t.csv", [",".join(map(str, line)) for line in table]),
    }


def measure(path, n):
    """The least CPU seconds of several readings, and the peak MB of one more."""
    problem = "independent-set" if path.stem == "g" else None
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        assert vqec.read(path, problem=problem).n_variables == n
        times.append(time.process_time() - start)
    tracemalloc.start()
    vqec.read(path, problem=problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(times), peak / 1e6


def main():
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        for n in SIZES:
            for label, (name, lines) in files(n).items():
                path = Path(folder, name)
                path.write_text("\n".join(map(str, lines)))
                figures.setdefault(label, []).append(measure(path, n))
    header("format", *(f"{n:,} variables" for n in SIZES), "growth (time, memory)")
    for label, (small, large) in figures.items():
        cells = (f"{seconds:.3f} s, {mb:.1f} MB" for seconds, mb in (small, large))
        row(label, *cells, f"{large[0] / small[0]:.1f}, {large[1] / small[1]:.1f}")


if __name__ == "__main__":
    with recorded():
        main()
