"""Any differentiable function as a source. Its executions are found as they happen.

While a run is planned, stand-ins answer for paid devices, so that nothing is sent before the caps
are known to allow a step. A compiled function hides its executions. It is therefore first called
uncompiled, and stays so if it reaches a paid device.
"""

from __future__ import annotations

import inspect
import sys
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from ..autodiff.arrays import as_numpy, epsilon_of, is_sequence
from ..backend.billing import BY_SHOT, FREE, billing_of
from ..backend.devices import device_name
from ..backend.ledger import Ledger
from ..backend.metered_device import Load, Meter
from ..backend.rerouting import rerouted
from ..backend.tab import Tab
from ..backend.usage import Usage
from .rows import AVERAGE, Quantity
from .source import Source, by_key


class _CallLoad(Load):
    """What a function sends is its own choice, so each list holds one ``Usage``."""

    def usage(self, dispatcher: Any, meter: Meter) -> Usage:
        return sum(self.for_values * meter.copies + self.for_gradient, Usage())


class FunctionSource(Source):
    """Calls the function as it is, with its executions rerouted.

    Attributes:
        spare_shots: those of a circuit on a device that needs some, if its QNode has none.
    """

    spare_shots = 1000
    _paid: frozenset[str] = frozenset()
    _rehearsed = Usage()

    def inspect(self) -> None:
        self.parameters.check_differentiable(self.fn)
        self._dispatchers: dict[Any, Any] = {}
        is_qjit = type(self.fn).__module__.startswith("catalyst.")
        written = inspect.unwrap(self.fn, stop=lambda each: isinstance(each, qml.QNode))
        if is_qjit and billing_of(getattr(written, "device", "null.qubit")) != FREE:
            raise ValueError(
                f"Under qml.qjit, what is sent to {device_name(written.device)} cannot be counted "
                "or capped. Pass the QNode without qml.qjit."
            )
        self._is_uncompiled = not is_qjit
        order, plain = self._try(self.parameters.first, 0)
        # A compiled function sorts a dict's keys, which would change which output is the first.
        if is_qjit and 0 not in order:
            order = by_key(written(self.parameters.rebuild(self.parameters.first), *self.args))
        if paid := [each for each in plain.reached if billing_of(each.device) != FREE]:
            self._take_caps_from(paid)
        self._is_uncompiled = bool(paid)
        (first, tab), (second, _) = (self._try(self.parameters.first, k) for k in (1, 2))
        if paid and len(tab.reached) != len(plain.reached):
            raise ValueError(
                "fn seems to keep a result from its first call, in which a stand-in answered for "
                f"{device_name(paid[0].device)}. Discard what it kept, measure that before "
                "minimize, and pass it in args=."
            )
        if paid or len(tab.reached) == len(plain.reached):
            self.devices = list(dict.fromkeys(each.device for each in paid or tab.reached))
        self.shapes = {key: first[key].shape for key in order}
        self.epsilon = max(self.epsilon, epsilon_of([a * 1.0 for a in first.values()]))
        self.is_noisy = plain.is_random or not all(
            np.array_equal(first[key], second[key], equal_nan=True) for key in first
        )

    @property
    def spent(self) -> Usage:
        return Usage() if self._paid else self._rehearsed

    def _take_caps_from(self, paid: list[Any]) -> None:
        self._paid = frozenset(device_name(each.device) for each in paid)
        billings = [billing_of(each.device) for each in paid]
        self.billing = BY_SHOT if BY_SHOT in billings else billings[0]
        if all(each.account is not None for each in paid):
            self.account = paid[0].account

    def _try(self, flat: NDArray, seed: int) -> tuple[dict[Hashable, NDArray], Tab]:
        """The outputs in a rehearsal, and what it would have sent."""
        with self.charging(Meter(None, np.random.default_rng(seed))) as tab:
            outputs = by_key(self.fn(self.parameters.rebuild(flat), *self.args))
        return {key: _as_array(key, output) for key, output in outputs.items()}, tab

    @contextmanager
    def charging(self, meter: Meter) -> Iterator[Tab]:
        is_rehearsal, jax = meter.ledger is None, sys.modules.get("jax")
        ledger, shots = meter.ledger or Ledger(), self.spare_shots
        tab = Tab(ledger, meter.rng, self._paid, is_rehearsal, shots, self._dispatchers)
        with rerouted(tab), jax.disable_jit() if jax and self._is_uncompiled else nullcontext():
            yield tab
        if is_rehearsal:
            self._rehearsed += ledger.usage

    def prepare(self, quantities: Sequence[Quantity], earlier: Sequence[Any]) -> None:
        if any(quantity.kind != AVERAGE for quantity in quantities):
            raise TypeError(
                "eigenvalue() and orthogonal_to= measure the circuit in new ways, so fn must be "
                "the QNode itself, and not a function that calls it or a compiled one."
            )

    def traced(self, probes: Sequence[Quantity], params: Any, args: Sequence[Any]) -> list[Any]:
        outputs = by_key(self.fn(params, *args))
        return [outputs[probe.key] for probe in probes]

    def metered(self, probes: Sequence[Quantity], params: Any, meter: Meter) -> list[list[Any]]:
        return [self.traced(probes, params, self.args) for _ in range(meter.copies)]

    def load(self, quantities: Sequence[Quantity], meter: Meter, has_gradient: bool) -> Load:
        """On a simulator the gradient is left out, since its rehearsal would be a real one."""
        values = self._try(self.parameters.first, 0)[1].ledger.usage if self.devices else Usage()
        if not (has_gradient and self._paid):
            return _CallLoad([values], [])
        before = self._rehearsed
        self.linearize(quantities, self.parameters.first, meter)
        return _CallLoad([values], [self._rehearsed - before - values])

    def describe(self, quantities: Sequence[Quantity]) -> Any:
        """Its values, or else its data."""
        if self.is_noisy:
            leaves = map(as_numpy, qml.pytrees.flatten(self.args)[0])
            return [leaf.tobytes() for leaf in leaves if leaf.dtype.kind in "biuf"]
        outputs = self._try(self._generic(), 0)[0]
        return [f"{outputs[each.key].flat[each.entry]:.6g}" for each in quantities]

    def samples(self) -> tuple[list[Any], NDArray]:
        outputs, tab = self._try(self._generic(), 0)
        values = np.concatenate([outputs[key].ravel() for key in self.shapes])
        return tab.tapes if self.is_noisy or self._paid else [], values

    def halt(self) -> None:
        for dispatcher in list(self._dispatchers.values()):
            dispatcher.halt()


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
