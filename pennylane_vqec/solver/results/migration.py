"""Reading what earlier releases stored."""

from __future__ import annotations

from typing import Any

import numpy as np


def from_version_1(kind: str, data: dict[str, Any]) -> dict[str, Any]:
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
