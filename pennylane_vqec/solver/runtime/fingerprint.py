"""How a checkpoint knows its problem."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from ...model import Problem
from ...model.atoms import BitFunction
from ...model.expressions.exact import stepwise_value
from ...model.expressions.polynomial import Polynomial
from ...model.expressions.tolerance import probe_bits


def fingerprint(problem: Problem) -> str:
    """A digest of all that defines a problem. A function is known by its values on 256 strings."""
    places = {variable: k for k, variable in enumerate(problem.variables)}

    def describe_atom(atom: Any) -> str:
        if isinstance(atom, BitFunction):
            values = atom(probe_bits(problem.n_qubits)) if atom.table is None else atom.table
            # Single precision for functions, whose last digits may differ between machines.
            data = values.astype("<f4" if atom.table is None else "<f8").tobytes()
            return hashlib.sha256(data).hexdigest()
        return str(places.get(atom, problem.register.affine_form(atom)))

    def describe(expression: Polynomial) -> list[tuple[list[str], float]]:
        names = {atom: describe_atom(atom) for atom in set().union(*expression.terms)}
        terms = ((key, stepwise_value(c)) for key, c in expression.terms.items())
        return sorted((sorted(names[atom] for atom in key), c) for key, c in terms if c)

    content: list[Any] = [problem.sense, describe(problem.objective)]
    content += [(_label(v.name), v.lower, v.upper) for v in problem.variables]
    for name, constraint in problem.constraints.items():
        parts = [
            (describe(c.body), stepwise_value(c.lower), stepwise_value(c.upper))
            for c in constraint.conditions
        ]
        content.append((name, constraint.kind, constraint.probability, parts))
    return hashlib.sha256(ascii(content).encode()).hexdigest()


def _label(name: Any) -> str:
    # The text of other objects may hold an address, which changes from run to run.
    return str(name) if isinstance(name, str | int | np.integer) else ""
