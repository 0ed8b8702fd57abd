"""What a run costs at most."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..measure.shift import gates_for
from ..run.shots import shots_at
from .run import ProblemRun


@dataclass(frozen=True)
class Plan:
    """An upper bound on a run's cost, as :func:`dry_run` returns it.

    The run costs less if its starts converge early. Retries are not included; they add to the cost
    as far as the caps allow.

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
        method: the name that ``result.method`` will have.
        method_reason: which ``method=`` that is and why it runs, in a line.
        gradient: what ``result.gradient`` will be.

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
    method: str = ""
    method_reason: str = ""
    gradient: str = ""


def forecast(run: ProblemRun) -> Plan:
    """Count a run's jobs, circuits and shots, as the loop would spend them."""
    steps, usage = run.most_sent()
    counts = run.runner.count_gates(gates_for(run.runner, run.ansatz, run.angles.generic()))
    return Plan(
        device=run.runner.name,
        n_qubits=run.observables.n_wires,
        n_parameters=run.reported(np.zeros(run.angles.shape))[1].size,
        starts=run.starts,
        steps=steps,
        circuits_per_step=sum(run.step_batches),
        shots=shots_at(run.shots, 1),
        final_shots=run.final_shots,
        n_circuits=usage.circuits,
        n_shots=usage.shots,
        n_jobs=usage.jobs,
        two_qubit_gates=counts and counts.gates,
        two_qubit_depth=counts and counts.depth,
        qpu_seconds=round(usage.qpu_seconds, 1) if run.is_remote else None,
        method=run.method.name,
        method_reason=run.reason,
        gradient=run.gradient_taken,
    )
