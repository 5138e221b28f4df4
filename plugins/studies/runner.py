"""Running a study, which is a list of steps: what is left to do, where it runs, and saving it."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..cautions import listed
from ..fitting import parsing as p
from ..fitting.fit import fit
from ..fitting.recordings import Observation
from ..fitting.request import Request
from ..fitting.result_file import REQUEST_FILE, check_outdir, content_of, encoded
from ..fitting.results import record_of, to_result
from ..fitting.summary import Summary
from ..processes import Pool, pool
from ..statistics.columns import table_columns
from ..tables import as_csv
from .derived import clear, clear_provisional, derive, mark_of
from .store import TABLE, Identity, StepResults, Store

PARTIAL_TABLE, SUMMARY_FILE, REPORT_FILE = "partial_table.csv", "summary.json", "report.html"
# If this many jobs fail before any succeeds, the fault is the step's, and the run stops.
_HOPELESS = 8
# What a job may raise on bad data or a poor machine. Any other error is a fault of ours.
_JOB_ERRORS = (ValueError, OSError, MemoryError)


class Step(Protocol):
    """Some jobs, which are kept in the folder `place` of the study's, and open as `results`."""

    @property
    def place(self) -> str: ...

    @property
    def results(self) -> type[StepResults]: ...

    @property
    def identity(self) -> Identity:
        """All that decides the results, as JSON values."""

    def job(self, name: str, done: Mapping[str, Any]) -> Any:
        """A dataclass with a `name` and a `campaign`, whose call returns `Finished`.

        `done` has the steps' results by their places, and the earlier ones are whole.
        """


class Finished(NamedTuple):
    """A job's file, and what reading that file would give."""

    file: bytes
    summary: Any


def derived_seed(seed: int, *identity: str) -> int:
    """A seed that depends on the user's `seed` and on what it is for, and on nothing else."""
    text = "\n".join([str(seed), *identity])
    # 48 bits pass unchanged through a float, as the settings of a result file must.
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6], "big")


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS, whose round-off would make results depend on where they were computed."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


@dataclass(frozen=True)
class FitJob:
    """One fit. `observe` runs on the worker and carries the data, so that it reads no file."""

    name: str
    request: Request
    observe: Callable[[Request], Observation]
    provenance: Mapping[str, Any]
    campaign: str = ""
    has_statistics: bool = True
    keeps_data: bool = True  # the segments, which in a job of few samples are most of its file

    @classmethod
    def of(cls, name: str, request: Request, *arguments: Any, **options: bool) -> FitJob:
        """With a seed of its own, and without the sources, which may be long series in memory."""
        seed = derived_seed(request.sampling.seed, name)
        return cls(name, request.without_data().replace(seed=seed), *arguments, **options)  # type: ignore[arg-type]

    def __call__(self) -> Finished:
        # Loaded first, so that its BLAS is limited too, and its warnings are not the job's.
        import_module("bilby.core.result")
        record = {**self.provenance, "job": {"name": self.name, "campaign": self.campaign}}
        with one_thread():
            found = fit(self.observe(self.request), self.request)
            result = to_result(found, record, self.name)
            if self.has_statistics:
                record_of(result)["statistics"] = table_columns(result, found)
        if not self.keeps_data:
            del record_of(result)["segments"]
            record_of(result).pop("posterior", None)
        # The summary is that of the file, whose samples are rounded.
        file = encoded(content_of(result, np.float32))
        return Finished(file, Summary.of(json.loads(file)))


class Progress(NamedTuple):
    """How many jobs of a step are in each state."""

    done: int
    total: int
    failed: int
    unconverged: int


def _address(name: str, value: Any) -> str:
    if not str(value).strip():
        raise ValueError(f"{name} is empty; give an address such as tcp://HOST:8786")
    return str(value)


@dataclass(frozen=True)
class Workers:
    """Where the jobs run, which does not change the results. The same command resumes a run."""

    processes: int | None = p.setting(p.count(1), "N", "on this machine", shown="one for each core")
    scheduler: str | None = p.setting(_address, "ADDRESS", "run on this Dask cluster instead")

    def __post_init__(self) -> None:
        if self.processes and self.scheduler:
            raise ValueError("give processes or a scheduler, not both")


Reporter = Callable[[Progress], object]


def _standing(saved: StepResults, failed: int = 0) -> Progress:
    unconverged = sum(not summary.converged for summary in saved.summaries.values())
    return Progress(len(saved.summaries), len(saved.names), failed, unconverged)


def _complete(step: Step, done: Mapping[str, Any], workers: Pool, report: Reporter) -> None:
    """Do a step's missing jobs, and write its tables."""
    saved: StepResults = done[step.place]
    failures, left, folder = dict[str, str](), saved.missing, saved.store.path
    report(now := _standing(saved))
    jobs = (replace(step.job(name, done), campaign=saved.manifest.digest) for name in left)
    for job, outcome in workers.outcomes(jobs, len(left)):
        if isinstance(outcome, _JOB_ERRORS):
            failures[job.name] = str(outcome) or type(outcome).__name__
        elif isinstance(outcome, Exception):
            raise outcome
        else:
            saved.add(*outcome)
            unconverged = now.unconverged + (not outcome.summary.converged)
            now = now._replace(done=now.done + 1, unconverged=unconverged)
        report(now._replace(failed=len(failures)))
        if not now.done and len(failures) == _HOPELESS:
            break
    if failures:
        names = sorted(failures)
        if not now.done:
            raise ValueError(f"every job that was tried has failed: {failures[names[0]]}")
        derive(folder / PARTIAL_TABLE, as_csv(saved.tables()[TABLE]), is_final=False)
        kept = f"; the others are in {folder / PARTIAL_TABLE}, and the same command retries these"
        raise ValueError(
            f"{len(names)} of {now.total} jobs failed ({listed(names, 3)}): "
            f"{failures[names[0]]}{kept if saved.folder else ''}"
        )
    for name, rows in saved.tables().items():
        derive(folder / name, as_csv(rows))
    clear(folder / PARTIAL_TABLE)
    mark_of(folder / PARTIAL_TABLE).unlink(missing_ok=True)


def _holds(store: Store, step: Step) -> bool:
    """Whether this step is begun in a folder. It is an error if that holds other results."""
    identity = step.identity  # which checks the step's data, before any folder is made
    if not store.is_begun:
        if store.has_jobs:
            raise FileExistsError(f"{store.path} already holds jobs; choose another outdir")
        check_outdir(store.path, TABLE, PARTIAL_TABLE, SUMMARY_FILE, REPORT_FILE)
        return False
    other = store.manifest().difference(identity)
    if other and store.has_jobs:
        raise FileExistsError(
            f"{store.path} already holds results made with {other}; choose another outdir"
        )
    return not other


def run(
    steps: Sequence[Step],
    outdir: str | os.PathLike[str] | None,
    request_text: str,
    workers: Workers,
    progress: Reporter | None = None,
) -> Any:
    """Do whatever `outdir` lacks of the steps, in order, and return the results at its top.

    `progress` is called before each step's first job, and after each job.
    """
    top, report = Store(outdir), progress or (lambda _: None)
    # The outermost first, so that other results are refused under the folder that the user named.
    stores = [(step, top.within(step.place)) for step in sorted(steps, key=lambda s: s.place)]
    begun = [_holds(store, step) for step, store in stores]
    try:
        json.loads((top.path / SUMMARY_FILE).read_bytes())
    except (FileNotFoundError, ValueError):
        clear(top.path / SUMMARY_FILE)  # so that the verb writes it again
    if all(begun) and all((store.path / TABLE).exists() for _, store in stores):
        held = [step.results(store) for step, store in stores]
        # A finished run needs no writing, so it opens in a read-only folder too.
        if all(each.is_whole for each in held):
            report(_standing(held[0]))
            return held[0]
    with top.locked(), pool(workers.processes, workers.scheduler) as opened:
        for step, store in stores:
            # Another run may have begun before this one had the lock.
            if not (store.is_begun and _holds(store, step)):
                store.begin(step.identity)
        done = {step.place: step.results(store) for step, store in stores}
        derive(top.path / REQUEST_FILE, request_text.encode())
        for step in steps:
            _complete(step, done, opened, report)
        clear_provisional(top.path)
    return done[""]
