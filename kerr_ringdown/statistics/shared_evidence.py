"""The evidences of many trials, by importance sampling with the same points for all.

The points come from mixtures that are fitted to the summed posteriors of some pilot trials. Each
trial takes rounds of them until it has enough effective samples, so its evidence depends on its own
data alone. The few that the first mixture misses try a second, whose pilots had louder noise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..sampling.mixture import Mixture, effective_size
from ..sampling.sampler import log_logistic, to_units
from .shared_likelihood import SharedLikelihood

# A round has this many points, of which so many are drawn from the prior.
_POINTS, _FROM_PRIOR = 2048, 64
_MOST_ROUNDS = 32
# The effective samples at which a trial stops: an error of 0.045 in ln Z after one round. Later
# rounds ask for fewer, down to an error of 0.06 in the first mixture and of 0.1 in the second.
_ENOUGH, _FEWEST = 500, (250, 100)
# The pilots' likelihoods are raised to this power, so that the points reach beyond their peaks.
_POWER = 0.8
# Each step of a fit raises the power at most so many times, and keeps so many effective samples.
_FASTEST_RISE, _PILOT_SAMPLES, _MOST_STEPS = 8, 300, 24
_OUTLIERS = 20


def _draw(
    mixture: Mixture | None, dimensions: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A round's logits (dimensions, points), and ln(proposal / prior) as a column."""
    if mixture is None:
        return rng.logistic(size=(dimensions, _POINTS)), np.zeros((_POINTS, 1))
    logits = np.hstack(
        (rng.logistic(size=(dimensions, _FROM_PRIOR)), mixture.draw(_POINTS - _FROM_PRIOR, rng))
    )
    share, ratio = _FROM_PRIOR / _POINTS, mixture.log_density(logits) - log_logistic(logits)
    return logits, np.logaddexp(math.log(share), math.log1p(-share) + ratio)[:, None]


def _weights(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights (points, trials) over each trial's largest, and the logarithm of that."""
    peaks = np.maximum(logs.max(0), -1e300)
    weights = logs - peaks
    # The floor spares the processor the slow numbers next to zero.
    return np.exp(np.maximum(weights, -300, out=weights), out=weights), peaks


def _fitted(
    likelihood: SharedLikelihood,
    pilots: np.ndarray,
    mixture: Mixture | None,
    rng: np.random.Generator,
) -> Mixture:
    """A mixture that covers the pilots' posteriors, by tempering from an earlier one."""
    dimensions, power, settled = likelihood.dimensions, _POWER, 0
    for _ in range(_MOST_STEPS):
        # More dimensions need more points to show the mixture their shape.
        rounds = [_draw(mixture, dimensions, rng) for _ in range(1 + dimensions // 3)]
        logits = np.hstack([each[0] for each in rounds])
        log_proposal = np.vstack([each[1] for each in rounds])
        logs = likelihood.of_trials(to_units(logits), pilots, rng)[0]
        power = min(_FASTEST_RISE * power, _POWER)
        while True:
            weights = _weights(power * logs - log_proposal)[0]
            weights /= weights.sum(0)
            # Σw² is one over a pilot's effective samples: those with few count for more.
            pooled = weights @ (weights**2).sum(0) ** 0.5
            # A few outliers should draw the next mixture towards them, not be all of it.
            pooled = np.minimum(pooled, np.partition(pooled, -_OUTLIERS)[-_OUTLIERS])
            pooled /= pooled.max()
            if effective_size(pooled) >= _PILOT_SAMPLES or power < 1e-9:
                break
            power /= 2
        kept = pooled > 1e-3 * pooled.mean()
        components = np.clip(effective_size(pooled) / (25 * dimensions), 1, 2 * dimensions)
        mixture = Mixture.fit(logits[:, kept], pooled[kept], int(components), rng)
        if (settled := settled + (power == _POWER)) == 2:
            break
    assert mixture is not None
    return mixture


def _integrated(
    likelihood: SharedLikelihood,
    solved: np.ndarray,
    mixture: Mixture,
    most_rounds: int,
    fewest: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each trial's mean weight, as a logarithm; NaN if it rests on too few points."""
    active, found = np.arange(solved.shape[-1]), np.full(solved.shape[-1], np.nan)
    totals = np.full((2, len(active)), -np.inf)  # ln Σw and ln Σw²
    for rounds in range(1, most_rounds + 1):
        logits, log_proposal = _draw(mixture, likelihood.dimensions, rng)
        logs, log_weights = likelihood.of_trials(to_units(logits), solved, rng)
        logs += log_weights - log_proposal
        weights, peaks = _weights(logs)
        sums = np.log([weights.sum(0), np.einsum("pt,pt->t", weights, weights)])
        totals = np.logaddexp(totals, sums + np.outer([1, 2], peaks))
        effective = np.where(totals[0] > -1e299, np.exp(2 * totals[0] - totals[1]), 0)
        done = effective >= max(_ENOUGH / math.sqrt(rounds), fewest)
        found[active[done]] = totals[0, done] - math.log(rounds * _POINTS)
        if done.all():
            break
        if done.any():
            active, totals, solved = active[~done], totals[:, ~done], solved.compress(~done, -1)
    return found


@dataclass(frozen=True)
class SharedPoints:
    """The points, as the `mixtures` and the `seed` that they are drawn from.

    Trials are given by their C⁻¹d, as arrays (samples, detectors, trials).
    """

    mixtures: tuple[Mixture, Mixture]
    seed: int

    @classmethod
    def placed(
        cls, likelihood: SharedLikelihood, usual: np.ndarray, noisier: np.ndarray, seed: int
    ) -> SharedPoints:
        """Place them for trials like the `usual` pilots, and for rare ones like the `noisier`."""
        rng = np.random.default_rng(seed)
        first = _fitted(likelihood, usual, None, rng)
        return cls((first, _fitted(likelihood, noisier, first, rng)), seed)

    def log_evidences(self, likelihood: SharedLikelihood, solved: np.ndarray) -> np.ndarray:
        """ln(Z / Z_noise) of each trial; NaN where these points cannot give it."""
        found = np.full(solved.shape[-1], np.nan)
        rounds = min(2 ** max(likelihood.dimensions - 2, 2), _MOST_ROUNDS), _MOST_ROUNDS
        tiers = zip(self.mixtures, rounds, _FEWEST, strict=True)
        for index, (mixture, most, fewest) in enumerate(tiers):
            if (left := np.isnan(found)).any():
                rng = np.random.default_rng([self.seed, index + 1])
                own = solved if left.all() else solved.compress(left, -1)
                found[left] = _integrated(likelihood, own, mixture, most, fewest, rng)
        return found - likelihood.log_volume
