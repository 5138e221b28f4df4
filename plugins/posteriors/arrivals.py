"""A posterior's event, found in the strain: the peak and the sky of some of its samples.

Binaries of like masses match each other well, so a match alone identifies nothing.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from kerr_ringdown.units import SOLAR_MASS_SECONDS

from ..strain import detector_response
from .conversions import TIMES
from .imr import Binary
from .matched_filter import EARTH, Matches, Template, Trigger, Whitened, match, search
from .posterior import BinaryPosterior

_NEEDED = ("mass_1", "mass_2", "spin_1z", "spin_2z")
_SAMPLES, _SEARCH_TEMPLATES, _CANDIDATES = 40, 4, 4
# Seconds on each side of a rough time that are searched first.
_NEAR = 1.0
# One sample's peak is within this many total masses of another's.
_REACH = 60

# What a freer fit may add to the squared signal-to-noise ratio: from noise, and as a share of it.
_NOISE_GAIN, _MODEL_GAIN = 25.0, 0.03
# The factor by which the signal may be louder or weaker than the samples predict.
_LOUDNESS = 2.0
_MASS_FACTORS = np.geomspace(0.5, 2, 25)


@dataclass(frozen=True)
class Arrivals:
    """Some samples, by their `rows` in the posterior, and how each matches the `strains`."""

    strains: list[Whitened]
    rows: np.ndarray
    templates: list[Template]
    # (rows, 2): right ascension and declination.
    sky: np.ndarray
    # (rows, detectors), in seconds from the geocentre.
    delays: np.ndarray
    trigger: Trigger
    # Seconds on each side of the trigger in which peaks were sought.
    reach: float
    matches: Matches


def responses(strains: list[Whitened], time: float, sky: Any, psi: float = 0.0) -> np.ndarray:
    """(3, detectors): F₊, F× and the delay from the geocentre, for (ra, dec)."""
    ra, dec = sky
    return np.transpose([detector_response(s.detector, float(time), ra, dec, psi) for s in strains])


def check_time(posterior: BinaryPosterior, detector: str, start: float, end: float) -> None:
    """Refuse a posterior whose time is outside a detector's strain."""
    time = posterior.rough_time
    if time is not None and not start < time < end:
        raise ValueError(
            f"the posterior {posterior.source} is of another event: its time is {time:.1f}, and "
            f"the strain of {detector} runs from {start:.1f} to {end:.1f}"
        )


def find_arrivals(
    posterior: BinaryPosterior,
    series: Mapping[str, Any],
    spectra: Mapping[str, Any],
    *,
    near: float | None,
    sky: tuple[float, float] | None,
    f_min: float,
) -> Arrivals:
    """Match some samples to the first signal that they describe, or raise a ValueError.

    `near` and `sky` stand in for a time and a position that the file lacks.
    """
    try:
        posterior.require(*_NEEDED, *(() if sky else ("ra", "dec")), purpose="finding the peak")
    except ValueError as error:
        wanted = "ra and dec" if all(name in posterior for name in _NEEDED) else "t0, ra and dec"
        raise ValueError(f"{error}; give {wanted} yourself") from None
    total = float(np.median(posterior["mass_1"] + posterior["mass_2"])) * SOLAR_MASS_SECONDS
    # The 44 mode rings at about M·f = 0.19.
    rate = 128.0 * math.ceil(0.5 / total / 128)
    near = near if posterior.rough_time is None else posterior.rough_time
    strains = []
    for detector, raw in series.items():
        check_time(posterior, detector, *map(float, raw.xspan))
        psd = spectra.get(detector)
        strains.append(Whitened.of(detector, raw, psd, near=near, rate=rate, f_min=f_min))
    rows, templates = _templates(posterior, rate, f_min)
    reach = 2 * EARTH + _REACH * total
    if "ra" in posterior and "dec" in posterior:
        skies = np.transpose([posterior["ra"][rows], posterior["dec"][rows]])
    else:
        skies = np.array([sky] * len(rows))
    # Search around the rough time and then, unless the samples have times, all the strain.
    spans = [] if near is None else [(near - _NEAR, near + _NEAR)]
    if not any(name in posterior for name in TIMES):
        spans.append((max(each.start for each in strains), min(each.end for each in strains)))
    objections: list[str] = []
    for span in spans:
        if span[0] >= span[1]:
            raise ValueError("the detectors' strains have no time in common")
        for trigger in islice(search(strains, templates[:_SEARCH_TEMPLATES], *span), _CANDIDATES):
            if trigger.snr < trigger.threshold:
                break
            delays = np.array([responses(strains, trigger.time, each)[2] for each in skies])
            matches = match(strains, templates, delays, trigger, reach)
            arrivals = Arrivals(strains, rows, templates, skies, delays, trigger, reach, matches)
            if not (objection := _objection(posterior, arrivals)):
                _warn_of_doubts(posterior, arrivals, objections)
                return arrivals
            objections.append(objection)
    objections.append(
        f"its waveforms match nothing in the strain from {span[0]:.1f} to {span[1]:.1f} (the best "
        f"signal-to-noise ratio is {trigger.snr:.1f}, and noise reaches {trigger.threshold:.1f})"
    )
    raise ValueError(
        f"the posterior {posterior.source} seems to be of another event: {objections[0]}"
    )


def _templates(
    posterior: BinaryPosterior, rate: float, f_min: float
) -> tuple[np.ndarray, list[Template]]:
    made = {}
    for row in np.random.default_rng(0).permutation(len(posterior))[:_SAMPLES].tolist():
        binary = Binary.of_sample(posterior, row)
        angle = (
            posterior["theta_jn"][row]
            if "theta_jn" in posterior
            else binary.parameters["inclination"]
        )
        if template := Template.of(binary, angle, rate=rate, f_min=f_min):
            made[row] = template
    if 2 * len(made) < min(_SAMPLES, len(posterior)):
        raise ValueError(
            f"IMRPhenomTPHM cannot make the binaries of the posterior {posterior.source}, so "
            "their peak cannot be found; give t0, ra and dec instead"
        )
    return np.array([*made]), [*made.values()]


def _warn_of_doubts(posterior: BinaryPosterior, arrivals: Arrivals, objections: list[str]) -> None:
    event = f"the event of the posterior {posterior.source} at {arrivals.trigger.time:.1f}"
    for first in objections[:1]:
        warnings.warn(f"another transient was passed over for {event}: {first}", stacklevel=2)
    powers = arrivals.matches.network
    if _is_better(powers.max(), np.median(powers)):
        warnings.warn(
            f"most samples match {event} poorly (a signal-to-noise ratio of "
            f"{math.sqrt(np.median(powers)):.1f}, where the best has "
            f"{math.sqrt(powers.max()):.1f}); check that it is of this strain, and has converged",
            stacklevel=2,
        )


def _objection(posterior: BinaryPosterior, arrivals: Arrivals) -> str | None:
    """Why a signal is not the posterior's, if it is not."""
    best = arrivals.matches.network.max()
    free = arrivals.matches.free_powers.sum(1).max()
    snr = math.sqrt(best)
    signal = f"the signal at {arrivals.trigger.time:.1f} has a signal-to-noise ratio of"
    if _is_better(free, best):
        return (
            f"{signal} {math.sqrt(free):.1f}, but only {snr:.1f} with the delays of "
            f"{'its' if 'ra' in posterior else 'the given'} sky position, as also happens when "
            "the detectors' strains are exchanged"
        )
    if posterior.rough_time is not None:
        return None
    factor, scaled = _best_scaled(arrivals)
    if _is_better(scaled, best):
        return (
            f"{signal} {math.sqrt(scaled):.1f} for {factor:.2f} times its masses and any sky, but "
            f"only {snr:.1f} for its samples"
        )
    if "luminosity_distance" in posterior and "theta_jn" in posterior:
        low, high = np.quantile(_expected_snrs(posterior, arrivals), [0.1, 0.9])
        if not low / _LOUDNESS < snr < high * _LOUDNESS:
            return f"{signal} {snr:.1f}, where its binaries would have {low:.1f} to {high:.1f}"
    return None


def _is_better(power: float, than: float) -> bool:
    return power - than > _NOISE_GAIN + _MODEL_GAIN * power


def _best_scaled(arrivals: Arrivals) -> tuple[float, float]:
    """The factor on the best sample's masses that fits best at any delays, and its power."""
    p = arrivals.templates[arrivals.matches.network.argmax()].binary.parameters
    strain, made = arrivals.strains[0], {}
    for factor in _MASS_FACTORS:
        masses = {name: factor * p[name] for name in ("mass1", "mass2")}
        binary = Binary("IMRPhenomTHM", masses | {"spin1z": p["spin1z"], "spin2z": p["spin2z"]})
        f_min = strain.frequencies[0]
        if template := Template.of(binary, p["inclination"], rate=strain.rate, f_min=f_min):
            made[factor] = template
    delays = np.zeros((len(made), len(arrivals.strains)))
    matches = match(arrivals.strains, [*made.values()], delays, arrivals.trigger, arrivals.reach)
    return max(zip(made, matches.free_powers.sum(1), strict=True), key=lambda each: each[1])


def _expected_snrs(posterior: BinaryPosterior, arrivals: Arrivals) -> list[float]:
    """The signal-to-noise ratio that each sample would have, polarised as its 22 multipole is."""
    expected = []
    for i, template in enumerate(arrivals.templates):
        p, cosine = template.binary.parameters, math.cos(posterior["theta_jn"][arrivals.rows[i]])
        sky, time = arrivals.sky[i], arrivals.trigger.time
        f_plus, f_cross, _ = responses(arrivals.strains, time, sky, p["polarization"])
        seen = np.hypot(f_plus * (1 + cosine**2) / 2, f_cross * cosine) * math.sqrt(5 / 4 / math.pi)
        expected.append(float(np.linalg.norm(seen * arrivals.matches.norms[i])) / p["distance"])
    return expected
