"""An event's rank among trials, as a probability with its interval and in σ."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ..fitting.summary import Row

_CONFIDENCE = 0.9


def binomial_interval(count: Any, total: int) -> tuple[Any, Any]:
    """Clopper and Pearson's central 90 % interval for a probability."""
    from scipy.special import betaincinv

    tail = (1 - _CONFIDENCE) / 2
    low = betaincinv(np.maximum(count, 1), total - count + 1, tail)
    high = betaincinv(count + 1, np.maximum(total - count, 1), 1 - tail)
    return np.where(count == 0, 0.0, low), np.where(count == total, 1.0, high)


def in_sigma(probability: float) -> float:
    """The Gaussian's one-sided deviate; 0 for a probability of a half or more."""
    return -NormalDist().inv_cdf(probability) if probability < 0.5 else 0.0


class Rank(NamedTuple):
    """The event's ln B, and how many of the trials are at least as large."""

    log_bayes_factor: float
    trials: int
    louder_trials: int

    @classmethod
    def of(cls, event: float, trials: np.ndarray) -> Rank:
        return cls(float(event), len(trials), int(np.sum(trials >= event)))

    @property
    def probability(self) -> float:
        """The event counts as one more trial, so this is never 0, nor too small on average."""
        return (self.louder_trials + 1) / (self.trials + 1)

    @property
    def interval(self) -> tuple[float, float]:
        low, high = binomial_interval(self.louder_trials, self.trials)
        return float(low), float(high)

    def columns(self) -> Row:
        low, high = self.interval
        return {
            **self._asdict(),
            "false_alarm_probability": self.probability,
            "false_alarm_probability_q05": low,
            "false_alarm_probability_q95": high,
            "sigma": in_sigma(self.probability),
            "is_bound": not self.louder_trials,
        }


def threshold_for(trials: np.ndarray, probability: float) -> float | None:
    """The ln B above which an event has at most this false-alarm probability, if there is one."""
    louder = math.floor(probability * (len(trials) + 1) + 1e-9)
    return float(np.sort(trials)[-min(louder, len(trials))]) if louder else None
