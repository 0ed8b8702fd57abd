"""The verdict on one constraint, and how measured figures are printed."""

from __future__ import annotations

from dataclasses import dataclass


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
