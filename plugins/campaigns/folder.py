"""A campaign's folder: what it was started with, and the jobs that are finished."""

from __future__ import annotations

import fcntl
import hashlib
import json
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from kerr_ringdown import __version__
from kerr_ringdown._files import atomic_path

from ..analysis.results import RECORD
from ..analysis.single import CAMPAIGN_FILE, check_outdir
from .jobs import Finished, Summary

FORMAT_VERSION = 1
TABLE, PARTIAL_TABLE, P_VALUES = "table.csv", "partial_table.csv", "p_values.csv"
_OUTPUTS = (TABLE, PARTIAL_TABLE, P_VALUES, "scan.png", "modes.png", "regions.png", "pp.png")
# What `atomic_path` leaves when its process is killed.
_SCRATCH = re.compile(r"\..+\.[0-9a-f]{12}\.(json|csv|png)")


def _first_difference(saved: Mapping[str, Any], wanted: Mapping[str, Any]) -> str:
    name = next(key for key in {**wanted, **saved} if saved.get(key) != wanted.get(key))
    if name == "data":
        return "other input data"
    before, now = (json.dumps(each.get(name)) for each in (saved, wanted))
    return f"other {name}" if len(before + now) > 120 else f"{name} = {before}, not {now}"


class Folder:
    """The folder of one campaign. `identity` is all that decides its results, as JSON values."""

    def __init__(self, path: str | os.PathLike[str], identity: Mapping[str, Any]) -> None:
        self.path = Path(path).expanduser()
        self._jobs, self._manifest = self.path / "jobs", self.path / CAMPAIGN_FILE
        self._identity = json.loads(json.dumps({**identity, "kerr_ringdown": __version__}))
        self.digest = hashlib.sha256(
            json.dumps(self._identity, sort_keys=True).encode()
        ).hexdigest()

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder against other runs, and refuse one that holds other results."""
        if not self._manifest.exists():
            check_outdir(self.path)
        self.path.mkdir(parents=True, exist_ok=True)
        with (self.path / ".lock").open("a") as lock:
            alone = self._lock(lock.fileno())
            self._adopt()
            self._jobs.mkdir(exist_ok=True)
            for path in (*self.path.iterdir(), *self._jobs.iterdir()) if alone else ():
                if _SCRATCH.fullmatch(path.name):
                    path.unlink()
            yield

    def _lock(self, descriptor: int) -> bool:
        # The system releases this lock however the process ends, so it is never stale.
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(
                f"another run is working in {self.path}; wait for it, or choose another outdir"
            ) from None
        except OSError:
            warnings.warn(f"{self.path} cannot be locked; start no second run in it", stacklevel=2)
            return False
        return True

    def _adopt(self) -> None:
        saved = self._saved_identity() if self._manifest.exists() else None
        if saved == self._identity:
            return
        held = [path for name in _OUTPUTS if (path := self.path / name).exists()]
        held += self._jobs.glob("[!.]*")
        if held and saved is None:
            raise FileExistsError(
                f"{self.path} already holds a result ({held[0].relative_to(self.path)}) "
                f"but no {CAMPAIGN_FILE}; choose another outdir"
            )
        if held and saved is not None:
            raise FileExistsError(
                f"{self.path} already holds results made with "
                f"{_first_difference(saved, self._identity)}; choose another outdir"
            )
        record = {"format_version": FORMAT_VERSION, "identity": self._identity}
        with atomic_path(self._manifest, overwrite=saved is not None) as scratch:
            scratch.write_text(json.dumps(record, indent=1))

    def _saved_identity(self) -> dict[str, Any]:
        try:
            record = json.loads(self._manifest.read_bytes())
            version = record["format_version"]
            if version == FORMAT_VERSION:
                return dict(record["identity"])
        except (ValueError, KeyError, TypeError):
            raise ValueError(
                f"{self._manifest} is not the record of a scan or of injections; "
                "choose another outdir"
            ) from None
        raise ValueError(
            f"{self._manifest} has the format version {version}, "
            f"and this release reads up to {FORMAT_VERSION}"
        )

    def result_path(self, name: str) -> Path:
        return self._jobs / f"{name}.json"

    def save(self, finished: Finished) -> None:
        """Keep a job. It is one file, so it is either done or not."""
        with atomic_path(self.result_path(finished.summary.name)) as scratch:
            scratch.write_bytes(finished.result_file)

    def summary(self, name: str) -> Summary | None:
        """The summary of a job, or None if it is still to be done."""
        path = self.result_path(name)
        if not path.exists():
            return None
        try:
            summary = Summary(**json.loads(path.read_bytes())["meta_data"][RECORD]["job"])
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{path} is not a whole result; remove it to redo that job") from None
        if (summary.name, summary.campaign) != (name, self.digest):
            raise ValueError(f"{path} is the result of another job or run; move it away")
        return summary

    def samples(self, name: str) -> dict[str, np.ndarray]:
        """The posterior of a finished job."""
        content = json.loads(self.result_path(name).read_bytes())["posterior"]["content"]
        return {column: np.array(values) for column, values in content.items()}
