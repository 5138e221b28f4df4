"""An event's data, and the settings that only they or a posterior of the binary can decide."""
# ruff: noqa: RUF009, as `setting` wraps dataclasses.field

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from kerr_ringdown._checks import finite, flag
from kerr_ringdown.likelihood.parameters import split_name

from ..posteriors import BinaryPosterior, read_posterior
from ..posteriors.arrivals import check_time
from ..posteriors.choices import Choices, choose, remnant_choices
from ..strain import detector_response
from ..strain.detectors import gps_seconds
from ..strain.sources import is_stored, locate, time_span
from ..strain.stretch import LENGTH
from .prior_record import prior_names
from .recordings import Recordings
from .settings import OPEN_DATA_RATE, Settings, asks_native_rate, setting
from .sources import Sources

# A result keeps this many samples of each of the posterior's columns, for comparisons and plots.
_KEPT = {"final_mass": 2000, "final_spin": 2000} | dict.fromkeys(
    ("mass_1", "mass_2", "spin_1z", "spin_2z", "luminosity_distance", "theta_jn"), 200
)


@dataclass(frozen=True)
class PosteriorSource:
    """A posterior of the whole binary, and how to use it."""

    posterior: Any = setting(
        None, "FILE", "posterior of the whole binary, to choose t0, the sky, priors and duration"
    )
    posterior_label: str | None = setting(None, "LABEL", "which analysis in that file")
    posterior_spectra: bool = setting(False, "", "use that file's noise spectra")
    event_time: float | None = setting(
        None,
        "GPS",
        "the merger to a few seconds, where that file has no time and the strain is long",
    )

    @classmethod
    def taken_from(cls, values: dict[str, Any]) -> PosteriorSource:
        """Remove the `POSTERIOR_SETTINGS` from `values`, and check them."""
        given = {name: values.pop(name) for name in POSTERIOR_SETTINGS if name in values}
        spectra = flag("posterior_spectra", given.pop("posterior_spectra", False))
        if "posterior" not in given and (given or spectra):
            raise ValueError(f"{next(iter(given), 'posterior_spectra')} needs a posterior")
        return cls(**given, posterior_spectra=spectra)

    def read(self) -> BinaryPosterior | None:
        if self.posterior is None or isinstance(self.posterior, BinaryPosterior):
            return self.posterior
        if not is_stored(self.posterior):
            raise ValueError("posterior must be a file, or what read_posterior returns")
        return read_posterior(self.posterior, label=self.posterior_label)

    def record(self) -> dict[str, Any]:
        """What repeats this use of the file."""
        stored = vars(self) | {"posterior": locate(self.posterior)}
        return {k: v for k, v in stored.items() if v} if is_stored(self.posterior) else {}


POSTERIOR_SETTINGS = tuple(each.name for each in fields(PosteriorSource))


@dataclass(frozen=True)
class EventData:
    """`values` are the settings, with a geocentric t0, a sample rate in Hz, and all choices."""

    sources: Sources
    recordings: Recordings
    values: dict[str, Any]
    reference_mass: Any
    posterior: BinaryPosterior | None = None
    choices: Choices | None = None


def _detector_time(t0: Any) -> tuple[str | None, float | None]:
    """Read ``H1=GPS`` as a detector and a time, and a plain number as a time alone."""
    if isinstance(t0, Mapping) and len(t0) == 1:
        ((detector, t0),) = t0.items()
    elif isinstance(t0, str) and (match := re.fullmatch(r"\s*([A-Za-z]\d)\s*[=:](.*)", t0)):
        detector, t0 = match[1], match[2]
    else:
        detector = None
    return detector and str(detector).upper(), None if t0 is None else gps_seconds(t0)


def at_geocentre(values: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, with a t0 that was given in a detector's time carried to the geocentre."""
    detector, time = _detector_time(values.get("t0"))
    if detector is None or time is None:
        return dict(values)
    ra, dec = (finite(name, values.get(name)) for name in ("ra", "dec"))
    return {**values, "t0": time - detector_response(detector, time, ra, dec, 0.0)[2]}


def _rough_time(posterior: BinaryPosterior, sources: Sources, known: float | None) -> float:
    """A time whose stretch of strain holds the merger."""
    time = known or posterior.rough_time
    spans = {
        detector: time_span(source, detector, channel=sources.channel.get(detector))
        for detector, source in sources.strain.items()
        if not (isinstance(source, str) and source == "gwosc")
    }
    for detector, span in spans.items() if posterior.rough_time else ():
        check_time(posterior, detector, *span)
    if time is not None:
        return time
    starts, ends = zip(*spans.values() or [(-math.inf, math.inf)], strict=True)
    if min(ends) - max(starts) > LENGTH + 1:
        raise ValueError(
            f"the posterior has no time, and the strain is longer than {LENGTH} s; give event_time"
        )
    return (max(starts) + min(ends)) / 2


def _with_spectra(sources: Sources, posterior: BinaryPosterior) -> Sources:
    """Use the posterior's spectrum for each detector that the user gave none."""
    wanted = [d for d in sources.strain if d not in sources.psd | sources.asd]
    if lacking := [detector for detector in wanted if detector not in posterior.spectra]:
        raise ValueError(f"posterior_spectra: the posterior has no spectrum of {lacking[0]}")
    return replace(sources, psd=sources.psd | {d: posterior.spectra[d] for d in wanted})


def _suggested(
    posterior: BinaryPosterior, recordings: Recordings, values: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, str], Choices | None]:
    """The values that a posterior suggests, and the reason for each."""
    from threadpoolctl import threadpool_limits

    has_binary = "mass_1" in posterior and "spin_1z" in posterior
    if not has_binary and all(name in values for name in ("t0", "ra", "dec")):
        return *remnant_choices(posterior), None
    known = at_geocentre(values) if "ra" in values and "dec" in values else dict(values)
    if _detector_time(known.get("t0"))[0]:
        del known["t0"]
    given = {name: known[name] for name in ("t0", "ra", "dec", "f_min") if name in known}
    with threadpool_limits(1):
        found = choose(posterior, recordings.series, recordings.spectra, **given)
    return found.values, found.reasons, found


def _wanted(name: str, values: Mapping[str, Any]) -> bool:
    """Whether the user has left this setting open, and the model has a use for it."""
    modes = re.findall(r"\w+", str(values.get("mode_sets", values.get("modes", "220"))))
    named = {split_name(each)[0] for each in prior_names(values.get("priors"))}
    if name == "mass_range":
        unused = "final_mass" in named or all(mode.startswith("free") for mode in modes)
    else:
        unused = name in named or (
            name == "amplitude_scale_max" and bool(named & {"amplitude", "amplitude_scale"})
        )
    return name not in values and not unused


def _posterior_record(posterior: BinaryPosterior, choices: Choices | None) -> dict[str, Any]:
    rows = {name: slice(None, None, -(-len(posterior) // most)) for name, most in _KEPT.items()}
    samples = {
        name: [float(f"{value:.6g}") for value in posterior[name][rows[name]]]
        for name in _KEPT
        if name in posterior
    }
    peak = {"peak": choices.peak, "peaks": choices.peaks, "snrs": choices.snrs} if choices else {}
    return {**posterior.record, **peak, "samples": samples}


def read_event(
    values: Mapping[str, Any], check: Callable[[dict[str, Any]], object] = Settings.of
) -> EventData:
    """Read the data that `values` name. `check` refuses bad settings first, as that is quick."""
    values = dict(values)
    sources, source = Sources.taken_from(values), PosteriorSource.taken_from(values)
    is_native = asks_native_rate(values)
    values |= {"sample_rate": OPEN_DATA_RATE} if is_native else {}
    time = _detector_time(values.get("t0"))[1]
    stand_ins = (
        {"t0": 1e9, "ra": 0.0, "dec": 0.0, "psi": 0.0} if source.posterior is not None else {}
    )
    trial = stand_ins | values | ({} if time is None else {"t0": time})
    check({name: value for name, value in trial.items() if name != "reference_mass"})
    rate = float(values.get("sample_rate", Settings.sample_rate))

    choices, extra, recordings = None, {}, None
    if (posterior := source.read()) is not None:
        near = time if source.event_time is None else gps_seconds(source.event_time)
        time = _rough_time(posterior, sources, near)
        sources = _with_spectra(sources, posterior) if source.posterior_spectra else sources
        recordings = sources.read(time, rate)
        suggested, reasons, choices = _suggested(posterior, recordings, values)
        chosen = {name: value for name, value in suggested.items() if _wanted(name, values)}
        values |= chosen
        extra = {
            "posterior": _posterior_record(posterior, choices),
            "choices": {name: {"value": chosen[name], "reason": reasons[name]} for name in chosen},
        }
    values = at_geocentre(values)
    t0 = gps_seconds(values["t0"])
    if recordings is None or math.floor(t0) != math.floor(time or 0):
        recordings = sources.read(t0, rate)
    if is_native:
        values["sample_rate"] = recordings.native_rate
    stored = recordings.provenance["sources"] | source.record()
    provenance = recordings.provenance | {"sources": stored} | extra
    recordings, mass = (
        replace(recordings, provenance=provenance),
        values.pop("reference_mass", None),
    )
    return EventData(sources, recordings, values, mass, posterior, choices)
