"""Running a campaign: what is left to do, where it runs, and saving it. Nothing is printed."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

from kerr_ringdown._checks import integer
from kerr_ringdown._files import atomic_path

from ..processes import on_processes, spare_workers, usable_cores
from .cluster import on_cluster
from .folder import PARTIAL_TABLE, TABLE, Folder
from .saved import SavedCampaign, as_csv, some

Saved = TypeVar("Saved", bound=SavedCampaign)

# If this many jobs fail before any succeeds, the fault is the campaign's, and the run stops.
_HOPELESS = 8
# What a job may raise on bad data or a poor machine. Any other error is a fault of ours.
_JOB_ERRORS = (ValueError, OSError, MemoryError)


class Campaign(Protocol):
    """Some jobs."""

    @property
    def identity(self) -> Mapping[str, Any]:
        """All that decides the results, as JSON values."""

    def job(self, name: str) -> Any:
        """A dataclass with a `name` and a `campaign`. Calling it returns `Finished`."""


class Progress(NamedTuple):
    """How many jobs of a run are in each state."""

    done: int
    total: int
    failed: int
    unconverged: int


@dataclass(frozen=True)
class Workers:
    """Where jobs run: on `processes` here (None for one on each core), or on a Dask cluster.

    `progress` is called before the first job, and after each.
    """

    processes: Any = None
    scheduler: str | None = None
    progress: Callable[[Progress], object] | None = None
    spare: list[Any] | None = None

    def __post_init__(self) -> None:
        if self.scheduler is not None and not self.scheduler.strip():
            raise ValueError("scheduler is empty; give an address such as tcp://HOST:8786")
        if self.processes is not None:
            if self.scheduler is not None:
                raise ValueError("give processes or a scheduler, not both")
            object.__setattr__(self, "processes", integer("processes", self.processes))
            if self.processes < 1:
                raise ValueError(f"processes must be at least 1, not {self.processes}")

    @contextmanager
    def kept(self) -> Iterator[Workers]:
        """The same, with processes that last from one campaign to the next."""
        with spare_workers() as spare:
            yield self if self.spare is not None else replace(self, spare=spare)

    def outcomes(self, jobs: Iterable[Any], count: int) -> Generator[tuple[Any, Any], None, None]:
        if self.scheduler is not None:
            return on_cluster(jobs, self.scheduler)
        return on_processes(jobs, min(self.processes or usable_cores(), count), self.spare)

    def report(self, progress: Progress) -> None:
        if self.progress:
            self.progress(progress)


def _write(path: Path, content: bytes, *, overwrite: bool = False) -> None:
    with atomic_path(path, overwrite=overwrite) as scratch:
        scratch.write_bytes(content)


def _standing(saved: SavedCampaign) -> Progress:
    unconverged = sum(not summary.converged for summary in saved.summaries.values())
    return Progress(len(saved.summaries), len(saved.names), 0, unconverged)


def _check_same_results(campaign: Campaign, saved: SavedCampaign) -> None:
    """Refuse to finish another release's run if one of its jobs comes out otherwise today."""
    for before in [each for each in saved.summaries.values() if each.converged][:1]:
        now = campaign.job(before.name)().summary
        error = math.hypot(before.log_bayes_factor_error, now.log_bayes_factor_error)
        if abs(now.log_bayes_factor - before.log_bayes_factor) > 0.05 + 5 * error:
            raise FileExistsError(
                f"{saved.folder} already holds results of another release, in which {before.name} "
                f"has ln B = {before.log_bayes_factor:.2f}, where this one gives "
                f"{now.log_bayes_factor:.2f}; choose another outdir"
            )


def _complete(campaign: Campaign, saved: SavedCampaign, workers: Workers) -> dict[str, str]:
    """Do the missing jobs, and return why each one that failed did so."""
    failures: dict[str, str] = {}
    left, standing = saved.missing, _standing(saved)
    workers.report(standing)
    if not left:
        return failures
    if not saved.manifest.by_this_release:
        _check_same_results(campaign, saved)
    done, total, _, unconverged = standing
    jobs = (replace(campaign.job(name), campaign=saved.manifest.digest) for name in left)
    with closing(workers.outcomes(jobs, len(left))) as outcomes:
        for job, outcome in outcomes:
            if isinstance(outcome, _JOB_ERRORS):
                failures[job.name] = str(outcome) or type(outcome).__name__
            elif isinstance(outcome, Exception):
                raise outcome
            else:
                _write(saved.storage.job_path(job.name), outcome.file)
                saved.add(outcome.summary)
                done, unconverged = done + 1, unconverged + (not outcome.summary.converged)
            workers.report(Progress(done, total, len(failures), unconverged))
            if not done and len(failures) == _HOPELESS:
                break
    return dict(sorted(failures.items()))


def run_campaign(campaign: Campaign, kind: type[Saved], folder: Folder, workers: Workers) -> Saved:
    """Do the jobs that `folder` lacks, write its tables, and return it as a value of this kind."""
    identity = campaign.identity
    # A finished run needs no writing, so it opens in a read-only folder too.
    if (folder.path / TABLE).exists() and folder.holds(identity):
        saved = kind(folder)
        if not saved.missing and all((folder.path / name).exists() for name in saved.tables()):
            workers.report(_standing(saved))
            return saved
    with folder.claimed(identity):
        saved, partial = kind(folder), folder.path / PARTIAL_TABLE
        if failures := _complete(campaign, saved, workers):
            reason = next(iter(failures.values()))
            if not saved.summaries:
                raise ValueError(f"every job that was tried has failed: {reason}")
            _write(partial, as_csv(saved.tables()[TABLE]), overwrite=True)
            kept = f"; the others are in {partial}, and the same command retries these"
            raise ValueError(
                f"{len(failures)} of {len(saved.names)} jobs failed ({some(list(failures))}): "
                f"{reason}{'' if folder.is_temporary else kept}"
            )
        for name, rows in saved.tables().items():
            if not (folder.path / name).exists():
                _write(folder.path / name, as_csv(rows))
        partial.unlink(missing_ok=True)
    return saved
