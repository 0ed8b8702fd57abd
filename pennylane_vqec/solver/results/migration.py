"""Reading what earlier releases stored."""

from __future__ import annotations

from typing import Any

import numpy as np


def migrated(kind: str, data: dict[str, Any], version: int) -> dict[str, Any]:
    """The data of a result or a checkpoint in today's form."""
    if version < 2:
        data = _from_version_1(kind, data)
    if version < 3:
        data = _from_version_2(kind, data)
    if version < 4:
        data = _from_version_3(kind, data)
    if version < 5:
        data = _from_version_4(kind, data)
    if version < 6:
        data = _from_version_5(kind, data)
    return _from_version_6(kind, data) if version < 7 else data


def _from_version_6(kind: str, data: dict[str, Any]) -> dict[str, Any]:
    """Version 6 annealed the inner layers too, and a checkpoint had no ``method=``."""
    if kind == "result":
        return data
    method = "cvar" if data["settings"]["optimizer"] == "default" else "primal-dual"
    if data["method"] == "variational annealing" or any(
        "logits" in start["state"]["memory"] for start in data["starts"]
    ):
        method = "annealing"
    return data | {"method": method, "starts": list(map(_as_product_state, data["starts"]))}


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


def _from_version_5(kind: str, data: dict[str, Any]) -> dict[str, Any]:
    """Version 5 kept no wire labels. Its checkpoints call any ansatz of the user's "custom"."""
    if kind == "result":
        return data | {"wires": None}
    return data | {"result": data["result"] and _from_version_5("result", data["result"])}


def _from_version_4(kind: str, data: dict[str, Any]) -> dict[str, Any]:
    """Version 4 had no continuous variables, and searched all wires."""
    if kind == "result":
        return data | {"n_searched_qubits": data["n_qubits"], "continuous_by": None}
    return data | {"result": data["result"] and _from_version_4("result", data["result"])}


def _from_version_3(kind: str, data: dict[str, Any]) -> dict[str, Any]:
    """Version 3 had no mixtures."""
    if kind == "result":
        return data | {"mixture": None}
    return data | {
        "settings": data["settings"] | {"mixture": False},
        "starts": [start | {"columns": None, "mixing": None} for start in data["starts"]],
        "result": data["result"] and _from_version_3("result", data["result"]),
    }


def _from_version_2(kind: str, data: dict[str, Any]) -> dict[str, Any]:
    """Version 2 counted no jobs. A result leaves them unknown; a checkpoint takes one a step."""
    if kind == "result":
        return data | {"n_jobs": None}
    return data | {
        "starts": [start | {"n_jobs": start["state"]["count"]} for start in data["starts"]],
        "other_jobs": min(1, data["other_circuits"]),
        "default_budget": None,
        "result": data["result"] and _from_version_2("result", data["result"]),
    }


def _from_version_1(kind: str, data: dict[str, Any]) -> dict[str, Any]:
    """Version 1 knew parameter shift only, kept one best sample, and recorded every step."""
    return _result(data) if kind == "result" else _checkpoint(data)


def _result(data: dict[str, Any]) -> dict[str, Any]:
    method = data["optimizer"]
    if method == "default":
        is_hard = all(report["kind"] == "hard" for report in data["constraints"].values())
        method = "sample search" if is_hard else "distribution search"
    answer = {key: data[key] for key in ("objective", "assignment", "bitstring")}
    return data | {
        "method": method,
        "gradient": "parameter-shift",
        "solutions": [] if data["bitstring"] is None else [answer],
        "polished": None,
    }


def _checkpoint(data: dict[str, Any]) -> dict[str, Any]:
    return data | {
        # The problem and the optimizer tell which of that release's methods it was.
        "method": None,
        "gradient": "parameter-shift",
        "starts": list(map(_start, data["starts"])),
        "records": [
            columns | {"iteration": 1 + np.arange(len(columns["n_shots"]))}
            for columns in data["records"]
        ],
        "least_infeasible": None,
        "result": data["result"] and _result(data["result"]),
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
