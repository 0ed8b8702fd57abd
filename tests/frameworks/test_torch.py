"""``vqec.torch.PPD``, against ``PPDOptimizer``, plain PyTorch and known optima."""

import copy
import io

import numpy as np
import pennylane as qml
import pytest
import torch
from two_angles import qnode

import pennylane_vqec as vqec
from pennylane_vqec.torch import PPD

START, COSINE = [0.4, 1.1], np.sqrt(1 - 0.7**2)


def formula(t):
    return t.cos().prod(), 0.7 - t[0].sin(), t[1].cos() - 0.6


@pytest.fixture
def double_tensors():
    """PennyLane hands on lightning's values in PyTorch's default precision."""
    torch.set_default_dtype(torch.float64)
    yield
    torch.set_default_dtype(torch.float32)


def angles(dtype=torch.float64):
    return torch.tensor(START, dtype=dtype, requires_grad=True)


@pytest.mark.parametrize(
    "fn", [formula, qnode(), qnode("parameter-shift"), qnode("adjoint", "lightning.qubit")]
)
@pytest.mark.parametrize("sizes", [(0.3, 0.2, 0.4), (vqec.harmonic(2), 0, [0.1, 0.7])])
def test_with_sgd_it_takes_the_steps_of_ppd_optimizer(fn, sizes, double_tensors):
    reference, circuit = vqec.PPDOptimizer(0.2, *sizes, equalities=[1], duals=[0.1, -0.2]), qnode()
    expected, t = qml.numpy.array(START), angles()
    opt = PPD(torch.optim.SGD([t], lr=0.2), *sizes, equalities=[1], duals=[0.1, -0.2])
    for _ in range(30):
        expected, cost = reference.step_and_cost(circuit, expected)
        values = opt.step(lambda: fn(t))
    found = [*t.tolist(), *opt.duals.tolist(), *values.tolist()]
    wanted = [*expected, *reference.duals, cost, *reference.constraint_values]
    assert np.allclose(found, wanted, atol=1e-12, rtol=0)


@pytest.mark.parametrize("units", [(1, 1, 1), (1e3, 1e-2, 1e4)])
def test_the_defaults_reach_the_optimum_in_any_units(units):
    t = angles(torch.float32)
    opt = PPD(torch.optim.Adam([t], lr=0.05), equalities=[1])
    for _ in range(400):
        values = opt.step(lambda: torch.stack(formula(t)) * torch.tensor(units))
    assert np.allclose(values.numpy() / units, [-0.6 * COSINE, 0, 0], atol=2e-3)
    duals = opt.duals.numpy() * units[1:] / units[0]
    assert np.allclose(duals, [0.6 * 0.7 / COSINE, COSINE], atol=0.02)


@pytest.mark.parametrize(("perturbation", "circuits"), [(0, 5), (0.1, 6)])
def test_a_step_takes_one_jacobian(perturbation, circuits):
    t, circuit = angles(), qml.set_shots(qnode("parameter-shift"), 10)
    with qml.Tracker(circuit.device) as tracker:
        PPD(torch.optim.Adam([t]), perturbation=perturbation).step(lambda: circuit(t))
    assert tracker.totals["simulations"] == circuits


def hybrid(diff_method="backprop"):
    @qml.qnode(qml.device("default.qubit"), diff_method=diff_method)
    def circuit(inputs, weights):
        qml.AngleEmbedding(inputs, range(2))
        qml.BasicEntanglerLayers(weights, range(2), rotation=qml.RY)
        return [qml.expval(qml.Z(wire)) for wire in range(2)]

    torch.manual_seed(0)
    return torch.nn.Sequential(
        qml.qnn.TorchLayer(circuit, {"weights": (2, 2)}), torch.nn.Linear(2, 1), torch.nn.Flatten(0)
    )


def trainer(model, schedules_inner=False, **options):
    groups = [{"params": model[0].parameters(), "lr": 0.1}, {"params": model[1].parameters()}]
    opt = PPD(adam := torch.optim.Adam(groups, lr=0.05), **options)
    return opt, torch.optim.lr_scheduler.ExponentialLR(adam if schedules_inner else opt, 0.99)


def fit(model, opt, schedule, steps):
    for k in steps:
        batch = torch.randn(64, 2, generator=torch.Generator().manual_seed(k))

        def closure(batch=batch):
            output = model(batch)
            return ((output - 2) ** 2).mean(), output.mean() - 1

        opt.step(closure)
        schedule.step()
    return torch.cat([*(p.detach().ravel() for p in model.parameters()), opt.duals])


@pytest.mark.filterwarnings("error:.*lr_scheduler")
def test_a_torch_layer_on_minibatches_meets_its_constraint():
    model = hybrid()
    opt, schedule = trainer(model)
    fit(model, opt, schedule, range(250))
    assert model(torch.randn(4000, 2)).mean().item() == pytest.approx(1, abs=0.03)
    assert opt.duals.item() == pytest.approx(2, abs=0.2)
    assert [g["lr"] for g in opt.param_groups] == pytest.approx(np.array([0.1, 0.05]) * 0.99**250)


def test_parameter_shift_on_a_batch_equals_backpropagation():
    found = [
        fit(model, *trainer(model, perturbation=0.1), range(2))
        for model in map(hybrid, ("backprop", "parameter-shift"))
    ]
    assert torch.allclose(*found, atol=1e-4)


@pytest.mark.parametrize("schedules_inner", [False, True])
def test_a_saved_run_resumes_exactly(schedules_inner):
    def parts():
        model = hybrid()
        return model, *trainer(model, schedules_inner, perturbation=vqec.harmonic(0.1))

    first, second, file = parts(), parts(), io.BytesIO()
    fit(*first, range(5))
    torch.save([part.state_dict() for part in first], file)
    file.seek(0)
    for part, state in zip(second, torch.load(file, weights_only=True), strict=True):
        part.load_state_dict(state)
    assert torch.equal(fit(*second, range(5, 10)), fit(*parts(), range(10)))


def test_a_state_of_version_1_opens_and_others_are_refused():
    t = angles()
    opt = PPD(inner := torch.optim.SGD([t], lr=0.1), dual_stepsize=vqec.harmonic(1))
    own = {"version": 1, "duals": [0.5], "count": 3, "scales": [1.0, 2.0]}
    opt.load_state_dict(inner.state_dict() | {"pennylane_vqec": own})
    with pytest.raises(ValueError, match="no multipliers"):
        opt.load_state_dict(inner.state_dict())
    with pytest.raises(ValueError, match="Upgrade"):
        opt.load_state_dict(inner.state_dict() | {"pennylane_vqec": {"version": 3}})
    opt.step(lambda: (t[0], 2 + 0 * t[0]))
    assert opt.duals.tolist() == copy.deepcopy(opt).duals.tolist() == [1.0]


def plateau_run(rows, bounds, schedules_inner=False):
    """A function that takes steps to the shortest x with rows @ x = bounds, and what it changes."""
    x = torch.zeros(rows.shape[1], dtype=torch.float64, requires_grad=True)
    opt = PPD(adam := torch.optim.Adam([x], lr=0.05), equalities=range(len(bounds)))
    scheduler = torch.optim.lr_scheduler.ReduceLROnPlateau(adam if schedules_inner else opt)

    def run(steps):
        for _ in range(steps):
            scheduler.step(opt.step(lambda: (x @ x, rows @ x - bounds))[0])

    return run, x.data, opt, scheduler


def equations(seed):
    rng = np.random.default_rng(seed)
    return torch.tensor(rng.normal(size=(2, 6))), torch.tensor(rng.normal(size=2))


@pytest.mark.parametrize("seed", range(4))
def test_a_plateau_scheduler_cuts_the_rate_only_once_the_constraints_hold(seed):
    rows, bounds = equations(seed)
    run, x, opt, _ = plateau_run(rows, bounds, schedules_inner=seed % 2)
    run(1000)
    assert torch.allclose(x, rows.pinverse() @ bounds, atol=5e-3)
    assert opt.param_groups[0]["lr"] < 1e-4


@pytest.mark.parametrize("version", [1, 2])
def test_a_run_with_a_plateau_scheduler_resumes(version):
    (run, x, *parts), (resume, y, *fresh) = (plateau_run(*equations(0)) for _ in range(2))
    run(11 if version == 2 else 5)
    states = copy.deepcopy([part.state_dict() for part in parts])
    if version == 1:
        own = states[0]["pennylane_vqec"]
        states[0]["pennylane_vqec"] = {k: own[k] for k in ("duals", "count", "scales")}
        states[0]["pennylane_vqec"]["version"] = 1
    y.copy_(x)
    for part, state in zip(fresh, states, strict=True):
        part.load_state_dict(state)
    run(40)
    resume(40)
    assert torch.equal(x, y) and torch.equal(parts[0].duals, fresh[0].duals)


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_a_plateau_scheduler_is_left_alone_where_no_constraint_binds(is_wrapped):
    t = angles()
    opt = PPD(sgd := torch.optim.SGD([t], lr=1.0))
    scheduler = torch.optim.lr_scheduler.ReduceLROnPlateau(sgd, factor=0.5, patience=2)
    for _ in range(10):
        if is_wrapped:
            opt.step(lambda: (t.cos().sum(), t[0] - 9))
        scheduler.step(1.0)
    assert sgd.param_groups[0]["lr"] == 0.5**3


@pytest.mark.parametrize("kind", [torch.optim.Adam, torch.optim.SGD])
def test_the_multipliers_wait_and_slow_down_with_the_rate(kind):
    def dual(rate, *sizes):
        t = angles()
        opt = PPD(kind([t], lr=0.1), *sizes)
        opt.param_groups[0]["lr"] = rate
        for _ in range(9):
            opt.step(lambda: formula(t))
        return opt.duals[0].item()

    assert dual(0.0) == dual(0.0, 0.3, 0.2, 0.4) == 0
    assert dual(1e-5) / dual(1e-7) == pytest.approx(100, rel=0.01)


def test_frozen_unused_added_and_sparse_parameters_and_hooks_work_as_usual():
    t, unused, frozen = angles(), angles(), torch.ones(2)
    table = torch.nn.Embedding.from_pretrained(torch.ones(3, 1), freeze=False, sparse=True)
    opt = PPD(torch.optim.SGD([t, unused, frozen], lr=1.0), perturbation=0.1)
    opt.add_param_group({"params": table.parameters(), "lr": 0.5})
    opt.register_step_pre_hook(lambda *_: torch.nn.utils.clip_grad_value_([t], 0.1))
    opt.step(lambda: ((t * frozen).sum() + table(torch.tensor([1, 1])).sum(), t[0] - 9))
    assert np.allclose(t.tolist(), [0.3, 1.0]) and table.weight.ravel().tolist() == [1, 0, 1]
    assert unused.tolist() == START and unused.grad is None and frozen.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("fn", "message"),
    [
        (lambda t: (t[0], t[1] * np.nan), "Constraint 0 is NaN"),
        (lambda t: (t[0], (t[0] - START[0]).sqrt() * 0 + 1), "gradient is NaN"),
        (lambda t: (100 * t[0], t[0].log()), "Constraint 0 is NaN"),
        (lambda t: (t[0], t[1] <= 1), "as g - b"),
        (lambda t: (t, t[0]), r"the shape \(2,\)"),
        (lambda t: t.detach(), "do not depend"),
        (lambda t: (loss := t.sin().sum(), loss.backward())[0], "not call backward"),
    ],
)
def test_a_bad_closure_is_refused_and_changes_nothing(fn, message):
    t = angles()
    opt = PPD(torch.optim.Adam([t]), perturbation=0.1)
    with pytest.raises((TypeError, ValueError, RuntimeError), match=message):
        opt.step(lambda: fn(t))
    assert t.tolist() == START and opt.duals is None and not opt.state


def test_misuse_is_named():
    t = angles()
    with pytest.raises(TypeError, match=r"torch\.optim optimizer"):
        PPD([t])
    with pytest.raises(TypeError, match="LBFGS"):
        PPD(torch.optim.LBFGS([t]))
    with pytest.raises(ValueError, match="maximize"):
        PPD(torch.optim.SGD([t], maximize=True)).step(lambda: formula(t))
    opt = PPD(torch.optim.SGD([t]))
    with pytest.raises(TypeError, match="takes a function"):
        opt.step()
    with pytest.warns(UserWarning, match="Output 1 of the closure has no gradient"):
        opt.step(lambda: (t[0], (t > 0).float().mean()))
    with pytest.raises(ValueError, match="changed from 1 to 2"):
        opt.step(lambda: formula(t))


def test_a_constraint_that_no_step_mends_is_named():
    x = torch.zeros(1, requires_grad=True)
    opt = PPD(torch.optim.Adam([x], lr=0.05))
    with pytest.warns(UserWarning, match="Constraint 0 is broken by 1,"):
        for _ in range(160):
            opt.step(lambda: ((x**2).sum(), 1 - (x**2).sum()))
