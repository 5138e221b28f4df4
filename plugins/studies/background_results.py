"""A background's results: the event's rank among the trials, and the chance of a detection."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from kerr_ringdown._checks import finite, within

from ..cautions import Caution
from ..fitting.summary import Row
from .ranks import Rank, binomial_interval, in_sigma, threshold_for
from .scan import GridResults, ScanResults
from .store import TABLE
from .trials import TRIALS, TrialSummary, trial_cautions

if TYPE_CHECKING:
    from bilby.core.result import Result
    from pandas import DataFrame

EVENT, INJECTIONS = "event", "injections"
DISTRIBUTION, DETECTION = "distribution.csv", "detection.csv"
ANALYSES, ANY_START = "analyses", "any"
_SIGMAS = [NormalDist().cdf(-sigma) for sigma in (3, 4, 5)]
_LEVELS = sorted([0.99, 0.95, 0.9, 0.75, 0.5, 0.25, 0.1, 0.05, 0.01, 1e-3, 1e-4, 1e-5, *_SIGMAS])


class BackgroundResults(GridResults):
    """What `background` returns, and `load` for its folder.

    With several starts, the plain attributes are those of the largest ln B over the starts.

    Attributes
    ----------
    log_bayes_factor : float
        The event's ln B, of the alternative over the null.
    trials : ndarray
        The same for each trial.
    false_alarm_probability : float
        (k + 1)/(n + 1), where k of the n trials reach the event's ln B.
    interval : tuple of float
        Its 90 % interval.
    sigma : float
        The same as a one-sided Gaussian deviate, or 0 from a probability of 0.5 on.
    is_bound : bool
        Whether no trial reaches the event. The probability is then an upper bound.
    table : pandas.DataFrame
        ``table.csv``: these figures at each start, and with several in a last row, ``"any"``.
    trial_table : pandas.DataFrame
        A row for each trial and injection, with its ln B at each start.
    summary : dict
        The figures, the tables and the counts, as JSON values.
    analyses : ScanResults
        The event's own analyses.
    results, record
        Those of `analyses`.
    starts, names, warnings, missing, folder
        As for a scan.
    """

    summary_type = TrialSummary

    @cached_property
    def names(self) -> list[str]:
        jobs = self.identity["jobs"]
        return [EVENT, *(f"{kind}_{index:04}" for kind in jobs for index in range(jobs[kind]))]

    @property
    def start_labels(self) -> list[str]:
        """Such as ``"6M"``, and ``"any"`` after several."""
        labels = [f"{offset:.12g}{self.starts.unit}" for offset in self.starts.offsets]
        return labels + [ANY_START] * (len(labels) > 1)

    def _jobs(self, kind: str) -> list[TrialSummary]:
        return [each for name, each in self.summaries.items() if name.startswith(kind)]

    def by_start(self, kind: str = TRIALS) -> dict[str, np.ndarray]:
        """ln B of the ``"trials"``, ``"injections"`` or ``"event"``, by `start_labels`."""
        empty = np.empty((len(self.starts.offsets), 0))
        values = np.hstack([empty, *(each.log_bayes_factors for each in self._jobs(kind))])
        return dict(zip(self.start_labels, [*values, values.max(0)], strict=False))

    @property
    def ranks(self) -> dict[str, Rank]:
        """The event among the trials, by `start_labels`; empty until both have finished jobs."""
        if not (self._jobs(EVENT) and self._jobs(TRIALS)):
            return {}
        event = self.by_start(EVENT)
        return {start: Rank.of(event[start][0], each) for start, each in self.by_start().items()}

    @property
    def rank(self) -> Rank:
        """The same for the last of the `start_labels`."""
        if not (ranks := self.ranks):
            raise ValueError(f"{self.folder} has no finished trials; the same command resumes")
        return ranks[self.start_labels[-1]]

    @property
    def log_bayes_factor(self) -> float:
        return self.rank.log_bayes_factor

    @property
    def trials(self) -> np.ndarray:
        return self.by_start()[self.start_labels[-1]]

    @property
    def false_alarm_probability(self) -> float:
        return self.rank.probability

    @property
    def interval(self) -> tuple[float, float]:
        return self.rank.interval

    @property
    def sigma(self) -> float:
        return in_sigma(self.false_alarm_probability)

    @property
    def is_bound(self) -> bool:
        return not self.rank.louder_trials

    @cached_property
    def analyses(self) -> ScanResults:
        return ScanResults(self.store.within(ANALYSES))

    @property
    def results(self) -> Mapping[str, Result]:
        return self.analyses.results

    @cached_property
    def record(self) -> dict[str, Any]:
        return self.analyses.record

    def detection_probability(self, false_alarm_probability: float = 0.01) -> float:
        """The share of the injections that would have at most this false-alarm probability."""
        name, injections = "false_alarm_probability", self.by_start(INJECTIONS)
        level = within(name, finite(name, false_alarm_probability), 0.0, 1.0)
        if not self._jobs(INJECTIONS):
            raise ValueError("the chance of a detection needs injections; give their number")
        if (threshold := threshold_for(self.trials, level)) is None:
            raise ValueError(f"{len(self.trials)} trials cannot set a threshold at {level:g}")
        return float(np.mean(injections[self.start_labels[-1]] > threshold))

    @property
    def trial_table(self) -> DataFrame:
        import pandas

        parts = []
        for kind in self.identity["jobs"]:
            columns = {f"log_bayes_factor_{at}": v for at, v in self.by_start(kind).items()}
            if self.identity["noise"] == "real":
                columns["t0"] = np.array([t for job in self._jobs(kind) for t in job.times or ()])
            parts.append(pandas.DataFrame({"injected": kind == INJECTIONS, **columns}))
        return pandas.concat(parts, ignore_index=True)

    def tables(self) -> dict[str, list[Row]]:
        """The rows of each CSV file, by its name."""
        ranks = [{"start": start, **rank.columns()} for start, rank in self.ranks.items()]
        distribution, detection, injections = [], [], self.by_start(INJECTIONS)
        for start, trials in self.by_start().items():
            for level in reversed(_LEVELS):
                if (threshold := threshold_for(trials, level)) is None:
                    continue
                row = {"start": start, "false_alarm_probability": level, "sigma": in_sigma(level)}
                distribution.append(row := row | {"log_bayes_factor": threshold})
                if level <= 0.1 and (count := len(injections[start])):
                    found = int(np.sum(injections[start] > threshold))
                    shares = found / count, *map(float, binomial_interval(found, count))
                    names = [f"detection_probability{end}" for end in ("", "_q05", "_q95")]
                    detection.append(row | dict(zip(names, shares, strict=True)))
        tables = {TABLE: ranks, DISTRIBUTION: distribution}
        return tables | ({DETECTION: detection} if self.identity[INJECTIONS] else {})

    @property
    def summary(self) -> dict[str, Any]:
        tables = self.tables()
        return {
            **dict(zip(("null", "alternative"), self.sets, strict=True)),
            "start": self.start_labels[-1],
            **self.rank.columns(),
            **{name: self.identity[name] for name in ("signals", "noise", "skipped")},
            "injections": len(self.by_start(INJECTIONS)[self.start_labels[-1]]),
            "analysed_in_full": sum(each.analysed_in_full for each in self.summaries.values()),
            "unconverged": sum(each.unconverged for each in self.summaries.values()),
            "starts": tables[TABLE],
            "distribution": tables[DISTRIBUTION],
            "detection": tables.get(DETECTION, []),
        }

    @property
    def cautions(self) -> list[Caution]:
        """Those of the trials."""
        return trial_cautions(self.summaries.values())

    @property
    def warnings(self) -> list[str]:
        return [*self.analyses.warnings, *map(str, self.cautions)]
