"""The search for modes: what it names, its trials, its folder, and bad input."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

from kerr_ringdown_plugins.analysis import analyze, identify, load, plot, report
from kerr_ringdown_plugins.cli import main
from kerr_ringdown_plugins.report.search import findings
from kerr_ringdown_plugins.strain import detector_response
from kerr_ringdown_plugins.studies.trials import TrialJob

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SKY = {"t0": 1126259462.4083147, "ra": 1.95, "dec": -1.27, "psi": 0.82}
QUICK = SKY | {"mass_range": "40 140", "duration": 0.1, "samples": 300, "start": "0 ms"}
ASKED = QUICK | {"candidates": "221 330 220x220", "trials": 99, "processes": 1}


@pytest.fixture(scope="module")
def with_330(simulated_files, tmp_path_factory):
    """The simulated 220 mode, and Leaver's 330 of the same black hole."""
    folder, files = tmp_path_factory.mktemp("with_330"), {}
    for name, path in simulated_files.items():
        series, (plus, cross, delay) = TimeSeries.read(path), detector_response(name, *SKY.values())
        times = (series.t0.value - SKY["t0"] - delay) + np.arange(len(series)) / 2048
        wave = np.exp((2j * np.pi * 397.8 - 1 / 4.02e-3) * np.maximum(times, -0.002))
        series.value[:] += 2e-21 * (plus * wave.real + cross * wave.imag) * (times >= -0.002)
        series.write(files.setdefault(name, folder / f"{name}.hdf5"))
    return files


@pytest.fixture(scope="module")
def saved(with_330, tmp_path_factory):
    folder = tmp_path_factory.mktemp("identify")
    words = ["identify", "--strain", *(f"{d}={path}" for d, path in with_330.items())]
    for name, value in ASKED.items():
        words += [f"--{name.replace('_', '-')}", *str(value).split()]
    assert main([*words, "--outdir", str(folder)]) == 0
    return load(folder)


def remnant_file(folder, mass):
    samples = np.random.default_rng(0).normal([mass, 0.69], [1, 0.02], (500, 2))
    np.savetxt(folder / "remnant.txt", samples, header="final_mass final_spin", comments="")
    return folder / "remnant.txt"


def test_a_second_mode_is_named(saved, with_330):
    assert saved.identified == ["330"] and saved.false_alarm_probability == 0.01
    assert saved.inclusion["330"] > 0.99 > 0.2 > saved.inclusion["221"]
    table = saved.table.set_index("modes")
    assert table.index[0] == "220+330" and table["probability"].sum() == pytest.approx(1)
    alone = analyze(with_330, **QUICK, modes="220 330", lowest_frequency=0).log_bayes_factor
    assert table["log_bayes_factor"]["220+330"] == pytest.approx(alone, abs=0.1)
    low, high = np.percentile(saved.remnant["final_mass"], [0.5, 99.5])
    assert low < 68 < high and high - low < 30
    page = (saved.folder / "report.html").read_text()
    assert "single out 330" in page and (saved.folder / "search.png").exists()


def test_one_mode_alone_names_none_and_the_trials_are_true_evidences(simulated_files, monkeypatch):
    jobs, summary = [], TrialJob.summary
    monkeypatch.setattr(TrialJob, "summary", lambda job: jobs.append(job) or summary(job))
    found = identify(simulated_files, **ASKED)
    assert found.identified == [] and found.false_alarm_probability > 0.05
    assert len(found.table) == 4 and max(found.inclusion.values()) < 0.1
    (sentence,) = findings(found)
    assert "show no more than 220" in sentence and "221" not in sentence
    (job,), few = jobs, range(3)
    in_full = replace(
        job,
        trials=few,
        noise=replace(job.noise, values=job.noise.values[:, :, :3]),
        shortcuts=[[(request, None) for request, _ in job.shortcuts[0]]],
    )
    assert found.trials[:3] == pytest.approx(summary(in_full).log_bayes_factors.max(0), abs=0.3)
    # The trials' noise is white, but for the six dimensions that a fit of 220 absorbs.
    covariances, noise = job.noise.starts[0].covariances, job.noise.values[0]
    power = sum((c.solve(x) * x).sum(1) for c, x in zip(covariances, noise, strict=True))
    assert power.mean() == pytest.approx(2 * noise.shape[-1] - 6, abs=9)
    signal = job.signals.strains(0, job.noise.starts[0].problem)
    overlaps = sum(c.solve(x) @ h[0] for c, x, h in zip(covariances, noise, signal, strict=True))
    snr = np.sqrt(sum(c.solve(h)[0] @ h[0] for c, h in zip(covariances, signal, strict=True)))
    assert (overlaps / snr).std() < 0.5


def test_it_resumes_and_runs_on_dask(saved, with_330, tmp_path):
    from distributed import LocalCluster

    for job in ("sets", "trials_0000"):
        folder = shutil.copytree(saved.folder, tmp_path / job)
        for name in ("table.csv", "report.html", "search.png", f"jobs/{job}.json"):
            (folder / name).unlink()
        assert load(folder).missing == [job] and load(folder).table.empty == (job == "sets")
    assert "unfinished" in report(folder, tmp_path).read_text()
    identify(with_330, **ASKED, outdir=folder, plots=False)
    with LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster:
        there = {"processes": None, "scheduler": cluster.scheduler_address}
        identify(with_330, **ASKED | there, outdir=tmp_path / "sets", plots=False)
    for job in ("sets", "trials_0000"):
        again = load(tmp_path / job)
        assert again.table.equals(saved.table) and np.array_equal(again.trials, saved.trials)
    with pytest.raises(FileExistsError, match="candidates"):
        identify(with_330, **ASKED | {"candidates": "221"}, outdir=folder)


@pytest.mark.parametrize(("mass", "is_used"), [(68, True), (52, False)])
def test_a_wrong_remnant_names_no_mode(simulated_files, tmp_path, mass, is_used):
    own = {"candidates": "210 330", "trials": 0, "posterior": remnant_file(tmp_path, mass)}
    found = identify(simulated_files, **ASKED | own)
    assert found.identified == [] and found.false_alarm_probability is None
    assert (found.deciding is found.imr) == is_used
    assert ("does not suit" in " ".join(findings(found))) != is_used
    assert len(plot(found)["search"].axes) == 3


def test_a_prior_goes_to_the_sets_that_have_its_mode(with_330):
    own = {"candidates": "330", "trials": 0, "priors": "amplitude_scale_330=uniform:0:1e-24"}
    table = identify(with_330, **ASKED | own).table.set_index("modes")
    assert table["log_bayes_factor_over_220"]["220+330"] == pytest.approx(0, abs=0.2)


def test_gw250114_needs_its_remnant_to_name_the_overtone(data_dir):
    strain = {d: next(data_dir.glob(f"strain/*{d}*1420878125*")) for d in ("H1", "L1")}
    place = {"t0": 1420878141.235932, "ra": 2.333, "dec": 0.190, "start": "6M"}
    posterior = data_dir / "imr" / "GW250114_NRS_Mf_af_samples.txt"
    own = {"candidates": "221 210 200", "samples": 300, "trials": 99, "processes": 1}
    found = identify(strain, **place, **own, posterior=posterior)
    assert found.identified == ["221"] and found.false_alarm_probability == 0.01
    assert found.named_by(found.free) == [] and len(found.free.rivals) == 3
    assert list(found.predicted)[:2] == ["220", "221"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"candidates": "220"}, "1 to 20 modes besides 220"),
        ({"candidates": "221 221"}, "listed twice"),
        ({"candidates": "230"}, "impossible"),
        ({"candidates": "229"}, "229|2, 2, 9"),
        ({"modes": "220 221", "max_modes": 2}, "max_modes must be above 2"),
        ({"max_modes": 50}, "max_modes must be from 2 to 8"),
        ({"trials": 10**9}, "trials must be from 0"),
        ({"start": "0 1 ms"}, "takes one time"),
    ],
)
def test_bad_input_is_refused_before_any_work(simulated_files, given, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        identify(simulated_files, **ASKED | given, outdir=tmp_path / "out")
    assert not (tmp_path / "out").exists()
