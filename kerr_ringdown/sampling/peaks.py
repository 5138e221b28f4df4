"""The search for every narrow peak of the likelihood.

A loud signal has aliases: any mode can take another's place, at another mass and spin. They are
found by climbing the likelihood maximised over the amplitudes, whose hills are as broad as the
modes' bandwidths, however loud the signal is.
"""

from __future__ import annotations

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..likelihood.marginal import Marginal
from ..likelihood.orthonormal import Orthonormal
from ..likelihood.problem import Problem
from .amplitudes import Integrand
from .mixture import effective_size
from .prior import rows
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

    def distance(self, omega: np.ndarray) -> np.ndarray:
        """How far its loud modes are from `omega` (modes, points), in their damping rates."""
        ours = self.omega[self.loud, None]
        return (abs(omega[self.loud] - ours) / ours.imag).mean(0)


class _Landscape:
    """ln(L·prior), maximised over the amplitudes, in the logits that set the frequencies."""

    def __init__(self, problem: Problem, integrand: Integrand) -> None:
        self._integrand, self._modes = integrand, len(problem.labels)
        # Free polarisation holds every inclination, so the search needs no angles.
        self._marginal = Marginal(
            problem.network, problem.response, problem.spectrum, free_polarization=True
        )

    def _points(self, logits: np.ndarray) -> np.ndarray:
        points = np.full((self._integrand.dimensions, logits.shape[1]), 0.5)
        points[self._integrand.spectrum_axes] = to_units(logits.clip(-30, 30))
        return points

    def omega(self, logits: np.ndarray) -> np.ndarray:
        return self._integrand.omega(self._points(logits))

    def heights(self, logits: np.ndarray) -> np.ndarray:
        """At `logits` (..., dimensions)."""
        flat = logits.reshape(-1, logits.shape[-1]).T
        values, allowed = self._integrand.parameters(self._points(flat))
        heights = np.full(len(allowed), -np.inf)
        for block, equations in self._marginal.unit_blocks(rows(values, allowed)):
            projections = Orthonormal(equations.matrix, self._modes).projections
            heights[np.flatnonzero(allowed)[block]] = (projections**2).sum(0) / 2
        return (heights + log_logistic(flat)).reshape(logits.shape[:-1])

    def peak(self, centre: np.ndarray, log_bound: float) -> Peak:
        """The peak at these logits. Its loud modes are picked greedily."""
        values = self._integrand.parameters(self._points(centre[:, None]))[0]
        ((_, equations),) = self._marginal.unit_blocks(values)

        def power(modes: list[int]) -> float:
            chosen = np.arange(4 * self._modes).reshape(4, -1)[:, modes].ravel()
            matrix = equations.matrix[np.r_[chosen, -1]][:, chosen]
            return float((Orthonormal(matrix, len(modes)).projections ** 2).sum())

        loud: list[int] = []
        explained = 0.0
        while others := [mode for mode in range(self._modes) if mode not in loud]:
            best, mode = max((power([*loud, mode]), mode) for mode in others)
            if best < explained + _LOUD:
                break
            loud, explained = [*loud, mode], best
        return Peak(np.array(loud, int), equations.omega[:, 0], log_bound)


def _climb(landscape: _Landscape, centres: np.ndarray) -> list[tuple[np.ndarray, float]]:
    """Newton's method from each of `centres` (starts, dimensions): the summits, and their ln Z.

    The finite differences are taken along `axes` that settle at one standard deviation.
    """
    size = centres.shape[1]
    unit, pairs = np.eye(size), list(combinations(range(size), 2))
    forward = np.array([*unit, *(unit[i] + unit[j] for i, j in pairs)])
    stencil = np.vstack((np.zeros(size), forward, -forward))
    axes = np.tile(0.01 * unit, (len(centres), 1, 1))  # (starts, dimensions, axes)
    summits: list[tuple[np.ndarray, float]] = []
    for climb in range(_CLIMBS):
        values = landscape.heights(centres[:, None] + stencil @ axes.swapaxes(1, 2))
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
        reached = landscape.heights(trials)
        centres, tops = trials[np.arange(len(trials)), reached.argmax(1)], reached.max(1)
        settled = (tops - values[:, 0] < 0.05) & (abs(strengths).max(1) < 4) & (climb > 3)
        settled |= climb == _CLIMBS - 1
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
    heights = landscape.heights(to_logits(units)) - log_logistic(to_logits(units).T)
    allowed = np.isfinite(heights)
    if not allowed.any() or effective_size(np.exp(heights - heights.max())) > _BROAD:
        return []
    units = units[np.argsort(-heights)[: allowed.sum()]]

    # Start from the high points that have no higher neighbour.
    high = units[: _SCAN // 4]
    distances = (units**2).sum(1) - 2 * high @ units.T  # squared, but for a constant in each row
    neighbours = np.argsort(distances, axis=1)[:, : 4 * dimensions + 1]
    starts = np.flatnonzero(neighbours.min(1) == np.arange(len(high)))[: 4 * modes]
    summits = _climb(landscape, to_logits(units[starts]))
    # Then from where each mode comes closest to each loud one of the best summit.
    best = landscape.peak(*max(summits, key=lambda summit: summit[1]))
    if modes > 1 and best.loud.size:
        misses = abs(landscape.omega(to_logits(units).T)[:, None] - best.omega[best.loud, None])
        summits += _climb(landscape, to_logits(units[np.unique(misses.argmin(-1))]))

    peaks: list[Peak] = []
    for centre, log_bound in sorted(summits, key=lambda summit: -summit[1]):
        omega = landscape.omega(centre[:, None])
        if all(peak.distance(omega) > _SAME for peak in peaks):
            peak = landscape.peak(centre, log_bound)
            peaks += [peak] if peak.loud.size else []
    return peaks
