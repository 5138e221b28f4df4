import numpy as np
import pytest
from pycbc.detector import Detector
from pycbc.inject import InjectionSet
from pycbc.io import FieldArray
from pycbc.types import TimeSeries
from pycbc.waveform import get_fd_waveform, get_fd_waveform_sequence, get_td_waveform

import kerr_ringdown as kr
from kerr_ringdown.units import SOLAR_MASS_SECONDS

BINARY = {"mass1": 50.0, "mass2": 20.0, "spin1z": 0.4, "spin2z": -0.3}
VIEW = {"distance": 400.0, "inclination": 1.0}
KEYWORDS = {"approximant": "KerrRingdownBinary", **BINARY, **VIEW, "start": 15.0}
STEP = 1 / 16384


def test_it_is_the_mode_sum_of_the_remnant_and_amplitudes():
    modes = "220 210 2m20 220x220"
    mass, spin = kr.remnant(**BINARY)
    amplitudes = kr.amplitudes(**BINARY, modes=modes, start=15)
    core = {"final_mass": mass, "final_spin": spin, "azimuthal": 0.7, **VIEW}
    keywords = {**KEYWORDS, "modes": modes, "coa_phase": 0.7}
    in_time = get_td_waveform(**keywords, delta_t=STEP)
    expected = kr.polarizations(in_time[0].sample_times.numpy(), amplitudes, **core)
    assert np.array(in_time) == pytest.approx(np.array(expected), abs=1e-33)
    hertz = np.arange(1025.0)
    expected = np.array(kr.polarizations_fd(hertz, amplitudes, **core))
    for found in (
        get_fd_waveform(**keywords, delta_f=1, f_final=1024),
        get_fd_waveform_sequence(**keywords, sample_points=hertz),
    ):
        assert np.array(found) == pytest.approx(expected, abs=1e-35)


@pytest.mark.parametrize(("mass1", "mass2"), [(50.0, 20.0), (14.0, 56.0)])
def test_it_matches_imrphenomthm_in_sign_size_and_the_sense_of_the_phase(mass1, mass2):
    common = {**BINARY, **VIEW, "mass1": mass1, "mass2": mass2, "delta_t": STEP}
    # LAL's time 0 is the peak of |h22|.
    times = 15 * 70 * SOLAR_MASS_SECONDS + np.arange(400) * STEP
    phases = np.linspace(0, 2 * np.pi, 72, endpoint=False)
    ours = np.array(
        [
            np.array(get_td_waveform(**KEYWORDS | common, coa_phase=phase))[:, :400].ravel()
            for phase in phases
        ]
    )
    best = []
    for phase in (0.0, 1.0):
        whole = get_td_waveform(approximant="IMRPhenomTHM", f_lower=40, coa_phase=phase, **common)
        theirs = np.concatenate([np.interp(times, h.sample_times, h) for h in whole])
        norms = np.linalg.norm(ours, axis=1) / np.linalg.norm(theirs)
        matches = ours @ theirs / (theirs @ theirs) / norms
        assert matches.max() > 0.985
        assert norms[matches.argmax()] == pytest.approx(1, abs=0.12)
        best.append(phases[matches.argmax()])
    assert (best[1] - best[0]) % (2 * np.pi) == pytest.approx(1, abs=0.1)


def test_an_injection_begins_at_tc(tmp_path):
    sky = {"tc": 1126259462.0, "ra": 1.0, "dec": -0.5, "polarization": 0.3}
    rows = FieldArray.from_kwargs(**{name: [value] for name, value in (BINARY | sky).items()})
    static = {**VIEW, "approximant": "KerrRingdownBinary", "start": 15.0, "modes": "220 330"}
    InjectionSet.write(str(tmp_path / "injections.hdf"), rows, static_args=static)
    strain = TimeSeries(np.zeros(4 * 16384), STEP, epoch=sky["tc"] - 2)
    InjectionSet(str(tmp_path / "injections.hdf")).apply(strain, "H1")
    detector = Detector("H1")
    arrival = sky["tc"] + detector.time_delay_from_earth_center(1.0, -0.5, sky["tc"])
    plus, cross = get_td_waveform(**KEYWORDS, modes="220 330", delta_t=STEP)
    f_plus, f_cross = detector.antenna_pattern(1.0, -0.5, 0.3, sky["tc"])
    expected = f_plus * plus.numpy() + f_cross * cross.numpy()
    found = np.interp(plus.sample_times, strain.sample_times.numpy() - arrival, strain)
    assert np.abs(found - expected)[30:].max() < 0.02 * np.abs(expected).max()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"spin2x": 0.1}, "spin2x"),
        ({"eccentricity": 0.1}, "eccentricity"),
        ({"mode_array": [(2, 2)]}, "mode_array"),
        ({"mass2": None}, "mass2"),
        ({"spin1z": 1.5}, "spin1z"),
        ({"start": -3}, "start"),
        ({"final_spin": 0.7}, "final_spin"),
        ({"amp221": 0.7}, "amp221"),
        ({"delta_f660": 0.1}, "delta_f660"),
        ({"dchi2": 0.1}, "dchi2"),
        ({"lambda1": 300}, "lambda1"),
        ({"mode": "220"}, "use mode; in PyCBC it is modes"),
        ({"chi_1": 0.5, "spin1z": 0.0}, "spin1z"),
        ({"modes": ["220", "770"]}, "770"),
    ],
)
def test_what_is_not_modelled_is_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        get_td_waveform(**KEYWORDS | change)


def strain(**changes):
    return np.array(get_td_waveform(**KEYWORDS | changes, delta_t=STEP, t_final=0.02))


def test_by_default_it_starts_where_the_sum_holds():
    common = {**BINARY, **VIEW, "delta_t": STEP}
    whole = np.hypot(*np.array(get_td_waveform(approximant="IMRPhenomTHM", f_lower=40, **common)))
    ours = np.array(get_td_waveform(approximant="KerrRingdownBinary", t_final=0.02, **common))
    assert 0.3 < np.hypot(*ours).max() / whole.max() < 0.7
    np.testing.assert_array_equal(ours, strain())


def test_round_off_in_a_spin_is_no_precession():
    np.testing.assert_array_equal(strain(spin1x=1e-17, spin2y=np.float32(-4e-8)), strain())


@pytest.mark.parametrize(
    "name", ["delta_f220", "delta_tau220", "dphi", "dbeta330", "long_asc_nodes", "azimuthal"]
)
def test_it_takes_the_keywords_of_a_remnants_ringdown(name):
    mass, spin = kr.remnant(**BINARY)
    same = {"final_mass": mass, "final_spin": spin, "ref_amp": 1.0, "modes": "220 330", **VIEW}
    amplitudes = kr.amplitudes(**BINARY, modes="220 330", start=15)
    for label, value in zip(("220", "330"), amplitudes.values(), strict=True):
        same |= {f"amp{label}": abs(value), f"phi{label}": np.angle(value)}
    same |= {name: 0.2, "delta_t": STEP, "t_final": 0.02}
    found = strain(modes="220 330", **{name: 0.2})
    expected = np.array(get_td_waveform(approximant="KerrRingdown", **same))
    assert found == pytest.approx(expected, abs=1e-32)
    assert abs(found - strain(modes="220 330")).max() > 1e-24


def test_the_ascending_node_turns_the_polarisations_as_in_lal():
    def turn(**keywords):
        before, after = (
            np.array(get_td_waveform(**KEYWORDS | keywords, delta_t=STEP, long_asc_nodes=angle))
            for angle in (0.0, 0.4)
        )
        return np.linalg.lstsq(before.T, after.T, rcond=None)[0]

    assert turn() == pytest.approx(turn(approximant="IMRPhenomT", f_lower=40), abs=1e-6)
