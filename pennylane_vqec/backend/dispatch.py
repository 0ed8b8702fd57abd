"""The one way to send a batch: cut into jobs, within the device's limits, and counted."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices.qubit.sampling import get_num_shots_and_executions
from pennylane.exceptions import DeviceError

from .account import Account
from .billing import FREE, billing_of
from .braket import TaskSender
from .devices import can_be_exact, default_shots, device_name
from .ibm import SamplerSender
from .ledger import Charge, Ledger, Submit
from .order import Order
from .plugin import PluginSender
from .seeding import seeded
from .shot_limits import shot_limits_of
from .tab import charged_to, stand_ins, tab_for
from .usage import Usage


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
        #: Whether circuits whose shots differ can share a job.
        self.mixes_shots = self._sender.mixes_shots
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

    def usage(self, batch: Mapping[int | None, int]) -> Usage:
        """What ``send`` would take for a batch, given how many circuits have each of the shots."""
        sent: Counter[int | None] = Counter()
        for shots, n_circuits in batch.items():
            copies, each = self._split(shots)
            sent[each] += n_circuits * copies
        jobs = sum(-(-n // (self._sender.most_circuits(each) or n)) for each, n in sent.items())
        n_shots = sum(n * (each or 0) for each, n in sent.items())
        return Usage(min(1, jobs) if self.mixes_shots else jobs, sent.total(), n_shots)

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
        tab = tab_for(self.device)
        rng = tab.rng if tab else rng
        jobs, positions = [], []
        for job in self._jobs([tape.shots.total_shots for tape in sent]):
            own = [sent[k] for k in job]
            submit = partial(self._submit, own, config, int(rng.integers(2**63)))
            jobs.append(([cost_of(tape, config) for tape in own], submit))
            positions += job
        if (results := self._carried_out(jobs, sent, ledger)) is None:
            in_order = iter(stand_ins(sent, config, rng))
        else:
            in_order = (results[k] for k in np.argsort(positions))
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

        if (results := self._carried_out([([cost], submit)], arguments[0], ledger)) is None:
            return getattr(qml.device("null.qubit"), method)(*arguments)
        return results[0]

    def _carried_out(
        self, jobs: Sequence[tuple[list[Usage], Submit]], tapes: Any, ledger: Ledger | None
    ) -> list[Any] | None:
        """The results of these jobs, each given with its circuits' costs. None in a rehearsal."""
        usage = sum((cost for costs, _ in jobs for cost in costs), Usage(len(jobs)))
        charge = None if self.account is None else self.account.charge

        def attempt(ledger: Ledger) -> list[Any]:
            return [result for job in jobs for result in ledger.send(*job, charge)]

        is_begun = ledger is not None and ledger.receipts is not None
        if not is_begun and (tab := tab_for(self.device)):
            ledger = tab.ledger_for(self, tapes)
            if tab.is_rehearsal and billing_of(self.device) != FREE:
                tab.ledger.usage += usage
                return None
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
            most = self._sender.most_circuits(shots[positions[0]]) or len(positions)
            yield from (positions[k : k + most] for k in range(0, len(positions), most))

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
