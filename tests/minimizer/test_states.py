"""Sectors and excited states, against exact diagonalisation."""

from functools import partial

import jax
import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec

pytestmark = pytest.mark.slow

HUBBARD = qml.spin.fermi_hubbard("chain", [2], hopping=1.0, coulomb=-4.0)
NUMBER = qml.qchem.particle_number(4)
PAIR = qml.Z("a") @ qml.Z("b") + 0.6 * qml.X("a") + 0.3 * qml.X("b") + 0.2 * qml.Z("b")
LEVELS = np.linalg.eigvalsh(qml.matrix(PAIR))
minimize = partial(vqec.minimize, seed=0, starts=1)


def angles(*shape):
    return np.random.default_rng(0).uniform(-3, 3, shape)


def dimer(measure, device="lightning.qubit", **options):
    @qml.qnode(qml.device(device, wires=4), **options)
    def circuit(weights):
        qml.BasicEntanglerLayers(weights, range(4), rotation=qml.RY)
        return measure()

    return circuit


def energy_and_number():
    return {"energy": qml.expval(HUBBARD), "N": qml.expval(NUMBER)}


def pair(cost=PAIR, device="lightning.qubit", wires=("b", "a"), **options):
    @qml.qnode(qml.device(device, wires=wires), **options)
    def circuit(weights):
        qml.BasisState(np.array([1, 0]), ["a", "b"])
        vqec.TwoLocal(weights, ["a", "b"])
        return qml.expval(cost)

    return circuit


def test_a_mean_is_not_a_sector():
    circuit = dimer(energy_and_number)
    with pytest.warns(UserWarning, match=r"'N' is 1, .* give vqec.eigenvalue\(1\)"):
        mean = minimize(circuit, angles(4, 4), subject_to={"N": 1})
    assert mean.objective == pytest.approx(-1 - np.sqrt(2), abs=1e-4) and "eigenvalue" in str(mean)

    sector = minimize(circuit, angles(4, 4), subject_to={"N": vqec.eigenvalue(1)})
    report, chances = sector.constraints["N"], dimer(qml.probs)(sector.params)
    assert sector.status == "converged" and sector.objective == pytest.approx(-1, abs=1e-5)
    assert 1 - chances[[1, 2, 4, 8]].sum() <= report.leakage + 1e-12 < 1e-5
    assert (report.kind, report.bound, report.value) == ("eigenvalue", 1, pytest.approx(1))
    # The two-electron ground state lies 3.83 lower, which is the least weight that holds.
    assert 3.8 < report.multiplier < 40 and not sector.hints


def test_no_hint_where_the_observable_does_not_commute(circle):
    assert minimize(circle(), 1.0, subject_to={"x": 0.6}).hints == ()


@pytest.mark.parametrize("unit", [1.0, 1e-20])
@pytest.mark.parametrize("form", ["words", "matrix"])
def test_a_triplet_from_the_singlet_state(form, unit):
    spin = qml.dot([0.5] * 3, [p(0) @ p(1) for p in (qml.X, qml.Y, qml.Z)]) + 1.5
    cost = spin + 0.3 * qml.Z(0) @ qml.Z(1)
    spin = unit * spin if form == "words" else qml.Hermitian(unit * qml.matrix(spin), [0, 1])

    @qml.qnode(qml.device("lightning.qubit", wires=2))
    def circuit(weights):
        qml.StatePrep(np.array([0, 1, -1, 0]) / np.sqrt(2), [0, 1])
        vqec.TwoLocal(weights, [0, 1], repeats=2)
        return qml.expval(unit * cost), qml.expval(spin)

    result = minimize(circuit, np.zeros((2, 2)), subject_to={1: vqec.eigenvalue(2 * unit)})
    assert result.feasible and result.objective / unit == pytest.approx(1.7, abs=1e-5)


def test_a_sector_that_does_not_commute_is_approached_until_the_cost_is_right():
    magnetisation = qml.Z("a") + qml.Z("b")

    @qml.qnode(qml.device("lightning.qubit"))
    def circuit(weights):
        vqec.TwoLocal(weights, ["a", "b"])
        return qml.expval(PAIR), qml.expval(magnetisation)

    result = minimize(circuit, angles(2, 2), subject_to={1: vqec.eigenvalue(0)})
    lowest = np.linalg.eigvalsh(qml.matrix(PAIR)[1:3, 1:3])[0]
    assert result.feasible and result.objective == pytest.approx(lowest, abs=1e-3)


def test_a_sector_out_of_reach_reports_its_leakage():
    @qml.qnode(qml.device("lightning.qubit", wires=2))
    def circuit(angle):
        qml.RY(angle, 0)
        qml.RY(angle, 1)
        return qml.expval(qml.X(0)), qml.expval(qml.qchem.particle_number(2))

    result = minimize(circuit, 0.5, subject_to={1: vqec.eigenvalue(1)})
    assert (result.status, result.violated) == ("stalled", [1])
    report = result.constraints[1]
    assert (report.leakage, report.probability) == pytest.approx((0.5, 0.5), abs=1e-3)


@pytest.mark.parametrize(("tilt", "shots"), [(0.03, None), (0.3, None), (0.3, 1000)])
def test_leakages_that_exclude_each_other_keep_moderate_weights(tilt, shots):
    tilted = np.cos(tilt) * qml.Z(0) + np.sin(tilt) * qml.X(0)

    @qml.qnode(qml.device("lightning.qubit", wires=1))
    def circuit(angle):
        qml.RY(angle, 0)
        return qml.expval(qml.Z(0)), qml.expval(tilted)

    limits = {"subject_to": {1: vqec.eigenvalue(1)}, "orthogonal_to": [minimize(circuit, 1.0)]}
    long_run = {"tol": 0, "max_iterations": 400} if shots else {}
    result = minimize(qml.set_shots(circuit, shots), 1.0, **limits, **long_run)
    # Each row holds at one end of this range.
    assert -0.02 < np.arcsin(np.sin(result.params)) < tilt + 0.02
    assert max(report.multiplier for report in result.constraints.values()) < 1e10
    assert shots or (result.status == "stalled" and len(result.history) < 400)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (lambda a: qml.expval(2 * qml.Z(0) + qml.Z(1)), "nearest are 1, -1, 3"),
        (lambda a: qml.var(qml.Z(0)), "qml.expval of an observable"),
        (lambda a: qml.expval(a * qml.Z(0)), "does not depend on the parameters"),
    ],
)
def test_a_bad_sector_is_refused(measure, message):
    @qml.qnode(qml.device("default.qubit"))
    def circuit(angle):
        qml.RY(angle, 0)
        return qml.expval(qml.X(0)), measure(angle)

    with pytest.raises(ValueError, match=message):
        minimize(circuit, 0.5, subject_to={1: vqec.eigenvalue(0.5)})


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_every_level_in_any_units(unit):
    circuit, found = pair(unit * PAIR), []
    for _ in LEVELS:
        found.append(minimize(circuit, angles(2, 2), orthogonal_to=found, starts=2))
    assert [each.objective / unit for each in found] == pytest.approx(LEVELS, abs=1e-5)
    assert list(found[2].constraints) == ["orthogonal_to[0]", "orthogonal_to[1]"]
    assert all(each.status == "converged" for each in found)


@pytest.mark.parametrize(
    ("device", "wrap"), [("default.qubit", jax.numpy.array), ("default.mixed", np.array)]
)
def test_an_excited_state_from_the_ground_state_in_a_file(device, wrap, tmp_path):
    minimize(pair(), angles(2, 2)).save(tmp_path / "ground")
    ground = vqec.Minimum.load(tmp_path / "ground")
    result = minimize(pair(device=device), wrap(ground.params), orthogonal_to=[ground])
    assert result.feasible and result.objective == pytest.approx(LEVELS[1], abs=1e-3)


def test_an_excited_state_with_shots():
    ground = minimize(pair(), angles(2, 2))
    result = minimize(
        pair(), angles(2, 2), orthogonal_to=ground, max_shots=500_000, max_iterations=80
    )
    assert result.feasible and pair()(result.params) == pytest.approx(LEVELS[1], abs=0.01)
    assert result.objective == pytest.approx(LEVELS[1], abs=0.01 + 4 * result.standard_error)


def test_a_diagonal_sector_with_shots_takes_no_further_circuit():
    @qml.qnode(qml.device("lightning.qubit", wires=2), shots=200)
    def circuit(weights):
        vqec.TwoLocal(weights, [0, 1])
        return qml.expval(qml.Z(0) + 2 * qml.Z(1)), qml.expval(qml.qchem.particle_number(2))

    result = minimize(circuit, angles(2, 2), subject_to={1: vqec.eigenvalue(1)})
    assert result.feasible and result.objective == pytest.approx(-1, abs=0.03)
    assert set(np.diff(result.history.n_circuits)) == {2 * 4 + 1}


def test_an_earlier_state_keeps_its_own_arguments():
    @qml.qnode(qml.device("default.qubit"))
    def circuit(angle, offset):
        qml.RY(angle + offset, 0)
        return qml.expval(qml.Z(0))

    ground = minimize(circuit, 1.0, args=(0.0,))
    excited = minimize(circuit, 1.0, args=(0.7,), orthogonal_to=[ground])
    assert excited.objective == pytest.approx(1, abs=1e-4)


def test_a_channel_cannot_be_run_backwards():
    @qml.qnode(qml.device("default.mixed", wires=1))
    def circuit(angle):
        qml.RY(angle, 0)
        qml.BitFlip(0.1, 0)
        return qml.expval(qml.Z(0))

    with pytest.raises(ValueError, match="BitFlip does not allow"):
        minimize(circuit, 1.0, orthogonal_to=[minimize(circuit, 1.0)])


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_the_force_on_an_excited_state_in_a_sector(device):
    def cost(a):
        words = [qml.X(0) @ qml.X(1), qml.Y(0) @ qml.Y(1), qml.Z(0), qml.Z(0) @ qml.Z(1)]
        return qml.dot([0.5, 0.5, a, -2 * a], words)

    @qml.qnode(qml.device(device, wires=2))
    def circuit(weights, a):
        vqec.TwoLocal(weights, [0, 1])
        return qml.expval(cost(a)), qml.expval(qml.Z(0) + qml.Z(1))

    run = partial(minimize, circuit, angles(2, 2), args=(0.4,), subject_to={1: vqec.eigenvalue(0)})
    result = run(orthogonal_to=[run()])
    # The level is 2a + sqrt(1 + a²).
    found = qml.grad(result.lagrangian)(qml.numpy.array(0.4))
    assert found == pytest.approx(2 + 0.4 / np.sqrt(1.16), abs=1e-3)


def test_a_wide_sector_builds_no_table():
    number = qml.qchem.particle_number(60)

    @qml.qnode(qml.device("vqec.mps", wires=60), shots=20)
    def circuit(angle):
        qml.RY(angle, 0)
        return qml.expval(qml.Z(0)), qml.expval(number)

    result = minimize(circuit, 0.0, subject_to={1: vqec.eigenvalue(2)}, max_iterations=0)
    assert result.constraints[1].leakage == 1 and not result.feasible
