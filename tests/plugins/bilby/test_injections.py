"""Ringdowns injected into bilby's interferometers, and found again with the defaults."""

import json
import pickle
import subprocess
import sys
import warnings

import bilby
import numpy as np
import pytest
from bilby.core.prior import Cosine, Gaussian, Uniform
from bilby.gw.detector.calibration import CubicSpline

import kerr_ringdown as kr
import kerr_ringdown_plugins.bilby as plugin
from kerr_ringdown_plugins.bilby import (
    MarginalizedLikelihood,
    TimeDomainLikelihood,
    default_priors,
    inject_ringdown,
    source_model,
)

T0, SKY = 1400000002.0, {"ra": 1.95, "dec": -1.27, "psi": 0.82}
TRUTH = {"final_mass": 68.0, "final_spin": 0.69, "theta_jn": 2.6}
TRUTH |= {"amplitude_220": 8e-21, "phase_220": 1.0}
PLACE = {**SKY, "geocent_time": T0}


@pytest.fixture(autouse=True)
def _quietly(monkeypatch, tmp_path):
    monkeypatch.setattr("bilby.core.sampler.env_package_list", lambda **_: {})
    monkeypatch.chdir(tmp_path)


def silent(names=("H1", "L1"), rate=2048, nodes=0):
    detectors = bilby.gw.detector.InterferometerList(names)
    for each in detectors:
        each.maximum_frequency = rate / 2
        if nodes:
            each.calibration_model = CubicSpline(f"recalib_{each.name}_", 20, rate / 2, nodes)
    detectors.set_strain_data_from_zero_noise(rate, 4, T0 - 2)
    return detectors


def injected(changes=(), model=(), **options):
    detectors = silent(**options)
    inject_ringdown(detectors, TRUTH | PLACE | dict(changes), **{"modes": "220", **dict(model)})
    return detectors


def run(likelihood, priors, **options):
    options = {"samples": 1000, "seed": 1, "save": False, **options}
    return bilby.run_sampler(likelihood, priors, sampler="kerr_ringdown", **options)


def holds(result, truth):
    ends = {name: result.posterior[name].quantile([0.05, 0.95]).values for name in truth}
    return all(low < truth[name] < high for name, (low, high) in ends.items())


def misfit(likelihood, point):
    return likelihood.log_likelihood(point) / likelihood.noise_log_likelihood()


def test_an_injection_is_exact_at_every_sample_and_for_the_likelihood():
    detectors = injected()
    for each in detectors:
        times = each.time_array - T0 - each.time_delay_from_geocenter(1.95, -1.27, T0)
        remnant = {"final_mass": 68, "final_spin": 0.69, "inclination": 2.6}
        waves = kr.polarizations(times, {"220": 8e-21 * np.exp(1j)}, **remnant)
        gains = [each.antenna_response(1.95, -1.27, T0, 0.82, mode) for mode in ("plus", "cross")]
        assert each.time_domain_strain == pytest.approx(np.dot(gains, waves), abs=1e-29)
    assert misfit(TimeDomainLikelihood(detectors, modes="220", t0=T0, **SKY), TRUTH) < 1e-7
    for name, cause in [
        ("amplitude_330", "does not use amplitude_330"),
        ("geocent_time", "outside the strain of H1"),
        ("recalib_L1_phase_0", "no calibration_model"),
    ]:
        with pytest.raises(ValueError, match=cause):
            injected({name: 1e-21})


@pytest.mark.parametrize(
    ("mass", "spin", "amplitude", "options"),
    [
        (8, 0.69, 1e-19, {"rate": 8192}),
        (68, 0.69, 2e-21, {}),  # which a remnant of 15 M☉ would alias
        (68, -0.5, 1e-20, {}),
        (68, 0.69, 2e-18, {}),
        (68, 0.69, 3e-22, {"names": ("CE", "ET")}),
        (300, 0.69, 5e-21, {}),
        (1500, 0.69, 3e-19, {}),
    ],
)
@pytest.mark.parametrize("kind", [TimeDomainLikelihood, MarginalizedLikelihood])
def test_the_default_priors_serve_any_remnant(kind, mass, spin, amplitude, options):
    truth = {"final_mass": mass, "final_spin": spin}
    detectors = injected({**truth, "amplitude_220": amplitude}, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        likelihood = kind(detectors, modes="220", t0=T0, duration=max(0.2, mass / 1500), **SKY)
    is_plain = kind is TimeDomainLikelihood
    result = run(likelihood, default_priors("220") if is_plain else likelihood.default_priors())
    assert holds(result, truth) and result.posterior["final_mass"].std() < 0.2 * mass
    assert not result.meta_data["warnings"]
    frequency = kr.frequency(2, 2, 0, spin).real / (2 * np.pi * mass * 4.92549e-6)
    assert holds(result, {"frequency_220": frequency})


def test_the_default_priors_do_not_hide_weak_modes():
    weak = {"amplitude_330": 3e-21, "amplitude_210": 2e-21, "amplitude_221": 4e-20}
    weak |= {"phase_330": 1.0, "phase_210": 2.0, "phase_221": 3.6, "amplitude_220": 5e-20}
    model = {"modes": "220 221 330 210"}
    likelihood = TimeDomainLikelihood(
        injected(weak | {"theta_jn": 1.0}, model), t0=T0, **model, **SKY
    )
    assert holds(run(likelihood, default_priors(**model)), {"theta_jn": 1.0})


def test_the_sampler_gives_the_cautions_of_analyze():
    likelihood = TimeDomainLikelihood(injected({"final_mass": 300}), modes="220", t0=T0, **SKY)
    with pytest.warns(UserWarning) as caught:
        result = run(likelihood, {**default_priors("220"), "final_mass": Uniform(30, 200)})
    assert [str(each.message) for each in caught] == result.meta_data["warnings"]
    assert any("presses on the prior bound 200" in text for text in result.meta_data["warnings"])


@pytest.mark.parametrize("kind", [TimeDomainLikelihood, MarginalizedLikelihood])
def test_bilby_plots_the_waveform_of_a_result_and_of_its_file(kind):
    detectors = injected()
    likelihood = kind(detectors, modes="220", t0=T0, **SKY)
    priors = default_priors("220") if kind is TimeDomainLikelihood else likelihood.default_priors()
    made = run(likelihood, priors, save="json", samples=200)
    for result in made, bilby.gw.result.CBCResult.from_json("outdir/label_result.json"):
        figure = result.plot_interferometer_waveform_posterior(detectors[0], 0.9, 20, save=False)
        data, mean = (line.get_ydata() for line in figure.axes[1].lines[:2])
        assert np.corrcoef(data, mean)[0, 1] > 0.9


def nodes(count, **values):
    return {
        f"recalib_{name}_{part}_{n}": values.get(f"{name}_{part}", 0.0) * (1 + n / count)
        for name in ("H1", "L1")
        for part in ("amplitude", "phase")
        for n in range(count)
    }


def test_calibration_is_that_of_bilbys_own_response():
    errors, detectors = nodes(5, L1_amplitude=0.15, L1_phase=-0.1, H1_phase=0.1), silent(nodes=5)
    maker = bilby.gw.WaveformGenerator(4, 2048, T0 - 2, source_model("220"))
    # bilby's injection rings around its start, so it begins 5 ms early.
    early = TRUTH | PLACE | errors | {"geocent_time": T0 - 0.005}
    detectors.inject_signal(parameters=early, waveform_generator=maker, raise_error=False)
    decay = np.exp(0.005j * kr.frequency(2, 2, 0, 0.69) / (68 * 4.925490947641267e-06))
    point = TRUTH | {"amplitude_220": 8e-21 * abs(decay), "phase_220": 1 + np.angle(decay)}
    likelihood = TimeDomainLikelihood(detectors, modes="220", t0=T0, **SKY)
    # What is left is that ringing, and the slope of the gain across the mode's bandwidth.
    calibrated = misfit(pickle.loads(pickle.dumps(likelihood)), point | errors)
    assert calibrated < 0.1 * misfit(likelihood, point)


def test_the_sampler_marginalizes_over_every_node():
    errors = nodes(10, L1_amplitude=0.15, L1_phase=0.1)
    likelihood = TimeDomainLikelihood(injected(errors, nodes=10), modes="220", t0=T0, **SKY)
    priors = default_priors("220")
    for name in ("H1", "L1"):
        make = bilby.gw.prior.CalibrationPriorDict.constant_uncertainty_spline
        priors.update(make(0.2, 0.2, 20, 1024, 10, name))
    result = run(likelihood, priors)
    posterior = result.posterior
    assert result.meta_data["run_statistics"]["converged"] and holds(result, {"final_mass": 68})
    best = -likelihood.noise_log_likelihood()
    assert posterior["log_likelihood"].max() > best - 2
    assert run(likelihood, default_priors("220")).posterior["log_likelihood"].max() < best - 10
    again = likelihood.log_likelihood_ratio(dict(posterior[:20]))
    assert again == pytest.approx(posterior["log_likelihood"][:20].values, abs=1e-6)
    assert posterior["recalib_L1_amplitude_0"].std() == pytest.approx(0.2, rel=0.1)


def test_fewer_parameters_give_the_evidence_of_all_the_nodes():
    likelihood = TimeDomainLikelihood(injected(nodes=4), modes="220", t0=T0, **SKY)
    fixed = TRUTH | nodes(4) | {"final_mass": Uniform(60, 76)}
    free = ["recalib_L1_amplitude_2", "recalib_L1_amplitude_3"]
    gaussian = run(likelihood, fixed | {name: Gaussian(0.1, 0.1) for name in free})
    cut = bilby.core.prior.TruncatedGaussian
    general = run(likelihood, fixed | {name: cut(0.1, 0.1, -0.6, 0.8) for name in free})
    assert gaussian.log_bayes_factor == pytest.approx(general.log_bayes_factor, abs=0.1)
    for name in free:
        found, expected = gaussian.posterior[name], general.posterior[name]
        assert abs(found.mean() - expected.mean()) < 0.15 * expected.std()
        assert found.std() == pytest.approx(expected.std(), rel=0.1)


@pytest.mark.parametrize("known", [{"ra": 1.95, "dec": -1.27}, {}])
def test_a_sampled_sky_is_that_of_the_users_own_interferometers(known):
    detectors = silent(("H1", "L1", "V1"))
    detectors[2].name, detectors[2].latitude = "C1", -30.0
    inject_ringdown(detectors, TRUTH | PLACE, modes="220")
    priors = default_priors("220")
    priors.update(ra=Uniform(1.9, 2.05), dec=Cosine(-1.3, -1.25))
    likelihood = TimeDomainLikelihood(detectors, None, priors, "220", T0, psi=0.82, **known)
    assert misfit(likelihood, TRUTH | SKY | {"ra": 1.95 + 1e-9}) < 1e-7
    result = run(likelihood, priors)
    assert holds(result, {"ra": 1.95, "dec": -1.27, "final_mass": 68})
    assert result.posterior["ra"].std() < 0.02


def test_a_wide_sky_with_no_position_says_what_it_costs():
    with pytest.warns(UserWarning, match="spreads the arrival at [HL]1"):
        priors = {"ra": Uniform(0, 6), "dec": Cosine()}
        TimeDomainLikelihood(silent(), priors=priors, modes="220", t0=T0)


def toy(mode, spin, alpha):
    return kr.frequency(*map(int, mode), spin) * (1 + alpha * (0.1 + 0.3 * (mode == "330")))


@pytest.fixture(scope="module")
def theory():
    return kr.learn_spectrum(toy, modes="220 330", ranges={"alpha": (-0.5, 0.5)})


def test_a_theorys_parameter_is_measured_and_its_spectrum_kept(theory, tmp_path):
    theory.save("theory.json")
    model = {"modes": "220 330", "spectrum": "theory.json"}
    truth = {"alpha": 0.2, "amplitude_330": 2e-20, "phase_330": 2.0, "theta_jn": 2.0}
    truth["amplitude_220"] = 2e-20
    likelihood = TimeDomainLikelihood(injected(truth, model), t0=T0, **model, **SKY)
    priors = default_priors(**model)
    assert (priors["alpha"].minimum, priors["alpha"].maximum) == (-0.5, 0.5)
    result = run(likelihood, priors, save="hdf5")
    assert holds(result, {"alpha": 0.2}) and result.posterior["alpha"].std() < 0.05
    stored = bilby.read_in_result("outdir/label_result.hdf5").meta_data["likelihood"]
    assert kr.load_spectrum(json.loads(stored["spectrum"])) == theory
    arguments = {"waveform_arguments": {"spectrum": "theory.json"}}
    maker = bilby.gw.WaveformGenerator(4, 2048, 0, plugin.fd_220_330, **arguments)
    same = TimeDomainLikelihood(likelihood.interferometers, maker, t0=T0, **SKY)
    assert misfit(same, TRUTH | truth) < 1e-7


def test_a_theorys_source_model_has_its_frequency_in_any_process(theory):
    model = source_model("220", "time", spectrum=theory)
    waves = model(np.arange(2) / 4096, **TRUTH | {"theta_jn": 0.0}, alpha=0.3)
    first, second = waves["plus"] + 1j * waves["cross"]
    omega = toy("220", 0.69, 0.3) / (68 * 4.925490947641267e-06)
    assert second / first == pytest.approx(np.exp(1j * omega / 4096), abs=1e-6)
    assert source_model("220", spectrum="kerr-newman") is plugin.fd_220_spectrum_kerr_newman
    program = "import pickle, sys; print(*pickle.load(sys.stdin.buffer).__signature__.parameters)"
    done = subprocess.run(
        [sys.executable, "-c", program], input=pickle.dumps(model), capture_output=True
    )
    assert b"alpha" in done.stdout.split()


def test_priors_keep_to_the_region_of_a_theory():
    model = {"modes": "220", "spectrum": "kerr-newman"}
    likelihood = TimeDomainLikelihood(injected({"final_charge": 0.3}, model), t0=T0, **model, **SKY)
    assert likelihood.log_likelihood(TRUTH | {"final_charge": 0.9}) == -np.inf
    priors = default_priors(**model)
    for points in priors.sample(500), run(likelihood, dict(priors)).posterior:
        assert 0.9 < np.hypot(points["final_spin"], points["final_charge"]).max() < 1


def test_a_length_needs_a_redshift(theory):
    model = {"modes": "220 330", "spectrum": theory.with_length(4)}
    likelihood = MarginalizedLikelihood(injected(), t0=T0, **model, **SKY)
    priors = likelihood.default_priors()
    with pytest.raises(ValueError, match="redshift"):
        run(likelihood, priors)
    priors["redshift"] = 0.1
    posterior = run(likelihood, priors).posterior
    coupling = (1.1 * posterior["length"] / (1.4766 * posterior["final_mass"])) ** 4
    assert 0.4 < coupling.max() < 0.5001


def test_two_free_sinusoids_find_a_mode_and_its_overtone():
    truth = {"amplitude_220": 3e-20, "amplitude_221": 3e-20, "phase_221": 3.6}
    detectors = injected(truth, {"modes": "220 221"})
    likelihood = MarginalizedLikelihood(detectors, modes="free1 free2", t0=T0, **SKY)
    result = run(likelihood, likelihood.default_priors())
    assert result.meta_data["run_statistics"]["converged"]
    assert holds(result, {"frequency_free2": 251.0})
