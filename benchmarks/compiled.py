"""A step of ``vqec.jax.PPD`` in compiled loops: ``python benchmarks/compiled.py``.

It needs Catalyst. The circuit is TwoLocal on 6 qubits at depth 3, with an Ising energy and two
constraints. A table's contenders are timed in turn, and each time is the median of five rounds.
"""

import time
from functools import partial

import catalyst
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pennylane as qml
from tables import header, recorded, row

import pennylane_vqec as vqec
from pennylane_vqec.jax import PPD

N_WIRES, DEPTH, STEP, SIZES = 6, 3, 0.05, (0.1, 0.05, 0.5)
START = np.random.default_rng(0).uniform(0, 2 * np.pi, (DEPTH, N_WIRES))


def circuit_on(device):
    wires = range(N_WIRES)
    energy = -sum(qml.Z(w) @ qml.Z(w + 1) for w in wires[:-1]) - sum(map(qml.X, wires))
    rows = energy, 0.8 - sum(map(qml.Z, wires)) / N_WIRES, qml.X(0) - 0.3
    rows = [qml.simplify(each) for each in rows]

    @qml.qnode(qml.device(device, wires=N_WIRES))
    def circuit(weights):
        vqec.TwoLocal(weights, wires)
        return tuple(map(qml.expval, rows))

    return circuit


def in_python(fn, array, steps):
    opt, weights = vqec.PPDOptimizer(STEP, *SIZES), array(START)
    for _ in range(steps):
        weights = opt.step(fn, weights)
    return weights


def in_scan(opt, fn, steps, weights):
    def step(pair, _):
        return opt.step(fn, *pair), None

    return jax.lax.scan(step, (weights, opt.init(fn, weights)), length=steps)[0][0]


def in_for_loop(opt, fn, steps, weights):
    loop = qml.for_loop(0, steps)(lambda _, pair: opt.step(fn, *pair))
    return loop((weights, opt.init(fn, weights)))[0]


def by_hand(fn, has_one_jacobian, steps, weights):
    """The paper's step as a user of Catalyst would write it."""
    dual_size, perturbation, dual_perturbation = SIZES

    @qml.for_loop(0, steps)
    def loop(_, weights, duals):
        if has_one_jacobian:
            values, rows = fn(weights), jnp.stack(catalyst.jacobian(fn)(weights))

            def gradient_at(duals):
                return rows[0] + jnp.tensordot(duals, rows[1:], 1)

            gradient = gradient_at(duals)
        else:

            def gradient_at(duals):
                return catalyst.vjp(fn, (weights,), (jnp.array(1.0), *duals))[1]

            values, gradient = catalyst.vjp(fn, (weights,), (jnp.array(1.0), *duals))
        ahead = jnp.stack(fn(weights - perturbation * gradient)[1:])
        trial = jnp.maximum(duals + dual_perturbation * jnp.stack(values[1:]), 0)
        return weights - STEP * gradient_at(trial), jnp.maximum(duals + dual_size * ahead, 0)

    return loop(weights, jnp.zeros(2))[0]


def compiled(compiler, loop, *fixed):
    return partial(compiler(lambda weights: loop(*fixed, weights)), jnp.array(START)), fixed[-1]


def seconds(run):
    began = time.perf_counter()
    jax.block_until_ready(run())
    return time.perf_counter() - began


def table(title, contenders):
    """``contenders`` maps names to (run, its steps). Ratios are to the first."""
    first_calls = [seconds(run) for run, _ in contenders.values()]
    rounds = [[seconds(run) for run, _ in contenders.values()] for _ in range(5)]
    medians = np.median(rounds, axis=0)
    each_step = medians / [steps for _, steps in contenders.values()]
    header(title, "ms a step", "speed-up", "compiling, s")
    for name, step, extra in zip(contenders, each_step, first_calls - medians, strict=True):
        row(name, f"{1e3 * step:.3g}", f"{each_step[0] / step:.3g}", f"{max(extra, 0):.1f}")


def main():
    paper, default = PPD(optax.sgd(STEP), *SIZES), PPD(optax.adam(STEP))
    plain, lightning = circuit_on("default.qubit"), circuit_on("lightning.qubit")
    table(
        "`default.qubit`",
        {
            "`PPDOptimizer`, jitted QNode": (partial(in_python, jax.jit(plain), jnp.array, 50), 50),
            "`PPDOptimizer`, autograd": (partial(in_python, plain, qml.numpy.array, 10), 10),
            "`jax.PPD` in `scan`": compiled(jax.jit, in_scan, paper, plain, 2000),
            "the same with Adam and defaults": compiled(jax.jit, in_scan, default, plain, 2000),
        },
    )
    loops = {
        "by hand, two `catalyst.vjp`": compiled(qml.qjit, by_hand, lightning, False, 300),
        "by hand, one `catalyst.jacobian`": compiled(qml.qjit, by_hand, lightning, True, 300),
        "`jax.PPD` in `for_loop`": compiled(qml.qjit, in_for_loop, paper, lightning, 300),
        "the same with Adam and defaults": compiled(qml.qjit, in_for_loop, default, lightning, 300),
    }
    table("`lightning.qubit` under `qjit`", loops)
    expected = in_python(jax.jit(plain), jnp.array, 300)
    errors = [np.abs(run() - expected).max() for run, _ in list(loops.values())[:3]]
    header("greatest distance of the first three from PPDOptimizer, after 300 steps")
    row(f"{max(errors):.0e}")


if __name__ == "__main__":
    with recorded():
        main()
