"""Mean-field annealing of a product state, steered by the model's local fields.

``params`` has the shape that ``depth`` gives, with every layer but the last at 0.

1. One-hot groups are decoded as "the first 1 wins", so disjoint rows of "exactly one" or "at most
   one" always hold. ``params`` is for raw bits all the same.
2. Each wire follows its local field, so a shot yields n + 1 costs. The flipped strings are never
   answers.
3. Each constraint has two multipliers. One weighs the distance from being met: it grows while
   samples break the constraint, and decays while they are nearly feasible. The other is signed, and
   moves the mean to its bound. The result has the sum of their sizes, and 0 for a constraint that
   decoding or the bounds ensure.
4. The temperature is steered so that two samples differ in a falling number of bits, and rises
   again if they agree too soon. In half of the rounds, a wire that has lately been 1 costs a little
   more, as in tabu search. The step size shrinks while the angles oscillate.
5. After each round, the start's circuit is set to give its best sample 998 times in 1000.

A step takes 4 shots on vqec.mps, or 16 up to 40 qubits, or 12 with an LP; elsewhere it takes 100.
With an LP, the history has its whole distance from feasibility under its first constraint.

It refuses a row that floats cannot resolve, a model whose terms grow 256-fold in bits, and one with
over two million pairs of a wire and an ``abs``-like term or row that reads it.
"""

from __future__ import annotations

from dataclasses import replace

from ...backend.devices import is_noiseless
from ...model.scoring.structure import find_structure
from ...run.shots import shots_at
from ..interface import LOCAL_FIELDS, PARAMETER_SHIFT, Needs, Proposal, Recipe, Request
from ..mixture.master import Master
from ..scaling import Scaling
from .effort import default_effort
from .lp_slopes import MAX_LP_WIRES
from .method import Annealing
from .mixture import AnnealedColumns
from .schedule import LP_SCHEDULE, Schedule

_NEEDS: Needs = {
    "optimizer= and cvar= left out, since it has a rule of its own": lambda r: (
        r.options.optimizer is None and r.options.cvar is None
    ),
    "hard constraints only, or else mixture=True": lambda r: r.is_hard or r.options.mixture,
    "the device vqec.mps to train a mixture": lambda r: r.is_hard or r.is_on_plain_mps,
    "a checkpoint that it began itself": lambda r: r.resumed in (None, "annealing"),
    "samples, which shots=None does not give": lambda r: r.shots is not None,
    "gradient='score' or 'auto'": lambda r: r.gradient != PARAMETER_SHIFT,
    "the TwoLocal ansatz, without repeats": lambda r: r.angles.has_product_layer,
    "a start without given angles, though init= may be an assignment": lambda r: (
        r.angles.given is None
    ),
    f"an LP that depends on at most {MAX_LP_WIRES:,} wires": lambda r: (
        r.observables.lp is None or len(r.observables.lp.wires) <= MAX_LP_WIRES
    ),
    "coefficients to read, and this model has a table, a function of the bits, a row that floats "
    "cannot resolve, or too many terms in bits": lambda r: r.in_bits is not None,
}


def propose(request: Request) -> Proposal:
    options, observables, lp = request.options, request.observables, request.observables.lp
    assert request.in_bits is not None
    (rows, nodes), n_wires = request.in_bits, observables.n_wires
    shots = _shots(request) if isinstance(request.shots, str) else request.shots
    structure = find_structure(rows, n_wires, nodes)
    method = Annealing(
        observables,
        replace(request.angles, is_product=True),
        float(options.tol),
        structure,
        default_effort(structure, shots_at(shots, 1) or 1, request.is_on_plain_mps, lp),
        LP_SCHEDULE if lp else Schedule(),
    )
    device = "vqec.mps" if options.device is None else options.device
    if not request.is_hard:
        master = Master(Scaling.of(observables), is_noiseless(device), is_exact=False)
        patience = min(12, 4 + method.effort.confirmations)
        mixed = AnnealedColumns(
            observables, method.angles, method.tol, master, patience, method, rows, nodes
        )
        return Proposal(mixed, device, LOCAL_FIELDS, shots, starts=2)
    starts = 4 if request.is_on_mps and n_wires <= 2000 else 2
    return Proposal(method, device, LOCAL_FIELDS, shots, starts)


def _shots(request: Request) -> int:
    """Few, since sampling noise helps the search; more where a step's fixed cost is high."""
    observables = request.observables
    simulated = 12 if observables.lp else 16 if observables.n_wires <= 40 else 4
    return request.shots_within_cap(simulated if request.is_on_plain_mps else 100, 2000, 4)


RECIPE = Recipe(propose, _NEEDS)
