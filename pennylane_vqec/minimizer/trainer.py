"""What a step of ``minimize`` does around an update rule, with or without noise."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..autodiff.linearization import ROUNDING, Linearization
from ..backend.budget import Usage
from ..measure.planned_device import ShotPlan
from ..optimize.adaptive import add_to_cost
from ..optimize.quasi_newton import Point, violations
from ..optimize.state import Oracle, Rule, State
from ..run.run import DivergedError
from ..run.status import Status
from .differences import Differences
from .folding import Folding, first_weights
from .rows import Rows
from .source import Source

Notes = dict[str, NDArray]

# A row's scale keeps this share of itself over a step, so that it describes where the run is now.
_SCALE_MEMORY = 0.95
# Broken rows cannot be mended nearby if their joint gradient is below this share of their size.
_FLAT_VIOLATION = 0.15
# Judges the rows of a run that tol=0 keeps from stopping.
_USUAL_TOL = 1e-5
# How far a kick moves each parameter at most, in radians.
_KICK = 0.3


class Start(NamedTuple):
    """One independent training.

    Attributes:
        state: the rule's. Its duals are those of the means, and then the leakages' weights.
        notes: the trainer's; empty before the first step. They hold the point to return, as a
            ``Point``'s fields and ``duals``, and each row's ``scales`` and ``peaks``. What they
            say of steps before the count ``since`` no longer holds. ``is_differenced`` marks the
            rows whose own gradient was found wrong.
    """

    number: int
    state: State
    notes: Notes
    outcome: str | None = None
    usage: Usage = Usage()

    def ended(self, outcome: Status) -> Start:
        return self._replace(outcome=outcome.value)


class Decision(NamedTuple):
    """The leakages' next weights, and why to stop or whether to move at random before going on."""

    weights: NDArray
    outcome: Status | None = None
    kicks: bool = False


@dataclass(frozen=True)
class Trainer(ABC):
    """Measures, lets a subclass judge the point, and has the rule take the step.

    Attributes:
        first_duals: the multipliers of the means to start from.
        is_trained: for each of [F_0, ..., F_M]; False if the circuit conserves it.
    """

    source: Source
    rows: Rows
    rule: Rule
    tol: float
    first_duals: NDArray
    is_trained: NDArray

    @abstractmethod
    def judge(self, state: State, point: Point, notes: Notes) -> Decision:
        """What to do at this point. Updates ``notes``."""

    @abstractmethod
    def rank(self, notes: Notes, scales: NDArray) -> tuple[float, float]:
        """How clearly the point to return breaks its rows, and its cost. Less is better."""

    @abstractmethod
    def needs_closing(self, start: Start) -> bool:
        """Whether the point to return should take Newton steps onto the means."""

    def has_slope(self, point: Point, notes: Notes) -> NDArray | bool:
        """For each constraint, False if its gradient is only noise. Updates ``notes``."""
        return True

    @cached_property
    def folding(self) -> Folding:
        return Folding(self.rows, self.source.parameters)

    @cached_property
    def sizes(self) -> NDArray:
        """What the source knows of each row's size."""
        return np.array(list(map(self.source.size, self.rows.quantities)))[self.rows.columns]

    @cached_property
    def coupled(self) -> list[int]:
        """The trained leakages among [F_0, ..., F_M] that do not commute with the cost."""
        own = [self.rows.quantities[k] for k in self.rows.columns]
        return [
            m
            for m in np.flatnonzero(self.is_trained).tolist()
            if self.source.is_coupled(own[m], own[0])
        ]

    def cost_size(self, notes: Notes) -> float:
        """The cost's scatter in a random state, or its steepest slope so far if that is more."""
        return float(max(self.sizes[0], notes["peaks"][0]))

    def begin(self, number: int, params: NDArray) -> Start:
        weights = first_weights(self.sizes[0], self.sizes[self.rows.leakages])
        duals = np.r_[self.first_duals, weights] * self.is_trained[1:]
        return Start(number, State(params, duals, 0, {}), {})

    def advance(self, start: Start, plan: ShotPlan) -> tuple[Start, NDArray]:
        """The start after one step, and [F_0, ..., F_M] before it."""
        state, notes, rows = start.state, dict(start.notes), self.rows
        last = point_in(notes, "last_") if notes else None
        stepped = state._replace(count=state.count + 1)
        try:
            point = self._linearize(start, state.params, plan)
        except DivergedError:
            if not last:
                raise
            # The step has left the function's domain.
            halfway = stepped._replace(params=(state.params + last.params) / 2)
            return start._replace(state=halfway), last.values
        is_trained = self.is_trained[1:] & self.has_slope(point, notes)
        point = point._replace(jacobian=point.jacobian * np.r_[True, is_trained][:, None])
        notes |= _scales(point, notes)
        point = self.folding.along_box(point, state.duals)
        weights, outcome, kicks = self.judge(state, point, notes)
        duals, memory = np.r_[state.duals[: rows.n_means], weights], state.memory
        if kicks:
            params = self.source.parameters.moved(state.params, _KICK, plan.rng)
            stepped = stepped._replace(params=params, duals=duals, memory={})
        elif outcome is None:
            if last:
                more = (duals - state.duals)[rows.n_means :]
                added = more @ last.values[rows.leakages], more @ last.jacobian[rows.leakages]
                memory = add_to_cost(memory, *added)
            stepped = self._update(start, state._replace(duals=duals, memory=memory), point, plan)
        is_kept = is_trained | (np.arange(len(is_trained)) >= rows.n_means)
        stepped = stepped._replace(duals=stepped.duals * is_kept)
        start = start._replace(state=stepped, notes=notes | noted(point, "last_"))
        return start.ended(outcome) if outcome else start, point.values

    def _update(self, start: Start, state: State, point: Point, plan: ShotPlan) -> State:
        rows, folding, clip = self.rows, self.folding, self.source.parameters.clip
        duals, weights = np.split(state.duals, [rows.n_means])

        def values(params: NDArray) -> NDArray:
            measured = rows.values(self.source.measure(rows.quantities, clip(params), plan)[0])
            return folding(point._replace(params=clip(params), values=measured), weights).values

        def folded(point: Point) -> Linearization:
            # Gradients of rounding error have already been set to 0.
            return Linearization.dense(*folding(point, weights), noise=np.zeros(1 + len(duals)))

        def linearize(params: NDArray) -> Linearization:
            return folded(self._linearize(start, clip(params), plan))

        duals = np.r_[duals, state.memory.get("box_duals", np.zeros(folding.n_box))]
        params, duals, count, memory = self.rule.update(
            state._replace(duals=duals),
            folded(point),
            Oracle(values, linearize, folding.is_equality),
        )
        duals, box_duals = np.split(duals, [rows.n_means])
        return State(clip(params), np.r_[duals, weights], count, memory | {"box_duals": box_duals})

    def _linearize(self, start: Start, params: NDArray, plan: ShotPlan) -> Point:
        source, rows = self.source, self.rows
        differences = self.differences(plan, lambda measured: measured)
        with np.errstate(divide="ignore"):
            if "is_differenced" in start.notes:
                at = differences.linearize(params)
            else:
                at = source.linearize(rows.quantities, params, plan)
            measured, jacobian = at.values, at.jacobian()
        if not (is_finite := np.isfinite(np.c_[measured, jacobian]).all(axis=1)).all():
            if start.number or start.state.count:
                raise DivergedError
            raise ValueError(
                f"Output {rows.quantities[is_finite.argmin()].name!r} or its gradient is NaN or "
                "infinite at the given parameters. Look for a square root, logarithm or division "
                "at zero, and start away from it."
            )
        has_moved = start.notes.get("peaks", np.zeros(len(rows.columns))) > 0
        if doubtful := {k for k in rows.columns[~has_moved].tolist() if jacobian[k].any()}:
            at = at._replace(noise=source.noise(rows.quantities, measured))
        for k in doubtful:
            if at.is_rounding(k, jacobian[k], differences.values) is not False:
                jacobian[k] = 0.0
        return Point(
            params, rows.values(measured), rows.jacobian(jacobian) * self.is_trained[:, None]
        )

    def differences(self, plan: ShotPlan, of: Callable[[NDArray], NDArray]) -> Differences:
        """Those of a function ``of`` the quantities."""
        measure = partial(self.source.measure, self.rows.quantities, plan=plan)
        box = self.source.parameters
        return Differences(lambda at: of(measure(box.clip(at))[0]), box, self.source.epsilon)

    def tolerances(self, notes: Notes) -> NDArray:
        """By how much each of [F_0, ..., F_M] may be off, besides any noise."""
        scales, leakages = notes.get("scales", 0 * self.sizes), self.rows.leakages
        wanted = 0.1 * (tol := self.tol or _USUAL_TOL) * notes.get("units", scales)
        wanted[leakages] = tol
        return np.maximum(wanted, 0.1 * ROUNDING * self.source.epsilon * self.extents(scales))

    def extents(self, scales: NDArray) -> NDArray:
        """The size of the numbers that each row is worked out from, which sets its rounding."""
        return np.where(scales > 0, scales, self.sizes) + np.abs(self.rows.bounds)

    def misses(self, values: NDArray) -> NDArray:
        """How far each row that is trained is broken."""
        return violations(values, self.rows.is_equality) * self.is_trained[1:]

    def is_cornered(self, point: Point, notes: Notes, is_broken: NDArray) -> bool:
        """Whether some means are broken, and no small step within the box would help them."""
        _, values, jacobian = point.scaled(units_in(notes, "peaks"))
        misses = values[self.rows.means] * is_broken[: self.rows.n_means]
        moved = self.source.parameters.clip(point.params - misses @ jacobian[self.rows.means])
        size = np.linalg.norm(misses)
        return bool(size and np.linalg.norm(moved - point.params) <= _FLAT_VIOLATION * size)


def _scales(point: Point, notes: Notes) -> Notes:
    """How much each row changes over a radian: by its slope or, where that vanishes, its bend."""
    norms = scales = np.linalg.norm(point.jacobian, axis=1)
    peaks = np.maximum(norms, notes.get("peaks", 0.0))
    if "scales" in notes:
        last = point_in(notes, "last_")
        length = np.linalg.norm(point.params - last.params) or np.inf
        bends = np.linalg.norm(point.jacobian - last.jacobian, axis=1) / length
        scales = np.max([norms, np.minimum(bends, peaks), _SCALE_MEMORY * notes["scales"]], axis=0)
    return {"scales": scales, "peaks": peaks}


def point_in(notes: Notes, prefix: str = "") -> Point:
    return Point(*(notes[prefix + name] for name in Point._fields))


def noted(point: Point, prefix: str = "") -> Notes:
    return {prefix + name: part for name, part in point._asdict().items()}


def units_in(notes: Notes, name: str = "scales") -> NDArray:
    """The rows' scales, with 1 for a row that has never moved."""
    return np.where(notes[name] > 0, notes[name], 1.0)
