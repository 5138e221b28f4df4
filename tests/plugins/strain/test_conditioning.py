import numpy as np
import pytest
from gwpy.frequencyseries import FrequencySeries
from gwpy.timeseries import TimeSeries
from scipy.linalg import solve_toeplitz, toeplitz
from scipy.signal import resample

from kerr_ringdown_plugins.strain import condition, detector_response, read_strain
from kerr_ringdown_plugins.strain.conditioning import noise_spectrum

T0 = 1126259462.4083147
START = 1126259446
WHITE = FrequencySeries(np.full(8193, 1e-46), f0=0, df=1)
RINGDOWN_PACKAGE = {"sample_rate": 2048, "first_sample": "nearest", "psd_windows": "all"}
# A tone alone looks like noise of quite the wrong spectrum.
NO_NOISE = pytest.mark.filterwarnings("ignore::UserWarning")


def norm(values, acf):
    return values @ solve_toeplitz(acf, values)


def altered(series, start, end, value=np.nan):
    copy = series.copy()
    copy.value[round((start - START) * 4096) : round((end - START) * 4096)] = value
    return copy


@pytest.mark.parametrize("name", ["H1", "L1"])
def test_reproduces_the_ringdown_package(data_dir, gw150914_files, name):
    reference = np.load(data_dir / "gw150914_conditioned.npz")
    delay = detector_response(name, T0, 1.95, -1.27, 0.82)[2]
    segment = condition(
        read_strain(gw150914_files[name], name, T0), name, T0, delay=delay, **RINGDOWN_PACKAGE
    )
    for field in ("strain", "acf"):
        expected = reference[f"{name}_{field}"]
        assert np.abs(getattr(segment, field) - expected).max() < 1e-8 * np.abs(expected).max()
    # The reference rounds the arrival to a float64 GPS time.
    np.testing.assert_allclose(segment.times, reference[f"{name}_times"], rtol=0, atol=2**-23)


@NO_NOISE
@pytest.mark.parametrize("seed", range(12))
def test_a_tone_keeps_its_amplitude_and_timing(seed):
    rng = np.random.default_rng(seed)
    rate, sample_rate = [(4096, 2048), (16384, 1024), (4096, 4096), (20000, 2048), (4096, 3000)][
        seed % 5
    ]
    start, length = START + rng.integers(4096) / 4096, rng.uniform(3, 12)
    t0, delay = start + rng.uniform(0.55, length - 0.75), rng.uniform(-0.02, 0.02)
    elapsed = np.arange(int(length * rate)) / rate - ((t0 - start) + delay)
    rumble = 1e3 * np.cos(2 * np.pi * 1.3 * elapsed)
    series = TimeSeries(1e-21 * (np.cos(1571 * elapsed) + rumble), t0=start, sample_rate=rate)
    options = {"sample_rate": sample_rate, "first_sample": "nearest"}
    segment = condition(series, "V1", t0, delay=delay, psd=WHITE, **options)
    assert len(segment.times) == round(0.2 * sample_rate)
    assert abs(segment.times[0]) <= 0.5 / 4096 + 1e-9
    error = segment.strain / 1e-21 - np.cos(1571 * segment.times)
    assert np.ptp(error) < 1e-4
    assert abs(error.mean()) < 1e-3


def test_sixteen_kilohertz_gives_the_same_segment(hanford):
    fast = TimeSeries(resample(hanford.value, 4 * len(hanford)), t0=START, sample_rate=16384)
    for t0 in T0 + np.arange(4) / 16384:
        expected, found = (
            condition(each, "H1", t0, **RINGDOWN_PACKAGE) for each in (hanford, fast)
        )
        np.testing.assert_array_equal(found.times, expected.times)
        assert norm(found.strain - expected.strain, expected.acf) < 1e-4
        assert norm(found.strain, found.acf) == pytest.approx(
            norm(expected.strain, expected.acf), rel=1e-3
        )


@pytest.mark.parametrize(
    ("start", "end", "value"),
    [(START, T0 - 0.55, np.nan), (T0 + 0.75, START + 32, np.nan), (START + 2, START + 3, 0.0)],
)
def test_an_edge_or_a_gap_nearby_leaves_the_data_as_they_were(hanford, start, end, value):
    expected = condition(hanford, "H1", T0)
    found = condition(altered(hanford, start, end, value), "H1", T0)
    np.testing.assert_array_equal(found.times, expected.times)
    assert norm(found.strain - expected.strain, expected.acf) < 0.1
    assert norm(found.strain, found.acf) == pytest.approx(
        norm(expected.strain, expected.acf), rel=0.05
    )


def test_a_long_series_gives_the_segment_of_its_own_stretch(hanford):
    long = TimeSeries(np.tile(hanford.value, 3), t0=START - 32, sample_rate=4096)
    found, expected = condition(long, "H1", T0), condition(hanford, "H1", T0)
    np.testing.assert_array_equal(found.strain, expected.strain)
    np.testing.assert_array_equal(found.acf, expected.acf)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("duration", [0.2, 1, 4])
def test_real_noise_is_whitened(hanford, duration):
    # At the native rate, the band that the anti-aliasing filter emptied holds no noise.
    options = {"duration": duration, "sample_rate": 2048}
    segments = [condition(hanford, "H1", START + t, **options) for t in (2, 9, 20, 26)]
    assert np.mean([norm(s.strain, s.acf) / len(s.acf) for s in segments]) == pytest.approx(
        1, abs=0.1
    )


def test_the_files_own_rate_gives_its_roll_off_no_weight(hanford):
    half, full = (condition(hanford, "H1", T0, sample_rate=rate) for rate in (2048, 4096))
    assert np.linalg.cond(toeplitz(full.acf)) < 1e6
    # A tone that the anti-aliasing filter would have removed must not look louder than one below.
    tones = [np.hanning(819) * np.cos(2 * np.pi * f * full.times) for f in (1300, 2000)]
    assert norm(tones[1], full.acf) < 2 * norm(tones[0], full.acf)
    snr = [
        norm(np.exp(-250 * s.times) * np.cos(1571 * s.times), s.acf) ** 0.5 for s in (half, full)
    ]
    assert snr[1] == pytest.approx(snr[0], rel=0.1)


def test_a_spectrum_from_before_an_injection_keeps_it_out_of_the_noise(hanford):
    psd = noise_spectrum(hanford, T0)
    clean = condition(hanford, "H1", T0)
    np.testing.assert_array_equal(condition(hanford, "H1", T0, psd=psd).acf, clean.acf)
    elapsed = hanford.times.value - T0
    loud = hanford + 1e-19 * np.exp(-((elapsed / 0.005) ** 2)) * np.cos(1571 * elapsed)
    found = condition(loud, "H1", T0, psd=psd)
    np.testing.assert_allclose(found.acf, clean.acf, rtol=0, atol=1e-6 * clean.acf[0])


def test_a_signal_without_noise_survives_the_filters():
    def signal(times):
        rise = np.exp(-((np.minimum(times + 0.004, 0) / 0.002) ** 2))
        return 1e-20 * rise * np.exp(-250 * np.maximum(times, -0.01)) * np.cos(1571 * times + 0.5)

    series = TimeSeries(signal(np.arange(131072) / 4096 - 16), t0=START, sample_rate=4096)
    segment = condition(series, "H1", START + 16, psd=WHITE)
    model = signal(segment.times)
    assert norm(segment.strain - model, segment.acf) < 1e-5 * norm(model, segment.acf)
    with pytest.raises(ValueError, match="data without any noise need a PSD"):
        condition(series, "H1", START + 5)


def test_a_psd_makes_two_seconds_enough(hanford):
    short = hanford.crop(START + 8, START + 10)
    with pytest.raises(ValueError, match=r"too little data for a spectrum: .* gives 2 s"):
        condition(short, "H1", START + 9)
    found = condition(short, "H1", START + 9, psd=hanford.psd(4, 2, method="median"))
    assert norm(found.strain, found.acf) / len(found.acf) == pytest.approx(1, abs=0.2)


def test_warns_of_a_doubtful_spectrum(hanford):
    with pytest.warns(UserWarning, match="only 10 s without a gap"):
        condition(hanford.crop(START + 11, START + 21), "H1", T0)
    with pytest.warns(UserWarning, match="noise is underestimated"):
        condition(hanford, "H1", T0, psd=WHITE / 100)


@pytest.mark.parametrize(
    ("start", "end", "value", "cause"),
    [
        (T0 - 0.1, T0 + 0.1, np.nan, r"gap \(NaN\) at the start time"),
        (T0 + 0.1, T0 + 0.1003, np.nan, r"needs 0.5 s .* gap \(NaN\)"),
        (T0 - 0.3, T0 - 0.2, np.inf, r"needs 0.5 s .* gap \(NaN\)"),
        (T0 - 1, T0 + 1, 0.0, r"gap \(constant strain\)"),
    ],
)
@pytest.mark.parametrize("psd", [None, WHITE])
def test_refuses_a_gap_in_the_segment(hanford, start, end, value, cause, psd):
    with pytest.raises(ValueError, match=cause):
        condition(altered(hanford, start, end, value), "H1", T0, psd=psd)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"t0": START - 1}, "outside"),
        ({"t0": START + 31.9}, "needs 0.5 s"),
        ({"t0": np.nan}, "t0 must"),
        ({"detector": "L1"}, "data of H1, not of L1"),
        ({"delay": T0}, "delay must"),
        ({"sample_rate": 8192}, "above the 4096 Hz"),
        ({"sample_rate": 0}, "sample_rate must"),
        ({"sample_rate": "own"}, "sample_rate must"),
        ({"first_sample": "last"}, "first_sample must be one of nearest, next, midpoint"),
        ({"level_below": 3}, "level_below must"),
        ({"psd_windows": "some"}, "psd_windows must be one of off-source, all"),
        ({"masked": (50, 70)}, "masked must"),
        ({"duration": -0.2}, "duration must"),
        ({"duration": 10}, "too little data"),
        ({"f_min": np.nan}, "f_min must"),
        ({"psd": WHITE[50:]}, "does not cover the band"),
        ({"psd": WHITE[:10]}, "does not cover the band"),
        ({"series": np.ones(9)}, "TimeSeries"),
        (
            {"series": TimeSeries(np.ones(9), times=T0 + np.r_[-4:0, 1:6] / 4096)},
            "unevenly sampled",
        ),
    ],
)
def test_refuses(hanford, change, cause):
    with pytest.raises(ValueError, match=cause):
        condition(**{"series": hanford, "detector": "H1", "t0": T0, **change})


@NO_NOISE
@pytest.mark.parametrize("sample_rate", [1024, 3000, "native"])
@pytest.mark.parametrize("high_pass", [True, False])
def test_first_sample(sample_rate, high_pass):
    step = 1 / (4096 if sample_rate == "native" else sample_rate)
    elapsed = np.arange(3 * 4096) / 4096
    series = TimeSeries(1e-21 * np.cos(1571 * elapsed), t0=START, sample_rate=4096)
    options = {"sample_rate": sample_rate, "high_pass": high_pass, "psd": WHITE}
    for late in (0.0, 0.3, 0.8):
        starts = {"nearest": round(late) - late, "next": np.ceil(late) - late}
        for first_sample, start in (starts | {"midpoint": 2048 * step}).items():
            delay = late / 4096
            found = condition(
                series, "H1", START + 1.5, delay=delay, first_sample=first_sample, **options
            )
            np.testing.assert_allclose(
                found.times, start / 4096 + step * np.arange(round(0.2 / step)), atol=1e-12
            )
            error = found.strain / 1e-21 - np.cos(1571 * (1.5 + delay + found.times))
            assert np.ptp(error) < 1e-4


def test_without_filters_the_samples_are_taken_as_they_are():
    values = 1e-23 * (45 * np.random.default_rng(0).standard_normal(1024) + 1)
    series = TimeSeries(values, t0=START, sample_rate=4096)
    options = {"first_sample": "nearest", "high_pass": False, "psd": WHITE}
    np.testing.assert_array_equal(condition(series, "H1", START, **options).strain, values[:819])
    with pytest.raises(ValueError, match=r"t0: the 0\.2 s .* lie outside"):
        condition(series, "H1", START + 0.06, **options)


def test_two_rows_are_a_psd():
    series = TimeSeries(np.zeros(8192), t0=START, sample_rate=4096)
    rows = FrequencySeries([1e-46, 1e-46], frequencies=[10, 1024])
    found, expected = (
        condition(series, "H1", START + 1, psd=psd, sample_rate=2048).acf
        for psd in (rows, WHITE[20:])
    )
    tone = np.hanning(410) * np.cos(np.arange(410))
    assert norm(tone, found) == pytest.approx(norm(tone, expected), rel=1e-3)


def test_a_masked_band_carries_no_weight():
    series = TimeSeries(np.zeros(8192), t0=START, sample_rate=4096)
    plain, masked = (
        condition(series, "H1", START + 1, psd=WHITE, masked=bands) for bands in ([], [(580, 620)])
    )
    for frequency, weight in ((600, 0), (250, 1)):
        tone = np.hanning(819) * np.cos(2 * np.pi * frequency * plain.times)
        assert norm(tone, masked.acf) / norm(tone, plain.acf) == pytest.approx(weight, abs=0.01)


def test_from_the_midpoint_a_ringdowns_power_is_smooth_and_independent_of_the_rate():
    elapsed = np.arange(4 * 16384) / 16384 - 2
    signal = 1e-20 * np.exp(-250 * np.hypot(elapsed + 0.01, 0.002)) * np.cos(1571 * elapsed)
    series = TimeSeries(signal, t0=START, sample_rate=16384)

    def power(delay, rate, first_sample):
        options = {"sample_rate": rate, "first_sample": first_sample, "f_min": 0}
        found = condition(series, "H1", START + 2, delay=delay, psd=WHITE, **options)
        return norm(found.strain, found.acf)

    # ⟨h, h⟩ = (2/S) ∫ h² dt from the start on, which is here at a crest of the wave.
    for delay in np.arange(4) / 16384:
        after = elapsed >= delay
        exact = 2e46 * (signal[after] @ signal[after] - signal[after][0] ** 2 / 2) / 16384
        for rate in (2048, 4096):
            assert power(delay, rate, "midpoint") == pytest.approx(exact, rel=0.02)
    assert power(0, 2048, "nearest") > 1.15 * power(0, 2048, "midpoint")
