"""The posterior along rays, on which one mode's amplitude A grows from zero.

A ray fixes the remnant, the angles, and the direction of the mode's quadratures. The other modes'
quadratures are Gaussian given A, so the likelihood along it is exp(c + βA - γA²/2). Each ray thus
gives the density at every A, however far into a tail, and their sum is smooth in A.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ..likelihood.marginal import back_substitute, factorize, log_integral
from ..likelihood.orthonormal import Orthonormal
from ..likelihood.parameters import has_role
from ..likelihood.problem import Problem
from ..sampling.distributions import Columns
from ..sampling.prior import Prior, gaps, rows
from ..sampling.quadratures import by_kind, by_name, has_density, log_weights, mode_of

# Directions are those of Gaussian posteriors, each with a power of the likelihood and a prior
# scale in typical amplitudes: isotropic for A = 0, then ever further out.
_PROPOSALS = ((0.0, 1.0), (1.0, 0.7), (1.0, 3.0), (1.0, 6.0))
# The mode's norm over its scale is drawn this much wider than it is distributed.
_WIDER = 1.3
# The narrowest peak along a ray, as a fraction of the amplitude.
_SHARPEST = 0.09


class Loudness(NamedTuple):
    """The mode's signal-to-noise ratio at the typical amplitude, √γ, and the slope β of ln L."""

    snr: float
    steepness: float


def size_name(prior: Prior, label: str) -> str:
    """The parameter that is zero without this mode."""
    return f"{'orthonormal_' * prior.orthonormal}amplitude_{label}"


def has_rays(problem: Problem, prior: Prior) -> bool:
    """Whether the prior gives all quadratures a density, and no other parameter depends on them."""
    plain = {*problem.spectrum.parameters, *problem.response.parameters}
    for name, (low, high) in prior.ranges.items():
        factor = prior.factors[name]
        if mode_of(name):
            if not has_density(name, low, high):
                return False
        elif any(has_role(n, "amplitude") or has_role(n, "scale") for n in factor.given):
            return False
        if len(factor.ranges) > 1 and not set(factor.ranges) <= plain:
            return False
    return not prior.derived


@cache
def _moments(order: int) -> tuple[np.ndarray, np.ndarray]:
    """ln(E|t + Z|ⁿ / (1 + t²)^(n/2)) against t, for a standard normal Z. It tends to 0."""
    shifts, normal = np.sinh(np.linspace(0, 6, 200)), np.linspace(-8, 8, 401)
    weights = np.exp(-(normal**2) / 2)
    moments = abs(shifts[:, None] + normal) ** order @ weights / weights.sum()
    return shifts, np.log(moments) - order / 2 * np.log1p(shifts**2)


def _directions(
    gram: np.ndarray, data: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Unit vectors u (quadratures, rays, points), and their β, γ and log density (rays, points).

    Each u comes with -u, so that the density's slope at A = 0 has no noise.
    """
    size, draws, log_norms = len(data), [], []
    for power, scale in _PROPOSALS:
        factor = factorize(np.concatenate((gram * scale, data[None])) * (power * scale))
        log_norms.append(log_integral(factor) + size * math.log(scale))
        draws.append(back_substitute(factor, factor[-1] + rng.standard_normal(data.shape)))
    units = np.stack(draws, axis=1)
    units /= np.linalg.norm(units, axis=0)
    beta = np.einsum("irp,ip->rp", units, data)
    gamma = (np.einsum("ijp,jrp->irp", gram, units) * units).sum(0).clip(0)
    logs = []
    for (power, scale), log_norm in zip(_PROPOSALS, log_norms, strict=True):
        precision = power * gamma + scale**-2
        shift = power * abs(beta) / np.sqrt(precision)
        moment = np.interp(shift, *_moments(size - 1)) + (size - 1) / 2 * np.log1p(shift**2)
        logs.append(shift**2 / 2 + moment - size / 2 * np.log(precision) - log_norm)
    gamma, log_density = np.tile([gamma, np.logaddexp.reduce(logs)], (1, 2, 1))
    return np.concatenate((units, -units), axis=1), np.vstack((beta, -beta)), gamma, log_density


class Rays:
    """Rays of the mode `label`, whose amplitude is counted in the `typical` one.

    A point has the parameters in `names`, and a scale for each mode in `proposed`. Those modes have
    no Gaussian prior, so their scale is a proposal's, whose logarithm has a flat measure.
    """

    def __init__(self, problem: Problem, prior: Prior, label: str, typical: float) -> None:
        self._marginal, self._prior, self._label = problem.marginal, prior, label
        self._labels, self._typical = problem.labels, typical
        self.per_mode = 2 * problem.marginal.polarizations
        self._scale = f"amplitude_scale_{label}"
        self._others = [each for each in self._labels if each != label]
        self.proposed = [n for n in self._others if f"amplitude_scale_{n}" not in prior.ranges]
        self.names = [n for n in prior.sampled if not has_role(n, "amplitude") and n != self._scale]
        self._weighted = set(filter(None, map(mode_of, prior.ranges)))
        self._late = [
            name
            for name in prior.limits
            if name in prior.on_amplitudes
            or name == self._scale
            or (prior.convert and name not in self.names)
        ]

    def _log_prior(self, values: Columns) -> np.ndarray:
        """The log prior of the points themselves, up to a constant."""
        prior = self._prior
        total = np.zeros(len(next(iter(values.values()))))
        with np.errstate(divide="ignore", invalid="ignore"):
            for each in {id(prior.factors[n]): prior.factors[n] for n in self.names}.values():
                total += each.log_density(values)
        allowed = np.isfinite(total)
        for name in self.names:
            low, high = prior.ranges[name]
            allowed &= (low < values[name]) & (values[name] < high)
        for gap in gaps(values, prior.order).values() if prior.order else ():
            allowed &= gap >= 0
        early = [name for name in prior.limits if name not in self._late]
        allowed[allowed] = prior.allows(rows(values, allowed), early)
        return np.where(allowed, total, -np.inf)

    def _matrix(self, values: Columns) -> tuple[np.ndarray, np.ndarray]:
        """The equations with the mode's quadratures last, and each quadrature's unit."""
        blocks = self._marginal.unit_blocks(values)
        matrix = np.concatenate([equations.matrix for _, equations in blocks], axis=-1)
        size, count = matrix.shape[1:]
        if self._prior.orthonormal:
            projections = Orthonormal(matrix, len(self._labels)).projections
            matrix[:-1], matrix[-1] = np.eye(size)[..., None], projections
        modes = [self._labels.index(each) for each in (*self._others, self._label)]
        order = np.arange(size).reshape(self.per_mode, -1).T[modes].ravel()
        scales = [values[f"amplitude_scale_{each}"] for each in self._others]
        units = np.repeat([*scales, np.full(count, self._typical)], self.per_mode, axis=0)
        matrix = matrix[np.r_[order, size]][:, order] * units
        matrix[:-1] *= units[:, None]
        return matrix, units

    def log_densities(
        self, points: Columns, count: int, sizes: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, Loudness]:
        """Estimates of the log density at these `sizes` of A and `count` points: (sizes, points).

        They share one unknown constant, and come with the mode's loudness at those points.
        """
        ranges, size = self._prior.ranges, self.per_mode
        fixed = {name: np.full(count, low) for name, (low, high) in ranges.items() if low == high}
        values = {**fixed, **points}
        log_prior = self._log_prior(values) if values else np.zeros(count)
        result, allowed = np.full((len(sizes), count), -np.inf), np.isfinite(log_prior)
        if allowed.sum() < 2:
            return result, Loudness(1.0, 1.0)
        values = rows(values, allowed)
        matrix, units = self._matrix(values)
        factor = factorize(matrix[:, :-size].copy())
        coupling = factor[-size - 1 :]  # (quadratures + 1, others' quadratures, points)
        reduced = matrix[-size - 1 :, -size:] - np.einsum("ikp,jkp->ijp", coupling, coupling[:-1])
        directions, beta, gamma, log_proposal = _directions(reduced[:-1], reduced[-1], rng)

        stretch = 1 / next(iter(by_kind(self._prior, directions).values()))  # |a| over A
        norms = sizes[:, None, None] * stretch  # (sizes, rays, points)
        # A loud mode's peak on a ray would fall between the sizes, so it is widened to reach them.
        logs, top = norms * (beta - gamma / 2 * norms), beta**2 / (2 * gamma + 1e-300)
        sharpness = gamma * (_SHARPEST * stretch) ** 2
        for row in np.flatnonzero(sizes**2 * sharpness.max() > 1):
            excess = np.maximum(sizes[row] ** 2 * sharpness, 1)
            logs[row] += (top - logs[row]) * (1 - 1 / excess) - np.log(excess) / 2
        along = {}
        if self._scale in ranges:
            # With χ = |a|/s, the Gaussian prior is |a|^(1-d) ∫ π(|a|/χ)·χ^(d-2)·exp(-χ²/2) dχ.
            chi = _WIDER * np.sqrt(rng.chisquare(size - 1, (len(_PROPOSALS), beta.shape[1])))
            chi = np.tile(chi, (2, 1))
            along[self._scale] = norms * (self._typical / chi)
            given = {name: values[name] for name in self._prior.factors[self._scale].given}
            flat = _flattened(given | along, logs.shape)
            logs += self._prior.factors[self._scale].log_density(flat).reshape(logs.shape)
            log_proposal += chi**2 * (1 - _WIDER**-2) / 2 - np.log(stretch)
        else:
            log_proposal -= size * np.log(stretch)
        logs += log_prior[allowed] + log_integral(factor) - log_proposal
        if self._weighted or self._late:
            noise = np.tile(rng.standard_normal((len(_PROPOSALS), *factor.shape[1:])), (2, 1, 1))
            start = back_substitute(factor, factor[-1] + noise)  # (rays, quadratures, points)
            slope = back_substitute(factor, np.einsum("irp,ikp->rkp", directions, coupling[:-1]))
            start = np.concatenate((start.swapaxes(0, 1), np.zeros(directions.shape)))
            slope = np.concatenate((-slope.swapaxes(0, 1), directions))
            quadratures = (start[:, None] + slope[:, None] * norms) * units[:, None, None]
            flat = _flattened(values | along, logs.shape)
            by_mode = quadratures.reshape(len(self._labels), size, -1)
            logs += self._log_weights(by_mode, flat).reshape(logs.shape)
        peak = np.maximum(logs.max(1), -1e300)
        # Below -100, exp is slow and adds nothing.
        result[:, allowed] = peak + np.log(np.exp((logs - peak[:, None]).clip(-100)).sum(1))
        return result, Loudness(*np.median([gamma.max(0) ** 0.5, beta.max(0) + 1e-300], axis=1))

    def _log_weights(self, by_mode: np.ndarray, values: Columns) -> np.ndarray:
        """The prior of the quadratures (modes, quadratures, cells) over the one they came from."""
        prior, size, labels = self._prior, self.per_mode, (*self._others, self._label)
        named = by_name(prior, labels, by_mode.swapaxes(0, 1), values)
        every = zip(labels, np.sqrt((by_mode**2).sum(1)), strict=True)
        norms = {label: norm for label, norm in every if label in self._weighted}
        # A flat measure in ln s gives h = |a|^(-d). The ray's own mode is taken at each A.
        proposed = {label: -size * np.log(norms[label]) for label in self.proposed}
        if self._scale not in prior.ranges:
            proposed[self._label] = (1 - size) * np.log(named[size_name(prior, self._label)])
        return log_weights(prior, named, norms, proposed, self._late)


def _flattened(columns: Columns, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    return {name: np.broadcast_to(column, shape).ravel() for name, column in columns.items()}
