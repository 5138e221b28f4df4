"""The search for modes: the evidences of sets of them, and trials that have none to find."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from kerr_ringdown.sampling.posterior import Posterior, sample_posterior
from kerr_ringdown.sampling.prior import rows
from kerr_ringdown.statistics import mode_sets
from kerr_ringdown.statistics.mode_sets import Added
from kerr_ringdown.statistics.shared_evidence import RoughPoints

from ..fitting import parsing as p
from ..fitting.fit import fit
from ..fitting.plan import Plan
from ..fitting.recordings import Observation
from ..fitting.request import Model, Request
from ..fitting.results import versions
from ..fitting.starts import Starts
from ..posteriors import BinaryPosterior
from ..statistics.levels import REMNANT
from .runner import Finished, Step, derived_seed, one_thread
from .scan import Scan
from .search_results import IMR_SETS, SETS, SearchResults, SetFit, SetFits
from .store import Identity
from .trial_noise import GaussianTrials, TrialStart
from .trial_signals import Ringdowns
from .trials import TRIALS, TrialJob, job_ranges

CANDIDATES = ("221", "222", "210", "200", "2m20", "320", "330", "440")
_MOST_CANDIDATES = 20
# The formulas that give a binary's remnant are about this good, which its samples do not show.
_REMNANT_ERROR = 1e-3


@dataclass(frozen=True)
class Search:
    """The search. Every set holds the modes, and adds some of the candidates to them."""

    candidates: tuple[str, ...] | None = p.setting(
        p.labels, "MODE …", "modes to look for, such as 221 220x220", shown=" ".join(CANDIDATES)
    )
    max_modes: int = p.setting(p.count(2, 8), "N", "the most modes in a set", 5)
    trials: int = p.setting(p.count(0, 1e7), "N", "with no added mode; 0 for none", 1000)

    def candidates_for(self, model: Model, base: Sequence[str]) -> tuple[str, ...]:
        """Those beyond the modes `base`. A default one that the spectrum lacks is left out."""
        offered = list(self.candidates or ())
        for label in CANDIDATES if self.candidates is None else ():
            with suppress(ValueError):
                offered += [label] if model.narrowed([label], ()).frequencies else []
        found = tuple(label for label in offered if label not in base)
        if not 0 < len(found) <= _MOST_CANDIDATES:
            raise ValueError(
                f"candidates must list 1 to {_MOST_CANDIDATES} modes besides {' '.join(base)}"
            )
        if len(base) >= self.max_modes:
            raise ValueError(f"max_modes must be above {len(base)}, to leave room for a candidate")
        return found


@dataclass(frozen=True)
class _SetsJob:
    """The search of the sets that add up to `most` of the `candidates` to the `base`."""

    data: Observation
    request: Request
    base: tuple[str, ...]
    candidates: tuple[str, ...]
    most: int
    provenance: Mapping[str, Any]
    name: str = SETS
    campaign: str = ""

    def request_of(self, added: Added) -> Request:
        modes, whole = (*self.base, *added), self.request
        request = replace(whole, model=whole.model.narrowed(modes, whole.model.deviations))
        return request.replace(seed=derived_seed(whole.sampling.seed, *modes))

    @cached_property
    def start(self) -> TrialStart:
        return TrialStart(self.data.segments, self.request_of(()))

    def posterior(self, added: Added) -> Posterior:
        request = self.request_of(added)
        problem = self.start.problem.with_spectrum(request.model.frequencies)
        return sample_posterior(problem, request.prior, **vars(request.sampling))

    @one_thread()
    def __call__(self) -> Finished:
        posteriors: dict[Added, Posterior] = {}

        def log_evidence(added: Added) -> float:
            return posteriors.setdefault(added, self.posterior(added)).integral.log_evidence

        logs = mode_sets.search(log_evidence, self.candidates, self.most)
        shares = mode_sets.probabilities(logs, len(self.candidates))
        names = list(self.start.problem.spectrum.parameters)
        fits = [
            SetFit.of(added, share, posteriors[added], names) for added, share in shares.items()
        ]
        if self.name == IMR_SETS:
            return SetFits(self.name, self.campaign, fits).finished()
        cautions = fit(self.data, self.request_of(fits[0].added)).cautions
        record = {"versions": versions(), **self.provenance}
        return SetFits(self.name, self.campaign, fits, cautions, record).finished()


@dataclass(frozen=True)
class _TrialsJob:
    """Each trial's largest ln B of any one candidate, which is the first step of its search."""

    name: str
    trials: range
    sets: _SetsJob
    campaign: str = ""

    @one_thread()
    def __call__(self) -> Finished:
        sets, seed = self.sets, derived_seed(self.sets.request.sampling.seed, TRIALS)
        posterior, points = sets.posterior(()), RoughPoints(derived_seed(seed, self.name))
        best = (posterior.draws.overlap - posterior.draws.power / 2).sum(0).argmax(keepdims=True)
        signal = Ringdowns.of(sets.start.request, rows(posterior.columns, best), [0.0], {})
        noise = GaussianTrials([sets.start], [0.0], seed, self.trials).residuals(posterior.columns)
        methods = [(sets.request_of(s), points) for s in mode_sets.allowed_sets(sets.candidates, 1)]
        found = TrialJob(self.name, TRIALS, self.trials, noise, signal, [methods]).summary()
        largest = found.log_bayes_factors.max(0, keepdims=True).round(3)
        return found._replace(campaign=self.campaign, log_bayes_factors=largest).finished()


def _remnant_prior(posterior: BinaryPosterior) -> dict[str, Any]:
    """One Gaussian, which assumes the least of the samples' tails, and is the fastest to draw."""
    from bilby.core.prior import MultivariateGaussian, MultivariateGaussianDist

    samples = np.array([posterior[name] for name in REMNANT])
    mean = samples.mean(1)
    spread = np.cov(samples, ddof=0) + np.diag([mean[0] ** 2, 1]) * _REMNANT_ERROR**2
    gaussian = MultivariateGaussianDist(list(REMNANT), mus=mean.tolist(), covs=spread)
    return {name: MultivariateGaussian(gaussian, name) for name in REMNANT}


@dataclass(frozen=True)
class _Searching:
    """The step. Its `scan` has one start, and one set: that of all the modes."""

    scan: Scan
    base: tuple[str, ...]
    options: Search
    place: str
    results = SearchResults

    @cached_property
    def _sets(self) -> _SetsJob:
        ((label, offset),) = self.scan.starts.grid(self.scan.sets).values()
        plan, request = self.scan.plan, self.scan.request(label, offset)
        # The predicted bias is that of one set, and it is not yet known which will lead.
        observe, size = plan.observer(plan.request.replace(t0=request.target.t0)), len(self.base)
        data = observe(request)._replace(bias=None)
        candidates, most = request.model.modes[size:], self.options.max_modes - size
        record = dict(self.scan.provenance)
        if plan.expected and plan.posterior:
            record["predicted"] = plan.expected.visible(request.target.t0 - plan.merger)
        return _SetsJob(data, request.without_data(), self.base, candidates, most, record)

    @cached_property
    def _trials(self) -> dict[str, range]:
        sets = self._sets
        requests = map(sets.request_of, mode_sets.allowed_sets(sets.candidates, 1))
        ranges = job_ranges(self.options.trials, sets.start, all(map(sets.start.shares, requests)))
        return {f"{TRIALS}_{index:04}": each for index, each in enumerate(ranges)}

    @cached_property
    def identity(self) -> Identity:
        sets, posterior = self._sets, self.scan.plan.posterior
        has_remnant = posterior and set(REMNANT) <= set(sets.start.request.prior.sampled)
        return {
            **self.scan.identity,
            "command": "identify",
            "modes": self.base,
            "mode_sets": ["+".join(self.base)],
            **vars(replace(self.options, candidates=sets.candidates)),
            "jobs": [SETS, *[IMR_SETS] * bool(has_remnant), *self._trials],
        }

    def job(self, name: str, done: Mapping[str, Any]) -> _SetsJob | _TrialsJob:
        if name in self._trials:
            return _TrialsJob(name, self._trials[name], replace(self._sets, provenance={}))
        if name == SETS or (posterior := self.scan.plan.posterior) is None:
            return self._sets
        request = self._sets.request
        priors = copy(request.model.priors) or {}
        priors.update(_remnant_prior(posterior))
        return replace(self._sets, name=name, request=request.with_priors(priors))


def search_steps(
    plan: Plan, start: Starts, options: Search, place: str = "", base: Sequence[str] = ("220",)
) -> list[Step]:
    """The steps of a search from one `start`, with M known, for modes beyond those of `base`."""
    model = plan.request.model
    modes = (*base, *options.candidates_for(model, base))
    # All sets need one prior on the remnant, and any candidate may be the loudest mode.
    model = replace(model.narrowed(modes, model.deviations), lowest_frequency=0.0)
    request = replace(plan.request, model=model)
    return [_Searching(Scan(plan, start, {"+".join(modes): request}), (*base,), options, place)]
