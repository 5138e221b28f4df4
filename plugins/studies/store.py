"""A step's folder: what it was started with, and the jobs that are finished."""

from __future__ import annotations

import fcntl
import hashlib
import io
import json
import os
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from kerr_ringdown import __version__
from kerr_ringdown._files import sweep, write_whole

from ..cautions import Caution, listed
from ..fitting.request import with_earlier_values
from ..fitting.result_file import CAMPAIGN_FILE, check_version, read_content, read_result
from ..fitting.results import RECORD
from ..fitting.summary import Row, Summary
from ..tables import as_csv as as_csv

if TYPE_CHECKING:
    from bilby.core.result import Result
    from pandas import DataFrame

FORMAT_VERSION = 3
TABLE = "table.csv"
Identity = Mapping[str, Any]


def _has(path: Path, content: bytes) -> bool:
    return path.exists() and path.read_bytes() == content


def write(path: Path, content: bytes) -> None:
    """Write one of a study's own files, whole or not at all, unless it holds this already."""
    if not _has(path, content):
        write_whole(path, content, overwrite=True)


class Manifest(NamedTuple):
    """campaign.json. `identity` is all that decides the results, and each job holds `digest`."""

    identity: dict[str, Any]
    digest: str
    by_this_release: bool

    def difference(self, identity: Identity) -> str | None:
        """The first way in which another step differs from this one, in words."""
        if not self.by_this_release:
            return "another release"
        wanted = with_earlier_values(json.loads(json.dumps(identity)))
        for name in {**wanted, **self.identity}:
            before, now = (json.dumps(each.get(name)) for each in (self.identity, wanted))
            if self.identity.get(name) != wanted.get(name):
                other = "other input data" if name == "data" else f"other {name}"
                return other if len(before + now) > 120 else f"{name} = {before}, not {now}"
        return None


class Store:
    """The folder of one step. With no `path` it is a temporary one, which goes with this."""

    def __init__(self, path: str | os.PathLike[str] | None, outer: Store | None = None) -> None:
        self.is_temporary: bool = outer.is_temporary if outer else path is None
        self._outer = outer  # which must outlive this
        if path is None:
            path = tempfile.mkdtemp(prefix="kerr_ringdown-")
            weakref.finalize(self, shutil.rmtree, path, ignore_errors=True)
        self.path = Path(path).expanduser()

    def within(self, name: str) -> Store:
        return Store(self.path / name, self)

    @property
    def is_begun(self) -> bool:
        return (self.path / CAMPAIGN_FILE).exists()

    @property
    def has_jobs(self) -> bool:
        return any(self.path.glob("**/jobs/[!.]*"))

    def manifest(self) -> Manifest:
        """Open that of any release."""
        path = self.path / CAMPAIGN_FILE
        try:
            record = json.loads(path.read_bytes())
            version, stored = record["format_version"], dict(record.get("identity", ()))
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{path} is not the record of a study") from None
        check_version(path, version, FORMAT_VERSION)
        digest = hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()
        is_ours = (version, stored.pop("kerr_ringdown", None)) == (FORMAT_VERSION, __version__)
        return Manifest(with_earlier_values(stored), digest, is_ours)

    def begin(self, identity: Identity) -> None:
        (self.path / "jobs").mkdir(parents=True, exist_ok=True)
        stored = {**identity, "kerr_ringdown": __version__}
        record = {"format_version": FORMAT_VERSION, "identity": stored}
        write(self.path / CAMPAIGN_FILE, json.dumps(record, indent=1).encode())

    def job_path(self, name: str) -> Path:
        """Where a job is kept. It is one file, so it is either done or not."""
        return self.path / "jobs" / f"{name}.json"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder against other runs. The system releases it however the process ends."""
        self.path.mkdir(parents=True, exist_ok=True)
        with (self.path / ".lock").open("a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise OSError(
                    f"another run is working in {self.path}; wait for it, or choose another outdir"
                ) from None
            except OSError:
                warnings.warn(f"{self.path} cannot be locked; start no second run", stacklevel=2)
            else:
                sweep(self.path)
            yield


def is_finished(results: Any) -> bool:
    """Whether what a verb returned or saved has all its jobs, in every step, and its summary."""
    if not isinstance(results, StepResults):
        return getattr(results, "is_final", True)
    steps = (
        getattr(results, name, None) for name in ("checks", "search", "background", "analyses")
    )
    lacks = results.missing or any(getattr(step, "missing", None) for step in steps)
    return not lacks and getattr(results, "summary", {}) is not None


class _Results(Mapping[str, "Result"]):
    """Each is read when it is asked for, as all of them may not fit in memory."""

    def __init__(self, store: Store, names: Iterable[str]) -> None:
        self._store, self._names = store, dict.fromkeys(names)

    def __getitem__(self, name: str) -> Result:
        if name not in self._names:
            raise KeyError(f"{name!r} is not among the finished jobs: {listed(list(self), 3)}")
        return read_result(self._store.job_path(name))

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class StepResults:
    """The finished jobs of a folder. `summaries` holds them by name, in the step's order."""

    # What reads a job's file.
    summary_type: ClassVar[Any] = Summary

    def __init__(self, store: Store) -> None:
        self.store, self.manifest = store, store.manifest()
        self.identity = self.manifest.identity
        self._found = {n: self._summary(n) for n in self.names if store.job_path(n).exists()}

    def _summary(self, name: str) -> Any:
        path = self.store.job_path(name)
        try:
            summary = self.summary_type.read(path)
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{path} is not a whole result; remove it to redo that job") from None
        if (summary.name, summary.campaign) != (name, self.manifest.digest):
            raise ValueError(f"{path} is the result of another job or run; move it away")
        return summary

    def add(self, file: bytes, summary: Any) -> None:
        """Save a job, and count it in."""
        write(self.store.job_path(summary.name), file)
        self._found[summary.name] = summary
        vars(self).pop("summaries", None)

    @cached_property
    def names(self) -> list[str]:
        """Every job, finished or not."""
        return self.identity["jobs"]

    def tables(self) -> dict[str, list[Row]]:
        """The rows of each CSV file, by its name."""
        return {TABLE: [{"job": name, **each.columns()} for name, each in self.summaries.items()]}

    @cached_property
    def summaries(self) -> dict[str, Any]:
        return {name: self._found[name] for name in self.names if name in self._found}

    @property
    def folder(self) -> Path | None:
        """Where it is saved; None if it was run with no `outdir`."""
        return None if self.store.is_temporary else self.store.path

    @property
    def missing(self) -> list[str]:
        """The jobs that are still to be done."""
        return [name for name in self.names if name not in self._found]

    @property
    def is_whole(self) -> bool:
        """Whether every job and table is saved."""
        files = {self.store.path / name: as_csv(rows) for name, rows in self.tables().items()}
        return not self.missing and all(_has(*each) for each in files.items())

    @cached_property
    def record(self) -> dict[str, Any]:
        """How the first finished job was made: its sources, posterior, choices and versions."""
        paths = [self.store.job_path(name) for name in self.summaries]
        return read_content(paths[0])["meta_data"][RECORD] if paths else {}

    @property
    def results(self) -> Mapping[str, Result]:
        """The finished jobs as bilby results, by name."""
        return _Results(self.store, self.summaries)

    def samples(self, name: str) -> dict[str, np.ndarray]:
        """A finished job's posterior, with no need to import bilby."""
        columns = read_content(self.store.job_path(name))["posterior"]["content"]
        return {column: np.array(values) for column, values in columns.items()}

    @property
    def table(self) -> DataFrame:
        """The rows of ``table.csv``, as far as the jobs are finished."""
        import pandas

        return pandas.read_csv(io.BytesIO(as_csv(self.tables()[TABLE])), dtype={"modes": str})

    @property
    def warnings(self) -> list[str]:
        """Each kind of warning once, after the jobs that gave it."""
        return [f"{listed(jobs, 3)}: {each}" for each, jobs in by_topic(self.summaries.values())]

    def __repr__(self) -> str:
        count = f"{len(self._found)} of {len(self.names)} jobs"
        return f"<{self.identity['command']}: {count}{f' in {self.folder}' if self.folder else ''}>"


def by_topic(fits: Iterable[Summary]) -> list[tuple[Caution, list[str]]]:
    """One caution of each topic, with the names of the fits that have it."""
    found: dict[tuple[str, ...], tuple[Caution, list[str]]] = {}
    for fit in fits:
        for caution in fit.cautions:
            found.setdefault(caution.topic, (caution, []))[1].append(fit.name)
    return list(found.values())
