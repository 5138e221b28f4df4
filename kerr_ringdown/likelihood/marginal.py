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
from .model import ellipses
from .parameters import Parameters, broadcast, kind_of, kinds_of, required
from .response import Response, rotated
from .spectra import Spectrum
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
    response: np.ndarray  # further gains: (detectors, polarisations, modes or 1, points or 1)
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


def quadrature_products(
    network: Network, omega: np.ndarray, gains: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `gram` and `data` of `Equations`, from its `omega` and `gains`."""
    data, plain, conjugate = network.products(omega, gains)
    # A complex amplitude x + iy gives the signal x·Re(g·z^i) - y·Im(g·z^i).
    detectors, modes, points = data.shape
    gram: np.ndarray = np.empty((detectors, 2, modes, 2, modes, points))
    np.add(conjugate.real, plain.real, out=gram[:, 0, :, 0])
    np.subtract(conjugate.real, plain.real, out=gram[:, 1, :, 1])
    np.subtract(conjugate.imag, plain.imag, out=gram[:, 0, :, 1])
    gram[:, 1, :, 0] = gram[:, 0, :, 1].swapaxes(1, 2)
    gram *= 0.5
    gram = gram.reshape(detectors, 2 * modes, 2 * modes, points)
    return gram, np.concatenate((data.real, -data.imag), axis=1)


def _summed(response: np.ndarray, gram: np.ndarray, data: np.ndarray) -> np.ndarray:
    """The `matrix` of `Equations`, from its `response`, `gram` and `data`."""
    (detectors, count), (pairs, points) = response.shape[:2], data.shape[1:]
    matrix = np.empty((count * pairs + 1, count * pairs, points))
    if response.shape[2:] == (1, 1) and np.isrealobj(response):
        plain = response[..., 0, 0]
        products = (plain[:, :, None] * plain[:, None]).reshape(detectors, -1)
        summed = (products.T @ gram.reshape(detectors, -1)).reshape(count, count, *gram.shape[1:])
        matrix[:-1].reshape(count, pairs, count, -1, points)[:] = summed.swapaxes(1, 2)
        matrix[-1] = (plain.T @ data.reshape(detectors, -1)).reshape(-1, points)
        return matrix
    # A complex gain turns a mode's cosine and sine (c) into those that a detector sees (s).
    gains = np.broadcast_to(response, (detectors, count, pairs // 2, points))
    turn = np.array([[gains.real, -gains.imag], [gains.imag, gains.real]])
    half = np.einsum("scdamp,dismp->diacmp", turn, gram.reshape(detectors, pairs, 2, -1, points))
    rows = np.concatenate((half.reshape(detectors, pairs, -1, points), data[:, :, None]), axis=2)
    rows = rows.reshape(detectors, 2, pairs // 2, -1, points)
    return np.einsum("scdamp,dsmjp->jacmp", turn, rows).reshape(matrix.shape)


class Marginal:
    """The amplitude-marginalised likelihood ratio, vectorised over points.

    With `free_polarization` each mode has four quadratures: cosine and sine, in h₊ and h×.
    Otherwise it has the two of its complex amplitude A, and `theta_jn` and `psi` fix the rest.
    The `response` is that at the polarisation angle `psi`.
    """

    def __init__(
        self,
        network: Network,
        response: Response,
        spectrum: Spectrum,
        free_polarization: bool,
        psi: float = 0.0,
    ) -> None:
        self.network, self.response, self.spectrum = network, response, spectrum
        self.free_polarization, self._psi = free_polarization, psi
        self.scale_names = tuple(f"amplitude_scale_{label}" for label in spectrum.modes.labels)
        for name, kind in (*spectrum.parameters.items(), *response.parameters.items()):
            shared = name in spectrum.parameters and name in response.parameters
            if shared or (kind_of(name) or kind).role not in ("spectrum", "response"):
                raise ValueError(f"{name} already names another parameter; rename it")
        self.parameters = {
            **spectrum.parameters,
            **kinds_of([] if free_polarization else ["theta_jn"]),
            **response.parameters,
            **kinds_of(self.scale_names),
        }
        self.names = tuple(self.parameters)
        self.polarizations = 2 if free_polarization else 1
        self._size = 2 * len(self.scale_names) * self.polarizations
        self._ones = np.ones((len(network.data_powers), 1, 1, 1))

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

    def gains(self, values: Parameters, free: bool) -> tuple[np.ndarray, np.ndarray]:
        """ω̃ (modes, points), and the gains of h₊ and h× if those are `free`, or else of A alone."""
        omega, mixing = self.spectrum(values)
        omega = np.ascontiguousarray(np.atleast_2d(omega).T)
        gains = self.response.gains(omega, values)
        if free:
            return omega, gains
        weights = self.spectrum.modes.weights(mixing, values["theta_jn"])
        plus, cross = weights.reshape(-1, 2, len(omega)).transpose(1, 2, 0)
        turn = values.get("psi", self._psi) - self._psi
        g_plus, g_cross = rotated(gains[:, :1], gains[:, 1:], turn)
        return omega, g_plus * plus + g_cross * cross

    def _equations(self, parameters: Parameters) -> Equations:
        omega, response = self.gains(parameters, self.free_polarization)
        scales = np.array([within(name, parameters[name], 0.0) for name in self.scale_names])
        gains = scales = scales.reshape(omega.shape)
        if not self.free_polarization:
            gains, response = scales * response[:, 0], self._ones
        gram, data = quadrature_products(self.network, omega, gains)
        return Equations(omega, scales, gains, response, gram, data, _summed(response, gram, data))

    def log_ratio(self, parameters: Parameters, *, warn: bool = False) -> Any:
        """ln(L / L_noise), in the parameters' shape. `warn` is about the Nyquist frequency."""
        shape, columns = self._flattened(parameters)
        result = np.empty(shape).ravel()
        for block, equations in self.blocks(columns):
            if warn:
                self.spectrum.modes.warn_above(equations.omega.T, self.network.nyquist)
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
        parts = quadratures.reshape(self.polarizations, 2, *equations.omega.shape)
        amplitudes = parts[:, 0] + 1j * parts[:, 1]
        weights = (equations.response * amplitudes).sum(1)  # (detectors, modes, points)
        seen = np.concatenate((weights.real, weights.imag), axis=1)
        power = (np.einsum("dijp,djp->dip", equations.gram, seen) * seen).sum(1)
        amplitudes, weights = amplitudes * equations.scales, weights * equations.gains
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
