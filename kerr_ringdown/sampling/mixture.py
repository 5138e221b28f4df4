"""Mixtures of Student's t distributions, fitted to weighted points and used as proposals."""

from __future__ import annotations

import math

import numpy as np

# Tails this heavy outlast the exponential tails that the logit gives any bounded likelihood.
_FREEDOM = 7.0


def effective_size(weights: np.ndarray) -> float:
    """Kish's effective number of samples."""
    return float(weights.sum() ** 2 / (weights @ weights))


class Mixture:
    """Components with `shares` (k,), `centres` (k, d) and scale matrices `spreads` (k, d, d).

    Points are the columns of a (d, n) array.
    """

    def __init__(self, shares: np.ndarray, centres: np.ndarray, spreads: np.ndarray) -> None:
        self._shares, self._centres = shares / shares.sum(), centres
        self._roots = np.linalg.cholesky(spreads)
        inverses = np.linalg.inv(self._roots)
        dimensions = centres.shape[1]
        self._whiten = inverses.reshape(-1, dimensions)
        self._offsets = (inverses @ centres[..., None]).reshape(-1, 1)
        self._power = (_FREEDOM + dimensions) / 2
        self._constants = (
            np.log(self._shares)
            - np.log(np.diagonal(self._roots, axis1=1, axis2=2)).sum(1)
            + math.lgamma(self._power)
            - math.lgamma(_FREEDOM / 2)
            - dimensions / 2 * math.log(_FREEDOM * math.pi)
        )[:, None]

    def _components(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each component's log density, and 1 + (its squared distance)/ν."""
        whitened = self._whiten @ points
        whitened -= self._offsets
        whitened = whitened.reshape(*self._centres.shape, -1)
        stretch = 1 + np.einsum("kdn,kdn->kn", whitened, whitened) / _FREEDOM
        return self._constants - self._power * np.log(stretch), stretch

    def log_density(self, points: np.ndarray) -> np.ndarray:
        result = np.empty(points.shape[1])
        for begin in range(0, len(result), 1024):
            logs = self._components(points[:, begin : begin + 1024])[0]
            peak = logs.max(0)
            result[begin : begin + 1024] = peak + np.log(np.exp(logs - peak).sum(0))
        return result

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        points = rng.standard_normal((self._centres.shape[1], count))
        points *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, count))
        parts = np.split(points, np.cumsum(rng.multinomial(count, self._shares))[:-1], axis=1)
        for part, root, centre in zip(parts, self._roots, self._centres, strict=True):
            part[:] = root @ part + centre[:, None]
        return points

    @classmethod
    def fit(
        cls,
        points: np.ndarray,
        weights: np.ndarray,
        components: int,
        rng: np.random.Generator,
        wider: float = 1.0,
    ) -> Mixture:
        """Fit by expectation-maximisation, in coordinates where the points have unit covariance.

        The spreads are then made so much `wider`.
        """
        weights = weights / weights.sum()
        dimensions = len(points)
        mean = points @ weights
        centred = points - mean[:, None]
        covariance = (centred * weights) @ centred.T
        root = np.linalg.cholesky(covariance + np.diag(1e-12 * covariance.diagonal() + 1e-28))
        points = np.linalg.solve(root, centred)
        squares = (points[:, None] * points).reshape(dimensions**2, -1)
        least = 1e-10 * np.eye(dimensions)

        # Seeds drawn by their distance from the earlier ones reach small, separate peaks.
        distances = np.empty((components, len(weights)))
        odds = weights
        for index in range(components):
            seed = points[:, rng.choice(len(weights), p=odds / odds.sum()), None]
            distances[index] = ((points - seed) ** 2).sum(0)
            odds = weights * (distances[: index + 1].min(0) + 1e-12)
        members = (distances == distances.min(0)) * weights
        pulls = members
        for _ in range(12 if components > 1 else 3):
            alive = members.sum(1) > 1e-7
            members, pulls = members[alive], pulls[alive]
            shares, totals = members.sum(1), pulls.sum(1)
            centres = pulls @ points.T / totals[:, None]
            spreads = (pulls @ squares.T).reshape(-1, dimensions, dimensions)
            spreads = spreads / totals[:, None, None] - centres[:, :, None] * centres[:, None]
            # A component that rests on few points borrows the components' mean spread.
            borrowed = np.minimum(dimensions * (members**2).sum(1) / shares**2, 1.0) ** 3
            spreads = spreads + borrowed[:, None, None] * np.tensordot(shares, spreads, 1) + least
            logs, stretch = cls(shares, centres, spreads)._components(points)
            members = np.exp(logs - logs.max(0))
            members *= weights / members.sum(0)
            pulls = members / stretch
        # Small components get more than their share, so that they are measured as well.
        return cls(
            shares + 0.4 / len(shares), centres @ root.T + mean, wider * root @ spreads @ root.T
        )
