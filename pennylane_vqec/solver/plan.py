"""Which method runs, and why.

Each method's module lists its ``NEEDS``, and its ``propose`` fills in its defaults. With
``mixture=True`` and average or chance constraints, the chosen one trains a mixture's circuits.

"auto" prefers "cvar" to annealing for a circuit whose bond dimension is over 32, and takes "qaoa"
only to resume its checkpoint. If an annealing checkpoint cannot go on, as with ``shots=None``, a
sample search refines its circuit. Annealing takes over no other method's run.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ..ansatz.callables import TwoLocalAnsatz
from ..methods import annealing, cvar, mixture, primal_dual, qaoa
from ..methods.interface import Request
from ..model import Problem
from ..optimize.adaptive import AdaptivePPDOptimizer
from ..optimize.ppd import PPDOptimizer
from ..simulators.mps.layers import two_local_layout
from .checkpoint import Earlier
from .options import Options
from .request import make_request
from .run import ProblemRun
from .sizing import sized

METHODS = {"annealing": annealing, "cvar": cvar, "primal-dual": primal_dual, "qaoa": qaoa}

#: ``method="auto"`` takes the first row that applies and whose method has all that it needs.
AUTO: tuple[tuple[str, str, Callable[[Request], bool]], ...] = (
    ("primal-dual", "optimizer= is given", lambda r: r.options.optimizer is not None),
    ("annealing", "it trained the checkpoint", lambda r: r.resumed == "annealing"),
    ("qaoa", "it trained the checkpoint", lambda r: r.resumed == "qaoa"),
    ("cvar", "it trained the checkpoint", lambda r: r.resumed == "cvar"),
    ("cvar", "a constraint is not hard", lambda r: not (r.is_hard or r.options.mixture)),
    ("cvar", "cvar= is given", lambda r: r.options.cvar is not None),
    ("cvar", "shots is set", lambda r: r.gradient == "auto" and r.shots != "auto"),
    ("cvar", "the device is not vqec.mps", lambda r: r.gradient == "auto" and not r.is_on_mps),
    ("cvar", "a deep circuit is asked for", lambda r: _bond_dimension(r) > 32),
    ("annealing", "all constraints are hard", lambda r: r.is_hard),
    ("annealing", "mixture=True is given", lambda r: not r.is_hard),
    ("cvar", "annealing needs {annealing}", lambda r: True),
)


def plan(problem: Problem, options: Options, earlier: Earlier | None = None) -> ProblemRun:
    """The run that these options ask for, with every default settled. Nothing is executed."""
    names = "auto", *METHODS
    if not (isinstance(options.method, str) and options.method in names):
        raise ValueError(f"method must be one of {names}, got {options.method!r}.")
    if options.method == "primal-dual" and options.optimizer is None:
        was_adaptive = earlier is not None and earlier.optimizer == AdaptivePPDOptimizer.__name__
        optimizer = AdaptivePPDOptimizer() if was_adaptive else PPDOptimizer()
        options = replace(options, optimizer=optimizer)
    request, reduction = make_request(problem, options, earlier)
    name, reason = choose(request)
    proposal = METHODS[name].propose(request)
    if options.mixture and not request.is_hard:
        proposal = mixture.around(proposal, request)
    if isinstance(proposal.method, primal_dual.PrimalDual):
        reason += f"; {proposal.method.steps}"
    return sized(problem, reduction, request, proposal, name, reason)


def choose(request: Request) -> tuple[str, str]:
    """The method's name, and the reason for it in a line."""
    if (name := request.options.method) != "auto":
        if lack := _lack(name, request):
            raise ValueError(f"method='{name}' needs {lack}. Change that, or leave method out.")
        return name, f"method='{name}' was given"
    lacks: dict[str, str | None] = {}
    for name, reason, applies in AUTO:
        if applies(request) and not lacks.setdefault(name, _lack(name, request)):
            return name, f"auto chose '{name}', since {reason.format(**lacks)}"
    name, lack = next(iter(lacks.items()))
    raise ValueError(f"With optimizer=, the method is '{name}', which needs {lack}.")


def _lack(name: str, request: Request) -> str | None:
    """The first of a method's needs that is not met."""
    return next((need for need, is_met in METHODS[name].NEEDS.items() if not is_met(request)), None)


def _bond_dimension(request: Request) -> int:
    if not isinstance(ansatz := request.ansatz, TwoLocalAnsatz):
        return 1
    return two_local_layout(replace(ansatz, repeats=1), request.angles.shape).bond
