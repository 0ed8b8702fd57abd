"""Bills, outages and Ctrl-C on IBM's and Braket's own job classes, over mocks of their servers.

No cloud device, session or client is made. The circuits run on local simulators.
"""

import math
import threading
import time
from concurrent import futures
from functools import partial
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pennylane as qml
import pytest
import requests
from botocore.exceptions import ClientError, EndpointConnectionError, IncompleteReadError
from braket.aws import AwsQuantumTask
from braket.devices import LocalSimulator
from braket.pennylane_plugin.braket_device import BraketAwsQubitDevice, BraketQubitDevice
from braket.program_sets import ProgramSet
from braket.task_result import ProgramSetExecutableFailure
from pennylane.exceptions import DeviceError
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import IBMBackend, RuntimeJobV2, SamplerV2
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import IBMRuntimeError, RuntimeJobFailureError

import pennylane_vqec as vqec
from pennylane_vqec.backend.providers import billing_of
from pennylane_vqec.run import storage

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore:.*within the default cap|.*no more than the default cap"
)


def knapsack(n):
    x = vqec.binaries("x", n)
    return vqec.Problem(maximize=np.arange(n, 0, -1) @ x, subject_to=[x.sum() <= 2])


OPTIONS = {"depth": 1, "shots": 10, "gradient": "parameter-shift", "max_iterations": 2, "seed": 0}
solve = partial(vqec.solve, knapsack(3), **OPTIONS)


def by_solve(device, **options):
    return solve(device=device, **options)


def by_qnode(device, **options):
    """As many jobs as ``by_solve``, of which the second has six circuits."""

    @qml.qnode(device := vqec.batched(device, **options), shots=10)
    def circuit(angles):
        vqec.TwoLocal(angles, range(3))
        return qml.expval(qml.Z(0) + qml.Z(1) @ qml.Z(2)), qml.expval(qml.Z(1))

    vqec.PPDOptimizer().step(circuit, qml.numpy.ones((1, 3)))
    return device


BOTH_WAYS = pytest.mark.parametrize("run", [by_solve, by_qnode])


@pytest.fixture(autouse=True)
def pauses():
    with mock.patch("pennylane_vqec.backend.outages.time") as clock:
        yield lambda: [call.args[0] for call in clock.sleep.call_args_list]


def unavailable():
    """A 503 as IBM's client reports it."""
    error = RequestsApiError("unavailable")
    error.__cause__ = requests.exceptions.RetryError()
    return error


class IBMServer:
    """The status of job-1 is each of ``polls`` in turn; an error among them is raised."""

    def __init__(self):
        self.sent, self.cancelled, self.polls = [], [], iter(())
        self.replies = iter(())
        self.refusals, self.cancel_errors, self.run = [], [], SamplerV2.run
        self.device = qml.device("qiskit.remote", wires=3, backend=AerSimulator())

    def submit(self, sampler, pubs, shots):
        if self.refusals and len(self.sent) == 1:
            try:
                raise self.refusals.pop()
            except RequestsApiError as error:
                raise IBMRuntimeError(f"Failed to run program: {error}") from None
        result = self.run(sampler, pubs, shots=shots).result()
        self.sent.append(f"job-{len(self.sent)}")
        decoder = SimpleNamespace(decode=lambda raw: result)
        return RuntimeJobV2(None, self, self.sent[-1], "sampler", None, result_decoder=decoder)

    def job_get(self, job_id):
        status = next(self.polls, "COMPLETED") if job_id == "job-1" else "COMPLETED"
        if isinstance(status, BaseException):
            raise status
        return {"state": {"status": "CANCELLED" if job_id in self.cancelled else status}}

    def job_results(self, job_id):
        if isinstance(reply := next(self.replies, "encoded"), Exception):
            raise reply
        return reply

    def job_cancel(self, job_id):
        if self.cancel_errors:
            raise self.cancel_errors.pop()
        self.cancelled.append(job_id)


@pytest.fixture
def ibm():
    server = IBMServer()
    with mock.patch.object(SamplerV2, "run", autospec=True, side_effect=server.submit):
        yield server


@BOTH_WAYS
def test_a_live_ibm_job_is_asked_for_through_a_long_outage(ibm, run, pauses):
    ibm.polls = (unavailable() for _ in range(60))
    assert run(ibm.device, retries=0).n_jobs == len(ibm.sent) == 3
    assert not ibm.cancelled and sum(pauses()) > 20 * 60


@BOTH_WAYS
@pytest.mark.parametrize("error", [unavailable, lambda: RequestsApiError("forbidden", 403)])
def test_an_abandoned_ibm_job_is_cancelled_named_and_not_sent_again(ibm, run, error):
    ibm.polls, ibm.cancel_errors = iter(error, None), [unavailable()]
    with pytest.raises(RequestsApiError, match="Job job-1 was cancelled"):
        run(ibm.device)
    assert (ibm.sent, ibm.cancelled) == (["job-0", "job-1"], ["job-1"])


@BOTH_WAYS
def test_a_job_that_cannot_be_cancelled_is_named(ibm, run):
    ibm.polls, ibm.cancel_errors = iter(unavailable, None), [RequestsApiError("done", 409)]
    with pytest.raises(RequestsApiError, match="job-1 could not be cancelled"):
        run(ibm.device)
    assert len(ibm.sent) == 2


@BOTH_WAYS
def test_a_failed_ibm_job_is_named_and_left_alone(ibm, run):
    ibm.polls = iter(["FAILED"])
    with pytest.raises(RuntimeJobFailureError, match="Job job-1 has failed"):
        run(ibm.device)
    assert (len(ibm.sent), ibm.cancelled) == (2, [])


@BOTH_WAYS
@pytest.mark.parametrize(
    "reply", ["", requests.exceptions.ChunkedEncodingError(), RequestsApiError("oops", 500)]
)
def test_a_paid_ibm_result_is_asked_for_again(ibm, run, reply):
    ibm.replies = iter(["encoded", reply, reply])
    assert run(ibm.device, retries=0).n_jobs == len(ibm.sent) == 3
    assert not ibm.cancelled and next(ibm.replies, None) is None


@BOTH_WAYS
def test_a_failed_submission_is_retried_and_counted(ibm, run, pauses):
    ibm.refusals = [unavailable(), RequestsApiError("slow down", 429)]
    assert (run(ibm.device).n_jobs, len(ibm.sent), pauses()) == (5, 3, [1, 2])


def test_a_real_ibm_backend_is_announced(ibm):
    backend = object.__new__(IBMBackend)  # Its constructor would connect.
    with mock.patch.object(type(ibm.device), "backend", property(lambda _: backend)):
        billing = billing_of(ibm.device)
    assert billing.notice and not billing_of(ibm.device).notice
    assert billing.cap == billing_of(ibm.device).cap


def test_a_qnodes_retries_stop_at_its_cap(ibm):
    ibm.refusals = [unavailable() for _ in range(9)]
    with pytest.raises(DeviceError, match="since it would pass max_jobs") as caught:
        by_qnode(ibm.device, max_jobs=3)
    assert len(ibm.refusals) == 7 and isinstance(caught.value.__cause__, IBMRuntimeError)


def test_ctrl_c_cancels_the_queued_ibm_job(ibm):
    ibm.polls = iter(["QUEUED", KeyboardInterrupt()])
    assert solve(device=ibm.device).status == "interrupted"
    assert (ibm.sent, ibm.cancelled) == (["job-0", "job-1"], ["job-1"])


def test_ctrl_c_names_a_job_that_it_could_not_cancel(ibm):
    ibm.polls, ibm.cancel_errors = iter([KeyboardInterrupt()]), [unavailable()] * 3
    with pytest.warns(UserWarning, match="job-1 could not be cancelled"):
        solve(device=ibm.device)


def test_ctrl_c_reaches_a_job_that_another_thread_waits_for(ibm):
    is_queued = threading.Event()
    ibm.polls = (is_queued.set() or "QUEUED" for _ in range(300))

    def wait(pending, **options):
        while not (finished := real_wait(pending, timeout=0.01, **options)).done:
            if is_queued.is_set():
                raise KeyboardInterrupt
        return finished

    real_wait = futures.wait
    with futures.ThreadPoolExecutor(1) as pool, mock.patch.object(futures, "wait", wait):
        result = solve(device=ibm.device, executor=pool)
    assert (result.status, result.n_jobs, ibm.cancelled) == ("interrupted", 2, ["job-1"])
    assert len(ibm.sent) == 2


class Task(AwsQuantumTask):
    def _download_result(self):
        if self._aws_session.broken_downloads:
            raise self._aws_session.broken_downloads.pop()
        return self._aws_session.results[self.id]


class BraketServer:
    """Stands in for the cloud device and its session. Tasks are numbered from 0.

    Those in ``dropped`` fail on submission. ``polls`` holds a task's first statuses or errors, and
    ``spoiled`` the position of a circuit that fails in its program set.
    """

    def __init__(self, dropped=(), polls=None, spoiled=None, set_shots=None):
        self.local, self.name = LocalSimulator(), "mock"
        self.properties = self.local.properties.copy(deep=True)
        if set_shots:
            self.properties.action["braket.ir.openqasm.program_set"].maximumTotalShots = set_shots
        self.dropped, self.polls, self.spoiled = dropped, polls or {}, spoiled or {}
        self.bill, self.results, self.cancelled, self.most_unread = [], {}, [], 0
        self._unread, self.broken_downloads = set(), []

    @property
    def spent(self):
        return tuple(map(sum, zip(*self.bill, strict=True)))

    def run(self, program, shots, poll_timeout_seconds, inputs=None, **options):
        number = len(self.bill)
        self.bill.append(
            (program.total_executables if isinstance(program, ProgramSet) else 1, shots)
        )
        if number in self.dropped:
            raise EndpointConnectionError(endpoint_url="mock")
        result = self.local.run(program, shots=shots, inputs=inputs).result()
        if number in self.spoiled:
            result[self.spoiled[number]].entries[0] = ProgramSetExecutableFailure.construct()
        self.results[f"task-{number}"] = result
        self._unread.add(number)
        self.most_unread = max(self.most_unread, len(self._unread))
        return Task(f"task-{number}", self, poll_timeout_seconds, poll_interval_seconds=0)

    def get_quantum_task(self, arn):
        self._unread.discard(number := int(arn.removeprefix("task-")))
        status = next(self.polls.get(number, iter(())), "COMPLETED")
        if isinstance(status, BaseException):
            raise status
        action = {"actionType": "braket.ir.openqasm.program"}
        return {"status": status, "actionMetadata": action, "failureReason": "recalibrating"}

    def cancel_quantum_task(self, arn):
        self.cancelled.append(arn)


class QPU(BraketAwsQubitDevice):
    """The plugin's cloud device, without the constructor that would connect."""

    def __init__(self, server, wires=3, has_sets=False, timeout=60, **options):
        BraketQubitDevice.__init__(self, wires, server, shots=None, **options)
        self._shots = qml.measurements.Shots(1000)
        self._s3_folder, self._poll_interval_seconds = None, 0
        self._poll_timeout_seconds, self._max_retries, self._max_connections = timeout, 3, 10
        if not has_sets:
            self._max_program_set_executables = None


class OwnExecute(QPU):
    def execute(self, circuits, execution_config=None):
        return super().execute(circuits, execution_config)


def spent(result):
    return result.n_circuits, result.n_shots


@pytest.mark.parametrize("has_sets", [False, True])
@pytest.mark.slow
def test_a_default_run_on_braket_is_small_announced_and_feasible(has_sets):
    server = BraketServer()
    with pytest.warns(UserWarning, match="up to 99 jobs, 99 circuits and 8,938 shots.*max_shots"):
        result = vqec.solve(knapsack(10), device=QPU(server, 10, has_sets), seed=0)
    assert spent(result) == server.spent
    assert len(server.bill) <= 100 and result.n_shots <= 10_000
    assert result.feasible and result.objective >= 17


@pytest.mark.parametrize("is_hard", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"shots": 500},
        {"starts": 3},
        {"method": "annealing"},
        {"mixture": True},
        {"shot_limits": (100, 2000)},
        {"optimizer": vqec.PPDOptimizer(), "depth": 1},
        {"ansatz": qml.BasicEntanglerLayers, "depth": 1},
    ],
)
def test_every_default_plan_on_braket_is_within_the_cap(is_hard, options):
    x = vqec.binaries("x", 8)
    row = x.sum() <= 4
    is_hard = is_hard or options.get("method") == "annealing"
    problem = vqec.Problem(maximize=x.sum(), subject_to=[row if is_hard else row.on_average()])
    plan = vqec.dry_run(problem, device=QPU(BraketServer(), 8), **options)
    assert plan.steps and plan.n_circuits <= 100 and plan.n_shots <= 10_000


def test_a_step_that_is_past_the_default_cap_is_refused():
    with pytest.raises(ValueError, match="past the default cap of 10,000 shots and 100 circuits"):
        vqec.dry_run(knapsack(20), device=QPU(BraketServer(), 20), gradient="parameter-shift")


@pytest.mark.parametrize(
    ("caps", "named"),
    [
        ({"max_iterations": 500}, "10,000 shots and 100 circuits"),
        ({"max_jobs": 500}, "10,000 shots and 100 circuits"),
        ({"max_shots": 50_000}, "100 circuits"),
        ({"max_circuits": math.inf}, "10,000 shots"),
        ({"max_shots": 50_000, "max_circuits": 300}, ""),
    ],
)
def test_a_cap_on_braket_replaces_only_its_own_default(recwarn, caps, named):
    plan = vqec.dry_run(knapsack(10), device=QPU(BraketServer(), 10), **caps)
    assert 5000 < plan.n_shots <= caps.get("max_shots", 10_000) and plan.circuits_per_step == 1
    assert plan.n_circuits <= caps.get("max_circuits", 100)
    assert (plan.n_shots > 10_000) == ("max_shots" in caps)
    told = [str(w.message).split("default cap of ")[1].split(".")[0] for w in recwarn]
    assert told == [named] * bool(named)


def test_one_cap_on_a_batched_device_leaves_the_other_default():
    device = vqec.batched(QPU(server := BraketServer()), max_jobs=500, max_circuits=math.inf)
    with pytest.raises(DeviceError, match=r"pass the default cap of 10,000 shots\."):
        qml.QNode(qml.probs, device, shots=10_001)()
    assert not server.bill


def test_a_stored_default_budget_does_not_outlast_a_smaller_one(tmp_path):
    run = partial(vqec.solve, knapsack(3), depth=1, seed=0, tol=0, checkpoint=tmp_path / "run")
    run(device=QPU(BraketServer()), callback=lambda step: True)
    # As the ten-minute default of format 7 left it.
    stored = storage.read(tmp_path / "run", "checkpoint", lambda kind, data, version: data)
    storage.write(tmp_path / "run", "checkpoint", stored | {"default_budget": (250, 1_500_000)})
    server = BraketServer()
    for _ in range(2):
        result = run(device=QPU(server), shots=500)
    assert 5000 < server.spent[1] <= 10_000
    assert result.cap == "the default cap of 10,000 shots and 100 circuits"


def test_a_qnode_on_braket_is_capped_and_announced():
    with pytest.warns(UserWarning, match="no more than the default cap of 10,000 shots"):
        device = vqec.batched(QPU(server := BraketServer()))
    for _ in range(10):
        qml.QNode(qml.probs, device)()
    with pytest.raises(DeviceError, match="default cap of 10,000 shots"):
        qml.QNode(qml.probs, device)()
    assert server.spent == (10, 10_000)


@pytest.mark.parametrize("shots", [None, 2000])
@pytest.mark.parametrize("options", [{}, {"has_sets": True}, {"parallel": True}])
@pytest.mark.parametrize("kind", [QPU, OwnExecute])
def test_values_on_braket_are_those_of_the_state(kind, options, shots):
    def circuit():
        qml.RY(1.0, "b")
        qml.CRX(2.0, ["b", "a"])
        return qml.expval(qml.Y("a") + qml.X("b")), qml.expval(qml.Z("a")), qml.probs(["a", "b"])

    server, labels = BraketServer(), ["idle", "b", "a"]
    if kind is OwnExecute and options == {"parallel": True}:
        options = {}
    device = vqec.batched(kind(server, labels, **options), max_jobs=9)
    values = qml.set_shots(qml.QNode(circuit, device), shots)()
    exact = qml.QNode(circuit, qml.device("default.qubit", seed=0))()
    assert np.hstack(values) == pytest.approx(np.hstack(exact), abs=0.17 if shots else 1e-9)
    assert spent(device) == server.spent


@BOTH_WAYS
def test_program_sets_keep_their_limit_on_shots(run):
    result = run(QPU(server := BraketServer(set_shots=45), has_sets=True))
    assert (result.n_jobs, *spent(result)) == (len(server.bill), *server.spent)
    assert max(server.bill) == (4, 40) and max(shots for _, shots in server.bill) <= 45


def test_brakets_range_of_shots_is_kept():
    server = BraketServer()
    server.properties.service.shotsRange = (100, 2000)
    assert qml.QNode(qml.sample, vqec.batched(QPU(server)), shots=3000)().shape == (3000, 3)
    assert server.bill == [(1, 1500)] * 2
    with pytest.raises(ValueError, match="at least 100 shots"):
        solve(device=QPU(server))


def outage():
    return EndpointConnectionError(endpoint_url="mock")


@BOTH_WAYS
@pytest.mark.parametrize("parallel", [False, True])
@pytest.mark.parametrize(
    ("trouble", "resent"),
    [
        (lambda: {"dropped": {3}}, 1),
        (lambda: {"polls": {3: iter(lambda: "FAILED", None)}}, 1),
        (lambda: {"polls": {3: iter([outage(), *["FAILED"] * 9])}}, 1),
        (lambda: {"polls": {3: iter(["QUEUED", *(outage() for _ in range(9))])}}, 0),
    ],
)
def test_only_a_failed_task_is_sent_again(run, parallel, trouble, resent):
    steady, server = BraketServer(), BraketServer(**trouble())
    run(QPU(steady))
    result = run(QPU(server, parallel=parallel, max_parallel=4))
    assert len(server.bill) == len(steady.bill) + resent
    assert (spent(result), result.n_jobs, server.cancelled) == (server.spent, 3 + resent, [])
    assert server.most_unread == (4 if parallel else 1)


@BOTH_WAYS
def test_a_paid_braket_result_is_asked_for_again(run):
    oops = ClientError({"ResponseMetadata": {"HTTPStatusCode": 500}}, "GetQuantumTask")
    steady, server = BraketServer(), BraketServer(polls={2: iter([oops])})
    server.broken_downloads = [IncompleteReadError(actual_bytes=1, expected_bytes=9), ValueError()]
    run(QPU(steady))
    run(QPU(server), retries=0)
    assert (server.bill, server.cancelled, server.broken_downloads) == (steady.bill, [], [])


def two_spins(angles):
    vqec.TwoLocal(angles, range(2))
    return qml.expval(qml.Z(0) @ qml.Z(1) + 0.3 * qml.X(1)), qml.expval(qml.Z(0))


def test_minimize_sends_ibm_one_number_of_shots_a_job(ibm):
    vqec.minimize(qml.QNode(two_spins, ibm.device), np.eye(2), max_jobs=5, max_shots=4000, seed=0)
    pubs = [pub for call in SamplerV2.run.call_args_list for pub in call.args[1]]
    assert len(ibm.sent) == 5 and {len(pub) for pub in pubs} == {2}


def test_after_a_kill_between_two_tasks_the_counts_are_the_bill(tmp_path):
    path, kills = tmp_path / "run", []

    class Watched(BraketServer):
        def run(self, program, shots, *args, **options):
            task = super().run(program, shots, *args, **options)
            kills.append((self.spent, path.read_bytes()))
            return task

    def run(server):
        qnode, caps = qml.QNode(two_spins, QPU(server, 2)), {"max_shots": 900, "max_circuits": 30}
        return vqec.minimize(qnode, np.ones((1, 2)), checkpoint=path, seed=0, **caps)

    run(Watched())
    for before, left_behind in kills[::7]:
        path.write_bytes(left_behind)
        result = run(server := BraketServer())
        total = np.add(before, server.spent or 0).tolist()
        assert list(spent(result)) == total and total[0] <= 30 and total[1] <= 900


@BOTH_WAYS
def test_only_the_failed_circuit_of_a_program_set_is_sent_again(run):
    result = run(QPU(server := BraketServer(spoiled={1: 2}), has_sets=True))
    assert (server.bill[2], len(server.bill), spent(result)) == ((1, 10), 4, server.spent)


def test_a_task_that_keeps_failing_is_named_with_its_reason():
    server = BraketServer(polls={k: iter(lambda: "FAILED", None) for k in range(9)})
    with pytest.raises(DeviceError, match="task-2 failed: recalibrating"):
        by_qnode(QPU(server), retries=2)
    assert len(server.bill) == 3


def test_a_task_that_its_owner_cancelled_is_not_sent_again():
    server = BraketServer(polls={0: iter(lambda: "CANCELLED", None)})
    with pytest.raises(DeviceError, match="task-0 was cancelled"):
        by_qnode(QPU(server))
    assert len(server.bill) == 1


def test_a_task_past_the_devices_time_limit_is_cancelled_and_not_sent_again():
    server = BraketServer(polls={0: iter(lambda: time.sleep(0.01) or "RUNNING", None)})
    with pytest.raises(TimeoutError, match="task-0 gave no result"):
        by_qnode(QPU(server, timeout=0.02))
    assert (len(server.bill), server.cancelled) == (1, ["task-0"])


def test_ctrl_c_cancels_every_live_task():
    server = BraketServer(polls={1: iter([KeyboardInterrupt()])})
    with pytest.raises(KeyboardInterrupt):
        by_qnode(QPU(server, parallel=True, max_parallel=3))
    assert (len(server.bill), server.cancelled) == (4, ["task-1", "task-2", "task-3"])


class IonQ(qml.devices.QubitDevice):
    """Named as IonQ's plugin names its device, and with the default shots that it once had."""

    name = short_name = "ionq.qpu"
    pennylane_requires, version, author = ">=0.1", "1", ""
    operations, observables = {"RY", "CZ", "CNOT"}, {"PauliZ"}

    def __init__(self, wires, shots=1024):
        super().__init__(wires, shots=shots)

    def apply(self, operations, **options):
        raise AssertionError("A circuit was sent.")


@pytest.mark.filterwarnings("ignore:Setting shots on device")
def test_ionq_is_refused_at_widths_whose_table_would_not_fit():
    for call in (vqec.batched, lambda device: vqec.solve(knapsack(3), device=device)):
        with pytest.raises(ValueError, match=r"cannot hold 56 wires.*after the job is paid for"):
            call(IonQ(56))
    shots = [vqec.dry_run(knapsack(3), device=device).shots for device in (IonQ(3), IonQ(3, 200))]
    assert shots == [81, 200]
