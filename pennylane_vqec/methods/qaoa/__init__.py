"""QAOA whose phase operator the multipliers write, with a warm start learned from its samples.

These numbers are for 10 shots a step. With more shots, steps are longer and searches shorter.

- The phase operator is fitted and scaled over 256 strings from the warm start's distribution,
  weighted towards the good ones. No sample's local fields are read.
- In layer l of d, γ = 0.92 f and β = 0.62 (1 - f), with f = l / (d + 1).
- A multiplier grows while more than a quarter of a step's best samples break its row, and otherwise
  shrinks. The warm start moves a third of the way towards them, and a free bit's chance stays
  between 0.25 and 0.75.
- A search restarts after nine steps without a better sample.
- The closing round has 12 steps, with chances between 0.1 and 0.9. The run has converged if its
  last step draws the best cost.
"""

from __future__ import annotations

import numpy as np

from ...ansatz.kept_rows import kept_rows
from ...ansatz.mixer import Mixer
from ...ansatz.qaoa_layers import LearnedQAOA, ramp
from ...backend.devices import device_name
from ...model.counts import whole
from ...simulators.qaoa.subspace import checked_size
from ..angles import Angles
from ..interface import NO_GRADIENT, Needs, Proposal, Recipe, Request
from .lagrangian import Lagrangian
from .learning import Learning
from .method import QAOA

DEPTH = 4
#: The most gates in the whole circuit.
MAX_GATES = 1_000_000
# The shots of a step. Under max_shots there are fewer, so that about _STEPS steps fit.
_FEWEST_SHOTS, _MOST_SHOTS, _STEPS = 10, 100, 200

_NEEDS: Needs = {
    "optimizer=, cvar= and gradient= left out, since it has a rule of its own": lambda r: (
        r.options.optimizer is None and r.options.cvar is None and r.options.gradient == "auto"
    ),
    "ansatz=, entanglement= and init= left out, since it writes its own circuit": lambda r: (
        r.options.ansatz is None and r.options.entanglement is None and r.options.init is None
    ),
    "hard constraints only, since it seeks one best sample": lambda r: r.is_hard,
    "a checkpoint that it began itself": lambda r: r.resumed in (None, "qaoa"),
    "samples, which shots=None does not give": lambda r: r.shots is not None,
    "all variables on wires, and this model has a continuous one": lambda r: (
        r.observables.continuous is None
    ),
    "polynomials, and this model has a table or a function of the bits": lambda r: (
        not r.observables.bodies.functions
    ),
}


def propose(request: Request) -> Proposal:
    options, observables = request.options, request.observables
    depth = DEPTH if options.depth is None else whole(options.depth, "depth")
    kept = kept_rows(observables)
    mixer = Mixer(observables.n_wires, kept.groups)
    device = "vqec.qaoa" if options.device is None else options.device
    if is_compiled := device_name(device) == "vqec.qaoa":
        checked_size(mixer.n_wires, mixer.groups)
    lagrangian = Lagrangian.of(observables, mixer, kept.bodies)
    if (n_gates := depth * (len(lagrangian.words) + len(mixer.rates))) > MAX_GATES:
        raise ValueError(
            f"At {depth=} this circuit has {n_gates:,} gates, past the limit of {MAX_GATES:,}. "
            "Use a lower depth."
        )
    ansatz = LearnedQAOA(mixer, lagrangian.words, depth)
    # No gate is left out of a check or a count for having the angle 0.
    others = np.random.default_rng(0).uniform(0.1, 1, mixer.n_wires + len(lagrangian.words))
    generic = np.r_[ramp(depth).ravel(), others]
    angles, learning = Angles(generic.shape, depth, given=generic), Learning(lagrangian)
    method = QAOA(observables, angles, options.tol, ansatz, learning, ramp(depth), is_compiled)
    if isinstance(shots := request.shots, str):
        fewest = min(_FEWEST_SHOTS, 1 + request.shots_within_cap(_FEWEST_SHOTS, 4, 0))
        shots = request.shots_within_cap(_MOST_SHOTS, _STEPS, fewest)
    return Proposal(method, device, NO_GRADIENT, shots, 1, ansatz)


RECIPE = Recipe(propose, _NEEDS, writes_circuit=True)
