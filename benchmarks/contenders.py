"""The methods that the quality benchmark compares, each as (problem, seed) -> Result."""

import time
from dataclasses import replace

import numpy as np

import pennylane_vqec as vqec
from pennylane_vqec.methods.annealing.method import Annealing
from pennylane_vqec.methods.interface import Options
from pennylane_vqec.methods.scaling import Scaling
from pennylane_vqec.model.scoring.observables import Observables
from pennylane_vqec.solver.checkpoint import ProblemCheckpoint
from pennylane_vqec.solver.driver import ProblemDriver
from pennylane_vqec.solver.plan import plan


def solve_with(change, problem, **options):
    """``solve``, with its method passed through ``change``."""
    began, run = time.time(), plan(problem, options := Options(**options))
    run = replace(run, method=change(run.method))
    return ProblemDriver(problem, run, options, ProblemCheckpoint(None, problem), began).drive()


def without_learning(problem, **options):
    """The default method with a step size of 0. It still decodes, and restarts on its best."""
    return solve_with(_frozen, problem, **options)


def _frozen(method):
    """A method, or a part of one, with every step size at 0."""
    if isinstance(method, Annealing):
        return replace(method, schedule=method.schedule._replace(stepsize=0.0))
    if hasattr(method, "schedule"):
        schedule = replace(method.schedule, stepsize=0.0, refining_stepsize=0.0)
        return replace(method, schedule=schedule)
    parts = vars(method).keys() & {"annealing", "opening", "search"}
    return replace(method, **{name: _frozen(getattr(method, name)) for name in parts})


def paper_settings(problem, seed, budget):
    """PPD with the step sizes that the paper gives for hard constraints."""
    optimizer = vqec.PPDOptimizer(vqec.harmonic(12, 10), vqec.harmonic(4, 15), 1, 1.5)
    return vqec.solve(problem, optimizer=optimizer, shots=50, max_shots=budget, seed=seed)


def penalty_vqe(problem, seed, budget, weight):
    """Adam on the scaled objective plus ``weight`` times the scaled violations, near uniform."""
    observables = Observables(problem, hinge=True)
    weights = np.r_[1, np.full(problem.n_constraints, weight)] / Scaling.of(observables).scales
    found = []

    def penalised(bits):
        scores = observables.score(bits)
        found.append(scores[0, observables.feasible(scores)].min(initial=np.inf))
        return weights @ scores

    unconstrained = vqec.Problem(minimize=vqec.diagonal(penalised, problem.n_qubits))
    init = np.random.default_rng(seed).normal(0, 0.1, (3, problem.n_qubits))
    init[-1] += np.pi / 2
    # With a step size of its own and no constraints, this is Adam.
    optimizer = vqec.AdaptivePPDOptimizer(lambda k: 5 / (k + 49))
    result = vqec.solve(
        unconstrained, optimizer=optimizer, init=init, shots=50, max_shots=budget, seed=seed
    )
    return replace(result, objective=observables.sign * min(found))
