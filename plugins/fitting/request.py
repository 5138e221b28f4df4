"""What a user asks for, parsed once. Each setting is declared here, or with its study's step."""

# ruff: noqa: RUF009, as `setting` wraps dataclasses.field
from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from kerr_ringdown._checks import LARGEST_STRAIN, above, flag, positive, within
from kerr_ringdown.likelihood.calibration import Calibrated, terms_for
from kerr_ringdown.likelihood.parameters import (
    KINDS,
    Kind,
    Range,
    default_ranges,
    kind_of,
    split_name,
)
from kerr_ringdown.likelihood.response import Response
from kerr_ringdown.likelihood.spectra import Spectrum, beyond_kerr, spectrum_of
from kerr_ringdown.likelihood.toeplitz import check_size
from kerr_ringdown.sampling.prior import ORDERS, Prior
from kerr_ringdown.spectrum.fits import DEFAULT_FITS, FIT_SETS

from ..strain import Segment
from ..strain.cutting import FIRST_SAMPLES, PSD_WINDOWS
from ..strain.network import network_response
from . import parsing as p
from .parsing import NATIVE, SAMPLED, setting, settings_of
from .prior_record import parse_priors, priors_record
from .priors import AMPLITUDE_PRIORS, RANGE_SETTINGS, SETTING_OF, build_prior
from .starts import Starts

Part = TypeVar("Part")
# Limits far above real use, past which a run would go on for hours or exhaust the memory.
_MOST_MODES, _HIGHEST_RATE = 24, 2.0**17
# The default of these settings is only a placeholder, which the plan replaces.
_CHOSEN = "chosen for the event"


def _rate(name: str, value: Any) -> float:
    is_native = str(value).lower() == NATIVE
    return math.inf if is_native else within(name, positive(name, value), 0, _HIGHEST_RATE)


def _strain_size(name: str, value: Any) -> float:
    if (size := positive(name, value)) > LARGEST_STRAIN:
        raise ValueError(f"{name} is a strain, such as 5e-20, not {size:g}")
    return size


def _uniform(kind: str, meaning: str, check: p.Parser) -> Any:
    default, shown = KINDS[kind].default_range, None if kind.startswith("delta") else _CHOSEN
    return setting(p.span(check), ("LO", "HI"), f"uniform prior on {meaning}", default, shown)


@dataclass(frozen=True)
class Data:
    """The data. Each is a path, or in Python its value."""

    strain: Mapping[str, Any] = setting(
        p.paths, "H1=FILE …", "strain of each detector; H1=gwosc downloads open data", {}
    )
    channel: Mapping[str, str] = setting(
        p.by_detector, "H1=NAME …", "channel to read, where a file holds several", {}
    )
    psd: Mapping[str, Any] = setting(
        p.paths, "H1=FILE …", "noise power spectral density", {}, "estimated from the strain"
    )
    asd: Mapping[str, Any] = setting(
        p.paths, "H1=FILE …", "noise amplitude spectral density, in place of psd", {}
    )
    posterior: Any = setting(
        p.path, "FILE", "posterior of the whole binary, to choose t0, the sky, priors and duration"
    )
    posterior_label: str | None = setting(p.as_given, "LABEL", "which analysis in that file")
    posterior_spectra: bool = setting(flag, "", "use that file's noise spectra", False)
    event_time: float | None = setting(
        p.gps_time, "GPS", "the merger to a few seconds, if that file has no time"
    )

    def __post_init__(self) -> None:
        for name in ("channel", "psd", "asd") if self.strain else ("channel",):
            if strangers := sorted(getattr(self, name).keys() - self.strain.keys()):
                raise ValueError(f"{name} names {strangers[0]}, which has no strain")
        if both := sorted(self.psd.keys() & self.asd.keys()):
            raise ValueError(f"give {both[0]} either a psd or an asd, not both")
        for name in ("posterior_label", "posterior_spectra", "event_time"):
            if getattr(self, name) and self.posterior is None:
                raise ValueError(f"{name} needs a posterior")
        if self.segments and [each.detector for each in self.segments] != list(self.strain):
            raise ValueError("strain: give every detector a Segment of its own name, or none")

    @property
    def segments(self) -> list[Segment]:
        """The strain, if the user has conditioned it."""
        return [each for each in self.strain.values() if isinstance(each, Segment)]


@dataclass(frozen=True)
class Target:
    """When and where. What is not known yet is NaN."""

    t0: float = setting(
        p.gps_time, "GPS", "start time at the geocentre, or in a detector as H1=GPS", math.nan
    )
    ra: float = setting(p.angle(2 * math.pi), "RAD", "right ascension", math.nan)
    dec: float = setting(p.angle(math.pi / 2), "RAD", "declination", math.nan)
    psi: float | str | None = setting(
        p.angle(2 * math.pi, may_be_sampled=True),
        "RAD",
        f"polarisation angle, or '{SAMPLED}'; needed with an inclination",
    )
    sampled_sky: bool = setting(
        flag, "", "sample ra and dec, under a prior from the posterior", False
    )
    start: Starts | None = setting(
        Starts.parse_one,
        "OFFSET …",
        "start this long after t0, such as 6M or 2ms",
        shown="t0 if that is given, or else chosen",
    )
    reference_mass: float | None = setting(
        positive, "MSUN", "M, in detector-frame solar masses", shown=_CHOSEN
    )
    name: str | None = setting(p.as_given, "TEXT", "of the event, for its report")
    max_bias: float = setting(
        positive, "SIGMA", "the predicted bias that a chosen start and modes may have", 0.5
    )

    @property
    def fixed_psi(self) -> float:
        """The polarisation angle at which the antenna patterns are computed."""
        return self.psi if isinstance(self.psi, float) else 0.0

    def delay(self, detector: str) -> float:
        """The seconds from t0 to the start of a detector's segment."""
        return network_response([detector], self.t0, self.ra, self.dec, self.fixed_psi)[1][0]

    def at_geocentre(self) -> Target:
        """The same, with a t0 that was given in a detector carried to the geocentre."""
        if missing := [name for name in ("t0", "ra", "dec") if math.isnan(getattr(self, name))]:
            raise ValueError(f"give {', '.join(missing)}")
        if isinstance(self.t0, p.DetectorTime):
            return replace(self, t0=self.t0 - self.delay(self.t0.detector))
        return self


@dataclass(frozen=True)
class Conditioning:
    """How a segment is made: the keywords of `condition`. An infinite rate is the data's own."""

    sample_rate: float = setting(
        _rate, "HZ", f"rate of the analysed data, or '{NATIVE}' for its own", math.inf, _CHOSEN
    )
    duration: float = setting(positive, "SECONDS", "length of the analysed data", 0.2, _CHOSEN)
    f_min: float = setting(p.number(0), "HZ", "low end of the band", 20.0, _CHOSEN)
    first_sample: str = setting(
        p.one_of(FIRST_SAMPLES),
        "WHICH",
        "where a segment begins: midpoint (smooth in t0), nearest or next",
        "midpoint",
        earlier="nearest",
    )
    psd_windows: str = setting(
        p.one_of(PSD_WINDOWS),
        "WHICH",
        "those that estimate the noise: off-source, or all as in the ringdown package",
        "off-source",
        earlier="all",
    )

    def __post_init__(self) -> None:
        if self.sample_rate < math.inf:
            check_size(round(self.duration * self.sample_rate))


@dataclass(frozen=True)
class Model:
    """The modes, and their priors. A range whose ends are equal fixes its parameter."""

    modes: tuple[str, ...] = setting(
        p.labels,
        "MODE …",
        "such as 220 221 2m20 220x220 free1",
        ("220",),
        "220, or in analyze chosen for the event",
    )
    inclination: float | str | None = setting(
        p.angle(math.pi + 0.01, may_be_sampled=True),
        "RAD",
        f"ties the polarisations; '{SAMPLED}' to sample it",
        shown="free polarisation",
    )
    inclination_prior: str = setting(
        p.one_of(("seen", "isotropic")),
        "KIND",
        "of a sampled one: seen, which hides no weak mode, or isotropic",
        "seen",
        earlier="isotropic",
    )
    spectrum: Any = setting(
        p.theory,
        "FILE",
        "a theory's frequencies: its file or table, kerr-newman or parspec",
        shown="Kerr's",
        earlier={},
        record=lambda theory: theory.to_dict() if theory else {},
    )
    redshift: Range | None = setting(
        p.redshifts,
        "Z …",
        "or a range of it, for lengths and source-frame masses",
        shown="the posterior's",
    )
    calibration: Mapping[str, Any] = setting(
        p.envelopes,
        "H1=FILE …",
        "envelopes of the error in calibration, to marginalise over",
        {},
        earlier={},
        record=lambda rows: {detector: each.tolist() for detector, each in rows.items()},
    )
    mass_range: Range = _uniform("final_mass", "the detector-frame mass", partial(above, low=0))
    spin_range: Range = _uniform("final_spin", "the spin", partial(within, low=-1, high=1))
    lowest_frequency: float = setting(
        p.number(0),
        "HZ",
        "of the mode 220 beside higher modes, which could else take its place",
        0.0,
        _CHOSEN,
        0.0,
    )
    amplitude_scale_max: float = setting(
        _strain_size,
        "STRAIN",
        "top of the prior on each mode's scale",
        KINDS["amplitude_scale"].default_range[1],
        _CHOSEN,
    )
    amplitude_prior: str = setting(
        p.one_of(AMPLITUDE_PRIORS),
        "KIND",
        ", ".join(AMPLITUDE_PRIORS),
        "gaussian",
        earlier="gaussian",
    )
    priors: Any = setting(
        parse_priors,
        "NAME=KIND:ARGS …",
        "any other priors, such as amplitude_220=loguniform:1e-24:1e-19",
        earlier={},
        record=priors_record,
    )
    deviations: tuple[str, ...] = setting(p.labels, "MODE …", "modes that may depart from Kerr", ())
    delta_f_range: Range = _uniform("delta_f", "δf, in f·(1 + δf)", partial(above, low=-1))
    delta_tau_range: Range = _uniform("delta_tau", "δτ, in τ·(1 + δτ)", partial(above, low=-1))
    frequency_range: Range = _uniform(
        "frequency", "free sinusoids' frequencies, in Hz", partial(above, low=0)
    )
    damping_time_range: Range = _uniform(
        "damping_time", "their damping times, in seconds", partial(above, low=0)
    )
    order: str = setting(
        p.one_of(ORDERS),
        "BY",
        f"what orders free sinusoids: {' or '.join(ORDERS)}",
        "frequency",
        earlier="frequency",
    )
    fits: str = setting(p.one_of(FIT_SETS), "NAME", " or ".join(FIT_SETS), DEFAULT_FITS)

    @cached_property
    def frequencies(self) -> Spectrum:
        """Those of the modes. Their labels name the branches of any that a theory splits."""
        return spectrum_of(self.modes, self.deviations, self.fits, spectrum=self.spectrum)

    @property
    def theory_is_kerr(self) -> Mapping[str, float]:
        """The values of the theory's parameters at which it is Kerr."""
        return theory.kerr if (theory := beyond_kerr(self.frequencies)) else {}

    @property
    def samples_sky(self) -> bool:
        return bool({"ra", "dec"} & {*(self.priors or ())})

    @property
    def idle(self) -> dict[str, Any]:
        """The settings that have no effect on these modes, with their defaults."""
        used = {split_name(name)[0] for name in self.frequencies.parameters}
        names = [name for kind, name in RANGE_SETTINGS.items() if kind not in used]
        names += ["order"] * (len(self.frequencies.modes.free) < 2)
        has_higher = any(not mode.startswith(("22", "free")) for mode in self.modes)
        names += ["lowest_frequency"] * (
            not (has_higher and "220" in self.frequencies.modes.labels)
        )
        return {name: settings_of(Model)[name].default for name in names}

    def narrowed(self, modes: Sequence[str], deviations: Iterable[str]) -> Model:
        """The model of other modes, less the deviations, ranges and priors that they lack."""
        kept = tuple(label for label in deviations if label in modes)
        model = replace(self, modes=tuple(modes), deviations=kept)
        priors, idle = model.priors and model.priors.copy(), model.idle
        for name in list(priors or ()):
            kind, label = split_name(name)
            owners = kept if kind.startswith("delta_") else model.frequencies.modes.labels
            if (label not in owners) if label else (RANGE_SETTINGS.get(kind) in idle):
                del priors[name]
        if priors:
            priors.conversion_function = model.priors.conversion_function
        return replace(model, priors=priors or None, **idle)


@dataclass(frozen=True)
class Sampling:
    """The integration."""

    samples: int = setting(p.count(100, 1e6), "N", "least number of effective samples", 10_000)
    max_evaluations: int = setting(
        p.count(1), "N", "give up converging after about this many", 5_000_000
    )
    seed: int = setting(p.count(0), "N", "one seed gives one result", 0)


PARTS = (Data, Target, Conditioning, Model, Sampling)
# What a result stores of its fit, whose t0 is the start itself.
_OF_PLAN = ("start", "reference_mass", "max_bias", "name", "sampled_sky")
_STORED = {name: each for name, each in settings_of(*PARTS[1:]).items() if name not in _OF_PLAN}


def with_earlier_values(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Stored settings of any release, with those that it lacked as it had them."""
    added = {name: each.earlier for name, each in _STORED.items() if each.earlier is not None}
    return {**stored, **{name: value for name, value in added.items() if name not in stored}}


@dataclass(frozen=True)
class Request:
    """All that decides a result. `options` are the parts that a study adds.

    `given` names the settings that came from the user, which no plan overrules.
    """

    data: Data
    target: Target
    conditioning: Conditioning
    model: Model
    sampling: Sampling
    options: tuple[Any, ...] = ()
    given: frozenset[str] = frozenset()

    @classmethod
    def parse(
        cls,
        values: Mapping[str, Any],
        options: Sequence[type] = (),
        defaults: Mapping[str, Any] = {},
    ) -> Request:
        """From text or values by name, where None is a default. A verb may have own `defaults`."""
        given = {name: value for name, value in values.items() if value is not None}
        parsed = p.parsed({**values, **defaults, **given}, settings_of(*PARTS, *options))
        data, target, conditioning, model, sampling, *own = (
            part(**{name: parsed[name] for name in settings_of(part) if name in parsed})
            for part in (*PARTS, *options)
        )
        return cls(data, target, conditioning, model, sampling, tuple(own), frozenset(given))

    @property
    def parts(self) -> tuple[Any, ...]:
        return self.data, self.target, self.conditioning, self.model, self.sampling, *self.options

    def __getitem__(self, kind: type[Part]) -> Part:
        return next(part for part in self.parts if isinstance(part, kind))

    @property
    def values(self) -> dict[str, Any]:
        """Every setting, by name."""
        return {name: getattr(part, name) for part in self.parts for name in settings_of(part)}

    def replace(self, **values: Any) -> Request:
        """The same with these settings, which are values and not text."""
        changes = [{n: values.pop(n) for n in settings_of(p) if n in values} for p in self.parts]
        assert not values, f"unknown settings: {values}"
        data, target, conditioning, model, sampling, *own = (
            replace(part, **each) if each else part
            for part, each in zip(self.parts, changes, strict=True)
        )
        return Request(data, target, conditioning, model, sampling, tuple(own), self.given)

    def without_data(self) -> Request:
        """The same for a job, which is handed its strain and must not carry whole series."""
        return replace(self, data=Data(), options=())

    def with_priors(self, priors: Mapping[str, Any]) -> Request:
        """The same with these priors too, in place of any ranges that they set."""
        replaced = {RANGE_SETTINGS[name] for name in priors if name in RANGE_SETTINGS}
        ranges = {name: settings_of(Model)[name].default for name in replaced}
        merged = parse_priors("priors", {**(self.model.priors or {}), **priors})
        if merged and self.model.priors:
            merged.conversion_function = self.model.priors.conversion_function
        return self.replace(priors=merged, **ranges)

    def response(self, detectors: Sequence[str]) -> Response:
        """How these detectors see the modes."""
        model, target = self.model, self.target
        if strangers := sorted(model.calibration.keys() - {*detectors}):
            raise ValueError(f"calibration names {strangers[0]}, which has no strain")
        place = target.t0, target.ra, target.dec, target.fixed_psi
        found = network_response(detectors, *place, sampled_sky=model.samples_sky)[0]
        envelopes = {detector: model.calibration.get(detector) for detector in detectors}
        return (
            Calibrated(found, envelopes, terms_for(model.frequencies.modes))
            if model.calibration
            else found
        )

    @property
    def theory_parameters(self) -> list[str]:
        """Those of its own that are sampled."""
        names = self.model.frequencies.parameters
        return [n for n in names if n in self.prior.sampled and not kind_of(n) and n != "redshift"]

    def is_open(self, name: str) -> bool:
        """Whether the user has left this setting open, and the model has a use for it."""
        if name in SETTING_OF.values() and name not in ("psi", "inclination"):
            named = {SETTING_OF.get(split_name(each)[0]) for each in self.model.priors or ()}
            return name in self.range_settings.values() and name not in self.given | named
        return name not in {*self.given, *self.model.idle, *(self.model.priors or ())}

    def refuse(self, names: Iterable[str], why: str) -> None:
        """Raise an error if the user gave any of these settings."""
        for name in names:
            if name in self.given:
                raise ValueError(f"{name} {why}")

    def record(self) -> dict[str, Any]:
        """The settings of one fit as JSON values, which `parse` takes back."""
        given = self.values
        values = {
            n: each.record(given[n]) if each.record else given[n] for n, each in _STORED.items()
        }
        return json.loads(json.dumps(values | {"modes": self.model.frequencies.modes.labels}))

    def check_model(self) -> None:
        """Refuse modes and priors that do not go together. It needs no data."""
        model = self.model
        if len(model.modes) > _MOST_MODES:
            raise ValueError(f"modes: {len(model.modes)} modes are past the limit of {_MOST_MODES}")
        ordering = RANGE_SETTINGS[model.order]
        if len(model.frequencies.modes.free) > 1 and len(set(getattr(model, ordering))) == 1:
            raise ValueError(f"{ordering} must have some width, to order the free sinusoids")
        for name, default in model.idle.items():
            if getattr(model, name) != default:
                raise ValueError(f"{name} has no effect with these modes and deviations")
        if model.inclination is None and self.target.psi == SAMPLED:
            raise ValueError("psi cannot be sampled with free polarisation; give an inclination")
        if not self.prior.sampled:
            raise ValueError("the priors fix every parameter, which leaves nothing to estimate")

    @cached_property
    def prior(self) -> Prior:
        model, psi = self.model, self.target.psi
        own = self._own_ranges()
        ranges = {
            name: own.get(name) or getattr(model, RANGE_SETTINGS[split_name(name)[0]])
            for name in (*model.frequencies.parameters, *own)
        }
        if model.inclination is not None:
            if psi is None:
                raise ValueError(f"with an inclination, give psi in radians or as '{SAMPLED}'")
            for name, angle in (("theta_jn", model.inclination), ("psi", psi)):
                ranges[name] = KINDS[name].default_range if angle == SAMPLED else (angle, angle)
        for label in model.frequencies.modes.labels:
            ranges[f"amplitude_scale_{label}"] = (0.0, model.amplitude_scale_max)
        is_free, low = model.inclination is None, model.lowest_frequency
        limits = {"frequency_220": (low, _HIGHEST_RATE)} if low else {}
        return build_prior(
            model.frequencies,
            ranges,
            is_free,
            model.amplitude_prior,
            model.priors,
            model.order,
            limits,
            kinds=self._response_kinds(),
            isotropic=model.inclination_prior == "isotropic",
        )

    def _response_kinds(self) -> Mapping[str, Kind]:
        """The response's parameters, which depend on no place and no other detector."""
        anywhere = replace(self, target=Target(0.0, 0.0, 0.0))
        is_plain = not (self.model.calibration or self.model.samples_sky)
        return {} if is_plain else anywhere.response([*self.model.calibration] or ["H1"]).parameters

    def _own_ranges(self) -> dict[str, Range]:
        """Those of the theory's and the response's parameters, which have no settings."""
        model, ranges = self.model, default_ranges(self._response_kinds())
        for name in {"ra", "dec"} & ranges.keys():
            ranges[name] = (float(np.nan_to_num(getattr(self.target, name))),) * 2
        if theory := beyond_kerr(model.frequencies):
            ranges |= theory.ranges(model.mass_range[1])
            del ranges["final_spin"]
            if "redshift" in theory.parameters:
                ranges["redshift"] = model.redshift or theory.parameters["redshift"].default_range
        return ranges

    @property
    def range_settings(self) -> dict[str, str]:
        """For each parameter without a prior of the user's, the setting that holds its range."""
        kinds = {
            n: split_name(n)[0] for n in self.prior.ranges if n not in (self.model.priors or ())
        }
        return {name: SETTING_OF[kind] for name, kind in kinds.items() if kind in SETTING_OF}
