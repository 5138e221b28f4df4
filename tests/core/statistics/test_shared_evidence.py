"""The algebra that trials share, against dense matrices and against one trial at a time."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

from kerr_ringdown.likelihood.covariance import Covariance
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.response import Antenna
from kerr_ringdown.likelihood.segment import Segment
from kerr_ringdown.likelihood.spectra import spectrum_of
from kerr_ringdown.sampling.posterior import sample_posterior
from kerr_ringdown.sampling.prior import Prior
from kerr_ringdown.statistics.shared_evidence import SharedPoints
from kerr_ringdown.statistics.shared_likelihood import SharedLikelihood

RATE, SIZE = 2048, 150
LAGS = np.arange(SIZE)
# White noise, red noise and a line at 60 Hz.
ACF = 1e-42 * ((LAGS == 0) + 5 * 0.95**LAGS + 9 * 0.999**LAGS * np.cos(0.184 * LAGS))
ANTENNA = [(0.6, -0.4), (-0.5, 0.2)]
REMNANT = {"final_mass": (40, 140), "final_spin": (0, 0.99)}


def problem_of(strains, spectrum, free):
    pairs = zip(("H1", "L1"), strains, (-0.3, 0.4), strict=True)
    segments = [Segment(name, d, (LAGS + first) / RATE, ACF) for name, d, first in pairs]
    return Problem(segments, Antenna(ANTENNA), spectrum, free_polarization=free, psi=0.3)


def trials(count, seed, gain=1.0, frequency=250, size=1e-20):
    """Strains (trials, detectors, samples), and their C⁻¹d with the axes reversed."""
    white = np.random.default_rng(seed).standard_normal((count, 2, SIZE))
    wave = size * np.exp((2j * np.pi * frequency - 240) * LAGS / RATE).real
    strains = gain * white @ np.linalg.cholesky(toeplitz(ACF)).T + np.outer([1, -0.8], wave)
    return strains, np.ascontiguousarray((strains @ np.linalg.inv(toeplitz(ACF))).T)


@pytest.mark.parametrize("size", [2, 7, 128, SIZE])
def test_solving_is_the_dense_inverse(size):
    data = np.random.default_rng(size).standard_normal((300, size))
    dense = np.linalg.solve(toeplitz(ACF[:size]), data.T).T
    assert abs(Covariance(ACF[:size]).solve(data) - dense).max() < 1e-10 * abs(dense).max()


def test_noise_has_the_covariance_and_is_one_function_of_time():
    covariance, root = Covariance(ACF), np.linalg.cholesky(toeplitz(ACF))
    drawn = np.array(list(covariance.noise(2**15, range(20), 0.37)))[:, : 200 * SIZE]
    white = np.linalg.solve(root, drawn.reshape(-1, SIZE).T)
    assert abs(np.cov(white) - np.eye(SIZE)).max() < 0.11
    assert white.var() == pytest.approx(1, abs=0.01)
    plain, late = (next(covariance.noise(2**12, [5], shift)) for shift in (0.25, 3.25))
    assert abs(late[:-3] - plain[3:]).max() < 1e-9 * plain.std()


@pytest.mark.parametrize("free", [True, False])
def test_the_likelihood_is_that_of_each_trial_alone(free):
    spectrum, rng = spectrum_of("220 221 330 free1", "221"), np.random.default_rng(0)
    ranges = REMNANT | {"delta_f_221": (-0.5, 0.5), "delta_tau_221": (-0.5, 0.5)}
    ranges |= {"frequency_free1": (50, 500), "damping_time_free1": (5e-4, 0.5)}
    ranges |= {} if free else {"theta_jn": (0, np.pi), "psi": (0, np.pi)}
    ranges |= {f"amplitude_scale_{label}": (0, 5e-20) for label in spectrum.modes.labels}
    prior = Prior(ranges, spectrum=spectrum, free_polarization=free)
    strains, solved = trials(3, 0)
    shared = SharedLikelihood(problem_of(0 * strains[0], spectrum, free), prior)
    points = rng.random((shared.dimensions, 300))
    found = shared.of_trials(points, solved, rng)[0]
    for index, each in enumerate(strains):
        alone = problem_of(each, spectrum, free).marginal.log_ratio(prior.transform(points))
        assert found[:, index] == pytest.approx(alone, abs=2e-3)


PRIORS = {
    "constrained": ({"amplitude_scale_220": (0, 5e-20)}, {"frequency_220": (200, 400)}),
    "flat": ({"amplitude_220": (0, 5e-20), "phase_220": (0, 2 * np.pi)}, None),
    "orthonormal": ({"orthonormal_amplitude_220": (0, 100)}, None),
}


@pytest.mark.parametrize("name", PRIORS)
def test_evidences_agree_with_the_sampler(name):
    spectrum, (ranges, limits) = spectrum_of("220"), PRIORS[name]
    prior = Prior(REMNANT | {"theta_jn": (2.6, 2.6)} | ranges, spectrum=spectrum, limits=limits)
    strains, solved = trials(3, 1)
    shared = SharedLikelihood(problem_of(strains[0], spectrum, False), prior)
    points = SharedPoints.placed(shared, trials(24, 2)[1], trials(24, 3, gain=1.7)[1], 0)
    found = points.log_evidences(shared, solved)
    budget = {"samples": 2000, "max_evaluations": 10**6, "seed": 0}
    alone = sample_posterior(problem_of(strains[2], spectrum, False), prior, **budget)
    assert found[2] == pytest.approx(alone.integral.log_evidence, abs=0.15)
    # A trial's evidence does not depend on its company.
    assert points.log_evidences(shared, solved[..., 2:].copy()) == pytest.approx(found[2], abs=1e-3)
    if name == "constrained":
        stranger = trials(1, 4, frequency=350, size=1e-18)[1]
        assert np.isnan(points.log_evidences(shared, stranger)).all()


def test_a_fixed_amplitude_is_not_served():
    spectrum = spectrum_of("220")
    fixed = {"theta_jn": (2.6, 2.6), "amplitude_220": (1e-20, 1e-20), "phase_220": (0, 6)}
    problem = problem_of(trials(1, 0)[0][0], spectrum, False)
    assert not SharedLikelihood(problem, Prior(REMNANT | fixed, spectrum=spectrum)).is_usable
