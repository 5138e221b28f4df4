import bilby
import pytest

SHORT = (
    "{nlive: 150, sample: unif, bootstrap: 0, enlarge: 1.5, dlogz: 0.5, check_point_plot: False}"
)


def test_local_run_measures_gw150914(run_example, gw150914_files, tmp_path):
    folder = tmp_path / "run"
    options = "--local", "--sampler-kwargs", SHORT
    run_example("bilby_pipe/run.sh", *gw150914_files.values(), folder, *options)
    (path,) = (folder / "outdir" / "result").glob("*_result.hdf5")
    result = bilby.read_in_result(str(path))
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
def test_writes_a_submission_and_runs_nothing(
    run_example, gw150914_files, tmp_path, scheduler, master, mark
):
    folder = tmp_path / "run"
    run_example("bilby_pipe/run.sh", *gw150914_files.values(), folder, "--scheduler", scheduler)
    outdir = folder / "outdir"
    submission = (outdir / "submit" / master).read_text()
    assert mark in submission and "_generation" in submission and "_analysis_H1L1" in submission
    settings = (outdir / "gw150914_config_complete.ini").read_text()
    assert "=kerr_ringdown_plugins.bilby.fd_220\n" in settings
    assert "=kerr_ringdown_plugins.bilby.TimeDomainLikelihood\n" in settings
    assert not [*outdir.glob("data/*"), *outdir.glob("result/*")]


def test_a_missing_file_starts_no_search_for_data(run_example, gw150914_files, tmp_path):
    arguments = gw150914_files["H1"], tmp_path / "absent.hdf5", tmp_path / "run", "--local"
    done = run_example("bilby_pipe/run.sh", *arguments, status=1)
    assert "there is no file" in done.stderr
    assert not (tmp_path / "run").exists()
