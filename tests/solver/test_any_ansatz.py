"""An ansatz's optional methods, and PennyLane's templates."""

from functools import partial

import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec


class Chain:
    """RY gates with a CNOT chain after the first layer."""

    def __init__(self, n_wires):
        self.n_wires = n_wires

    def __call__(self, params, wires):
        for k, angle in enumerate(params):
            qml.RY(angle, wires[k % self.n_wires])
            if 0 < k < self.n_wires:
                qml.CNOT([wires[k - 1], wires[k]])

    def shape(self, depth):
        return (depth * self.n_wires,)


class PreparingChain(Chain):
    def prepare(self, bits, depth):
        params = np.zeros(self.shape(depth))
        params[: self.n_wires] = np.pi * (bits ^ np.r_[0, bits[:-1]])
        return params


def probabilities(result):
    @qml.qnode(qml.device("default.qubit", wires=result.n_qubits))
    def circuit():
        result.circuit()
        return qml.probs()

    return circuit()


@pytest.mark.parametrize(
    ("template", "shape"),
    [
        (qml.BasicEntanglerLayers, (2, 4)),
        (partial(qml.BasicEntanglerLayers, rotation=qml.RY), (2, 4)),
        (qml.StronglyEntanglingLayers, (2, 4, 3)),
        (qml.RandomLayers, (2, 4)),
        (qml.SimplifiedTwoDesign, (4 + 2 * 3 * 2,)),
        (qml.ArbitraryStatePreparation, (30,)),
        (partial(qml.GateFabric, init_state=np.array([1, 1, 0, 0])), (2, 1, 2)),
        (partial(qml.ParticleConservingU1, init_state=np.array([1, 1, 0, 0])), (2, 3, 2)),
        (partial(qml.ParticleConservingU2, init_state=np.array([1, 1, 0, 0])), (2, 7)),
    ],
)
def test_a_template_needs_only_a_depth(template, shape, tmp_path):
    x = vqec.binaries("x", 4)
    problem = vqec.Problem(maximize=[1, 2, 3, 4] @ x, subject_to=[x.sum() <= 2])
    options = {"depth": 2, "shots": None, "starts": 1, "max_iterations": 3, "seed": 0}
    result = vqec.solve(problem, ansatz=template, **options)
    assert result.params.shape == shape
    result.save(tmp_path / "result")
    loaded = vqec.Result.load(tmp_path / "result", ansatz=template)
    costs = [problem.evaluate(problem.decode(f"{k:04b}")) for k in range(16)]
    assert probabilities(loaded) @ costs == pytest.approx(result.expected_objective)


def test_a_template_that_lacks_an_argument_names_it(knapsack):
    with pytest.raises(ValueError, match=r"partial\(GateFabric, init_state="):
        vqec.solve(knapsack, ansatz=qml.GateFabric, depth=1)


def test_training_starts_at_initial(knapsack):
    class Started(Chain):
        def initial(self, depth):
            return np.linspace(0.1, 1, depth * self.n_wires)

    for method in ("cvar", "primal-dual"):
        options = {"ansatz": Started(5), "depth": 2, "method": method, "max_iterations": 0}
        result = vqec.solve(knapsack, starts=1, seed=0, **options)
        assert result.params == pytest.approx(np.linspace(0.1, 1, 10))


def test_prepare_starts_a_run_on_an_assignment(knapsack):
    options = {"depth": 2, "init": "10010", "max_iterations": 0, "seed": 0}
    result = vqec.solve(knapsack, ansatz=PreparingChain(5), method="primal-dual", **options)
    assert probabilities(result)[0b10010] == pytest.approx(1)
    with pytest.raises(ValueError, match=r"prepare\(bits, depth\)"):
        vqec.solve(knapsack, ansatz=Chain(5), **options)


def test_prepare_gives_the_feasible_ending():
    x, weights = vqec.binaries("x", 5), np.array([6, 5, 4, 4, 2])
    problem = vqec.Problem(maximize=x.sum(), subject_to=[(weights @ x <= 2).on_average()])
    options = {"depth": 1, "shots": 50, "max_iterations": 1, "starts": 1, "seed": 0}
    options |= {"init": np.full(5, np.pi / 2)}
    assert not vqec.solve(problem, ansatz=Chain(5), **options).feasible
    result = vqec.solve(problem, ansatz=PreparingChain(5), **options)
    assert result.feasible and result.classical_help == ("set on best sample",)
    assert probabilities(result)[int(result.bitstring, 2)] == pytest.approx(1)
    assert weights @ problem.encode(result.bitstring) <= 2


def test_prepare_gives_restarts_near_the_best_sample(knapsack):
    def is_restarted(ansatz):
        options = {"depth": 1, "shots": 20, "starts": 1, "seed": 0, "device": "lightning.qubit"}
        result = vqec.solve(knapsack, ansatz=ansatz, **options)
        assert result.objective == 7
        return "set on best sample" in result.classical_help

    assert is_restarted(PreparingChain(5)) and not is_restarted(Chain(5))


@pytest.mark.parametrize(
    ("method", "returned", "message"),
    [
        ("prepare", lambda self, bits, depth: np.pi * bits, "gives that string in 0%"),
        ("prepare", lambda self, bits, depth: np.zeros(3), r"of shape \(5,\)"),
        ("initial", lambda self, depth: np.full(5, np.nan), "finite"),
        ("shape", lambda self, depth: (0, 5), "not empty"),
    ],
)
def test_a_wrong_method_of_an_ansatz_is_refused(knapsack, method, returned, message):
    ansatz = type("Wrong", (Chain,), {method: returned})(5)
    with pytest.raises(ValueError, match=message):
        vqec.solve(knapsack, ansatz=ansatz, depth=1, shots=20, seed=0)
