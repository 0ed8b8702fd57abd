"""The "exactly k" rows that an XY mixer keeps, and Z words on the strings that meet them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from ..model.scoring.expansion import WirePolynomial
from ..model.scoring.observables import Observables
from ..model.scoring.structure import disjoint
from .mixer import Group

#: The most gates in one layer of a mixer, or of the phase operator that ``solve`` writes.
MAX_LAYER_GATES = 100_000


class KeptRows(NamedTuple):
    """Disjoint groups, and the indices in ``Observables.bodies`` of the conditions they ensure."""

    groups: tuple[Group, ...] = ()
    bodies: frozenset[int] = frozenset()


def kept_rows(observables: Observables) -> KeptRows:
    """Of the hard conditions that fix a count of ones, disjoint ones that leave few strings."""
    allowed: dict[tuple[int, ...], set[int]] = {}
    bodies: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for body in (body for row in observables.rows if row.kind == "hard" for body in row.bodies):
        row = observables.bit_row(body)
        if row is None or not row.is_linear or len(steps := set(row.terms.values())) != 1:
            continue
        wires, step = tuple(sorted(wire for (wire,) in row.terms)), steps.pop()
        counts = range(len(wires) + 1)
        met = {k for k in counts if row.lower <= row.constant + k * step <= row.upper}
        allowed[wires] = allowed.get(wires, met) & met
        bodies[wires].append(body)
    exact = [Group(wires, *counts) for wires, counts in allowed.items() if len(counts) == 1]
    # Either order can block the better choice, so both are tried.
    choices = (
        _disjoint(exact, lambda g: _bits_saved(g) / len(g.wires)),
        _disjoint(exact, _bits_saved),
    )
    groups = max(choices, key=lambda chosen: round(sum(map(_bits_saved, chosen)), 9))
    if (n_gates := sum(math.comb(len(group.wires), 2) for group in groups)) > MAX_LAYER_GATES:
        raise ValueError(
            f"An XY mixer for these rows takes {n_gates:,} gates a layer, past the limit of "
            f"{MAX_LAYER_GATES:,}. Use a smaller problem, or solve's method='annealing'."
        )
    return KeptRows(groups, frozenset(body for group in groups for body in bodies[group.wires]))


def _bits_saved(group: Group) -> float:
    return len(group.wires) - math.log2(math.comb(len(group.wires), group.ones))


def _disjoint(groups: list[Group], worth: Callable[[Group], float]) -> tuple[Group, ...]:
    ranked = {group.wires: group for group in sorted(groups, key=worth, reverse=True)}
    return tuple(sorted(ranked[wires] for wires in disjoint(ranked)))


def shortened(words: WirePolynomial, groups: tuple[Group, ...]) -> WirePolynomial:
    """The same function on the kept strings, with no word on two wires of one one-hot group.

    There, a product of r spins equals their sum less r - 1, which takes no two-qubit gate.
    """
    group_of = {
        wire: k for k, group in enumerate(groups) if group.ones == 1 for wire in group.wires
    }
    total: WirePolynomial = defaultdict(float)
    pending = list(words.items())
    for word, weight in pending:
        owners = [group_of[wire] for wire in word if wire in group_of]
        if (shared := next((k for k in owners if owners.count(k) > 1), None)) is None:
            total[word] += weight
            continue
        inside = [wire for wire in word if group_of.get(wire) == shared]
        others = tuple(wire for wire in word if wire not in inside)
        pending.append((others, weight * (1 - len(inside))))
        pending += [(tuple(sorted((*others, wire))), weight) for wire in inside]
    return dict(total)
