"""The gravitational modes of a Reissner-Nordström hole, by a method that the package lacks.

Moncrief's odd-parity equation is collocated at Chebyshev points of u = r₊/r on a hyperboloidal
slice, which makes ω the eigenvalue of a quadratic pencil.
"""

import numpy as np
from scipy.linalg import eigvals


def charged_frequency(l, charge, guess, points=28):
    """M·ω̃, with Im ω̃ > 0, of the mode nearest to `guess`."""
    outer, inner = 1 + np.sqrt(1 - charge**2), 1 - np.sqrt(1 - charge**2)
    x = np.cos(np.pi * np.arange(points + 1) / points)
    signs = np.r_[2, np.ones(points - 1), 2] * (-1) ** np.arange(points + 1)
    d = np.outer(signs, 1 / signs) / (x[:, None] - x + np.eye(points + 1))
    d, u = 2 * (d - np.diag(d.sum(1))), (x + 1) / 2
    r = inner / outer
    strength = 3 + np.sqrt(9 + 4 * charge**2 * (l - 1) * (l + 2))
    # With d/dr* = -p·d/du, the potential is p·v, and ψ = exp(s·h)·φ with dh/dr* = -g.
    p = u**2 * (1 - u) * (1 - r * u) / outer
    v = (l * (l + 1) - strength * u / outer + 4 * charge**2 * u**2 / outer**2) / outer
    g = 1 - 2 * u**2
    w = 4 * outer * (1 + u) / (1 - r * u)  # (1 - g²)/p
    a0 = np.diag(p) @ d @ d + np.diag(d @ p) @ d - np.diag(v)
    a1 = 2 * np.diag(g) @ d + np.diag(d @ g)
    one, zero = np.eye(points + 1), np.zeros_like(d)
    roots = eigvals(np.block([[zero, one], [a0, a1]]), np.block([[one, zero], [zero, np.diag(w)]]))
    omega = -1j * roots
    return omega[abs(omega - guess).argmin()]
