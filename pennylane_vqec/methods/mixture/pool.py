"""Which samples and circuits become columns, and which columns are dropped."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...measure.estimator import Outcomes
from ...model.scoring.observables import Observables
from ..angles import Angles
from ..columns import Columns, Mixing
from ..start import Candidate, Start, distinct_rows
from .master import Master


@dataclass(frozen=True)
class Pool:
    """Keeps a start's columns, and their weights up to date.

    Attributes:
        least_gain: a column counts as useful if its reduced cost is below minus this share of the
            objective's scale.
        offered: how many of a batch's samples may become columns.
    """

    observables: Observables
    master: Master
    angles: Angles
    least_gain: float = 1e-4
    offered: int = 10

    def offer(self, start: Start, batches: list[Outcomes], circuit: Columns | None) -> Start:
        """Take in those of these samples, and this circuit, that could improve the mixture."""
        for batch in batches if self.angles.can_prepare else ():
            start = self._admit(start, self._best_of(batch, start))
        return start if circuit is None else self._admit(start, circuit)

    def _best_of(self, batch: Outcomes, start: Start) -> Columns:
        """The distinct samples with the least Lagrangians, feasible ones first."""
        assert batch.bits is not None and start.mixing is not None
        soft = self.master.soft
        losses = batch.scores[0] + start.mixing.duals[soft] @ batch.scores[1 + soft]
        order = np.lexsort((losses, ~self.observables.feasible(batch.scores)))
        best = order[distinct_rows(batch.bits[order])[0][: self.offered]]
        scores = batch.scores[:, best]
        return Columns.of_samples(batch.bits[best], scores, self.observables, self.angles)

    def _admit(self, start: Start, new: Columns) -> Start:
        columns, mixing, master = start.columns, start.mixing, self.master
        assert mixing is not None
        if columns is None:
            return self.weighed(start._replace(columns=new))
        gains = self.least_lagrangian(start, mixing.duals) - master.lagrangians(new, mixing.duals)
        # If a new column is feasible so much more often that it disqualifies a column in use, admit
        # the new ones whatever their reduced cost.
        if master.most_broken(columns.joined(new)) < columns.broken[mixing.weights > 0].max():
            gains[:] = np.inf
        gains /= master.scaling.scales[0]
        known = {params.tobytes() for params in columns.params}
        is_new = [params.tobytes() not in known for params in new.params]
        chosen = is_new & (gains > 1e-9) & (new.broken <= master.most_broken(columns))
        if not chosen.any():
            return start
        is_sure = master.is_trusted(new) & np.isin(new.shots, (0, np.inf))
        has_gained = mixing.has_gained or (chosen & is_sure & (gains > self.least_gain)).any()
        columns = self._pruned(columns, mixing).joined(new.take(chosen))
        return self.weighed(
            with_mixing(start._replace(columns=columns), has_gained=bool(has_gained))
        )

    def least_lagrangian(self, start: Start, duals: NDArray) -> float:
        """Over the columns that the mixture may use."""
        assert start.columns is not None
        usable = start.columns.take(self.master.usable(start.columns))
        return float(self.master.lagrangians(usable, duals).min())

    def _pruned(self, columns: Columns, mixing: Mixing) -> Columns:
        """If there are too many columns, drop unused ones with the highest reduced cost."""
        most = 4 * len(self.master.soft) + int(np.clip(2**20 // columns.params.shape[1], 16, 100))
        losses = self.master.lagrangians(columns, mixing.duals)
        # Prefer to keep measured columns: if dropped, they would be offered and measured again.
        is_paid_for = (columns.shots > 0) & (columns.shots < np.inf)
        order = np.lexsort((losses, ~is_paid_for, mixing.weights == 0))
        return columns.take(np.sort(order[:most]))

    def weighed(self, start: Start) -> Start:
        """Solve the master LP, and store its mixture as the start's ``kept`` candidate."""
        assert start.columns is not None
        weights, duals, rank = self.master.solve(start.columns)
        duals = np.where(self.observables.is_hard, start.state.duals, duals)
        used = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
        mixed = start.columns.take(used)
        kept = Candidate(rank, mixed.params, duals, weights[used], bool(mixed.is_sample.any()))
        return with_mixing(start._replace(kept=kept), weights=weights, duals=duals)


def with_mixing(start: Start, **changes: Any) -> Start:
    """The start with these fields of its ``mixing`` changed."""
    assert start.mixing is not None
    return start._replace(mixing=start.mixing._replace(**changes))
