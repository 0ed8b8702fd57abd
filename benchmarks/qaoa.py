"""QAOA with learned multipliers beside its controls: ``python benchmarks/qaoa.py [SECTION ...]``.

Instance k is solved with seed k, and every instance is reported.
"""

import math
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import families
import numpy as np
import pennylane as qml
import qaoa_controls as controls
import qaoa_noise
from contenders import solve_with
from qaoa_controls import BUDGET, VARIANTS, WEIGHTS, Case
from tables import header, row, run_sections, section_parser

import pennylane_vqec as vqec
from pennylane_vqec.ansatz.gate_counts import count_gates
from pennylane_vqec.backend.budget import Usage
from pennylane_vqec.methods.interface import Options
from pennylane_vqec.solver.plan import plan

# The noisy device is a simulator, whatever the warning about its bill says.
warnings.filterwarnings("ignore", ".*the default cap")

FAMILIES = {
    "portfolio": families.portfolio,
    "bisection": families.bisection,
    "assignment": lambda seed, n: families.rectangular_assignment(seed, 20),
    "independent set": families.weighted_independent_set,
    "set packing": families.set_packing,
    "set cover": families.set_cover,
    "3-row knapsack": families.knapsack,
    "quadratic knapsack": families.quadratic_knapsack,
    "3 quadratic rows": families.dense_quadratic,
    "constrained MaxCut": families.constrained_maxcut,
}


def case_of(name, seed):
    """18, 19 and 20 bits in turn."""
    return Case.of(FAMILIES[name](seed, 18 + seed % 3))


def in_parallel(function, *arguments):
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        return list(pool.map(function, *arguments))


def by_family(function, seeds):
    """An array of (seeds, figures) for each family."""
    cases = [(name, seed) for name in FAMILIES for seed in seeds]
    measured = np.array(in_parallel(function, *zip(*cases, strict=True)), dtype=float)
    return dict(zip(FAMILIES, measured.reshape(len(FAMILIES), len(seeds), -1), strict=True))


def geometric_mean(values):
    return math.exp(np.mean(np.log(values)))


def median_shots(shots):
    median = np.median(shots)
    return "" if math.isnan(median) else f"{median:,.0f}" if median < math.inf else "–"


def gates_of(problem, **options):
    planned = vqec.dry_run(problem, method="qaoa", **options)
    return planned.two_qubit_gates, planned.two_qubit_depth


def pair(counts):
    gates, depth = np.median(counts, axis=0)
    return "" if math.isnan(gates) else f"{gates:,.0f} / {depth:,.0f}"


def searched(name, seed):
    case = case_of(name, seed)
    shots = [controls.first_optimum(case, seed, change) for change in VARIANTS.values()]
    return *shots, controls.by_annealing(case, seed), *gates_of(case.problem)


def search(seeds):
    """Median shots until an optimum is first drawn, at depth 4 with max_shots=2000."""
    header("family", *VARIANTS, "annealing", "solved", "two-qubit gates / depth")
    measured = by_family(searched, seeds)
    for name, part in measured.items():
        solved = f"{np.isfinite(part[:, 0]).sum()} of {len(seeds)}"
        row(name, *map(median_shots, part.T[:-2]), solved, pair(part[:, -2:]))
    shots = np.array(list(measured.values()))[..., :-2]
    row("solved", *(f"{share:.0%}" for share in np.isfinite(shots).mean(axis=(0, 1))), "", "")
    medians = np.minimum(np.median(shots, axis=1), BUDGET)
    row("geometric mean", *(f"{geometric_mean(column):.0f}" for column in medians.T), "", "")
    header("constants of the controls", "shots of the better control without ZZ gates, over QAOA's")
    for title, columns in ("the same as QAOA's", [1, 2]), ("also tuned", [1, 2, 3, 4]):
        row(title, f"{geometric_mean(medians[:, columns].min(axis=1) / medians[:, 0]):.1f}")


def penalised(name, seed):
    case = Case.of(FAMILIES[name](seed, 18))
    qubo = controls.penalty_qubo(case.problem, 1.0)
    size = (
        (qubo.n_qubits, *gates_of(qubo, device=qml.device("null.qubit")))
        if qubo
        else [math.nan] * 3
    )
    return controls.first_optimum(case, seed), *controls.by_penalty(case, seed), *size


def penalty(seeds):
    """18 bits: the same loop on a penalty QUBO with slack bits, at the best of five weights."""
    header("family", "QAOA", "penalty", "best weight", "its qubits", "its gates / depth")
    for name, part in by_family(penalised, seeds[:9]).items():
        shots, qubits = part[:, 1:-3], np.median(part[:, -3])
        k = np.lexsort((np.isinf(shots).sum(axis=0), np.median(shots, axis=0)))[0]
        best = "" if np.isnan(shots).any() else WEIGHTS[k]
        size = "no QUBO" if math.isnan(qubits) else f"{qubits:.0f}", pair(part[:, -2:])
        row(name, median_shots(part[:, 0]), median_shots(shots[:, k]), best, *size)


def by_qiskit(name, seed):
    return controls.by_qiskit(Case.of(FAMILIES[name](seed, 18)), seed)


def qiskit(seeds):
    """18 bits: how often Qiskit Optimization's QAOA draws an optimum, at depth 4 in 2,000 shots."""
    header("family", "solved", "of those that it can run here")
    for name, part in by_family(by_qiskit, seeds[:5]).items():
        row(name, int(np.nansum(part)), np.isfinite(part).sum())


def chance_of_optimum(case, circuit, n_wires):
    """Exactly, for a quantum function. With tied optima, the chance of one of them."""
    problem = case.problem
    optimum = problem.encode(vqec.solve_exactly(problem).assignment)

    @qml.qnode(qml.device("vqec.qaoa"))
    def chance():
        circuit(range(n_wires))
        return qml.expval(qml.Projector(optimum, wires=range(problem.n_qubits)))

    return float(chance())


def untrained_chance(case, posed, mixer, depth):
    ansatz = vqec.qaoa_ansatz(posed, mixer=mixer)
    return chance_of_optimum(
        case, lambda wires: ansatz(ansatz.initial(depth), wires), posed.n_qubits
    )


def ansatz_gates(posed, mixer, depth):
    ansatz = vqec.qaoa_ansatz(posed, mixer=mixer)
    tape = qml.tape.make_qscript(ansatz)(ansatz.initial(depth).numpy(), range(posed.n_qubits))
    return count_gates(tape.operations)


def untrained_row(name, depth, seeds):
    make = {
        "portfolio": lambda seed: families.portfolio(seed, 18),
        "assignment": families.assignment,
    }
    cases = [Case.of(make[name](seed)) for seed in seeds]
    kept = [untrained_chance(case, case.problem, "auto", depth) for case in cases]
    by_weight = [
        [untrained_chance(c, controls.penalty_qubo(c.problem, w), "x", depth) for c in cases]
        for w in WEIGHTS
    ]
    # The penalty is granted its best weight on each instance.
    ours, theirs = geometric_mean(kept), geometric_mean(np.max(by_weight, axis=0))
    own = pair([ansatz_gates(case.problem, "auto", depth) for case in cases[:5]])
    other = pair([ansatz_gates(controls.penalty_qubo(cases[0].problem, 1.0), "x", depth)])
    return name, depth, f"{ours:.2g}", own, f"{theirs:.2g}", other, f"{ours / theirs:.0f}"


def untrained(seeds):
    """P(optimum) at ansatz.initial(depth), as a geometric mean: 18 assets, and 4 x 4."""
    header("family", "depth", "XY mixer", "gates / depth", "best penalty", "gates / depth", "ratio")
    names, depths = ["portfolio"] * 2 + ["assignment"] * 2, [4, 16] * 2
    for cells in in_parallel(untrained_row, names, depths, [seeds] * 4):
        row(*cells)


def final_chance(case, result):
    return chance_of_optimum(case, lambda _: result.circuit(), case.problem.n_qubits)


def demo(seeds):
    """PennyLane's knapsack demo at depth 10, with max_shots=5000: the last circuit's P(optimum)."""
    case = Case.of(vqec.problems.knapsack([8, 47, 10, 5, 16], [3, 11, 14, 19, 5], 26))
    header("circuit", "median", "least", "most shots")
    for name, change in list(VARIANTS.items())[:3]:
        options = {"method": "qaoa", "depth": 10, "max_shots": 5000}
        results = [solve_with(change, case.problem, seed=seed, **options) for seed in seeds]
        chances = [final_chance(case, result) for result in results]
        most = max(result.n_shots for result in results)
        row(name, f"{np.median(chances):.0%}", f"{min(chances):.0%}", f"{most:,}")
    header("two-qubit gates / depth")
    row(pair([gates_of(case.problem, depth=10)]))


def first_chance(case, seed, depth):
    run = plan(case.problem, Options(method="qaoa", depth=depth, seed=seed))
    circuit = partial(run.ansatz, run.begin().starts[0].state.params)
    return chance_of_optimum(case, circuit, case.problem.n_qubits)


def first_chances(name, n, seeds):
    cases, cells = [Case.of(FAMILIES[name](seed, n)) for seed in seeds], []
    for depth in (4, 16):
        chances = [first_chance(*both, depth) for both in zip(cases, seeds, strict=True)]
        counts = [gates_of(case.problem, depth=depth) for case in cases[:3]]
        cells.append(f"{geometric_mean(chances):.2g} ({pair(counts)})")
    return cells


def scale(seeds):
    """P(optimum) of the first circuit, before any learning, as a geometric mean (gates / depth)."""
    names, sizes = ("portfolio", "independent set", "3-row knapsack"), range(10, 27, 4)
    header("qubits", *(f"{name}, depth {depth}" for name in names for depth in (4, 16)))
    cases = [(name, n, seeds[:8]) for n in sizes for name in names]
    cells = np.reshape(in_parallel(first_chances, *zip(*cases, strict=True)), (len(sizes), -1))
    for n, own in zip(sizes, cells, strict=True):
        row(n, *own)


def least_seconds(calls, rounds):
    """The calls take turns, so that a change of the machine's load hits all alike."""
    seconds = np.empty((rounds, len(calls)))
    for place in np.ndindex(seconds.shape):
        began = time.perf_counter()
        calls[place[1]]()
        seconds[place] = time.perf_counter() - began
    return seconds.min(axis=0)


def on_threads(threads, function, *arguments):
    def call():
        os.environ["OMP_NUM_THREADS"] = str(threads)
        function(*arguments)
        os.environ["OMP_NUM_THREADS"] = "1"

    return call


def speed_rows(seed):
    x, form = vqec.binaries("x", 20), np.random.default_rng(seed).normal(size=(20, 20))
    dense, six = (vqec.Problem(minimize=x @ form @ x, subject_to=r) for r in ([], [x.sum() == 6]))
    rows = []
    for name, problem in {"dense": dense, "6 of 20": six}.items():
        ansatz, cost = vqec.qaoa_ansatz(problem, mixer="auto"), problem.objective.hamiltonian()
        angles = ansatz.initial(4)
        tasks = {
            "100 samples": (lambda: qml.sample(), 100, angles.numpy()),
            "mean cost": (lambda cost=cost: qml.expval(cost), None, angles.numpy()),
            "its gradient": (lambda cost=cost: qml.expval(cost), None, angles),
        }
        for task, (measure, shots, params) in tasks.items():

            def circuit(params, ansatz=ansatz, measure=measure):
                ansatz(params, range(20))
                return measure()

            devices = [qml.device(name, wires=20) for name in ("lightning.qubit", "vqec.qaoa")]
            nodes = [qml.QNode(circuit, device, shots=shots) for device in devices]
            theirs, ours = map(qml.grad, nodes) if task == "its gradient" else nodes
            calls = [on_threads(k, node, params) for k, node in ((1, theirs), (1, ours), (2, ours))]
            slow, one, two = least_seconds(calls, 3)
            rows.append(
                (name, task, *(f"{1e3 * t:,.0f}" for t in (slow, one, two)), f"{slow / one:.0f}")
            )
    return rows


def speed(seeds):
    """A QNode of 20 qubits and depth 4, in ms: the least of three."""
    header("circuit", "task", "lightning.qubit", "vqec.qaoa", "on two cores", "ratio on one core")
    for cells in in_parallel(speed_rows, seeds[:1])[0]:
        row(*cells)


def under_noise(depth, seed):
    """Depth 0 stands for the control."""
    case, device = Case.of(families.sparse_independent_set(seed, 20)), qaoa_noise.Noisy(20, seed)
    change = VARIANTS["QAOA" if depth else "no cost layer"]
    options = {"method": "qaoa", "depth": depth or 1, "device": device, "seed": seed}
    result = solve_with(change, case.problem, **options)
    hits = case.are_optimal(np.concatenate(device.batches))
    first = hits.argmax() + 1 if hits.any() else math.inf
    minutes = Usage(jobs=result.n_jobs, shots=result.n_shots).qpu_seconds / 60
    chances = [case.are_optimal(device.batches[k]).mean() for k in (0, -1)]
    return first, *chances, minutes, *device.counts


def noise(seeds):
    """Sparse 20-node independent sets with FakeTorino's noise, in the default 10 QPU minutes."""
    titles = "median shots to the first", "first P(optimum)", "last P(optimum)", "most QPU minutes"
    header("depth", "solved", *titles, "two-qubit gates / depth, routed")
    cases = [(depth, seed) for depth in range(4) for seed in seeds[:8]]
    measured = np.reshape(in_parallel(under_noise, *zip(*cases, strict=True)), (4, 8, -1))
    for depth, part in enumerate(measured):
        chances = (f"{chance:.2%}" for chance in part[:, 1:3].mean(axis=0))
        cells = median_shots(part[:, 0]), *chances, f"{part[:, 3].max():.1f}", pair(part[:, 4:])
        row(depth or "no cost layer", f"{np.isfinite(part[:, 0]).sum()} of {len(part)}", *cells)


def noise_check(seeds, n=8, shots=20_000):
    """That noise model against Aer's, at 8 nodes and depth 3: distances in total variation."""
    problem = families.sparse_independent_set(seeds[0], n)
    result = vqec.solve(problem, method="qaoa", depth=3, max_iterations=0, seed=seeds[0])
    noisy = qaoa_noise.Noisy(n, seeds[0], draws=shots)
    devices = noisy.remote, noisy.remote, noisy, "vqec.qaoa"
    numbers = [
        result.sample(shots, d, seed) @ (1 << np.arange(n)) for seed, d in enumerate(devices)
    ]
    first, *others = (np.bincount(own, minlength=2**n) / shots for own in numbers)
    header("Aer against", "Aer, with another seed", "Pauli errors", "no noise")
    row("", *(f"{np.abs(first - other).sum() / 2:.3f}" for other in others))


if __name__ == "__main__":
    every = search, penalty, qiskit, untrained, demo, scale, speed, noise, noise_check
    os.environ["OMP_NUM_THREADS"], first = "1", families.FIRST_REPORT_SEED
    run_sections(section_parser(__doc__, every).parse_args().sections, range(first, first + 21))
