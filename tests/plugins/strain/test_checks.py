"""Data that are not what the analysis assumes, made from simulated raw strain."""

import warnings

import numpy as np
import pytest
from gwpy.frequencyseries import FrequencySeries
from gwpy.timeseries import TimeSeries
from scipy.linalg import solve_toeplitz
from scipy.signal import butter, sosfiltfilt

from kerr_ringdown_plugins.strain import condition
from kerr_ringdown_plugins.strain.conditioning import CheckedStrain, noise_spectrum

START, T0, RATE = 1400000000, 1400000016.4, 4096
ELAPSED = np.arange(32 * RATE) / RATE - 16.4
FREQUENCIES = np.fft.rfftfreq(len(ELAPSED), 1 / RATE)
# A seismic wall, a bucket, shot noise and two lines.
POWER = 5e-47 * ((35 / np.maximum(FREQUENCIES, 7)) ** 12 + 1 + (FREQUENCIES / 300) ** 2)
POWER *= 1 + 1e4 * (abs(FREQUENCIES - 60) < 0.1) + 1e5 * (abs(FREQUENCIES - 502) < 0.1)
PSD = FrequencySeries(POWER, frequencies=FREQUENCIES)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def noise(seed=0):
    white = np.random.default_rng(seed).standard_normal(len(ELAPSED))
    return np.fft.irfft(np.fft.rfft(white) * np.sqrt(POWER * RATE / 2))


NOISE = noise()


def series(values):
    return TimeSeries(values, t0=START, sample_rate=RATE)


def cut(values, **options):
    return condition(series(values), "H1", T0, **{"sample_rate": 2048, **options})


def blip(at, frequency=150, width=0.004):
    return np.exp(-(((ELAPSED - at) / width) ** 2)) * np.cos(2 * np.pi * frequency * (ELAPSED - at))


def zeros(at, length):
    return np.where(abs(ELAPSED - at - length / 2) < length / 2, 0, NOISE)


def gated(at, length=0.05, taper=0.25):
    return NOISE * np.sin(np.pi / 2 * np.clip((abs(ELAPSED - at) - length / 2) / taper, 0, 1)) ** 2


def power(segment):
    """⟨h, h⟩ of a ringdown, which is what a spoilt spectrum lowers."""
    signal = np.exp(-250 * segment.times) * np.cos(1571 * segment.times)
    return signal @ solve_toeplitz(segment.acf, signal)


@pytest.mark.parametrize("seed", range(6))
def test_clean_noise_is_quiet(seed):
    options = [{}, {"psd": PSD}, {"sample_rate": "native", "f_min": 12}, {"sample_rate": 512}]
    cut(noise(seed), **options[seed % 4])
    condition(series(noise(seed)).crop(T0 - 1 - seed, T0 + 1 + seed), "H1", T0, psd=PSD)


@pytest.mark.parametrize("size", [1e-20, 1e-17])
def test_a_loud_event_is_no_fault_and_stays_in_the_spectrum_of_all_windows(size):
    envelope = np.where(
        ELAPSED < 0, (1 + abs(ELAPSED) / 0.01) ** -0.25, np.exp(-250 * abs(ELAPSED))
    )
    phase = 1571 * np.where(ELAPSED < 0, -0.016 * ((1 + abs(ELAPSED) / 0.01) ** 0.625 - 1), ELAPSED)
    chirp = size * envelope * np.cos(phase) * np.clip((ELAPSED + 6) / 2, 0, 1) ** 3
    cut(NOISE + chirp, psd=PSD)
    cut(chirp, psd=PSD)
    found = noise_spectrum(
        series(NOISE + chirp), T0, first_sample="nearest", f_min=0, psd_windows="all"
    )
    expected = series(NOISE + chirp).crop(START + 8, START + 24).psd(4, 2, method="median")
    np.testing.assert_allclose(found.value[80:], expected.value[80:], rtol=1e-6)


def test_a_light_binary_is_the_event_though_it_is_loudest_before_its_merger():
    left = np.maximum(-ELAPSED, 0) + 0.001
    chirp = 1e-20 * np.cos(400 * left**0.625) * np.exp(-((left / 0.5) ** 4)) * (ELAPSED < 0)
    cut(NOISE + chirp * np.minimum(left / 0.15, 1) ** 0.25)


@pytest.mark.parametrize(
    ("values", "what"),
    [
        (lambda: zeros(3, 0.005), "gate or dropout at GPS 1400000019.40"),
        (lambda: zeros(-4.5, 0.05), "gate or dropout at GPS 1400000011.90"),
        (lambda: gated(3), "gate or dropout at GPS 1400000019.[34]"),
        (lambda: NOISE + 1e-19 * blip(3), "transient of SNR .* at GPS 1400000019.400"),
        (lambda: NOISE + 5e-21 * (blip(3) + blip(-3) + blip(7)), r"\(and 2 more\)"),
        (lambda: NOISE + 4e-21 * blip(-2, 80, 0.3), "transient .* at GPS 1400000014.[34]"),
    ],
    ids=["5 ms of zeros", "50 ms of zeros", "gate", "blip", "three blips", "arch"],
)
def test_transients_are_kept_out_of_the_spectrum(values, what):
    with pytest.warns(UserWarning, match=f"H1 has a.*{what}.* kept out of the noise spectrum"):
        found = cut(values())
    assert power(found) == pytest.approx(power(cut(NOISE)), rel=0.06)
    assert power(cut(values(), psd=PSD)) == pytest.approx(power(cut(NOISE, psd=PSD)), rel=0.02)


def test_too_many_transients_for_a_spectrum():
    with pytest.warns(UserWarning, match="too little clean noise"):
        cut(NOISE + 1e-20 * sum(blip(at + 0.6) for at in range(-15, 15)))


@pytest.mark.parametrize("psd", [None, PSD], ids=["estimated", "given"])
def test_a_gate_or_glitch_beside_the_segment(psd):
    for values in (gated(-0.1), gated(0.4, 0), zeros(-0.03, 0.005), NOISE + 1e-18 * blip(-0.1)):
        with pytest.warns(UserWarning, match="close enough to distort the segment"):
            cut(values, psd=psd)


@pytest.mark.parametrize(
    ("kind", "edges", "where"),
    [("band", [43, 300], r"below \d\d Hz or above \d{3} Hz"), ("low", 400, "noise above")],
)
def test_band_passed_strain(kind, edges, where):
    values = sosfiltfilt(butter(4, edges, kind, fs=RATE, output="sos"), NOISE)
    for psd in (None, PSD):
        with pytest.warns(UserWarning, match=f"{where}.*band-passed"):
            cut(values, psd=psd)


def test_a_band_pass_too_steep_for_a_covariance_is_named():
    with pytest.raises(ValueError, match="band-passed"):
        cut(series(NOISE).bandpass(43, 300).value)


@pytest.mark.parametrize(
    ("factor", "verdict"),
    [
        (2, r"0\.[45]\d* times .* overestimated"),
        (1e8, "overestimated"),
        (0.5, "underestimated"),
        (np.where(FREQUENCIES < 170, 4, 1), "from 42 to 83 Hz, so the noise is overestimated"),
    ],
    ids=["twice", "other units", "half", "one band"],
)
def test_a_psd_that_is_not_that_of_the_data(factor, verdict):
    with pytest.warns(UserWarning, match=verdict):
        cut(NOISE, psd=PSD * factor)


def test_a_psd_may_end_below_the_nyquist_frequency():
    whole = power(cut(NOISE, psd=PSD))
    absent = cut(NOISE, psd=PSD[FREQUENCIES <= 896])
    infinite = cut(NOISE, psd=PSD * np.where(FREQUENCIES <= 896, 1, np.inf))
    np.testing.assert_array_equal(absent.acf, infinite.acf)
    assert 0.7 * whole < power(absent) < whole
    with pytest.warns(UserWarning, match="ends at 448 Hz.* use a sample rate of 1024 Hz"):
        cut(NOISE, psd=PSD[FREQUENCIES <= 448])
    cut(NOISE, psd=PSD[FREQUENCIES <= 448], sample_rate=1024)


@pytest.mark.parametrize("rate", [4000, 5000])
def test_gwpys_rounding_of_gps_times(rate):
    values = 1e-21 * np.random.default_rng(0).standard_normal(20 * rate)
    exact = TimeSeries(values, t0=START, sample_rate=rate)
    expected = condition(exact, "H1", T0)
    listed = TimeSeries(values, times=START + np.arange(len(values)) / rate)
    np.testing.assert_array_equal(condition(listed, "H1", T0).strain, expected.strain)
    rounded = TimeSeries(values, times=exact.times)
    with pytest.warns(UserWarning, match=f"rounded the time step .* {rate} Hz is used"):
        np.testing.assert_array_equal(condition(rounded, "H1", T0).strain, expected.strain)


def test_gw150914_is_quiet_and_keeps_its_weight_beside_a_dropout(hanford):
    t0 = 1126259462.423
    clean = condition(hanford, "H1", t0)
    spoilt = hanford.copy()
    spoilt.value[79600:79620] = 0
    with pytest.warns(UserWarning, match="kept out"):
        assert power(condition(spoilt, "H1", t0)) == pytest.approx(power(clean), rel=0.02)


def binary(chirp_mass, snr):
    """A Newtonian chirp from 20 Hz that merges at T0 into a ringdown, with this SNR in all."""
    scale = 5 * 4.925e-6 * chirp_mass
    left = np.maximum(-ELAPSED, 0) + 0.004
    frequency = np.where(ELAPSED < 0, 5 / (8 * np.pi * scale) * (left / scale) ** -0.375, 250)
    size = (left / 0.004) ** -0.25 * np.exp(-250 * np.maximum(ELAPSED, 0))
    signal = size * np.clip(frequency - 19, 0, 1) * np.cos(2 * np.pi * np.cumsum(frequency) / RATE)
    return signal * snr / np.sqrt(4 / 32 * np.sum(abs(np.fft.rfft(signal) / RATE) ** 2 / POWER))


@pytest.mark.parametrize("snr", [80, 240])
@pytest.mark.parametrize("chirp_mass", [8, 28])
def test_an_event_does_not_lower_its_own_snr(chirp_mass, snr):
    loud = NOISE + binary(chirp_mass, snr)
    assert power(cut(loud)) == pytest.approx(power(cut(NOISE)), rel=1e-3)
    assert power(cut(loud, psd_windows="all")) < 0.98 * power(cut(NOISE, psd_windows="all"))
    found, clean = (noise_spectrum(series(each), T0).crop(21, 60) for each in (loud, NOISE))
    np.testing.assert_allclose(found.value, clean.value, rtol=0.01)


def test_the_spectrum_is_continuous_in_the_start_even_across_a_whole_second():
    long = TimeSeries(np.tile(NOISE, 2), t0=START, sample_rate=RATE)
    starts = START + np.r_[20.990:21.010:0.004]
    levels = np.log([noise_spectrum(long, t0).crop(30, 1500).value for t0 in starts])
    assert np.diff(levels, axis=0).std(axis=1).max() < 0.02


@pytest.mark.parametrize(("before", "after"), [(1, 15), (15, 1), (8, 8), (4, 4), (7, 1), (1, 7)])
def test_the_event_is_left_out_near_an_end_and_in_little_data(before, after):
    warnings.filterwarnings("ignore", ".*spectrum is rough")
    loud, clean = (
        condition(series(each).crop(T0 - before, T0 + after), "H1", T0, sample_rate=2048)
        for each in (NOISE + binary(28, 240), NOISE)
    )
    assert power(loud) == pytest.approx(power(clean), rel=0.03)
    assert power(loud) == pytest.approx(power(cut(NOISE, psd=PSD)), rel=0.25)


def test_nearby_starts_share_a_spectrum_whatever_their_order():
    starts = T0 + np.arange(36) * 0.004
    one, other = (CheckedStrain(series(NOISE), "H1", T0, sample_rate=1024) for _ in range(2))
    forward = [one.segment(t0).acf for t0 in starts]
    np.testing.assert_array_equal(forward[::-1], [other.segment(t0).acf for t0 in starts[::-1]])
    assert len({acf.tobytes() for acf in forward}) < len(starts) / 2
    levels = np.log([one.spectrum(t0, 0)[1][120:1600] for t0 in starts])
    assert np.diff(levels, axis=0).std(axis=1).max() < 0.02


@pytest.mark.parametrize("sample_rate", [1024, 3000, 4096])
def test_a_segment_is_that_of_the_whole_stretch(sample_rate):
    found, whole = (
        cut(NOISE + binary(28, 80), sample_rate=sample_rate, psd_windows=windows)
        for windows in ("off-source", "all")
    )
    error = found.strain - whole.strain
    assert error @ solve_toeplitz(found.acf, error) < 0.1
