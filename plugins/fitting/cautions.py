"""Reasons to distrust a posterior, as sentences that say what to change."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from kerr_ringdown.likelihood.marginal import Draws
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.toeplitz import Network
from kerr_ringdown.sampling.posterior import Posterior
from kerr_ringdown.waveform.sinusoids import Sinusoids

from ..strain import Segment
from .prior_cautions import PriorChecks
from .recordings import Conditioned, delay_of
from .settings import Settings
from .start_cautions import early_start, no_signal

# The most of the signal's power ⟨h, h⟩ that the second half of a long enough segment adds.
_LATE_POWER = 0.07
# The most that comes after it.
_LEFT_POWER = 0.01


def _misplaced(settings: Settings, posterior: Posterior, data: Conditioned) -> str | None:
    """Why there is no ringdown to measure, in which case advice on the priors would mislead."""
    t0, strains = settings.t0, (data.strains or {}).items()
    peaks = [peak for name, strain in strains for peak in strain.peaks(delay_of(name, settings))]
    silence = no_signal(t0, posterior, peaks if strains else None)
    return silence or early_start(t0, settings.duration, posterior, peaks)


def _remaining(segments: Sequence[Segment], draws: Draws) -> np.ndarray:
    """The share of the slowest mode's power that comes after the segment, for each draw."""
    return np.exp(-2 * draws.omega.imag.min(0) * segments[0].times[-1])


def _too_short(segments: Sequence[Segment], draws: Draws) -> bool:
    """Whether signals from the posterior outlast the segment, or still gain from its length.

    Whitening draws even a brief signal out, for as long as the noise stays correlated.
    """
    half = max(len(segments[0].times) // 2, 2)
    silent = [Segment(s.detector, np.zeros(half), s.times[:half], s.acf[:half]) for s in segments]
    network, chosen = Network(silent), slice(0, 50)
    omega, power = draws.omega[:, chosen], draws.power[:, chosen].sum(0)
    weights = draws.weights[..., chosen].transpose(2, 0, 1)
    early = [
        -2 * network.log_likelihood_ratio(Sinusoids(*signal))
        for signal in zip(omega.T, weights, strict=True)
    ]
    left = _remaining(segments, draws)[chosen]
    outlasts = np.median(left) > _LEFT_POWER or np.median(left * power) > 1
    return bool(outlasts or np.median(power - early) > max(_LATE_POWER * np.median(power), 1))


def _misfits(segments: Sequence[Segment], network: Network, draws: Draws) -> Iterator[str]:
    residuals = network.data_powers + np.median(draws.power - 2 * draws.overlap, axis=1)
    for segment, residual in zip(segments, residuals, strict=True):
        size = len(segment.strain)
        if residual / size > 1.3 + 5 * np.sqrt(2 / size):
            yield (
                f"{segment.detector}'s whitened residual has a variance of {residual / size:.3g}, "
                "not 1: the noise spectrum lacks lines that the data have, or there is a glitch, "
                "or these modes do not describe the signal"
            )


def cautions(
    settings: Settings, problem: Problem, posterior: Posterior, data: Conditioned
) -> Iterator[str]:
    """Everything that the user must know before using this posterior."""
    segments, network = data.segments, problem.network
    columns, draws, integral = posterior.columns, posterior.draws, posterior.integral
    yield from _misfits(segments, network, draws)
    prior = PriorChecks(settings, columns)
    if degeneracy := prior.degeneracy():
        yield degeneracy
    if not integral.converged:
        yield (
            f"the integration has not converged after {integral.evaluations} evaluations "
            f"({integral.effective_samples:.0f} effective samples), so trust neither the posterior "
            "nor ln B; raise max_evaluations, or narrow the priors"
        )
        return
    if misplaced := prior.too_faint() or _misplaced(settings, posterior, data):
        yield misplaced
        # Too short a segment hides any signal.
        is_short = bool(np.median(_remaining(segments, draws)) > _LEFT_POWER)
    else:
        yield from prior.limits()
        is_short = _too_short(segments, draws)
    if is_short:
        yield f"the segment of {settings.duration:g} s is too short for this signal; raise duration"
    for label in settings.modes:
        share = np.mean(columns[f"frequency_{label}"] > settings.sample_rate / 2)
        if share > 0.01:
            yield (
                f"the mode {label} is above the Nyquist frequency in {share:.0%} of the posterior; "
                "raise sample_rate"
            )
