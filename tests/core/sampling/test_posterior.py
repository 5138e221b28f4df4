"""Posteriors of injected ringdowns, under the default kinds of prior."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import kerr_ringdown as kr
from kerr_ringdown.likelihood.parameters import default_ranges
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.response import Antenna
from kerr_ringdown.likelihood.segment import Segment
from kerr_ringdown.likelihood.spectra import spectrum_of
from kerr_ringdown.sampling.distributions import Isotropic, Uniform
from kerr_ringdown.sampling.posterior import sample_posterior
from kerr_ringdown.sampling.prior import Prior
from kerr_ringdown.statistics.angles import unwrapped

PATTERNS = np.array([[0.58, -0.45], [-0.53, 0.21]])  # of nearly aligned detectors
TIMES, NOISE = (np.arange(100) + 0.5) / 2048, 1e-22


def injected(amplitudes, snr, *, inclination=1.0, spin=0.69, free=True):
    """A problem in white noise, which is not added, so that the truth is the best fit."""
    source = {"final_mass": 68, "final_spin": spin, "inclination": inclination}
    strains = PATTERNS @ kr.polarizations(TIMES, amplitudes, **source)
    strains *= snr * NOISE / np.linalg.norm(strains)
    silent = Segment("H1", 0 * TIMES, TIMES, NOISE**2 * (TIMES[0] == TIMES))
    segments = [replace(silent, detector=d, strain=strains[i]) for i, d in enumerate(["H1", "L1"])]
    return Problem(segments, Antenna(PATTERNS), spectrum_of([*amplitudes]), free_polarization=free)


def sampled(problem, ranges, *, samples=300, seed=0, **options):
    prior = Prior(
        default_ranges(problem.parameters) | ranges,
        spectrum=problem.spectrum,
        free_polarization=problem.free_polarization,
        **options,
    )
    return sample_posterior(problem, prior, samples=samples, max_evaluations=10**6, seed=seed)


def test_weak_modes_do_not_turn_the_inclination_face_on():
    problem = injected({"220": 1, "210": 0.02, "330": 0.02j, "440": 0.01}, 60, free=False)
    ranges = {"final_mass": (68, 68), "final_spin": (0.69, 0.69), "psi": (0, np.pi)}
    ranges |= dict.fromkeys(problem.marginal.scale_names, (0, 3e-19))
    low, high = np.quantile(sampled(problem, ranges).columns["theta_jn"], [0.05, 0.95])
    assert 0.2 < low < 1 < high
    assert np.median(sampled(problem, ranges, isotropic=True).columns["theta_jn"]) < 0.1


@pytest.mark.parametrize("size", ["amplitude", "amplitude_scale"])
def test_the_inclination_s_prior_is_sine_times_the_harmonics(size):
    spectrum = spectrum_of("220 221 330 210", harmonics="spherical")
    ranges = default_ranges(["theta_jn", *(f"{size}_{n}" for n in spectrum.modes.labels)])
    prior = Prior(ranges, spectrum=spectrum)
    angles = np.linspace(0, np.pi, 2001)
    cosine, sine = np.cos(angles), np.sin(angles)
    density = sine**3 * np.sqrt((1 + cosine**2) * (1 + 6 * cosine**2 + cosine**4))
    drawn = prior.draw(20_000, np.random.default_rng(0))["theta_jn"]
    assert (
        stats.kstest(np.interp(drawn, angles, density.cumsum() / density.sum()), "uniform")[1]
        > 0.01
    )
    found = np.exp(prior.factors["theta_jn"].log_density({"theta_jn": angles}))
    np.testing.assert_allclose(found, density / density.sum() / angles[1], atol=0.003)


def test_the_inclination_stays_isotropic_where_no_default_prior_can_hide_a_mode():
    own = {"amplitude_330": Uniform("amplitude_330", 0, 1e-20)}
    for modes, given in (("220 221 2m20 free1", {}), ("220 330", own)):
        spectrum = spectrum_of(modes)
        ranges = default_ranges(["theta_jn", *(f"amplitude_{n}" for n in spectrum.modes.labels)])
        assert isinstance(Prior(ranges | given, spectrum=spectrum).factors["theta_jn"], Isotropic)


@pytest.mark.parametrize(("snr", "spin"), [(30, -0.5), (1000, 0.69)])
def test_many_modes_converge_under_wide_priors(snr, spin):
    problem = injected({"220": 1, "221": -1, "210": 0.2, "330": 0.2j, "440": 0.1}, snr, spin=spin)
    found = sampled(problem, {"final_mass": (34, 136), "final_spin": (-0.99, 0.99)})
    assert found.integral.converged and found.integral.evaluations < 150_000
    for name, truth in (("final_mass", 68), ("final_spin", spin)):
        assert 0.01 < np.mean(found.columns[name] < truth) < 0.99


def test_a_right_ascension_wraps():
    values = np.random.default_rng(0).normal(0, 0.1, 1000) % (2 * np.pi)
    assert unwrapped("ra", values).std() == pytest.approx(0.1, rel=0.1)
