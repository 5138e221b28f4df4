"""Significances against a grid over a dense likelihood, which shares no code with the rays."""

import copy

import numpy as np
import pytest
from bilby.core.prior import Uniform
from scipy.special import erfc
from scipy.stats import norm

from kerr_ringdown.statistics.significance import from_samples
from kerr_ringdown_plugins.analysis import analyze
from kerr_ringdown_plugins.fitting.results import problem_of
from kerr_ringdown_plugins.statistics import significance
from kerr_ringdown_plugins.statistics.columns import table_columns
from kerr_ringdown_plugins.strain import Segment

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TIMES, NOISE, TOP = np.arange(48) / 2048, 3e-22, 5e-20
ACF = NOISE**2 * 0.4 ** np.arange(48)
ROOT = np.linalg.cholesky(ACF[abs(np.arange(48)[:, None] - np.arange(48))])
PLACE = {"t0": 1126259462.4, "ra": 1.95, "dec": -1.27, "modes": "220 221", "mass_range": (55, 85)}
TIED = {**PLACE, "inclination": 0.4, "psi": 0.3, "spin_range": (0.69, 0.69)}


def fit(overtone, samples=300, **options):
    modes = [(5e-21, 251.0, 4.127e-3), (-overtone, 245.4, 1.365e-3)]
    wave = sum(a * np.exp(-TIMES / tau) * np.cos(2 * np.pi * f * TIMES) for a, f, tau in modes)
    strain = wave + ROOT @ np.random.default_rng(1).standard_normal(48)
    return analyze([Segment("H1", strain, TIMES, ACF)], **TIED, samples=samples, **options)


def gaussian(size):
    """The density of the norm of two Gaussian quadratures, whose scale is uniform."""
    return erfc(size / (np.sqrt(2) * TOP))


# The prior's density in the two amplitudes.
PRIORS = {
    "gaussian": ({}, lambda first, second: gaussian(first) * gaussian(second)),
    "uniform": ({"amplitude_prior": "uniform"}, lambda first, second: second < TOP),
    "orthonormal": ({"amplitude_prior": "orthonormal"}, lambda first, second: 1),
    "ratio": (
        {"priors": "amplitude_ratio_221=uniform:0:9 amplitude_220=loguniform:1e-22:1e-19"},
        lambda first, second: first**-2,
    ),
    "falling": (
        {"priors": "amplitude_221=normal:0:1e-20:0:inf"},
        lambda first, second: gaussian(first) * np.exp(-((second / 1e-20) ** 2) / 2),
    ),
}


def on_a_grid(result, density, orthonormal):
    """The definition, on a grid of mass, the overtone's amplitude and its phase."""
    problem, masses = problem_of(result), np.linspace(55, 85, 61)
    columns = []
    for label in ("220", "221"):
        for phase in (0, np.pi / 2):
            point = {"final_spin": 0.69, "theta_jn": 0.4, "psi": 0.3, "final_mass": masses}
            for each in ("220", "221"):
                point |= {f"amplitude_{each}": float(each == label), f"phase_{each}": phase}
            columns.append(problem.signals({k: v + 0 * masses for k, v in point.items()})[0])
    templates = np.linalg.solve(ROOT, np.transpose(columns, (1, 2, 0)))  # (masses, times, 4)
    if orthonormal:
        templates = np.linalg.qr(templates)[0]
    data = np.linalg.solve(ROOT, problem.segments[0].strain)
    samples = result.posterior["orthonormal_amplitude_221" if orthonormal else "amplitude_221"]
    sizes = np.linspace(0, samples.mean() + 8 * samples.std(), 100)
    phases = np.arange(64) * 2 * np.pi / 64
    overtones = (sizes[:, None] * [[np.cos(phases)], [np.sin(phases)]]).reshape(2, -1)
    total = 0
    for loud, faint in zip(templates[..., :2], templates[..., 2:], strict=True):
        # 220 is so loud that its prior is constant over its Gaussian posterior.
        left = data[:, None] - faint @ overtones
        best = np.linalg.solve(loud.T @ loud, loud.T @ left)
        misfit, first = ((left - loud @ best) ** 2).sum(0), np.hypot(*best)
        prior = density(first, np.hypot(*overtones)) / first
        total += np.exp(-misfit / 2) * prior / np.sqrt(np.linalg.det(loud.T @ loud))
    logs = np.log(total.reshape(100, -1).sum(1) + 1e-300)
    fine = np.exp(np.interp(np.arange(0, 99, 0.01), range(100), logs))
    return norm.isf(fine[fine < fine[0]].sum() / fine.sum() / 2)


@pytest.mark.parametrize(
    ("name", "overtone"),
    [*((name, 3.1e-21) for name in PRIORS), ("gaussian", 1.5e-21), ("uniform", 9e-22)],
)
def test_it_matches_a_grid_under_every_prior(name, overtone):
    options, density = PRIORS[name]
    result = fit(overtone, **options)
    sigma, is_bound = significance(result, "221")
    expected = on_a_grid(result, density, name == "orthonormal")
    assert not is_bound
    assert sigma == pytest.approx(expected, abs=0.05)


@pytest.fixture(scope="module")
def loud():
    return fit(1.2e-20)


def test_a_loud_mode_gets_a_bound(loud):
    assert significance(loud, (2, 2, 1)) == (6, True)
    with pytest.raises(ValueError, match="220 221"):
        significance(loud, "330")


def test_without_its_data_a_result_is_bounded_by_its_samples(loud):
    lost = copy.deepcopy(loud)
    del lost.meta_data["kerr_ringdown"]["segments"]
    sigma, is_bound = significance(lost, "221")
    assert is_bound
    assert 1.5 < sigma < norm.isf(1 / len(loud.posterior))


def test_samples_alone_give_the_definition():
    rng = np.random.default_rng(0)
    sizes = np.linspace(0, 10, 10_001)
    density = norm.pdf(sizes, 2) + norm.pdf(sizes, -2)
    expected = norm.isf(density[density < density[0]].sum() / density.sum() / 2)
    assert from_samples("A", abs(rng.normal(2, 1, 50_000))).sigma == pytest.approx(
        expected, abs=0.1
    )
    assert from_samples("A", rng.exponential(1, 2000)).sigma < 0.1


def test_a_prior_that_cuts_the_upper_tail_off_gives_no_endless_significance():
    sigma, is_bound = significance(fit(1.5e-21, priors="amplitude_221=uniform:0:1e-21"), "221")
    assert is_bound
    assert sigma < 2


def test_a_log_uniform_prior_finds_no_mode_in_noise():
    sigma, is_bound = significance(fit(0, priors="amplitude_221=loguniform:1e-25:1e-19"), "221")
    assert sigma < 0.1
    assert not is_bound


@pytest.mark.parametrize(
    "priors",
    [
        "amplitude_221=uniform:3e-21:5e-20",
        "amplitude_scale_221=5e-21",
        "amplitude_scale_221=uniform:3e-21:5e-20",
        "amplitude_ratio_221=constraint:0.5:3",
    ],
)
def test_a_prior_that_assumes_the_mode_is_refused(priors):
    result = fit(4.5e-21, priors=priors, samples=100)
    with pytest.raises(ValueError, match="assumes the mode"):
        significance(result, "221")
    assert "significance_221" not in table_columns(result)


def test_a_prior_that_no_file_can_hold_falls_back_on_the_samples():
    class Own(Uniform):
        pass

    result = fit(1.5e-21, priors={"amplitude_221": Own(0, TOP)}, samples=2000)
    expected = on_a_grid(result, lambda first, second: gaussian(first), False)
    assert table_columns(result)["significance_221"] == pytest.approx(expected, abs=0.4)


GW250114 = {"t0": 1420878141.235932, "ra": 2.333, "dec": 0.190, "reference_mass": 68.409}


@pytest.fixture
def files(data_dir):
    return {
        name: data_dir / "strain" / f"{name[0]}-{name}_GWOSC_O4b3Disc_4KHZ_R1-1420878125-32.txt.gz"
        for name in ("H1", "L1")
    }


def test_a_mode_that_can_take_the_loud_one_s_place_is_steady_between_seeds(files):
    options = {**GW250114, "start": "6 M", "modes": "220 210", "samples": 300}
    found = [significance(analyze(files, **options, seed=seed), "210") for seed in range(4)]
    assert not any(each.is_bound for each in found)
    assert np.ptp([each.sigma for each in found]) < 0.15


def test_the_overtone_of_gw250114(files):
    data = {"sample_rate": 4096, "f_min": 10, "duration": 0.6}
    # The published analysis conditions its data as the ringdown package does.
    data |= {"first_sample": "nearest", "psd_windows": "all"}
    result = analyze(files, **GW250114, **data, start="6 M", modes="220 221", samples=500)
    # arXiv:2509.08054 has 4.1σ.
    assert significance(result, "221") == (pytest.approx(4.1, abs=0.25), False)
