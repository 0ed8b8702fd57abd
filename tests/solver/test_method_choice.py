"""Which method runs, why, and what the result says of classical help."""

import json
from dataclasses import dataclass

import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec
from pennylane_vqec.cli import main
from pennylane_vqec.methods.interface import Method, Proposal, Recipe
from pennylane_vqec.methods.start import Start
from pennylane_vqec.methods.table import METHODS
from pennylane_vqec.optimize.state import Cost, State
from pennylane_vqec.run import storage
from pennylane_vqec.run.run import Measurement

FIELDS, DECODING, SET = "local fields", "one-hot decoding", "set on best sample"
ANNEALING, SEARCH = "variational annealing", "sample search"
QUICK = {"max_iterations": 2, "starts": 1, "seed": 0}


def on_average():
    x = vqec.binaries("x", 4)
    return vqec.Problem(maximize=[4, 3, 2, 1] @ x, subject_to=[(x.sum() <= 1.5).on_average()])


@pytest.mark.parametrize(
    ("options", "name", "reason"),
    [
        ({}, ANNEALING, "'annealing', since all constraints are hard"),
        ({"shots": 100}, SEARCH, "'cvar', since shots is set"),
        ({"device": "default.qubit", "depth": 1}, SEARCH, "the device is not vqec.mps"),
        ({"ansatz": qml.BasicEntanglerLayers, "depth": 1}, SEARCH, "annealing needs the TwoLocal"),
        ({"optimizer": vqec.PPDOptimizer()}, "PPDOptimizer", "'primal-dual', since optimizer="),
        ({"method": "annealing", "shots": 100}, ANNEALING, "method='annealing' was given"),
        ({"method": "annealing", "device": "default.qubit"}, ANNEALING, "was given"),
        ({"method": "annealing", "depth": 12}, ANNEALING, "was given"),
        ({"method": "cvar"}, SEARCH, "method='cvar' was given"),
        ({"method": "primal-dual"}, "PPDOptimizer", "was given; the paper's PPD steps"),
        ({"optimizer": vqec.AdaptivePPDOptimizer()}, "AdaptivePPDOptimizer", "quasi-Newton"),
        ({"optimizer": vqec.AdaptivePPDOptimizer(0.1)}, "AdaptivePPDOptimizer", "given; Adam"),
        ({"optimizer": vqec.PrimalDualOptimizer()}, "PrimalDualOptimizer", "not PPD"),
        ({"method": "primal-dual", "cvar": 0.5}, "PPDOptimizer", "on the CVaR"),
        ({"method": "primal-dual", "optimizer": vqec.PPDOptimizer()}, "PPDOptimizer", "was given"),
    ],
)
def test_plan_and_result_say_what_runs_and_why(knapsack, options, name, reason):
    plan, result = (call(knapsack, **options, **QUICK) for call in (vqec.dry_run, vqec.solve))
    assert (plan.method, plan.method_reason) == (result.method, result.method_reason)
    assert result.method == name and reason in result.method_reason
    assert result.method_reason in str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "anneal"}, "one of"),
        ({"method": ["cvar"]}, "one of"),
        ({"method": "annealing", "shots": None}, "needs samples"),
        ({"method": "annealing", "cvar": 0.1}, "cvar= left out"),
        ({"method": "annealing", "gradient": "parameter-shift"}, "needs gradient="),
        ({"method": "annealing", "ansatz": qml.BasicEntanglerLayers}, "TwoLocal"),
        ({"method": "annealing", "init": np.ones((2, 5))}, "without given angles"),
        ({"method": "cvar", "optimizer": vqec.PPDOptimizer()}, "optimizer= left out"),
    ],
)
def test_a_method_that_cannot_run_is_refused_and_never_swapped(knapsack, options, message):
    for call in (vqec.dry_run, vqec.solve):
        with pytest.raises(ValueError, match=message):
            call(knapsack, **options)


def test_annealing_refuses_models_that_it_cannot_read():
    table = vqec.Problem(minimize=vqec.diagonal(np.arange(8.0)))
    for problem, message in [(table, "coefficients to read"), (on_average(), "hard constraints")]:
        with pytest.raises(ValueError, match=message):
            vqec.solve(problem, method="annealing")


def test_each_kind_of_help_is_named_where_it_is_given(knapsack):
    def named(problem, **options):
        return vqec.solve(problem, **{"starts": 1, "seed": 0} | options).classical_help

    on, power = vqec.binaries("on", 2), vqec.continuous("power", 0, 4, shape=3)
    rows = [power[0] + power[1] <= 5 * on[0], power[1] + power[2] <= 6 * on[1], power.sum() >= 7]
    plants = vqec.Problem(minimize=on.sum() + [1, 2, 3] @ power, subject_to=rows)
    assert named(knapsack) == (FIELDS, SET)
    assert named(knapsack, polish=True) == (FIELDS, SET, "polish")
    assert named(vqec.problems.assignment(np.arange(9).reshape(3, 3))) == (FIELDS, DECODING, SET)
    assert named(plants) == (FIELDS, SET, "LP")
    assert "LP" in named(on_average(), mixture=True)
    assert named(knapsack, method="primal-dual", max_iterations=20) == ()
    assert named(knapsack, method="cvar", shots=None) == ()


def test_the_report_says_beside_probability_that_the_circuit_was_set(knapsack):
    def line(**options):
        text = str(vqec.solve(knapsack, starts=1, seed=0, **options))
        return next(line for line in text.splitlines() if line.startswith("probability"))

    assert "set on the best sample" in line()
    assert "set on" not in line(method="primal-dual", max_iterations=5)


def test_cvar_names_the_sample_just_when_it_returns_other_angles_than_it_trained(knapsack):
    named = []
    for limit in ({"max_iterations": 2}, {"max_iterations": 30}, {"max_jobs": 2}):
        seen, options = [], {"method": "cvar", "shots": 20, "depth": 2, "starts": 1, "seed": 0}
        result = vqec.solve(knapsack, callback=seen.append, **options, **limit)
        named.append(SET in result.classical_help)
        assert named[-1] != np.array_equal(result.params, seen[-1].params)
    assert set(named) == {True, False}


def test_help_is_stored_and_outlives_a_change_of_method(knapsack, tmp_path):
    annealed = vqec.solve(knapsack, polish=True, seed=0)
    annealed.save(tmp_path / "result")
    loaded = vqec.Result.load(tmp_path / "result")
    assert loaded.classical_help == (FIELDS, SET, "polish")
    assert loaded.method_reason == annealed.method_reason
    tuned = vqec.solve(knapsack, init=loaded, method="primal-dual", max_iterations=1, seed=0)
    assert tuned.classical_help == (FIELDS, SET)

    options = {"checkpoint": tmp_path / "run", "starts": 1, "seed": 0}
    vqec.solve(knapsack, max_iterations=5, **options)
    resumed = vqec.solve(knapsack, max_iterations=9, method="cvar", **options)
    assert resumed.method == SEARCH and FIELDS in resumed.classical_help
    assert FIELDS in vqec.solve(knapsack, max_iterations=12, **options).classical_help
    with pytest.raises(ValueError, match="a checkpoint that it began itself"):
        vqec.solve(knapsack, method="annealing", **options)


def test_annealing_sends_no_two_qubit_gate(knapsack):
    class Remote(qml.devices.DefaultQubit):
        name = "some.backend"

    options = {"method": "annealing", "device": Remote(seed=0), "depth": 3, "max_iterations": 4}
    with qml.Tracker(options["device"]) as tracker:
        result = vqec.solve(knapsack, seed=0, **options)
        result.sample(10, device=options["device"])
    assert {size for sent in tracker.history["resources"] for size in sent.gate_sizes} == {1}
    assert result.params.shape == (3, 5) and not result.params[:-1].any()
    assert vqec.dry_run(knapsack, **options).two_qubit_gates == 0


def test_the_command_takes_a_method(knapsack, tmp_path, capsys):
    vqec.write(knapsack, path := str(tmp_path / "knapsack.lp"))
    assert main(["solve", path, "--method", "cvar", "--seed", "0", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["method"], printed["objective"]) == (SEARCH, 7)
    assert printed["method_reason"] == "method='cvar' was given"
    assert FIELDS not in printed["classical_help"]


@pytest.mark.parametrize("method", ["annealing", "cvar", "qaoa"])
def test_a_lifted_cap_on_shots_changes_no_plan(knapsack, method):
    lifted = vqec.dry_run(knapsack, method=method, max_shots=float("inf"))
    assert lifted == vqec.dry_run(knapsack, method=method)


@dataclass(frozen=True)
class Guessing(Method):
    """Samples a new random circuit in each step, and keeps one that gives the best sample."""

    name, max_iterations = "guessing", 20
    cost, classical_help = Cost(linearizations=0, evaluations=1), ("luck",)

    def begin(self, number, rng):
        return Start(number, State(self.angles.fresh(rng), np.zeros(1), 0, {}))

    def advance(self, device, start, horizon):
        values, count = device.values(start.state.params), start.state.count + 1
        state = start.state._replace(params=self.angles.fresh(device.rng), count=count)
        start = start._replace(state=state, samples=device.samples).holding_best(self.angles)
        return start, [Measurement(count, values, state.duals)]


def propose_guessing(request):
    method = Guessing(request.observables, request.angles, request.options.tol)
    return Proposal(method, "vqec.mps", "none", shots=30, starts=1)


def test_a_new_method_takes_one_line_in_the_table(knapsack, monkeypatch, tmp_path):
    recipe = Recipe(propose_guessing, {"hard constraints": lambda request: request.is_hard})
    monkeypatch.setitem(METHODS, "guess", recipe)
    options = {"seed": 0, "checkpoint": tmp_path / "run"}
    vqec.solve(knapsack, method="guess", max_iterations=5, **options)
    result = vqec.solve(knapsack, **options)
    assert (result.method, result.gradient, result.bitstring) == ("guessing", "none", "01100")
    assert result.method_reason == "auto chose 'guess', since it trained the checkpoint"
    assert result.classical_help == ("luck", SET)
    assert result.probability > 0.9 and len(result.history.objective) == 20
    assert vqec.dry_run(knapsack, method="guess").n_shots == 20 * 30 + 1000
    with pytest.raises(ValueError, match="method='guess' needs hard constraints"):
        vqec.solve(on_average(), method="guess")


def test_annealing_is_stored_with_its_local_fields_and_goes_on_from_score(knapsack, tmp_path):
    options = {"starts": 1, "seed": 0, "checkpoint": tmp_path / "run"}
    first = vqec.solve(knapsack, gradient="score", shots=8, max_iterations=3, **options)
    stored = storage.read(tmp_path / "run", "checkpoint", lambda kind, data, version: data)
    assert (first.method, first.gradient, stored["gradient"]) == (ANNEALING, FIELDS, FIELDS)
    storage.write(tmp_path / "run", "checkpoint", stored | {"gradient": "score"})
    resumed = vqec.solve(knapsack, shots=8, max_iterations=6, **options)
    assert (resumed.method, resumed.gradient) == (ANNEALING, FIELDS)
    assert resumed.history.objective[:3].tolist() == first.history.objective.tolist()
