"""The modes' whitened templates, made orthonormal in the modes' order (arXiv:2507.12376)."""

from __future__ import annotations

import numpy as np

from .marginal import back_substitute, factorize

# Each template is scaled to this norm, so that the identity which `factorize` adds only keeps
# templates that coincide from dividing by zero.
_NORM = 1e5


class Orthonormal:
    """The basis at each point of a `matrix` of `Equations`, which has so many `modes`.

    Arrays are (quadratures, points), in the equations' order. `projections` are the data's.
    """

    def __init__(self, matrix: np.ndarray, modes: int) -> None:
        size = matrix.shape[1]
        self._by_mode = np.arange(size).reshape(-1, modes).T.ravel()
        self._back = np.argsort(self._by_mode)
        matrix = matrix[np.r_[self._by_mode, size]][:, self._by_mode]
        self._units = _NORM / np.sqrt(np.maximum(np.diagonal(matrix).T, 1e-200))
        matrix[:-1] *= self._units[:, None]
        self._factor = factorize(matrix * self._units)
        self.projections = self._factor[-1][self._back]

    def quadratures(self, coefficients: np.ndarray) -> np.ndarray:
        """The quadratures of the signal that has these coefficients in the basis."""
        solution = back_substitute(self._factor, coefficients[self._by_mode])
        return (solution * self._units)[self._back]

    def coefficients(self, quadratures: np.ndarray) -> np.ndarray:
        """The inverse of `quadratures`."""
        lower = self._factor[:-1] * np.tri(len(quadratures))[..., None]
        return np.einsum("ijp,ip->jp", lower, quadratures[self._by_mode] / self._units)[self._back]
