"""One stretch of data, analysed from many start times with several sets of modes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from kerr_ringdown.likelihood.model import RingdownModel
from kerr_ringdown.likelihood.parameters import split_name
from kerr_ringdown.spectrum.modes import parse_modes

from ..fitting.event_data import EventData, read_event
from ..fitting.prior_record import prior_names, read_priors
from ..fitting.recordings import Recordings
from ..fitting.settings import RANGE_SETTINGS, Settings
from ..fitting.settings_record import write_settings
from ..strain.sources import checksum
from .inputs import fingerprint, try_conditioning
from .jobs import Job, derived_seed
from .starts import Starts, check_starts, words

SCAN_SETTINGS = ("starts", "reference_mass", "mode_sets")


def _priors_for(every: Settings, modes: list[str], used: set[str]) -> Any:
    """The user's priors, less those on modes, or on a mass and spin, that this set lacks."""
    if not prior_names(every.priors):
        return None
    priors = read_priors(every.priors)
    for name in list(priors):
        kind, label = split_name(name)
        if (label not in modes) if label else (kind in RANGE_SETTINGS and kind not in used):
            del priors[name]
    return priors


def mode_sets(values: dict[str, Any]) -> dict[str, Settings]:
    """The settings of each set of modes, by labels such as 220+221.

    A deviation or a prior goes to the sets that it applies to, and must apply to one.
    """
    values = dict(values)
    given = values.pop("mode_sets", None)
    if given is None:
        only = Settings.of(values)
        return {"+".join(only.modes): only}
    sets = [
        [mode.label for mode in parse_modes(word.split("+"), "mode_sets", free=True)]
        for word in words(given)
    ]
    if not sets or len(set(map(frozenset, sets))) < len(sets):
        raise ValueError("mode_sets must list each set once, such as 220 220+221")
    every = Settings.of(values | {"modes": list(dict.fromkeys(m for each in sets for m in each))})
    found = {}
    for modes in sets:
        deviations = [label for label in every.deviations if label in modes]
        used = {split_name(name)[0] for name in RingdownModel(modes, deviations).spectrum_names}
        unused = {name: None for kind, name in RANGE_SETTINGS.items() if kind not in used}
        own = {"modes": modes, "deviations": deviations, **unused}
        own["priors"] = _priors_for(every, modes, used)
        if sum(label in every.model.free for label in modes) < 2:
            own["order"] = None
        found["+".join(modes)] = Settings.of(values | own)
    return found


@dataclass(frozen=True)
class Scan:
    """A campaign over `starts` and `sets`. `origin` tells its data from any other."""

    recordings: Recordings
    starts: Starts
    sets: Mapping[str, Settings]
    origin: Mapping[str, Any]
    truth: dict[str, float] | None = None

    @classmethod
    def of(cls, values: dict[str, Any]) -> Scan:
        """The scan of ``kerr-ringdown scan``, from its unchecked settings."""
        offsets = values.pop("starts", None)
        check_starts(offsets, values)
        return cls.on(read_event(values, mode_sets), offsets)

    @classmethod
    def on(cls, event: EventData, offsets: Any, command: str = "scan") -> Scan:
        """A scan of data that have been read."""
        origin = {"command": command, "data": fingerprint(event.recordings)}
        if record := event.recordings.provenance.get("posterior"):
            origin["posterior"] = checksum(*record["samples"].values())
        starts = Starts.parse(offsets, event.reference_mass)
        return cls(event.recordings, starts, mode_sets(event.values), origin)

    def __post_init__(self) -> None:
        for name in (next(iter(self._grid)), next(reversed(self._grid))):
            try_conditioning(self.recordings, self.job(name).settings)

    @cached_property
    def _grid(self) -> dict[str, tuple[str, float]]:
        return self.starts.grid(self.sets)

    @property
    def identity(self) -> dict[str, Any]:
        each = [write_settings(settings) for settings in self.sets.values()]
        settings = {
            name: value if all(e[name] == value for e in each) else [e[name] for e in each]
            for name, value in each[0].items()
        }
        return {
            "command": self.origin["command"],
            "mode_sets": list(self.sets),
            "starts": [*self.starts.offsets, self.starts.unit],
            **settings,
            **self.origin,
            "reference_mass": self.starts.reference_mass,
        }

    def job(self, name: str) -> Job:
        label, offset = self._grid[name]
        base = self.sets[label]
        settings = replace(
            base, t0=base.t0 + self.starts.seconds(offset), seed=derived_seed(base.seed, name)
        )
        observe = partial(self.recordings.conditioned, truth=self.truth)
        return Job(name, settings, observe, self.recordings.provenance)
