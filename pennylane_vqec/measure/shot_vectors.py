"""Transforms on a tape with a shot vector, which some cannot post-process."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import pennylane as qml


def for_each_copy(program: Callable[[Sequence[Any]], tuple[Any, Any]]) -> Any:
    """A pipeline that applies ``program`` once, and post-processes each equal copy by itself."""

    @qml.transform
    def apply(tape: Any) -> tuple[Any, Any]:
        shots = tape.shots
        # A device may make a shot vector of its own for mid-circuit measurements.
        is_dynamic = any(isinstance(gate, qml.ops.MidMeasure) for gate in tape.operations)
        if shots.has_partitioned_shots and len(shots.shot_vector) == 1 and not is_dynamic:
            tapes, finish = program([tape.copy(shots=shots.shot_vector[0].shots)])
            if all(each.shots and not each.shots.has_partitioned_shots for each in tapes):
                repeated = [t.copy(shots=[(t.shots.total_shots, shots.num_copies)]) for t in tapes]
                return repeated, lambda results: tuple(
                    finish(tuple(each[k] for each in results))[0] for k in range(shots.num_copies)
                )
        tapes, combine = program([tape])
        return tapes, lambda results: combine(results)[0]

    return qml.CompilePipeline(apply)
