"""A network's values on samples, and their slopes along each wire. Importing it imports Numba.

A wire's slope is the change in a value when the wire's one-hot group goes from all zeros to a 1 on
that wire alone.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import int64
from numpy.typing import NDArray

from ..compiled import cached, inlined
from .network import Network
from .structure import Groups


class NetworkScores(NamedTuple):
    """What :func:`score_network` reads and fills.

    Attributes:
        given: the input: the LP's cost and total violation, indexed [sample, node].
        values, slopes: the results, indexed [output, sample] and [slot, sample].
    """

    given: NDArray
    values: NDArray
    slopes: NDArray
    # Scratch arrays.
    columns: NDArray
    sums: NDArray


def empty_network_scores(network: Network, n_samples: int) -> NetworkScores:
    """Allocate the arrays for this many samples."""
    return NetworkScores(
        given=np.zeros((0, 0)),
        values=np.zeros((1 + network.n_rows, n_samples)),
        slopes=np.zeros((len(network.outputs), n_samples)),
        columns=np.zeros(len(network.uses.starts) - 1),
        sums=np.zeros(len(network.term_starts) - 1),
    )


@inlined
def _largest(sums: NDArray, begin: int, end: int, lower: float, upper: float) -> float:
    top = -math.inf
    for k in range(begin, end):
        top = max(top, sums[k])
    return top if math.isnan(lower) else 1.0 * (lower <= top <= upper)


@cached
def score_network(network: Network, groups: Groups, bits: NDArray, out: NetworkScores) -> None:
    """Fill ``out`` with values and slopes, for decoded ``bits`` indexed [wire, sample]."""
    term_starts, coefficients, sum_of = network.term_starts, network.coefficients, network.sums
    (factor_starts, factors), (use_starts, uses) = network.factors, network.uses
    (node_starts, nodes), (slot_starts, slots) = network.affected, network.slots
    argument_starts, windows, outputs = network.argument_starts, network.windows, network.outputs
    (given, values, slopes, columns, sums), wires = out, groups.wires
    n_wires, first_output = len(bits), int64(argument_starts[-1])

    def add_up(begin: int, end: int) -> None:
        for k in range(begin, end):
            sums[k] = 0.0
            for term in range(term_starts[k], term_starts[k + 1]):
                product = coefficients[term]
                for f in range(factor_starts[term], factor_starts[term + 1]):
                    product *= columns[factors[f]]
                sums[k] += product

    def value_of(node: int) -> float:
        begin, end = argument_starts[node], argument_starts[node + 1]
        return float(_largest(sums, begin, end, windows[node, 0], windows[node, 1]))

    def change(column: int, new: float) -> None:
        old = columns[column]
        for u in range(use_starts[column], use_starts[column + 1] if new != old else 0):
            term = uses[u]
            before = after = coefficients[term]
            for f in range(factor_starts[term], factor_starts[term + 1]):
                before *= columns[factors[f]]
                after *= new if factors[f] == column else columns[factors[f]]
            sums[sum_of[term]] += after - before
        columns[column] = new

    for s in range(bits.shape[1]):
        for wire in range(n_wires):
            columns[wire] = bits[wire, s]
        for node in range(len(windows)):
            add_up(int64(argument_starts[node]), int64(argument_starts[node + 1]))
            if node < given.shape[1]:
                sums[node] = given[s, node]
            columns[n_wires + node] = value_of(node)
        add_up(first_output, len(sums))
        for output in range(len(values)):
            values[output, s] = sums[first_output + output]

        for group in range(len(groups.may_be_empty)):
            begin, end = int64(groups.starts[group]), int64(groups.starts[group + 1])
            # Set the group to all zeros, then to each single 1, and last back to the sample's bits.
            is_own = False
            for state in range(begin - 1, end + 1):
                if state == end and is_own:
                    break
                is_own, is_changed = True, False
                for k in range(begin, end):
                    wire = int64(wires[k])
                    bit = 1.0 * bits[wire, s] if state == end else 1.0 * (k == state)
                    is_own &= bit == bits[wire, s]
                    is_changed |= bit != columns[wire]
                    change(wire, bit)
                for k in range(node_starts[group], node_starts[group + 1] if is_changed else 0):
                    node = int64(nodes[k])
                    change(n_wires + node, value_of(node))
                for k in range(max(state, begin), end if state < begin else min(state + 1, end)):
                    for place in range(slot_starts[wires[k]], slot_starts[wires[k] + 1]):
                        slot = slots[place]
                        value = sums[first_output + outputs[slot]]
                        slopes[slot, s] = -value if state < begin else slopes[slot, s] + value
