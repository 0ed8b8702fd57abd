"""What ``minimize`` claims is so: of its gradients, its end point, its sectors and its inputs."""

from functools import partial

import numpy as np
import pennylane as qml
import pytest
from pennylane import numpy as pnp
from scipy import optimize

import pennylane_vqec as vqec

minimize = partial(vqec.minimize, seed=0, starts=1)
COST = qml.X(0) @ qml.X(1) + 0.6 * qml.Z(0) - 0.5 * qml.X(1)


def layers(w):
    qml.RY(w[0], 0), qml.RY(w[1], 1), qml.CNOT([1, 0]), qml.RY(w[2], 1)


def trained_coefficients(w):
    layers(w)
    return qml.expval(qml.dot([pnp.sin(w[2]), 1.0], [qml.Z(0), qml.X(1)])), qml.expval(qml.Z(1))


def variance_of_a_sum(w):
    layers(w)
    return qml.expval(COST), qml.var(qml.Z(0) + qml.X(0) + qml.Z(1))


def wrong_only_later(w):
    """Autograd does not see the part that is taken out of its box."""
    hidden = max(0.0, 0.9 - float(qml.math.unwrap([w[0]])[0]))
    return pnp.sum((w + 0.5) ** 2) + hidden**2, w[1] + 0.5


@pytest.mark.parametrize("fn", [trained_coefficients, variance_of_a_sum, wrong_only_later])
def test_a_wrong_gradient_is_replaced_and_named(fn):
    fn = fn if fn is wrong_only_later else qml.QNode(fn, qml.device("lightning.qubit", wires=2))
    with pytest.warns(UserWarning, match="gradient of . disagreed .* finite differences"):
        result = minimize(fn, np.ones(3), subject_to={1: (0.3, 0.6)})
    limit = optimize.NonlinearConstraint(lambda w: float(fn(w)[1]), 0.3, 0.6)
    polished = optimize.minimize(lambda w: float(fn(w)[0]), result.params, constraints=limit)
    assert result.status == "converged" and result.objective < polished.fun + 1e-6


@pytest.mark.parametrize("distance", [0, 1e-9, 3e-8, 1e-6])
def test_a_start_next_to_the_optimum_raises_no_false_alarm(circle, distance):
    assert not minimize(circle(), np.pi + distance).hints


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e9])
@pytest.mark.parametrize("start", [(60.0, -20.0), (-400.0, 300.0)])
def test_a_steep_start_ends_at_the_optimum(unit, start):
    result = minimize(lambda p: unit * (50 * (p[1] - p[0] ** 2) ** 2 + (2 - p[0]) ** 2), start)
    assert result.status == "converged" and not result.hints
    assert result.params == pytest.approx([2, 4], abs=1e-2)


def test_a_steep_start_loosens_no_constraint():
    result = minimize(
        lambda x: (-x.sum(), pnp.exp(x).sum()), [22.0, 1.0], subject_to={1: (None, 2)}
    )
    assert result.status == "converged" and result.params == pytest.approx([0, 0], abs=1e-4)


@pytest.mark.parametrize("offset", [0, 1])
def test_a_stiff_term_hides_no_weak_one(offset):
    @qml.qnode(qml.device("lightning.qubit", wires=2))
    def circuit(w):
        qml.RY(w[0], 0), qml.RY(w[1], 1)
        return qml.expval(3e6 * (offset * qml.I(0) + qml.X(0)) + qml.Z(1)), qml.expval(qml.X(1))

    result = minimize(circuit, [1.0, 1.0], subject_to={1: (0.8, None)})
    assert result.status == "converged"
    assert result.objective == pytest.approx(3e6 * (offset - 1) - 0.6, abs=1e-4)


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
@pytest.mark.parametrize("reuses_wire", [False, True])
def test_a_measurement_in_mid_circuit_as_an_output(device, reuses_wire):
    @qml.qnode(qml.device(device, wires=3))
    def circuit(w):
        qml.RY(w[0], 0)
        qml.cond(outcome := qml.measure(0), qml.RX)(w[1], 1)
        return qml.expval(qml.Z(1)), qml.expval(qml.Projector([1], 0) if reuses_wire else outcome)

    result = minimize(circuit, np.ones(2), subject_to={1: (None, 0.6)})
    assert result.objective == pytest.approx(0.4 - 0.6, abs=1e-5)


@pytest.mark.parametrize(
    "observable",
    [
        qml.X(0) @ qml.Y(0),
        qml.Z(0) + 0.01j * qml.X(1),
        qml.S(0),
        qml.Hadamard(0) @ qml.Z(0),
    ],
)
def test_an_observable_that_is_not_hermitian_is_named(observable):
    @qml.qnode(qml.device("default.qubit"))
    def circuit(w):
        layers(w)
        return {"cost": qml.expval(COST), "odd": qml.expval(observable)}

    with pytest.raises(ValueError, match="output 'odd' is not Hermitian"):
        minimize(circuit, np.ones(3))


@pytest.mark.filterwarnings("ignore:The mean of")
@pytest.mark.parametrize("limit", [vqec.eigenvalue(2), 2])
def test_a_sector_leaves_the_users_operators_alone(limit):
    weights = pnp.array([2.0, 1.0, 1.0], requires_grad=False)
    total = qml.Hamiltonian(weights, [qml.I(0), qml.Z(0), qml.Z(1)])
    sparse = qml.SparseHamiltonian(total.sparse_matrix(), [0, 1])
    sparse.H.data[0] = 0.0
    before = dict(map(lambda term: (term[0], float(term[1])), total.pauli_rep.items()))  # noqa: C417
    n_entries = sparse.H.nnz

    @qml.qnode(qml.device("default.qubit"))
    def circuit(w):
        layers(w)
        return qml.expval(qml.Z(0) @ qml.Z(1)), qml.expval(total), qml.expval(sparse)

    minimize(circuit, np.ones(3), subject_to={1: limit, 2: limit}, max_iterations=2)
    assert (dict(total.pauli_rep), weights.tolist(), sparse.H.nnz) == (before, [2, 1, 1], n_entries)


def leaky(chance, shots):
    """So much of the state lies outside the sector, at any angle."""

    @qml.qnode(qml.device("lightning.qubit", wires=2))
    def circuit(angle):
        qml.RY(2 * np.arcsin(np.sqrt(chance)), 0), qml.RY(angle, 1)
        return qml.expval(qml.Z(1)), qml.expval(qml.Z(0))

    options = {"subject_to": {1: vqec.eigenvalue(1)}, "max_iterations": 3}
    return partial(minimize, circuit, 3.0, max_shots=shots, **options)


@pytest.mark.filterwarnings("ignore:The shots cannot|Without noise")
@pytest.mark.parametrize("shots", [300, 3000, 100_000])
def test_a_sector_holds_only_when_its_leakage_is_shown_to_be_small(shots):
    results = [leaky(0.09, shots)(seed=seed) for seed in range(6)]
    assert not any(result.feasible for result in results)
    assert {result.status == "undecided" for result in results} >= {shots < 100_000}


def test_an_undecided_sector_names_the_shots_that_tell():
    with pytest.warns(UserWarning, match="cannot tell whether 1 holds"):
        result = leaky(0.0, 400)()
    assert (result.status, result.feasible) == ("undecided", False)
    assert leaky(0.0, result.constraints[1].shots_to_decide)().feasible


@pytest.mark.slow
def test_a_sector_that_does_not_commute_ends_within_its_standard_error():
    cost = qml.Z(0) @ qml.Z(1) + 0.7 * qml.X(0) + 0.4 * qml.X(1) - 0.3 * qml.Z(0)

    @qml.qnode(qml.device("lightning.qubit", wires=2))
    def circuit(w):
        layers(w)
        return qml.expval(cost), qml.expval(qml.Z(0))

    # With the first spin up, the second is in the field (0.4, 1).
    options = {"subject_to": {1: vqec.eigenvalue(1)}, "max_shots": 10**6, "max_iterations": 80}
    for seed in range(3):
        result = minimize(circuit, np.full(3, 0.5), **options, seed=seed)
        error = result.objective - (-0.3 - np.hypot(0.4, 1))
        assert result.feasible and abs(error) < 3 * result.standard_error < 0.06


def hopping(n_wires, is_compiled):
    """One particle on two sites of many."""

    def circuit(angle):
        if is_compiled:  # No single gate of these keeps the number.
            qml.RY(angle, 1), qml.X(0), qml.CNOT([1, 0])
        else:
            qml.X(0), qml.SingleExcitation(angle, [0, 1])
        number = qml.qchem.particle_number(n_wires)
        return qml.expval(qml.X(0) @ qml.X(1) + 0.5 * qml.Z(0)), qml.expval(number)

    return circuit


@pytest.mark.parametrize("limit", [1, vqec.eigenvalue(1)])
@pytest.mark.parametrize(("is_compiled", "shots"), [(True, None), (False, 300)])
def test_a_conserved_row_is_reported_and_not_trained_on(limit, is_compiled, shots):
    device = qml.device("default.mixed", wires=2)
    device = qml.noise.insert(device, qml.AmplitudeDamping, 0.1, "all")
    run = partial(minimize, qml.QNode(hopping(2, is_compiled), device, shots=shots), 0.5)
    with pytest.warns(UserWarning, match="conserves 1, so that was not trained on"):
        result = run(subject_to={1: limit}, max_iterations=20)
    report = result.constraints[1]
    assert (report.is_conserved, report.multiplier, result.feasible) == (True, 0, False)
    assert np.exp(1j * result.params) == pytest.approx(
        np.exp(1j * run(max_iterations=20).params), abs=0.1
    )


def test_a_wide_circuit_is_checked_gate_by_gate():
    def circuit(angle):
        return *hopping(40, False)(angle), qml.expval(qml.Z(1))

    qnode = qml.QNode(circuit, qml.device("null.qubit"), shots=10)
    with pytest.warns(UserWarning):
        result = minimize(qnode, 0.5, subject_to={1: 1, 2: 0.2}, max_iterations=0)
    assert [report.is_conserved for report in result.constraints.values()] == [True, False]


@pytest.mark.slow
def test_a_row_whose_gradient_is_only_noise_does_not_ruin_the_cost():
    qnode = qml.QNode(
        lambda w: (layers(w), [qml.expval(COST), qml.expval(qml.Y(0))])[1],
        qml.device("lightning.qubit", wires=2),
        shots=50,
    )
    result = minimize(lambda w: qnode(w), np.ones(3), subject_to={1: 0.2})
    assert result.status == "stalled" and abs(result.constraints[1].multiplier) < 0.1
    lowest = minimize(qml.set_shots(qnode, None), result.params).objective
    assert qml.set_shots(qnode, None)(result.params)[0] < lowest + 0.05
