"""From a problem and a prior to the posterior and the evidence."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..likelihood.marginal import Draws
from ..likelihood.model import complex_amplitudes
from ..likelihood.orthonormal import Orthonormal
from ..likelihood.problem import Problem
from .amplitudes import Integrand
from .cells import Integrator
from .peaks import find_peaks
from .prior import Prior
from .sampler import Integral

# The draws of the amplitudes at each point, for each polarisation: at first, and if those fail.
_FEW_DRAWS, _MANY_DRAWS = 4, 32
# What noise may add to a signal-to-noise ratio.
_NOISE_SNR = 6.0


@dataclass(frozen=True)
class Posterior:
    """Equally weighted `columns` by name, the signals that they describe, and the evidence."""

    columns: dict[str, np.ndarray]
    draws: Draws
    integral: Integral


def _integrands(problem: Problem, prior: Prior, rng: np.random.Generator) -> Iterator[Integrand]:
    """Ways to integrate, from the fastest to the one that serves the narrowest priors."""
    polarizations = problem.marginal.polarizations
    first = Integrand(problem, prior, rng, draws=_FEW_DRAWS * polarizations)
    yield first
    if not first.rejectable:
        return
    yield Integrand(problem, prior, rng, draws=_MANY_DRAWS * polarizations)
    if not prior.orthonormal:
        yield Integrand(problem, prior, rng, direct=first.rejectable)


def _check_polarizations(problem: Problem, prior: Prior) -> None:
    gains = problem.marginal.gains(prior.draw(1, np.random.default_rng(0)), free=True)[1]
    if np.linalg.matrix_rank(gains.T).min() < 2:
        raise ValueError(
            "one detector cannot tell two polarisations apart, so their templates cannot be made "
            "orthonormal; give an inclination, or another amplitude_prior"
        )


def _check_loudness(prior: Prior, snr: float) -> None:
    tops = [high for name, (_, high) in prior.ranges.items() if name.startswith("orthonormal")]
    if snr > math.hypot(*tops) + _NOISE_SNR:
        raise ValueError(
            f"the signal does not fit the prior on the orthonormal amplitudes, which ends at a "
            f"signal-to-noise ratio of {max(tops):g}; raise amplitude_scale_max or that prior"
        )


def sample_posterior(
    problem: Problem, prior: Prior, *, samples: int, max_evaluations: int, seed: int
) -> Posterior:
    """The posterior and the evidence under any prior.

    The log likelihoods are the marginalised ones if the prior is `marginalized`, and otherwise
    those of the samples' own amplitudes.
    """
    if prior.spectrum and prior.free_polarization != problem.free_polarization:
        raise ValueError("the prior and the problem differ in free_polarization")
    if prior.orthonormal and problem.free_polarization:
        _check_polarizations(problem, prior)
    integrator = Integrator(samples, max_evaluations, seed)
    for integrand in _integrands(problem, prior, integrator.rng):
        before = max_evaluations - integrator.remaining
        peaks = find_peaks(problem, integrand, integrator.spare_rng)
        if peaks and prior.orthonormal:
            _check_loudness(prior, math.sqrt(2 * max(peaks[0].log_bound, 0)))
        integral = integrator.integrate(integrand, peaks)
        if integral.converged or integrator.remaining <= 0:
            break

    parameters, draws, log_likelihood = integrand.columns(integral)
    if prior.orthonormal and not integral.converged and integrand.has_failed(integral):
        _check_loudness(prior, math.inf)
    columns = {
        **parameters,
        **draws.columns(problem.labels, problem.detectors),
        **parameters,  # the sampled values, not their round trip through the signal
        "log_likelihood": log_likelihood,
        "log_prior": prior.log_density(parameters),
    }
    log_volume, error = prior.log_volume
    integral = replace(
        integral,
        log_likelihood=log_likelihood,
        log_evidence=integral.log_evidence - log_volume,
        log_evidence_error=math.hypot(integral.log_evidence_error, error),
        evaluations=before + integral.evaluations,
    )
    return Posterior(columns, draws, integral)


def draw_truth(
    problem: Problem, prior: Prior, rng: np.random.Generator
) -> tuple[dict[str, float], np.ndarray]:
    """One point of the prior, and its complex amplitudes (h₊ and h×, or A alone; modes).

    The problem's data are not used, but its noise sets the orthonormal modes.
    """
    labels = problem.labels
    shape = (problem.marginal.polarizations, len(labels))
    plain = prior.marginalized and not prior.limits
    point = prior.transform(rng.random((len(prior.sampled), 1))) if plain else prior.draw(1, rng)
    truth = {name: float(values[0]) for name, values in point.items()}
    if plain:
        scales = np.array([truth[name] for name in problem.marginal.scale_names])
        return truth, scales * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))
    if not prior.orthonormal:
        return truth, complex_amplitudes(truth, labels, problem.free_polarization)
    coefficients = rng.standard_normal((2 * shape[0], len(labels)))
    norms = np.array([truth[f"orthonormal_amplitude_{label}"] for label in labels])
    coefficients *= norms / np.linalg.norm(coefficients, axis=0)
    ((_, equations),) = problem.marginal.unit_blocks(point)
    quadratures = Orthonormal(equations.matrix, len(labels)).quadratures(
        coefficients.reshape(-1, 1)
    )
    return truth, problem.marginal.signals(equations, quadratures).amplitudes[..., 0]
