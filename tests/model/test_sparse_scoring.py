"""The compiled scorer against the plain one, on random models."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numba import njit
from random_models import Logical

import pennylane_vqec as vqec
from pennylane_vqec.model.scoring.network_scoring import score_network
from pennylane_vqec.model.scoring.sparse_scoring import decode, empty_scores, score
from pennylane_vqec.model.scoring.structure import find_structure


@njit
def decode_and_score(structure, raw, bits, clause_penalties, penalties, prices, scores):
    decode(structure.groups, raw, bits)
    if len(structure.network.windows):
        score_network(structure.network, structure.groups, bits, scores.network)
    score(structure, bits, clause_penalties, penalties, prices, scores)


def structure_of(problem):
    observables = problem.observables
    return find_structure(observables.bit_rows(), observables.n_wires, observables.new_nodes())


def random_problem(rng):
    x, k = vqec.binaries("x", 9), vqec.integer("k", -2, 3)
    spin = 1 - 2 * x[8]
    unit = rng.choice([1, 0.1, 1e-7, 1e6])

    def some(count):
        return x[rng.choice(9, count, replace=False)]

    def polynomial(degree):
        atoms = [*x, k, spin]
        factors = (rng.choice(len(atoms), rng.integers(1, degree + 1)) for _ in range(6))
        products = (np.prod([atoms[a] for a in chosen]) for chosen in factors)
        return unit * (sum(int(rng.integers(-4, 5)) * each for each in products) + 2)

    def bounded(body):
        # Whole multiples of the unit, so that many samples lie on a bound up to rounding.
        low = unit * rng.integers(-3, 5)
        return [body <= low, body >= low, body == low, body.between(low, low + 3 * unit)][
            rng.integers(4)
        ]

    makers = [
        lambda: some(rng.integers(2, 5)).sum() == 1,
        lambda: -unit * some(3).sum() >= -unit,
        lambda: some(2).sum() <= 1,
        lambda: unit * some(rng.integers(1, 5)).sum() >= unit,
        lambda: [1, -1, 1] @ some(3) <= 1,
        lambda: [1, 2, 1, -1e9] @ some(4) <= 0,
        lambda: [1, 1, -1e9] @ -some(3) >= 0,
        lambda: bounded(polynomial(1)),
        lambda: bounded(polynomial(3)),
        lambda: vqec.all_of(bounded(polynomial(1)), some(2).sum() >= 1),
        lambda: 0 * x[0] <= rng.integers(-1, 9),
    ]
    rows = [makers[kind]() for kind in rng.integers(len(makers), size=rng.integers(0, 6))]
    sense = rng.choice(["minimize", "maximize"])
    return vqec.Problem(**{sense: polynomial(4)}, subject_to=rows, variables=[*x, k])


@settings(max_examples=150)
@given(st.integers(0, 2**32), st.sampled_from([1, 4, 63, 64, 65, 150]))
@example(seed=807012, shots=1)
@pytest.mark.slow
def test_it_equals_the_plain_scorer(seed, shots):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng)
    observables, structure = problem.observables, structure_of(problem)
    n_clauses, units = len(structure.clauses.starts) - 1, structure.units
    raw = (rng.random((problem.n_qubits, shots)) < rng.random((problem.n_qubits, 1))).view(np.uint8)
    bits, scores = np.empty_like(raw), empty_scores(structure, shots)
    # A constraint that forbids each of its products becomes several clauses.
    bodies, owner, n_rows = np.unique(structure.bodies, return_inverse=True, return_counts=True)
    multipliers, is_whole = rng.random(len(bodies)), n_rows[owner] == 1
    penalties, no_prices = multipliers[owner] * units, np.zeros(len(units) - n_clauses)
    decode_and_score(structure, raw, bits, penalties, penalties[n_clauses:], no_prices, scores)

    def plain(bits):
        values = observables.bodies(bits.T)
        distances, costs = observables.distances(values), observables.sign * values[0]
        return costs, distances, costs + multipliers @ distances[bodies]

    costs, distances, losses = plain(bits)
    close = {"rel": 1e-9, "abs": 1e-9 * np.abs(losses).max() + 1e-15}
    assert scores.costs == pytest.approx(costs, **close)
    assert scores.is_feasible.tolist() == [problem.is_feasible(sample) for sample in bits.T]
    own = distances[structure.bodies]
    assert scores.broken[is_whole] == pytest.approx((own > 0).mean(axis=1)[is_whole])
    in_clauses = np.bincount(owner, scores.broken * units, len(bodies))[owner]
    assert in_clauses[~is_whole] == pytest.approx(own.mean(axis=1)[~is_whole])
    assert not np.delete(distances, structure.bodies, axis=0).any()
    for wire, group in enumerate(structure.groups.of_wire):
        without = bits * (structure.groups.of_wire != group)[:, None]
        alone = without | (np.arange(len(bits)) == wire)[:, None]
        after, before = plain(alone.astype(np.uint8))[2], plain(without.astype(np.uint8))[2]
        size = 1e-9 * max(np.abs(after).max(), np.abs(before).max()) + 1e-15
        assert scores.local_fields[wire] == pytest.approx((after - before).mean(), abs=size)


def test_a_price_adds_each_wires_coefficient_to_its_field():
    x = vqec.binaries("x", 3)
    structure = structure_of(vqec.Problem(minimize=0, subject_to=[[2, 4, 7] @ x <= 6]))
    raw, scores = np.array([[1, 0], [1, 1], [0, 1]], np.uint8), empty_scores(structure, 2)
    decode_and_score(structure, raw, raw.copy(), np.zeros(1), np.zeros(1), np.ones(1), scores)
    assert (scores.local_fields * structure.units).tolist() == [2, 4, 7]
    assert (scores.means[0], scores.variances[0], scores.distances[0]) == (8.5, 6.25, 2.5)


@pytest.mark.parametrize(
    ("rows", "decoded"),
    [
        (lambda x: [x.sum() == 1], [[0, 0, 1], [0, 1, 0], [1, 0, 0]]),
        (lambda x: [x.sum() <= 1, -2 * x.sum() <= -2], [[0, 0, 1], [0, 1, 0], [1, 0, 0]]),
        (lambda x: [x.sum() <= 1], [[0, 0, 0], [0, 1, 0], [1, 0, 0]]),
        (lambda x: [x.sum() == 2], [[0, 0, 0], [0, 1, 1], [1, 1, 1]]),
    ],
)
def test_the_first_one_wins_however_the_row_is_written(rows, decoded):
    x = vqec.binaries("x", 3)
    structure = structure_of(vqec.Problem(minimize=x.sum(), subject_to=rows(x)))
    raw = np.array([[0, 0, 1], [0, 1, 1], [0, 1, 1]], np.uint8)
    bits, ones = np.empty_like(raw), np.ones(2)
    decode_and_score(structure, raw, bits, ones, ones, ones, empty_scores(structure, 3))
    assert bits.T.tolist() == decoded


@pytest.mark.parametrize("seed", range(25))
def test_a_networks_values_and_slopes_equal_the_plain_scorers(seed):
    observables = Logical(seed).problem()[0].observables
    nodes, n = observables.new_nodes(), observables.n_wires
    structure = find_structure(observables.bit_rows(nodes), n, nodes)
    raw = np.random.default_rng(seed).integers(0, 2, (n, 5), dtype=np.uint8)
    bits, scores, n_general = (
        np.empty_like(raw),
        empty_scores(structure, 5),
        len(structure.general.lower),
    )
    n_clauses = len(structure.units) - n_general
    penalties = structure.units[n_clauses:].copy()
    decode_and_score(structure, raw, bits, np.zeros(n_clauses), penalties, 0 * penalties, scores)

    def lagrangian(samples):
        values = observables.bodies(samples)
        return values[0] + observables.distances(values)[structure.bodies[n_clauses:]].sum(axis=0)

    assert scores.costs == pytest.approx(observables.bodies(bits.T)[0])
    assert np.array_equal(scores.is_feasible, observables.feasible(observables.score(bits.T)))
    for wire, group in enumerate(structure.groups.of_wire):
        empty = bits.T * (structure.groups.of_wire != group)
        rise = lagrangian(empty | (np.arange(n) == wire)) - lagrangian(empty)
        assert scores.local_fields[wire] == pytest.approx(rise.mean(), abs=1e-9)
