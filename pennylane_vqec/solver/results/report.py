"""A result laid out for reading."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...methods.interface import LOCAL_FIELDS, NO_GRADIENT, SET_ON_BEST_SAMPLE
from ...model.display import Table
from ...model.scoring.continuous_values import LP
from ...run.result import measured

# Entries of a distribution below this are not listed.
_NEGLIGIBLE = 1e-4
# A simplex LP's answer is no sample, so its report leaves these out.
_OF_ONE_SAMPLE = "bitstring", "probability", "solutions"
_GRADIENT_NOTES = {
    LOCAL_FIELDS: " (one circuit a step; the direction is computed classically)",
    NO_GRADIENT: " (fixed ramps; the phase operator and the warm start are fitted classically)",
}


def summary_of(result: Any) -> dict[str, Any]:
    """The lines that a ``Result`` has besides those of any result."""
    probability = f"{result.probability:.4g}"
    if SET_ON_BEST_SAMPLE in result.classical_help:
        probability += " (the circuit was set on the best sample)"
    summary = {
        "objective": result.objective,
        "bitstring": result.bitstring,
        "probability": probability,
        "feasible_probability": f"{result.feasible_probability:.4g}",
        "expected_objective": measured(result.expected_objective, result.standard_error),
        "solutions": ", ".join(f"{s.objective:.10g}" for s in result.solutions) or None,
        "method": result.method,
        "method_reason": result.method_reason or None,
        "classical_help": ", ".join(result.classical_help) or "none",
        "gradient": result.gradient + _GRADIENT_NOTES.get(result.gradient, ""),
    }
    if result.distribution is not None:
        summary |= dict.fromkeys(_OF_ONE_SAMPLE)
    if result.mixture and len(result.mixture) > 1:
        weights = ", ".join(f"{weight:.4g}" for weight, _ in result.mixture[:10])
        more = ", ..." * (len(result.mixture) > 10)
        summary["mixture"] = f"weights {weights}{more} by a classical LP"
    if result.continuous_by:
        how = "by a classical LP" if result.continuous_by == LP else "in closed form"
        summary["continuous values"] = f"set {how} for each sample"
    if result.n_searched_qubits < result.n_qubits:
        summary["qubits"] = f"{result.n_searched_qubits} of {result.n_qubits} searched"
    hard = (report for report in result.constraints.values() if report.kind == "hard")
    if result.assignment and any(report.probability < 1 for report in hard):
        note = "met by the answer; their means below include samples that break them"
        summary["hard constraints"] = note
    if (polished := result.polished) is not None:
        summary["polished"] = f"{polished.objective} by classical local search"
        summary["polished bitstring"] = polished.bitstring
    return summary


def answer_of(result: Any) -> Table:
    assignment, polished = result.assignment or {}, result.polished
    if result.distribution is not None:
        support = np.flatnonzero(result.distribution >= _NEGLIGIBLE)
        support = support[np.argsort(-result.distribution[support], kind="stable")]
        entries = ((k, f"{result.distribution[k]:.4f}") for k in support)
        return Table(("index", "distribution"), entries, len(support))
    if polished is None:
        return Table(("variable", "assignment"), assignment.items(), len(assignment))
    both = ((name, assignment.get(name), value) for name, value in polished.assignment.items())
    return Table(("variable", "assignment", "polished"), both, len(polished.assignment))
