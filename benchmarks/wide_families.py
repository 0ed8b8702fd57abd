"""Seeded families of about 200 to 600 variables. Seeds below 1000 are for tuning.

``TUNED`` are the families that the annealing method's constants were chosen on. ``UNSEEN`` were
written afterwards, and are for reporting only.
"""

import itertools

import networkx as nx
import numpy as np

import pennylane_vqec as vqec
from pennylane_vqec import problems


def sparse_independent_set(rng, seed):
    return problems.independent_set(nx.gnm_random_graph(400, 2400, seed=seed))


def dense_independent_set(rng, seed):
    return problems.independent_set(nx.gnp_random_graph(250, 0.3, seed=seed))


def hidden_independent_set(rng, seed):
    """The best set is planted, and its nodes get more edges than the others to hide it."""
    graph, planted = nx.gnp_random_graph(200, 0.5, seed=seed), rng.permutation(200)[:13].tolist()
    graph.remove_edges_from(itertools.combinations(planted, 2))
    for node in planted:
        others = sorted(set(nx.non_neighbors(graph, node)) - set(planted))
        graph.add_edges_from((node, other) for other in rng.permutation(others)[:10].tolist())
    return problems.independent_set(graph)


def knapsack(rng, seed):
    """Eight rows that hold a quarter of the weight; values follow the weights."""
    weights, x = rng.integers(1, 1000, (8, 300)), vqec.binaries("x", 300)
    values = np.round(weights.mean(axis=0) + 500 * rng.random(300))
    return vqec.Problem(maximize=values @ x, subject_to=[weights @ x <= weights.sum(axis=1) // 4])


def set_cover(rng, seed):
    x = vqec.binaries("x", 600)
    rows = [x[rng.choice(600, rng.integers(8, 25), replace=False)].sum() >= 1 for _ in range(200)]
    return vqec.Problem(minimize=rng.integers(1, 101, 600) @ x, subject_to=rows)


def generalised_assignment(rng, seed):
    x, sizes = vqec.binaries("x", (6, 60)), rng.integers(5, 26, (6, 60))
    room = (0.8 * sizes.sum(axis=1) / 6).astype(int)
    rows = [x.sum(axis=0) == 1, (sizes * x).sum(axis=1) <= room]
    return vqec.Problem(minimize=(rng.integers(10, 51, (6, 60)) * x).sum(), subject_to=rows)


def _distances(rng, n):
    points = rng.uniform(0, 100, (n, 2))
    return np.round(np.linalg.norm(points[:, None] - points, axis=2))


def _permutation(flows, distances):
    x = vqec.binaries("x", distances.shape)
    pairs = zip(*np.nonzero(flows), strict=True)
    cost = sum(flows[a, b] * (x[a] @ distances @ x[b]) for a, b in pairs)
    return vqec.Problem(minimize=cost, subject_to=[x.sum(axis=0) == 1, x.sum(axis=1) == 1])


def quadratic_assignment(rng, seed):
    flows = np.triu(rng.integers(1, 10, (15, 15)) * (rng.random((15, 15)) < 0.4), 1)
    return _permutation(flows, _distances(rng, 15))


def travelling_salesman(rng, seed):
    return _permutation(np.roll(np.eye(15), 1, axis=1), _distances(rng, 15))


def maxcut(rng, seed):
    return problems.maxcut(nx.gnm_random_graph(500, 2500, seed=seed))


def _sparse_form(rng, x, density, low, high):
    pairs = [pair for pair in itertools.combinations(x, 2) if rng.random() < density]
    return sum(int(rng.integers(low, high)) * a * b for a, b in pairs)


def quadratic_knapsack(rng, seed):
    x, weights = vqec.binaries("x", 200), rng.integers(1, 51, 200)
    profit = rng.integers(1, 101, 200) @ x + _sparse_form(rng, x, 0.25, 1, 101)
    return vqec.Problem(maximize=profit, subject_to=[weights @ x <= weights.sum() // 3])


def graph_bisection(rng, seed):
    x, graph = vqec.binaries("x", 300), nx.gnm_random_graph(300, 1200, seed=seed)
    cut = sum(x[a] + x[b] - 2 * x[a] * x[b] for a, b in graph.edges)
    return vqec.Problem(minimize=cut, subject_to=[x.sum() == 150])


def facility_location(rng, seed):
    """Twelve sites with capacities, and thirty customers who are each served by one."""
    opened, served = vqec.binaries("open", 12), vqec.binaries("serve", (12, 30))
    demand, room = rng.integers(5, 36, 30), rng.integers(100, 200, 12)
    cost = rng.integers(200, 500, 12) @ opened + (_distances(rng, 42)[:12, 12:] * served).sum()
    rows = [served.sum(axis=0) == 1, served @ demand <= room * opened]
    return vqec.Problem(minimize=cost, subject_to=rows)


def covering_knapsack(rng, seed):
    """A few of many items must together meet six demands."""
    x = vqec.binaries("x", 300)
    sizes = rng.uniform(0, 10, (6, 300)) * (rng.random((6, 300)) < 0.65)
    costs = np.round(sizes.sum(axis=0) * rng.uniform(1.5, 2.5, 300) + 10)
    return vqec.Problem(minimize=costs @ x, subject_to=[sizes @ x >= rng.uniform(12, 25, 6)])


def set_partition(rng, seed):
    """Three partitions of 40 elements are hidden among random sets."""
    sets = [part for _ in range(3) for part in np.array_split(rng.permutation(40), 12)]
    sets += [rng.choice(40, rng.integers(1, 6), replace=False) for _ in range(264)]
    x, costs = vqec.binaries("x", 300), [10 * len(s) + rng.integers(1, 30) for s in sets]
    rows = [sum(x[k] for k, s in enumerate(sets) if element in s) == 1 for element in range(40)]
    return vqec.Problem(minimize=costs @ x, subject_to=rows)


def weighted_colouring(rng, seed):
    x, graph = vqec.binaries("x", (70, 5)), nx.gnm_random_graph(70, 280, seed=seed)
    rows = [x.sum(axis=1) == 1, *(x[a] + x[b] <= 1 for a, b in graph.edges)]
    return vqec.Problem(minimize=(rng.integers(1, 20, (70, 5)) * x).sum(), subject_to=rows)


def project_selection(rng, seed):
    """Projects need earlier ones, some exclude each other, and three budgets hold."""
    x, costs = vqec.binaries("x", 300), rng.integers(1, 100, (3, 300))
    rows = [x[k] <= x[j] for k in range(30, 300) for j in rng.choice(k, rng.integers(0, 3))]
    rows += [x[rng.choice(300, 4, replace=False)].sum() <= 1 for _ in range(40)]
    values = np.round(np.exp(rng.normal(4, 1.2, 300)))
    return vqec.Problem(maximize=values @ x, subject_to=[*rows, costs @ x <= costs.sum(1) // 5])


def integer_knapsack(rng, seed):
    k, weights = vqec.integers("k", 80, 0, 7), rng.integers(1, 100, (5, 80))
    values = weights.mean(axis=0).round() + rng.integers(1, 50, 80)
    return vqec.Problem(maximize=values @ k, subject_to=[weights @ k <= 2 * weights.sum(axis=1)])


def staffing(rng, seed):
    """Each day's shifts are filled exactly, and nobody works twice a day or more than five days."""
    x = vqec.binaries("x", (14, 7, 3))
    rows = [x.sum(axis=0) == rng.integers(2, 5, (7, 3)), x.sum(axis=2) <= 1]
    rows += [x.sum(axis=(1, 2)).tolist()[k] <= 5 for k in range(14)]
    rows += [x[:, :-1, 2] + x[:, 1:, 0] <= 1]
    return vqec.Problem(minimize=(rng.integers(1, 30, x.shape) * x).sum(), subject_to=rows)


def rebalancing(rng, seed):
    """Holdings over six periods, with trading costs, and cash that closes each period's budget."""
    x, cash = vqec.binaries("x", (6, 40)), vqec.integers("cash", 6, 0, 15)
    prices, loadings = rng.integers(1, 4, 40), rng.normal(0, 3, (40, 3))
    risk = np.round(loadings @ loadings.T)
    gain = sum(rng.integers(-100, 200, 40) @ held - held @ risk @ held for held in x)
    trades = (x[1:] + x[:-1] - 2 * x[1:] * x[:-1]).sum()
    rows = [x @ prices + cash == 20, x.sum(axis=1) <= 9]
    return vqec.Problem(maximize=gain - 30 * trades + 5 * cash.sum(), subject_to=rows)


def quadratic_rows(rng, seed):
    x = vqec.binaries("x", 200)
    rows = [_sparse_form(rng, x, 0.03, 1, 20) <= 400 for _ in range(3)]
    return vqec.Problem(maximize=rng.integers(1, 100, 200) @ x, subject_to=rows)


def dominating_set(rng, seed):
    x, graph = vqec.binaries("x", 300), nx.gnm_random_graph(300, 900, seed=seed)
    rows = [x[[node, *graph[node]]].sum() >= 1 for node in graph]
    return vqec.Problem(minimize=x.sum(), subject_to=rows)


def weighted_max_3sat(rng, seed):
    x, missed = vqec.binaries("x", 200), 0
    for _ in range(1400):
        signs, chosen = rng.integers(0, 2, 3), x[rng.choice(200, 3, replace=False)]
        missed += int(rng.integers(1, 10)) * np.prod(signs + (1 - 2 * signs) * chosen)
    return vqec.Problem(minimize=missed)


def bin_packing(rng, seed):
    used, put = vqec.binaries("used", 16), vqec.binaries("put", (16, 30))
    rows = [put.sum(axis=0) == 1, put @ rng.integers(20, 60, 30) <= 100 * used]
    return vqec.Problem(minimize=rng.integers(80, 121, 16) @ used, subject_to=rows)


def multiple_choice_knapsack(rng, seed):
    x, weights = vqec.binaries("x", (50, 8)), rng.integers(1, 50, (5, 50, 8))
    values = weights.sum(axis=0) + rng.integers(0, 60, (50, 8))
    rows = [x.sum(axis=1) == 1, *((row * x).sum() <= 1000 for row in weights)]
    return vqec.Problem(maximize=(values * x).sum(), subject_to=rows)


def maximum_coverage(rng, seed):
    chosen, covered = vqec.binaries("set", 150), vqec.binaries("element", 300)
    rows = [each <= chosen[rng.choice(150, 5, replace=False)].sum() for each in covered]
    gain = rng.integers(1, 50, 300) @ covered
    return vqec.Problem(maximize=gain, subject_to=[*rows, chosen.sum() <= 15])


def one_machine_schedule(rng, seed):
    """Twelve jobs each begin in one of 45 periods; the weighted times of completion count."""
    x, lengths = vqec.binaries("x", (12, 45)), rng.integers(1, 6, 12)
    rows = [x.sum(axis=1) == 1]
    for now in range(45):
        running = (x[job, max(0, now - lengths[job] + 1) : now + 1].sum() for job in range(12))
        rows.append(sum(running) <= 1)
    ends = np.arange(45) + lengths[:, None]
    return vqec.Problem(minimize=(rng.integers(1, 10, (12, 1)) * ends * x).sum(), subject_to=rows)


def densest_subgraph(rng, seed):
    x = vqec.binaries("x", 300)
    return vqec.Problem(maximize=_sparse_form(rng, x, 0.1, 1, 10), subject_to=[x.sum() == 40])


def _by_name(*families):
    return {family.__name__.replace("_", " "): family for family in families}


TUNED = _by_name(
    sparse_independent_set,
    dense_independent_set,
    hidden_independent_set,
    knapsack,
    set_cover,
    generalised_assignment,
    quadratic_assignment,
    travelling_salesman,
    maxcut,
    quadratic_knapsack,
    graph_bisection,
    facility_location,
    covering_knapsack,
    set_partition,
    weighted_colouring,
    project_selection,
    integer_knapsack,
    staffing,
    rebalancing,
    quadratic_rows,
    dominating_set,
)
UNSEEN = _by_name(
    weighted_max_3sat,
    bin_packing,
    multiple_choice_knapsack,
    maximum_coverage,
    one_machine_schedule,
    densest_subgraph,
)
FAMILIES = TUNED | UNSEEN


def generate(name: str, seed: int) -> vqec.Problem:
    return FAMILIES[name](np.random.default_rng(seed), seed)
