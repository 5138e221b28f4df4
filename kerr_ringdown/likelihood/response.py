"""How the detectors see a mode: the `Response` protocol, antenna patterns, a sampled sky, LISA."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from .parameters import Kind, Parameters

_SKY = {
    "ra": Kind("response", "right ascension", r"\alpha", "rad", (0.0, 2 * math.pi), False, True),
    "dec": Kind("response", "declination", r"\delta", "rad", (-math.pi / 2, math.pi / 2), False),
}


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

    def record(self) -> dict[str, Any]:
        return {"kind": "antenna", "patterns": self.patterns.tolist()}


def _wave_frame(longitude: Any, latitude: Any, psi: float) -> np.ndarray:
    """LAL's axes u and v of the polarisations, and the direction k of travel: (3, 3, points)."""
    longitude, latitude = np.broadcast_arrays(np.atleast_1d(longitude), latitude)
    cos, sin, across, up = np.cos(longitude), np.sin(longitude), np.cos(latitude), np.sin(latitude)
    west, north = np.array([sin, -cos, 0 * cos]), np.array([-cos * up, -sin * up, across])
    return np.array([*rotated(west, north, psi / 2), [-cos * across, -sin * across, -up]])


class Sky:
    """Detectors on Earth with ``ra`` and ``dec`` as parameters, and each one's segment fixed.

    The `tensors` (detectors, 3, 3) and `positions` (detectors, 3; in light seconds) are in the
    Earth's frame, and `sidereal_time` is Greenwich's, in radians. The segments were cut `delays`
    seconds after t0. Amplitudes are those at the earliest moment of the signal that any segment
    holds, so the sky does not change what their prior means; if `geocentric`, at t0 there.
    """

    def __init__(
        self,
        tensors: Any,
        positions: Any,
        sidereal_time: float,
        delays: Sequence[float],
        psi: float = 0.0,
        geocentric: bool = False,
    ) -> None:
        self.tensors, self.positions = np.array(tensors, float), np.array(positions, float)
        self.sidereal_time, self.delays = float(sidereal_time), np.array(delays, float)
        self.psi, self.geocentric, self.parameters = float(psi), geocentric, dict(_SKY)

    def gains(self, omega: np.ndarray, values: Parameters) -> np.ndarray:
        u, v, k = _wave_frame(values["ra"] - self.sidereal_time, values["dec"], self.psi)
        du, dv = self.tensors @ u, self.tensors @ v
        patterns = np.stack([u * du - v * dv, u * dv + v * du], axis=1).sum(2)
        late = self.positions @ k - self.delays[:, None]  # (detectors, points)
        if not self.geocentric:
            late -= late.max(0)
        return patterns[:, :, None] * np.exp(-1j * omega * late[:, None, None])

    def record(self) -> dict[str, Any]:
        names = ("tensors", "positions", "sidereal_time", "delays", "psi", "geocentric")
        return {"kind": "sky"} | {n: np.asarray(getattr(self, n)).tolist() for n in names}


class Lisa:
    """Second-generation time-delay interferometry of a rigid triangle, as fractional frequency.

    `positions` (3, 3) are the spacecraft's, in light seconds, and `channels` is "AE", "A" or "E".
    `sky` is (ra, dec) in their frame, or None to make those parameters. A channel mixes in strain
    from eight arms' lengths earlier, so segments start `delay` seconds after t0 passes the centre.

    With D = exp(-iω̃L) and n = (xᵢ - xⱼ)/L, the link from j to i and the channels are

        yᵢⱼ = n·h·n (D exp(-iω̃ k·xⱼ) - exp(-iω̃ k·xᵢ)) / (2 (1 - n·k))
        X = (1 - D⁴)(1 - D²)(y₁₃ + D y₃₁ - y₁₂ - D y₂₁),   A = (Z - X)/√2,   E = (X - 2Y + Z)/√6
    """

    _MIXTURES = (np.array([-1, 0, 1]) / math.sqrt(2), np.array([1, -2, 1]) / math.sqrt(6))

    def __init__(
        self, positions: Any, sky: Sequence[float] | None, psi: float = 0.0, channels: str = "AE"
    ) -> None:
        self.positions, self.psi, self.channels = np.array(positions, float), float(psi), channels
        self.sky = None if sky is None else [float(angle) for angle in sky]
        self.parameters = {} if self.sky else dict(_SKY)
        self._places = self.positions - self.positions.mean(0)
        arms = self._places - self._places[[1, 2, 0]]  # from each next spacecraft
        lengths = np.linalg.norm(arms, axis=1)
        self._arm, self._directions = float(lengths.mean()), arms / lengths[:, None]
        self._radius = float(np.linalg.norm(self._places, axis=1).max())
        self.delay = 8 * self._arm + self._radius
        self._mixtures = np.array([self._MIXTURES["AE".index(each)] for each in channels])
        self._fixed = self._geometry(*self.sky) if self.sky else None

    def _geometry(self, ra: Any, dec: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each arm's n·h·n / 2(1 ∓ n·k) as (arms, 2, 1, points), and each spacecraft's lead."""
        frame = _wave_frame(ra, dec, self.psi)
        u, v, k = (self._directions @ frame)[:, :, None, None]
        strain = np.concatenate([u**2 - v**2, 2 * u * v], axis=1) / 2
        inward, outward = (strain / np.maximum(1 + way * k, 1e-12) for way in (-1, 1))
        return inward, outward, (self._radius - self._places @ frame[2])[:, None, None]

    def gains(self, omega: np.ndarray, values: Parameters) -> np.ndarray:
        inward, outward, lead = self._fixed or self._geometry(values["ra"], values["dec"])
        # With exp(iω̃·delay) multiplied in, each factor is an advance, and none can overflow.
        step, here = np.exp(1j * omega * self._arm), np.exp(1j * omega * lead)
        there = here[[1, 2, 0]]
        received, sent = inward * (there - step * here), outward * (here - step * there)
        michelson = (step * sent + received)[[2, 0, 1]] - (step * received + sent)
        return np.tensordot(self._mixtures, michelson, 1) * ((step**4 - 1) * (step**2 - 1))

    def record(self) -> dict[str, Any]:
        values = {"sky": self.sky, "psi": self.psi, "channels": self.channels}
        return {"kind": "lisa", "positions": self.positions.tolist(), **values}


def rotated(plus: Any, cross: Any, angle: Any) -> tuple[Any, Any]:
    """The gains of h₊ and h×, after the polarisation angle has grown by `angle`."""
    cosine, sine = np.cos(2 * angle), np.sin(2 * angle)
    return plus * cosine + cross * sine, cross * cosine - plus * sine
