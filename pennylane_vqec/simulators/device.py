"""The PennyLane device interface of a simulator for one family of circuits."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pennylane as qml
from pennylane.devices import Device, ExecutionConfig
from pennylane.devices.preprocess import validate_device_wires
from pennylane.exceptions import DeviceError

from .simulation import Simulation

_OWN_METHODS = ("best", "device", "adjoint")


class Simulator(Device):
    """Recognises each tape's gates, and has its ``simulation`` measure them."""

    simulation: ClassVar[type[Simulation]]
    #: The device's own transforms: for every tape, and then for those that it differentiates.
    transforms: ClassVar[tuple[Any, ...]]
    derivative_transforms: ClassVar[tuple[Any, ...]] = ()

    def __init__(self, wires: Any = None, shots: Any = None, seed: Any = None) -> None:
        super().__init__(wires=wires, shots=shots)
        self._rng = np.random.default_rng(seed)

    @property
    def name(self) -> str:
        """The name that ``qml.device`` knows it by."""
        return self.simulation.device

    @abstractmethod
    def _param_shift(self, config: ExecutionConfig, circuit: Any) -> Any:
        """The transform that stands in for ``qml.gradients.param_shift``, and is quicker here."""

    def supports_derivatives(self, execution_config: Any = None, circuit: Any = None) -> bool:
        """Whether the device can differentiate the circuit itself.

        It gives exact first derivatives of some measurements in the gates' angles, without shots.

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
        is_known = all(
            type(each) in self.simulation.differentiable for each in circuit.measurements
        )
        return not circuit.shots and is_known and not trains_observable(circuit)

    def setup_execution_config(self, config: Any = None, circuit: Any = None) -> Any:
        """The execution settings, with the method of differentiation filled in.

        Args:
            config: the settings so far, or None for the defaults.
            circuit: the tape to be run, if it is known.
        """
        config = ExecutionConfig() if config is None else config
        if config.gradient_method is qml.gradients.param_shift:
            return replace(config, gradient_method=self._param_shift(config, circuit))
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
        """The transforms that check wires and split broadcast angles, and then the device's own.

        Args:
            execution_config: PennyLane's execution settings.
        """
        program = qml.CompilePipeline()
        program.add_transform(validate_device_wires, self.wires, name=self.name)
        program.add_transform(qml.transforms.broadcast_expand)
        differentiates = execution_config is not None and execution_config.use_device_gradient
        for transform in self.transforms + (self.derivative_transforms if differentiates else ()):
            program.add_transform(transform)
        return program

    def execute(self, circuits: Any, execution_config: Any = None) -> tuple[Any, ...]:
        """Run a batch of tapes, and return a result for each.

        Args:
            circuits: the preprocessed tapes.
            execution_config: not used.
        """
        shared: dict[Any, Any] = {}
        results = []
        for tape in circuits:
            simulation = self._simulated(tape, shared)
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
        shared: dict[Any, Any] = {}
        results = []
        for tape in circuits:
            n_angles = sum(len(gate.data) for gate in tape.operations)
            if tape.shots or any(k >= n_angles for k in tape.trainable_params):
                raise DeviceError(
                    f"The derivative of {self.name} is exact and covers angles only. With shots or "
                    'trainable observables, use diff_method="parameter-shift".'
                )
            simulation = self._simulated(tape, shared)
            by_measurement = [
                _unwrapped([np.asarray(jacobian[k]) for k in tape.trainable_params])
                for jacobian in map(simulation.jacobian, tape.measurements)
            ]
            results.append(_unwrapped(by_measurement))
        return tuple(results)

    def _simulated(self, tape: Any, shared: dict[Any, Any]) -> Simulation:
        circuit = self.simulation.recognise(tape.operations)
        return self.simulation(circuit, self._all_wires(tape), shared)

    def _all_wires(self, tape: Any) -> list[Hashable]:
        """The wires of a measurement that names none, in default.qubit's order."""
        if self.wires:
            return self.wires.tolist()
        wires, acted_on = tape.wires.tolist(), set(tape.op_wires)
        is_numbered = acted_on == set(range(len(acted_on))) and set(wires) == set(range(len(wires)))
        return list(range(len(wires))) if is_numbered else wires


def trains_observable(tape: Any) -> bool:
    """Whether a number in one of the tape's observables is trainable."""
    numbers = (x for each in tape.measurements for x in getattr(each.obs, "data", ()))
    return any(map(qml.math.requires_grad, numbers))


def _unwrapped(items: Any) -> Any:
    """A single result is returned bare and several as a tuple, as PennyLane expects."""
    return items[0] if len(items) == 1 else tuple(items)
