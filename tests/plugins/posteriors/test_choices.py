from dataclasses import replace

import lal
import lalsimulation as sim
import numpy as np
import pytest
from gwpy.frequencyseries import FrequencySeries
from gwpy.timeseries import TimeSeries

from kerr_ringdown_plugins.posteriors import BinaryPosterior, read_posterior
from kerr_ringdown_plugins.posteriors.choices import choose
from kerr_ringdown_plugins.posteriors.conversions import SPINS, standard_columns
from kerr_ringdown_plugins.posteriors.imr import Binary, placed, vertex
from kerr_ringdown_plugins.strain import detector_response, read_strain

T0, SKY, RATE, SIZE = 1126259462.4083, (1.95, -1.27), 2048, 16 * 2048
START = T0 - 11.3
GRID = np.fft.rfftfreq(SIZE, 1 / RATE)
PSD = np.array([sim.SimNoisePSDaLIGOZeroDetHighPower(max(f, 10)) for f in GRID])
SPECTRA = dict.fromkeys(("H1", "L1"), FrequencySeries(PSD, frequencies=GRID))
USUAL = (39, 32, 0, 0, 0.1, 0, 0, -0.2)


def samples(binary, count=3, **changes):
    """A file with no time, phase or polarisation, which names no model."""
    row = dict(zip(("mass_1", "mass_2", *SPINS), binary, strict=True))
    row |= {"ra": SKY[0], "dec": SKY[1], "iota": 0.8, "luminosity_distance": 1500}
    row |= {"final_mass": 0.95 * sum(binary[:2]), "final_spin": 0.7} | changes
    columns = {name: np.full(count, value, dtype=float) for name, value in row.items()}
    return BinaryPosterior(standard_columns(columns, None, []), path="simulated")


def injected(plus, cross, peak, noise=0.0):
    """H1 and L1, with the waveform's fractional index `peak` at the geocentre at T0."""
    series, rng = {}, np.random.default_rng(1)
    for name in SPECTRA:
        f_plus, f_cross, delay = detector_response(name, T0, *SKY, 0.5)
        signal = placed(f_plus * plus + f_cross * cross, (T0 - START + delay) * RATE, peak, SIZE)
        coloured = np.fft.irfft(np.fft.rfft(rng.normal(size=SIZE)) * np.sqrt(PSD * RATE / 2))
        series[name] = TimeSeries(signal + noise * coloured, t0=START, sample_rate=RATE)
    return series


def effective_one_body(binary):
    """h₊ and h× of another family than the templates', and where its l = 2 multipoles peak."""
    start = 0.009 / (sum(binary[:2]) * lal.MTSUN_SI)
    source = (binary[0] * lal.MSUN_SI, binary[1] * lal.MSUN_SI, *binary[2:])
    head = sim.SimInspiralChooseTDModes(
        0, 0.5 / RATE, *source, start, start, 1.5e9 * lal.PC_SI, None, 4, sim.SEOBNRv4PHM
    )
    modes = {
        (l, m): sim.SphHarmTimeSeriesGetMode(head, l, m).data.data[::2]
        for l in (2, 3, 4)
        for m in range(-l, l + 1)
    }
    h = sum(mode * lal.SpinWeightedSphericalHarmonic(0.8, 1, -2, *lm) for lm, mode in modes.items())
    size = sum(abs(modes[2, m]) ** 2 for m in range(-2, 3))
    return h.real, -h.imag, vertex(size, size.argmax())


@pytest.fixture(scope="module")
def usual():
    parameters = {"mass1": 39, "mass2": 32, "spin1z": 0.1, "spin2z": -0.2, "inclination": 0.8}
    plus, cross, peak = Binary("IMRPhenomXHM", parameters | {"distance": 1500}).waveform(RATE)
    return injected(plus, cross, peak * RATE, noise=1)


@pytest.mark.parametrize(
    "binary", [(120, 40, 0, 0, -0.3, 0, 0, 0), (120, 80, 0.6, 0.4, 0, 0.3, -0.5, 0.1)]
)
def test_the_peak_of_heavy_unequal_and_precessing_binaries(binary):
    chosen = choose(samples(binary), injected(*effective_one_body(binary)), SPECTRA)
    assert chosen.values["t0"] == pytest.approx(T0, abs=1e-3, rel=0)


def test_a_sample_s_own_waveform_peaks_where_it_is_found():
    posterior = samples((50, 25, 0.6, 0.2, 0.1, 0, 0.3, 0), psi=0.5)
    plus, cross, peak = Binary.of_sample(posterior, 0).waveform(RATE)
    series = injected(plus, cross, peak * RATE)
    chosen = choose(posterior, series, SPECTRA)
    assert chosen.peak == pytest.approx(T0, abs=2e-4, rel=0)
    for name, strain in series.items():
        power = (abs(np.fft.rfft(strain.value)) ** 2 / PSD)[GRID >= 20].sum() * 4 / RATE / SIZE
        assert chosen.snrs[name] == pytest.approx(np.sqrt(power), rel=0.03)
    with pytest.raises(ValueError, match="no noise to estimate; give its spectrum"):
        choose(posterior, series)


def test_a_glitch_and_a_gap_do_not_hide_the_peak(usual):
    series = {name: each.copy() for name, each in usual.items()}
    times = np.arange(SIZE) / RATE - 6
    series["H1"].value[:] += (
        2e-20 * np.exp(-((times / 0.004) ** 2)) * np.cos(2 * np.pi * 90 * times)
    )
    series["L1"].value[1000:3000] = np.nan
    with pytest.warns(UserWarning, match="passed over.*the signal at 1126259457.1"):
        chosen = choose(samples(USUAL), series)
    assert chosen.values["t0"] == pytest.approx(T0, abs=1e-3, rel=0)
    assert "psi" not in chosen.values
    assert chosen.values.keys() == chosen.reasons.keys()


@pytest.mark.parametrize(
    ("posterior", "cause"),
    [
        (replace(samples(USUAL), rough_time=T0 + 100), "another event: its time is 1126259562.4"),
        (replace(samples(USUAL, geocent_time=T0 - 5), rough_time=T0 - 5), "match nothing"),
        (samples(USUAL, dec=0.8), "with the delays of its sky position"),
        (samples((28, 24, *USUAL[2:])), "another event"),
        (samples(USUAL, luminosity_distance=6000), "where its binaries would have"),
        (BinaryPosterior({"final_mass": np.ones(2)}, path="x"), "lacks mass_1.*finding the peak"),
    ],
)
def test_a_file_that_does_not_serve(usual, posterior, cause):
    with pytest.raises(ValueError, match=cause):
        choose(posterior, usual)


def test_a_file_without_a_sky_takes_the_user_s(usual):
    whole = samples(USUAL)
    posterior = BinaryPosterior({n: whole[n] for n in whole.names if n not in "ra dec"}, path="x")
    with pytest.raises(ValueError, match="lacks ra, dec"):
        choose(posterior, usual)
    with pytest.raises(ValueError, match="both ra and dec"):
        choose(posterior, usual, ra=1.0)
    chosen = choose(posterior, usual, ra=SKY[0], dec=SKY[1])
    assert chosen.values["t0"] == pytest.approx(T0, abs=1e-3, rel=0)


def test_gw150914(data_dir, gw150914_files):
    posterior = read_posterior(data_dir / "imr" / "gw150914_posteriors_thinned.hdf")
    series = {name: read_strain(path, name, T0) for name, path in gw150914_files.items()}

    def arrival(name, t0, ra, dec, **_):
        return t0 + detector_response(name, t0, ra, dec, 0)[2]

    free = choose(posterior, series)
    row = free.sample
    assert all(free.values[name] == posterior[name][row] for name in ("ra", "dec", "psi"))
    assert np.ptp([draw.t0 for draw in free.draws]) > 5e-3
    assert np.std([arrival("H1", *draw[:3]) for draw in free.draws]) < 5e-4
    # The start and sky of published analyses of the overtone, which put the peak in H1 at .423.
    t0, (ra, dec) = 1126259462.4083147, SKY
    with_sky, with_t0 = choose(posterior, series, ra=ra, dec=dec), choose(posterior, series, t0=t0)
    assert (with_sky.values["dec"], with_t0.values["t0"]) == (dec, t0)
    assert with_sky.peaks == free.peaks
    for chosen in (free, with_sky, with_t0):
        for name in series:
            assert abs(arrival(name, **chosen.values) - arrival(name, t0, ra, dec)) < 5e-4


def test_a_catalogue_s_file_of_a_like_event_is_refused(data_dir):
    posterior = read_posterior(data_dir / "imr" / "GW170818_GWTC-1.hdf5")
    files = {path.name[2:4]: path for path in data_dir.glob("strain/*-1167559920-32.hdf5")}
    gw170104 = {name: read_strain(path, name, 1167559936) for name, path in files.items()}
    with pytest.raises(ValueError, match=r"another event.*times its masses"):
        choose(posterior, gw170104)
