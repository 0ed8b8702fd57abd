import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pennylane_vqec.ansatz.callables import TwoLocalAnsatz
from pennylane_vqec.simulators.mps import chain, dense
from pennylane_vqec.simulators.mps.chain import ChainState
from pennylane_vqec.simulators.mps.dense import DenseState
from pennylane_vqec.simulators.mps.environments import marginal
from pennylane_vqec.simulators.mps.layers import two_local_circuit

ENTANGLEMENTS = ["full", "linear", "circular"]
ENGINES = [ChainState, DenseState]


def state_of(engine, weights, entanglement="full", repeats=1):
    circuit = two_local_circuit(TwoLocalAnsatz(entanglement, repeats), weights)
    return engine(circuit.layout, circuit.angles)


@given(
    n=st.integers(1, 9),
    shape=st.sampled_from([(1, 1), (1, 3), (2, 1), (2, 3), (3, 1), (3, 2), (4, 1), (5, 1)]),
    entanglement=st.sampled_from(ENTANGLEMENTS),
    seed=st.integers(0, 99),
)
def test_amplitudes_and_gradients_equal_default_qubit(reference, n, shape, entanglement, seed):
    (depth, repeats), rng = shape, np.random.default_rng(seed)
    weights, table = rng.uniform(-7, 7, (depth, n)), rng.normal(size=2**n)
    amplitudes = reference.amplitudes(weights, entanglement, repeats)
    gradient = reference.gradient(table, weights, entanglement, repeats)
    circuit = two_local_circuit(TwoLocalAnsatz(entanglement, repeats), weights)
    for engine in ENGINES:
        state = engine(circuit.layout, circuit.angles)
        (found,) = circuit.to_values(state.pullback(2 * table * state.amplitudes))
        np.testing.assert_allclose(state.amplitudes, amplitudes, rtol=0, atol=1e-10)
        np.testing.assert_allclose(found, gradient, rtol=0, atol=1e-10)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("depth", "entanglement"), [(1, "full"), (4, "full"), (3, "circular")])
@pytest.mark.parametrize("chunk", [2**20, 2**11])
def test_each_shifted_circuit_fits(reference, monkeypatch, engine, depth, entanglement, chunk):
    for module in (chain, dense):
        monkeypatch.setattr(module, "CHUNK_ENTRIES", chunk)
    rng, n, shots = np.random.default_rng(1), 4, 3001
    weights = rng.uniform(0, 7, (depth, n))
    state = state_of(engine, weights, entanglement)
    fits = [reference.fit(state.sample(shots, rng).T, state.amplitudes**2)]
    bits = state.sample_shifts(np.arange(depth), shots, rng).T.reshape(depth, n, 2, shots, n)
    for layer, wire, sign in np.ndindex(depth, n, 2):
        shifted = weights.copy()
        shifted[layer, wire] += (1 - 2 * sign) * np.pi / 2
        expected = state_of(DenseState, shifted, entanglement).amplitudes ** 2
        fits.append(reference.fit(bits[layer, wire, sign], expected))
    assert min(fits) > 1e-4


@pytest.mark.parametrize("entanglement", ENTANGLEMENTS)
def test_wide_samples_fit_across_runs_of_sites(reference, entanglement):
    rng = np.random.default_rng(2)
    # Small angles keep distant wires correlated through the full layers.
    weights = rng.normal(0, 0.05, (3, 1000))
    watched = [0, 14, 15, 16, 17, 999]
    weights[:, watched] = rng.uniform(0, 7, (3, 6))
    state = state_of(ChainState, weights, entanglement)
    bits, expected = state.sample(4000, rng).T, marginal(state, watched)
    assert expected.sum() == pytest.approx(1, abs=1e-10)
    assert reference.fit(bits[:, watched], expected) > 1e-4
    assert reference.fit(bits[:, watched[::-1]], expected) < 1e-9


def test_high_entropy_neither_overflows_nor_underflows(reference):
    rng = np.random.default_rng(3)
    state = state_of(ChainState, rng.uniform(0, 7, (3, 5000)), "linear")
    last = list(range(4995, 5000))
    assert reference.fit(state.sample(2000, rng).T[:, last], marginal(state, last)) > 1e-4


@pytest.mark.parametrize(("engine", "n"), [(ChainState, 1000), (DenseState, 9)])
@pytest.mark.parametrize("entanglement", ENTANGLEMENTS)
def test_basis_states_are_sampled_exactly(engine, n, entanglement):
    rng = np.random.default_rng(4)
    flips = rng.integers(0, 2, (3, n))
    state = state_of(engine, np.pi * flips, entanglement)
    assert (flips.sum(axis=0) % 2 == state.sample(20, rng).T).all()


def test_shifts_of_a_basis_state_change_only_their_own_wire():
    rng = np.random.default_rng(5)
    flips = rng.integers(0, 2, (3, 40))
    bits = state_of(ChainState, np.pi * flips).sample_shifts(np.arange(3), 50, rng)
    changed = (flips.sum(axis=0) % 2 != bits.T).reshape(3, 40, 100, 40).any(axis=2)
    assert (changed == np.eye(40)).all()


def test_numba_loads_late_and_needs_no_cache(tmp_path):
    package = Path(chain.__file__).parents[2]
    shutil.copytree(package, tmp_path / package.name, ignore=shutil.ignore_patterns("__pycache__"))
    # A file where each cache folder would go stops every user, root too, from writing there.
    blocked = tmp_path / package.name / "simulators" / "mps" / "__pycache__"
    blocked.touch()
    script = (
        "import sys, pennylane_vqec.simulators.mps as mps\n"
        "assert 'numba' not in sys.modules\n"
        "from pennylane_vqec.simulators.mps import kernel\n"
        "print(kernel.__file__, kernel.draw.dispatcher.stats.cache_path)"
    )
    places = dict.fromkeys(["XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    run = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | places,
        capture_output=True,
        text=True,
    )
    assert run.stdout.strip() == f"{blocked.with_name('kernel.py')} None", run.stderr
