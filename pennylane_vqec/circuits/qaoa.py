"""A QAOA ansatz for polynomial problems."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pennylane as qml

from ..model import Constraint, Problem
from ..model.atoms import BitFunction
from ..model.expressions.derived import atoms_in
from ..model.expressions.polynomial import Polynomial
from ..model.scoring.expansion import WirePolynomial
from ..model.scoring.hamiltonian import spin_words

#: One Z word: its wires, the indices j of the Hamiltonians H_j that contain it, and its coefficient
#: in each.
Term = tuple[tuple[int, ...], tuple[int, ...], tuple[float, ...]]

# Relative size below which a coefficient is what rounding left of a cancellation.
_NOISE = 1e-13


@dataclass(frozen=True)
class QAOAAnsatz:
    """The circuit of :func:`qaoa_ansatz`, callable as ``(params, wires)``."""

    n_wires: int
    n_phases: int
    terms: tuple[Term, ...]

    def shape(self, depth: int) -> tuple[int, int]:
        """The shape of the parameters: each row holds a layer's phase angles, then its mixer's."""
        return depth, self.n_phases + 1

    def __call__(self, params: Any, wires: Any) -> None:
        wires, shape = qml.wires.Wires(wires), tuple(qml.math.shape(params))
        if len(wires) != self.n_wires or len(shape) != 2 or shape != self.shape(shape[0]):
            raise ValueError(
                f"This QAOA ansatz takes {self.n_wires} wires and parameters of shape (depth, "
                f"{self.n_phases + 1}), got {len(wires)} wires and {shape}. Use its shape(depth)."
            )
        for wire in wires:
            qml.Hadamard([wire])
        for layer in params:
            for word, columns, weights in self.terms:
                angle = sum(2 * w * layer[c] for c, w in zip(columns, weights, strict=True))
                gate = {1: qml.RZ, 2: qml.IsingZZ}.get(len(word), qml.MultiRZ)
                gate(angle, wires=[wires[k] for k in word])
            for wire in wires:
                qml.RX(-2 * layer[-1], [wire])


def qaoa_ansatz(
    problem: Problem, multipliers: Mapping[str, float] | Sequence[float] | None = None
) -> QAOAAnsatz:
    """The QAOA ansatz of a polynomial problem. Its ``shape(depth)`` is its parameters' shape.

    From the uniform superposition, each layer applies exp(-i Σ γ_j H_j) and then exp(iβ Σ X). H_0
    is the objective, negated if maximised. For a constraint ``f <= b``, H_j is f - b. For a linear
    equality or range that is a hard or chance constraint, H_j is the squared distance from the
    middle of the range. Constraints on tables or functions of the bits get no H_j. Each H_j is
    scaled so that its local field on a wire has a root mean square of 1, which makes the angles
    independent of the problem's units.

    Args:
        problem: the problem; its objective must be a polynomial. Terms such as ``abs`` are
            converted if they depend on few wires, and else refused.
        multipliers: weights λ_j in the problem's units, as a dict by constraint name or a list in
            order. With them, a layer has one angle γ for H_0 + Σ λ_j H_j. By default each H_j has
            an angle of its own.

    >>> x = vqec.binaries("x", 3)
    >>> problem = vqec.Problem(maximize=[3, 1, 2] @ x, subject_to={"two": x.sum() <= 2})
    >>> vqec.qaoa_ansatz(problem).shape(4), vqec.qaoa_ansatz(problem, {"two": 1.5}).shape(4)
    ((4, 3), (4, 2))
    """
    if problem.register.continuous:
        raise ValueError(
            f"qaoa_ansatz needs all variables on wires, but {problem.register.continuous[0]!r} is "
            "continuous. Use vqec.TwoLocal."
        )
    if _reads_bits(problem.objective):
        raise ValueError(
            "qaoa_ansatz needs a polynomial objective, not a table or a function. "
            "Use vqec.TwoLocal."
        )
    phases: list[Polynomial] = [problem.objective if problem.sense == "min" else -problem.objective]
    penalties = {name: _penalty(constraint) for name, constraint in problem.constraints.items()}
    if multipliers is None:
        phases += [penalty for penalty in penalties.values() if penalty is not None]
    else:
        for name, weight in _by_name(multipliers, list(penalties)).items():
            if (penalty := penalties[name]) is not None:
                phases[0] = phases[0] + penalty * weight
            elif weight:
                raise ValueError(f"Constraint {name!r} is not a polynomial. Give it the weight 0.")
    drivers: dict[tuple[int, ...], dict[int, float]] = {}
    for column, phase in enumerate(phases):
        words = _normalise(spin_words(phase, problem.register), problem.n_qubits)
        for word, weight in words.items():
            drivers.setdefault(word, {})[column] = weight
    terms = tuple((word, tuple(by), tuple(by.values())) for word, by in sorted(drivers.items()))
    return QAOAAnsatz(problem.n_qubits, len(phases), terms)


def _reads_bits(expression: Polynomial) -> bool:
    return any(isinstance(atom, BitFunction) for atom in atoms_in([expression.terms], True))


def _penalty(constraint: Constraint) -> Polynomial | None:
    """A polynomial that is lower where the constraint is closer to being met."""
    parts = []
    for part in constraint.conditions:
        if _reads_bits(part.body):
            continue
        is_two_sided = math.isfinite(part.lower) and math.isfinite(part.upper)
        if is_two_sided and constraint.kind != "average" and part.body.degree == 1:
            miss = part.body - (part.lower + part.upper) / 2
            parts.append(miss * miss)
        else:
            parts.append(part.body if math.isfinite(part.upper) else -part.body)
    return sum(parts[1:], parts[0]) if parts else None


def _normalise(words: WirePolynomial, n_wires: int) -> WirePolynomial:
    largest = max((abs(weight) for word, weight in words.items() if word), default=0.0)
    kept = {word: w / largest for word, w in words.items() if word and abs(w) > _NOISE * largest}
    total = sum(len(word) * weight**2 for word, weight in kept.items())
    return {word: float(weight * math.sqrt(n_wires / total)) for word, weight in kept.items()}


def _by_name(multipliers: Any, names: list[str]) -> dict[str, float]:
    if not isinstance(multipliers, Mapping):
        if np.shape(multipliers) != (len(names),):
            raise ValueError(
                f"multipliers needs one number for each of the {len(names)} constraints, or a "
                f"dict by name, got {multipliers!r}."
            )
        multipliers = dict(zip(names, np.asarray(multipliers).tolist(), strict=True))
    for name, weight in multipliers.items():
        if name not in names:
            raise ValueError(f"The problem has no constraint {name!r}. It has {names}.")
        if not (isinstance(weight, Real) and math.isfinite(weight)):
            raise ValueError(f"The multiplier of {name!r} must be finite, got {weight!r}.")
    return dict(multipliers)
