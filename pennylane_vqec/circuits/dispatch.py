"""The one way to send a batch: cut into jobs, within the device's limits, and counted."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pennylane as qml
from pennylane.devices.qubit.sampling import get_num_shots_and_executions
from pennylane.exceptions import DeviceError

from .account import Account
from .braket import TaskSender
from .devices import can_be_exact, default_shots, device_name
from .ibm import SamplerSender
from .ledger import Charge, Ledger
from .order import Order
from .plugin import PluginSender
from .seeding import seeded
from .shot_limits import shot_limits_of
from .tab import charged_to, stand_ins, tab_for
from .usage import Usage

T = TypeVar("T")


class Dispatcher:
    """Sends tapes to one device, also within ``account`` if there is one.

    With ``reseeds=False`` a simulator draws its samples from its own generator.
    """

    def __init__(
        self, device: Any, shot_limits: Any, account: Account | None, reseeds: bool = True
    ) -> None:
        self.device, self.account, self._reseeds = device, account, reseeds
        self.shot_limits = shot_limits_of(device, shot_limits)
        kind = next((k for k in (SamplerSender, TaskSender) if k.fits(device)), PluginSender)
        self._sender = kind(device)
        self._orders: set[Order] = set()
        self._is_halted = False

    @property
    def can_be_exact(self) -> bool:
        """False if the device would refuse a request for exact values, or answer with samples."""
        return can_be_exact(self.device) and not self.shot_limits.least

    def lacks_shots(self, shots: int | None) -> bool:
        """Whether a QNode with these shots needs some, and the user has not chosen them."""
        if shots is None:
            return not self.can_be_exact
        return shots == self.device.shots.total_shots and default_shots(self.device) is None

    def usage(self, n_circuits: int, shots: int | None) -> Usage:
        """The jobs, circuits and shots that ``send`` would take for such a batch."""
        copies, each = self._split(shots)
        sent = n_circuits * copies
        return Usage(
            -(-sent // (self._sender.most_circuits(each) or sent)), sent, sent * (each or 0)
        )

    @property
    def mixes_shots(self) -> bool:
        """Whether circuits whose shots differ can share a job."""
        return self._sender.mixes_shots

    def mixed_usage(self, shots: Sequence[int | None]) -> Usage:
        """Like ``usage``, for a batch whose circuits have these shots."""
        split = {own: self._split(own) for own in set(shots)}
        sent = [split[own][1] for own in shots for _ in range(split[own][0])]
        return Usage(len(list(self._jobs(sent))), len(sent), sum(filter(None, sent)))

    def send(
        self,
        tapes: Sequence[Any],
        rng: np.random.Generator,
        ledger: Ledger | None = None,
        config: Any = None,
    ) -> list[Any]:
        """A result for each tape, as :class:`Order` describes the two kinds.

        There may be more or fewer samples than shots, since devices round. The account retries,
        unless the caller has begun an attempt in ``ledger`` and so retries by itself.
        """
        parts = [[tape] if config is not None else self._copies(tape) for tape in tapes]
        sent = [tape for copies in parts for tape in copies]
        costs = [cost_of(tape, config) for tape in sent]
        shots = [tape.shots.total_shots for tape in sent]
        tab = tab_for(self.device)
        rng = tab.rng if tab else rng
        jobs = [(job, int(rng.integers(2**63))) for job in self._jobs(shots)]

        def attempt(ledger: Ledger) -> dict[int, Any]:
            results: dict[int, Any] = {}
            for job, seed in jobs:
                submit = partial(self._submit, [sent[k] for k in job], config, seed)
                arrived = ledger.send([costs[k] for k in job], submit, self._charge)
                results.update(zip(job, arrived, strict=True))
            return results

        def rehearse() -> dict[int, Any]:
            return dict(enumerate(stand_ins(sent, config, rng)))

        results = self._carried_out(attempt, rehearse, sent, sum(costs, Usage(len(jobs))), ledger)
        in_order = (results[k] for k in range(len(sent)))
        joined = [[next(in_order) for _ in copies] for copies in parts]
        return [np.concatenate(own) if own[1:] else own[0] for own in joined]

    def differentiate(
        self,
        method: str,
        arguments: tuple[Any, ...],
        rng: np.random.Generator,
        ledger: Ledger | None = None,
    ) -> Any:
        """Call one of the device's own gradient methods, counted and retried as one job.

        ``arguments`` begin with the tapes and end with the execution settings.
        """
        cost = sum((cost_of(tape, arguments[-1]) for tape in arguments[0]), Usage())

        def submit(results: dict[int, Any], charge: Charge) -> None:
            charge([0])
            with self._prepared(rng) as device:
                results[0] = getattr(device, method)(*arguments)

        def attempt(ledger: Ledger) -> Any:
            return ledger.send([cost], submit, self._charge)[0]

        def rehearse() -> Any:
            return getattr(qml.device("null.qubit"), method)(*arguments)

        return self._carried_out(attempt, rehearse, arguments[0], cost + Usage(jobs=1), ledger)

    def _charge(self, usage: Usage) -> None:
        if self.account is not None:
            self.account.charge(usage)

    def _carried_out(
        self,
        attempt: Callable[[Ledger], T],
        rehearse: Callable[[], T],
        tapes: Sequence[Any],
        usage: Usage,
        ledger: Ledger | None,
    ) -> T:
        is_begun = ledger is not None and ledger.receipts is not None
        if not is_begun and (tab := tab_for(self.device)):
            ledger = tab.ledger_for(self, tapes)
            if tab.stands_in_for(self.device):
                tab.ledger.usage += usage
                return rehearse()
        if self.account is None or (ledger is not None and ledger.receipts is not None):
            return attempt(ledger or Ledger())
        return self.account.retrying(usage, attempt)

    def halt(self) -> None:
        """After Ctrl-C: other threads send nothing new, and their live jobs are cancelled."""
        self._is_halted = True
        for order in list(self._orders):
            order.halt()

    def _copies(self, tape: Any) -> list[Any]:
        copies, each = self._split(tape.shots.total_shots)
        return [tape if each == tape.shots.total_shots else tape.copy(shots=each)] * copies

    def _jobs(self, shots: Sequence[int | None]) -> Iterator[list[int]]:
        """The positions of each job's circuits, given the shots of each."""
        alike: dict[int | None, list[int]] = defaultdict(list)
        for k, own in enumerate(shots):
            alike[None if self.mixes_shots else own].append(k)
        for positions in alike.values():
            job: list[int] = []
            filled = Fraction()
            for k in positions:
                if most := self._sender.most_circuits(shots[k]):
                    filled += Fraction(1, most)
                    if filled > 1:
                        yield job
                        job, filled = [], Fraction(1, most)
                job.append(k)
            yield job

    def _submit(
        self, tapes: list[Any], config: Any, seed: int, results: dict[int, Any], charge: Charge
    ) -> None:
        missing = {k: tape for k, tape in enumerate(tapes) if k not in results}
        self._orders.add(order := Order(missing, config, charge, np.random.default_rng(seed)))
        try:
            if self._is_halted:
                raise KeyboardInterrupt
            with order, self._prepared(order.rng) as device:
                for k, result in self._sender.send(device, order):
                    if not order.wants_bits(tapes[k]) or (len(result) and result.max() <= 1):
                        results[k] = result
        finally:
            self._orders.discard(order)
        if len(results) < len(tapes):
            raise DeviceError(
                f"{device_name(self.device)} did not return samples of 0s and 1s for each of the "
                f"{len(missing)} circuits that it was sent. Check the device, or use more shots."
            )

    def _split(self, shots: int | None) -> tuple[int, int | None]:
        return (1, None) if shots is None else self.shot_limits.split(int(shots))

    @contextmanager
    def _prepared(self, rng: np.random.Generator) -> Iterator[Any]:
        own_rng = rng if self._reseeds or tab_for(self.device) else None
        # What a plugin executes on the way has been counted here.
        with charged_to(None), qml.QueuingManager.stop_recording():  # noqa: SIM117
            with seeded(self.device, own_rng) as device:
                yield device


def cost_of(tape: Any, config: Any) -> Usage:
    """The circuits and shots of one tape. A device may measure one of its own in several bases."""
    if config is None or not tape.shots:
        return Usage(0, tape.batch_size or 1, tape.shots.total_shots or 0)
    return Usage(0, *get_num_shots_and_executions(tape))
