"""A background: the ln B of an added mode or deviation in many trials that lack it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kerr_ringdown.statistics.shared_evidence import SharedPoints
from kerr_ringdown.statistics.shared_likelihood import SharedLikelihood, with_model

from ..fitting.event_data import EventData
from ..fitting.notices import collected_warnings
from ..fitting.settings import Settings
from ..strain.sources import checksum
from .background_plan import Plan, labels_of
from .folder import Folder
from .inputs import fingerprint
from .jobs import Finished, derived_seed
from .off_source import OffSource, Tile
from .runner import Workers, run_campaign
from .saved_background import ANALYSES, EVENT, INJECTIONS, TRIALS, BackgroundResults
from .saved_scan import ScanResults
from .scan import Scan
from .starts import Starts
from .trial_noise import GaussianTrials, RecordedTrials, Template
from .trial_signals import Binaries, Ringdowns
from .trials import Methods, TrialData, TrialJob, TrialSummary

# A job holds at most so many trials and samples, and few if each is a full analysis.
_JOB_TRIALS, _JOB_SAMPLES, _JOB_ANALYSES = 1000, 2**21, 10
# The pilots that place the points, and the gain of their noise when they stand for rare trials.
_PILOTS, _RARE_GAIN = 128, 1.7
# The shortcut's ln Z is wrong if it is this far from a full analysis's: four of its largest errors.
_DISAGREEMENT = 0.3
# An event further from its analyses' ln B lies where the points are too few to tell.
_EVENT_TOLERANCE = 0.1


class _Chunk(NamedTuple):
    kind: str
    trials: range
    tile: Tile | None = None


@dataclass(frozen=True)
class _EventJob:
    """The event's ln B by the trials' own points, so that it shares their errors.

    `analysed` holds the ln Z of its full analyses, which stand in where the points do not hold.
    """

    noise: RecordedTrials
    methods: Methods
    analysed: np.ndarray
    name: str = EVENT
    campaign: str = ""

    def __call__(self) -> Finished:
        from threadpoolctl import threadpool_limits

        logs = self.analysed.copy()
        for start, pair in enumerate(self.methods):
            with threadpool_limits(1):
                data = TrialData.of(self.noise, None, start)
                shared = np.concatenate([data.shared(*method) for method in pair])
            if abs(np.diff(shared - logs[start])[0]) < _EVENT_TOLERANCE:
                logs[start] = shared
        return TrialSummary(self.name, self.campaign, np.diff(logs)).finished()


def _points(
    usual: TrialData, noisier: TrialData, settings: Settings, kind: str
) -> SharedPoints | None:
    """Points for trials like these pilots, unless a full analysis of one shows them wrong."""
    seed = derived_seed(settings.seed, kind)
    points = SharedPoints.placed(usual.likelihood(settings), usual.solved, noisier.solved, seed)
    # Enough effective samples do not show that no far, narrow peak was missed.
    first = usual._replace(solved=usual.solved[..., :1].copy())
    full = first.in_full(0, replace(settings, samples=200), seed)
    gap = abs(first.shared(settings, points)[0] - full.log_evidence)
    return None if full.converged and gap > _DISAGREEMENT else points


class Background:
    """The campaign. Its jobs need the event's own `analyses`, the results of `scan`."""

    analyses: ScanResults

    def __init__(
        self, event: EventData, null: Settings, alternative: Settings, starts: Starts, plan: Plan
    ) -> None:
        self._event, self._null, self._plan = event, null, plan
        sets = dict(zip(labels_of(null, alternative), (null, alternative), strict=True))
        origin = {"command": "scan", "data": fingerprint(event.recordings)}
        self.scan = Scan(event.recordings, starts, sets, origin)
        self._offsets = [starts.seconds(offset) for offset in starts.offsets]
        self._names = [[starts.job_name(label, each) for label in sets] for each in starts.offsets]
        self._settings = [[self.scan.job(name).settings for name in pair] for pair in self._names]
        self._counts = {TRIALS: plan.trials, INJECTIONS: plan.injections}
        self._methods: dict[str, Methods] = {}
        self._signals: dict[str, Ringdowns | Binaries] = {}
        self._off_source = None
        if plan.signals == "binary":
            if event.posterior is None:
                raise ValueError("signals: whole binaries come from a posterior; give one")
            event.posterior.require("mass_1", "luminosity_distance", purpose="whole binaries")
        if plan.noise == "real":
            first = self._templates[0].segments[0]
            self._off_source = OffSource(event, null, self._offsets, first, plan.spans)
        chunks = self._tiles(self._off_source) if self._off_source else self._even_chunks()
        self._chunks = {
            f"{kind}_{index:04}": chunk
            for kind in self._counts
            for index, chunk in enumerate(each for each in chunks if each.kind == kind)
        }

    @cached_property
    def _templates(self) -> list[Template]:
        """The event's own data at each start. Its analyses repeat their warnings."""
        with collected_warnings():
            return [Template(self._event.recordings.segments(s), s) for s, _ in self._settings]

    @cached_property
    def _served(self) -> list[bool]:
        """Whether the shortcut is to be tried for the null, and for the alternative."""
        problem = self._templates[0].problem
        return [
            self._plan.shortcut
            and SharedLikelihood(with_model(problem, each.model), each.prior).is_usable
            for each in self._settings[0]
        ]

    def _even_chunks(self) -> list[_Chunk]:
        size = min(_JOB_TRIALS, _JOB_SAMPLES // len(self._templates[0].segments[0].times))
        size = size if all(self._served) else _JOB_ANALYSES
        return [
            _Chunk(kind, range(count)[begin : begin + size])
            for kind, count in self._counts.items()
            for begin in range(0, count, size)
        ]

    def _tiles(self, off_source: OffSource) -> list[_Chunk]:
        """The trials take the nearest noise, and the injections the next."""
        chunks, done = [], dict.fromkeys(self._counts, 0)
        for tile in off_source.tiles(sum(self._counts.values())):
            left = tile.slots
            for kind, count in self._counts.items():
                slots, left = left[: count - done[kind]], left[count - done[kind] :]
                if slots:
                    trials = range(done[kind], done[kind] + len(slots))
                    chunks.append(_Chunk(kind, trials, Tile(tile.whole, slots)))
                    done[kind] = trials.stop
        return chunks

    @cached_property
    def identity(self) -> Mapping[str, Any]:
        identity = self.scan.identity | {"command": "background", **self._plan.record()}
        if self._plan.signals == "binary":
            samples = self._event.recordings.provenance["posterior"]["samples"]
            identity["posterior"] = checksum(*samples.values())
        if self._off_source:
            identity["off_source_data"] = self._off_source.fingerprint
        kinds = [chunk.kind for chunk in self._chunks.values()]
        return identity | {
            "skipped": self._off_source.skipped if self._off_source else 0,
            "jobs": {kind: kinds.count(kind) for kind in self._counts},
        }

    def _signals_of(self, kind: str) -> Ringdowns | Binaries:
        """One signal runs through all the starts, so it comes from the earliest one's posterior."""
        if kind not in self._signals:
            which, fixed = (0, {}) if kind == TRIALS else (1, self._plan.injected)
            if kind == TRIALS and self._plan.signals == "binary":
                count = self._plan.trials
                self._signals[kind] = Binaries.of(self._event, self._null, self._offsets, count)
            else:
                samples = self.analyses.samples(self._names[0][which])
                settings = self._settings[0][which]
                self._signals[kind] = Ringdowns.of(settings, samples, self._offsets, fixed)
        return self._signals[kind]

    def _gaussian(self, purpose: str, trials: range) -> GaussianTrials:
        seed = derived_seed(self._null.seed, purpose)
        return GaussianTrials(self._templates, self._offsets, seed, trials)

    def _methods_of(self, kind: str) -> Methods:
        from threadpoolctl import threadpool_limits

        if kind not in self._methods:
            noise = self._gaussian(f"pilots of {kind}", range(_PILOTS))
            noises = noise, replace(noise, gain=_RARE_GAIN)
            signals, methods = self._signals_of(kind).for_trials(noise.trials), []
            with threadpool_limits(1):
                for start, pair in enumerate(self._settings):
                    usual, noisier = (TrialData.of(each, signals, start) for each in noises)
                    methods.append(
                        [
                            (each, _points(usual, noisier, each, kind) if served else None)
                            for each, served in zip(pair, self._served, strict=True)
                        ]
                    )
            self._methods[kind] = methods
        return self._methods[kind]

    def job(self, name: str) -> TrialJob | _EventJob:
        if name == EVENT:
            found = self.analyses
            logs = [[found.summaries[n].log_bayes_factor for n in pair] for pair in self._names]
            strains = np.array([[[s.strain] for s in each.segments] for each in self._templates])
            data, methods = RecordedTrials(self._templates, strains), self._methods_of(TRIALS)
            return _EventJob(data, methods, np.array(logs))
        kind, trials, tile = self._chunks[name]
        noise: GaussianTrials | RecordedTrials = self._gaussian(kind, trials)
        if self._off_source and tile:
            noise = self._off_source.trials(tile)
        signals = self._signals_of(kind).for_trials(trials)
        return TrialJob(name, kind, trials, noise, signals, self._methods_of(kind))


def run_background(
    event: EventData,
    null: Settings,
    alternative: Settings,
    starts: Starts,
    trials: int | Plan,
    folder: Folder,
    workers: Workers,
) -> BackgroundResults:
    """Analyse the event under both sets in a folder within `folder`, and then the trials."""
    plan = trials if isinstance(trials, Plan) else Plan.of({"trials": trials}, alternative)
    campaign = Background(event, null, alternative, starts, plan)
    if not folder.holds(campaign.identity):
        # This refuses a folder of other results before anything is added to it.
        with folder.claimed(campaign.identity):
            pass
    with workers.kept() as kept:
        campaign.analyses = run_campaign(campaign.scan, ScanResults, folder.within(ANALYSES), kept)
        return run_campaign(campaign, BackgroundResults, folder, kept)
