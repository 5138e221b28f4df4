"""The likelihood with the amplitudes integrated out exactly (Isi and Farr, arXiv:2107.05609).

The signal is linear in real quadratures, each with the prior N(0, s²) for its mode's scale s.
With the columns B scaled by s, P = 1 + Σ BᵀC⁻¹B and b = Σ BᵀC⁻¹d over the detectors,

    ln(L / L_noise) = ½ bᵀP⁻¹b - ½ ln det P,    and the quadratures are s·N(P⁻¹b, P⁻¹).

Arrays keep the points along their last axis, so that small-matrix algebra is vectorised.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._checks import finite, within
from .model import Parameters, RingdownModel, broadcast, ellipses, required, rotated
from .toeplitz import Network

# P exceeds the identity, so a pivot below 1 is round-off alone.
_LEAST_PIVOT = 0.9
# Points are taken in blocks whose matrices, with this many entries in all, stay in the cache.
_CACHED_ENTRIES = 2**16


class Equations(NamedTuple):
    """The linear problem of some points. Its unknowns, the quadratures, are in units of `scales`.

    They run over the polarisations (h₊ and h×, or A alone), then cosine and sine, then the modes.
    """

    omega: np.ndarray  # (modes, points)
    scales: np.ndarray  # (modes, points)
    gains: np.ndarray  # of a unit quadrature: (modes, points), or with detectors in front
    gram: np.ndarray  # (detectors, 2·modes, 2·modes, points)
    data: np.ndarray  # (detectors, 2·modes, points)
    matrix: np.ndarray  # P - 1, with b as one more row: (quadratures + 1, quadratures, points)


def factorize(matrix: np.ndarray) -> np.ndarray:
    """From P - 1 above the row b, return P's Cholesky factor L above L⁻¹b. May work in place."""
    size, points = matrix.shape[1:]
    matrix[range(size), range(size)] += 1
    if points == 1:
        # For the lone point of a bilby sampler, one call to LAPACK beats a loop over columns.
        with suppress(np.linalg.LinAlgError):
            factor = np.linalg.cholesky(matrix[:size, :, 0])
            if factor.diagonal().min() ** 2 > _LEAST_PIVOT:
                return np.vstack((factor, np.linalg.solve(factor, matrix[size, :, 0])))[..., None]
    for j in range(size):
        column = matrix[j:, j]
        if j:
            column -= np.einsum("ikp,kp->ip", matrix[j:, :j], matrix[j, :j])
        if not column[0].min() > _LEAST_PIVOT:
            raise ValueError(
                "an amplitude scale is millions of times the noise, and round-off swamps the "
                "likelihood; scales are strains, such as 5e-20"
            )
        column *= 1 / np.sqrt(column[0])
    return matrix


def log_integral(factor: np.ndarray) -> np.ndarray:
    """½ bᵀP⁻¹b - ½ ln det P, from what `factorize` returns."""
    return 0.5 * (factor[-1] ** 2).sum(0) - np.log(np.diagonal(factor).T).sum(0)


def back_substitute(factor: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Turn `values` (..., quadratures, points) into L⁻ᵀ·values, in place."""
    for j in reversed(range(factor.shape[1])):
        values[..., j, :] /= factor[j, j]
        values[..., :j, :] -= factor[j, :j] * values[..., j, None, :]
    return values


def _paired(quadratures: np.ndarray) -> np.ndarray:
    real, imaginary = np.split(quadratures, 2, axis=1)
    return real + 1j * imaginary


class Marginal:
    """The amplitude-marginalised likelihood ratio of a model, vectorised over points.

    With `free_polarization` each mode has four quadratures: cosine and sine, in h₊ and h×.
    Otherwise it has the two of its complex amplitude A, and `theta_jn` and `psi` fix the rest.
    `antenna` holds each detector's (F₊, F×) at the polarisation angle `psi`.
    """

    def __init__(
        self,
        network: Network,
        antenna: np.ndarray,
        model: RingdownModel,
        *,
        free_polarization: bool,
        psi: float = 0.0,
    ) -> None:
        self.network, self.antenna, self.model = network, antenna, model
        self.free_polarization, self._psi = free_polarization, psi
        self.scale_names = tuple(f"amplitude_scale_{label}" for label in model.labels)
        angle = () if free_polarization else ("theta_jn",)
        self.names = (*model.spectrum_names, *angle, *self.scale_names)
        # How each detector sees each polarisation: (detectors, 2 or 1).
        self._response = antenna if free_polarization else np.ones((len(antenna), 1))
        self.polarizations = self._response.shape[1]
        self._size = 2 * len(model.labels) * self.polarizations

    def _flattened(self, parameters: Parameters) -> tuple[tuple[int, ...], Parameters]:
        """As `broadcast`, but a lone point stays as floats, which is faster."""
        names = [*self.names, "psi"] if "psi" in parameters else self.names
        if all(isinstance(required(parameters, name), float) for name in names):
            return (), {name: finite(name, parameters[name]) for name in names}
        return broadcast(parameters, names)

    def blocks(self, columns: Parameters) -> Iterator[tuple[slice, Equations]]:
        """The equations of the points in these 1-D columns, some at a time."""
        if isinstance(columns[self.names[0]], float):
            yield slice(1), self._equations(columns)
            return
        count = len(columns[self.names[0]])
        size = max(_CACHED_ENTRIES // self._size**2, 256)
        for begin in range(0, count, size):
            block = slice(begin, min(begin + size, count))
            yield block, self._equations({name: column[block] for name, column in columns.items()})

    def unit_blocks(self, columns: Parameters) -> Iterator[tuple[slice, Equations]]:
        """The same with every scale at 1, so that the quadratures are strains."""
        ones = np.ones(len(columns[self.names[0]]))
        return self.blocks({**columns, **dict.fromkeys(self.scale_names, ones)})

    def _equations(self, parameters: Parameters) -> Equations:
        omega, mixing = self.model.spectrum(parameters)
        omega = np.ascontiguousarray(np.atleast_2d(omega).T)
        scales = np.array([within(name, parameters[name], 0.0) for name in self.scale_names])
        gains = scales = scales.reshape(omega.shape)
        if not self.free_polarization:
            weights = self.model.modes.weights(mixing, parameters["theta_jn"])
            plus, cross = weights.reshape(-1, 2, len(omega)).transpose(1, 2, 0)
            turn = parameters.get("psi", self._psi) - self._psi
            f_plus, f_cross = rotated(self.antenna[:, :1, None], self.antenna[:, 1:, None], turn)
            gains = scales * (f_plus * plus + f_cross * cross)
        data, plain, conjugate = self.network.products(omega, gains)

        # A complex amplitude x + iy gives the signal x·Re(g·z^i) - y·Im(g·z^i).
        detectors, modes, points = data.shape
        gram: np.ndarray = np.empty((detectors, 2, modes, 2, modes, points))
        np.add(conjugate.real, plain.real, out=gram[:, 0, :, 0])
        np.subtract(conjugate.real, plain.real, out=gram[:, 1, :, 1])
        np.subtract(conjugate.imag, plain.imag, out=gram[:, 0, :, 1])
        gram[:, 1, :, 0] = gram[:, 0, :, 1].swapaxes(1, 2)
        gram *= 0.5
        gram = gram.reshape(detectors, 2 * modes, 2 * modes, points)
        data = np.concatenate((data.real, -data.imag), axis=1)

        # Sum over the detectors, for each pair of polarisations.
        response, size, count = self._response, self._size, self.polarizations
        pairs = (response[:, :, None] * response[:, None]).reshape(detectors, -1)
        summed = (pairs.T @ gram.reshape(detectors, -1)).reshape(count, count, *gram.shape[1:])
        matrix = np.empty((size + 1, size, points))
        matrix[:size].reshape(count, 2 * modes, count, -1, points)[:] = summed.swapaxes(1, 2)
        matrix[size] = (response.T @ data.reshape(detectors, -1)).reshape(size, points)
        return Equations(omega, scales, gains, gram, data, matrix)

    def log_ratio(self, parameters: Parameters, *, warn: bool = False) -> Any:
        """ln(L / L_noise), in the parameters' shape. `warn` is about the Nyquist frequency."""
        shape, columns = self._flattened(parameters)
        result = np.empty(shape).ravel()
        for block, equations in self.blocks(columns):
            if warn:
                self.model.modes.warn_above(equations.omega.T, self.network.nyquist)
            result[block] = log_integral(factorize(equations.matrix))
        return result.reshape(shape) if shape else float(result[0])

    def draw(self, parameters: Parameters, rng: np.random.Generator) -> Draws:
        """Draw the amplitudes at each point from their Gaussian posterior."""
        parts = []
        for _, equations in self.blocks(self._flattened(parameters)[1]):
            factor = factorize(equations.matrix)
            quadratures = factor[-1] + rng.standard_normal(factor[-1].shape)
            parts.append(self.signals(equations, back_substitute(factor, quadratures)))
        return Draws.joined(parts)

    def signals(self, equations: Equations, quadratures: np.ndarray) -> Draws:
        """The signals that have these solutions (quadratures, points) of the equations."""
        values = quadratures.reshape(self.polarizations, -1, quadratures.shape[-1])
        seen = np.tensordot(self._response, values, 1)  # (detectors, 2·modes, points)
        power = (np.einsum("dijp,djp->dip", equations.gram, seen) * seen).sum(1)
        amplitudes, weights = _paired(values) * equations.scales, _paired(seen) * equations.gains
        return Draws(equations.omega, amplitudes, weights, power, (equations.data * seen).sum(1))


class Draws(NamedTuple):
    """Signals drawn from the posterior, one for each point along the last axis."""

    omega: np.ndarray  # (modes, points), in rad/s
    amplitudes: np.ndarray  # complex: those of h₊ and of h×, or A alone; then modes, points
    weights: np.ndarray  # (detectors, modes, points): each detector sees Re Σ w·exp(iω̃t)
    power: np.ndarray  # ⟨h, h⟩ as (detectors, points)
    overlap: np.ndarray  # ⟨d, h⟩, likewise

    @classmethod
    def joined(cls, parts: list[Draws]) -> Draws:
        if not parts:
            raise ValueError("the parameters hold no points")
        return cls(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))

    def columns(self, labels: tuple[str, ...], detectors: list[str]) -> dict[str, np.ndarray]:
        """The draws as named parameters; docs/analysis.md defines them."""
        each = ellipses(self.amplitudes)
        each["frequency"] = self.omega.real / (2 * np.pi)
        with np.errstate(divide="ignore"):
            each["damping_time"] = 1 / self.omega.imag
        columns = {
            f"{name}_{label}": values[index]
            for index, label in enumerate(labels)
            for name, values in each.items()
        }
        powers, overlaps = [*self.power, self.power.sum(0)], [*self.overlap, self.overlap.sum(0)]
        for name, power, overlap in zip([*detectors, "network"], powers, overlaps, strict=True):
            optimal = np.sqrt(abs(power))
            columns[f"{name}_optimal_snr"] = optimal
            columns[f"{name}_matched_filter_snr"] = overlap / np.where(optimal > 0, optimal, 1)
        return columns
