"""One job of trials: their ln B of some models over a null, and the file that keeps them."""

from __future__ import annotations

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.sampling.posterior import sample_posterior
from kerr_ringdown.sampling.sampler import Integral
from kerr_ringdown.statistics.shared_evidence import RoughPoints, SharedPoints
from kerr_ringdown.statistics.shared_likelihood import SharedLikelihood

from ..cautions import Caution
from ..fitting.fit import pose
from ..fitting.request import Request
from ..fitting.result_file import check_version
from .runner import Finished, derived_seed, one_thread
from .trial_noise import GaussianTrials, RecordedTrials, TrialStart
from .trial_signals import Binaries, Ringdowns

FORMAT_VERSION, TRIALS = 1, "trials"
# A full analysis of a trial needs no more samples than give ln Z to 0.01.
_MOST_SAMPLES = 2000
# A job holds at most so many trials and samples, and few if each is a full analysis.
_JOB_TRIALS, _JOB_SAMPLES, _JOB_ANALYSES = 1000, 2**21, 10
Points = SharedPoints | RoughPoints | None
# For each start: the request of the null and of each alternative, with its points.
Shortcuts = Sequence[Sequence[tuple[Request, Points]]]


def job_ranges(count: int, start: TrialStart, are_shared: bool) -> list[range]:
    """The numbers of the trials in each job of Gaussian noise."""
    size = min(_JOB_TRIALS, _JOB_SAMPLES // len(start.segments[0].times))
    size = size if are_shared else _JOB_ANALYSES
    return [range(count)[begin : begin + size] for begin in range(0, count, size)]


def job_file(fields: dict[str, Any]) -> bytes:
    """A job's `fields` as JSON, which `read_job` takes back."""
    job = {key: fields.pop(key) for key in ("name", "campaign")}
    record = {"format_version": FORMAT_VERSION, **fields, "job": job}
    return json.dumps(record, allow_nan=False, default=np.ndarray.tolist).encode()


def read_job(path: Path) -> dict[str, Any]:
    record = json.loads(path.read_bytes())
    check_version(path, record.pop("format_version"), FORMAT_VERSION)
    return record.pop("job") | record


class TrialSummary(NamedTuple):
    """A job's file. `log_bayes_factors` are by start and trial, and `times` the trials' t0.

    So many of the trials were `analysed_in_full`, or had such an analysis that is `unconverged`.
    `misfits` have recorded noise that is louder than its spectrum says.
    """

    name: str
    campaign: str
    log_bayes_factors: np.ndarray
    analysed_in_full: int = 0
    unconverged: int = 0
    misfits: int = 0
    times: Sequence[float] | None = None

    @property
    def converged(self) -> bool:
        return not self.unconverged

    def finished(self) -> Finished:
        return Finished(job_file(self._asdict()), self)

    @classmethod
    def read(cls, path: Path) -> TrialSummary:
        found = cls(**read_job(path))
        return found._replace(log_bayes_factors=np.array(found.log_bayes_factors, float))


def trial_cautions(jobs: Collection[TrialSummary]) -> list[Caution]:
    counts = {
        "unconverged trials": sum(each.unconverged for each in jobs),
        "loud trials": sum(each.misfits for each in jobs),
    }
    return [Caution(kind, details={"count": n}) for kind, n in counts.items() if n]


class TrialData(NamedTuple):
    """Trials at one start. `strains` are (detectors, trials, samples), and `solved` is C⁻¹d."""

    problem: Problem
    strains: np.ndarray
    solved: np.ndarray  # (samples, detectors, trials)

    @classmethod
    def of(
        cls,
        noise: GaussianTrials | RecordedTrials,
        signals: Ringdowns | Binaries | None,
        start: int,
    ) -> TrialData:
        strains = noise.strains(start)
        problem, covariances = noise.starts[start].problem, noise.starts[start].covariances
        if signals:
            strains += signals.strains(start, problem)
        solved = [each.solve(rows).T for each, rows in zip(covariances, strains, strict=True)]
        return cls(problem, strains, np.ascontiguousarray(np.stack(solved, axis=1)))

    def likelihood(self, request: Request) -> SharedLikelihood:
        return SharedLikelihood(
            self.problem.with_spectrum(request.model.frequencies), request.prior
        )

    def shared(self, request: Request, points: Points) -> np.ndarray:
        """Each trial's ln Z by the shortcut; NaN where that does not hold."""
        if points is None or not (likelihood := self.likelihood(request)).is_usable:
            return np.full(self.solved.shape[-1], np.nan)
        return points.log_evidences(likelihood, self.solved)

    def in_full(self, trial: int, request: Request, seed: int) -> Integral:
        """One trial's evidence, as `analyze` finds it."""
        pairs = zip(self.problem.segments, self.strains[:, trial], strict=True)
        return sample_posterior(
            pose([replace(segment, strain=strain) for segment, strain in pairs], request),
            request.prior,
            samples=min(request.sampling.samples, _MOST_SAMPLES),
            max_evaluations=request.sampling.max_evaluations,
            seed=seed,
        ).integral


@dataclass(frozen=True)
class TrialJob:
    """The `trials` of one `kind`, by their numbers."""

    name: str
    kind: str
    trials: range
    noise: GaussianTrials | RecordedTrials
    signals: Ringdowns | Binaries
    shortcuts: Shortcuts
    campaign: str = ""

    @one_thread()
    def __call__(self) -> Finished:
        return self.summary().finished()

    def summary(self) -> TrialSummary:
        """With a row of ln B for each start and alternative."""
        rows = []
        converged: dict[int, bool] = {}  # of the trials that are analysed in full
        for start, methods in enumerate(self.shortcuts):
            data = TrialData.of(self.noise, self.signals, start)
            logs = np.array([data.shared(*method) for method in methods])
            for model, trial in np.argwhere(np.isnan(logs)).tolist():
                request = methods[model][0]
                seed = derived_seed(request.sampling.seed, self.kind, str(self.trials[trial]))
                integral = data.in_full(trial, request, seed)
                logs[model, trial] = integral.log_evidence
                converged[trial] = converged.get(trial, True) and integral.converged
            rows.append(logs[1:] - logs[0])
        counts = len(converged), sum(not each for each in converged.values()), self.noise.misfits()
        times = self.noise.times or None
        return TrialSummary(self.name, self.campaign, np.vstack(rows), *counts, times)
