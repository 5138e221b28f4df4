"""One path from 10 to 1e8 solar masses: simulated binaries, read and conditioned."""

from functools import partial

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries
from scipy.linalg import solve_toeplitz

from kerr_ringdown.units import SOLAR_MASS_SECONDS
from kerr_ringdown_plugins.fitting.request import Request
from kerr_ringdown_plugins.posteriors.imr import Binary
from kerr_ringdown_plugins.strain import condition, read_strain
from kerr_ringdown_plugins.strain.conditioning import CheckedStrain
from kerr_ringdown_plugins.strain.network import network_response
from kerr_ringdown_plugins.strain.sources import load_strain
from kerr_ringdown_plugins.studies.simulated import PLACE, GaussianNoise, projected, with_binary

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
T0 = PLACE["t0"]


def power(strain, acf):
    return strain @ solve_toeplitz(acf, strain)


def simulated(detector, mass, distance, rng, **options):
    """A binary's strain, what cuts it from 10 M, and the samples at such a segment's times."""
    request = Request.parse(PLACE | {"psi": 0.3} | options)
    source = {"mass1": 0.55 * mass, "mass2": 0.45 * mass, "distance": distance, "inclination": 0.6}
    binary, noise = Binary("IMRPhenomT", source, True), GaussianNoise.of(request, [detector])
    [delay] = network_response(detector, *PLACE.values(), 0.3)[1]
    t0, rate = T0 + 10 * mass * SOLAR_MASS_SECONDS, options["sample_rate"]
    like = {detector: (t0 + delay + (0.5 - 512) / rate, rate, 4096)}
    [(_, exact)] = projected(binary, like, request.target)
    series = with_binary(noise.recordings(request, rng), binary, request).series[detector]
    cut = partial(condition, detector=detector, t0=t0, delay=delay, **options)
    return series, partial(cut, psd=noise.spectra[detector]), exact[512:]


@pytest.mark.parametrize(
    ("detector", "mass", "distance", "sample_rate", "duration", "f_min"),
    [
        ("CE", 10, 200, 16384, 0.03, 20),
        ("ET1", 70, 400, 2048, 0.2, 3),
        ("CE", 200, 2000, 1024, 0.5, 3),
        ("H1", 1500, 1000, 128, 4, 5),
        ("ET2", 1500, 1e4, 128, 4, 3),
        ("LISA_A", 1e6, 25000, 0.2, 2000, 5e-4),
        ("LISA_E", 1e7, 25000, 0.03, 2e4, 1e-4),
        ("LISA_A", 1e8, 25000, 0.003, 2e5, 1e-5),
    ],
)
def test_a_binary_of_any_mass_conditions_well(
    detector, mass, distance, sample_rate, duration, f_min
):
    options = {"sample_rate": sample_rate, "duration": duration, "f_min": f_min}
    series, cut, exact = simulated(detector, mass, distance, None, **options)
    clean = cut(series)
    signal = power(clean.strain, clean.acf)
    # The filters neither change the ringdown nor bring the merger into it.
    error = power(clean.strain - exact[: len(clean.strain)], clean.acf)
    assert signal > 25 and error < 1e-3 * signal
    series, cut, _ = simulated(detector, mass, distance, np.random.default_rng(0), **options)
    for segment in (cut(series), cut(series, psd=None)):
        variance = power(segment.strain - clean.strain, segment.acf) / len(clean.strain)
        assert variance == pytest.approx(1, abs=0.2)
        assert power(clean.strain, segment.acf) == pytest.approx(signal, rel=0.3)


def test_a_rate_far_above_the_signal_does_not_bury_it_in_lisa_s_rising_noise():
    powers = []
    for rate in (0.02, 0.2):
        series, cut, _ = simulated(
            "LISA_A", 1e7, 25000, None, sample_rate=rate, duration=8000, f_min=2e-4
        )
        segment = cut(series)
        powers.append(power(segment.strain, segment.acf))
    assert powers[1] > 0.7 * powers[0]


def test_slower_data_give_the_same_numbers_and_the_same_glitch():
    values = 1e-21 * np.random.default_rng(0).standard_normal(40 * 1024)
    values[27 * 1024] += 6e-20
    found = []
    for scale in (1, 2**14):
        series = TimeSeries(values, t0=0, sample_rate=1024 / scale)
        options = {"duration": 0.6 * scale, "f_min": 20 / scale, "sample_rate": 512 / scale}
        with pytest.warns(UserWarning, match=f"transient of SNR .* at GPS {27 * scale}\\."):
            found.append(condition(series, "H1", 20.3 * scale, **options))
    assert np.allclose(found[0].strain, found[1].strain, rtol=0, atol=1e-29)
    assert np.allclose(found[0].acf, found[1].acf, rtol=0, atol=1e-50)


def test_noise_at_a_high_rate_holds_no_transient():
    series = TimeSeries(1e-21 * np.random.default_rng(0).standard_normal(2**19), sample_rate=2**14)
    spans = [each.end - each.start for each in CheckedStrain(series, "H1", 16.4).transients]
    assert sum(spans) < 0.5


def test_files_give_as_long_a_stretch_as_the_analysis_takes(tmp_path):
    options = {"sample_rate": 0.2, "duration": 2000, "f_min": 1e-3}
    series, cut, _ = simulated("LISA_E", 1e6, 25000, np.random.default_rng(0), **options)
    series.write(tmp_path / "tdi.h5")
    read = read_strain(tmp_path / "tdi.h5", "LISA_E", T0)
    assert np.array_equal(cut(read, psd=None).acf, cut(series, psd=None).acf)
    TimeSeries(np.full(200 * 512, 1e-21), sample_rate=512, name="H1").write(tmp_path / "H1.h5")
    for keywords, seconds in [({}, 32), ({"sample_rate": 128}, 64), ({"unit": 4}, 128)]:
        assert load_strain(tmp_path / "H1.h5", "H1", 100, **keywords)[0].duration.value == seconds


def test_a_stretch_too_long_to_simulate_is_refused():
    with pytest.raises(ValueError, match="raise f_min"):
        GaussianNoise.of(Request.parse(PLACE | {"f_min": 1e-4}), ["LISA"])
