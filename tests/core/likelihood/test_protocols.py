"""A spectrum and a response that the core has never met, against dense algebra on samples."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.special import logsumexp

import kerr_ringdown as kr
from kerr_ringdown.likelihood.parameters import Kind, default_ranges
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.response import Antenna
from kerr_ringdown.likelihood.segment import Segment
from kerr_ringdown.likelihood.spectra import Deviated, spectrum_of
from kerr_ringdown.sampling.amplitudes import Integrand
from kerr_ringdown.sampling.peaks import find_peaks
from kerr_ringdown.sampling.posterior import sample_posterior
from kerr_ringdown.sampling.prior import Prior
from kerr_ringdown.statistics.shared_likelihood import SharedLikelihood
from kerr_ringdown.statistics.significance import from_rays, from_samples
from kerr_ringdown.units import SOLAR_MASS_SECONDS

LAGS = np.arange(60)
TIMES = (LAGS + np.array([[0.5], [0.2]])) / 2048
ACF = 1e-42 * ((LAGS == 0) + 2 * 0.9**LAGS)
WHITEN = np.linalg.inv(np.linalg.cholesky(toeplitz(ACF)))
NOISE = np.linalg.solve(WHITEN, np.random.default_rng(1).standard_normal((60, 2))).T
PATTERNS = np.array([[0.6, -0.4], [-0.3, 0.5]])
FIXED = {"final_mass": 68.0, "final_spin": 0.69, "theta_jn": 2.2, "psi": 0.4}
POINT = FIXED | {"alpha": 0.1, "lag": 2e-4, "amplitude_220": 3e-20, "phase_220": 1.0}
POINT |= {"amplitude_330": 1e-20, "phase_330": 4.0}
POINT |= {"amplitude_scale_220": 2e-20, "amplitude_scale_330": 1e-20}


class Stiffer:
    """A theory in which every ω̃ is Kerr's times 1 + α."""

    def __init__(self, modes, name="alpha"):
        self._kerr = spectrum_of(modes)
        self.modes = self._kerr.modes
        own = Kind("spectrum", "stiffness", r"\alpha", None, (-0.3, 0.4), of_mode=False)
        self.parameters = {**self._kerr.parameters, name: own}

    def __call__(self, values):
        omega, mixing = self._kerr(values)
        return (omega.T * (1 + values["alpha"])).T, mixing


class Lagging:
    """The second detector sees h₊ early by `lag`, and h× early by half of that."""

    def __init__(self):
        self.parameters = {"lag": Kind("response", "lag", "t", "s", (0.0, 1e-3), of_mode=False)}

    def gains(self, omega, values):
        shares = np.array([[0, 0], [1, 0.5]])[..., None, None]
        return PATTERNS[..., None, None] * np.exp(1j * omega * values["lag"] * shares)


def seen(wave, point):
    """What the detectors record of `wave`(times) -> (h₊, h×), by sampling it at shifted times."""
    lag = point["lag"]
    second = PATTERNS[1] @ [wave(TIMES[1] + lag)[0], wave(TIMES[1] + lag / 2)[1]]
    return np.array([PATTERNS[0] @ wave(TIMES[0]), second])


def tied(point, amplitudes):
    def wave(times):
        source = {"final_mass": 68 / (1 + point["alpha"]), "final_spin": 0.69, "inclination": 2.2}
        plus, cross = kr.polarizations(times, amplitudes, **source)
        turned = (plus + 1j * cross) * np.exp(2j * point["psi"])
        return np.array([turned.real, turned.imag])

    return seen(wave, point)


def white(strains):
    return (strains @ WHITEN.T).ravel()


def design(point, modes, free):
    """The whitened signal of each quadrature, at its scale."""
    columns = []
    for mode in modes:
        omega = kr.frequency(*map(int, mode), 0.69) * (1 + point["alpha"]) / 68 / SOLAR_MASS_SECONDS
        for size in point[f"amplitude_scale_{mode}"] * np.array([1, 1j]):
            for unit in size * np.eye(2) if free else ():
                columns += [
                    seen(lambda t, u=unit, w=omega: np.outer(u, np.exp(1j * w * t)).real, point)
                ]
            columns += [] if free else [tied(point, {mode: size})]
    return np.transpose([white(each) for each in columns])


def dense_marginal(data, point, modes, free):
    columns = design(point, modes, free)
    precision, b = np.eye(columns.shape[1]) + columns.T @ columns, columns.T @ white(data)
    return (b @ np.linalg.solve(precision, b) - np.linalg.slogdet(precision)[1]) / 2


def problem_of(data, modes, free):
    segments = [Segment(*each, ACF) for each in zip(("H1", "L1"), data, TIMES, strict=True)]
    return Problem(segments, Lagging(), Stiffer(modes), free_polarization=free)


def prior_of(problem, **fixed):
    fixed = {name: (value, value) for name, value in (FIXED | fixed).items()}
    ranges = default_ranges(problem.parameters) | fixed
    return Prior(ranges, spectrum=problem.spectrum, free_polarization=problem.free_polarization)


MODES = ("220", "330")
AMPLITUDES = {m: POINT[f"amplitude_{m}"] * np.exp(1j * POINT[f"phase_{m}"]) for m in MODES}
DATA = NOISE + tied(POINT, AMPLITUDES)
OTHERS = {"alpha": np.array([0.1, -0.2, 0.3]), "lag": np.array([2e-4, 0.0, 9e-4])}
POINTS = [POINT | {name: float(v[index]) for name, v in OTHERS.items()} for index in range(3)]


def test_the_likelihood_of_one_point_and_of_many():
    problem = problem_of(DATA, MODES, False)
    signals = np.array([white(tied(point, AMPLITUDES)) for point in POINTS])
    expected = pytest.approx(signals @ white(DATA) - (signals**2).sum(1) / 2, rel=1e-9)
    assert [problem.log_likelihood_ratio(point) for point in POINTS] == expected
    assert problem.log_likelihood_ratio(POINT | OTHERS) == expected
    lags = problem.log_likelihood_ratio(POINT | {"lag": OTHERS["lag"]})
    assert lags[0] == pytest.approx(problem.log_likelihood_ratio(POINT))
    with pytest.raises(ValueError, match="lag is missing"):
        problem.log_likelihood_ratio({n: v for n, v in POINT.items() if n != "lag"})


@pytest.mark.parametrize("free", [True, False])
def test_the_marginal_and_its_draws(free):
    problem = problem_of(DATA, MODES, free)
    expected = pytest.approx([dense_marginal(DATA, p, MODES, free) for p in POINTS], rel=1e-9)
    assert [problem.marginal.log_ratio(point) for point in POINTS] == expected
    assert problem.marginal.log_ratio(POINT | OTHERS) == expected

    points = {name: np.full(3000, value) for name, value in POINT.items()}
    drawn = problem.marginal.draw(points, np.random.default_rng(0)).columns(MODES, ["H1", "L1"])
    signals = np.hstack([each @ WHITEN.T for each in problem.signals(points | drawn)])
    assert drawn["network_optimal_snr"] == pytest.approx(np.linalg.norm(signals, axis=1))
    columns = design(POINT, MODES, free)
    precision = np.eye(columns.shape[1]) + columns.T @ columns
    mean = columns @ np.linalg.solve(precision, columns.T @ white(DATA))
    assert np.linalg.norm(signals.mean(0) - mean) < 0.12


@pytest.mark.parametrize("free", [True, False])
def test_the_sampler_gives_the_evidence_and_the_means_of_a_grid(free):
    data = NOISE + tied(POINT, {"220": 4e-20})
    problem, cells = problem_of(data, "220", free), (np.arange(30) + 0.5) / 30
    grid = [(alpha, lag) for alpha in 0.7 * cells - 0.3 for lag in 1e-3 * cells]
    logs = [dense_marginal(data, POINT | {"alpha": a, "lag": t}, ["220"], free) for a, t in grid]
    prior = prior_of(problem, amplitude_scale_220=2e-20)
    found = sample_posterior(problem, prior, samples=2000, max_evaluations=10**6, seed=0)
    assert found.integral.log_evidence == pytest.approx(logsumexp(logs) - np.log(900), abs=0.06)
    for name, mean in zip(OTHERS, np.exp(logs - logsumexp(logs)) @ grid, strict=True):
        assert abs(found.columns[name].mean() - mean) < 0.1 * found.columns[name].std()


def test_the_peak_search_climbs_along_the_theory_s_parameter():
    problem = problem_of(NOISE + tied(POINT, {"220": 1e-17}), "220", True)
    rng = np.random.default_rng(0)
    (peak,) = find_peaks(problem, Integrand(problem, prior_of(problem), rng), rng)
    truth = 1.1 * kr.frequency(2, 2, 0, 0.69) / 68 / SOLAR_MASS_SECONDS
    assert peak.omega[0] == pytest.approx(truth, rel=1e-3)


def test_the_significance_is_that_of_plain_samples():
    problem = problem_of(NOISE + tied(POINT, {"220": 4e-20, "330": 1.3e-20}), MODES, False)
    ranges = prior_of(problem).ranges | {"amplitude_330": (0, 1e-19), "phase_330": (0, 2 * np.pi)}
    del ranges["amplitude_scale_330"]
    prior = Prior(ranges, spectrum=problem.spectrum)
    samples = sample_posterior(problem, prior, samples=20000, max_evaluations=10**6, seed=0).columns
    counted = from_samples("amplitude_330", samples["amplitude_330"])
    assert counted.sigma > 0.8 and not counted.is_bound
    assert from_rays(problem, prior, samples, "330").sigma == pytest.approx(counted.sigma, abs=0.2)


@pytest.mark.parametrize("free", [True, False])
def test_the_shared_likelihood(free):
    problem, rng = problem_of(0 * DATA, MODES, free), np.random.default_rng(0)
    prior, trials = prior_of(problem), np.array([DATA, NOISE])
    shared = SharedLikelihood(problem, prior)
    units = rng.random((shared.dimensions, 4))
    found = shared.of_trials(units, (trials @ WHITEN.T @ WHITEN).T.copy(), rng)[0]
    for (row, trial), value in np.ndenumerate(found):
        point = {name: column[row] for name, column in prior.transform(units).items()}
        assert value == pytest.approx(dense_marginal(trials[trial], point, MODES, free), abs=2e-3)


def test_a_theory_takes_deviations():
    omega = Stiffer(MODES)(POINT)[0]
    found = Deviated(Stiffer(MODES), ["330"])(POINT | {"delta_f_330": 0.2, "delta_tau_330": 1.0})
    assert found[0] == pytest.approx([omega[0], 1.2 * omega[1].real + 0.5j * omega[1].imag])


@pytest.mark.parametrize("name", ["lag", "psi", "phase_220"])
def test_a_parameter_cannot_take_another_s_name(name):
    segments = problem_of(DATA, MODES, True).segments
    with pytest.raises(ValueError, match=f"{name} already names"):
        Problem(segments, Lagging() if name == "lag" else Antenna(PATTERNS), Stiffer("220", name))
