"""Ratios, decay, credible levels, residuals, areas and pooling, each against a known answer."""

import copy
import json

import lal
import numpy as np
import pandas
import pytest
from pycbc.waveform import get_td_waveform
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.linalg import toeplitz

from kerr_ringdown.likelihood.covariance import whitened
from kerr_ringdown_plugins import statistics as st
from kerr_ringdown_plugins.analysis import analyze, load
from kerr_ringdown_plugins.posteriors import read_posterior
from kerr_ringdown_plugins.statistics.columns import table_columns
from kerr_ringdown_plugins.statistics.residuals import _p_value
from kerr_ringdown_plugins.strain import Segment, detector_response

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PLACE = {"t0": 1126259462.4, "ra": 1.0, "dec": 0.5}
KNOWN = {"mass_range": (68, 68), "spin_range": (0.69, 0.69)}
TAU = 4.127e-3


def fit(detectors=("H1", "L1", "V1"), hand=1, **options):
    """220 of 68 M☉ and a spin of 0.69, and 221 with 0.8 of its amplitude, 2 rad ahead."""
    rng, times, segments = np.random.default_rng(0), np.arange(80) / 2048, []
    modes = [(1e-20, 251.0, TAU), (8e-21 * np.exp(2j), 245.4, 1.365e-3)]
    wave = sum(a * np.exp((2j * np.pi * f - 1 / tau) * times) for a, f, tau in modes)
    for name in detectors:
        plus, cross, _ = detector_response(name, *PLACE.values(), 0.0)
        strain = plus * wave.real + hand * cross * wave.imag + 1e-22 * rng.standard_normal(80)
        segments.append(Segment(name, strain, times, 1e-44 * (times == 0)))
    return analyze(segments, **PLACE, **{"modes": "220 221", "samples": 500, **options})


@pytest.fixture(scope="module")
def result():
    return fit()


def test_ratios_and_phase_differences_for_either_hand(result):
    for each in (result, fit(hand=-1)):
        low, high = st.amplitude_ratios(each).quantile([0.002, 0.998]).to_numpy()
        assert (low < [0.8, 2]).all()
        assert (high > [0.8, 2]).all()
        assert (high - low < [0.5, 0.8]).all()


def test_the_predicted_amplitude_decays_as_the_true_one(result):
    delays = np.array([[0, 2e-3, 8e-3]])
    low, median, high = st.predicted_amplitude(result, "220", delays, level=0.998)
    truth = 1e-20 * np.exp(-delays / TAU)
    assert ((low < truth) & (truth < high)).all()
    np.testing.assert_allclose(median, truth, rtol=0.08)
    with pytest.raises(ValueError, match="probability"):
        st.predicted_amplitude(result, "220", delays, level=90)


def test_the_remnants_level_from_a_file_samples_or_the_record(result, tmp_path):
    points = result.posterior[["final_mass", "final_spin"]].to_numpy()
    point = points.mean(0) + np.linalg.cholesky(np.cov(points.T)) @ [1.2, 1.2]
    samples = {"final_mass": point[0] + [-1, 0, 1], "final_spin": point[1] + [-0.01, 0, 0.01]}
    level = st.remnant_level(result, samples)
    assert level == pytest.approx(stats.chi2.cdf(2 * 1.2**2, 2), abs=0.12)
    np.savetxt(tmp_path / "imr.txt", np.transpose([*samples.values()]), header="mf af")
    assert st.remnant_level(result, tmp_path / "imr.txt") == level
    with pytest.raises(ValueError, match="give posterior"):
        st.remnant_level(result)
    with pytest.raises(ValueError, match="lacks final_spin"):
        st.remnant_level(result, {"final_mass": [68.0]})
    recorded = copy.deepcopy(result)
    recorded.meta_data["kerr_ringdown"]["posterior"] = {"samples": samples}
    assert table_columns(recorded)["remnant_level"] == level


def test_kerrs_level_with_one_deviation_fixed():
    known = {"deviations": "220", "spin_range": (0.69, 0.69), "delta_tau_range": (0, 0)}
    found = fit(**known, mass_range=(68.2, 68.2), samples=2000)
    samples = found.posterior["delta_f_220"]
    expected = stats.chi2.cdf((samples.mean() / samples.std()) ** 2, 1)
    assert st.kerr_level(found, "220") == pytest.approx(expected, abs=0.06)
    assert st.kerr_level(fit(**known, mass_range=(75, 75)), "220") == 1
    with pytest.raises(ValueError, match=r"deviations \(220\)"):
        st.kerr_level(found, "221")
    with pytest.raises(ValueError, match="leaves Kerr out"):
        st.kerr_level(fit(**known, mass_range=(75, 75), delta_f_range=(0.05, 0.2)), "220")


def test_whitening_is_a_cholesky_solve():
    lags = np.arange(200)
    acf = 0.95**lags * np.cos(0.3 * lags) + 0.01 * (lags == 0)
    strain = np.random.default_rng(0).standard_normal(200)
    expected = np.linalg.solve(np.linalg.cholesky(toeplitz(acf)), strain)
    np.testing.assert_allclose(whitened(acf, strain), expected, atol=1e-9)


def test_p_values_are_conservative_on_noise_and_see_each_fault():
    rng = np.random.default_rng(0)
    found = np.array([_p_value(list(rng.standard_normal((2, 200)))) for _ in range(1500)])
    assert all(np.mean(found < alpha) <= alpha for alpha in (0.01, 0.1, 0.5))
    assert np.mean(found < 0.5) > 0.1
    noise, places = rng.standard_normal(400), np.arange(400)
    for fault in (
        noise + 3 * np.cos(places) * (places < 20),
        noise + 8 * (places == 300),
        2 * noise,
    ):
        assert _p_value([fault]) < 1e-3


def test_without_noise_only_a_loud_misfit_fails():
    misfit = np.exp(-np.arange(400) / 4)
    assert _p_value([0.5 * misfit]) > 0.1
    assert _p_value([8 * misfit]) < 1e-3


def test_residuals_show_a_missing_mode(result):
    good, bad = st.residual_test(result), st.residual_test(fit(modes="220"))
    assert good.p_value > 0.05
    assert bad.p_value < 1e-3
    assert list(good.p_values) == ["H1", "L1", "V1"]
    assert all(abs(variance - 1) < 0.4 for variance in good.variances.values())


def inspiral(result, sigmas):
    """Equal masses, whose areas together are Gaussian and lie so many σ below the remnant's."""
    mass, spin = result.posterior["final_mass"], result.posterior["final_spin"]
    final = mass**2 * (1 + np.sqrt(1 - spin**2))
    normal = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    areas = final.mean() + 3 * final.std() * normal - sigmas * np.sqrt(10) * final.std()
    masses, spins = np.sqrt(areas / 3.6), np.full(2000, 0.6)
    return {"mass_1": masses, "mass_2": masses, "a_1": spins, "a_2": spins}, final.mean() / areas


@pytest.mark.parametrize("sigmas", [-1, 2])
def test_the_area_law(result, sigmas):
    samples, ratios = inspiral(result, sigmas)
    law = st.area_law(result, samples)
    assert (law.sigma, law.is_bound) == (pytest.approx(sigmas, abs=0.05), False)
    assert law.probability == pytest.approx(stats.norm.cdf(sigmas), abs=0.01)
    assert np.median(law.growth) == pytest.approx(np.median(ratios) - 1, abs=0.01)


def horizons(result, initial, final):
    """A result and an inspiral with no spin, whose areas over 8π are these."""
    made, spins = copy.copy(result), np.zeros(len(initial))
    spin = np.linspace(0, 1e-6, len(final))
    made.posterior = pandas.DataFrame({"final_mass": np.sqrt(final / 2), "final_spin": spin})
    masses = np.sqrt(initial / 4)
    return made, {"mass_1": masses, "mass_2": masses, "a_1": spins, "a_2": spins}


@pytest.mark.parametrize("sigmas", [-4, 3, 4, 5])
@pytest.mark.parametrize("shape", [np.asarray, np.exp], ids=["Gaussian", "log-normal"])
def test_the_area_law_is_resolved_beyond_its_samples(result, sigmas, shape):
    laws = [
        st.area_law(*horizons(result, shape(3 + 0.1 * x), shape(3 + 0.24 * y + 0.26 * sigmas)))
        for x, y in np.random.default_rng(0).standard_normal((12, 2, 5000))
    ]
    _, probabilities, found, bounds = zip(*laws, strict=True)
    assert np.mean(found) == pytest.approx(sigmas, abs=0.1)
    assert np.std(found) < 0.2 and not any(bounds)
    assert probabilities == pytest.approx(stats.norm.cdf(found), abs=1e-12)


def test_the_area_law_believes_samples_in_a_far_tail(result):
    initial, final = np.random.default_rng(0).normal([[100], [200]], 5, (2, 5000))
    assert st.area_law(*horizons(result, initial, final))[2:] == (pytest.approx(6), True)
    few = st.area_law(*horizons(result, initial[:100], final))
    assert few[1:] == (1, pytest.approx(stats.norm.isf(0.03)), True)
    final[:5] = 50
    assert st.area_law(*horizons(result, initial, final)).sigma <= stats.norm.isf(1e-3) + 1e-9


def of_a_binary(seed, louder=1.0, start=25, distance=60):
    """A fit of IMRPhenomTHM's 22 and 33 multipoles, the second made `louder`."""
    rng, bodies = np.random.default_rng(seed), {"mass1": 54.0, "mass2": 18.0, "spin1z": 0.2}
    source = {"distance": distance, "inclination": 1.0, "coa_phase": rng.uniform(0, 6.28)}
    waves = [
        get_td_waveform(
            approximant="IMRPhenomTHM",
            delta_t=1 / 4096,
            f_lower=40,
            mode_array=[(m, m), (m, -m)],
            **bodies,
            **source,
        )
        for m in (2, 3)
    ]
    delay, times, segments = start * 72 * lal.MTSUN_SI, np.arange(120) / 4096, []
    plus, cross = (
        CubicSpline(a.sample_times, a.numpy() + louder * b.numpy())(delay + times)
        for a, b in zip(*waves, strict=True)
    )
    for name in ("H1", "L1", "V1"):
        strain = detector_response(name, *PLACE.values(), 0.0)[:2] @ np.array([plus, cross])
        strain += 5e-23 * rng.standard_normal(120)
        segments.append(Segment(name, strain, times, 25e-46 * (times == 0)))
    ranges = {"mass_range": (55, 85), "spin_range": (0.3, 0.9), "amplitude_scale_max": 1e-20}
    found = analyze(segments, **PLACE, modes="220 330", samples=500, **ranges)
    truth = {"mass_1": 54, "mass_2": 18, "spin_1z": 0.2, "spin_2z": 0, "theta_jn": 1.0}
    samples = {n: [x] * 3 for n, x in (truth | {"luminosity_distance": distance}).items()}
    found.meta_data["kerr_ringdown"]["posterior"] = {
        "peak": PLACE["t0"] - delay,
        "samples": samples,
    }
    return found


def test_the_amplitude_level_tells_a_mode_of_the_wrong_size():
    right = of_a_binary(0)
    assert st.amplitude_level(right) < 0.95
    assert st.amplitude_level(of_a_binary(0, louder=1.6)) > 0.99
    assert st.amplitude_level(of_a_binary(0, louder=0.4)) > 0.99
    with pytest.raises(ValueError, match="hold only from"):
        st.amplitude_level(of_a_binary(0, start=12))
    record = right.meta_data["kerr_ringdown"]["posterior"]
    record["samples"] |= {"final_mass": [69, 70, 71], "final_spin": [0.6, 0.61, 0.62]}
    assert table_columns(right)["amplitude_level"] == st.amplitude_level(right)


def test_the_area_law_distrusts_a_posterior_of_the_whole_signal(result, data_dir):
    whole = read_posterior(data_dir / "imr" / "gw150914_posteriors_thinned.hdf")
    with pytest.warns(UserWarning, match="may not be of the inspiral alone"):
        st.area_law(result, whole)
    used = copy.deepcopy(result)
    used.meta_data["kerr_ringdown"]["posterior"] = whole.record
    with pytest.raises(ValueError, match="assumes the area law"):
        st.area_law(used, whole)
    with pytest.raises(ValueError, match="lacks mass_1"):
        st.area_law(result, data_dir / "imr" / "GW250114_NRS_Mf_af_samples.txt")


def test_pooling_weighs_results_equally(result):
    other = fit(**KNOWN | {"mass_range": (80, 80)}, samples=1500)
    assert np.mean(st.pooled([result, other])["final_mass"] >= 80) == 0.5
    with pytest.raises(ValueError, match="different modes"):
        st.pooled([result, fit(modes="220", samples=100)])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"detectors": ["H1"]}, "significance_221"),
        ({"max_evaluations": 1}, "phase_difference_221_q05"),
        ({"modes": "220 free1", "frequency_range": (200, 300), **KNOWN}, "significance_free1"),
        ({"modes": "220 221 330", **KNOWN}, "significance_330_is_bound"),
        (KNOWN, "significance_221"),
        ({"deviations": "221", **KNOWN}, "kerr_level_221"),
    ],
)
def test_any_result_has_columns(options, expected):
    columns = table_columns(fit(**options, samples=100))
    assert {expected, "residual_p_value"} <= columns.keys()
    assert json.loads(json.dumps(columns, allow_nan=False)) == columns


def test_a_result_of_the_first_release_has_columns(root):
    old = load(root / "tests" / "released" / "stored" / "scan").results["220+221_at_0M"]
    columns = table_columns(old)
    assert 0 <= columns["significance_221"] < 3
    assert columns == table_columns(old)
