"""One job of a background: some trials' ln B at each start, and the file that keeps them."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.sampling.posterior import sample_posterior
from kerr_ringdown.sampling.sampler import Integral
from kerr_ringdown.statistics.shared_evidence import SharedPoints
from kerr_ringdown.statistics.shared_likelihood import SharedLikelihood

from ..fitting.fit import pose
from ..fitting.request import Request
from ..fitting.result_file import check_version
from .runner import Finished, derived_seed, one_thread
from .trial_noise import GaussianTrials, RecordedTrials
from .trial_signals import Binaries, Ringdowns

FORMAT_VERSION = 1
# A full analysis of a trial needs no more samples than give ln Z to 0.01.
_MOST_SAMPLES = 2000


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
        record = {"format_version": FORMAT_VERSION, **self._asdict()}
        record["job"] = {key: record.pop(key) for key in ("name", "campaign")}
        text = json.dumps(record, allow_nan=False, default=np.ndarray.tolist)
        return Finished(text.encode(), self)

    @classmethod
    def read(cls, path: Path) -> TrialSummary:
        record = json.loads(path.read_bytes())
        check_version(path, record.pop("format_version"), FORMAT_VERSION)
        record["log_bayes_factors"] = np.array(record["log_bayes_factors"], float)
        return cls(**record.pop("job"), **record)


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
        return SharedLikelihood(self.problem.with_spectrum(request.model.spectrum), request.prior)

    def shared(self, request: Request, points: SharedPoints | None) -> np.ndarray:
        """Each trial's ln Z by the shortcut; NaN where that does not hold."""
        if points is None:
            return np.full(self.solved.shape[-1], np.nan)
        return points.log_evidences(self.likelihood(request), self.solved)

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


# For each start: the null's and the alternative's request, each with its points if it has any.
Shortcuts = Sequence[Sequence[tuple[Request, SharedPoints | None]]]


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
        values = np.zeros((len(self.shortcuts), len(self.trials)))
        converged: dict[int, bool] = {}  # of the trials that are analysed in full
        for start, pair in enumerate(self.shortcuts):
            data = TrialData.of(self.noise, self.signals, start)
            for sign, (request, points) in zip((-1, 1), pair, strict=True):
                logs = data.shared(request, points)
                for trial in np.flatnonzero(np.isnan(logs)).tolist():
                    seed = derived_seed(request.sampling.seed, self.kind, str(self.trials[trial]))
                    integral = data.in_full(trial, request, seed)
                    logs[trial] = integral.log_evidence
                    converged[trial] = converged.get(trial, True) and integral.converged
                values[start] += sign * logs
        counts = len(converged), sum(not each for each in converged.values()), self.noise.misfits()
        return TrialSummary(
            self.name, self.campaign, values, *counts, self.noise.times or None
        ).finished()
