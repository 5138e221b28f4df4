"""The commands give the release's numbers, when they are given its defaults."""

import csv
import json
import re
from pathlib import Path

import pytest

import kerr_ringdown as kr
from kerr_ringdown_plugins.analysis import analyze

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

EVENT = "--strain H1=data/H1.hdf5 L1=data/L1.hdf5 --t0 1400000016.25 --ra 1.95 --dec -1.27"
SPECTRA = "--psd H1=data/psd.txt --asd L1=data/asd.txt"
SPANS = "--spans 1400000004 1400000008"
INJECTION = "--injections 1 --amplitude-scale-max 5e-21 --seed 4 --processes 1"
QUICK = "--config data/then.ini --samples 1000 --no-plots --outdir out"
ANALYSES = {
    "overtone": "--modes 220 221 --psi 0.82 --mass-range 40 140 --spin-range 0.1 0.9 --seed 3",
    "tied": f"--inclination 2.6 --psi 0.82 --amplitude-scale-max 1e-20 {SPECTRA}",
    "angles": "--inclination sample --psi sample --fits london2018 --channel H1=H1:SIM",
    "deviations": "--modes 220 221 --deviations 221 --delta-f-range -0.3 0.2 --delta-tau-range 0 0",
    "free": "--modes free1 --frequency-range 100 400 --damping-time-range 0.001 0.01 "
    "--sample-rate 1024 --duration 0.1 --f-min 30 --max-evaluations 1000000",
}


def result_in(path):
    import bilby

    return bilby.read_in_result(str(path))


def table_in(path):
    with open(path, newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_the_defaults_of_analyze(release, command):
    printed = command(f"analyze {EVENT} --config data/then.ini --outdir out")
    result = result_in("out/result.json")
    release.same_result("analyze", result)
    record = result.meta_data["kerr_ringdown"]
    release.same("analyze settings", record["settings"], rtol=0)
    assert {"format_version", "sources", "versions", "warnings", "inputs"} <= record.keys()
    assert record["converged"] and record["effective_samples"] >= 10_000
    assert f"ln B (signal against noise) = {result.log_bayes_factor:.2f}" in printed
    assert all(Path(f"out/{name}.png").exists() for name in ("mass_spin", "amplitudes", "waveform"))


@pytest.mark.parametrize("case", ANALYSES)
def test_the_flags_of_analyze(release, command, case):
    command(f"analyze {EVENT} {ANALYSES[case]} {QUICK}")
    result = result_in("out/result.json")
    release.same_result(f"analyze {case}", result)
    release.same(f"analyze {case} settings", result.meta_data["kerr_ringdown"]["settings"], rtol=0)


def test_every_setting_is_a_keyword(release, simulated, sky, tmp_path):
    from kerr_ringdown_plugins.strain import read_strain

    strain = {
        "H1": simulated / "H1.hdf5",
        "L1": read_strain(simulated / "L1.hdf5", "L1", sky["t0"]),
    }
    settings = release.gave("analyze settings", None) | {"samples": 1000, "mass_range": "40 140"}
    spectra = {"psd": {"H1": simulated / "psd.txt"}, "asd": {"L1": simulated / "asd.txt"}}
    settings |= {"first_sample": "nearest", "psd_windows": "all"}
    result = analyze(
        strain, channel={"H1": "H1:SIM"}, outdir=tmp_path, plots=False, **spectra, **settings
    )
    release.same_result("analyze keywords", result)
    assert (tmp_path / "result.json").exists() and not list(tmp_path.glob("*.png"))


def test_scan(release, command):
    command(f"scan {EVENT} --starts 0:2:2ms --reference-mass 68 --processes 1 {QUICK}")
    for row in table_in("out/table.csv"):
        name = f"scan {row['job']}"
        assert set(release.gave(f"{name} columns", list(row))) <= row.keys()
        starts = {key: float(row[key]) for key in ("start_ms", "start_M", "t0")}
        release.same(f"{name} start", starts, rtol=0, atol=1e-6)
        release.same_result(name, result_in(f"out/jobs/{row['job']}.json"))


@pytest.mark.parametrize(
    ("case", "flags"),
    [
        ("design", "--detectors H1 V1"),
        ("spectra", SPECTRA),
        ("quiet", f"{EVENT.replace('.hdf5', '_quiet.hdf5')} {SPANS}"),
        ("spans", f"{EVENT} {SPANS}"),
    ],
)
def test_a_seed_gives_the_same_injection(release, command, case, flags):
    command(f"inject {flags} {INJECTION} {QUICK}")
    result = result_in("out/jobs/injection_0000.json")
    then = release.gave(f"inject {case} truth", None)
    # Recorded noise is now taken from other times, so only the drawn parameters are the same.
    is_simulated = case in ("design", "spectra")
    for name in (name for name in then if is_simulated or "snr" not in name):
        assert result.injection_parameters[name] == pytest.approx(then[name], rel=1e-5, abs=0)
    if is_simulated:
        release.same_result(f"inject {case}", result)
    (row,) = table_in("out/table.csv")
    assert set(release.gave(f"inject {case} columns", list(row))) <= row.keys()
    assert table_in("out/p_values.csv")[-1]["parameter"] == "combined"


def test_an_injected_binary(release, command):
    binary = "--imr IMRPhenomTHM --binary mass1=39 mass2=32 distance=440 inclination=2.8"
    command(f"inject {binary} --zero-noise --starts 10M --mode-sets 220 --processes 1 {QUICK}")
    (row,) = table_in("out/table.csv")
    remnant = {key: float(row[key]) for key in ("final_mass_true", "final_spin_true")}
    release.same("inject binary remnant", remnant, rtol=1e-6)
    release.same_samples("inject binary", result_in(f"out/jobs/{row['job']}.json").posterior)


@pytest.mark.parametrize("flags", ["", "--modes 220 2m20 220x220 --fits london2018"])
def test_modes(release, command, flags):
    rows = command(f"modes --mass 68 --spin 0.69 {flags}").splitlines()[1:]
    found = {row.split()[0]: [float(x) for x in re.findall(r"\d+\.\d+", row)] for row in rows}
    release.same(f"modes {flags}", found, rtol=1e-5)


def test_learn(release, command):
    energy = "learn data/runs.csv --target Energy --inputs mass spin"
    for flags in (
        "",
        "--format latex",
        "--max-degree 1 --weights weight --decimal .",
        "--max-terms 2",
        "--accuracy 0.1 --folds 3",
    ):
        release.same(f"learn {flags}", command(f"{energy} {flags}"))
    assert "def " in command(f"{energy} --format python")
    assert "double " in command(f"{energy} --format c")
    ratio = "learn data/runs.csv --target ratio --inputs mass spin --rational --allow-poles"
    release.same("learn ratio", command(f"{ratio} --save model.json --plot model.png"))
    assert kr.load_model("model.json")([1, 0.5]) == pytest.approx(0.8)
    assert Path("model.png").exists()


@pytest.mark.parametrize(
    "flags",
    [
        "data/rhOverM.h5",
        "data/rhOverM.h5 --group Conjugated.dir --conjugate --modes 220 221 --multipoles 22 "
        "--origin 2 --start 5 --stop 60 --fits london2018 --mass 0.952",
        "22=data/Y_l2_m2.dat data/Y_l3_m2.dat --modes 220 320 --no-mixing --mass 0.952 "
        "--spin 0.692 --scan 10 20 10",
    ],
    ids=["default", "window", "text"],
)
def test_fit_nr(release, command, flags):
    """The release took the largest sample for the peak, and always started at 20."""
    command(f"fit-nr --origin -1.5 --start 20 {flags} --no-plots --outdir out")
    fit = json.loads(Path("out/fit.json").read_text())
    for key in ("format_version", "kerr_ringdown_version", "files", "warnings"):
        del fit[key]
    release.same(f"fit-nr {flags}", fit, rtol=1e-4, atol=1e-9)
