"""``solve(method="qaoa")``, against enumeration and ``default.qubit``."""

import itertools
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec
from pennylane_vqec.ansatz.kept_rows import kept_rows
from pennylane_vqec.ansatz.mixer import Mixer
from pennylane_vqec.cli import main
from pennylane_vqec.methods.qaoa.lagrangian import Lagrangian

STORED = Path(__file__).parent.parent / "data"


def all_bits(n):
    return np.array(list(itertools.product((0, 1), repeat=n)), dtype=np.uint8)


def mixed(unit=1.0):
    """A row for the mixer, and two for multipliers."""
    x = vqec.binaries("x", 7)
    return vqec.Problem(
        maximize=unit * ([5, 4, 7, 2, 6, 3, 4] @ x - 3 * x[2] * x[4]),
        subject_to={
            "two": x[:5].sum() == 2,
            "weight": [4, 3, 6, 1, 5, 2, 3] @ x / unit <= 10 / unit,
            "either": x[0] + x[6] <= 1,
        },
    )


def with_integers():
    k, slack = vqec.integers("k", 2, 0, 5), vqec.integer("slack", 0, 7)
    rules = [2 * k[0] + 3 * k[1] + slack == 13, k[0] * k[1] <= 5]
    return vqec.Problem(maximize=3 * k[0] + 4 * k[1], subject_to=rules)


def with_logic():
    x, is_open = vqec.binaries("x", 5), vqec.binary("open")
    rules = [[3, 1, 2, 2, 4] @ x <= 1e9 * is_open, (x[0] == 1).implies(x[1] + x[2] <= 0)]
    rules.append(vqec.all_of(x[3] + x[4] <= 1, x.sum() >= 2))
    cost = 2 * is_open - [5, 2, 2, 1, 3] @ x + abs(x[0] - x[4]) + x[1] * x[2] * x[3]
    return vqec.Problem(minimize=cost, subject_to=rules)


def with_fixed_wires():
    x = vqec.binaries("x", 6)
    rules = [x[:2].sum() == 2, x[2] == 0, x[3:].sum() == 2]
    return vqec.Problem(minimize=[1, 2, -3, 4, 1, 2] @ x, subject_to=rules)


def feasibility_alone():
    x = vqec.binaries("x", 9)
    return vqec.Problem(minimize=0, subject_to=[[3, 5, 7, 11, 13, 17, 19, 23, 29] @ x == 62])


PROBLEMS = [
    mixed,
    with_integers,
    with_logic,
    with_fixed_wires,
    feasibility_alone,
    lambda: vqec.problems.graph_colouring(nx.cycle_graph(5), 3),
    lambda: vqec.problems.assignment([[4, 1, 3], [2, 0, 5], [3, 2, 2]]),
    lambda: vqec.problems.maxcut(nx.petersen_graph()),
    lambda: vqec.Problem(minimize=vqec.integer("k", 3, 3)),
]


def qaoa(problem, **options):
    return vqec.solve(problem, **{"method": "qaoa", "seed": 0, "max_shots": 1500} | options)


def probabilities(result, device="default.qubit"):
    @qml.qnode(qml.device(device, wires=result.n_qubits, seed=0))
    def circuit():
        result.circuit()
        return qml.probs()

    return circuit()


@pytest.mark.parametrize("make", PROBLEMS)
def test_it_draws_the_optimum_with_one_circuit_a_step(make):
    problem = make()
    result = qaoa(problem, depth=3)
    assert result.feasible and result.objective == vqec.solve_exactly(problem).objective
    assert (result.method, result.device, result.classical_help) == ("qaoa", "vqec.qaoa", ())
    assert result.n_jobs == result.n_circuits == len(result.history.objective) + 1
    assert result.params.shape == (3, 2) and result.n_shots <= 1500


def test_the_returned_circuit_is_the_one_that_was_measured_last_and_is_stored(tmp_path):
    problem, device = mixed(), qml.device("vqec.qaoa")
    with qml.Tracker(device) as tracker:
        result = qaoa(problem, device=device, max_shots=20_000)
    assert tracker.totals["shots"] == result.n_shots
    chances, last = probabilities(result), tracker.history["results"][-1]
    values = np.array([problem.is_feasible(b) and problem.evaluate(b) for b in all_bits(7)])
    drawn = values[last @ (1 << np.arange(7))[::-1]]
    assert result.probability == pytest.approx((drawn == result.objective).mean())
    assert result.probability == pytest.approx(chances[values == result.objective].sum(), abs=0.05)
    assert not chances[all_bits(7)[:, :5].sum(axis=1) != 2].round(20).any()
    result.save(tmp_path / "result.json")
    loaded = vqec.Result.load(tmp_path / "result.json")
    assert np.array_equal(probabilities(loaded), chances) and str(loaded) == str(result)
    assert np.array_equal(loaded.sample(50, seed=1), result.sample(50, seed=1))


def test_the_layers_and_not_the_warm_start_alone_make_the_optimum_likely():
    problem = vqec.problems.knapsack([8, 47, 10, 5, 16], [3, 11, 14, 19, 5], 26)
    result = qaoa(problem, depth=10, max_shots=5000)
    warm_start = probabilities(result._with(params=0 * result.params))
    assert probabilities(result)[0b11001] > 0.8 and warm_start.max() < 0.6


def test_the_answer_is_a_sample_that_the_device_gave():
    problem, device = mixed(), qml.device("vqec.qaoa")
    with qml.Tracker(device) as tracker:
        result = qaoa(problem, device=device, max_shots=30)
    drawn = {"".join(map(str, bits)) for batch in tracker.history["results"] for bits in batch}
    assert result.solutions and {each.bitstring for each in result.solutions} <= drawn


def test_units_change_the_multipliers_and_nothing_else():
    plain, scaled = qaoa(mixed(), max_iterations=8), qaoa(mixed(2.0**-20), max_iterations=8)
    assert np.allclose(probabilities(plain, "vqec.qaoa"), probabilities(scaled, "vqec.qaoa"))
    assert np.allclose(scaled.duals, plain.duals * [1, 2.0**-40, 2.0**-20], atol=0)
    assert plain.duals[0] == 0 < plain.duals[1:].min()


def test_a_multiplier_rises_while_its_row_is_broken():
    x = vqec.binaries("x", 4)
    rules = {"impossible": x[0] + x[1] >= 3, "easy": x[1:].sum() >= 1}
    result = qaoa(vqec.Problem(maximize=x.sum(), subject_to=rules), max_iterations=6)
    multipliers = result.history.multipliers
    assert (np.diff(multipliers["impossible"]) > 0).all() and multipliers["easy"][-1] < multipliers[
        "easy"
    ][0]
    assert not result.feasible and result.violated == ["impossible"]


def test_the_fit_is_exact_where_a_quadratic_can_be():
    x, bits = vqec.binaries("x", 5), all_bits(5)
    rules = [x[0] + x[1] <= 1, x[1] + x[2] >= 1, x[2] * x[3] <= 0, x[2:].sum() == 1]
    problem = vqec.Problem(minimize=[1, -2, 3, 1, 2] @ x, subject_to=rules)
    kept = kept_rows(problem.observables)
    lagrangian = Lagrangian.of(problem.observables, Mixer(5, kept.groups), kept.bodies)
    bits = bits[bits[:, 2:].sum(axis=1) == 1]
    signs = np.array([(1.0 - 2.0 * bits[:, word]).prod(axis=1) for word in lagrangian.words])
    weights = replace(lagrangian, curvature=1.0).coefficients(signs, np.array([2.0, 5.0, 7.0]))
    a, b, c = bits.T[:3].astype(float)
    expected = bits @ [1, -2, 3, 1, 2] + 2 * a * b + 5 * (1 - b) * (1 - c)
    assert np.ptp(weights @ signs - expected) < 1e-5
    assert not [word for word in lagrangian.words if min(word) >= 2 and word[1:]]


@pytest.mark.parametrize("name", ["lightning.qubit", "default.qubit", "qiskit.aer"])
def test_any_device_with_any_labels(name):
    device = qml.device(name, wires=list("abcdefg"))
    result = qaoa(mixed(), device=device, depth=1, shots=60, max_iterations=2)
    assert result.constraints["two"].probability == 1 and result.feasible


def test_samples_that_noise_takes_out_of_the_subspace_are_no_answers():
    device = qml.noise.insert(qml.device("default.mixed", wires=4), qml.BitFlip, 0.15, "end")
    x = vqec.binaries("x", 4)
    problem = vqec.Problem(maximize=[1, 4, 2, 3] @ x, subject_to={"two": x.sum() == 2})
    result = qaoa(problem, device=device, depth=1, shots=50, max_iterations=4)
    assert result.bitstring == "0101" and 0.3 < result.feasible_probability < 0.8


def test_a_fake_ibm_backend_gets_one_job_a_step_as_planned():
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    x = vqec.binaries("x", 4)
    problem = vqec.Problem(
        maximize=[1, 4, 2, 3] @ x, subject_to=[x[:3].sum() == 1, x[1] + x[3] <= 1]
    )
    device = qml.device("qiskit.remote", wires=4, backend=FakeManilaV2())
    options = {"method": "qaoa", "device": device, "depth": 1}
    assert 500 < vqec.dry_run(problem, **options).qpu_seconds <= 600
    options |= {"max_jobs": 4, "max_shots": 400}
    plan, result = vqec.dry_run(problem, **options), vqec.solve(problem, seed=0, **options)
    assert (plan.n_jobs, plan.n_shots, plan.circuits_per_step) == (4, result.n_shots, 1)
    assert (result.n_jobs, result.objective) == (4, 5) and plan.two_qubit_gates >= 5


def test_dry_run_counts_the_gates_of_a_circuit_too_wide_to_simulate():
    problem = vqec.problems.independent_set(nx.cycle_graph(60))
    plan = vqec.dry_run(problem, method="qaoa", device="null.qubit", depth=3)
    assert plan.two_qubit_gates == 3 * 60 and plan.two_qubit_depth <= 3 * 3
    with pytest.raises(ValueError, match="amplitudes for these 60 wires"):
        vqec.dry_run(problem, method="qaoa")


def test_a_resumed_run_and_an_executor_repeat_the_run(tmp_path):
    path, whole = tmp_path / "run.json", qaoa(mixed(), starts=2)
    qaoa(mixed(), starts=2, checkpoint=path, callback=lambda step: step.iteration == 17)
    with ThreadPoolExecutor(2) as pool:
        resumed = vqec.solve(
            mixed(), checkpoint=path, max_shots=1500 + 150, shots=10, executor=pool
        )
    assert resumed.method == "qaoa"
    assert np.array_equal(resumed.histories[0].objective[:40], whole.histories[0].objective[:40])
    again = vqec.solve(mixed(), checkpoint=path, max_shots=1500 + 150, shots=10)
    assert again.ansatz == resumed.ansatz and again.n_shots <= 1650
    with pytest.raises(ValueError, match="other settings"):
        qaoa(mixed(), checkpoint=path, depth=2)


def test_the_files_of_version_9_open_and_resume(tmp_path):
    stored = vqec.Result.load(STORED / "result_v9.json")
    mean = probabilities(stored) @ [mixed().evaluate(bits) for bits in all_bits(7)]
    assert mean == pytest.approx(stored.expected_objective, abs=3 * stored.standard_error)
    shutil.copy(STORED / "checkpoint_v9.json", path := tmp_path / "run.json")
    resumed = vqec.solve(mixed(), checkpoint=path)
    assert np.array_equal(resumed.history.objective[:5], stored.history.objective)
    assert (resumed.status, resumed.objective) == (
        "converged",
        vqec.solve_exactly(mixed()).objective,
    )


def test_polish_and_the_command(capsys):
    assert qaoa(mixed(), max_iterations=1, polish=True).classical_help == ("polish",)
    example = str(STORED.parent.parent / "examples" / "projects.lp")
    assert (
        main(["solve", example, "--method", "qaoa", "--depth", "2", "--seed", "0", "--json"]) == 0
    )
    assert (
        json.loads(capsys.readouterr().out)["objective"]
        == vqec.solve_exactly(vqec.read(example)).objective
    )


def test_its_result_starts_a_gradient_method():
    first = qaoa(mixed(), depth=1, max_iterations=2)
    tuned = vqec.solve(mixed(), init=first, method="cvar", shots=None, max_iterations=3, seed=0)
    assert tuned.ansatz == first.ansatz and not np.allclose(tuned.params, first.params)


def refused_problems():
    x, y = vqec.binaries("x", 3), vqec.continuous("y", 0, 1)
    wide = vqec.binaries("wide", 500)
    return {
        "hard constraints only": {"subject_to": [(x.sum() <= 1).on_average()], "minimize": x[0]},
        "continuous": {"minimize": y + x[0], "subject_to": [y >= x[1] / 2]},
        "a table": {"minimize": vqec.diagonal([1, 2, 3, 0])},
        "124,750 terms": {"minimize": wide[0], "subject_to": [np.arange(1, 501) @ wide <= 999]},
        "124,750 gates": {"minimize": wide[0], "subject_to": [wide.sum() == 3]},
        "reads 30 wires": {"minimize": abs(wide[:30].sum() - 4)},
    }


@pytest.mark.parametrize("message", refused_problems())
def test_a_model_that_it_cannot_take_is_refused(message):
    with pytest.raises(ValueError, match=message):
        qaoa(vqec.Problem(**refused_problems()[message]), device="null.qubit")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": None}, "needs samples"),
        ({"cvar": 0.1}, "cvar="),
        ({"gradient": "parameter-shift"}, "gradient="),
        ({"optimizer": vqec.PPDOptimizer()}, "optimizer="),
        ({"init": np.ones((4, 2))}, "init= left out"),
        ({"init": "0110000"}, "init= left out"),
        ({"ansatz": vqec.TwoLocal}, "ansatz="),
        ({"depth": 0}, "depth"),
        ({"depth": 10**9}, "lower depth"),
        ({"device": "vqec.mps"}, "vqec.mps cannot run"),
    ],
)
def test_options_that_it_cannot_take_are_refused(options, message):
    with pytest.raises((ValueError, qml.exceptions.DeviceError), match=message):
        qaoa(mixed(), **options)


def test_a_checkpoint_from_before_the_ansatz_was_one_operation_resumes(tmp_path):
    x = vqec.binaries("x", 4)
    rules = [x.sum() == 2, x[0] + x[3] <= 1]
    problem = vqec.Problem(maximize=[3, 1, 2, 2] @ x - x[0] * x[1] * x[2], subject_to=rules)
    shutil.copy(STORED / "checkpoint_v8_qaoa_ansatz.json", path := tmp_path / "run.json")
    options = {"depth": 1, "shots": 20, "max_iterations": 3, "checkpoint": path}
    resumed = vqec.solve(problem, ansatz=vqec.qaoa_ansatz(problem), **options)
    assert resumed.history.objective[:2] == pytest.approx([3.25, 3.55])
    assert resumed.history.iterations[-1] == 3
