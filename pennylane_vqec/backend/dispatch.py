"""The one way to send circuits: in jobs that the device takes, counted, capped and retried.

Only circuits with no result are sent again. The pauses are 1, 2, 4, ... seconds, up to a minute.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.exceptions import DeviceError

from .account import Account, charge, charged_to, open_account, require
from .billing import FREE
from .budget import Usage
from .devices import device_name
from .job import Job
from .outages import back_off, may_resend
from .providers import provider_of
from .shot_limits import shot_limits_of

#: Sends a job to a prepared device, and gives each circuit's position and result as it arrives.
Submit = Callable[[Any, Job], Iterable[tuple[int, Any]]]


class Dispatcher:
    """Sends tapes to one device, on the open account and on the device's own, if it has one."""

    def __init__(self, device: Any, shot_limits: Any = None, account: Account | None = None):
        self.device, self.account, self.provider = device, account, provider_of(device)(device)
        self.name, self.billing = device_name(device), self.provider.billing(device)
        self.shot_limits = shot_limits_of(self.provider.shot_ranges(device), shot_limits)
        self._jobs: set[Job] = set()
        self._is_halted, self._shuffler = False, np.random.default_rng(0)

    @property
    def can_be_exact(self) -> bool:
        """False if the device would refuse a request for exact values, or answer with samples."""
        return self.provider.can_be_exact(self.device) and not self.shot_limits.least

    def lacks_shots(self, shots: int | None) -> bool:
        """Whether a QNode with these shots needs some, and the user has not chosen them."""
        if shots is None:
            return not self.can_be_exact
        return shots == self.device.shots.total_shots and not self.provider.own_shots(self.device)

    def usage(self, batch: Mapping[int | None, int]) -> Usage:
        """What ``send`` would take for a batch, given how many circuits have each of the shots."""
        sent: Counter[int | None] = Counter()
        for shots, n_circuits in batch.items():
            copies, each = self._split(shots)
            sent[each] += n_circuits * copies
        jobs = sum(-(-n // (self.provider.most_circuits(each) or n)) for each, n in sent.items())
        n_shots = sum(n * (each or 0) for each, n in sent.items())
        return Usage(min(1, jobs) if self.provider.mixes_shots else jobs, sent.total(), n_shots)

    def send(self, tapes: Sequence[Any], rng: Any, config: Any = None) -> list[Any]:
        """A result for each tape, as :class:`Job` describes the two kinds.

        There may be more or fewer samples than shots, since devices round. With ``rng=None`` a
        simulator draws from its own generator.
        """
        parts = [[tape] if config is not None else self._copies(tape) for tape in tapes]
        sent, rng = [tape for copies in parts for tape in copies], self._rng(rng)
        jobs = [
            self._job(own, config, rng and np.random.default_rng(rng.integers(2**63)))
            for own in self._cut(sent)
        ]
        results = self._carry_out(jobs, self.provider.send, _stand_ins)
        in_order = (results[k] for k in range(len(sent)))
        joined = [[next(in_order) for _ in copies] for copies in parts]
        return [np.concatenate(own) if own[1:] else own[0] for own in joined]

    def differentiate(self, method: str, arguments: tuple[Any, ...], rng: Any) -> Any:
        """One of the device's own gradient methods, as a job.

        ``arguments`` begin with the tapes and end with the execution settings.
        """

        def submit(device: Any, job: Job) -> Iterable[tuple[int, Any]]:
            job.charge(job.tapes)
            return dict.fromkeys(job.tapes, getattr(device, method)(*arguments)).items()

        job = self._job(dict(enumerate(arguments[0])), arguments[-1], self._rng(rng))
        return self._carry_out([job], submit, submit)[0] if job.tapes else ()

    def _carry_out(self, jobs: list[Job], submit: Submit, stand_in: Submit) -> dict[int, Any]:
        """The circuits' results by position. Nothing is sent unless all jobs fit the caps."""
        usage, account = sum((job.unpaid for job in jobs), Usage()), self._open_account()
        if account and account.rehearsed is not None:
            account.rehearsed += [(self, list(job.tapes.values())) for job in jobs]
            if self.billing != FREE or self.name in account.devices:
                account.usage, null = account.usage + usage, qml.device("null.qubit")
                return {k: result for job in jobs for k, result in stand_in(null, job)}
        accounts = [each for each in (self._paying(account), self.account) if each]
        retries = min((each.retries for each in accounts), default=0)
        require(accounts, usage)
        for job in jobs:
            failures = 0
            while n_missing := len(job.tapes):
                try:
                    self._try(job, submit, partial(charge, accounts))
                except Exception as error:
                    failures = 1 if len(job.tapes) < n_missing else failures + 1
                    if not (job.is_sent and may_resend(error) and failures <= retries):
                        raise
                    require(accounts, job.unpaid, cause=error)
                    back_off(failures)
        return {k: result for job in jobs for k, result in job.results.items()}

    def _paying(self, account: Account | None) -> Account | None:
        """The open account, unless its caps are for other devices."""
        if account is None or self.name in account.devices:
            return account
        if (is_paid := self.billing != FREE) and account.route:
            raise ValueError(
                f"fn calls {self.name}, which may cost money, but did not at the given parameters, "
                "so the run has no cap for it. Nothing was sent to it. Start from parameters at "
                "which fn calls that device."
            )
        return None if is_paid or account.devices else account

    def _try(self, job: Job, submit: Submit, count: Callable[[Usage], None]) -> None:
        self._jobs.add(job)
        try:
            if self._is_halted:
                raise KeyboardInterrupt
            with job.trying(count), self.prepared(job.rng if job.is_seeded else None) as device:
                for k, result in submit(device, job):
                    if not job.wants_bits(job.tapes[k]) or (len(result) and result.max() <= 1):
                        job.results[k] = result
        finally:
            self._jobs.discard(job)
        if job.tapes:
            raise DeviceError(
                f"{self.name} did not return samples of 0s and 1s for {len(job.tapes)} of the "
                "circuits that it was sent. Check the device, or use more shots."
            )

    def halt(self) -> None:
        """After Ctrl-C: other threads send nothing new, and their live jobs are cancelled."""
        self._is_halted = True
        for job in list(self._jobs):
            job.halt()

    @contextmanager
    def prepared(self, rng: np.random.Generator | None) -> Iterator[Any]:
        """The device as its provider drives it. What it executes on the way counts nowhere."""
        with charged_to(None), qml.QueuingManager.stop_recording():  # noqa: SIM117
            with self.provider.seeded(self.device, rng) as device:
                yield device

    def _open_account(self) -> Account | None:
        return open_account(self.billing != FREE)

    def _rng(self, own: np.random.Generator | None) -> Any:
        return getattr(self._open_account(), "rng", None) or own

    def _job(self, tapes: dict[int, Any], config: Any, rng: np.random.Generator | None) -> Job:
        return Job(tapes, config, rng or self._shuffler, is_seeded=rng is not None)

    def _copies(self, tape: Any) -> list[Any]:
        copies, each = self._split(tape.shots.total_shots)
        return [tape if each == tape.shots.total_shots else tape.copy(shots=each)] * copies

    def _cut(self, tapes: Sequence[Any]) -> Iterator[dict[int, Any]]:
        """Each job's tapes, by position."""
        alike = defaultdict(list)
        for k, tape in enumerate(tapes):
            alike[None if self.provider.mixes_shots else tape.shots.total_shots].append((k, tape))
        for own in alike.values():
            most = self.provider.most_circuits(own[0][1].shots.total_shots) or len(own)
            yield from (dict(own[k : k + most]) for k in range(0, len(own), most))

    def _split(self, shots: int | None) -> tuple[int, int | None]:
        return (1, None) if shots is None else self.shot_limits.split(int(shots))


def _stand_ins(null: Any, job: Job) -> Iterator[tuple[int, Any]]:
    """Results of the right shapes, with nothing run."""
    for k, tape in job.tapes.items():
        if job.wants_bits(tape):
            shape = tape.shots.total_shots, len(tape.measurements[0].wires)
            yield k, job.rng.integers(2, size=shape, dtype=np.uint8)
        else:
            yield k, null.execute(tape, job.config)
