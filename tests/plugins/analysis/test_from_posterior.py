"""Settings that the data or a posterior decide: the peak, the sky, the start and the rate."""

import h5py
import lal
import numpy as np
import pandas
import pytest
from gwpy.frequencyseries import FrequencySeries
from gwpy.timeseries import TimeSeries

from kerr_ringdown_plugins.analysis import analyze, inject, load, scan
from kerr_ringdown_plugins.cli import main
from kerr_ringdown_plugins.posteriors import read_posterior
from kerr_ringdown_plugins.strain import detector_response

T0 = 1126259462.4083147
QUICK = {"ra": 1.95, "dec": -1.27, "samples": 200}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def record(result):
    return result.meta_data["kerr_ringdown"]


def arrival(settings, detector):
    return (
        settings["t0"] + detector_response(detector, *map(settings.get, ("t0", "ra", "dec")), 0)[2]
    )


@pytest.fixture(scope="module")
def posterior(data_dir):
    return data_dir / "imr" / "gw150914_posteriors_thinned.hdf"


@pytest.fixture(scope="module")
def remnant(tmp_path_factory):
    path, rng = tmp_path_factory.mktemp("remnant") / "remnant.csv", np.random.default_rng(0)
    samples = {"final_mass": rng.normal(68, 1, 501), "final_spin": rng.normal(0.69, 0.01, 501)}
    pandas.DataFrame(samples).to_csv(path, index=False)
    return path


def test_gw150914_from_its_files_alone(gw150914_files, posterior, tmp_path, capsys):
    words = ["analyze", "--strain", *(f"{d}={path}" for d, path in gw150914_files.items())]
    flags = [
        "--modes",
        "220",
        "221",
        "--start",
        "0M",
        "--samples",
        "300",
        "--duration",
        "0.25",
        "--no-plots",
        "--outdir",
    ]
    assert main([*words, "--posterior", str(posterior), *flags, str(tmp_path)]) == 0
    result, printed = load(tmp_path), capsys.readouterr().out
    settings, choices = record(result)["settings"], record(result)["choices"]
    # The papers' peak in H1, and L1's 6.9 ms before it.
    assert arrival(settings, "H1") == pytest.approx(1126259462.4232, abs=1e-3)
    assert arrival(settings, "L1") == pytest.approx(1126259462.4163, abs=1e-3)
    assert settings["duration"] == 0.25 and "duration" not in choices
    assert choices["reference_mass"]["value"] == pytest.approx(68.5, abs=0.5)
    # Thirty times a strain of the order of the published peak, 1e-21 in a detector.
    assert 3e-20 < settings["amplitude_scale_max"] < 1.2e-19
    for name in ("t0", "ra", "dec"):
        assert choices[name]["value"] == settings[name]
        assert f"--{name} {settings[name]}" in printed
    assert 60 < result.posterior["final_mass"].median() < 85
    assert analyze(config=tmp_path / "result.json").posterior.equals(result.posterior)


def test_a_posterior_with_no_time(gw150914_files, posterior, tmp_path):
    samples = pandas.DataFrame(dict(read_posterior(posterior).samples))
    columns = ["mass_1", "mass_2", "spin_1z", "spin_2z", "ra", "dec", "theta_jn"]
    samples[columns].to_csv(tmp_path / "samples.csv", index=False)
    found = analyze(gw150914_files, posterior=tmp_path / "samples.csv", start="10M", samples=200)
    mass = record(found)["choices"]["reference_mass"]["value"]
    expected = 1126259462.4232 + 10 * mass * lal.MTSUN_SI
    assert arrival(record(found)["settings"], "H1") == pytest.approx(expected, abs=1e-3)


def test_a_posterior_of_another_event(data_dir, posterior):
    files = {d: next(data_dir.glob(f"strain/*-{d}_*-1167559920-32.hdf5")) for d in ("H1", "L1")}
    with pytest.raises(ValueError, match="another event"):
        analyze(files, posterior=posterior)


def test_the_remnant_alone_gives_the_reference_mass(simulated_files, remnant):
    found = scan(simulated_files, posterior=remnant, t0=T0, starts="5M", processes=1, **QUICK)
    median = pandas.read_csv(remnant)["final_mass"].median()
    assert found.table["t0"][0] - T0 == pytest.approx(5 * median * lal.MTSUN_SI, abs=3e-7)
    assert found.record["choices"]["mass_range"]["value"] == pytest.approx(
        [median / 2, 2 * median], 0.01
    )
    with pytest.raises(ValueError, match="lacks mass_1"):
        analyze(simulated_files, posterior=remnant)


def test_the_spectra_of_a_chosen_label(simulated_files, remnant, tmp_path):
    samples, frequencies = pandas.read_csv(remnant).to_records(index=False), np.arange(10.0, 1025)
    power = 4e-47 * ((45 / frequencies) ** 4 + 1 + (frequencies / 400) ** 2)
    with h5py.File(tmp_path / "samples.h5", "w") as file:
        for label, factor in (("C01:A", 1.0), ("C01:B", 1.2)):
            file[f"{label}/posterior_samples"] = samples
            for detector in simulated_files:
                file[f"{label}/psds/{detector}"] = np.c_[frequencies, factor * power]
    given = {"t0": T0, "mass_range": (40, 140), **QUICK}
    chosen = {"posterior": tmp_path / "samples.h5", "posterior_label": "C01:B"}
    found = analyze(
        simulated_files, **chosen, posterior_spectra=True, outdir=tmp_path, plots=False, **given
    )
    psd = FrequencySeries(1.2 * power, frequencies=frequencies)
    expected = analyze(simulated_files, psd=dict.fromkeys(simulated_files, psd), **given)
    assert found.log_noise_evidence == pytest.approx(expected.log_noise_evidence, rel=1e-9)
    assert analyze(config=tmp_path / "result.json").posterior.equals(found.posterior)


@pytest.mark.parametrize("t0", ["L1=1126259462.4165", {"L1": 1126259462.4165}])
def test_t0_in_a_detectors_time(simulated_files, t0):
    settings = record(analyze(simulated_files, t0=t0, **QUICK))["settings"]
    assert arrival(settings, "L1") == pytest.approx(1126259462.4165, abs=3e-7)


def test_the_native_rate_and_midpoint_samples(simulated_files):
    strain = {d: TimeSeries.read(path) for d, path in simulated_files.items()}
    strain["H1"] = strain["H1"].resample(4096)
    options = {"sample_rate": "native", "first_sample": "Midpoint", "fits": "Learned"}
    found = record(analyze(strain, t0=T0, **options, **QUICK))
    assert (found["settings"]["sample_rate"], found["settings"]["first_sample"]) == (
        2048,
        "midpoint",
    )
    for segment in found["segments"].values():
        assert segment["first_and_last_time"][0] == pytest.approx(0.5 / 2048, abs=1e-9)


def test_several_files_for_one_detector(simulated_files, tmp_path):
    whole = TimeSeries.read(simulated_files["H1"])
    for name, part in (("a.hdf5", whole[:30000]), ("b.hdf5", whole[30000:])):
        part.write(tmp_path / name)
    found = analyze([f"H1={tmp_path / 'a.hdf5'},{tmp_path / 'b.hdf5'}"], t0=T0, **QUICK)
    assert found.posterior.equals(analyze({"H1": whole}, t0=T0, **QUICK).posterior)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"posterior_label": "C01"}, "posterior_label needs a posterior"),
        ({"posterior_spectra": True}, "posterior_spectra needs a posterior"),
        ({"posterior": "REMNANT", "posterior_spectra": True}, "no spectrum of H1"),
        ({"posterior": 3}, "must be a file"),
        ({"start": "6M", "t0": T0 + 5}, "need reference_mass"),
        ({"start": "0 1 ms"}, "one time"),
        ({"sampled_sky": True}, "needs a posterior"),
        ({"spectrum": "parspec-p4"}, "needs a redshift"),
        ({"t0": "X9=1126259462.4"}, "unknown detector"),
        ({"first_sample": "last"}, "nearest, next, midpoint"),
    ],
)
def test_bad_input(simulated_files, remnant, options, cause):
    options = {name: remnant if value == "REMNANT" else value for name, value in options.items()}
    with pytest.raises(ValueError, match=cause):
        analyze(simulated_files, **{"t0": T0, **QUICK, **options})


def test_inject_refuses_a_posterior(remnant):
    with pytest.raises(ValueError, match="posterior does not apply"):
        inject(posterior=remnant)
