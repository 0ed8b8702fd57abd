"""The bridge to JAX.

Private API: the name of the function in which JAX moves constant work out of a scan. Without it,
the rounds of a differentiated scan share their shots if they share their parameters.
"""

from __future__ import annotations

import traceback
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import mlir, partial_eval
from numpy.typing import NDArray

from .arrays import flatten
from .linearization import FIRST_DERIVATIVES_ONLY


def trainable(numbers: NDArray, like: Any) -> Any:
    return jax.numpy.asarray(numbers)


def vjp(function: Callable, arrays: Sequence[Any]) -> tuple[NDArray, Callable]:
    values, pullback = jax.vjp(lambda *own: flatten(function(*own), jax.numpy), *arrays)
    return np.asarray(values), lambda weights: pullback(jax.numpy.asarray(weights, values.dtype))


def call(measure: Callable, linearize: Callable, n_values: int, params: Any) -> Any:
    def dense(point: NDArray) -> tuple[NDArray, NDArray]:
        at = linearize(point)
        return at.values, at.jacobian()

    params = jax.numpy.asarray(params)
    params = params.astype(jax.numpy.result_type(params, 0.0))
    values = jax.ShapeDtypeStruct((n_values,), params.dtype)
    jacobian = jax.ShapeDtypeStruct((n_values, params.size), params.dtype)

    @jax.custom_jvp
    def function(point: Any, anchor: Any) -> Any:
        return _on_host(measure, values, point, anchor)

    @jax.custom_jvp
    def with_jacobian(point: Any, anchor: Any) -> Any:
        return _on_host(dense, (values, jacobian), point, anchor)

    @function.defjvp
    def first_derivative(points: Any, tangents: Any) -> Any:
        found, rows = with_jacobian(*points)
        return found, rows @ tangents[0].ravel()

    @with_jacobian.defjvp
    def second_derivative(points: Any, tangents: Any) -> Any:
        raise ValueError(FIRST_DERIVATIVES_ONLY)

    return function(params, _anchor.bind(np.float32(0)))


def _on_host(function: Callable[[NDArray], Any], shapes: Any, point: Any, anchor: Any) -> Any:
    def run(point: Any, *_: Any) -> Any:
        found = function(np.array(point, dtype=float))
        return jax.tree.map(lambda part: np.asarray(part, dtype=point.dtype), found)

    if isinstance(point, jax.core.Tracer):
        return jax.pure_callback(run, shapes, point, anchor, vmap_method="sequential")
    # Outside a trace, call directly: pure_callback would wrap the function's errors in JAX's own.
    return jax.tree.map(jax.numpy.asarray, run(point))


def _unknown_to_scans(trace: Any, zero: Any) -> Any:
    callers = (frame.f_code.co_name for frame, _ in traceback.walk_stack(None))
    if "_scan_known_hoisting" in callers:
        zero = trace.instantiate_const(zero)
    return trace.default_process_primitive(_anchor, [zero], {})


# A call with constant arguments is moved out of a loop, and would so repeat its shots. This one
# is random to XLA, and unknown to the gradient of a scan. io_callback is moved by the latter too,
# and a mutable array fails in a cond.
_anchor = Primitive("vqec_anchor")
_anchor.def_impl(lambda zero: zero)
_anchor.def_abstract_eval(lambda zero: zero)
_random = mlir.lower_fun(lambda x: jax.lax.rng_uniform(x, x + 1, ()), multiple_results=False)
mlir.register_lowering(_anchor, _random)
partial_eval.custom_partial_eval_rules[_anchor] = _unknown_to_scans
