"""Spherical harmonics of spin weight -2, in LAL's convention."""

from __future__ import annotations

from functools import cache

import numpy as np


@cache
def _rotation_basis(l: int) -> np.ndarray:
    """Eigenvectors of J_y in the basis of J_z, for the eigenvalues l, l - 1, …, -l."""
    m = np.arange(-l, l)
    raising = np.diag(np.sqrt((l - m) * (l + m + 1.0)), -1)
    return np.linalg.eigh((raising - raising.T) / 2j)[1][:, ::-1]


def fourier_series(l: int, m: int, order: int) -> np.ndarray:
    """Coefficients of exp(ikθ), for k from -`order` to `order`, in ₋₂Y[l, m](θ, 0).

    The harmonic is √((2l + 1)/4π)·⟨l, m| exp(-iθJ_y) |l, 2⟩. In the eigenvectors of J_y no term
    exceeds 1, so nothing cancels at high l, as it does in the usual sum over factorials.
    """
    basis = _rotation_basis(l)
    series = np.sqrt((2 * l + 1) / (4 * np.pi)) * basis[l + m] * basis[l + 2].conj()
    return np.pad(series, order - l)
