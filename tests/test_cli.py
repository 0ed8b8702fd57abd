import json
import subprocess
import sys

import pytest

import pennylane_vqec as vqec
from pennylane_vqec.cli import main

MODEL = """Maximize
 5 a + 4 größe + 3 c
Subject To
 w: 4 a + 3 größe + 2 c {}
Binary
 a größe c
End
"""


@pytest.fixture
def model(tmp_path):
    (path := tmp_path / "model.lp").write_text(MODEL.format("<= 5"), encoding="utf-8")
    return path


@pytest.fixture
def run(capsys):
    def call(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return call


def test_info(run, model):
    code, out, _ = run("info", model, "--json")
    sizes = {"n_variables": 3, "n_qubits": 3, "n_constraints": 1}
    assert (code, json.loads(out)) == (0, {"name": "model", "sense": "max", **sizes})


def test_json_holds_the_results_fields_and_progress_stays_out_of_it(run, model):
    code, out, err = run("solve", model, "--json", "--seed", 4, "--shots", 20, "--progress")
    printed, result = json.loads(out), vqec.solve(vqec.read(model), seed=4, shots=20)
    assert (code, printed["assignment"]) == (0, {"a": 0, "größe": 1, "c": 1})
    for name in ("status", "feasible", "objective", "probability", "n_circuits", "n_shots"):
        assert printed[name] == getattr(result, name)
    assert printed["constraints"]["w"] == vars(result.constraints["w"])
    assert "step" in err


def test_the_command_runs_in_an_ascii_terminal(model, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    command = [sys.executable, "-m", "pennylane_vqec", "solve", model, "--shots", "exact"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert ["gr\\xf6\\xdfe", "1"] in [line.split() for line in done.stdout.splitlines()]


def test_a_closed_pipe_loses_no_saved_result(model):
    saved = model.with_name("result.json")
    command = [sys.executable, "-m", "pennylane_vqec", "solve", model, "--save", saved]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert (process.returncode, vqec.Result.load(saved).objective) == (0, 7)


def test_no_feasible_answer_exits_1(run, model):
    model.write_text(MODEL.format("= 8"), encoding="utf-8")
    code, out, _ = run("solve", model, "--json", "--max-iterations", 5)
    assert (code, json.loads(out)["assignment"], json.loads(out)["violated"]) == (1, None, ["w"])


def test_a_graph_answer_is_given_by_node(run, tmp_path):
    (path := tmp_path / "g.edgelist").write_text("10 30\n30 70\n")
    _, out, _ = run("solve", path, "--problem", "independent-set", "--json")
    assert json.loads(out)["assignment"] == {"10": 1, "30": 0, "70": 1}


def test_dry_run_writes_nothing(run, model):
    _, out, _ = run("solve", model, "--dry-run", "--json", "--checkpoint", model.with_name("c"))
    assert json.loads(out) == vars(vqec.dry_run(vqec.read(model)))
    assert list(model.parent.iterdir()) == [model]


def test_outputs_are_written(run, model):
    saved, picture = model.with_name("result.json"), model.with_name("run.png")
    assert run("solve", model, "--save", saved, "--plot", picture, "--max-shots", "1e5")[0] == 0
    assert vqec.Result.load(saved).objective == 7
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_a_solution_file_is_written_only_for_a_feasible_answer(run, tmp_path):
    x, model, answer = vqec.binaries("x", 2), tmp_path / "m.lp", tmp_path / "a.sol"
    flags = "--solution", answer, "--seed", "0", "--max-shots", "1e5"
    vqec.write(vqec.Problem(maximize=x[0], subject_to=[x[0] + x[1] == 1, x[0] == x[1]]), model)
    code, _, err = run("solve", model, *flags)
    assert (code, "is not written" in err, answer.exists()) == (1, True, False)
    vqec.write(vqec.Problem(maximize=x[0] - x[1] + 2), model)
    assert run("solve", model, *flags)[0] == 0
    assert answer.read_text() == "=obj= 3\nx(0) 1\nx(1) 0\nConstant 1\n"
    (matrix := tmp_path / "q.csv").write_text(",a,b\na,-1,3\nb,0,-2\n")
    assert run("solve", matrix, "--problem", "qubo", *flags)[0] == 0
    assert answer.read_text() == "=obj= -2\na 0\nb 1\n"
    matrix.write_text("cost\n1\n2\n")
    assert run("solve", matrix, *flags)[:2] == (2, "")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--shots", "0"], "shots"),
        (["--device", "nowhere"], "no device named"),
        (["--device", "qiskit.remote"], "pass that object"),
        (["--save", "{model}"], "overwrite"),
        (["--solution", "{model}.d/a.sol"], "folder"),
        (["--solution", "{model}.txt"], ".sol"),
        (["--save", "{model}.sol", "--solution", "{model}.sol"], "overwrite"),
        (["--problem", "qubo"], "not a matrix"),
        (["--plot", "{model}.d/run.png"], "folder"),
        (["--plot", "{model}.txt"], ".png"),
        (["--problem", "maxcut"], "not a graph"),
    ],
)
def test_bad_flags_exit_2_with_one_line(run, model, flags, message):
    code, out, err = run("solve", model, *(flag.format(model=model) for flag in flags))
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(
    "text", [None, "", "Dear reader,\n", "Minimize\n x\nSubject To\n x >= 1\nEnd"]
)
def test_bad_files_exit_2_and_are_named(run, tmp_path, text):
    path = tmp_path / "bad.lp"
    if text is not None:
        path.write_text(text)
    code, _, err = run("solve", path)
    assert (code, err.count("\n")) == (2, 1)
    assert "bad.lp" in err


def test_the_gradient_and_the_polish_have_flags(run, model):
    flags = "--gradient", "parameter-shift", "--polish", "--max-iterations", 2, "--json"
    printed = json.loads(run("solve", model, *flags)[1])
    assert (printed["method"], printed["gradient"]) == ("sample search", "parameter-shift")
    assert printed["polished"] == printed["solutions"][0]
    assert printed["polished"]["assignment"] == {"a": 0, "größe": 1, "c": 1}


def test_one_line_says_what_was_read(run, tmp_path):
    (path := tmp_path / "plans.csv").write_text("plan,profit,risk <= 0.5\na,9,0.1\nb,4,0.2\n")
    code, _, err = run("solve", path)
    assert (code, "--maximize" in err) == (2, True)
    code, out, err = run("solve", path, "--maximize", "--json", "--starts", 1, "--seed", 0)
    assert (code, json.loads(out)["objective"]) == (0, 9)
    assert err == (
        "vqec: read plans.csv as table: maximize column 'profit' over the simplex; "
        "2 variables, 1 constraint, 1 qubit\n"
    )


@pytest.mark.filterwarnings("default")
def test_a_warning_takes_one_line(run, tmp_path):
    (path := tmp_path / "g.edges").write_text("1 1 -3\n1 2 1\n")
    warning, summary = run("info", path, "--problem", "maxcut")[2].splitlines()
    assert warning.startswith("vqec: warning: The weights of loops")
    assert "as edgelist: maximize maxcut on 2 nodes and 2 edges" in summary


def test_help_imports_nothing_heavy():
    script = """
import contextlib, sys
from pennylane_vqec.cli import main
with contextlib.suppress(SystemExit):
    main(["solve", "--help"])
assert not {"numpy", "pennylane", "scipy", "numba"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert b"--method" in done.stdout
