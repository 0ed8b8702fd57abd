"""The verdict on one constraint, and how measured figures are printed."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class ConstraintReport:
    """How the trained circuit does on one constraint, in the user's units.

    Attributes:
        kind: "hard", "average" or "chance". :class:`Minimum` describes the reports of
            :func:`minimize`, which have other kinds and two more fields.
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
