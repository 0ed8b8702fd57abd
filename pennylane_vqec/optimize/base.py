"""The base class of the optimizers: PennyLane's optimizer interface around a pure update rule."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import ArrayLike, NDArray

from ..autodiff.arguments import Argnums, Arguments
from ..autodiff.arrays import concatenate
from ..autodiff.linearization import Linearization
from .multipliers import as_duals, as_positions, check_step, equality_mask, fit_duals
from .oracle import Function, FunctionOracle
from .schedules import StepSize, for_parameters
from .stalls import StallWatch
from .state import Oracle, Rule, State


class ConstrainedOptimizer(qml.GradientDescentOptimizer):
    """Minimises F_0 subject to F_m <= 0, for a function that returns [F_0, F_1, ..., F_M].

    A subclass stores its settings, calls this constructor last, and names its rule's dataclass.

    Args:
        stepsize: the step on the parameters.
        constraints: further functions of the same arguments, each giving one value or several.
            They come after the objective's own constraints.
        equalities: zero-based positions of the constraints that mean F_m = 0. By default, the
            objective's own ``equalities`` attribute, if it has one.
        duals: the multipliers to start from, one number for all or one each. By default 0.
        argnums: as in ``jax.grad``, the positions of the arguments to train. It is needed if
            several hold JAX arrays of floats.

    Attributes:
        constraint_values: [F_1, ..., F_M] before the latest step, or None.
    """

    _rule_type: Any
    _duals: NDArray | None
    _is_equality: NDArray

    def __init__(
        self,
        stepsize: StepSize,
        *,
        constraints: Iterable[Function] | Function | None = None,
        equalities: Iterable[int] | None = None,
        duals: ArrayLike | None = None,
        argnums: Argnums = None,
        **unknown: Any,
    ) -> None:
        if unknown:
            raise TypeError(
                f"{type(self).__name__} has no option {', '.join(unknown)}. Beside its step sizes "
                "it takes constraints, equalities, duals and argnums."
                + " For bounds, return lower - x and x - upper as constraints."
                * ("bounds" in unknown)
            )
        super().__init__(stepsize)
        self.constraints, self.argnums = _as_functions(constraints), argnums
        self.equalities = None if equalities is None else as_positions(equalities)
        self._first_duals = as_duals(duals)
        self.reset()
        _ = self.rule  # A rule checks its settings when it is built.

    @property
    def rule(self) -> Rule:
        """The update rule, built from the current attributes."""
        names = [each.name for each in fields(self._rule_type) if not each.kw_only]
        return self._rule_type(*(getattr(self, name) for name in names))

    @property
    def duals(self) -> NDArray | None:
        """The Lagrange multipliers. Before the first step, those given as ``duals=``, or None.

        Assigning sets both the current multipliers and those that :meth:`reset` restores.
        """
        duals = self._first_duals if self._duals is None else self._duals
        return None if duals is None else duals.copy()

    @duals.setter
    def duals(self, duals: ArrayLike | None) -> None:
        given = as_duals(duals)
        if self._duals is not None:
            self._duals = fit_duals(given, self._is_equality)
        self._first_duals = given

    def reset(self) -> None:
        """Return to the starting multipliers, and restart the schedules at step 1."""
        self._duals, self._count, self._watch = None, 0, StallWatch()
        self._is_equality = np.zeros(0, dtype=bool)
        # A rule's memory holds only for the arguments that it was trained on.
        self._memories: dict[tuple[int, ...], dict[str, NDArray]] = {}
        self.constraint_values: NDArray | None = None

    def initial_state(self, params: ArrayLike, is_equality: ArrayLike) -> State:
        """The update rule's state before step 1. The optimizer itself is not changed.

        Args:
            params: the starting parameters, of any shape.
            is_equality: for each constraint, whether it is an equality.
        """
        is_equality = np.asarray(is_equality, dtype=bool)
        positions = np.flatnonzero(is_equality).tolist()
        if self.equalities is not None and sorted(set(self.equalities)) != positions:
            raise ValueError(
                f"The optimizer has equalities={self.equalities}, but the problem's equalities "
                f"are at {positions}. Leave equalities= out."
            )
        flat = np.array(params, dtype=float).ravel()
        return State(flat, fit_duals(self._first_duals, is_equality), 0, {})

    def step(
        self, objective_fn: Function, *args: Any, grad_fn: Function | None = None, **kwargs: Any
    ) -> Any:
        """Take one step and return the updated arguments, as a list if there are several.

        Args:
            objective_fn: returns the cost F_0, or [F_0, F_1, ..., F_M].
            *args: its positional arguments. Those with ``requires_grad=True`` are trained or, if
                there is none, the one that holds JAX arrays of floats.
            grad_fn: the derivative of ``objective_fn``, as ``qml.jacobian`` or its counterpart in
                JAX or PyTorch would give it.
            **kwargs: passed to ``objective_fn``, ``grad_fn`` and the constraints, except for
                ``argnums``, which replaces the optimizer's own for this step.
        """
        return self._advance(*self._begin(objective_fn, args, kwargs, grad_fn, needs_cost=False))[0]

    def step_and_cost(
        self, objective_fn: Function, *args: Any, grad_fn: Function | None = None, **kwargs: Any
    ) -> tuple[Any, float]:
        """Like :meth:`step`, but return the pair (updated arguments, cost F_0 before the step)."""
        return self._advance(*self._begin(objective_fn, args, kwargs, grad_fn))

    def compute_grad(
        self,
        objective_fn: Function,
        args: Sequence[Any],
        kwargs: dict[str, Any],
        grad_fn: Function | None = None,
        argnums: Argnums = None,
    ) -> tuple[tuple[NDArray, ...], float]:
        """The Lagrangian's gradient at the current multipliers, and the cost. No step is taken.

        Args:
            objective_fn, args, kwargs, grad_fn, argnums: as for :meth:`step`.

        Returns:
            A tuple with the gradient for each trainable array, and F_0.
        """
        kwargs = {"argnums": argnums, **kwargs}
        arguments, state, at, oracle = self._begin(objective_fn, args, kwargs, grad_fn)
        self._is_equality = oracle.is_equality
        return tuple(arguments.split(at.gradient(state.duals))), at.values[0]

    def apply_grad(
        self, grad: Sequence[Any], args: Sequence[Any], argnums: Argnums = None
    ) -> list[Any]:
        """A plain gradient descent step. Raises if the optimizer has met constraints.

        Args:
            grad: the gradient for each trainable array.
            args, argnums: the current arguments, and those to train if not the optimizer's own.
        """
        if self.constraints or len(self._is_equality):
            raise ValueError("apply_grad would ignore the constraints. Use step or step_and_cost.")
        arguments = self._arguments(args, argnums)
        size = for_parameters(self.rule, arguments.shapes).size("stepsize", self._count + 1)
        pairs = zip(grad, arguments.shapes, strict=False)
        gradient = concatenate(np.broadcast_to(*pair) for pair in pairs)
        new_args = arguments.rebuild(arguments.flat - size * gradient)
        self._count += 1
        return new_args

    def _arguments(self, args: Sequence[Any], argnums: Argnums) -> Arguments:
        return Arguments(args, self.argnums if argnums is None else argnums)

    def _begin(
        self, fn: Function, args: Sequence[Any], kwargs: dict, grad_fn: Any, needs_cost: bool = True
    ) -> tuple[Arguments, State, Linearization, Oracle]:
        """What a rule needs for a step from these arguments."""
        arguments = self._arguments(args, kwargs.pop("argnums", None))
        known = None if self._duals is None else len(self._duals)
        functions = [fn, *self.constraints]
        joined = FunctionOracle(functions, arguments, kwargs, grad_fn, needs_cost, known)
        at = joined.linearize(arguments.flat)
        is_equality = equality_mask(self.equalities, fn, len(at.values) - 1)
        duals = fit_duals(self._first_duals, is_equality) if self._duals is None else self._duals
        memory = self._memories.get(tuple(arguments.positions), {})
        state = State(arguments.flat, duals, self._count, memory)
        return arguments, state, at, Oracle(joined.values, joined.linearize, is_equality)

    def _advance(
        self, arguments: Arguments, state: State, at: Linearization, oracle: Oracle
    ) -> tuple[Any, float]:
        state = for_parameters(self.rule, arguments.shapes).update(state, at, oracle)
        check_step(state.params, state.duals)
        self._duals, self._count, self._is_equality = state.duals, state.count, oracle.is_equality
        self._memories[tuple(arguments.positions)] = state.memory
        self.constraint_values = at.values[1:]
        self._watch.record(at.values[1:], arguments.epsilon)
        self._review(state)
        new_args = arguments.rebuild(state.params)
        return new_args[0] if len(new_args) == 1 else new_args, at.values[0]

    def _review(self, state: State) -> None:
        """After each step, warn if the run rests at a broken constraint."""
        misses = self._watch.lasting(self._is_equality, may_rise=False)
        self._watch.report(misses, "Try other step sizes, another start or AdaptivePPDOptimizer.")


def check_lent(optimizer: Any, remedy: str) -> None:
    """Refuse an ``optimizer=`` whose rule alone would not do. ``remedy`` says where rows belong."""
    if optimizer is not None and not isinstance(optimizer, ConstrainedOptimizer):
        raise TypeError(
            f"optimizer must be one of this package's, such as vqec.PPDOptimizer(), got "
            f"{optimizer!r}. Others have no multipliers and would ignore the constraints."
        )
    if optimizer is not None and optimizer.constraints:
        raise ValueError(f"This call would ignore the optimizer's constraints=. {remedy}")


def _as_functions(constraints: Any) -> list[Function]:
    given = [] if constraints is None else constraints
    functions = list(given) if isinstance(given, Iterable) else [given]
    for function in functions:
        if not callable(function):
            raise TypeError(
                f"constraints= takes functions of the objective's arguments, got {function!r}. "
                "For a vqec.Problem, train vqec.expectations(problem, ansatz, device)."
            )
    return functions
