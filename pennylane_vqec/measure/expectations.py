"""A problem's expectations as a function that autograd, JAX and PyTorch can differentiate."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..ansatz.callables import Ansatz, checked_ansatz
from ..autodiff.arrays import bridge_of, is_torch, leaves_of
from ..autodiff.linearization import CALLED_EQUALITIES, Linearization
from ..model import Problem
from ..model.counts import whole
from .estimator import Estimator
from .runner import Runner


class Expectations:
    """``params -> [F_0, ..., F_M]``; see :func:`expectations`."""

    def __init__(
        self, problem: Problem, ansatz: Ansatz, device: Any, shots: int | None, seed: Any
    ) -> None:
        self._shots = None if shots is None else whole(shots, "shots")
        self._observables, self._ansatz = problem.observables, checked_ansatz(ansatz)
        self.equalities = list(self._observables.equalities)
        self._runner = Runner(device, self._observables.n_wires, register=problem.register)
        self._runner.shot_limits.check(self._shots, self._runner.name)
        self._rng = np.random.default_rng(seed)
        self._estimators: dict[tuple[int, ...], Estimator] = {}

    def __call__(self, params: Any) -> Any:
        CALLED_EQUALITIES.set(tuple(self.equalities) or CALLED_EQUALITIES.get())
        bridge = bridge_of(list(leaves_of(params)))
        values = bridge.call(self._measure, self._linearize, self._observables.n_rows, params)
        if is_torch(values):
            # PyTorch's optimizer sees only a closure around this function, and its output.
            values.equalities = self.equalities
        return values

    def _estimator(self, point: NDArray) -> Estimator:
        # Which estimator a device offers can depend on the parameters' shape.
        if point.shape not in self._estimators:
            ansatz = self._runner.fit(self._ansatz, point)
            made = Estimator.on(self._runner, ansatz, point.shape, self._observables)
            self._estimators[point.shape] = made
        return self._estimators[point.shape]

    def _measure(self, point: NDArray) -> NDArray:
        return self._estimator(point).measure(point, self._shots, self._rng).values

    def _linearize(self, point: NDArray) -> Linearization:
        return self._estimator(point).linearize(point, self._shots, self._rng).at(point)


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
