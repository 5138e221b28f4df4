"""How far a mode's amplitude A is from zero, as in arXiv:2509.08054.

With P the probability where p(A) < p(0), the significance is Φ⁻¹(1 - P/2). Both p(0) and P lie in
tails that no posterior's samples reach, so fresh points are drawn towards them.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..likelihood.problem import Problem
from ..sampling.distributions import Columns
from ..sampling.mixture import Mixture, effective_size
from ..sampling.prior import Prior
from ..sampling.sampler import log_logistic, to_units
from .rays import Loudness, Rays, has_rays, size_name

# The upper tail is followed this far, in σ.
_RESOLVED = 6.0
# The points of each round that adapts the proposals, and of those that add to the answer.
_TRIALS, _FINALS = (300,) * 12, (700, 700, 900, 1200, 1600, 2200, 3000)
# The effective points at A = 0 that end the adaptation, and that the answer needs there and in the
# upper tail, where p falls below p(0) again.
_ADAPTED, _AT_ZERO, _AT_END = 25, 60, 10
# The standard error to reach, in σ, and the number of groups of points that measure it.
_ERROR, _GROUPS = 0.03, 10
# The share of each proposal of `_Draws`.
_SHARES = np.array([0.1, 0.25, 0.25, 0.4])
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
                values[name] = low + (high - low) * to_units(row)
                log_jacobian += log_logistic(row[None])
        for label, row in zip(self._rays.proposed, points[len(self._ranges) :], strict=False):
            # A stray scale far above the amplitudes would only be lost in round-off.
            values[f"amplitude_scale_{label}"] = np.exp(np.minimum(row, np.median(row) + 7))
        if not values:
            log_jacobian -= points[0] ** 2 / 2
        return values, log_jacobian


def _sizes(amplitudes: np.ndarray, low: float, high: float, zero: float) -> np.ndarray:
    """Where to find the density: about `zero`, through the samples, and far into the upper tail."""
    median, upper = np.quantile(amplitudes, [0.5, 0.99])
    tail = upper + (upper - median) * np.array(
        [0.2, 0.45, 0.75, 1.1, 1.6, 2.2, 3, 4, 5.5, 8, 14, 25]
    )
    start = max(median / 10, 2 * zero)
    # The density may change on any scale: under a log-uniform prior, or where one polarisation is
    # measured far better than the other.
    decades = math.log10(start / (low or zero))
    near = np.geomspace(low * (1 + 1e-9) or zero, start, 2 + min(int(3 * decades), 40))
    bulk = np.linspace(start, median, 9), np.linspace(median, upper, 8)
    sizes: np.ndarray = np.concatenate(([zero / 4, zero], near, *bulk, tail))
    return np.unique(np.clip(sizes, low * (1 + 1e-9), high * (1 - 1e-9)))


def _fitted(points: np.ndarray, logs: np.ndarray, rng: np.random.Generator) -> Mixture:
    """A proposal for some amplitudes at once, from their log weights (sizes, points)."""
    weights = np.exp((logs - logs.max(1, keepdims=True)).clip(-100))
    weights = (weights / weights.sum(1, keepdims=True)).sum(0)
    # With the largest weights capped, the proposal moves towards a lone point and stays wide.
    weights = np.minimum(weights / np.sort(weights)[-2 * len(points) - 4], 1)
    effective, kept = effective_size(weights) / len(points), weights > 1e-2
    components = int(np.clip(effective / 25, 1, 4))
    return Mixture.fit(points[:, kept], weights[kept], components, rng, 1.1 + 3 / effective)


class _Draws:
    """Rays from four proposals: for the whole prior, A = 0, the posterior and its upper tail."""

    def __init__(self, rays: Rays, prior: Prior, samples: Columns) -> None:
        self._rays, self._rng = rays, np.random.default_rng(0)
        self._coordinates = _Coordinates(rays, prior, samples)
        start = self._coordinates.of_samples(self._rng)[:, :2000]
        centre, spread = start.mean(1), 3 * start.std(1) + 1e-6
        logits = np.flatnonzero(self._coordinates.bounded)
        centre[logits], spread[logits] = 0, 1.7
        wide = Mixture(np.ones(1), centre[None], np.diag(spread**2)[None])
        around = Mixture.fit(start, np.ones(start.shape[1]), 1, self._rng, 2.5)
        self._proposals = [wide, around, _fitted(start, 0 * start[:1], self._rng), around]

    def draw(self, count: int, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, Loudness]:
        """Points, and the log density (sizes, points) on their rays."""
        counts = zip(self._proposals, np.rint(count * _SHARES).astype(int), strict=True)
        points = np.hstack([proposal.draw(some, self._rng) for proposal, some in counts])
        values, log_jacobian = self._coordinates.values(points)
        logs, loudness = self._rays.log_densities(values, count, sizes, self._rng)
        return points, (logs + log_jacobian).clip(-1e300), loudness

    def rounds(
        self, counts: Sequence[int], sizes: np.ndarray, zero: int, far: float
    ) -> Iterator[np.ndarray]:
        """The log weights (sizes, points) of all rounds so far, against all their proposals.

        Each round moves the proposals towards the size of index `zero`, and those beyond `far`.
        """
        parts, used = [], Counter[Mixture]()
        for count in counts:
            parts.append(self.draw(count, sizes)[:2])
            for proposal, share in zip(self._proposals, _SHARES, strict=True):
                used[proposal] += round(count * share)
            points, logs = map(np.hstack, zip(*parts, strict=True))
            logs -= np.logaddexp.reduce(
                [q.log_density(points) + np.log(n) for q, n in used.items()]
            )
            peaks = logs.max(1)
            tail = (sizes > far) & (peaks > max(peaks[zero], peaks.max() - _RESOLVED**2 / 2) - 3)
            self._proposals[1] = _fitted(points, logs[[zero]], self._rng)
            if tail.any():
                self._proposals[3] = _fitted(points, logs[tail], self._rng)
            yield logs


def _is_settled(sizes: np.ndarray, groups: np.ndarray) -> bool:
    """Whether the jackknife's error in σ is small, from each group's ln p (groups, sizes)."""
    others = (np.logaddexp.reduce(np.delete(groups, each, 0)) for each in range(_GROUPS))
    sigmas = [_from_density(sizes, each).sigma for each in others]
    return bool(np.var(sigmas) * (_GROUPS - 1) < _ERROR**2)


def from_rays(problem: Problem, prior: Prior, samples: Columns, label: str) -> Significance:
    """The significance of a mode, given samples of the posterior to start from."""
    name = size_name(prior, label)
    low, high = prior.ranges.get(name, (0.0, math.inf))
    for each in (name, f"amplitude_scale_{label}", f"amplitude_ratio_{label}"):
        if each in prior.ranges and each not in prior.sampled:
            raise _vanishes(name)
    if not has_rays(problem, prior):
        return from_samples(name, samples[name], low)
    typical, far = np.quantile(samples[name], [0.5, 0.995])
    draws = _Draws(Rays(problem, prior, label, typical), prior, samples)
    snr, steepness = draws.draw(60, np.ones(1))[2]
    zero = _NEGLIGIBLE_SNR / max(snr, 1)
    if low / typical > zero:
        raise _vanishes(name)
    # A loud mode's likelihood rises from zero so steeply that zero must be nearer still.
    zero = max(min(zero, _NEGLIGIBLE_GAIN / steepness), low / typical * (1 + 1e-9))
    sizes = _sizes(samples[name] / typical, low / typical, high / typical, zero)
    nil = int(np.searchsorted(sizes, zero, "right")) - 1
    for done, logs in enumerate(draws.rounds(_TRIALS, sizes[nil::3], 0, far / typical)):
        if done and effective_size(np.exp(logs[0] - logs[0].max())) > _ADAPTED:
            break
    for logs in draws.rounds(_FINALS, sizes, nil, far / typical):
        peaks = logs.max(1)
        if peaks[nil] < -1e299:  # the prior's constraints may leave no small amplitude
            least = prior.draw(20_000, np.random.default_rng(0))[name].min()
            return from_samples(name, samples[name], least)
        weights = np.exp((logs - peaks[:, None]).clip(-100))
        groups = peaks + np.log(weights.reshape(len(sizes), -1, _GROUPS).sum(1).T)
        density = np.logaddexp.reduce(groups)
        if nil and density[nil] > density[:nil].max() + math.log(1.5):
            raise _vanishes(name)
        first = density[: nil + 1].argmax()
        found = _from_density(sizes[first:], density[first:])
        if density.max() - density[first] > _RESOLVED**2:
            return found
        end = np.flatnonzero(density >= density[first])[-1]
        reached = effective_size(weights[nil]) > _AT_ZERO
        covered = reached and (found.is_bound or effective_size(weights[end]) > _AT_END)
        if covered and _is_settled(sizes[first:], groups[:, first:]):
            break
    return found if reached else from_samples(name, samples[name], low)
