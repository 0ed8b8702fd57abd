"""Constraints for an Optax training loop. Importing this module imports no PennyLane."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .autodiff.arrays import epsilon_of, flatten
from .autodiff.linearization import CALLED_EQUALITIES, Linearization
from .optimize.multipliers import check_count, equality_mask, fit_duals
from .optimize.schedules import StepSize
from .optimize.wrapping import ON_ITS_WAY, Multipliers, WrappedRule, approach, checked

try:
    import jax
    import jax.numpy as jnp
    import optax
except ModuleNotFoundError as error:
    error.add_note('pennylane_vqec.jax needs JAX and Optax: pip install "jax<0.11" optax')
    raise

__all__ = ["PPD", "PPDState"]


class PPDState(NamedTuple):
    """What :class:`PPD` hands from step to step: a pytree of arrays, of a fixed shape.

    Attributes:
        duals: the Lagrange multipliers.
        values: [F_0, ..., F_M] at the parameters that the latest step, or ``init``, was given.
            While gradients are accumulated, it is the mean over their minibatches.
        count: the steps taken so far.
        scales: the sizes of the gradients, from which the default step sizes follow.
        optimizer_state: that of the Optax optimizer.

    >>> import optax
    >>> state = vqec.jax.PPD(optax.adam(0.1)).init(lambda x: (x**2, 3 - x), 1.0)
    >>> print(state.values, state.duals)
    [1. 2.] [0.]
    """

    duals: jax.Array
    values: jax.Array
    count: jax.Array  # type: ignore[assignment]
    scales: jax.Array
    optimizer_state: Any


class PPD:
    """Minimises F_0 subject to F_m <= 0, with an Optax optimizer for the parameters.

    It keeps the multipliers, and hands the optimizer the gradient ∇L(θ, λ~) of
    :class:`~pennylane_vqec.PPDOptimizer`. With ``optax.sgd`` and the same three sizes, the iterates
    are the same. Both methods are pure, so they run under ``jax.jit``, ``jax.vmap``,
    ``jax.lax.scan`` and ``qml.qjit``. Each size is a number, or a function of the step count, which
    starts at 1 and may be traced.

    Args:
        optimizer: an Optax gradient transformation, such as ``optax.adam(0.05)``.
        dual_stepsize: μ_λ, the step size of the multipliers: one for all, or one for each. By
            default 0.2 s_0 / s_m², where s_m is the measured size of F_m's gradient, and less at
            a small learning rate. The multipliers always wait while the parameters do.
        perturbation: ν_θ, the step size to the trial parameters θ~. Any but 0 calls the function a
            second time. θ~ follows the plain gradient, so leave it at 0 if the optimizer freezes,
            decays or projects parameters.
        dual_perturbation: ν_λ, the step size to the trial multipliers λ~: one for all, or one for
            each. By default 4 s_0 / s_m².
        equalities: zero-based positions of the constraints that mean F_m = 0. By default, the
            function's own ``equalities`` attribute, if it has one.
        duals: the multipliers to start from, one number for all or one each. By default 0.

    Minimise cos θ subject to sin θ >= 0.6:

    >>> import jax, jax.numpy as jnp, optax
    >>> values = lambda angle: (jnp.cos(angle), 0.6 - jnp.sin(angle))
    >>> opt = vqec.jax.PPD(optax.adam(0.05))
    >>> step = lambda _, pair: opt.step(values, *pair)
    >>> angle, state = jax.lax.fori_loop(0, 300, step, (1.0, opt.init(values, 1.0)))
    >>> print(f"{state.values[0]:.3f} {state.duals[0]:.2f}")
    -0.800 0.75
    """

    def __init__(
        self,
        optimizer: Any,
        dual_stepsize: StepSize | None = None,
        perturbation: StepSize = 0.0,
        dual_perturbation: StepSize | None = None,
        *,
        equalities: Iterable[int] | None = None,
        duals: ArrayLike | None = None,
    ) -> None:
        if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
            raise TypeError(
                f"PPD takes an Optax optimizer, such as optax.adam(0.05), got {optimizer!r}."
            )
        # MultiSteps forwards value=, but is not of the class by which Optax knows that.
        forwards = isinstance(getattr(optimizer.update, "__self__", None), optax.MultiSteps)
        self._optimizer = optimizer if forwards else optax.with_extra_args_support(optimizer)
        sizes = dual_stepsize, perturbation, dual_perturbation
        self._rule = WrappedRule(*sizes, equalities, duals, traced=jax.core.Tracer)

    def init(self, fn: Callable[..., Any], params: Any, *args: Any, **kwargs: Any) -> PPDState:
        """The state before the first step. It calls ``fn`` once, to count the constraints.

        Args:
            fn: ``fn(params, *args, **kwargs)`` returns the cost and then the constraints, as a
                tuple of numbers and arrays or as one vector.
            params: any pytree. Its floats are trained, and other leaves are passed on as they are.
            *args: passed to ``fn``, such as a minibatch or a random key.
            **kwargs: passed to ``fn`` too.
        """
        trained = _trained(params)
        with _calling():
            values = _joined(fn(_with(params, trained), *args, **kwargs))
        is_equality = equality_mask(self._rule.equalities, fn, len(values) - 1)
        duals = jnp.asarray(fit_duals(self._rule.first_duals, is_equality), values.dtype)
        count, scales = jnp.zeros((), int), jnp.zeros_like(values)
        return PPDState(duals, values, count, scales, self._optimizer.init(trained))

    def step(
        self, fn: Callable[..., Any], params: Any, state: PPDState, *args: Any, **kwargs: Any
    ) -> tuple[Any, PPDState]:
        """The next parameters and state. The arguments are those of :meth:`init`, and the state.

        Compiled code cannot raise an error. So a value or gradient that is NaN or infinite leaves
        the multipliers as they were, and gives the optimizer a gradient of NaN, which shows in the
        parameters unless ``optax.apply_if_finite`` skips it.
        """
        if not isinstance(state, PPDState):
            raise TypeError(
                "step takes (fn, params, state, *args), with the state from opt.init(fn, params). "
                f"Got {type(state).__name__} for the state."
            )
        trained = _trained(params)

        def function(own: Any) -> Any:
            return _joined(fn(_with(params, own), *args, **kwargs))

        def values_ahead(size: Any, gradient: Any) -> Any:
            move = jax.tree.map(lambda leaf: -size * leaf, gradient)
            return function(optax.apply_updates(trained, move)) + (at.values - latest)

        with _calling():
            latest, vjp = jax.vjp(function, trained)
            check_count(len(state.duals), len(latest) - 1, "call init again")
            at = _linearization(trained, _accumulated(latest, state), vjp)
            is_equality = equality_mask(self._rule.equalities, fn, len(state.duals))
            is_traced = isinstance(state.count, jax.core.Tracer)
            count = state.count if is_traced else int(state.count)
            before = Multipliers(jnp.asarray(state.duals), count, jnp.asarray(state.scales))
            norms = partial(_norms, at)
            gradient, after = self._rule.update(at, before, is_equality, values_ahead, norms)
        numbers = jax.tree.leaves((at.values, after.duals, after.scales, gradient))
        is_finite = jnp.stack([jnp.isfinite(each).all() for each in numbers]).all()
        gradient = jax.tree.map(lambda leaf: jnp.where(is_finite, leaf, jnp.nan), gradient)
        lagrangian = at.values[0] + jnp.sum(state.duals * at.values[1:])
        updates, inner = self._update(gradient, state.optimizer_state, trained, lagrangian)
        # Parameters at rest need not be frozen: see too how far the opposite gradient takes them.
        opposite = _opposite(gradient, after.scales[0])
        probed, _ = self._update(opposite, state.optimizer_state, trained, lagrangian)
        after = self._rule.in_step(before, after, jnp.maximum(_norm(updates), _norm(probed)))
        tallied = partial(approach, latest, state.values, after, is_equality)
        dtype = state.values.dtype
        return _with(params, optax.apply_updates(trained, updates)), PPDState(
            jnp.where(is_finite, after.duals, state.duals).astype(dtype),
            at.values.astype(dtype),
            state.count + 1,
            jnp.where(is_finite, after.scales, state.scales).astype(dtype),
            _without_false_plateaus(state.optimizer_state, inner, tallied),
        )

    def _update(self, gradient: Any, state: Any, trained: Any, lagrangian: Any) -> Any:
        try:
            return self._optimizer.update(gradient, state, trained, value=lagrangian)
        except TypeError as error:
            error.add_note(
                "PPD gives the optimizer a gradient, the parameters and the Lagrangian's value. A "
                "line search cannot run, since the multipliers change its function at every step."
            )
            raise

    # Catalyst's AutoGraph leaves functions with this mark as they are.
    init.autograph_info__ = step.autograph_info__ = None  # type: ignore[attr-defined]


def _linearization(trained: Any, values: Any, vjp: Callable) -> Linearization:
    def pullback(weights: Any) -> Any:
        # For a complex leaf, JAX gives the conjugate of the direction of steepest ascent.
        return jax.tree.map(jnp.conj, vjp(weights.astype(values.dtype))[0])

    epsilon = epsilon_of([each.real for each in (values, *jax.tree.leaves(trained))])
    return Linearization(trained, values, pullback, epsilon=epsilon)


def _norms(at: Linearization, is_due: Any) -> Any:
    rows, zeros = jnp.arange(len(at.values)), jnp.zeros_like(at.values)

    def norm(m: Any) -> Any:
        return _norm(at.pullback(rows == m)).astype(zeros.dtype)

    # Outside a trace, lax would compile the reverse pass anew at every call.
    if isinstance(is_due, bool):
        return jnp.stack(list(map(norm, rows))) if is_due else zeros
    return jax.lax.cond(is_due, lambda: jax.lax.map(norm, rows), lambda: zeros)


def _norm(tree: Any) -> Any:
    parts = [jnp.abs(leaf).ravel().astype(float) for leaf in jax.tree.leaves(tree)]
    return jnp.linalg.norm(jnp.concatenate(parts))


def _opposite(gradient: Any, scale: Any) -> Any:
    """Reversed, and longer by ten times the cost's scale, since momentum passes on a tenth."""
    push = 10 * jnp.where(scale > 0, scale, 1.0) / np.sqrt(optax.tree.size(gradient))
    return jax.tree.map(lambda g: -g - jnp.where(g < 0, -push, push).astype(g.dtype), gradient)


def _accumulated(latest: Any, state: PPDState) -> Any:
    """The mean values over this minibatch and those whose gradients the optimizer holds."""
    counters = {optax.MultiStepsState: "mini_step", optax.ApplyEvery: "count"}
    parts = jax.tree.leaves(state.optimizer_state, is_leaf=lambda part: type(part) in counters)
    count = next((getattr(p, counters[type(p)]) for p in parts if type(p) in counters), 0)
    shift = count / (count + 1) * (state.values - latest)
    return latest + jnp.where(jnp.isfinite(shift), shift, 0).astype(latest.dtype)


def _without_false_plateaus(before: Any, after: Any, tallied: Callable[[Any], Any]) -> Any:
    def is_plateau(part: Any) -> bool:
        return isinstance(part, optax.contrib.ReduceLROnPlateauState)

    def reviewed(old: Any, new: Any) -> Any:
        if not is_plateau(old):
            return new
        # The tally is kept as a cooldown below 0, which Optax ignores, so saved states still fit.
        is_binding, tally = tallied(jnp.maximum(-old.cooldown_count, 0))
        may_cut, cooldown = tally < ON_ITS_WAY, new.cooldown_count
        return new._replace(
            scale=jnp.where(may_cut, new.scale, old.scale),
            best_value=jnp.where(is_binding & (new.scale < old.scale), jnp.inf, new.best_value),
            cooldown_count=jnp.where(may_cut & (cooldown > 0), cooldown, -tally),
        )

    return jax.tree.map(reviewed, before, after, is_leaf=is_plateau)


def _calling() -> AbstractContextManager:
    """The context in which the user's function is called."""
    CALLED_EQUALITIES.set(())
    # A caller that compiles with Catalyst has already imported it, and PennyLane with it.
    if "catalyst" not in sys.modules:
        return nullcontext()
    from .autodiff.catalyst_bridge import differentiable_qnodes

    return differentiable_qnodes()


def _is_trained(leaf: Any) -> bool:
    is_array = isinstance(leaf, jax.Array | np.ndarray | np.generic)
    return jnp.issubdtype(leaf.dtype, jnp.inexact) if is_array else type(leaf) in (float, complex)


def _trained(params: Any) -> Any:
    """``params`` with None in place of each leaf that is no float."""
    trained = jax.tree.map(lambda leaf: jnp.asarray(leaf) if _is_trained(leaf) else None, params)
    if not jax.tree.leaves(trained):
        raise ValueError(f"Nothing is trainable: params holds no array of floats. Got {params!r}.")
    return trained


def _with(params: Any, trained: Any) -> Any:
    return jax.tree.map(lambda old, new: old if new is None else new, params, trained)


def _joined(output: Any) -> Any:
    values = flatten(checked(output), jnp)
    return values.astype(jnp.promote_types(values.dtype, jnp.float32))
