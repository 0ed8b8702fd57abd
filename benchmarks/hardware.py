"""What a budget of jobs and shots buys: ``python benchmarks/hardware.py [SECTION ...]``.

Every device here is simulated on this machine. Instance k is solved with seed k, and every
instance is reported.
"""

import math
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from unittest import mock

import contenders
import families
import numpy as np
import pennylane as qml
from qiskit_ibm_runtime.base_primitive import BasePrimitiveV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeTorino
from tables import header, row, run_sections, section_parser

import pennylane_vqec as vqec
from pennylane_vqec.backend.budget import Usage
from pennylane_vqec.mps import MPSDevice
from pennylane_vqec.solver.results.tally import tally_samples

# The devices below are simulators, whatever the warnings about their bills say.
warnings.filterwarnings("ignore", ".*the default cap")

SMALL_BUDGET = {"method": "annealing", "max_jobs": 60, "max_shots": 10_000}


class Remote(MPSDevice):
    """A noiseless device that ``solve`` takes for paid hardware."""

    name = "remote"


class Misreading(Remote):
    """The same, with 2% of its bits flipped."""

    two_local_estimator = None

    def execute(self, circuits, execution_config=None):
        results = super().execute(circuits, execution_config)
        return tuple(bits ^ (self._rng.random(bits.shape) < 0.02) for bits in results)


class PerShot(Misreading):
    """The same, under a name that bills by the shot."""

    name = "ionq.qpu"


def in_parallel(function, cases):
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        return list(pool.map(function, cases))


def uniform_samples(problem, shots, seed):
    bits = np.random.default_rng(seed).integers(0, 2, (shots, problem.n_qubits), dtype=np.uint8)
    return tally_samples(problem.observables, [bits], [1.0])


def best_of(problem, samples):
    return problem.evaluate(samples.best[0].bits) if samples.best else None


def finds_optimum(kind, n, options, other, case):
    """For ``solve`` and each control; and then the run's QPU minutes."""
    name, seed = case
    problem = families.HARD_FAMILIES[name](seed, math.isqrt(n) if name == "assignment" else n)
    runs = vqec.solve, vqec.solve, contenders.without_learning
    results = [
        run(problem, device=kind(seed=seed), seed=seed, **options | changes)
        for run, changes in zip(runs, ({}, other, {}), strict=True)
    ]
    objectives = [result.objective for result in results]
    objectives.append(best_of(problem, uniform_samples(problem, results[0].n_shots, seed)))
    optimum = vqec.solve_exactly(problem).objective
    found = [value is not None and np.isclose(value, optimum, 1e-9, 1e-12) for value in objectives]
    return *found, Usage(jobs=results[0].n_jobs, shots=results[0].n_shots).qpu_seconds / 60


def rates(seeds, kind, n, options, title, other):
    header("family", "solve", title, "step size 0", "uniform samples", "QPU minutes (most)")
    cases = [(name, seed) for name in families.HARD_FAMILIES for seed in seeds]
    measured = np.array(in_parallel(partial(finds_optimum, kind, n, options, other), cases))
    groups = dict(zip(families.HARD_FAMILIES, measured.reshape(-1, len(seeds), 5), strict=True))
    for name, part in (groups | {"all": measured}).items():
        shares = (f"{share:.0%}" for share in part[:, :4].mean(axis=0))
        row(name, *shares, f"{part[:, 4].mean():.1f} ({part[:, 4].max():.1f})")


def default(seeds):
    """20 bits, by parameter shift within the default budget: how often the optimum is drawn."""
    rates(seeds, Remote, 20, {}, "depth 1", {"depth": 1})


def misreading(seeds):
    """18 bits with 2% flipped, by annealing in 60 jobs and 10,000 shots: the same."""
    rates(
        seeds, Misreading, 18, SMALL_BUDGET, "cvar, score", {"method": "cvar", "gradient": "score"}
    )


def per_shot(seeds):
    """18 bits with 2% flipped, within the default 10,000 shots and 100 circuits: the same."""
    rates(seeds, PerShot, 18, {}, "depth 1", {"depth": 1})


def readme_values(weights):
    vqec.TwoLocal(weights, wires=[0, 1])
    energy = -qml.Z(0) @ qml.Z(1) - qml.X(0) - qml.X(1)
    return qml.expval(energy), qml.expval(0.8 - (qml.Z(0) + qml.Z(1)) / 2)


def qnode(seeds, steps=10):
    """PPD steps of the README's QNode on a fake 5-qubit IBM backend, with 1,024 shots."""
    devices = [qml.device("qiskit.remote", wires=2, backend=FakeManilaV2()) for _ in range(2)]
    devices = {"qiskit.remote": devices[0], "batched": vqec.batched(devices[1])}
    jobs, seconds = dict.fromkeys(devices, 0), dict.fromkeys(devices, 0.0)
    counted = {"autospec": True, "side_effect": BasePrimitiveV2._run}
    for _ in range(steps):
        for name, device in devices.items():
            circuit, began = qml.QNode(readme_values, device, shots=1024), time.perf_counter()
            with mock.patch.object(BasePrimitiveV2, "_run", **counted) as run:
                vqec.PPDOptimizer(0.2, 0.5).step(circuit, qml.numpy.eye(2))
            jobs[name] += run.call_count
            seconds[name] += time.perf_counter() - began
    header("device", "jobs a step", "seconds a step", "share of the bare plugin's time")
    for name in devices:
        share = seconds[name] / seconds["qiskit.remote"]
        row(name, f"{jobs[name] / steps:g}", f"{seconds[name] / steps:.2f}", f"{share:.2f}")


def plans(seeds):
    """Default runs on a fake 133-qubit IBM backend, as ``dry_run`` counts them."""
    titles = "jobs", "shots a circuit", "QPU minutes", "two-qubit gates", "their depth"
    header("qubits", "entanglement", *titles)
    for n in (4, 20, 40):
        device = qml.device("qiskit.remote", wires=n, backend=FakeTorino())
        for entanglement in ("full", "linear", "circular"):
            plan = vqec.dry_run(families.knapsack(0, n), device=device, entanglement=entanglement)
            counts = plan.two_qubit_gates, plan.two_qubit_depth
            row(n, entanglement, plan.n_jobs, plan.shots, f"{plan.qpu_seconds / 60:.1f}", *counts)


if __name__ == "__main__":
    parser = section_parser(__doc__, (qnode, plans, default, misreading, per_shot))
    first = families.FIRST_REPORT_SEED
    run_sections(parser.parse_args().sections, range(first, first + 20))
