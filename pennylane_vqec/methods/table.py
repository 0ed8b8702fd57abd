"""The methods by name, and which of them ``method="auto"`` takes."""

from __future__ import annotations

from dataclasses import replace

from ..ansatz.callables import TwoLocalAnsatz
from ..simulators.mps.layers import two_local_layout
from . import annealing, cvar, primal_dual, qaoa
from .interface import Recipe, Request

METHODS: dict[str, Recipe] = {
    "annealing": annealing.RECIPE,
    "cvar": cvar.RECIPE,
    "primal-dual": primal_dual.RECIPE,
    "qaoa": qaoa.RECIPE,
}


def choose(request: Request) -> tuple[str, str]:
    """The method's name, and the reason for it in a line."""
    if (name := request.options.method) != "auto":
        if lack := METHODS[name].lack(request):
            raise ValueError(f"method='{name}' needs {lack}. Change that, or leave method out.")
        return name, f"method='{name}' was given"
    lacks = {}
    for name, reason in _preferences(request):
        lacks[name] = METHODS[name].lack(request)
        if not lacks[name]:
            return name, f"auto chose '{name}', since {reason.format(**lacks)}"
    name, lack = next(iter(lacks.items()))
    raise ValueError(f"With optimizer=, the method is '{name}', which needs {lack}.")


def _preferences(request: Request) -> list[tuple[str, str]]:
    """The methods that "auto" tries in turn, each with its reason.

    If an annealing checkpoint cannot go on, as with ``shots=None``, "cvar" refines its circuit.
    """
    options, is_open = request.options, request.gradient == "auto"
    rows = [
        ("primal-dual", "optimizer= is given", options.optimizer is not None),
        (request.resumed or "", "it trained the checkpoint", request.resumed in METHODS),
        ("cvar", "a constraint is not hard", not (request.is_hard or options.mixture)),
        ("cvar", "cvar= is given", options.cvar is not None),
        ("cvar", "shots is set", is_open and request.shots != "auto"),
        ("cvar", "the device is not vqec.mps", is_open and not request.is_on_mps),
        ("cvar", "a deep circuit is asked for", _bond_dimension(request) > 32),
        ("annealing", "all constraints are hard", request.is_hard),
        ("annealing", "mixture=True is given", not request.is_hard),
        ("cvar", "annealing needs {annealing}", True),
    ]
    return [(name, reason) for name, reason, applies in rows if applies]


def _bond_dimension(request: Request) -> int:
    if not isinstance(ansatz := request.ansatz, TwoLocalAnsatz):
        return 1
    return two_local_layout(replace(ansatz, repeats=1), request.angles.shape).bond
