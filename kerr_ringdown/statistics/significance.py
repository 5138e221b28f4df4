"""How far a mode's amplitude A is from zero, as in arXiv:2509.08054.

With P the probability where p(A) < p(0), the significance is Φ⁻¹(1 - P/2). Both p(0) and P lie in
tails that no posterior's samples reach, so fresh points are drawn towards them.
"""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..likelihood.problem import Problem
from ..sampling.distributions import Columns
from ..sampling.mixture import Mixture, effective_size
from ..sampling.prior import Prior
from .rays import Loudness, Rays, has_rays, size_name

# The upper tail is followed this far, in σ.
_RESOLVED = 6.0
# The points of each round that adapts the proposal, and of each attempt at the answer.
_TRIAL, _FINAL, _MOST_ROUNDS = 400, (1000, 2000, 4000), 12
# The effective points at A = 0 that end the adaptation, and that the answer needs.
_ADAPTED, _ENOUGH = 40, 50
# The share of each round that is spread over the whole prior.
_WIDE_SHARE = 0.1
# An amplitude counts as zero below this signal-to-noise ratio, and this gain in ln L.
_NEGLIGIBLE_SNR, _NEGLIGIBLE_GAIN = 0.05, 0.2
# Samples alone resolve a tail that holds so many of them.
_COUNTED = 20


class Significance(NamedTuple):
    """How far a mode's amplitude is from zero.

    Attributes
    ----------
    sigma : float
        In Gaussian standard deviations.
    is_bound : bool
        Whether the true value is only known to be at least `sigma`.
    """

    sigma: float
    is_bound: bool


def _sigma(probability: float) -> float:
    return abs(NormalDist().inv_cdf(min(max(probability, 1e-300), 1) / 2))


def _vanishes(name: str) -> ValueError:
    return ValueError(
        f"the prior gives {name} no density at zero, so it assumes the mode, whose significance "
        "is then undefined; use a prior that is flat near zero"
    )


def _from_density(sizes: np.ndarray, logs: np.ndarray) -> Significance:
    """From ln p at some amplitudes, between which it is linear. The first stands for zero."""
    places = np.arange(0, len(sizes) - 1 + 1e-9, 1 / 64)
    logs = np.maximum(logs - logs[0], -50)
    fine = np.interp(places, np.arange(len(sizes)), logs)
    masses = np.exp(fine - fine.max()) * np.gradient(np.interp(places, range(len(sizes)), sizes))
    sigma = _sigma(masses[fine < 0].sum() / masses.sum())
    # Where the prior's top cuts off the upper tail, P shrinks to nothing whatever the data say.
    # What remains is the σ of a Gaussian peak that stands this high over p(0).
    height = math.sqrt(2 * max(fine.max(), 0))
    if fine[-1] > 0 or sigma > height + 1:
        return Significance(min(height, sigma, _RESOLVED), True)
    return Significance(min(sigma, _RESOLVED), sigma > _RESOLVED)


def from_samples(name: str, amplitudes: np.ndarray, least: float = 0.0) -> Significance:
    """The significance from a kernel estimate, reflected at zero. The prior starts at `least`."""
    spread = amplitudes.std()
    if not least < _NEGLIGIBLE_SNR * spread:
        raise _vanishes(name)
    width = 1.06 * spread * len(amplitudes) ** -0.2
    sizes = np.linspace(0, amplitudes.max() + 4 * width, 256)
    counts = np.bincount(np.rint(amplitudes / sizes[1]).astype(int), minlength=len(sizes))
    kernel = sum(np.exp(-(((sizes[:, None] + sign * sizes) / width) ** 2) / 2) for sign in (-1, 1))
    density = kernel @ counts
    limit = _sigma(_COUNTED / len(amplitudes))
    found = _from_density(sizes, np.log(np.maximum(density, 1e-300)))
    return found if found.sigma < limit else Significance(limit, True)


class _Coordinates:
    """Unbounded coordinates of a ray's point: logits of ranges, and logarithms of scales."""

    def __init__(self, rays: Rays, prior: Prior, samples: Columns) -> None:
        self._rays, self._prior, self._samples = rays, prior, samples
        self._units = {name: abs(samples[name]).mean() for name in rays.names}
        self._ranges = {n: prior.ranges[n] for n in rays.names}
        self.bounded = np.isfinite([high - low for low, high in self._ranges.values()])

    def of_samples(self, rng: np.random.Generator) -> np.ndarray:
        """The coordinates (dimensions, count) of the posterior's samples."""
        found, samples = [], self._samples
        for (name, (low, high)), bounded in zip(self._ranges.items(), self.bounded, strict=True):
            column = samples[name]
            if bounded:
                units = np.clip((column - low) / (high - low), 1e-12, 1 - 1e-12)
            found.append(np.log(units / (1 - units)) if bounded else column / self._units[name])
        for label in self._rays.proposed:
            sizes = samples[size_name(self._prior, label)]
            found.append(np.log(sizes / np.sqrt(rng.chisquare(self._rays.per_mode, len(sizes)))))
        # With nothing to sample, one idle coordinate keeps the mixtures defined.
        return np.array(found or [rng.standard_normal(len(next(iter(samples.values()))))])

    def values(self, points: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The parameters at these points, and the log of the Jacobian."""
        values, log_jacobian = {}, np.zeros(points.shape[1])
        for (name, (low, high)), bounded, row in zip(
            self._ranges.items(), self.bounded, points, strict=False
        ):
            values[name] = row * self._units[name]
            if bounded:
                values[name] = low + (high - low) * (1 + np.tanh(row / 2)) / 2
                log_jacobian -= abs(row) + 2 * np.log1p(np.exp(-abs(row)))
        for label, row in zip(self._rays.proposed, points[len(self._ranges) :], strict=False):
            # A stray scale far above the amplitudes would only be lost in round-off.
            values[f"amplitude_scale_{label}"] = np.exp(np.minimum(row, np.median(row) + 7))
        if not values:
            log_jacobian -= points[0] ** 2 / 2
        return values, log_jacobian


def _sizes(amplitudes: np.ndarray, low: float, high: float, zero: float) -> np.ndarray:
    """Where to find the density: about `zero`, through the samples, and far into the upper tail."""
    median, upper = np.quantile(amplitudes, [0.5, 0.99])
    tail = upper + (upper - median) * np.array([0.2, 0.4, 0.7, 1, 1.4, 2, 3, 4.5, 7, 12, 25])
    start = max(median / 10, 2 * zero)
    # The density may change on any scale: under a log-uniform prior, or where one polarisation is
    # measured far better than the other.
    decades = math.log10(start / (low or zero))
    near = np.geomspace(low * (1 + 1e-9) or zero, start, 2 + min(int(3 * decades), 40))
    bulk = np.linspace(start, median, 9), np.linspace(median, upper, 8)
    sizes: np.ndarray = np.concatenate(([zero / 4, zero], near, *bulk, tail))
    return np.unique(np.clip(sizes, low * (1 + 1e-9), high * (1 - 1e-9)))


def _fitted(points: np.ndarray, logs: np.ndarray, rng: np.random.Generator) -> Mixture:
    """A proposal for every amplitude at once, from log weights (sizes, points). Zero is first."""
    totals = np.logaddexp.reduce(logs, axis=1)
    useful = totals > max(totals[0] - 3, totals.max() - _RESOLVED**2 / 2 - 3)
    useful[0] = True
    weights = np.exp(logs[useful] - totals[useful, None])
    weights = weights[0] + weights.mean(0)
    # With the largest weights capped, the proposal moves towards a lone point and stays wide.
    weights = np.minimum(weights, max(np.sort(weights)[-_ADAPTED // 4], 1e-300))
    weights /= weights.max()
    return Mixture.fit(points, weights, 1 + (effective_size(weights) > 20 * len(points)), rng)


def from_rays(problem: Problem, prior: Prior, samples: Columns, label: str) -> Significance:
    """The significance of a mode, given samples of the posterior to start from."""
    name, rng = size_name(prior, label), np.random.default_rng(0)
    low, high = prior.ranges.get(name, (0.0, math.inf))
    for each in (name, f"amplitude_scale_{label}", f"amplitude_ratio_{label}"):
        if each in prior.ranges and each not in prior.sampled:
            raise _vanishes(name)
    if not has_rays(problem, prior):
        return from_samples(name, samples[name], low)
    typical = float(np.median(samples[name]))
    rays = Rays(problem, prior, label, typical)
    coordinates = _Coordinates(rays, prior, samples)
    start = coordinates.of_samples(rng)
    centre, spread = start.mean(1), 3 * start.std(1) + 1e-6
    proposal = Mixture(np.ones(1), centre[None], 2 * np.atleast_2d(np.cov(start))[None])
    logits = np.flatnonzero(coordinates.bounded)
    centre[logits], spread[logits] = 0, 1.7
    wide = Mixture(np.ones(1), centre[None], np.diag(spread**2)[None])

    def weigh(count: int, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, Loudness]:
        few = round(_WIDE_SHARE * count)
        points = np.hstack((wide.draw(few, rng), proposal.draw(count - few, rng)))
        values, log_jacobian = coordinates.values(points)
        logs, loudness = rays.log_densities(values, count, sizes, rng)
        log_proposal = np.logaddexp(
            wide.log_density(points) + math.log(few),
            proposal.log_density(points) + math.log(count - few),
        )
        return points, logs + log_jacobian - log_proposal, loudness

    snr, steepness = weigh(50, np.ones(1))[2]
    zero = _NEGLIGIBLE_SNR / max(snr, 1)
    if low / typical > zero:
        raise _vanishes(name)
    # A loud mode's likelihood rises from zero so steeply that zero must be nearer still.
    zero = max(min(zero, _NEGLIGIBLE_GAIN / steepness), low / typical * (1 + 1e-9))
    sizes = _sizes(samples[name] / typical, low / typical, high / typical, zero)
    nil = int(np.searchsorted(sizes, zero, "right"))
    for done in range(_MOST_ROUNDS):
        points, logs, _ = weigh(_TRIAL, sizes[nil - 1 :: 3])
        if not np.isfinite(logs[0]).any():
            return from_samples(name, samples[name], _least(prior, name))
        proposal = _fitted(points, logs, rng)
        if done and _effective(logs[0]) > _ADAPTED:
            break
    for count in _FINAL:
        points, logs, _ = weigh(count, sizes)
        density = np.logaddexp.reduce(logs, axis=1).clip(-1e300)
        first = density[:nil].argmax()
        if nil > 1 and density[nil - 1] > density[: nil - 1].max() + math.log(1.5):
            raise _vanishes(name)
        if _effective(logs[nil - 1]) > _ENOUGH or density.max() - density[first] > _RESOLVED**2:
            return _from_density(sizes[first:], density[first:])
        proposal = _fitted(points, logs[nil - 1 :], rng)
    return from_samples(name, samples[name], low)


def _effective(logs: np.ndarray) -> float:
    return effective_size(np.exp(logs - logs.max())) if np.isfinite(logs).any() else 0.0


def _least(prior: Prior, name: str) -> float:
    """The least amplitude that the prior's constraints leave."""
    return float(prior.draw(20_000, np.random.default_rng(0))[name].min())
