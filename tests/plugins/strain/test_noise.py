import numpy as np
import pytest
from bilby.gw.detector import get_empty_interferometer
from gwpy.frequencyseries import FrequencySeries
from scipy.linalg import toeplitz

from kerr_ringdown_plugins.strain import autocovariance

BAND = {"sample_rate": 2048, "size": 200, "f_min": 20}
EVEN = np.arange(4097) / 4


def spectrum(frequencies, values):
    return FrequencySeries(values * np.ones(len(frequencies)), frequencies=frequencies)


def first_order(frequencies):
    """The spectrum of x[k] = 0.8 x[k-1] + white noise of unit variance, at 2048 Hz."""
    return 2 / 2048 / np.abs(1 - 0.8 * np.exp(2j * np.pi * frequencies / 2048)) ** 2


@pytest.mark.parametrize(
    ("frequencies", "tolerance"),
    [(EVEN, 1e-12), (np.arange(0, 1100, 0.3), 1e-5), (np.r_[0, np.geomspace(1, 1200, 3000)], 1e-4)],
)
@pytest.mark.parametrize("size", [50, 20_000])
def test_matches_a_process_known_in_closed_form(frequencies, tolerance, size):
    psd = spectrum(frequencies, first_order(frequencies))
    acf = autocovariance(psd, sample_rate=2048, size=size, f_min=0)
    atol = tolerance if size == 50 else max(tolerance, 1e-5)
    np.testing.assert_allclose(acf, 0.8 ** np.arange(size) / (1 - 0.8**2), atol=atol)


def test_the_spectrum_below_the_band_is_ten_times_its_maximum():
    values = np.where(EVEN == 5, 3.0, 1.0)
    variance = autocovariance(spectrum(EVEN, values), **BAND)[0]
    assert variance == pytest.approx(30 * 19.875 + 1004.125)


@pytest.mark.parametrize("filler", [np.inf, 0.0, np.nan, 1.0])
def test_values_outside_the_band_may_be_missing(filler):
    frequencies = np.arange(8193) / 4
    inside = (frequencies >= 20) & (frequencies < 1024)
    found = autocovariance(spectrum(frequencies, np.where(inside, 1e-46, filler)), **BAND)
    np.testing.assert_allclose(found, autocovariance(spectrum(frequencies[inside], 1e-46), **BAND))


@pytest.mark.parametrize("name", ["H1", "V1", "K1"])
@pytest.mark.parametrize("rate", [1024, 4096])
def test_bilbys_spectra_give_well_conditioned_matrices_and_the_right_snr(name, rate):
    curve = get_empty_interferometer(name).power_spectral_density
    frequencies = np.arange(2 * rate + 1) / 4
    power = curve.get_power_spectral_density_array(frequencies)
    acf = autocovariance(spectrum(frequencies, power), sample_rate=rate, size=rate // 4, f_min=20)
    eigenvalues = np.linalg.eigvalsh(toeplitz(acf))
    assert 0 < eigenvalues[-1] < 1e8 * eigenvalues[0]
    times = np.arange(4 * rate) / rate - 0.125
    burst = 1e-21 * np.exp(-((times / 0.01) ** 2)) * np.cos(2 * np.pi * 200 * times)
    expected = np.sum((np.abs(np.fft.rfft(burst) / rate) ** 2 / power)[frequencies >= 20])
    part = burst[: len(acf)]
    assert part @ np.linalg.solve(toeplitz(acf), part) == pytest.approx(expected, rel=0.02)


def test_a_roll_off_and_a_notch_get_no_great_weight():
    values = 1e-46 / (1 + (EVEN / 850) ** 80) * np.where(abs(EVEN - 500) < 30, 1e-12, 1)
    assert np.linalg.cond(toeplitz(autocovariance(spectrum(EVEN, values), **BAND))) < 2e5


@pytest.mark.parametrize(
    ("psd", "cause"),
    [
        (spectrum(EVEN[120:], 1.0), "does not cover .* starts at 30 Hz"),
        (spectrum(EVEN[:2049], 1.0), "does not cover .* ends at 512 Hz"),
        (spectrum(EVEN, np.where(EVEN > 896, np.inf, 1)), "ends at 896 Hz"),
        (spectrum(np.array([100.0, 600.0]), 1.0), "does not cover"),
        (spectrum(EVEN, np.where(EVEN == 60, np.nan, 1)), "no usable value at 60 Hz"),
        (spectrum(EVEN, 0.0), "no positive"),
        (spectrum(EVEN, np.where(EVEN < 25, 1e13, 1)), "raise f_min"),
        (spectrum(EVEN[::-1], 1.0), "increasing"),
        (np.ones(100), "FrequencySeries"),
    ],
)
def test_refuses_a_spectrum(psd, cause):
    with pytest.raises(ValueError, match=cause):
        autocovariance(psd, **BAND)


@pytest.mark.parametrize(
    ("name", "value"), [("size", 0), ("size", 2.5), ("f_min", 2000), ("sample_rate", np.nan)]
)
def test_refuses_a_setting(name, value):
    with pytest.raises(ValueError, match=f"^{name} must"):
        autocovariance(spectrum(EVEN, 1.0), **{**BAND, name: value})
