"""The problem that every analysis solves, whichever host asks: data, detectors and a model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import finite
from ..waveform.sinusoids import Sinusoids
from .marginal import Marginal
from .model import Parameters, RingdownModel, broadcast, complex_amplitudes, rotated
from .segment import Segment
from .toeplitz import Network

# Many points are taken this many at a time, to stay in the processor's cache.
_BLOCK = 2048


class Problem:
    """Each detector's segment and (F₊, F×) at the polarisation angle `psi`, and the model.

    With `free_polarization` each mode has any elliptical polarisation. Otherwise the parameters
    ``theta_jn`` and ``psi`` tie the polarisations. `marginal` is the likelihood with the
    amplitudes integrated out.
    """

    def __init__(
        self,
        segments: Sequence[Segment],
        antenna: Any,
        model: RingdownModel,
        *,
        free_polarization: bool,
        psi: float = 0.0,
    ) -> None:
        self.segments, self.antenna, self.model = tuple(segments), np.array(antenna), model
        self.free_polarization, self.psi = free_polarization, psi
        self.detectors = [segment.detector for segment in self.segments]
        if len(set(self.detectors)) < len(self.detectors):
            raise ValueError(f"list each detector once, not {self.detectors}")
        self.network = Network(self.segments)
        self.marginal = Marginal(
            self.network, self.antenna, model, free_polarization=free_polarization, psi=psi
        )

    def log_likelihood_ratio(self, parameters: Parameters) -> Any:
        """⟨d, h⟩ - ½⟨h, h⟩ at the model's `signal_names`, and at ``psi`` if that is given.

        Arrays broadcast together, and give an array of their shape.
        """
        try:
            signal = self.model.signal(parameters)
            psi = finite("psi", parameters.get("psi", self.psi))
        except ValueError:
            # Looking for arrays first would slow every single point down.
            names = [*self.model.signal_names, *(["psi"] if "psi" in parameters else [])]
            if not any(np.ndim(parameters.get(name, 0)) for name in names):
                raise
        else:
            self.model.modes.warn_above(signal.omega, self.network.nyquist)
            return self.signal_log_likelihood_ratio(signal, psi)
        shape, columns = broadcast(parameters, names)
        result = np.empty(shape).ravel()
        for begin in range(0, result.size, _BLOCK):
            block = {name: column[begin : begin + _BLOCK] for name, column in columns.items()}
            omega, weights = self._sinusoids(block, free=False)
            self.model.modes.warn_above(omega.T, self.network.nyquist)
            result[begin : begin + _BLOCK] = self.network.log_likelihood_ratios(omega, weights)
        return result.reshape(shape)

    def signal_log_likelihood_ratio(self, signal: Sinusoids, psi: float) -> float:
        """The same for one signal, given as h₊ and h×, at the polarisation angle `psi`."""
        antenna = self.antenna
        if turn := psi - self.psi:
            antenna = np.transpose(rotated(antenna[:, 0], antenna[:, 1], turn))
        return self.network.log_likelihood_ratio(
            Sinusoids(signal.omega, antenna.dot(signal.weights))
        )

    def _sinusoids(self, columns: Parameters, free: bool) -> tuple[np.ndarray, np.ndarray]:
        """ω̃ (modes, points), and the weights (detectors, modes, points) that the detectors see."""
        omega, mixing = self.model.spectrum(columns)
        amplitudes = complex_amplitudes(columns, self.model.labels, free)
        turn = 0.0
        if not free:
            tied = self.model.modes.weights(mixing, columns["theta_jn"]).transpose(1, 2, 0)
            amplitudes, turn = amplitudes * tied, columns.get("psi", self.psi) - self.psi
        f_plus, f_cross = rotated(self.antenna[:, :1, None], self.antenna[:, 1:, None], turn)
        return np.ascontiguousarray(omega.T), f_plus * amplitudes[0] + f_cross * amplitudes[1]

    def signals(self, samples: Parameters) -> list[np.ndarray]:
        """The strain (samples, times) that a posterior's samples put in each segment."""
        columns = {name: np.asarray(samples[name]) for name in samples}
        omega, weights = self._sinusoids(columns, self.free_polarization)
        return [
            np.einsum("ms,mst->st", each, np.exp(1j * omega[..., None] * segment.times)).real
            for segment, each in zip(self.segments, weights, strict=True)
        ]
