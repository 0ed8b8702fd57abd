"""The ``vqec.mps`` PennyLane device."""

from __future__ import annotations

from typing import Any

import pennylane as qml

from ...ansatz.two_local import TwoLocal
from ..device import Simulator
from .estimator import MPSEstimator
from .recognise import AllPairsCZ
from .simulation import ChainSimulation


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
    #: Through this, ``solve`` runs a plain ``TwoLocal`` here without building tapes.
    two_local_estimator = MPSEstimator

    def _transform(self, differentiates: bool) -> Any:
        return _rewrite(expands=differentiates)

    def _param_shift(self, config: Any, circuit: Any) -> Any:
        return _param_shift


@qml.transform
def _rewrite(tape: Any, expands: bool) -> Any:
    """Undo adjoints. With ``expands``, write a trainable ``TwoLocal`` as gates of one angle."""
    with qml.QueuingManager.stop_recording():
        gates = list(map(_without_adjoint, tape.operations))
        gates = [part for gate in gates for part in _expanded(gate)] if expands else gates
    if list(map(id, gates)) != list(map(id, tape.operations)):
        tape = tape.copy(operations=gates)
        parameters = tape.get_parameters(trainable_only=False)
        tape.trainable_params = qml.math.get_trainable_indices(parameters)
    return [tape], lambda results: results[0]


def _without_adjoint(gate: Any) -> Any:
    if not gate.name.startswith("Adjoint("):
        return gate
    base = _without_adjoint(gate.base)
    if isinstance(base, TwoLocal):
        return TwoLocal(-base.data[0][::-1], base.wires, **base.hyperparameters)
    return base.adjoint() if base.has_adjoint else gate


def _expanded(gate: Any) -> list[Any]:
    """As ``decomposition``, but with each full CZ layer as one gate."""
    if not isinstance(gate, TwoLocal) or not qml.math.requires_grad(gate.data[0]):
        return [gate]
    if gate.hyperparameters["entanglement"] != "full":
        return gate.decomposition()
    weights, gates = gate.data[0], []
    for layer in range(qml.math.shape(weights)[-2]):
        gates += [AllPairsCZ(gate.wires)] if layer else []
        gates += TwoLocal.compute_decomposition(weights[..., layer : layer + 1, :], gate.wires)
    return gates * gate.hyperparameters["repeats"]


def _expand_for_shift(tape: Any, *args: Any, **kwargs: Any) -> Any:
    (expanded,), _ = _rewrite(tape, expands=True)
    return qml.gradients.param_shift.expand_transform(expanded, *args, **kwargs)


#: PennyLane's own shift rule, after that expansion.
_param_shift = qml.transform(
    qml.gradients.param_shift.tape_transform,
    expand_transform=_expand_for_shift,
    classical_cotransform=qml.gradients.param_shift.classical_cotransform,
    final_transform=True,
)
