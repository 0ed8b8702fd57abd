"""Seeded models with continuous variables, choices and logic."""

from __future__ import annotations

import itertools

import networkx as nx
import numpy as np

import pennylane_vqec as vqec


def unit_commitment(rng: np.random.Generator, units: int = 20, periods: int = 1) -> vqec.Problem:
    """Running units cost a fixed sum and a price, and produce between a least and a most."""
    most = rng.uniform(50, 400, units)
    least, price = most * rng.uniform(0.2, 0.5, units), rng.uniform(15, 30, units)
    fixed = rng.uniform(300, 1000, units) + most * rng.uniform(0, 3, units)
    demand = most.sum() * rng.uniform(0.35, 0.7, periods)
    on, power = vqec.binaries("on", (periods, units)), vqec.continuous("p", shape=(periods, units))
    starts = vqec.maximum(on[1:] - on[:-1], 0) @ fixed if periods > 1 else np.zeros(1)
    rules = {
        "demand": power.sum(axis=1) == demand,
        "least": power >= least * on,
        "most": power <= most * on,
        "reserve": on @ most >= 1.1 * demand,
    }
    return vqec.Problem(
        minimize=(on @ fixed + power @ price).sum() + starts.sum(), subject_to=rules
    )


def facility_location(
    rng: np.random.Generator, sites: int = 16, customers: int = 50
) -> vqec.Problem:
    """Points in the unit square. The sites could serve three times the demand."""
    here, there = rng.random((sites, 1, 2)), rng.random((customers, 2))
    demand, capacity = rng.uniform(5, 35, customers), rng.uniform(10, 160, sites)
    fixed = rng.uniform(0, 90, sites) + rng.uniform(100, 110, sites) * np.sqrt(capacity)
    capacity *= 3 * demand.sum() / capacity.sum()
    is_open, share = vqec.binaries("open", sites), vqec.continuous("x", shape=(sites, customers))
    transport = 10 * np.linalg.norm(here - there, axis=2) * demand
    rules = {"served": share.sum(axis=0) == 1, "capacity": share @ demand <= capacity * is_open}
    return vqec.Problem(minimize=fixed @ is_open + (transport * share).sum(), subject_to=rules)


def lot_sizing(rng: np.random.Generator, periods: int = 30) -> vqec.Problem:
    """Each set-up has a cost, and so has each unit in stock."""
    demand, setup = rng.uniform(20, 100, periods), vqec.binaries("setup", periods)
    made, stock = vqec.continuous("made", shape=periods), vqec.continuous("stock", shape=periods)
    rules = [stock - np.r_[0, stock[:-1]] == made - demand, made <= 200 * setup]
    cost = rng.uniform(100, 400, periods) @ setup + stock.sum()
    return vqec.Problem(minimize=cost, subject_to=rules)


def job_shop(rng: np.random.Generator, jobs: int = 5, machines: int = 4) -> vqec.Problem:
    """A bit orders each pair of jobs on each machine, and the start times are continuous."""
    time = rng.integers(1, 20, (jobs, machines))
    start, end = vqec.continuous("start", 0, time.sum(), shape=time.shape), vqec.continuous("end")
    done, rules = start + time, []
    for j in range(jobs):
        route = rng.permutation(machines)
        rules += [done[j, route[:-1]] <= start[j, route[1:]], done[j, route[-1]] <= end]
    for (i, j), m in itertools.product(itertools.combinations(range(jobs), 2), range(machines)):
        first = vqec.binary(f"{i} before {j} on {m}")
        rules.append(first.implies(done[i, m] <= start[j, m]))
        rules.append((1 - first).implies(done[j, m] <= start[i, m]))
    return vqec.Problem(minimize=end, subject_to=rules)


def plant_sizes(rng: np.random.Generator, plants: int = 12, markets: int = 10) -> vqec.Problem:
    """A choice of size for each plant, and shipments to the markets."""
    sizes, demand = [0, 20, 45, 100], rng.uniform(15, 45, markets)
    size = [vqec.choice(f"size{k}", sizes) for k in range(plants)]
    built = [vqec.lookup(rng.uniform(8, 12, 4) * np.power(sizes, 0.8), each) for each in size]
    shipped = vqec.continuous("shipped", shape=(plants, markets))
    capacity = [vqec.lookup(sizes, each) for each in size]
    rules = [shipped.sum(axis=0) >= demand, shipped.sum(axis=1) <= capacity]
    freight = (rng.uniform(1, 12, shipped.shape) * shipped).sum()
    return vqec.Problem(minimize=sum(built) + freight, subject_to=rules)


def ordered_tour(rng: np.random.Generator, cities: int = 9) -> vqec.Problem:
    """A round trip with a bit for each leg. Continuous ranks rule out shorter circles."""
    points = rng.uniform(0, 100, (cities, 2))
    leg, rank = vqec.binaries("leg", (cities, cities)), vqec.continuous("rank", shape=cities)
    rules = [leg.sum(axis=0) == 1, leg.sum(axis=1) == 1, leg.diagonal() == 0]
    pairs = itertools.permutations(range(1, cities), 2)
    rules += [rank[i] - rank[j] + cities * leg[i, j] <= cities - 1 for i, j in pairs]
    length = (np.linalg.norm(points[:, None] - points, axis=2) * leg).sum()
    return vqec.Problem(minimize=length, subject_to=rules)


def makespan(rng: np.random.Generator, jobs: int = 30, machines: int = 5) -> vqec.Problem:
    """Unrelated machines: a choice for each job, and the largest load."""
    time = rng.integers(10, 100, (machines, jobs))
    on = [vqec.choice(f"job{j}", range(machines)) for j in range(jobs)]
    loads = [sum(time[m, j] * on[j][m] for j in range(jobs)) for m in range(machines)]
    return vqec.Problem(minimize=vqec.maximum(loads))


def goals(rng: np.random.Generator, items: int = 100, targets: int = 4) -> vqec.Problem:
    """A cheap selection whose sums deviate little from their targets."""
    x, amounts = vqec.binaries("x", items), rng.integers(0, 30, (targets, items))
    misses = abs(amounts @ x - amounts.sum(axis=1) // 3)
    return vqec.Problem(minimize=rng.integers(10, 50, items) @ x + 2 * misses.sum())


def queens(rng: np.random.Generator, size: int = 8) -> vqec.Problem:
    """Integers that differ, on a board whose squares have prices."""
    row, prices = vqec.integers("row", size, 0, size - 1), rng.integers(1, 100, (size, size))
    pairs = itertools.combinations(range(size), 2)
    rules = [row[i] - row[j] != [0, i - j, j - i] for i, j in pairs]
    return vqec.Problem(minimize=sum(map(vqec.lookup, prices, row)), subject_to=rules)


def salesman(rng: np.random.Generator, cities: int = 9) -> vqec.Problem:
    """Points in a square."""
    points = rng.uniform(0, 100, (cities, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=2).round()
    return vqec.problems.travelling_salesman(distances)


def colouring(rng: np.random.Generator, nodes: int = 25) -> vqec.Problem:
    """A random graph, with more colours than it needs."""
    graph = nx.gnp_random_graph(nodes, 0.3, seed=int(rng.integers(2**31)))
    return vqec.problems.graph_colouring(graph, 7)


def packing(rng: np.random.Generator, items: int = 20) -> vqec.Problem:
    """Items of a sixth to two thirds of a bin."""
    return vqec.problems.bin_packing(rng.integers(25, 100, items), 150)
