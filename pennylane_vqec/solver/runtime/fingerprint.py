"""The digest by which a checkpoint recognises its problem."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from ...model import Problem
from ...model.atoms import BitFunction, Selection
from ...model.expressions.derived import Derived, atoms_in
from ...model.expressions.exact import stepwise_value
from ...model.expressions.terms import Terms
from ...model.expressions.tolerance import probe_bits


def fingerprint(problem: Problem) -> str:
    """A digest of the problem. A function of the bits enters by its values on 256 fixed strings."""
    places = {variable: k for k, variable in enumerate(problem.variables)}

    derived: dict[Derived, str] = {}

    def describe_atom(atom: Any) -> str:
        if isinstance(atom, Derived):
            return derived[atom]
        if isinstance(atom, BitFunction):
            values = atom(probe_bits(problem.n_qubits)) if atom.table is None else atom.table
            # Single precision for functions, whose last digits may differ between machines.
            data = values.astype("<f4" if atom.table is None else "<f8").tobytes()
            return hashlib.sha256(data).hexdigest()
        return str(places[atom] if atom in places else problem.register.affine_form(atom))

    def describe(terms: Terms) -> list[tuple[list[str], float]]:
        terms = {key: stepwise_value(c) for key, c in terms.items() if stepwise_value(c)}
        names = {atom: describe_atom(atom) for atom in set().union(*terms)}
        return sorted((sorted(names[atom] for atom in key), c) for key, c in terms.items())

    bodies = (part.body for rule in problem.constraints.values() for part in rule.conditions)
    for atom in atoms_in([body.terms for body in (problem.objective, *bodies)], with_zeros=True):
        if isinstance(atom, Derived):
            text = ascii((list(map(describe, atom.arguments)), atom.sides))
            derived[atom] = hashlib.sha256(text.encode()).hexdigest()
    content: list[Any] = [problem.sense, describe(problem.objective.terms)]
    content += [(_label(v.name), v.lower, v.upper) for v in problem.variables]
    content += [list(map(_label, v.options)) for v in problem.variables if isinstance(v, Selection)]
    for name, constraint in problem.constraints.items():
        parts = [
            (describe(c.body.terms), stepwise_value(c.lower), stepwise_value(c.upper))
            for c in constraint.conditions
        ]
        content.append((name, constraint.kind, constraint.probability, parts))
    return hashlib.sha256(ascii(content).encode()).hexdigest()


def _label(name: Any) -> str:
    # The text of other objects may hold an address, which changes from run to run.
    return str(name) if isinstance(name, str | int | np.integer) else ""
