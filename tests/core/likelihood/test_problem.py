"""The Toeplitz and marginal algebra, against dense linear algebra on sampled waveforms."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.linalg import cholesky, solve_triangular, toeplitz

import kerr_ringdown as kr
from kerr_ringdown.likelihood.covariance import Covariance, whitened
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.response import Antenna
from kerr_ringdown.likelihood.segment import Segment
from kerr_ringdown.likelihood.spectra import spectrum_of
from kerr_ringdown.units import SOLAR_MASS_SECONDS

MODES = ("220", "221", "330")
ANTENNA = np.array([[0.58, -0.45], [-0.53, 0.21], [0.1, 0.6]])
POINT = {
    **{"final_mass": 68.0, "final_spin": 0.69, "theta_jn": 2.2, "psi": 0.7},
    **{"amplitude_220": 4e-21, "amplitude_221": 3e-21, "amplitude_330": 1e-21},
    **{"phase_220": 0.3, "phase_221": 2.0, "phase_330": 4.0},
    **{f"amplitude_scale_{mode}": 3e-21 for mode in MODES},
}
SPINS = np.array([0.69, -0.8, 0.9999, 1 - 1e-9, 1.0])
pytestmark = pytest.mark.filterwarnings("ignore:.*validated")


@cache
def noise(size, rate=4096):
    """Segments of coloured noise with a narrow line, and their dense Cholesky factors."""
    frequencies = np.fft.rfftfreq(8 * rate, 1 / rate)
    bucket = (60 / np.maximum(frequencies, 15)) ** 8 + 1 + (frequencies / 300) ** 2
    rng, segments, factors = np.random.default_rng(size), [], []
    for name, line, start in (("H1", 60, 1e-4), ("L1", 500, 0.0), ("V1", 50, 2e-4)):
        psd = 2e-47 * bucket * (1 + 1e3 * (abs(frequencies - line) < 0.3))
        acf = rate / 2 * np.fft.irfft(psd)[:size]
        factors.append(cholesky(toeplitz(acf), lower=True))
        strain = factors[-1] @ rng.standard_normal(size)
        segments.append(Segment(name, strain, start + np.arange(size) / rate, acf))
    return segments, factors


def whiten(series):
    pairs = zip(noise(len(series[0]))[1], series, strict=True)
    return np.concatenate(
        [solve_triangular(f, x, lower=True, check_finite=False) for f, x in pairs]
    )


def signals(segments, point):
    amplitudes = {m: point[f"amplitude_{m}"] * np.exp(1j * point[f"phase_{m}"]) for m in MODES}
    source = {name: point[name] for name in ("final_mass", "final_spin")}
    turned = (ANTENNA @ [1, 1j]) * np.exp(-2j * point["psi"])
    return [
        np.dot(
            [pattern.real, pattern.imag],
            kr.polarizations(segment.times, amplitudes, inclination=point["theta_jn"], **source),
        )
        for segment, pattern in zip(segments, turned, strict=True)
    ]


def injected(size, loudness, free):
    """The problem of a signal in noise, and its whitened data."""
    segments = noise(size)[0]
    pairs = zip(segments, signals(segments, POINT), strict=True)
    segments = [replace(each, strain=each.strain + loudness * signal) for each, signal in pairs]
    problem = Problem(segments, Antenna(ANTENNA), spectrum_of(MODES), free_polarization=free)
    return problem, whiten([segment.strain for segment in segments])


def design(problem, point):
    """The whitened signal of each quadrature, at a unit draw from its prior."""
    columns, segments = [], problem.segments
    for mode in MODES:
        scale = point[f"amplitude_scale_{mode}"]
        omega = kr.frequency(*map(int, mode), point["final_spin"])
        omega /= point["final_mass"] * SOLAR_MASS_SECONDS
        for phase in (0, np.pi / 2):
            if problem.free_polarization:
                waves = [scale * np.exp(1j * (omega * s.times + phase)).real for s in segments]
                columns += [whiten(pattern[:, None] * waves) for pattern in ANTENNA.T]
            else:
                one = {**point, **{f"amplitude_{m}": scale * (m == mode) for m in MODES}}
                columns.append(whiten(signals(segments, {**one, f"phase_{mode}": phase})))
    return np.transpose(columns)


@pytest.mark.parametrize("size", [2, 37, 41, 42, 83, 410])
def test_the_covariance_solves_the_toeplitz_system(size):
    segment = noise(size)[0][0]
    inverse, covariance = np.linalg.inv(toeplitz(segment.acf)), Covariance(segment.acf)
    for found, dense in (
        (covariance.taps, inverse[0] / np.sqrt(inverse[0, 0])),
        (covariance.solve(segment.strain[None])[0], inverse @ segment.strain),
        (whitened(segment.acf, segment.strain), np.linalg.solve(noise(size)[1][0], segment.strain)),
        (whitened(segment.acf, noise(size)[1][0][:, :3]), np.eye(size)[:, :3]),
    ):
        assert abs(found - dense).max() < 1e-8 * abs(dense).max()
    assert Covariance(segment.acf.copy()).taps is covariance.taps


def test_a_long_and_nearly_singular_covariance_has_its_known_inverse():
    # The inverse of ρ^|i - j| is tridiagonal. Its condition number here is 3e8.
    size, rho = 5000, 1 - 2.0**-15
    data = np.random.default_rng(0).standard_normal(size).cumsum() * np.sqrt(1 - rho**2) + 1
    exact = data[0] ** 2 + np.sum((data[1:] - rho * data[:-1]) ** 2) / (1 - rho**2)
    solved = Covariance(rho ** np.arange(size)).solve(data[None])[0]
    assert data @ solved == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("lag", [2, 150])
def test_a_matrix_that_is_not_positive_definite_is_refused(lag):
    acf = 0.9 ** np.arange(200)
    acf[lag] = -0.9
    with pytest.raises(ValueError, match="not positive definite"):
        Covariance(acf)


@pytest.mark.parametrize("size", [37, 410, 1100])
def test_the_likelihood_of_one_point_and_of_many_matches_cholesky(size):
    problem, data = injected(size, 1, free=False)
    assert problem.network.noise_log_likelihood == pytest.approx(-data @ data / 2, rel=1e-8)
    many = problem.log_likelihood_ratio({**POINT, "final_spin": SPINS, "psi": [[0.7], [0.1]]})
    for (row, column), found in np.ndenumerate(many):
        point = {**POINT, "final_spin": SPINS[column], "psi": (0.7, 0.1)[row]}
        signal = whiten(signals(problem.segments, point))
        expected = pytest.approx(data @ signal - signal @ signal / 2, rel=1e-8, abs=1e-6)
        assert found == expected and problem.log_likelihood_ratio(point) == expected
    for name, value in (("final_spin", [0.5, 2.0]), ("psi", np.nan), ("phase_220", [0, np.inf])):
        with pytest.raises(ValueError, match=name):
            problem.log_likelihood_ratio({**POINT, name: value})


@pytest.mark.parametrize("free", [True, False])
@pytest.mark.parametrize(("size", "loudness"), [(410, 1), (1100, 90)])
def test_the_marginal_matches_a_dense_solve(free, size, loudness):
    problem, data = injected(size, loudness, free)
    assert loudness == 1 or np.linalg.norm(data) > 1000
    loud = {name: value * (loudness if "scale" in name else 1) for name, value in POINT.items()}
    many = problem.marginal.log_ratio({**loud, "final_spin": SPINS})
    for spin, found in zip(SPINS, many, strict=True):
        point = {**loud, "final_spin": spin}
        columns = design(problem, point)
        q, r = np.linalg.qr(np.vstack([columns, np.eye(columns.shape[1])]))
        expected = np.sum((data @ q[: len(data)]) ** 2) / 2 - np.log(abs(np.diag(r))).sum()
        assert found == pytest.approx(expected, rel=1e-7, abs=1e-6)
        assert problem.marginal.log_ratio(point) == pytest.approx(found, rel=1e-8, abs=1e-8)


def test_the_marginal_is_the_gaussian_with_the_signal_in_its_covariance():
    problem, data = injected(37, 1, free=True)
    columns = design(problem, POINT)
    covariance = np.eye(len(data)) + columns @ columns.T
    expected = data @ data - data @ np.linalg.solve(covariance, data)
    expected -= np.linalg.slogdet(covariance)[1]
    assert problem.marginal.log_ratio(POINT) == pytest.approx(expected / 2, abs=1e-8)


@pytest.mark.parametrize("free", [True, False])
def test_drawn_amplitudes_follow_the_dense_posterior_and_give_its_signals(free):
    problem, data = injected(410, 1, free)
    points = {name: np.full(4000, value) for name, value in POINT.items()}
    drawn = problem.marginal.draw(points, np.random.default_rng(0))
    drawn = drawn.columns(MODES, problem.detectors)
    quadratures = []
    for mode in MODES:
        value = drawn[f"amplitude_{mode}"] / 3e-21 * np.exp(1j * drawn[f"phase_{mode}"])
        parts = [value]
        if free:
            angle, ellipticity = drawn[f"angle_{mode}"], drawn[f"ellipticity_{mode}"]
            parts = [
                value * (np.cos(angle) + 1j * ellipticity * np.sin(angle)),
                value * (np.sin(angle) - 1j * ellipticity * np.cos(angle)),
            ]
        quadratures += [*np.real(parts), *np.imag(parts)]
    columns = design(problem, POINT)
    precision = np.eye(len(quadratures)) + columns.T @ columns
    mean = np.linalg.solve(precision, columns.T @ data)
    standard = cholesky(precision) @ (quadratures - mean[:, None])
    assert abs(standard.mean(1)).max() < 0.07
    assert abs(np.cov(standard) - np.eye(len(mean))).max() < 0.1

    white = columns @ quadratures
    snr = np.linalg.norm(white, axis=0)
    np.testing.assert_allclose(drawn["network_optimal_snr"], snr, rtol=1e-7)
    np.testing.assert_allclose(drawn["network_matched_filter_snr"], data @ white / snr, rtol=1e-7)
    strains = problem.signals({name: column[:3] for name, column in (points | drawn).items()})
    np.testing.assert_allclose(whiten([each.T for each in strains]), white[:, :3], atol=1e-7)
