"""What a fit says of a theory's parameters: their bounds, and the Bayes factor against Kerr."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.spectra import beyond_kerr
from kerr_ringdown.sampling.posterior import sample_posterior
from kerr_ringdown.sampling.prior import rows
from kerr_ringdown.statistics.credible import CredibleRegions

from ..fitting.expectation import REMNANT
from ..fitting.request import Request
from ..fitting.results import problem_of, record_of
from .levels import distance
from .samples import columns_of

if TYPE_CHECKING:
    from bilby.core.result import Result

IMR_PRIOR = "imr_prior_"
# A parameter is measured if its 90 % interval holds less than this share of its prior.
_MEASURED = 0.75


def _columns(
    request: Request, problem: Problem, samples: Mapping[str, Any], log_evidence: float
) -> dict[str, Any]:
    names, prior, columns = request.theory_parameters, request.prior, dict[str, Any]()
    kerr = request.model.theory_is_kerr
    # What the table covers depends on the remnant, so the prior is taken at the posterior's.
    fresh = prior.draw(len(samples[names[0]]), np.random.default_rng(0))
    drawn = {n: fresh[n] if n in names else np.asarray(samples.get(n, fresh[n])) for n in fresh}
    theory = beyond_kerr(request.model.frequencies)
    drawn = rows(drawn, theory.coverage(drawn)["coverage"] >= 0) if theory else drawn
    offsets = np.array([np.asarray(samples[name]) - kerr.get(name, 0.0) for name in names])
    for name, row in zip(names, offsets, strict=True):
        low, median, high = np.percentile(samples[name], [5, 50, 95]).tolist()
        bound, usual = np.quantile(abs(row), 0.9), abs(drawn[name] - kerr.get(name, 0.0))
        share = min(np.mean((low < drawn[name]) & (drawn[name] < high)), np.mean(usual < bound))
        columns |= {f"{name}_bound": float(bound), f"{name}_is_measured": bool(share < _MEASURED)}
        columns |= {f"{name}_q05": low, f"{name}_q50": median, f"{name}_q95": high}
    if all(
        name in kerr and prior.ranges[name][0] <= kerr[name] <= prior.ranges[name][1]
        for name in names
    ):
        fixed = request.with_priors({name: kerr[name] for name in names})
        own = sample_posterior(problem, fixed.prior, **vars(fixed.sampling)).integral
        columns["theory_log_bayes_factor"] = log_evidence - own.log_evidence
        columns["theory_distance"] = far = distance(offsets)
        columns["theory_level"] = float(-np.expm1(-(far**2) / 2))
        with suppress(ValueError):
            ranges = [np.subtract(prior.ranges[name], kerr[name]) for name in names]
            if len(names) < 3:
                columns["theory_level"] = CredibleRegions(offsets, ranges).level([0.0] * len(names))  # type: ignore[arg-type]
    return columns


def theory_test(result: Result) -> dict[str, Any]:
    """A theory's bounds and its Bayes factor against Kerr, which takes up to three more small fits.

    Parameters
    ----------
    result : bilby result
        Of a fit with a `spectrum`, some of whose parameters were sampled.

    Returns
    -------
    dict
        By the names in docs/theories.md, such as ``final_charge_bound``. With a posterior of the
        whole binary, each is there again after ``imr_prior_``, with its remnant as the prior.

    Examples
    --------
    >>> from kerr_ringdown_plugins.analysis import inject
    >>> found = inject(injections=1, spectrum="kerr-newman", samples=100, amplitude_scale_max=5e-21)
    >>> theory_test(found.results["injection_0000"])["final_charge_is_measured"]
    False
    """
    request = Request.parse(record_of(result)["settings"])
    if not (request.theory_parameters and (problem := problem_of(result))):
        raise ValueError("this result has sampled no parameter of a theory")
    return theory_columns(result, request, problem)


def theory_columns(result: Result, request: Request, problem: Problem) -> dict[str, Any]:
    """The same, for a caller that has the request and the problem."""
    binary = record_of(result).get("posterior", {}).get("samples", {})
    request = request.replace(samples=min(request.sampling.samples, 2000))
    columns = _columns(request, problem, columns_of(result), result.log_bayes_factor)
    if {*REMNANT} <= binary.keys() and not {*REMNANT} & {*(request.model.priors or ())}:
        from ..bilby.remnant_prior import remnant_prior

        with suppress(ValueError):  # if the theory's table lacks that remnant
            held = request.with_priors(remnant_prior(*(binary[name] for name in REMNANT)))
            found = sample_posterior(problem, held.prior, **vars(held.sampling))
            if found.integral.converged:
                own = _columns(held, problem, found.columns, found.integral.log_evidence)
                columns |= {IMR_PRIOR + name: value for name, value in own.items()}
    return columns
