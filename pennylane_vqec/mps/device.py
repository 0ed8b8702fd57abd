"""The ``vqec.mps`` PennyLane device."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices import Device, ExecutionConfig
from pennylane.devices.modifiers import simulator_tracking, single_tape_support
from pennylane.devices.preprocess import validate_device_wires
from pennylane.exceptions import DeviceError

from ..circuits.ansatz import Ansatz, as_two_local
from ..model.scoring.observables import Observables
from .estimator import MPSEstimator
from .expand import expand_trainable, param_shift
from .operators import DiagonalOperator
from .recognise import recognise
from .rewrite import rewrite_gates
from .simulation import DIFFERENTIABLE, Simulation

_OWN_METHODS = ("best", "device", "adjoint")


@simulator_tracking
@single_tape_support
class MPSDevice(Device):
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

    def __init__(self, wires: Any = None, shots: Any = None, seed: Any = None) -> None:
        super().__init__(wires=wires, shots=shots)
        self._rng = np.random.default_rng(seed)

    @property
    def name(self) -> str:
        """The name that ``qml.device`` knows it by."""
        return "vqec.mps"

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
        if found is None or not n_wires:
            return None
        if self.wires is not None and len(self.wires) < n_wires:
            raise ValueError(
                f"The problem needs {n_wires} wires, and the device has {len(self.wires)}. "
                "Give it more, or none."
            )
        return MPSEstimator(observables, n_wires, found.entanglement, found.repeats, self)

    def supports_derivatives(self, execution_config: Any = None, circuit: Any = None) -> bool:
        """Whether the device can differentiate the circuit itself.

        It gives exact first derivatives of ``expval``, ``var`` and ``probs`` with respect to gate
        angles, without shots.

        Args:
            execution_config: PennyLane's execution settings, or None to ask in general.
            circuit: the tape to differentiate, or None to ask in general.
        """
        if execution_config is None:
            return True
        if execution_config.gradient_method not in _OWN_METHODS:
            return False
        if execution_config.derivative_order > 1:
            return False
        if circuit is None:
            return True
        return not circuit.shots and all(
            type(measurement) in DIFFERENTIABLE
            and not any(map(qml.math.requires_grad, getattr(measurement.obs, "data", ())))
            for measurement in circuit.measurements
        )

    def setup_execution_config(self, config: Any = None, circuit: Any = None) -> Any:
        """The execution settings, with the method of differentiation filled in.

        Args:
            config: the settings so far, or None for the defaults.
            circuit: the tape to be run, if it is known.
        """
        config = ExecutionConfig() if config is None else config
        if config.gradient_method is qml.gradients.param_shift:
            return replace(config, gradient_method=param_shift)
        if not self.supports_derivatives(config, circuit):
            return config
        return replace(
            config,
            gradient_method="device"
            if config.gradient_method == "best"
            else config.gradient_method,
            use_device_gradient=True,
            grad_on_execution=bool(config.grad_on_execution),
        )

    def preprocess_transforms(self, execution_config: Any = None) -> Any:
        """The transforms that check wires, split broadcast angles and rewrite gates.

        ``TwoLocal`` is not decomposed unless its angles are to be differentiated.

        Args:
            execution_config: PennyLane's execution settings.
        """
        program = qml.CompilePipeline()
        program.add_transform(validate_device_wires, self.wires, name=self.name)
        program.add_transform(qml.transforms.broadcast_expand)
        program.add_transform(rewrite_gates)
        if execution_config is not None and execution_config.use_device_gradient:
            program.add_transform(expand_trainable)
        return program

    def execute(self, circuits: Any, execution_config: Any = None) -> tuple[Any, ...]:
        """Run a batch of tapes, and return a result for each.

        Args:
            circuits: the preprocessed tapes.
            execution_config: not used.
        """
        operators: dict[Any, DiagonalOperator] = {}
        results = []
        for tape in circuits:
            simulation = Simulation(recognise(tape.operations), self._all_wires(tape), operators)
            if tape.shots:
                parts = simulation.sampled(tape.measurements, tape.shots, self._rng)
            else:
                parts = [tuple(map(simulation.exact, tape.measurements))]
            results.append(_unwrapped([_unwrapped(part) for part in parts]))
        return tuple(results)

    def compute_derivatives(self, circuits: Any, execution_config: Any = None) -> tuple[Any, ...]:
        """The exact Jacobian of each tape with respect to its trainable angles.

        Args:
            circuits: the preprocessed tapes, without shots.
            execution_config: not used.
        """
        operators: dict[Any, DiagonalOperator] = {}
        results = []
        for tape in circuits:
            circuit = recognise(tape.operations)
            if tape.shots or any(k >= len(circuit.slots) for k in tape.trainable_params):
                raise DeviceError(
                    "The derivative of vqec.mps is exact and covers angles only. With shots or "
                    'trainable observables, use diff_method="parameter-shift".'
                )
            simulation = Simulation(circuit, self._all_wires(tape), operators)
            slots = [circuit.slots[k] for k in tape.trainable_params]
            by_measurement = [
                _unwrapped([np.asarray(jacobian[places].sum(axis=0)) for places in slots])
                for jacobian in map(simulation.jacobian, tape.measurements)
            ]
            results.append(_unwrapped(by_measurement))
        return tuple(results)

    def _all_wires(self, tape: Any) -> list[Hashable]:
        """The wires of a measurement that names none, in default.qubit's order."""
        if self.wires:
            return self.wires.tolist()
        wires, acted_on = tape.wires.tolist(), set(tape.op_wires)
        is_numbered = acted_on == set(range(len(acted_on))) and set(wires) == set(range(len(wires)))
        return list(range(len(wires))) if is_numbered else wires


def _unwrapped(items: Any) -> Any:
    """A single result is returned bare and several as a tuple, as PennyLane expects."""
    return items[0] if len(items) == 1 else tuple(items)
