"""``Problem``: a ``Program`` with the methods by which users build, print and evaluate it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .atoms import Selection, Variable
from .constraint import Condition, Constraint, Program, conditions_of, flatten_constraints
from .display import Table, as_html, as_text
from .expressions.polynomial import Polynomial
from .expressions.register import Register
from .labels import are_positions, axes_of, flat_entries
from .modelling.expression import Expression, as_expression
from .modelling.labelled import LabelledArray, with_labels
from .modelling.variables import Choice
from .scoring.observables import Observables

Sample = Mapping[Hashable, Any] | str | Sequence[int] | NDArray


class Problem(Program):
    """A constrained optimization problem over discrete variables, and maybe continuous ones.

    Args:
        minimize, maximize: the objective; give exactly one.
        subject_to: constraints by name, or a list, which names them c0, c1, ...
        variables: variables to include although no term uses them.
        name: a title for reports.

    Attributes:
        sense: "min" or "max".
        objective: the objective as given, whatever the sense.
        constraints: constraints by name.

    >>> x = vqec.binaries("x", 3)
    >>> problem = vqec.Problem(maximize=[3, 1, 2] @ x, subject_to={"two": x.sum() <= 2})
    >>> problem.n_qubits, problem.evaluate("101"), problem.is_feasible("111")
    (3, 5.0, False)
    """

    objective: Expression
    #: For a problem from ``read``, one line on what the file was taken to be.
    _origin = ""

    def __init__(
        self,
        *,
        minimize: Any = None,
        maximize: Any = None,
        subject_to: Mapping[str, Any] | Iterable[Any] | Constraint | None = None,
        variables: Iterable[Any] = (),
        name: str = "",
    ) -> None:
        if (minimize is None) == (maximize is None):
            raise ValueError(
                "Give exactly one of minimize= and maximize=. To find any feasible point, "
                "use minimize=0."
            )
        self.name = name
        objective = as_expression(minimize if maximize is None else maximize)
        named = _name_constraints(subject_to)
        bodies = [part.body for part in conditions_of(named)]
        for expression in (objective, *bodies):
            if not all(map(math.isfinite, expression.terms.values())):
                raise ValueError(
                    f"{expression!r} has NaN or infinite coefficients. Check or rescale the data."
                )
        extra = (v[v.options[0]] if isinstance(v, Choice) else v for v in flat_entries(variables))
        register = Register([e.terms for e in (objective, *bodies, *map(as_expression, extra))])
        named |= _one_option_each(register, named)

        def bind(body: Polynomial) -> Expression:
            return Expression(body.terms, register, body.precision)

        bound = {name: constraint._with_bodies(bind) for name, constraint in named.items()}
        super().__init__("min" if maximize is None else "max", bind(objective), bound, register)
        if register.continuous:
            # Build the observables now, so that a model whose continuous variables cannot be solved
            # for is refused here and not at the first solve.
            _ = self.observables

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The variables in wire order, each with ``name``, ``lower`` and ``upper``.

        A variable made by :func:`choice` also has ``options``.
        """
        return tuple(self.register.variables)

    @property
    def n_variables(self) -> int:
        """How many variables there are, fixed ones included."""
        return len(self.register.variables)

    @property
    def n_constraints(self) -> int:
        """How many named constraints there are."""
        return len(self._constraints)

    @cached_property
    def observables(self) -> Observables:
        """The objective F_0 and the constraints F_1, ..., F_M as functions of the bits."""
        return Observables(self)

    def decode(self, bits: str | Sequence[int] | NDArray) -> dict[Hashable, Any]:
        """The assignment, by variable name, that one bit string stands for.

        Continuous variables get their best values. A choice is None unless exactly one of its bits
        is 1.

        Args:
            bits: a string such as "101", or a sequence of 0s and 1s, in wire order.

        >>> vqec.Problem(minimize=vqec.integer("k", 10, 13)).decode("10")
        {'k': 12}
        """
        own = self.encode(bits)
        continuous = self.observables.continuous if self.register.continuous else None
        return self.register.decode(own) | (continuous.named(own) if continuous else {})

    def encode(self, sample: Sample) -> NDArray:
        """The bits, in wire order, of an assignment or a bit string.

        Args:
            sample: a dict of values by variable name, a string such as "101", or a sequence of 0s
                and 1s.

        >>> vqec.Problem(minimize=vqec.integer("k", 10, 13)).encode({"k": 12}).tolist()
        [1, 0]
        """
        if isinstance(sample := self._by_name(sample), Mapping):
            return self.register.encode(sample)
        digits = (
            [{"0": 0, "1": 1}.get(c, -1) for c in sample] if isinstance(sample, str) else sample
        )
        bits = np.asarray(digits)
        if bits.shape != (self.n_qubits,) or not np.isin(bits, (0, 1)).all():
            raise ValueError(
                f"Expected {self.n_qubits} bits (0 or 1) or a dict of variable values, "
                f"got {sample!r}."
            )
        return bits.astype(np.uint8)

    def _by_name(self, sample: Any) -> Any:
        """A Series whose labels are the variables' names as a dict; anything else as it is."""
        if len(axes := axes_of(sample)) != 1 or are_positions(axes[0]):
            return sample
        is_named = set(axes[0]) <= {variable.name for variable in self.variables}
        return dict(with_labels(sample).items()) if is_named else sample

    def evaluate(self, sample: Sample) -> float:
        """The objective's value at an assignment or a bit string.

        Args:
            sample: as for :meth:`encode`. Continuous variables take the values in it or, if it
                gives none, their best values.
        """
        bits, continuous = self.encode(sample), self.observables.continuous
        if continuous and (values := continuous.given(self._by_name(sample))) is not None:
            return float(continuous.score([self.objective], bits[None], values)[0, 0])
        return self.observables.bodies.first_value(bits)

    def is_feasible(self, sample: Sample) -> bool:
        """Whether an assignment or a bit string meets every hard constraint.

        Args:
            sample: as for :meth:`evaluate`.
        """
        observables, bits = self.observables, self.encode(sample)
        if not observables.feasible(observables.score(bits[None]))[0]:
            return False
        continuous = observables.continuous
        if continuous and (values := continuous.given(self._by_name(sample))) is not None:
            return continuous.are_feasible(bits, values)
        return True

    def _tables(self) -> list[Table]:
        fields = [("name", self.name)] if self.name else []
        fields += [
            (f"{self.sense}imize", repr(self.objective)),
            ("size", f"{self.n_variables} variables on {self.n_qubits} qubits"),
        ]
        rows = ((name, repr(constraint)) for name, constraint in self._constraints.items())
        return [Table((), fields), Table(("constraint", "requires"), rows, self.n_constraints)]

    def __str__(self) -> str:
        return as_text(self._tables())

    def _repr_html_(self) -> str:
        return as_html(self._tables())

    def __repr__(self) -> str:
        return (
            f"<Problem: {self.sense}, n_variables={self.n_variables}, n_qubits={self.n_qubits}, "
            f"n_constraints={self.n_constraints}>"
        )


def _one_option_each(register: Register, named: Mapping[str, Constraint]) -> dict[str, Constraint]:
    """The one-hot constraint of each choice.

    An identical one in ``named``, as when another problem's constraints are reused, keeps its name
    and so is not duplicated.
    """
    rows = {}
    for variable in register.variables:
        if isinstance(variable, Selection):
            body = Polynomial({(flag,): 1.0 for flag in variable.flags.values()})
            name, row = f"one_of[{variable.name}]", Constraint((Condition(body, 1.0, 1.0),))
            while name in rows or (name in named and repr(named[name]) != repr(row)):
                name += "#"
            rows[name] = row
    return rows


def _name_constraints(subject_to: Any) -> dict[str, Constraint]:
    if subject_to is None:
        return {}
    if isinstance(subject_to, Mapping):
        items = [(str(name), item) for name, item in subject_to.items()]
    else:
        is_one = isinstance(subject_to, LabelledArray) or not isinstance(subject_to, Iterable)
        listed = [subject_to] if is_one else subject_to
        items = [(f"c{position}", item) for position, item in enumerate(listed)]
    named: dict[str, Constraint] = {}
    for name, item in items:
        for suffix, constraint in flatten_constraints(item):
            if name + suffix in named:
                raise ValueError(f"Two constraints are named {name + suffix!r}. Rename one.")
            named[name + suffix] = constraint
    return named
