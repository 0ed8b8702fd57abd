"""Classical repair and local search on a circuit's best samples.

On polynomials it is a tabu search with constraint weights, for a fixed amount of work. On tables
and functions it is a descent over flips of one or two bits. With no feasible sample it starts from
the least infeasible one. It tries to meet average and chance constraints as if they were hard, and
drops them if it cannot.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..model.scoring.bit_rows import BitRow, pack, typical_coefficient
from ..model.scoring.network import Lists
from ..model.scoring.observables import Observables
from .start import Sample, rescored

# The cost of one bit string's LP, in the units of ``Polish.scores``.
_LP_SCORES = 200_000


@dataclass(frozen=True)
class Polish:
    """Local search for a fixed amount of work, so that the same seed gives the same answer.

    Attributes:
        flips_by_wire, work: the tabu search takes this many flips for each wire, but visits no
            more than ``work`` coefficients: a few seconds.
        tenures: the longest tabu tenure, in moves. Successive searches cycle through these values.
        pairs: where the rows are not polynomials, steepest descent runs instead. Each move tries up
            to this many single flips, and this many random pairs of flips.
        patience: the descent ends after this many moves in a row without improvement.
        scores: a cap on the descent's work, counted as bit strings scored × (wires + rows).
    """

    flips_by_wire: int = 5000
    work: float = 2e9
    tenures: tuple[int, ...] = (2, 5, 12)
    pairs: int = 256
    patience: int = 8
    scores: float = 2e8

    def __call__(
        self, observables: Observables, starts: Sequence[NDArray], rng: np.random.Generator
    ) -> Sample | None:
        """The best string that it reaches from ``starts``, or None if none meets the hard rows.

        It tries first to meet average and chance constraints too, as if they were hard.
        """
        found, rows = list(starts), observables.bit_rows()
        every = list(range(1, len(observables.tolerances)))
        hard = [body for row in observables.rows if row.kind == "hard" for body in row.bodies]
        for bodies in (every, hard)[: 1 + (hard != every)]:
            if rows is None:
                found += [self._descend(observables, bodies, bits, rng) for bits in starts]
            else:
                chosen = [rows[body] for body in (0, *bodies)]
                found += self._search(chosen, starts, observables.tolerances[0], rng)
            ranked = rescored(found, observables)
            if ranked and not ranked[0].breaks_soft:
                break
        return ranked[0] if ranked else None

    def _search(
        self,
        bit_rows: list[BitRow],
        starts: Sequence[NDArray],
        tolerance: float,
        rng: np.random.Generator,
    ) -> list[NDArray]:
        from . import polish_kernel as kernel

        rows, n_wires = pack(bit_rows), len(starts[0])
        lengths = np.diff(rows.starts).astype(int)
        entries, factors = Lists(rows.starts, rows.wires), Lists(rows.factor_starts, rows.factors)
        by_wire = entries.by_item(n_wires, owners=False)
        links = kernel.Links(*by_wire, entries.owners, *factors.by_item(len(rows.wires)))
        units = np.array(list(map(typical_coefficient, bit_rows)))
        by_flip = n_wires + (2 * (lengths + 2) @ lengths + 4 * len(rows.factors)) / n_wires
        flips = min(self.flips_by_wire * n_wires, self.work / by_flip)
        # A better cost must be lower by more than rounding: by 1 if all costs are whole.
        is_whole = all(float(c).is_integer() for c in bit_rows[0].terms.values())
        margin = 0.5 if is_whole else max(tolerance, 1e-9 * units[0])
        found = []
        for k in range(walks := max(len(starts), len(self.tenures))):
            bits, best = starts[k % len(starts)].astype(np.uint8), np.empty(n_wires, np.uint8)
            sizes = len(lengths), len(rows.wires), n_wires
            values, slopes, changes = map(np.empty, sizes)
            walk = kernel.Walk(bits, values, np.ones(len(lengths)), slopes, changes)
            draws = rng.random(math.ceil(flips / walks))
            tenure = self.tenures[k % len(self.tenures)]
            if kernel.search(rows, links, units, walk, draws, tenure, margin, best):
                found.append(best)
        return found

    def _descend(
        self, observables: Observables, bodies: list[int], bits: NDArray, rng: np.random.Generator
    ) -> NDArray:
        """Steepest descent on the violation, and then the cost, for functions of the bits."""
        n_wires, spreads = len(bits), observables.spreads[bodies]
        singles, failures = min(n_wires, self.pairs), 0
        size = 1 + singles + self.pairs
        work = n_wires + len(observables.spreads) + _LP_SCORES * bool(observables.lp)
        for _ in range(max(1, int(self.scores / size / work))):
            near, pairs = np.tile(bits, (size, 1)), np.arange(1 + singles, size)
            near[1 + np.arange(singles), rng.permutation(n_wires)[:singles]] ^= 1
            for wires in rng.integers(n_wires, size=(2, self.pairs)):
                near[pairs, wires] ^= 1
            values = observables.bodies(near)
            violations = (observables.distances(values)[bodies] / spreads[:, None]).sum(axis=0)
            # The sort is stable, so the current string, at index 0, wins ties.
            winner = np.lexsort((observables.sign * values[0], violations))[0]
            bits, failures = near[winner], 0 if winner else failures + 1
            if failures == self.patience:
                break
        return bits
