"""Reading what earlier releases stored."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...measure.adjoint import ADJOINT
from ...methods.interface import LOCAL_FIELDS, LP, PARAMETER_SHIFT, POLISHED, SET_ON_BEST_SAMPLE

_ANNEALED = "variational annealing", "column generation"


def migrated(kind: str, data: dict[str, Any], version: int) -> dict[str, Any]:
    """The data of a result or a checkpoint in today's form."""
    if kind != "result" and data["result"]:
        data = data | {"result": migrated("result", data["result"], version)}
    for last, change in (_RESULT_CHANGES if kind == "result" else _CHECKPOINT_CHANGES).items():
        if version <= last:
            data = data | (change(data) if callable(change) else change)
    return data


def _result_9(data: dict[str, Any]) -> dict[str, Any]:
    """Version 9 gave a simplex LP one vertex's objective, and named the option as the gradient."""
    gradient, history = data["gradient"], data["histories"][data["best_start"]]
    # Parameter shift takes three circuits a step or more.
    is_unshifted = any(history["n_circuits"] < 3 * history.get("iterations", 1))
    if data["method"] in _ANNEALED and LOCAL_FIELDS in data["classical_help"]:
        gradient = LOCAL_FIELDS
    elif gradient == PARAMETER_SHIFT and is_unshifted:
        gradient = ADJOINT
    objective = data["objective" if data["distribution"] is None else "expected_objective"]
    return {"gradient": gradient, "objective": objective}


def _checkpoint_6(data: dict[str, Any]) -> dict[str, Any]:
    """Version 6 annealed the inner layers too, and knew no ``method=`` or classical help."""
    method = "cvar" if data["settings"]["optimizer"] == "default" else "primal-dual"
    if data["method"] == "variational annealing" or any(
        "logits" in start["state"]["memory"] for start in data["starts"]
    ):
        method = "annealing"
    ansatz = data["settings"]["ansatz"]
    can_prepare = method != "primal-dual" and isinstance(ansatz, dict) and ansatz["repeats"] == 1
    return {
        "method": method,
        "classical_help": (LOCAL_FIELDS,) * (method == "annealing"),
        "starts": [_with_origins(_as_product_state(s), can_prepare) for s in data["starts"]],
    }


def _help_shown_by(result: dict[str, Any]) -> tuple[str, ...]:
    """The classical help that a result's other fields show. Decoding leaves no trace in them."""
    circuits = [params for _, params in result["mixture"] or [(1.0, result["params"])]]
    is_annealed = result["method"] == "variational annealing"
    is_own = result["optimizer"] == "default" and result["ansatz"] and result["bitstring"]
    is_set = is_own and (is_annealed or any(map(_is_set_on_sample, circuits)))
    shown = {
        LOCAL_FIELDS: is_annealed,
        SET_ON_BEST_SAMPLE: is_set,
        LP: result["method"] == "column generation" or result["continuous_by"] == "LP",
        POLISHED: result["polished"],
    }
    return tuple(name for name, is_shown in shown.items() if is_shown)


def _is_set_on_sample(params: NDArray) -> bool:
    return not params[:-1].any() and bool((np.sin(params[-1]) ** 2).sum() < 0.01)


def _with_origins(start: dict[str, Any], can_prepare: bool) -> dict[str, Any]:
    """Where an ansatz could be set on a sample, each round but the first may have begun on one."""
    kept, columns = start["kept"], start["columns"]
    is_later = bool(can_prepare and start["samples"] and start["round"]["number"])
    if columns:
        columns = columns | {"is_sample": np.isin(columns["params"], (0, np.pi)).all(axis=1)}
    kept = kept and kept | {"is_from_sample": is_later}
    return start | {"is_from_sample": is_later, "kept": kept, "columns": columns}


def _as_product_state(start: dict[str, Any]) -> dict[str, Any]:
    """A round of annealing keeps its length, logits and multipliers, with today's constants."""
    memory = start["state"]["memory"]
    if "logits" not in memory:
        return start
    zeros, (progress, temperature, *_, cost) = np.zeros(len(memory["logits"])), memory["scalars"]
    memory = {k: v for k, v in memory.items() if k not in ("inner", "trail", "recent")} | {
        "schedule": memory["schedule"][:1],
        "last_moves": np.array([memory["logits"], zeros]),
        "frequencies": zeros,
        "scalars": np.array([progress, temperature, 1.0, cost]),
    }
    return start | {"state": start["state"] | {"memory": memory}}


def _checkpoint_4(data: dict[str, Any]) -> dict[str, Any]:
    """The first files of version 4 kept no seed for a mixture's rounds."""
    starts = [
        start | {"mixing": start["mixing"] and {"key": start["number"]} | start["mixing"]}
        for start in data["starts"]
    ]
    return {"starts": starts}


def _checkpoint_3(data: dict[str, Any]) -> dict[str, Any]:
    """Version 3 had no mixtures."""
    starts = [start | {"columns": None, "mixing": None} for start in data["starts"]]
    return {"settings": data["settings"] | {"mixture": False}, "starts": starts}


def _checkpoint_2(data: dict[str, Any]) -> dict[str, Any]:
    """Version 2 counted no jobs, so each step counts as one."""
    starts = [start | {"n_jobs": start["state"]["count"]} for start in data["starts"]]
    return {"starts": starts, "other_jobs": min(1, data["other_circuits"]), "default_budget": None}


def _result_1(data: dict[str, Any]) -> dict[str, Any]:
    """Version 1 knew parameter shift only, and kept one best sample."""
    method = data["optimizer"]
    if method == "default":
        is_hard = all(report["kind"] == "hard" for report in data["constraints"].values())
        method = "sample search" if is_hard else "distribution search"
    answer = {key: data[key] for key in ("objective", "assignment", "bitstring")}
    return {
        "method": method,
        "gradient": "parameter-shift",
        "solutions": [] if data["bitstring"] is None else [answer],
        "polished": None,
    }


def _checkpoint_1(data: dict[str, Any]) -> dict[str, Any]:
    """Version 1 recorded every step."""
    return {
        # The problem and the optimizer tell which of that release's methods it was.
        "method": None,
        "gradient": "parameter-shift",
        "starts": list(map(_start, data["starts"])),
        "records": [
            columns | {"iteration": 1 + np.arange(len(columns["n_shots"]))}
            for columns in data["records"]
        ],
        "least_infeasible": None,
    }


def _start(data: dict[str, Any]) -> dict[str, Any]:
    start = _renamed(data, merit="rank", calm="still_steps")
    best = start.pop("best")
    return start | {
        "samples": [best] if best else [],
        "round": start["round"] and _renamed(start["round"], is_gentle="is_refining"),
        "kept": start["kept"] and _renamed(start["kept"], merit="rank"),
    }


def _renamed(data: dict[str, Any], **names: str) -> dict[str, Any]:
    return {names.get(key, key): value for key, value in data.items()}


# By the last version that needs them, oldest first: the fields to set, or a function from the data
# to those fields.
_RESULT_CHANGES: dict[int, Any] = {
    1: _result_1,
    2: {"n_jobs": None},
    3: {"mixture": None},
    4: lambda data: {"n_searched_qubits": data["n_qubits"], "continuous_by": None},
    5: {"wires": None},
    6: lambda data: {"method_reason": "", "classical_help": _help_shown_by(data)},
    7: {"cap": None},
    8: {"qaoa": None},
    9: _result_9,
}
# Up to version 5 any ansatz of the user's is "custom", and up to version 7 a default budget has
# jobs and shots only. Both still hold as they are.
_CHECKPOINT_CHANGES = {
    1: _checkpoint_1,
    2: _checkpoint_2,
    3: _checkpoint_3,
    4: _checkpoint_4,
    6: _checkpoint_6,
}
