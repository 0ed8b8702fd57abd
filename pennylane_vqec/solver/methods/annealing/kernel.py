"""The annealing method's steps, compiled. Importing this module imports Numba.

A wire's *credit* c is the mean rise of the Lagrangian L when that wire goes from 0 to 1. With T the
temperature and u the wire's logit, a step is::

    u' = u - stepsize · (c / T + u)

which is a natural-gradient step on the free energy E[L] - T · entropy. The temperature, the
penalties and the prices then move as :class:`~.schedule.Schedule` describes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from ....model.compiled import cached, inlined, internal
from ....model.scoring.sparse_scoring import Scores, decode, score
from ....model.scoring.structure import Groups, Structure
from ....mps.chain import SITES_PER_UNIFORM
from ....mps.kernel import draw, draw_product
from ....mps.score_kernel import fill_tensors, pull_scores, pull_tensors
from ....mps.tensors import FlatForm
from .landscape import Landscape
from .schedule import FEWEST_STRAYS, Schedule

PROGRESS, TEMPERATURE, THROTTLE, ROUND_COST = range(4)
# The inner layers' gradient takes two sweeps for each sample, and those layers matter little. So
# it is taken from this many samples at most, in one step of this many.
_INNER_SAMPLES, _INNER_EVERY = 16, 8


class Search(NamedTuple):
    """All that changes from step to step.

    Attributes:
        logits: for each wire, the log odds of it being its group's 1. They are against the group
            being all 0 or, if the group needs a 1, against its likeliest wire.
        trail: the logits before the last step, and how the step before that moved them.
        recent: a running mean of each wire's probability of being 1, for ``Schedule.fatigue``.
        inner: the angles before the last layer, each as a share in [-1, 1] of its current bound.
        penalties, prices: the multipliers of each row's distance and each general row's value.
        variances: a running mean of each general row's variance, in its unit.
        scalars: the round's progress from 0 to 1, the temperature, the factor that damps the step
            size, and the round's least feasible cost. ``PROGRESS``, ``TEMPERATURE``, ``THROTTLE``
            and ``ROUND_COST`` index them.
    """

    logits: NDArray
    trail: NDArray
    recent: NDArray
    inner: NDArray
    penalties: NDArray
    prices: NDArray
    variances: NDArray
    scalars: NDArray


class Buffers(NamedTuple):
    """What a call of :func:`take_steps` reads and fills besides the search.

    Attributes:
        uniforms: random numbers for simulated sampling, indexed [step, 1, block of wires, shot]. If
            the last axis is empty, ``bits`` already holds one step's samples from a device.
        chances: on return, each wire's probability of being 1 after decoding.
        entries: on return, each wire's RY matrix entries, in the order of ``ry_entries``.
        best_costs, best_bits: the best distinct feasible samples, best first; inf marks no sample.
        logged_steps: the steps, counted from 0, whose mean cost and distances go into
            ``values``, and whose multipliers go into ``multipliers``.
    """

    uniforms: NDArray
    bits: NDArray
    chances: NDArray
    entries: NDArray
    best_costs: NDArray
    best_bits: NDArray
    logged_steps: NDArray
    values: NDArray
    multipliers: NDArray


@internal
def _set_circuit(
    groups: Groups, search: Search, reach: float, chances: NDArray, entries: NDArray
) -> float:
    """Turn logits into rotations. Returns in how many groups two samples differ on average."""
    logits, n_layers, wires = search.logits, len(search.inner) + 1, groups.wires
    last_cos, last_sin, spread, uncertainty = n_layers - 1, 2 * n_layers - 1, 0.0, 1.0
    for group in range(len(groups.may_be_empty)):
        begin, end = groups.starts[group], groups.starts[group + 1]
        total = squares = 1.0 if groups.may_be_empty[group] else 0.0
        for k in range(end - begin):
            # A wire is read only if all before it gave 0, so it competes with those after it.
            wire = wires[uint64(end - 1 - k)]
            chances[wire] = odds = math.exp(logits[wire])
            zero, total, squares = total, total + odds, squares + odds * odds
            cos, sin = math.sqrt(zero / total), math.sqrt(odds / total)
            entries[wire, last_cos], entries[wire, last_sin] = cos, sin
            entries[wire, last_sin + n_layers] = -sin
            uncertainty += 4 * (cos * sin) ** 2
        for k in range(begin, end):
            chances[wires[k]] /= total
        spread += 1 - squares / (total * total)
    # Inner angles vanish where a wire is decided, and their squares add up to reach² at most.
    # Larger ones would flip decided wires, and the logits would no longer describe the circuit.
    scale = reach / math.sqrt(uncertainty * max(1, n_layers - 1) ** 2)
    for layer in range(n_layers - 1):
        for wire in range(len(logits)):
            size = scale * entries[wire, last_cos] * entries[wire, last_sin]
            sin = size * search.inner[layer, wire]
            entries[wire, layer] = math.sqrt(1 - sin * sin)
            entries[wire, n_layers + layer], entries[wire, 2 * n_layers + layer] = sin, -sin
    return spread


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
    credits: NDArray,
) -> None:
    logits, wires, coldness = search.logits, groups.wires, 1 / search.scalars[TEMPERATURE]
    throttle = search.scalars[THROTTLE]
    size, most = throttle * schedule.stepsize, throttle * schedule.largest_move
    for group in range(len(groups.may_be_empty)):
        begin, end = groups.starts[group], groups.starts[group + 1]
        if end - begin == 1:
            wire = wires[begin]
            move = _clip(size * (credits[wire] * coldness + logits[wire]), most)
            logits[wire] = _clip(logits[wire] - move, bound)
            continue
        # Subtract the group's mean gradient first, so that clipping keeps the wires' differences.
        mean = 0.0
        for k in range(begin, end):
            mean += chances[wires[k]] * (credits[wires[k]] * coldness + logits[wires[k]])
        empty = _clip(size * mean, most) if groups.may_be_empty[group] else -math.inf
        top = empty
        for k in range(begin, end):
            wire = wires[k]
            logits[wire] -= _clip(size * (credits[wire] * coldness + logits[wire] - mean), most)
            top = max(top, logits[wire])
        zero = max(empty, top - bound) if groups.may_be_empty[group] else top
        for k in range(begin, end):
            logits[wires[k]] = max(logits[wires[k]], top - bound) - zero


@internal
def _tire(schedule: Schedule, search: Search, chances: NDArray, credits: NDArray) -> None:
    """Add a cost to wires that have lately been 1 more than others, to escape local minima."""
    recent, mean = search.recent, 0.0
    for wire in range(len(recent)):
        recent[wire] += schedule.fatigue_rate * (chances[wire] - recent[wire])
        mean += recent[wire]
    mean /= len(recent)
    charge = schedule.fatigue * search.scalars[TEMPERATURE] * (1 - search.scalars[PROGRESS])
    for wire in range(len(recent)):
        credits[wire] += charge * (recent[wire] - mean)


@internal
def _throttle(schedule: Schedule, search: Search) -> None:
    """Shorten the steps while each undoes the last, as when many coupled wires move at once."""
    logits, trail, along, square = search.logits, search.trail, 0.0, 0.0
    for wire in range(len(logits)):
        move = logits[wire] - trail[0, wire]
        along += move * trail[1, wire]
        square += (move * move + trail[1, wire] ** 2) / 2
        trail[0, wire], trail[1, wire] = logits[wire], move
    factor = schedule.brake if along < -schedule.rebound * square else schedule.recovery
    search.scalars[THROTTLE] = min(max(search.scalars[THROTTLE] * factor, 0.01), 1.0)


@internal
def _centre(losses: NDArray, weights: NDArray) -> None:
    """Fill ``weights`` with the first samples' losses, centred and scaled to a norm of 1."""
    mean = square = 0.0
    for s in range(len(weights)):
        mean += (losses[s] - losses[0]) / len(weights)
    for s in range(len(weights)):
        weights[s] = losses[s] - losses[0] - mean
        square += weights[s] ** 2
    for s in range(len(weights)):
        weights[s] = weights[s] / math.sqrt(square) if square > 0 else 0.0


@internal
def _soften(schedule: Schedule, search: Search, temperature: float, penalties: NDArray) -> None:
    """Fill ``penalties`` with the general rows' penalties, smoothly capped by ``stiffness``.

    All wires of a row move at once, and would overshoot under a penalty far above T / σ.
    """
    n_clauses = len(search.penalties) - len(search.prices)
    for row in range(len(search.prices)):
        penalty, variance = search.penalties[n_clauses + row], search.variances[row]
        softness = variance / (1 + math.sqrt(variance)) / (temperature * schedule.stiffness)
        penalties[row] = penalty / (1 + penalty * softness)


@internal
def _move_multipliers(
    structure: Structure,
    landscape: Landscape,
    schedule: Schedule,
    search: Search,
    scores: Scores,
    wanted_spread: float,
    haste: float,
) -> None:
    progress, temperature = search.scalars[PROGRESS], search.scalars[TEMPERATURE]
    penalties, broken, floors = search.penalties, scores.broken, landscape.floors
    allowed = schedule.allowed + schedule.allowed_by_spread * wanted_spread
    is_met = math.exp(-scores.n_broken[0] / (0.1 + allowed * (1 - progress)))
    relief, growth = haste * schedule.relief * is_met, haste * schedule.growth
    common = 1 + haste * schedule.pressure * progress * (1 - is_met) - relief
    least, most = schedule.barrier * temperature, landscape.largest_penalty
    for row in range(len(broken)):
        moved = penalties[row] * (common + (growth + relief) * broken[row])
        penalties[row] = min(max(max(moved, least), schedule.floor * floors[row]), most)

    rows, n_clauses = structure.general, len(penalties) - len(search.prices)
    for row in range(len(search.prices)):
        unit, mean, price = structure.units[n_clauses + row], scores.means[row], search.prices[row]
        variance = max(scores.variances[row], 0.0) / (unit * unit)
        search.variances[row] += schedule.variance_weight * (variance - search.variances[row])
        # The mean falls by variance / T for each unit of price, so this is a Newton step.
        gain = min(1.0, haste * schedule.price_stepsize) * temperature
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
def _log(
    units: NDArray, search: Search, scores: Scores, values: NDArray, multipliers: NDArray
) -> None:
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
    landscape: Landscape,
    form: FlatForm,
    schedule: Schedule,
    search: Search,
    scores: Scores,
    buffers: Buffers,
    count: int,
    steps_left: float,
    damping: float,
) -> tuple[int, int]:
    """Take a step for each row of ``buffers.uniforms``, or fewer if the round ends.

    ``count`` is the number of earlier steps. Progress is sped up if need be, so that the round ends
    within ``steps_left``. Returns how many steps were taken and how many logged. The last step is
    always logged.
    """
    groups, scalars, inner = structure.groups, search.scalars, search.inner
    bits, chances, entries = buffers.bits, buffers.chances, buffers.entries
    (n_wires, shots), is_entangled = bits.shape, len(inner) > 0
    tensors = np.zeros(n_wires * form.size)
    d_tensors, d_inner = np.empty(len(tensors)), np.empty(inner.shape)
    decoded, penalties = np.empty((n_wires, shots), np.uint8), np.empty(len(search.prices))
    weights = np.empty(min(shots, _INNER_SAMPLES))
    first_site, first_tensor = np.zeros(1, np.int64), np.empty((1, form.size))
    spread = _set_circuit(groups, search, schedule.reach, chances, entries)
    taken = logged = 0
    while taken < len(buffers.uniforms) and scalars[PROGRESS] < 1:
        uniforms, is_simulated = buffers.uniforms[taken], buffers.uniforms.shape[3] > 0
        if is_entangled:
            fill_tensors(form, entries, tensors)
        if is_simulated and is_entangled:
            for k in range(form.size):
                first_tensor[0, k] = tensors[k]
            run, column = np.int64(SITES_PER_UNIFORM), np.int64(0)
            draw(
                tensors,
                form.left,
                form.right,
                first_site,
                first_tensor,
                uniforms,
                run,
                bits,
                column,
            )
        elif is_simulated:
            draw_product(entries, uniforms, SITES_PER_UNIFORM, bits)

        decode(groups, bits, decoded)
        _soften(schedule, search, scalars[TEMPERATURE], penalties)
        score(structure, decoded, search.penalties, penalties, search.prices, scores)
        least = _note_best(scores, decoded, buffers.best_costs, buffers.best_bits)
        scalars[ROUND_COST] = min(scalars[ROUND_COST], least)

        progress = scalars[PROGRESS]
        strays = schedule.strays * (1 - progress) ** 2 + FEWEST_STRAYS
        if schedule.fatigue:
            _tire(schedule, search, chances, scores.credits)
        _move_logits(
            groups, schedule, math.log(1 + n_wires / strays), search, chances, scores.credits
        )
        _throttle(schedule, search)
        if is_entangled and (count + taken) % _INNER_EVERY == 0:
            _centre(scores.losses, weights)
            pull_scores(tensors, form.left, form.right, bits, weights, damping, d_tensors)
            pull_tensors(form, entries, d_tensors, d_inner)
            size = schedule.stepsize * schedule.inner_stepsize
            for layer in range(len(inner)):
                for wire in range(n_wires):
                    slope = d_inner[layer, wire] + schedule.inner_pull * inner[layer, wire]
                    inner[layer, wire] = _clip(inner[layer, wire] - size * slope, 1.0)

        pace = max(1 / schedule.steps, (1 - progress) / max(1.0, steps_left - taken))
        haste = min(max(1.0, schedule.unhurried_steps * pace), schedule.largest_haste)
        wanted = landscape.spread * schedule.first_spread * (1 - progress) ** schedule.spread_power
        wanted += schedule.last_spread
        _move_multipliers(structure, landscape, schedule, search, scores, wanted, haste)
        ceiling = landscape.temperature * schedule.first_ceiling * schedule.ceiling_fall**progress
        lowest = ceiling * math.exp(-(schedule.band + landscape.band) * math.sqrt(progress))
        warming = haste * schedule.cooling * _clip(math.log(wanted / (spread + 1e-9)), 1.0)
        scalars[TEMPERATURE] = min(max(scalars[TEMPERATURE] * math.exp(warming), lowest), ceiling)
        scalars[PROGRESS] = progress + pace if progress + 1.001 * pace < 1 else 1.0
        spread = _set_circuit(groups, search, schedule.reach, chances, entries)

        if taken == buffers.logged_steps[logged] or scalars[PROGRESS] == 1:
            _log(
                structure.units, search, scores, buffers.values[logged], buffers.multipliers[logged]
            )
            logged += 1
        taken += 1
    return taken, logged
