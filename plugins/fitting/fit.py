"""One fit: from conditioned data and a request to a posterior and its cautions."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.spectra import beyond_kerr
from kerr_ringdown.sampling.posterior import Posterior, sample_posterior

from ..cautions import Caution, collected_warnings
from ..diagnostics import diagnose
from ..strain import Segment
from .expectation import NOTABLE, Bias
from .recordings import Observation
from .request import Request

# A posterior that falls exponentially from a bound has 2.8 times its typical density there.
_PILED_UP = 2.0
# A table cuts a posterior if this share lies within a tenth of its interval of the table's end.
_CUT = 0.03


@dataclass(frozen=True)
class Fit:
    """A posterior, all that it came from, and the reasons to distrust it."""

    request: Request
    problem: Problem
    posterior: Posterior
    truth: Mapping[str, float] | None
    cautions: Sequence[Caution]
    seconds: float
    bias: Bias | None


def pose(segments: Sequence[Segment], request: Request) -> Problem:
    """The problem that a request asks of the data."""
    target = request.target
    return Problem(
        segments,
        request.response([segment.detector for segment in segments]),
        request.model.frequencies,
        free_polarization=request.model.inclination is None,
        psi=target.fixed_psi,
    )


def _only_touches_spin(caution: Caution) -> bool:
    """A chosen range of spins ends where remnants do, so only a peak below zero is a fault."""
    is_on_spin = caution.kind.startswith("bound") and caution.parameters == ("final_spin",)
    return is_on_spin and (caution.details["bound"] != 0 or caution.details["pressure"] < _PILED_UP)


def _cut_by_theory(request: Request, columns: Mapping[str, np.ndarray]) -> list[Caution]:
    """Whether the theory's table ends at spins that the posterior would reach."""
    if (theory := beyond_kerr(request.model.frequencies)) is None:
        return []
    spins, ends = columns["final_spin"], theory.ranges(1.0)["final_spin"]
    moved = spins + np.sign(spins - np.median(spins)) * 0.1 * np.ptp(
        np.quantile(spins, [0.05, 0.95])
    )
    is_out = theory.coverage({**columns, "final_spin": moved})["coverage"] < 0
    is_out |= ((moved < ends[0]) | (moved > ends[1])) & (abs(moved) < 0.99)
    return [Caution("cut", details={"low": ends[0], "high": ends[1]})] * bool(is_out.mean() > _CUT)


def _add_source_mass(request: Request, columns: dict[str, np.ndarray]) -> None:
    """A redshift that the fit did not sample is drawn from its range."""
    if "final_mass" in columns and ("redshift" in columns or request.model.redshift):
        masses, ends = columns["final_mass"], request.model.redshift or (0.0, 0.0)
        redshifts = columns.get("redshift", np.random.default_rng(0).uniform(*ends, len(masses)))
        columns["final_mass_source"] = masses / (1 + redshifts)


def fit(data: Observation, request: Request) -> Fit:
    """Analyse the data. Any warning on the way becomes a caution."""
    from threadpoolctl import threadpool_limits

    # More BLAS threads only spin on matrices this small, and would change the round-off.
    with threadpool_limits(1), collected_warnings() as notes:
        started = time.perf_counter()
        problem, prior, t0 = pose(data.segments, request), request.prior, request.target.t0
        posterior = sample_posterior(problem, prior, **vars(request.sampling))
        if request.model.lowest_frequency:
            # It cuts the prior without raising the rest, which would favour the higher modes.
            share = prior.log_volume[0] - request.replace(lowest_frequency=0.0).prior.log_volume[0]
            integral = replace(
                posterior.integral, log_evidence=posterior.integral.log_evidence + share
            )
            posterior = replace(posterior, integral=integral)
        peaks = None if data.is_placed else data.peaks
        found = list(diagnose(problem, prior, posterior, t0, peaks, request.range_settings))
    if "spin_range" not in request.given:
        found = [each for each in found if not _only_touches_spin(each)]
    found += _cut_by_theory(request, posterior.columns)
    _add_source_mass(request, posterior.columns)
    kinds, bias = {each.kind for each in found}, data.bias
    if data.is_placed and "no signal" in kinds:
        found.append(Caution("faint"))
    elif bias and bias.tested > NOTABLE:
        found.append(Caution("biased", details={"sigma": bias.tested}))
    cautions, seconds = [*data.cautions, *notes, *found], time.perf_counter() - started
    return Fit(request, problem, posterior, data.truth, cautions, seconds, bias)
