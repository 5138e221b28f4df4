"""Hawking's area law: the remnant's horizon is larger than the two that made it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kerr_ringdown._checks import above, within

from ..fitting.results import record_of
from ..posteriors import BinaryPosterior
from .levels import REMNANT, binary_posterior, has_remnant_prior

if TYPE_CHECKING:
    from bilby.core.result import Result

# The smaller set of samples resolves a probability that amounts to so many of them.
_COUNTED = 3
# Below so many, sets of at least this size have their tails continued, up to this many σ.
_WELL_COUNTED, _LEAST_SAMPLES, _FARTHEST = 10, 300, 6.0


class AreaLaw(NamedTuple):
    """What `area_law` finds.

    Attributes
    ----------
    growth : ndarray
        Samples of the area's fractional change.
    probability : float
        That the area grew.
    sigma : float
        That probability in one-sided Gaussian standard deviations. It is negative below 50 %.
    is_bound : bool
        Whether the true `sigma` is only known to be further from zero.
    """

    growth: np.ndarray
    probability: float
    sigma: float
    is_bound: bool


def _areas(samples: Any, mass: str, spin: str) -> np.ndarray:
    """A horizon's area over 8π, in M☉²."""
    masses = np.atleast_1d(above(mass, np.asarray(samples[mass]), 0.0))
    return masses**2 * (1 + np.sqrt(1 - within(spin, np.asarray(samples[spin]), -1.0, 1.0) ** 2))


def _scores(samples: np.ndarray, areas: np.ndarray, side: int) -> np.ndarray:
    """Φ⁻¹ of the share of a distribution below some `areas`, in its tail on one `side` (±1).

    Box and Cox's power takes out the skew. A line through the outer third of the samples, against
    their normal scores, then gives the tail its own width.
    """
    from scipy.special import boxcox, ndtri
    from scipy.stats import boxcox_llf

    middle, scores = np.median(samples), ndtri((np.arange(len(samples)) + 0.5) / len(samples))
    if not np.ptp(samples):
        return np.where(areas < middle, -np.inf, np.inf)
    power = max(np.linspace(0, 2, 21), key=lambda each: boxcox_llf(each, samples / middle))
    outer = side * scores > ndtri(2 / 3)
    width, centre = np.polyfit(scores[outer], boxcox(np.sort(samples) / middle, power)[outer], 1)
    return (boxcox(areas / middle, power) - centre) / width


def _overlap(smaller: np.ndarray, larger: np.ndarray) -> float:
    """The probability that the `smaller` area is the larger one, from the tails that face."""
    from scipy.special import ndtr

    areas = np.linspace(smaller.min(), larger.max(), 20_000)
    above, below = ndtr(-_scores(smaller, areas, 1)), ndtr(_scores(larger, areas, -1))
    return float(np.diff(below, prepend=0) @ above)


def _check_independent(record: Mapping[str, Any], inspiral: BinaryPosterior) -> None:
    """Refuse or warn where a posterior shows that it has seen the merger."""
    used = record.get("posterior") or {}
    reason = "a posterior of the whole signal assumes the area law, and cannot test it"
    if inspiral.sha256 and (used.get("sha256"), used.get("label")) == (
        inspiral.sha256,
        inspiral.label,
    ):
        raise ValueError(
            f"{inspiral.source} is the result's posterior of the whole binary; {reason}"
        )
    sign, model = None, inspiral.approximant
    if "final_mass" in inspiral and "the file's" in (inspiral.remnant or "the file's"):
        sign = "it holds a remnant"
    elif inspiral.format != "table" and "taylor" not in (model or "").lower():
        sign = f"its model is {model}" if model else "it names no model of the inspiral"
    if sign:
        warnings.warn(
            f"the posterior {inspiral.source} may not be of the inspiral alone, as {sign}. Unless "
            f"its data were cut before the merger, ignore this result: {reason}",
            stacklevel=4,
        )


def initial_areas(inspiral: BinaryPosterior, record: Mapping[str, Any]) -> np.ndarray:
    """The two horizons' areas together. `record` may name the posterior of the whole binary."""
    spin = "spin_{}z" if "a_1" not in inspiral and "spin_1z" in inspiral else "a_{}"
    names = [(f"mass_{body}", spin.format(body)) for body in "12"]
    inspiral.require(*names[0], *names[1], purpose="the area law")
    if len({len(inspiral[name]) for pair in names for name in pair}) > 1 or len(inspiral) < 10:
        raise ValueError("the inspiral's masses and spins must be the same 10 or more samples")
    _check_independent(record, inspiral)
    return _areas(inspiral, *names[0]) + _areas(inspiral, *names[1])


def area_law(result: Result, inspiral: Any) -> AreaLaw:
    """Compare the ringdown's horizon area, 8πM²(1 + √(1 - χ²)), with the inspiral's two.

    Parameters
    ----------
    result : bilby result
        Made with priors on the remnant that do not come from the whole signal.
    inspiral : BinaryPosterior, path, or samples by name
        A posterior of the data before the merger alone, with ``mass_1`` and ``mass_2`` (detector
        frame, M☉), and ``a_1`` and ``a_2`` or aligned ``spin_1z`` and ``spin_2z``.

    Returns
    -------
    AreaLaw
        ``growth``, samples of (final - initial)/initial; the ``probability`` that it is positive;
        and ``sigma``, Φ⁻¹ of that. Where few samples overlap, their tails are continued. It
        ``is_bound`` at 6σ, or sooner if either posterior has under 300 samples.

    Warns
    -----
    UserWarning
        If the file looks like a posterior of the whole signal, which assumes the law.

    Examples
    --------
    >>> from kerr_ringdown_plugins.analysis import inject
    >>> result = inject(injections=1, samples=100).results["injection_0000"]
    >>> masses, spins = np.linspace(9, 11, 500), np.zeros(500)
    >>> law = area_law(result, {"mass_1": masses, "mass_2": masses, "a_1": spins, "a_2": spins})
    >>> law.probability, law.is_bound
    (1.0, True)
    """
    from scipy.special import ndtr, ndtri

    record, inspiral = record_of(result), binary_posterior(inspiral)
    if any(name not in result.posterior or not np.ptp(result.posterior[name]) for name in REMNANT):
        raise ValueError("the area law needs a result that measures the remnant's mass and spin")
    if has_remnant_prior(record):
        warnings.warn(
            "the result has a joint prior on the remnant; if that came from the whole signal, it "
            "assumes the area law",
            stacklevel=2,
        )
    initial = initial_areas(inspiral, record)
    final = _areas(result.posterior, *REMNANT)

    # The two posteriors are independent, so every pair of samples counts.
    probability = float(np.searchsorted(np.sort(initial), final).mean() / len(initial))
    has_grown, fewest = probability >= 0.5, min(len(initial), len(final))
    tail, least = min(probability, 1 - probability), _COUNTED / fewest
    if tail < _WELL_COUNTED / fewest and fewest >= _LEAST_SAMPLES:
        # A tail that the samples show to be heavier than its continuation is believed.
        tail = max(tail, _overlap(initial, final) if has_grown else _overlap(final, initial))
        probability, least = 1 - tail if has_grown else tail, ndtr(-_FARTHEST)
    is_bound = bool(tail < least)
    sigma = float(-ndtri(min(max(tail, least), 0.5)))
    count = max(len(initial), len(final))
    shuffled = np.random.default_rng(0).permutation(initial)
    growth = np.resize(final, count) / np.resize(shuffled, count) - 1
    return AreaLaw(growth, probability, sigma if has_grown else -sigma, is_bound)
