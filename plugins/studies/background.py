"""A background: the ln B of an added mode or deviation in many trials that lack it."""

# ruff: noqa: RUF009, as `setting` wraps dataclasses.field
from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from os.path import join
from typing import Any

import numpy as np

from kerr_ringdown._checks import flag
from kerr_ringdown.statistics.shared_evidence import SharedPoints

from ..fitting import parsing as p
from ..fitting.plan import Plan
from ..fitting.request import Request
from .background_results import ANALYSES, EVENT, INJECTIONS, BackgroundResults
from .off_source import OffSource, Span, Tile, parse_spans
from .runner import Finished, Step, derived_seed, one_thread
from .scan import Grid, Scan, ScanResults
from .store import Identity
from .trial_noise import GaussianTrials, RecordedTrials, TrialStart
from .trial_signals import Binaries, Ringdowns, check_injected
from .trials import TRIALS, Shortcuts, TrialData, TrialJob, TrialSummary, job_ranges

# With fewer trials no injection could reach a false-alarm probability of 0.01.
_FEWEST_FOR_DETECTION = 99
# The pilots that place the points, and the gain of their noise when they stand for rare trials.
_PILOTS, _RARE_GAIN = 128, 1.7
# The shortcut's ln Z is wrong if it is this far from a full analysis's: four of its largest errors.
_DISAGREEMENT = 0.3
# An event further from its analyses' ln B lies where the points are too few to tell.
_EVENT_TOLERANCE = 0.1


@dataclass(frozen=True)
class Trials:
    """The trials. mode_sets is NULL ALTERNATIVE, and deviations go to the alternative alone."""

    trials: int = p.setting(p.count(1, 1e8), "N", "how many; 4σ needs at least 32,000", 1000)
    signals: str = p.setting(
        p.one_of(("null", "binary")),
        "KIND",
        "null, from the event's posterior under the null; or binary, those of the posterior",
        "null",
    )
    noise: str = p.setting(
        p.one_of(("gaussian", "real")),
        "KIND",
        "gaussian, with the event's spectrum; or real, the strain away from the event",
        "gaussian",
    )
    spans: list[Span] | None = p.setting(
        parse_spans, "GPS …", "START END pairs of that real noise", shown="all the strain"
    )
    injections: int = p.setting(
        p.count(0, 1e8), "N", "more trials, under the alternative, for the chance of a detection", 0
    )
    injected: Mapping[str, float] = p.setting(
        p.numbers_by_name, "NAME=VALUE …", "their values, such as amplitude_ratio_221=1", {}
    )
    shortcut: bool = p.setting(
        flag, "", "share points between trials, or analyse each in full", True
    )

    def __post_init__(self) -> None:
        if self.spans and self.noise != "real":
            raise ValueError("spans are times in real noise; give noise as 'real' too")
        if self.injected and not self.injections:
            raise ValueError("injected has no effect without a number of injections")
        if self.injections and self.trials < _FEWEST_FOR_DETECTION:
            raise ValueError(
                f"injections need at least {_FEWEST_FOR_DETECTION} trials, to set a threshold"
            )


def hypotheses(request: Request) -> dict[str, Request]:
    """The null and the alternative, by labels such as 220+221 and 220+221+delta221."""
    model, sets = request.model, request[Grid].mode_sets
    if len(sets) != 2 and not (len(sets) == 1 and model.deviations):
        raise ValueError(
            "mode_sets needs two sets, the null and the alternative, such as 220 220+221"
        )
    null, alternative = sets[0].split("+"), sets[-1].split("+")
    if strangers := set(model.deviations) - set(alternative):
        raise ValueError(f"deviations go to the alternative, which lacks {min(strangers)}")
    if set(alternative) <= set(null) and not model.deviations:
        raise ValueError(
            "mode_sets: the alternative, which is the second set, must add a mode or deviations"
        )
    label = "+".join([*alternative, *(f"delta{mode}" for mode in model.deviations)])
    return {
        sets[0]: replace(request, model=model.narrowed(null, ())),
        label: replace(request, model=model.narrowed(alternative, model.deviations)),
    }


@dataclass(frozen=True)
class _EventJob:
    """The event's ln B by the trials' own points, so that it shares their errors.

    `analysed` holds the ln Z of its full analyses, which stand in where the points do not hold.
    """

    noise: RecordedTrials
    shortcuts: Shortcuts
    analysed: np.ndarray
    name: str = EVENT
    campaign: str = ""

    @one_thread()
    def __call__(self) -> Finished:
        logs = self.analysed.copy()
        for start, pair in enumerate(self.shortcuts):
            data = TrialData.of(self.noise, None, start)
            shared = np.concatenate([data.shared(*method) for method in pair])
            if abs(np.diff(shared - logs[start])[0]) < _EVENT_TOLERANCE:
                logs[start] = shared
        return TrialSummary(self.name, self.campaign, np.diff(logs)).finished()


def _points(pilots: Sequence[TrialData], request: Request, kind: str) -> SharedPoints | None:
    """Points for trials like these pilots, unless a full analysis of one shows them wrong."""
    (usual, noisier), seed = pilots, derived_seed(request.sampling.seed, kind)
    points = SharedPoints.placed(usual.likelihood(request), usual.solved, noisier.solved, seed)
    # Enough effective samples do not show that no far, narrow peak was missed.
    first = usual._replace(solved=usual.solved[..., :1].copy())
    full = first.in_full(0, request.replace(samples=200), seed)
    gap = abs(first.shared(request, points)[0] - full.log_evidence)
    return None if full.converged and gap > _DISAGREEMENT else points


def background_steps(scan: Scan, options: Trials, place: str = "") -> list[Step]:
    """The event's analyses under the `scan`'s two sets, and then the trials."""
    analyses = replace(scan, marks={}, results=ScanResults, place=join(place, ANALYSES))
    return [analyses, Background(analyses, options, place)]


class Background:
    """The step of the trials, which follows that of the event's own `analyses`."""

    results = BackgroundResults

    def __init__(self, analyses: Scan, options: Trials, place: str) -> None:
        self.place, self._scan, self._options = place, analyses, options
        self._plan: Plan = analyses.plan
        self._offsets = analyses.starts.times
        fits = [analyses.job(name, {}).request for name in analyses.starts.grid(analyses.sets)]
        self._requests = list(zip(fits[::2], fits[1::2], strict=True))  # null, alternative
        check_injected(options.injected, self._requests[0][1])
        self._counts = {TRIALS: options.trials, INJECTIONS: options.injections}
        self._prepare = lru_cache(1)(self._prepared)
        if options.signals == "binary":
            if self._plan.posterior is None:
                raise ValueError("signals: whole binaries come from a posterior; give one")
            self._plan.posterior.require(
                "mass_1", "luminosity_distance", "theta_jn", purpose="whole binaries"
            )
        is_real = options.noise == "real"
        self._off_source = OffSource(self._plan, self._offsets, options.spans) if is_real else None
        observe = self._plan.recordings.observe
        self._starts = [TrialStart(observe(null).segments, null) for null in fits[::2]]
        self._can_share = [options.shortcut and self._starts[0].shares(r) for r in fits[:2]]
        chunks: list[tuple[str, range, Tile | None]] = [
            (kind, trials, None)
            for kind, count in self._counts.items()
            for trials in job_ranges(count, self._starts[0], all(self._can_share))
        ]
        chunks = list(self._off_source.nearest(self._counts)) if self._off_source else chunks
        self._chunks = {
            f"{kind}_{index:04}": chunk
            for kind in self._counts
            for index, chunk in enumerate(each for each in chunks if each[0] == kind)
        }

    @cached_property
    def identity(self) -> Identity:
        kinds = [kind for kind, *_ in self._chunks.values()]
        return {
            **self._scan.identity,
            "command": "background",
            **vars(self._options),
            "off_source_data": self._off_source and self._off_source.fingerprint,
            "skipped": self._off_source.skipped if self._off_source else 0,
            "jobs": {kind: kinds.count(kind) for kind in self._counts},
        }

    def _gaussian(self, purpose: str, trials: range) -> GaussianTrials:
        seed = derived_seed(self._plan.request.sampling.seed, purpose)
        return GaussianTrials(self._starts, self._offsets, seed, trials)

    def _signals(self, kind: str, analyses: ScanResults) -> Ringdowns | Binaries:
        """One signal runs through all the starts, so it comes from the earliest one's posterior."""
        if kind == TRIALS and self._options.signals == "binary":
            return Binaries.of(self._plan, self._offsets, self._options.trials)
        which, fixed = (0, {}) if kind == TRIALS else (1, self._options.injected)
        samples = analyses.samples(analyses.names[which])
        return Ringdowns.of(self._requests[0][which], samples, self._offsets, fixed)

    @one_thread()
    def _prepared(self, kind: str, analyses: ScanResults) -> tuple[Ringdowns | Binaries, Shortcuts]:
        """The signals of one kind of trial, and the points that pilots with them place."""
        noise = self._gaussian(f"pilots of {kind}", range(_PILOTS))
        noises = noise, replace(noise, gain=_RARE_GAIN)
        signals, shortcuts = self._signals(kind, analyses), []
        for start, pair in enumerate(self._requests):
            pilots = [TrialData.of(n, signals.for_trials(noise.trials), start) for n in noises]
            methods = zip(pair, self._can_share, strict=True)
            shortcuts.append([(r, _points(pilots, r, kind) if can else None) for r, can in methods])
        return signals, shortcuts

    def job(self, name: str, done: Mapping[str, Any]) -> TrialJob | _EventJob:
        analyses = done[self._scan.place]
        if name == EVENT:
            logs = np.reshape(
                [fit.log_bayes_factor for fit in analyses.summaries.values()], (-1, 2)
            )
            strains = np.array([[[s.strain] for s in each.segments] for each in self._starts])
            shortcuts = self._prepare(TRIALS, analyses)[1]
            return _EventJob(RecordedTrials(self._starts, strains), shortcuts, logs)
        kind, trials, tile = self._chunks[name]
        noise: GaussianTrials | RecordedTrials = self._gaussian(kind, trials)
        if self._off_source and tile:
            noise = self._off_source.trials(tile)
        signals, shortcuts = self._prepare(kind, analyses)
        return TrialJob(name, kind, trials, noise, signals.for_trials(trials), shortcuts)
