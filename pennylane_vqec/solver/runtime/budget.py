"""Sharing ``max_shots`` among the starts, and what a run costs at most."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...circuits.devices import device_name
from ..methods.start import Start
from .job import Job
from .shots import shots_at


@dataclass(frozen=True)
class Plan:
    """The most that a run can cost. It costs less if its starts converge early.

    Attributes:
        n_circuits, n_shots: in all, with every start and the final evaluation.
        steps: the steps of each start.
        shots: the shots of each circuit in the first step; None if exact.

    >>> problem = vqec.Problem(minimize=vqec.binary("x"))
    >>> plan = vqec.dry_run(problem, shots=50, starts=1, max_iterations=10)
    >>> plan.circuits_per_step, plan.n_circuits, plan.n_shots
    (7, 71, 4500)
    """

    device: str
    n_qubits: int
    n_parameters: int
    starts: int
    steps: int
    circuits_per_step: int
    shots: int | None
    final_shots: int
    n_circuits: int
    n_shots: int


def plan(job: Job) -> Plan:
    """Count a run's circuits and shots, as the loop would spend them."""
    share, steps, spent = _share(job), 0, 0
    if callable(job.shots):
        while steps < job.max_iterations and spent + job.step_shots(steps + 1) <= share:
            steps += 1
            spent += job.step_shots(steps)
    else:
        each = job.step_shots(1)
        steps = int(min(job.max_iterations, share // each if each and job.max_shots else math.inf))
        spent = steps * each
    return Plan(
        device=device_name(job.device),
        n_qubits=job.observables.n_wires,
        n_parameters=math.prod(job.angles.shape),
        starts=job.starts,
        steps=steps,
        circuits_per_step=job.step_circuits,
        shots=shots_at(job.shots, 1),
        final_shots=job.final_shots,
        n_circuits=job.starts * steps * job.step_circuits + (2 if job.shots is None else 1),
        n_shots=job.starts * spent + job.final_shots,
    )


def allowances(job: Job, starts: Sequence[Start], other_shots: int) -> list[float]:
    """The shots that each start may have spent when it stops.

    Equal shares do not depend on the order in which starts run. ``other_shots``, which earlier
    calls spent outside any finished step, come out of what is left of the shares.
    """
    if job.max_shots is None:
        return [math.inf] * len(starts)
    wanted = [0 if s.outcome else int(max(0, _share(job) - s.n_shots)) for s in starts]
    spent = other_shots + sum(start.n_shots for start in starts)
    left, total = max(0, job.max_shots - job.final_shots - spent), max(1, sum(wanted))
    return [s.n_shots + min(w, w * left // total) for s, w in zip(starts, wanted, strict=True)]


def _share(job: Job) -> float:
    return math.inf if job.max_shots is None else (job.max_shots - job.final_shots) // job.starts
