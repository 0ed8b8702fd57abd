"""The ``vqec.mps`` PennyLane device."""

from __future__ import annotations

from typing import Any

import numpy as np
from pennylane.devices.modifiers import simulator_tracking, single_tape_support

from ...ansatz.callables import Ansatz, as_two_local
from ...model.scoring.observables import Observables
from ..device import Simulator
from .estimator import MPSEstimator
from .rewrite import expand_trainable, param_shift, rewrite_gates
from .simulation import ChainSimulation


@simulator_tracking
@single_tape_support
class MPSDevice(Simulator):
    """An exact simulator for ``TwoLocal`` circuits of any width, with no truncation.

    Args:
        wires: a number of wires, or their labels. By default each circuit's own wires are used.
        shots: default shots. PennyLane has deprecated these, so set shots on the QNode instead.
        seed: anything that ``numpy.random.default_rng`` takes. NumPy's global state is not used.

    >>> @qml.qnode(qml.device("vqec.mps"))
    ... def circuit(weights):
    ...     vqec.TwoLocal(weights, wires=range(1000))
    ...     return qml.expval(qml.Z(0) @ qml.Z(999))
    >>> weights = np.zeros((3, 1000))
    >>> weights[-1, 0] = np.pi / 3
    >>> print(circuit(weights).round(6))
    0.5
    """

    simulation = ChainSimulation
    # TwoLocal is not decomposed unless its angles are to be differentiated.
    transforms, derivative_transforms = (rewrite_gates,), (expand_trainable,)

    def make_estimator(
        self, observables: Observables | None, ansatz: Ansatz, params: Any = None
    ) -> MPSEstimator | None:
        """The estimator through which ``solve`` runs circuits here without building tapes.

        Returns None if the ansatz is not a plain ``TwoLocal``.

        Args:
            observables: the problem's observables, or None if the circuit is only sampled.
            ansatz: a function ``(params, wires)`` that applies gates.
            params: parameters of the shape to be used. Needed if ``observables`` is None.
        """
        if observables is not None:
            n_wires = observables.n_wires
        elif np.ndim(params) == 2:
            n_wires = np.shape(params)[1]
        else:
            return None
        found = as_two_local(ansatz, params, n_wires)
        return MPSEstimator(observables, n_wires, found, self) if found and n_wires else None

    def _param_shift(self, config: Any, circuit: Any) -> Any:
        return param_shift
