"""The likelihood of many trials that differ only in their strain (compare arXiv:2505.18560).

In the notation of `marginal`, P and its factor L belong to the point of the prior, and only b to
the trial. The b of all points and trials are one matrix product, of the modes' samples with each
trial's C⁻¹d. Nothing is interpolated.
"""

from __future__ import annotations

import math

import numpy as np

from ..likelihood.marginal import Equations, back_substitute, factorize
from ..likelihood.orthonormal import Orthonormal
from ..likelihood.problem import Problem
from ..likelihood.toeplitz import _powers
from ..sampling.amplitudes import Integrand
from ..sampling.prior import Prior, rows

# A mode is cut off after this many e-folds, at 2 millionths of its amplitude.
_E_FOLDS = 13
# Points are taken so many at a time that, with all trials, they stay in the processor's cache.
_BLOCK = 64


class SharedLikelihood(Integrand):
    """An `Integrand` for other strain than the problem's own, in the same noise."""

    def __init__(self, problem: Problem, prior: Prior) -> None:
        super().__init__(problem, prior, np.random.default_rng(0))
        self.log_volume = prior.log_volume[0]
        # Amplitudes that are coordinates of the cube would need points of each trial's own.
        self.is_usable = not self._direct

    def of_trials(
        self, points: np.ndarray, solved: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """ln(L / L_noise), and the log weight of one draw of the amplitudes, as (points, trials).

        `points` (dimensions, points) are in the unit cube, and `solved` (samples, detectors,
        trials) is C⁻¹d. The weight is 1 where the amplitudes' prior is Gaussian.
        """
        problem, trials = self._problem, solved.shape[-1]
        values, allowed = self.parameters(points)
        log_likelihood = np.full((len(allowed), trials), -np.inf)
        log_weight = None if self._prior.marginalized else np.zeros_like(log_likelihood)
        if not allowed.any():
            return log_likelihood, 0.0
        # Points that decay alike are neighbours, so that a block needs only its own few samples.
        decay = problem.spectrum(rows(values, allowed))[0].imag.min(1)
        order = np.flatnonzero(allowed)[np.argsort(decay)]
        values = rows(values, order)
        proposed = self._proposed_scales(points[:, order])
        scales = [proposed.get(n, values.get(f"amplitude_scale_{n}")) for n in self._labels]
        widths = np.tile(np.array(scales), (self._per_mode, 1))  # (quadratures, points)
        for block, equations in problem.marginal.unit_blocks(values):
            whiten, unwhiten, log_determinant = self._factors(equations, widths[:, block])
            scatter = rng.standard_normal((*unwhiten.shape[:2], 1))
            for begin in range(0, len(whiten), _BLOCK):
                part = slice(begin, begin + _BLOCK)
                here = order[block][part]
                whitened = whiten[part] @ self._sums(equations.omega[:, part], solved)  # L⁻¹b
                power = np.einsum("pqt,pqt->pt", whitened, whitened)
                log_likelihood[here] = power / 2 - log_determinant[part, None]
                if log_weight is not None:
                    drawn = unwhiten[part] @ (whitened + scatter[part])
                    # Each trial takes the place of one of `Integrand`'s draws.
                    log_weight[here] = self._log_weights(drawn.T, rows(rows(values, block), part)).T
        return log_likelihood, 0.0 if log_weight is None else log_weight

    def _sums(self, omega: np.ndarray, solved: np.ndarray) -> np.ndarray:
        """Σ z^i·(C⁻¹d)[i], as (points, modes × real and imaginary part × detectors, trials)."""
        step, (modes, points), trials = self._problem.network.step, omega.shape, solved.shape[-1]
        flat = solved.reshape(len(solved), -1)
        sums = np.empty((points, modes, 2, flat.shape[1]))
        for index, each in enumerate(omega):
            count = math.ceil(_E_FOLDS / max(each.imag.min() * step, _E_FOLDS / len(flat)))
            powers = _powers(np.exp(1j * step * each), min(count, len(flat))).view(float)
            sums[:, index] = (powers.T @ flat[:count]).reshape(points, 2, -1)
        return sums.reshape(points, -1, trials)

    def _data_terms(self, equations: Equations) -> np.ndarray:
        """The matrices (points, quadratures, sums) that turn `_sums` into b."""
        problem, (modes, points) = self._problem, equations.omega.shape
        firsts = np.array([segment.times[0] for segment in problem.segments])
        gains = equations.gains * np.exp(1j * firsts[:, None, None] * equations.omega)
        gains = equations.response * gains[:, None]  # (detectors, polarisations, modes, points)
        # The cosine's term is Re(g·sum), and the sine's is -Im(g·sum).
        turn = np.array([[gains.real, -gains.imag], [-gains.imag, -gains.real]])
        terms = np.einsum("crdamp,mn->pacmnrd", turn, np.eye(modes))
        return terms.reshape(points, self._per_mode * modes, -1)

    def _factors(
        self, equations: Equations, widths: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each point's map from `_sums` to L⁻¹b, that on to the quadratures, and ln det L."""
        matrix, terms, (size, points) = equations.matrix, self._data_terms(equations), widths.shape
        units = np.repeat(np.eye(size)[..., None], points, axis=2)  # (size, size, points)
        if self._prior.orthonormal:
            basis = Orthonormal(matrix, len(self._labels))
            terms = np.array([basis.quadratures(each) for each in units]).transpose(2, 0, 1) @ terms
            matrix[:-1] = units
        matrix[:-1] *= widths[:, None]
        factor = factorize(matrix * widths)
        inverse = np.ascontiguousarray((back_substitute(factor, units) * widths).transpose(2, 0, 1))
        return inverse @ terms, inverse.swapaxes(1, 2), np.log(np.diagonal(factor)).sum(1)
