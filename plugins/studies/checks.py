"""What follows an event's scan: tests of Kerr, other settings, and other times and skies."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from kerr_ringdown.likelihood.toeplitz import MAX_SEGMENT
from kerr_ringdown.spectrum.modes import parse_modes

from ..fitting.event_data import EventData
from ..fitting.prior_record import prior_names
from ..fitting.recordings import Recordings
from ..fitting.settings import OPEN_DATA_RATE, Settings
from .inputs import try_conditioning
from .jobs import Job, derived_seed
from .saved_event import DRAW, IMR_PRIOR, KERR, Focus, check_name
from .scan import Scan

# Effective samples. A variation gives a few quantiles, and a draw only its share of a pool.
_FOR_VARIATION, _FOR_DRAW = 500, 100


@dataclass(frozen=True)
class _Variation:
    """Other settings, or other noise `spectra`."""

    description: str
    changes: dict[str, Any]
    spectra: dict[str, Any] | None = None


def _other_spectrum(event: EventData) -> _Variation:
    series, offered = event.recordings.series, event.posterior.spectra if event.posterior else {}
    if event.recordings.spectra:
        return _Variation("spectrum estimated from the strain", {}, {})
    if series.keys() <= offered.keys():
        return _Variation("spectrum of the posterior's file", {}, {d: offered[d] for d in series})
    spectra = {d: each.psd(2, 1, window="hann", method="median") for d, each in series.items()}
    return _Variation("spectrum from all the strain, in 2 s pieces", {}, spectra)


def _variations(event: EventData, base: Settings) -> dict[str, _Variation]:
    rate, f_min = min(base.sample_rate / 2, OPEN_DATA_RATE), 1.5 * base.f_min or 10.0
    duration = base.duration * (2 if 4 * base.duration * base.sample_rate <= MAX_SEGMENT else 0.5)
    prior = "uniform" if base.amplitude_prior == "gaussian" else "gaussian"
    top = base.amplitude_scale_max / 3
    return {
        "sample_rate": _Variation(f"sample rate of {rate:g} Hz", {"sample_rate": rate}),
        "duration": _Variation(f"duration of {duration:g} s", {"duration": duration}),
        "f_min": _Variation(f"band from {f_min:g} Hz", {"f_min": f_min}),
        "spectrum": _other_spectrum(event),
        "amplitude_prior": _Variation(f"{prior} amplitude prior", {"amplitude_prior": prior}),
        "amplitude_range": _Variation(
            "amplitude range 3 times narrower", {"amplitude_scale_max": top}
        ),
    }


@dataclass(frozen=True)
class Checks:
    """A campaign that follows `scan`, whose folder has the digest `parent`."""

    event: EventData
    scan: Scan
    focus: Focus
    options: dict[str, Any]
    parent: str

    def _settings(self, label: str, offset: float) -> Settings:
        return self.scan.job(self.scan.starts.job_name(label, offset)).settings

    def _job(
        self, name: str, base: Settings, recordings: Recordings | None = None, **changes: Any
    ) -> Job:
        recordings = recordings or self.event.recordings
        settings = replace(base, seed=derived_seed(base.seed, name), **changes)
        return Job(name, settings, recordings.conditioned, recordings.provenance)

    def _kerr_tests(self) -> Iterator[Job]:
        early = self._settings(self.focus.modes, self.focus.start)
        kerr = [mode.label for mode in parse_modes(early.modes, free=True) if mode.parents]
        ranges = {name: self.options[name] for name in ("delta_f_range", "delta_tau_range")}
        if len(kerr) > 1:
            deviations, samples = early.deviations or kerr[-1:], 2 * early.samples
            yield self._job(KERR, early, deviations=deviations, samples=samples, **ranges)
        late = self._settings(self.focus.late_modes, self.focus.late_start)
        if self.event.posterior and late.model.is_kerr and not prior_names(late.priors):
            from ..bilby.remnant_prior import remnant_prior

            prior = remnant_prior(*(self.event.posterior[k] for k in ("final_mass", "final_spin")))
            ranges |= {"mass_range": Settings.mass_range, "spin_range": Settings.spin_range}
            yield self._job(IMR_PRIOR, late, priors=prior, deviations=kerr[:1], **ranges)

    def _varied(self, key: str, variation: _Variation) -> list[Job]:
        recordings = self.event.recordings
        if variation.spectra is not None:
            # No file holds these spectra, so the result must name no sources to repeat it from.
            provenance: dict[str, Any] = recordings.provenance | {"sources": {}}
            recordings = replace(recordings, spectra=variation.spectra, provenance=provenance)
        jobs = [
            self._job(
                check_name(key, label),
                self._settings(label, self.focus.start),
                recordings,
                samples=_FOR_VARIATION,
                **variation.changes,
            )
            for label in self.focus.sets
        ]
        try_conditioning(recordings, jobs[0].settings)
        return jobs

    def _drawn(self) -> Iterator[Job]:
        if (choices := self.event.choices) is None:
            return
        for index, draw in enumerate(choices.draws[: self.options["draws"]]):
            for label in self.focus.sets:
                base = self._settings(label, self.focus.start)
                place: dict[str, Any] = {"ra": draw.ra, "dec": draw.dec}
                place["t0"] = base.t0 + (draw.t0 - choices.peak)
                if "psi" in self.event.recordings.provenance["choices"]:
                    place["psi"] = draw.psi
                name = check_name(f"{DRAW}_{index:02}", label)
                yield replace(
                    self._job(name, base, samples=_FOR_DRAW, **place),
                    keeps_data=False,
                    has_statistics=False,
                )

    @cached_property
    def _plan(self) -> tuple[dict[str, Job], dict[str, str], dict[str, str]]:
        """The jobs by name, each variation's description, and why any other cannot be made."""
        jobs = list(self._kerr_tests())
        made, skipped = {}, {}
        base = self._settings(self.focus.modes, self.focus.start)
        for key, variation in _variations(self.event, base).items():
            try:
                jobs += self._varied(key, variation)
                made[key] = variation.description
            except ValueError as error:
                skipped[variation.description] = str(error)
        return {job.name: job for job in (*jobs, *self._drawn())}, made, skipped

    @property
    def identity(self) -> dict[str, Any]:
        jobs, made, skipped = self._plan
        return {
            "command": "event checks",
            "event": self.parent,
            "jobs": list(jobs),
            "variations": made,
            "skipped": skipped,
        }

    def job(self, name: str) -> Job:
        return self._plan[0][name]
