import importlib
import os
import shutil
import sys
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby_pipe.utils import DataDump

from kerr_ringdown_plugins.bilby import TimeDomainLikelihood


@pytest.fixture
def run_program(root, gw150914_files, tmp_path, monkeypatch, offline):
    """Run one of bilby_pipe's programs in this process, in a folder laid out as run.sh does it."""
    shutil.copytree(root / "examples" / "bilby_pipe", tmp_path, dirs_exist_ok=True)
    for name, path in gw150914_files.items():
        (tmp_path / f"{name}.hdf5").symlink_to(path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    def run(module, *options):
        monkeypatch.setattr(sys, "argv", [module, *options])
        importlib.import_module(f"bilby_pipe.{module}").main()
        return tmp_path / "outdir"

    return run


def test_local_run_measures_gw150914(run_example, gw150914_files, tmp_path):
    folder = tmp_path / "run"
    run_example("bilby_pipe/run.sh", *gw150914_files.values(), folder, "--local")
    (path,) = (folder / "outdir" / "result").glob("*_result.hdf5")
    result = bilby.read_in_result(str(path))
    assert result.sampler == "kerr_ringdown"
    assert result.meta_data["likelihood"]["likelihood_class"] == "TimeDomainLikelihood"
    assert result.search_parameter_keys == [
        "final_mass",
        "final_spin",
        "amplitude_220",
        "phase_220",
    ]
    # Wang et al., arXiv:2310.19645, find 70.7 (56.7 to 85.0) and 0.65 (0.22 to 0.85).
    assert result.posterior["final_mass"].median() == pytest.approx(70.7, abs=5)
    assert result.posterior["final_spin"].median() == pytest.approx(0.65, abs=0.12)
    assert result.log_bayes_factor > 20


@pytest.mark.parametrize(
    ("scheduler", "master", "mark"),
    [("condor", "dag_gw150914.submit", "Parent"), ("slurm", "slurm_gw150914_master.sh", "sbatch")],
)
def test_writes_a_submission_and_runs_nothing(run_program, scheduler, master, mark):
    outdir = run_program("main", "gw150914.ini", "--scheduler", scheduler)
    submission = (outdir / "submit" / master).read_text()
    assert mark in submission and "_generation" in submission and "_analysis_H1L1" in submission
    settings = (outdir / "gw150914_config_complete.ini").read_text()
    assert "=kerr_ringdown_plugins.bilby.fd_220\n" in settings
    assert "=kerr_ringdown_plugins.bilby.TimeDomainLikelihood\n" in settings
    assert not [*outdir.glob("data/*"), *outdir.glob("result/*")]


def test_an_injection_into_real_data_needs_only_the_manuals_placeholders(run_program, root):
    manual = (root / "docs" / "pipelines.md").read_text()
    (lines,) = [block for block in manual.split("```") if "injection-dict" in block]
    with open("gw150914.ini", "a") as ini:
        ini.write(lines.removeprefix("ini"))
    run_program("main", "gw150914.ini")
    options = "--idx", "0", "--label", "injected", "--trigger-time", "1126259462.41002"
    outdir = run_program("data_generation", "outdir/gw150914_config_complete.ini", *options)
    dump = DataDump.from_pickle(outdir / "data" / "injected_data_dump.pickle")
    truth = dump.meta_data["injection_parameters"]
    place = {name: truth[name] for name in ("ra", "dec", "psi")}
    likelihood = TimeDomainLikelihood(
        dump.interferometers, modes="220", t0=truth["geocent_time"] + 0.002, **place
    )
    masses, sizes, phases = np.ix_(range(50, 90), np.arange(1, 40) * 1e-21, np.arange(0, 6.3, 0.1))
    point = {"final_mass": masses, "amplitude_220": sizes, "phase_220": phases}
    ratios = likelihood.log_likelihood_ratio({**point, "final_spin": 0.69, "theta_jn": 2.6})
    assert ratios.max() > 100
    assert masses.flat[ratios.max((1, 2)).argmax()] == pytest.approx(truth["final_mass"], abs=2)


def test_a_missing_file_starts_no_search_for_data(run_example, gw150914_files, tmp_path):
    arguments = gw150914_files["H1"], tmp_path / "absent.hdf5", tmp_path / "run", "--local"
    done = run_example("bilby_pipe/run.sh", *arguments, status=1)
    assert "there is no file" in done.stderr
    assert not (tmp_path / "run").exists()


def test_an_ini_gives_calibration_a_sampled_sky_and_a_theory(run_program):
    ini, prior = Path("gw150914.ini"), Path("gw150914.prior")
    lines = "calibration-model = CubicSpline\nwaveform-arguments-dict = {spectrum: kerr-newman}\n"
    for part in ("amplitude", "phase"):
        lines += f"spline-calibration-{part}-uncertainty-dict = {{H1: 0.1, L1: 0.1}}\n"
    text = ini.read_text().replace("{duration: 0.2}", "{duration: 0.2, ra: 1.95, dec: -1.27}")
    ini.write_text(text.replace("samples: 5000", "samples: 500") + lines)
    text = prior.read_text().replace("ra = 1.95", "ra = Uniform(minimum=1.5, maximum=2.5)")
    prior.write_text(text + "final_charge = Uniform(minimum=0, maximum=1)\n")
    run_program("main", "gw150914.ini")
    settings = "outdir/gw150914_config_complete.ini", "--label", "all"
    run_program("data_generation", *settings, "--idx", "0", "--trigger-time", "1126259462.41002")
    options = "--data-dump-file", "outdir/data/all_data_dump.pickle", "--detectors", "H1"
    run_program("data_analysis", *settings, *options, "--detectors", "L1")
    (path,) = Path("outdir/result").glob("*_result.hdf5")
    result = bilby.read_in_result(str(path))
    assert {"ra", "final_charge", "recalib_L1_phase_9"} <= {*result.search_parameter_keys}
    assert result.posterior["ra"].std() < 0.2 and result.log_bayes_factor > 20
    assert np.hypot(result.posterior["final_spin"], result.posterior["final_charge"]).max() < 1
