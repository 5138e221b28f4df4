"""An integration that loses no peak.

Tempering can lose one of several narrow peaks. So the cube is cut into a cell around each, and a
cell that may matter, and in which the integration of the whole has too few points, gets its own.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from .amplitudes import Integrand
from .mixture import effective_size
from .peaks import Peak, climb
from .sampler import Integral, Likelihood, Weighted, attempts, resample, to_units

# A cell holds the points nearest its peak, up to this `Peak.distance`.
_RADIUS = 2.0
# A part with less than this share of the evidence does not matter.
_NEGLIGIBLE = 0.002
# With this many distinct points in a cell, an integration has measured it.
_SEEN = 30
# Laplace's method starts with the scales at each of these logits, as a mode may be on or off at a
# summit. Its ln Z is trusted to within this margin for each dimension.
_STARTS, _MARGIN = np.array([0.0, -3, -6, -10]), 1.5
# Where ln L is this high, a signal-to-noise ratio of 100, the whole is hard to integrate if it has
# rival peaks. It is given so many evaluations, and 20 for each sample, before the cells take over.
_VERY_LOUD, _RIVAL, _PATIENCE = 5000.0, 30.0, 150_000


class Integrator:
    """Integrations to so many effective `samples`, which share one budget of evaluations."""

    def __init__(self, samples: int, max_evaluations: int, seed: int) -> None:
        self._samples, self.remaining = samples, max_evaluations
        # Peaks and cells have a random stream of their own, so that they change nothing else.
        self.rng, self.spare_rng = np.random.default_rng(seed), np.random.default_rng([seed, 1])

    def _attempts(
        self, integrand: Integrand, likelihood: Likelihood, rng: np.random.Generator, most: int
    ) -> Iterator[Integral]:
        def counted(points: np.ndarray) -> np.ndarray | Weighted:
            self.remaining -= points.shape[1]
            return likelihood(points)

        budget = {"samples": self._samples, "max_evaluations": most}
        for integral in attempts(counted, integrand.dimensions, rng, **budget):
            yield integral
            if integrand.has_failed(integral) or self.remaining <= 0:
                return

    def integrate(self, integrand: Integrand, peaks: Sequence[Peak]) -> Integral:
        """The integral over the cube. If no peak is missed, it is as if none were known."""

        def cell_of(points: np.ndarray) -> np.ndarray:
            omega = integrand.omega(points)
            distances = [peak.distance(omega) for peak in peaks]
            return np.argmin([*distances, np.full(points.shape[1], _RADIUS)], axis=0)

        def of_cell(cell: int) -> Iterator[Integral]:
            def likelihood(plain: np.ndarray) -> np.ndarray | Weighted:
                points, log_factor = integrand.nested(plain)
                values = integrand(points, (log_factor > -np.inf) & (cell_of(points) == cell))
                (values.log_likelihood if isinstance(values, Weighted) else values)[:] += log_factor
                return values

            for part in self._attempts(integrand, likelihood, self.spare_rng, self.remaining):
                points, log_factor = integrand.nested(part.points)
                yield replace(part, points=points, log_likelihood=part.log_likelihood - log_factor)

        @cache
        def log_bound(cell: int) -> float:
            """A closer bound than its peak's, by Laplace's method on the likelihood itself."""

            def likelihood(logits: np.ndarray) -> np.ndarray | Weighted:
                points = to_units(logits.clip(-30, 30))
                return integrand(points, cell_of(points) == cell)

            starts = np.zeros((len(_STARTS), integrand.dimensions))
            starts[:, integrand.scale_axes] = _STARTS[:, None]
            starts[:, integrand.spectrum_axes] = peaks[cell].centre
            return max(bound for _, bound in climb(likelihood, starts)) + _MARGIN * len(starts.T)

        most = self.remaining
        if len(peaks) > 1 and peaks[1].log_bound > max(peaks[0].log_bound - _RIVAL, _VERY_LOUD):
            most = min(most, _PATIENCE + 20 * self._samples)
        *_, whole = None, *self._attempts(integrand, integrand, self.rng, most)
        if whole is None:
            raise ValueError(
                f"the prior or the likelihood is zero at nearly all of {most} points; narrow the "
                "priors to what the constraints allow, or raise max_evaluations"
            )
        if not peaks:
            return whole

        cells = cell_of(whole.points)
        seen = np.bincount(
            cells[np.unique(whole.points[0], return_index=True)[1]], None, len(peaks)
        )
        runs: dict[int, Iterator[Integral]] = {}
        parts: dict[int, Integral] = {}
        while True:
            outside = ~np.isin(cells, list(parts))
            share = max(outside.mean(), 1e-300)
            log_evidences = [whole.log_evidence + math.log(share)]
            log_evidences += [part.log_evidence for part in parts.values()]
            total = float(np.logaddexp.reduce(log_evidences))
            least = total + math.log(_NEGLIGIBLE)
            pending = [
                cell
                for cell, peak in enumerate(peaks)
                if (cell in parts or not whole.converged or seen[cell] < _SEEN)
                and _unsettled(peak, parts.get(cell)) > least
                and (cell in parts or not integrand.scale_axes or log_bound(cell) > least)
            ]
            if not pending or self.remaining <= 0:
                break
            cell = min(pending, key=lambda cell: cell in parts)
            if (further := next(runs.setdefault(cell, of_cell(cell)), None)) is None:
                break
            parts[cell] = further

        converged = not pending and (whole.converged or log_evidences[0] < least)
        # The scatter of the cells' share among the points of the whole.
        scatter = math.sqrt(-math.expm1(log_evidences[0] - total) / whole.effective_samples)
        agrees = abs(total - whole.log_evidence) < 2 * _NEGLIGIBLE + 3 * scatter
        if not parts or (whole.converged and agrees):
            return replace(whole, converged=converged)
        return self._pooled([whole, *parts.values()], log_evidences, outside, converged)

    def _pooled(
        self,
        parts: list[Integral],
        log_evidences: list[float],
        outside: np.ndarray,
        converged: bool,
    ) -> Integral:
        """The sum of the cells, and of the first part's points that are `outside` them."""
        total, count = float(np.logaddexp.reduce(log_evidences)), outside.size
        shares = np.exp(np.subtract(log_evidences, total))
        weights = np.repeat(shares, count)
        weights[:count] *= outside / max(outside.mean(), 1e-300)
        chosen = np.repeat(np.arange(weights.size), resample(weights, count, self.spare_rng))
        chosen = self.spare_rng.permutation(chosen)
        points, log_likelihood, extras = (
            np.concatenate([getattr(part, name) for part in parts], axis=-1)[..., chosen]
            for name in ("points", "log_likelihood", "extras")
        )
        return Integral(
            points=points,
            log_likelihood=log_likelihood,
            log_evidence=total,
            log_evidence_error=math.hypot(*shares * [part.log_evidence_error for part in parts]),
            effective_samples=effective_size(np.unique(points, axis=1, return_counts=True)[1]),
            evaluations=sum(part.evaluations for part in parts),
            converged=converged,
            extras=extras,
            log_followed=total,
        )


def _unsettled(peak: Peak, part: Integral | None) -> float:
    """The log of the most evidence that a cell may hold and its integration has not settled."""
    if part is None or (
        part.effective_samples < _SEEN and part.log_followed - part.log_evidence < 1
    ):
        return peak.log_bound
    # Where draws of the amplitudes were rejected, a hundredth might have been kept.
    return (
        -math.inf if part.converged else max(part.log_evidence, part.log_followed + math.log(0.01))
    )
