"""A campaign's folder: what it was started with, and the jobs that are finished."""

from __future__ import annotations

import fcntl
import hashlib
import json
import os
import re
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kerr_ringdown import __version__
from kerr_ringdown._files import atomic_path

from ..fitting.result_file import CAMPAIGN_FILE, check_outdir
from ..fitting.settings_record import check_version, upgraded

FORMAT_VERSION = 2
TABLE, PARTIAL_TABLE, P_VALUES = "table.csv", "partial_table.csv", "p_values.csv"
_OUTPUTS = (
    *(
        TABLE,
        PARTIAL_TABLE,
        P_VALUES,
        "distribution.csv",
        "detection.csv",
        "summary.json",
        "report.html",
    ),
    *("scan.png", "modes.png", "regions.png", "pp.png", "background.png"),
)
# What `atomic_path` leaves when its process is killed.
_SCRATCH = re.compile(r"\..+\.[0-9a-f]{12}\.(json|csv|png|pdf|html)")
_RELEASE = "kerr_ringdown"


@dataclass(frozen=True)
class Manifest:
    """campaign.json. `identity` is all that decides the results, and each job holds `digest`."""

    identity: dict[str, Any]
    digest: str
    by_this_release: bool

    @classmethod
    def read(cls, path: Path) -> Manifest:
        """Open that of any release."""
        try:
            record = json.loads(path.read_bytes())
            version, stored = record["format_version"], dict(record.get("identity", ()))
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{path} is not the record of a scan or of injections") from None
        check_version(path, version, FORMAT_VERSION)
        digest = hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()
        release = stored.pop(_RELEASE, None)
        return cls(upgraded(stored), digest, (version, release) == (FORMAT_VERSION, __version__))

    @staticmethod
    def write(path: Path, identity: Mapping[str, Any]) -> None:
        record = {"format_version": FORMAT_VERSION, "identity": {**identity, _RELEASE: __version__}}
        with atomic_path(path, overwrite=True) as scratch:
            scratch.write_text(json.dumps(record, indent=1))

    def difference(self, identity: Mapping[str, Any]) -> str | None:
        """The first way in which another campaign differs from this one, in words."""
        wanted = upgraded(json.loads(json.dumps(identity)))
        for name in {**wanted, **self.identity}:
            if (pair := (self.identity.get(name), wanted.get(name)))[0] != pair[1]:
                before, now = map(json.dumps, pair)
                if name == "data":
                    return "other input data"
                return (
                    f"other {name}" if len(before + now) > 120 else f"{name} = {before}, not {now}"
                )
        return None


class Folder:
    """The folder of one campaign. With no `path` it is a temporary one, which goes with this."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.is_temporary = path is None
        self._outer: Folder | None = None
        if path is None:
            path = tempfile.mkdtemp(prefix="kerr_ringdown-")
            weakref.finalize(self, shutil.rmtree, path, ignore_errors=True)
        self.path = Path(path).expanduser()
        self._jobs, self._manifest = self.path / "jobs", self.path / CAMPAIGN_FILE

    def within(self, name: str) -> Folder:
        """The folder of another campaign inside this one, which it keeps from being removed."""
        inner = Folder(self.path / name)
        inner.is_temporary, inner._outer = self.is_temporary, self
        return inner

    def manifest(self) -> Manifest:
        return Manifest.read(self._manifest)

    def job_path(self, name: str) -> Path:
        """Where a job is kept. It is one file, so it is either done or not."""
        return self._jobs / f"{name}.json"

    def holds(self, identity: Mapping[str, Any]) -> bool:
        """Whether this campaign was begun here."""
        return self._manifest.exists() and not self.manifest().difference(identity)

    @contextmanager
    def claimed(self, identity: Mapping[str, Any]) -> Iterator[None]:
        """Hold the folder against other runs, and refuse one that holds other results."""
        if not self._manifest.exists():
            check_outdir(self.path)
        self.path.mkdir(parents=True, exist_ok=True)
        with (self.path / ".lock").open("a") as lock:
            alone = self._lock(lock.fileno())
            if not self.holds(identity):
                self._check_unused(identity)
                Manifest.write(self._manifest, identity)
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

    def _check_unused(self, identity: Mapping[str, Any]) -> None:
        held = [path for name in _OUTPUTS if (path := self.path / name).exists()]
        if held := [*held, *self._jobs.glob("[!.]*")]:
            found = (
                f"results made with {self.manifest().difference(identity)}"
                if self._manifest.exists()
                else f"a result ({held[0].relative_to(self.path)}) but no {CAMPAIGN_FILE}"
            )
            raise FileExistsError(f"{self.path} already holds {found}; choose another outdir")
