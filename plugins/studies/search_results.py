"""What a search for modes has found: whether there is another mode, and which it is."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kerr_ringdown.sampling.posterior import Posterior
from kerr_ringdown.statistics import mode_sets
from kerr_ringdown.statistics.mode_sets import SINGLED_OUT, Added

from ..cautions import Caution, listed
from ..fitting.summary import PERCENTS, Row, quantile_columns
from .ranks import Rank
from .runner import Finished
from .scan import GridResults
from .store import TABLE
from .trials import TRIALS, TrialSummary, job_file, read_job, trial_cautions

SETS, IMR_SETS = "sets", "sets_imr_prior"
# There is another mode up to the first false-alarm probability, and a hint of one up to the second.
FOUND, HINTED = 0.01, 0.05
# A set keeps so many samples if it is at least this probable, and only its quantiles otherwise.
_KEPT, _LEAST_SHARE = 2000, 0.002
# The whole binary's remnant does not suit the ringdown if it lowers the best ln B by this much.
_UNSUITED = 3.0
_PROBABLE = 0.3


class SetFit(NamedTuple):
    """The fit of the modes with those `added`. `samples` are of the remnant's parameters."""

    added: Added
    probability: float
    log_bayes_factor: float
    log_bayes_factor_error: float
    converged: bool
    quantiles: Mapping[str, Sequence[float]]
    samples: Mapping[str, Sequence[float]]

    @classmethod
    def of(cls, added: Added, share: float, posterior: Posterior, names: Sequence[str]) -> SetFit:
        integral, columns = posterior.integral, {n: posterior.columns[n] for n in names}
        evidence = integral.log_evidence, integral.log_evidence_error, bool(integral.converged)
        quantiles = {n: np.percentile(each, PERCENTS).tolist() for n, each in columns.items()}
        kept = _KEPT if share >= _LEAST_SHARE else 0
        samples = {n: [float(f"{x:.6g}") for x in each[:kept]] for n, each in columns.items()}
        return cls(added, share, *evidence, quantiles, samples)


class SetFits(NamedTuple):
    """A search's file: its `fits`, the most probable first, and the `cautions` of that one."""

    name: str
    campaign: str
    fits: Sequence[SetFit]
    cautions: Sequence[Caution] = ()
    record: Mapping[str, Any] = {}

    @property
    def converged(self) -> bool:
        return all(each.converged for each in self.fits)

    def finished(self) -> Finished:
        fits = [each._asdict() for each in self.fits]
        return Finished(job_file(self._asdict() | {"fits": fits}), self)

    @classmethod
    def read(cls, path: Path) -> SetFits | TrialSummary:
        if path.name.startswith(TRIALS):
            return TrialSummary.read(path)
        record = read_job(path)
        fits = [SetFit(**each | {"added": (*each["added"],)}) for each in record.pop("fits")]
        cautions = [Caution(kind, (*of,), details) for kind, of, details in record.pop("cautions")]
        return cls(**record, fits=fits, cautions=cautions)

    def gain(self, fit: SetFit) -> float:
        """A set's ln B over the one that adds nothing."""
        return fit.log_bayes_factor - next(f.log_bayes_factor for f in self.fits if not f.added)

    def inclusion(self, candidates: Sequence[str]) -> dict[str, float]:
        return mode_sets.inclusion({f.added: f.probability for f in self.fits}, candidates)

    def singled_out(self, candidates: Sequence[str]) -> list[str]:
        """The modes that are nearly certain, unless a rival's evidence has not converged."""
        return [
            label
            for label, share in self.inclusion(candidates).items()
            if share >= SINGLED_OUT and all(f.converged or label in f.added for f in self.fits)
        ]

    @property
    def rivals(self) -> list[SetFit]:
        """The best set that adds a mode, and those near it that do not just add to a better one."""
        found: list[SetFit] = []
        for fit in (each for each in self.fits if each.added):
            is_near = not found or fit.probability > (1 - SINGLED_OUT) * found[0].probability
            if is_near and not any(set(each.added) < set(fit.added) for each in found):
                found.append(fit)
        return found

    @property
    def remnant(self) -> dict[str, np.ndarray]:
        """Samples from every set, in proportion to its probability."""
        top = self.fits[0].probability
        return {
            name: np.concatenate(
                [f.samples[name][: round(len(each) * f.probability / top)] for f in self.fits]
            )
            for name, each in self.fits[0].samples.items()
        }


class SearchResults(GridResults):
    """What `identify` returns, and `load` for its folder.

    Attributes
    ----------
    false_alarm_probability : float or None
        How often noise makes any one candidate look as good as the event's best; None with no
        trials.
    rank, trials
        That with its ``interval`` and counts, and each trial's largest ln B.
    identified : list of str
        The candidates that the data single out, which may be none.
    inclusion : dict
        Each candidate's probability of being present. Like `identified`, it takes the whole
        binary's remnant as the prior if there is a posterior, unless the ringdown rejects that.
    predicted : dict
        With a posterior, the SNR of each mode that general relativity predicts to be visible.
    table : pandas.DataFrame
        ``table.csv``: a row for each set that was tried, with its evidence and its remnant.
    remnant : dict
        Samples of the remnant's parameters, averaged over the sets, without that prior.
    free, imr, searches
        The search without that prior, that with it or None, and a list of those that were made.
    candidates, warnings, missing, folder
        The modes that were looked for; the others are as for a scan.
    """

    summary_type = SetFits

    @property
    def candidates(self) -> list[str]:
        """The modes that were looked for."""
        return self.identity["candidates"]

    def label(self, fit: SetFit) -> str:
        """Such as 220+221."""
        return "+".join([*self.identity["modes"], *fit.added])

    @property
    def free(self) -> SetFits:
        if SETS in self.missing:
            raise ValueError(f"{self.folder} has no finished search; the same command resumes")
        return self.summaries[SETS]

    @property
    def imr(self) -> SetFits | None:
        return self.summaries.get(IMR_SETS)

    @property
    def searches(self) -> list[SetFits]:
        return [self.free, self.imr] if self.imr else [self.free]

    @property
    def deciding(self) -> SetFits:
        """The search that names the modes. Under a wrong prior, they would only make up for it."""
        least = self.free.fits[0].log_bayes_factor - _UNSUITED
        return self.imr if self.imr and self.imr.fits[0].log_bayes_factor > least else self.free

    @cached_property
    def record(self) -> dict[str, Any]:
        return dict(self.free.record)

    @property
    def predicted(self) -> dict[str, float]:
        return self.record.get("predicted", {})

    @property
    def _trial_jobs(self) -> list[TrialSummary]:
        return [each for name, each in self.summaries.items() if name.startswith(TRIALS)]

    @property
    def trials(self) -> np.ndarray:
        return np.concatenate([[], *(each.log_bayes_factors[0] for each in self._trial_jobs)])

    @property
    def rank(self) -> Rank | None:
        largest = max(self.free.gain(fit) for fit in self.free.fits if len(fit.added) == 1)
        return Rank.of(largest, self.trials) if self._trial_jobs else None

    @property
    def false_alarm_probability(self) -> float | None:
        return self.rank.probability if self.rank else None

    @property
    def inclusion(self) -> dict[str, float]:
        return self.deciding.inclusion(self.candidates)

    @property
    def probable(self) -> list[str]:
        """The modes that a test of Kerr must have, lest a freed one take their place."""
        return [mode for mode, chance in self.inclusion.items() if chance > _PROBABLE]

    def named_by(self, search: SetFits) -> list[str]:
        """The modes that a search singles out, unless the trials show that noise could do so."""
        is_doubted = (rank := self.rank) and rank.louder_trials and rank.probability > FOUND
        return [] if is_doubted else search.singled_out(self.candidates)

    @property
    def identified(self) -> list[str]:
        return self.named_by(self.deciding)

    @property
    def remnant(self) -> dict[str, np.ndarray]:
        return self.free.remnant

    def tables(self) -> dict[str, list[Row]]:
        """The rows of each CSV file, by its name."""
        if SETS in self.missing:
            return {TABLE: []}
        sets: dict[Added, Row] = {}
        modes: dict[str, Row] = {n: {"identified": n in self.identified} for n in self.candidates}
        for prefix, search in zip(("", "imr_prior_"), self.searches, strict=False):
            for fit in search.fits:
                row = {name: getattr(fit, name) for name in SetFit._fields[1:5]}
                row[f"log_bayes_factor_over_{self.sets[0]}"] = search.gain(fit)
                row |= quantile_columns(fit.quantiles)
                named = {prefix + name: value for name, value in row.items()}
                sets.setdefault(fit.added, {"modes": self.label(fit)}).update(named)
            for label, share in search.inclusion(self.candidates).items():
                modes[label][f"{prefix}inclusion"] = share
        average = {name: np.percentile(each, PERCENTS) for name, each in self.remnant.items()}
        return {
            TABLE: list(sets.values()),
            "inclusion.csv": [{"mode": label, **row} for label, row in modes.items()],
            "summary.csv": [(self.rank.columns() if self.rank else {}) | quantile_columns(average)],
        }

    @property
    def warnings(self) -> list[str]:
        """Those of the most probable set, of any that has not converged, and of the trials."""
        found = [f"{self.label(self.free.fits[0])}: {each}" for each in self.free.cautions]
        fits = [fit for search in self.searches for fit in search.fits]
        if labels := list(dict.fromkeys(self.label(fit) for fit in fits if not fit.converged)):
            found.append(f"{listed(labels, 3)}: ln B has not converged; raise max_evaluations")
        return found + [str(each) for each in trial_cautions(self._trial_jobs)]
