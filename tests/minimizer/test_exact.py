"""``minimize`` on exact values, against closed forms, the dual and SciPy."""

from functools import partial
from unittest import mock

import jax
import numpy as np
import pennylane as qml
import pytest
from pennylane import numpy as pnp
from scipy import optimize

import pennylane_vqec as vqec

ABOVE = {"x": (0.6, None)}
minimize = partial(vqec.minimize, seed=0, starts=1)


def assert_on_circle(result, tolerance=1e-5):
    report = result.constraints["x"]
    assert (result.status, result.feasible, result.standard_error) == ("converged", True, 0)
    found = result.objective, report.value, report.multiplier
    assert found == pytest.approx((-0.8, 0.6, 0.75), abs=tolerance)
    assert (report.kind, report.bound, report.leakage) == ("average", 0.6, None)
    assert np.cos(float(result.params)) == pytest.approx(result.objective, abs=tolerance)


@pytest.mark.parametrize("wrap", [np.array, jax.numpy.array], ids=["autograd", "jax"])
@pytest.mark.parametrize(
    ("device", "method"),
    [
        ("lightning.qubit", "best"),
        ("lightning.qubit", "parameter-shift"),
        ("default.qubit", "backprop"),
        ("default.qubit", "adjoint"),
        ("default.qubit", "hadamard"),
        ("default.mixed", "best"),
    ],
)
def test_any_device_method_and_array(circle, device, method, wrap):
    options = {"gradient_kwargs": {"aux_wire": 1}} if method == "hadamard" else {}
    device = qml.device(device, wires=2)
    result = minimize(circle(device, diff_method=method, **options), wrap(1.0), subject_to=ABOVE)
    assert_on_circle(result, 1e-5 if result.params.dtype == float else 2e-3)
    assert isinstance(result.params, type(wrap(1.0)))


@pytest.mark.parametrize(
    "options", [{"diff_method": "finite-diff"}, {"diff_method": "adjoint", "device_vjp": True}]
)
def test_usage_is_the_trackers(circle, options):
    circuit = circle("default.qubit", **options)
    with qml.Tracker(circuit.device) as tracker:
        result = minimize(circuit, 1.0, subject_to=ABOVE)
    assert_on_circle(result, 1e-4)
    kinds = "batches", "vjp_batches"
    assert result.n_jobs == sum(tracker.totals.get(kind, 0) for kind in kinds)


def test_spsa_is_trained_as_noise_and_closed_exactly():
    @qml.qnode(qml.device("lightning.qubit", wires=1), diff_method="spsa")
    def circuit(angles):
        qml.RY(angles[0], 0)
        qml.RZ(angles[1], 0)
        return qml.expval(qml.Z(0)), qml.expval(qml.X(0))

    first, second = (minimize(circuit, [1.0, 0.5], subject_to={1: 0.6}) for _ in range(2))
    assert first.feasible and first.objective == pytest.approx(-0.8, abs=0.01)
    assert first.constraints[1].value == pytest.approx(0.6, abs=1e-5)
    assert first.objective == second.objective


def test_two_rows_reach_the_dual_bound():
    cost = qml.Z(0) @ qml.Z(1) + qml.X(0) + qml.X(1)

    @qml.qnode(qml.device("lightning.qubit", wires=2))
    def circuit(weights):
        qml.StronglyEntanglingLayers(weights, [0, 1])
        return [qml.expval(each) for each in (cost, qml.Y(0), qml.Z(1))]

    result = minimize(circuit, np.ones((2, 2, 3)), subject_to={1: (0.2, None), 2: [0.1, None]})
    a, b = (report.multiplier for report in result.constraints.values())
    lagrangian = qml.matrix(cost + a * (0.2 - qml.Y(0)) + b * (0.1 - qml.Z(1)), [0, 1])
    assert result.objective == pytest.approx(-2.209676, abs=1e-5)
    assert np.linalg.eigvalsh(lagrangian)[0] == pytest.approx(result.objective, abs=1e-5)


@pytest.mark.parametrize("units", [(1e-18, 1e9), (1e9, 1e-18)])
@pytest.mark.parametrize("is_qnode", [True, False])
def test_units_do_not_matter(units, is_qnode):
    @qml.qnode(qml.device("lightning.qubit", wires=1))
    def circuit(angle):
        qml.RY(angle, 0)
        return qml.expval(units[0] * qml.Z(0)), qml.expval(units[1] * qml.X(0))

    fn = circuit if is_qnode else lambda a: (units[0] * pnp.cos(a), units[1] * pnp.sin(a))
    result = minimize(fn, 1.0, subject_to={1: (0.6 * units[1], None)})
    assert result.status == "converged" and np.cos(result.params) == pytest.approx(-0.8, abs=1e-5)
    assert result.constraints[1].multiplier * units[1] / units[0] == pytest.approx(0.75, abs=1e-4)


@pytest.mark.parametrize(
    ("limits", "z", "multiplier", "bound"),
    [
        ((0.6, 0.9), -0.8, -0.75, 0.6),
        ((None, -0.6), -0.8, 0.75, -0.6),
        (0.6, -0.8, -0.75, 0.6),
        ((-0.5, 0.7), -1, 0, -0.5),
    ],
)
def test_ranges_and_equalities(circle, limits, z, multiplier, bound):
    result = minimize(circle(), 2.0, subject_to={"x": limits})
    report = result.constraints["x"]
    assert (result.objective, report.multiplier) == pytest.approx((z, multiplier), abs=1e-4)
    assert report.bound == bound and report.satisfied


def test_the_cost_is_chosen_and_other_outputs_are_reported(circle):
    result = minimize(circle(), 1.0, cost="x")
    assert result.outputs == pytest.approx({"z": 0, "x": -1}, abs=1e-4)
    assert result.constraints == {} and result.feasible and "output z" in str(result)
    assert minimize(circle(), 1.0, cost=1).objective == result.objective


def test_a_jitted_dict_keeps_its_first_output(circle):
    result = minimize(jax.jit(circle("default.qubit")), jax.numpy.array(1.0), subject_to=ABOVE)
    assert_on_circle(result, 2e-3)
    assert result.n_circuits is None


def test_an_array_is_limited_entry_by_entry():
    @qml.qnode(qml.device("default.qubit"))
    def circuit(weights):
        vqec.TwoLocal(weights, [0, 1])
        return {"cost": qml.expval(2 * qml.Z(0) + qml.Z(1)), "p": qml.probs([0, 1])}

    result = minimize(circuit, np.ones((2, 2)), subject_to={"p": (None, [1, 1, 0.3, 0.5])})
    assert result.outputs["p"] == pytest.approx([0, 0.2, 0.3, 0.5], abs=1e-4)
    assert list(result.constraints) == ["p[0]", "p[1]", "p[2]", "p[3]"]


@pytest.mark.parametrize("wrap", [np.array, pnp.array, jax.numpy.array])
def test_trees_of_parameters_and_fixed_arguments(wrap):
    def fn(params, target):
        a, (b,) = params["a"], params["b"]
        return {"loss": ((a - target) ** 2).sum() + b**2, "sum": a.sum() + b}

    start = {"a": wrap([0.0, 0.0]), "b": (wrap(1.0),)}
    result = minimize(fn, start, args=(wrap([1.0, 2.0]),), subject_to={"sum": 0})
    assert np.asarray(result.params["a"]) == pytest.approx([0, 1], abs=2e-3)
    assert float(result.params["b"][0]) == pytest.approx(-1, abs=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_box_is_never_left_and_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    matrix, target, row = rng.normal(size=(8, 5)), 3 * rng.normal(size=8), rng.normal(size=5)
    seen = []

    def fn(x):
        seen.append(qml.math.unwrap([x])[0])
        return ((matrix @ x - target) ** 2).sum(), row @ x

    box = [(-0.5, 0.5), (0, None), (None, 0), (-1, 1), (0.2, 0.2)]
    result = minimize(fn, np.full(5, 9.0), subject_to={1: (None, -0.1)}, bounds=box, starts=2)
    assert (np.max(seen, axis=0)[[0, 2, 3]] <= [0.5, 0, 1]).all() and np.min(seen, axis=0)[1] >= 0
    limit = optimize.LinearConstraint(row, ub=-0.1)
    best = optimize.minimize(lambda x: fn(x)[0], np.zeros(5), bounds=box, constraints=limit)
    assert result.status == "converged" and result.objective == pytest.approx(best.fun, rel=1e-5)


@pytest.mark.parametrize(
    "bounds", [([0, 1], [2, 3]), [(0, 2), (1, 3)], optimize.Bounds([0, 1], [2, 3])]
)
def test_two_bounds_for_two_parameters(bounds):
    result = minimize(lambda x: x[0] - x[1], [1, 2], bounds=bounds)
    assert result.params == pytest.approx([0, 3], abs=1e-4)


def test_a_step_out_of_the_domain_is_taken_back():
    result = minimize(lambda x: 200 * x - pnp.log(x) + 0 * pnp.sqrt(x), 0.05, starts=4)
    assert result.status == "converged" and result.params == pytest.approx(0.005, rel=1e-3)


@pytest.mark.parametrize("limits", [{}, ABOVE])
def test_a_start_with_no_gradient_is_left(circle, limits):
    result = minimize(circle(), 0.0, subject_to=limits)
    assert result.objective == pytest.approx(-0.8 if limits else -1, abs=1e-5)


def test_restarts_leave_a_local_optimum():
    def fn(x):
        return pnp.cos(3 * x) + 0.3 * x**2 + 0.2 * x

    grid = np.linspace(-4, 4, 100_001)
    once, several = minimize(fn, 1.0), vqec.minimize(fn, 1.0, seed=0)
    assert once.objective > fn(grid).min() + 0.1 and len(several.histories) == 8
    assert several.objective == pytest.approx(fn(grid).min(), abs=1e-6)
    assert several.history is several.histories[several.best_start] and several.best_start > 0


@pytest.mark.parametrize(
    ("limits", "names"),
    [({"x": (1.5, None)}, ["x"]), ({"x": 0.9, "z": (0.9, None)}, ["x", "z"])],
)
def test_an_impossible_problem_names_its_rows(circle, limits, names):
    result = minimize(circle(), 1.0, subject_to=limits)
    assert (result.status, result.feasible, result.violated) == ("stalled", False, names)
    assert len(result.history) < 400 and f"violated    {', '.join(names)}" in str(result)


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize("is_qnode", [True, False])
def test_a_conserved_row_is_met_or_named(number, is_qnode):
    @qml.qnode(qml.device("lightning.qubit", wires=2))
    def circuit(angle):
        qml.X(0)
        qml.SingleExcitation(angle, [0, 1])
        return qml.expval(qml.X(0) @ qml.X(1)), qml.expval(qml.qchem.particle_number(2))

    result = minimize(circuit if is_qnode else lambda a: circuit(a), 0.3, subject_to={1: number})
    assert result.status == ("converged" if number == 1 else "stalled") and not result.hints
    assert result.objective == pytest.approx(-1) and result.constraints[1].multiplier == 0


@pytest.mark.parametrize(
    "optimizer",
    [
        vqec.PPDOptimizer(0.4, 0.4, 0.4, 0.4),
        vqec.ExtragradientOptimizer(0.4, 0.4),
        vqec.DualDecompositionOptimizer(0.5, 0.5, inner_steps=3),
    ],
)
def test_an_optimizer_takes_its_own_steps(circle, optimizer):
    steps, circuit = [], circle()
    result = minimize(circuit, 1.0, subject_to=ABOVE, optimizer=optimizer, callback=steps.append)
    assert_on_circle(result, 1e-4)
    assert optimizer.duals is None
    angle = pnp.array(1.0)
    for step in steps[:5]:
        angle = optimizer.step(lambda a: (pnp.cos(a), 0.6 - pnp.sin(a)), angle)
        assert np.allclose([step.params, step.multipliers["x"]], [angle, optimizer.duals[0]])


def test_a_run_that_is_cut_short_closes_on_its_rows(circle):
    slow = vqec.PPDOptimizer(0.1, 0.1)
    result = minimize(circle(), 2.3, subject_to={"x": 0.6}, optimizer=slow, max_iterations=3)
    assert result.status == "iteration limit" and result.feasible
    assert np.sin(result.params) == pytest.approx(0.6, abs=1e-5)


def test_the_qnodes_transforms_apply(circle):
    noisy = qml.noise.insert(circle("default.mixed"), qml.DepolarizingChannel, 0.15, "end")
    result = minimize(noisy, 1.0, subject_to={"x": (0.48, None)})
    assert result.objective == pytest.approx(-0.8 * 0.8, abs=1e-5)


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
@pytest.mark.parametrize("grad", [qml.grad, jax.grad], ids=["autograd", "jax"])
def test_the_lagrangians_gradient_is_that_of_the_optimum(device, grad):
    @qml.qnode(qml.device(device, wires=2))
    def circuit(weights, a):
        vqec.TwoLocal(weights, [0, 1])
        qml.RX(a[2], 0)
        cost = qml.dot([a[0], -1.0, -1.0], [qml.Z(0) @ qml.Z(1), qml.X(0), qml.X(1)])
        return qml.expval(cost), qml.expval(qml.dot([1.0, a[1]], [qml.Z(0), qml.Z(1)]))

    def solved(a, start):
        return minimize(circuit, start, args=(a,), subject_to={1: (0.8, None)})

    a = np.array([-0.7, 0.5, 0.3])
    result = solved(a, np.eye(2))
    up, down = (
        [solved(a + h, result.params).objective for h in s * np.eye(3)] for s in (0.01, -0.01)
    )
    found = grad(result.lagrangian)((pnp if grad is qml.grad else jax.numpy).array(a))
    assert np.asarray(found) == pytest.approx(np.subtract(up, down) / 0.02, abs=1e-3)
    assert result.lagrangian() == pytest.approx(result.objective, abs=1e-5)


def test_the_history_is_drawn(circle):
    result = minimize(circle(), 1.0, subject_to={1: (0.6, None)}, starts=2)
    objective, violation, _ = vqec.analysis.plot_history(result).axes
    assert objective.lines[0].get_ydata()[-1] == pytest.approx(-0.8, abs=1e-4)
    assert [text.get_text() for text in violation.get_legend().get_texts()] == ["x"]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"subject_to": {"xx": 1}}, ValueError, "Did you mean 'x'"),
        ({"subject_to": {2: 1}}, ValueError, r"outputs are \['z', 'x'\]"),
        ({"subject_to": {"x": 0, 1: 0}}, ValueError, "twice"),
        ({"subject_to": [(0, 1)]}, TypeError, "takes a dict"),
        ({"subject_to": {"x": (1, 0)}}, ValueError, "no value meets"),
        ({"subject_to": {"x": np.nan}}, ValueError, "no value meets"),
        ({"subject_to": {"x": None}}, ValueError, r"must be \(lower, upper\)"),
        ({"subject_to": {"x": "0.5"}}, ValueError, r"must be \(lower, upper\)"),
        ({"subject_to": {"x": (0, 1, 2)}}, ValueError, r"must be \(lower, upper\)"),
        ({"cost": "y"}, ValueError, "cost names 'y'"),
        ({"orthogonal_to": [1.0]}, TypeError, "results of minimize"),
        ({"bounds": (1, 0)}, ValueError, "no room"),
        ({"bounds": 3}, ValueError, "bounds must be"),
        ({"optimizer": qml.AdamOptimizer()}, TypeError, "this package's"),
        ({"starts": 10**9}, ValueError, "past the limit"),
        ({"tol": -1}, ValueError, "tol must be"),
        ({"max_shots": 5}, ValueError, "past max_shots on .* Nothing was sent"),
        ({"params": np.nan}, ValueError, "NaN"),
        ({"params": 1j}, TypeError, "real numbers"),
        ({"params": []}, ValueError, "empty"),
        ({"params": np.ones(3)}, ValueError, "broadcast"),
        ({"fn": lambda x: (x, np.ones(2**20))}, ValueError, "the limit is 1,048,576"),
        ({"fn": lambda x: (x, np.ones(1001)), "subject_to": {1: 0}}, ValueError, "than 1,000"),
        ({"fn": "circuit"}, TypeError, "takes a QNode"),
        ({"fn": lambda x: (x, x <= 1)}, TypeError, "Output 1 must be a real number"),
        ({"fn": lambda x: (x * np.ones(2), x)}, ValueError, "Reduce it to one number"),
        ({"fn": lambda x: pnp.sqrt(x - 1)}, ValueError, "Output 0 or its gradient is NaN"),
        ({"fn": lambda x: x, "max_shots": 100}, TypeError, "QNode itself"),
        ({"fn": lambda x: x, "max_jobs": 100}, TypeError, "sees no circuits"),
        ({"fn": lambda x: x, "subject_to": {0: vqec.eigenvalue(1)}}, TypeError, "QNode itself"),
        ({"fn": lambda x: x[0], "params": [1, 2], "bounds": [[0, 1], [2, 3]]}, ValueError, "tuple"),
    ],
)
def test_bad_input(circle, options, error, message):
    with pytest.raises(error, match=message):
        minimize(**{"fn": circle(), "params": 1.0} | options)


def test_a_box_too_large_for_rows_is_kept_by_clipping():
    target = np.linspace(0, 1, 150)
    result = minimize(
        lambda x: (((x - target) ** 2).sum(), x.sum()),
        0 * target,
        subject_to={1: 30},
        bounds=(0, 1),
    )
    shift = optimize.brentq(lambda s: (target - s).clip(0).sum() - 30, 0, 1)
    assert result.status == "converged" and not result.hints
    assert result.params == pytest.approx((target - shift).clip(0), abs=1e-3)


@pytest.mark.parametrize("seconds", [0, 3])
def test_no_step_begins_after_the_time_limit(circle, seconds):
    steps = []
    with mock.patch("time.time", lambda: float(len(steps))):  # Each step takes a second.
        result = minimize(circle(), 1, subject_to=ABOVE, time_limit=seconds, callback=steps.append)
    assert (result.status, result.cap, len(steps)) == ("budget", "time_limit", seconds)
    assert result.feasible and result.objective == pytest.approx(np.cos(result.params))


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"max_iterations": 0}, "iteration limit"),
        ({"max_jobs": 5}, "budget"),
        ({"tol": 0, "max_iterations": 30}, "iteration limit"),
    ],
)
def test_a_run_that_a_limit_ends_is_still_measured(circle, limit, status):
    result = minimize(circle(), 1, subject_to=ABOVE, **limit)
    assert (result.status, result.feasible) == (status, True)
    assert result.objective == pytest.approx(np.cos(result.params))
    assert result.n_jobs <= limit.get("max_jobs", 30 + 2 + 1)  # Steps, a check, the result.
