"""Compiled scoring of samples, in time proportional to the non-zeros. Imports Numba.

Rows are visited one at a time, so no array has the size rows × samples. The objective and the
clauses are evaluated on 64 samples at once, with one bit of a machine word for each sample.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64
from numba.extending import intrinsic
from numpy.typing import NDArray

from ..compiled import cached, inlined, internal, merged
from .bit_rows import PackedRows
from .network_scoring import NetworkScores, empty_network_scores
from .structure import Clauses, Groups, Structure

_WORD = 64


class Scores(NamedTuple):
    """What :func:`score` fills in.

    Attributes:
        costs, is_feasible: for each sample, its cost, and whether it meets every row.
        broken, n_broken: for each row, the share of samples that violate it; and their sum.
        distances, means, variances: for each general row, its mean violation, and the mean and
            variance of its value. A clause's mean violation is its unit times ``broken``.
        local_fields: for each wire, the mean change in the Lagrangian when its one-hot group goes
            from all zeros to a 1 on that wire alone, with the rest of each sample unchanged.
    """

    costs: NDArray
    is_feasible: NDArray
    broken: NDArray
    n_broken: NDArray
    distances: NDArray
    means: NDArray
    variances: NDArray
    local_fields: NDArray
    # Scratch arrays.
    words: NDArray
    values: NDArray
    rest: NDArray
    slopes: NDArray
    network: NetworkScores


def empty_scores(structure: Structure, n_samples: int) -> Scores:
    """Allocate the arrays for this many samples."""
    general, n_wires = structure.general, len(structure.groups.wires)
    n_rows, n_general = len(structure.units), len(general.lower)
    has_slopes = np.diff(general.product_starts) > 0
    has_slopes[n_general - structure.network.n_rows :] = True
    longest = np.diff(general.starts)[has_slopes].max(initial=0)
    return Scores(
        costs=np.zeros(n_samples),
        is_feasible=np.zeros(n_samples, dtype=bool),
        broken=np.zeros(n_rows),
        n_broken=np.zeros(1),
        distances=np.zeros(n_general),
        means=np.zeros(n_general),
        variances=np.zeros(n_general),
        local_fields=np.zeros(n_wires),
        words=np.zeros(n_wires, dtype=np.uint64),
        values=np.zeros(n_samples),
        rest=np.zeros(n_samples),
        slopes=np.zeros((longest, n_samples)),
        network=empty_network_scores(structure.network, n_samples),
    )


@intrinsic
def _count_ones(_context: Any, _word: Any) -> Any:
    return int64(uint64), lambda context, builder, signature, words: builder.ctpop(words[0])


@inlined
def _add_where(sums: NDArray, first: int, word: int, amount: float) -> None:
    """Add to the sums of the samples whose bits are set in ``word``."""
    while word:
        below = word - uint64(1)
        sums[uint64(first + _count_ones(~word & below))] += amount
        word &= below


@inlined
def _signed(count: int, negation: int) -> int:
    """``count`` for a negated literal, where a 1 violates the clause, and else ``-count``."""
    return count * (2 * int64(negation & uint64(1)) - 1)


@inlined
def _distance(value: float, lower: float, upper: float) -> float:
    return max(max(value - upper, lower - value), 0.0)


@cached
def decode(groups: Groups, bits: NDArray, decoded: NDArray) -> None:
    """Make each one-hot group valid: the first 1 wins.

    A group that needs a 1 and has none gets it on its last wire. Both arrays are [wire, sample].
    """
    for group in range(len(groups.may_be_empty)):
        begin, end = groups.starts[group], groups.starts[group + 1]
        for s in range(bits.shape[1]):
            taken = 0
            for k in range(begin, end):
                bit = bits[groups.wires[k], s]
                decoded[groups.wires[k], s] = bit & ~taken
                taken |= bit
            if not groups.may_be_empty[group] and not taken:
                decoded[groups.wires[end - 1], s] = 1


@internal
def _score_cost(cost: PackedRows, first: int, everyone: int, out: Scores) -> None:
    words, fields, costs, factors = out.words, out.local_fields, out.costs, cost.factors
    count, shared = _count_ones(everyone), cost.constants[0]
    for wire in range(len(words)):
        fields[wire] += count * cost.linear[wire]
        if words[wire] == everyone:
            shared += cost.linear[wire]
        else:
            _add_where(costs, first, words[wire], cost.linear[wire])
    for product in range(len(cost.coefficients)):
        coefficient = cost.coefficients[product]
        begin, end = cost.factor_starts[product], cost.factor_starts[product + 1]
        if end - begin == 2:
            a, b = factors[begin], factors[begin + uint64(1)]
            fields[a] += coefficient * _count_ones(words[b])
            fields[b] += coefficient * _count_ones(words[a])
            ones = words[a] & words[b]
        else:
            ones, at_most_one_zero = everyone, everyone
            for k in range(begin, end):
                at_most_one_zero = ones | (at_most_one_zero & words[factors[k]])
                ones &= words[factors[k]]
            for k in range(begin, end):
                others = ones | (at_most_one_zero & ~words[factors[k]])
                fields[factors[k]] += coefficient * _count_ones(others)
        is_shared = ones == everyone
        shared += coefficient * is_shared
        _add_where(costs, first, uint64(0) if is_shared else ones, coefficient)
    _add_where(costs, first, everyone, shared)


@internal
def _score_clauses(
    clauses: Clauses, penalties: NDArray, first: int, everyone: int, out: Scores
) -> None:
    starts, wires, negations = clauses
    words, fields, broken = out.words, out.local_fields, out.broken
    infeasible, share = uint64(0), 1 / len(out.costs)
    for row in range(len(starts) - 1):
        begin, end, penalty = starts[row], starts[row + 1], penalties[row]
        if end - begin == 2:
            # Two-literal clauses are the most common, so they get a path without branches.
            second = begin + uint64(1)
            a, b = wires[begin], wires[second]
            a_false = everyone & ~(words[a] ^ negations[begin])
            b_false = everyone & ~(words[b] ^ negations[second])
            fields[a] += penalty * _signed(_count_ones(b_false), negations[begin])
            fields[b] += penalty * _signed(_count_ones(a_false), negations[second])
            none_true = a_false & b_false
        else:
            one_true = two_true = uint64(0)
            for k in range(begin, end):
                literal = words[wires[k]] ^ negations[k]
                two_true |= one_true & literal
                one_true |= literal
            none_true, hinging = everyone & ~one_true, everyone & ~two_true
            for k in range(begin, end if hinging else begin):
                decides = none_true | (hinging & (words[wires[k]] ^ negations[k]))
                fields[wires[k]] += penalty * _signed(_count_ones(decides), negations[k])
        if none_true:
            infeasible |= none_true
            broken[row] += share * _count_ones(none_true)
            out.n_broken[0] += share * _count_ones(none_true)
    for s in range(_count_ones(everyone)):
        out.is_feasible[first + s] = not (infeasible >> uint64(s)) & uint64(1)


@inlined
def _add_products(rows: PackedRows, row: int, bits: NDArray, out: Scores) -> None:
    """Add a row's products to its values, and find its slope along each of its wires."""
    begin, slopes, wires, factors = rows.starts[row], out.slopes, rows.wires, rows.factors
    values = out.values
    for entry in range(begin, rows.starts[row + 1]):
        for s in range(bits.shape[1]):
            slopes[entry - begin, s] = rows.linear[entry]
    for product in range(rows.product_starts[row], rows.product_starts[row + 1]):
        first, last = rows.factor_starts[product], rows.factor_starts[product + 1]
        coefficient = rows.coefficients[product]
        if last - first == 2:
            a, b = factors[first], factors[first + uint64(1)]
            wire_a, wire_b, place_a, place_b = wires[a], wires[b], a - begin, b - begin
            for s in range(bits.shape[1]):
                at_a, at_b = coefficient * bits[wire_b, s], coefficient * bits[wire_a, s]
                values[s] += at_a * bits[wire_a, s]
                slopes[place_a, s] += at_a
                slopes[place_b, s] += at_b
            continue
        for s in range(bits.shape[1]):
            zeros = last - first
            for k in range(first, last):
                zeros -= bits[wires[factors[k]], s]
            if zeros > 1:
                continue
            values[s] += coefficient * (zeros == 0)
            for k in range(first, last):
                if zeros == 0 or not bits[wires[factors[k]], s]:
                    slopes[factors[k] - begin, s] += coefficient


@internal
def _score_general(
    structure: Structure, bits: NDArray, penalties: NDArray, prices: NDArray, out: Scores
) -> None:
    rows, group_of, n_samples = structure.general, structure.groups.of_wire, bits.shape[1]
    wires, linear, values, rest, slopes = rows.wires, rows.linear, out.values, out.rest, out.slopes
    fields, n_clauses = out.local_fields, len(structure.clauses.starts) - 1
    of_network, network_slopes = out.network.values, out.network.slopes
    first_networked = len(rows.lower) + 1 - len(of_network)
    for row in range(len(rows.lower)):
        begin, end = int64(rows.starts[row]), int64(rows.starts[row + 1])
        lower, upper, unit = rows.lower[row], rows.upper[row], structure.units[n_clauses + row]
        penalty, price = penalties[row] / unit, prices[row] / unit
        is_linear = rows.product_starts[row] == rows.product_starts[row + 1]
        for s in range(n_samples):
            values[s] = 0.0
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            wire, slope = wires[entry], linear[entry]
            for s in range(n_samples):
                values[s] += slope * bits[wire, s]
        if row >= first_networked:
            is_linear, first_slot = False, len(bits) + begin - int64(rows.starts[first_networked])
            for s in range(n_samples):
                values[s] = of_network[1 + row - first_networked, s]
                for k in range(end - begin):
                    slopes[k, s] = network_slopes[first_slot + k, s]
        elif not is_linear:
            _add_products(rows, row, bits, out)

        broken = distances = total = squares = 0.0
        room = np.inf
        for s in range(n_samples):
            values[s] += rows.constants[row]
            distance, change = _distance(values[s], lower, upper), values[s] - values[0]
            broken, distances = broken + (distance > 0), distances + distance
            total, squares = total + change, squares + change * change
            room = min(room, min(upper - values[s], values[s] - lower))
            out.is_feasible[s] &= distance == 0
        out.broken[n_clauses + row] = broken / n_samples
        out.n_broken[0] += broken / n_samples
        out.distances[row] = distances / n_samples
        out.means[row] = values[0] + total / n_samples
        out.variances[row] = squares / n_samples - (total / n_samples) ** 2

        first = begin
        while first < end:
            last = first + 1
            while last < end and group_of[wires[uint64(last)]] == group_of[wires[uint64(first)]]:
                last += 1
            if is_linear and last - first == 1:
                wire, slope, rise = wires[uint64(first)], linear[uint64(first)], 0.0
                for s in range(n_samples if abs(slope) > room else 0):
                    without = values[s] - slope * bits[wire, s]
                    rise += _distance(without + slope, lower, upper)
                    rise -= _distance(without, lower, upper)
                fields[wire] += penalty * rise + price * slope * n_samples
            else:
                for s in range(n_samples):
                    rest[s] = values[s]
                    for entry in range(first, last):
                        slope = linear[entry] if is_linear else slopes[entry - begin, s]
                        rest[s] -= slope * bits[wires[entry], s]
                for entry in range(first, last):
                    for s in range(n_samples):
                        slope = linear[entry] if is_linear else slopes[entry - begin, s]
                        rise = _distance(rest[s] + slope, lower, upper)
                        rise -= _distance(rest[s], lower, upper)
                        fields[wires[entry]] += penalty * rise + price * slope
            first = last


@merged
def score(
    structure: Structure,
    bits: NDArray,
    clause_penalties: NDArray,
    penalties: NDArray,
    prices: NDArray,
    out: Scores,
) -> None:
    """Score decoded ``bits``, indexed [wire, sample], into ``out``.

    The Lagrangian is cost + Σ (penalty · violation + price · value) / unit over the general rows,
    plus ``clause_penalties`` for each violated clause. If the network has nodes, ``out.network``
    must already be filled.
    """
    n_wires, n_samples = bits.shape
    for s in range(n_samples):
        out.costs[s] = 0.0
    for wire in range(n_wires):
        out.local_fields[wire] = 0.0
    for row in range(len(out.broken)):
        out.broken[row] = 0.0
    out.n_broken[0] = 0.0
    for first in range(0, n_samples, _WORD):
        count = min(_WORD, n_samples - first)
        for wire in range(n_wires):
            word = uint64(0)
            for s in range(count):
                word |= uint64(bits[wire, uint64(first + s)]) << uint64(s)
            out.words[wire] = word
        everyone = ~uint64(0) >> uint64(_WORD - count)
        _score_cost(structure.cost, first, everyone, out)
        _score_clauses(structure.clauses, clause_penalties, first, everyone, out)
    if len(structure.network.windows):
        for s in range(n_samples):
            out.costs[s] += out.network.values[0, s]
            for wire in range(n_wires):
                out.local_fields[wire] += out.network.slopes[wire, s]
    _score_general(structure, bits, penalties, prices, out)
    share = 1 / n_samples
    for wire in range(n_wires):
        out.local_fields[wire] *= share
