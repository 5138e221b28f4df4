import inspect

import h5py
import numpy as np
import pytest
from astropy.utils import iers
from pycbc.detector import add_detector_on_earth, ground
from pycbc.inference import io, models
from pycbc.inference.models.gated_gaussian_noise import GatedGaussianMargPol, GatedGaussianNoise
from pycbc.strain.calibration import CubicSpline
from pycbc.types import FrequencySeries, TimeSeries
from pycbc.workflow import WorkflowConfigParser
from scipy.linalg import toeplitz
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from kerr_ringdown_plugins.pycbc.model import RingdownLikelihood

RATE, START, GATE_END = 2048, 1126259460, 1126259462.4125
DETECTORS = ("H1", "L1", "V1")
PLACE = {
    **{"t_gate_start": GATE_END - 0.1, "t_gate_end": GATE_END, "tc": GATE_END - 2 / RATE},
    **{"ra": 1.95, "dec": -1.27, "polarization": 4.0},
}
MODES = {"amp220": 2e-20, "phi220": 0.3, "amp221": 0.8, "phi221": 2.0, "amp330": 0.3, "phi330": 4.0}
REMNANT = {"final_mass": 68.0, "final_spin": 0.69, "inclination": 2.2, **MODES}
BUILT_IN = {"approximant": "TdQNMfromFinalMassSpin", "lmns": "222 331", **REMNANT}
OURS = {"approximant": "KerrRingdown", "modes": "220 221 330", "preferred_domain": "td", **REMNANT}
BINARY = {
    **{"approximant": "KerrRingdownBinary", "preferred_domain": "td", "start": 15.0},
    **{"mass1": 45.0, "mass2": 25.0, "spin1z": 0.3, "distance": 100.0, "inclination": 2.2},
}
FREE = {
    **{"approximant": "TdQNMfromFreqTau", "lmns": "221 111", "harmonics": "arbitrary"},
    **{"f_220": 250.0, "tau_220": 0.004, "amp220": 1e-20, "phi220": 0.3, "dbeta": 0.2},
    **{"f_110": 90.0, "tau_110": 0.01, "amp110": 0.3, "phi110": 1.0},
    **{"pol220": 0.4, "polnm220": 2.0, "pol110": 3.0, "polnm110": 5.0},
}


@pytest.fixture(autouse=True)
def _no_downloads():
    with iers.conf.set_temp("auto_download", False):
        yield


def in_white_noise(model, static, variable=(), **options):
    """With no low frequencies to treat, and a flat spectrum, a gate only cuts."""
    rng = np.random.default_rng(0)
    data = {
        name: TimeSeries(1e-21 * rng.standard_normal(4 * RATE), 1 / RATE, START)
        for name in DETECTORS
    }
    data = {name: series.to_frequencyseries() for name, series in data.items()}
    psds = dict.fromkeys(DETECTORS, FrequencySeries(np.full(2 * RATE + 1, 2e-42 / RATE), 0.25))
    if model is RingdownLikelihood:
        options = {"duration": 0.15, "highpass_waveforms": 1.0, **options}  # so, no filter
        # PyCBC puts a sample on the gate's end, and we put one half a step after it.
        static = {
            **static,
            "t_gate_end": static["t_gate_end"] and static["t_gate_end"] - 0.5 / RATE,
        }
    static = {name: value for name, value in static.items() if value is not None}
    made = model(
        variable, data, dict.fromkeys(DETECTORS, 0.0), psds, static_params=static, **options
    )
    made.update()
    return made


@pytest.mark.parametrize(
    "keywords",
    [
        BUILT_IN,
        {**BUILT_IN, "distance": 400.0, "amp220": 2.0, "azimuthal": 0.7, "dphi": 0.5},
        {**BUILT_IN, "dbeta330": 0.2, "delta_f221": 0.1, "delta_tau220": -0.3, "t_final": 1.0},
        {**BUILT_IN, "tc_ref_frame": "L1"},
        {**OURS, "amp_units": "strain", "tc": GATE_END - 4 / RATE, "t_0": 2 / RATE},
        {**OURS, "amp220": 0.005},
        {**OURS, "amp220": 0.005, "spectrum": "kerr-newman", "final_charge": 0.4},
        BINARY,
        {**BINARY, "delta_f220": 0.1, "long_asc_nodes": 0.3},
        FREE,
        {**FREE, "lmns": "221", "harmonics": "spherical", "inclination": 1.0},
    ],
)
def test_in_white_noise_it_is_the_gated_model(keywords):
    gated_source = inspect.getsource(inspect.getmodule(GatedGaussianNoise))
    if "tc_ref_frame" in keywords and "tc_ref_frame" not in gated_source:
        pytest.skip("this PyCBC's gate is always in geocentric time")
    static = {**PLACE, **keywords}
    ours, gated = (in_white_noise(m, static) for m in (RingdownLikelihood, GatedGaussianNoise))
    expected, data = gated.loglr, gated.get_gated_data()
    for name, waveform in gated.get_gated_waveforms().items():
        # PyCBC's inner product leaves out the first and the last frequency.
        d, h = (series.numpy()[[0, -1]] for series in (data[name], waveform))
        expected += np.vdot(h, d - h / 2).real * 2 * 0.25 / (2e-42 / RATE)
    assert expected < -5
    # PyCBC rounds each arrival to the 0.24 µs of a GPS time, which is worth 0.03 here.
    assert ours.loglr == pytest.approx(expected, abs=0.05)
    assert ours.loglikelihood == pytest.approx(ours.loglr + sum(map(ours.det_lognl, DETECTORS)))


def test_a_users_own_site_is_not_lals_of_that_name(monkeypatch):
    monkeypatch.setitem(globals(), "DETECTORS", ("H1", "C1"))
    monkeypatch.setitem(ground._ground_detectors, "C1", None)
    add_detector_on_earth("C1", longitude=2.0, latitude=-0.6, yangle=1.0)
    test_in_white_noise_it_is_the_gated_model({**BUILT_IN, "tc_ref_frame": "C1"})


def test_its_gated_waveforms_are_the_gated_models():
    found, expected = (
        in_white_noise(model, {**PLACE, **BUILT_IN, "t_gate_end": end}).get_gated_waveforms()
        for model, end in (
            (RingdownLikelihood, GATE_END + 0.5 / RATE),
            (GatedGaussianNoise, GATE_END),
        )
    )
    for name in DETECTORS:
        ours, theirs = found[name].to_timeseries(), expected[name].to_timeseries()
        # The two interpolate an abrupt start differently.
        assert (ours - theirs).inner(ours - theirs) < 0.02 * theirs.inner(theirs)


@pytest.mark.parametrize("keywords", [BUILT_IN, FREE])
def test_without_a_polarization_it_averages_as_margpol_does(keywords):
    static = {**PLACE, **keywords, "polarization": None, "amp220": 4e-21}
    ours, gated = (in_white_noise(m, static) for m in (RingdownLikelihood, GatedGaussianMargPol))
    assert ours.loglr == pytest.approx(gated.loglikelihood - gated.lognl, abs=0.15)
    found, expected = ours.current_stats, gated.current_stats
    assert np.cos(2 * (found["maxl_polarization"] - expected["maxl_polarization"])) > 0.999
    fixed = in_white_noise(RingdownLikelihood, {**static, "polarization": 0.0})
    values = []
    for angle in np.linspace(0, 2 * np.pi, 400, endpoint=False):
        fixed.update(polarization=angle)
        values.append(fixed.loglikelihood)
    assert ours.loglikelihood == pytest.approx(logsumexp(values) - np.log(400), abs=1e-8)
    assert found["maxl_logl"] == pytest.approx(max(values), abs=0.01)


def test_normalize_gives_the_gaussian_density():
    model = in_white_noise(RingdownLikelihood, {**PLACE, **BUILT_IN}, normalize=True, duration=0.02)
    segment = model._problem.segments[0]
    density = multivariate_normal(cov=1e42 * toeplitz(segment.acf)).logpdf(1e21 * segment.strain)
    assert model.det_lognl("H1") == pytest.approx(density + 41 * np.log(1e21))


@pytest.mark.parametrize(
    ("static", "options", "cause"),
    [
        ({}, {"variable": ["t_gate_end"]}, "is sampled.*cuts each detector's data once"),
        ({"dec": None}, {"variable": ["dec"]}, "a sampled sky needs a prior"),
        ({"spectrum": "kerr-newman"}, {}, "takes no spectrum"),
        ({"t_gate_end": None}, {}, "needs t_gate_end"),
        ({"t_gate_start": GATE_END + 1}, {}, "t_gate_start is after"),
        ({"gatefunc": "hmeco"}, {}, "hmeco"),
        ({"tc": GATE_END - 0.5 / RATE + 0.002}, {}, "2 ms after t_gate_end"),
        ({"approximant": "IMRPhenomD"}, {}, "approximant must be one of KerrRingdown"),
        ({"lmns": None}, {}, "needs lmns"),
        ({}, {"recalibration": {"H1": CubicSpline(20, 900, 4, "h1")}}, "recalib_amplitude_h1_0"),
        ({}, {"gates": {"L1": [(GATE_END + 0.2, 0.05, 0.05)]}}, "reaches into L1"),
        ({}, {"duration": "1.5"}, "of data on each side"),
        ({}, {"duration": "long"}, "duration"),
        ({}, {"polarization_samples": "0"}, "polarization_samples"),
        ({}, {"polarization_samples": 10**9}, "polarization_samples must be in"),
        ({}, {"durations": 0.1}, "did you mean duration"),
        ({}, {"variable": ["final_mass", "coa_phase"]}, "^coa_phase is sampled"),
        ({}, {"variable": ["delta_f440"]}, "^delta_f440 is sampled"),
        ({**FREE}, {"variable": ["f_220", "inclination"]}, "^inclination is sampled"),
        ({**OURS, "lmns": None, "amp_units": "strain"}, {"variable": ["distance"]}, "^distance"),
    ],
)
def test_what_it_cannot_do_is_refused_before_the_run(static, options, cause):
    with pytest.raises(ValueError, match=cause):
        in_white_noise(RingdownLikelihood, {**PLACE, **BUILT_IN, **static}, **options)


def test_it_warns_of_what_it_does_not_follow():
    with pytest.warns(UserWarning, match="t_final = 0.005 s would cut off"):
        _ = in_white_noise(RingdownLikelihood, {**PLACE, **BUILT_IN, "t_final": 0.005}).loglr


INI = """
[model]
name = kerr_ringdown
low-frequency-cutoff = 20
high-frequency-cutoff = 900
duration = 0.25
[data]
instruments = H1 L1
channel-name = H1:STRAIN L1:STRAIN
trigger-time = 1126259462
analysis-start-time = -3
analysis-end-time = 3
sample-rate = 2048
fake-strain = H1:zeroNoise L1:zeroNoise
fake-strain-sample-rate = 2048
fake-strain-flow = 5
injection-file = {injection}
strain-high-pass = 10
pad-data = 2
psd-model = aLIGOZeroDetHighPower
[variable_params]
final_mass =
logamp220 =
lead =
[static_params]
approximant = TdQNMfromFinalMassSpin
lmns = 221
tref = 1126259462.4
final_spin = 0.69
phi220 = FROM_INJECTION
inclination = 2.2
ra = 1.95
dec = -1.27
polarization = 0.82
[waveform_transforms-t_gate_end]
name = custom
inputs = tref
t_gate_end = tref + 0.01
[waveform_transforms-tc]
name = custom
inputs = t_gate_end, lead
tc = t_gate_end - lead
[waveform_transforms-amp220]
name = custom
inputs = logamp220
amp220 = 10**logamp220
[prior-final_mass+logamp220+lead]
name = uniform
min-final_mass = 100
max-final_mass = 300
min-logamp220 = -22
max-logamp220 = -19
min-lead = 0
max-lead = 0.02
"""


def read_ini(folder, text):
    with h5py.File(folder / "injection.hdf", "w") as file:
        source = {"final_mass": 200.0, "final_spin": 0.69, "amp220": 1e-20, "phi220": 1.0}
        place = {"tc": 1126259462.4, "ra": 1.95, "dec": -1.27, "polarization": 0.82}
        for name, value in {**source, **place, "inclination": 2.2}.items():
            file[name] = [value]
        static = {"approximant": "TdQNMfromFinalMassSpin", "lmns": "221"}
        file.attrs.update(static, injtype="ringdown", static_args=list(static))
    (folder / "run.ini").write_text(text.format(injection=folder / "injection.hdf"))
    return models.read_from_config(WorkflowConfigParser([str(folder / "run.ini")]))


def test_an_ini_with_transforms_recovers_pycbcs_own_injection(tmp_path):
    model = read_ini(tmp_path, INI)
    model.update(final_mass=200.0, logamp220=-20.0, lead=0.01)
    assert model.lognl < -100
    assert model.loglikelihood == pytest.approx(0, abs=0.005 * -model.lognl)
    assert model.logprior == pytest.approx(-np.log(200 * 3 * 0.02))
    model.update(final_mass=200.0, logamp220=-20.0, lead=0.008)
    assert model.loglikelihood < 0.2 * model.lognl
    model.update(final_mass=200.0, logamp220=-20.0, lead=-0.001)
    with pytest.raises(ValueError, match="after t_gate_end"):
        _ = model.loglikelihood

    with io.PosteriorFile(str(tmp_path / "result.hdf"), "w") as file:
        file.create_group(file.samples_group)
        model.write_metadata(file)
        assert file["samples"].attrs["lognl"] == model.lognl
        assert file.attrs["t_gate_end"] == pytest.approx(1126259462.41, abs=1e-6)
        assert file.attrs["kerr_ringdown_duration"] == 0.25


def test_a_gate_that_a_transform_moves_is_refused(tmp_path):
    text = INI.replace("= tref\n", "= tref, lead\n").replace("tref + 0.01", "tref + lead")
    with pytest.raises(ValueError, match="t_gate_end is sampled"):
        read_ini(tmp_path, text)


TRUTH = {"final_mass": 200.0, "logamp220": -20.0, "lead": 0.01}


def sampling(ranges, text=INI):
    """The ini with these further parameters, each uniform over a range."""
    text = text.replace("lead =\n", "lead =\n" + "".join(f"{name} =\n" for name in ranges))
    for name, (low, high) in ranges.items():
        text += f"[prior-{name}]\nname = uniform\nmin-{name} = {low}\nmax-{name} = {high}\n"
    return text


@pytest.mark.parametrize("cut_for", ["", "ra = 1.97\ndec = -1.26\n"])
def test_a_sampled_sky_peaks_at_pycbcs_own_injection(tmp_path, cut_for):
    text = INI.replace("ra = 1.95\ndec = -1.27\n", "").replace("[data]", cut_for + "[data]")
    text = sampling({"ra": (1.9, 2.05), "dec": (-1.3, -1.25)}, text)
    model = read_ini(tmp_path, text)
    model.update(**TRUTH, ra=1.95, dec=-1.27)
    assert abs(best := model.loglikelihood) < 0.005 * -model.lognl
    model.update(**TRUTH, ra=2.05, dec=-1.25)
    assert model.loglikelihood < best - 5
    assert read_ini(tmp_path, text).lognl == model.lognl


@pytest.mark.parametrize("polarization", [4.0, None])
def test_calibration_is_that_of_the_gated_model(polarization):
    errors = {
        f"recalib_{part}_{name.lower()}_{n}": size * (name != "V1")
        for name in DETECTORS
        for part, size in (("amplitude", 0.2), ("phase", 0.02))
        for n in range(4)
    }
    # It starts early, since a change of phase spreads the abrupt start out.
    static = {**PLACE, **BUILT_IN, "tc": GATE_END - 8 / RATE, "polarization": polarization}
    models = {name: CubicSpline(20, 900, 4, name.lower()) for name in DETECTORS}
    gated = GatedGaussianNoise if polarization else GatedGaussianMargPol
    ours, theirs = (
        (made := in_white_noise(kind, static | errors, recalibration=models)).loglikelihood
        - made.lognl
        for kind in (RingdownLikelihood, gated)
    )
    assert ours == pytest.approx(theirs, rel=0.03)
    assert ours < 1.2 * in_white_noise(RingdownLikelihood, static).loglr < 0


def test_an_ini_samples_its_calibration(tmp_path):
    text = INI + "[calibration]\n"
    for name in ("h1", "l1"):
        text += f"{name}_model = cubic_spline\n{name}_n_points = 4\n"
        text += f"{name}_minimum_frequency = 20\n{name}_maximum_frequency = 900\n"
    names = [
        f"recalib_{p}_{d}_{n}"
        for p in ("amplitude", "phase")
        for d in ("h1", "l1")
        for n in range(4)
    ]
    model = read_ini(tmp_path, sampling(dict.fromkeys(names, (-0.3, 0.3)), text))
    # A template that is weaker and turned is put right by the gain 1.25·(2 + 0.2i)/(2 - 0.2i).
    errors = {name: 0.25 if "amplitude" in name else 0.2 for name in names}
    model.update(
        **TRUTH | {"logamp220": -20 - np.log10(1.25)}, **errors, phi220=1 - 2 * np.arctan(0.1)
    )
    assert abs(model.loglikelihood) < 0.005 * -model.lognl


def test_outside_a_theorys_table_the_likelihood_is_zero():
    static = {**PLACE, **OURS, "amp220": 0.005, "spectrum": "kerr-newman"}
    for kind in (RingdownLikelihood, GatedGaussianNoise):
        model = in_white_noise(kind, static, ["final_charge"])
        model.update(final_charge=0.9)
        assert model.loglikelihood == -np.inf
