"""The annealing method's steps, compiled. Importing this module imports Numba.

The circuit is a product state: one RY gate on each wire. A wire's *local field* h is the mean rise
of the Lagrangian L when that wire goes from 0 to 1, computed classically from the model's
coefficients at each sample. With T the temperature and u the wire's logit, a step is::

    u' = u - stepsize · (h / T + u)

which is a natural-gradient step on the mean-field free energy E[L] - T · entropy. The
temperature, the penalties and the prices then move as ``Schedule`` describes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from ...model.compiled import cached, inlined, internal
from ...model.scoring.network import Network
from ...model.scoring.network_scoring import score_network
from ...model.scoring.sparse_scoring import Scores, decode, score
from ...model.scoring.structure import Groups, Structure
from .schedule import DAMPING, FINAL_FLIPS, PROGRESS, ROUND_COST, TEMPERATURE, Schedule
from .survey import Landscape


class Search(NamedTuple):
    """All that changes from step to step.

    Attributes:
        logits: for each wire, the log odds of it being its group's 1. They are against the group
            being all 0 or, if the group needs a 1, against its likeliest wire.
        last_moves: the logits before the last step, and how the step before that moved them.
        frequencies: a running mean of each wire's probability of being 1.
        penalties, prices: the multipliers of each row's distance and each general row's value.
        variances: each general row's variance in the last step, in its unit.
        scalars: the round's progress from 0 to 1, the temperature, the factor that damps the step
            size, and the round's least feasible cost. ``PROGRESS``, ``TEMPERATURE``, ``DAMPING``
            and ``ROUND_COST`` index them.
    """

    logits: NDArray
    last_moves: NDArray
    frequencies: NDArray
    penalties: NDArray
    prices: NDArray
    variances: NDArray
    scalars: NDArray


class Buffers(NamedTuple):
    """What a call of :func:`take_steps` reads and fills besides the search.

    Attributes:
        bits: a step's samples before decoding, indexed [wire, shot].
        raw_chances, chances: on return, each wire's probability of being 1, before and after
            decoding.
        best_costs, best_bits: the best distinct feasible samples, best first; inf marks no sample.
        values, multipliers: for each logged step, its mean cost and distances, and its multipliers.
    """

    bits: NDArray
    raw_chances: NDArray
    chances: NDArray
    best_costs: NDArray
    best_bits: NDArray
    values: NDArray
    multipliers: NDArray


@internal
def _set_chances(groups: Groups, logits: NDArray, raw_chances: NDArray, chances: NDArray) -> float:
    """Turn logits into probabilities. Returns in how many groups two samples differ on average."""
    wires, diversity = groups.wires, 0.0
    for group in range(len(groups.may_be_empty)):
        begin, end = groups.starts[group], groups.starts[group + 1]
        total = squares = 1.0 if groups.may_be_empty[group] else 0.0
        for k in range(end - begin):
            # A wire is read only if all before it gave 0, so it competes with those after it.
            wire = wires[uint64(end - 1 - k)]
            chances[wire] = odds = math.exp(logits[wire])
            total, squares = total + odds, squares + odds * odds
            raw_chances[wire] = odds / total
        for k in range(begin, end):
            chances[wires[k]] /= total
        diversity += 1 - squares / (total * total)
    return diversity


@inlined
def _random(seed: int, position: int) -> int:
    """64 bits of the SplitMix64 stream, which can be read at any position."""
    z = uint64(seed) + uint64(position + 1) * uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


@internal
def _draw(raw_chances: NDArray, seed: int, bits: NDArray) -> None:
    """Simulate the circuit, whose wires are independent."""
    n_wires, shots = bits.shape
    for wire in range(n_wires):
        threshold = uint64(raw_chances[wire] * 2.0**53)
        for s in range(shots):
            bits[wire, s] = _random(seed, wire * shots + s) >> uint64(11) < threshold


@inlined
def _clip(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@internal
def _move_logits(
    groups: Groups,
    schedule: Schedule,
    bound: float,
    search: Search,
    chances: NDArray,
    fields: NDArray,
) -> None:
    logits, wires, beta = search.logits, groups.wires, 1 / search.scalars[TEMPERATURE]
    damping = search.scalars[DAMPING]
    size, most = damping * schedule.stepsize, damping * schedule.max_move
    for group in range(len(groups.may_be_empty)):
        begin, end = groups.starts[group], groups.starts[group + 1]
        if end - begin == 1:
            wire = wires[begin]
            move = _clip(size * (fields[wire] * beta + logits[wire]), most)
            logits[wire] = _clip(logits[wire] - move, bound)
            continue
        # Subtract the group's mean gradient first, so that clipping keeps the wires' differences.
        mean = 0.0
        for k in range(begin, end):
            mean += chances[wires[k]] * (fields[wires[k]] * beta + logits[wires[k]])
        empty = _clip(size * mean, most) if groups.may_be_empty[group] else -math.inf
        top = empty
        for k in range(begin, end):
            wire = wires[k]
            logits[wire] -= _clip(size * (fields[wire] * beta + logits[wire] - mean), most)
            top = max(top, logits[wire])
        zero = max(empty, top - bound) if groups.may_be_empty[group] else top
        for k in range(begin, end):
            logits[wires[k]] = max(logits[wires[k]], top - bound) - zero


@internal
def _add_tabu_cost(schedule: Schedule, search: Search, chances: NDArray, fields: NDArray) -> None:
    """Add a cost to wires that have lately been 1 more than others, to escape local minima."""
    frequencies, mean = search.frequencies, 0.0
    for wire in range(len(frequencies)):
        frequencies[wire] += schedule.tabu_decay * (chances[wire] - frequencies[wire])
        mean += frequencies[wire]
    mean /= len(frequencies)
    charge = schedule.tabu_weight * search.scalars[TEMPERATURE] * (1 - search.scalars[PROGRESS])
    for wire in range(len(frequencies)):
        fields[wire] += charge * (frequencies[wire] - mean)


@internal
def _damp_oscillation(schedule: Schedule, search: Search) -> None:
    """Shorten the steps while each undoes the last, as when many coupled wires move at once."""
    logits, last, along, square = search.logits, search.last_moves, 0.0, 0.0
    for wire in range(len(logits)):
        move = logits[wire] - last[0, wire]
        along += move * last[1, wire]
        square += (move * move + last[1, wire] ** 2) / 2
        last[0, wire], last[1, wire] = logits[wire], move
    factor = (
        schedule.stepsize_decrease
        if along < -schedule.reversal_threshold * square
        else schedule.stepsize_increase
    )
    search.scalars[DAMPING] = min(max(search.scalars[DAMPING] * factor, 0.01), 1.0)


@internal
def _cap_penalties(schedule: Schedule, search: Search, penalties: NDArray) -> None:
    """Fill ``penalties`` with the general rows' penalties, smoothly capped.

    All wires of a row move at once, and would overshoot under a penalty far above T / σ.
    """
    n_clauses = len(search.penalties) - len(search.prices)
    cap = search.scalars[TEMPERATURE] * schedule.max_penalty_per_temperature
    for row in range(len(search.prices)):
        penalty, variance = search.penalties[n_clauses + row], search.variances[row]
        penalties[row] = penalty / (1 + penalty * variance / (1 + math.sqrt(variance)) / cap)


@internal
def _move_multipliers(
    structure: Structure,
    landscape: Landscape,
    schedule: Schedule,
    search: Search,
    scores: Scores,
    wanted_diversity: float,
    speedup: float,
) -> None:
    progress, temperature = search.scalars[PROGRESS], search.scalars[TEMPERATURE]
    penalties, broken = search.penalties, scores.broken
    tolerated = schedule.tolerated_violations + schedule.violations_per_diversity * wanted_diversity
    is_met = math.exp(-scores.n_broken[0] / (0.1 + tolerated * (1 - progress)))
    decay, growth = speedup * schedule.penalty_decay * is_met, speedup * schedule.penalty_growth
    # The upper bound keeps penalties finite where a row cannot be met.
    least, most = schedule.min_penalty_per_temperature * temperature, 1e6 * landscape.temperature
    for row in range(len(broken)):
        moved = penalties[row] * (1 - decay + (growth + decay) * broken[row])
        penalties[row] = min(max(moved, least), most)

    rows, n_clauses = structure.general, len(penalties) - len(search.prices)
    for row in range(len(search.prices)):
        unit, mean, price = structure.units[n_clauses + row], scores.means[row], search.prices[row]
        search.variances[row] = max(scores.variances[row], 0.0) / (unit * unit)
        # The mean falls by variance / T for each unit of price, so this is a Newton step.
        gain = min(1.0, speedup * schedule.price_stepsize) * temperature
        span = unit * (search.variances[row] + 0.5)
        above = price + gain * _clip((mean - rows.upper[row]) / span, 1.0)
        below = price + gain * _clip((mean - rows.lower[row]) / span, 1.0)
        above = max(above, 0.0) if rows.upper[row] < math.inf else 0.0
        below = min(below, 0.0) if rows.lower[row] > -math.inf else 0.0
        search.prices[row] = above + below


@internal
def _note_best(scores: Scores, bits: NDArray, costs: NDArray, kept: NDArray) -> float:
    """Sort new feasible samples in among the kept ones. Returns the least feasible cost."""
    least, n_wires = math.inf, len(bits)
    for s in range(len(scores.costs)):
        cost = scores.costs[s] if scores.is_feasible[s] else math.inf
        least = min(least, cost)
        is_new = cost < costs[-1]
        for k in range(len(costs)):
            if is_new and costs[k] < math.inf and abs(costs[k] - cost) <= 1e-6 * (1 + abs(cost)):
                wire = 0
                while wire < n_wires and kept[k, wire] == bits[wire, s]:
                    wire += 1
                is_new = wire < n_wires
        if is_new:
            place = len(costs) - 1
            while place and cost < costs[place - 1]:
                costs[place] = costs[place - 1]
                for wire in range(n_wires):
                    kept[place, wire] = kept[place - 1, wire]
                place -= 1
            costs[place] = cost
            for wire in range(n_wires):
                kept[place, wire] = bits[wire, s]
    return least


@internal
def _log(units: NDArray, search: Search, scores: Scores, buffers: Buffers, place: int) -> None:
    values, multipliers = buffers.values[place], buffers.multipliers[place]
    values[0] = 0.0
    for cost in scores.costs:
        values[0] += cost / len(scores.costs)
    n_clauses = len(multipliers) - len(search.prices)
    for row in range(len(multipliers)):
        values[1 + row], multipliers[row] = scores.broken[row] * units[row], search.penalties[row]
    for row in range(len(search.prices)):
        values[1 + n_clauses + row] = scores.distances[row]
        multipliers[n_clauses + row] += abs(search.prices[row])


@cached
def take_steps(
    structure: Structure,
    network: Network | None,
    landscape: Landscape,
    schedule: Schedule,
    search: Search,
    scores: Scores,
    buffers: Buffers,
    seed: int,
    count: int,
    steps: int,
    stride: int,
    steps_left: float,
) -> int:
    """Take ``steps`` steps after the first ``count``, or fewer if the round ends.

    With a negative ``seed``, ``buffers.bits`` already holds one step's samples from a device.
    ``network`` is None if it has no nodes, so that Numba need not compile its scorer. Progress is
    sped up if need be, so that the round ends within ``steps_left``. Returns how many steps were
    taken. It logs the last, and those whose count is a multiple of ``stride``.
    """
    groups, scalars, fields = structure.groups, search.scalars, scores.local_fields
    bits, raw_chances, chances = buffers.bits, buffers.raw_chances, buffers.chances
    decoded, penalties = np.empty(bits.shape, np.uint8), np.empty(len(search.prices))
    diversity = _set_chances(groups, search.logits, raw_chances, chances)
    taken = logged = 0
    while taken < steps and scalars[PROGRESS] < 1:
        if seed >= 0:
            _draw(raw_chances, _random(seed, count + taken), bits)
        decode(groups, bits, decoded)
        if network is not None:
            score_network(network, groups, decoded, scores.network)
        _cap_penalties(schedule, search, penalties)
        score(structure, decoded, search.penalties, penalties, search.prices, scores)
        least = _note_best(scores, decoded, buffers.best_costs, buffers.best_bits)
        scalars[ROUND_COST] = min(scalars[ROUND_COST], least)

        progress = scalars[PROGRESS]
        flips = schedule.min_flips * (1 - progress) ** 2 + FINAL_FLIPS
        if schedule.tabu_weight:
            _add_tabu_cost(schedule, search, chances, fields)
        _move_logits(groups, schedule, math.log(1 + len(bits) / flips), search, chances, fields)
        _damp_oscillation(schedule, search)

        pace = max(1 / schedule.steps, (1 - progress) / max(1.0, steps_left - taken))
        speedup = min(max(1.0, schedule.reference_steps * pace), schedule.max_speedup)
        share = schedule.initial_diversity * (1 - progress) ** schedule.diversity_exponent
        wanted = landscape.diversity * share + schedule.final_diversity
        _move_multipliers(structure, landscape, schedule, search, scores, wanted, speedup)
        highest = landscape.temperature * schedule.initial_temperature
        highest *= schedule.final_temperature_ratio**progress
        log_range = (schedule.log_temperature_range + landscape.log_range) * math.sqrt(progress)
        warming = (
            speedup * schedule.cooling_rate * _clip(math.log(wanted / (diversity + 1e-9)), 1.0)
        )
        steered = scalars[TEMPERATURE] * math.exp(warming)
        scalars[TEMPERATURE] = min(max(steered, highest * math.exp(-log_range)), highest)
        scalars[PROGRESS] = progress + pace if progress + 1.001 * pace < 1 else 1.0
        diversity = _set_chances(groups, search.logits, raw_chances, chances)

        taken += 1
        if (count + taken) % stride == 0 or taken == steps or scalars[PROGRESS] == 1:
            _log(structure.units, search, scores, buffers, logged)
            logged += 1
    return taken
