"""How the detectors see a mode: the `Response` protocol, and fixed antenna patterns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from .parameters import Kind, Parameters


class Response(Protocol):
    """The complex gain with which each detector sees each polarisation of each mode.

    If h₊ and h× are Re w·exp(iω̃t), a detector records Re (g₊w₊ + g×w×)·exp(iω̃t) at its segment's
    times. So a further delay δ is the factor exp(-iω̃δ), and a filter is its value at ω̃.
    """

    @property
    def parameters(self) -> Mapping[str, Kind]:
        """The parameters that the gains depend on."""

    def gains(self, omega: np.ndarray, values: Parameters) -> np.ndarray:
        """The gains (detectors, 2, modes, points), for ω̃ (modes, points) in rad/s.

        The `values` are numbers, or arrays along the points. Either of the last two axes may have
        the length 1. Real gains for which both do are the fastest.
        """


class Antenna:
    """Fixed antenna `patterns`: each detector's (F₊, F×)."""

    def __init__(self, patterns: Any) -> None:
        self.patterns = np.array(patterns, float)
        self.parameters: dict[str, Kind] = {}
        self._gains = self.patterns[..., None, None]

    def gains(self, omega: np.ndarray, values: Parameters) -> np.ndarray:
        return self._gains


def rotated(plus: Any, cross: Any, angle: Any) -> tuple[Any, Any]:
    """The gains of h₊ and h×, after the polarisation angle has grown by `angle`."""
    cosine, sine = np.cos(2 * angle), np.sin(2 * angle)
    return plus * cosine + cross * sine, cross * cosine - plus * sine
