"""The likelihood on the unit cube, under any prior on the amplitudes.

A mode's quadratures a stay integrated out under a Gaussian. Where that is not their prior π(a), it
is a proposal, whose scale is one more coordinate of the cube. The quadratures are drawn from their
Gaussian posterior, and each draw has the weight π(a)/h(a), where h is the proposal averaged over
its scale. As the scale follows the prior's amplitudes, h is a smoothed π, and the weights are even.

Draws would never meet a fixed value, and seldom a very narrow prior. Such modes are *direct*: their
amplitudes and phases are coordinates of the cube, and only the others are integrated out.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ..likelihood.marginal import Draws, back_substitute, factorize, log_integral
from ..likelihood.model import complex_amplitudes
from ..likelihood.orthonormal import Orthonormal
from ..likelihood.parameters import has_role, kind_of
from ..likelihood.problem import Problem
from .distributions import Columns
from .prior import Prior, rows
from .quadratures import GaussianProposal, by_name, direct_modes, log_weights, mode_of
from .sampler import Integral, Weighted

# The sampler follows the mean weight plus this floor, so that it also goes where draws are
# rejected, and `has_failed` can tell when the posterior may lie there.
_FLOOR = 0.02
# A mode may decay by this many e-folds from a first sample just before t0 until t0. Beyond, its
# strain in that sample is so huge that the likelihood is nil, and cannot be computed.
_STEEPEST = 7.0


class Integrand:
    """A problem's likelihood at points of the unit cube, whose first coordinates are `names`.

    Each point gets `draws` draws of the quadratures. The modes in `direct` get none.
    """

    def __init__(
        self,
        problem: Problem,
        prior: Prior,
        rng: np.random.Generator,
        *,
        draws: int = 1,
        direct: Iterable[str] = (),
    ) -> None:
        self._problem, self._prior, self._rng, self._draws = problem, prior, rng, draws
        self._labels = labels = problem.labels
        typical = {} if prior.marginalized else prior.draw(2000, np.random.default_rng(0))
        self._direct = direct_modes(prior, direct, typical)
        if prior.orthonormal and self._direct:
            raise ValueError(
                "orthonormal amplitudes cannot be fixed, joint, converted or conditions"
            )
        self.names = [name for name in prior.variables if mode_of(name) in (*self._direct, "")]
        setting = set(problem.spectrum.parameters)
        if setting & set(prior.derived):  # so parameters of the user's own set the frequencies
            setting |= {n for n in self.names if not kind_of(n) and n not in problem.parameters}
        self.spectrum_axes = [axis for axis, name in enumerate(self.names) if name in setting]
        # The scales, where they and the spectrum's parameters are all that an exact integrand has.
        scales = [axis for axis, name in enumerate(self.names) if has_role(name, "scale")]
        plain = prior.marginalized and len(scales + self.spectrum_axes) == len(self.names)
        self.scale_axes = scales if plain else []
        # The modes whose draws have weights, and the limits that wait for those draws.
        named = {mode_of(name) for name in prior.ranges}
        self.weighted = [each for each in labels if each in named and each not in self._direct]
        drawn = [label for label in labels if label not in self._direct]
        self._late = prior.on_amplitudes & set(prior.limits) if drawn else set()
        self.rejectable = drawn if self._late else self.weighted

        self._per_mode = 2 * problem.marginal.polarizations
        self._proposals: dict[str, GaussianProposal] = {}
        size = "orthonormal_amplitude" if self._prior.orthonormal else "amplitude"
        if proposed := [n for n in self.weighted if f"amplitude_scale_{n}" not in prior.ranges]:
            bounded = bool(np.isfinite([prior.ranges[n] for n in prior.ranges if mode_of(n)]).all())
            for label in proposed:
                self._proposals[label] = GaussianProposal(
                    typical[f"{size}_{label}"], self._per_mode, bounded
                )
        self.dimensions = max(len(self.names) + len(self._proposals), 1)
        # Which quadratures are those of direct modes.
        self._known = np.tile([label in self._direct for label in labels], self._per_mode)

    def parameters(self, points: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The parameters at these points, and whether the prior allows each point."""
        prior, problem = self._prior, self._problem
        values = prior.transform(points, self.names)
        allowed = prior.allows(values, [name for name in prior.limits if name not in self._late])
        lead = -min(segment.times[0] for segment in problem.segments)
        if prior.limits and lead > 0 and allowed.any():
            rates = problem.spectrum(rows(values, allowed))[0].imag
            allowed[allowed] = rates.max(1) * lead < _STEEPEST
        return values, allowed

    def nested(self, plain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cube's points, and ln(Jacobian), where each free sinusoid has a `plain` coordinate.

        The prior nests them to keep their order, which bends a narrow peak in one of them.
        """
        axes = [self.names.index(name) for name in self._prior.ascending]
        points = plain.copy()
        for rank, axis in enumerate(axes, 1):
            points[axis] = (plain[axis] / (plain[axes[rank]] if rank < len(axes) else 1)) ** rank
        in_order = (np.diff(plain[axes], axis=0) > 0).all(0)
        return points.clip(max=1), np.where(in_order, math.lgamma(len(axes) + 1), -np.inf)

    def omega(self, points: np.ndarray) -> np.ndarray:
        """Each mode's ω̃ as (modes, points), or 0 where the prior does not allow the point."""
        values, allowed = self.parameters(points)
        omega = np.zeros((len(self._labels), len(allowed)), complex)
        if allowed.any():
            omega[:, allowed] = self._problem.spectrum(rows(values, allowed))[0].T
        return omega

    def _proposed_scales(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The scale of each mode's `GaussianProposal`, from the cube's last coordinates."""
        units = np.clip(points[len(self.names) :], 1e-300, 1 - 1e-15)
        return {n: each.scale(units[i]) for i, (n, each) in enumerate(self._proposals.items())}

    def __call__(
        self, points: np.ndarray, inside: np.ndarray | bool = True
    ) -> np.ndarray | Weighted:
        """The log likelihood, taken as zero at points that are not `inside`."""
        values, allowed = self.parameters(points)
        allowed &= inside
        values = values if allowed.all() else rows(values, allowed)
        log_likelihood = np.full(len(allowed), -np.inf)
        if self._prior.marginalized:
            log_likelihood[allowed] = self._problem.marginal.log_ratio(values)
            return log_likelihood

        scales = self._proposed_scales(points[:, allowed])
        log_weight = np.zeros(len(allowed))
        extras = np.zeros((self._known.size + 1, len(allowed)))
        places = np.flatnonzero(allowed)
        for block, equations in self._problem.marginal.unit_blocks(values):
            here = places[block]
            log_likelihood[here], log_weight[here], extras[:, here] = self._integrated(
                equations.matrix, rows(values, block), rows(scales, block)
            )
        return Weighted(log_likelihood, log_weight, extras)

    def _integrated(
        self, matrix: np.ndarray, values: Columns, proposed_scales: Columns
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The parts of `Weighted`. The extras are one draw, above the effective number of draws."""
        count, known, free = matrix.shape[-1], self._known, ~self._known
        if self._prior.orthonormal:
            basis = Orthonormal(matrix, len(self._labels))
            matrix[:-1], matrix[-1] = np.eye(known.size)[..., None], basis.projections
        quadratures = np.empty((self._draws, known.size, count))
        log_likelihood = np.zeros(count)
        if known.any():
            direct = [label for label in self._labels if label in self._direct]
            amplitudes = complex_amplitudes(values, direct, self._problem.free_polarization)
            given = np.stack((amplitudes.real, amplitudes.imag), axis=1).reshape(-1, count)
            quadratures[:, known] = given
            overlaps = np.einsum("ijp,jp->ip", matrix[:-1, known], given)
            log_likelihood = ((matrix[-1, known] - overlaps[known] / 2) * given).sum(0)
            matrix[-1] -= overlaps
            matrix = matrix[np.r_[free, True]][:, free]
        scales = {
            label: proposed_scales.get(label, values.get(f"amplitude_scale_{label}"))
            for label in self._labels
            if label not in self._direct
        }
        if scales:
            widths = np.tile(list(scales.values()), (self._per_mode, 1))  # (quadratures, points)
            matrix[:-1] *= widths[:, None]
            factor = factorize(matrix * widths)
            log_likelihood += log_integral(factor)
            drawn = factor[-1] + self._rng.standard_normal((self._draws, *widths.shape))
            quadratures[:, free] = back_substitute(factor, drawn) * widths

        weights = np.exp(np.clip(self._log_weights(quadratures, values), -300, 300))
        totals = np.cumsum(weights, axis=0)  # (draws, points)
        picks = (totals < totals[-1] * self._rng.random(count)).sum(0)
        chosen = quadratures[picks, :, np.arange(count)].T
        mean, effective = totals[-1] / self._draws, totals[-1] ** 2 / (weights**2).sum(0)
        extras = np.vstack(
            (basis.quadratures(chosen) if self._prior.orthonormal else chosen, effective)
        )
        return log_likelihood + np.log(mean + _FLOOR), np.log(mean / (mean + _FLOOR)), extras

    def _log_weights(self, quadratures: np.ndarray, values: Columns) -> np.ndarray:
        """ln(π(a)/h(a)) of quadratures (draws, quadratures, points), as (draws, points)."""
        draws, labels = len(quadratures), self._labels
        by_mode = quadratures.swapaxes(0, 1).reshape(self._per_mode, len(labels), -1)
        tiled = {name: np.tile(column, draws) for name, column in values.items()}
        norms = {n: np.sqrt((by_mode[:, labels.index(n)] ** 2).sum(0)) for n in self.weighted}
        with np.errstate(divide="ignore"):
            proposed = {n: each.log_density(norms[n]) for n, each in self._proposals.items()}
        named = by_name(self._prior, labels, by_mode, tiled)
        return log_weights(self._prior, named, norms, proposed, self._late).reshape(draws, -1)

    def has_failed(self, integral: Integral) -> bool:
        """Whether too few draws meet the prior for more of them to be worth the cost."""
        if not self.rejectable:
            return False
        rejected = integral.log_evidence < integral.log_followed + math.log(0.2)
        return rejected or float(integral.extras[-1].mean()) < 1.4

    def columns(self, integral: Integral) -> tuple[dict[str, np.ndarray], Draws, np.ndarray]:
        """The parameters of an integral's points, their signals, and their log likelihoods."""
        marginal, values = self._problem.marginal, self.parameters(integral.points)[0]
        if self._prior.marginalized:
            return values, marginal.draw(values, self._rng), integral.log_likelihood
        parts, quadratures = [], integral.extras[:-1].copy()
        for block, equations in marginal.unit_blocks(values):
            parts.append(marginal.signals(equations, quadratures[:, block]))
            if self._prior.orthonormal:
                basis = Orthonormal(equations.matrix, len(self._labels))
                quadratures[:, block] = basis.coefficients(quadratures[:, block])
        draws = Draws.joined(parts)
        by_mode = quadratures.reshape(self._per_mode, len(self._labels), -1)
        named = by_name(self._prior, self._labels, by_mode, values)
        ordered = {name: named[name] for name in self._prior.ranges} | named
        return ordered, draws, (draws.overlap - draws.power / 2).sum(0)
