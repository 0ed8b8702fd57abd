"""``minimize`` beside what users do today: ``python benchmarks/minimize.py [SECTION ...]``.

``minimize`` runs with its defaults on ``lightning.qubit``. The controls begin at the same angles,
on a quicker simulator of their own. Every seed is reported.
"""

import itertools
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import cache, partial
from multiprocessing import get_context

import hock_schittkowski
import numpy as np
import optimizer_cases
import optimizers
import pennylane as qml
import state_cases as cases
from autograd.extend import defvjp, primitive
from families import FIRST_REPORT_SEED
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator
from state_simulator import Sampler, Simulator
from tables import header, row, run_sections, section_parser
from threadpoolctl import threadpool_limits

import pennylane_vqec as vqec
from pennylane_vqec.backend.budget import Usage

SEEDS = range(FIRST_REPORT_SEED, FIRST_REPORT_SEED + 10)
WEIGHTS, MOST_LEAKAGE, TOTAL_SHOTS = (0.1, 3, 100), 1e-3, 10**7
#: By name: the case, and the error that counts as solved.
STATES = {
    "H₂, ground state": (partial(cases.hydrogen, 0), 1e-5),
    "H₂, next level": (partial(cases.hydrogen, 1), 1e-5),
    "Hubbard dimer, N = 1": (cases.hubbard, 1e-5),
    "H₄, triplet": (partial(cases.spin_state, "H4", 2, 0, 2), 1.6e-3),
    "H₄, excited singlet": (partial(cases.spin_state, "H4", 0, 1, 2), 1.6e-3),
    "LiH, triplet": (partial(cases.spin_state, "LiH", 2, 0, 1), 1.6e-3),
    "LiH, excited singlet": (partial(cases.spin_state, "LiH", 0, 1, 1), 1.6e-3),
    "XXZ, Sz = 4": (partial(cases.xxz, 1, 5), 1.6e-3),
    "XXZ, Sz = 3": (partial(cases.xxz, 2, 6), 1.6e-3),
    "XXZ, Sz = 2": (partial(cases.xxz, 3, 8), 1.6e-3),
}
MEANS = {
    "two inequalities, 2": cases.two_qubits,
    "random rows, 3": partial(cases.random_rows, FIRST_REPORT_SEED),
    "Ising, 4": partial(cases.ising, 4, 3),
    "Heisenberg, 4": cases.heisenberg,
    "H₂, 4": cases.polarised_hydrogen,
    "Ising, 6": partial(cases.ising, 6, 3),
}


@cache
def simulator(name):
    return Simulator(MEANS[name]() if name in MEANS else STATES[name][0]())


@cache
def exact_level(name):
    return (case := simulator(name).case).levels()[case.level]


def squares(name):
    """(A - c)² for each sector."""
    own = simulator(name)
    one = sparse.identity(2 ** len(own.case.wires))
    shifted = (own.matrices[key] - limit.value * one for key, limit in own.case.limits.items())
    return [each @ each for each in shifted]


def overlaps(name, points):
    columns = [simulator(name).states(np.reshape(point, (1, -1))) for point in points]
    return [aslinearoperator(each) @ aslinearoperator(each.conj().T) for each in columns]


def is_solved(name, points):
    """Whether the last of the levels that were found has the right energy, in the right sector."""
    own, (*earlier, point) = simulator(name), points
    rows = [own.matrices["cost"], *squares(name), *overlaps(name, earlier)]
    cost, *leakages = own.linearize(np.ravel(point), rows)[0]
    return abs(cost - exact_level(name)) <= STATES[name][1] and max(leakages) <= MOST_LEAKAGE


def state_by_minimize(name, seed):
    """Whether it is solved and in how many steps; the same for its first start; and its seconds."""
    case, first = simulator(name).case, []
    solve = partial(
        vqec.minimize, case.qnode(), case.start(seed), subject_to=case.limits, seed=seed
    )
    below = [solve(starts=1 if case.spread < 1 else None) for _ in range(case.level)]
    began = time.process_time()
    result = solve(orthogonal_to=below, callback=lambda s: s.start or first.append(s.params))
    seconds, earlier = time.process_time() - began, [each.params for each in below]
    spent = sum(len(each.history) for each in below)
    whole = is_solved(name, [*earlier, result.params]), spent + sum(map(len, result.histories))
    return whole, (is_solved(name, [*earlier, first[-1]]), spent + len(first)), seconds


def state_by_scipy(name, seed, method, weight=None):
    """A penalty and deflation of this weight by BFGS, or the rows as constraints."""
    own, found, steps = simulator(name), [], 0
    for _ in range(own.case.level + 1):
        rows = [own.matrices["cost"], *squares(name), *overlaps(name, found)]
        at = optimizers.remembered(lambda x, rows=rows: np.c_[own.linearize(x, rows)])
        if weight is not None:
            weights = np.r_[1, np.full(len(rows) - 1, weight)]
            both = lambda x, at=at, w=weights: (w @ at(x)[:, 0], w @ at(x)[:, 1:])  # noqa: E731
            options = {"fun": both, "jac": True, "tol": 1e-6, "options": {"maxiter": 1000}}
        else:
            limit = {"type": "ineq", "fun": lambda x, at=at: 1e-8 - at(x)[1:, 0]}
            options = {"fun": lambda x, at=at: at(x)[0, 0], "constraints": limit}
            options |= {"tol": 1e-5, "options": {"maxiter": 2000}}
        if method == "SLSQP":
            limit["jac"] = lambda x, at=at: -at(x)[1:, 1:]
            options |= {"jac": lambda x, at=at: at(x)[0, 1:].copy(), "tol": 1e-9}
            options |= {"options": {"maxiter": 1000}}
        ended = optimize.minimize(x0=own.case.start(seed).ravel(), method=method, **options)
        found.append(ended.x)
        steps += ended.nfev / (2 * own.size + 1) if method == "COBYLA" else ended.njev
    return is_solved(name, found), steps


def solved_and_steps(runs):
    solved = [steps for is_right, steps in runs if is_right]
    return f"{len(solved)}/{len(runs)}" + (f" ({np.median(solved):.0f})" if solved else "")


def states(pool):
    """Exact values: the seeds that are solved, and in brackets their median number of Jacobians."""
    controls = {f"weight {w}": {"method": "BFGS", "weight": w} for w in WEIGHTS}
    controls |= {method: {"method": method} for method in ("SLSQP", "COBYLA")}
    header("case", "minimize", "longest call", "its first start", *controls)
    pending = {}
    for name in STATES:
        # COBYLA's own arithmetic takes many minutes a run on the wider cases.
        is_wide = len(simulator(name).case.wires) > 4
        seeds = SEEDS[:3] if is_wide else SEEDS
        pending[name] = [pool.map(partial(state_by_minimize, name), seeds)] + [
            pool.map(partial(state_by_scipy, name, **options), seeds)
            for options in list(controls.values())[: len(controls) - is_wide]
        ]
    for name, (ours, *theirs) in pending.items():
        whole, first, seconds = zip(*ours, strict=True)
        cells = [solved_and_steps(list(runs)) for runs in (first, *theirs)]
        cells += ["–"] * (len(controls) - len(theirs))
        row(name, solved_and_steps(whole), f"{max(seconds):.0f} s", *cells)


@cache
def best_of_ansatz(name):
    """By SLSQP from 10 starts. The dual bound shows that nothing better was missed."""
    own, rows, found = simulator(name), simulator(name).case.rows(), []
    one = sparse.identity(2 ** len(own.case.wires))
    operators = [own.matrices["cost"], *(s * (b * one - own.matrices[k]) for k, s, b, _ in rows)]
    at = optimizers.remembered(lambda x: np.c_[own.linearize(x, operators)])
    parts = [
        {"fun": lambda x, m=m: at(x)[m, 0], "jac": lambda x, m=m: at(x)[m, 1:].copy()}
        for m in range(len(operators))
    ]
    limits = [p | {"type": "eq" if r[3] else "ineq"} for p, r in zip(parts[1:], rows, strict=True)]
    for seed in range(10):
        options = {"constraints": limits, "tol": 1e-9, "options": {"maxiter": 400}}
        ended = optimize.minimize(x0=own.case.start(seed).ravel(), **parts[0], **options)
        found += [ended.fun] * bool(Sampler(own, seed).error(ended.x, ended.fun) < 1e-6)
    assert -1e-6 < min(found) - simulator(name).case.dual_optimum() < 0.01
    return min(found)


def sampled_by_minimize(name, total, seed):
    case = simulator(name).case
    options = {"subject_to": case.limits, "max_shots": total, "seed": seed}
    result = vqec.minimize(case.qnode(), case.start(seed), **options)
    assert result.n_shots <= total
    return Sampler(simulator(name), seed).error(result.params, best_of_ansatz(name))


def sampled_by_control(name, total, contender, steps, settings, seed):
    """It takes the circuits of so many gradient steps, all with the same shots."""
    sampler = Sampler(simulator(name), seed)
    circuits = steps * (2 * len(sampler.start) + 1) * len(sampler.settings)
    meter = optimizers.run(contender, sampler, total // circuits, settings, steps)
    return sampler.error(meter.point, best_of_ansatz(name))


def tuned_error(name, total, seeds, control):
    """The median, at the settings that are best for these very seeds. Tuning is not counted."""
    contender, steps, grid = control
    error = partial(sampled_by_control, name, total, contender, steps)
    return min(np.median([error(settings, seed) for seed in seeds]) for settings in grid)


def shots(pool, seeds=SEEDS[:5]):
    """Ten million shots: the median true error, and in brackets its ratio to that of minimize."""
    sizes = (0.03, 0.1, 0.3)
    controls = {
        "adaptive loop": (partial(optimizers.ours, vqec.AdaptivePPDOptimizer), 200, [()]),
        "penalty, tuned": (
            optimizers.penalty,
            200,
            list(itertools.product((1, 3, 10, 30, 100, 300), sizes)),
        ),
        **{f"weight {w}": (optimizers.penalty, 200, [(w, 0.1)]) for w in (1, 10, 100)},
        # These need precise values more than many of them.
        **{
            method: (partial(optimizers.scipys, method), 15, [()]) for method in ("SLSQP", "COBYLA")
        },
    }
    header("problem, qubits", "minimize", *controls)
    ratios = []
    for name in MEANS:
        theirs = pool.map(partial(tuned_error, name, TOTAL_SHOTS, seeds), controls.values())
        ours = np.median(list(pool.map(partial(sampled_by_minimize, name, TOTAL_SHOTS), seeds)))
        ratios.append((errors := np.array(list(theirs))) / ours)
        row(name, f"{ours:.2g}", *(f"{e:.2g} ({e / ours:.1f})" for e in errors))
    row("geometric mean", "", *(f"({x:.1f})" for x in np.exp(np.log(ratios).mean(axis=0))))
    errors = list(pool.map(partial(sampled_by_minimize, next(iter(MEANS)), 10**6), SEEDS))
    header("the first problem in a million shots: median error", "worst error")
    row(f"{np.median(errors):.2g}", f"{max(errors):.2g}")


def verdict(seed):
    """For each row of a random problem: whether it is reported as met, and truly so."""
    case = cases.random_rows(seed, n=2, layers=2)
    # Every second problem has its equality pushed outwards, to the edge of what a state can reach.
    if seed % 2:
        case.limits["first"] = np.linalg.eigvalsh(case.matrix("first"))[-1] + 0.02 * (seed % 10 - 3)
    options = {"subject_to": case.limits, "max_shots": 200_000, "max_iterations": 40}
    result = vqec.minimize(case.qnode(), case.start(seed), seed=seed, **options)
    true = case.qnode()(result.params)
    misses = abs(true["first"] - case.limits["first"]), true["second"] - case.limits["second"][1]
    reports = result.constraints.values()
    covers = abs(result.objective - true["cost"]) <= 2 * result.standard_error
    pairs = zip(reports, misses, strict=True)
    return [(r.satisfied, miss <= r.tolerance, r.tolerance, covers) for r, miss in pairs]


def verdicts(pool):
    """100 random problems with two rows on two qubits, at 200,000 shots."""
    found = np.array(list(pool.map(verdict, range(SEEDS[0], SEEDS[0] + 100))))
    is_met, is_within, tolerances, covers = found.reshape(-1, 4).T
    header("rows", "reported as met", "of those, met", "median tolerance", "cost within 2 errors")
    counts = int(is_met.sum()), int((is_met * is_within).sum())
    row(len(is_met), *counts, f"{np.median(tolerances):.2g}", f"{covers.mean():.0%}")


def smooth_case(case):
    """Circuits until an iterate is within the tolerance, and until the method stops by itself."""
    meter = optimizers.Meter(case, None, steps=np.inf)
    values, jacobian = primitive(meter.values), optimizers.remembered(meter.jacobian)
    defvjp(values, lambda _, x: lambda weights: weights @ jacobian(np.asarray(x)))
    limits = dict.fromkeys(range(1, len(case.tolerances)), (None, 0))
    limits |= {1 + m: 0 for m in case.equalities}
    solve, reached = partial(vqec.minimize, values, case.start, subject_to=limits, seed=0), []

    def watch(step):
        if case.error(np.asarray(step.params)) <= 1:
            reached.append(meter.spent)

    once = solve(starts=1, callback=watch)
    is_right = case.error(np.asarray(once.params)) <= 1
    ours = (reached[0], meter.spent) if is_right else (np.inf, np.inf)
    theirs = optimizers.run(partial(optimizers.scipys, "SLSQP"), case, None, ())
    to_its_end = optimizers.Meter(case, None)
    to_its_end.reach = lambda point: None
    with suppress(optimizers.FinishedError):
        optimizers.scipys("SLSQP", to_its_end)
    slsqp = (theirs.spent, to_its_end.spent) if theirs.is_solved else (np.inf, np.inf)
    return case.error(np.asarray(solve().params)) <= 1, *ours, *slsqp


def smooth(pool):
    """The 30 exact cases of optimizers.py, as plain functions."""
    every = list(map(optimizer_cases.published, hock_schittkowski.PROBLEMS))
    every += [family(seed) for family in optimizers.FAMILIES.values() for seed in optimizers.SEEDS]
    is_right, *counts = np.transpose(list(pool.map(smooth_case, every)))
    ours, ours_in_all, theirs, theirs_in_all = counts
    both = np.isfinite(ours + theirs)
    header("solved", "by one start", "by SLSQP", "circuits over SLSQP's", "until each stops")
    pairs = (ours, theirs), (ours_in_all, theirs_in_all)
    ratios = (f"{np.median(a[both] / b[both]):.2f}" for a, b in pairs)
    row(int(is_right.sum()), np.isfinite(ours).sum(), np.isfinite(theirs).sum(), *ratios)


def gradient(pool):
    """The derivative of the optimum in a field, by ``lagrangian`` and by finite differences."""
    case = cases.ising(4, 3)
    terms = [cases.chain(4, 0, 0, -1), -cases.total(qml.X, range(4))]

    @qml.qnode(qml.device("lightning.qubit", wires=4))
    def circuit(weights, field):
        case.ansatz(weights, case.wires)
        return {
            "cost": qml.expval(qml.dot([1.0, field], terms)),
            "M": qml.expval(case.observables["M"]),
        }

    solve = partial(vqec.minimize, circuit, subject_to=case.limits, seed=0)
    header("field", "lagrangian", "finite differences")
    for field in (1.2, 1.5, 3.0):
        result = solve(case.start(SEEDS[0]), args=(field,))
        up, down = (solve(result.params, args=(field + h,), starts=1) for h in (1e-3, -1e-3))
        slope = qml.grad(result.lagrangian)(qml.numpy.array(field))
        row(field, f"{slope:.5f}", f"{(up.objective - down.objective) / 2e-3:.5f}")


def readme_run(seed):
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    def values(weights):
        vqec.TwoLocal(weights, wires=[0, 1])
        energy = -qml.Z(0) @ qml.Z(1) - qml.X(0) - qml.X(1)
        return qml.expval(energy), qml.expval((qml.Z(0) + qml.Z(1)) / 2)

    ideal = qml.QNode(values, qml.device("lightning.qubit", wires=2))
    noisy = qml.QNode(values, qml.device("qiskit.remote", wires=2, backend=FakeManilaV2()))
    circuit = ideal if seed is None else noisy
    result = vqec.minimize(circuit, np.eye(2), subject_to={1: (0.8, None)}, seed=seed or 0)
    report, usage = result.constraints[1], Usage(result.n_jobs, 0, result.n_shots)
    return (
        "noiseless" if seed is None else f"seed {seed}",
        result.status,
        f"{result.objective:.4f} ± {result.standard_error:.4f}",
        f"{report.value:.4f} ± {report.standard_error:.4f}",
        "{:.4f}, {:.4f}".format(*ideal(result.params)),
        *(["", ""] if seed is None else [result.n_jobs, f"{usage.qpu_seconds / 60:.2f}"]),
    )


def hardware(pool):
    """The README's example on a noisy fake IBM backend, within the default cap."""
    header("run", "status", "energy", "magnetisation", "both without noise", "jobs", "QPU minutes")
    for cells in pool.map(readme_run, [*SEEDS[:2], None]):
        row(*cells)


def prepare_worker():
    threadpool_limits(1)
    warnings.simplefilter("ignore")


if __name__ == "__main__":
    parser = section_parser(__doc__, (states, shots, verdicts, smooth, gradient, hardware))
    with ProcessPoolExecutor(2, get_context("spawn"), prepare_worker) as pool:
        run_sections(parser.parse_args().sections, pool)
