"""One job: its circuits, their results, and what is under way for it at the provider."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pennylane.devices.qubit.sampling import get_num_shots_and_executions

from ..warning import warn
from .budget import Usage
from .outages import back_off, is_transient, mark_abandoned

# How often in a row a job's status may fail to arrive. The pauses between add up to an hour.
_POLLS = 65
# The same for an error that is no known outage, such as a broken download: two minutes.
_ASKS = 8
_CANCEL_TRIES = 3


class Job:
    """What a provider is to send.

    Attributes:
        tapes: the circuits that have no result yet, by their positions in the batch.
        config: if not None, the device has preprocessed the tapes under these settings, and their
            results are wanted as they come. Otherwise each tape has one ``qml.sample`` of wires,
            for bits of shape (samples, wires), or no shots and one ``qml.probs``.
        rng: shuffles samples and, if ``is_seeded``, replaces a simulator's own generator.
        is_sent: whether the latest try has reached the device.
    """

    def __init__(self, tapes: dict[int, Any], config: Any, rng: Any, is_seeded: bool) -> None:
        self.tapes, self.config, self.rng, self.is_seeded = tapes, config, rng, is_seeded
        self.is_sent = self._is_halted = False
        self.results: dict[int, Any] = {}
        self._costs = {k: cost_of(tape, config) for k, tape in tapes.items()}
        self._count: Callable[[Usage], None] = lambda usage: None
        self._live: dict[str, Any] = {}

    @property
    def unpaid(self) -> Usage:
        """What the next try takes."""
        return sum(map(self._costs.__getitem__, self.tapes), Usage(jobs=1))

    def wants_bits(self, tape: Any) -> bool:
        """Whether this tape's result is to be an array of bits."""
        return self.config is None and bool(tape.shots)

    @contextmanager
    def trying(self, count: Callable[[Usage], None]) -> Iterator[None]:
        """One try, whose usage goes to ``count``. Any error cancels what is under way."""
        self._count, self.is_sent = count, False
        try:
            yield
        except BaseException as error:
            self._abandon(error)
            raise
        finally:
            self.tapes = {k: tape for k, tape in self.tapes.items() if k not in self.results}

    def charge(self, positions: Iterable[int]) -> None:
        """Count these circuits, which are about to be sent."""
        self._check()
        self._count(sum(map(self._costs.__getitem__, positions), Usage(int(not self.is_sent))))
        self.is_sent = True

    def watch(self, job_id: str, job: Any) -> None:
        """Take note of a submitted job, which has ``result`` and ``cancel``."""
        self._live[job_id] = job

    def release(self, job_id: str) -> None:
        """The job has ended, so there is nothing to cancel."""
        self._live.pop(job_id, None)

    def wait(
        self,
        job_id: str,
        has_result: Callable[[Any], bool],
        has_failed: Callable[[Any], bool] = lambda job: False,
    ) -> Any:
        """A watched job's result. After any error it asks again, since the job is paid for.

        ``has_result`` tells whether the job has ended well, so that an empty reply is no answer.
        ``has_failed`` tells whether an error is the job's own, and not that of asking for it.
        """
        job, failures = self._live.get(job_id), 0
        while True:
            self._check()
            assert job is not None
            try:
                if (result := job.result()) is None and has_result(job):
                    raise ConnectionError(f"The reply with the result of job {job_id} was empty.")
                return result
            except Exception as error:
                if _is_known(has_failed, job):
                    self.release(job_id)
                    error.add_note(f"Job {job_id} has failed.")
                    raise
                if (failures := failures + 1) >= (_POLLS if is_transient(error) else _ASKS):
                    raise
            back_off(failures)

    def halt(self) -> None:
        """From another thread: send nothing more, and end the wait by cancelling."""
        self._is_halted = True
        self._abandon(KeyboardInterrupt())

    def _check(self) -> None:
        if self._is_halted:
            raise KeyboardInterrupt

    def _abandon(self, error: BaseException) -> None:
        jobs, self._live = self._live, {}
        for job_id, job in list(jobs.items()):
            mark_abandoned(error)
            if _cancel(job):
                error.add_note(f"Job {job_id} was cancelled.")
                continue
            note = (
                f"Job {job_id} could not be cancelled, so it has run or may yet run. Fetch or "
                "cancel it by that id."
            )
            error.add_note(note)
            if not isinstance(error, Exception):
                warn(note)  # A run ends on Ctrl-C without showing the error.


def cost_of(tape: Any, config: Any) -> Usage:
    """The circuits and shots of one tape. A device may measure one of its own in several bases."""
    if config is None or not tape.shots:
        return Usage(0, tape.batch_size or 1, tape.shots.total_shots or 0)
    return Usage(0, *get_num_shots_and_executions(tape))


def _is_known(has_failed: Callable[[Any], bool], job: Any) -> bool:
    with suppress(Exception):
        return has_failed(job)
    return False


def _cancel(job: Any) -> bool:
    for failures in range(_CANCEL_TRIES):
        if failures:
            back_off(failures)
        try:
            job.cancel()
        except Exception as error:
            if not is_transient(error):
                break
        else:
            return True
    return False
