"""The credible levels at which the whole binary's remnant, and Kerr, lie in a posterior."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from kerr_ringdown._checks import finite_array
from kerr_ringdown.statistics.credible import CredibleRegions

from ..fitting.expectation import REMNANT
from ..fitting.results import record_of
from ..posteriors import BinaryPosterior, read_posterior
from .samples import label_in, range_in

if TYPE_CHECKING:
    from bilby.core.result import Result


def binary_posterior(posterior: Any) -> BinaryPosterior:
    """A posterior of the binary, from a file, a bilby result, or samples by bilby's names."""
    if isinstance(posterior, BinaryPosterior):
        return posterior
    if isinstance(posterior, (str, os.PathLike)):
        return read_posterior(posterior)
    samples = getattr(posterior, "posterior", posterior)
    if not hasattr(samples, "keys"):
        raise ValueError(
            f"a posterior is a file, or samples by name, and not a {type(posterior).__name__}"
        )
    columns = {name: np.ravel(samples[name]) for name in samples.keys()}  # noqa: SIM118
    return BinaryPosterior(columns, path="given")


def has_remnant_prior(record: Mapping[str, Any]) -> bool:
    """Whether a result has a joint prior on the remnant, as `remnant_prior` makes."""
    return "dist" in (record["settings"].get("priors") or {}).get("final_mass", ())


def _level(result: Result, point: Mapping[str, float]) -> float:
    """The credible level of a point, in those of its parameters that the prior does not fix."""
    names = [name for name in point if np.ptp(result.posterior[name].to_numpy())]
    if not names:
        raise ValueError(f"the priors fix {' and '.join(point)}, so there is nothing to compare")
    samples = result.posterior[names].to_numpy().T
    return CredibleRegions(samples, [range_in(result, n) for n in names]).level(
        [point[n] for n in names]
    )


def remnant_level(result: Result, posterior: Any = None) -> float:
    """The credible level of the ringdown's mass and spin at which the whole binary's remnant lies.

    Parameters
    ----------
    result : bilby result
    posterior : BinaryPosterior, path, or samples by name, optional
        The inspiral-merger-ringdown posterior, whose median ``final_mass`` (detector frame, M☉)
        and ``final_spin`` are the remnant. By default, the one that the result was made with.

    Returns
    -------
    float
        From 0 at the ringdown's peak to 1 beyond all its samples. Below 0.9 the remnant is inside
        the 90 % region. If the mass or the spin is fixed, it is the level in the other alone.

    Examples
    --------
    >>> from kerr_ringdown_plugins.analysis import inject
    >>> result = inject(injections=1, samples=100).results["injection_0000"]
    >>> remnant_level(result, {"final_mass": [400, 410], "final_spin": [0.69, 0.7]})
    1.0
    """
    record = record_of(result)
    if "final_mass" not in result.posterior:
        raise ValueError("a result of free sinusoids has no mass or spin to compare")
    if posterior is None and not (posterior := record.get("posterior", {}).get("samples")):
        raise ValueError("the result was made without a posterior of the binary; give posterior")
    binary = binary_posterior(posterior)
    binary.require(*REMNANT, purpose="the comparison of remnants")
    if not len(binary):
        raise ValueError("the posterior has no samples")
    return _level(result, {n: float(np.median(finite_array(n, binary[n]))) for n in REMNANT})


def distance(samples: np.ndarray) -> float:
    """How many σ zero is from Gaussian samples (parameters, count), beyond a level's reach."""
    varying = samples[np.ptp(samples, axis=1) > 0]
    mean = varying.mean(1)
    return float(np.sqrt(mean @ np.linalg.solve(np.atleast_2d(np.cov(varying)), mean)))


def remnant_difference(result: Result) -> tuple[float, float]:
    """The level and the `distance` of zero, in the ringdown's remnant less the whole binary's.

    Unlike `remnant_level`, this allows for the error of the whole binary's remnant.
    """
    binary = binary_posterior(record_of(result)["posterior"]["samples"])
    names = [name for name in REMNANT if np.ptp(result.posterior[name].to_numpy())]
    rows = np.random.default_rng(0).integers(len(binary), size=len(result.posterior))
    differences = np.array([result.posterior[name] - binary[name][rows] for name in names])
    return CredibleRegions(differences).level([0.0] * len(names)), distance(differences)


def kerr_level(result: Result, mode: Any) -> float:
    """The credible level at which Kerr, δf = δτ = 0, lies in a mode's deviations.

    Parameters
    ----------
    result : bilby result
    mode : str or tuple
        One of its `deviations`.

    Returns
    -------
    float
        From 0 at the posterior's peak to 1 beyond all its samples. Below 0.9 Kerr is inside the
        90 % region. If δf or δτ is fixed at zero, it is the level in the other alone.

    Examples
    --------
    >>> from kerr_ringdown_plugins.analysis import inject
    >>> found = inject(injections=1, modes="220 221", deviations="221", samples=100)
    >>> 0 <= kerr_level(found.results["injection_0000"], "221") <= 1
    True
    """
    label = label_in(result, mode, "deviations")
    kerr = {f"delta_{kind}_{label}": 0.0 for kind in ("f", "tau")}
    for name in kerr:
        low, high = range_in(result, name)
        if not low <= 0 <= high:
            raise ValueError(f"the prior on {name}, from {low:g} to {high:g}, leaves Kerr out")
    return _level(result, kerr)
