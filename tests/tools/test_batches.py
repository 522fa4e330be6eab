"""solve_many in this process, on local workers, on executors and on a Dask cluster on loopback."""

import contextlib
import os
import signal
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import cloudpickle
import numpy as np
import pytest
from awkward import simple

from docpcore import ConfigurationError, load
from docptools import run_study, solve_many
from docptools.parallel.sandbox import Sandbox, StartError

PROBLEM = simple(2, x_final=[0.0], stage_cost=lambda x, u, p: p.price * u @ u, parameters={"price": 1.0})
SCENARIOS = [{"x0": [2.0]}, {"x0": [np.nan]}, {"x0": [4.0], "parameters": {"price": 3.0}}, {"x1": 0}, {"x0": [6.0]}]


def assert_in_order(results):
    assert [result.cost for result in results[::2]] == pytest.approx([2, 24, 18])
    assert [(result.success, result.status) for result in results[1::2]] == [(False, "error")] * 2
    assert "x0 is NaN" in results[1].message


@pytest.mark.parametrize("workers", [1, 2])
def test_results_are_in_order_and_a_failure_keeps_to_its_entry(workers):
    assert_in_order(solve_many(PROBLEM, SCENARIOS, workers=workers))


@pytest.mark.parametrize("make", [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, get_context("spawn"))])
def test_any_executor_serves(make):
    with make(2) as executor:
        assert_in_order(solve_many(PROBLEM, SCENARIOS, executor=executor))


def test_a_crash_costs_one_scenario():
    def cost(x, u, p):
        return os.kill(os.getpid(), signal.SIGKILL) if p.price < 0 else u @ u

    scenarios = [{"parameters": {"price": price}} for price in (1, -1, 1, 1)]
    results = solve_many(PROBLEM.replace(stage_cost=cost), scenarios, workers=2, diff="fd")
    assert [result.success for result in results] == [True, False, True, True]
    assert "died" in results[1].message


def test_a_model_file_and_its_neighbour_travel(tmp_path):
    (tmp_path / "neighbour_of_model.py").write_text("def step(x, u):\n    return x + 2 * u\n")
    (tmp_path / "model.py").write_text(
        "import neighbour_of_model as n\nfrom docpcore import Problem\n"
        "make = Problem(horizon=1, x0=[0], x_final=[4], nu=1, dynamics=lambda x, u: n.step(x, u))"
    )
    (tmp_path / "p.toml").write_text('[problem]\nmodel = "model.py:make"')
    problem = load(tmp_path / "p.toml").problem
    (tmp_path / "neighbour_of_model.py").unlink()
    assert solve_many(problem, [{}], workers=2)[0].u[0] == pytest.approx([2])


def test_two_places_to_work_are_refused():
    with pytest.raises(ConfigurationError, match="only one of"):
        solve_many(PROBLEM, SCENARIOS, workers=2, scheduler="tcp://127.0.0.1:1")


def local_cluster(workers):
    distributed = pytest.importorskip("distributed")
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as cluster:
        yield cluster


def test_a_dask_worker_killed_midway_loses_no_scenario(cluster, tmp_path):
    mark = tmp_path / "killed"

    def cost(x, u, p):
        if p.price == 5 and not mark.exists():
            mark.touch()
            os.kill(os.getppid(), signal.SIGKILL)  # the Dask worker, of which this process is the child
            time.sleep(30)
        return p.price * u @ u

    scenarios = [{"x0": [2.0], "parameters": {"price": price}} for price in range(1, 11)]
    results = solve_many(PROBLEM.replace(stage_cost=cost), scenarios, scheduler=cluster.scheduler_address, diff="fd")
    assert mark.exists()
    assert [result.cost for result in results] == pytest.approx([2 * price for price in range(1, 11)])


def test_a_study_runs_on_a_dask_cluster(cluster, tmp_path):
    (tmp_path / "s.toml").write_text('problems = ["dtoc3", "dtoc5"]\npipelines = ["barrier", "powell"]')
    results = run_study(tmp_path / "s.toml", tmp_path / "out", scheduler=cluster.scheduler_address)
    assert results.read_text().count(",true,converged,") == 4


def test_a_generator_may_reuse_its_array():
    x0 = np.zeros(1)
    results = solve_many(PROBLEM, ({"x0": x0} for x0[0] in (2, 4)))
    assert [result.cost for result in results] == pytest.approx([2, 8])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_executor_does_not_inherit_the_sandboxes_of_a_threaded_one():
    for executor in (ThreadPoolExecutor(1), ProcessPoolExecutor(1, get_context("fork"))):
        with executor:
            assert_in_order(solve_many(PROBLEM, SCENARIOS, executor=executor))


def test_a_dask_scheduler_gets_the_problem_once_and_a_wait_for_workers_is_explained(caplog):
    ballast = np.random.default_rng(0).random(100_000)
    problem = PROBLEM.replace(stage_cost=lambda x, u: u @ u + 0 * ballast[0])
    with local_cluster(0) as cluster, cluster.get_client() as client, ThreadPoolExecutor(1) as thread:
        batch = thread.submit(solve_many, problem, [{"x0": [2.0]}] * 20, executor=client, diff="fd")
        while "has no workers" not in caplog.text and not batch.done():
            time.sleep(0.05)
        held = sum(len(cloudpickle.dumps(task.run_spec)) for task in list(cluster.scheduler.tasks.values()))
        cluster.scale(1)
        assert [result.cost for result in batch.result()] == pytest.approx([2] * 20)
    assert ballast.nbytes < held < 2 * ballast.nbytes
    assert caplog.text.count("has no workers") == 1


def test_a_worker_that_was_ended_while_idle_costs_no_call():
    with contextlib.closing(Sandbox()) as sandbox:
        os.kill(first := sandbox.call(os.getpid), signal.SIGKILL)
        assert sandbox.call(os.getpid) != first


def test_the_callers_own_folder_cannot_hide_the_standard_library_from_a_worker(tmp_path, monkeypatch):
    for name in ("secrets", "queue", "_csv", "mine"):
        (tmp_path / f"{name}.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    with contextlib.closing(Sandbox()) as sandbox:
        found = [sandbox.call(eval, f"repr(__import__({name!r}))") for name in ("secrets", "queue", "_csv", "mine")]
    assert [str(tmp_path) in text for text in found] == [False, False, False, True]


def test_on_windows_a_worker_gets_its_own_process_group(monkeypatch):
    def refuse(*_, creationflags, **__):
        raise OSError(f"flags {creationflags}")

    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    monkeypatch.setattr(subprocess, "Popen", refuse)
    with pytest.raises(StartError, match="could not start: flags 512"):
        Sandbox().call(os.getpid)
