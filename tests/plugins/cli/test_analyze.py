import hashlib
import json
import subprocess
import sys

import bilby
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

from kerr_ringdown_plugins.analysis import analyze
from kerr_ringdown_plugins.cli import main

SKY = {"t0": 1126259462.4083147, "ra": 1.95, "dec": -1.27, "psi": 0.82}
QUICK = {**SKY, "samples": 500}


def words_for(files):
    words = ["analyze", "--strain", *(f"{name}={path}" for name, path in files.items())]
    return words + [word for name, value in SKY.items() for word in (f"--{name}", str(value))]


@pytest.fixture(scope="module")
def command(simulated_files):
    return words_for(simulated_files)


@pytest.fixture(scope="module")
def saved(command, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    assert main([*command, "--samples", "300", "--no-plots", "--outdir", str(folder)]) == 0
    return folder


@pytest.fixture(scope="module")
def reference_run(gw150914_files, tmp_path_factory):
    command = words_for(gw150914_files)
    folder = tmp_path_factory.mktemp("run") / "new" / "gw150914"
    flags = ["--modes", "220", "221", "--mass-range", "40", "140", "--outdir", str(folder)]
    # As the reference was conditioned, and with its priors.
    flags += ["--sample-rate", "2048", "--first-sample", "nearest", "--psd-windows", "all"]
    flags += ["--spin-range", "0", "0.99", "--amplitude-scale-max", "5e-20", "--duration", "0.2"]
    flags += ["--f-min", "20"]
    done = subprocess.run(
        [sys.executable, "-m", "kerr_ringdown_plugins.cli", *command, *flags],
        capture_output=True,
        text=True,
        check=True,
    )
    return folder, done


def test_gw150914_from_the_raw_files(reference_run, gw150914_files):
    folder, done = reference_run
    result = bilby.read_in_result(folder / "result.json")
    quantiles = result.posterior.quantile([0.05, 0.5, 0.95])
    np.testing.assert_allclose(quantiles["final_mass"], [60.8, 75.2, 90.3], atol=2)
    np.testing.assert_allclose(quantiles["final_spin"], [0.408, 0.752, 0.902], atol=0.05)
    assert result.log_bayes_factor == pytest.approx(62.12, abs=2)
    assert 0 < result.log_evidence_err < 0.05 and result.sampling_time.total_seconds() > 0
    assert result.posterior["final_mass"].nunique() >= 10_000
    assert result.priors["final_mass"].maximum == 140
    record = result.meta_data["kerr_ringdown"]
    assert record["versions"]["bilby"] == bilby.__version__
    for name, path in gw150914_files.items():
        assert record["inputs"][name]["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert "network_matched_filter_snr" in done.stdout and " 75." in done.stdout
    assert done.stderr.count("warning") == 1 and "would bias this fit" in done.stderr
    pictures = sorted(folder.glob("*.png"))
    assert [path.stem for path in pictures] == ["amplitudes", "mass_spin", "waveform"]
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in pictures)


def test_a_result_reruns_from_its_own_record(saved):
    path = saved / "result.json"
    samples = bilby.read_in_result(path).posterior
    np.testing.assert_allclose(analyze(config=path).posterior, samples, rtol=1e-6, atol=1e-27)
    assert analyze(config=path, seed=1).posterior["final_mass"][0] != samples["final_mass"][0]


def test_a_result_is_never_overwritten(saved, command, capsys):
    folder = saved
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main([*command, "--outdir", str(folder)]) == 1
    assert "already holds a result" in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_settings_from_a_file(simulated_files, tmp_path, encoding):
    for name, path in simulated_files.items():
        (tmp_path / f"à {name}.hdf5").symlink_to(path)
    lines = ["[analysis]", "version = 1", 'strain = H1="à H1.hdf5" L1="à L1.hdf5"  # both']
    lines += [f"{name} = {value}" for name, value in QUICK.items()]
    lines += ["", "Modes: 220, 221", "mass-range = 40 140", "seed = 5"]
    (tmp_path / "run.ini").write_bytes("\r\n".join(lines).encode(encoding))
    flags = ["--config", str(tmp_path / "run.ini"), "--seed", "6", "--no-plots"]
    assert main(["analyze", *flags, "--outdir", str(tmp_path)]) == 0
    expected = analyze(simulated_files, modes=[220, 221], mass_range=(40, 140), seed=6, **QUICK)
    assert bilby.read_in_result(tmp_path / "result.json").posterior.equals(expected.posterior)


def test_series_and_files_give_one_posterior(simulated_files, tmp_path):
    series = {k: TimeSeries.read(path) for k, path in simulated_files.items()}
    np.savetxt(
        tmp_path / "H1.csv", np.c_[series["H1"].times.value, series["H1"].value], delimiter=","
    )
    expected = analyze(simulated_files, **QUICK)
    found = analyze({"H1": tmp_path / "H1.csv", "L1": series["L1"]}, **QUICK)
    assert found.posterior.equals(expected.posterior)


def test_own_spectra_as_psd_and_asd(gw150914_files, tmp_path):
    files = {"psd": {}, "asd": {}}
    for name, path in gw150914_files.items():
        psd = TimeSeries.read(path, format="hdf5.gwosc").psd(4, 2, window="hann", method="median")
        for kind, values in (("psd", psd.value), ("asd", np.sqrt(psd.value))):
            files[kind][name] = tmp_path / f"{name}_{kind}.txt"
            np.savetxt(files[kind][name], np.c_[psd.frequencies.value, values])
    values = [
        analyze(gw150914_files, **QUICK, **options).log_bayes_factor
        for options in ({"psd": files["psd"]}, {"asd": files["asd"]}, {})
    ]
    assert values[0] == pytest.approx(values[1], abs=1e-4)
    assert 1e-3 < abs(values[0] - values[2]) < 8


def test_a_spectrum_without_the_datas_lines_warns(gw150914_files):
    curve = bilby.gw.detector.PowerSpectralDensity(psd_file="aLIGO_early_psd.txt").psd_file
    with pytest.warns(UserWarning, match="whitened residual"):
        analyze(gw150914_files, psd={"H1": curve, "L1": curve}, **QUICK)


def test_data_in_other_units_are_refused(simulated_files):
    scaled = TimeSeries.read(simulated_files["H1"]) * 2.0**69
    with pytest.raises(ValueError, match=r"H1 .* not a strain"):
        analyze({**simulated_files, "H1": scaled}, **QUICK)


@pytest.mark.parametrize("duration", [0.001, 0.05])
def test_a_short_segment_warns(gw150914_files, duration):
    with pytest.warns(UserWarning, match="too short"):
        analyze(gw150914_files, modes="220 221", duration=duration, **QUICK)


def test_every_kind_of_mode_with_its_plots(command, tmp_path):
    flags = ["--modes", "220", "2m20,220x220", "free1", "--deviations", "220", "--samples", "300"]
    flags += ["--delta-tau-range", "0", "0", "--inclination", "3.1416", "--outdir", str(tmp_path)]
    assert main([*command, *flags]) == 0
    result = bilby.read_in_result(tmp_path / "result.json")
    assert {"amplitude_2m20", "phase_220x220", "frequency_free1"} <= set(result.posterior)
    assert set(result.fixed_parameter_keys) == {"delta_tau_220", "theta_jn", "psi"}
    assert (tmp_path / "spectrum.png").exists() and (tmp_path / "deviations.png").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--t0 1126259500", "1126259500"),
        ("--ra 111.7", "degrees"),
        ("--inclination 45", "degrees"),
        ("--dec nan", "dec"),
        ("--modes 220 220", "twice"),
        ("--modes 880", "880"),
        ("--mass-range 140 40", "mass_range"),
        ("--mass-range 0 40", "mass_range"),
        ("--spin-range 0 1.1", "spin_range"),
        ("--deviations 220 --delta-f-range -1 1", "delta_f_range"),
        ("--delta-f-range -1e-1 1e-1", "no effect"),
        ("--amplitude-scale-max 5", "amplitude_scale_max"),
        ("--seed -1", "seed"),
        ("--sample-rate 10000000 --duration 0.001", "sample_rate must be in [0, 131072]"),
        ("--modes " + " ".join(f"7{m}{n}" for m in range(7) for n in range(8)), "limit of 24"),
        ("--duration 0", "duration"),
        ("--psd V1=noise.txt", "V1"),
        ("--strain H1=again.hdf5", "twice"),
        ("--strain V1=absent.hdf5", "absent.hdf5"),
        ("--strain absent.hdf5", "DETECTOR="),
        ("--config absent.ini", "absent.ini"),
    ],
)
def test_bad_input_gets_one_line(command, tmp_path, capsys, flags, cause):
    assert main([*command, *flags.split(), "--outdir", str(tmp_path / "out")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mass_rnage = 40 140", "did you mean mass_range"),
        ("seed = 1\nseed = 2", "seed is set twice"),
        ("220 221", "line 1"),
        ("version = 2", "version 2"),
        (json.dumps({"posterior": 1}), "not a whole result"),
    ],
)
def test_bad_settings_files(simulated_files, tmp_path, text, cause):
    (tmp_path / "run.ini").write_text(text)
    with pytest.raises(ValueError, match=cause):
        analyze(simulated_files, config=tmp_path / "run.ini", **SKY)
