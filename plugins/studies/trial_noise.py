"""The noise of a background's trials: Gaussian with the event's covariance, or recorded.

A trial has one noise for all its starts, so that their ln B are correlated as the event's are.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kerr_ringdown.likelihood.covariance import Covariance
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.sampling.distributions import Columns
from kerr_ringdown.sampling.prior import rows
from kerr_ringdown.statistics.shared_likelihood import SharedLikelihood

from ..diagnostics import is_too_loud
from ..fitting.fit import pose
from ..fitting.request import Request
from ..strain import Segment
from .runner import derived_seed

# One draw of Gaussian noise holds many trials. It has at least these samples, seconds and trials.
_LEAST_SAMPLES, _LEAST_SECONDS, _LEAST_TRIALS = 2**16, 32, 16
# The samples that give the covariance of a posterior's signals.
_SIGNALS = 300


def stride_of(size: int, rate: float, offsets: Sequence[float]) -> int:
    """The samples from one trial to the next, so that no two of their starts share any."""
    return size + math.ceil((offsets[-1] - offsets[0]) * rate) + 2


@dataclass(frozen=True)
class TrialStart:
    """The `segments` of one start, whose times and covariances some trials share.

    What is costly to prepare is kept, and travels with a job.
    """

    segments: Sequence[Segment]
    request: Request

    @cached_property
    def problem(self) -> Problem:
        return pose(self.segments, self.request)

    @cached_property
    def covariances(self) -> list[Covariance]:
        return [Covariance(segment.acf) for segment in self.segments]

    def shares(self, request: Request) -> bool:
        """Whether trials can share their points under this request's prior."""
        problem = self.problem.with_spectrum(request.model.frequencies)
        return SharedLikelihood(problem, request.prior).is_usable


@dataclass(frozen=True)
class GaussianTrials:
    """Noise like the event's, times `gain`. The `starts` are at `offsets` seconds."""

    starts: Sequence[TrialStart]
    offsets: Sequence[float]
    seed: int
    trials: range
    gain: float = 1.0
    times = ()

    def strains(self, start: int) -> np.ndarray:
        """(detectors, trials, samples). A trial's noise depends on its number and the seed."""
        detectors = range(len(self.starts[0].segments))
        return self.gain * np.array([self._strain(start, each) for each in detectors])

    def misfits(self) -> int:
        return 0

    def residuals(self, samples: Columns) -> RecordedTrials:
        """The noise of the first start, less what a fit with these posterior samples absorbs.

        If Σ is the covariance of the samples' whitened signals, that is √(1 - Σ) times the noise.
        Added to the best fit, it gives trials with the event's own posterior. A ln B depends on
        the remnant, so trials whose remnants scatter would make the background too wide.
        """
        start, noise = self.starts[0], self.strains(0)
        signals = np.array(start.problem.signals(rows(samples, slice(_SIGNALS))))
        spread = (signals - signals.mean(1, keepdims=True)) / math.sqrt(signals.shape[1])
        solved = np.array([c.solve(x).T for c, x in zip(start.covariances, spread, strict=True)])
        shares, axes = np.linalg.eigh((spread @ solved).sum(0))
        # (1 - √(1 - λ))/λ, with all of the noise taken from λ = 1 on.
        taken = axes / np.maximum(shares, 1 + np.sqrt(1 - shares.clip(max=1))) @ axes.T
        return RecordedTrials(self.starts, (noise - (noise @ solved).sum(0) @ taken @ spread)[None])

    def _strain(self, start: int, detector: int) -> np.ndarray:
        first, own = (self.starts[each].segments[detector] for each in (0, start))
        rate = 1 / (own.times[1] - own.times[0])
        stride = stride_of(len(first.times), rate, self.offsets)
        least = max(_LEAST_SAMPLES, _LEAST_SECONDS * round(rate), _LEAST_TRIALS * stride)
        length = 2 ** math.ceil(math.log2(least))
        held = length // stride
        draws = range(self.trials[0] // held, self.trials[-1] // held + 1)
        seeds = [derived_seed(self.seed, own.detector, str(draw)) for draw in draws]
        lag = self.offsets[start] + own.times[0] - self.offsets[0] - first.times[0]
        parts = [
            noise[: held * stride].reshape(held, stride)[:, : len(own.times)]
            for noise in self.starts[start].covariances[detector].noise(length, seeds, lag * rate)
        ]
        return np.vstack(parts)[self.trials[0] % held :][: len(self.trials)]


@dataclass(frozen=True)
class RecordedTrials:
    """`values` are (starts, detectors, trials, samples), and `times` stand in for t0."""

    starts: Sequence[TrialStart]
    values: np.ndarray
    times: Sequence[float] = ()

    def strains(self, start: int) -> np.ndarray:
        return self.values[start].copy()

    def misfits(self) -> int:
        """How many trials' whitened noise has a variance well above 1, in any detector."""
        pairs = zip(self.starts[0].covariances, self.values[0], strict=True)
        variances = np.max([(each.solve(d) * d).mean(1) for each, d in pairs], axis=0)
        return int(np.sum(is_too_loud(variances, self.values.shape[-1])))
