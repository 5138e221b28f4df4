"""Where tasks run: in this process, on loky's processes, or on a Dask cluster.

A task is a callable that carries its data, and its outcome is what it returned or raised.
"""

from __future__ import annotations

import ctypes
import gc
import logging
import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from kerr_ringdown import __version__

Task = TypeVar("Task", bound=Callable[[], Any])

_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "VECLIB_MAXIMUM_THREADS": "1",
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e12",  # a long segment is no leak
}
# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, with the most that it would choose by itself.
_MALLOC_BYTES = {-1: 2**26, -3: 2**25}
_CONNECT_SECONDS = 10
# Warning filters and BLAS limits belong to the process, so a worker's threads must take turns.
_ONE_AT_A_TIME = threading.Lock()


def _attempt(task: Callable[[], Any]) -> Any:
    try:
        return task()
    except Exception as error:
        return error


def _serve(version: str, task: bytes) -> Any:
    """Do a task of another process. It travels as bytes, which a scheduler need not open."""
    if version != __version__:
        return ValueError(f"the worker has kerr_ringdown {__version__}, not {version}")
    if mallopt := getattr(ctypes.pythonapi, "mallopt", None):
        # Dask has each freed array handed back to the system, which doubles a job's time.
        for option, size in _MALLOC_BYTES.items():
            mallopt(option, size)
    with _ONE_AT_A_TIME:
        return _attempt(pickle.loads(task))


def _initialize(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it, however it ends."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(200_000)  # the hosts' imports make many objects that are never garbage
    threading.Thread(target=watch, daemon=True).start()


class Pool:
    """The tasks' outcomes from up to `size` processes here; by default one for each usable core.

    Each process has an executor of its own, so that its death costs only its own task.
    """

    def __init__(self, size: int | None = None) -> None:
        from loky import cpu_count

        self._size: int = size or cpu_count()
        self._idle: list[Any] = []
        self._busy: dict[Future[Any], Any] = {}

    def share(self, count: int) -> int:
        """How many processes of its own each of `count` tasks may start."""
        return max(self._size // count, 1)

    def _room(self) -> int:
        return self._size

    def _submit(self, task: bytes) -> Future[Any]:
        from loky import ProcessPoolExecutor

        options = {"initializer": _initialize, "initargs": (os.getpid(),), "env": _ENVIRONMENT}
        executor = self._idle.pop() if self._idle else ProcessPoolExecutor(1, **options)
        try:
            future = executor.submit(_serve, __version__, task)
        except BrokenProcessPool:  # it died while idle
            return self._submit(task)
        self._busy[future] = executor
        return future

    def _outcome(self, future: Future[Any]) -> Any:
        executor, error = self._busy.pop(future), future.exception()
        if isinstance(error, BrokenProcessPool):
            return ChildProcessError("its process died twice; is memory short?")
        self._idle.append(executor)
        return future.result()

    def outcomes(self, tasks: Iterable[Task], count: int) -> Iterator[tuple[Task, Any]]:
        """Each of `count` tasks as it finishes. One whose process dies is tried once more."""
        if type(self) is Pool and min(self._size, count) == 1:
            yield from ((task, _attempt(task)) for task in tasks)
            return
        from cloudpickle import dumps  # it takes the functions of a user's script too

        waiting, running = iter(tasks), dict[Future[Any], tuple[Task, bool]]()
        while True:
            for task in islice(waiting, max(self._room() - len(running), 0)):
                running[self._submit(dumps(task))] = task, False
            if not running:
                return
            for future in wait(running, 1, FIRST_COMPLETED).done:
                (task, is_retry), outcome = running.pop(future), self._outcome(future)
                if isinstance(outcome, ChildProcessError) and not is_retry:
                    running[self._submit(dumps(task))] = task, True
                else:
                    yield task, outcome

    def close(self) -> None:
        for executor in (*self._idle, *self._busy.values()):
            executor.shutdown(kill_workers=True)


class _Cluster(Pool):
    """The same on Dask, which gives a dead worker's tasks to another. No disk is shared."""

    def __init__(self, address: str) -> None:
        from distributed import Client

        # Dask logs a lost connection with tracebacks, where one line says it all.
        self._loggers = {
            n: logging.getLogger(n).level for n in ("distributed", "distributed.client")
        }
        self._lost = ConnectionError(
            f"lost the scheduler at {address}; the finished jobs are saved, and the same command "
            "resumes"
        )
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise ConnectionError(
                f"scheduler: cannot reach a Dask scheduler at {address} ({error})"
            ) from None
        for name in self._loggers:
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._executor = self._client.get_executor(pure=False)
        if not (threads := self._client.nthreads()):
            warnings.warn("the scheduler has no workers yet; waiting for some", stacklevel=2)
        elif max(threads.values()) > 1:
            warnings.warn(
                "a worker does one job at a time; to use all its cores, start it with "
                "--nworkers CORES --nthreads 1",
                stacklevel=2,
            )

    def share(self, count: int) -> int:
        return 1

    def _room(self) -> int:
        """A queued task holds its data in the scheduler. This many let an adaptive cluster grow."""
        try:
            return max(32, 3 * sum(self._client.nthreads().values()))
        except (OSError, RuntimeError, AttributeError, CancelledError):
            raise self._lost from None

    def _submit(self, task: bytes) -> Future[Any]:
        if self._client.status != "running":
            raise self._lost
        with warnings.catch_warnings():
            # Dask's advice is to scatter the data, but scattered data die with their worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._executor.submit(_serve, __version__, task)

    def _outcome(self, future: Future[Any]) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            return OSError("every worker that tried it died; is memory short?")
        except ImportError as error:
            return OSError(f"a worker lacks a package ({error})")
        except CancelledError:
            raise self._lost from None

    def close(self) -> None:
        self._client.close()
        for name, level in self._loggers.items():
            logging.getLogger(name).setLevel(level)


@contextmanager
def pool(processes: int | None = None, scheduler: str | None = None) -> Iterator[Pool]:
    """Processes here, or the cluster at the address `scheduler`, until the block ends."""
    opened = Pool(processes) if scheduler is None else _Cluster(scheduler)
    try:
        yield opened
    finally:
        opened.close()


def on_processes(tasks: Iterable[Task], count: int) -> Generator[tuple[Task, Any], None, None]:
    """The tasks' outcomes from `count` processes that last for these tasks alone."""
    with pool(count) as opened:
        yield from opened.outcomes(tasks, count)
