"""Samples of angles, which wrap."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..likelihood.parameters import kind_of
from ..likelihood.response import _SKY


def around_mean(values: Any, period: float) -> np.ndarray:
    """The angles within half a period of their mean direction, so that quantiles mean something."""
    turns = np.asarray(values) / period
    mean = np.angle(np.exp(2j * np.pi * turns).mean()) / (2 * np.pi) % 1
    return np.asarray(values) - period * np.round(turns - mean)


def unwrapped(name: str, values: Any) -> np.ndarray:
    """A parameter's samples: `around_mean` if it wraps, and otherwise as they are."""
    kind = kind_of(name) or _SKY.get(name)
    return around_mean(values, kind.default_range[1]) if kind and kind.wraps else np.asarray(values)
