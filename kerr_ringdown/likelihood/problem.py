"""The problem that every analysis solves, whichever host asks: data, a response and a spectrum."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from .._checks import finite
from ..waveform.sinusoids import Sinusoids
from .marginal import Marginal
from .model import Ringdown, complex_amplitudes
from .parameters import Parameters, broadcast, required
from .response import Response, rotated
from .segment import Segment
from .spectra import Spectrum
from .toeplitz import Network

# Many points are taken this many at a time, to stay in the processor's cache.
_BLOCK = 2048


class Problem:
    """Each detector's segment, their response at the polarisation angle `psi`, and the spectrum.

    With `free_polarization` each mode has any elliptical polarisation. Otherwise the parameters
    ``theta_jn`` and ``psi`` tie the polarisations. `marginal` is the likelihood with the
    amplitudes integrated out, and `parameters` has the `Kind` of each parameter that it needs.
    """

    def __init__(
        self,
        segments: Sequence[Segment],
        response: Response,
        spectrum: Spectrum,
        *,
        free_polarization: bool = True,
        psi: float = 0.0,
    ) -> None:
        self.segments, self.response = tuple(segments), response
        self.free_polarization, self.psi = free_polarization, psi
        self.detectors = [segment.detector for segment in self.segments]
        if len(set(self.detectors)) < len(self.detectors):
            raise ValueError(f"list each detector once, not {self.detectors}")
        self.network = Network(self.segments)
        self._set_spectrum(spectrum)

    def _set_spectrum(self, spectrum: Spectrum) -> None:
        self.spectrum, self.labels = spectrum, spectrum.modes.labels
        self._ringdown = Ringdown(spectrum)
        self.marginal = Marginal(
            self.network, self.response, spectrum, self.free_polarization, self.psi
        )
        self.parameters = self.marginal.parameters

    def with_spectrum(self, spectrum: Spectrum) -> Problem:
        """The same data under another spectrum, without preparing their covariance again."""
        other = copy(self)
        other._set_spectrum(spectrum)
        return other

    def log_likelihood_ratio(self, parameters: Parameters) -> Any:
        """⟨d, h⟩ - ½⟨h, h⟩ at the parameters of `Ringdown` and the response, and any ``psi``.

        Arrays broadcast together, and give an array of their shape.
        """
        try:
            return self.signal_log_likelihood_ratio(self._ringdown.signal(parameters), parameters)
        except ValueError:
            # Looking for arrays first would slow every single point down.
            names = [*self._ringdown.names, *self.response.parameters, *{"psi"} & {*parameters}]
            if not any(np.ndim(parameters.get(name, 0)) for name in names):
                raise
        shape, columns = broadcast(parameters, names)
        result = np.empty(shape).ravel()
        for begin in range(0, result.size, _BLOCK):
            block = {name: column[begin : begin + _BLOCK] for name, column in columns.items()}
            omega, weights = self.sinusoids(block, free=False)
            self.spectrum.modes.warn_above(omega.T, self.network.nyquist)
            result[begin : begin + _BLOCK] = self.network.log_likelihood_ratios(omega, weights)
        return result.reshape(shape)

    def signal_log_likelihood_ratio(self, signal: Sinusoids, parameters: Parameters) -> float:
        """The same for one signal, given as h₊ and h×. `parameters` has the rest."""
        omega, weights = signal
        point = {n: finite(n, required(parameters, n)) for n in self.response.parameters}
        if turn := finite("psi", parameters.get("psi", self.psi)) - self.psi:
            weights = np.array(rotated(weights[0], weights[1], -turn))
        self.spectrum.modes.warn_above(omega, self.network.nyquist)
        gains = self.response.gains(omega[:, None], point)
        if gains.shape[2] == 1:  # all modes alike, which is the faster product
            seen = gains[:, :, 0, 0].dot(weights)
        else:
            seen = (gains[..., 0] * weights).sum(1)
        return self.network.log_likelihood_ratio(Sinusoids(omega, seen))

    def sinusoids(self, columns: Parameters, free: bool) -> tuple[np.ndarray, np.ndarray]:
        """ω̃ (modes, points), and the weights (detectors, modes, points) that the detectors see."""
        omega, gains = self.marginal.gains(columns, free)
        return omega, (gains * complex_amplitudes(columns, self.labels, free)).sum(1)

    def signals(self, samples: Parameters) -> list[np.ndarray]:
        """The strain (samples, times) that a posterior's samples put in each segment."""
        columns = {name: np.asarray(samples[name]) for name in samples}
        omega, weights = self.sinusoids(columns, self.free_polarization)
        return [
            np.einsum("ms,mst->st", each, np.exp(1j * omega[..., None] * segment.times)).real
            for segment, each in zip(self.segments, weights, strict=True)
        ]
