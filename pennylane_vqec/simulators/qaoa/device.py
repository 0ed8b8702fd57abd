"""The ``vqec.qaoa`` PennyLane device."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from ...ansatz.qaoa_layers import QAOALayers
from ..device import Simulator, trains_observable
from .recognise import mixer_of, recognise
from .simulation import QAOASimulation
from .subspace import checked_size


class QAOADevice(Simulator):
    """An exact simulator for ``qaoa_ansatz``, which holds only the strings that its mixer reaches.

    Args:
        wires: a number of wires, or their labels. By default each circuit's own wires are used.
        shots: default shots. PennyLane has deprecated these, so set shots on the QNode instead.
        seed: anything that ``numpy.random.default_rng`` takes. NumPy's global state is not used.

    >>> x = vqec.binaries("x", 40)
    >>> problem = vqec.Problem(maximize=np.arange(40) @ x, subject_to=[x.sum() == 2])
    >>> ansatz = vqec.qaoa_ansatz(problem, mixer="auto")
    >>> @qml.qnode(qml.device("vqec.qaoa"))
    ... def ones(angles):
    ...     ansatz(angles, wires=range(40))
    ...     return qml.expval(x.sum().hamiltonian())
    >>> print(ones(ansatz.initial(4)).round(9))
    2.0
    """

    simulation = QAOASimulation

    def table_gradient(
        self, gates: Sequence[Any], wires: list[Hashable], table: NDArray
    ) -> NDArray:
        """The derivative of a diagonal observable's mean in each of the gates' parameters.

        Args:
            gates: the circuit.
            wires: the observable's wires.
            table: its values, in the order of ``qml.probs``.
        """
        return QAOASimulation(recognise(gates), wires, {}).table_slopes(table)

    def _transform(self, differentiates: bool) -> Any:
        return _check_circuit

    def _param_shift(self, config: Any, circuit: Any) -> Any:
        is_plain = config.derivative_order == 1 and not config.gradient_keyword_arguments
        is_whole = is_plain and circuit is not None and _trains_layers_alone(circuit)
        return _param_shift if is_whole else qml.gradients.param_shift


@qml.transform
def _check_circuit(tape: Any) -> Any:
    """Refuse another circuit, or one that is too large, before anything runs."""
    mixer = mixer_of(tape.operations)
    checked_size(mixer.n_wires, mixer.groups)
    return [tape], lambda results: results[0]


def _trains_layers_alone(tape: Any) -> bool:
    """Whether this is the whole ansatz, with no trainable observable."""
    return list(map(type, tape.operations)) == [QAOALayers] and not trains_observable(tape)


@partial(qml.transform, final_transform=True)
def _param_shift(tape: Any) -> Any:
    """Parameter shift that takes the ansatz apart only when a gradient is asked for.

    PennyLane's own does so before each call with trainable angles, which takes longer than the run.
    """
    if not _trains_layers_alone(tape):  # The device is shown only the first tape of a batch.
        return qml.gradients.param_shift(tape)
    (layers,) = tape.operations

    def gates(angles: Any) -> list[Any]:
        with qml.QueuingManager.stop_recording():
            return layers.compute_decomposition(
                *angles, wires=layers.wires, **layers.hyperparameters
            )

    # Each gate's angle is linear in the layers' angles.
    units = np.eye(layers.num_params)[list(tape.trainable_params)]
    chain = np.array([[x for gate in gates(unit) for x in gate.data] for unit in units])
    moved = np.flatnonzero(chain.any(axis=0)).tolist() or [0]
    apart = tape.copy(operations=gates(layers.data), trainable_params=moved)
    tapes, by_gate = qml.gradients.param_shift(apart)

    def by_layer(slopes: Any, nesting: int) -> Any:
        if nesting:
            return tuple(by_layer(part, nesting - 1) for part in slopes)
        stacked = qml.math.stack(slopes if moved[1:] else [slopes])
        summed = [qml.math.tensordot(own, stacked, axes=1) for own in chain[:, moved]]
        return tuple(summed) if summed[1:] else summed[0]

    nesting = tape.shots.has_partitioned_shots + (len(tape.measurements) > 1)
    return tapes, lambda results: by_layer(by_gate(results), nesting)
