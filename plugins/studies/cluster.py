"""Jobs on a Dask cluster. Data go out with each job and results come back, so no disk is shared."""

from __future__ import annotations

import logging
import pickle
import threading
import uuid
import warnings
from collections.abc import Generator, Iterable
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any

from kerr_ringdown import __version__

from ..processes import attempt, packed

_CONNECT_SECONDS = 10
# Each job in the queue holds its data in the scheduler's memory. A backlog of this many, or three
# for each thread, still lets an adaptive cluster grow.
_LEAST_BACKLOG = 32
# Warning filters and BLAS limits belong to the process, so a worker's threads must take turns.
_ONE_AT_A_TIME = threading.Lock()


def run_packed(version: str, job: bytes) -> Any:
    """Do a job from another machine. It travels as bytes, which the scheduler need not open."""
    if version != __version__:
        return ValueError(f"the worker has kerr_ringdown {__version__}, not {version}")
    with _ONE_AT_A_TIME:
        return attempt(pickle.loads(job))


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ConnectionError(
            f"scheduler: cannot reach a Dask scheduler at {address} ({error})"
        ) from None


def _outcome(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return OSError("every worker that tried it died; is memory short?")
    except ImportError as error:
        return OSError(f"a worker lacks a package ({error})")


def _stream(client: Any, jobs: Iterable[Any]) -> Generator[tuple[Any, Any], None, None]:
    from distributed import as_completed

    if not (threads := client.nthreads()):
        warnings.warn("the scheduler has no workers yet; waiting for some", stacklevel=2)
    elif max(threads.values()) > 1:
        warnings.warn(
            "a worker does one job at a time; to use all its cores, start it with "
            "--nworkers CORES --nthreads 1",
            stacklevel=2,
        )
    waiting, running, given = iter(jobs), as_completed(loop=client.loop), dict[str, Any]()

    def top_up() -> None:
        backlog = max(_LEAST_BACKLOG, 3 * sum(client.nthreads().values()))
        for job in islice(waiting, max(backlog - len(given), 0)):
            key = f"ringdown-{uuid.uuid4().hex}"
            given[key] = job
            with warnings.catch_warnings():
                # Dask's advice is to scatter the data, but scattered data die with their worker.
                warnings.filterwarnings("ignore", "Sending large graph")
                future = client.submit(run_packed, __version__, packed(job), key=key)
            running.add(future)
            if running.has_ready():
                break

    top_up()
    for future in running:
        yield given.pop(future.key), _outcome(future)
        future.release()
        top_up()


def on_cluster(jobs: Iterable[Any], address: str) -> Generator[tuple[Any, Any], None, None]:
    """As `on_processes`. Dask gives a dead worker's jobs to another."""
    from distributed.comm import CommClosedError

    # Dask logs a lost connection with tracebacks, where one line says it all.
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        with _connect(address) as client:
            try:
                yield from _stream(client, jobs)
            except Exception as error:
                if client.status == "running" and not isinstance(
                    error, (CancelledError, CommClosedError)
                ):
                    raise
                raise ConnectionError(
                    f"lost the scheduler at {address}; the finished jobs are saved, "
                    "and the same command resumes"
                ) from None
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
