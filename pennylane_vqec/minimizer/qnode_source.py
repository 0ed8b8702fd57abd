"""A QNode as a source: its gates, with the measurements and the shots that ``minimize`` needs."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.measurements import ExpectationMP

from ..autodiff.arrays import flatten
from ..autodiff.linearization import ROUNDING
from ..autodiff.parameters import Parameters, frozen
from ..backend.account import Account, charged_to
from ..backend.devices import (
    check_width,
    device_name,
    is_ideal,
    is_local_simulator,
    is_noiseless,
    without_transforms,
)
from ..backend.dispatch import Dispatcher
from ..measure.batched_device import opened
from ..measure.planned_device import Batches, PlannedDevice, ShotPlan
from ..measure.shot_vectors import for_each_copy
from . import tapes
from .conservation import commutes_with_gates, is_constant, without_noise
from .function_source import FunctionSource
from .observables import commute, gap_of, leakage_observable, matrix_of, size_of
from .rows import AVERAGE, EIGENVALUE, ORTHOGONAL, Quantity
from .source import Source

# A gradient below this share of its observable's size is rounding, even by finite differences.
_FLAT = 1e-7
# On default.qubit an observable with more terms, on no more wires, is quicker as a dense matrix.
_FEW_TERMS, _MOST_DENSE_WIRES = 8, 9


class QNodeSource(Source):
    """Runs the QNode's gates with its transforms and its ``diff_method``, through a dispatcher.

    Attributes:
        tape: the circuit at the first parameters.
    """

    dispatcher: Dispatcher
    # What a rehearsal has been asked to send.
    _batches: Batches | None = None

    def inspect(self) -> None:
        self.device, limits, self.account = opened(self.fn.device)
        self.dispatcher = Dispatcher(without_transforms(self.device), limits, self.account)
        self.devices, self.billing = [self.device], self.dispatcher.billing
        first, rng = self.parameters.first, np.random.default_rng(0)
        self.tape, self._outputs = tapes.record(self.fn, self.parameters.fixed(first), self.args)
        self._wires = self.device.wires or self.tape.wires
        check_width(self.device, len(self._wires))
        tapes.check(self.tape, self._outputs)
        if self.fn.diff_method is None:
            raise ValueError("The QNode has diff_method=None, but minimize needs its gradients.")
        other = self.parameters.fixed(self.parameters.moved(first, 0.1, rng))
        moved = tapes.record(self.fn, other, self.args)[1]
        self._trained = {
            k for k, own in self._outputs.items() if not tapes.are_equal(own, moved[k])
        }
        for key, own in self._outputs.items():
            shapes = [each.shape(None, len(self._wires)) for each in own]
            self.shapes[key] = (sum(map(math.prod, shapes)),) if own[1:] else shapes[0]
        self.is_noisy = self.fn.diff_method in ("spsa", qml.gradients.spsa_grad)
        if getattr(self.device, "c_dtype", None) == np.complex64:
            self.epsilon = float(np.finfo(np.float32).eps)
        self._gaps: dict[Quantity, float] = {}
        self._prepared: dict[tuple[Quantity, bool], list[Any]] = {}

    def prepare(self, quantities: Sequence[Quantity], earlier: Sequence[Any]) -> None:
        for quantity in quantities:
            if quantity.kind == EIGENVALUE:
                self._find_gap(quantity)
        if earlier:
            tapes.inverse(self.tape)
        others = [tapes.record(fn, _fixed(params), frozen(args))[0] for fn, params, args in earlier]
        self._inverses = list(map(tapes.inverse, others))
        self._overlap_wires = qml.wires.Wires.all_wires([t.wires for t in (self.tape, *others)])

    def _find_gap(self, quantity: Quantity) -> None:
        if (observable := self._observable(quantity.key)) is None:
            raise ValueError(
                f"eigenvalue() needs output {quantity.key!r} to be qml.expval of an observable "
                "that does not depend on the parameters. For anything else, give limits."
            )
        self._gaps[quantity.probe] = gap_of(observable, quantity.lower, quantity.key)

    def _observable(self, key: Hashable) -> Any:
        first, *others = self._outputs[key]
        is_fixed = isinstance(first, ExpectationMP) and not others and key not in self._trained
        return first.obs if is_fixed else None

    def suspects(self, quantities: Sequence[Quantity]) -> list[Quantity]:
        cost, found = self._observable(quantities[0].key), []
        for quantity in quantities[1:]:
            if cost is None or quantity.kind != AVERAGE or quantity.lower != quantity.upper:
                continue
            if (observable := self._observable(quantity.key)) is None:
                continue
            # A square that is not diagonal takes further circuits, which the user did not ask for.
            words = observable.pauli_rep or [{0: "not known"}]
            is_diagonal = all(set(word.values()) <= {"Z"} for word in words)
            if (is_diagonal or is_local_simulator(self.device)) and commute(cost, observable):
                with suppress(ValueError):
                    self._find_gap(suspect := quantity._replace(kind=EIGENVALUE))
                    self._fixed(suspect.probe, is_exact=False)
                    found.append(suspect)
        return found

    def is_coupled(self, quantity: Quantity, cost: Quantity) -> bool:
        if quantity.kind != EIGENVALUE:
            return False
        own = self._observable(cost.key)
        return own is None or not commute(own, self._observable(quantity.key))

    def size(self, quantity: Quantity) -> float:
        if quantity.kind == ORTHOGONAL:
            return 1.0
        own = self._fixed(quantity.probe, is_exact=False) or self._outputs[quantity.key]
        return max(map(size_of, own))

    def conserved(self, quantities: Sequence[Quantity], has_shots: bool) -> list[bool]:
        has_channels = any(isinstance(gate, qml.operation.Channel) for gate in self.tape)
        is_clean = is_noiseless(self.device) and not (has_channels or self.fn.compile_pipeline)
        if not quantities or (is_clean and not has_shots):
            return [False] * len(quantities)
        rng, first = np.random.default_rng(0), self.parameters.first
        points = [self.parameters.fixed(self.parameters.moved(first, np.pi, rng)) for _ in range(4)]
        records = [tapes.record(self.fn, point, self.args) for point in points]
        probes, places = self.places(quantities)

        def ideal_values(tape: Any, outputs: tapes.Outputs) -> NDArray:
            measured = [self._fixed(probe, False) or outputs[probe.key] for probe in probes]
            options = {"diff_method": None, "device_vjp": False, "interface": None}
            options |= {"transform_program": self.fn.compile_pipeline + without_noise}
            twin = qml.device("default.qubit", wires=self.device.wires, seed=0)
            return flatten(self._execute(tape, probes, measured, twin, None, options)[0])[places]

        sizes = np.array(list(map(self.size, quantities)))
        if (found := is_constant(ideal_values, records, sizes)) is not None:
            return found.tolist()
        observables = (q.kind != ORTHOGONAL and self._observable(q.key) for q in quantities)
        return [bool(each) and commutes_with_gates(each, records) for each in observables]

    def samples(self) -> tuple[list[Any], NDArray]:
        tape = tapes.record(self.fn, self.parameters.fixed(self._generic()), self.args)[0]
        undone = [qml.tape.QuantumScript(gates) for gates in self._inverses]
        transformed, _ = self.fn.compile_pipeline([tape.copy(shots=self.fn.shots)])
        return [*transformed, *undone], np.empty(0)

    def halt(self) -> None:
        self.dispatcher.halt()

    @property
    def gradient_error(self) -> float:
        is_differenced = self.fn.diff_method in ("finite-diff", qml.gradients.finite_diff)
        return max(super().gradient_error, _FLAT * is_differenced)

    def describe(self, quantities: Sequence[Quantity]) -> Any:
        tape, outputs = tapes.record(self.fn, self.parameters.fixed(self._generic()), self.args)
        measured = [outputs[each.key] for each in quantities if each.kind != ORTHOGONAL]
        return list(map(tapes.described, chain(tape.operations, *measured, *self._inverses)))

    def seconds(self, circuits: int) -> float:
        gates, name = len(tapes.small_gates(self.tape)), device_name(self.device)
        amplitudes = (4.0 if "mixed" in name else 2.0) ** min(len(self._wires), 30)
        each_gate = 3e-4 + circuits * (1e-4 + 2e-8 * amplitudes)
        slowness = 1 if name.startswith("lightning.") else 2.5
        # Terms that are not joined into a matrix cost about as much as gates.
        measured = chain(*(own for (_, is_exact), own in self._prepared.items() if is_exact))
        terms = sum(len(getattr(each.obs, "operands", ())) for each in measured)
        return slowness * (3e-3 + each_gate * (terms + gates * (1 + len(self._inverses))))

    def noise(self, quantities: Sequence[Quantity], values: NDArray) -> NDArray:
        sizes = np.array(list(map(self.size, quantities)))
        return _FLAT * sizes + ROUNDING * self.epsilon * (sizes + np.abs(values))

    def traced(self, probes: Sequence[Quantity], params: Any, args: Sequence[Any]) -> list[Any]:
        tape, outputs = tapes.record(self.fn, params, args)
        measurements = [self._measurements(probe, outputs) for probe in probes]
        method = self.fn.diff_method
        # The adjoint method would give 0 for an argument that enters an observable.
        if method == "adjoint" or (method == "best" and not _has_backprop(self.fn)):
            method = "parameter-shift"
        options = {"diff_method": method, "device_vjp": False}
        shots = self.fn.shots.total_shots
        return self._execute(tape, probes, measurements, self.fn.device, shots, options)[0]

    def batches(
        self, quantities: Sequence[Quantity], plan: ShotPlan, has_gradient: bool
    ) -> Batches:
        self._batches = batches = Batches([], [])
        call = self.linearize if has_gradient else self.measure
        with charged_to(Account(devices=frozenset([self.dispatcher.name]), rehearsed=[])):
            call(quantities, self.parameters.first, plan)
        self._batches = None
        return batches

    def sampled(self, probes: Sequence[Quantity], params: Any, plan: ShotPlan) -> list[list[Any]]:
        tape, outputs = tapes.record(self.fn, params, self.args)
        as_matrix = plan.shots is None and not plan.is_reported
        measurements = [self._fixed(probe, as_matrix) or outputs[probe.key] for probe in probes]
        device = PlannedDevice(self.device, self.dispatcher, plan, self._batches or Batches([], []))
        options: dict[str, Any] = {"max_diff": 1, "cache": False}
        if self.is_noisy:
            options["gradient_kwargs"] = self.fn.gradient_kwargs | {"sampler_rng": plan.rng}
        if plan.copies > 1:
            options["transform_program"] = for_each_copy(self.fn.compile_pipeline)
        shots = plan.shots and [(plan.shots // plan.copies, plan.copies)]
        return self._execute(tape, probes, measurements, device, shots, options)

    def _execute(
        self,
        tape: Any,
        probes: Sequence[Quantity],
        measurements: list[list[Any]],
        device: Any,
        shots: Any,
        options: dict[str, Any],
    ) -> list[list[Any]]:
        """For each copy of a shot vector, each probe's results."""
        pairs = list(zip(probes, measurements, strict=True))
        own = [each for probe, group in pairs if probe.kind != ORTHOGONAL for each in group]
        circuits = [(tape.operations, own)] + [
            ([*tape.operations, *self._inverses[probe.key]], group)  # type: ignore[call-overload]
            for probe, group in pairs
            if probe.kind == ORTHOGONAL
        ]
        batch = [qml.tape.QuantumScript(*circuit, shots=shots) for circuit in circuits]
        for each in batch:
            data = each.get_parameters(trainable_only=False)
            each.trainable_params = qml.math.get_trainable_indices(data)
        qnode = self.fn
        settings = qnode.execute_kwargs | {
            "diff_method": qnode.diff_method,
            "interface": qnode.interface,
            "gradient_kwargs": qnode.gradient_kwargs,
            "transform_program": qnode.compile_pipeline,
        }
        results = qml.execute(batch, device, **settings | options)
        copies = zip(*results, strict=True) if batch[0].shots.has_partitioned_shots else [results]
        sorted_copies = []
        for first, *others in copies:
            main, overlaps = iter(first if own[1:] else [first]), iter(others)
            sorted_copies.append(
                [[next(overlaps if p.kind == ORTHOGONAL else main) for _ in g] for p, g in pairs]
            )
        return sorted_copies

    @qml.QueuingManager.stop_recording()
    def _measurements(self, probe: Quantity, outputs: dict[Hashable, list[Any]]) -> list[Any]:
        if probe.kind == AVERAGE:
            return outputs[probe.key]
        if probe.kind == EIGENVALUE:
            observable = outputs[probe.key][0].obs
            return [qml.expval(leakage_observable(observable, probe.lower, self._gaps[probe]))]
        # An overlap is the chance of all zeros after one circuit and the other's inverse.
        wires = self._overlap_wires
        return [qml.expval(qml.Projector(np.zeros(len(wires), dtype=int), wires))]

    def _fixed(self, probe: Quantity, is_exact: bool) -> list[Any] | None:
        """The probe's measurements, built once. None if they depend on the parameters."""
        if probe.kind == AVERAGE and probe.key in self._trained:
            return None
        if (probe, is_exact) not in self._prepared:
            own = self._fixed(probe, False) if is_exact else None
            self._prepared[probe, is_exact] = (
                list(map(self._as_matrix, own)) if own else self._measurements(probe, self._outputs)
            )
        return self._prepared[probe, is_exact]

    @cached_property
    def _sparse_wires(self) -> list[Hashable]:
        """The wires of a sparse matrix that lightning would differentiate rightly, if any.

        Its adjoint method takes the matrix to be on all of its state's wires, in their order, and
        its vector-Jacobian product confuses matrices of one shape.
        """
        gates = tapes.small_gates(self.tape)
        is_adjoint = self.fn.diff_method in ("best", "adjoint")
        is_dynamic = any(isinstance(gate, qml.ops.MidMeasure) for gate in gates)
        if is_dynamic or not is_adjoint or self.fn.execute_kwargs["device_vjp"]:
            return []
        numbers = list(range(len(self._wires)))
        is_numbered = {wire for gate in gates for wire in gate.wires} == set(numbers)
        return list(self.device.wires or numbers * is_numbered)

    @qml.QueuingManager.stop_recording()
    def _as_matrix(self, measurement: Any) -> Any:
        """A simulator applies one matrix many times sooner than a sum's terms one by one."""
        observable = measurement.obs
        is_plain = is_ideal(self.device) and not self.fn.compile_pipeline
        if not (is_plain and isinstance(measurement, ExpectationMP) and observable is not None):
            return measurement
        if device_name(self.device) == "lightning.qubit":
            wires = self._sparse_wires
            matrix = matrix_of(observable, wires) if set(observable.wires) <= set(wires) else None
            if matrix is not None and matrix.nnz:
                return qml.expval(qml.SparseHamiltonian(matrix, wires))
        elif (
            len(observable.pauli_rep or ()) > _FEW_TERMS
            and len(observable.wires) <= _MOST_DENSE_WIRES
        ):
            return qml.expval(qml.Hermitian(matrix_of(observable).toarray(), observable.wires))
        return measurement


def source_of(
    fn: Any, parameters: Parameters, args: tuple[Any, ...], outputs: dict | None = None
) -> Source:
    """``fn`` with its outputs found. A function is not called if its ``outputs`` are known."""
    source = (QNodeSource if isinstance(fn, qml.QNode) else FunctionSource)(fn, parameters, args)
    if outputs is None or isinstance(source, QNodeSource):
        source.inspect()
    else:
        source.shapes = {key: np.shape(value) for key, value in outputs.items()}
    return source


def _fixed(params: Any) -> Any:
    parameters = Parameters(params)
    return parameters.fixed(parameters.first)


def _has_backprop(qnode: Any) -> bool:
    config = qml.devices.ExecutionConfig(gradient_method="backprop")
    return not qnode.shots and qnode.device.supports_derivatives(config)
