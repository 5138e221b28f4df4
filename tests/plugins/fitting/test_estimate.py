from dataclasses import replace

import bilby
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import cholesky, toeplitz
from scipy.special import logsumexp

import kerr_ringdown as kr
from kerr_ringdown_plugins.analysis import analyze
from kerr_ringdown_plugins.bilby import MarginalizedLikelihood, source_model
from kerr_ringdown_plugins.strain import detector_response

SKY = {"t0": 1126259462.4083147, "ra": 1.95, "dec": -1.27, "psi": 0.82}
REFERENCE = {**SKY, "modes": "220 221", "mass_range": (40, 140)}
QUANTILES = [0.05, 0.5, 0.95]


pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def estimate(segments, settings):
    ranges = {"mass_range": (30, 200), "spin_range": (0, 0.99), "amplitude_scale_max": 5e-20}
    return analyze(segments, **ranges | settings)


def record(result):
    return result.meta_data["kerr_ringdown"]


def simulated(segments, model, **point):
    """A signal in Gaussian noise with these segments' covariance."""
    rng, result = np.random.default_rng(1), []
    for segment in segments:
        times = segment.times - segment.times[0]
        waves = model(times, **point)
        plus, cross, _ = detector_response(segment.detector, **SKY)
        noise = cholesky(toeplitz(segment.acf), lower=True) @ rng.standard_normal(len(times))
        strain = noise + plus * waves["plus"] + cross * waves["cross"]
        result.append(replace(segment, strain=strain, times=times))
    return result


def two_modes(segments, amplitude, spin=0.7, delta_f=0.0):
    return simulated(
        segments,
        source_model("220 330", "time", deviations="330"),
        **{"final_mass": 70.0, "final_spin": spin, "theta_jn": 1.0},
        **{"amplitude_220": amplitude, "amplitude_330": 0.4 * amplitude},
        **{"phase_220": 1.0, "phase_330": 2.0, "delta_f_330": delta_f, "delta_tau_330": 0.0},
    )


def test_gw150914_matches_the_reference(gw150914_segments):
    found = estimate(gw150914_segments, REFERENCE)
    mass, spin = (np.quantile(found.posterior[k], QUANTILES) for k in ("final_mass", "final_spin"))
    np.testing.assert_allclose(mass, [60.8, 75.2, 90.3], atol=0.5)
    np.testing.assert_allclose(spin, [0.408, 0.752, 0.902], atol=0.02)
    assert found.log_bayes_factor == pytest.approx(62.12, abs=0.1)
    assert record(found)["effective_samples"] >= 10_000 and not record(found)["warnings"]


def test_gw150914_overtone_is_consistent_with_kerr(gw150914_segments):
    found = estimate(gw150914_segments, {**REFERENCE, "deviations": "221"})
    low, high = np.quantile(found.posterior["delta_f_221"], [0.05, 0.95])
    assert record(found)["converged"] and low < 0 < high


@pytest.mark.parametrize("amplitude", [0.0, 2e-21, 7e-19])
def test_evidence_matches_a_grid_from_no_signal_to_a_very_loud_one(simulated_segments, amplitude):
    point = {"final_mass": 70, "final_spin": 0.7, "theta_jn": 1, "phase_220": 1}
    model = source_model("220", "time")
    segments = simulated(simulated_segments, model, amplitude_220=amplitude, **point)
    top = max(3 * amplitude, 5e-21)
    found = estimate(segments, {**SKY, "amplitude_scale_max": top})
    window = {"final_mass": (30, 200), "final_spin": (0, 0.99), "amplitude_scale_220": (0, top)}
    volume = np.prod(np.diff(list(window.values())))
    if amplitude > 1e-19:
        assert np.median(found.posterior["network_optimal_snr"]) > 1000
        window |= {"final_mass": (69.5, 70.5), "final_spin": (0.693, 0.707)}
    axes = [low + (high - low) * (np.arange(56) + 0.5) / 56 for low, high in window.values()]
    grid = dict(zip(window, np.meshgrid(*axes, sparse=True), strict=True))
    values = MarginalizedLikelihood(segments, modes="220", **SKY).log_likelihood_ratio(grid)
    cell = np.prod(np.diff(list(window.values()))) / values.size
    assert found.log_bayes_factor == pytest.approx(
        logsumexp(values) + np.log(cell / volume), abs=0.05
    )


def test_four_modes_with_several_peaks_agree_with_plain_monte_carlo(gw150914_segments):
    # On GW150914 each of 220, 210 and 330 can take the signal, at its own mass.
    modes, rng = "220 221 330 210", np.random.default_rng(0)
    mass, spin, *roots = rng.random((6, 500_000))
    points = {"final_mass": 30 + 170 * mass, "final_spin": 0.99 * spin}
    for label, root in zip(modes.split(), roots, strict=True):
        points[f"amplitude_scale_{label}"] = 5e-20 * root**3
    logs = MarginalizedLikelihood(gw150914_segments, modes=modes, **SKY).log_likelihood_ratio(
        points
    )
    logs += np.log(3 * np.square(roots)).sum(0)
    fast = estimate(gw150914_segments, {**SKY, "modes": modes, "lowest_frequency": 0})
    assert fast.log_bayes_factor == pytest.approx(logsumexp(logs) - np.log(logs.size), abs=0.08)
    for edge in (60, 70, 80, 95, 110):
        expected = np.average(points["final_mass"] < edge, weights=np.exp(logs - logs.max()))
        assert np.mean(fast.posterior["final_mass"] < edge) == pytest.approx(expected, abs=0.03)


def test_four_modes_with_a_narrow_peak_agree_with_plain_monte_carlo(simulated_segments):
    modes, segments = "220 221 330 210", two_modes(simulated_segments, 3e-20)
    mass, spin, *roots = stats.qmc.Sobol(6, seed=0).random_base2(17).T
    # A strip along the curve on which the 220's frequency is the injected one.
    spin = 0.6 + 0.2 * spin
    mass = 70 * (kr.frequency(2, 2, 0, spin) / kr.frequency(2, 2, 0, 0.7)).real + 3 * (mass - 0.5)
    points = {"final_mass": mass, "final_spin": spin}
    powers = np.array([[1], [3], [1], [3]])
    for label, root in zip(modes.split(), roots**powers, strict=True):
        points[f"amplitude_scale_{label}"] = 5e-20 * root
    logs = MarginalizedLikelihood(segments, modes=modes, **SKY).log_likelihood_ratio(points)
    logs += np.log(powers * roots ** (powers - 1)).sum(0) + np.log(0.2 * 3 / (170 * 0.99))
    fast = estimate(segments, {**SKY, "modes": modes, "samples": 10_000})
    expected = logsumexp(logs) - np.log(logs.size)
    assert fast.log_bayes_factor == pytest.approx(expected, abs=0.1)
    for level, edge in zip(
        QUANTILES, np.quantile(fast.posterior["final_mass"], QUANTILES), strict=True
    ):
        below = np.average(mass < edge, weights=np.exp(logs - logs.max()))
        assert below == pytest.approx(level, abs=0.04)


def test_dynesty_agrees_and_its_result_takes_amplitudes(simulated_segments, tmp_path):
    likelihood = MarginalizedLikelihood(simulated_segments, modes="220", **SKY)
    priors = likelihood.default_priors()
    priors["final_spin"] = 0.69
    slow = bilby.run_sampler(
        likelihood,
        priors,
        seed=0,
        **{"sampler": "dynesty", "sample": "unif", "bound": "multi", "bootstrap": 0, "nlive": 40},
        **{"outdir": str(tmp_path), "check_point": False, "print_progress": False, "dlogz": 0.5},
    )
    fast = estimate(simulated_segments, {**SKY, "spin_range": (0.69, 0.69)})
    assert abs(fast.log_bayes_factor - slow.log_bayes_factor) < 3 * slow.log_evidence_err
    drawn = likelihood.draw_amplitudes(slow.posterior, seed=0)
    assert len(drawn["phase_220"]) == len(slow.posterior)
    saved = bilby.read_in_result(tmp_path / "label_result.json")
    assert saved.meta_data["likelihood"]["modes"] == ["220"]


@pytest.mark.parametrize("inclination", [None, "sample"])
def test_a_deviation_is_recovered(simulated_segments, inclination):
    options = {"modes": "220 330", "deviations": "330", "amplitude_scale_max": 1e-18}
    segments = two_modes(simulated_segments, 2e-19, delta_f=0.1)
    columns = estimate(segments, {**SKY, **options, "inclination": inclination}).posterior
    assert abs(columns["delta_f_330"].mean() - 0.1) < 4 * columns["delta_f_330"].std() < 0.02
    if inclination:
        assert abs(columns["theta_jn"].mean() - 1) < 4 * columns["theta_jn"].std() < 0.2


def test_free_sinusoids_keep_their_order(simulated_segments):
    settings = {**SKY, "modes": "free1 free2", "amplitude_scale_max": 5e-19}
    columns = estimate(two_modes(simulated_segments, 1e-19), settings).posterior
    assert (columns["frequency_free1"] < columns["frequency_free2"]).all()
    # The 220 and 330 modes of 70 solar masses at a spin of 0.7.
    assert np.median(columns["frequency_free1"]) == pytest.approx(245.9, abs=2)
    assert np.median(columns["frequency_free2"]) == pytest.approx(389.5, abs=5)


@pytest.mark.parametrize(
    ("options", "caution"),
    [
        ({"amplitude_scale_max": 1e-21}, "widen amplitude_scale_max"),
        ({"mass_range": (40, 70)}, "final_mass presses on the prior bound 70"),
        ({"spin_range": (0.8, 0.99)}, "final_spin presses on the prior bound 0.8"),
        ({"max_evaluations": 100}, "not converged"),
    ],
)
def test_cautions(gw150914_segments, options, caution):
    found = estimate(gw150914_segments, {**REFERENCE, **options})
    assert any(caution in each for each in record(found)["warnings"])


def test_a_signal_that_outlasts_the_segment_is_noticed(simulated_segments):
    segments = two_modes(simulated_segments, 1e-20, spin=0.9998)
    found = estimate(segments, {**SKY, "modes": "220 330", "spin_range": (0, 0.9999)})
    assert any("too short" in each for each in record(found)["warnings"])
