"""The user's function, as measured quantities and their Jacobian."""

from __future__ import annotations

import importlib
import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import autograd
import numpy as np
from numpy.typing import NDArray

from ..autodiff.arrays import flatten, is_sequence
from ..autodiff.linearization import ROUNDING, Linearization
from ..autodiff.parameters import Parameters, frozen
from ..backend.account import Account
from ..backend.billing import FREE
from ..backend.budget import Usage
from ..backend.dispatch import Dispatcher
from ..measure.planned_device import Batches, ShotPlan
from .rows import AVERAGE, Quantity


class Source(ABC):
    """What training sees of a QNode, or of any other differentiable function.

    Attributes:
        shapes: that of each output, by key or position.
        is_noisy: whether values or gradients differ from call to call, even with no shots chosen.
        epsilon: the machine epsilon of its least precise part.
        dispatcher: what sends a QNode's circuits.
        devices: those whose circuits are counted; none if they cannot be seen.
        billing, account: how those bill, and the account of a ``batched`` one.
    """

    dispatcher: Dispatcher | None = None
    account: Account | None = None
    billing = FREE
    _name: tuple[str, str] | None = None

    def __init__(self, fn: Any, parameters: Parameters, args: tuple[Any, ...]) -> None:
        self.fn, self.parameters, self.args = fn, parameters, frozen(args)
        self.epsilon, self.is_noisy = parameters.epsilon, False
        self.shapes: dict[Hashable, tuple[int, ...]] = {}
        self.devices: list[Any] = []

    @abstractmethod
    def inspect(self) -> None:
        """Find the outputs and the devices. A paid one is sent nothing."""

    @abstractmethod
    def prepare(self, quantities: Sequence[Quantity], earlier: Sequence[Any]) -> None:
        """Get ready to measure these quantities. ``earlier`` holds each state's (fn, *args)."""

    @abstractmethod
    def traced(self, probes: Sequence[Quantity], params: Any, args: Sequence[Any]) -> list[Any]:
        """The probes' values as the user's own call would give them, differentiably."""

    @abstractmethod
    def sampled(self, probes: Sequence[Quantity], params: Any, plan: ShotPlan) -> list[list[Any]]:
        """The probes' values in each of the plan's copies."""

    @abstractmethod
    def batches(
        self, quantities: Sequence[Quantity], plan: ShotPlan, has_gradient: bool
    ) -> Batches:
        """The circuits that a call would send."""

    @abstractmethod
    def describe(self, quantities: Sequence[Quantity]) -> Any:
        """Plain data by which a checkpoint of any version knows the problem."""

    @abstractmethod
    def samples(self) -> tuple[list[Any], NDArray]:
        """At fixed parameters: the circuits, and the outputs if the circuits do not fix those."""

    @abstractmethod
    def halt(self) -> None:
        """Have other threads send nothing new, and cancel the jobs that they wait for."""

    @property
    def spent(self) -> Usage:
        """What simulators have run before training."""
        return Usage()

    def charging(self, plan: ShotPlan) -> AbstractContextManager[Any]:
        """The context of a call and of its reverse passes."""
        return nullcontext()

    def measure(self, quantities: Sequence[Quantity], flat: NDArray, plan: ShotPlan) -> NDArray:
        """An array of shape (copies, quantities)."""
        probes, places = self.places(quantities)
        with self.charging(plan):
            copies = self.sampled(probes, frozen(self.parameters.rebuild(flat)), plan)
        return np.array([np.asarray(flatten(copy), dtype=float)[places] for copy in copies])

    def linearize(
        self, quantities: Sequence[Quantity], flat: NDArray, plan: ShotPlan
    ) -> Linearization:
        """The quantities and their Jacobian."""
        probes, places = self.places(quantities)
        with self.charging(plan):
            at = self.parameters.linearize(lambda own: self.sampled(probes, own, plan)[0], flat)
            jacobian = list(map(at.row, places))
        measured = np.asarray(at.values, dtype=float)[places]
        return Linearization.dense(flat, measured, np.array(jacobian), epsilon=self.epsilon)

    def noise(self, quantities: Sequence[Quantity], values: NDArray) -> NDArray | None:
        """As in a ``Linearization``."""
        return None

    def entries(self) -> list[Quantity]:
        """Every entry of every output."""
        sizes = ((key, math.prod(shape)) for key, shape in self.shapes.items())
        return [Quantity(key, AVERAGE, key, entry) for key, size in sizes for entry in range(size)]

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

    @property
    def gradient_error(self) -> float:
        """The share of a gradient's scale that may be wrong with no fault."""
        return ROUNDING * self.epsilon

    def conserved(self, quantities: Sequence[Quantity], has_shots: bool) -> list[bool]:
        """For each, whether it is known that only a device's noise gives it a gradient."""
        return [False] * len(quantities)

    def is_coupled(self, quantity: Quantity, cost: Quantity) -> bool:
        """Whether this is a sector whose leakage moves the cost by its square root."""
        return False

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
