"""Posterior samples and the evidence, by tempered adaptive importance sampling.

The prior is uniform on the unit cube, and the work is done in its logits. Rounds of draws raise
the likelihood's power to 1, each from a mixture fitted to all earlier draws. The result comes
from fresh draws of one fixed mixture, so the adaptation does not bias it. It counts as converged
only if those draws are enough, and agree on the evidence with everything drawn before.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .mixture import Mixture, effective_size

# The share of each proposal that is the prior. It bounds the weights.
_PRIOR_SHARE = 0.03
# The points returned, and the effective draws behind them, over the effective number asked for.
# The weights of a `Weighted` likelihood scatter more, so it needs more of both.
_EXCESS, _WEIGHTED_EXCESS = (1.2, 1.25), (1.6, 1.5)
# A draw with less than this share of the largest weight is forgotten.
_NEGLIGIBLE_WEIGHT = 1e-10
# Two estimates of ln Z agree if they are within this, plus four standard errors.
_AGREEMENT = 0.03
# For each dimension, the points of the first round and the effective ones that a proposal needs.
_SIZE, _LEAST = 350, 100
# A proposal whose effective draws are this share of all needs no further round to improve it.
_EFFICIENT = 0.4
# This many samples take a few gigabytes.
MAX_SAMPLES = 10**6
_FIRST_POWER, _BISECTIONS, _LARGEST_ROUND = 1e-12, 12, 50_000


class Weighted(NamedTuple):
    """A likelihood that the sampler follows, and weights that turn it into the one integrated."""

    log_likelihood: np.ndarray
    log_weight: np.ndarray
    extras: np.ndarray  # (rows, points), which come back with the points that are kept


# Maps points (dimensions, count) of the unit cube to ln L, which may be -inf.
Likelihood = Callable[[np.ndarray], np.ndarray | Weighted]


@dataclass(frozen=True)
class Integral:
    """Equally weighted `points` (dimensions, count) of the unit cube, and what they rest on."""

    points: np.ndarray
    log_likelihood: np.ndarray
    log_evidence: float
    log_evidence_error: float
    effective_samples: float
    evaluations: int
    converged: bool
    extras: np.ndarray
    log_followed: float  # the evidence without the weights of a `Weighted` likelihood


class _Batch(NamedTuple):
    logits: np.ndarray  # (dimensions, points)
    log_likelihood: np.ndarray
    log_weight: np.ndarray
    extras: np.ndarray
    log_proposal: np.ndarray  # relative to the prior

    def joined(self, other: _Batch) -> _Batch:
        return _Batch(*(np.concatenate(pair, axis=-1) for pair in zip(self, other, strict=True)))

    def possible(self) -> _Batch:
        chosen = self.log_likelihood > -np.inf
        return self if chosen.all() else _Batch(*(part[..., chosen] for part in self))

    def weights(self, power: float = 1.0, *, final: bool = False) -> tuple[np.ndarray, float]:
        """Importance weights with a largest of 1, and the logarithm of their true sum."""
        logs = power * self.log_likelihood - self.log_proposal + (self.log_weight if final else 0)
        weights = np.exp(logs - logs.max())
        return weights, float(logs.max() + np.log(weights.sum()))


def to_units(logits: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-np.clip(logits, -700, 700)))


def to_logits(units: np.ndarray) -> np.ndarray:
    return np.log(units) - np.log1p(-np.minimum(units, 1 - 1e-16))


def log_logistic(logits: np.ndarray) -> np.ndarray:
    """The log density of the prior, in the logits (dimensions, points)."""
    size = abs(logits)
    return -(size + 2 * np.log1p(np.exp(-size))).sum(0)


def _log_proposal(mixture: Mixture | None, logits: np.ndarray) -> np.ndarray:
    if mixture is None:
        return np.zeros(logits.shape[1])
    log_prior = log_logistic(logits)
    return np.logaddexp(
        math.log(_PRIOR_SHARE), math.log1p(-_PRIOR_SHARE) + mixture.log_density(logits) - log_prior
    )


def resample(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """How often each point is kept in a systematic resampling to `count` points."""
    edges = np.cumsum(weights)
    return np.diff(np.floor(edges / edges[-1] * count + rng.random()), prepend=0).astype(int)


class _History:
    """Every draw so far, weighted against the sum of all the proposals."""

    def __init__(self, batch: _Batch, count: int) -> None:
        self._proposals: list[tuple[Mixture | None, int]] = [(None, count)]
        self.batch = batch._replace(log_proposal=batch.log_proposal + math.log(count))

    def add(self, mixture: Mixture, batch: _Batch) -> None:
        count = batch.log_likelihood.size
        old, total = self.batch, batch.log_proposal + math.log(count)
        for earlier, size in self._proposals:
            total = np.logaddexp(total, _log_proposal(earlier, batch.logits) + math.log(size))
        grown = np.logaddexp(old.log_proposal, _log_proposal(mixture, old.logits) + math.log(count))
        self.batch = old._replace(log_proposal=grown).joined(batch._replace(log_proposal=total))
        self._proposals.append((mixture, count))

    def next_power(self, power: float, effective: float) -> float:
        """The highest power up to 1 that leaves `effective` samples; drop what no longer counts."""
        if effective_size(self.batch.weights()[0]) >= effective:
            power = 1.0
        else:
            low, high = math.log(power), 0.0
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                enough = effective_size(self.batch.weights(math.exp(middle))[0]) >= effective
                low, high = (middle, high) if enough else (low, middle)
            power = math.exp(low)
        keep = (
            np.maximum(self.batch.weights(power)[0], self.batch.weights()[0]) > _NEGLIGIBLE_WEIGHT
        )
        if keep.sum() >= 4 * effective:
            self.batch = _Batch(*(part[..., keep] for part in self.batch))
        return power

    def proposal(self, power: float, least: int, most: int, rng: np.random.Generator) -> Mixture:
        """A mixture fitted to the tempered posterior, with the care that `most` samples repay."""
        weights = self.batch.weights(power)[0]
        if effective_size(weights) < least:
            # A few outliers should draw the next proposal towards them, not be all of it.
            rank = min(least // 4, weights.size)
            weights = np.minimum(weights, max(np.partition(weights, -rank)[-rank], 1e-300))
            weights /= weights.max()
        dimensions, effective = len(self.batch.logits), min(effective_size(weights), most)
        copies = resample(weights, int(min(2 * effective, 1000 * dimensions)), rng)
        components = int(np.clip(effective / (dimensions * (dimensions + 12)), 1, 3 * dimensions))
        kept = copies > 0
        return Mixture.fit(self.batch.logits[:, kept], copies[kept] * 1.0, components, rng)


class _Run:
    def __init__(
        self, log_likelihood: Likelihood, dimensions: int, rng: np.random.Generator
    ) -> None:
        self._log_likelihood, self._dimensions, self._rng = log_likelihood, dimensions, rng
        self.evaluations, self.excess = 0, _EXCESS

    def draw(self, mixture: Mixture | None, count: int) -> _Batch:
        rng = self._rng
        from_prior = count if mixture is None else rng.binomial(count, _PRIOR_SHARE)
        logits = rng.logistic(size=(self._dimensions, from_prior))
        if mixture is not None:
            logits = np.concatenate((logits, mixture.draw(count - from_prior, rng)), axis=1)
        values = self._log_likelihood(to_units(logits))
        if isinstance(values, Weighted):
            self.excess = _WEIGHTED_EXCESS
        else:
            values = Weighted(values, np.zeros(count), np.empty((0, count)))
        if not (values.log_likelihood < np.inf).all():
            raise ValueError("the likelihood is not finite everywhere in the prior")
        self.evaluations += count
        return _Batch(logits, *values, _log_proposal(mixture, logits))

    def draw_prior(self, count: int, least: int, max_evaluations: int) -> _Batch | None:
        """The points with a likelihood above zero among `count` or more, if `least` are found."""
        batch = self.draw(None, count).possible()
        while batch.log_likelihood.size < least:
            if self.evaluations >= max_evaluations:
                return None
            batch = batch.joined(self.draw(None, _LARGEST_ROUND).possible())
        return batch

    def result(self, batch: _Batch, samples: int) -> Integral:
        weights, log_sum = batch.weights(final=True)
        copies = resample(weights, math.ceil(self.excess[0] * samples), self._rng)
        rows = self._rng.permutation(np.repeat(np.arange(copies.size), copies))
        # Counting the copies takes in both the weights' scatter and the resampling's.
        effective = effective_size(copies)
        return Integral(
            points=to_units(batch.logits[:, rows]),
            log_likelihood=batch.log_likelihood[rows],
            log_evidence=log_sum - math.log(weights.size),
            log_evidence_error=math.sqrt(max(1 / effective_size(weights) - 1 / weights.size, 0)),
            effective_samples=effective,
            evaluations=self.evaluations,
            converged=effective >= samples,
            extras=batch.extras[:, rows],
            log_followed=batch.weights()[1] - math.log(weights.size),
        )


def attempts(
    log_likelihood: Likelihood,
    dimensions: int,
    rng: np.random.Generator,
    *,
    samples: int,
    max_evaluations: int,
) -> Iterator[Integral]:
    """Ever better integrals of a likelihood over the unit cube.

    The last has at least `samples` effective samples, or else is marked as not converged once
    about `max_evaluations` are spent. There is none if the likelihood is zero nearly everywhere.
    """
    if not 1 <= samples <= MAX_SAMPLES:
        raise ValueError(f"samples must be from 1 to the limit of {MAX_SAMPLES}, not {samples}")
    run = _Run(log_likelihood, dimensions, rng)
    size, least = max(_SIZE * dimensions, 1400), max(_LEAST * dimensions, 400)
    if (first := run.draw_prior(2 * size, least // 4, max_evaluations)) is None:
        return
    history = _History(first, run.evaluations)
    power, rounds_at_one = _FIRST_POWER, 0
    while True:
        power = history.next_power(power, least)
        mixture = history.proposal(power, least, max(samples, size), rng)
        batch = run.draw(mixture, size)
        rounds_at_one += power == 1
        efficient = power == 1 and effective_size(batch.weights()[0]) > _EFFICIENT * size
        if efficient or rounds_at_one >= 2 or run.evaluations >= max_evaluations:
            # Each attempt may spend twice the last, and a failed one improves the next proposal.
            allowed = max(samples, size) * 2 ** min(rounds_at_one + 1, 30)
            while run.evaluations < max_evaluations:
                drawn = batch.log_likelihood.size
                wanted = (
                    drawn * run.excess[1] * samples / effective_size(batch.weights(final=True)[0])
                )
                if not drawn < wanted <= allowed:
                    break
                more = max(min(wanted - drawn, max_evaluations - run.evaluations), size / 4)
                batch = batch.joined(run.draw(mixture, math.ceil(more)))
            result = run.result(batch, samples)
            history.add(mixture, batch)
            weights, log_evidence = history.batch.weights(final=True)
            gap = abs(log_evidence - result.log_evidence)
            agrees = gap < _AGREEMENT + 4 * result.log_evidence_error
            converged = result.converged and agrees and effective_size(weights) >= samples
            yield replace(result, converged=converged)
            if converged or run.evaluations >= max_evaluations:
                return
        else:
            history.add(mixture, batch)
        size = min(round(size * 1.1), _LARGEST_ROUND)
