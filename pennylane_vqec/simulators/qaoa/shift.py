"""Parameter shift that takes the ansatz apart only when a gradient is asked for.

PennyLane's own does so before every call with trainable angles, which takes longer than the run.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pennylane as qml

from ...ansatz.qaoa_layers import QAOALayers
from ..device import trains_observable


def trains_layers_alone(tape: Any) -> bool:
    """Whether this is the whole ansatz, with no trainable observable."""
    return list(map(type, tape.operations)) == [QAOALayers] and not trains_observable(tape)


def _param_shift(tape: Any) -> Any:
    if not trains_layers_alone(tape):  # The device is shown only the first tape of a batch.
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


param_shift = qml.transform(_param_shift, final_transform=True)
