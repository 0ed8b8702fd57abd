"""Differentiation under ``qml.qjit``: Catalyst gives each QNode's Jacobian, and JAX does the rest.

Catalyst 0.15 differentiates a bare QNode, but its compiler crashes on most functions that call one
and return several values. One Jacobian also serves all of a step's gradients.

Private API: ``QNode.__call__`` is replaced while a step is traced, as Catalyst itself does.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import catalyst
import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
from catalyst.tracing.contexts import EvaluationContext, EvaluationMode

from .arrays import Leaves, replaced


@contextmanager
def differentiable_qnodes() -> Iterator[None]:
    """While Catalyst traces, let ``jax.vjp`` and ``jax.vmap`` pass through calls of QNodes."""
    if not qml.compiler.active():
        yield
        return
    # Catalyst replaces this method for the length of its trace, in the same way.
    compiled_call = qml.QNode.__call__

    def call(qnode: Any, *args: Any, **kwargs: Any) -> Any:
        if hasattr(qnode.func, "takes_only_arrays"):
            return compiled_call(qnode, *args, **kwargs)
        arrays = Leaves((args, kwargs), _is_array, by_jax=True)

        def of_arrays(*own: Any) -> Any:
            args, kwargs = arrays.replaced(own)
            return qnode.func(*args, **kwargs)

        of_arrays.takes_only_arrays = True  # type: ignore[attr-defined]
        flat = _with_flat_sums(qnode)
        # It goes first, since no transform of a tape may follow a compiler pass.
        flat.compile_pipeline.insert(0, flat.compile_pipeline.pop())
        flat.func = of_arrays
        return _with_derivative(flat)(*arrays.chosen)

    qml.QNode.__call__ = call
    try:
        yield
    except (AttributeError, NotImplementedError) as error:
        error.add_note(
            "Under qml.qjit, JAX differentiates what lies between the QNodes. There, use jax.vmap, "
            "jax.lax or plain Python in place of Catalyst's vmap, loops and conditions."
        )
        raise
    finally:
        qml.QNode.__call__ = compiled_call


@qml.transform
def _with_flat_sums(tape: Any) -> tuple[list[Any], Callable[[Any], Any]]:
    """With shots, Catalyst 0.15 takes a product that holds a sum or a coefficient for 0."""

    def flat(measured: Any) -> Any:
        if not isinstance(measured.obs, qml.ops.CompositeOp | qml.ops.SProd):
            return measured
        coefficients, words = zip(*_terms(measured.obs), strict=True)
        products = [qml.prod(*word) if word else qml.I(tape.wires[0]) for word in words]
        return type(measured)(qml.Hamiltonian([each.real for each in coefficients], products))

    with qml.QueuingManager.stop_recording():
        return [tape.copy(measurements=map(flat, tape.measurements))], lambda results: results[0]


def _terms(op: Any) -> list[tuple[Any, list[Any]]]:
    """Each term's coefficient and factors. ``qml.simplify`` works in place, and can crash."""
    if op.pauli_rep:
        return [(c, [getattr(qml, p)(w) for w, p in ps.items()]) for ps, c in op.pauli_rep.items()]
    if isinstance(op, qml.ops.SProd):
        return [(op.scalar * c, factors) for c, factors in _terms(op.base)]
    if isinstance(op, qml.ops.Sum):
        return [term for operand in op.operands for term in _terms(operand)]
    if isinstance(op, qml.ops.Prod):
        choices = (zip(*each, strict=True) for each in itertools.product(*map(_terms, op.operands)))
        return [(math.prod(cs), list(itertools.chain(*factors))) for cs, factors in choices]
    return [(1.0, [op])]


def _is_array(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray)


def _refuse_trained_observables(function: Any, arrays: Any, moved: list[int]) -> None:
    """Catalyst 0.15 would give their coefficients a gradient of 0."""
    found: list[Any] = []

    def observe(*own: Any) -> None:
        with qml.queuing.AnnotatedQueue():
            found.extend(qml.pytrees.flatten(function(*replaced(arrays, moved, own)))[0])

    # Catalyst's loops then run in Python. A branch on a traced value cannot, and ends the check.
    with suppress(Exception), EvaluationContext(EvaluationMode.INTERPRETATION):
        jax.jvp(observe, *[[arrays[k] for k in moved]] * 2)
    if any(isinstance(each, jax.interpreters.ad.JVPTracer) for each in found):
        raise ValueError(
            "Catalyst cannot differentiate an observable's coefficients, and one is trained. "
            "Return the terms' means from the QNode, and apply the coefficients outside it."
        )


def _with_derivative(qnode: Any) -> Callable[..., Any]:
    def in_turn(function: Callable[..., Any]) -> Any:
        return jax.custom_batching.sequential_vmap(lambda *arrays: function(*arrays))

    @jax.custom_jvp
    def function(*arrays: Any) -> Any:
        return in_turn(qnode)(*arrays)

    def derivative(arrays: Any, tangents: Any) -> Any:
        zero = jax.custom_derivatives.SymbolicZero
        moved = [k for k, tangent in enumerate(tangents) if not isinstance(tangent, zero)]
        _refuse_trained_observables(qnode.func, arrays, moved)
        outputs = in_turn(qnode)(*arrays)
        jacobian = in_turn(catalyst.jacobian(qnode, argnums=moved))(*arrays)

        def change(output: Any, blocks: Any) -> Any:
            pairs = zip(blocks, (tangents[k] for k in moved), strict=True)
            return jnp.asarray(sum(jnp.tensordot(b, t, t.ndim) for b, t in pairs), output.dtype)

        return outputs, jax.tree.map(change, outputs, jacobian)

    function.defjvp(derivative, symbolic_zeros=True)
    return function
