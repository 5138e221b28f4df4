"""The numbers of the approximant, the bilby models and likelihoods, and the strain functions."""

import pickle

import numpy as np
import pytest

import kerr_ringdown_plugins.bilby as plugin
from kerr_ringdown_plugins import strain

# The accuracy of the learned mixing coefficients, with a margin.
WAVEFORM_ERROR = 5e-6
RINGDOWN = {
    **{"approximant": "KerrRingdown", "final_mass": 68, "final_spin": 0.69, "distance": 400},
    **{"amp220": 0.9, "phi220": 0.3, "amp221": 1.1, "phi221": 2.6, "amp330": 0.1, "phi330": 1},
}
ARGUMENTS = {
    "default": {},
    "modes": {"modes": "220 221 330", "inclination": 1.0, "azimuthal": 0.4},
    "labels": {"modes": "220 2m20 220x220", "inclination": 1.0}
    | {"amp2m20": 0.1, "phi2m20": 1, "amp220x220": 0.2, "phi220x220": 2},
    "lmns": {"lmns": "222", "ref_amp": "amp221", "harmonics": "spherical", "inclination": 2.0},
    "strain": {"amp_units": "strain", "amp220": 1e-21, "fits": "london2018"},
    "arbitrary": {"harmonics": "arbitrary", "pol220": 0.4, "polnm220": -0.2},
    "asymmetry": {"modes": "220 330", "dphi": 0.2, "dbeta": 0.1, "inclination": 1.0},
    "asymmetry of one": {"dphi220": 0.2, "dbeta220": 0.1, "inclination": 1.0},
    "deviations": {"delta_f220": 0.1, "delta_tau220": -0.2},
    "taper": {"taper": True, "t_0": 0.002},
    "grid": {"delta_t": 1 / 4096, "t_final": 0.02, "delta_f": 4, "f_lower": 20, "f_final": 1024},
}
POINT = {
    **{"final_mass": 68.0, "final_spin": 0.69, "theta_jn": 2.6},
    **{"amplitude_220": 4e-21, "phase_220": 1.0, "amplitude_221": 3e-21, "phase_221": 3.6},
}
SCALES = {"amplitude_scale_220": 4e-21, "amplitude_scale_221": 3e-21}
# The release's defaults: of `condition`, and of interferometers with filtered strain.
RELEASED = {"sample_rate": 2048, "first_sample": "nearest", "psd_windows": "all"}
FILTERED = {"first_sample": "next", "level_below": "psd"}


def some(values):
    """A few entries from all along an array."""
    values = np.asarray(values)
    return values[(len(values) * np.array([0, 0.02, 0.05, 0.1, 0.25, 0.5])).astype(int)]


def assert_only_widened(ranges, priors):
    """The release's defaults missed heavy, loud and counter-rotating remnants, and have grown."""
    assert ranges.keys() == priors.keys()
    for key, (low, high) in ranges.items():
        if key.startswith(("final_", "amplitude", "frequency", "damping_time")):
            assert priors[key].minimum <= max(low, 1e-24) and priors[key].maximum >= high
        else:
            assert [priors[key].minimum, priors[key].maximum] == [low, high]


@pytest.mark.parametrize("case", ARGUMENTS)
def test_the_approximant(release, case):
    from pycbc import waveform
    from pycbc.types import Array

    given = RINGDOWN | ARGUMENTS[case]
    td, fd = waveform.get_td_waveform(**given), waveform.get_fd_waveform(**given)
    sequence = waveform.get_fd_waveform_sequence(sample_points=Array([30.0, 251.0]), **given)
    found = {
        "td": [some(each) for each in td],
        "fd": [some(each) for each in fd],
        "sequence": [each.numpy() for each in sequence],
        "sizes": [len(td[0]), len(fd[0])],
        "delta_t": td[0].delta_t,
        "delta_f": fd[0].delta_f,
        "epochs": [float(td[0].start_time), float(fd[0].epoch)],
        "end": waveform.get_waveform_end_frequency(**given),
    }
    release.same(f"approximant {case}", found, rtol=WAVEFORM_ERROR)


@pytest.mark.parametrize(
    ("name", "modes", "options"),
    [
        ("fd_220_221", "220 221", {}),
        ("td_220", "220", {"domain": "time"}),
        ("fd_220_221_delta221", "220 221", {"deviations": "221"}),
        ("fd_220_spherical_london2018", "220", {"harmonics": "spherical", "fits": "london2018"}),
        ("fd_free1_free2", "free1 free2", {}),
    ],
)
def test_source_models_and_their_priors(release, name, modes, options):
    import bilby

    model = plugin.source_model(modes, **options)
    assert pickle.loads(pickle.dumps(model)) is model is getattr(plugin, name)
    priors = plugin.default_priors(modes, deviations=options.get("deviations", ()))
    assert isinstance(priors, plugin.OrderedPriorDict) or "free2" not in modes
    described = {
        key: {"kind": type(p).__name__, "range": [p.minimum, p.maximum], "boundary": p.boundary}
        for key, p in priors.items()
    }
    then = release.gave(f"priors {name}", described)
    assert then.keys() == priors.keys()
    assert_only_widened({key: each["range"] for key, each in then.items()}, priors)
    assert all(each["boundary"] == priors[key].boundary for key, each in then.items())
    priors = {key: getattr(bilby.core.prior, p["kind"])(*p["range"]) for key, p in then.items()}
    keys = sorted(bilby.core.utils.infer_parameters_from_function(model))
    point = {key: priors[key].rescale((i + 1) / (len(keys) + 1)) for i, key in enumerate(keys)}
    grid = np.arange(8) / 2048 if name.startswith("td") else np.arange(8) * 64.0
    release.same(f"source {name}", model(grid, **point), rtol=WAVEFORM_ERROR)


@pytest.fixture(scope="module")
def series(simulated, sky):
    return {d: strain.read_strain(simulated / f"{d}.hdf5", d, sky["t0"]) for d in ("H1", "L1")}


@pytest.fixture(scope="module")
def segments(series, sky):
    delays = {d: strain.detector_response(d, **sky, psi=0.82)[2] for d in series}
    return [strain.condition(series[d], d, sky["t0"], delay=delays[d], **RELEASED) for d in series]


def test_strain(release, simulated, sky, series, segments):
    t0 = sky["t0"]
    for detector in ("H1", "L1", "V1", "K1"):
        response = strain.detector_response(detector, t0, sky["ra"], sky["dec"], 0.82)
        release.same(f"response {detector}", response, rtol=1e-7)
    read = strain.read_strain(simulated / "H1.hdf5", "H1", t0, channel="H1:SIM", sample_rate=4096)
    release.same("read_strain", {"span": tuple(read.xspan), "at": some(read.value)}, rtol=0)
    psd = strain.read_psd(simulated / "psd.txt")
    from_asd = strain.read_psd(simulated / "asd.txt", asd=True, detector="H1")
    release.same("read_psd", [some(psd.value), some(from_asd.value)])
    release.same("acf", strain.autocovariance(psd, sample_rate=2048, size=6, f_min=20), rtol=1e-7)
    cases = {
        "default": segments[0],
        "psd": strain.condition(series["H1"], "H1", t0, psd=psd, **RELEASED),
        "options": strain.condition(
            series["L1"],
            "L1",
            t0,
            **RELEASED | {"delay": 0.0101, "sample_rate": 1024, "duration": 0.1, "f_min": 30},
        ),
    }
    for case, s in cases.items():
        found = {part: some(getattr(s, part)) for part in ("strain", "times", "acf")}
        release.same(f"condition {case}", found | {"size": len(s.strain)}, rtol=1e-6)
        assert strain.Segment(s.detector, s.strain, s.times, s.acf).detector == s.detector


@pytest.fixture(scope="module")
def interferometers(series, simulated):
    import bilby

    detectors = bilby.gw.detector.InterferometerList(list(series))
    for each in detectors:
        each.set_strain_data_from_gwpy_timeseries(series[each.name].crop(1400000014, 1400000018))
        each.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            psd_file=str(simulated / "psd.txt")
        )
    return detectors


def test_the_time_domain_likelihood(release, sky, segments, interferometers):
    import bilby

    make, place = plugin.TimeDomainLikelihood, {**sky, "psi": 0.82}
    generator = bilby.gw.WaveformGenerator(
        duration=4,
        sampling_frequency=4096,
        frequency_domain_source_model=plugin.fd_220_221,
        waveform_arguments={"fits": "london2018", "harmonics": "spherical"},
    )
    fixed = {"geocent_time" if key == "t0" else key: value for key, value in place.items()}
    antenna = {"H1": (0.5, 0.4), "L1": (-0.5, -0.2)}
    options = {"deviations": "221", "fits": "london2018", "harmonics": "spherical"}
    cases = {
        "segments": (make(segments, modes="220 221", **place), {}),
        "antenna": (make(segments, modes="220 221", antenna=antenna), {}),
        "psi sampled": (make(segments, modes="220 221", **sky), {"psi": 0.3}),
        "options": (
            make(segments, modes="220 221", **place, **options),
            {"delta_f_221": 0.1, "delta_tau_221": -0.2},
        ),
        "interferometers": (make(interferometers, modes="220 221", **place, **FILTERED), {}),
        "high_pass": (
            make(interferometers, modes="220 221", high_pass=True, first_sample="nearest", **place),
            {},
        ),
        "no high_pass": (
            make(interferometers, modes="220 221", high_pass=False, **place, **FILTERED),
            {},
        ),
        "generator": (
            make(
                interferometers,
                generator,
                bilby.core.prior.PriorDict(fixed),
                duration=0.1,
                **FILTERED,
            ),
            {},
        ),
    }
    for case, (likelihood, more) in cases.items():
        point = POINT | more
        ratio, total = likelihood.log_likelihood_ratio(point), likelihood.log_likelihood(point)
        values = [ratio, total, likelihood.noise_log_likelihood()]
        release.same(f"time-domain likelihood {case}", values, rtol=1e-5)


@pytest.mark.parametrize("free", [True, False])
def test_the_marginalized_likelihood(release, sky, segments, free):
    likelihood = plugin.MarginalizedLikelihood(
        segments, modes="220 221", psi=0.82, free_polarization=free, **sky
    )
    ranges = {key: [p.minimum, p.maximum] for key, p in likelihood.default_priors().items()}
    then = release.gave(f"marginalized priors {free}", ranges)
    assert_only_widened(then, likelihood.default_priors())
    point = {"final_mass": 68.0, "final_spin": 0.69, **SCALES} | ({} if free else {"theta_jn": 2.6})
    points = {key: np.full(4000, value) for key, value in point.items()}
    values = [likelihood.log_likelihood_ratio(point), likelihood.log_likelihood_ratio(points)[-1]]
    release.same(f"marginalized likelihood {free}", values, rtol=1e-5)
    drawn = likelihood.draw_amplitudes(points, seed=0)
    release.same_samples(f"drawn amplitudes {free}", drawn)
