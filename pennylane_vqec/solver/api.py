"""``solve``, and ``dry_run``, which says what it would cost."""

from __future__ import annotations

import inspect
import os
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..ansatz.callables import Ansatz
from ..methods.interface import Options
from ..model import Problem
from ..optimize.base import ConstrainedOptimizer
from ..run.history import Step
from ..run.shots import Shots, shots_at
from .checkpoint import ProblemCheckpoint
from .driver import ProblemDriver
from .plan import plan
from .results.result import Result


def solve(
    problem: Problem,
    *,
    device: Any = None,
    shots: Shots | str = "auto",
    ansatz: Ansatz | None = None,
    depth: int | None = None,
    init: Any = None,
    optimizer: ConstrainedOptimizer | None = None,
    cvar: float | None = None,
    starts: int | None = None,
    max_iterations: int | None = None,
    tol: float = 1e-5,
    max_shots: float | None = None,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike | None = None,
    callback: Callable[[Step], Any] | None = None,
    progress: bool | None = None,
    gradient: str = "auto",
    polish: bool = False,
    entanglement: str | None = None,
    max_jobs: float | None = None,
    retries: int = 3,
    shot_limits: tuple[int | None, int | None] | None = None,
    mixture: bool = False,
    method: str = "auto",
    max_circuits: float | None = None,
) -> Result:
    """Train a circuit whose samples solve ``problem``.

    Ctrl-C stops training and returns the best result so far; a remote device is sent nothing more.
    If an error ends the run, that result is attached to the exception as ``error.result``.

    A device that bills by the shot or the task is capped at 10,000 shots and 100 circuits. Any
    other that is not a known local simulator is capped at ten minutes of QPU time, estimated by
    IBM's rule of thumb. Each cap that you give replaces only the default of its own quantity, and
    ``math.inf`` lifts it. It takes both ``max_jobs`` and ``max_shots`` to replace the ten minutes.

    Args:
        problem: what to solve.
        device: a name or a device. By default "vqec.qaoa" for QAOA, "vqec.mps" if it can run the
            ansatz, and otherwise "lightning.qubit".
        shots: the shots of each circuit: a number, a function of the step count, None for exact
            expectation values, or "auto". "auto" uses the shots set on the device, if any.
            Otherwise it takes exact values if the problem has average or chance constraints and
            exact values are cheap to compute. In all other cases it chooses a number.
        ansatz: any function ``(params, wires)`` or PennyLane template; by default ``TwoLocal``. It
            may have three methods. ``shape(depth)`` gives the parameters' shape, which is otherwise
            that of ``init``, or (depth, number of wires). ``initial(depth)`` gives the parameters
            to start from. ``prepare(bits, depth)`` gives those of one bit string; a search then
            restarts near its best sample, and can end on it.
        depth: the ansatz's number of layers.
        init: where to start: angles, a known assignment as a dict or a bit string, or an earlier
            ``Result`` to fine-tune.
        optimizer: an optimizer such as ``PPDOptimizer``, to use in place of the self-tuning default
            methods. It runs on the paper's formulation, with no rescaling of the objective or the
            constraints. The object is not changed.
        cvar: the CVaR level, in (0, 1]. Training minimises the mean Lagrangian of this best share
            of the samples, so 1 is the plain mean. With average or chance constraints, the default
            methods begin at this share and widen it to 1. If None, the method decides.
        starts: the number of independent training runs, of which the best is kept. The default is
            usually several on a known local simulator. It is one on any other device, or if
            ``optimizer`` or ``init`` is given.
        max_iterations: the most steps of each start, counting those in a checkpoint.
        tol: the convergence tolerance. With ``optimizer``, a start stops once the angles change by
            at most this share of their norm and the constraints are met. A sample search ends a
            round by the same test; the other default methods have tests of their own. With 0, no
            start stops early: each takes ``max_iterations`` steps.
        max_shots: a cap on the total shots. It covers every start, the final evaluation, and
            earlier calls with the same checkpoint.
        time_limit: seconds after which no further step begins. The default methods shorten their
            schedules to end by then. Compiling and ``polish`` do not count.
        seed: the same seed gives the same result on a simulator, with any executor.
        executor: a ``concurrent.futures`` executor, or a Dask client, to run the starts on.
            Without one, starts on "vqec.mps" share the machine's cores.
        checkpoint: a file to keep the run in, and to resume from if it exists.
        callback: called with a :class:`Step` after each step. Returning True stops the run.
        progress: whether to show a bar on stderr. By default, only in a terminal.
        gradient: how gradients are estimated. "parameter-shift" runs two circuits for each angle.
            "score" is the score-function estimator, which runs one circuit a step; it needs
            ``TwoLocal`` and works on any device. "auto" means "score" on "vqec.mps" if the run uses
            shots and neither ``shots`` nor ``optimizer`` is given. So it does on a device that
            bills by the task, where ``shots`` may be given unless ``max_circuits`` is.
            Otherwise it means "parameter-shift".
        polish: also run classical repair and local search on the best samples. The outcome is
            reported separately, in ``result.polished``.
        entanglement: the CZ layers of ``TwoLocal``: "full", the default, "linear" or "circular".
            "linear" suits hardware, since its depth does not grow with the width.
        max_jobs: a cap on the jobs (batches of circuits) sent to the device, counted like
            ``max_shots``.
        max_circuits: a cap on the circuits, counted in the same way.
        retries: how often a batch is sent again after a connection error or a time-out. Each try
            counts against the caps.
        shot_limits: the (minimum, maximum) shots that the device accepts for one circuit, if it
            does not report them itself. A request above the maximum is split over several circuits.
        mixture: with average or chance constraints, train several circuits and draw each sample
            from one of them at random. A classical LP chooses the weights. The weights and angles
            are in ``result.mixture``.
        method: how to train. "annealing" is mean-field annealing of a product state, steered by
            local fields that are computed classically from the model. "cvar" descends the CVaR of
            the Lagrangian by the circuit's own gradient, with any ansatz. "primal-dual" is the
            paper's method, ``PPDOptimizer()``, unless ``optimizer`` is given. "qaoa" runs one
            QAOA circuit a step, of ``depth`` 4 by default, and learns its multipliers and its warm
            start from the samples. One that cannot run is refused. What "auto" chooses depends on
            the problem and on the other options, ``shots`` and ``device`` among them;
            ``result.method_reason`` says why.

    >>> x = vqec.binaries("x", 4)
    >>> problem = vqec.Problem(maximize=[5, 4, 3, 2] @ x, subject_to=[[4, 3, 2, 2] @ x <= 5])
    >>> result = vqec.solve(problem, starts=2, seed=0)
    >>> result.bitstring, result.objective, result.probability > 0.9
    ('0110', 7.0, True)
    """
    began = time.time()
    options, store = Options.among(locals()), ProblemCheckpoint(checkpoint, problem)
    run = plan(problem, options, store.earlier)
    run.angles.check_preparation(run.ansatz, run.observables.n_wires)
    compiling = time.time()
    run.method.compile()
    driver = ProblemDriver(problem, run, options, store, began + time.time() - compiling)
    return driver.polished(driver.drive()) if polish else driver.drive()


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


def dry_run(problem: Problem, **options: Any) -> Plan:
    """Which method ``solve`` would run, and an upper bound on its cost. No circuit is run.

    It takes the same arguments as :func:`solve`, and returns a :class:`Plan`.

    >>> problem = vqec.Problem(minimize=vqec.binaries("x", 4).sum())
    >>> vqec.dry_run(problem, shots=100, max_shots=50_000).n_shots
    48500
    """
    arguments = inspect.signature(solve).bind(problem, **options).arguments
    (run := plan(problem, Options.among(arguments))).announce()
    steps, usage = run.most_sent()
    counts = run.runner.count_gates(run.runner.gates(run.ansatz, run.angles.generic()))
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
