"""One analysis of a campaign. A job carries its data, so a worker reads no file of the user's."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple

from ..fitting.estimate import estimate
from ..fitting.recordings import Conditioned
from ..fitting.result_file import content_of, encoded
from ..fitting.results import record_of, to_result
from ..fitting.settings import Settings
from ..statistics.columns import table_columns
from .summary import Summary


def derived_seed(seed: int, *identity: str) -> int:
    """A seed that depends on the user's `seed` and on what it is for, and on nothing else."""
    text = "\n".join([str(seed), *identity])
    # 48 bits pass unchanged through a float, as the settings of a result file must.
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6], "big")


class Finished(NamedTuple):
    """A job's file, and what reading that file would give."""

    file: bytes
    summary: Any


@dataclass(frozen=True)
class Job:
    """`observe` runs on the worker, and must pickle. `provenance` goes into the result."""

    name: str
    settings: Settings
    observe: Callable[[Settings], Conditioned]
    provenance: Mapping[str, Any]
    campaign: str = ""
    has_statistics: bool = True
    keeps_data: bool = True  # the segments, which in a job of few samples are most of its file

    def __call__(self) -> Finished:
        from threadpoolctl import threadpool_limits

        # Loaded first, so that its BLAS is limited too, and its warnings are not the job's.
        import_module("bilby.core.result")
        record = {**self.provenance, "job": {"name": self.name, "campaign": self.campaign}}
        found = estimate(self.observe, self.settings)
        result = to_result(found, record, self.name)
        if self.has_statistics:
            with threadpool_limits(1):
                record_of(result)["statistics"] = table_columns(result, found)
        if not self.keeps_data:
            del record_of(result)["segments"]
            record_of(result).pop("posterior", None)
        content = content_of(result)
        return Finished(encoded(content), Summary.of(content))
