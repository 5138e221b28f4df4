"""A request's data, and all that it leaves open: the peak, the scales, the start and the modes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.units import SOLAR_MASS_SECONDS

from ..posteriors import BinaryPosterior, read_posterior
from ..posteriors.arrivals import check_time
from ..posteriors.choices import Placement, choose
from ..posteriors.imr import Binary
from ..posteriors.mergers import Merger, reference_mergers
from ..strain.detectors import SPACE, nature
from ..strain.sources import is_download, is_stored, time_span
from ..strain.stretch import LENGTH
from . import scales
from .design import Design, remnant_design
from .expectation import TELLING_START, Bias, Expectation, Views, kerr_labels
from .fit import pose
from .parsing import DetectorTime, settings_of
from .pilot import LEAD, USUAL_SPIN, Pilot, merger_time, pilot, ringing
from .recordings import Observation, Recordings
from .request import Conditioning, Data, Model, Request
from .scales import Choice
from .starts import Starts

# A result keeps this many samples of each of the posterior's columns, for comparisons and plots.
_KEPT = {"final_mass": 1000, "final_spin": 1000} | dict.fromkeys(
    ("mass_1", "mass_2", "spin_1z", "spin_2z", "luminosity_distance", "theta_jn"), 100
)


# The binaries and the views of each that an expectation rests on.
_BINARIES, _INCLINATIONS = 8, (0.25, 0.55, 0.75, 0.95, 1.15, 1.4)
# In M: how far models and users misplace the peak, and how near to it the merger's transient is.
_PEAK_ERROR, _MERGER_REACH = 1.5, 40.0
# A pilot begins at t0 if the starts are within so many seconds, or at a later transient so loud.
_NEAR, _LOUD = 0.01, 7.0


def _observed(
    recordings: Recordings, bias: Bias | None, is_placed: bool, request: Request
) -> Observation:
    return recordings.observe(request)._replace(bias=bias, is_placed=is_placed)


@dataclass(frozen=True)
class Plan:
    """The `request` with nothing left open, and its data. `peak` is what the `posterior` found.

    `expected` is what general relativity predicts, from the GPS time `merger` on, if the data have
    one. That `is_seen` if the strain, and not only the user, says when it is.
    """

    request: Request
    recordings: Recordings
    choices: Mapping[str, Choice] = field(default_factory=dict)
    posterior: BinaryPosterior | None = None
    peak: Placement | None = None
    expected: Expectation | None = None
    merger: float = math.nan
    is_seen: bool = False
    loudness: Pilot | None = None

    def choosing(self, choices: Mapping[str, Choice]) -> Plan:
        """The plan with those of these settings that the user has left open."""
        chosen = {name: each for name, each in choices.items() if self.request.is_open(name)}
        values = {name: each.value for name, each in chosen.items()}
        if "start" in values:
            values["start"] = Starts.parse_one("start", values["start"])
        request = self.request.replace(**values)
        return replace(self, request=request, choices={**self.choices, **chosen})

    def with_modes(self, modes: Sequence[str], reason: str = "") -> Plan:
        """The plan for these modes, which are a choice if they have a `reason`."""
        model = self.request.model
        found = replace(
            self, request=replace(self.request, model=model.narrowed(modes, model.deviations))
        )
        found = self if tuple(modes) == model.modes else found
        choices = {"modes": Choice(tuple(modes), reason)} if reason else {}
        if (
            self.loudness
            and self.loudness.finds_signal
            and not {"final_mass", "frequency_220"} & {*(self.request.model.priors or ())}
        ):
            choices["lowest_frequency"] = scales.lowest_frequency(self.loudness, self.posterior)
        return found.choosing(choices)

    def problem(self, t0: float, **changes: Any) -> Problem:
        """The data from a GPS time on, for a pilot."""
        plain = Model(fits=self.request.model.fits)
        request = replace(self.request, model=plain).replace(t0=t0, **changes)
        return pose(self.recordings.observe(request).segments, request)

    def in_mass(self, offset: float) -> float:
        """How many M after the merger a start is, which is so many seconds after t0."""
        assert self.expected, "the merger is known"
        return (self.request.target.t0 - self.merger + offset) / self.expected.unit

    def request_of(self, design: Design) -> Request:
        """The fit of a design's modes from its start, with any deviations that they were given."""
        assert self.expected, "the merger is known"
        request = self.with_modes(design.modes).request
        model = request.model.narrowed(design.modes, request.model.deviations)
        return replace(request, model=model).replace(
            t0=self.merger + design.start * self.expected.unit
        )

    def bias(self, request: Request, late: float = 0.0) -> Bias | None:
        """That predicted for a fit. Its peak may be taken for `late` seconds after ours."""
        offset = request.target.t0 - self.merger - late
        return self.expected.bias(request.prior, offset) if self.expected else None

    def observer(
        self, request: Request, recordings: Recordings | None = None, late: float = 0.0
    ) -> partial[Observation]:
        """What gives a fit its data and its predicted bias, on any worker."""
        is_placed = self.is_seen and request.target.t0 >= self.merger + late - 1e-6
        return partial(
            _observed, recordings or self.recordings, self.bias(request, late), is_placed
        )

    def scaled(self, starts: Starts) -> Starts:
        return starts.scaled(self.request.target.reference_mass)

    @property
    def provenance(self) -> dict[str, Any]:
        """What a result records of all this."""
        record = dict(self.recordings.provenance)
        record |= {"name": name} if (name := self.request.target.name) else {}
        if self.choices:
            record["choices"] = {name: each._asdict() for name, each in self.choices.items()}
        if (posterior := self.posterior) is not None:
            samples = {
                name: [float(f"{x:.6g}") for x in posterior[name][:: -(-len(posterior) // most)]]
                for name, most in _KEPT.items()
                if name in posterior
            }
            peak = {n: getattr(self.peak, n) for n in ("peak", "peaks", "snrs") if self.peak}
            record["posterior"] = {**posterior.record, **peak, "samples": samples}
        return record


def binary_posterior(name: str, source: Any, label: str | None = None) -> BinaryPosterior:
    """The posterior that a setting names."""
    if isinstance(source, BinaryPosterior):
        return source
    if not is_stored(source):
        raise ValueError(f"{name} must be a file, or what read_posterior returns")
    return read_posterior(source, label=label)


def _rough_time(posterior: BinaryPosterior, data: Data, t0: float) -> float:
    """A time whose stretch of strain holds the merger."""
    spans = {
        detector: time_span(source, detector, channel=data.channel.get(detector))
        for detector, source in data.strain.items()
        if not is_download(source)
    }
    for detector, span in spans.items() if posterior.rough_time else ():
        check_time(posterior, detector, *span)
    if time := data.event_time or (None if math.isnan(t0) else t0) or posterior.rough_time:
        return time
    starts, ends = zip(*spans.values() or [(-math.inf, math.inf)], strict=True)
    if min(ends) - max(starts) > LENGTH + 1:
        raise ValueError(
            f"the posterior has no time, and the strain is longer than {LENGTH} s; give event_time"
        )
    return (max(starts) + min(ends)) / 2


def _with_spectra(data: Data, posterior: BinaryPosterior) -> Data:
    """Use the posterior's spectrum for each detector that the user gave none."""
    wanted = [each for each in data.strain if each not in {*data.psd, *data.asd}]
    if lacking := [detector for detector in wanted if detector not in posterior.spectra]:
        raise ValueError(f"posterior_spectra: the posterior has no spectrum of {lacking[0]}")
    return replace(data, psd={**data.psd, **{each: posterior.spectra[each] for each in wanted}})


def _has_binaries(posterior: BinaryPosterior) -> bool:
    return "mass_1" in posterior and "spin_1z" in posterior


def is_in_space(detectors: Iterable[str]) -> bool:
    return any(nature(detector) is SPACE for detector in detectors)


def _from_posterior(request: Request) -> Plan:
    data, target = request.data, request.target
    posterior = binary_posterior("posterior", data.posterior, data.posterior_label)
    time = _rough_time(posterior, data, target.t0)
    data = _with_spectra(data, posterior) if data.posterior_spectra else data
    recordings = Recordings.read(data, time, request.conditioning)
    known, peak = request.given & {"t0", "ra", "dec"}, None
    if len(known) == 3:
        target = target.at_geocentre()
    if is_in_space(data.strain):
        target.at_geocentre()  # refuses a missing place, which is found only on the ground
    elif len(known) < 3 or _has_binaries(posterior):
        place = {n: getattr(target, n) for n in known}
        place = {n: value for n, value in place.items() if not isinstance(value, DetectorTime)}
        mass = scales.ranges_of_posterior(posterior)["reference_mass"].value
        f_min = max(scales.band(mass, recordings.native_rate)["f_min"].value, 10.0)
        f_min = request.conditioning.f_min if "f_min" in request.given else f_min
        peak = choose(posterior, recordings.series, recordings.spectra, f_min=f_min, **place)
    found = Plan(request.replace(**vars(data)), recordings, {}, posterior, peak)
    if peak:
        found = found.choosing({n: Choice(v, peak.reasons[n]) for n, v in peak.values.items()})
    request = replace(found.request, target=found.request.target.at_geocentre())
    if math.floor(request.target.t0) != math.floor(time):
        recordings = Recordings.read(data, request.target.t0, request.conditioning)
    return replace(found, request=request, recordings=recordings)


def _of_segments(request: Request) -> Plan:
    """The user's own segments have their rate and length."""
    segments = request.data.segments
    unused = [*list(settings_of(Data))[1:], *settings_of(Conditioning), "start"]
    request.refuse(unused, "applies to strain; Segments are conditioned already")
    size, times = max(len(each.times) for each in segments), segments[0].times
    rate = round((len(times) - 1) / (times[-1] - times[0]), 2)
    request = request.replace(sample_rate=rate, duration=size / rate)
    return Plan(request, Recordings({}, {}, {"sources": {}}, ready=segments))


def read(request: Request) -> Plan:
    """Read the data, and find the peak and the sky if there is a posterior."""
    if not request.data.strain:
        raise ValueError("give strain, such as H1=FILE L1=FILE")
    if request.data.posterior is not None and not request.data.segments:
        # The posterior may yet supply psi, whose value does not matter to the check.
        request.replace(psi=request.target.psi or 0.0).check_model()
        return _from_posterior(request)
    request = replace(request, target=request.target.at_geocentre())
    request.check_model()
    if request.data.segments:
        return _of_segments(request)
    return Plan(request, Recordings.read(request.data, request.target.t0, request.conditioning))


def conditioned(found: Plan, mass: float, t0: float) -> Plan:
    """The plan with the band and duration that suit a mass, as far as the data allow them."""
    if found.recordings.ready:
        return found
    native = found.recordings.native_rate
    if math.isinf(found.request.conditioning.sample_rate):
        found = replace(found, request=found.request.replace(sample_rate=native))
    choices = scales.band(mass, native)
    wanted = choices.pop("f_min")
    found = found.choosing(
        {name: each for name, each in choices.items() if name not in found.choices}
    )
    # Real noise climbs so steeply below 10 Hz that many spectra stop there, or at 20 Hz.
    higher = [Choice(f, "The lowest that the data and their spectrum allow.") for f in (10.0, 20.0)]
    for f_min in [wanted, *(each for each in higher if each.value > wanted.value)]:
        found = found.choosing({"f_min": f_min})
        with suppress(ValueError):
            found.problem(t0)
            break
    return found


def _with_mass(found: Plan, t0: float) -> tuple[Plan, float | None]:
    """Choose the ranges of the remnant, and return its mass if anything tells it."""
    request = found.request
    found = found.choosing(scales.spins(request.model, found.posterior))
    if found.posterior is not None:
        choices = scales.ranges_of_posterior(found.posterior)
        return found.choosing(choices), choices["reference_mass"].value
    if mass := request.target.reference_mass:
        return found.choosing(scales.ranges_of_mass(mass)), mass
    low, high = scales.PILOT_MASSES
    if is_in_space(
        found.recordings.series
    ):  # as many octaves, from the lightest that the data hold
        low = ringing(1.0, USUAL_SPIN) / (found.recordings.native_rate / 4)
        high = low * high / scales.PILOT_MASSES[0]
    if "mass_range" in request.given:
        low, high = request.model.mass_range
    elif not request.is_open("mass_range") and "final_mass" in request.prior.ranges:
        drawn = request.prior.draw(200, np.random.default_rng(0))["final_mass"]
        low, high = drawn.min(), drawn.max()
    # The heaviest remnants ring at 11 Hz, and half the highest frequency is ample for lighter ones.
    wide = conditioned(found, max(high / 4, low), t0)
    lightest = ringing(1.0, USUAL_SPIN) / (wide.request.conditioning.sample_rate / 2)
    searched = min(max(low, lightest), high), high
    # A signal that peaks well after t0 would pass for a heavier one.
    late = t0 + wide.request.conditioning.duration * np.array([0.02, 1])
    peaks = wide.recordings.observe(wide.request.replace(t0=t0)).peaks or ()
    peaks = [each for each in peaks if late[0] < each.time < late[1] and each.snr > _LOUD]
    best = pilot(
        wide.problem(max(peaks, key=lambda each: each.snr).time if peaks else t0), searched
    )
    choices = scales.ranges_of_pilot(best, searched)
    if not (best.finds_signal or request.is_open("mass_range")):
        return found, math.sqrt(low * high)
    return found.choosing(choices), best.mass if best.finds_signal else None


def _views(found: Plan, mass: float, binary: Binary | None) -> Views | None:
    """Those of the event's own binaries, if any are known."""
    posterior, peak = found.posterior, found.peak
    angles: np.ndarray | None
    if binary:
        binaries, spread = [binary] * _BINARIES, 0.0
        angles = np.full(_BINARIES, binary.parameters.get("inclination", 0.0))
    elif posterior and _has_binaries(posterior):
        rows = np.random.default_rng(0).integers(len(posterior), size=_BINARIES)
        binaries = [Binary.of_sample(posterior, int(row)) for row in rows]
        spread = peak.spread if peak else 0.0
        angles = posterior["theta_jn"][rows] if "theta_jn" in posterior else None
    else:
        return None
    inclinations = np.resize(_INCLINATIONS, (_BINARIES, len(_INCLINATIONS)))
    inclinations = inclinations if angles is None else angles[:, None] + 0 * inclinations
    masses = np.array([each.remnant()["final_mass"] for each in binaries])
    spread = math.hypot(_PEAK_ERROR, spread / (mass * SOLAR_MASS_SECONDS))
    return Views([Merger.of(each) for each in binaries], masses, inclinations, spread)


def _reference_views(found: Plan, loudness: Pilot) -> Views:
    """Binaries of every kind, whose remnants ring at the event's frequency."""
    frequency, posterior, mergers = loudness.frequency, found.posterior, reference_mergers()
    if posterior and "final_spin" in posterior:
        frequency = ringing(*(float(np.median(posterior[n])) for n in ("final_mass", "final_spin")))
    masses = np.array([ringing(1.0, each.spin) / frequency for each in mergers])
    inclinations = np.resize(_INCLINATIONS, (len(mergers), len(_INCLINATIONS)))
    return Views(mergers, masses, inclinations, _PEAK_ERROR)


def _reference_weights(posterior: BinaryPosterior | None) -> np.ndarray:
    """Remnants spin near the posterior's value, or else near that of most seen so far."""
    centre, width = USUAL_SPIN, 0.15
    if posterior and "final_spin" in posterior:
        centre, width = (
            np.median(posterior["final_spin"]),
            np.hypot(0.04, np.std(posterior["final_spin"])),
        )
    offsets = (np.array([each.whole_spin for each in reference_mergers()]) - centre) / width
    return (1 + offsets**2 / 4) ** -2.5  # Student's t, so that none is ruled out


def _merger(found: Plan, mass: float, starts: Starts | None) -> float | None:
    """The GPS time of the peak. It is t0 if the starts are counted in M from there."""
    t0 = found.request.target.t0
    if found.peak or found.recordings.ready:
        return found.peak.peak if found.peak else None
    if starts and starts.unit == "M":
        return t0
    begin = t0 - LEAD * mass * SOLAR_MASS_SECONDS
    with suppress(ValueError):  # if the data do not reach back so far
        if (
            seconds := merger_time(found.problem(begin).segments, mass, found.posterior is not None)
        ) is not None:
            return begin + seconds
    return None


def _expecting(found: Plan, mass: float, loudness: Pilot, binary: Binary | None) -> Plan:
    """Add what general relativity predicts, from the plan's merger on."""
    request, merger, own = found.request, found.merger, _views(found, mass, binary)
    expected = Expectation(
        found.problem(merger),
        own or _reference_views(found, loudness),
        loudness,
        request.target.reference_mass or mass,
        request.conditioning.f_min,
        kerr_labels(request.model.frequencies),
    )
    later = found.recordings.observe(request.replace(t0=merger + TELLING_START * expected.unit))
    if not own:
        expected.weigh(later.segments, _reference_weights(found.posterior))
    is_near = (
        abs(each.time - merger) < _MERGER_REACH * expected.unit for each in later.peaks or ()
    )
    return replace(
        found, expected=expected, is_seen=bool(own or any(is_near) or loudness.finds_signal)
    )


def _with_sky_prior(found: Plan) -> Plan:
    """A mixture of Gaussians that fits the posterior's sky, with ra unwrapped about ours."""
    from ..bilby.remnant_prior import mixture_prior

    if (posterior := found.posterior) is None or found.request.model.samples_sky:
        raise ValueError("sampled_sky needs a posterior, and no priors on ra and dec")
    posterior.require("ra", "dec", purpose="a sampled sky")
    ra = found.request.target.ra
    sky = {"ra": (posterior["ra"] - ra + np.pi) % (2 * np.pi) + ra - np.pi, "dec": posterior["dec"]}
    return replace(found, request=found.request.with_priors(mixture_prior(sky)))


def check_redshift(request: Request) -> None:
    model = request.model
    if "redshift" in model.frequencies.parameters and not (
        model.redshift or "redshift" in (model.priors or ())
    ):
        raise ValueError(
            "this theory's length needs a redshift: give one, or a posterior that has it"
        )


def scaled_to_event(found: Plan, binary: Binary | None = None) -> Plan:
    """Choose the ranges and conditioning, and predict the signal, which may be a `binary`'s."""
    request = found.request
    starts: Starts | None = request.values.get("starts") or request.target.start
    t0 = found.peak.peak if found.peak else request.target.t0
    if starts and starts.unit == "ms" and not found.peak:
        first, *_, last = found.scaled(starts).times * 2
        t0 += nearest if abs(nearest := float(np.clip(0, first, last))) > _NEAR else 0.0
    found, mass = _with_mass(found, t0)
    check_redshift(found.request)
    found = _with_sky_prior(found) if request.target.sampled_sky else found
    found = conditioned(found, mass or 1.0, t0)
    if mass is None:
        return found
    found = found.choosing(scales.ranges_of_sinusoids(mass))
    least = found.request.conditioning.duration
    if "duration" in found.choices and 2 * least <= scales.LONGEST:
        with suppress(ValueError):  # if the data are too short for more
            long = found.problem(t0, duration=scales.LONGEST).segments
            found = found.choosing({"duration": scales.longer_duration(long, least, mass)})
    merger = request.target.t0 if binary else _merger(found, mass, starts)
    loudness = pilot(found.problem(t0 if merger is None else merger), (mass / 2, 2 * mass))
    if loudness.finds_signal or found.posterior:
        found = found.choosing({"amplitude_scale_max": scales.amplitude_scale(loudness)})
    found = replace(found, loudness=loudness).with_modes(request.model.modes)
    if merger is None:
        return found
    return _expecting(replace(found, merger=merger), mass, loudness, binary)


def plan(request: Request, *, with_modes: bool = False) -> Plan:
    """Read the data, and decide what the request leaves open: its modes too, `with_modes`."""
    from threadpoolctl import threadpool_limits

    with_modes = with_modes and "modes" not in request.given
    if with_modes:
        request = request.replace(modes=tuple(dict.fromkeys(("220", *request.model.deviations))))
    if request.model.samples_sky and request.data.posterior is None:
        # The segments are cut for the middle of the prior.
        drawn = request.prior.draw(200, np.random.default_rng(0))
        names = [
            n for n in ("ra", "dec") if n in (request.model.priors or ()) and n not in request.given
        ]
        request = request.replace(**{name: float(np.median(drawn[name])) for name in names})
    with threadpool_limits(1):
        found = scaled_to_event(read(request))
        request = found.request
        has_start = "t0" in request.given or request.target.start or request.values.get("starts")
        if (expected := found.expected) and (with_modes or not has_start):
            offset = found.scaled(request.target.start).times[0] if request.target.start else 0
            starts = [found.in_mass(offset)]
            sets = None if with_modes else [request.model.modes]
            if design := remnant_design(expected, request, sets, starts if has_start else None):
                why = design.choice(request.target.max_bias).reason
                found = found.choosing(
                    {} if has_start else {"start": Choice(f"{design.start:g}M", why)}
                )
                found = found.with_modes(design.modes, why) if with_modes else found
    found.request.check_model()
    return found
