import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pennylane_vqec.ansatz.callables import TwoLocalAnsatz
from pennylane_vqec.model.atoms import index_to_bits
from pennylane_vqec.simulators.mps import environments
from pennylane_vqec.simulators.mps.chain import ChainState
from pennylane_vqec.simulators.mps.dense import DenseState
from pennylane_vqec.simulators.mps.environments import FACTORS, Sweep, marginal
from pennylane_vqec.simulators.mps.layers import two_local_layout


def columns(monomials, n, basis):
    factors = np.array(FACTORS[basis])[index_to_bits(np.arange(2**n), n)]
    return np.array([factors[:, list(monomial)].prod(axis=1) for monomial in monomials])


def random_monomials(rng, n, count):
    return [tuple(np.flatnonzero(rng.random(n) < rng.random()).tolist()) for _ in range(count)]


@given(
    n=st.integers(1, 7),
    depth=st.integers(1, 4),
    entanglement=st.sampled_from(["full", "linear", "circular"]),
    basis=st.sampled_from(["bit", "spin"]),
    seed=st.integers(0, 99),
)
def test_any_degree_equals_default_qubit(reference, n, depth, entanglement, basis, seed):
    rng = np.random.default_rng(seed)
    angles, monomials = rng.uniform(0, 7, (depth, n)), random_monomials(rng, n, 12)
    layout, weights = (
        two_local_layout(TwoLocalAnsatz(entanglement), (depth, n)),
        rng.normal(size=12),
    )
    means, pullback = Sweep(layout, monomials, FACTORS[basis])(ChainState(layout, angles))
    table = columns(monomials, n, basis)
    expected = table @ reference.amplitudes(angles, entanglement) ** 2
    np.testing.assert_allclose(means, expected, rtol=0, atol=1e-10)
    expected = reference.gradient(weights @ table, angles, entanglement)
    np.testing.assert_allclose(pullback(weights), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("basis", ["bit", "spin"])
def test_jumping_blocks_equals_the_state_vector(monkeypatch, basis):
    monkeypatch.setattr(environments, "_BLOCK_SITES", 2)
    rng, layout = np.random.default_rng(0), two_local_layout(TwoLocalAnsatz(), (3, 13))
    angles, weights = rng.uniform(0, 7, (3, 13)), rng.normal(size=300)
    monomials = [tuple(sorted(rng.choice(13, 4, replace=False).tolist())) for _ in weights]
    sweep = Sweep(layout, monomials, FACTORS[basis])
    assert sum(len(block.jumping) > 0 for block in sweep._blocks) >= 2
    means, pullback = sweep(ChainState(layout, angles))
    state, table = DenseState(layout, angles), columns(monomials, 13, basis)
    np.testing.assert_allclose(means, table @ state.amplitudes**2, rtol=0, atol=1e-10)
    expected = state.pullback(2 * (weights @ table) * state.amplitudes)
    for _ in range(2):
        np.testing.assert_allclose(pullback(weights), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("n", "depth", "entanglement"), [(1000, 3, "full"), (300, 5, "full"), (300, 3, "circular")]
)
def test_wide_random_graph(n, depth, entanglement):
    rng, layout = (
        np.random.default_rng(1),
        two_local_layout(TwoLocalAnsatz(entanglement), (depth, n)),
    )
    edges = [tuple(sorted(edge)) for edge in nx.random_regular_graph(3, n, seed=0).edges]
    angles, sweep = rng.normal(0, 0.1, (depth, n)), Sweep(layout, edges, FACTORS["spin"])
    state = ChainState(layout, angles)
    means, pullback = sweep(state)
    for k in (0, n // 2, n):
        assert means[k] == pytest.approx(marginal(state, edges[k]) @ [1, -1, -1, 1], abs=1e-10)
    shift = np.zeros_like(angles)
    shift[1, n // 2] = np.pi / 2
    plus, minus = (sweep(ChainState(layout, angles + s))[0].sum() for s in (shift, -shift))
    found = pullback(np.ones(len(edges)))[1, n // 2]
    assert found == pytest.approx((plus - minus) / 2, abs=1e-9)
    assert abs(found) > 1e-4


def test_basis_states_have_exact_values_and_no_slope():
    flips, layout = (
        np.random.default_rng(2).integers(0, 2, (3, 200)),
        two_local_layout(TwoLocalAnsatz(), (3, 200)),
    )
    edges = [(k, k + 100) for k in range(100)]
    means, pullback = Sweep(layout, edges, FACTORS["bit"])(ChainState(layout, np.pi * flips))
    bits = flips.sum(axis=0) % 2
    np.testing.assert_allclose(means, bits[:100] * bits[100:], atol=1e-12)
    np.testing.assert_allclose(pullback(np.ones(100)), 0, atol=1e-12)
