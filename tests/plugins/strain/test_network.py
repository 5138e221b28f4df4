"""Detectors by name, against bilby, PyCBC's curves and LISA's simulators."""

import h5py
import numpy as np
import pytest

from kerr_ringdown.likelihood.calibration import Calibrated
from kerr_ringdown.likelihood.response import Antenna, Lisa
from kerr_ringdown.units import SOLAR_MASS_SECONDS
from kerr_ringdown_plugins.strain import detector_response, read_psd, read_strain
from kerr_ringdown_plugins.strain.detectors import members
from kerr_ringdown_plugins.strain.envelopes import read_envelope
from kerr_ringdown_plugins.strain.network import lisa_positions, network_response, project
from kerr_ringdown_plugins.strain.sensitivities import design_psd

bilby = pytest.importorskip("bilby")
LIGHT, T0, SKY = 299792458.0, 1126259462.4, (1.95, -1.27, 0.82)


def test_names_stand_for_their_members():
    assert [*members("et, CE")] == ["ET1", "ET2", "ET3", "CE"]
    assert members(["H1:o5", "A1"]) == {"H1": "O5", "A1": ""}
    assert [*members("LISA")] == [*members(["A", "E"])] == ["LISA_A", "LISA_E"]
    for names, cause in [
        ("ET ET2", "once"),
        ("", "once"),
        ("LISA H1", "no band"),
        ("Z", "unknown"),
    ]:
        with pytest.raises(ValueError, match=cause):
            network_response(names, T0, *SKY)
    with pytest.raises(ValueError, match="no one pair"):
        detector_response("LISA_A", T0, *SKY)


def test_et_and_ce_are_bilby_s():
    fixed, delays = network_response("ET CE", T0, *SKY)
    sampled = network_response("ET CE", T0, *SKY, sampled_sky=True)[0]
    gains = sampled.gains(np.array([[1500 + 250j]]), {"ra": SKY[0], "dec": SKY[1]})
    assert np.allclose(gains[..., 0, 0], fixed.patterns, atol=1e-6)
    for index, each in enumerate(bilby.gw.detector.InterferometerList(["ET", "CE"])):
        patterns = [each.antenna_response(*SKY[:2], T0, SKY[2], p) for p in ("plus", "cross")]
        assert np.allclose(fixed.patterns[index], patterns, atol=1e-6)
        assert delays[index] == pytest.approx(
            each.time_delay_from_geocenter(*SKY[:2], T0), abs=1e-9
        )
        psd = design_psd(each.name, 2048, 1)
        theirs = each.power_spectral_density.get_power_spectral_density_array(psd.frequencies.value)
        assert np.median(abs(psd.value / theirs - 1)) < 1e-4


@pytest.mark.parametrize(
    ("detector", "run", "megaparsecs"),
    [("H1", "O4", 175), ("L1", "O5", 340), ("V1", "O4", 120), ("K1", "O4", 25), ("K1", "O5", 128)],
)
def test_runs_have_their_published_ranges(detector, run, megaparsecs):
    from gwpy.astro import sensemon_range

    psd = design_psd(detector, 8192, 2, run)
    assert np.isfinite(psd.value).all() and psd.value.min() > 0
    assert psd.value[psd.frequencies.value < 9].min() > psd.value_at(12).value
    assert sensemon_range(psd, fmin=10).value == pytest.approx(megaparsecs, rel=0.13)


def test_a_missing_curve_names_the_others():
    with pytest.raises(ValueError, match=r"no O5 sensitivity here.*V1:O4"):
        design_psd("V1", 2048, 1, "O5")


def test_lisa_s_noise_over_its_mean_response_is_the_known_sensitivity():
    space = pytest.importorskip("pycbc.psd.analytical_space")
    psd, rng = design_psd("LISA_A", 0.01, 2**16), np.random.default_rng(0)
    chosen = np.searchsorted(psd.frequencies.value, [2e-4, 1e-3, 2e-3, 8e-3])
    sky = {"ra": rng.uniform(0, 2 * np.pi, 20000), "dec": np.arcsin(rng.uniform(-1, 1, 20000))}
    lisa = network_response("LISA", T0, *SKY, sampled_sky=True)[0]
    gains = lisa.gains(2 * np.pi * psd.frequencies.value[chosen, None], sky)
    ours = psd.value[chosen] / (abs(gains) ** 2).sum((0, 1)).mean(-1)
    grid = 4096, 2**-18, 2**-16
    with np.errstate(all="ignore"):
        # The requirement counts one polarisation of two channels.
        known = space.sensitivity_curve_lisa_SciRD(*grid).numpy() / 2
        galaxy = space.confusion_fit_lisa(*grid).numpy() / 2
    assert np.allclose(ours / (known + galaxy)[chosen + 20], 1, atol=0.15)
    assert ours[1] > 2 * known[chosen[1] + 20]


def test_lisa_s_orbit_is_lisaorbits_s(data_dir):
    theirs = np.loadtxt(data_dir / "lisa/lisa_geometry.txt")[:3] / LIGHT
    x, y, z = lisa_positions(1e7).T
    ecliptic = (y + 1j * z) * np.exp(-1j * np.radians(23.439))
    ours = np.transpose([x, ecliptic.real, ecliptic.imag])
    assert abs(ours - (theirs - theirs.mean(0))).max() < 0.05


def test_a_projected_series_matches_the_simulators_as_soon_as_a_segment_starts(data_dir):
    times, *channels = np.loadtxt(data_dir / "lisa/lisa_tdi2_220_M1e6.txt").T
    lisa = Lisa(np.loadtxt(data_dir / "lisa/lisa_geometry.txt")[:3] / LIGHT, (1.2, 0.5))
    omega = (0.52822079 + 0.08116229j) / (1e6 * SOLAR_MASS_SECONDS)
    # The mode holds only from time 0 on, and its first sample is for the channels' time 72 s.
    grid = np.arange(-1000, 3000) * 0.5 + 72 - lisa.delay
    wave = 1e-19 * np.exp(1j * omega * grid) * np.exp(-(np.minimum(grid, 0) ** 4) / 20**4)
    ours = project(lisa, wave.real, 0.8 * wave.imag, 2.0)[:, 1000::4]
    theirs = np.array(channels)[:, times >= 72]
    assert abs(ours[:, : theirs.shape[1]] - theirs).max() < 1e-3 * abs(theirs).max()


@pytest.mark.parametrize("step", [0.25, 5, 10 / 3])
@pytest.mark.parametrize("header", ["t,A,E", "time,X2,E2,A2", "t,LISA_E,LISA_A"])
def test_a_and_e_read_as_strain(tmp_path, header, step):
    times = 1e7 + step * np.arange(5000)
    columns = {
        n: 1e-21 * np.sin(times * (1 + len(n) * ord(n.strip("2")[-1])))
        for n in header.split(",")[1:]
    }
    rows = np.transpose([times, *columns.values()])
    np.savetxt(tmp_path / "tdi.csv", rows, delimiter=",", header=header, comments="")
    for letter in "AE":
        series = read_strain(tmp_path / "tdi.csv", f"LISA_{letter}", times[2000])
        assert series.dt.value == pytest.approx(step, rel=1e-9) and series.t0.value == 1e7
        assert np.array_equal(
            series.value, *(v for n, v in columns.items() if n.strip("2")[-1] == letter)
        )


def test_lisa_s_channels_are_told_apart(tmp_path):
    np.savetxt(tmp_path / "psd.txt", [[1e-4, 1e-44, 2e-44], [0.1, 1e-40, 3e-40]], header="f A E")
    assert read_psd(tmp_path / "psd.txt", detector="LISA_E").value[0] == 2e-44
    np.savetxt(tmp_path / "A.txt", np.transpose([np.arange(99.0), np.full(99, 1e-21)]))
    with pytest.raises(ValueError, match="LISA_A, not of LISA_E"):
        read_strain(tmp_path / "A.txt", "LISA_E", 50)


@pytest.mark.parametrize("detector", ["H1", "L1", "V1"])
def test_an_envelope_means_what_it_does_to_bilby(data_dir, detector):
    path = data_dir / f"calibration/GW190412_{detector}_cal.txt"
    priors = bilby.gw.prior.CalibrationPriorDict.from_envelope_file(
        path, 250, 1000, 4, detector, correction_type="data"
    )
    response = Calibrated(Antenna([[1, 0]]), {detector: read_envelope(path, detector)}, 1)
    for quantile in (0.5, 0.84):
        point = dict.fromkeys(response.parameters, quantile)
        gain = response.gains(np.array([[500 * np.pi + 0j]]), point).flat[0]
        size, phase = (
            priors[f"recalib_{detector}_{n}_0"].rescale(quantile) for n in ("amplitude", "phase")
        )
        assert gain == pytest.approx((1 + size) * np.exp(1j * phase), abs=2e-3)


def test_envelopes_in_other_files_and_bad_ones(tmp_path):
    rows = np.array([[f, 1.1, 0.0, 1.0, -0.1, 1.21, 0.1] for f in (10, 100, 1000)])
    np.savetxt(tmp_path / "envelope.csv", rows[::-1], delimiter=";", header="An envelope")
    expected = read_envelope(tmp_path / "envelope.csv", "L1")
    assert np.allclose(expected[:, 0], [10, -np.log(1.1), 0, np.log(1.1), 0.1])
    with h5py.File(tmp_path / "result.h5", "w") as file:
        file["one/priors/calibration/L1"], file["two/priors/calibration/L1"] = rows, rows[1:]
        file["version"] = "1.0"
    assert np.array_equal(read_envelope(tmp_path / "result.h5/one", "L1"), expected)
    for detector, cause in [("L1", "several envelopes"), ("H1", "no calibration envelope")]:
        with pytest.raises(ValueError, match=cause):
            read_envelope(tmp_path / "result.h5", detector)
    degrees, errors = rows * [1, 1, 57, 1, 57, 1, 57], rows - [0, 1, 0, 1, 0, 1, 0]
    for bad, cause in [(rows[:, :5], "seven"), (degrees, "degrees"), (errors, "near 1")]:
        np.savetxt(tmp_path / "bad.txt", bad)
        with pytest.raises(ValueError, match=cause):
            read_envelope(tmp_path / "bad.txt", "L1")
