"""The score function against parameter shift's exact gradient."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pennylane_vqec as vqec
from pennylane_vqec.ansatz.callables import TwoLocalAnsatz
from pennylane_vqec.backend.budget import Usage
from pennylane_vqec.measure.estimator import Estimator
from pennylane_vqec.measure.runner import Runner
from pennylane_vqec.model.atoms import index_to_bits
from pennylane_vqec.simulators.mps.chain import ChainState
from pennylane_vqec.simulators.mps.dense import DenseState
from pennylane_vqec.simulators.mps.layers import two_local_circuit
from pennylane_vqec.simulators.mps.score import ScoreFunction

seeds, entanglements = st.integers(0, 2**32), st.sampled_from(["full", "linear", "circular"])


def by_parameter_shift(table, ansatz, params):
    observables = vqec.Problem(minimize=vqec.diagonal(table)).observables
    estimator = Estimator(Runner("default.qubit", observables.n_wires), ansatz, observables)
    measured = estimator.linearize(params, None, np.random.default_rng(0))
    return observables, measured.center.weights, measured.gradient(np.ones(1))


@given(seeds, st.integers(1, 5), st.integers(1, 3), entanglements, st.integers(1, 2))
def test_its_mean_is_the_exact_gradient(seed, n, depth, entanglement, repeats):
    rng, ansatz = np.random.default_rng(seed), TwoLocalAnsatz(entanglement, repeats)
    table, params = rng.normal(size=2**n), rng.uniform(0, 2 * np.pi, (depth, n))
    _, probabilities, exact = by_parameter_shift(table, ansatz, params)
    strings, weights = index_to_bits(np.arange(2**n), n), probabilities * table
    estimator = ScoreFunction(ansatz, is_noiseless=True)
    assert estimator.pull_scores(params, strings, weights) == pytest.approx(exact, abs=1e-7)
    circuit = two_local_circuit(ansatz, params)
    for engine in (ChainState, DenseState):
        by_angle = engine(circuit.layout, circuit.angles).pull_scores(strings, weights, 1e-9)
        assert circuit.to_values(by_angle)[0] == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("shots", [1, 2, 30])
def test_the_baseline_adds_no_bias(account, shots):
    rng, ansatz = np.random.default_rng(0), TwoLocalAnsatz()
    table, params = 1 + rng.normal(size=8), rng.uniform(0, 2 * np.pi, (2, 3))
    observables, _, exact = by_parameter_shift(table, ansatz, params)
    estimator = Estimator.on(Runner("vqec.mps", 3), ansatz, params.shape, observables)
    score = ScoreFunction(ansatz, is_noiseless=True)
    account.usage = Usage()
    samples = (estimator.measure(params, shots, rng) for _ in range(2000))
    draws = np.array([score.linearize(params, each).gradient([1.0]) for each in samples])
    assert (np.abs(draws.mean(axis=0) - exact) < 4 * draws.std(axis=0) / np.sqrt(2000)).all()
    assert account.usage == Usage(2000, 2000, 2000 * shots)


def test_amplitudes_too_small_for_a_float_do_no_harm():
    rng, n = np.random.default_rng(0), 5000
    params, bits = rng.uniform(1, 2, (1, n)), rng.integers(0, 2, (1, n), dtype=np.uint8)
    estimator = ScoreFunction(TwoLocalAnsatz(), is_noiseless=True)
    expected = np.where(bits, 1 / np.tan(params / 2), -np.tan(params / 2))
    assert estimator.pull_scores(params, bits, np.ones(1)) == pytest.approx(expected)


@pytest.mark.parametrize("n", [3, 30])
@pytest.mark.parametrize("angle", [0.0, 1e-7])
def test_a_sample_that_only_noise_gives_has_a_bounded_score(n, angle):
    estimator = ScoreFunction(TwoLocalAnsatz(), is_noiseless=False)
    flipped = np.eye(1, n, dtype=np.uint8)
    assert np.abs(estimator.pull_scores(np.full((2, n), angle), flipped, np.ones(1))).max() < 1


@pytest.mark.parametrize("entanglement", ["full", "circular"])
def test_the_chain_and_the_state_vector_agree_on_many_samples(entanglement):
    rng = np.random.default_rng(0)
    circuit = two_local_circuit(TwoLocalAnsatz(entanglement), rng.uniform(0, 7, (4, 7)))
    chain, dense = (engine(circuit.layout, circuit.angles) for engine in (ChainState, DenseState))
    bits, weights = dense.sample(203, rng).T, rng.normal(size=203)
    expected = dense.pull_scores(bits, weights, 0.0)
    assert chain.pull_scores(bits, weights, 0.0) == pytest.approx(expected)
