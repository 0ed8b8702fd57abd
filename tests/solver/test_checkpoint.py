import json
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import networkx as nx
import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec

STORED = Path(__file__).parent.parent / "data"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


@pytest.mark.parametrize(
    ("half", "options"),
    [
        (100, {"starts": 2, "tol": 0}),
        (100, {"starts": 2}),
        (100, {"shots": None, "starts": 1, "tol": 0}),
        (100, {"optimizer": vqec.PPDOptimizer(vqec.harmonic(1, 5))}),
        (100, {"optimizer": vqec.AdaptivePPDOptimizer(), "shots": vqec.growing_shots(1, 9, 150)}),
        (3, {"device": "lightning.qubit", "depth": 1}),
    ],
)
def test_two_halves_equal_the_whole(knapsack, path, assert_same, half, options):
    run = partial(vqec.solve, knapsack, seed=3, **options)
    first = run(max_iterations=half, checkpoint=path)
    resumed, whole = run(max_iterations=2 * half, checkpoint=path), run(max_iterations=2 * half)
    assert_same(resumed, whole, is_resumed=True)
    first_evaluation = first.n_shots - sum(history.n_shots[-1] for history in first.histories)
    assert resumed.n_shots == whole.n_shots + first_evaluation


@pytest.mark.slow
def test_a_killed_run_goes_on_where_it_was(knapsack, path, tmp_path, assert_same):
    vqec.write(knapsack, tmp_path / "p.lp")
    script = f"""
import os, signal, pennylane_vqec as vqec
def die(step):
    if step.iteration == 150:
        os.kill(os.getpid(), signal.SIGKILL)
vqec.solve(vqec.read({str(tmp_path / "p.lp")!r}), checkpoint={str(path)!r}, callback=die,
           starts=1, tol=0, max_iterations=200, seed=3)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == -signal.SIGKILL
    run = partial(vqec.solve, vqec.read(tmp_path / "p.lp"), starts=1, tol=0, max_iterations=200)
    seen = []
    assert_same(run(checkpoint=path, callback=seen.append), run(seed=3))
    assert seen[0].iteration > 1


def test_a_failed_write_leaves_the_old_file(knapsack, path):
    vqec.solve(knapsack, max_iterations=2, checkpoint=path)
    before = path.read_bytes()
    with (
        mock.patch("os.fsync", side_effect=OSError(28, "disk full")),
        pytest.raises(OSError, match="full"),
    ):
        vqec.solve(knapsack, max_iterations=4, checkpoint=path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


class Failing(qml.devices.DefaultQubit):
    """A backend that raises ``error`` from its fourth batch on."""

    def __init__(self, error):
        super().__init__(seed=0)
        self.error, self.batches = error, []

    def execute(self, circuits, execution_config=None):
        self.batches.append(len(circuits))
        if len(self.batches) > 3 and self.error:
            raise self.error
        return super().execute(circuits, execution_config)


def test_a_device_error_is_raised_and_loses_no_step(knapsack, path, assert_same):
    run = partial(vqec.solve, knapsack, depth=1, starts=1, max_iterations=6, seed=0)
    with pytest.raises(ConnectionError):
        run(device=Failing(ConnectionError()), checkpoint=path, retries=0)
    mended = Failing(None)
    assert_same(run(device=mended, checkpoint=path), run(device=Failing(None)), is_resumed=True)
    assert mended.batches == [11, 11, 11, 1]


class Paid(qml.devices.DefaultQubit):
    """A backend that notes, for each batch, the shots so far and the file a kill would leave."""

    name = "paid"

    def __init__(self, path):
        super().__init__(seed=0)
        self.path, self.spent, self.kills = path, 0, []

    def execute(self, circuits, execution_config=None):
        self.spent += sum(circuit.shots.total_shots for circuit in circuits)
        self.kills.append((self.spent, self.path.read_bytes()))
        return super().execute(circuits, execution_config)


@pytest.mark.parametrize("threaded", [False, True])
def test_max_shots_holds_across_a_kill_during_any_batch(knapsack, path, threaded):
    run = partial(vqec.solve, knapsack, depth=1, shots=10, max_shots=500, checkpoint=path, seed=0)
    with ThreadPoolExecutor(1) as pool:
        whole = run(device=(first := Paid(path)), executor=pool if threaded else None)
    assert whole.n_shots == first.spent > 400
    for spent, left_behind in first.kills:
        path.write_bytes(left_behind)
        resumed = run(device=(second := Paid(path)))
        # A worker's step counts with the three retries that it might have had.
        unsent = resumed.n_shots - spent - second.spent
        assert 0 <= unsent <= 3 * 110 * threaded and 500 - 110 < resumed.n_shots <= 500


def test_a_finished_run_is_evaluated_again_under_another_noise_model(knapsack, path):
    def noisy(chance):
        return qml.noise.insert(qml.device("default.mixed", wires=5), qml.BitFlip, chance, "end")

    options = {"depth": 1, "init": "01100", "max_iterations": 0, "seed": 0}
    run = partial(vqec.solve, knapsack, checkpoint=path, **options)
    first = run(device=noisy(0.0))
    assert run(device=noisy(0.0)).n_shots == run().n_shots == first.n_shots
    assert run(device=noisy(0.3)).probability < first.probability / 2


def test_a_sampled_run_goes_on_exactly(knapsack, path):
    run = partial(vqec.solve, knapsack, starts=1, tol=0, checkpoint=path, seed=0)
    run(shots=50, max_iterations=20)
    result = run(shots=None, max_iterations=300)
    assert (result.bitstring, len(result.histories[0])) == ("01100", 300)
    assert result.probability > 0.9


@pytest.fixture
def terminal_sigint():
    # A process started in the background inherits an ignored SIGINT.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


def test_ctrl_c_returns_the_best_so_far(knapsack, terminal_sigint):
    def interrupt(step):
        if (step.start, step.iteration) == (1, 4):
            signal.raise_signal(signal.SIGINT)

    result = vqec.solve(knapsack, starts=3, callback=interrupt, seed=0)
    assert (result.status, result.objective, result.best_start) == ("interrupted", 7, 0)
    assert [len(history) for history in result.histories[1:]] == [4, 0]
    assert result.probability > 0.9


def test_a_second_ctrl_c_skips_the_final_evaluation(knapsack):
    result = vqec.solve(knapsack, device=Failing(KeyboardInterrupt()), depth=1, seed=0)
    assert (result.status, result.objective, result.feasible) == ("interrupted", 7, True)
    assert np.isnan(result.probability)


def test_a_finished_run_is_not_paid_for_twice(knapsack, path, assert_same):
    first, device = vqec.solve(knapsack, checkpoint=path), qml.device("vqec.mps")
    with qml.Tracker(device) as tracker:
        assert_same(vqec.solve(knapsack, checkpoint=path, device=device), first)
    assert not tracker.totals


def variant(value=9, bound=5, name="x", sense="maximize", relax=lambda row: row):
    x = vqec.binaries(name, 5)
    rows = {"weight": relax([4, 3, 2, 2, 6] @ x <= bound)}
    return vqec.Problem(**{sense: [5, 4, 3, 2, value] @ x}, subject_to=rows)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (variant(value=9.000001), {}, "another problem"),
        (variant(bound=6), {}, "another problem"),
        (variant(name="y"), {}, "another problem"),
        (variant(sense="minimize"), {}, "another problem"),
        (variant(relax=vqec.Constraint.on_average), {}, "another problem"),
        (variant(), {"seed": 1}, "seed was 0, not 1"),
        (variant(), {"depth": 2}, "shape of the angles"),
        (variant(), {"starts": 5}, "starts was 2, not 5"),
        (variant(), {"optimizer": vqec.PPDOptimizer()}, "optimizer was default"),
    ],
)
def test_another_runs_checkpoint_is_refused_untouched(path, problem, options, message):
    vqec.solve(variant(), starts=2, max_iterations=1, seed=0, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=rf"run\.json.*{message}"):
        vqec.solve(problem, checkpoint=path, **options)
    assert path.read_bytes() == before


def test_functions_and_tables_are_told_apart(path):
    run = partial(vqec.solve, max_iterations=1, checkpoint=path)
    run(vqec.Problem(minimize=vqec.diagonal(lambda bits: bits[:, 0], 2)))
    assert run(vqec.Problem(minimize=vqec.diagonal(lambda b: b[:, 0], 2))).objective == 0
    for other in (lambda bits: bits[:, 1], [0, 0, 1, 2]):
        with pytest.raises(ValueError, match="another problem"):
            run(vqec.Problem(minimize=vqec.diagonal(other, 2)))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"", "damaged"),
        (lambda data: data[: len(data) // 2], "damaged"),
        (lambda data: data.replace(b'"other_shots", 1000', b'"other_shots", 1001'), "checksum"),
        (lambda data: b"\x80\x04my thesis", "damaged"),
        (lambda data: b"[" * 100_000, "damaged"),
        (lambda data: data.replace(b'"version": 10', b'"version": 11'), "Upgrade"),
        (lambda data: data.replace(b"vqec checkpoint", b"vqec result"), "not a checkpoint"),
    ],
)
def test_a_damaged_checkpoint_is_refused_untouched(knapsack, path, damage, message):
    vqec.solve(knapsack, max_iterations=1, checkpoint=path)
    path.write_bytes(damaged := damage(path.read_bytes()))
    with pytest.raises(ValueError, match=rf"run\.json.*{message}"):
        vqec.solve(knapsack, checkpoint=path)
    assert path.read_bytes() == damaged


def test_an_unwritable_path_costs_nothing(knapsack, tmp_path):
    device = Failing(None)
    with pytest.raises(OSError, match="missing"):
        vqec.solve(knapsack, device=device, checkpoint=tmp_path / "missing" / "run.json")
    assert not device.batches


def test_results_save_and_load_with_any_labels(path, assert_same):
    graph = nx.path_graph([(0, 1), "größe", np.int64(40), 2.5, frozenset("a")])
    result = vqec.solve(vqec.problems.independent_set(graph), starts=2, seed=0)
    result.save(path)
    loaded = vqec.Result.load(path)
    assert_same(loaded, result)
    assert np.array_equal(loaded.sample(20), result.sample(20))
    assert json.loads(path.read_text())["version"] == 10


def test_an_ansatz_of_the_users_is_passed_back_in(knapsack, path):
    def flip(params, wires):
        qml.RX(params[0], wires[1])

    vqec.solve(knapsack, ansatz=flip, init=[np.pi], max_iterations=0).save(path)
    with pytest.raises(ValueError, match="ansatz="):
        vqec.Result.load(path).sample(1)
    assert vqec.Result.load(path, ansatz=flip).sample(1).tolist() == [[0, 1, 0, 0, 0]]


def test_files_of_format_1_still_open(knapsack, path):
    result = vqec.Result.load(STORED / "result_v1.json")
    assert (result.bitstring, result.constraints["weight"].bound) == ("01100", 5)
    assert result.sample(100).mean(axis=0).round().tolist() == [0, 1, 1, 0, 0]
    shutil.copy(STORED / "checkpoint_v1.json", path)
    seen = []
    assert vqec.solve(knapsack, checkpoint=path, callback=seen.append).bitstring == "01100"
    assert (seen[0].start, seen[0].iteration) == (0, 61)


def test_a_result_of_format_1_gains_the_newer_fields(path, assert_same):
    result = vqec.Result.load(STORED / "result_v1.json")
    assert (result.method, result.gradient) == ("sample search", "parameter-shift")
    assert result.solutions == [vqec.Solution(7, result.assignment, "01100")]
    assert result.history.iterations.tolist() == list(range(1, len(result.history) + 1))
    result.save(path)
    assert_same(vqec.Result.load(path), result)


def test_a_distribution_of_format_1_is_trained_to_its_end(path):
    x = vqec.binaries("x", 2)
    problem = vqec.Problem(maximize=[2, 1] @ x, subject_to={"mean": (x.sum() <= 1.25).on_average()})
    shutil.copy(STORED / "checkpoint_v1_distribution.json", path)
    result = vqec.solve(problem, shots=50, depth=1, checkpoint=path)
    assert (result.method, result.n_shots, len(result.history)) == (
        "distribution search",
        120_000,  # With the evaluation that the file had ended on.
        400,
    )
    # The best distribution has 1 and 0.25, and a sampled run aims a little inside its bound.
    assert np.sin(result.params[0] / 2) ** 2 == pytest.approx([1, 0.22], abs=0.03)


def test_files_of_format_2_still_open(knapsack, path):
    result = vqec.Result.load(STORED / "result_v2.json")
    assert (result.method, result.polished.bitstring) == ("variational annealing", "01100")
    assert [solution.objective for solution in result.solutions[:3]] == [7, 6, 5]
    shutil.copy(STORED / "checkpoint_v2.json", path)
    seen = []
    assert vqec.solve(knapsack, checkpoint=path, callback=seen.append).status == "converged"
    assert (seen[0].start, seen[0].iteration) == (0, 21)


@pytest.mark.parametrize(
    ("options", "method", "gradient"),
    [
        ({"device": "default.qubit"}, "variational annealing", "local fields"),
        ({"shots": 50}, "variational annealing", "local fields"),
        ({"shots": None}, "sample search", "adjoint"),
        ({"gradient": "parameter-shift"}, "sample search", "parameter-shift"),
    ],
)
def test_an_annealing_run_goes_on_with_other_options(knapsack, path, options, method, gradient):
    run = partial(vqec.solve, knapsack, starts=1, tol=0, checkpoint=path, seed=0)
    run(max_iterations=20)
    result = run(max_iterations=30, **options)
    assert (result.method, result.gradient, result.bitstring) == (method, gradient, "01100")
    assert len(result.history) == 30


def test_a_thinned_history_is_the_same_after_a_stop(path, assert_same):
    problem = vqec.problems.independent_set(nx.gnm_random_graph(60, 1000, seed=0))
    run = partial(vqec.solve, problem, starts=1, seed=0)
    for steps in (333, 777):
        run(max_iterations=steps, checkpoint=path)
    resumed = run(max_iterations=1501, checkpoint=path)
    assert_same(resumed, run(max_iterations=1501), is_resumed=True)
    assert resumed.history.iterations.tolist() == [*range(8, 1501, 8), 1501]


@pytest.mark.parametrize("shots", [None, 20])
def test_the_adaptive_optimizer_goes_on_with_what_it_had_learned(path, assert_same, shots):
    problem = vqec.problems.random_simplex_lp(8, 2, seed=1)
    run = partial(vqec.solve, problem, optimizer=vqec.AdaptivePPDOptimizer(), shots=shots, seed=0)
    run(max_iterations=4, checkpoint=path)
    assert_same(run(max_iterations=9, checkpoint=path), run(max_iterations=9), is_resumed=True)


def rotations(params, wires, gate=qml.RY):
    for angle, wire in zip(params, wires, strict=True):
        gate(angle, wire)


def run_rotations(problem, path, steps, ansatz=rotations, **options):
    options |= {"init": np.ones(5), "shots": None, "max_iterations": steps, "tol": 0, "seed": 0}
    return vqec.solve(problem, ansatz=ansatz, checkpoint=path, **options)


def test_another_ansatz_of_the_same_shape_is_refused(knapsack, path):
    run_rotations(knapsack, path, 2)
    stored = path.read_bytes()
    with pytest.raises(ValueError, match="ansatz"):
        run_rotations(knapsack, path, 4, partial(rotations, gate=qml.RX))
    assert path.read_bytes() == stored
    assert len(run_rotations(knapsack, path, 4, partial(rotations, gate=qml.RY)).history) == 4


@pytest.mark.parametrize("name", ["checkpoint_v5_custom.json", "checkpoint_v6.json"])
def test_a_stored_run_of_the_users_ansatz_resumes(knapsack, path, name):
    shutil.copy(STORED / name, path)
    seen = []
    run_rotations(knapsack, path, 4, callback=seen.append)
    assert [step.iteration for step in seen] == [3, 4]


def test_a_result_of_format_6_opens_with_its_wire_labels():
    def flip(params, wires):
        qml.RX(params[0], "b")

    result = vqec.Result.load(STORED / "result_v6.json", ansatz=flip)
    assert (result.wires, result.sample(1).tolist()) == (("a", "b"), [[0, 1]])
    assert vqec.Result.load(STORED / "result_v5.json").wires is None


def test_files_of_format_7_open_with_their_help(knapsack, path):
    stored, seen = vqec.Result.load(STORED / "result_v7.json"), []
    assert stored.classical_help == ("local fields", "set on best sample")
    assert stored.cap is None
    shutil.copy(STORED / "checkpoint_v7.json", path)
    result = vqec.solve(knapsack, checkpoint=path, callback=seen.append)
    assert (seen[0].iteration, result.objective, result.status) == (71, 7, "converged")


def test_files_of_format_8_open_with_their_cap(knapsack, path):
    assert vqec.Result.load(STORED / "result_v8.json").cap == "max_jobs"
    shutil.copy(STORED / "checkpoint_v8.json", path)
    seen = []
    result = vqec.solve(knapsack, depth=1, checkpoint=path, callback=seen.append)
    assert (seen[0].iteration, result.objective, result.cap) == (5, 7, None)


def test_older_results_name_the_help_that_their_fields_show():
    helps = [vqec.Result.load(STORED / f"result_v{k}.json").classical_help for k in (1, 5)]
    assert helps == [(), ("local fields", "set on best sample", "LP")]


def test_version_9_resumes_where_numbered_labels_gave_other_names(path):
    def run(labels, steps):
        x = vqec.binaries("x", labels)
        problem = vqec.Problem(maximize=x.sum(), subject_to=x <= [1, 0, 1])
        return vqec.solve(problem, starts=1, tol=0, max_iterations=steps, seed=0, checkpoint=path)

    # A count still names the constraints as np.arange did.
    assert list(run(3, 2).constraints) == ["c0", "c1", "c2"]
    result = run(np.arange(3), 4)
    assert (len(result.history), result.violated) == (4, [])
