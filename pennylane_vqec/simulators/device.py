"""The PennyLane device interface of a simulator for one family of circuits."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pennylane as qml
from pennylane.devices import Device, ExecutionConfig
from pennylane.devices.modifiers import simulator_tracking, single_tape_support
from pennylane.devices.preprocess import validate_device_wires
from pennylane.exceptions import DeviceError

from .simulation import Simulation


@simulator_tracking
@single_tape_support
class Simulator(Device):
    """Recognises each tape's gates, and has its ``simulation`` measure them."""

    simulation: ClassVar[type[Simulation]]

    def __init__(self, wires: Any = None, shots: Any = None, seed: Any = None) -> None:
        super().__init__(wires=wires, shots=shots)
        self._rng = np.random.default_rng(seed)

    @property
    def name(self) -> str:
        """The name that ``qml.device`` knows it by."""
        return self.simulation.device

    @abstractmethod
    def _transform(self, differentiates: bool) -> Any:
        """The device's own transform, for tapes that it does or does not differentiate."""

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
        if (config := execution_config) is None:
            return True
        if config.gradient_method not in ("best", "device", "adjoint"):
            return False
        can = circuit is None or (self._has_derivative(circuit) and not trains_observable(circuit))
        return can and config.derivative_order <= 1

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
            gradient_method="adjoint" if config.gradient_method == "adjoint" else "device",
            use_device_gradient=True,
            grad_on_execution=bool(config.grad_on_execution),
        )

    def preprocess_transforms(self, execution_config: Any = None) -> Any:
        """The transforms that check wires and split broadcast angles, and then the device's own.

        Args:
            execution_config: PennyLane's execution settings.
        """
        return qml.CompilePipeline(
            validate_device_wires(wires=self.wires, name=self.name),
            qml.transforms.broadcast_expand,
            self._transform(bool(execution_config and execution_config.use_device_gradient)),
        )

    def execute(self, circuits: Any, execution_config: Any = None) -> tuple[Any, ...]:
        """Run a batch of tapes, and return a result for each.

        Args:
            circuits: the preprocessed tapes.
            execution_config: not used.
        """
        shared: dict[Any, Any] = {}
        return tuple(
            _nested(self._simulated(tape, shared).results(tape, self._rng)) for tape in circuits
        )

    def compute_derivatives(self, circuits: Any, execution_config: Any = None) -> tuple[Any, ...]:
        """The exact Jacobian of each tape with respect to its trainable angles.

        Args:
            circuits: the preprocessed tapes, without shots.
            execution_config: not used.
        """
        shared: dict[Any, Any] = {}
        results = []
        for tape in circuits:
            trained, n_angles = tape.trainable_params, sum(len(op.data) for op in tape.operations)
            if not self._has_derivative(tape) or any(k >= n_angles for k in trained):
                raise DeviceError(
                    f"The derivative of {self.name} is exact and covers angles only. With shots, "
                    'trainable observables or this measurement, use diff_method="parameter-shift".'
                )
            jacobians = map(self._simulated(tape, shared).jacobian, tape.measurements)
            results.append(_nested([[np.asarray(each[k]) for k in trained] for each in jacobians]))
        return tuple(results)

    def _has_derivative(self, tape: Any) -> bool:
        kinds = set(map(type, tape.measurements))
        return not tape.shots and kinds.issubset(self.simulation.differentiable)

    def _simulated(self, tape: Any, shared: dict[Any, Any]) -> Simulation:
        circuit = self.simulation.recognise(tape.operations)
        simulation = self.simulation(circuit, self._all_wires(tape), shared)
        for measurement in tape.measurements:
            simulation.check(measurement, tape.shots)
        return simulation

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


def _nested(results: Any) -> Any:
    """Nested lists as PennyLane expects them: a single result bare, and several as a tuple."""
    if not isinstance(results, list):
        return results
    return _nested(results[0]) if len(results) == 1 else tuple(map(_nested, results))
