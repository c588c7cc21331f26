"""Many tasks on one process, on several, or on a Dask cluster: all of `--jobs` and `--cluster`."""

import collections
import contextlib
import functools
import itertools
import logging
import os
import pickle
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from multiprocessing import Pipe
from typing import Any, TypeVar

from dc_gym.errors import InputError, require_extra
from dc_gym.support.checks import check_integer

Task = TypeVar("Task")
Result = TypeVar("Result")
Progress = Callable[[int, int], None]
"""Hears how much of a long job is done, and how much there is in all."""

CONNECT_SECONDS = 5.0
MAX_JOBS = 1024
# Enough that no worker idles while the caller handles a result.
TASKS_PER_WORKER = 3
# As in Dask: a task that has outlived this many workers is probably what kills them.
ALLOWED_DEATHS = 3

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_TLS_ADVICE = (
    ". It needs certificates: in Dask's configuration, name their files in distributed.comm.tls.ca-file, "
    "and in client.cert and client.key beside it"
)

logger = logging.getLogger(__name__)
_DASK_LOGGERS = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched")]


def run_jobs(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    jobs: int = 1,
    cluster: str | None = None,
    *,
    ordered: bool = False,
) -> Generator[tuple[int, Result], None, None]:
    """Yield `(index, function(task))` once for each task, as they finish or, if `ordered`, by index.

    `jobs` is a number of local processes (-1 for one on each core), and `cluster` the address of a Dask
    scheduler. Tasks are drawn lazily and only a few for each worker are in flight, so memory does not grow
    with their number. The tasks of a worker that dies are run again, and an exception in a task is raised
    here. Workers may share no disk with the caller: a task carries its inputs, and the caller writes.
    """
    check_workers(jobs, cluster)

    def results() -> Generator[tuple[int, Result], None, None]:
        with workers(jobs, cluster) as run:
            yield from run(function, tasks, ordered)

    return results()


def check_workers(jobs: int, cluster: str | None) -> None:
    if jobs != -1:
        check_integer("jobs", jobs, 1, MAX_JOBS)
    if cluster is not None and jobs != 1:
        raise InputError("give jobs or cluster, not both: a cluster's size is set where its workers start")
    if cluster is not None and not (isinstance(cluster, str) and cluster.strip()):
        raise InputError(f"cluster must be an address such as tcp://HOST:8786, not {cluster!r}")


@contextlib.contextmanager
def workers(jobs: int, cluster: str | None) -> Iterator[Callable[..., Iterator[tuple[int, Any]]]]:
    """Yield `run(function, tasks, ordered)`, a `run_jobs` that keeps its workers. A start takes seconds."""
    check_workers(jobs, cluster)
    if cluster is None and jobs == 1:
        yield lambda function, tasks, ordered: enumerate(function(task) for task in tasks)
    else:
        with contextlib.closing(_Processes(jobs) if cluster is None else _Cluster(cluster)) as pool:
            yield functools.partial(_run, pool)


def count_jobs(jobs: int) -> int:
    """The number of processes that `jobs` asks for."""
    import loky

    return loky.cpu_count() if jobs == -1 else jobs


def _run(pool: Any, function: Any, tasks: Iterable[Any], ordered: bool) -> Iterator[tuple[int, Any]]:
    waiting, deaths = enumerate(tasks), collections.Counter[int]()
    flying: dict[int, tuple[Any, Future[Any]]] = {}
    while True:
        room = TASKS_PER_WORKER * max(pool.workers(), 1) - len(flying)
        for index, task in itertools.islice(waiting, max(room, 0)):
            flying[index] = task, pool.submit(function, task)
        if not flying:
            return
        watched = {flying[index][1]: index for index in ([min(flying)] if ordered else flying)}
        # The timeout lets workers that join a cluster get tasks before the running ones end.
        wait(watched, timeout=1, return_when=FIRST_COMPLETED)
        for index in [watched[future] for future in watched if future.done()]:
            task, future = flying.pop(index)
            if not pool.lost(future):
                yield index, future.result()
            elif deaths[index] < ALLOWED_DEATHS:
                deaths[index] += 1
                flying[index] = task, pool.submit(function, task)
            else:
                raise ChildProcessError("worker processes keep dying. If memory is short, use fewer jobs")


class _Processes:
    """Loky's process pool, which sends functions by value and notices a worker's death.

    Neither it nor joblib or Pebble runs a dead worker's tasks again. A local Dask cluster does, but is slower
    to start and opens ports.
    """

    def __init__(self, jobs: int) -> None:
        import loky

        self._jobs, (lifeline, self._own_end) = count_jobs(jobs), Pipe(duplex=False)
        threads = str(max(count_jobs(-1) // self._jobs, 1))
        limits = {name: os.environ.get(name, threads) for name in _THREAD_LIMITS}
        self._start = functools.partial(
            loky.ProcessPoolExecutor, self._jobs, initializer=_follow_parent, initargs=(lifeline,), env=limits
        )
        self._executor = self._start()

    def workers(self) -> int:
        return self._jobs

    def submit(self, function: Any, task: Any) -> Future[Any]:
        try:
            return self._executor.submit(function, task)
        except BrokenExecutor:
            self.close()
            self._executor = self._start()
            return self._executor.submit(function, task)

    def lost(self, future: Future[Any]) -> bool:
        """Whether the task went down with a worker, and should be run again."""
        from loky.process_executor import TerminatedWorkerError

        return isinstance(future.exception(), TerminatedWorkerError)

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)


def _follow_parent(lifeline: Any) -> None:
    """Leave Ctrl-C to the parent, and end this worker if the parent is killed, which closes `lifeline`."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class _Cluster:
    """A Dask scheduler that the user runs. It reruns the tasks of a dead worker by itself."""

    def __init__(self, address: str) -> None:
        self._distributed = require_extra("distributed", "cluster")
        self._address, self._lost = address, ConnectionError(f"lost the Dask scheduler at {address}")
        try:
            # Only the first contact is impatient: a client keeps its timeout, and a scheduler can be busy.
            self._distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False).close()
            self._client = self._distributed.Client(address, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:  # The last is for TLS without certificates.
            raise InputError(
                f"cannot reach a Dask scheduler at {address}. Start one with `dask scheduler`, and give the "
                f"address that it prints ({error}){_TLS_ADVICE * address.startswith(('tls://', 'wss://'))}"
            ) from error
        self._executor = self._client.get_executor(pure=False)
        for each in _DASK_LOGGERS:
            each.addFilter(_has_no_traceback)
        if not self.workers():
            logger.warning("Waiting for workers. Start some with: dask worker %s --nthreads 1", address)

    def workers(self) -> int:
        self._check_connected()
        try:
            return sum(self._client.nthreads().values())
        except OSError as error:
            raise self._lost from error

    def submit(self, function: Any, task: Any) -> Future[Any]:
        self._check_connected()
        # The scheduler unpickles what it is sent, and stops answering while it imports numba or torch for
        # that. Bytes and a lambda, which travels by value, need no import.
        content = require_extra("cloudpickle", "cluster").dumps(functools.partial(function, task))
        return self._executor.submit(lambda pickled: pickle.loads(pickled)(), content)

    def lost(self, future: Future[Any]) -> bool:
        if future.cancelled() or isinstance(future.exception(), CancelledError):
            raise ConnectionError(f"the Dask scheduler at {self._address} stopped, or cancelled the work")
        if isinstance(future.exception(), self._distributed.KilledWorker):
            raise ChildProcessError("the cluster's workers keep dying. Their logs say why")
        if future.exception():  # As its scheduler stops, Dask may fail a task with an error of its own.
            self.workers()
        return False

    def _check_connected(self) -> None:
        if self._client.status != "running":
            raise self._lost

    def close(self) -> None:
        self._client.close()
        for each in _DASK_LOGGERS:
            each.removeFilter(_has_no_traceback)


def _has_no_traceback(record: logging.LogRecord) -> bool:
    """A client that loses its scheduler logs tracebacks, which would bury our own message."""
    return not record.exc_info
