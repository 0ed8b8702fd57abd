"""A NumPy function with a known Jacobian, as one that JAX can jit and differentiate."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from .estimator import FIRST_DERIVATIVES_ONLY


def call_from_jax(
    measure: Callable[[NDArray], NDArray],
    linearize: Callable[[NDArray], tuple[NDArray, NDArray]],
    n_values: int,
    params: Any,
) -> Any:
    """``measure(params)``. Where JAX wants a derivative, ``linearize`` runs in its place."""
    params = jax.numpy.asarray(params)
    params = params.astype(jax.numpy.result_type(params, 0.0))
    values = jax.ShapeDtypeStruct((n_values,), params.dtype)
    jacobian = jax.ShapeDtypeStruct((n_values, *params.shape), params.dtype)

    @jax.custom_jvp
    def function(point: Any) -> Any:
        return _on_host(measure, values, point)

    @jax.custom_jvp
    def with_jacobian(point: Any) -> Any:
        return _on_host(linearize, (values, jacobian), point)

    @function.defjvp
    def first_derivative(points: Any, tangents: Any) -> Any:
        found, rows = with_jacobian(*points)
        return found, rows.reshape(n_values, -1) @ tangents[0].ravel()

    @with_jacobian.defjvp
    def second_derivative(points: Any, tangents: Any) -> Any:
        raise ValueError(FIRST_DERIVATIVES_ONLY)

    return function(params)


def _on_host(function: Callable[[NDArray], Any], shapes: Any, point: Any) -> Any:
    def run(point: Any, *_: Any) -> Any:
        found = function(np.array(point, dtype=float))
        return jax.tree.map(lambda part: np.asarray(part, dtype=point.dtype), found)

    if isinstance(point, jax.core.Tracer):
        # XLA moves a pure call out of a loop, and would so repeat its shots, unless an argument is
        # random. io_callback would stay too, but fails under jax.checkpoint and in a mapped cond.
        anchor = jax.lax.rng_uniform(0.0, 1.0, ())
        return jax.pure_callback(run, shapes, point, anchor, vmap_method="sequential")
    # Outside a trace, call directly: pure_callback would wrap the function's errors in JAX's own.
    return jax.tree.map(jax.numpy.asarray, run(point))
