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
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.transforms import convert_to_numpy_parameters

from ..autodiff.arrays import as_numpy, epsilon_of, is_sequence
from ..backend.account import Account, charged_to, open_account
from ..backend.billing import BY_SHOT, FREE
from ..backend.budget import Usage
from ..backend.devices import device_name, without_transforms
from ..backend.dispatch import Dispatcher
from ..backend.providers import billing_of
from ..backend.rerouting import rerouted
from ..measure.batched_device import BatchedDevice
from ..measure.planned_device import Batches, ShotPlan
from .rows import AVERAGE, Quantity
from .source import Source, by_key


class _OwnBatches(Batches):
    """What a function sends is its own choice, so each list holds one ``Usage``."""

    def usage(self, dispatcher: Any, plan: ShotPlan) -> Usage:
        return sum(self.for_values * plan.copies + self.for_gradient, Usage())


class _Rehearsal(NamedTuple):
    """A call's outputs, its account, and the tapes and the settings that its QNodes ran."""

    outputs: dict[Hashable, NDArray]
    account: Any
    executions: list[tuple[Sequence[Any], Any]]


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
        order, account, executions = self._rehearse(self.parameters.first, 0)
        plain = account.rehearsed
        # A compiled function sorts a dict's keys, which would change which output is the first.
        if is_qjit and 0 not in order:
            order = by_key(written(self.parameters.rebuild(self.parameters.first), *self.args))
        is_random = any(c.gradient_method is qml.gradients.spsa_grad for _, c in executions)
        is_random |= any(tape.shots for _, tapes in plain for tape in tapes)
        if paid := [each for each, _ in plain if each.billing != FREE]:
            self._take_caps_from(paid)
        self._is_uncompiled = bool(paid)
        first, account, _ = self._rehearse(self.parameters.first, 1)
        second, sent = self._rehearse(self.parameters.first, 2).outputs, account.rehearsed
        if paid and len(sent) != len(plain):
            raise ValueError(
                "fn seems to keep a result from its first call, in which a stand-in answered for "
                f"{device_name(paid[0].device)}. Discard what it kept, measure that before "
                "minimize, and pass it in args=."
            )
        if len(sent) == len(plain):
            reached = paid or [dispatcher for dispatcher, _ in sent]
            self.devices = list(dict.fromkeys(each.device for each in reached))
        self.shapes = {key: first[key].shape for key in order}
        self.epsilon = max(self.epsilon, epsilon_of([a * 1.0 for a in first.values()]))
        self.is_noisy = is_random or not all(
            np.array_equal(first[key], second[key], equal_nan=True) for key in first
        )

    @property
    def spent(self) -> Usage:
        return Usage() if self._paid else self._rehearsed

    def _take_caps_from(self, paid: list[Any]) -> None:
        self._paid = frozenset(each.name for each in paid)
        billings = [each.billing for each in paid]
        self.billing = BY_SHOT if BY_SHOT in billings else billings[0]
        if all(each.account is not None for each in paid):
            self.account = paid[0].account

    def _rehearse(self, flat: NDArray, seed: int) -> _Rehearsal:
        account, rng = Account(devices=self._paid, rehearsed=[]), np.random.default_rng(seed)
        with charged_to(account), self.charging(ShotPlan(rng)) as executions:
            outputs = by_key(self.fn(self.parameters.rebuild(flat), *self.args))
        self._rehearsed += account.usage
        return _Rehearsal({k: _as_array(k, own) for k, own in outputs.items()}, account, executions)

    @contextmanager
    def charging(self, plan: ShotPlan) -> Iterator[list[Any]]:
        jax, executions = sys.modules.get("jax"), list[Any]()
        with (
            rerouted(open_account() or Account(), partial(self._route, executions), plan.rng),
            jax.disable_jit() if jax and self._is_uncompiled else nullcontext(),
        ):
            yield executions

    def _route(self, seen: list, run: Any, tapes: Any, device: Any, config: Any, inner: Any) -> Any:
        """One of the function's executions, as on a ``batched`` device. ``inner`` preprocesses."""
        seen.append((tapes, config))
        if not isinstance(device, BatchedDevice):
            # Those of paid devices are kept, since they hold the transpiled circuits.
            kept = self._dispatchers if billing_of(device) != FREE else {}
            if device not in kept:
                kept[device] = Dispatcher(without_transforms(device))
            device = BatchedDevice(device, kept[device])
            if not (config.use_device_gradient or config.gradient_method == "backprop"):
                # So outputs share their shots, and no stand-in enters a cache of the user's.
                inner = device.preprocess_transforms(config) + convert_to_numpy_parameters
        tapes = [device.with_spare_shots(tape, self.spare_shots) for tape in tapes]
        return run(tapes, device, config, inner)

    def prepare(self, quantities: Sequence[Quantity], earlier: Sequence[Any]) -> None:
        if any(quantity.kind != AVERAGE for quantity in quantities):
            raise TypeError(
                "eigenvalue() and orthogonal_to= measure the circuit in new ways, so fn must be "
                "the QNode itself, and not a function that calls it or a compiled one."
            )

    def traced(self, probes: Sequence[Quantity], params: Any, args: Sequence[Any]) -> list[Any]:
        outputs = by_key(self.fn(params, *args))
        return [outputs[probe.key] for probe in probes]

    def sampled(self, probes: Sequence[Quantity], params: Any, plan: ShotPlan) -> list[list[Any]]:
        return [self.traced(probes, params, self.args) for _ in range(plan.copies)]

    def batches(
        self, quantities: Sequence[Quantity], plan: ShotPlan, has_gradient: bool
    ) -> Batches:
        """On a simulator the gradient is left out, since its rehearsal would be a real one."""
        values = self._rehearse(self.parameters.first, 0).account.usage if self.devices else Usage()
        if not (has_gradient and self._paid):
            return _OwnBatches([values], [])
        with charged_to(Account(devices=self._paid, rehearsed=[])) as account:
            self.linearize(quantities, self.parameters.first, plan)
        return _OwnBatches([values], [account.usage - values])

    def describe(self, quantities: Sequence[Quantity]) -> Any:
        """Its values, or else its data."""
        if self.is_noisy:
            leaves = map(as_numpy, qml.pytrees.flatten(self.args)[0])
            return [leaf.tobytes() for leaf in leaves if leaf.dtype.kind in "biuf"]
        outputs = self._rehearse(self._generic(), 0).outputs
        return [f"{outputs[each.key].flat[each.entry]:.6g}" for each in quantities]

    def samples(self) -> tuple[list[Any], NDArray]:
        outputs, _, executions = self._rehearse(self._generic(), 0)
        values = np.concatenate([outputs[key].ravel() for key in self.shapes])
        circuits = [tape for tapes, _ in executions for tape in tapes]
        return circuits if self.is_noisy or self._paid else [], values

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
