import pickle
import subprocess
import sys

import bilby
import numpy as np
import pytest

import kerr_ringdown as kr
import kerr_ringdown_plugins.bilby as plugin
from kerr_ringdown_plugins.bilby import default_priors, source_model

POINT = {
    **{"final_mass": 68.0, "final_spin": 0.69, "theta_jn": 0.8},
    **{"amplitude_220": 2e-21, "phase_220": 0.3, "amplitude_2m20": 1e-21, "phase_2m20": 2.0},
    **{"amplitude_220x220": 5e-22, "phase_220x220": 4.0},
}
MODES = "220 2m20 220x220"
AMPLITUDES = {m: POINT[f"amplitude_{m}"] * np.exp(1j * POINT[f"phase_{m}"]) for m in MODES.split()}
SOURCE = {"final_mass": 68.0, "final_spin": 0.69, "inclination": 0.8}


def generator(model, domain="frequency", **options):
    options[f"{domain}_domain_source_model"] = model
    return bilby.gw.WaveformGenerator(1, 2048, start_time=1126259462.41, **options)


def assert_same(found, expected):
    np.testing.assert_allclose([found["plus"], found["cross"]], expected, rtol=1e-9, atol=1e-33)


def test_both_domains_through_bilby():
    maker = generator(source_model(MODES))
    expected = kr.polarizations_fd(maker.frequency_array, AMPLITUDES, **SOURCE)
    assert_same(maker.frequency_domain_strain(POINT), expected)
    maker = generator(source_model(MODES, "time"), "time")
    expected = kr.polarizations(np.arange(2048) / 2048, AMPLITUDES, **SOURCE)
    assert_same(maker.time_domain_strain(POINT), expected)


def test_bilbys_own_likelihood_peaks_at_a_ringdown_injected_in_silence():
    maker = generator(source_model(MODES))
    truth = {**POINT, "geocent_time": 1126259462.9, "ra": 1.95, "dec": -1.27, "psi": 0.82}
    detectors = bilby.gw.detector.InterferometerList(["H1", "L1"])
    detectors.set_strain_data_from_zero_noise(2048, 1, 1126259462.41)
    detectors.inject_signal(parameters=truth, waveform_generator=maker, raise_error=False)
    likelihood = bilby.gw.GravitationalWaveTransient(detectors, maker)
    assert likelihood.log_likelihood(dict(truth)) == pytest.approx(0, abs=1e-6)
    for name in ("final_mass", "final_spin", "amplitude_220", "phase_2m20"):
        assert likelihood.log_likelihood({**truth, name: 1.2 * truth[name]}) < -0.01


def test_options_by_argument_and_by_waveform_arguments():
    options = {"fits": "london2018", "harmonics": "spherical"}
    for maker in (
        generator(source_model(MODES, **options)),
        generator(source_model(MODES), waveform_arguments={**options, "reference_frequency": 20}),
    ):
        expected = kr.polarizations_fd(maker.frequency_array, AMPLITUDES, **SOURCE, **options)
        assert_same(maker.frequency_domain_strain(POINT), expected)


def test_deviations_and_free_sinusoids():
    times = np.arange(100) / 4096
    omega = kr.frequency(2, 2, 0, 0.69) / (68 * 4.925490947641267e-06)
    frequency, damping_time = 1.1 * omega.real / (2 * np.pi), 0.8 / omega.imag
    wave = np.sqrt(5 / (4 * np.pi)) * np.exp((2j * np.pi * frequency - 1 / damping_time) * times)
    kerr = source_model("220", "time", deviations="220", harmonics="spherical")
    assert_same(
        kerr(times, 68, 0.69, 0, 1e-21, 0, 0.1, -0.2), 1e-21 * np.array([wave.real, wave.imag])
    )
    free = plugin.td_free1(
        times, 0, 1e-21, 0, frequency_free1=frequency, damping_time_free1=damping_time
    )
    assert_same(free, 1e-21 * np.array([wave.real, wave.imag]))


def test_dotted_names_pickle_into_a_new_process(tmp_path):
    models = [
        source_model([220, 221]),
        source_model("220 220x220 free1", "time", deviations=220, fits="london2018"),
    ]
    assert models[0] is plugin.fd_220_221
    program = "import pickle, sys; print(*(m.__name__ for m in pickle.load(sys.stdin.buffer)))"
    done = subprocess.run(
        [sys.executable, "-c", program], input=pickle.dumps(models), capture_output=True, check=True
    )
    assert done.stdout.split() == [b"fd_220_221", b"td_220_220x220_free1_delta220_london2018"]
    assert not hasattr(plugin, "fd_230")


@pytest.mark.parametrize(("modes", "deviations"), [(MODES, "2m20"), ("220 free1 free2", ())])
def test_default_priors_cover_exactly_the_sampled_parameters(modes, deviations, tmp_path):
    default_priors(modes, deviations=deviations).to_json(str(tmp_path), "saved")
    priors = bilby.core.prior.PriorDict.from_json(tmp_path / "saved_prior.json")
    maker = generator(source_model(modes, deviations=deviations))
    assert set(priors.non_fixed_keys) == maker.source_parameter_keys
    assert all(priors[name].latex_label.startswith("$") for name in priors.non_fixed_keys)
    assert priors["final_mass"].unit == r"$M_\odot$"
    assert np.isfinite(maker.frequency_domain_strain(priors.sample())["plus"]).all()


def test_default_priors_order_free_sinusoids_even_through_a_file(tmp_path):
    priors = default_priors("free1 free2 free3")
    priors.to_json(str(tmp_path), "saved")
    priors.to_file(str(tmp_path), "saved")
    for each in (
        priors,
        bilby.core.prior.PriorDict.from_json(tmp_path / "saved_prior.json"),
        plugin.OrderedPriorDict(str(tmp_path / "saved.prior")),
    ):
        samples = each.sample(200)
        assert (np.diff([samples[f"frequency_free{i}"] for i in (1, 2, 3)], axis=0) > 0).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("final_spin", -1.1),
        ("final_mass", 0.0),
        ("theta_jn", np.nan),
        ("amplitude_220", np.inf),
        ("amplitude_330", 1e-21),
        ("delta_f_220", 0.1),
        ("fits", "berti"),
        ("mode", "220 221"),
        ("modes", "220 221"),
        ("mode_array", [(2, 2)]),
        ("harmonic", "spherical"),
        ("final_charge", 0.3),
    ],
)
def test_bad_parameters(name, value):
    with pytest.raises(ValueError, match=name):
        source_model(MODES)(np.arange(1025.0), **{**POINT, name: value})


def test_bad_models():
    with pytest.raises(ValueError, match="amplitude_221"):
        plugin.fd_221(np.arange(1025.0), 68, 0.7, 0.0)
    with pytest.raises(ValueError, match="domain"):
        source_model("220", "wavelet")
    with pytest.raises(ValueError, match="deviations"):
        source_model("220", deviations="221")
    with pytest.raises(ValueError, match="delta_tau_220"):
        plugin.fd_220_delta220(np.arange(1025.0), 68, 0.7, 0, 1e-21, 0, 0.0, -1.0)
