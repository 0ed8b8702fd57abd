"""What a run costs at most."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...circuits.devices import device_name, is_local_simulator
from ...circuits.shift import gates_for
from ...circuits.usage import Usage
from .job import Job
from .shots import shots_at


@dataclass(frozen=True)
class Plan:
    """An upper bound on a run's cost, as :func:`dry_run` returns it.

    The run costs less if its starts converge early. Retries are not included; they add to the cost
    as far as ``max_jobs`` and ``max_shots`` allow.

    Attributes:
        device: the name of the device.
        n_qubits: the width of each circuit. Integers that an equality defines take no qubits.
        n_parameters: the number of angles.
        starts: the number of independent training runs.
        steps: the most steps of each start.
        circuits_per_step: the number of circuits that one step runs.
        shots: the shots of each circuit in the first step; None if exact.
        final_shots: the shots of each trained circuit in the final evaluation.
        n_circuits: the total circuits of all starts and the final evaluation.
        n_shots: the total shots, counted in the same way.
        n_jobs: the total jobs, counted in the same way. A job is one batch sent to the device.
        two_qubit_gates: the two-qubit gates in one circuit as it is sent to hardware. On
            "qiskit.remote" they are counted after transpiling. None if a gate cannot be decomposed,
            or is a state preparation or a matrix on more than six wires.
        two_qubit_depth: the depth of that circuit in two-qubit gates; None in the same cases.
        qpu_seconds: the QPU time by IBM's rule of thumb, 2 s a job and 0.35 ms a shot. None on a
            local simulator.

    >>> problem = vqec.Problem(minimize=vqec.binary("x"))
    >>> plan = vqec.dry_run(problem, shots=50, starts=1, max_iterations=10)
    >>> plan.circuits_per_step, plan.n_jobs, plan.n_circuits, plan.n_shots
    (7, 11, 71, 4500)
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
    n_jobs: int = 0
    two_qubit_gates: int | None = None
    two_qubit_depth: int | None = None
    qpu_seconds: float | None = None


def plan(job: Job) -> Plan:
    """Count a run's jobs, circuits and shots, as the loop would spend them."""
    steps, each_start = affordable_steps(job, job.max_iterations)
    usage = each_start * job.starts + job.closing_usage
    counts = job.runner.count_gates(gates_for(job.runner, job.ansatz, job.angles.generic()))
    return Plan(
        device=device_name(job.device),
        n_qubits=job.observables.n_wires,
        n_parameters=math.prod(job.angles.shape),
        starts=job.starts,
        steps=steps,
        circuits_per_step=sum(job.step_batches),
        shots=shots_at(job.shots, 1),
        final_shots=job.final_shots,
        n_circuits=usage.circuits,
        n_shots=usage.shots,
        n_jobs=usage.jobs,
        two_qubit_gates=counts and counts.gates,
        two_qubit_depth=counts and counts.depth,
        qpu_seconds=None if is_local_simulator(job.device) else round(usage.qpu_seconds, 1),
    )


def affordable_steps(job: Job, most: int) -> tuple[int, Usage]:
    """How many steps, up to ``most``, a start's share of the budget covers, and what they cost."""
    share = job.training_budget.share(job.starts)
    if not callable(job.shots):
        steps = int(min(most, share.holds(job.step_usage(1))))
        return steps, job.step_usage(1) * steps
    steps, spent = 0, Usage()
    while steps < most and share.covers(more := spent + job.step_usage(steps + 1)):
        steps, spent = steps + 1, more
    return steps, spent
