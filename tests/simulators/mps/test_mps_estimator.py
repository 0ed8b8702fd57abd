import pickle
import tracemalloc

import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec
from pennylane_vqec.ansatz.callables import TwoLocalAnsatz
from pennylane_vqec.measure.estimator import Estimator
from pennylane_vqec.measure.runner import Runner
from pennylane_vqec.model.scoring.observables import Observables
from pennylane_vqec.simulators.mps import estimator
from pennylane_vqec.simulators.mps.estimator import MPSEstimator, supports


def observables(n, hard=False):
    x = vqec.binaries("x", n)
    rows = [x[0] + 2 * x[n - 1] <= 1, x[1] * x[2] * x[n - 1] >= 0.2]
    rows = rows if hard else [row.on_average() for row in rows]
    return Observables(vqec.Problem(maximize=np.arange(1, n + 1) @ x, subject_to=rows))


def on_mps(rows, n, ansatz=None):
    return MPSEstimator(Runner("vqec.mps", n), ansatz or TwoLocalAnsatz(), rows)


def angles(depth, n):
    return np.random.default_rng(0).uniform(0, 7, (depth, n))


@pytest.mark.parametrize("by_table", [True, False])
@pytest.mark.parametrize("settings", [("full", 1), ("linear", 2), ("circular", 1)])
def test_exact_values_and_gradients(account, reference, monkeypatch, by_table, settings):
    if not by_table:
        monkeypatch.setattr(estimator, "_SMALL_TABLE_WIRES", 0)
    rows, params, weights = observables(5), angles(3, 5), np.array([1.0, 0.5, -2.0])
    run = on_mps(rows, 5, TwoLocalAnsatz(*settings))
    changing = params.copy()
    found = run.linearize(changing, None, None)
    changing += 1
    assert found.center.is_distribution == by_table
    assert (
        account.usage.circuits,
        account.usage.shots,
        run.shifted_circuits(params, None),
    ) == (1, 0, 0)
    values = rows.table @ reference.amplitudes(params, *settings) ** 2
    gradient = reference.gradient(weights @ rows.table, params, *settings)
    np.testing.assert_allclose(found.center.values, values, rtol=0, atol=1e-10)
    np.testing.assert_allclose(found.gradient(weights), gradient, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("n", "depth", "repeats"), [(12, 2, 2), (4, 1, 3), (5, 3, 3)])
def test_shot_gradients_have_the_mean_and_spread_of_independent_shots(n, depth, repeats):
    rows, params, rng = observables(n, hard=True), angles(depth, n), np.random.default_rng(1)
    run, weights = on_mps(rows, n, TwoLocalAnsatz(repeats=repeats)), np.ones(3)
    exact = run.linearize(params, None, rng).gradient(weights)
    found = run.linearize(params, 4000, rng)
    np.testing.assert_array_equal(found.batch.scores, rows.score(found.batch.bits))
    by_circuit = (weights @ found.batch.scores).reshape(repeats, depth, n, 2, -1)
    error = np.sqrt(by_circuit.var(axis=-1).sum(axis=(0, 3)) / 4000) / 2
    z = (found.gradient(weights) - exact) / error
    assert np.abs(z).max() < 4
    assert z.std() > 0.3
    flat = by_circuit.reshape(-1, 4000)
    assert np.abs(np.corrcoef(flat) - np.eye(len(flat))).max() < 0.1


def test_counts_equal_those_of_real_tapes(account):
    totals = []
    for name in ("vqec.mps", "default.qubit"):
        device, rng = qml.device(name, seed=0), np.random.default_rng(0)
        run = Estimator.on(Runner(device, 3), TwoLocalAnsatz(repeats=2), (2, 3), observables(3))
        assert isinstance(run, MPSEstimator) == (name == "vqec.mps")
        account.usage *= 0
        with qml.Tracker(device) as tracker:
            run.linearize(angles(2, 3), 7, rng)
            run.measure(angles(2, 3), 5, rng)
        totals.append((tracker.totals["executions"], tracker.totals["shots"]))
        assert totals[-1] == (account.usage.circuits, account.usage.shots)
    assert totals == [(26, 25 * 7 + 5)] * 2


def test_other_ansatzes_run_through_tapes(reference):
    def halved(params, wires):
        vqec.TwoLocal(params / 2, wires)

    rows, params = observables(3), angles(2, 3)
    run = Estimator.on(Runner("vqec.mps", 3), halved, params.shape, rows)
    assert type(run) is Estimator
    found = run.linearize(params, None, np.random.default_rng(0)).gradient(np.ones(3))
    expected = reference.gradient(rows.table.sum(axis=0), params / 2) / 2
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


def test_randomness_comes_from_rng_alone():
    run = on_mps(None, 30)
    first, again, other = (
        copy.sample(angles(3, 30), 9, np.random.default_rng(seed))
        for copy, seed in [(run, 0), (pickle.loads(pickle.dumps(run)), 0), (run, 1)]
    )
    assert (first.shape, first.dtype) == ((9, 30), np.uint8)
    assert (first == again).all()
    assert (first != other).any()


@pytest.mark.parametrize(
    ("n", "depth", "shots", "hard", "message"),
    [
        (30, 10, 50, False, r"bond dimension is 2\*\*9.*lightning.qubit"),
        (20, 200, None, False, "state vector"),
        (2000, 9, 1, False, "tensors of 2000 wires"),
        (25, 3, None, True, "table.*Use shots"),
        (100, 3, 10**6, False, "GiB.*fewer shots"),
        (1000, 9, None, False, "sweep"),
    ],
)
def test_limits_are_checked_before_allocating(account, n, depth, shots, hard, message):
    rows, params = observables(n, hard), angles(depth, n)
    if message == "sweep":
        x = vqec.binaries("x", n)
        rows = Observables(vqec.Problem(minimize=(x[:500] * x[500:]).sum()))
    run = on_mps(rows, n)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            run.check(params, shots)
        with pytest.raises(ValueError, match=message):
            run.linearize(params, shots, np.random.default_rng(0))
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()
    assert account.usage.circuits == 0
    assert not supports(TwoLocalAnsatz(), (depth, n), shots, rows)


@pytest.mark.parametrize(
    "case", [(8, 3, "circular", 3, 150), (12, 12, "full", 1, None), (200, 5, "full", 1, None)]
)
def test_supported(case):
    n, depth, *settings, shots = case
    assert supports(TwoLocalAnsatz(*settings), (depth, n), shots, observables(n))


def test_lightning_is_preferred_where_it_is_quicker():
    assert not supports(TwoLocalAnsatz("linear"), (9, 21), 10_000, observables(21))
    assert supports(TwoLocalAnsatz("linear"), (9, 40), 10_000, observables(40))


@pytest.mark.parametrize("shots", [None, 5])
def test_bad_angles(shots):
    run, rng = on_mps(observables(3), 3), np.random.default_rng(0)
    with pytest.raises(ValueError, match="NaN"):
        run.measure(np.full((2, 3), np.nan), shots, rng)
    x = vqec.binaries("x", 3)
    values = vqec.expectations(vqec.Problem(minimize=x.sum()), TwoLocalAnsatz(), "vqec.mps", shots)
    for shape in (3, 2), (0, 3):
        with pytest.raises(ValueError, match=r"shape \(depth, 3\)"):
            values(np.zeros(shape))
