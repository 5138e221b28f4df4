"""One analysis of a campaign. A job carries its data, so a worker reads no file of the user's."""

from __future__ import annotations

import hashlib
import pickle
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kerr_ringdown import __version__

from ..analysis.posterior import Estimate, estimate
from ..analysis.results import save_result, to_result
from ..analysis.settings import Settings
from ..strain import Segment

PERCENTS = (5, 25, 50, 75, 95)

# Warning filters and BLAS limits belong to the process, so threads must take turns.
_ONE_AT_A_TIME = threading.Lock()


def derived_seed(seed: int, *identity: str) -> int:
    """A seed that depends on the user's `seed` and on what it is for, and on nothing else."""
    text = "\n".join([str(seed), *identity])
    # 48 bits pass unchanged through a float, as the settings of a result file must.
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6], "big")


class Observation(NamedTuple):
    """Conditioned data, and the parameters of the signal in them where those are known."""

    segments: Sequence[Segment]
    truth: Mapping[str, float] | None = None


@dataclass(frozen=True)
class Job:
    """`observe` runs on the worker, and must pickle. `provenance` goes into the result."""

    name: str
    settings: Settings
    observe: Callable[[Settings], Observation]
    provenance: Mapping[str, Any]
    campaign: str = ""


@dataclass(frozen=True)
class Summary:
    """What tables and plots need of a finished job. Its result holds a copy.

    `quantiles` are at `PERCENTS`, and a rank is the fraction of the posterior below the truth.
    """

    name: str
    campaign: str
    t0: float
    log_bayes_factor: float
    log_bayes_factor_error: float
    effective_samples: float
    converged: bool
    warnings: list[str]
    quantiles: dict[str, list[float]]
    truth: dict[str, float] = field(default_factory=dict)
    ranks: dict[str, float] = field(default_factory=dict)


class Finished(NamedTuple):
    summary: Summary
    result_file: bytes


class Failed(NamedTuple):
    name: str
    reason: str


Outcome = Finished | Failed


@contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    messages: list[str] = []
    thread = threading.get_ident()

    def collect(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if category in (UserWarning, RuntimeWarning) and threading.get_ident() == thread:
            messages.append(" ".join(str(message).split()))

    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = collect
        yield messages


def _summarize(job: Job, found: Estimate, truth: Mapping[str, float]) -> Summary:
    prior = job.settings.prior
    fixed = prior.ranges.keys() - prior.sampled
    varying = {
        name: values
        for name, values in found.columns.items()
        if name not in fixed and not name.startswith("log_")
    }
    known = [name for name in varying if name in truth]
    return Summary(
        name=job.name,
        campaign=job.campaign,
        t0=job.settings.t0,
        log_bayes_factor=float(found.integral.log_evidence),
        log_bayes_factor_error=float(found.integral.log_evidence_error),
        effective_samples=float(found.integral.effective_samples),
        converged=bool(found.integral.converged),
        warnings=list(found.cautions),
        quantiles={name: np.percentile(each, PERCENTS).tolist() for name, each in varying.items()},
        truth=dict(truth),
        ranks={name: float(np.mean(varying[name] < truth[name])) for name in known},
    )


def _analyze(job: Job) -> Finished:
    with _collected_warnings() as messages:
        segments, truth = job.observe(job.settings)
        found = estimate(segments, job.settings)
    found = replace(found, cautions=tuple(dict.fromkeys([*found.cautions, *messages])))
    summary = _summarize(job, found, truth or {})
    result = to_result(found, {**job.provenance, "job": asdict(summary)}, truth=truth)
    with tempfile.TemporaryDirectory() as folder:
        save_result(result, Path(folder) / "result.json")
        return Finished(summary, (Path(folder) / "result.json").read_bytes())


def run(job: Job) -> Outcome:
    """Do a job on one BLAS thread, so that its round-off does not depend on the core count."""
    from threadpoolctl import threadpool_limits

    with _ONE_AT_A_TIME:
        # Loaded first, so that its BLAS is limited too, and its warnings are not the job's.
        import_module("bilby.core.result")
        try:
            with threadpool_limits(1):
                return _analyze(job)
        except (ValueError, OSError, MemoryError) as error:
            return Failed(job.name, str(error) or type(error).__name__)


def run_packed(name: str, version: str, packed: bytes) -> Outcome:
    """Do a job from another machine. It travels as bytes, which the scheduler need not open."""
    if version != __version__:
        return Failed(name, f"the worker has kerr_ringdown {__version__}, not {version}")
    return run(pickle.loads(packed))
