import subprocess
import sys
import warnings

import h5py
import numpy as np
import pytest
from pycbc import waveform
from pycbc.filter import match
from pycbc.inject import InjectionSet
from pycbc.io import FieldArray
from pycbc.types import TimeSeries
from pycbc.waveform import generator, ringdown, waveform_modes

import kerr_ringdown as kr

SOURCE = {
    "final_mass": 68.0,
    "final_spin": 0.69,
    "distance": 400.0,
    "inclination": 0.8,
    "lmns": "222 331 211",
    "harmonics": "spherical",
    **{"amp220": 0.9, "amp221": 0.8, "amp330": 0.2, "amp210": 0.1, "amp200": 0.3},
    **{"phi220": 0.3, "phi221": 2.0, "phi330": 4.0, "phi210": 5.0, "phi200": 1.0},
}
ARBITRARY = {
    "harmonics": "arbitrary",
    **{f"pol{mode}": 0.3 * i for i, mode in enumerate([220, 221, 330, 210])},
    **{f"polnm{mode}": 1 - 0.7 * i for i, mode in enumerate([220, 221, 330, 210])},
}
TIME_OPTIONS = [
    {},
    {"t_final": 0.0123},
    {"taper": True},
    {"taper": "start"},
    {"taper": False, "final_spin": -0.6},
    {"azimuthal": 1.1},
    {"ref_amp": "amp330"},
    {"ref_amp": 0.5},
    {"lmns": "331"},
    {"lmns": ["221", "201"]},
    {"dphi": 0.4, "dbeta": -0.2, "dphi330": 1.0, "dbeta221": 0.3},
    {"delta_f220": 0.1, "delta_tau220": 0.3, "delta_tau330": -0.2, "taper": True},
    ARBITRARY,
    {**ARBITRARY, "dphi": 0.4, "dbeta": 0.1, "azimuthal": 2.0},
]


def td(**changes):
    return waveform.get_td_waveform(**{"approximant": "KerrRingdown", **SOURCE, **changes})


def fd(**changes):
    return waveform.get_fd_waveform(**{"approximant": "KerrRingdown", **SOURCE, **changes})


def assert_close(found, expected, tolerance):
    found, expected = np.array(list(found)), np.array(list(expected))
    assert found.shape == expected.shape
    assert abs(found - expected).max() <= tolerance * abs(expected).max()


@pytest.mark.parametrize("options", TIME_OPTIONS, ids=str)
def test_time_domain_matches_the_built_in(options):
    found = td(delta_t=1 / 4096, **options)
    expected = ringdown.get_td_from_final_mass_spin(delta_t=1 / 4096, **{**SOURCE, **options})
    assert_close(found, expected, 1e-4)
    assert float(found[0].start_time) == pytest.approx(float(expected[0].start_time), abs=1e-12)


@pytest.mark.parametrize(
    "options",
    [{}, {"f_lower": 20.3, "f_final": 1024}, {"delta_f221": 0.2, "ref_amp": "amp221"}],
    ids=str,
)
def test_frequency_domain_matches_the_built_in(options):
    found = fd(delta_f=0.5, **options)
    expected = ringdown.get_fd_from_final_mass_spin(delta_f=0.5, **{**SOURCE, **options})
    assert_close(found, expected, 1e-4)
    assert found[0].epoch == expected[0].epoch


def test_the_papers_fits_match_the_built_in_to_their_accuracy():
    expected = ringdown.get_td_from_final_mass_spin(delta_t=1 / 4096, t_final=0.05, **SOURCE)
    assert_close(td(delta_t=1 / 4096, t_final=0.05, fits="london2018"), expected, 3e-3)


def test_default_steps_and_ends_are_the_built_ins():
    heavy = {"final_mass": 3000.0}
    expected = ringdown.get_td_from_final_mass_spin(**{**SOURCE, **heavy})[0]
    assert td(**heavy)[0].delta_t == pytest.approx(expected.delta_t, rel=1e-4)
    assert td()[0].delta_t == 1 / 16384
    last = ringdown.get_fd_from_final_mass_spin(delta_f=1, **{**SOURCE, **heavy})[0]
    end = waveform.get_waveform_end_frequency(
        approximant="KerrRingdown", final_spin=0.69, lmns=SOURCE["lmns"], **heavy
    )
    assert int(end) + 1 == len(last) == len(fd(delta_f=1, **heavy)[0])


@pytest.mark.parametrize(
    "options",
    [*TIME_OPTIONS, {"t_0": 0.01003}, {"t_0": -0.01, "taper": True}, {"t_0": 0.02, "taper": True}],
    ids=str,
)
def test_frequency_domain_is_the_transform_of_the_time_domain(options):
    options = {"t_final": 0.1, **options}
    frequencies = np.array([30.0, 250.0, 400.0])
    expected = []
    for series in td(delta_t=2**-20, **options):
        assert series.start_time <= 0
        waves = np.exp(-2j * np.pi * frequencies[:, None] * series.sample_times.numpy())
        expected.append(waves @ series.numpy() * series.delta_t)
    sequence = waveform.get_fd_waveform_sequence(
        approximant="KerrRingdown", sample_points=frequencies, **{**SOURCE, **options}
    )
    assert_close(sequence, expected, 1e-3)
    assert_close([h.numpy()[[3, 25, 40]] for h in fd(delta_f=10, **options)], sequence, 1e-12)


def test_the_default_is_eq_hlm_for_every_kind_of_label():
    amplitudes = {"220": 0.9, "2m20": 0.09j, "220x220": -0.18}
    source = {key: SOURCE[key] for key in ("final_mass", "final_spin", "distance", "inclination")}
    found = waveform.get_td_waveform(
        approximant="KerrRingdown",
        modes="220, 2m20 220x220",
        **{"amp220": 0.9, "amp2m20": 0.1, "amp220x220": 0.2},
        **{"phi220": 0, "phi2m20": np.pi / 2, "phi220x220": np.pi},
        azimuthal=0.4,
        **source,
    )
    times = found[0].sample_times.numpy()
    assert_close(found, kr.polarizations(times, amplitudes, azimuthal=0.4, **source), 1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"lmns": None},
        {"lmns": 221.0},
        {"lmns": "None", "modes": 220.0, "taper": "False", "t_final": "None", "ref_amp": "None"},
        {"lmns": None, "modes": np.array([b"220"]), "harmonics": b"spherical"},
        {"lmns": None, "modes": [[2, 2, 0]], "final_mass": "68"},
    ],
    ids=str,
)
def test_values_as_ini_files_deliver_them(options):
    assert_close(td(**options), td(lmns="221"), 1e-15)


def test_strain_amplitudes():
    without_distance = {key: value for key, value in SOURCE.items() if key != "distance"}
    expected = ringdown.get_td_from_final_mass_spin(**{**without_distance, "amp220": 1e-21})
    assert_close(td(amp220=1e-21, amp_units="strain"), expected, 1e-4)


@pytest.mark.parametrize(
    ("domain", "built_in", "options"),
    [
        ("td", "TdQNMfromFinalMassSpin", {}),
        ("td", "TdQNMfromFinalMassSpin", {"taper": True}),
        (None, "FdQNMfromFinalMassSpin", {}),
    ],
)
def test_detector_frame_generator(domain, built_in, options):
    if options and hasattr(generator, "taper_timeseries"):
        pytest.skip("this PyCBC's generator refuses a ringdown's taper, whatever the waveform")

    def strain(name, domain):
        maker = generator.FDomainDetFrameGenerator(
            generator.select_waveform_generator(name, domain),
            epoch=1126259460.0,
            detectors=["H1", "L1"],
            variable_args=["tc"],
            approximant=name,
            **{"delta_f": 0.25, "delta_t": 1 / 2048, "f_lower": 20.0, "f_final": 1024.0},
            **{"ra": 1.95, "dec": -1.27, "polarization": 0.82},
            **SOURCE,
            **options,
        )
        return maker.generate(tc=1126259462.41).values()

    assert_close(strain("KerrRingdown", domain), strain(built_in, None), 1e-4)


def test_import_order(tmp_path):
    # Each order gets a fork of one process, which has loaded the slow libraries beneath PyCBC.
    program = """
import os, sys
import astropy.coordinates, astropy.cosmology, h5py, lal, lalsimulation, matplotlib.pyplot
import scipy.interpolate, scipy.signal, scipy.stats
assert "pycbc" not in sys.modules
for first in ["kerr_ringdown_plugins.pycbc", "pycbc.waveform", "pycbc.inject", "pycbc.filter"]:
    if not os.fork():
        break
    assert os.wait()[1] == 0, first
else:
    sys.exit()
__import__(first)
import sys, pycbc.waveform as w, pycbc.inject as i
assert "KerrRingdown" in w.td_approximants() and "KerrRingdown" in w.fd_approximants()
assert i.inject.hdf_injtype_from_approximant("KerrRingdown").injtype == "ringdown"
assert "kerr_ringdown.spectrum.learned" not in sys.modules
assert not {"pycbc.inference", "kerr_ringdown.inference", "gwpy"} & sys.modules.keys()
w.get_td_waveform(approximant="KerrRingdown", final_mass=60, final_spin=0.7, amp220=1, phi220=0)
"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=tmp_path)


@pytest.mark.parametrize("generate", [td, fd])
@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"final_spin": 1.5}, "final_spin"),
        ({"final_spin": None}, "final_spin"),
        ({"final_spin": 1.0}, "t_final"),
        ({"final_mass": -1.0}, "final_mass"),
        ({"distance": 0.0}, "distance"),
        ({"inclination": np.nan}, "inclination"),
        ({"amp221": np.nan}, "amp221"),
        ({"lmns": "221 441"}, "amp440"),
        ({"phi330": None}, "phi330"),
        ({"amp220": 1e-21}, "amp_units"),
        ({"amp_units": "si"}, "amp_units"),
        ({"ref_amp": "amp550"}, "amp550"),
        ({"ref_amp": "first"}, "ref_amp"),
        ({"modes": "220"}, "modes or lmns"),
        ({"lmns": "231"}, "lmns"),
        ({"lmns": "223", "fits": "london2018"}, "222 is not fitted"),
        ({"mode_array": "22"}, "mode_array"),
        ({"harmonics": "cubic"}, "harmonics"),
        ({"harmonics": "arbitrary"}, "pol220"),
        ({"fits": "berti"}, "fits"),
        ({"taper": "maybe"}, "taper"),
        ({"delta_f220": -1.0}, "delta_f220"),
        ({"delta_tau221": -1.5}, "delta_tau221"),
        ({"delta_f_220": 0.1}, "in PyCBC it is delta_f220"),
        ({"mode": "220 221"}, "in PyCBC it is modes"),
        ({"Fit": "london2018"}, "in PyCBC it is fits"),
        ({"inclinaton": 1.0, "inclination": 0.0}, "in PyCBC it is inclination"),
        ({"theta_jn": 1.0, "inclination": 0.0}, "in PyCBC it is inclination"),
        ({"t0": 0.01}, "in PyCBC it is t_0"),
        ({"start": 15}, "start"),
        ({"dalpha2": 0.1}, "dalpha2"),
        ({"t_final": -1.0}, "t_final"),
        ({"t_final": 1e9, "delta_f": 1e-9}, "limit"),
    ],
    ids=str,
)
def test_bad_input(generate, options, name):
    with pytest.raises(ValueError, match=name):
        generate(**options)


def test_an_undamped_mode_rings_on_until_t_final():
    plus, cross = td(final_spin=1.0, lmns="221", inclination=0.0, t_final=0.1)
    envelope = np.hypot(plus.numpy(), cross.numpy())
    np.testing.assert_allclose(envelope, envelope[0], rtol=1e-10)


def test_aliasing_warns_once_and_goes_on():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for mass in (10.0, 11.0, 12.0):
            assert np.isfinite(td(final_mass=mass, delta_t=1 / 2048)[0].numpy()).all()
    assert sum("Nyquist" in str(each.message) for each in caught) == 1


def test_an_inis_own_variables_pass():
    own = {"t0": 1126259462.4, "logamp220": -1.0, "cosinclination": 0.7, "dbetarad": 0.1}
    assert_close(td(**own, tref=1.0, mass1=30.0, spin1x=0.5, delta_f440=0.1), td(), 0)


def test_coa_phase_is_an_azimuth():
    assert_close(td(coa_phase=0.3, azimuthal=0.8), td(azimuthal=1.1), 1e-12)


@pytest.mark.parametrize("taper", ["start", "TAPER_START", "startend", "end", "TAPER_NONE"])
def test_an_injection_takes_the_names_of_an_inspirals_tapers(taper, tmp_path):
    def injected(taper):
        rows = FieldArray.from_kwargs(tc=[1126259462.0], ra=[1.0], dec=[-0.5], polarization=[0.3])
        static = {**SOURCE, "approximant": "KerrRingdown", "taper": taper}
        InjectionSet.write(path := str(tmp_path / f"{taper}.hdf"), rows, static_args=static)
        strain = TimeSeries(np.zeros(2 * 4096), 1 / 4096, epoch=1126259461)
        InjectionSet(path).apply(strain, "H1")
        return [strain.numpy()]

    rises = "start" in taper.lower()
    assert_close(injected(taper), injected(str(rises)), 0.01)
    assert (td(taper=taper)[0].start_time < 0) == rises


def test_a_bank_needs_only_masses_and_spins(tmp_path):
    columns = {"final_mass": [60.0, 300.0], "final_spin": [0.7, -0.3], "template_hash": [1, 2]}
    with h5py.File(tmp_path / "bank.hdf", "w") as file:
        file.update(columns)
        file.attrs["parameters"] = list(columns)
    options = {"approximant": "KerrRingdown", "low_frequency_cutoff": 20.0}
    template = waveform.FilterBank(str(tmp_path / "bank.hdf"), 2049, 1.0, complex, **options)[1]
    source = {"final_mass": 300.0, "final_spin": -0.3, "lmns": "221", "amp220": 1.0, "phi220": 0.0}
    expected = ringdown.get_fd_from_final_mass_spin(
        **source, inclination=0, delta_f=1, f_final=2048
    )[0]
    assert match(template, expected, low_frequency_cutoff=20)[0] > 0.9999
    damping_time = 300 * 4.92549e-6 / kr.frequency(2, 2, 0, -0.3).imag
    assert template.params.template_duration == pytest.approx(np.log(1000) * damping_time)


@pytest.mark.parametrize(
    "options",
    [
        {**SOURCE, "harmonics": None, "lmns": "222 331 211 201", "dphi": 0.3, "dbeta330": 0.2},
        {**SOURCE, "lmns": None, "modes": "220 2m20", "amp2m20": 0.3, "phi2m20": 1, "taper": True},
        {"approximant": "KerrRingdownBinary", "mass1": 50, "mass2": 20, "azimuthal": 0.6},
    ],
)
def test_the_multipoles_sum_to_the_polarisations(options):
    options = {"approximant": "KerrRingdown", **options, "inclination": 0.8, "f_lower": 20}
    options |= {"delta_t": 1 / 4096, "delta_f": 4}
    plus, cross = np.array(waveform.get_td_waveform(**options, coa_phase=0.5))
    parts = waveform.get_td_waveform_modes(**options)
    multipoles = {key: u.numpy() + 1j * v.numpy() for key, (u, v) in parts.items()}
    assert_close([waveform_modes.sum_modes(multipoles, 0.8, -0.5)], [plus - 1j * cross], 1e-5)
    parts = waveform.get_fd_waveform_modes(**options)
    real = waveform_modes.sum_modes({key: u.numpy() for key, (u, _) in parts.items()}, 0.8, 0)
    assert_close([real], waveform.get_fd_waveform(**options)[:1], 1e-5)


def test_the_multipoles_are_the_conjugates_of_the_papers():
    source = {"final_mass": 68, "final_spin": 0.69, "amp220": 1, "phi220": 0, "amp_units": "strain"}
    real, imaginary = waveform.get_td_waveform_modes(
        approximant="KerrRingdown", delta_t=1 / 4096, f_lower=20, **source
    )[3, 2]
    times = real.sample_times.numpy() / (68 * 4.925490947641267e-06)
    expected = kr.multipole(3, 2, times, {"220": 1}, 0.69)
    assert_close([real.numpy() - 1j * imaginary.numpy()], [expected], 1e-9)


def test_a_theorys_parameters_are_keywords(tmp_path):
    def toy(mode, spin, alpha):
        return kr.frequency(*map(int, mode), spin) * (1 + alpha / 4)

    theory = kr.learn_spectrum(toy, modes="220 221", ranges={"alpha": (-0.5, 0.5)})
    theory.save(path := str(tmp_path / "theory.json"))
    grid = {"lmns": "222", "t_final": 0.02, "amp_units": "strain"}
    for spectrum in (theory, path, path.encode()):
        assert_close(
            td(**grid, spectrum=spectrum, alpha=0.2), td(**grid, final_mass=68 / 1.05), 1e-6
        )
    assert_close(fd(spectrum="kerr-newman", final_charge=0, **grid), fd(**grid), 1e-9)
    for options, cause in [
        ({"spectrum": path}, "needs alpha"),
        ({"spectrum": path, "alpha": 0.6}, "outside the range"),
        ({"spectrum": path, "alpha": 0.1, "lmns": "331"}, "lacks the mode 330"),
        ({"spectra": path, "alpha": 0.1}, "it is spectrum"),
        ({"final_charge": 0.1}, "final_charge"),
    ]:
        with pytest.raises(ValueError, match=cause):
            td(**grid | options)


def test_each_branch_of_a_split_mode_has_an_amplitude():
    spins = np.linspace(0, 0.9, 10)
    table = {"mode": "220", "spin": np.tile(spins, 2), "branch": np.repeat(["plus", "minus"], 10)}
    theory = kr.learn_spectrum(table | {"real": np.repeat([0.1, -0.1], 10), "imag": np.zeros(20)})
    branches = {"amp220minus": 0.6, "amp220plus": 0.5, "phi220minus": 0.3, "phi220plus": 0.3}
    first = theory.modes[0]
    branches = branches if first == "220minus" else {**branches, "ref_amp": "amp220minus"}
    assert_close(td(lmns="221", spectrum=theory, alpha=0, **branches), td(lmns="221"), 1e-9)
