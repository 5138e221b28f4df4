import json
import re

import bilby
import lal
import numpy as np
import pytest
from matplotlib.figure import Figure

from kerr_ringdown_plugins.analysis import plot, scan
from kerr_ringdown_plugins.fitting.starts import Starts

T0 = 1126259462.4083147
PLACE = {"t0": T0, "ra": 1.95, "dec": -1.27}


def test_gw150914(command, scan_of, gw150914_files, read, tmp_path):
    grid = "--starts -4 0 M --reference-mass 68 --mode-sets 220 220+221 --samples 4000"
    grid += " --sample-rate 2048 --first-sample nearest --psd-windows all"
    grid += " --spin-range 0 0.99 --amplitude-scale-max 5e-20 --duration 0.2"
    done = command(scan_of(gw150914_files, grid), "--processes 1 --outdir", tmp_path / "scan")
    assert done.status == 0
    assert "4/4" in done.err
    rows = {row["job"]: row for row in read.table(tmp_path / "scan")}
    assert list(rows) == ["220_at_-4M", "220+221_at_-4M", "220_at_0M", "220+221_at_0M"]

    # From a grid over the likelihood of the ringdown package.
    both = rows["220+221_at_0M"]
    masses = [float(both[f"final_mass_q{percent}"]) for percent in ("05", "50", "95")]
    assert masses == pytest.approx([60.8, 75.2, 90.3], abs=1)
    assert float(both["log_bayes_factor"]) == pytest.approx(62.12, abs=0.1)

    early, alone = rows["220+221_at_-4M"], rows["220_at_-4M"]
    assert float(early["t0"]) - T0 == pytest.approx(-4 * 68 * lal.MTSUN_SI, abs=3e-7)
    assert float(early["start_ms"]) == pytest.approx(-4e3 * 68 * lal.MTSUN_SI)
    gain = float(early["log_bayes_factor"]) - float(alone["log_bayes_factor"])
    assert float(early["log_bayes_factor_over_220"]) == gain
    assert "ln B over 220" in done.out and f" {gain:+.2f} " in done.out
    assert alone["log_bayes_factor_over_220"] == alone["amplitude_221_q50"] == ""

    mass_panel, _, evidence_panel = plot(tmp_path / "scan")["scan"].axes
    drawn = {line.get_label(): line for line in mass_panel.lines + evidence_panel.lines}
    assert drawn["220+221"].get_xydata()[1].tolist() == [0, masses[1]]
    assert drawn["221 added to 220"].get_xydata()[0].tolist() == [-4, gain]
    for name in ("scan.png", "modes.png", "regions.png"):
        assert (tmp_path / "scan" / name).read_bytes().startswith(b"\x89PNG")

    path = tmp_path / "scan" / "jobs" / "220+221_at_-4M.json"
    assert command("analyze --no-plots --config", path, "--outdir", tmp_path / "one").status == 0
    job = bilby.read_in_result(str(path))
    single = bilby.read_in_result(str(tmp_path / "one" / "result.json"))
    assert job.log_bayes_factor == pytest.approx(single.log_bayes_factor, abs=1e-9)
    assert list(job.posterior) == list(single.posterior)
    np.testing.assert_allclose(job.posterior["final_mass"], single.posterior["final_mass"], 1e-6)
    assert job.meta_data["kerr_ringdown"]["inputs"] == single.meta_data["kerr_ringdown"]["inputs"]


def test_a_job_does_not_depend_on_the_others(command, simulated_files, undisturbed, read, tmp_path):
    config = tmp_path / "scan.ini"
    config.write_text(
        f"strain = H1='{simulated_files['H1']}' L1='{simulated_files['L1']}'\n"
        f"t0 = {T0}\nra = 1.95\ndec = -1.27\npsi = 0.82\nmass-range = 40 140\nsamples = 300\n"
        "duration = 0.1\nstarts = [2.50 ms]\nmode-sets = 220\n"
    )
    done = command("scan --no-plots --config", config, "--outdir", tmp_path / "one")
    assert done.status == 0
    name = "220_at_2.5ms.json"
    assert read.posteriors(tmp_path / "one") == {name: read.posteriors(undisturbed)[name]}
    records = [json.loads(path.read_text())["meta_data"] for path in read.jobs(undisturbed)]
    assert len({record["kerr_ringdown"]["settings"]["seed"] for record in records}) == 8


def test_poor_jobs_show_everywhere(command, scan_of, simulated_files, read, tmp_path):
    # The spectrum is a hundredth of the noise, which conditioning warns of.
    np.savetxt(tmp_path / "psd.txt", [[10, 1e-48], [1024, 1e-48]])
    grid = "--starts 0ms --mode-sets free1 220 220+free1 --max-evaluations 1 --processes 1"
    words = [*scan_of(simulated_files, grid), "--psd", f"H1={tmp_path / 'psd.txt'}"]
    for _ in ("first run", "run with nothing left to do"):
        done = command(words, "--outdir", tmp_path / "scan")
        assert done.out.count("NOT CONVERGED") == 3
        assert "ln B over free1" in done.out
        assert len(re.findall(r"\d\.\d\d\?", done.out)) == 3 + 2  # against noise, and over each set
        assert done.err.count("220_at_0ms and 220+free1_at_0ms: the integration has not conv") == 1
        assert done.err.count("noise is underestimated") == 1
    for row in read.table(tmp_path / "scan"):
        assert row["converged"] == "False"
        assert "has not converged" in row["warnings"]
        assert "noise is underestimated" in row["warnings"]
    figures = plot(tmp_path / "scan")
    assert isinstance(figures["regions"], Figure)
    for axes in figures["scan"].axes:
        assert "not converged" in [line.get_label() for line in axes.lines]


@pytest.mark.parametrize(
    ("given", "offsets", "unit"),
    [
        ("0:0.3:0.1ms", (0, 0.1, 0.2, 0.3), "ms"),
        (["2", "-1", "0:2:1", "ms"], (-1, 0, 1, 2), "ms"),
        ("[-0.0M, 5M, 10:14:3M]", (0, 5, 10, 13), "M"),
    ],
)
def test_starts(given, offsets, unit):
    starts = Starts.parse("starts", given).scaled(70)
    assert (starts.offsets, starts.unit) == (offsets, unit)
    for offset in offsets:
        columns = starts.columns(offset)
        assert columns["start_ms"] == pytest.approx(columns["start_M"] * 70e3 * lal.MTSUN_SI)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_settings_go_to_the_sets_that_they_apply_to(simulated_files):
    given = {"deviations": "221", "frequency_range": "100 300", "mass_range": "50 90"}
    given |= {"starts": "0ms", "mode_sets": "220 220+221 free1", "max_evaluations": 1}
    found = scan(simulated_files, **PLACE, **given, samples=100, processes=1)
    alone, both, free = found.results.values()
    assert alone.search_parameter_keys == ["final_mass", "final_spin", "amplitude_scale_220"]
    assert "delta_f_221" in both.search_parameter_keys
    for prior, ends in (
        (both.priors["final_mass"], (50, 90)),
        (free.priors["frequency_free1"], (100, 300)),
    ):
        assert (prior.minimum, prior.maximum) == ends


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "give starts"),
        ("--starts 0 1 2", "one unit"),
        ("--starts 1ms 2M --reference-mass 70", "one unit"),
        ("--starts 0:10:2M --t0 1126259470", "need reference_mass"),
        ("--starts 0M --reference-mass -70", "reference_mass must be positive"),
        ("--starts 0:5ms", "cannot read '0:5'"),
        ("--starts nan ms", "cannot read 'nan'"),
        ("--starts 5:0:1ms", "from FIRST up to LAST"),
        ("--starts 0:5:0ms", "positive STEP"),
        ("--starts 0:5:1e-9ms", "more than 100000"),
        ("--starts 0 0.0001 ms", "under a microsecond"),
        ("--starts 1126259462.41ms", "offsets from t0"),
        ("--starts 0 5000 ms --t0 1126259475", "outside"),
        ("--starts 0 2900 ms --t0 1126259475", "on each side"),
        ("--starts 0ms --t0 1126259400", "outside"),
        ("--starts 0ms --ra 112", "degrees"),
        ("--starts 0ms --mode-sets 220+221 221+220", "each set once"),
        ("--starts 0ms --mode-sets 220+abc", "cannot read the mode"),
        ("--starts 0ms --mode-sets 220 --modes 220", "not both"),
        ("--starts 0ms --mode-sets 220 220+221 --deviations 330", "not among the modes"),
        ("--starts 0ms --mode-sets 220 220+221 --frequency-range 1 2", "has no effect"),
        ("--starts 0ms --processes 0", "at least 1"),
        ("--starts 0ms --processes many", "processes must be"),
        ("--starts 0ms --processes 2 --scheduler unused", "not both"),
    ],
)
def test_bad_input(refused, scan_of, simulated_files, tmp_path, flags, cause):
    assert cause in refused(scan_of(simulated_files, flags), "--outdir", tmp_path / "scan")
    assert not (tmp_path / "scan").exists()


def test_bad_files(refused, scan_of, simulated_files, tmp_path):
    cut = tmp_path / "cut.hdf5"
    cut.write_bytes(simulated_files["H1"].read_bytes()[:100_000])
    assert "cut.hdf5" in refused(scan_of({"H1": cut}), "--outdir", tmp_path / "scan")
    swapped = scan_of({"H1": simulated_files["L1"]})
    assert "not of H1" in refused(swapped, "--outdir", tmp_path / "scan")
