"""Evidences and posteriors under users' priors, against plain Monte Carlo, grids and formulas."""

import json
from dataclasses import replace
from functools import cache

import cloudpickle
import numpy as np
import pytest
from bilby.core import prior as bp
from scipy import stats
from scipy.linalg import cholesky, solve_triangular, toeplitz
from scipy.optimize import brentq
from scipy.special import ive, logsumexp

from kerr_ringdown.likelihood.parameters import default_ranges
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.response import Antenna
from kerr_ringdown.likelihood.segment import Segment
from kerr_ringdown.likelihood.spectra import spectrum_of
from kerr_ringdown.sampling import posterior
from kerr_ringdown_plugins.bilby import default_priors
from kerr_ringdown_plugins.bilby.priors import to_bilby
from kerr_ringdown_plugins.bilby.remnant_prior import remnant_prior
from kerr_ringdown_plugins.bilby.translation import from_bilby
from kerr_ringdown_plugins.fitting.prior_record import parse_priors, priors_record
from kerr_ringdown_plugins.fitting.priors import build_prior

TOP, TURN, ANTENNA = 2e-21, 2 * np.pi, Antenna([[0.6, -0.3], [-0.2, 0.5]])
TRUTH = {"final_mass": 68.0, "final_spin": 0.69, "theta_jn": 1.0, "psi": 0.0}
MASSES = {"final_mass": (50.0, 90.0)}


@cache
def problem_of(modes, free, amplitude=1.1e-21):
    """A 220 in coloured noise, at a signal-to-noise ratio of about 2 by default."""
    rng, lags = np.random.default_rng(3), np.arange(64)
    acf = 6e-44 * 0.3**lags
    noise = cholesky(toeplitz(acf), lower=True) @ rng.standard_normal((64, 2))
    segments = [Segment(d, noise[:, i], lags / 2048, acf) for i, d in enumerate(("H1", "L1"))]
    point = {**TRUTH, "amplitude_220": amplitude, "phase_220": 1.0}
    alone = Problem(segments, ANTENNA, spectrum_of("220"), free_polarization=False)
    signals = alone.signals({name: [value] for name, value in point.items()})
    segments = [replace(s, strain=s.strain + h[0]) for s, h in zip(segments, signals, strict=True)]
    return Problem(segments, ANTENNA, spectrum_of(modes), free_polarization=free)


def prior_of(problem, priors=None, family="gaussian", top=5e-20, ranges=None, order="frequency"):
    free, model = problem.free_polarization, problem.spectrum
    given = default_ranges(model.parameters) | (ranges or {})
    given |= {} if free else {"theta_jn": (1.0, 1.0), "psi": (0.0, 0.0)}
    given |= dict.fromkeys(problem.marginal.scale_names, (0.0, top))
    prior = build_prior(model, given, free, family, parse_priors("priors", priors or {}), order)
    return cloudpickle.loads(cloudpickle.dumps(prior))


def record_of(priors):
    return priors_record(parse_priors("priors", priors))


def sample(problem, prior, seed=0, samples=1000):
    found = posterior.sample_posterior(
        problem, prior, samples=samples, max_evaluations=600_000, seed=seed
    )
    assert found.integral.converged and found.integral.effective_samples >= samples
    return found


def log_likelihood(problem, points):
    sinusoids = problem.sinusoids(points, problem.free_polarization)
    return problem.network.log_likelihood_ratios(*sinusoids)


def plain_draws(rng, count):
    """Flat amplitudes, which each case below then changes."""
    ranges = {**MASSES, "final_spin": (0, 0.99), "theta_jn": (1, 1), "psi": (0, 0)}
    for mode in ("220", "221"):
        ranges |= {f"amplitude_{mode}": (0, TOP), f"phase_{mode}": (0, TURN)}
        ranges |= {f"ellipticity_{mode}": (-1, 1), f"angle_{mode}": (0, np.pi)}
    return {name: rng.uniform(*ends, count) for name, ends in ranges.items()}


def gaussian(points, rng, mode, free=False):
    """Gaussian quadratures of a uniform scale."""
    count = len(points["psi"])
    one, two = rng.rayleigh(rng.uniform(0, TOP, count), (2, count))
    points[f"amplitude_{mode}"] = (one + two) / np.sqrt(2) if free else one
    points[f"ellipticity_{mode}"] = (one - two) / (one + two)


def ratio(points, rng):
    gaussian(points, rng, "220")
    points["amplitude_221"] = points["amplitude_220"] * rng.uniform(0, 0.5, len(points["psi"]))


def logarithmic(points, rng):
    points["amplitude_221"] = 3e-24 * 1e3 ** rng.random(len(points["psi"]))
    points["phase_220"] = points["phase_220"] / 2 - 1


def fixed(points, rng):
    gaussian(points, rng, "220", free=True)
    gaussian(points, rng, "221", free=True)
    points["phase_221"][:] = 2.0
    points["angle_220"] -= 1


def circular(points, rng):
    points["ellipticity_220"][:] = 1.0


def narrow(points, rng):
    points["amplitude_221"] = rng.normal(0.4, 1e-4, len(points["psi"])) * points["amplitude_220"]
    points["final_spin"] = stats.truncnorm(-9, 1, 0.8, 0.2).rvs(len(points["psi"]), rng)


def constrained(points, rng):
    gaussian(points, rng, "220")
    gaussian(points, rng, "221")
    product = points["final_mass"] * points["final_spin"]
    return (points["amplitude_221"] > points["amplitude_220"]) & (product < 45)


def conditional(points, rng):
    points["amplitude_221"] *= points["amplitude_220"] / TOP
    points["phase_221"] = points["phase_220"] + 3


def converted(points, rng):
    points["final_spin"] = np.sqrt(rng.uniform(0.1, 0.9, len(points["psi"])))


def below_first(reference, amplitude_220):
    return {"maximum": amplitude_220}


def with_product(point):
    return {**point, "product": point["final_mass"] * point["final_spin"]}


CASES = {
    "flat": (False, "uniform", None, lambda *_: None),
    "flat_free": (True, "uniform", None, lambda *_: None),
    "ratio": (False, "gaussian", "amplitude_ratio_221=uniform:0:0.5", ratio),
    "logarithmic": (
        False,
        "uniform",
        f"amplitude_221=loguniform:3e-24:3e-21 phase_220=uniform:-1:{np.pi - 1}",
        logarithmic,
    ),
    "fixed": (True, "gaussian", {"phase_221": 2, "angle_220": bp.Uniform(-1, np.pi - 1)}, fixed),
    "circular": (True, "uniform", "ellipticity_220=1", circular),
    "narrow": (
        False,
        "uniform",
        "amplitude_ratio_221=normal:0.4:1e-4 final_spin=normal:0.8:0.2",
        narrow,
    ),
    "constrained": (
        False,
        "gaussian",
        bp.PriorDict(
            {"amplitude_ratio_221": bp.Constraint(1, np.inf), "product": bp.Constraint(0, 45)},
            conversion_function=with_product,
        ),
        constrained,
    ),
    "conditional": (
        False,
        "uniform",
        {
            "amplitude_221": bp.ConditionalUniform(below_first, minimum=0, maximum=TOP),
            "phase_221": bp.ConditionalDeltaFunction(
                lambda reference, phase_220: {"peak": phase_220 + 3}, peak=0
            ),
        },
        conditional,
    ),
    "converted": (
        False,
        "uniform",
        bp.PriorDict(
            {"square": bp.Uniform(0.1, 0.9)},
            conversion_function=lambda point: {**point, "final_spin": point["square"] ** 0.5},
        ),
        converted,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_evidence_and_posterior_match_plain_monte_carlo(case):
    free, family, priors, change = CASES[case]
    problem, rng = problem_of("220 221", free), np.random.default_rng(0)
    points = plain_draws(rng, 70_000 if free else 50_000)
    if (kept := change(points, rng)) is not None:
        points = {name: column[kept] for name, column in points.items()}
    weights = np.exp(logs := log_likelihood(problem, points))
    error = weights.std() / weights.mean() / np.sqrt(weights.size)
    assert error < 0.04 and logs.std() > 1

    prior = prior_of(problem, priors, family, TOP, MASSES)
    found = sample(problem, prior)
    error = np.hypot(error, found.integral.log_evidence_error)
    assert found.integral.log_evidence == pytest.approx(np.log(weights.mean()), abs=3.5 * error)
    for name in ("final_spin", "amplitude_220", "amplitude_221", "phase_220", "angle_220")[
        : 4 + free
    ]:
        below = np.average(points[name] < np.median(found.columns[name]), weights=weights)
        assert below == pytest.approx(0.5, abs=0.07), name
    expected = log_likelihood(problem, found.columns)
    np.testing.assert_allclose(found.columns["log_likelihood"], expected, atol=1e-6)
    assert np.isfinite(found.columns["log_prior"]).all()
    json.dumps(to_bilby(prior)._get_json_dict())

    truths = [posterior.draw_truth(problem, prior, rng)[1] for _ in range(60)]
    sizes = np.linalg.norm(truths, axis=1)[:, 1]
    expected = points["amplitude_221"] * np.hypot(1, free * points["ellipticity_221"])
    assert stats.ks_2samp(sizes, expected).pvalue > 1e-3


@pytest.mark.parametrize("free", [True, False])
def test_orthonormal_modes_match_the_bessel_functions(free):
    problem, top = problem_of("220 221", free, 4e-21), 500
    factor = cholesky(toeplitz(problem.segments[0].acf), lower=True)

    def whiten(strains):
        return np.vstack([solve_triangular(factor, np.transpose(h), lower=True) for h in strains])

    size, logs = 4 if free else 2, []
    data = whiten([[segment.strain] for segment in problem.segments])[:, 0]
    # Each mode's templates: two phases, and with free polarisation two angles.
    point = {name: np.full(2 * size, value) for name, value in TRUTH.items()}
    for index, mode in enumerate(("220", "221")):
        point[f"amplitude_{mode}"] = np.repeat(np.eye(2)[index], size)
        point[f"phase_{mode}"] = np.arange(2 * size) % 2.0
        point[f"angle_{mode}"], point[f"ellipticity_{mode}"] = (
            np.arange(2 * size) // 2,
            0 * point["psi"],
        )
    for mass in np.arange(50.25, 90, 0.5):
        point["final_mass"][:] = mass
        basis = np.linalg.qr(whiten(problem.signals(point)))[0]
        x = ((data @ basis).reshape(2, size) ** 2).sum(1) / 4
        blocks = np.sqrt(np.pi / 2) * (ive(0, x) - free * ive(1, x)) / top
        logs.append((2 * x + np.log(blocks)).sum())
    prior = prior_of(problem, "final_spin=0.69", "orthonormal", ranges=MASSES)
    found = sample(problem, prior)
    assert found.integral.log_evidence == pytest.approx(logsumexp(logs) - np.log(80), abs=0.05)
    norms = np.hypot(*(found.columns[f"orthonormal_amplitude_{mode}"] for mode in ("220", "221")))
    np.testing.assert_allclose(norms, found.columns["network_optimal_snr"], rtol=1e-5)

    truth, amplitudes = posterior.draw_truth(problem, prior, np.random.default_rng(0))
    drawn = posterior.Draws(np.ones((2, 1)), amplitudes[..., None], *np.ones((3, 2, 1)))
    point = drawn.columns(("220", "221"), ["H1", "L1"]) | {n: [v] for n, v in truth.items()}
    norm = np.hypot(truth["orthonormal_amplitude_220"], truth["orthonormal_amplitude_221"])
    assert np.linalg.norm(whiten(problem.signals(point))) == pytest.approx(norm, rel=1e-5)


def test_a_prior_that_the_data_contradict_still_gives_the_right_evidence():
    problem = problem_of("220", False, 1.5e-20)
    found = sample(problem, prior_of(problem, "final_mass=68 final_spin=0.69", "uniform", 1e-20))
    amplitude = 1e-20 - (np.arange(300)[:, None] + 0.5) * 2e-24
    grid = {**TRUTH, "amplitude_220": amplitude, "phase_220": np.arange(0, TURN, TURN / 200)}
    expected = logsumexp(problem.log_likelihood_ratio(grid)) + np.log(2e-24 / 1e-20 / 200)
    assert found.integral.log_evidence == pytest.approx(expected, abs=0.06)
    with pytest.raises(ValueError, match="does not fit the prior"):
        sample(problem, prior_of(problem, None, "orthonormal", 5e-22))


def test_a_loud_signals_alias_keeps_its_share():
    problem, top = problem_of("220 330", True, 1e-18), 3e-18
    modes = [spectrum_of(label) for label in ("220", "330")]

    def omega(model, mass, spin):
        return model({"final_mass": mass, "final_spin": spin})[0][0]

    true, logs, centres = omega(modes[0], 68.0, 0.69), [], []
    for index, model in enumerate(modes):
        spin = brentq(lambda j, m=model: np.angle(omega(m, 1.0, j) / true), 0.0, 0.99)
        centre = np.array([abs(omega(model, 1.0, spin) / true), spin])
        slopes = [(omega(model, *centre + 1e-6 * unit) - true) / 1e-6 for unit in np.eye(2)]
        cell = np.linalg.inv([np.real(slopes), np.imag(slopes)]) * true.imag / 700
        mass, spin = centre[:, None] + cell @ np.mgrid[-8:9, -8:9].reshape(2, -1)
        loud = top * (np.arange(60)[:, None, None] + 0.5) / 60
        quiet = 1e-24 * np.exp(0.7 * np.arange(14))[:, None]
        scales = dict(
            zip(problem.marginal.scale_names, (loud, quiet)[:: 1 - 2 * index], strict=True)
        )
        values = problem.marginal.log_ratio({"final_mass": mass, "final_spin": spin, **scales})
        volume = abs(np.linalg.det(cell)) / (170 * 0.99) / 60 * 0.7 * quiet / top
        logs.append(logsumexp(values, b=volume))
        centres.append(centre[0])
    share = np.exp(logs[0] - logsumexp(logs))
    assert 0.05 < share < 0.95
    for seed in range(2):
        found = sample(problem, prior_of(problem, top=top), seed)
        assert found.integral.log_evidence == pytest.approx(logsumexp(logs), abs=0.04)
        near = abs(found.columns["final_mass"] - centres[0]) < 1
        assert near.mean() == pytest.approx(share, abs=0.03)


def test_the_search_for_peaks_leaves_an_ordinary_result_alone(monkeypatch):
    problem = problem_of("220 330", True, 2e-20)
    prior, searches, find = prior_of(problem), [], posterior.find_peaks
    monkeypatch.setattr(
        posterior, "find_peaks", lambda *a: searches.append(find(*a)) or searches[0]
    )
    found = sample(problem, prior, samples=200)
    assert len(searches[0]) > 1
    monkeypatch.setattr(posterior, "find_peaks", lambda *_: [])
    np.testing.assert_equal(sample(problem, prior, samples=200).columns, found.columns)


@pytest.mark.parametrize(("order", "sign"), [("frequency", 1), ("damping_time", -1)])
def test_ordered_priors_are_normalised_and_agree_with_bilby(order, sign):
    problem, rng = problem_of("free1 free2", True), np.random.default_rng(0)
    low, high = default_ranges([f"{order}_free1"])[f"{order}_free1"]
    for priors, share in (
        (None, 1 / 2),
        (f"{order}_free2=uniform:{low}:{(low + high) / 2}", 0.5 - sign / 4),
    ):
        prior = prior_of(problem, priors, order=order)
        points = prior.draw(2000, rng)
        assert (sign * (points[f"{order}_free2"] - points[f"{order}_free1"]) >= 0).all()
        form = to_bilby(prior)
        assert form.evaluate_constraints(points).all()
        unordered = sum(form[name].ln_prob(points[name]) for name in prior.sampled)
        np.testing.assert_allclose(prior.log_density(points), unordered - np.log(share), atol=0.01)
        assert from_bilby(form, problem).order == order


def test_a_remnant_prior_follows_its_samples():
    rng = np.random.default_rng(0)
    mass = np.r_[rng.normal(60, 2, 1500), rng.normal(75, 4, 1500)]
    spin = 0.7 + 1e-3 * (mass - 68) ** 2 * 0.3 + rng.normal(0, 0.02, 3000)
    priors = remnant_prior(mass, spin)
    prior = prior_of(problem_of("220", True), priors)
    points = prior.draw(3000, rng)
    for mix in (0, 100, -100, 1e4):
        ours = points["final_mass"] + mix * points["final_spin"]
        assert stats.ks_2samp(ours, mass + mix * spin).statistic < 0.05
    dist = priors["final_mass"].dist
    expected = dist.ln_prob(np.transpose([points[name][:5] for name in priors]))
    found = prior.factors["final_mass"].log_density(points)[:5]
    np.testing.assert_allclose(found, expected - np.log(dist.nmodes))
    record = json.loads(json.dumps(record_of(priors), allow_nan=False))
    assert record_of(record) == record
    with pytest.raises(ValueError, match="same 20 or more"):
        remnant_prior(mass[:5], spin[:5])


def test_records_tell_priors_apart_and_come_back():
    words = "final_mass = normal:70:5, phase_220=\N{MINUS SIGN}1 theta_jn=sine"
    same = {"theta_jn": bp.Sine(name="x"), "final_mass": bp.Normal(70, 5), "phase_220": -1}
    assert record_of(words) == record_of(same) == record_of(record_of(words))
    record = json.loads(json.dumps(record_of({"final_spin": bp.Beta(2, 3)})))
    assert record_of(record) == record != record_of({"final_spin": bp.Beta(2, 4)})

    def limited(power):
        def convert(point):
            return {**point, "x": point["final_spin"] ** power}

        return record_of(bp.PriorDict({"x": bp.Constraint(0, 1)}, conversion_function=convert))

    assert limited(2) == limited(2) != limited(3)
    for stored in (limited(2), {"final_mass": {"class": "os.system"}}):
        with pytest.raises(ValueError, match="a file cannot hold"):
            prior_of(problem_of("220", True), stored)


@pytest.mark.parametrize(
    ("priors", "family", "cause"),
    [
        ("amplitude=uniform:0:1e-20", "gaussian", "unknown parameter; did you mean amplitude_22"),
        ("amplitude_330=uniform:0:1e-20", "gaussian", "330 is not among the modes"),
        ("theta_jn=sine", "gaussian", "polarisation is free"),
        ("delta_f_221=0.1", "gaussian", "not among the deviations"),
        ("amplitude_ratio_220=0.5", "gaussian", "the first"),
        ("amplitude_scale_220=1e-21", "uniform", "amplitude_prior is uniform"),
        ("phase_220=1", "orthonormal", "amplitude_prior is orthonormal"),
        ("amplitude_ratio_221=constraint:0:1", "orthonormal", "no parameter or conversion"),
        ("amplitude_221=1e-21 amplitude_ratio_221=0.5", "gaussian", "conflict"),
        ("final_mass=60 final_mass=70", "gaussian", "conflict"),
        ("frequency_220=constraint:1:2", "gaussian", "conflict with the constraints"),
        ("chirp=constraint:1:2", "gaussian", "no parameter or conversion"),
        ("final_spin=uniform:0:1.2", "gaussian", "between -1 and 1"),
        ("amplitude_220=uniform:0:1", "gaussian", "strain"),
        ("final_mass=uniform:90:50", "gaussian", "LOW below HIGH"),
        ("final_mass=normal:70:0", "gaussian", "positive SIGMA"),
        ("final_mass=nan", "gaussian", "finite"),
        ("final_mass", "gaussian", "NAME=KIND:ARGS"),
        ({"final_mass": "Uniform(40, 140)"}, "gaussian", "must be uniform:LOW:HIGH"),
    ],
)
def test_bad_priors_are_refused(priors, family, cause, monkeypatch):
    monkeypatch.setattr("kerr_ringdown.sampling.prior._MOST_DRAWS", 1)
    with pytest.raises(ValueError, match=cause):
        prior_of(problem_of("220 221", True), priors, family)


def test_a_bilby_run_must_give_every_prior():
    priors = default_priors("220")
    del priors["phase_220"]
    with pytest.raises(ValueError, match="lack phase_220"):
        from_bilby(priors, problem_of("220", False))
