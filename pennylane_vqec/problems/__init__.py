"""Ready-made problems. Each function returns a :class:`~pennylane_vqec.Problem`."""

from .generators import random_maxcut, random_simplex_lp
from .graphs import clique, graph_partition, independent_set, maxcut, vertex_cover
from .matrices import qcbo, qubo
from .placement import (
    bin_packing,
    generalised_assignment,
    graph_colouring,
    quadratic_assignment,
    travelling_salesman,
)
from .selection import assignment, knapsack, portfolio, quadratic_knapsack, set_cover, set_partition

__all__ = [
    "assignment",
    "bin_packing",
    "clique",
    "generalised_assignment",
    "graph_colouring",
    "graph_partition",
    "independent_set",
    "knapsack",
    "maxcut",
    "portfolio",
    "qcbo",
    "quadratic_assignment",
    "quadratic_knapsack",
    "qubo",
    "random_maxcut",
    "random_simplex_lp",
    "set_cover",
    "set_partition",
    "travelling_salesman",
    "vertex_cover",
]
