import lal
import numpy as np
import pytest

import kerr_ringdown as kr
from kerr_ringdown.waveform.harmonics import fourier_series
from kerr_ringdown.waveform.ringdown import spheroidal_harmonic


def spherical_harmonic(l, m, inclination, azimuthal=0.0):
    waves = np.exp(1j * np.multiply.outer(inclination, np.arange(-l, l + 1)))
    return (waves @ fourier_series(l, m, l)).real * np.exp(1j * m * azimuthal)


@pytest.mark.parametrize("l", range(2, 9))
def test_against_lal(l):
    for m in range(-l, l + 1):
        for theta, phi in [(0.0, 0.0), (0.4, 1.3), (1.9, -2.0), (np.pi, 0.5)]:
            expected = lal.SpinWeightedSphericalHarmonic(theta, phi, -2, l, m)
            assert spherical_harmonic(l, m, theta, phi) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("l", [9, 14, 20])
def test_against_lal_wigner_matrices_at_high_degree(l):
    for m in range(-l, l + 1):
        expected = np.sqrt((2 * l + 1) / (4 * np.pi)) * lal.WignerdMatrix(l, m, 2, 1.1)
        assert spherical_harmonic(l, m, 1.1) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("m", [-20, -7, 0, 2, 13])
def test_orthonormal_to_degree_20(m):
    cosines, weights = np.polynomial.legendre.leggauss(40)
    degrees = range(max(2, abs(m)), 21)
    rows = np.array([spherical_harmonic(l, m, np.arccos(cosines)).real for l in degrees])
    np.testing.assert_allclose(2 * np.pi * (rows * weights) @ rows.T, np.eye(len(rows)), atol=1e-13)


@pytest.mark.parametrize(("l", "m", "n"), [(2, 2, 0), (2, 2, 1), (3, 2, 0), (2, -1, 0)])
def test_the_spheroidal_harmonic_solves_teukolskys_angular_equation(l, m, n):
    c, step = 0.8 * kr.frequency(l, m, n, 0.8), 1e-3
    x = np.linspace(-0.5, 0.5, 5)
    below, at, above = (
        spheroidal_harmonic(l, m, n, 0.8, np.arccos(x + d)) for d in (-step, 0, step)
    )
    slope, bend = (above - below) / (2 * step), (above - 2 * at + below) / step**2
    potential = (c * x) ** 2 + 4 * c * x - (m - 2 * x) ** 2 / (1 - x**2) - 2
    eigenvalues = -((1 - x**2) * bend - 2 * x * slope) / at - potential
    assert eigenvalues == pytest.approx(eigenvalues[0], abs=3e-3)


def test_the_spheroidal_harmonic_is_the_spherical_one_without_spin():
    found = spheroidal_harmonic(3, 2, 0, 0.0, [[0.4], [1.9]], [0.0, 1.3])
    assert found[1, 1] == pytest.approx(lal.SpinWeightedSphericalHarmonic(1.9, 1.3, -2, 3, 2), 1e-5)
    with pytest.raises(ValueError, match="inclination"):
        spheroidal_harmonic(2, 2, 0, 0.5, np.nan)
