"""Reading what earlier releases stored.

Up to version 5 any ansatz of the user's is "custom", and up to version 7 a default budget has jobs
and shots only. Both still hold as they are.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...measure.adjoint import ADJOINT
from ...methods.interface import LOCAL_FIELDS, LP, PARAMETER_SHIFT, POLISHED, SET_ON_BEST_SAMPLE

_ANNEALED = "variational annealing", "column generation"
# The fields that have been added, with what holds for a file that lacks them.
_RESULT_DEFAULTS = {
    **dict.fromkeys(("polished", "n_jobs", "mixture", "continuous_by", "wires", "cap", "qaoa")),
    "gradient": PARAMETER_SHIFT,
    "method_reason": "",
}
_CHECKPOINT_DEFAULTS = {
    **dict.fromkeys(("method", "least_infeasible", "default_budget")),
    "gradient": PARAMETER_SHIFT,
}


def migrated(kind: str, data: dict[str, Any], version: int) -> dict[str, Any]:
    """The data of a result or a checkpoint in today's form."""
    if version > 9:
        return data
    return _result(data, version) if kind == "result" else _checkpoint(data, version)


def _result(data: dict[str, Any], version: int) -> dict[str, Any]:
    data = _RESULT_DEFAULTS | {"n_searched_qubits": data["n_qubits"]} | data
    if version == 1:  # It named no method, and kept one best sample.
        is_hard = all(report["kind"] == "hard" for report in data["constraints"].values())
        search = "sample search" if is_hard else "distribution search"
        data["method"] = search if data["optimizer"] == "default" else data["optimizer"]
        answer = {key: data[key] for key in ("objective", "assignment", "bitstring")}
        data["solutions"] = [] if data["bitstring"] is None else [answer]
    if version <= 6:
        data["classical_help"] = _help_shown_by(data)
    # All named the option as the gradient. Parameter shift takes three circuits a step or more.
    history = data["histories"][data["best_start"]]
    is_unshifted = any(history["n_circuits"] < 3 * history.get("iterations", 1))
    if data["method"] in _ANNEALED and LOCAL_FIELDS in data["classical_help"]:
        data["gradient"] = LOCAL_FIELDS
    elif data["gradient"] == PARAMETER_SHIFT and is_unshifted:
        data["gradient"] = ADJOINT
    if data["distribution"] is not None:  # All gave a simplex LP one vertex's objective.
        data["objective"] = data["expected_objective"]
    return data


def _checkpoint(data: dict[str, Any], version: int) -> dict[str, Any]:
    data = _CHECKPOINT_DEFAULTS | {"other_jobs": min(1, data["other_circuits"])} | data
    settings = data["settings"] = {"mixture": False} | data["settings"]
    starts = data["starts"] = [_start(start, version) for start in data["starts"]]
    data["result"] = data["result"] and _result(data["result"], version)
    for columns in data["records"] if version == 1 else ():  # It recorded every step.
        columns["iteration"] = 1 + np.arange(len(columns["n_shots"]))
    if version <= 6:  # It annealed the inner layers too, and knew no method= or classical help.
        method = "cvar" if settings["optimizer"] == "default" else "primal-dual"
        has_logits = any("logits" in start["state"]["memory"] for start in starts)
        method = "annealing" if has_logits or data["method"] == "variational annealing" else method
        data |= {"method": method, "classical_help": (LOCAL_FIELDS,) * (method == "annealing")}
        is_two_local = isinstance(ansatz := settings["ansatz"], dict) and ansatz["repeats"] == 1
        can_prepare = method != "primal-dual" and is_two_local
        data["starts"] = [_with_origins(_as_product_state(s), can_prepare) for s in starts]
    return data


def _start(start: dict[str, Any], version: int) -> dict[str, Any]:
    start = {"columns": None, "mixing": None} | start
    if version == 1:
        start = _renamed(start, merit="rank", calm="still_steps")
        start["samples"] = [best] if (best := start.pop("best")) else []
        start["round"] = start["round"] and _renamed(start["round"], is_gentle="is_refining")
        start["kept"] = start["kept"] and _renamed(start["kept"], merit="rank")
    # The first files of version 4 kept no seed for a mixture's rounds.
    start["mixing"] = start["mixing"] and {"key": start["number"]} | start["mixing"]
    jobs = start.pop("n_jobs", start["state"]["count"])  # Up to version 2, a step counts as one.
    usage = {"jobs": jobs, "circuits": start.pop("n_circuits"), "shots": start.pop("n_shots")}
    return start | {"usage": usage}


def _renamed(data: dict[str, Any], **names: str) -> dict[str, Any]:
    return {names.get(key, key): value for key, value in data.items()}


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
