"""Events' likelihoods of one or two deviations, as sums of Gaussians fitted to their samples.

A histogram of an event's samples is fitted with the likelihood times the prior, over the span of
the samples alone. So the prior is divided out, and its edge is not taken for the likelihood's.
A term is exp(w - |Rδ - c|²/2), which is flat where R = 0, and has a closed-form convolution.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

# The bins along each axis, by the number of axes.
_BINS = {1: 64, 2: 24}
_MOST_TERMS, _MOST_STEPS, _EVENTS_AT_ONCE = 5, 60, 32
# A term may peak beyond the samples by about this many of its own widths.
_OUTSIDE = 2.0
# Another term is tried where a patch of bins is so many σ off. The span is 2 wide.
_MISFIT, _PATCH = 2.3, 0.12


class Samples(NamedTuple):
    """An event's samples (parameters, count), their weights, and its prior's density there."""

    points: np.ndarray
    weights: np.ndarray
    prior: Callable[[np.ndarray], np.ndarray]


class Terms(NamedTuple):
    """The terms of all events. Each likelihood is over its event's evidence."""

    log_heights: np.ndarray  # w: (terms,)
    slopes: np.ndarray  # R: (terms, parameters, parameters)
    offsets: np.ndarray  # c: (terms, parameters)
    owners: np.ndarray  # each term's event, ascending


def _span(values: np.ndarray) -> tuple[float, float]:
    """The samples' range, less any strays that would coarsen the bins."""
    low, high = np.quantile(values, [0.01, 0.99])
    return max(values.min(), 2 * low - high), min(values.max(), 2 * high - low)


def _binned(event: Samples, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The counts, those that a likelihood of 1 would give, and the map from (δ, 1) to (x, 1).

    The bins' centres, `grid`, fill the cube |x| < 1. It is sheared to follow a correlation.
    """
    points, dimensions = event.points, len(event.points)
    bins, shear = _BINS[dimensions], np.eye(dimensions)
    if dimensions == 2:
        shear[1, 0] = -np.cov(points)[0, 1] / np.var(points[0], ddof=1)
    sheared = shear @ points
    (lows, highs), (firsts, lasts) = (
        np.transpose([_span(row) for row in each])[..., None] for each in (points, sheared)
    )
    to_cube = np.eye(dimensions + 1)
    to_cube[:-1] = np.hstack((2 * shear, -firsts - lasts)) / (lasts - firsts)
    kept = ((lows < points) & (points < highs) & (firsts < sheared) & (sheared < lasts)).all(0)
    cells = ((sheared[:, kept] - firsts) / (lasts - firsts) * bins).astype(int).clip(0, bins - 1)
    # A chain's repeated samples are not independent ones.
    distinct = np.bincount(np.unique(points[0], return_inverse=True)[1], event.weights)
    effective = max(distinct.sum() ** 2 / (distinct @ distinct), len(event.weights) / 10)
    weights = event.weights[kept] * effective / event.weights.sum()
    counts = np.bincount(
        np.ravel_multi_index(tuple(cells), [bins] * dimensions), weights, grid.shape[1]
    )

    from_cube = np.linalg.inv(to_cube)[:-1]
    centres, inside = from_cube @ grid, 1.0
    if dimensions == 2:
        half = from_cube[1, 1] / bins
        strips = centres[1] + from_cube[1, 0] / bins * np.linspace(-0.9, 0.9, 10)[:, None]
        overlaps = np.minimum(strips + half, highs[1]) - np.maximum(strips - half, lows[1])
        inside = overlaps.clip(0).mean(0) / (2 * half)
    volume = np.prod((lasts - firsts) / bins)
    exposure = effective * volume * inside * event.prior(centres.clip(lows, highs))
    return counts * (exposure > 0), exposure, to_cube


class _Fit:
    """Poisson fits of some events' histograms (events, bins), by Levenberg and Marquardt's method.

    Their `terms` are (events, terms, numbers): w, then the rows of [R, -c] in the cube.
    """

    def __init__(self, counts: np.ndarray, exposure: np.ndarray, grid: np.ndarray) -> None:
        self._counts, self._exposure, self._grid = counts, exposure, grid
        self._dimensions = len(grid) - 1

    def _model(self, terms: np.ndarray, events: np.ndarray) -> tuple[np.ndarray, ...]:
        """The cost, each term's counts, its Rx - c, its nearest bin, and how far out it peaks."""
        exposure = self._exposure[events, None]
        scaled = terms[..., 1:].reshape(*terms.shape[:2], self._dimensions, -1) @ self._grid
        squares = (scaled**2).sum(2)  # (events, terms, bins)
        parts = np.exp(np.clip(terms[..., :1] - squares / 2, -200, 200)) * exposure
        nearest = np.where(exposure > 0, squares, np.inf).argmin(-1)[..., None]
        excess = (np.take_along_axis(squares, nearest, -1) - _OUTSIDE**2).clip(0)
        rates = parts.sum(1) + 1e-100
        cost = (rates - self._counts[events] * np.log(rates)).sum(1) + (excess**2).sum((1, 2)) / 2
        return cost, parts, scaled, nearest, excess

    def improved(self, terms: np.ndarray, events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best terms near these, and their costs."""
        terms, damping = terms.copy(), np.ones(len(events))
        costs, active = self._model(terms, events)[0], np.arange(len(events))
        size, identity = terms[0].size, np.eye(terms[0].size)
        # No term may be narrower than a bin.
        row = [_BINS[self._dimensions] / 2] * self._dimensions + [np.inf]
        limits = np.r_[np.inf, row * self._dimensions]
        for _ in range(_MOST_STEPS):
            _, parts, scaled, nearest, excess = self._model(terms[active], events[active])
            rates = parts.sum(1)[:, None] + 1e-100
            # The derivatives of each term's logarithm: (events, terms, numbers, bins).
            slopes = np.ones((*parts.shape[:2], terms.shape[-1], parts.shape[-1]))
            slopes[:, :, 1:] = -(scaled[:, :, :, None] * self._grid).reshape(slopes[:, :, 1:].shape)
            pulls = -2 * np.take_along_axis(slopes, nearest[..., None], -1)[..., 0] * (excess > 0)
            pulls[..., 0] = 0
            slopes *= (parts / np.sqrt(rates))[:, :, None]
            slopes = slopes.reshape(len(active), size, -1)
            misfits = (self._counts[events[active], None] - rates) / np.sqrt(rates)
            gradient = slopes @ misfits.swapaxes(1, 2) - (pulls * excess).reshape(-1, size, 1)
            held = np.einsum("eki,ekj,kl->ekilj", pulls, pulls, np.eye(terms.shape[1]))
            curvature = slopes @ slopes.swapaxes(1, 2) + held.reshape(-1, size, size)
            step = np.linalg.solve(curvature + damping[active, None, None] * identity, gradient)
            trial = np.clip(terms[active] + step.reshape(-1, *terms.shape[1:]), -limits, limits)
            gains = costs[active] - self._model(trial, events[active])[0]
            better = gains > 0
            terms[active[better]] = trial[better]
            costs[active[better]] -= gains[better]
            damping[active] = np.maximum(damping[active] * np.where(better, 0.3, 8), 1e-3)
            if not (active := active[abs(gains) > 3e-3 * terms.shape[1] ** 2]).size:
                break
        return terms, costs

    def _term(self, event: int, counts: np.ndarray) -> np.ndarray:
        """A term with about the size, the mean and the covariance of these counts."""
        points, width = self._grid[:-1], 2 / _BINS[self._dimensions]
        mean = points @ counts / counts.sum()
        centred = points - mean[:, None]
        spread = (centred * counts) @ centred.T / counts.sum() + width**2 * np.eye(len(mean))
        slope = np.linalg.inv(np.linalg.cholesky(spread))
        unit = np.exp(-((slope @ centred) ** 2).sum(0) / 2) @ self._exposure[event]
        return np.r_[np.log(counts.sum() / unit), np.column_stack((slope, -slope @ mean)).ravel()]

    def best(self, patches: np.ndarray) -> list[np.ndarray]:
        """Each event's terms: as many as improve its fit by more than chance would."""
        events = np.arange(len(self._counts))
        first = np.array([[self._term(*each)] for each in enumerate(self._counts)])
        terms, costs = self.improved(first, events)
        found, chance = list(terms), 3 * self._dimensions + 3
        while terms.shape[1] < _MOST_TERMS:
            rates = self._model(terms, events)[1].sum(1)
            misfits = (self._counts[events] - rates) @ patches / np.sqrt(rates @ patches**2 + 1)
            if not (poor := abs(misfits).max(1) > _MISFIT).any():
                break
            events, centres = events[poor], misfits[poor].argmax(1)
            added = [
                [self._term(event, 0.3 * patches[centre] * (self._counts[event] + 1e-3))]
                for event, centre in zip(events, centres, strict=True)
            ]
            terms, lower = self.improved(np.concatenate((terms[poor], added), axis=1), events)
            if not (kept := lower < costs[poor] - chance).any():
                break
            events, terms, costs = events[kept], terms[kept], lower[kept]
            for event, each in zip(events, terms, strict=True):
                found[event] = each
        return found


def fit_events(events: Sequence[Samples]) -> Terms:
    """Fit each event's likelihood."""
    dimensions = len(events[0].points)
    bins = _BINS[dimensions]
    points = (2 * np.indices([bins] * dimensions).reshape(dimensions, -1) + 1) / bins - 1
    grid = np.vstack((points, np.ones(points.shape[1])))
    patches = np.exp(-(((points[..., None] - points[:, None]) / _PATCH) ** 2).sum(0) / 2)
    patches[patches < 1e-30] = 0
    counts, exposure, maps = map(np.array, zip(*(_binned(e, grid) for e in events), strict=True))
    found = []
    for begin in range(0, len(events), _EVENTS_AT_ONCE):
        chosen = slice(begin, begin + _EVENTS_AT_ONCE)
        found += _Fit(counts[chosen], exposure[chosen], grid).best(patches)
    owners = np.repeat(np.arange(len(events)), [len(each) for each in found])
    terms = np.concatenate(found)
    rows = terms[:, 1:].reshape(len(terms), dimensions, -1) @ maps[owners]
    return Terms(terms[:, 0], rows[..., :-1], -rows[..., -1], owners)
