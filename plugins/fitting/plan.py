"""A request's data, and the settings that only they or a posterior of the binary can decide."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from kerr_ringdown.likelihood.parameters import split_name

from ..posteriors import BinaryPosterior, read_posterior
from ..posteriors.arrivals import check_time
from ..posteriors.choices import Choices, choose, remnant_choices
from ..strain.reading import is_download
from ..strain.sources import is_stored, time_span
from ..strain.stretch import LENGTH
from .parsing import DetectorTime, settings_of
from .recordings import Recordings
from .request import Conditioning, Data, Request
from .starts import Starts

# A result keeps this many samples of each of the posterior's columns, for comparisons and plots.
_KEPT = {"final_mass": 2000, "final_spin": 2000} | dict.fromkeys(
    ("mass_1", "mass_2", "spin_1z", "spin_2z", "luminosity_distance", "theta_jn"), 200
)


class Choice(NamedTuple):
    """A setting that the user left open."""

    value: Any
    reason: str


@dataclass(frozen=True)
class Plan:
    """The `request` with nothing left open, and its data. `peak` is what the `posterior` found."""

    request: Request
    recordings: Recordings
    choices: Mapping[str, Choice] = field(default_factory=dict)
    posterior: BinaryPosterior | None = None
    peak: Choices | None = None

    def scaled(self, starts: Starts) -> Starts:
        return starts.scaled(self.request.target.reference_mass)

    @property
    def provenance(self) -> dict[str, Any]:
        """What a result records of all this."""
        record = dict(self.recordings.provenance)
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


def _is_open(name: str, request: Request) -> bool:
    """Whether the user has left this setting open, and the model has a use for it."""
    named = {split_name(each)[0] for each in request.model.priors or ()}
    replaced = {
        "mass_range": {"final_mass"},
        "amplitude_scale_max": {"amplitude", "amplitude_scale"},
    }
    is_replaced = bool(named & replaced.get(name, {name}))
    return not (name in request.given or name in request.model.idle or is_replaced)


def _from_posterior(request: Request) -> Plan:
    from threadpoolctl import threadpool_limits

    data, target = request.data, request.target
    posterior = binary_posterior("posterior", data.posterior, data.posterior_label)
    time = _rough_time(posterior, data, target.t0)
    data = _with_spectra(data, posterior) if data.posterior_spectra else data
    recordings = Recordings.read(data, time, request.conditioning.sample_rate)
    known, peak = request.given & {"t0", "ra", "dec"}, None
    if len(known) == 3:
        target = target.at_geocentre()
    if len(known) == 3 and not ("mass_1" in posterior and "spin_1z" in posterior):
        values, reasons = remnant_choices(posterior)
    else:
        place = {n: getattr(target, n) for n in known}
        place = {n: value for n, value in place.items() if not isinstance(value, DetectorTime)}
        with threadpool_limits(1):
            f_min = request.conditioning.f_min
            peak = choose(posterior, recordings.series, recordings.spectra, f_min=f_min, **place)
        values, reasons = peak.values, peak.reasons
    chosen = {name: value for name, value in values.items() if _is_open(name, request)}
    request = request.replace(**vars(data), **chosen)
    request = replace(request, target=request.target.at_geocentre())
    if math.floor(request.target.t0) != math.floor(time):
        recordings = Recordings.read(data, request.target.t0, request.conditioning.sample_rate)
    choices = {name: Choice(value, reasons[name]) for name, value in chosen.items()}
    return Plan(request, recordings, choices, posterior, peak)


def _of_segments(request: Request) -> Plan:
    """The user's own segments have their rate and length."""
    segments = request.data.segments
    unused = [*list(settings_of(Data))[1:], *settings_of(Conditioning), "start"]
    request.refuse(unused, "applies to strain; Segments are conditioned already")
    size, times = max(len(each.times) for each in segments), segments[0].times
    rate = round((len(times) - 1) / (times[-1] - times[0]), 2)
    request = request.replace(sample_rate=rate, duration=size / rate)
    return Plan(request, Recordings({}, {}, {"sources": {}}, ready=segments))


def plan(request: Request) -> Plan:
    """Read the data, and decide what the request leaves open. Bad settings are refused first."""
    if not request.data.strain:
        raise ValueError("give strain, such as H1=FILE L1=FILE")
    if request.data.posterior is not None and not request.data.segments:
        # The posterior may yet supply psi, whose value does not matter to the check.
        request.replace(psi=request.target.psi or 0.0).check_model()
        found = _from_posterior(request)
    else:
        request = replace(request, target=request.target.at_geocentre())
        request.check_model()
        if request.data.segments:
            return _of_segments(request)
        rate = request.conditioning.sample_rate
        found = Plan(request, Recordings.read(request.data, request.target.t0, rate))
    if math.isinf(request.conditioning.sample_rate):
        found = replace(
            found, request=found.request.replace(sample_rate=found.recordings.native_rate)
        )
    found.request.check_model()
    return found
