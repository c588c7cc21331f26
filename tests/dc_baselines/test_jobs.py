import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from dc_baselines import jobs
from dc_baselines.jobs import run_jobs
from dc_gym.errors import InputError
from oracles.cluster import loopback_cluster

TESTS = Path(__file__).parents[1]
SQUARES = [(index, index**2) for index in range(30)]


def square_but_die_once(marker):
    """A task function whose process ends abruptly the first time that it is given 11."""

    def square(number):
        if number == 11 and not marker.exists():
            marker.touch()
            os._exit(1)
        return number**2

    return square


@pytest.fixture(scope="module")
def cluster():
    with loopback_cluster() as cluster:
        yield cluster


@pytest.fixture(params=["processes", "cluster"])
def workers(request):
    if request.param == "processes":
        return {"jobs": 2}
    return {"cluster": request.getfixturevalue("cluster").scheduler_address}


def test_results_come_in_order_and_tasks_are_drawn_only_as_needed(workers):
    drawn = []
    tasks = (drawn.append(number) or number for number in range(30))
    results = []
    for result in run_jobs(lambda number: number**2, tasks, ordered=True, **workers):
        assert len(drawn) - len(results) <= 2 * jobs.TASKS_PER_WORKER
        results.append(result)
    assert results == SQUARES


def test_a_killed_worker_loses_and_doubles_nothing(workers, tmp_path):
    results = list(run_jobs(square_but_die_once(tmp_path / "died"), range(30), **workers))
    assert (tmp_path / "died").exists()
    assert sorted(results) == SQUARES


def test_a_task_is_data_and_its_error_reaches_the_caller(workers):
    """Dask would take `(abs, -1)` for a call, and run equal tasks only once."""
    assert sorted(run_jobs(len, [(abs, -1)] * 2, **workers)) == [(0, 2), (1, 2)]

    def refuse(task):
        raise InputError(f"bad {task}")

    with pytest.raises(InputError, match="bad task"):
        list(run_jobs(refuse, ["task"], **workers))


def test_only_workers_unpickle_a_task(cluster):
    """The scheduler runs in this process, where unpickling this task fails."""

    class Task:
        def __reduce__(self):
            return exec, (f"import os; assert os.getpid() != {os.getpid()}",)

    assert list(run_jobs(repr, [Task()], cluster=cluster.scheduler_address)) == [(0, "None")]


def test_a_task_that_always_kills_its_worker_ends_the_work(monkeypatch):
    monkeypatch.setattr(jobs, "ALLOWED_DEATHS", 1)
    with pytest.raises(ChildProcessError, match="keep dying"):
        list(run_jobs(os._exit, [1], jobs=2))


def test_kept_workers_count_deaths_afresh_for_each_batch(monkeypatch, tmp_path):
    monkeypatch.setattr(jobs, "ALLOWED_DEATHS", 1)
    with jobs.workers(2, None) as run:
        for marker in ("first", "second"):
            assert list(run(square_but_die_once(tmp_path / marker), [11], False)) == [(0, 121)]


def test_an_unreachable_scheduler_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(jobs, "CONNECT_SECONDS", 0.3)
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{bound.getsockname()[1]}"
        with pytest.raises(InputError, match=f"cannot reach a Dask scheduler at {address}"):
            list(run_jobs(abs, [1], cluster=address))


def test_tls_without_certificates_names_the_settings(cluster):
    with pytest.raises(InputError, match=r"distributed\.comm\.tls\.ca-file"):
        list(run_jobs(abs, [1], cluster=cluster.scheduler_address.replace("tcp", "tls")))


def test_a_scheduler_that_stops_midway_is_named_without_a_traceback():
    script = """
from dc_baselines.jobs import run_jobs
from oracles.cluster import loopback_cluster

with loopback_cluster(processes=False) as cluster:
    results = run_jobs(abs, range(100), cluster=cluster.scheduler_address)
    next(results)
try:
    list(results)
except ConnectionError as error:
    print(error)
"""
    pytest.importorskip("distributed")
    done = subprocess.run([sys.executable, "-c", script], cwd=TESTS, capture_output=True, text=True)
    assert "Dask scheduler at" in done.stdout
    assert "Traceback" not in done.stderr


def test_workers_end_when_their_parent_is_killed():
    """They share its output, so that is read to its end only once they have gone too."""
    script = (
        "import os, time; from dc_baselines.jobs import run_jobs\n"
        "for _ in run_jobs(time.sleep, [0, 100, 100], jobs=2): os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60).returncode == 9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"jobs": 0}, "jobs must be"), ({"jobs": 2, "cluster": ""}, "not both"), ({"cluster": ""}, "address")],
)
def test_bad_arguments_are_refused_at_once(arguments, message):
    with pytest.raises(InputError, match=message):
        run_jobs(abs, [], **arguments)
