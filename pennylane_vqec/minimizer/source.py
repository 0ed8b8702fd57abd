"""The user's function, as measured quantities and their Jacobian."""

from __future__ import annotations

import importlib
import math
import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import autograd
import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from ..circuits.dispatch import Dispatcher
from ..circuits.metered_device import Load, Meter
from ..optimize.arguments import flatten
from ..optimize.arrays import as_numpy, epsilon_of, is_sequence
from ..optimize.oracle import is_rounding
from ..optimize.outputs import qnodes_behind
from .parameters import Parameters, frozen
from .rows import AVERAGE, Quantity

_UNMETERED = Meter(None, np.random.default_rng(0))


class Source:
    """Any differentiable function. It runs its circuits itself, so they are not counted.

    Attributes:
        shapes: that of each output, by key or position.
        is_noisy: whether values or gradients differ from call to call, even with no shots chosen.
        epsilon: the machine epsilon of its least precise part.
        dispatcher: what sends a QNode's circuits.
    """

    dispatcher: Dispatcher | None = None
    _name: tuple[str, str] | None = None

    def __init__(self, fn: Any, parameters: Parameters, args: tuple[Any, ...]) -> None:
        self.fn, self.parameters, self.args = fn, parameters, frozen(args)
        self.epsilon, self.is_noisy = parameters.epsilon, False
        self.shapes: dict[Hashable, tuple[int, ...]] = {}

    def inspect(self) -> None:
        """Find the outputs, from two calls."""
        self.parameters.check_differentiable(self.fn)
        params = self.parameters.rebuild(self.parameters.first)
        # A compiled function sorts a dict's keys, which would change which output is the first.
        is_compiled = type(self.fn).__module__.startswith(("jax", "catalyst"))
        plain = getattr(self.fn, "__wrapped__", self.fn) if is_compiled else self.fn
        first, second = (by_key(fn(params, *self.args)) for fn in (self.fn, self.fn))
        order = by_key(plain(params, *self.args)) if is_compiled and 0 not in first else first
        outputs = {key: _as_array(key, first[key]) for key in order}
        self.shapes = {key: output.shape for key, output in outputs.items()}
        self.epsilon = max(self.epsilon, epsilon_of([a * 1.0 for a in outputs.values()]))
        self.is_noisy = any(
            not np.array_equal(output, _as_array(key, second[key]), equal_nan=True)
            for key, output in outputs.items()
        ) or any(qnode.shots or is_spsa(qnode) for qnode in qnodes_behind(self.fn))

    def prepare(self, quantities: Sequence[Quantity], earlier: Sequence[Any]) -> None:
        """Get ready to measure these quantities. ``earlier`` holds each state's (fn, *args)."""
        if any(quantity.kind != AVERAGE for quantity in quantities):
            raise TypeError(
                "eigenvalue() and orthogonal_to= measure the circuit in new ways, so fn must be "
                "the QNode itself, and not a function that calls it or a compiled one."
            )

    def traced(self, probes: Sequence[Quantity], params: Any, args: Sequence[Any]) -> list[Any]:
        """The probes' values as the user's own call would give them, differentiably."""
        outputs = by_key(self.fn(params, *args))
        return [outputs[probe.key] for probe in probes]

    def metered(self, probes: Sequence[Quantity], params: Any, meter: Meter) -> tuple[list, Any]:
        """The probes' values in each of the meter's copies, and the device's ``Load``."""
        return [self.traced(probes, params, self.args) for _ in range(meter.copies)], Load([], [])

    def measure(self, quantities: Sequence[Quantity], flat: NDArray, meter: Meter) -> NDArray:
        """An array of shape (copies, quantities)."""
        probes, places = self.places(quantities)
        copies, _ = self.metered(probes, frozen(self.parameters.rebuild(flat)), meter)
        return np.array([np.asarray(flatten(copy), dtype=float)[places] for copy in copies])

    def linearize(
        self, quantities: Sequence[Quantity], flat: NDArray, meter: Meter
    ) -> tuple[NDArray, NDArray, Load]:
        """The quantities, their Jacobian, and what was sent for them."""
        (probes, places), loads = self.places(quantities), []

        def function(params: Any) -> Any:
            copies, load = self.metered(probes, params, meter)
            loads.append(load)
            return copies[0]

        values, pullback = self.parameters.differentiate(function, flat)
        jacobian = [pullback(np.eye(1, len(values), place)[0]) for place in places]
        return np.asarray(values, dtype=float)[places], np.array(jacobian), loads[0]

    def places(self, quantities: Sequence[Quantity]) -> tuple[list[Quantity], list[int]]:
        """The distinct probes, and each quantity's position in their joined values."""
        offsets, total = {}, 0
        for probe in dict.fromkeys(quantity.probe for quantity in quantities):
            offsets[probe] = total
            total += math.prod(self.shapes[probe.key]) if probe.kind == AVERAGE else 1
        return list(offsets), [offsets[each.probe] + each.entry for each in quantities]

    def size(self, quantity: Quantity) -> float:
        """About how far a quantity ranges, or 1 if that is not known."""
        return 1.0

    def is_rounding(
        self, quantity: Quantity, flat: NDArray, value: float, gradient: NDArray
    ) -> bool:
        """Whether this gradient is rounding error, as that of a conserved quantity is."""

        def value_at(point: NDArray) -> float:
            return self.measure([quantity], self.parameters.clip(point), _UNMETERED)[0, 0]

        return is_rounding(value_at, flat, value, gradient, self.epsilon) is not False

    def describe(self, quantities: Sequence[Quantity]) -> Any:
        """Plain data by which a checkpoint knows the function: its values, or else its data."""
        if self.is_noisy:
            leaves = map(as_numpy, qml.pytrees.flatten(self.args)[0])
            return [leaf.tobytes() for leaf in leaves if leaf.dtype.kind in "biuf"]
        with np.errstate(all="ignore"):
            (values,) = self.measure(quantities, self._generic(), _UNMETERED)
        return [f"{value:.6g}" for value in values]

    def _generic(self) -> NDArray:
        size = len(self.parameters.first)
        return self.parameters.clip(np.random.default_rng(0).uniform(0.1, 0.9, size))

    def seconds(self, circuits: int) -> float:
        """A rough estimate of the time of a step that runs so many circuits."""
        return 3e-3 * (1 + len(self.parameters.first))

    def suspects(self, quantities: Sequence[Quantity]) -> list[Quantity]:
        """The leakages of mean equalities that may have been meant as sectors."""
        return []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | ({"fn": self._name} if self._name else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._name:
            self.fn = getattr(importlib.import_module(self._name[0]), self._name[1])

    def send_by_name(self) -> None:
        """Pickle finds a function by its name, under which a decorator may have left the QNode."""
        name = getattr(self.fn, "__module__", ""), getattr(self.fn, "__qualname__", "")
        if getattr(sys.modules.get(name[0]), name[1], None) is self.fn:
            self._name = name


def is_spsa(qnode: Any) -> bool:
    """Whether the QNode's gradients are drawn at random."""
    return qnode.diff_method in ("spsa", qml.gradients.spsa_grad)


def by_key(output: Any) -> dict[Hashable, Any]:
    """A function's outputs by key or position."""
    if isinstance(output, Mapping | autograd.builtins.DictBox):
        outputs = dict(output.items())
    elif is_sequence(output) or getattr(output, "ndim", 0) > 0:
        outputs = dict(enumerate(output))
    else:
        outputs = {0: output}
    if not outputs:
        raise ValueError("The function returned no values. It must return at least the cost.")
    return outputs


def _as_array(key: Hashable, output: Any) -> NDArray:
    try:
        if (array := np.asarray(_numbers(output))).dtype.kind in "iuf":
            return array
    except ValueError:
        pass
    raise TypeError(
        f"Output {key!r} must be a real number or an array of them, got {output!r}. Return the "
        "quantities themselves, and give their limits in subject_to."
    )


def _numbers(output: Any) -> Any:
    return list(map(_numbers, output)) if is_sequence(output) else as_numpy(output)
