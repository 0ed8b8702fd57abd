"""Seeded problem families. Seeds below 1000 are for tuning; figures are reported from 1000 on."""

import networkx as nx
import numpy as np

import pennylane_vqec as vqec

FIRST_REPORT_SEED = 1000


def constrained_maxcut(seed: int, n: int = 14) -> vqec.Problem:
    return vqec.problems.random_maxcut(n, n // 2, seed=seed)


def knapsack_data(seed: int, n: int, room: int = 2) -> tuple:
    """Three rows that hold 1/room of the weight; values follow the weights (Chu and Beasley)."""
    rng = np.random.default_rng(seed)
    weights = rng.integers(1, 1000, (3, n))
    values = np.round(weights.mean(axis=0) + 500 * rng.random(n))
    return values, weights, weights.sum(axis=1) // room


def knapsack(seed: int, n: int = 14, room: int = 2) -> vqec.Problem:
    values, weights, capacities = knapsack_data(seed, n, room)
    x = vqec.binaries("x", n)
    return vqec.Problem(maximize=values @ x, subject_to=[weights @ x <= capacities])


def portfolio(seed: int, n: int = 14) -> vqec.Problem:
    rng = np.random.default_rng(seed)
    loadings = rng.normal(0, 0.1, (n, 3))
    risk = loadings @ loadings.T + np.diag(rng.uniform(0.005, 0.03, n))
    x = vqec.binaries("x", n)
    gain = rng.uniform(0.02, 0.2, n) @ x - x @ risk @ x
    return vqec.Problem(maximize=gain, subject_to=[x.sum() == int(rng.integers(3, n // 2 + 1))])


def _independent_set(graph: nx.Graph, weights: np.ndarray) -> vqec.Problem:
    x = vqec.binaries("x", len(graph))
    return vqec.Problem(maximize=weights @ x, subject_to=[x[u] + x[v] <= 1 for u, v in graph.edges])


def weighted_independent_set(seed: int, n: int = 14) -> vqec.Problem:
    weights = np.random.default_rng(seed).uniform(0.5, 1.5, n)
    return _independent_set(nx.gnp_random_graph(n, 0.3, seed=seed), weights)


def sparse_independent_set(seed: int, n: int = 60) -> vqec.Problem:
    """Unit weights, mean degree 3."""
    return _independent_set(nx.gnm_random_graph(n, 3 * n // 2, seed=seed), np.ones(n))


def dense_quadratic(seed: int, n: int = 14) -> vqec.Problem:
    """Indefinite objective and rows; each of the three rows keeps about 30% of the bit strings."""
    rng = np.random.default_rng(seed)
    x = vqec.binaries("x", n)
    bits = rng.integers(0, 2, (2000, n))
    objective, *forms = rng.normal(size=(4, n, n))
    bounds = [np.quantile(np.einsum("si,ij,sj->s", bits, form, bits), 0.3) for form in forms]
    rows = [x @ form @ x <= bound for form, bound in zip(forms, bounds, strict=True)]
    return vqec.Problem(minimize=x @ objective @ x, subject_to=rows)


def assignment(seed: int, n: int = 4) -> vqec.Problem:
    """The nearest square to 14 bits: 16, of whose bit strings 24 are feasible."""
    x = vqec.binaries("x", (n, n))
    cost = (np.random.default_rng(seed).integers(1, 100, (n, n)) * x).sum()
    return vqec.Problem(minimize=cost, subject_to=[x.sum(axis=0) == 1, x.sum(axis=1) == 1])


def set_cover(seed: int, n: int = 14) -> vqec.Problem:
    rng = np.random.default_rng(seed)
    x = vqec.binaries("x", n)
    rows = [x[rng.choice(n, rng.integers(2, 5), replace=False)].sum() >= 1 for _ in range(20)]
    return vqec.Problem(minimize=rng.uniform(1, 10, n) @ x, subject_to=rows)


def set_packing(seed: int, n: int = 14) -> vqec.Problem:
    rng, x = np.random.default_rng(seed), vqec.binaries("x", n)
    sets = [rng.choice(n, rng.integers(2, 5), replace=False) for _ in range(2 * n // 3)]
    rows = [x[members].sum() <= 1 for members in sets]
    return vqec.Problem(maximize=rng.uniform(1, 10, n) @ x, subject_to=rows)


def quadratic_knapsack(seed: int, n: int = 14) -> vqec.Problem:
    """Half of the pairs have a profit. Weights of 1 to 3 keep the row's slack to four bits."""
    rng, x = np.random.default_rng(seed), vqec.binaries("x", n)
    profits = np.triu(rng.integers(1, 100, (n, n)) * (rng.random((n, n)) < 0.5))
    weights = rng.integers(1, 4, n)
    capacity = min(15, weights.sum() * 2 // 5)
    return vqec.Problem(maximize=x @ profits @ x, subject_to=[weights @ x <= capacity])


def rectangular_assignment(seed: int, n: int = 20) -> vqec.Problem:
    """Each of four agents takes one of n / 4 tasks, and no task is taken twice."""
    return vqec.problems.assignment(np.random.default_rng(seed).integers(1, 100, (4, n // 4)))


def bisection(seed: int, n: int = 14) -> vqec.Problem:
    graph, rng = nx.gnp_random_graph(n - n % 2, 0.4, seed=seed), np.random.default_rng(seed)
    nx.set_edge_attributes(graph, {edge: rng.uniform(0.5, 1.5) for edge in graph.edges}, "weight")
    return vqec.problems.graph_partition(graph)


def chance_knapsack(seed: int, n: int = 12) -> vqec.Problem:
    """Even seeds hold two rows jointly with a probability; odd seeds hold each on its own."""
    rng = np.random.default_rng(seed)
    x = vqec.binaries("x", n)
    weights = rng.integers(1, 100, (2, n))
    rows = weights @ x <= 0.4 * weights.sum(axis=1)
    likely = (rows if seed % 2 else vqec.all_of(rows)).with_probability(
        rng.choice([0.8, 0.9, 0.95])
    )
    return vqec.Problem(maximize=rng.integers(1, 100, n) @ x, subject_to=[likely])


def mixed_portfolio(seed: int, n: int = 12) -> vqec.Problem:
    """A hard, an average and a chance constraint at once; costly and risky assets pay more."""
    rng = np.random.default_rng(seed)
    loadings, price, stress = (
        rng.normal(0, 0.1, (n, 3)),
        rng.uniform(10, 40, n),
        rng.uniform(0, 3, n),
    )
    returns = price / 100 + stress / 20 + rng.uniform(0, 0.1, n)
    x = vqec.binaries("x", n)
    return vqec.Problem(
        maximize=returns @ x - x @ (loadings @ loadings.T) @ x,
        subject_to=[
            x.sum() == 4,
            (price @ x <= 3.8 * price.mean()).on_average(),
            (stress @ x <= 3.5 * stress.mean()).with_probability(0.9),
        ],
    )


def huge_costs(seed: int, n: int = 10) -> vqec.Problem:
    """Two knapsack rows on average, in which three costs are 10³ to 10⁹."""
    rng, x = np.random.default_rng(seed), vqec.binaries("x", n)
    values, costs = rng.uniform(1, 10, n), rng.uniform(10, 50, (2, n))
    room = costs.sum(axis=1) / 3
    costs.flat[rng.choice(2 * n, 3, replace=False)] = 10 ** rng.uniform(3, 9, 3)
    return vqec.Problem(maximize=values @ x, subject_to=(costs @ x <= room).on_average())


def big_m(seed: int, n: int = 8) -> vqec.Problem:
    """Each of two sites must be open, by an M of 10³ to 10⁹, to serve its half of the items."""
    rng, x, is_open = np.random.default_rng(seed), vqec.binaries("x", n), vqec.binaries("open", 2)
    values, costs = rng.uniform(1, 10, n), rng.uniform(10, 50, n)
    loads = (costs * x).reshape(2, -1).sum(axis=1)
    return vqec.Problem(
        maximize=values @ x - rng.uniform(3, 8, 2) @ is_open,
        subject_to={
            "site": (loads <= 10 ** rng.uniform(3, 9, 2) * is_open).on_average(),
            "total": (costs @ x <= costs.sum() / 2).on_average(),
        },
    )


def simplex(seed: int) -> vqec.Problem:
    return vqec.problems.random_simplex_lp(256, 3, seed=seed)


HARD_FAMILIES = {
    "constrained MaxCut": constrained_maxcut,
    "knapsack": knapsack,
    "portfolio": portfolio,
    "independent set": weighted_independent_set,
    "dense quadratic": dense_quadratic,
    "assignment": assignment,
    "set cover": set_cover,
}
