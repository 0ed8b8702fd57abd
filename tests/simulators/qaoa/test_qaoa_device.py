"""``vqec.qaoa`` against ``default.qubit``, which runs the decomposed gates."""

import itertools
import tracemalloc

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pennylane.exceptions import DeviceError

import pennylane_vqec as vqec
from pennylane_vqec.ansatz.mixer import Group, Mixer
from pennylane_vqec.ansatz.qaoa_layers import QAOAAnsatz
from pennylane_vqec.simulators.qaoa import threads


def random_ansatz(rng, n, sizes=(), is_warm=False, n_words=12, n_phases=2):
    """Groups of these sizes on scattered wires, and words of one to four wires."""
    order, groups = rng.permutation(n).tolist(), []
    for size in sizes:
        wires, order = tuple(sorted(order[:size])), order[size:]
        groups += [Group(wires, int(rng.integers(len(wires) + 1)))] if wires else []
    words = {
        tuple(sorted(rng.permutation(n)[: rng.integers(1, 5)].tolist())) for _ in range(n_words)
    }
    columns = tuple(range(n_phases))
    terms = tuple((word, columns, tuple(rng.normal(size=n_phases))) for word in sorted(words))
    bias = tuple(rng.normal(0, 1.5, n).tolist()) if is_warm else ()
    return QAOAAnsatz(Mixer(n, tuple(groups), bias), (1.0,) * n_phases, terms)


@st.composite
def circuits(draw, widest=9):
    rng, n = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(1, widest))
    sizes = draw(st.lists(st.integers(1, 7), max_size=3))
    ansatz = random_ansatz(rng, n, sizes, draw(st.booleans()), draw(st.integers(0, 12)))
    return ansatz, qml.numpy.array(rng.uniform(-4, 4, ansatz.shape(draw(st.integers(1, 2)))))


def node(name, ansatz, measure, wires=None, device_wires=None, **options):
    def circuit(params):
        ansatz(params, range(ansatz.n_wires) if wires is None else wires)
        return measure()

    return qml.QNode(circuit, qml.device(name, wires=device_wires, seed=0), **options)


def both(ansatz, measure, **options):
    options.setdefault("device_wires", ansatz.n_wires)
    return [node(name, ansatz, measure, **options) for name in ("vqec.qaoa", "default.qubit")]


def observable(n):
    return 0.3 + qml.Z(0) - 1.7 * qml.prod(*map(qml.Z, range(n // 2, n))) + 0.4 * qml.Z(n - 1)


@given(circuits())
def test_the_state_equals_that_of_the_gates(circuit):
    ansatz, params = circuit
    ours, theirs = both(ansatz, qml.state)
    assert np.allclose(ours(params), theirs(params), rtol=0, atol=1e-12)


@given(circuits(widest=6))
def test_means_variances_and_their_gradients_equal_those_of_the_gates(circuit):
    (ansatz, params), n = circuit, circuit[0].n_wires
    nodes = both(ansatz, lambda: (qml.expval(observable(n)), qml.var(observable(n))))
    assert np.allclose(*(each(params) for each in nodes), rtol=0, atol=1e-11)
    slopes = [qml.grad(lambda p, f=each: f(p)[0] + 0.7 * f(p)[1])(params) for each in nodes]
    assert np.allclose(*slopes, rtol=0, atol=1e-9)


@given(circuits())
def test_the_gates_never_leave_the_strings_with_the_right_counts(circuit):
    ansatz, params = circuit
    bits = np.array(list(itertools.product((0, 1), repeat=ansatz.n_wires)))
    is_kept = np.ones(len(bits), dtype=bool)
    for wires, ones in ansatz.mixer.groups:
        is_kept &= bits[:, wires].sum(axis=1) == ones
    gates = both(ansatz, qml.probs)[1]
    assert gates(params)[~is_kept].sum() < 1e-25
    weights = is_kept * np.exp(bits @ ansatz.mixer.biases)
    assert np.allclose(gates(0 * params), weights / weights.sum(), rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("n", "sizes"), [(19, ()), (16, ()), (19, (3,)), (17, (13,)), (16, (7, 8))]
)
def test_states_of_many_chunks_and_threads(n, sizes, monkeypatch):
    rng = np.random.default_rng(n)
    ansatz = random_ansatz(rng, n, sizes, is_warm=True)
    groups = tuple(Group(wires, len(wires) // 2) for wires, _ in ansatz.mixer.groups)
    ansatz = QAOAAnsatz(Mixer(n, groups, ansatz.mixer.bias), ansatz.shares, ansatz.terms)
    params, direction = qml.numpy.array(rng.uniform(-1, 1, (2, 3))), rng.normal(size=(2, 3))
    monkeypatch.setattr(threads, "_PART_AMPLITUDES", 128)
    mean, runs = node("vqec.qaoa", ansatz, lambda: qml.expval(observable(n))), []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "n_threads", lambda cores=cores: cores)
        runs.append((node("vqec.qaoa", ansatz, qml.state)(params), qml.grad(mean)(params)))
    assert all(np.array_equal(*pair) for pair in zip(*runs, strict=True))
    expected = node("lightning.qubit", ansatz, qml.state, device_wires=n)(params.numpy())
    assert np.allclose(runs[0][0], expected, rtol=0, atol=1e-13)
    difference = (mean(params + 1e-6 * direction) - mean(params - 1e-6 * direction)) / 2e-6
    assert (runs[0][1] * direction).sum() == pytest.approx(difference, abs=1e-7)


@pytest.fixture
def small():
    rng = np.random.default_rng(3)
    mixer = Mixer(5, (Group((0, 2, 3), 1),), tuple(rng.normal(size=5)))
    ansatz = QAOAAnsatz(mixer, (1.0,), random_ansatz(rng, 5, n_words=5, n_phases=1).terms)
    return ansatz, qml.numpy.array(rng.uniform(-1, 1, (2, 2)))


@pytest.mark.parametrize(
    "measure",
    [
        qml.probs,
        qml.state,
        lambda: qml.probs(wires=["d", "idle", "a"]),
        lambda: qml.expval(qml.Projector([1, 0, 0], wires=["c", "idle", "a"])),
        lambda: qml.var(qml.Projector([0, 1], wires=["e", "b"])),
        lambda: qml.expval(qml.Z("idle") @ qml.Z("b") + 2 * qml.Z("idle")),
        lambda: qml.expval(qml.Hermitian(np.diag([1.0, 5, -2, 3]), wires=["e", "a"])),
        lambda: qml.expval(qml.Identity("a")),
    ],
)
def test_measurements_on_labelled_and_idle_wires(small, measure):
    ansatz, params = small
    ours, theirs = both(ansatz, measure, wires=list("cabed"), device_wires=["idle", *"abcde"])
    assert np.allclose(ours(params), theirs(params), rtol=0, atol=1e-12)


def test_samples_follow_the_probabilities_and_the_seed():
    rng = np.random.default_rng(0)
    ansatz, shots = random_ansatz(rng, 11, (3,), is_warm=True), 400_000
    params = rng.uniform(-1, 1, (2, 3))
    chances = both(ansatz, qml.probs)[1](params)
    first, again = (node("vqec.qaoa", ansatz, qml.sample, shots=shots)(params) for _ in range(2))
    counts = np.bincount(first @ (1 << np.arange(11))[::-1], minlength=2**11)
    assert np.array_equal(first, again) and not counts[chances < 1e-20].any()
    assert (np.abs(counts - shots * chances) < 5 * np.sqrt(shots * chances) + 3).all()


def test_parameter_shift_and_the_jacobian_of_probabilities(small):
    ansatz, params = small
    ours, theirs = both(ansatz, lambda: qml.probs(wires=[0, 4]))
    assert np.allclose(qml.jacobian(ours)(params), qml.jacobian(theirs)(params), atol=1e-10)
    exact = qml.grad(both(ansatz, lambda: qml.expval(observable(5)))[1])(params)
    sampled = node("vqec.qaoa", ansatz, lambda: qml.expval(observable(5)), shots=20_000)
    assert np.allclose(qml.grad(sampled)(params), exact, atol=0.25) and np.abs(exact).max() > 1


def test_shifts_of_some_angles_with_a_shot_vector_and_two_measurements(small, doubles):
    import jax

    ansatz = small[0]

    def slopes(name, **options):
        @qml.qnode(qml.device(name, seed=0), **options)
        def circuit(beta):
            ansatz([[0.4, beta]], range(5))
            return qml.expval(observable(5)), qml.probs(wires=[0, 4])

        return jax.jacobian(circuit)(0.3)

    mean, chances = slopes("default.qubit")
    for own_mean, own_chances in slopes("vqec.qaoa", shots=(40_000, 50_000)):
        assert np.allclose(own_chances, chances, atol=0.03) and np.abs(chances).max() > 0.1
        assert own_mean == pytest.approx(float(mean), abs=0.1)


def test_its_own_gradient_takes_one_circuit_also_under_jit(small, doubles):
    import jax

    ansatz, params = small
    ours, theirs = both(ansatz, lambda: qml.expval(observable(5)))
    with qml.Tracker(ours.device) as tracker:
        qml.grad(ours)(params)
    assert (tracker.totals["executions"], tracker.totals["derivatives"]) == (1, 1)
    jitted = jax.jit(jax.grad(ours))(jax.numpy.array(params))
    assert np.allclose(jitted, qml.grad(theirs)(params), rtol=0, atol=1e-10)


def test_expectations_of_a_problem_and_their_jacobian():
    x = vqec.binaries("x", 5)
    rules = [x[1:4].sum() == 2, ([3, 1, 2, 2, 1] @ x <= 5).with_probability(0.9)]
    problem = vqec.Problem(maximize=[3, 1, 2, 5, 4] @ x - x[0] * x[4], subject_to=rules)
    ansatz = vqec.qaoa_ansatz(problem, mixer="auto")

    def scaled(params, wires):
        ansatz(params**2, wires)

    ours, theirs = (vqec.expectations(problem, scaled, d) for d in ("vqec.qaoa", "default.qubit"))
    params = ansatz.initial(1)
    assert np.allclose(ours(params), theirs(params), rtol=0, atol=1e-12)
    assert np.allclose(qml.jacobian(ours)(params), qml.jacobian(theirs)(params), atol=1e-10)


def test_a_six_by_six_assignment_runs_on_its_36_wires():
    problem = vqec.problems.assignment(np.random.default_rng(0).integers(1, 100, (6, 6)))
    ansatz = vqec.qaoa_ansatz(problem, mixer="auto")
    bits = node("vqec.qaoa", ansatz, qml.sample, shots=500)(ansatz.initial(8)).reshape(-1, 6, 6)
    assert (bits.sum(axis=2) == 1).all()
    # Of the strings with one 1 in each row, 1.5% are permutations.
    assert (bits.sum(axis=1) == 1).all(axis=1).mean() > 0.2


def test_a_state_past_the_memory_is_refused_before_any_is_taken():
    ansatz = vqec.qaoa_ansatz(vqec.Problem(minimize=vqec.binaries("x", 50).sum()))
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"2\*\*50.0 amplitudes for these 50 wires"):
        node("vqec.qaoa", ansatz, lambda: qml.expval(qml.Z(0)))(ansatz.initial(1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (lambda: qml.expval(qml.X(0)), "observable PauliX.*lightning.qubit"),
        (lambda: (qml.RX(0.1, 0), qml.probs())[1], "gate RX .*lightning.qubit"),
        (lambda: qml.purity([0]), "measurement Purity"),
    ],
)
def test_other_circuits_are_refused(small, measure, message):
    with pytest.raises(DeviceError, match=message):
        node("vqec.qaoa", small[0], measure)(small[1])


def test_angles_that_are_not_finite_are_refused(small):
    with pytest.raises(ValueError, match="NaN"):
        node("vqec.qaoa", small[0], qml.probs)(np.full((1, 2), np.nan))
