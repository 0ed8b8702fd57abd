"""A problem's expectations as a function that autograd, JAX and PyTorch can differentiate."""

from __future__ import annotations

import sys
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval, isbox
from numpy.typing import NDArray

from ..ansatz.callables import Ansatz
from ..backend.devices import device_name
from ..equalities import CALLED_EQUALITIES
from ..measure.estimator import FIRST_DERIVATIVES_ONLY, Estimator, Linearization
from ..measure.runner import Runner
from ..measure.shift import check_ansatz, check_shots, make_estimator
from ..model import Problem


class Expectations:
    """``params -> [F_0, ..., F_M]``; see :func:`expectations`."""

    def __init__(
        self, problem: Problem, ansatz: Ansatz, device: Any, shots: int | None, seed: Any
    ) -> None:
        observables = problem.observables
        check_shots(shots)
        check_ansatz(ansatz)
        self.equalities = list(observables.equalities)
        self._observables, self._ansatz, self._shots = observables, ansatz, shots
        self._runner = Runner(device, observables.n_wires, register=problem.register)
        self._runner.shot_limits.check(shots, device_name(self._runner.device))
        self._rng = np.random.default_rng(seed)
        self._estimators: dict[tuple[int, ...], Estimator] = {}

    def __call__(self, params: Any) -> Any:
        CALLED_EQUALITIES.set(tuple(self.equalities) or CALLED_EQUALITIES.get())
        if _holds(params, "jax", "Array"):
            from .jax_bridge import call_from_jax

            return call_from_jax(self._measure, self._jacobian, self._observables.n_rows, params)
        if _holds(params, "torch", "Tensor"):
            from .torch_bridge import call_from_torch

            values = call_from_torch(self._measure, self._linearize, params)
            # PyTorch's optimizer sees only a closure around this function, and its output.
            values.equalities = self.equalities
            return values
        params = anp.array(params) if isinstance(params, list | tuple) else params
        point = np.array(getval(params), dtype=float)
        if not isbox(params):
            return self._measure(point)
        if isbox(params._value):
            raise ValueError(FIRST_DERIVATIVES_ONLY)
        return _values(params, self._linearize(point))

    def _estimator(self, point: NDArray) -> Estimator:
        # Which estimator a device offers can depend on the parameters' shape.
        if point.shape not in self._estimators:
            ansatz = self._runner.fit(self._ansatz, point)
            made = make_estimator(self._observables, ansatz, self._runner, point)
            self._estimators[point.shape] = made
        return self._estimators[point.shape]

    def _measure(self, point: NDArray) -> NDArray:
        return self._estimator(point).measure(point, self._shots, self._rng).values

    def _linearize(self, point: NDArray) -> Linearization:
        return self._estimator(point).linearize(point, self._shots, self._rng)

    def _jacobian(self, point: NDArray) -> tuple[NDArray, NDArray]:
        at, n_rows = self._linearize(point), self._observables.n_rows
        rows = [at.gradient(np.eye(1, n_rows, m)[0]) for m in range(n_rows)]
        return at.center.values, np.array(rows)


def _holds(params: Any, library: str, kind: str) -> bool:
    # The library is optional. A caller that passes its arrays has already imported it.
    if isinstance(params, list | tuple):
        return any(_holds(entry, library, kind) for entry in params)
    return isinstance(params, getattr(sys.modules.get(library), kind, ()))


@primitive
def _values(params: NDArray, linearization: Linearization) -> NDArray:
    return np.array(linearization.center.values)


defvjp(_values, lambda _, params, at: lambda weights: at.gradient(np.asarray(weights)))


def expectations(
    problem: Problem, ansatz: Ansatz, device: Any, shots: int | None = None, *, seed: Any = None
) -> Expectations:
    """The function ``params -> [F_0, F_1, ..., F_M]`` of a problem, ready for an optimizer.

    F_0 is the mean objective, negated if the problem maximises. The constraints are F_m <= 0, or
    F_m = 0 at the positions in the function's ``equalities`` attribute. All values come from the
    same samples. A plain call runs one circuit. Under ``qml.grad``, ``qml.jacobian`` or their JAX
    counterparts, or on a PyTorch tensor that records gradients, it runs the circuit and its
    parameter shifts as one batch, however many constraints there are. On IBM devices a batch is one
    job. It returns the kind of array that it is given, also under ``jax.jit``.

    Args:
        problem: the :class:`Problem` whose objective and constraints to measure.
        ansatz: a function ``(params, wires)`` that applies gates, such as :class:`TwoLocal`.
        device: a device name or object. Shots set on the object are ignored.
        shots: samples for each circuit, or None for exact values.
        seed: fixes the samples on a simulator.

    >>> x = vqec.binaries("x", 2)
    >>> problem = vqec.Problem(maximize=[3, 1] @ x, subject_to=[(x.sum() <= 0.5).on_average()])
    >>> values = vqec.expectations(problem, vqec.TwoLocal, "default.qubit")
    >>> params = qml.numpy.full((1, 2), np.pi / 2)
    >>> values(params).round(6).tolist()
    [-2.0, 0.5]
    >>> qml.jacobian(values)(params).round(6).tolist()
    [[[-1.5, -0.5]], [[0.5, 0.5]]]
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"expectations() takes a vqec.Problem first, got {problem!r}.")
    return Expectations(problem, ansatz, device, shots, seed)
