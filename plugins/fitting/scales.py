"""The ranges and the conditioning that suit a ringdown of some mass and loudness, and why."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kerr_ringdown import frequency
from kerr_ringdown.likelihood.covariance import Covariance
from kerr_ringdown.likelihood.parameters import KINDS, Range
from kerr_ringdown.likelihood.segment import Segment
from kerr_ringdown.likelihood.spectra import beyond_kerr
from kerr_ringdown.units import SOLAR_MASS_SECONDS

from ..posteriors import BinaryPosterior
from .pilot import USUAL_SPIN, Pilot, ringing
from .request import Conditioning, Model

PILOT_MASSES = (8.0, 1500.0)
# Overtones cancel one another, so each may be ten times the strain; its scale has a long tail.
_HEADROOM = 30
# In M: some twenty damping times. And the samples in one M beyond which no result moves.
_SHORTEST, _SAMPLES = 300, 2.5
# The share of the squared signal-to-noise ratio that is worth a segment twice as long.
_WORTHWHILE = 0.04
# In seconds. Lines of the detectors on the ground draw a signal out for no longer.
LONGEST = 0.8
_TOP_SPIN = 0.99


class Choice(NamedTuple):
    """A setting that the user left open."""

    value: Any
    reason: str


Choices = dict[str, Choice]


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _masses(low: float, high: float, reason: str) -> Choice:
    return Choice((_rounded(low, 3), _rounded(high, 3)), reason)


def ranges_of_posterior(posterior: BinaryPosterior) -> Choices:
    """The reference mass, and the ranges of mass and spin."""
    posterior.require("final_mass", purpose="choosing the reference mass")
    low, median, high = np.quantile(posterior["final_mass"], [0.005, 0.5, 0.995]).tolist()
    found = {
        "reference_mass": Choice(
            _rounded(median, 5),
            f"The median mass of the remnant, which comes from {posterior.remnant}.",
        ),
        "mass_range": _masses(
            min(median / 2, 0.8 * low),
            max(2 * median, 1.25 * high),
            "At least half to twice that median, so that the ringdown is free to disagree with "
            f"the posterior's {low:.1f} to {high:.1f} M☉ (99 %).",
        ),
    }
    if "redshift" in posterior:
        mean, half = np.mean(posterior["redshift"]), math.sqrt(3) * np.std(posterior["redshift"])
        ends = _rounded(max(mean - half, 0.0), 3), _rounded(mean + half, 3)
        found["redshift"] = Choice(ends, "A flat range with the posterior's mean and spread.")
    return found


def spins(model: Model, posterior: BinaryPosterior | None) -> Choices:
    """The range of the remnant's spin."""
    (low, high), why = (
        (-_TOP_SPIN, _TOP_SPIN),
        "The remnant may turn with the orbit, or against it.",
    )
    # A file's spin may be a magnitude, and one near zero then hides its sign.
    if (
        posterior
        and "final_spin" in posterior
        and (least := np.quantile(posterior["final_spin"], 0.005)) > 0.4
    ):
        low, why = (
            0.0,
            f"The posterior rules out a negative spin: 99.5 % of it is above {least:.2f}.",
        )
    if theory := beyond_kerr(model.frequencies):
        ends = theory.ranges(1.0)["final_spin"]
        why += f" The theory's table covers {ends[0]:.3g} to {ends[1]:.3g}."
        low, high = max(low, ends[0]), min(high, ends[1])
    return {"spin_range": Choice((low, high), why)}


def ranges_of_mass(mass: float) -> Choices:
    return {"mass_range": _masses(mass / 2, 2 * mass, "Half to twice the reference mass.")}


def ranges_of_pilot(found: Pilot, searched: Range) -> Choices:
    """The reference mass and the range of masses, from a pilot fit over those `searched`."""
    origin = "A pilot fit from {:g} to {:g} M☉ finds".format(*searched)
    if not found.finds_signal:
        return {"mass_range": _masses(*searched, f"{origin} no ringdown to narrow that.")}
    origin += f" a ringdown at {found.frequency:.3g} Hz"
    why = f"{origin}, which is this mass at a spin of {USUAL_SPIN}."
    return {
        "reference_mass": Choice(_rounded(found.mass, 3), why),
        "mass_range": _masses(
            0.4 * found.mass,
            2.2 * found.mass,
            f"{origin}. These masses give that at any spin.",
        ),
    }


def ranges_of_sinusoids(mass: float) -> Choices:
    """Those of free sinusoids, unless the usual ones suit this mass."""
    f = ringing(mass, USUAL_SPIN)
    low, high = KINDS["frequency"].default_range
    if 2 * low < f < 0.6 * high:
        return {}
    why = f"Around the mode 220 of {mass:.3g} M☉, at {f:.3g} Hz."
    ranges = {"frequency_range": (f / 5, 2.5 * f), "damping_time_range": (0.12 / f, 5 / f)}
    return {name: Choice(tuple(_rounded(x, 2) for x in ends), why) for name, ends in ranges.items()}


def amplitude_scale(found: Pilot) -> Choice:
    return Choice(
        _rounded(_HEADROOM * found.strain, 2),
        f"{_HEADROOM} times the strain of {found.strain:.2g} that a pilot fit finds, which leaves "
        "room for overtones.",
    )


def lowest_frequency(found: Pilot, posterior: BinaryPosterior | None) -> Choice:
    """Another remnant's 320, 330 or 440 can pass for 220. Its 220 is then 0.65 times as high."""
    share = max(1 - 2.5 / found.snr, 0.0)  # leaves room for the pilot's error
    lowest = found.frequency * min(share, 0.8)
    if posterior and "final_spin" in posterior:
        # A ringdown that is slower than the posterior's draws the pilot, and so this, down with it.
        expected = ringing(*(float(np.median(posterior[n])) for n in ("final_mass", "final_spin")))
        lowest = min(found.frequency * min(share, 0.9), 0.85 * expected)
    why = f"The loudest mode, near {found.frequency:.3g} Hz, is taken for 220, and no higher mode."
    return Choice(_rounded(lowest, 2), why)


def band(mass: float, native_rate: float) -> Choices:
    """The sample rate, the low end of the band and the least duration, for a mass in M☉."""
    usual, unit, f = Conditioning(), mass * SOLAR_MASS_SECONDS, ringing(mass, USUAL_SPIN)
    found = {
        "f_min": Choice(
            min(usual.f_min, _rounded(f / 5, 2)),
            f"Well below the mode 220, which rings near {f:.3g} Hz.",
        ),
        "duration": Choice(
            max(usual.duration, _rounded(_SHORTEST * unit, 1)),
            "At least ten damping times of the mode 220.",
        ),
    }
    if (halvings := math.floor(math.log2(native_rate * unit / _SAMPLES))) > 0:
        why = f"{_SAMPLES} samples or more in each M; the data's {native_rate:g} Hz add nothing."
        found["sample_rate"] = Choice(native_rate / 2**halvings, why)
    return found


def longer_duration(long: Sequence[Segment], least: float, mass: float) -> Choice:
    """The first doubling of `least` that is not worth doubling, from segments of `LONGEST` seconds.

    Narrow lines in the noise, more than the signal, set how long a segment must be.
    """
    omega = frequency(2, 2, 0, USUAL_SPIN) / (mass * SOLAR_MASS_SECONDS)

    def power(duration: float) -> float:
        size = round(len(long[0].acf) * duration / LONGEST)
        mode = np.exp(1j * omega * long[0].times[None, :size]).real
        return sum(np.vdot(mode, Covariance(each.acf[:size]).solve(mode)) for each in long)

    duration = least
    while 2 * duration <= LONGEST:
        half, whole, double = (power(factor * duration) for factor in (0.5, 1, 2))
        if (gain := double / whole - 1) < _WORTHWHILE and whole / half - 1 < 1.5 * _WORTHWHILE:
            why = f"Twice as long a segment would add {gain:.1%} to the squared"
            return Choice(duration, f"{why} signal-to-noise ratio of the mode 220.")
        duration *= 2
    return Choice(duration, "Lines in the noise draw the mode 220 out for so long.")
