"""How fast a training step is, as ratios measured in one run: ``python benchmarks/speed.py``.

A step is one whole PPD step at depth 3 with full entanglement. Each time is the median wall time
of several steps after a first that is not counted, so set-up and compilation are left out.
"""

import itertools
import resource
import statistics
import sys
import time

import networkx as nx
import numpy as np
import pennylane as qml
from tables import header, recorded, row

import pennylane_vqec as vqec
from pennylane_vqec.ansatz.callables import TwoLocalAnsatz
from pennylane_vqec.measure.runner import Runner
from pennylane_vqec.model.scoring.observables import Observables
from pennylane_vqec.simulators.mps import kernel
from pennylane_vqec.simulators.mps.chain import ChainState
from pennylane_vqec.simulators.mps.estimator import MPSEstimator
from pennylane_vqec.simulators.mps.layers import Layout

DEPTH, SHOTS = 3, 50
STEP, DUAL_STEP, PERTURBATION = 0.02, 0.02, 0.05


def median_time(function, count):
    stamps = []
    for _ in range(count + 1):
        function()
        stamps.append(time.perf_counter())
    return statistics.median(np.diff(stamps))


def start_angles(n):
    return np.random.default_rng(0).uniform(0, 2 * np.pi, (DEPTH, n))


def maxcut(n):
    """The paper's first experiment, as Hamiltonians: a complete graph and n/2 pair rules."""
    rng = np.random.default_rng(0)
    pairs = list(itertools.combinations(range(n), 2))
    words = [qml.Z(a) @ qml.Z(b) for a, b in pairs]
    cost = qml.Hamiltonian(rng.random(len(pairs)) / 2, words)
    ruled = [qml.Z(k) @ qml.Z(k + 1) for k in range(0, n - 1, 2)]
    signs = rng.choice([-0.5, 0.5], len(ruled))
    return cost, qml.Hamiltonian([len(ruled) / 2, *signs], [qml.I(0), *ruled])


def maxcut_problem(n):
    cost, broken = map(vqec.diagonal, maxcut(n))
    return vqec.Problem(minimize=cost, subject_to=[(broken <= 0).on_average()])


def independent_set(n):
    """As many constraints as qubits, each on two of them."""
    x, graph = vqec.binaries("x", n), nx.gnm_random_graph(n, n, seed=0)
    return vqec.Problem(maximize=x.sum(), subject_to=[x[a] + x[b] <= 1 for a, b in graph.edges])


def regular_maxcut(n):
    x, graph = vqec.binaries("x", n), nx.random_regular_graph(3, n, seed=0)
    return vqec.Problem(maximize=sum(x[a] + x[b] - 2 * x[a] * x[b] for a, b in graph.edges))


def plain_step_time(n, shots, count):
    """PPD written directly in PennyLane on lightning.qubit, with one Jacobian a step."""
    hamiltonians = maxcut(n)
    device = qml.device("lightning.qubit", wires=n, seed=0)

    @qml.qnode(device, shots=shots, diff_method="parameter-shift" if shots else "adjoint")
    def circuit(angles):
        for layer in range(DEPTH):
            for pair in itertools.combinations(range(n), 2) if layer else ():
                qml.CZ(pair)
            for wire in range(n):
                qml.RY(angles[layer, wire], wire)
        # With shots, probs scores both observables from the same samples.
        return qml.probs() if shots else [qml.expval(h) for h in hamiltonians]

    if shots:
        table = np.array([h.sparse_matrix(range(n)).diagonal().real for h in hamiltonians])
    latest = []

    def values(angles):
        result = table @ circuit(angles) if shots else qml.math.stack(circuit(angles))
        latest[:] = qml.math.unwrap([result])
        return result

    angles, dual = qml.numpy.array(start_angles(n)), 0.0

    def step():
        nonlocal angles, dual
        cost_slope, rule_slope = qml.jacobian(values)(angles)
        ahead_dual = max(dual + PERTURBATION * latest[0][1], 0)
        ahead = np.array(angles - PERTURBATION * (cost_slope + dual * rule_slope))
        angles = angles - STEP * (cost_slope + ahead_dual * rule_slope)
        dual = max(dual + DUAL_STEP * values(ahead)[1], 0)

    return median_time(step, count)


def solve_step_time(problem, shots, count, device="vqec.mps", default_method=False):
    """The time between callbacks inside ``solve``."""
    ppd = vqec.PPDOptimizer(STEP, DUAL_STEP, PERTURBATION, PERTURBATION)
    method = {"starts": 1} if default_method else {"optimizer": ppd}
    stamps = []
    vqec.solve(
        problem,
        device=device,
        shots=shots,
        depth=DEPTH,
        max_iterations=count + 1,
        seed=0,
        callback=lambda _: stamps.append(time.perf_counter()),
        **method,
    )
    return statistics.median(np.diff(stamps))


def numpy_draw(tensors, left, right, sites, uniforms, bits, first):
    """The compiled kernel's algorithm in NumPy, vectorised over circuits and shots."""
    (n_circuits, _, shots), n, bond = uniforms.shape, len(bits), len(left)
    run_length, chains = kernel.SITES_PER_UNIFORM, tensors[:n, None].repeat(n_circuits, axis=1)
    chains[sites, np.arange(n_circuits)] = tensors[n:]
    chains = np.ascontiguousarray(chains.transpose(0, 1, 3, 2, 4))
    forms, whole = [], np.outer(right, right)[None]
    for tensor in chains[::-1]:
        parts = tensor.mT @ whole[:, None] @ tensor
        whole = parts[:, 0] + parts[:, 1]
        forms.append((parts[:, 0], whole))
    vectors = np.tile(left[:, None], (n_circuits, 1, shots))
    for site, (if_zero, whole) in enumerate(forms[::-1]):
        if site % run_length == 0:
            vectors /= np.sqrt(np.einsum("cas,cas->cs", whole @ vectors, vectors))[:, None]
            remaining = uniforms[:, site // run_length].copy()
        weights = np.einsum("cas,cas->cs", if_zero @ vectors, vectors)
        ones = remaining >= weights
        remaining -= weights * ones
        bits[site, first : first + ones.size] = ones.ravel()
        both = chains[site].reshape(n_circuits, -1, bond) @ vectors
        vectors = np.where(ones[:, None], both[:, bond:], both[:, :bond])


def numba_ratio(n, count):
    """Sampling a step's shifted circuits: the time with NumPy over that with Numba."""
    state, rng = (
        ChainState(Layout(n, ("full",) * (DEPTH - 1)), start_angles(n)),
        np.random.default_rng(0),
    )
    sites = np.tile(np.arange(n).repeat(2), DEPTH)
    shifted = state.form.tensors(rng.uniform(0, 2 * np.pi, (DEPTH, len(sites))))
    uniforms = rng.random((len(sites), -(-n // kernel.SITES_PER_UNIFORM), SHOTS))
    tensors = np.concatenate([state.tensors, shifted]).transpose(0, 3, 2, 1).copy()
    circuits = tensors, state.form.left, state.form.right, sites, uniforms
    bits = np.empty((2, n, len(sites) * SHOTS), dtype=np.uint8)
    slow = median_time(lambda: numpy_draw(*circuits, bits[0], 0), count)
    quick = median_time(lambda: kernel.draw(*circuits, bits[1], 0), count)
    np.testing.assert_array_equal(*bits)
    return slow / quick


def thousand_shots_time(n):
    estimator = MPSEstimator(Runner("vqec.mps", n), TwoLocalAnsatz())
    angles, rng = start_angles(n), np.random.default_rng(0)
    return median_time(lambda: estimator.sample(angles, 1000, rng), 20)


def exact_gradient_time(n):
    rows, angles = Observables(regular_maxcut(n)), start_angles(n)
    estimator = MPSEstimator(Runner("vqec.mps", n), TwoLocalAnsatz(), rows)
    return median_time(lambda: estimator.linearize(angles, None, None).gradient(np.ones(1)), 10)


def peak_gigabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def report(case, seconds=None, figure=""):
    row(case, "" if seconds is None else f"{1e3 * seconds:.2f} ms", figure)


def main():
    header("case", "time", "ratio")
    narrow, wide = maxcut_problem(14), independent_set(100)
    # First, so that the peak memory is this case's own.
    wide_time, wide_memory = solve_step_time(wide, SHOTS, 30), peak_gigabytes()
    plain = plain_step_time(14, SHOTS, 7)
    report("plain PennyLane, 14 qubits, 50 shots (the plain step)", plain)

    def share(seconds):
        return seconds, f"{seconds / plain:.3f} of the plain step"

    ours = solve_step_time(narrow, SHOTS, 200)
    report("vqec.mps, 14 qubits, 50 shots", ours, f"{plain / ours:.0f} times faster")
    ours = solve_step_time(narrow, SHOTS, 7, "lightning.qubit")
    report("solve on lightning.qubit, 14 qubits, 50 shots", *share(ours))
    report("vqec.mps, 100 qubits, 100 constraints, 50 shots", *share(wide_time))
    report("its peak memory, imports included", None, f"{wide_memory:.2f} GB")

    for n, count in [(14, 15), (20, 3)]:
        adjoint = plain_step_time(n, None, count)
        report(f"plain PennyLane, {n} qubits, adjoint", adjoint)
        ours = solve_step_time(maxcut_problem(n), None, 10 * count)
        report(f"vqec.mps, {n} qubits, exact", ours, f"{adjoint / ours:.0f} times faster")

    for job, measure in [
        ("1000 shots", thousand_shots_time),
        ("exact value and gradient, random 3-regular MaxCut", exact_gradient_time),
    ]:
        small, large = measure(100), measure(1000)
        report(f"vqec.mps, 1000 qubits, {job}", *share(large))
        report("the same on 100 qubits", small, f"1000 cost {large / small:.1f} times this")
    ours = solve_step_time(regular_maxcut(1000), None, 10)
    report("vqec.mps, 1000 qubits, a whole exact step of that MaxCut", *share(ours))

    for problem, count in [(narrow, 200), (wide, 30)]:
        case = f"{problem.n_qubits} qubits, 50 shots"
        report(
            f"sample search, {case}", solve_step_time(problem, SHOTS, count, default_method=True)
        )
        ratio = numba_ratio(problem.n_qubits, count // 3)
        report(f"Numba against NumPy, sampling, {case}", None, f"{ratio:.1f} times faster")


if __name__ == "__main__":
    with recorded():
        main()
