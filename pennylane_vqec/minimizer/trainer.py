"""What a step of ``minimize`` does around an update rule, with or without noise."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..circuits.metered_device import Meter
from ..circuits.usage import Usage
from ..optimize.adaptive import add_to_cost
from ..optimize.ascent import ascend_in_metric
from ..optimize.oracle import ROUNDING
from ..optimize.quasi_newton import Point, violations
from ..optimize.state import Jacobian, Rule, State
from ..runtime.run import DivergedError
from ..runtime.status import Status
from .rows import Rows
from .source import Source

Notes = dict[str, NDArray]

# A row's scale keeps this share of itself over a step, so that it describes where the run is now.
_SCALE_MEMORY = 0.95
# The broken rows cannot be mended nearby if their joint gradient is below this share of their size.
_FLAT_VIOLATION = 0.05


class Start(NamedTuple):
    """One independent training.

    Attributes:
        state: the rule's. Its duals are those of the means, and then the leakages' weights.
        notes: the trainer's. They hold the point to return, as a ``Point``'s fields with ``duals``,
            and each row's ``scales``. Empty before the first step.
    """

    number: int
    state: State
    notes: Notes
    outcome: str | None = None
    usage: Usage = Usage()

    def having_used(self, usage: Usage) -> Start:
        return self._replace(usage=usage)

    def ended(self, outcome: Status) -> Start:
        return self._replace(outcome=outcome.value)


def point_in(notes: Notes, prefix: str = "") -> Point:
    return Point(*(notes[prefix + name] for name in Point._fields))


def noted(point: Point, prefix: str = "") -> Notes:
    return {prefix + name: part for name, part in point._asdict().items()}


@dataclass(frozen=True)
class Trainer(ABC):
    """Hands the rule the means and the box as its constraints, and the leakages inside its cost.

    A leakage is never negative, so its gradient vanishes where it holds, and no multiplier
    balances it there. It gets a weight, which is raised while the row is broken and no further.

    Attributes:
        first_duals: the multipliers of the means to start from.
        first_weight: the leakages' first weight, with the cost and each in units of its size.
    """

    source: Source
    rows: Rows
    rule: Rule
    tol: float
    first_duals: NDArray
    first_weight: float = 0.25

    @abstractmethod
    def judge(self, start: Start, point: Point, notes: Notes) -> tuple[Status | None, NDArray]:
        """Why to stop here, if so, and the leakages' next weights. Updates ``notes``."""

    @abstractmethod
    def rank(self, notes: Notes, scales: NDArray) -> tuple[float, float]:
        """How clearly the kept point breaks its rows, and its cost. Less is better."""

    @abstractmethod
    def needs_closing(self, start: Start) -> bool:
        """Whether the kept point should take Newton steps onto the means."""

    def begin(self, number: int, params: NDArray) -> Start:
        sizes = self.sizes[self.rows.leakages]
        weights = self.first_weight * (self.sizes[0] or 1.0) / np.where(sizes > 0, sizes, 1.0)
        return Start(number, State(params, np.r_[self.first_duals, weights], 0, {}), {})

    def advance(self, start: Start, meter: Meter) -> tuple[Start, NDArray]:
        """The start after one step, and [F_0, ..., F_M] before it."""
        state, notes, leakages = start.state, dict(start.notes), self.rows.leakages
        point = self._linearize(start, state.params, meter)
        notes |= self._scales(point, notes)
        outcome, weights = self.judge(start, point, notes)
        duals, memory = np.r_[state.duals[self._own], weights], state.memory
        moved = State(state.params, duals, state.count + 1, memory)
        if notes.pop("needs_kick", False):
            params = self.source.parameters.moved(state.params, self.kick, meter.rng)
            moved = moved._replace(params=params, memory={})
        elif outcome is None:
            if start.notes:
                last, more = point_in(notes, "last_"), weights - state.duals[self._own.stop :]
                change = more @ last.values[leakages], more @ last.jacobian[leakages]
                memory = add_to_cost(memory, *change)
            moved = self._update(start, state._replace(duals=duals, memory=memory), point, meter)
        start = start._replace(state=moved, notes=notes | noted(point, "last_"))
        return start.ended(outcome) if outcome else start, point.values

    kick = 0.3

    def _update(self, start: Start, state: State, point: Point, meter: Meter) -> State:
        weights, n_means = state.duals[self._own.stop :], self._own.stop
        oracle = _Oracle(self, start, point, weights, meter)
        box_duals = state.memory.get("box_duals", np.zeros(len(self.box.values)))
        inner = state._replace(duals=np.r_[state.duals[:n_means], box_duals])
        params, duals, count, memory = self.rule.update(oracle, inner)[0]
        memory = memory | {"box_duals": duals[n_means:]}
        return State(
            self.source.parameters.clip(params), np.r_[duals[:n_means], weights], count, memory
        )

    def _linearize(self, start: Start, params: NDArray, meter: Meter) -> Point:
        quantities = self.rows.quantities
        measured, jacobian, _ = self.source.linearize(quantities, params, meter)
        if not (is_finite := np.isfinite(np.c_[measured, jacobian]).all(axis=1)).all():
            if start.number or start.state.count:
                raise DivergedError
            raise ValueError(
                f"Output {quantities[is_finite.argmin()].name!r} or its gradient is NaN or "
                "infinite at the given parameters. Look for a square root, logarithm or division "
                "at zero, and keep the parameters away from it with bounds=."
            )
        has_moved = start.notes.get("peaks", np.zeros(len(self.rows.columns))) > 0
        for k in set(self.rows.columns[~has_moved].tolist()):
            if jacobian[k].any():
                jacobian[k] *= not self.source.is_rounding(
                    quantities[k], params, measured[k], jacobian[k]
                )
        return Point(params, self.rows.values(measured), self.rows.jacobian(jacobian))

    def _scales(self, point: Point, notes: Notes) -> Notes:
        """How much each row changes over a radian: its slope or, where that vanishes, its bend."""
        norms = scales = np.linalg.norm(point.jacobian, axis=1)
        peaks = np.maximum(norms, notes.get("peaks", 0.0))
        if "scales" in notes:
            last = point_in(notes, "last_")
            length = np.linalg.norm(point.params - last.params) or np.inf
            bends = np.linalg.norm(point.jacobian - last.jacobian, axis=1) / length
            scales = np.max([norms, np.minimum(bends, peaks), _SCALE_MEMORY * notes["scales"]], 0)
        return {"scales": scales, "peaks": peaks}

    def balance(
        self, point: Point, duals: NDArray, notes: Notes, reach: NDArray
    ) -> tuple[NDArray, NDArray]:
        """The multipliers near ``duals`` that leave the least gradient of L, and that gradient.

        Inequalities that are further than ``reach`` inside their bounds get none.
        """
        scales, own = units_in(notes), self._own
        weights = duals[own.stop :]
        _, values, jacobian = self.folded(point, weights)
        units = np.r_[scales[self.rows.means], np.ones(len(self.box.values))]
        reach = np.r_[reach[self.rows.means], np.full(len(self.box.values), self.tol)]
        is_active = self.is_equality | (values[1:] >= -reach)
        rows = (jacobian[1:] / units[:, None])[is_active]
        found = np.r_[duals[own], np.zeros(len(self.box.values))] * units * is_active
        slope = -rows @ (jacobian[0] + found[is_active] @ rows)
        metric = rows @ rows.T + 1e-8 * np.eye(len(rows))
        found[is_active] = ascend_in_metric(
            found[is_active], slope, metric, self.is_equality[is_active]
        )
        return np.r_[(found / units)[own], weights], jacobian[0] + found[is_active] @ rows

    def is_cornered(self, point: Point, notes: Notes, is_broken: NDArray) -> bool:
        """Whether some means are broken, and no small step within the box would help them."""
        means, scales = self.rows.means, units_in(notes, "peaks")
        misses = (point.values / scales)[means] * is_broken[self._own]
        slope = misses @ point.scaled(scales).jacobian[means]
        free = self.source.parameters.clip(point.params - slope) - point.params
        return bool(
            misses.any()
            and np.linalg.norm(free) <= _FLAT_VIOLATION * min(1.0, np.linalg.norm(misses))
        )

    def raised(
        self, point: Point, weights: NDArray, gradient: NDArray, is_broken: NDArray
    ) -> NDArray:
        """Twice the weight for each broken leakage whose pull the cost has brought to a halt.

        The nearer a row is to holding, the more of the other descent must have ended first, since
        a larger weight only narrows the valley that is left to follow.
        """
        slopes, sizes = point.jacobian[self.rows.leakages], point.values[self.rows.leakages]
        norms = np.linalg.norm(slopes, axis=1)
        pulls, along = weights * norms, slopes @ gradient / np.where(norms > 0, norms, 1.0)
        across = np.sqrt(np.maximum(0.0, gradient @ gradient - along**2))
        allowed = (
            self.patience
            * np.clip(sizes, 0.0, 1.0) ** self.power
            * np.maximum(pulls, pulls - along)
        )
        return weights * (1 + (is_broken & (along < pulls / 2) & (across < allowed)))

    patience = 1.0
    power = 0.25

    def tolerances(self, notes: Notes) -> NDArray:
        """By how much each of [F_0, ..., F_M] may be off, besides any noise."""
        rounding = 0.1 * ROUNDING * self.source.epsilon
        scales = notes.get("scales", 0 * self.sizes)
        sizes = np.where(scales > 0, scales, self.sizes) + np.abs(self.rows.bounds)
        tolerances = np.maximum(0.1 * self.tol * scales, rounding * sizes)
        tolerances[self.rows.leakages] = np.maximum(self.tol, rounding * sizes[self.rows.leakages])
        return tolerances

    def misses(self, values: NDArray) -> NDArray:
        """How far each row is broken."""
        return violations(values, self.rows.is_equality)

    def folded(self, point: Point, weights: NDArray) -> Point:
        """The problem that the rule sees."""
        means, leakages, box = self.rows.means, self.rows.leakages, self.box
        values, jacobian = point.values, point.jacobian
        return Point(
            point.params,
            np.r_[
                values[0] + weights @ values[leakages],
                values[means],
                box.jacobian @ point.params + box.values,
            ],
            np.vstack([jacobian[0] + weights @ jacobian[leakages], jacobian[means], box.jacobian]),
        )

    @cached_property
    def box(self) -> Point:
        """The finite bounds as rows, at the origin. Clipping alone serves for very many."""
        lower, upper = self.source.parameters.lower, self.source.parameters.upper
        offsets, size = np.r_[-upper, lower], len(lower)
        sides = np.flatnonzero(np.isfinite(offsets))
        sides = sides[: len(sides) * (len(sides) + self._own.stop <= 200)]
        jacobian = np.zeros((len(sides), size))
        jacobian[range(len(sides)), sides % size] = np.where(sides < size, 1.0, -1.0)
        return Point(np.zeros(size), offsets[sides], jacobian)

    @cached_property
    def is_equality(self) -> NDArray:
        """For the rule's constraints."""
        return np.r_[self.rows.is_equality[self._own], np.zeros(len(self.box.values), dtype=bool)]

    @cached_property
    def sizes(self) -> NDArray:
        """What the source knows of each row's size."""
        return np.array(list(map(self.source.size, self.rows.quantities)))[self.rows.columns]

    @property
    def _own(self) -> slice:
        """The means among the duals."""
        return slice(0, self.rows.means.stop - 1)


def units_in(notes: Notes, name: str = "scales") -> NDArray:
    """The rows' scales, with 1 for a row that has never moved."""
    return np.where(notes[name] > 0, notes[name], 1.0)


class _Oracle:
    """The folded problem. Its linearization at the present point is already paid for."""

    def __init__(
        self, trainer: Trainer, start: Start, point: Point, weights: NDArray, meter: Meter
    ) -> None:
        self._trainer, self._start, self._weights, self._meter = trainer, start, weights, meter
        self._known: Point | None = point
        self.is_equality = trainer.is_equality

    def values(self, params: NDArray) -> NDArray:
        trainer = self._trainer
        inside = trainer.source.parameters.clip(params)
        (measured,) = trainer.source.measure(trainer.rows.quantities, inside, self._meter)
        values = trainer.rows.values(measured)
        blank = np.zeros((len(values), len(params)))
        return trainer.folded(Point(inside, values, blank), self._weights).values

    def linearize(self, params: NDArray) -> tuple[NDArray, Jacobian]:
        trainer, point, self._known = self._trainer, self._known, None
        if point is None:
            point = trainer._linearize(
                self._start, trainer.source.parameters.clip(params), self._meter
            )
        _, values, jacobian = trainer.folded(point, self._weights)
        return values, Jacobian(lambda weights: weights @ jacobian, len(values))

    def is_rounding(self, params: NDArray, m: int, value: float, gradient: NDArray) -> bool:
        return False
