"""One estimate: from conditioned data and settings to a posterior and its cautions."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.sampling.posterior import Posterior, sample_posterior

from ..strain import Segment, detector_response
from .cautions import cautions
from .notices import collected_warnings
from .recordings import Conditioned
from .settings import Settings


@dataclass(frozen=True)
class Estimate:
    """A posterior, all that it came from, and the reasons to distrust it."""

    settings: Settings
    problem: Problem
    posterior: Posterior
    truth: dict[str, float] | None
    cautions: tuple[str, ...]
    seconds: float


def pose(segments: Sequence[Segment], settings: Settings) -> Problem:
    """The problem that these settings ask of the data."""
    sky = (settings.t0, settings.ra, settings.dec, settings.fixed_psi)
    return Problem(
        segments,
        [detector_response(segment.detector, *sky)[:2] for segment in segments],
        settings.model,
        free_polarization=settings.inclination is None,
        psi=settings.fixed_psi,
    )


def estimate(
    observe: Callable[[Settings], Conditioned],
    settings: Settings,
) -> Estimate:
    """Analyse the data that `observe` conditions. Any warning on the way becomes a caution."""
    from threadpoolctl import threadpool_limits

    # More BLAS threads only spin on matrices this small, and would change the round-off.
    with threadpool_limits(1), collected_warnings() as messages:
        data = observe(settings)
        started = time.perf_counter()
        problem = pose(data.segments, settings)
        posterior = sample_posterior(
            problem,
            settings.prior,
            samples=settings.samples,
            max_evaluations=settings.max_evaluations,
            seed=settings.seed,
        )
        found = list(cautions(settings, problem, posterior, data))
    unique = tuple(dict.fromkeys([*data.warnings, *messages, *found]))
    return Estimate(settings, problem, posterior, data.truth, unique, time.perf_counter() - started)
