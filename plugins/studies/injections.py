"""Signals whose parameters are known: ringdowns from the prior, or a binary's whole signal."""

# ruff: noqa: RUF009, as `setting` wraps dataclasses.field
from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from kerr_ringdown._checks import flag, positive, within
from kerr_ringdown.likelihood.marginal import Draws
from kerr_ringdown.likelihood.parameters import has_role
from kerr_ringdown.sampling.posterior import draw_truth
from kerr_ringdown.units import SOLAR_MASS_SECONDS

from ..fitting import parsing as p
from ..fitting.fit import pose
from ..fitting.pilot import USUAL_SPIN, ringing
from ..fitting.plan import Plan, check_redshift, conditioned, is_in_space, read, scaled_to_event
from ..fitting.recordings import OPEN_DATA_RATE, Observation, Recordings
from ..fitting.request import Request
from ..fitting.scales import Choice, band, ranges_of_mass, ranges_of_sinusoids, spins
from ..fitting.summary import Row
from ..posteriors import BinaryPosterior
from ..posteriors.imr import SPINS, Binary
from ..strain import Segment
from ..strain.detectors import members, radians
from .off_source import OffSource, Span, parse_spans
from .runner import FitJob, derived_seed
from .scan import Grid, with_all_modes
from .simulated import PLACE, GaussianNoise, with_binary
from .store import Identity, StepResults

# Ranks need no more, and each result takes a fifth of the disk.
_SAMPLES = 2000
# In M☉: the middle of the default prior for LISA.
_MASS_IN_SPACE = 2e6
_REMNANT_ERROR = 1e-3
_REQUIRED = ("mass1", "mass2", "distance")
_ANGLES = {"inclination": math.pi, "coa_phase": 2 * math.pi, "polarization": 2 * math.pi}


def parse_binary(name: str, value: Any) -> dict[str, float]:
    """Under PyCBC's names, in detector-frame M☉, Mpc and radians."""
    known, found = (*_REQUIRED, *SPINS, *_ANGLES, "f_ref"), p.numbers_by_name(name, value)
    for key, number in found.items():
        if key not in known:
            raise ValueError(f"{name}: cannot take {key}; there are {', '.join(known)}")
        if key in (*_REQUIRED, "f_ref"):
            positive(key, number)
        radians(key, number, _ANGLES.get(key, math.inf))
    if missing := [key for key in _REQUIRED if key not in found]:
        raise ValueError(f"{name} needs {', '.join(missing)}, as in mass1=39 mass2=32 distance=440")
    for body, keys in enumerate((SPINS[:3], SPINS[3:]), 1):
        within(f"the size of spin{body}", math.hypot(*(found.get(k, 0) for k in keys)), 0, 1)
    return found


@dataclass(frozen=True)
class Injections:
    """Ringdowns from the prior, or with imr a binary that peaks at t0.

    Without strain the noise is Gaussian, and t0, ra and dec default to GW150914's.
    """

    injections: int = p.setting(
        p.count(1, 1e6), "N", f"how many ringdowns; samples then defaults to {_SAMPLES}", 200
    )
    spans: list[Span] | None = p.setting(
        parse_spans, "GPS …", "START END pairs of real noise", shown="around the event at t0"
    )
    imr: str | None = p.setting(p.as_given, "APPROXIMANT", "of PyCBC, such as IMRPhenomTHM")
    binary: Mapping[str, float] | None = p.setting(
        parse_binary, "NAME=VALUE …", "such as mass1=39 mass2=32 distance=440"
    )
    zero_noise: bool = p.setting(flag, "", "give the binary no noise, to see the bias alone", False)
    detectors: Sequence[str] = p.setting(
        lambda _, value: p.words(value),
        "H1 …",
        "those with simulated noise, at design sensitivity unless they have a psd or asd",
        (),
        "those that have one, or H1 L1",
    )


def add_ringdown(noise: GaussianNoise | Sequence[Segment], request: Request) -> Observation:
    """Draw a point of the prior, with its amplitudes, and add that signal to conditioned noise.

    It is added after the filters, which would smear its abrupt start. The sum over modes and the
    inner products are done the plain way here, as a check on the likelihood's.
    """
    from scipy.linalg import solve_toeplitz

    seeds = (derived_seed(request.sampling.seed, use) for use in ("noise", "signal"))
    noise_rng, rng = map(np.random.default_rng, seeds)
    if isinstance(noise, GaussianNoise):
        noise = noise.recordings(request, noise_rng).observe(request).segments
    truth, amplitudes = draw_truth(pose(noise, request), request.prior, rng)
    omega, mixing = (spectrum := request.model.frequencies)(truth)
    polarizations = amplitudes
    if request.model.inclination is not None:
        polarizations = amplitudes * spectrum.modes.weights(mixing, truth["theta_jn"])
    turned = request.replace(psi=float(truth.get("psi", request.target.fixed_psi)))
    gains = turned.response([each.detector for each in noise]).gains(omega[:, None], truth)
    weights, segments, power, overlap = (gains[..., 0] * polarizations).sum(1), [], [], []
    for each, seen in zip(noise, weights, strict=True):
        signal = (seen @ np.exp(1j * np.outer(omega, each.times))).real
        segments.append(replace(each, strain=each.strain + signal))
        weighted = solve_toeplitz(each.acf, signal)
        power.append(signal @ weighted)
        overlap.append(segments[-1].strain @ weighted)
    drawn = Draws(*(np.array(x)[..., None] for x in (omega, amplitudes, weights, power, overlap)))
    columns = drawn.columns(spectrum.modes.labels, [each.detector for each in noise])
    return Observation(segments, {name: float(v[0]) for name, v in columns.items()} | truth)


class InjectionResults(StepResults):
    """What `inject` returns for ringdowns from the prior, and `load` for its folder.

    Attributes
    ----------
    table, results, warnings, missing, folder
        As for a scan, with jobs named ``"injection_0000"``, …
    p_values : dict
        Each parameter's Kolmogorov-Smirnov p-value, and Fisher's ``"combined"`` one, as in bilby.
    """

    @cached_property
    def names(self) -> list[str]:
        return [f"injection_{index:04}" for index in range(self.identity["injections"])]

    @property
    def ranks(self) -> dict[str, np.ndarray]:
        """The ranks of every free parameter, and of one quantity that depends on the data too.

        The parameters alone would pass with a posterior that ignored the data and was the prior.
        """
        if not (fits := list(self.summaries.values())):
            return {}
        amplitudes = [name for name in fits[0].ranks if has_role(name, "amplitude")]
        names = [*fits[0].sampled, *amplitudes, "network_matched_filter_snr"]
        return {name: np.array([each.ranks[name] for each in fits]) for name in names}

    @property
    def p_values(self) -> dict[str, float]:
        from scipy.stats import combine_pvalues, kstest

        each = {name: float(kstest(v, "uniform").pvalue) for name, v in self.ranks.items()}
        with np.errstate(divide="ignore"):
            return each and each | {"combined": float(combine_pvalues([*each.values()]).pvalue)}

    def tables(self) -> dict[str, list[Row]]:
        """The rows of each CSV file, by its name."""
        rows = [{"parameter": name, "p_value": value} for name, value in self.p_values.items()]
        return super().tables() | {"p_values.csv": rows}


def _simulated(request: Request, mass: float) -> tuple[Plan, GaussianNoise]:
    """Noise whose band and length suit a remnant of this mass, and the plan of none of it."""
    request = request.replace(**{k: v for k, v in PLACE.items() if k not in request.given})
    request = replace(request, target=request.target.at_geocentre())
    request.check_model()
    names = request[Injections].detectors
    # The least power of two with a sample in each M; open data have more, and we keep some.
    rate = 2.0 ** math.ceil(math.log2(1.2 / (mass * SOLAR_MASS_SECONDS)))
    rate = rate if is_in_space(members(names or "H1")) else min(max(rate, OPEN_DATA_RATE), 4 * rate)
    choices = {"sample_rate": Choice(rate, "At least one sample in each M."), **band(mass, rate)}
    found = Plan(request, Recordings({}, {}, {})).choosing(choices)
    noise = GaussianNoise.of(found.request, names)
    request = found.request.replace(
        sample_rate=min(found.request.conditioning.sample_rate, noise.rate)
    )
    return replace(found, request=request, recordings=noise.recordings(request, None)), noise


def _from_prior(request: Request) -> tuple[Request, float]:
    """With no event to follow: the request with its ranges, and the prior's middle mass."""
    check_redshift(request)
    choices = spins(request.model, None)
    if is_in_space(members(request[Injections].detectors or request.data.strain or "H1")):
        choices |= ranges_of_mass(_MASS_IN_SPACE) | ranges_of_sinusoids(_MASS_IN_SPACE)
    request = Plan(request, Recordings({}, {}, {})).choosing(choices).request
    drawn = request.prior.draw(200, np.random.default_rng(0))
    sinusoid = ringing(1.0, USUAL_SPIN) / np.mean(request.model.frequency_range)
    return request, float(np.median(drawn.get("final_mass", sinusoid)))


@dataclass(frozen=True)
class Coverage:
    """The step of ringdowns from the prior. `noise` gives the t0 and noise of each number."""

    request: Request
    noise: Callable[[int], tuple[float, GaussianNoise | Sequence[Segment]]]
    provenance: Mapping[str, Any]
    fingerprint: Any
    place = ""
    results = InjectionResults

    @classmethod
    def simulated(cls, request: Request) -> Coverage:
        request.refuse(["spans"], "are times in real noise; give strain too")
        found, noise = _simulated(*_from_prior(request))
        found.recordings.check(request := found.request)
        t0 = request.target.t0
        return cls(request, lambda _: (t0, noise), noise.provenance, noise.fingerprint)

    @classmethod
    def recorded(cls, request: Request) -> Coverage:
        options, is_event = request[Injections], "t0" in request.given
        if not is_event:
            if not options.spans:
                raise ValueError("with strain, give t0, the event to inject around, or spans")
            request = request.replace(t0=options.spans[0][0])
        request, mass = _from_prior(request)
        found = read(request)
        found = conditioned(found, mass, found.request.target.t0)
        source = OffSource(found, [0.0], options.spans, is_event)
        places = source.spread(options.injections)

        def noise(number: int) -> tuple[float, list[Segment]]:
            one = source.trials(places[number])
            pairs = zip(one.starts[0].segments, one.values[0, :, 0], strict=True)
            return one.times[0], [replace(each, strain=strain) for each, strain in pairs]

        return cls(found.request, noise, found.provenance, source.fingerprint)

    @property
    def identity(self) -> Identity:
        own = {name: getattr(self.request[Injections], name) for name in ("injections", "spans")}
        return {"command": "inject", **own, **self.request.record(), "data": self.fingerprint}

    def job(self, name: str, done: Mapping[str, Any]) -> FitJob:
        t0, noise = self.noise(int(name.rpartition("_")[2]))
        # No file holds these data, so `analyze --config` must find no sources to read.
        provenance = {"sources": {}, "noise": self.provenance}
        request, observe = self.request.replace(t0=t0), partial(add_ringdown, noise)
        return FitJob.of(name, request, observe, provenance, has_statistics=False)


def binary_plan(request: Request) -> tuple[Plan, Identity]:
    """The plan for a binary's whole signal, and what tells its study from others."""
    options, request = request[Injections], with_all_modes(request)
    request.refuse(("injections", "spans"), "applies only without imr")
    binary = Binary(str(options.imr), dict(options.binary or parse_binary("binary", "")))
    mass = request.target.reference_mass or binary.remnant()["final_mass"]
    if request.data.strain:
        if options.zero_noise:
            raise ValueError("give strain or zero_noise, not both")
        found = read(request)
        found = conditioned(found, mass, found.request.target.t0)
        noise, data = found.recordings, found.recordings.fingerprint
    else:
        found, gaussian = _simulated(request, mass)
        rng = np.random.default_rng(derived_seed(request.sampling.seed, "noise"))
        noise = gaussian.recordings(found.request, None if options.zero_noise else rng)
        data = gaussian.fingerprint
    request = found.request.replace(reference_mass=mass)
    found = replace(found, request=request, recordings=with_binary(noise, binary, request))
    own = {name: getattr(options, name) for name in ("imr", "binary", "zero_noise")}
    return scaled_to_event(found, binary), {**own, "data": data}


def known_remnant(truth: Mapping[str, float]) -> BinaryPosterior:
    """A simulated binary's remnant as its posterior, with the error of its formulas."""
    errors = _REMNANT_ERROR * np.random.default_rng(0).standard_normal((2, 200))
    mass, spin = truth["final_mass"] * (1 + errors[0]), truth["final_spin"] + 2 * errors[1]
    return BinaryPosterior({"final_mass": mass, "final_spin": spin}, "the injected binary")


def coverage_step(request: Request) -> Coverage:
    """The step of ringdowns from the prior."""
    of_binary = ("binary", "zero_noise", "reference_mass", *p.settings_of(Grid))
    request.refuse(of_binary, "applies only with imr")
    request = request if "samples" in request.given else request.replace(samples=_SAMPLES)
    return Coverage.recorded(request) if request.data.strain else Coverage.simulated(request)
