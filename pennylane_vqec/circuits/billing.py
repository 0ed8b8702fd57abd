"""How a device bills, and so which cap it gets when the user gives none."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from .budget import Budget
from .devices import comes_from, device_name, is_local_simulator
from .usage import Usage

#: Devices that bill by the shot or the task: by their names, and by a Qiskit backend's package.
_BY_SHOT_NAMES = "braket.aws.", "ionq.qpu", "honeywell.", "quantinuum."
_BY_SHOT_BACKENDS = (
    "azure.quantum",
    "qiskit_aqt_provider",
    "qiskit_braket_provider",
    "qiskit_ionq",
    "qiskit_quantinuum",
)
#: IBM's backends, and the simulators that stand in for them.
_IBM_BACKENDS = (
    "qiskit_ibm_runtime",
    "qiskit_aer",
    "qiskit.providers.basic_provider",
    "qiskit.providers.fake_provider",
)
# A task's fee in shots, as at $0.30 a task and $0.03 a shot.
_TASK_SHOTS = 10


class Billing(NamedTuple):
    """One way of billing.

    Attributes:
        cap, cap_name: the default budget, and what messages call it.
        notice: what the warning about that default says of the device; None for no warning.
    """

    cap: Budget
    cap_name: str = ""
    notice: str | None = None

    def name_caps(self, exceeded: Iterable[str], is_default: bool) -> str:
        """Those fields of a ``Budget`` in the user's words."""
        if is_default:
            return self.cap_name
        return " and ".join(f"max_{name}" for name in sorted(set(exceeded)))

    def is_surprise(self, planned: Usage, given: Budget) -> bool:
        """Whether a plan costs more than the default, mostly for what the user has not capped."""
        jobs, shots = (int(cap) if cap < math.inf else 0 for cap in given[:2])
        capped = Usage(jobs, jobs, shots)
        return not self.cap.covers(planned) and self._cost(planned) > 2 * self._cost(capped)

    def _cost(self, usage: Usage) -> float:
        if self == BY_SHOT:
            return usage.shots + _TASK_SHOTS * usage.circuits
        return usage.qpu_seconds


FREE = Billing(Budget())
#: All that IBM's free plan gives in 28 days.
BY_TIME = Billing(Budget(qpu_microseconds=600 * 10**6), "the default cap of 10 QPU minutes")
UNKNOWN = BY_TIME._replace(
    notice="is no known local simulator, so it may cost money, and its QPU time is estimated by "
    "IBM's rule of thumb"
)
BY_SHOT = Billing(
    Budget(shots=10_000, circuits=100),
    "the default cap of 10,000 shots and 100 circuits",
    "bills by the shot or the task",
)


def billing_of(device: Any) -> Billing:
    """For a device or its name."""
    if is_local_simulator(device):
        return FREE
    backend = getattr(device, "backend", None)
    if device_name(device).startswith(_BY_SHOT_NAMES) or comes_from(backend, _BY_SHOT_BACKENDS):
        return BY_SHOT
    return BY_TIME if comes_from(backend, _IBM_BACKENDS) else UNKNOWN
