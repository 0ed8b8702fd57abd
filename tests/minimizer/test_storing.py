"""Seeds, executors, checkpoints and files."""

import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent import futures
from functools import partial
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec

DATA = Path(__file__).parents[1] / "data"
minimize = partial(vqec.minimize, seed=0, subject_to={"x": (0.6, None)})
WAYS = [{}, {"max_shots": 20_000, "starts": 2, "max_iterations": 25}]
KILLED = """
import os, signal, sys
import pennylane as qml, pennylane_vqec as vqec

@qml.qnode(qml.device("lightning.qubit", wires=1))
def circuit(angle):
    qml.RY(angle, 0)
    return {"z": qml.expval(qml.Z(0)), "x": qml.expval(qml.X(0))}

def kill(step):
    if step.start == 1 and step.iteration == 20:
        os.kill(os.getpid(), signal.SIGKILL)

options = {"max_shots": 20_000, "starts": 2, "max_iterations": 25, "checkpoint": sys.argv[1]}
vqec.minimize(circuit, 1.0, subject_to={"x": (0.6, None)}, seed=0, callback=kill, **options)
"""


@pytest.mark.parametrize("options", WAYS)
@pytest.mark.slow
def test_a_seed_fixes_the_result_on_any_executor(circle, assert_same, options):
    circuit, before = circle(), np.random.get_state()[1].copy()  # noqa: NPY002
    first = minimize(circuit, 1.0, **options)
    with futures.ThreadPoolExecutor(2) as pool:
        assert_same(first, minimize(circuit, 1.0, executor=pool, **options))
    assert first.histories != minimize(circuit, 1.0, **options | {"seed": 1}).histories
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002


@pytest.mark.slow
def test_a_decorated_qnode_reaches_other_processes(tmp_path):
    script = KILLED.split("def kill")[0] + (
        'if __name__ == "__main__":\n'
        "    from concurrent.futures import ProcessPoolExecutor\n"
        "    with ProcessPoolExecutor(1) as pool:\n"
        "        print(vqec.minimize(circuit, 1.0, starts=2, executor=pool).objective)\n"
    )
    (path := tmp_path / "script.py").write_text(script)
    done = subprocess.run([sys.executable, path], capture_output=True, text=True, check=False)
    assert float(done.stdout or "nan") == pytest.approx(-1), done.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.slow
def test_a_killed_run_resumes(circle, assert_same, tmp_path):
    path = tmp_path / "run"
    assert subprocess.run([sys.executable, "-c", KILLED, path]).returncode == -signal.SIGKILL
    steps = []
    resumed = minimize(circle(), 1.0, checkpoint=path, callback=steps.append, **WAYS[1])
    assert_same(resumed, minimize(circle(), 1.0, **WAYS[1]))
    assert 0 < len(steps) < 50


def test_a_stopped_run_goes_on_and_a_finished_one_sends_nothing(circle, tmp_path):
    circuit = circle()
    run = partial(minimize, circuit, 1.0, checkpoint=tmp_path / "run")
    assert run(callback=lambda step: step.start == 2).status == "interrupted"
    resumed, whole = run(seed=None), minimize(circuit, 1.0)
    assert resumed.histories == whole.histories and resumed.params == whole.params
    with qml.Tracker(circuit.device) as tracker:
        again = run()
    assert not tracker.totals and again.constraints == whole.constraints
    assert again.status == "converged" and again.params.requires_grad
    assert again.lagrangian() == pytest.approx(-0.8)


def test_a_stopped_run_with_shots_keeps_its_budget_for_the_end(circle, tmp_path):
    run = partial(minimize, circle(), 1.0, max_shots=100_000, max_iterations=40)
    stopped = run(checkpoint=tmp_path / "run", callback=lambda step: step.iteration == 10)
    resumed = run(checkpoint=tmp_path / "run")
    assert stopped.n_shots < 10_000 and stopped.standard_error > 0
    assert resumed.status == "converged" and np.sin(resumed.params) == pytest.approx(0.6, abs=0.02)


def other_gate(angle):
    qml.RX(angle, 0)
    return {"z": qml.expval(qml.Z(0)), "x": qml.expval(qml.X(0))}


def other_observable(angle):
    qml.RY(angle, 0)
    return {"z": qml.expval(1.001 * qml.Z(0)), "x": qml.expval(qml.X(0))}


@pytest.mark.parametrize(
    "change",
    [
        {"subject_to": {"x": (0.5, None)}},
        {"bounds": (0, 3)},
        {"seed": 1},
        {"max_shots": 10_000},
        {"fn": qml.QNode(other_gate, qml.device("default.qubit"))},
        {"fn": qml.QNode(other_observable, qml.device("default.qubit"))},
    ],
)
def test_the_checkpoint_of_another_run_is_left_alone(circle, tmp_path, change):
    run = partial(minimize, fn=circle(), params=1.0, starts=1, checkpoint=tmp_path / "run")
    run(max_iterations=2)
    before = (tmp_path / "run").read_bytes()
    with pytest.raises(ValueError, match="left as it is"):
        run(**change)
    assert (tmp_path / "run").read_bytes() == before


def test_a_functions_checkpoint_knows_its_arguments(tmp_path):
    run = partial(vqec.minimize, lambda x, a: (x - a) ** 2, 0.0, checkpoint=tmp_path / "run")
    assert run(args=(1.0,)).params == run(args=(1.0,)).params == pytest.approx(1)
    with pytest.raises(ValueError, match="another problem"):
        run(args=(2.0,))


@pytest.mark.parametrize("options", WAYS)
def test_a_result_is_saved_whole(circle, assert_same, tmp_path, options):
    result = minimize(circle(), 1.0, **options)
    result.save(path := tmp_path / "result")
    loaded = vqec.Minimum.load(path)
    assert_same(loaded, result)
    assert str(loaded) == str(result) and json.loads(path.read_text())["version"] == 10
    with pytest.raises(ValueError, match=r"Minimum.load\(path, fn"):
        loaded.lagrangian()
    assert vqec.Minimum.load(path, circle()).lagrangian() == result.lagrangian()


def test_files_of_other_kinds_and_damaged_ones_are_refused(tmp_path):
    with pytest.raises(ValueError, match="is not a minimum"):
        vqec.Minimum.load(DATA / "result_v8.json")
    (path := tmp_path / "cut").write_bytes((DATA / "minimum_v8.json").read_bytes()[:-40])
    with pytest.raises(ValueError, match="damaged"):
        vqec.Minimum.load(path)


@pytest.mark.parametrize("version", [8, 9])
def test_earlier_files_open_and_resume(circle, tmp_path, version):
    stored = vqec.Minimum.load(DATA / f"minimum_v{version}.json")
    assert stored.objective == pytest.approx(-0.8) and stored.constraints["x"].satisfied
    for name, options in {"exact": {}, "shots": WAYS[1]}.items():
        path, steps = tmp_path / name, []
        path.write_bytes((DATA / f"minimize_checkpoint_v{version}_{name}.json").read_bytes())
        result = minimize(circle(), 1.0, checkpoint=path, callback=steps.append, **options)
        assert steps[0].iteration == 4 and np.sin(result.params) == pytest.approx(0.6, abs=0.05)


def test_a_finished_file_of_version_9_is_not_taken_on_trust(circle, tmp_path):
    noisy = qml.noise.insert(circle("default.mixed"), qml.DepolarizingChannel, 0.15, "end")
    circuit = circle()
    for name, fn, best in [
        ("function", lambda angle: circuit(angle), -0.8),
        ("finished", noisy, -np.sqrt(0.8**2 - 0.6**2)),
    ]:
        path = shutil.copy(DATA / f"minimize_checkpoint_v9_{name}.json", tmp_path)
        result = minimize(fn, 1.0, checkpoint=path, starts=1)
        assert result.status == "converged" and result.objective == pytest.approx(best, abs=1e-5)


def test_names_stay_text():
    name = "<b>\x1b[31m"
    result = vqec.minimize(lambda x: {"a": x**2, name: x}, 1.0, subject_to={name: 1}, starts=1)
    assert "\x1b" not in str(result) and "<b>" not in result._repr_html_()
