"""Budgets, limits and outages, on mocks of paid devices."""

import math
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import botocore.exceptions
import numpy as np
import pennylane as qml
import pytest
import requests
from pennylane.exceptions import DeviceError
from qiskit_ibm_runtime import exceptions as ibm
from qiskit_ibm_runtime.api.exceptions import RequestsApiError

import pennylane_vqec as vqec
from pennylane_vqec.backend.outages import is_transient
from pennylane_vqec.backend.shot_limits import ShotLimits
from pennylane_vqec.cli import main
from pennylane_vqec.mps import MPSDevice

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*within the default cap|.*no more than the default cap"
)

STORED = Path(__file__).parent.parent / "data"
GRADIENTS = pytest.mark.parametrize("gradient", ["parameter-shift", "score"])


class Paid(MPSDevice):
    """Keeps a bill. The jobs numbered in ``failing``, from 1, are billed and raise ``error``."""

    name = "paid"
    two_local_estimator = None

    def __init__(self, failing=(), error=ConnectionError, takes=(1, np.inf), strays=0):
        super().__init__(seed=0)
        self.failing, self.error, self.takes, self.strays = failing, error, takes, strays
        self.bill = []

    @property
    def spent(self):
        return len(self.bill), sum(map(len, self.bill)), sum(map(sum, self.bill))

    def execute(self, circuits, execution_config=None):
        shots = [circuit.shots.total_shots or 0 for circuit in circuits]
        assert all(self.takes[0] <= each <= self.takes[1] for each in shots if each)
        self.bill.append(shots)
        if len(self.bill) in self.failing:
            raise self.error("the line went dead")
        if self.strays:
            more = self._rng.integers(-self.strays, self.strays + 1, len(shots))
            circuits = [c.copy(shots=int(n)) for c, n in zip(circuits, shots + more, strict=True)]
        # A generator for each job's angles, so that a failed try does not shift later samples.
        # The angles are rounded because their last bits differ between processors.
        angles = np.concatenate([np.ravel(a) for a in circuits[0].get_parameters(False)])
        return MPSDevice(seed=abs(hash(tuple(angles.round(6))))).execute(circuits)


def cost(result):
    return result.n_jobs, result.n_circuits, result.n_shots


@pytest.fixture(autouse=True)
def pauses():
    with mock.patch("pennylane_vqec.backend.outages.time") as clock:
        yield lambda: [call.args[0] for call in clock.sleep.call_args_list]


@pytest.fixture
def solve(knapsack):
    return partial(vqec.solve, knapsack, depth=1, seed=0)


@pytest.mark.parametrize("max_jobs", [2, 3, 8])
@pytest.mark.parametrize(
    "options",
    [{}, {"gradient": "score"}, {"shots": None}, {"optimizer": vqec.PPDOptimizer()}, {"starts": 2}],
)
def test_plan_result_and_bill_agree_within_max_jobs(knapsack, solve, options, max_jobs):
    options = options | {"device": (device := Paid()), "max_jobs": max_jobs}
    plan, result = vqec.dry_run(knapsack, depth=1, **options), solve(**options)
    assert cost(plan) == cost(result) == device.spent
    assert max_jobs - 2 < result.n_jobs <= max_jobs


@GRADIENTS
def test_max_jobs_holds_on_the_default_simulator(solve, gradient):
    with qml.Tracker(device := qml.device("vqec.mps")) as tracker:
        result = solve(device=device, gradient=gradient, max_jobs=30)
    assert result.n_jobs == tracker.totals["batches"] == 30
    assert result.objective == 7


@pytest.mark.parametrize("n", [1, 4, 20, 60])
@pytest.mark.parametrize("is_hard", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"gradient": "score"},
        {"optimizer": vqec.PPDOptimizer()},
        {"starts": 3},
        {"shots": vqec.growing_shots(5, 500, 50)},
        {"shot_limits": (100, 2000)},
    ],
)
def test_a_default_run_is_planned_to_fit_ten_minutes(n, is_hard, options):
    x = vqec.binaries("x", n)
    row = x.sum() <= n / 2
    problem = vqec.Problem(maximize=x.sum(), subject_to=[row if is_hard else row.on_average()])
    plan = vqec.dry_run(problem, device=Paid(), **options)
    assert plan.qpu_seconds == pytest.approx(2 * plan.n_jobs + 0.00035 * plan.n_shots, abs=0.1)
    assert plan.qpu_seconds <= 600
    assert plan.steps > 15


@pytest.mark.parametrize(
    ("caps", "is_lifted"),
    [
        ({"max_jobs": 10**4}, False),
        ({"max_shots": math.inf}, False),
        ({"max_iterations": 900}, False),
        ({"max_shots": 10**9, "max_circuits": math.inf}, False),
        ({"max_jobs": 10**4, "max_shots": 10**9}, True),
        ({"max_jobs": math.inf, "max_shots": math.inf}, True),
    ],
)
def test_it_takes_jobs_and_shots_to_replace_ten_minutes(knapsack, recwarn, caps, is_lifted):
    plan = vqec.dry_run(knapsack, device=Paid(), optimizer=vqec.PPDOptimizer(), **caps)
    assert (plan.qpu_seconds > 600) == (plan.steps == 1000) == is_lifted
    told = "paid is no known", "within the default cap of 10 QPU minutes", "both max_jobs and"
    assert [all(part in str(w.message) for part in told) for w in recwarn] == [True] * (
        not is_lifted
    )


@pytest.mark.parametrize(
    ("limits", "cap"),
    [
        ({"max_jobs": 3}, "max_jobs"),
        ({"max_jobs": 99, "max_shots": 900}, "max_shots"),
        ({"max_circuits": 40}, "max_circuits"),
        ({"max_jobs": 99, "time_limit": 0}, "time_limit"),
        ({"shots": 30_000}, "the default cap of 10 QPU minutes"),
        ({"max_iterations": 2}, None),
    ],
)
def test_the_result_names_the_cap_that_it_reached(solve, limits, cap):
    result = solve(device=Paid(), tol=0, **limits)
    assert (result.cap, result.status == "budget") == (cap, cap is not None)
    assert (f"budget ({cap})" in str(result)) == (cap is not None)


def test_a_retry_needs_room_only_for_the_jobs_that_are_unpaid(solve):
    result = solve(device=Paid({2}), optimizer=vqec.PPDOptimizer(), max_jobs=4)
    assert (len(result.history), result.n_jobs) == (1, 4)


@pytest.mark.parametrize("threaded", [False, True])
def test_after_ctrl_c_nothing_is_sent(solve, threaded):
    with ThreadPoolExecutor(1) as pool:
        device = Paid({3}, KeyboardInterrupt)
        result = solve(device=device, executor=pool if threaded else None)
    assert (result.status, len(device.bill), result.feasible) == ("interrupted", 3, True)


def test_a_shot_schedule_is_not_read_past_max_iterations(solve):
    result = solve(device=Paid(), shots=lambda k: [5, 9][k - 1], max_iterations=2)
    assert result.history.n_shots.tolist() == [11 * 5, 11 * (5 + 9)]


def test_the_default_budget_covers_retries_and_is_granted_once(solve, tmp_path):
    run = partial(solve, gradient="score", tol=0, shots=20_000, checkpoint=tmp_path / "run")
    run(device="vqec.mps", starts=1, max_iterations=70)
    device = Paid(failing=range(1, 1000, 4))
    run(device=device, callback=lambda step: step.iteration == 80)
    results = [run(device=device) for _ in range(2)]
    jobs, _, shots = device.spent
    assert 570 < 2 * jobs + 0.00035 * shots <= 600
    assert [(result.status, result.probability > 0.9) for result in results] == [
        ("budget", True)
    ] * 2


@GRADIENTS
def test_a_device_may_return_a_few_shots_more_or_fewer(solve, gradient):
    device = Paid(strays=3)
    result = solve(device=device, gradient=gradient, shots=20, max_jobs=25, max_shots=6000)
    assert (result.bitstring, cost(result)) == ("01100", device.spent)
    assert result.n_jobs <= 25 and result.n_shots <= 6000
    assert result.probability > 0.9
    assert {result.sample(40, Paid(strays=3, takes=(1, 40)), k).shape for k in range(5)} == {
        (40, 5)
    }


def test_each_shifted_circuit_is_averaged_over_its_own_samples():
    problem = vqec.Problem(minimize=vqec.binaries("x", 2) @ [1, 2] + 1000)
    values = vqec.expectations(problem, vqec.TwoLocal, Paid(strays=9), shots=10, seed=0)
    # Both shifts of an angle give a certain bit, and the other wire's is the same in both.
    for angles in ([np.pi / 2, 0], [np.pi / 2, np.pi]):
        assert qml.jacobian(values)(qml.numpy.array([angles]))[0, 0, 0] == pytest.approx(0.5)


def told_as_on_qiskit(device):
    device.backend = SimpleNamespace(options=SimpleNamespace(validator={"shots": (100, 2000)}))
    return {}


def told_in_part(device):
    device.max_shots = 2000
    return {"shot_limits": (100, None)}


@GRADIENTS
@pytest.mark.parametrize(
    "tell",
    [told_as_on_qiskit, told_in_part, lambda _: {"shot_limits": (100, 2000)}],
)
def test_a_devices_limits_on_shots_are_kept(tell, gradient):
    x, device = vqec.binaries("x", 2), Paid(takes=(100, 2000))
    problem = vqec.Problem(maximize=x.sum(), subject_to=[(x.sum() <= 1).on_average()])
    options = tell(device) | {"device": device, "gradient": gradient, "depth": 1, "max_jobs": 4}
    plan, result = vqec.dry_run(problem, **options), vqec.solve(problem, seed=0, **options)
    assert device.bill[-1] == [2000] * 5
    assert cost(result) == device.spent
    # The plan also covers a second evaluation, in case the circuit misses its constraint.
    assert np.subtract(cost(plan), cost(result)).tolist() == [1, 5, 10_000]
    assert 0 < result.standard_error < 1.001 / np.sqrt(10_000)


@pytest.mark.parametrize("max_shots", [100, 199, 1234, 3001, 9999])
@pytest.mark.parametrize("shots", ["auto", 151, vqec.growing_shots(1, 400, 3)])
def test_max_shots_holds_within_narrow_limits(solve, shots, max_shots):
    device = Paid(takes=(100, 150))
    result = solve(device=device, shots=shots, shot_limits=(100, 150), max_shots=max_shots)
    assert cost(result) == device.spent
    assert result.n_shots <= max_shots
    assert not np.isnan(result.probability)


@pytest.mark.parametrize(
    "limits", [ShotLimits(), ShotLimits(5, 7), ShotLimits(0, 4), ShotLimits(6, 6)]
)
def test_at_most_is_never_rounded_up(limits):
    for shots in range(1, 60):
        assert np.prod(limits.split(shots)) >= shots
        kept = limits.at_most(shots)
        assert (kept == 0) == (shots < limits.least)
        assert not kept or shots >= np.prod(limits.split(kept)) == kept


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 50, "shot_limits": (100, None)}, "at least 100 shots a circuit, got 50"),
        ({"shots": None, "shot_limits": (100, None)}, "only samples"),
        ({"max_shots": 99, "shot_limits": (100, None)}, "final evaluation alone.*100 shot"),
        ({"max_jobs": 1, "shots": None}, "final evaluation alone takes 2 job"),
        ({"shots": 10**5}, "past the default cap of 10 QPU minutes"),
        ({"shot_limits": (9, 5)}, "exceed the most"),
        ({"shot_limits": 2000}, "must be a pair"),
        ({"shot_limits": (1.5, 9)}, "shot_limits must be a whole number"),
        ({"max_jobs": 0}, "max_jobs must be"),
        ({"max_circuits": -math.inf}, "max_circuits must be"),
        ({"retries": -1}, "retries must be"),
        ({"entanglement": "ring"}, "entanglement must be"),
        ({"entanglement": "linear", "ansatz": qml.BasicEntanglerLayers}, "one of the two"),
        (
            {"entanglement": "linear", "ansatz": partial(vqec.TwoLocal, ladder=True)},
            "one of the two",
        ),
    ],
)
def test_what_cannot_run_is_refused_before_anything_is_sent(knapsack, options, message):
    for call in (vqec.dry_run, vqec.solve):
        with pytest.raises((ValueError, TypeError), match=message):
            call(knapsack, device=(device := Paid()), **options)
        assert not device.bill


@pytest.mark.parametrize("threaded", [False, True])
@pytest.mark.parametrize(
    "options",
    [{}, {"gradient": "score"}, {"shots": None}, {"optimizer": vqec.ExtragradientOptimizer()}],
)
def test_failed_batches_are_sent_again_and_no_others(solve, pauses, options, threaded):
    run = partial(solve, max_iterations=3, **options)
    steady = run(device=Paid())
    # The second job three times, the third once, and the very last one twice.
    device = Paid(failing={2, 3, 4, 6, steady.n_jobs + 4, steady.n_jobs + 5})
    with ThreadPoolExecutor(1) as pool:
        result = run(device=device, executor=pool if threaded else None)
    assert np.array_equal(result.params, steady.params)
    assert (result.solutions, result.probability) == (steady.solutions, steady.probability)
    assert cost(result) == device.spent
    assert result.n_jobs == steady.n_jobs + 6
    assert pauses() == [1, 2, 4, 1, 1, 2]


@pytest.mark.parametrize("seed", range(12))
def test_the_caps_hold_through_random_outages_and_resuming(solve, tmp_path, seed):
    rng = np.random.default_rng(seed)
    device = Paid(set(np.flatnonzero(rng.random(40) < 0.4)), TimeoutError, (20, 60), strays=2)
    options = [{}, {"gradient": "score"}, {"optimizer": vqec.PPDOptimizer()}, {"starts": 2}][
        seed % 4
    ]
    caps = {"max_jobs": int(rng.integers(5, 25)), "max_shots": int(rng.integers(500, 6000))}
    options |= caps | {"shot_limits": (20, 60), "retries": 1, "checkpoint": tmp_path / "run"}
    for _ in range(8):
        try:
            assert solve(device=device, **options).status != "interrupted"
        except TimeoutError as error:
            assert error.result.status == "interrupted"
    jobs, _, shots = device.spent
    assert 0 < jobs <= caps["max_jobs"] and shots <= caps["max_shots"]


def test_a_kill_during_a_retry_still_counts_every_try(solve, tmp_path):
    path, kills = tmp_path / "run", []

    class Watched(Paid):
        def execute(self, circuits, execution_config=None):
            kills.append(path.read_bytes())
            return super().execute(circuits, execution_config)

    run = partial(solve, max_jobs=7, checkpoint=path)
    run(device=Watched(failing={2, 3, 4}))
    for sent, left_behind in enumerate(kills, 1):
        path.write_bytes(left_behind)
        run(device=(second := Paid()))
        assert sent + len(second.bill) == 7


@pytest.mark.parametrize(("error", "tries"), [(ConnectionError, 4), (PermissionError, 1)])
@GRADIENTS
def test_the_error_carries_the_best_result_so_far(solve, gradient, error, tries, tmp_path):
    device = Paid(range(6, 99), error)
    with pytest.raises(error, match="went dead") as caught:
        solve(device=device, gradient=gradient)
    result = caught.value.result
    assert (result.bitstring, result.status, len(result.history)) == ("01100", "interrupted", 5)
    assert cost(result) == device.spent and result.n_jobs == 5 + tries
    assert np.isnan(result.probability)
    result.save(tmp_path / "result")
    assert vqec.Result.load(tmp_path / "result").sample(99).mean(0).round().tolist() == [
        0,
        1,
        1,
        0,
        0,
    ]


def test_the_samples_of_a_step_that_was_cut_short_are_kept(solve):
    with pytest.raises(ConnectionError) as caught:
        solve(device=Paid({2}), optimizer=vqec.PPDOptimizer(), retries=0)
    assert caught.value.result.feasible and not len(caught.value.result.history)


def test_an_error_that_is_not_the_devices_is_not_retried(solve, pauses):
    def report(step):
        raise TimeoutError

    with pytest.raises(TimeoutError) as caught:
        solve(device=(device := Paid()), callback=report)
    assert (len(device.bill), pauses(), caught.value.result.feasible) == (1, [], True)


def test_a_failed_evaluation_is_never_converged(solve, tmp_path):
    run = partial(solve, gradient="score", shots=20)
    whole = run(device=Paid())
    assert whole.status == "converged"
    run = partial(run, max_shots=10**6, retries=0, checkpoint=tmp_path / "run")
    with pytest.raises(ConnectionError) as caught:
        run(device=Paid({whole.n_jobs}))
    assert caught.value.result.status == "interrupted"
    spent = run(device=Paid(), max_jobs=whole.n_jobs)
    assert (spent.status, spent.bitstring) == ("budget", "01100") and np.isnan(spent.probability)
    again = run(device=(device := Paid()))
    assert (again.status, again.probability, device.bill) == (
        "converged",
        whole.probability,
        [[1000]],
    )


def raised_from(error, cause):
    error.__cause__ = cause
    return error


def in_handler(error, handled, is_from_none):
    error.__context__, error.__suppress_context__ = handled, is_from_none
    return error


def aws_error(code, status):
    response = {"Error": {"Code": code}, "ResponseMetadata": {"HTTPStatusCode": status}}
    return botocore.exceptions.ClientError(response, "CreateQuantumTask")


def http_error(status):
    return requests.HTTPError(response=SimpleNamespace(status_code=status))


@pytest.mark.parametrize(
    ("error", "expected"),
    [
        (BrokenPipeError(), True),
        (requests.ConnectionError(), True),
        (requests.ReadTimeout(), True),
        (botocore.exceptions.EndpointConnectionError(endpoint_url=""), True),
        (botocore.exceptions.ReadTimeoutError(endpoint_url=""), True),
        (ibm.RuntimeJobTimeoutError(""), True),
        (raised_from(RequestsApiError(""), requests.ConnectionError()), True),
        (raised_from(RequestsApiError(""), http_error(503)), True),
        (raised_from(RequestsApiError(""), http_error(403)), False),
        (raised_from(RequestsApiError(""), requests.exceptions.RetryError()), True),
        (in_handler(RequestsApiError(""), http_error(503), False), True),
        (in_handler(ibm.IBMRuntimeError(""), RequestsApiError("", 429), True), True),
        (in_handler(ibm.IBMRuntimeError(""), RequestsApiError("", 400), True), False),
        (ibm.IBMRuntimeError("Failed to run program: 502 Server Error: Bad Gateway"), True),
        (in_handler(ValueError(), ConnectionError(), False), False),
        (aws_error("ThrottlingException", 400), True),
        (aws_error("ServiceUnavailable", 503), True),
        (aws_error("ValidationException", 400), False),
        (ibm.RuntimeJobMaxTimeoutError(""), False),
        (ibm.IBMNotAuthorizedError(""), False),
        (ValueError("timeout must be positive"), False),
    ],
)
def test_which_errors_are_retried(error, expected):
    assert is_transient(error) == expected


def test_a_device_that_returns_no_samples_is_named(solve):
    class Empty(Paid):
        def execute(self, circuits, execution_config=None):
            return tuple(bits[:0] for bits in super().execute(circuits, execution_config))

    with pytest.raises(DeviceError, match="paid did not return samples"):
        solve(device=Empty())


def test_the_command_prints_and_saves_what_was_paid_for(knapsack, tmp_path, capsys):
    vqec.write(knapsack, model := tmp_path / "p.lp")
    flags = [
        "--max-jobs",
        "9",
        "--max-circuits",
        "inf",
        "--retries",
        "1",
        "--shot-limits",
        "30,",
        "--entanglement",
        "linear",
    ]
    device = Paid(range(3, 9), takes=(30, np.inf))
    with mock.patch("pennylane_vqec.measure.runner.make_device", return_value=device):
        code = main(["solve", str(model), *flags, "--depth", "1", "--save", str(tmp_path / "r")])
    printed, saved = capsys.readouterr(), vqec.Result.load(tmp_path / "r")
    assert (code, saved.n_jobs, saved.ansatz.entanglement) == (3, 4, "linear")
    assert "interrupted" in printed.out and "went dead" in printed.err


def test_a_checkpoint_of_format_2_goes_on_at_a_job_a_step(knapsack, tmp_path):
    shutil.copy(STORED / "checkpoint_v2.json", path := tmp_path / "run")
    result = vqec.solve(knapsack, device=(device := Paid()), checkpoint=path, max_iterations=22)
    assert result.n_jobs == 22 * len(result.histories) + 2
    assert len(device.bill) == 2 * len(result.histories) + 1
    assert vqec.Result.load(STORED / "result_v2.json").n_jobs is None


def test_files_of_format_3_still_open(knapsack, tmp_path):
    assert cost(vqec.Result.load(STORED / "result_v3.json")) == (4, 34, 2650)
    shutil.copy(STORED / "checkpoint_v3.json", path := tmp_path / "run")
    result = vqec.solve(knapsack, device=(device := Paid()), depth=1, checkpoint=path)
    assert (result.status, result.n_jobs) == ("converged", 4 + len(device.bill))


@pytest.mark.parametrize(
    ("n", "entanglement", "gates", "depth"),
    [
        (2, "full", 2, 2),
        (3, "full", 8, 8),
        (40, "full", 156, 156),
        (40, "linear", 78, 4),
        (40, "circular", 80, 4),
        (41, "circular", 82, 6),
    ],
)
def test_a_dry_run_counts_the_two_qubit_gates_that_are_sent(n, entanglement, gates, depth):
    layers = dict.fromkeys(range(n), 0)
    pairs = []

    class Counting(Paid):
        def execute(self, circuits, execution_config=None):
            sent = circuits[0].operations[0].decomposition()
            pairs.extend(gate.wires for gate in sent if len(gate.wires) == 2)
            return super().execute(circuits, execution_config)

    problem = vqec.Problem(maximize=vqec.binaries("x", n).sum())
    options = {"device": Counting(), "entanglement": entanglement, "max_iterations": 0, "depth": 3}
    plan = vqec.dry_run(problem, **options)
    assert vqec.solve(problem, **options).ansatz.entanglement == entanglement
    for a, b in pairs:
        layers[a] = layers[b] = 1 + max(layers[a], layers[b])
    assert (plan.two_qubit_gates, len(pairs)) == (gates, gates)
    assert plan.two_qubit_depth == max(layers.values()) <= depth


def test_gates_are_counted_in_any_ansatz(knapsack):
    def prepared(params, wires):
        qml.StatePrep(np.eye(1, 2**7)[0], range(7))
        qml.RY(params[0, 0], wires[0])

    assert vqec.dry_run(knapsack, ansatz=qml.BasicEntanglerLayers).two_qubit_gates == 3 * 5
    plan = vqec.dry_run(knapsack, ansatz=prepared, device=qml.device("default.qubit", seed=0))
    assert (plan.two_qubit_gates, plan.qpu_seconds) == (None, None)
