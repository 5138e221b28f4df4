"""bilby's priors, as the core's distributions."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from kerr_ringdown.likelihood.parameters import Range
from kerr_ringdown.sampling.distributions import Columns

_BISECTIONS = 36


class Single:
    """A prior on one parameter, which may be conditional. `priors` holds it by its name."""

    def __init__(self, name: str, prior: Any, support: Range) -> None:
        self.priors, self.ranges = {name: prior}, {name: support}
        self.given = tuple(getattr(prior, "required_variables", ()))
        # A conditional prior changes itself at each call.
        self._name, self._prior = name, copy.deepcopy(prior) if self.given else prior

    def _each(self, method: Any, column: np.ndarray, values: Columns) -> np.ndarray:
        given = {name: values[name] for name in self.given}
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            try:
                return np.zeros(column.shape) + method(column, **given)
            except (TypeError, ValueError):  # written for one number at a time
                return np.vectorize(method, otypes=[float])(column, **given)

    def transform(self, units: np.ndarray, values: Columns) -> np.ndarray:
        drawn = self._each(self._prior.rescale, np.clip(units[0], 1e-16, 1 - 1e-16), values)
        if not np.isfinite(drawn).all():
            raise ValueError(f"the prior on {self._name} gives values that are not finite")
        # Round-off can carry a value just past a bound.
        return (
            drawn[None]
            if self.given
            else drawn.clip(self._prior.minimum, self._prior.maximum)[None]
        )

    def log_density(self, values: Columns) -> np.ndarray:
        column = values[self._name]
        logs = self._each(self._prior.ln_prob, column, values)
        if np.isnan(logs).all() and np.isfinite(column).all() and not self.given:
            raise ValueError(f"the prior on {self._name} has no density; define its prob method")
        return logs


class Joint:
    """The priors that share one of bilby's joint distributions."""

    given = ()

    def __init__(self, priors: Mapping[str, Any], ranges: Mapping[str, Range]) -> None:
        self._dist = next(iter(priors.values())).dist
        self.priors, self.ranges = dict(priors), {name: ranges[name] for name in self._dist.names}

    def transform(self, units: np.ndarray, values: Columns) -> np.ndarray:
        return np.reshape(self._dist.rescale(units.T.clip(1e-16, 1 - 1e-16)), units.shape[::-1]).T

    def log_density(self, values: Columns) -> np.ndarray:
        return np.atleast_1d(self._dist.ln_prob(np.transpose([values[n] for n in self.ranges])))


class GaussianMixture(Joint):
    """A ``MultivariateGaussianDist``, whose own methods pick a component at random, and loop."""

    def __init__(self, priors: Mapping[str, Any], ranges: Mapping[str, Range]) -> None:
        super().__init__(priors, ranges)
        weights = np.array(self._dist.weights, float)[:, None]
        self._log_shares = np.log(weights / weights.sum())  # (components, 1)
        self._means = np.array(self._dist.mus, float)[..., None]  # (components, parameters, 1)
        self._roots = np.linalg.cholesky(np.array(self._dist.covs, float))

    def transform(self, units: np.ndarray, values: Columns) -> np.ndarray:
        """Each parameter is a quantile of its distribution given those before: a mixture too."""
        result, log_shares = np.empty(units.shape), self._log_shares
        means = self._means + np.zeros(units.shape)  # (components, parameters, points)
        for index, unit in enumerate(units.clip(1e-15, 1 - 1e-15)):
            shares = np.exp(log_shares - logsumexp(log_shares, axis=0))
            mean, width = means[:, index], self._roots[:, index, index, None]
            quantiles = mean + width * ndtri(unit)
            low, high = quantiles.min(0), quantiles.max(0)
            for _ in range(_BISECTIONS if len(mean) > 1 else 0):
                middle = (low + high) / 2
                below = (shares * ndtr((middle - mean) / width)).sum(0) < unit
                low, high = np.where(below, middle, low), np.where(below, high, middle)
            result[index] = low
            normal = (low - mean) / width
            log_shares = log_shares - normal**2 / 2 - np.log(width)
            means = means + self._roots[:, :, index, None] * normal[:, None]
        return result

    def log_density(self, values: Columns) -> np.ndarray:
        normal = np.linalg.solve(self._roots, [values[n] for n in self.ranges] - self._means)
        widths = np.diagonal(self._roots, axis1=1, axis2=2) * math.sqrt(2 * math.pi)
        logs = self._log_shares - (normal**2).sum(1) / 2 - np.log(widths).sum(1)[:, None]
        return logsumexp(logs, axis=0)
