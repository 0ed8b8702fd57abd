import pickle
from functools import partial, reduce

import numpy as np
import pennylane as qml
import pytest
from scipy.linalg import expm

import pennylane_vqec as vqec

BITS = ((np.arange(8)[:, None] >> np.arange(3)[::-1]) & 1).T
COST = -(3 * BITS[0] + BITS[1] - 2 * BITS.prod(axis=0))
PENALTIES = [(BITS.sum(axis=0) - 2) ** 2, -(BITS[0] + 2 * BITS[2])]


def problem(unit=1.0):
    x = vqec.binaries("x", 3)
    return vqec.Problem(
        maximize=unit * (3 * x[0] + x[1] - 2 * x[0] * x[1] * x[2]),
        subject_to={
            "pick": unit * x.sum() == 2 * unit,
            "floor": (x[0] + 2 * x[2] >= 1).on_average(),
            "table": vqec.diagonal(np.arange(8)) <= 6,
        },
    )


def scaled(diagonal):
    fields = [(diagonal - diagonal[np.arange(8) ^ flip]) / 2 for flip in (1, 2, 4)]
    return diagonal / np.sqrt(np.mean(np.square(fields)))


def written_out(params, phases):
    state = np.full(8, 8**-0.5, dtype=complex)
    for *gammas, beta in params:
        state *= np.exp(-1j * np.dot(gammas, [scaled(phase) for phase in phases]))
        state = reduce(np.kron, [expm(1j * beta * np.array([[0, 1], [1, 0]]))] * 3) @ state
    return np.abs(state) ** 2


def probabilities(ansatz, params):
    tape = qml.tape.make_qscript(lambda: (ansatz(params, list("abc")), qml.probs()))()
    return qml.execute([tape], qml.device("default.qubit", wires=list("abc"), seed=0))[0]


@pytest.mark.parametrize("unit", [1.0, 1e-7, 1e9])
def test_each_polynomial_has_an_angle_that_is_free_of_units(unit):
    ansatz = pickle.loads(pickle.dumps(vqec.qaoa_ansatz(problem(unit))))
    params = np.random.default_rng(0).uniform(0, 1, ansatz.shape(2))
    assert np.allclose(probabilities(ansatz, params), written_out(params, [COST, *PENALTIES]))


@pytest.mark.parametrize("multipliers", [[2, 0.5, 0], {"floor": 0.5, "pick": 2}])
def test_multipliers_make_one_phase(multipliers):
    ansatz, params = vqec.qaoa_ansatz(problem(), multipliers), np.array([[0.3, 0.7], [0.9, 0.2]])
    phase = COST + 2 * PENALTIES[0] + 0.5 * PENALTIES[1]
    assert np.allclose(probabilities(ansatz, params), written_out(params, [phase]))


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit"])
def test_gradient_equals_differences_of_the_formula(name):
    ansatz = vqec.qaoa_ansatz(problem())
    params = qml.numpy.array(np.random.default_rng(0).uniform(0, 1, ansatz.shape(2)))
    slopes = qml.jacobian(vqec.expectations(problem(), ansatz, name))(params)[0]
    for index in np.ndindex(params.shape):
        h = np.zeros(params.shape)
        h[index] = 1e-6
        up, down = (written_out(params.numpy() + s, [COST, *PENALTIES]) for s in (h, -h))
        assert slopes[index] == pytest.approx(COST @ (up - down) / 2e-6, abs=1e-7)


def test_small_positive_angles_lower_the_cost():
    ansatz = vqec.qaoa_ansatz(problem(), {})
    assert COST @ probabilities(ansatz, np.array([[0.3, 0.3]])) < COST.mean() - 0.3


def test_a_constant_objective_leaves_the_uniform_state():
    ansatz = vqec.qaoa_ansatz(vqec.Problem(minimize=4, variables=vqec.binaries("x", 3)))
    assert np.allclose(probabilities(ansatz, np.ones(ansatz.shape(1))), 1 / 8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vqec.qaoa_ansatz(vqec.Problem(minimize=vqec.diagonal([1, 2]))), "polynomial"),
        (lambda: vqec.qaoa_ansatz(problem(), mixer="xy"), "mixer must be"),
        (lambda: vqec.qaoa_ansatz(problem(), [1]), "each of the 3 constraints"),
        (lambda: vqec.qaoa_ansatz(problem(), {"pik": 1}), "no constraint 'pik'"),
        (lambda: vqec.qaoa_ansatz(problem(), {"pick": np.nan}), "must be finite"),
        (lambda: vqec.qaoa_ansatz(problem(), {"table": 1}), "not a polynomial"),
        (lambda: vqec.qaoa_ansatz(problem())(np.ones((2, 2)), range(3)), r"\(depth, 4\)"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_xy_mixer_follows_its_formula_and_its_row_has_no_angle():
    x = vqec.binaries("x", 3)
    kept = vqec.Problem(minimize=x[0] * x[1] - x[2] + 100 * x.sum(), subject_to=[2 * x.sum() == 4])
    ansatz, (gamma, beta) = vqec.qaoa_ansatz(kept, mixer="auto"), (0.7, 0.4)
    cost, state = BITS[0] * BITS[1] - BITS[2], (BITS.sum(axis=0) == 2) / np.sqrt(3)
    # Two of the three swaps change the cost by 2, and each moves two wires.
    state = state * np.exp(-1j * gamma * cost / np.sqrt(2 / 3 / 2))
    for pair in ansatz.mixer.pairs.tolist():
        state = qml.IsingXY(6 * beta / 4, pair).matrix(range(3)) @ state
    assert sorted(ansatz.mixer.pairs.tolist()) == [[0, 1], [0, 2], [1, 2]]
    assert np.allclose(
        probabilities(ansatz, np.array([[gamma, beta]])), abs(state) ** 2, atol=0.005
    )


@pytest.mark.parametrize(
    ("rules", "groups"),
    [
        (lambda x: [x[:3].sum() == 1, x[3:].sum() == 2], [((0, 1, 2), 1), ((3, 4, 5), 2)]),
        (lambda x: [x[:4].sum() <= 2, x[:4].sum() >= 1.5], [((0, 1, 2, 3), 2)]),
        (lambda x: [(1 - 2 * x[2:]).sum() == 2], [((2, 3, 4, 5), 1)]),
        (lambda x: [x[0] == 1, x.sum() == 1], [((0, 1, 2, 3, 4, 5), 1)]),
        (
            lambda x: [x.sum() == 3, x[:3].sum() == 1, x[3:].sum() == 2],
            [((0, 1, 2), 1), ((3, 4, 5), 2)],
        ),
        (lambda x: [x.sum() <= 2, x[0] + 2 * x[1] == 2, x[2] * x[3] == 1], []),
        (lambda x: [(x.sum() == 2).on_average(), (x.sum() == 2).with_probability(0.9)], []),
        (lambda x: [x.sum() == 7, x[:2].sum() == 0.5], []),
    ],
)
def test_which_rows_the_mixer_keeps(rules, groups):
    x = vqec.binaries("x", 6)
    ansatz = vqec.qaoa_ansatz(vqec.Problem(minimize=x[0], subject_to=rules(x)), mixer="auto")
    assert list(ansatz.mixer.groups) == groups


def test_a_choice_is_kept_and_the_ramp_needs_no_training():
    costs = np.random.default_rng(0).integers(1, 100, (4, 4))
    picks = [vqec.choice(f"agent {k}", range(4)) for k in range(4)]
    rules = [sum(pick[task] for pick in picks) == 1 for task in range(4)]
    total = sum(vqec.lookup(own, pick) for own, pick in zip(costs, picks, strict=True))
    problem = vqec.Problem(minimize=total, subject_to=rules)
    ansatz = vqec.qaoa_ansatz(problem, mixer="auto")
    tape = qml.tape.make_qscript(lambda: (ansatz(ansatz.initial(12), range(16)), qml.probs()))()
    chances = qml.execute([tape], qml.device("vqec.qaoa"))[0]
    assert (chances > 0).sum() == 4**4 and ansatz.shape(12) == (12, 6)
    assert chances[int(vqec.solve_exactly(problem).bitstring, 2)] > 30 / 4**4


def test_hardware_gets_gates_on_two_wires_at_most():
    x = vqec.binaries("x", 6)
    problem = vqec.Problem(minimize=x @ np.ones((6, 6)) @ x + x[0], subject_to=[x.sum() == 2])
    ansatz = vqec.qaoa_ansatz(problem, mixer="auto")
    tape = qml.tape.make_qscript(ansatz)(ansatz.initial(2), range(6))
    names = {"PauliX", "RY", "RZ", "CNOT", "SingleExcitation", "IsingZZ", "IsingXY"}
    (tape,), _ = qml.transforms.decompose(tape, gate_set=names, max_expansion=2)
    assert {gate.name for gate in tape.operations} == names
    assert sum(gate.name == "IsingXY" for gate in tape.operations) == 2 * 15


def test_noise_reaches_each_gate():
    ansatz = vqec.qaoa_ansatz(problem(), {})
    tape = qml.tape.make_qscript(ansatz)(ansatz.initial(2), range(3))
    model = qml.NoiseModel({qml.noise.op_eq(qml.RX): qml.noise.partial_wires(qml.BitFlip, 0.1)})
    (noisy,), _ = qml.add_noise(tape, model)
    assert sum(gate.name == "BitFlip" for gate in noisy.operations) == 2 * 3


@pytest.mark.parametrize("around", ["device", "qnode"])
def test_noise_follows_each_gate_of_the_start_and_of_the_mixer(around):
    x = vqec.binaries("x", 3)
    problem = vqec.Problem(maximize=x[0] * x[2] + x[1], subject_to=[x[:2].sum() == 1])
    ansatz, device = vqec.qaoa_ansatz(problem, mixer="auto"), qml.device("default.mixed", wires=3)
    noisy = partial(qml.noise.insert, op=qml.AmplitudeDamping, op_args=0.05)

    def circuit():
        ansatz(np.array([[0.7, 0.4]]), range(3))
        return qml.probs()

    names = {"PauliX", "Hadamard", "SingleExcitation", "RZ", "IsingZZ", "RX", "IsingXY"}
    whole = qml.QNode(circuit, noisy(device) if around == "device" else device)
    nodes = whole, qml.transforms.decompose(whole, gate_set=names)
    found, expected = (node() if around == "device" else noisy(node)() for node in nodes)
    assert np.allclose(found, expected)
    assert not np.allclose(found, qml.QNode(circuit, device)(), atol=0.01)
