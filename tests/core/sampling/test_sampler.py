import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from kerr_ringdown.sampling.prior import Prior
from kerr_ringdown.sampling.sampler import attempts


def run(log_likelihood, dimensions, seed=0, **options):
    options = {"samples": 4000, "max_evaluations": 500_000, **options}
    return list(attempts(log_likelihood, dimensions, np.random.default_rng(seed), **options))[-1]


def gaussian(centre, covariance):
    return lambda points: stats.multivariate_normal(centre, covariance).logpdf(points.T)


@pytest.mark.parametrize(("dimensions", "width"), [(1, 1e-2), (2, 1e-6), (8, 1e-4)])
def test_a_narrow_correlated_peak(dimensions, width):
    covariance = width**2 * (0.99 + 0.01 * np.eye(dimensions))
    found = run(gaussian(np.full(dimensions, 0.3), covariance), dimensions)
    assert found.converged and found.effective_samples >= 4000
    assert abs(found.log_evidence) < 4 * found.log_evidence_error < 0.05
    assert stats.kstest(found.points[0], stats.norm(0.3, width).cdf).statistic < 0.03


@pytest.mark.parametrize("seed", range(3))
def test_separate_peaks_keep_their_shares(seed):
    peaks = [gaussian([0.2] * 3, 1e-6), gaussian([0.8] * 3, 9e-6)]
    found = run(lambda u: logsumexp([peak(u) for peak in peaks], 0, b=[[0.2], [0.8]]), 3, seed)
    assert found.converged and abs(found.log_evidence) < 0.04
    assert np.mean(found.points[0] < 0.5) == pytest.approx(0.2, abs=0.025)


def test_a_posterior_against_a_bound():
    found = run(lambda u: -1e4 * u[0] - 50 * (1 - u[1]), 2)
    assert found.log_evidence == pytest.approx(-np.log(1e4 * 50), abs=0.03)


def test_regions_of_zero_likelihood():
    found = run(lambda u: np.where(np.hypot(u[0] - 0.3, u[1] - 0.6) < 0.03, 0, -np.inf), 2)
    assert found.converged and found.log_evidence == pytest.approx(np.log(np.pi * 9e-4), abs=0.03)
    assert np.hypot(found.points[0] - 0.3, found.points[1] - 0.6).max() < 0.03


def test_the_error_is_the_scatter_between_seeds():
    results = [run(gaussian([0.4, 0.6], 1e-3), 2, seed, samples=500) for seed in range(30)]
    pulls = [each.log_evidence / each.log_evidence_error for each in results]
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.5


def test_it_says_when_it_has_not_converged():
    assert not run(gaussian([0.3] * 6, 1e-12), 6, max_evaluations=15_000).converged
    with pytest.raises(ValueError, match="not finite"):
        run(lambda u: np.where(u[0] > 0.5, np.nan, 0), 1)


def test_prior_orders_frequencies_and_is_isotropic():
    ranges = {f"frequency_free{i}": (100.0, 200.0) for i in (1, 2, 3)}
    prior = Prior({**ranges, "theta_jn": (0.0, np.pi), "final_mass": (60.0, 60.0)})
    rng = np.random.default_rng(0)
    values = prior.transform(rng.random((4, 5000)))
    for name, expected in zip(ranges, np.sort(rng.uniform(100, 200, (3, 5000)), 0), strict=True):
        assert stats.ks_2samp(values[name], expected).pvalue > 0.005
    assert (np.diff([values[name] for name in ranges], axis=0) > 0).all()
    assert stats.kstest(np.cos(values["theta_jn"]), stats.uniform(-1, 2).cdf).pvalue > 0.005
    assert (values["final_mass"] == 60).all()
    np.testing.assert_allclose(
        np.exp(prior.log_density(values)), 6e-6 * np.sin(values["theta_jn"]) / 2
    )


def test_more_samples_than_the_limit_are_refused_at_once():
    with pytest.raises(ValueError, match="samples must be from 1 to the limit"):
        run(None, 2, samples=10**9)
