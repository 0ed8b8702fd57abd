"""A result laid out for reading."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...methods.interface import LOCAL_FIELDS, SET_ON_BEST_SAMPLE
from ...methods.table import METHODS
from ...model.display import Table
from ...model.scoring.continuous_values import LP
from ...run.report import measured

# Entries of a distribution below this are not listed.
_NEGLIGIBLE = 1e-4
# A simplex LP's answer is no sample, so its report leaves these out.
_OF_ONE_SAMPLE = "bitstring", "probability", "solutions"


def tables(result: Any) -> list[Table]:
    """A ``Result``'s summary, its answer, and its constraints with the worst first."""
    probability, gradient = f"{result.probability:.4g}", result.gradient
    if SET_ON_BEST_SAMPLE in result.classical_help:
        probability += " (the circuit was set on the best sample)"
    if result.gradient == LOCAL_FIELDS:
        gradient += " (one circuit a step; the direction is computed classically)"
    if (recipe := METHODS.get(result.method)) and recipe.gradient_note:
        gradient += f" ({recipe.gradient_note})"
    status = f"{result.status} ({result.cap})" if result.cap else result.status
    summary = [
        ("status", f"{status}. {result.status.advice}"),
        ("feasible", result.feasible),
        ("objective", result.objective),
        ("bitstring", result.bitstring),
        ("probability", probability),
        ("feasible_probability", f"{result.feasible_probability:.4g}"),
        ("expected_objective", measured(result.expected_objective, result.standard_error)),
        ("solutions", ", ".join(f"{s.objective:.10g}" for s in result.solutions) or None),
        ("method", result.method),
        ("method_reason", result.method_reason or None),
        ("classical_help", ", ".join(result.classical_help) or "none"),
        ("gradient", gradient),
        ("device", result.device),
        ("n_jobs", result.n_jobs),
        ("n_circuits", result.n_circuits),
        ("n_shots", result.n_shots),
        ("seed", result.seed),
    ]
    if result.distribution is not None:
        summary = [row for row in summary if row[0] not in _OF_ONE_SAMPLE]
    if result.mixture and len(result.mixture) > 1:
        weights = ", ".join(f"{weight:.4g}" for weight, _ in result.mixture[:10])
        more = ", ..." * (len(result.mixture) > 10)
        summary.append(("mixture", f"weights {weights}{more} by a classical LP"))
    if result.continuous_by:
        how = "by a classical LP" if result.continuous_by == LP else "in closed form"
        summary.append(("continuous values", f"set {how} for each sample"))
    if result.n_searched_qubits < result.n_qubits:
        summary.append(("qubits", f"{result.n_searched_qubits} of {result.n_qubits} searched"))
    hard = (report for report in result.constraints.values() if report.kind == "hard")
    if result.assignment and any(report.probability < 1 for report in hard):
        note = "met by the answer; their means below include samples that break them"
        summary.append(("hard constraints", note))
    if result.violated:
        more = f" and {len(result.violated) - 5} more" if len(result.violated) > 5 else ""
        summary.insert(2, ("violated", ", ".join(result.violated[:5]) + more))
    if (polished := result.polished) is not None:
        summary += [
            ("polished", f"{polished.objective} by classical local search"),
            ("polished bitstring", polished.bitstring),
        ]
    assignment = result.assignment or {}
    if result.distribution is None and polished is not None:
        both = ((name, assignment.get(name), value) for name, value in polished.assignment.items())
        answer = Table(("variable", "assignment", "polished"), both, len(polished.assignment))
    elif result.distribution is None:
        answer = Table(("variable", "assignment"), assignment.items(), len(assignment))
    else:
        support = np.flatnonzero(result.distribution >= _NEGLIGIBLE)
        support = support[np.argsort(-result.distribution[support], kind="stable")]
        entries = ((k, f"{result.distribution[k]:.4f}") for k in support)
        answer = Table(("index", "distribution"), entries, len(support))
    reports = {name: result.constraints[name] for name in result.violated} | result.constraints
    rows = (
        (
            name,
            c.kind,
            measured(c.value, c.standard_error),
            c.bound,
            f"{c.multiplier:.4g}",
            c.satisfied,
        )
        for name, c in reports.items()
    )
    titles = "constraint", "kind", "value (mean)", "bound", "multiplier", "satisfied"
    return [Table((), summary), answer, Table(titles, rows, len(reports))]
