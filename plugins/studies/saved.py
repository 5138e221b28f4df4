"""A campaign's folder as a value, finished or not."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..fitting.result_file import read_content, read_result
from ..fitting.results import RECORD
from .folder import TABLE, Folder
from .summary import Row, Summary

if TYPE_CHECKING:
    from bilby.core.result import Result
    from pandas import DataFrame


def as_csv(rows: Sequence[Row]) -> bytes:
    """CSV with an empty cell where a row lacks a column, and the warnings last."""
    names = sorted({name: None for row in rows for name in row}, key="warnings".__eq__)
    writer = csv.DictWriter(text := io.StringIO(), names or ["job"], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()


def some(names: Sequence[str]) -> str:
    """A few names, and the number of the rest."""
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


class _Results(Mapping[str, "Result"]):
    """Each is read when it is asked for, as all of them may not fit in memory."""

    def __init__(self, folder: Folder, names: Sequence[str]) -> None:
        self._folder, self._names = folder, dict.fromkeys(names)

    def __getitem__(self, name: str) -> Result:
        if name not in self:
            raise KeyError(f"{name!r} is not among the finished jobs: {some(list(self))}")
        return read_result(self._folder.job_path(name))

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class SavedCampaign:
    """The finished jobs of a folder. `summaries` holds them by name, in the campaign's order."""

    read_summary: Any = Summary.read

    def __init__(self, folder: Folder) -> None:
        self.storage, self.manifest = folder, folder.manifest()
        self.identity = self.manifest.identity
        self._found = {
            name: self._summary(name, path)
            for name in self.names
            if (path := folder.job_path(name)).exists()
        }

    def _summary(self, name: str, path: Path) -> Any:
        try:
            summary = type(self).read_summary(path)
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{path} is not a whole result; remove it to redo that job") from None
        if (summary.name, summary.campaign) != (name, self.manifest.digest):
            raise ValueError(f"{path} is the result of another job or run; move it away")
        return summary

    def add(self, summary: Any) -> None:
        """Count in a job that has just been saved."""
        self._found[summary.name] = summary
        vars(self).pop("summaries", None)

    @property
    def names(self) -> list[str]:
        """Every job, finished or not."""
        raise NotImplementedError

    def tables(self) -> dict[str, list[Row]]:
        """The rows of each CSV file, by its name."""
        raise NotImplementedError

    @cached_property
    def summaries(self) -> dict[str, Any]:
        return {name: self._found[name] for name in self.names if name in self._found}

    @property
    def folder(self) -> Path | None:
        """Where it is saved; None if it was run with no `outdir`."""
        return None if self.storage.is_temporary else self.storage.path

    @property
    def missing(self) -> list[str]:
        """The jobs that are still to be done."""
        return [name for name in self.names if name not in self._found]

    @cached_property
    def record(self) -> dict[str, Any]:
        """How the first finished job was made: its sources, posterior and versions."""
        paths = [self.storage.job_path(name) for name in self.summaries]
        return read_content(paths[0])["meta_data"].get(RECORD, {}) if paths else {}

    @property
    def choices(self) -> dict[str, Any]:
        """Each setting that was taken from a posterior, with its ``value`` and ``reason``."""
        return self.record.get("choices", {})

    @property
    def results(self) -> Mapping[str, Result]:
        """The finished jobs as bilby results, by name."""
        return _Results(self.storage, list(self.summaries))

    def samples(self, name: str) -> dict[str, np.ndarray]:
        """A finished job's posterior, with no need to import bilby."""
        columns = read_content(self.storage.job_path(name))["posterior"]["content"]
        return {column: np.array(values) for column, values in columns.items()}

    @property
    def table(self) -> DataFrame:
        """``table.csv``, or the rows of the finished jobs where there is none yet."""
        import pandas

        path = self.storage.path / TABLE
        source = path if path.exists() else io.BytesIO(as_csv(self.tables()[TABLE]))
        return pandas.read_csv(source, dtype={"modes": str})

    @property
    def warnings(self) -> list[str]:
        """Each kind of warning once, after the jobs that gave it."""
        return self.warnings_of(self.summaries)

    def warnings_of(self, names: Iterable[str]) -> list[str]:
        """The same for some of the jobs."""
        kinds: dict[str, tuple[str, list[str]]] = {}
        for name in names:
            for message in self.summaries[name].warnings:
                # A measured number differs between jobs; the digits in H1 or delta_f_221 do not.
                kind = re.sub(r"(?<![\w.])(?<!mode )-?\d[\d.]*(e[-+]?\d+)?", "", message)
                kinds.setdefault(kind, (message, []))[1].append(name)
        return [f"{some(jobs)}: {message}" for message, jobs in kinds.values()]

    def __repr__(self) -> str:
        count = f"{len(self._found)} of {len(self.names)} jobs"
        return f"<{self.identity['command']}: {count}{f' in {self.folder}' if self.folder else ''}>"
