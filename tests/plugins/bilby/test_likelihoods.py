import json
import pickle
from dataclasses import replace
from functools import cache

import bilby
import numpy as np
import pytest
from gwpy.frequencyseries import FrequencySeries
from gwpy.timeseries import TimeSeries
from scipy.linalg import cholesky, solve_triangular, toeplitz
from scipy.signal import butter, sosfiltfilt
from scipy.special import logsumexp

import kerr_ringdown as kr
from kerr_ringdown.units import SOLAR_MASS_SECONDS
from kerr_ringdown_plugins.bilby import MarginalizedLikelihood, TimeDomainLikelihood, source_model
from kerr_ringdown_plugins.strain import Segment, condition, detector_response

SKY = {"t0": 1126259462.41, "ra": 1.95, "dec": -1.27, "psi": 0.82}
MODES = ("220", "221", "330")
POINT = {
    **{"final_mass": 68.0, "final_spin": 0.69, "theta_jn": 2.2},
    **{"amplitude_220": 4e-21, "amplitude_221": 3e-21, "amplitude_330": 1e-21},
    **{"phase_220": 0.3, "phase_221": 2.0, "phase_330": 4.0},
}


@cache
def noise(size, rate=4096):
    """Segments of red noise, and their dense Cholesky factors."""
    acf, rng = 1e-42 * 0.9 ** np.arange(size), np.random.default_rng(size)
    factor, times = cholesky(toeplitz(acf), lower=True), np.arange(size) / rate
    starts = {"H1": 1e-4, "L1": 0.0, "V1": 2e-4}
    segments = [
        Segment(n, factor @ rng.normal(size=size), t + times, acf) for n, t in starts.items()
    ]
    return segments, [factor] * len(segments)


def whiten(factors, series):
    return np.concatenate(
        [solve_triangular(f, x, lower=True) for f, x in zip(factors, series, strict=True)]
    )


def signals(segments, point, psi=SKY["psi"]):
    amplitudes = {m: point[f"amplitude_{m}"] * np.exp(1j * point[f"phase_{m}"]) for m in MODES}
    source = {name: point[name] for name in ("final_mass", "final_spin")}
    return [
        np.dot(
            detector_response(segment.detector, **{**SKY, "psi": psi})[:2],
            kr.polarizations(segment.times, amplitudes, inclination=point["theta_jn"], **source),
        )
        for segment in segments
    ]


def test_time_domain_likelihood_matches_cholesky():
    segments, factors = noise(410)
    point = {**POINT, "psi": 0.1}
    likelihood = TimeDomainLikelihood(segments, modes=MODES, **SKY)
    data = whiten(factors, [segment.strain for segment in segments])
    residual = data - whiten(factors, signals(segments, point, psi=0.1))
    assert likelihood.log_likelihood(point) == pytest.approx(-residual @ residual / 2, rel=1e-8)
    assert likelihood.noise_log_likelihood() == pytest.approx(-data @ data / 2, rel=1e-8)


def test_time_domain_likelihood_takes_arrays():
    likelihood = TimeDomainLikelihood(noise(410)[0], modes=MODES, **SKY)
    masses, angles = np.array([[60.0], [70.0]]), [0.1, 0.82, 2.0]
    found = likelihood.log_likelihood({**POINT, "final_mass": masses, "psi": angles, "ra": 1.95})
    expected = [
        [likelihood.log_likelihood({**POINT, "final_mass": mass, "psi": psi}) for psi in angles]
        for mass in masses[:, 0]
    ]
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_time_domain_likelihood_takes_every_kind_of_mode_and_deviations():
    segments, factors = noise(410)
    options = {"modes": "220 2m20 220x220 free1", "deviations": "220"}
    point = {"final_mass": 68.0, "final_spin": 0.69, "theta_jn": 2.2}
    point |= {"delta_f_220": 0.1, "delta_tau_220": -0.2}
    point |= {"frequency_free1": 130.0, "damping_time_free1": 0.01}
    for index, label in enumerate(options["modes"].split()):
        point |= {f"amplitude_{label}": 2e-21, f"phase_{label}": float(index)}
    residuals = []
    for segment in segments:
        waves = source_model(domain="time", **options)(np.r_[0, segment.times], **point)
        plus, cross, _ = detector_response(segment.detector, **SKY)
        residuals.append(segment.strain - (plus * waves["plus"] + cross * waves["cross"])[1:])
    found = TimeDomainLikelihood(segments, **options, **SKY).log_likelihood(point)
    assert found == pytest.approx(-np.sum(whiten(factors, residuals) ** 2) / 2, rel=1e-8)


def design(segments, factors, point, free):
    """The whitened signal of each quadrature, at a unit draw from its prior."""
    columns = []
    for mode in MODES:
        scale = point[f"amplitude_scale_{mode}"]
        omega = kr.frequency(*map(int, mode), point["final_spin"])
        omega /= point["final_mass"] * SOLAR_MASS_SECONDS
        for phase in (0, np.pi / 2):
            if free:
                waves = [scale * np.exp(1j * (omega * s.times + phase)).real for s in segments]
                patterns = np.array([detector_response(s.detector, **SKY)[:2] for s in segments])
                columns += [whiten(factors, pattern[:, None] * waves) for pattern in patterns.T]
            else:
                one = {**POINT, **point, **{f"amplitude_{m}": scale * (m == mode) for m in MODES}}
                one[f"phase_{mode}"] = phase
                columns.append(whiten(factors, signals(segments, one, point["psi"])))
    return np.transpose(columns)


@pytest.mark.parametrize("free", [True, False])
def test_marginalized_likelihood_is_the_gaussian_with_the_signal_in_its_covariance(free):
    segments, factors = noise(37)
    point = {"final_mass": 50.0, "final_spin": 0.3} | {f"amplitude_scale_{m}": 3e-21 for m in MODES}
    point |= {} if free else {"theta_jn": 2.2, "psi": 0.7}
    columns = design(segments, factors, point, free)
    data = whiten(factors, [segment.strain for segment in segments])
    covariance = np.eye(len(data)) + columns @ columns.T
    expected = -(data @ np.linalg.solve(covariance, data) + np.linalg.slogdet(covariance)[1]) / 2
    likelihood = MarginalizedLikelihood(segments, modes=MODES, free_polarization=free, **SKY)
    assert likelihood.log_likelihood(point) == pytest.approx(expected, abs=1e-8)


def test_marginalized_likelihood_matches_the_ringdown_package(conditioned, gw150914_segments):
    antenna = {name: conditioned[f"{name}_antenna"] for name in ("H1", "L1")}
    likelihood = MarginalizedLikelihood(gw150914_segments, modes="free1 free2", antenna=antenna)
    points = {}
    for index, label in enumerate(("free1", "free2")):
        points[f"frequency_{label}"] = conditioned["frequency"][:, index]
        points[f"damping_time_{label}"] = 1 / conditioned["damping_rate"][:, index]
        points[f"amplitude_scale_{label}"] = conditioned["scale"][:, index]
    difference = likelihood.log_likelihood_ratio(points) - conditioned["log_likelihood_ratio"]
    assert abs(difference).max() < 1e-6


def test_drawn_amplitudes_have_their_signal_to_noise_ratio_and_may_come_back(recwarn):
    segments, factors = noise(410)
    point = {"final_mass": [68.0], "final_spin": 0.69, "theta_jn": 2.2}
    point |= {f"amplitude_scale_{mode}": 3e-21 for mode in MODES}
    likelihood = MarginalizedLikelihood(segments, modes=MODES, free_polarization=False, **SKY)
    drawn = {name: each[0] for name, each in likelihood.draw_amplitudes(point, seed=0).items()}
    signal = whiten(factors, signals(segments, {**POINT, **drawn}))
    assert drawn["network_optimal_snr"] == pytest.approx(np.linalg.norm(signal), rel=1e-7)
    assert likelihood.log_likelihood({**point, **drawn}) == likelihood.log_likelihood(point)
    assert not recwarn


def interferometers():
    bilby.core.utils.random.seed(0)
    detectors = bilby.gw.detector.InterferometerList(["H1", "L1"])
    detectors.set_strain_data_from_power_spectral_densities(2048, 4, 1126259460)
    return detectors


def test_unshifted_samples_count_only_from_the_start_time_on():
    def value(before, after):
        detectors = interferometers()
        for each in detectors:
            arrival = SKY["t0"] + each.time_delay_from_geocenter(SKY["ra"], SKY["dec"], SKY["t0"])
            first = np.searchsorted(each.time_array, arrival)
            strain = each.time_domain_strain.copy()
            strain[:first] += before
            strain[first] += after
            each.strain_data.set_from_time_domain_strain(strain, 2048, 4, 1126259460)
        likelihood = TimeDomainLikelihood(detectors, modes=MODES, first_sample="next", **SKY)
        return likelihood.log_likelihood(POINT)

    assert value(0, 0) == value(1e-18, 0) != value(0, 1e-22)


def test_a_loud_burst_before_the_start_does_not_count():
    def value(size):
        detectors = interferometers()
        for each in detectors:
            t = each.time_array - SKY["t0"] + 0.03
            burst = size * np.exp(-((t / 0.005) ** 2)) * np.cos(2 * np.pi * 200 * t)
            strain = each.time_domain_strain + burst
            each.strain_data.set_from_time_domain_strain(strain, 2048, 4, 1126259460)
        return TimeDomainLikelihood(detectors, modes=MODES, **SKY).log_likelihood(POINT)

    assert value(1e-18) == pytest.approx(value(0), abs=1e-3)


def test_a_start_at_the_edge_of_simulated_data_takes_the_next_sample():
    with pytest.warns(UserWarning, match="too little to shift"):
        likelihood = TimeDomainLikelihood(
            interferometers(), modes=220, **SKY | {"t0": 1126259460.1}
        )
    assert likelihood.meta_data["conditioning"]["H1"]["first_sample"] == "next"


def injected_remnant(seconds, noisy, start=SKY["t0"]):
    """The best mass and spin of bilby's own injection, and twice their ln L above the truth's."""
    detectors, span = (
        bilby.gw.detector.InterferometerList(["H1", "L1"]),
        (4096, seconds, 1126259460),
    )
    kind = "power_spectral_densities" if noisy else "zero_noise"
    getattr(detectors, f"set_strain_data_from_{kind}")(*span)
    maker = bilby.gw.WaveformGenerator(seconds, 4096, span[2], source_model("220"))
    truth = {"final_mass": 70.0, "final_spin": 0.69, "theta_jn": 2.5}
    signal = {**truth, **SKY, "geocent_time": start, "amplitude_220": 6e-21, "phase_220": 1.0}
    detectors.inject_signal(parameters=signal, waveform_generator=maker, raise_error=False)
    options = {**SKY, "t0": start, "modes": 220, "free_polarization": False}
    likelihood = MarginalizedLikelihood(detectors, **options)
    truth["amplitude_scale_220"] = 2e-20
    masses, spins = np.meshgrid(np.linspace(58, 82, 97), np.linspace(0.35, 0.87, 105))
    logs = likelihood.log_likelihood_ratio(truth | {"final_mass": masses, "final_spin": spins})
    best = logs.argmax()
    return (
        masses.flat[best],
        spins.flat[best],
        2 * (logs.max() - likelihood.log_likelihood_ratio(truth)),
    )


def test_bilbys_injections_are_recovered_from_their_very_start():
    seconds = 8  # enough for the data to set the level below the band
    for start in SKY["t0"] + np.arange(4) / 4 / 4096:
        mass, spin, excess = injected_remnant(seconds, False, start)
        assert abs(mass - 70) <= 1 and abs(spin - 0.69) < 0.021 and excess < 0.3
    bilby.core.utils.random.seed(0)
    # In noise the excess is χ² of two degrees of freedom: a mean of 2 ± 0.45 over 20.
    assert 1 < np.mean([injected_remnant(seconds, True)[2] for _ in range(20)]) < 3.2


def test_it_agrees_with_bilbys_projection_and_noise():
    detectors = interferometers()
    maker = bilby.gw.WaveformGenerator(
        4, 2048, 1126259460, frequency_domain_source_model=source_model(MODES)
    )
    place = {"geocent_time": SKY["t0"], "ra": 1.95, "dec": -1.27, "psi": 0.82}
    likelihood = TimeDomainLikelihood(detectors, maker, bilby.core.prior.PriorDict(dict(place)))
    assert -2 * likelihood.noise_log_likelihood() == pytest.approx(820, abs=120)
    for each in detectors:
        each.set_strain_data_from_zero_noise(2048, 4, 1126259460)
    # bilby's band-limited signal rings around its abrupt start, so it starts 5 ms early here.
    early = {**POINT, **place, "geocent_time": SKY["t0"] - 0.005}
    detectors.inject_signal(parameters=early, waveform_generator=maker, raise_error=False)
    point = {**POINT, **place}
    for mode in MODES:
        factor = np.exp(0.005j * kr.frequency(*map(int, mode), 0.69) / (68 * SOLAR_MASS_SECONDS))
        point[f"amplitude_{mode}"] *= abs(factor)
        point[f"phase_{mode}"] += np.angle(factor)
    likelihood = pickle.loads(pickle.dumps(TimeDomainLikelihood(detectors, maker, place)))
    assert likelihood.log_likelihood(point) / likelihood.noise_log_likelihood() < 0.02
    assert json.loads(json.dumps(likelihood.meta_data))["modes"] == list(MODES)


@pytest.fixture
def raw_interferometers(gw150914_files):
    detectors = []
    for name, path in gw150914_files.items():
        series = TimeSeries.read(path, format="hdf5.gwosc")
        psd = series.psd(4, 2, window="hann", method="median")
        detectors.append(bilby.gw.detector.get_empty_interferometer(name))
        detectors[-1].strain_data.set_from_gwpy_timeseries(series.crop(1126259460, 1126259464))
        detectors[-1].power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=psd.frequencies.value, psd_array=psd.value
        )
    return detectors


@pytest.mark.parametrize("filtered", [False, True])
def test_gw150914_has_one_evidence_whoever_conditions_it(
    gw150914_files, raw_interferometers, filtered
):
    segments = []
    for each, path in zip(raw_interferometers, gw150914_files.values(), strict=True):
        series, psd = TimeSeries.read(path, format="hdf5.gwosc"), each.power_spectral_density
        hertz = np.fft.rfftfreq(len(series), 1 / 4096)  # bilby interpolates its spectrum to these
        psd = FrequencySeries(psd.get_power_spectral_density_array(hertz), frequencies=hertz)
        delay = detector_response(each.name, **SKY)[2]
        segments.append(condition(series, each.name, SKY["t0"], delay=delay, psd=psd))
        if filtered:
            sections = butter(4, 20, "highpass", fs=4096, output="sos")
            series = TimeSeries(sosfiltfilt(sections, series.value), t0=series.t0, dt=series.dt)
        each.strain_data.set_from_gwpy_timeseries(series)
    ours, theirs = (
        MarginalizedLikelihood(data, modes="220 221", **SKY)
        for data in (segments, raw_interferometers)
    )
    assert theirs.meta_data["conditioning"]["H1"]["high_pass"] is not filtered
    bilby.core.utils.random.seed(0)
    points = ours.default_priors().sample(20_000)
    first, second = (logsumexp(each.log_likelihood_ratio(points)) for each in (ours, theirs))
    assert first > 30 and second == pytest.approx(first, abs=1e-3)


def test_raw_strain_in_interferometers_is_high_passed(raw_interferometers):
    later = {**SKY, "t0": SKY["t0"] + 0.5}
    likelihood = TimeDomainLikelihood(raw_interferometers, modes=220, **later)
    assert 0.7 < -2 * likelihood.noise_log_likelihood() / (2 * 819) < 1.2


@pytest.mark.parametrize("maximum", [448, 1024])
def test_real_lines_above_the_maximum_frequency_do_no_harm(raw_interferometers, maximum):
    point = {"final_mass": 70.0, "final_spin": 0.69, "amplitude_scale_220": 3e-21}
    whole = MarginalizedLikelihood(raw_interferometers, modes=220, **SKY)
    for each in raw_interferometers:
        each.maximum_frequency = maximum
    with pytest.warns(UserWarning, match="far below the Nyquist"):
        part = MarginalizedLikelihood(raw_interferometers, modes=220, **SKY)
    assert 0 < part.log_likelihood_ratio(point) < whole.log_likelihood_ratio(point) + 3
    assert -2 * part.noise_log_likelihood() < 2 * 819


@pytest.mark.filterwarnings("ignore:.*far below the Nyquist")
@pytest.mark.parametrize("mask", ["notch", "maximum"])
def test_a_line_in_a_masked_band_is_ignored(mask):
    def value(line):
        detectors = interferometers()
        for each in detectors:
            strain = each.time_domain_strain + line * np.sin(
                2 * np.pi * 600 * np.arange(8192) / 2048
            )
            each.strain_data.set_from_time_domain_strain(strain, 2048, 4, 1126259460)
            if mask == "notch":
                each.strain_data.notch_list = [(590, 610)]
            elif mask == "maximum":
                each.maximum_frequency = 550
        return TimeDomainLikelihood(detectors, modes=MODES, **SKY).log_likelihood(POINT)

    assert value(1e-21) == pytest.approx(value(0), abs=2)
    mask = None
    with pytest.warns(UserWarning, match="PSD does not describe"):
        assert value(1e-21) < value(0) - 1000


@pytest.mark.parametrize("kind", [TimeDomainLikelihood, MarginalizedLikelihood])
def test_the_choices_of_conditioning_act_and_are_recorded(kind):
    options = {"first_sample": "next", "level_below": "psd"}
    usual, chosen = (kind(interferometers(), modes=220, **SKY, **each) for each in ({}, options))
    defaults = {"first_sample": "midpoint", "level_below": "data"}
    assert defaults.items() <= usual.meta_data["conditioning"]["L1"].items()
    assert options.items() <= chosen.meta_data["conditioning"]["L1"].items()
    assert chosen.noise_log_likelihood() != usual.noise_log_likelihood()


def test_bad_input():
    segments, _ = noise(37)
    detectors = interferometers()
    sampled = {"geocent_time": bilby.core.prior.Uniform(0, 6)}
    not_positive = replace(segments[0], acf=np.r_[1, 0.9, -0.9, np.zeros(34)])
    for data, options, cause in [
        (segments, {"modes": None}, "modes"),
        (segments, {"ra": None}, "ra"),
        (segments, {"priors": sampled}, "geocent_time .* cannot be sampled"),
        (segments, {"duration": 0.1}, "duration"),
        (segments, {"antenna": {"H1": (1, 0)}}, "antenna must map L1"),
        (segments[:1] * 2, {}, "each detector once"),
        ([segments[0], noise(37, 2048)[0][1]], {}, "one sample rate"),
        ([not_positive], {}, "positive definite"),
        (detectors, {"ra": 112}, "degrees"),
        (detectors[0], {"t0": np.float32(SKY["t0"])}, "float32"),
        (["H1"], {}, "interferometers"),
        (detectors, {"t0": 1126259463.9}, "needs 0.5 s of data on each side"),
    ]:
        with pytest.raises(ValueError, match=cause):
            TimeDomainLikelihood(data, **{"modes": MODES, **SKY, **options})
    likelihood = TimeDomainLikelihood(segments, modes=MODES, **SKY)
    for name, value in [
        ("geocent_time", 1126259462.42),
        ("final_spin", 2.0),
        ("final_mass", [70, -80]),
        ("psi", np.nan),
    ]:
        with pytest.raises(ValueError, match=name):
            likelihood.log_likelihood({**POINT, name: value})
    for name in ("delta_f_220", "luminosity_distance", "recalib_H1_phase_0", "H1_time", "zenith"):
        with pytest.warns(UserWarning, match=f"does not depend on {name}$"):
            likelihood.log_likelihood({**POINT, name: 0.1})
    likelihood = MarginalizedLikelihood(segments[:1], modes="220", **SKY)
    for scale, cause in [
        (-1e-21, "amplitude_scale_220"),
        (1.0, "round-off"),
        ([1, 2, 3], "shapes"),
    ]:
        with pytest.raises(ValueError, match=cause):
            likelihood.log_likelihood(
                {"final_mass": [60, 70], "final_spin": 0.7, "amplitude_scale_220": scale}
            )
