"""Against Qiskit Optimization, on model files: ``python benchmarks/qiskit_comparison.py [FOLDER]``.

FOLDER holds the files and an ``expected.json`` with each one's optimum. Qiskit Optimization reads
files through ``cplex`` or ``gurobipy``; without them its readers are reported as not run. Qubits
and probabilities do not depend on that, because it is handed each model as a ``QuadraticProgram``.

The shots that ``solve`` takes by parameter shift are the budget. Each probability is the share
of optimal answers among 1000 or more fresh samples of the trained circuit, whatever its slack bits.
"""

import argparse
import contextlib
import importlib.util
import io
import json
import math
import warnings
from pathlib import Path

import numpy as np
import pennylane as qml
from docplex.mp.model_reader import ModelReader
from qiskit.circuit.library import n_local, real_amplitudes
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveJob, SamplerPubResult
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_optimization import QiskitOptimizationError, QuadraticProgram
from qiskit_optimization.algorithms import MinimumEigenOptimizer, OptimizationResultStatus
from qiskit_optimization.converters import QuadraticProgramToQubo
from qiskit_optimization.minimum_eigensolvers import QAOA, SamplingVQE
from qiskit_optimization.optimizers import COBYLA
from qiskit_optimization.translators import from_docplex_mp, from_gurobipy
from qiskit_optimization.utils import algorithm_globals
from tables import header, recorded, row

import pennylane_vqec as vqec

SEED, SHOTS, MAX_QUBITS = 0, 1024, 20
# The restarted method. Depth and tail are the best for it of three pairs tried on these files.
DEPTH, SEARCH_TAIL, SHARPENING_TAILS, SEARCH_SHARE = 3, 0.1, (0.5, 1.0), 0.7
# Past this many circuits, its budget buys more shots for each.
MAX_CIRCUITS = 1500


def by_cplex(path):
    return from_docplex_mp(ModelReader.read(str(path)))


def by_gurobi(path):
    import gurobipy

    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.read(str(path), env) as model:
        return from_gurobipy(model)


READERS = {"cplex": by_cplex, "gurobipy": by_gurobi}


def own_reading(package, path, notes):
    """How far one of Qiskit Optimization's ways to read a file gets with it."""
    if importlib.util.find_spec(package) is None:
        return "not installed"
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            program = READERS[package](path)
    except Exception as error:  # Each reader has its own kinds of error.
        notes.append(f"{package}: {brief(str(error).replace(str(path), path.name))}")
        return "not read"
    size = qubo_size(program, notes, package)
    return "read, no QUBO" if size is None else f"read, {size} qubits"


def qubo_size(program, notes, source):
    try:
        return QuadraticProgramToQubo().convert(program).get_num_vars()
    except (QiskitOptimizationError, OverflowError) as error:  # The second: an unbounded integer.
        notes.append(f"{source}: {brief(error)}")
        return None


def brief(error):
    return " ".join(str(error).strip("'").split())


def as_program(problem):
    """The model in the form that suits Qiskit's QUBO conversion best.

    Fixed variables are substituted, 0..1 integers are binary, integers have their implied bounds,
    a range takes one slack in place of two, and decimal rows are scaled to whole numbers.
    """
    program = QuadraticProgram()
    names = {v: f"x{k}" for k, v in enumerate(problem.variables) if v.lower < v.upper}
    for variable, name in names.items():
        if (variable.lower, variable.upper) == (0, 1):
            program.binary_var(name)
        else:
            program.integer_var(variable.lower, variable.upper, name)

    def by_degree(expression):
        parts = [{(): 0.0}, {}, {}]
        for factors, weight in expression.terms.items():
            key = tuple(names[v] for v in factors if v in names)
            weight *= math.prod(v.lower for v in factors if v not in names)
            parts[len(key)][key] = parts[len(key)].get(key, 0.0) + weight
        return parts[0][()], {name: w for (name,), w in parts[1].items()}, parts[2]

    for constraint in problem.constraints.values():
        for limit in constraint.conditions:
            constant, linear, quadratic = by_degree(limit.body)
            add_row(program, linear, quadratic, limit.lower - constant, limit.upper - constant)
    # Qiskit wants the objective after every variable, and a range adds one.
    set_objective = program.minimize if problem.sense == "min" else program.maximize
    set_objective(*by_degree(problem.objective))
    return program


def add_row(program, linear, quadratic, lower, upper):
    numbers = [*linear.values(), *quadratic.values(), *filter(math.isfinite, (lower, upper))]
    digits = max(len(f"{number:.9f}".rstrip("0").split(".")[1]) for number in numbers)
    linear = {key: round(weight * 10**digits) for key, weight in linear.items()}
    quadratic = {key: round(weight * 10**digits) for key, weight in quadratic.items()}
    lower, upper = np.round(np.multiply([lower, upper], 10**digits))
    if 0 < upper - lower < math.inf:
        linear[program.integer_var(0, int(upper - lower)).name] = 1
        lower = upper
    sense, side = ("==" if lower == upper else "<=", upper) if upper < math.inf else (">=", lower)
    if quadratic:
        program.quadratic_constraint(linear, quadratic, sense, side)
    else:
        program.linear_constraint(linear, sense, side)


class TwoLocalSampler(BaseSamplerV2):
    """Samples ``n_local(n, "ry", "cz", "full")`` on vqec.mps: Aer is too slow for the budget."""

    def __init__(self, shots):
        self.device, self.shots, self.circuits = qml.device("vqec.mps", seed=SEED), shots, 0

    def run(self, pubs, *, shots=None):
        results = [self._sample(circuit.num_qubits, angles) for circuit, angles in pubs]
        job = PrimitiveJob(lambda: results)
        job._submit()
        return job

    def _sample(self, n, angles):
        self.circuits += 1
        gates = [vqec.TwoLocal(np.reshape(angles, (-1, n)), range(n))]
        tape = qml.tape.QuantumScript(gates, [qml.sample(wires=range(n))], shots=self.shots)
        bits = BitArray.from_bool_array(self.device.execute(tape).astype(bool), order="little")
        return SamplerPubResult(DataBin(meas=bits))


def on_aer(make_solver, program, budget):
    """One run of COBYLA, until it stops or the budget does; and the shots that it took."""
    sampler = SamplerV2(default_shots=SHOTS, seed=SEED)
    passes = generate_preset_pass_manager(1, AerSimulator(), seed_transpiler=SEED)
    optimizer = COBYLA(budget // SHOTS - 1)
    solver = make_solver(sampler=sampler, optimizer=optimizer, pass_manager=passes)
    result = MinimumEigenOptimizer(solver).solve(program)
    return result, (result.min_eigen_solver_result.cost_function_evals + 1) * SHOTS


def qaoa(program, n, budget):
    return on_aer(QAOA, program, budget)


def cvar_vqe(program, n, budget):
    def make_solver(**options):
        return SamplingVQE(ansatz=real_amplitudes(n, reps=1), aggregation=0.25, **options)

    return on_aer(make_solver, program, budget)


def restarted_vqe(program, n, budget):
    """CVaR from several starts, then wider tails from the best one.

    CVaR at level α gains nothing from a probability above α, so alone it would lose unfairly.
    """
    shots = max(SHOTS, budget // MAX_CIRCUITS)
    circuits, sampler, rng = budget // shots, TwoLocalSampler(shots), np.random.default_rng(SEED)
    operator, _ = QuadraticProgramToQubo().convert(program).to_ising()

    def solver(angles, tail, until, first_step):
        ansatz = n_local(n, "ry", "cz", "full", reps=DEPTH - 1)
        optimizer = COBYLA(until - sampler.circuits - 1, rhobeg=first_step)
        return SamplingVQE(sampler, ansatz, optimizer, initial_point=angles, aggregation=tail)

    runs, until = [], int(SEARCH_SHARE * circuits)
    while not runs or until - sampler.circuits > 4 * DEPTH * n:
        # Near the uniform state, where solve starts too.
        angles = rng.normal(0, 0.1, DEPTH * n) + np.pi / 2 * (np.arange(DEPTH * n) >= DEPTH * n - n)
        runs.append(solver(angles, SEARCH_TAIL, until, 1.0).compute_minimum_eigenvalue(operator))
    angles = min(runs, key=lambda run: run.optimal_value).optimal_point
    for done, tail in enumerate(SHARPENING_TAILS):
        until = sampler.circuits + (circuits - sampler.circuits) // (len(SHARPENING_TAILS) - done)
        result = MinimumEigenOptimizer(solver(angles, tail, until, 0.3)).solve(program)
        angles = result.min_eigen_solver_result.optimal_point
    return result, sampler.circuits * shots


METHODS = {"QAOA": qaoa, "CVaR VQE": cvar_vqe, "restarted VQE": restarted_vqe}


def is_optimal(value, optimum):
    return value is not None and math.isclose(value, optimum, rel_tol=1e-7, abs_tol=1e-7)


def train(problem, program, n, optimum):
    """The budget, our probability of the optimum, and each of their methods'."""
    ours = vqec.solve(problem, gradient="parameter-shift", seed=SEED, progress=False)
    probability = ours.probability if is_optimal(ours.objective, optimum) else 0.0
    cells = [f"{ours.n_shots:,}", f"{probability:.3f}"]
    if n is None or n > MAX_QUBITS:
        return cells + ["no QUBO" if n is None else f"skipped: {n} qubits"] * len(METHODS)
    for method in METHODS.values():
        algorithm_globals.random_seed = SEED
        result, shots = method(program, n, ours.n_shots)
        feasible = [s for s in result.samples if s.status == OptimizationResultStatus.SUCCESS]
        probability = sum(s.probability for s in feasible if is_optimal(s.fval, optimum))
        cells.append(f"{probability:.3f} ({shots / ours.n_shots:.0%})")
    return cells


def compare_reading(folder):
    """Print the first table, and return the models that have an optimum to train for."""
    models, reasons = {}, []
    titles = *(f"Qiskit by {name}" for name in READERS), "vqec qubits", "QUBO qubits, model rebuilt"
    header("file", *titles)
    for entry in json.loads((folder / "expected.json").read_text()):
        # Files marked "refuse" have continuous or unbounded variables or an SOS, so no QUBO.
        if entry["format"] not in ("lp", "mps", "qplib") or entry["expect"] == "refuse":
            continue
        path, notes = folder / entry["file"], []
        cells = [own_reading(package, path, notes) for package in READERS]
        sense = {"maximize": entry["sense"] == "max"} if entry["format"] == "mps" else {}
        problem = vqec.read(path, **sense)
        program = as_program(problem)
        size = qubo_size(program, notes, "rebuilt")
        cells += [problem.n_qubits, size or "no QUBO"]
        if entry["optimum"] is not None:
            # One model in two formats is trained once.
            models.setdefault(path.stem, (path.name, problem, program, size, entry["optimum"]))
        row(path.name, *cells)
        reasons += [f"- {path.name}, {note}" for note in notes]
    print("", *reasons, "", sep="\n")
    return list(models.values())


def main():
    default = Path(__file__).resolve().parents[2] / "shared" / "instances"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=default)
    folder = parser.parse_args().folder
    if not (folder / "expected.json").is_file():
        parser.error(f"{folder} has no expected.json. Name the folder of the model files.")
    warnings.filterwarnings("ignore", message="Using Sampler V2|.*is deprecated")
    models = compare_reading(folder)
    print("Probability of the optimum (share of the budget used)\n")
    header("file", "budget in shots", "vqec", *METHODS)
    for name, *model in models:
        row(name, *train(*model))


if __name__ == "__main__":
    with recorded():
        main()
