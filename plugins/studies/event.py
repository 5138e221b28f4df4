"""An event's whole study: a scan, tests of Kerr, other settings, times and skies, and trials."""

# ruff: noqa: RUF009, as `setting` wraps dataclasses.field
from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from kerr_ringdown.likelihood.spectra import spectrum_of
from kerr_ringdown.likelihood.toeplitz import MAX_SEGMENT

from ..fitting import parsing as p
from ..fitting.design import KERR_TEST, REMNANT_FIT, Design, kerr_design, reasons, remnant_design
from ..fitting.expectation import REMNANT
from ..fitting.pilot import USUAL_SPIN
from ..fitting.plan import Plan
from ..fitting.recordings import OPEN_DATA_RATE, Recordings
from ..fitting.request import Request
from ..fitting.scales import Choice
from ..fitting.starts import Starts
from ..posteriors import BinaryPosterior
from .background import Trials, background_steps
from .event_results import BACKGROUND, CHECKS, DRAW, IMR_PRIOR, KERR, EventResults, Focus
from .runner import FitJob, Step
from .scan import Grid, Scan, comparisons, require_starts
from .store import Identity, StepResults

DEFAULTS = {"starts": "0:20:2M", "mode_sets": "220 220+221", "samples": 1500}
# The starts that the findings rest on are fixed beforehand, as choosing them by the data would
# overstate a mode. An added mode is sought from the first; the second serves where no binary
# predicts the modes.
EARLY, LATE = Starts((6.0,), "M"), Starts((14.0,), "M")
# In M: the step of any starts beyond the default ones, which pass the latest that is used.
_LATE_STEP = 4
# Effective samples. A variation gives a few quantiles, and a draw only its share of a pool.
_FOR_VARIATION, _FOR_DRAW = 500, 100


@dataclass(frozen=True)
class EventStudy:
    """The study. Its start is the one of the starts at which the added mode is tested."""

    late_start: Starts | None = p.setting(
        Starts.parse_one,
        "OFFSET …",
        "the one of the starts from which the remnant is measured",
        shown="chosen for the event",
    )
    trials: int = p.setting(
        p.count(0, 1e7), "N", "of the added mode's background; 0 for none", 1000
    )
    draws: int = p.setting(p.count(0, 40), "N", "of the time and sky, from the posterior", 20)
    inspiral_posterior: Any = p.setting(p.path, "FILE", "of the inspiral alone, for the area law")


def _nearest(starts: Starts, name: str, given: Starts | None, default: Starts) -> float:
    """The scan's offset for one of the two starts."""
    if given is None and starts.reference_mass is None:
        return starts.offsets[0 if default is EARLY else -1]
    (seconds,) = (given or default).scaled(starts.reference_mass).times
    offset = min(starts.offsets, key=lambda each: abs(starts.seconds(each) - seconds))
    if given is not None and abs(starts.seconds(offset) - seconds) > 1e-7:
        raise ValueError(
            f"{name} must be one of the starts; the nearest is {offset:g}{starts.unit}"
        )
    return offset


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
    spectra = {d: each.psd(2, 1, window="hann", method="median") for d, each in series.items()}
    return _Variation("spectrum from all the strain, in 2 s pieces", spectra=spectra)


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
    """The step that follows an event's `scan`. `kerr` is its test of Kerr."""

    scan: Scan
    focus: Focus
    kerr: Request | None
    kerr_ranges: Mapping[str, Any]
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
        if self.kerr:
            yield self._job(KERR, self.kerr)
        late = self.scan.request(self.focus.late_modes, self.focus.late_start)
        posterior = self.scan.plan.posterior
        first = tuple(mode for mode in late.model.modes if not mode.startswith("free"))[:1]
        if posterior and "final_spin" in posterior and first and not late.model.priors:
            from ..bilby.remnant_prior import remnant_prior

            priors = remnant_prior(posterior["final_mass"], posterior["final_spin"])
            late = late.with_remnant_prior(priors)
            yield self._job(IMR_PRIOR, late.replace(deviations=first, **self.kerr_ranges))

    def _varied(self, key: str, variation: _Variation) -> list[FitJob]:
        own, other = self.scan.plan.recordings, None
        if variation.spectra is not None:
            other = replace(own, spectra=variation.spectra)
        jobs = []
        for label in self.focus.sets:
            request = self.scan.request(label, self.focus.start)
            request = request.replace(samples=_FOR_VARIATION, **variation.changes)
            jobs.append(self._job(f"{key}_{label}", request, other))
        _check_band(jobs[-1].request)
        (other or own).check(jobs[0].request)
        return jobs

    def _drawn(self) -> Iterator[FitJob]:
        plan = self.scan.plan
        for index, draw in enumerate(
            plan.peak.draws[: plan.request[EventStudy].draws] if plan.peak else ()
        ):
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
        return self._contents[0][name]


def _designs(plan: Plan, kerr_ranges: Mapping[str, Any]) -> dict[str, Design]:
    """The fit of the remnant and the test of Kerr, among the starts and sets that are allowed."""
    if (expected := plan.expected) is None:
        return {}
    request = plan.request

    def allowed(start: Starts | None) -> list[float] | None:
        starts = start or (request[Grid].starts if "starts" in request.given else None)
        return [plan.in_mass(time) for time in plan.scaled(starts).times] if starts else None

    sets = [each.split("+") for each in request[Grid].mode_sets]
    own = sets if request.given & {"mode_sets", "modes", "priors", "deviations"} else None
    late = remnant_design(expected, request, own, allowed(request[EventStudy].late_start))
    request, starts = request.replace(**kerr_ranges), allowed(request.target.start)
    if request.model.deviations:
        kerr = remnant_design(expected, request, [max(sets, key=len)], starts)
    else:
        kerr = kerr_design(expected, request, own, starts)
    return {name: each for name, each in ((REMNANT_FIT, late), (KERR_TEST, kerr)) if each}


def _widened(plan: Plan, designs: Mapping[str, Design]) -> Plan:
    """The plan whose scan has the remnant's modes, and reaches past the starts of the designs."""
    request, starts = plan.request, require_starts(plan.request)
    if designs and "starts" not in request.given:
        used = [2 * round((each.start - plan.in_mass(0)) / 2) for each in designs.values()]
        later = range(round(starts.offsets[-1]), max(used) + _LATE_STEP + 1, _LATE_STEP)
        offsets = {*starts.offsets, *later, *(each for each in used if each > 0)}
        starts = replace(starts, offsets=tuple(sorted(map(float, offsets))))
    sets = {frozenset(each.split("+")): each for each in request[Grid].mode_sets}
    if late := designs.get(REMNANT_FIT):
        sets.setdefault(frozenset(late.modes), late.label)
    request = request.replace(starts=starts, mode_sets=tuple(sets.values()))
    why = {
        name: Choice(each.words, reasons(each, request.target.max_bias))
        for name, each in designs.items()
    }
    modes = dict.fromkeys("+".join(sets.values()).split("+"))
    return replace(plan, request=request, choices={**plan.choices, **why}).with_modes(list(modes))


def _kerr_test(
    scan: Scan, focus: Focus, design: Design | None, ranges: Mapping[str, Any]
) -> Request | None:
    """That of the design. With none, the added modes' own fit frees its last Kerr mode."""
    request, plan = scan.request(focus.modes, focus.start), scan.plan
    kerr = tuple(mode for mode in request.model.modes if not mode.startswith("free"))
    freed = request.model.deviations or kerr[1:][-1:]
    if design and plan.expected:
        base, freed = plan.with_modes(design.modes).request, design.deviations
        t0 = plan.merger + design.start * plan.expected.unit
        request = replace(base, model=base.model.narrowed(design.modes, ())).replace(t0=t0)
    if not (design or kerr[1:]):
        return None
    return request.replace(deviations=freed, samples=2 * request.sampling.samples, **ranges)


def event_steps(
    plan: Plan, kerr_ranges: Mapping[str, Any], inspiral: BinaryPosterior | None
) -> list[Step]:
    """The steps of `event`."""
    designs, own_sets = _designs(plan, kerr_ranges), list(plan.request[Grid].mode_sets)
    scan, options = Scan.of(plan := _widened(plan, designs)), plan.request[EventStudy]
    modes, null = next(iter(comparisons(own_sets)), (own_sets[0], None))
    early = _nearest(scan.starts, "start", plan.request.target.start, EARLY)
    late, late_modes = LATE, null or modes
    if design := designs.get(REMNANT_FIT):
        late, late_modes = Starts((design.start - plan.in_mass(0),), "M"), design.label
    late_start = _nearest(scan.starts, "late_start", options.late_start, late)
    focus = Focus(modes, null, early, late_start, late_modes)
    study = {**focus._asdict(), "trials": options.trials, "draws": options.draws, **kerr_ranges}
    marks = {"command": "event", "study": study | {"inspiral": inspiral and inspiral.sha256}}
    scan = replace(scan, marks=marks, results=EventResults)
    kerr = _kerr_test(scan, focus, designs.get(KERR_TEST), kerr_ranges)
    steps: list[Step] = [scan, Checks(scan, focus, kerr, kerr_ranges)]
    if null and options.trials:
        pair = {label: scan.sets[label] for label in focus.sets}
        at_start = replace(scan, starts=replace(scan.starts, offsets=(early,)), sets=pair)
        steps += background_steps(at_start, Trials(trials=options.trials), BACKGROUND)
    return steps
