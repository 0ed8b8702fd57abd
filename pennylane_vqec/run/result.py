"""What the results of ``solve`` and ``minimize`` share: their fields, their report, their file."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

from ..model.display import Table, as_html, as_text
from . import storage
from .history import History
from .status import Status


@dataclass(frozen=True)
class ConstraintReport:
    """How the trained circuit does on one constraint, in the user's units.

    Training aims inside each inequality, but :func:`solve` counts a small miss as satisfied:

    - An inequality on average may be missed by 2·10⁻⁴ of a unit. The unit is its smallest
      coefficient or, for a table or a function, the spacing of the values near the bound. If the
      bound, or the largest slack that it allows, is smaller and not 0, that is the unit.
    - An equality on average may be missed by 2·10⁻⁴ of its bound or of its smallest coefficient,
      whichever is more, but never by over 2% of a bound that is not 0. With shots, 6% of a sample's
      mean distance from the bound is added.
    - A chance p may be missed by 10⁻⁴, or by a thousandth of p or 1 - p if that is less and not 0.
      If it is known only from shots, its one-sided 97.5% Clopper–Pearson bound must meet p, unless
      p is 1.

    No tolerance exceeds that share of the row's standard deviation over uniform bits. Two tests
    guard against huge coefficients. A mean that is known only from N shots must have a slack of 3/N
    of its worst outlier. Beside hard constraints, it must also hold, to 3%, over the feasible
    samples alone.

    Attributes:
        kind: "hard", "average" or "chance". :class:`Minimum` describes the reports of
            :func:`minimize`, which have other kinds and more fields.
        value: the circuit's mean of the side that has the variables. If both sides have variables,
            it is the mean of the left side minus the right. For a chance or joint constraint, it is
            the probability that the constraint is met.
        bound: the limit that ``value`` is compared with. It is 0 if both sides have variables. For
            a range, it is the end nearer to ``value``.
        multiplier: the trained Lagrange multiplier λ. For an average or chance constraint, it
            estimates how much the objective improves per unit by which the bound is loosened. For
            an equality or a range, that is per unit by which the bound is raised. For a hard
            constraint, it is the penalty weight that training put on a violation.
        satisfied: for a hard constraint, whether the best feasible sample meets it. If there is no
            such sample, the final evaluation's least infeasible sample is tested instead. For an
            average or chance constraint, whether the final evaluation finds that the circuit meets
            it.
        probability: the probability that a single sample meets the constraint.
        standard_error: the standard error of ``value``; 0 if ``value`` is exact.

    >>> x = vqec.binary("x")
    >>> problem = vqec.Problem(maximize=2 * x, subject_to={"cap": (x <= 0.3).on_average()})
    >>> cap = vqec.solve(problem, starts=1, seed=0).constraints["cap"]
    >>> round(cap.value, 2), round(cap.multiplier, 1), cap.satisfied
    (0.3, 2.0, True)
    """

    kind: str
    value: float
    bound: float
    multiplier: float
    satisfied: bool
    probability: float
    standard_error: float


def measured(value: float, error: float) -> str:
    """A value with its standard error, unless that is rounding."""
    return f"{value:.6g} ± {error:.2g}" if error > 1e-12 * abs(value) else f"{value + 0.0:.6g}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BaseResult(ABC):
    """Each subclass describes the fields."""

    status: Status
    cap: str | None = None
    feasible: bool
    params: Any
    objective: Any
    standard_error: float
    constraints: dict[Any, Any]
    histories: list[History]
    best_start: int
    n_jobs: int | None
    n_circuits: int | None
    n_shots: int | None
    device: str | None
    seed: int

    #: What its file is called inside, and the type of its reports.
    _kind: ClassVar[str]
    _report: ClassVar[type[ConstraintReport]] = ConstraintReport

    @property
    def history(self) -> History:
        """The training of the start that gave ``params``."""
        return self.histories[self.best_start]

    @property
    def violated(self) -> list[Hashable]:
        """The names of the constraints that are not satisfied."""
        return [name for name, report in self.constraints.items() if not report.satisfied]

    def save(self, path: str | os.PathLike) -> None:
        """Write the result to a JSON file, which ``load`` reads. The file holds no code.

        >>> import tempfile
        >>> result = vqec.solve(vqec.Problem(maximize=vqec.binary("x")), starts=1, seed=0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.save(f"{folder}/result.json")
        ...     vqec.Result.load(f"{folder}/result.json").assignment
        {'x': 1}
        """
        storage.write(path, self._kind, self._stored())

    def _fields(self) -> dict[str, Any]:
        return {part.name: vars(self).get(part.name) for part in fields(self)}

    def _with(self, **changes: Any) -> Self:
        return type(self)(**self._fields() | changes)

    def _stored(self) -> dict[str, Any]:
        return self._fields() | {
            "constraints": {name: vars(report) for name, report in self.constraints.items()},
            "histories": list(map(vars, self.histories)),
        }

    @classmethod
    def _from_stored(cls, stored: dict[str, Any]) -> Self:
        rebuilt: dict[str, Any] = {
            "status": Status(stored["status"]),
            "constraints": {k: cls._report(**own) for k, own in stored["constraints"].items()},
            "histories": [History(**history) for history in stored["histories"]],
        }
        return cls(**stored | rebuilt)

    @abstractmethod
    def _details(self) -> tuple[dict[str, Any], list[Table]]:
        """Its own lines of the summary, and the tables that follow that. None is left out."""

    def _columns(self, report: Any) -> dict[str, Any]:
        """A constraint's line, by title."""
        return {
            "kind": report.kind,
            "value (mean)": measured(report.value, report.standard_error),
            "bound": report.bound,
            "multiplier": f"{report.multiplier:.4g}",
            "satisfied": report.satisfied,
        }

    def _tables(self) -> list[Table]:
        """The summary, the answer, and the constraints with the worst first."""
        (own, tables), violated = self._details(), self.violated
        status = f"{self.status} ({self.cap})" if self.cap else self.status
        more = f" and {len(violated) - 5} more" if len(violated) > 5 else ""
        summary = {"status": f"{status}. {self.status.advice}", "feasible": self.feasible}
        summary |= {"violated": ", ".join(map(str, violated[:5])) + more or None} | own
        summary |= {k: vars(self)[k] for k in ("device", "n_jobs", "n_circuits", "n_shots", "seed")}
        reports = {name: self.constraints[name] for name in violated} | self.constraints
        titles = next(map(self._columns, reports.values()), {})
        rows = ((name, *self._columns(report).values()) for name, report in reports.items())
        return [
            Table((), [row for row in summary.items() if row[1] is not None]),
            *tables,
            Table(("constraint", *titles), rows, len(reports)),
        ]

    def __str__(self) -> str:
        return as_text(self._tables())

    def _repr_html_(self) -> str:
        return as_html(self._tables())

    def __repr__(self) -> str:
        name = type(self).__name__
        return f"<{name}: {self.status}, feasible={self.feasible}, objective={self.objective}>"
