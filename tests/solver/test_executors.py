import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from unittest import mock

import pennylane as qml
import pytest
from distributed import Client, LocalCluster

import pennylane_vqec as vqec


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
            yield client.get_executor()
    elif request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        with ThreadPoolExecutor(2) as pool:
            yield pool


@pytest.mark.slow
def test_every_executor_gives_the_serial_result(knapsack, executor, assert_same):
    lightning = qml.device("lightning.qubit", wires=5, seed=0)
    for problem, options in [
        (vqec.Problem(maximize=vqec.binary("x")), {}),
        (knapsack, {"max_iterations": 300}),
        (knapsack, {"max_shots": 10_000}),
        (knapsack, {"device": lightning, "max_iterations": 3}),
        (vqec.problems.random_simplex_lp(64, 2, seed=0), {"max_iterations": 30}),
    ]:
        seen = []
        serial = vqec.solve(problem, starts=3, seed=1, **options)
        spread = vqec.solve(
            problem, starts=3, seed=1, executor=executor, callback=seen.append, **options
        )
        assert_same(serial, spread)
        assert len(seen) == sum(map(len, serial.histories))


def test_a_workers_error_is_raised_and_its_steps_are_kept(knapsack, tmp_path, assert_same):
    def shots(k):
        if k == 6 and broken and threading.current_thread() is not threading.main_thread():
            raise ConnectionError("the backend went away")
        return 20

    broken, options = True, {"shots": shots, "starts": 2, "max_iterations": 8, "seed": 0}
    with ThreadPoolExecutor(2) as pool, pytest.raises(ConnectionError):
        vqec.solve(knapsack, executor=pool, checkpoint=tmp_path / "run", **options)
    broken, seen = False, []
    resumed = vqec.solve(knapsack, checkpoint=tmp_path / "run", callback=seen.append, **options)
    assert seen[0].iteration == 6
    assert_same(resumed, vqec.solve(knapsack, **options))


def test_what_cannot_be_pickled_is_refused_before_it_is_sent(executor):
    lock = threading.Lock()
    problem = vqec.Problem(minimize=vqec.diagonal(lambda bits: lock and bits[:, 0], 2))
    if isinstance(executor, ThreadPoolExecutor):
        assert vqec.solve(problem, executor=executor, seed=0).objective == 0
    else:
        with pytest.raises(ValueError, match=r"cannot carry this run.*or use threads"):
            vqec.solve(problem, executor=executor)


def test_a_lambda_is_refused_before_a_process_pool_is_used():
    problem = vqec.Problem(minimize=vqec.diagonal(lambda bits: bits[:, 0], 2))
    with ProcessPoolExecutor(1) as pool, pytest.raises(ValueError, match="top of a module"):
        vqec.solve(problem, executor=pool)


@pytest.mark.parametrize("options", [{"max_iterations": 2000}, {"max_iterations": 5, "shots": 9}])
def test_the_default_threads_give_the_serial_result(assert_same, options):
    problem = vqec.problems.random_maxcut(32, 8, seed=0)
    names, begin = set(), threading.Thread.run

    def noting(thread):
        names.add(thread.name)
        begin(thread)

    with mock.patch.object(threading.Thread, "run", noting):
        serial = vqec.solve(problem, starts=2, seed=0, callback=lambda _: None, **options)
        assert not any("ThreadPool" in name for name in names)
        assert_same(vqec.solve(problem, starts=2, seed=0, **options), serial)
        assert any("ThreadPool" in name for name in names)


def test_a_function_of_the_users_is_called_from_their_own_thread():
    threads = set()

    def ones(bits):
        threads.add(threading.current_thread())
        return bits.sum(axis=1)

    vqec.solve(vqec.Problem(minimize=vqec.diagonal(ones, 40)), starts=3, max_iterations=2, seed=0)
    assert threads == {threading.current_thread()}
