"""The evidences of many trials, by importance sampling with the same points for all.

The points come from mixtures that are fitted to the summed posteriors of some pilot trials. Each
trial takes rounds of them until it has enough effective samples, and the few that one mixture
misses try the next.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..sampling.mixture import Mixture, effective_size
from ..sampling.sampler import log_logistic, to_units
from .shared_likelihood import SharedLikelihood

# The share of a round's points that are drawn from the prior.
_FROM_PRIOR = 1 / 32
# The pilots' likelihoods are raised to this power, so that the points reach beyond their peaks.
_POWER = 0.8
# Each step of a fit raises the power at most so many times, and keeps this share of its points.
_FASTEST_RISE, _PILOT_SHARE, _MOST_STEPS = 8, 0.07, 24
_OUTLIERS = 20
# A round's points. A trial stops at so many effective samples after one round, an error of 0.045 in
# ln Z. Later rounds ask for fewer, down to 0.06 in the first mixture and 0.1 in the second.
_POINTS, _ENOUGH, _FEWEST, _MOST_ROUNDS = 2048, 500, (250, 100), 32
# The same for `RoughPoints`, whose error is about 0.1; and their pilots and mixtures.
_ROUGH_POINTS, _ROUGH_ENOUGH, _ROUGH_ROUNDS, _ROUGH_PILOTS, _ROUGH_MIXTURES = 512, 60, 8, 48, 5


def _draw(
    mixture: Mixture | None, dimensions: int, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Logits (dimensions, count), and ln(proposal / prior) as a column."""
    if mixture is None:
        return rng.logistic(size=(dimensions, count)), np.zeros((count, 1))
    few = round(_FROM_PRIOR * count)
    logits = np.hstack((rng.logistic(size=(dimensions, few)), mixture.draw(count - few, rng)))
    ratio = mixture.log_density(logits) - log_logistic(logits)
    return logits, np.logaddexp(math.log(_FROM_PRIOR), math.log1p(-_FROM_PRIOR) + ratio)[:, None]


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
    count: int,
    rng: np.random.Generator,
) -> Mixture:
    """A mixture that covers the pilots' posteriors, by tempering from an earlier one."""
    dimensions, power, settled = likelihood.dimensions, _POWER, 0
    count *= 1 + dimensions // 3  # more dimensions need more points to show their shape
    for _ in range(_MOST_STEPS):
        logits, log_proposal = _draw(mixture, dimensions, count, rng)
        logs = likelihood.of_trials(to_units(logits), pilots, rng)[0]
        # Below a mixture's own power the few draws of the prior would have all the weight.
        least, power = power if mixture else 1e-9, min(_FASTEST_RISE * power, _POWER)
        while True:
            weights = _weights(power * logs - log_proposal)[0]
            weights /= weights.sum(0)
            # Σw² is one over a pilot's effective samples: those with few count for more.
            pooled = weights @ (weights**2).sum(0) ** 0.5
            # A few outliers should draw the next mixture towards them, not be all of it.
            pooled = np.minimum(pooled, np.partition(pooled, -_OUTLIERS)[-_OUTLIERS])
            pooled /= pooled.max()
            if effective_size(pooled) >= _PILOT_SHARE * count or power < 2 * least:
                break
            power /= 2
        kept = pooled > 1e-3 * pooled.mean()
        components = np.clip(effective_size(pooled) / (25 * dimensions), 4, 2 * dimensions + 2)
        mixture = Mixture.fit(logits[:, kept], pooled[kept], int(components), rng)
        if (settled := settled + (power == _POWER)) == 2:
            break
    assert mixture is not None
    return mixture


def _integrated(
    likelihood: SharedLikelihood,
    solved: np.ndarray,
    mixture: Mixture,
    count: int,
    enough: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each trial's mean weight, as a logarithm, from rounds of `count` points.

    It is NaN if after no round the effective samples reach that round's entry of `enough`.
    """
    active, found = np.arange(solved.shape[-1]), np.full(solved.shape[-1], np.nan)
    totals = np.full((2, len(active)), -np.inf)  # ln Σw and ln Σw²
    for rounds, wanted in enumerate(enough, 1):
        logits, log_proposal = _draw(mixture, likelihood.dimensions, count, rng)
        logs, log_weights = likelihood.of_trials(to_units(logits), solved, rng)
        logs += log_weights - log_proposal
        weights, peaks = _weights(logs)
        sums = np.log([weights.sum(0), np.einsum("pt,pt->t", weights, weights)])
        totals = np.logaddexp(totals, sums + np.outer([1, 2], peaks))
        effective = np.where(totals[0] > -1e299, np.exp(2 * totals[0] - totals[1]), 0)
        done = effective >= wanted
        found[active[done]] = totals[0, done] - math.log(rounds * count)
        if done.all():
            break
        if done.any():
            active, totals, solved = active[~done], totals[:, ~done], solved.compress(~done, -1)
    return found


@dataclass(frozen=True)
class SharedPoints:
    """The points, as the `mixtures` and the `seed` that they are drawn from.

    Trials are given by their C⁻¹d, as arrays (samples, detectors, trials). The evidence of each
    depends on its own data alone.
    """

    mixtures: tuple[Mixture, Mixture]
    seed: int

    @classmethod
    def placed(
        cls, likelihood: SharedLikelihood, usual: np.ndarray, noisier: np.ndarray, seed: int
    ) -> SharedPoints:
        """Place them for trials like the `usual` pilots, and for rare ones like the `noisier`."""
        rng = np.random.default_rng(seed)
        first = _fitted(likelihood, usual, None, _POINTS, rng)
        return cls((first, _fitted(likelihood, noisier, first, _POINTS, rng)), seed)

    def log_evidences(self, likelihood: SharedLikelihood, solved: np.ndarray) -> np.ndarray:
        """ln(Z / Z_noise) of each trial; NaN where these points cannot give it."""
        found = np.full(solved.shape[-1], np.nan)
        rounds = min(2 ** max(likelihood.dimensions - 2, 2), _MOST_ROUNDS), _MOST_ROUNDS
        tiers = zip(self.mixtures, rounds, _FEWEST, strict=True)
        for index, (mixture, most, fewest) in enumerate(tiers):
            if (left := np.isnan(found)).any():
                rng = np.random.default_rng([self.seed, index + 1])
                own = solved if left.all() else solved.compress(left, -1)
                enough = np.maximum(_ENOUGH / np.sqrt(np.arange(most) + 1), fewest)
                found[left] = _integrated(likelihood, own, mixture, _POINTS, enough, rng)
        return found - likelihood.log_volume


@dataclass(frozen=True)
class RoughPoints:
    """Fewer points, for a search of many models. The trials left are each mixture's pilots."""

    seed: int

    def log_evidences(self, likelihood: SharedLikelihood, solved: np.ndarray) -> np.ndarray:
        """As `SharedPoints.log_evidences`."""
        rng, mixture = np.random.default_rng(self.seed), None
        found, enough = np.full(solved.shape[-1], np.nan), np.full(_ROUGH_ROUNDS, _ROUGH_ENOUGH)
        for _ in range(_ROUGH_MIXTURES):
            if (left := np.isnan(found)).any():
                own = solved.compress(left, -1)
                pilots = own[..., :_ROUGH_PILOTS].copy()
                mixture = _fitted(likelihood, pilots, mixture, 2 * _ROUGH_POINTS, rng)
                found[left] = _integrated(likelihood, own, mixture, _ROUGH_POINTS, enough, rng)
        return found - likelihood.log_volume
