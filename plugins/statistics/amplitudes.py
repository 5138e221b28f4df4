"""Whether a mode is there, how it compares with the first, and how it should decay."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kerr_ringdown._checks import finite, finite_array
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.sampling.prior import Prior
from kerr_ringdown.statistics.angles import around_mean
from kerr_ringdown.statistics.significance import Significance, from_rays, from_samples

from ..fitting.request import Request
from ..fitting.results import problem_of, record_of
from .samples import columns_of, label_in, range_in

if TYPE_CHECKING:
    from bilby.core.result import Result
    from pandas import DataFrame


class Band(NamedTuple):
    """A credible band.

    Attributes
    ----------
    low, median, high : ndarray
        The median, between the ends of the central interval.
    """

    low: np.ndarray
    median: np.ndarray
    high: np.ndarray


def prior_of(result: Result) -> Prior | None:
    """The prior that a result was made with, unless it held code of the user's own."""
    with suppress(ValueError):
        return Request.parse(record_of(result)["settings"]).prior
    return None


def significance_in(
    result: Result, label: str, problem: Problem | None, prior: Prior | None
) -> Significance:
    """`significance`, for a caller that has the problem and the prior, or knows them lost."""
    columns = columns_of(result)
    if problem and prior:
        return from_rays(problem, prior, columns, label)
    name = f"orthonormal_amplitude_{label}"
    name = name if name in columns else f"amplitude_{label}"
    return from_samples(name, columns[name], range_in(result, name)[0])


def significance(result: Result, mode: Any) -> Significance:
    """How many σ a mode's amplitude A is from zero.

    With P the posterior probability where the density p(A) is below p(0), it is Φ⁻¹(1 - P/2).
    The tails come from fresh draws, so a result needs few samples. One result gives one answer.

    Parameters
    ----------
    result : bilby result
    mode : str or tuple
        One of its modes, such as ``"221"``. Its prior must reach down to zero amplitude.

    Returns
    -------
    Significance
        ``sigma``, and ``is_bound`` if the true value is at least that: above 6σ, where the
        prior's top cuts the amplitude off, or where only the samples can be counted.

    Examples
    --------
    >>> from kerr_ringdown_plugins.analysis import inject
    >>> result = inject(injections=1, samples=100).results["injection_0000"]
    >>> significance(result, "220")
    Significance(sigma=6.0, is_bound=True)
    """
    return significance_in(result, label_in(result, mode), problem_of(result), prior_of(result))


def amplitude_ratios(result: Result) -> DataFrame:
    """Each later mode's amplitude over the first's, and its phase less the first's, at t₀.

    With free polarisation, the phases are those of the circular polarisation that is the stronger
    in the first mode, since ``phase`` alone trades against ``angle``.

    Parameters
    ----------
    result : bilby result
        Of two modes or more.

    Returns
    -------
    pandas.DataFrame
        Samples of ``amplitude_ratio_221``, ``phase_difference_221`` and so on. The differences are
        in radians, within π of their mean direction.

    Examples
    --------
    >>> from kerr_ringdown_plugins.analysis import inject
    >>> result = inject(injections=1, modes="220 221", samples=100).results["injection_0000"]
    >>> list(amplitude_ratios(result))
    ['amplitude_ratio_221', 'phase_difference_221']
    """
    import pandas

    first, *others = record_of(result)["settings"]["modes"]
    columns = columns_of(result)
    if not others:
        raise ValueError(f"amplitude ratios need two modes, and the result has only {first}")
    if not columns[f"amplitude_{first}"].all():
        raise ValueError(f"the amplitude of the first mode, {first}, is zero")
    hand = np.where(columns.get(f"ellipticity_{first}", 0) < 0, -1, 1)
    phases = {
        label: columns[f"phase_{label}"] + hand * columns.get(f"angle_{label}", 0)
        for label in (first, *others)
    }
    found = {}
    for label in others:
        ratio = columns[f"amplitude_{label}"] / columns[f"amplitude_{first}"]
        found[f"amplitude_ratio_{label}"] = ratio
        found[f"phase_difference_{label}"] = around_mean(phases[label] - phases[first], 2 * math.pi)
    return pandas.DataFrame(found)


def predicted_amplitude(reference: Result, mode: Any, delays: Any, *, level: float = 0.9) -> Band:
    """The amplitude that one fit predicts for a mode at other start times.

    Each sample decays with its own damping time. Fits at those starts share data with the
    reference, so their agreement with the band gives no p-value.

    Parameters
    ----------
    reference : bilby result
    mode : str or tuple
        One of its modes.
    delays : array_like
        The starts, in seconds after the reference's.
    level : float
        The probability within the band.

    Returns
    -------
    Band
        ``low``, ``median`` and ``high``: strains, in the shape of `delays`.

    Examples
    --------
    >>> from kerr_ringdown_plugins.analysis import inject
    >>> result = inject(injections=1, samples=100).results["injection_0000"]
    >>> now, later = predicted_amplitude(result, "220", [0, 0.003]).median
    >>> bool(later < now)
    True
    """
    label, delays = label_in(reference, mode), finite_array("delays", delays)
    if not 0 < (level := finite("level", level)) < 1:
        raise ValueError(f"level must be a probability between 0 and 1, not {level:g}")
    amplitudes, damping_times = (
        reference.posterior[f"{kind}_{label}"].to_numpy() for kind in ("amplitude", "damping_time")
    )
    if delays.size and -delays.min() > 500 * damping_times.min():
        raise ValueError(f"delays are in seconds, and {delays.min():g} is far before the start")
    decayed = amplitudes * np.exp(-delays[..., None] / damping_times)
    return Band(*np.quantile(decayed, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=-1))
