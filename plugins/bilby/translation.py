"""From a bilby ``PriorDict`` to the core's prior."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from bilby.core import prior as bilby_prior

from kerr_ringdown._checks import LARGEST_STRAIN, finite
from kerr_ringdown.likelihood.parameters import (
    Kind,
    Range,
    default_ranges,
    kind_of,
    kinds_of,
    split_name,
)
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.spectra import beyond_kerr
from kerr_ringdown.sampling.distributions import Distribution
from kerr_ringdown.sampling.prior import ORDERS, Prior

from .distributions import GaussianMixture, Joint, Single
from .priors import UNBOUNDED, OrderedPriorDict, with_coverage

# The values that make sense. A prior with no bound of its own is cut there, and normalised again.
_DOMAINS = {
    **dict.fromkeys(["final_spin", "ellipticity"], (-1.0, 1.0)),
    **dict.fromkeys(["delta_f", "delta_tau"], (-1.0, math.inf)),
    **dict.fromkeys(["final_mass", "frequency", "damping_time"], (0.0, math.inf)),
    **dict.fromkeys(["amplitude", "amplitude_scale"], (0.0, math.inf)),
    **dict.fromkeys(["amplitude_ratio", "orthonormal_amplitude"], (0.0, math.inf)),
}
# These must exceed the low end of their domain, and are kept this far above it.
_OPEN, _MARGIN = ("delta_f", "delta_tau", "final_mass", "frequency", "damping_time"), 1e-9
# A spin is cut here instead, where the fits of the frequencies are last validated.
_FASTEST = 0.9999
_EVERYTHING = (-math.inf, math.inf)


class Translated(NamedTuple):
    """The arguments of the core's `Prior` that some bilby priors amount to."""

    factors: dict[str, Range | Distribution]
    limits: dict[str, Range]
    convert: Callable[[Any], Any] | None


def conversion_of(priors: Mapping[str, Any]) -> Callable[[Any], Any] | None:
    """A ``PriorDict``'s conversion function, unless it gives only what the core knows itself."""
    convert = getattr(priors, "conversion_function", None)
    plain = [each.default_conversion_function for each in (bilby_prior.PriorDict, OrderedPriorDict)]
    return None if getattr(convert, "__func__", None) in plain else convert


def _support(name: str, prior: Any, signed: bool) -> tuple[Range, Range | None]:
    """The range of a parameter under its prior, and the limit, if any, that keeps it there."""
    kind = split_name(name)[0]
    domain = _DOMAINS.get(kind, _EVERYTHING)
    if signed and kind in ("amplitude", "amplitude_ratio"):
        domain = _EVERYTHING
    conditional = hasattr(prior, "condition_func")
    own = _EVERYTHING if conditional else (float(prior.minimum), float(prior.maximum))
    least = domain[0] + (_MARGIN if kind in _OPEN else 0)
    if (
        any(math.isfinite(end) and not domain[0] <= end <= domain[1] for end in own)
        or own[1] < least
    ):
        raise ValueError(
            f"the prior on {name} runs from {own[0]:g} to {own[1]:g}, "
            f"but {name} lies between {domain[0]:g} and {domain[1]:g}"
        )
    if kind in ("amplitude", "amplitude_scale"):
        normal = isinstance(prior, bilby_prior.Gaussian) and not conditional
        sizes = [*own, *([prior.mu, prior.sigma] if normal else [])]
        if (size := max((abs(x) for x in sizes if math.isfinite(x)), default=0)) > LARGEST_STRAIN:
            raise ValueError(f"the prior on {name} reaches {size:g}; it is a strain, such as 5e-20")
    support = (max(own[0], least), min(own[1], domain[1]))
    if kind == "final_spin":
        low, high = (end if math.isfinite(end) else math.copysign(_FASTEST, end) for end in own)
        support = (low, high)
    return support, support if support != own or hasattr(prior, "dist") else None


def translate(priors: Mapping[str, Any], *, signed: bool = False) -> Translated:
    """Each prior, constraint or number. Amplitudes may be negative only if `signed`."""
    found = Translated({}, {}, conversion_of(priors))
    supports: dict[str, Range] = {}
    for name, prior in priors.items():
        if not isinstance(prior, bilby_prior.Prior):
            prior = bilby_prior.DeltaFunction(
                finite(f"the prior on {name}, if not bilby's,", prior)
            )
        if isinstance(prior, bilby_prior.Constraint):
            if (ends := (float(prior.minimum), float(prior.maximum))) != UNBOUNDED:
                found.limits[name] = ends
            continue
        supports[name], limit = _support(name, prior, signed)
        if limit and limit != _EVERYTHING:
            found.limits[name] = limit
        if prior.is_fixed and hasattr(prior, "condition_func"):
            supports[name] = (0.0, 0.0)  # it follows from its conditions, and is not sampled
        plain = type(prior) is bilby_prior.DeltaFunction
        found.factors[name] = supports[name] if plain else Single(name, prior, supports[name])
    for name in supports:
        dist = getattr(priors[name], "dist", None)
        if isinstance(priors[name], bilby_prior.JointPrior) and dist:
            if missing := [other for other in dist.names if not hasattr(priors.get(other), "dist")]:
                raise ValueError(f"the joint prior on {name} needs its part on {missing[0]} too")
            gaussian = isinstance(dist, bilby_prior.MultivariateGaussianDist)
            parts = {other: priors[other] for other in dist.names}
            found.factors.update(
                dict.fromkeys(parts, (GaussianMixture if gaussian else Joint)(parts, supports))
            )
    return found


def converted_names(
    found: Translated, wanted: Mapping[str, Kind] | Sequence[str]
) -> tuple[list[str], list[str]]:
    """Which of `wanted` the conversion gives, and which parameters of the user's own it reads."""
    own = [name for name in found.factors if kind_of(name) is None and name not in wanted]
    if not found.convert or not own:
        return [], []
    missing = {n: ends for n, ends in default_ranges(wanted).items() if n not in found.factors}
    trial = Prior({**missing, **found.factors}, order=None)
    values = trial.transform(np.random.default_rng(0).random((len(trial.sampled), 16)))
    try:
        given = {name: values[name] for name in found.factors}
        converted = found.convert(dict(given))
    except KeyError:  # it also reads parameters that keep their default priors
        given, converted = values, found.convert(dict(values))

    def changes(before: Mapping[str, Any], after: Mapping[str, Any], name: str) -> bool:
        return name in after and not np.array_equal(before.get(name, ()), after[name])

    read = []
    for name in own:
        after = found.convert({**given, name: given[name] * 0.99 + 1e-3 * given[name][::-1]})
        read += [name] if any(changes(converted, after, n) for n in after if n != name) else []
    return [name for name in missing if changes(given, converted, name)], read


def unused_prior(name: str, used: Sequence[str]) -> str:
    """Why a parameter cannot be sampled, or which one was meant."""
    if name in ("t0", "start") or name.endswith("_time"):
        return f"{name} sets where the analysed data start, so it cannot be sampled; fix its prior"
    advice = "remove or fix its prior"
    if name.startswith("recalib_"):
        advice = "give its interferometer a calibration_model with that node"
    elif name.startswith("delta_"):
        advice = "list its mode in deviations"
    elif guesses := get_close_matches(name.replace("inclination", "theta_jn"), used, 1, 0.8):
        advice += f", or did you mean {guesses[0]}?"
    return f"{name} is sampled, but the likelihood does not depend on it; {advice}"


def from_bilby(priors: Mapping[str, Any], problem: Problem) -> Prior:
    """The core's form of priors that cover every parameter of a likelihood."""
    found = translate(priors, signed=True)
    needed = {name: kind for name, kind in problem.parameters.items() if kind.role != "scale"}
    used = {*problem.parameters, *["psi"] * (not problem.free_polarization)}
    for label in problem.labels:
        ratio = f"amplitude_ratio_{label}" in found.factors and label != problem.labels[0]
        kinds = ["amplitude_ratio" if ratio else "amplitude", "phase"]
        kinds += ["ellipticity", "angle"] if problem.free_polarization else []
        own = kinds_of(f"{kind}_{label}" for kind in kinds)
        used |= {*own}
        needed |= {} if f"amplitude_scale_{label}" in found.factors else own
    derived, read = converted_names(found, needed)
    used |= {*read, *(n for d in found.factors.values() for n in getattr(d, "given", ()))}
    for name, prior in priors.items():
        if name not in used and not getattr(prior, "is_fixed", True):
            raise ValueError(unused_prior(name, sorted(used)))
    if missing := [name for name in needed if name not in (*found.factors, *derived)]:
        raise ValueError(f"the priors lack {', '.join(missing)}")

    if theory := beyond_kerr(problem.spectrum):
        spans = {n: getattr(each, "ranges", {n: each})[n] for n, each in found.factors.items()}
        for name, (low, high) in theory.limits(spans).items():
            given = found.limits.get(name, _EVERYTHING)
            found.limits[name] = max(low, given[0]), min(high, given[1])
        if "coverage" in found.limits:  # being derived, it is tested before the spectrum is called
            found = found._replace(convert=partial(with_coverage, theory, found.convert))
            derived.append("coverage")

    # Drawing the free sinusoids in order is far cheaper than rejecting those out of order.
    order = None
    for kind, (gap, _) in ORDERS.items():
        names = [f"{gap}_{label}" for label in problem.spectrum.modes.free[1:]]
        limits = [found.limits.get(name, (math.nan, 0)) for name in names]
        if limits and not order and all(low == 0 and high >= 1e6 for low, high in limits):
            order = kind
            for name in names:
                del found.limits[name]
    return Prior(
        **found._asdict(),
        spectrum=problem.spectrum,
        kinds=problem.parameters,
        free_polarization=problem.free_polarization,
        order=order,
        derived=derived,
    )
