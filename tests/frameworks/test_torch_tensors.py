"""PyTorch's tensors in ``expectations``, ``minimize`` and the PennyLane optimizers."""

from collections import OrderedDict

import numpy as np
import pennylane as qml
import pytest
import torch

import pennylane_vqec as vqec

START = [0.4, 1.1]


def qnode(device="default.qubit", **options):
    @qml.qnode(qml.device(device, wires=2), **options)
    def circuit(t, field=1.0):
        qml.RY(t[0], 0)
        qml.RY(t[1], 1)
        return qml.expval(field * qml.Z(0) + qml.Z(1)), qml.expval(0.6 - qml.X(0))

    return circuit


def tensor(numbers=START, dtype=torch.float64):
    return torch.tensor(numbers, dtype=dtype, requires_grad=True)


def product_means(angles):
    ones = (angles[0] / 2).sin() ** 2
    return torch.stack([-3 * ones[0] - ones[1], ones.sum() - 1.5])


def expectations(device, shots=None):
    x = vqec.binaries("x", 2)
    problem = vqec.Problem(maximize=[3, 1] @ x, subject_to=[(x.sum() == 1.5).on_average()])
    return vqec.expectations(problem, vqec.TwoLocal, device, shots, seed=0)


@pytest.mark.parametrize("device", ["vqec.mps", "lightning.qubit"])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_expectations_has_the_formulas_values_and_jacobian(device, dtype):
    values, t = expectations(device), tensor([START], dtype)
    for given in t, t.detach(), [list(t[0])]:
        assert torch.allclose(values(given), product_means(t))
    jacobian = torch.autograd.functional.jacobian
    assert torch.allclose(jacobian(values, t), jacobian(product_means, t))
    with pytest.raises(ValueError, match="first derivatives only"):
        torch.autograd.functional.hessian(lambda t: values(t)[0], t)


def test_expectations_shifts_only_for_a_gradient_and_brings_its_equalities():
    device, t = qml.device("default.qubit"), tensor([START])
    values, opt = expectations(device, 100), vqec.torch.PPD(torch.optim.Adam([t]))
    with qml.Tracker(device) as tracker, torch.no_grad():
        values(t)
        assert tracker.totals["simulations"] == 1
        opt.step(lambda: values(t))
    assert tracker.totals["simulations"] == 1 + 5 and opt.duals[0] < 0


@pytest.mark.parametrize("kind", [vqec.PPDOptimizer, vqec.AdaptivePPDOptimizer])
@pytest.mark.parametrize("has_grad_fn", [False, True])
def test_an_optimizer_takes_the_steps_that_it_takes_with_autograd(kind, has_grad_fn):
    circuit, first, second = qnode(diff_method="parameter-shift"), kind(), kind()
    found, expected = tensor(), qml.numpy.array(START)
    grad_fn = (lambda t: torch.autograd.functional.jacobian(circuit, t)) if has_grad_fn else None
    for _ in range(4):
        found, expected = (
            first.step(circuit, found, grad_fn=grad_fn),
            second.step(circuit, expected),
        )
    assert found.requires_grad and np.allclose(found.tolist(), expected, atol=1e-10, rtol=0)


@pytest.mark.parametrize(
    ("fn", "params"),
    [
        (qnode(), tensor()),
        (qnode(interface="torch"), torch.tensor(START)),
        (qnode("lightning.qubit"), [tensor(0.4), tensor(1.1)]),
        (qnode(diff_method="parameter-shift"), OrderedDict({0: tensor(0.4), 1: 1.1})),
        (lambda t: {"cost": t.cos().sum(), 1: [0.6 - t[0].sin()]}, torch.nn.Parameter(tensor())),
    ],
)
def test_minimize_finds_the_optimum_and_stores_it(fn, params, tmp_path):
    result = vqec.minimize(
        fn, params, subject_to={1: (None, 0)}, starts=1, seed=0, checkpoint=tmp_path / "run"
    )
    assert result.feasible and result.objective == pytest.approx(-1.8, abs=1e-4)
    assert torch.is_tensor(result.params[0]) and params[0].item() == pytest.approx(0.4)
    result.save(tmp_path / "result")
    assert vqec.Minimum.load(tmp_path / "result").params[0] == result.params[0].item()


def test_minimize_with_shots_sends_what_it_sends_for_numpy():
    found, expected = (
        vqec.minimize(qnode(), params, subject_to={1: (None, 0)}, max_shots=5000, seed=0)
        for params in (tensor(), np.array(START))
    )
    assert (found.n_jobs, found.n_shots) == (expected.n_jobs, expected.n_shots)
    assert found.objective == pytest.approx(expected.objective)


def test_sectors_excited_states_and_the_lagrangians_gradient():
    @qml.qnode(qml.device("default.qubit"))
    def circuit(t, field):
        qml.RY(torch.sinh(t[0]), 0)
        qml.RY(t[1], 1)
        return qml.expval(field * qml.X(0) + 3 * qml.Z(1)), qml.expval(qml.Z(1))

    field = tensor(0.5)
    options = {"subject_to": {1: vqec.eigenvalue(1)}, "args": (field,), "starts": 1, "seed": 0}
    lowest = vqec.minimize(circuit, tensor(), **options)
    second = vqec.minimize(circuit, tensor(), orthogonal_to=[lowest], **options)
    assert [lowest.objective, second.objective] == pytest.approx([2.5, 3.5], abs=1e-3)
    lowest.lagrangian(field).backward()
    assert field.grad.item() == pytest.approx(-1, abs=1e-3)


def test_a_function_that_ignores_its_tensors_is_warned_of():
    other = tensor()
    with pytest.warns(UserWarning, match="do not depend"):
        vqec.minimize(lambda t: other.sum(), tensor())


def test_tensors_from_numpy_parameters_are_refused():
    with pytest.raises(TypeError, match="as PyTorch tensors"):
        vqec.PPDOptimizer().step(lambda t: torch.ones(2), qml.numpy.array(START))
