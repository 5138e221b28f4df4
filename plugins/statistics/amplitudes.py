"""Whether a mode is there, how it compares with the first, and how it should decay."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kerr_ringdown._checks import finite, finite_array
from kerr_ringdown.likelihood.model import ellipses
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.sampling.prior import Prior
from kerr_ringdown.statistics.angles import around_mean
from kerr_ringdown.statistics.credible import CredibleRegions
from kerr_ringdown.statistics.significance import Significance, from_rays, from_samples
from kerr_ringdown.units import MEGAPARSEC_SECONDS, SOLAR_MASS_SECONDS
from kerr_ringdown.waveform import binary, binary_fits

from ..cautions import collected_warnings
from ..fitting.request import Request
from ..fitting.results import problem_of, record_of
from .samples import columns_of, label_in, range_in

if TYPE_CHECKING:
    from bilby.core.result import Result
    from pandas import DataFrame

_BODIES = ("mass_1", "mass_2", "spin_1z", "spin_2z")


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


class Predicted(NamedTuple):
    """By mode, `amplitudes` of strain and the formulas' `errors`, as (times, binary's samples).

    The sum of modes is the waveform from the GPS time `trusted_from` on.
    """

    amplitudes: dict[str, np.ndarray]
    errors: dict[str, np.ndarray]
    trusted_from: float
    is_beyond_simulations: bool


def of_binary(
    record: Mapping[str, Any], modes: Sequence[str], times: Sequence[float]
) -> Predicted | None:
    """What ``amplitude_220`` and the like should be, in analyses from these geocentric times.

    None unless the record's posterior has a peak and a whole binary, and a mode has a fit.
    """
    posterior, settings = record.get("posterior", {}), record["settings"]
    samples = {name: np.array(values) for name, values in posterior.get("samples", {}).items()}
    is_free = settings["inclination"] is None
    needed = {*_BODIES, "luminosity_distance", *(["theta_jn"] * is_free)}
    fitted = tuple(mode for mode in modes if mode in binary_fits.MODES)
    if not (fitted and needed <= samples.keys() and posterior.get("peak", math.inf) <= max(times)):
        return None
    bodies = [samples[name] for name in _BODIES]
    total = (bodies[0] + bodies[1]) * SOLAR_MASS_SECONDS
    start = np.maximum(np.array(times)[:, None] - posterior["peak"], 0) / total
    with collected_warnings() as cautions:
        found = [
            list(each(*bodies, modes=fitted, start=start).values())
            for each in (binary.amplitudes, binary.amplitude_uncertainty)
        ]
    mass, spin = binary.remnant(*bodies)
    scale = mass * SOLAR_MASS_SECONDS / (samples["luminosity_distance"] * MEGAPARSEC_SECONDS)
    sizes = np.abs(found) * scale
    if is_free:
        # A free amplitude is the semi-major axis of the ellipse that h₊ and h× trace.
        chosen = binary.binary_modes(fitted, settings["fits"], "spheroidal")
        weights = chosen.weights(chosen.spectrum(spin)[1], samples["theta_jn"])
        sizes *= ellipses(weights.transpose(1, 2, 0))["amplitude"][:, None]
    amplitudes, errors = (dict(zip(fitted, each, strict=True)) for each in sizes)
    trusted = posterior["peak"] + binary.TRUSTED_START * np.median(total)
    return Predicted(amplitudes, errors, trusted, bool(cautions))


def amplitude_level(result: Result) -> float:
    """The credible level at which the amplitude ratios are those predicted from the binary.

    Each later mode's ratio to the first has the level of zero in measured less predicted, with
    the errors of the binary and of the formulas. The highest of k levels is raised to the power k.

    Parameters
    ----------
    result : bilby result
        Of two modes or more, made with a `posterior` of the whole binary, and from 15 total masses
        or more after the peak. The prediction takes the spins as aligned.

    Returns
    -------
    float
        From 0 to 1. If the prediction is right, it passes 0.9 at most one time in ten.

    Examples
    --------
    >>> from kerr_ringdown_plugins.analysis import inject
    >>> amplitude_level(inject(injections=1, samples=100).results["injection_0000"])
    Traceback (most recent call last):
    ValueError: amplitude_level needs two modes that the result's posterior of the binary predicts
    """
    record, columns, rng = record_of(result), columns_of(result), np.random.default_rng(0)
    t0 = record["settings"]["t0"]
    found = of_binary(record, record["settings"]["modes"], [t0])
    if found is None or len(found.amplitudes) < 2:
        raise ValueError(
            "amplitude_level needs two modes that the result's posterior of the binary predicts"
        )
    if t0 < found.trusted_from:
        raise ValueError(f"the binary's amplitudes hold only from t0 = {found.trusted_from:.4f} on")
    measured, predicted, count = [], [], len(result.posterior)
    rows = rng.integers(next(iter(found.amplitudes.values())).size, size=count)
    for mode, sizes in found.amplitudes.items():
        # An error is the radius of 70 % of a complex Gaussian, which is 1.55σ.
        noise = rng.standard_normal((count, 2)) @ [1, 1j] / 1.55
        predicted.append(abs(sizes[0, rows] + found.errors[mode][0, rows] * noise))
        measured.append(columns[f"amplitude_{mode}"])
    # As an angle, a ratio stays finite where the first mode is faint.
    differences = np.arctan2(measured[1:], measured[0]) - np.arctan2(predicted[1:], predicted[0])
    return max(CredibleRegions([each]).level([0.0]) for each in differences) ** len(differences)
