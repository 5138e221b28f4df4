from dataclasses import replace
from itertools import pairwise

import bilby
import numpy as np
import pytest
from pycbc.psd import aLIGOZeroDetHighPower
from scipy import linalg, signal, stats

import kerr_ringdown as kr
from kerr_ringdown_plugins.analysis import inject
from kerr_ringdown_plugins.fitting.request import Request
from kerr_ringdown_plugins.strain import Segment, detector_response
from kerr_ringdown_plugins.studies import runner
from kerr_ringdown_plugins.studies.injections import add_ringdown
from kerr_ringdown_plugins.studies.simulated import PLACE, GaussianNoise

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

GW170104 = 1167559936.6
TIMES = (np.arange(64) - 0.3) / 2048
SILENCE = [Segment(name, 0 * TIMES, TIMES, 1e-43 * 0.5 ** np.arange(64)) for name in ("H1", "V1")]


@pytest.fixture(scope="module")
def real_noise(data_dir):
    files = [data_dir / "strain" / f"{d[0]}-{d}_LOSC_4_V1-1167559920-32.hdf5" for d in ("H1", "L1")]
    return ["--strain", f"H1={files[0]}", f"L1={files[1]}", "--ra", "1.95", "--dec", "-1.27"]


def test_a_small_pp_test_passes_and_bilby_agrees(command, read, tmp_path):
    flags = "--injections 40 --samples 400 --amplitude-scale-max 5e-21 --duration 0.1 --seed 1"
    done = command("inject", flags, "--processes 1 --outdir", tmp_path)
    assert done.status == 0
    assert "The P-P test of 40 injections passes" in done.out
    assert (tmp_path / "pp.png").read_bytes().startswith(b"\x89PNG")
    assert {row["converged"] for row in read.table(tmp_path)} == {"True"}
    ours = {row["parameter"]: float(row["p_value"]) for row in read.table(tmp_path, "p_values.csv")}
    combined = ours.pop("combined")
    assert combined > 0.01

    results = [bilby.read_in_result(str(path)) for path in read.jobs(tmp_path)]
    _, theirs = bilby.core.result.make_pp_plot(results, keys=list(ours), save=False)
    assert list(ours.values()) == pytest.approx(theirs.pvalues)
    assert combined == pytest.approx(theirs.combined_pvalue)


def test_the_pp_test_fails_when_the_noise_is_underestimated(command, tmp_path, monkeypatch):
    def overconfident(data, request):
        segments = [replace(each, acf=each.acf / 100) for each in data.segments]
        return fit(data._replace(segments=segments), request)

    fit = runner.fit
    monkeypatch.setattr(runner, "fit", overconfident)
    flags = "--injections 6 --samples 100 --amplitude-scale-max 5e-21 --duration 0.05 --no-plots"
    done = command("inject", flags, "--processes 1 --outdir", tmp_path)
    assert done.status == 0 and "The P-P test of 6 injections fails" in done.out


def test_simulated_noise_has_the_spectrum_and_covariance_that_the_analysis_assumes():
    request = Request.parse({**PLACE, "duration": 0.05, "sample_rate": 2048})
    simulation, rng = GaussianNoise.of(request), np.random.default_rng(0)
    raw = simulation.recordings(request, rng).series
    frequencies, power = signal.welch(raw["H1"].value, 4096, nperseg=4096)
    design = aLIGOZeroDetHighPower(2049, 1.0, 10).numpy()
    for low, high in pairwise([22, 100, 300, 1000]):
        band = (low <= frequencies) & (frequencies < high)
        assert np.mean(power[band] / design[band]) == pytest.approx(1, abs=0.06)
    assert abs(np.corrcoef(raw["H1"].value, raw["L1"].value)[0, 1]) < 0.02

    white = [
        linalg.solve_triangular(np.linalg.cholesky(linalg.toeplitz(s.acf)), s.strain, lower=True)
        for _ in range(10)
        for s in simulation.recordings(request, rng).observe(request).segments
    ]
    assert np.std(white) == pytest.approx(1, abs=0.05)


def test_a_tied_injection_is_the_public_waveform():
    given = {"modes": "220 330", "inclination": "sample", "psi": "sample"}
    segments, truth, *_ = add_ringdown(SILENCE, Request.parse(PLACE | given))
    amplitudes = {
        mode: truth[f"amplitude_{mode}"] * np.exp(1j * truth[f"phase_{mode}"])
        for mode in ("220", "330")
    }
    remnant = {name: truth[name] for name in ("final_mass", "final_spin")}
    plus, cross = kr.polarizations(TIMES, amplitudes, inclination=truth["theta_jn"], **remnant)
    for each in segments:
        f_plus, f_cross, _ = detector_response(each.detector, **PLACE, psi=truth["psi"])
        expected = f_plus * plus + f_cross * cross
        np.testing.assert_allclose(each.strain[1:], expected[1:], rtol=1e-8, atol=1e-32)
        power = each.strain @ np.linalg.solve(linalg.toeplitz(each.acf), each.strain)
        assert truth[f"{each.detector}_optimal_snr"] == pytest.approx(np.sqrt(power))


def test_a_free_injection_is_the_ellipse_that_its_truth_describes():
    request = Request.parse({**PLACE, "modes": "220 free1", "deviations": "220", "psi": 0.4})
    segments, truth, *_ = add_ringdown(SILENCE, request)
    kerr = kr.frequency(2, 2, 0, truth["final_spin"]) / (truth["final_mass"] * 4.92549095e-6)
    assert 2 * np.pi * truth["frequency_220"] == pytest.approx(
        kerr.real * (1 + truth["delta_f_220"])
    )
    strain = 0
    for mode in request.model.modes:
        size, phase, ellipticity, angle, frequency, tau = (
            truth[f"{kind}_{mode}"]
            for kind in ("amplitude", "phase", "ellipticity", "angle", "frequency", "damping_time")
        )
        turn = 2 * np.pi * frequency * TIMES + phase
        ellipse = np.cos(turn) + 1j * ellipticity * np.sin(turn)
        strain += size * np.exp(1j * angle - TIMES / tau) * ellipse
    for each in segments:
        f_plus, f_cross, _ = detector_response(each.detector, **PLACE, psi=0.4)
        expected = f_plus * strain.real + f_cross * strain.imag
        np.testing.assert_allclose(each.strain, expected, rtol=1e-8, atol=1e-32)


def test_amplitudes_are_gaussian_at_their_scales():
    request = Request.parse(PLACE | {"inclination": 1, "psi": 0})
    truths = [add_ringdown(SILENCE[:1], request.replace(seed=seed)).truth for seed in range(300)]
    scales = np.array([truth["amplitude_scale_220"] for truth in truths])
    assert stats.kstest(scales / 5e-20, "uniform").pvalue > 0.01
    assert stats.kstest([t["amplitude_220"] for t in truths] / scales, "rayleigh").pvalue > 0.01


def test_real_noise_keeps_clear_of_the_event(command, real_noise, read, tmp_path):
    flags = f"--t0 {GW170104} --injections 4 --samples 200 --amplitude-scale-max 5e-21"
    assert command("inject", real_noise, flags, "--no-plots --processes 1 --outdir", tmp_path).out
    rows = read.table(tmp_path)
    times = np.array([float(row["t0"]) for row in rows]) - GW170104
    assert ((times < -2.2) | (times >= 0.5)).all()
    assert np.diff(times).min() > 4
    for row in rows:
        true, found = (float(row[f"network_optimal_snr_{end}"]) for end in ("true", "q50"))
        assert found == pytest.approx(true, abs=3.5)


@pytest.mark.parametrize(
    ("spans", "count", "reach"),
    [([2, 58, 72, 148], 5, 100), ([2, 148], 12, 100), ([20, 20.9, 30, 31.1], 8, 10)],
)
def test_injections_fill_their_spans_and_avoid_a_gap(spans, count, reach):
    from gwpy.timeseries import TimeSeries

    values = 1e-21 * np.random.default_rng(5).standard_normal(150 * 512)
    values[60 * 512 : 70 * 512] = np.nan
    strain = {"H1": TimeSeries(values, t0=1e9, sample_rate=512)}
    quick = {"samples": 100, "max_evaluations": 1, "mass_range": (150, 200), "processes": 1}
    quick["duration"] = 0.2
    found = inject(strain, ra=1, dec=1, spans=1e9 + np.array(spans), injections=count, **quick)
    times = found.table["t0"].to_numpy() - 1e9
    assert len(times) == count and np.ptp(times) > reach
    assert np.diff(times).min() > 102 / 512 - 1e-6
    for time in times:
        assert any(a <= time <= b - 0.199 for a, b in np.reshape(spans, (-1, 2)))
        assert not 59.8 < time < 70


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--injections 0", "from 1 to"),
        ("--injections 2.5", "whole number"),
        ("--detectors H1 X9", "unknown detector"),
        ("--detectors H1 h1", "each detector once"),
        ("--detectors E1", "give its psd"),
        ("--detectors H1 --psd L1=psd.txt", "not among the detectors"),
        ("--psd H1=missing.txt", "missing.txt"),
        ("--channel H1=STRAIN", "no strain"),
        ("--f-min 0", "does not cover the band"),
        ("--dec 45", "degrees"),
        ("--duration 9 --sample-rate 4096", "past the limit"),
        ("--spans 1 2", "give strain too"),
        ("--zero-noise", "zero_noise applies only with imr"),
        ("--starts 0ms", "starts applies only with imr"),
    ],
)
def test_bad_input(refused, tmp_path, flags, cause):
    assert cause in refused("inject", flags, "--outdir", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "give t0"),
        (f"--t0 {GW170104}", "room for 134 segments of 0.2 s, not 200"),
        (f"--t0 {GW170104} --detectors H1", "strain names its own"),
        ("--spans 1167559930", "pairs of GPS times"),
        ("--spans 1167559930 1167559925", "ascending"),
        ("--spans 1167559930 1167559990", "run from 1167559920 to 1167559952"),
        ("--spans 1167559000 1167559100", "outside"),
    ],
)
def test_bad_input_with_real_noise(refused, real_noise, tmp_path, flags, cause):
    assert cause in refused("inject", real_noise, flags, "--outdir", tmp_path / "out")
    assert not (tmp_path / "out").exists()
