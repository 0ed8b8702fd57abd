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

With an LP, the history has its whole distance from feasibility under its first constraint.

It refuses a row that floats cannot resolve, a model whose terms grow 256-fold in bits, and one with
over two million pairs of a wire and an ``abs``-like term or row that reads it.
"""

from __future__ import annotations

from dataclasses import replace

from ...model.scoring.structure import find_structure
from ...run.shots import shots_at
from ..columns import Master
from ..interface import LOCAL_FIELDS, PARAMETER_SHIFT, Needs, Proposal, Recipe, Request
from ..scaling import Scaling
from .method import Annealing
from .mixture import AnnealedColumns
from .schedule import Schedule, default_effort
from .survey import MAX_LP_WIRES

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
    (rows, nodes), n_wires, shots = request.in_bits, observables.n_wires, request.shots
    if isinstance(shots, str):
        # Few, since sampling noise helps the search; more where a step's fixed cost is high.
        simulated = 12 if lp else 16 if n_wires <= 40 else 4
        shots = request.shots_within_cap(simulated if request.is_on_plain_mps else 100, 2000, 4)
    structure = find_structure(rows, n_wires, nodes)
    effort = default_effort(structure, shots_at(shots, 1) or 1, request.is_on_plain_mps, lp)
    # An LP's slopes are fitted to the samples by regression, which needs more varied samples.
    schedule = Schedule(min_flips=2.0) if lp else Schedule()
    shared = observables, replace(request.angles, is_product=True), options.tol
    annealing = Annealing(*shared, structure, effort, schedule)
    device = "vqec.mps" if options.device is None else options.device
    if request.is_hard:
        starts = 4 if request.is_on_mps and n_wires <= 2000 else 2
        return Proposal(annealing, device, LOCAL_FIELDS, shots, starts)
    master = Master(Scaling.of(observables), is_noiseless=True, is_exact=False)
    patience = min(12, 4 + effort.confirmations)
    mixture = AnnealedColumns(*shared, master, patience, annealing, rows, nodes)
    return Proposal(mixture, device, LOCAL_FIELDS, shots, starts=2)


RECIPE = Recipe(propose, _NEEDS)
