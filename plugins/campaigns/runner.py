"""Running a campaign: what is left to do, progress, saving, and the report."""

from __future__ import annotations

import csv
import re
import sys
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from kerr_ringdown._checks import integer
from kerr_ringdown._files import atomic_path

from .cluster import on_cluster
from .folder import PARTIAL_TABLE, TABLE, Folder
from .jobs import PERCENTS, Failed, Job, Outcome, Summary
from .processes import on_processes, usable_cores

Summaries = Mapping[str, Summary]
Row = dict[str, Any]

# If this many jobs fail before any succeeds, the fault is the campaign's, and the run stops.
_HOPELESS = 8


class Campaign(Protocol):
    """Some jobs, and what to make of their results."""

    @property
    def identity(self) -> Mapping[str, Any]:
        """All that decides the results."""

    @property
    def names(self) -> Sequence[str]: ...

    def job(self, name: str) -> Job: ...

    def rows(self, summaries: Summaries) -> list[Row]:
        """The table's rows for the finished jobs."""

    def conclude(self, summaries: Summaries, folder: Folder, plots: bool) -> str:
        """Write the further files that the folder lacks, and return the text to print."""


@dataclass(frozen=True)
class Workers:
    """Where jobs run: on `processes` here (None for one on each core), or on a Dask cluster."""

    processes: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.scheduler is not None and not self.scheduler.strip():
            raise ValueError("scheduler is empty; give an address such as tcp://HOST:8786")
        if self.processes is not None:
            if self.scheduler is not None:
                raise ValueError("give processes or a scheduler, not both")
            object.__setattr__(self, "processes", integer("processes", self.processes))
            if self.processes < 1:
                raise ValueError(f"processes must be at least 1, not {self.processes}")

    def outcomes(self, jobs: Iterable[Job], count: int) -> Generator[Outcome, None, None]:
        if self.scheduler is not None:
            return on_cluster(jobs, self.scheduler)
        return on_processes(jobs, min(self.processes or usable_cores(), count))


def common_columns(summary: Summary) -> Row:
    """The columns that every table has."""
    return {
        "t0": summary.t0,
        "converged": summary.converged,
        "effective_samples": round(summary.effective_samples),
        "log_bayes_factor": summary.log_bayes_factor,
        "log_bayes_factor_error": summary.log_bayes_factor_error,
        **{
            f"{name}_q{percent:02}": value
            for name, values in summary.quantiles.items()
            for percent, value in zip(PERCENTS, values, strict=True)
        },
        **{f"{name}_true": value for name, value in summary.truth.items()},
        **{f"{name}_rank": value for name, value in summary.ranks.items()},
        "warnings": " | ".join(summary.warnings),
    }


def write_table(path: Path, rows: Sequence[Row], *, overwrite: bool = False) -> None:
    """Write CSV, with an empty cell where a row lacks a column, and the warnings last."""
    names = sorted({name: None for row in rows for name in row}, key="warnings".__eq__)
    with (
        atomic_path(path, overwrite=overwrite) as scratch,
        scratch.open("w", newline="", encoding="utf-8") as stream,
    ):
        writer = csv.DictWriter(stream, names, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def write_missing(path: Path, write: Callable[[Path], object]) -> None:
    """Make a file unless an earlier run of the same campaign has."""
    if not path.exists():
        write(path)


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def _warn(summaries: Summaries) -> None:
    """Raise each kind of warning once, with the jobs that gave it."""
    kinds: dict[str, tuple[str, list[str]]] = {}
    for name, summary in summaries.items():
        for message in summary.warnings:
            kind = re.sub(r"[\d.]+(?=%| times| eval| effective)", "", message)
            kinds.setdefault(kind, (message, []))[1].append(name)
    for message, names in kinds.values():
        warnings.warn(f"{_some(names)}: {message}", stacklevel=3)


def _complete(
    campaign: Campaign, folder: Folder, workers: Workers
) -> tuple[dict[str, Summary], list[Failed]]:
    from tqdm import tqdm

    names, failures = campaign.names, list[Failed]()
    done = {name: summary for name in names if (summary := folder.summary(name))}
    left = [name for name in names if name not in done]
    if done:
        print(f"{len(done)} of {len(names)} jobs are already done in {folder.path}", flush=True)
    if not left:
        return done, failures
    jobs = (replace(campaign.job(name), campaign=folder.digest) for name in left)
    # A log file gets the bar with the first result, and then only now and again.
    is_log = not sys.stderr.isatty()
    pace = {"mininterval": 0, "miniters": 1, "delay": 1e-6 if is_log else 0}
    with (
        closing(workers.outcomes(jobs, len(left))) as outcomes,
        tqdm(desc="Analysing", total=len(names), initial=len(done), unit="job", **pace) as bar,
    ):
        unconverged = sum(not summary.converged for summary in done.values())
        for outcome in outcomes:
            if isinstance(outcome, Failed):
                failures.append(outcome)
            else:
                folder.save(outcome)
                done[outcome.summary.name] = outcome.summary
                unconverged += not outcome.summary.converged
            if failures or unconverged:
                bar.set_postfix(failed=len(failures), unconverged=unconverged, refresh=False)
            if done:
                bar.update(len(done) - bar.n)
                bar.mininterval = 10 if is_log else 0.1
            elif len(failures) == _HOPELESS:
                break
    return {name: done[name] for name in names if name in done}, sorted(failures)


def run_campaign(campaign: Campaign, outdir: str | Path, workers: Workers, plots: bool) -> None:
    """Do the jobs that `outdir` lacks, write the table and plots, and print the report."""
    folder = Folder(outdir, campaign.identity)
    with folder.claimed():
        summaries, failures = _complete(campaign, folder, workers)
        rows, partial = campaign.rows(summaries), folder.path / PARTIAL_TABLE
        if failures and not rows:
            raise ValueError(f"every job that was tried has failed: {failures[0].reason}")
        if failures:
            write_table(partial, rows, overwrite=True)
            _warn(summaries)
            raise ValueError(
                f"{len(failures)} of {len(campaign.names)} jobs failed "
                f"({_some([failure.name for failure in failures])}): {failures[0].reason}; "
                f"the others are in {partial}, and the same command retries these"
            )
        write_missing(folder.path / TABLE, lambda path: write_table(path, rows))
        partial.unlink(missing_ok=True)
        print(campaign.conclude(summaries, folder, plots), flush=True)
        _warn(summaries)
        print(f"Saved {TABLE}{', the plots' if plots else ''} and each result in {folder.path}")
