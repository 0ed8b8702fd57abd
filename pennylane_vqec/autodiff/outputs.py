"""What the QNodes behind a function show: copies of a cost, or a device that is slow to use.

Private API: a QNode's latest tape. Without it, shot vectors and batches get at most a warning about
their shape.
"""

from __future__ import annotations

import inspect
from contextlib import suppress
from functools import partial
from typing import Any

import pennylane as qml

from ..warning import warn
from .arrays import is_sequence, leaves_of


def check_outputs(function: Any, output: Any, is_objective: bool) -> None:
    """Refuse an output that holds several copies of the cost, and warn of one that may."""
    inner = _unwrapped(function)
    for qnode in qnodes_behind(function):
        if fault := _copies(_latest_tape(qnode), output, is_objective):
            if qnode is inner and is_objective:
                raise ValueError(f"The QNode {fault}")
            return warn(f"A function seems to return the output of a QNode that {fault}")
    if is_objective and (shape := _shape_of_cost(inner, output)):
        warn(
            f"The objective's first output has the shape {shape}. Only its first number is the "
            "cost, and each other one is taken for a constraint <= 0. If it is a batch, a shot "
            "vector or probabilities, reduce it to one number. If this is meant, return the cost "
            "by itself first."
        )


def sends_a_job_a_circuit(function: Any) -> bool:
    """Whether the function is, or names, a QNode on Qiskit's primitives without ``batched``."""
    kinds = [kind for qnode in qnodes_behind(function) for kind in type(qnode.device).__mro__]
    return any(kind.__module__ == "pennylane_qiskit.qiskit_device" for kind in kinds)


def _unwrapped(function: Any) -> Any:
    """What ``functools.partial``, ``jax.jit`` and their like were given."""
    function = inspect.unwrap(function, stop=lambda each: isinstance(each, qml.QNode))
    return _unwrapped(function.func) if isinstance(function, partial) else function


def _latest_tape(function: Any) -> Any:
    # Building the tape again would call the user's circuit once more.
    return getattr(function, "_tape", None) if isinstance(function, qml.QNode) else None


def qnodes_behind(function: Any) -> list[Any]:
    """The QNode that a function is or wraps, or else the QNodes that it names."""
    named = [function := _unwrapped(function)]
    # This fails on a name that is not bound yet.
    with suppress(ValueError):
        if inspect.isfunction(function):
            scopes = inspect.getclosurevars(function)
            named = [*scopes.nonlocals.values(), *scopes.globals.values()]
    return [each for each in named if isinstance(each, qml.QNode)]


def _copies(tape: Any, output: Any, is_objective: bool) -> str | None:
    """If ``output`` has the tape's measurements several times over: why, and the remedy."""
    if tape is None:
        return None
    copies, batch = tape.shots.num_copies or 1, tape.batch_size or 1
    if sum(map(qml.math.size, leaves_of(output))) != len(tape.measurements) * copies * batch:
        return None
    if copies > 1:
        return (
            f"has a shot vector, so it returns each value {copies} times, and the copies count as "
            "constraints. Give it one number of shots, as in "
            f"qml.set_shots(qnode, {tape.shots.total_shots})."
        )
    if is_objective and batch > 1:
        return (
            f"is broadcast over a batch of {batch}, and all costs but the first count as "
            "constraints. Train a function that reduces the batch, as by its mean, or give each "
            "start an optimizer of its own."
        )
    return None


def _shape_of_cost(function: Any, output: Any) -> tuple[int, ...]:
    """The shape of what stands in the cost's place, or () if that is one number."""
    tape = _latest_tape(function)
    is_one_measurement = tape is not None and len(tape.measurements) == 1
    if not is_one_measurement and (is_sequence(output) or qml.math.ndim(output)) and len(output):
        output = output[0]
    shape = (len(output),) if is_sequence(output) else tuple(qml.math.shape(output))
    return shape if max(shape, default=0) > 1 else ()
