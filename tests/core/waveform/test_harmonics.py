import lal
import numpy as np
import pytest

from kerr_ringdown.waveform.harmonics import fourier_series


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
