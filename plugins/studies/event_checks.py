"""The fits that follow an event's scan: tests of Kerr, and other settings, times and skies."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from kerr_ringdown.likelihood.spectra import spectrum_of
from kerr_ringdown.likelihood.toeplitz import MAX_SEGMENT

from ..fitting.expectation import REMNANT
from ..fitting.pilot import USUAL_SPIN
from ..fitting.plan import Plan
from ..fitting.recordings import OPEN_DATA_RATE, Recordings
from ..fitting.request import Request
from ..strain.stretch import time_unit
from .event_results import CHECKS, DRAW, IMR_PRIOR, KERR, SEARCH, THEORY, Focus
from .runner import FitJob
from .scan import FEW_SAMPLES, Scan
from .store import Identity, StepResults

# Effective samples: a draw gives only its share of a pool.
_FOR_DRAW = 100


class _Variation(NamedTuple):
    """Other settings, or other noise `spectra`."""

    description: str
    changes: Mapping[str, Any] = {}
    spectra: Mapping[str, Any] | None = None


def _other_spectrum(plan: Plan) -> _Variation:
    series, offered = plan.recordings.series, plan.posterior.spectra if plan.posterior else {}
    if plan.recordings.spectra:
        return _Variation("spectrum estimated from the strain", spectra={})
    if series.keys() <= offered.keys():
        return _Variation(
            "spectrum of the posterior's file", spectra={d: offered[d] for d in series}
        )
    options = plan.request.conditioning
    unit = time_unit(options.sample_rate, options.duration, options.f_min)
    spectra = {
        d: each.psd(2 * unit, unit, window="hann", method="median") for d, each in series.items()
    }
    return _Variation(f"spectrum from all the strain, in {2 * unit:g} s pieces", spectra=spectra)


def _variations(plan: Plan) -> dict[str, _Variation]:
    base, model = plan.request.conditioning, plan.request.model
    rate, f_min = min(base.sample_rate / 2, OPEN_DATA_RATE), 1.5 * base.f_min or 10.0
    duration = base.duration * (2 if 4 * base.duration * base.sample_rate <= MAX_SEGMENT else 0.5)
    prior = "uniform" if model.amplitude_prior == "gaussian" else "gaussian"
    top = {"amplitude_scale_max": model.amplitude_scale_max / 3}
    return {
        "sample_rate": _Variation(f"sample rate of {rate:g} Hz", {"sample_rate": rate}),
        "duration": _Variation(f"duration of {duration:g} s", {"duration": duration}),
        "f_min": _Variation(f"band from {f_min:g} Hz", {"f_min": f_min}),
        "spectrum": _other_spectrum(plan),
        "amplitude_prior": _Variation(f"{prior} amplitude prior", {"amplitude_prior": prior}),
        "amplitude_range": _Variation("amplitude range 3 times narrower", top),
    }


def _check_band(request: Request) -> None:
    """Refuse a rate that a remnant somewhat lighter than the event's would ring too fast for."""
    modes = [mode for mode in request.model.modes if not mode.startswith("free")]
    if modes and (mass := request.target.reference_mass):
        omega = spectrum_of(modes)(dict(zip(REMNANT, (0.6 * mass, USUAL_SPIN), strict=True)))[0]
        if omega.real.max() > math.pi * request.conditioning.sample_rate:
            raise ValueError(
                f"the mode {modes[omega.real.argmax()]} could pass the Nyquist frequency"
            )


@dataclass(frozen=True)
class Checks:
    """The step. `kerr` gives the test of Kerr that has some modes; `theory` tests a theory."""

    scan: Scan
    focus: Focus
    kerr: Callable[[Sequence[str]], Request | None]
    kerr_ranges: Mapping[str, Any]
    theory: Request | None
    draws: int
    place = CHECKS
    results = StepResults

    def _job(
        self,
        name: str,
        request: Request,
        recordings: Recordings | None = None,
        late: float = 0.0,
        **options: bool,
    ) -> FitJob:
        request.check_model()
        provenance = self.scan.provenance
        if recordings is not None:
            # No file holds its spectra, so the result must name no sources to repeat it from.
            provenance = {**provenance, "sources": {}}
        observe = self.scan.plan.observer(request, recordings, late)
        return FitJob.of(name, request, observe, provenance, **options)

    def _kerr_tests(self) -> Iterator[FitJob]:
        tests = {KERR: self.kerr(()), THEORY: self.theory}
        yield from (self._job(name, request) for name, request in tests.items() if request)
        late = self.scan.request(self.focus.late_modes, self.focus.late_start)
        posterior = self.scan.plan.posterior
        first = tuple(mode for mode in late.model.modes if not mode.startswith("free"))[:1]
        if (
            posterior
            and "final_spin" in posterior
            and first
            and not {*REMNANT} & {*(late.model.priors or ())}
        ):
            from ..bilby.remnant_prior import remnant_prior

            priors = remnant_prior(posterior["final_mass"], posterior["final_spin"])
            late = late.with_priors(priors)
            yield self._job(IMR_PRIOR, late.replace(deviations=first, **self.kerr_ranges))

    def _varied(self, key: str, variation: _Variation) -> list[FitJob]:
        own, other = self.scan.plan.recordings, None
        if variation.spectra is not None:
            other = replace(own, spectra=variation.spectra)
        jobs = []
        for label in self.focus.sets:
            request = self.scan.request(label, self.focus.start)
            request = request.replace(samples=FEW_SAMPLES, **variation.changes)
            jobs.append(
                self._job(
                    f"{key}_{label}",
                    request,
                    other,
                    keeps_data=False,
                    has_statistics=label == self.focus.modes,
                )
            )
        _check_band(jobs[-1].request)
        (other or own).check(jobs[0].request)
        return jobs

    def _drawn(self) -> Iterator[FitJob]:
        plan = self.scan.plan
        for index, draw in enumerate(plan.peak.draws[: self.draws] if plan.peak else ()):
            for label in self.focus.sets:
                base = self.scan.request(label, self.focus.start)
                t0 = base.target.t0 + (draw.t0 - plan.peak.peak)  # type: ignore[union-attr]
                psi = draw.psi if "psi" in plan.choices else base.target.psi
                request = base.replace(t0=t0, ra=draw.ra, dec=draw.dec, psi=psi, samples=_FOR_DRAW)
                name = f"{DRAW}_{index:02}_{label}"
                late = t0 - base.target.t0
                yield self._job(name, request, late=late, keeps_data=False, has_statistics=False)

    @cached_property
    def _contents(self) -> tuple[dict[str, FitJob], dict[str, str], dict[str, str]]:
        """The jobs by name, each variation's description, and why any other cannot be made."""
        jobs, made, skipped = list(self._kerr_tests()), {}, {}
        for key, variation in _variations(self.scan.plan).items():
            try:
                jobs += self._varied(key, variation)
                made[key] = variation.description
            except ValueError as error:
                skipped[variation.description] = str(error)
        return {job.name: job for job in (*jobs, *self._drawn())}, made, skipped

    @cached_property
    def identity(self) -> Identity:
        jobs, made, skipped = self._contents
        return {
            "command": "event checks",
            "event": hashlib.sha256(json.dumps(self.scan.identity).encode()).hexdigest(),
            "jobs": list(jobs),
            "variations": made,
            "skipped": skipped,
        }

    def job(self, name: str, done: Mapping[str, Any]) -> FitJob:
        probable = done[SEARCH].probable if name == KERR and SEARCH in done else ()
        if probable and (request := self.kerr(probable)):
            return self._job(KERR, request)
        return self._contents[0][name]
