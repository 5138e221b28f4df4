"""One fit: from conditioned data and a request to a posterior and its cautions."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.response import Antenna
from kerr_ringdown.sampling.posterior import Posterior, sample_posterior

from ..cautions import Caution, collected_warnings
from ..diagnostics import diagnose
from ..strain import Segment
from .expectation import NOTABLE, Bias
from .recordings import Observation
from .request import Request

# A posterior that falls exponentially from a bound has 2.8 times its typical density there.
_PILED_UP = 2.0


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
        Antenna([target.response(segment.detector)[:2] for segment in segments]),
        request.model.spectrum,
        free_polarization=request.model.inclination is None,
        psi=target.fixed_psi,
    )


def _only_touches_spin(caution: Caution) -> bool:
    """A chosen range of spins ends where remnants do, so only a peak beyond it is a fault."""
    is_on_spin = caution.kind.startswith("bound") and caution.parameters == ("final_spin",)
    return is_on_spin and caution.details["pressure"] < _PILED_UP


def fit(data: Observation, request: Request) -> Fit:
    """Analyse the data. Any warning on the way becomes a caution."""
    from threadpoolctl import threadpool_limits

    # More BLAS threads only spin on matrices this small, and would change the round-off.
    with threadpool_limits(1), collected_warnings() as notes:
        started = time.perf_counter()
        problem, prior, t0 = pose(data.segments, request), request.prior, request.target.t0
        posterior = sample_posterior(problem, prior, **vars(request.sampling))
        peaks = None if data.is_placed else data.peaks
        found = list(diagnose(problem, prior, posterior, t0, peaks, request.range_settings))
    if "spin_range" not in request.given:
        found = [each for each in found if not _only_touches_spin(each)]
    kinds, bias = {each.kind for each in found}, data.bias
    if data.is_placed and "no signal" in kinds:
        found.append(Caution("faint"))
    elif bias and bias.tested > NOTABLE:
        found.append(Caution("biased", details={"sigma": bias.tested}))
    cautions, seconds = [*data.cautions, *notes, *found], time.perf_counter() - started
    return Fit(request, problem, posterior, data.truth, cautions, seconds, bias)
