"""Jobs on this machine's cores.

The standard library's pools will not do: their workers outlive a killed parent, and the death of
one worker breaks or hangs them.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from multiprocessing.connection import Connection, wait

from .jobs import Failed, Job, Outcome, run

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def usable_cores() -> int:
    """The cores that this process may use, which in a batch job are fewer than the machine's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _serve(connection: Connection) -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            connection.send(run(connection.recv()))


@contextmanager
def _inherited_by_workers() -> Iterator[None]:
    """Start no BLAS threads, and leave Ctrl-C to the parent, from a worker's first instruction."""
    before = {name: os.environ[name] for name in _THREAD_VARIABLES if name in os.environ}
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    is_main = threading.current_thread() is threading.main_thread()
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN) if is_main else None
    try:
        yield
    finally:
        if handler is not None:
            signal.signal(signal.SIGINT, handler)
        for name in _THREAD_VARIABLES:
            del os.environ[name]
        os.environ.update(before)


class _Worker:
    """A process that does one job at a time."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, other_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(other_end,), daemon=True)
        with _inherited_by_workers():
            self._process.start()
        other_end.close()

    def give(self, job: Job, *, is_retry: bool = False) -> None:
        self.job, self.is_retry = job, is_retry
        # If the process is dead, `outcome` finds that out.
        with suppress(ConnectionError):
            self.connection.send(job)

    def outcome(self) -> Outcome | None:
        """The job's outcome, or None if the process has died."""
        try:
            return self.connection.recv()
        except (EOFError, OSError):
            return None

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.connection.close()


def on_processes(jobs: Iterable[Job], count: int) -> Generator[Outcome, None, None]:
    """Yield each job's outcome as it finishes. A job whose process dies is tried once more."""
    if count == 1:
        yield from map(run, jobs)
        return
    # One error here, in place of a traceback from every worker.
    for package in ("bilby", "threadpoolctl"):
        if find_spec(package) is None:
            raise ModuleNotFoundError(f"No module named {package!r}", name=package)
    waiting, workers = iter(jobs), list[_Worker]()

    def replace(worker: _Worker) -> _Worker:
        worker.stop()
        workers.remove(worker)
        workers.append(_Worker())
        return workers[-1]

    def feed(worker: _Worker) -> None:
        if job := next(waiting, None):
            worker.give(job)
        else:
            worker.stop()
            workers.remove(worker)

    try:
        workers.extend(_Worker() for _ in range(count))
        for worker in list(workers):
            feed(worker)
        while workers:
            ready = wait([worker.connection for worker in workers])
            for worker in [each for each in workers if each.connection in ready]:
                if (outcome := worker.outcome()) is not None:
                    yield outcome
                    feed(worker)
                elif worker.is_retry:
                    yield Failed(worker.job.name, "its process died twice; is memory short?")
                    feed(replace(worker))
                else:
                    replace(worker).give(worker.job, is_retry=True)
    finally:
        for worker in workers:
            worker.stop()
