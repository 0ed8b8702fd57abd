"""A QAOA ansatz for polynomial problems."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import count
from numbers import Real
from typing import Any

import numpy as np

from ..model import Constraint, Problem
from ..model.atoms import BitFunction
from ..model.constraint import Condition
from ..model.expressions.derived import atoms_in
from ..model.expressions.polynomial import Polynomial
from ..model.scoring.expansion import spin_words
from .kept_rows import KeptRows, kept_rows, shortened
from .local_field import LocalField
from .mixer import Mixer
from .qaoa_layers import QAOAAnsatz, side_by_side

# In ``initial``, the local field of all constraints on a wire, beside the objective's. A square is
# 0 where its row holds, so it can be stronger than a slope, which pushes even there.
_SQUARE_FIELD, _SLOPE_FIELD = 1.5, 1.0


def qaoa_ansatz(
    problem: Problem,
    multipliers: Mapping[str, float] | Sequence[float] | None = None,
    mixer: str = "x",
) -> QAOAAnsatz:
    """The QAOA ansatz of a polynomial problem.

    Its ``shape(depth)`` is its parameters' shape, and ``initial(depth)`` gives ramps to start from.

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
        mixer: "x", or "auto" to keep disjoint hard rows of the form "exactly k of these bits".
            Their m wires start in a Dicke state, and get ``IsingXY(6β / (m + 1))`` on each pair in
            place of X. Such a row has no H_j, and its weight in ``multipliers`` has no effect.

    >>> x = vqec.binaries("x", 3)
    >>> problem = vqec.Problem(maximize=[3, 1, 2] @ x, subject_to={"two": x.sum() <= 2})
    >>> vqec.qaoa_ansatz(problem).shape(4), vqec.qaoa_ansatz(problem, {"two": 1.5}).shape(4)
    ((4, 3), (4, 2))
    >>> exactly = vqec.Problem(maximize=[3, 1, 2] @ x, subject_to=[x.sum() == 2])
    >>> vqec.qaoa_ansatz(exactly, mixer="auto").initial(2).shape
    (2, 2)
    """
    if not (isinstance(mixer, str) and mixer in ("x", "auto")):
        raise ValueError(f"mixer must be 'x' or 'auto', got {mixer!r}.")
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
    kept = kept_rows(problem.observables) if mixer == "auto" else KeptRows()
    own_mixer = Mixer(problem.n_qubits, kept.groups)
    phases, fields = _phases(problem, multipliers, kept)
    hamiltonians = [shortened(spin_words(each, problem.register), kept.groups) for each in phases]
    local_field = LocalField(own_mixer)
    hamiltonians = [local_field.normalised(words) for words in hamiltonians]
    drivers: dict[tuple[int, ...], dict[int, float]] = {}
    for column, words in enumerate(hamiltonians):
        for word, weight in words.items():
            drivers.setdefault(word, {})[column] = weight
    # Stored checkpoints know the X mixer's circuit by its gates, in this order.
    order = sorted(drivers) if mixer == "x" else side_by_side(drivers, problem.n_qubits)
    terms = tuple((word, tuple(drivers[word]), tuple(drivers[word].values())) for word in order)
    return QAOAAnsatz(own_mixer, local_field.shares(hamiltonians, fields), terms)


def _phases(
    problem: Problem, multipliers: Any, kept: KeptRows
) -> tuple[list[Polynomial], list[float]]:
    """Each H_j before scaling, and the local field that ``initial`` aims at for it."""
    cost = problem.objective if problem.sense == "min" else -problem.objective
    weights = None if multipliers is None else _by_name(multipliers, list(problem.constraints))
    phases: list[Polynomial] = [cost]
    fields, bodies = [1.0], count(1)
    for name, constraint in problem.constraints.items():
        parts = [part for part in constraint.conditions if next(bodies) not in kept.bodies]
        penalties = [_penalty(part, constraint) for part in parts if not _reads_bits(part.body)]
        if penalties and weights is None:
            phases.append(sum(penalties[1:], penalties[0]))
            is_square = any(_is_squared(part, constraint) for part in parts)
            fields.append(_SQUARE_FIELD if is_square else _SLOPE_FIELD)
        elif penalties and weights and name in weights:
            phases[0] = phases[0] + sum(penalties[1:], penalties[0]) * weights[name]
        elif parts and weights and weights.get(name):
            raise ValueError(f"Constraint {name!r} is not a polynomial. Give it the weight 0.")
    return phases, fields


def _reads_bits(expression: Polynomial) -> bool:
    return any(isinstance(atom, BitFunction) for atom in atoms_in([expression.terms], True))


def _is_squared(part: Condition, constraint: Constraint) -> bool:
    is_two_sided = math.isfinite(part.lower) and math.isfinite(part.upper)
    return is_two_sided and constraint.kind != "average" and part.body.degree == 1


def _penalty(part: Condition, constraint: Constraint) -> Polynomial:
    """A polynomial that is lower where the condition is closer to being met."""
    if _is_squared(part, constraint):
        miss = part.body - (part.lower + part.upper) / 2
        return miss * miss
    return part.body if math.isfinite(part.upper) else -part.body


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
