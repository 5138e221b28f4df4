"""The search for every narrow peak of the likelihood.

A loud signal has aliases: any mode can take another's place, at another mass and spin. They are
found by climbing the likelihood maximised over the amplitudes, whose hills are as broad as the
modes' bandwidths, however loud the signal is.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..likelihood.marginal import quadrature_products
from ..likelihood.orthonormal import Orthonormal
from ..likelihood.problem import Problem
from .amplitudes import Integrand
from .mixture import effective_size
from .sampler import log_logistic, to_logits, to_units

# If this many of the scan's points share the likelihood, it is too broad to hide a peak.
_SCAN, _BROAD = 1024, 10
_CLIMBS, _STEP_LENGTHS = 40, np.array([0, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 1, 2, 4])
# A mode is loud if it adds this much to the squared signal-to-noise ratio.
_LOUD = 60.0
# Summits within this `Peak.distance` are one peak.
_SAME = 0.3


class Peak(NamedTuple):
    """A peak, known by which modes are `loud` there, and at which ω̃."""

    loud: np.ndarray
    omega: np.ndarray
    log_bound: float  # its ln Z by Laplace's method, if the amplitudes cost nothing
    centre: np.ndarray  # in the logits of the parameters that set the frequencies

    def distance(self, omega: np.ndarray) -> np.ndarray:
        """How far its loud modes are from `omega` (modes, points), in their damping rates."""
        ours = self.omega[self.loud, None]
        return (abs(omega[self.loud] - ours) / ours.imag).mean(0)


class _Landscape:
    """ln L, maximised over the amplitudes, in the logits that set the frequencies.

    Each detector has amplitudes of its own. That holds every inclination, sky and calibration.
    """

    def __init__(self, problem: Problem, integrand: Integrand) -> None:
        self._integrand, self._network = integrand, problem.network

    def omega(self, logits: np.ndarray) -> np.ndarray:
        points = np.full((self._integrand.dimensions, logits.shape[1]), 0.5)
        points[self._integrand.spectrum_axes] = to_units(logits.clip(-30, 30))
        return self._integrand.omega(points)

    def _powers(self, omega: np.ndarray) -> np.ndarray:
        """The squared signal-to-noise ratio of the best fit of these modes (modes, points)."""
        gram, data = quadrature_products(self._network, omega, np.ones(omega.shape))
        matrix = np.dstack(list(np.concatenate((gram, data[:, None]), axis=1)))
        return (Orthonormal(matrix, len(omega)).projections ** 2).reshape(-1, len(omega.T)).sum(0)

    def __call__(self, logits: np.ndarray) -> np.ndarray:
        omega = self.omega(logits)
        allowed, heights = omega.any(0), np.full(logits.shape[1], -np.inf)
        if allowed.any():
            heights[allowed] = self._powers(np.ascontiguousarray(omega[:, allowed])) / 2
        return heights

    def peak(self, centre: np.ndarray, log_bound: float) -> Peak:
        """The peak at these logits. Its loud modes are picked greedily."""
        omega, explained = self.omega(centre[:, None])[:, 0], 0.0
        loud: list[int] = []
        while others := [mode for mode in range(len(omega)) if mode not in loud]:
            powers = self._powers(omega[[[*loud, mode] for mode in others]].T.copy())
            if powers.max() < explained + _LOUD:
                break
            loud, explained = [*loud, others[powers.argmax()]], powers.max()
        return Peak(np.array(loud, int), omega, log_bound, centre)


def climb(
    log_likelihood: Callable[[np.ndarray], Any], centres: np.ndarray
) -> list[tuple[np.ndarray, float]]:
    """Newton's method from each of `centres` (starts, dimensions): the summits, and their ln Z.

    The finite differences are taken along `axes` that settle at one standard deviation.
    """
    size = centres.shape[1]

    def heights(logits: np.ndarray) -> np.ndarray:
        flat = logits.reshape(-1, size).T
        return (log_likelihood(flat) + log_logistic(flat)).reshape(logits.shape[:-1])

    unit, pairs = np.eye(size), list(combinations(range(size), 2))
    forward = np.array([*unit, *(unit[i] + unit[j] for i, j in pairs)])
    stencil = np.vstack((np.zeros(size), forward, -forward))
    axes = np.tile(0.01 * unit, (len(centres), 1, 1))  # (starts, dimensions, axes)
    summits: list[tuple[np.ndarray, float]] = []
    for done in range(_CLIMBS):
        values = heights(centres[:, None] + stencil @ axes.swapaxes(1, 2))
        # Beyond a constraint, the hill is taken to fall by one.
        rises = np.nan_to_num(values[:, 1:] - values[:, :1], neginf=-1.0)
        ahead, behind = np.split(rises, 2, axis=1)
        slopes, bends = (ahead - behind)[:, :size] / 2, -(ahead + behind)
        curvature = bends[:, :size, None] * unit
        for index, (i, j) in enumerate(pairs, size):
            mixed = (bends[:, index] - bends[:, i] - bends[:, j]) / 2
            curvature[:, i, j] = curvature[:, j, i] = mixed
        strengths, directions = np.linalg.eigh(curvature)
        rescaled = directions / np.sqrt(np.maximum(abs(strengths), 0.1))[:, None]
        steps = np.einsum("sij,skj,sk->si", axes @ rescaled, rescaled, slopes)
        # No step or axis outgrows the prior.
        steps /= np.maximum(abs(steps).max(1, keepdims=True), 1)
        bases, lengths, _ = np.linalg.svd(axes @ rescaled)
        lengths = np.minimum(lengths, 1.0)
        axes = bases * lengths[:, None]

        trials = centres[:, None] + _STEP_LENGTHS[:, None] * steps[:, None]
        reached = heights(trials)
        centres, tops = trials[np.arange(len(trials)), reached.argmax(1)], reached.max(1)
        settled = (tops - values[:, 0] < 0.05) & (abs(strengths).max(1) < 4) & (done > 3)
        settled |= done == _CLIMBS - 1
        bounds = tops + np.log(lengths * math.sqrt(2 * math.pi)).sum(1)
        summits += zip(centres[settled], bounds[settled], strict=True)
        centres, axes = centres[~settled], axes[~settled]
        if settled.all():
            break
    return summits


def find_peaks(problem: Problem, integrand: Integrand, rng: np.random.Generator) -> list[Peak]:
    """The distinct peaks of a loud signal, with the most promising first. Else none."""
    landscape, modes = _Landscape(problem, integrand), len(problem.labels)
    if not (dimensions := len(integrand.spectrum_axes)):
        return []
    units = rng.random((_SCAN, dimensions))
    heights = landscape(to_logits(units).T)
    allowed = np.isfinite(heights)
    if not allowed.any() or effective_size(np.exp(heights - heights.max())) > _BROAD:
        return []
    units = units[np.argsort(-heights)[: allowed.sum()]]

    # Start from the high points that have no higher neighbour.
    high = units[: _SCAN // 4]
    distances = (units**2).sum(1) - 2 * high @ units.T  # squared, but for a constant in each row
    neighbours = np.argsort(distances, axis=1)[:, : 4 * dimensions + 1]
    starts = np.flatnonzero(neighbours.min(1) == np.arange(len(high)))[: 4 * modes]
    summits = climb(landscape, to_logits(units[starts]))
    # Then from where each mode comes closest to each loud one of the best summit.
    best = landscape.peak(*max(summits, key=lambda summit: summit[1]))
    if modes > 1 and best.loud.size:
        misses = abs(landscape.omega(to_logits(units).T)[:, None] - best.omega[best.loud, None])
        summits += climb(landscape, to_logits(units[np.unique(misses.argmin(-1))]))

    peaks: list[Peak] = []
    for centre, log_bound in sorted(summits, key=lambda summit: -summit[1]):
        omega = landscape.omega(centre[:, None])
        if all(peak.distance(omega) > _SAME for peak in peaks):
            peak = landscape.peak(centre, log_bound)
            peaks += [peak] if peak.loud.size else []
    return peaks
