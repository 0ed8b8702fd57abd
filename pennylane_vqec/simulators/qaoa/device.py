"""The ``vqec.qaoa`` PennyLane device."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import pennylane as qml
from numpy.typing import NDArray
from pennylane.devices.modifiers import simulator_tracking, single_tape_support

from ..device import Simulator
from .recognise import mixer_of, recognise
from .shift import param_shift, trains_layers_alone
from .simulation import QAOASimulation
from .subspace import checked_size


@qml.transform
def _check_circuit(tape: Any) -> Any:
    """Refuse another circuit, or one that is too large, before anything runs."""
    mixer = mixer_of(tape.operations)
    checked_size(mixer.n_wires, mixer.groups)
    return [tape], lambda results: results[0]


@simulator_tracking
@single_tape_support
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
    transforms = (_check_circuit,)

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

    def _param_shift(self, config: Any, circuit: Any) -> Any:
        is_plain = config.derivative_order == 1 and not config.gradient_keyword_arguments
        is_whole = is_plain and circuit is not None and trains_layers_alone(circuit)
        return param_shift if is_whole else qml.gradients.param_shift
