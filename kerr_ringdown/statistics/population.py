"""Deviations from Kerr that are drawn from one Gaussian, N(μ, Σ), in all events.

The method is that of Isi, Chatziioannou and Farr (arXiv:1904.08011). Kerr is μ = Σ = 0. A point
holds each parameter's mean, then each one's width, then for two parameters their correlation. One
with the means alone has Σ = 0: a value common to all events.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..likelihood.parameters import Range
from ..sampling.mixture import effective_size
from ..sampling.sampler import Integral, attempts
from .event_likelihoods import Terms

# Points are taken in blocks whose arrays, with this many entries, stay in the cache.
_CACHED_ENTRIES = 2**14
_MOST_EVALUATIONS = 1_000_000
# Samples are reweighted to leave an event out if this share of them still counts.
_REWEIGHTED = 0.4


def _log_terms(terms: Terms, points: np.ndarray) -> np.ndarray:
    """Each term's mean over the population, as logarithms (terms, points).

    With r = Rμ - c and S = 1 + RΣRᵀ, it is exp(w - rᵀS⁻¹r/2)/√det S.
    """
    dimensions = terms.offsets.shape[1]
    slopes = terms.slopes.swapaxes(0, 1)  # (rows of R, terms, parameters)
    r = slopes @ points[:dimensions] - terms.offsets.T[..., None]
    if len(points) == dimensions:
        return terms.log_heights[:, None] - (r**2).sum(0) / 2
    if dimensions == 1:
        determinant, form = 1 + slopes[0] ** 2 * points[1] ** 2, r[0] ** 2
    else:
        first, second, correlation = points[2:]
        shared = first * second * correlation
        covariance = np.array([first**2, shared, shared, second**2])
        a, b, c = (
            (slopes[i, :, :, None] * slopes[j, :, None]).reshape(-1, 4) @ covariance + (i == j)
            for i, j in ((0, 0), (0, 1), (1, 1))
        )
        determinant, form = a * c - b * b, r[0] * (c * r[0] - 2 * b * r[1]) + a * r[1] ** 2
    return terms.log_heights[:, None] - (form / determinant + np.log(determinant)) / 2


def log_likelihoods(terms: Terms, points: np.ndarray) -> np.ndarray:
    """Each event's log likelihood, as (events, points), over its own evidence."""
    starts = np.flatnonzero(np.diff(terms.owners, prepend=-1))
    ranks = np.arange(len(terms.owners)) - starts[terms.owners]
    later = [np.flatnonzero(ranks == rank) for rank in range(1, ranks.max() + 1)]
    result = np.empty((len(starts), points.shape[1]))
    size = max(_CACHED_ENTRIES // len(ranks), 32)
    for begin in range(0, points.shape[1], size):
        logs = _log_terms(terms, points[:, begin : begin + size])
        total = logs[starts]
        for rows in later:
            old, new = total[terms.owners[rows]], logs[rows]
            rest = np.exp(-np.minimum(abs(old - new), 50))
            total[terms.owners[rows]] = np.maximum(old, new) + np.log(1 + rest)
        result[:, begin : begin + size] = total
    return result


class Population(NamedTuple):
    """Equally weighted `points`, whose likelihoods and evidence in `integral` are over Kerr's."""

    points: np.ndarray
    integral: Integral

    @property
    def kerr_level(self) -> float:
        """Kerr's credible level. The prior is flat, so the density follows the likelihood."""
        return float(np.mean(self.integral.log_likelihood > 0))


def at_kerr(terms: Terms) -> np.ndarray:
    """Each event's log likelihood of no deviation: minus its own ln B for one."""
    return log_likelihoods(terms, np.zeros((terms.offsets.shape[1], 1)))[:, 0]


def sample_population(
    terms: Terms, ranges: Sequence[Range], samples: int, rng: np.random.Generator
) -> Population:
    """The posterior, under a flat prior on each of a point's coordinates."""
    lows, highs = np.transpose(ranges)[..., None]
    kerr = at_kerr(terms).sum()

    def log_likelihood(units: np.ndarray) -> np.ndarray:
        blocks = np.array_split(lows + (highs - lows) * units, 1 + units.shape[1] // 2048, axis=1)
        return np.concatenate([log_likelihoods(terms, each).sum(0) for each in blocks]) - kerr

    *_, integral = attempts(
        log_likelihood, len(ranges), rng, samples=samples, max_evaluations=_MOST_EVALUATIONS
    )
    return Population(lows + (highs - lows) * integral.points, integral)


def _without(terms: Terms, event: int) -> Terms:
    kept = Terms(*(part[terms.owners != event] for part in terms))
    return kept._replace(owners=kept.owners - (kept.owners > event))


def leave_each_out(
    terms: Terms, population: Population, ranges: Sequence[Range], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior's mean (events, coordinates), and Kerr's level, without each event in turn."""
    points, total = population.points[:, :10_000], population.integral.log_likelihood[:10_000]
    means, levels = [], []
    for event, logs in enumerate(log_likelihoods(terms, points) - at_kerr(terms)[:, None]):
        weights = np.exp(logs.min() - logs)
        if effective_size(weights) > _REWEIGHTED * len(weights):
            means.append(points @ weights / weights.sum())
            levels.append(weights[total > logs].sum() / weights.sum())
        else:
            others = sample_population(_without(terms, event), ranges, 2000, rng)
            means.append(others.points.mean(1))
            levels.append(others.kerr_level)
    return np.array(means), np.array(levels)
