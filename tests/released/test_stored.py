"""Files that the release wrote: our own from simulated data, and an archive from real data."""

import csv
import json
import re

import numpy as np
import pandas
import pytest

import kerr_ringdown as kr
from kerr_ringdown_plugins.analysis import analyze, load, report
from kerr_ringdown_plugins.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(params=["stored", "archive", "second"])
def files(request):
    """A folder with one of each stored format."""
    return request.getfixturevalue(request.param)


def rows_of(folder):
    with (folder / "table.csv").open(newline="", encoding="utf-8") as stream:
        return {row["job"]: row for row in csv.DictReader(stream)}


def still_right(row):
    """The release's quantiles of a phase or an angle ignored that it wraps, and are corrected."""
    wrapped = re.compile(r"(phase|angle)_.*_q\d\d")
    return {key: value for key, value in row.items() if not wrapped.fullmatch(key)}


def stamps(folder):
    """What would show that a job's file had been touched."""
    return {
        path.name: (path.stat().st_ino, path.stat().st_mtime_ns, path.read_bytes())
        for path in folder.glob("jobs/*.json")
    }


def assert_same_evidence(result, path):
    saved = json.loads(path.read_text())
    error = np.hypot(result.log_evidence_err, saved["log_evidence_err"])
    assert result.log_bayes_factor == pytest.approx(saved["log_bayes_factor"], abs=5 * error)
    assert result.log_noise_evidence == pytest.approx(saved["log_noise_evidence"], rel=1e-6)


def test_a_model_opens_and_is_saved_again(files, tmp_path):
    model = kr.load_model(files / "model.json")
    x, y = 0.3, 0.7
    saved = json.loads((files / "model.json").read_text())
    expected = x / (1 + y**2) if model.target == "ratio" else (1 + 2j * x * y) / (1 + x**2 / 2)
    if model.names == ("q", "chi"):  # learned from noisy rows, so its terms are summed here
        expected = sum(c * x**i * y**j for (i, j), c in saved["numerator"])
    assert model([x, y]) == pytest.approx(expected, rel=1e-12)
    assert list(model.names) == saved["names"]
    assert model.errors.relative == saved["errors"]["relative"]
    assert list(model.refinement) == saved["refinement"]
    model.save(tmp_path / "again.json")
    assert kr.load_model(tmp_path / "again.json") == model


def assert_whole(result, path):
    """A loaded result has all that bilby finds in the file."""
    import bilby

    saved = bilby.read_in_result(str(path))
    assert result.posterior[saved.posterior.columns].equals(saved.posterior)
    assert result.priors == saved.priors
    for name in ("log_bayes_factor", "log_evidence", "log_evidence_err", "injection_parameters"):
        assert getattr(result, name) == getattr(saved, name)
    now, then = (each.meta_data["kerr_ringdown"] for each in (result, saved))
    assert then["settings"].items() <= now["settings"].items()
    for name in ("sources", "versions", "effective_samples", "converged", "warnings"):
        assert now[name] == then[name]


def test_an_analysis_loads(files):
    assert_whole(load(files / "analysis"), files / "analysis" / "result.json")


@pytest.mark.parametrize("name", ["scan", "injections"])
def test_a_campaign_loads_and_is_left_as_it_was(files, name):
    folder = files / name if (files / name).exists() else files / "event"
    before = sorted(folder.rglob("*")), stamps(folder)
    loaded, rows = load(folder), rows_of(folder)
    assert list(loaded.table["job"]) == list(loaded.results) == list(rows)
    for now, (job, then) in zip(loaded.table.to_dict("records"), rows.items(), strict=True):
        assert_whole(loaded.results[job], folder / "jobs" / f"{job}.json")
        for key, text in still_right(then).items():
            if text and isinstance(now[key], float):
                assert now[key] == pytest.approx(float(text), rel=1e-12, abs=0), key
            elif text:
                assert str(now[key]) == text, key
        phases = loaded.results[job].posterior["phase_220"]
        low, high = now["phase_220_q25"], now["phase_220_q75"]
        assert np.mean((phases - low) % (2 * np.pi) <= high - low) == pytest.approx(0.5, abs=0.05)
    assert (sorted(folder.rglob("*")), stamps(folder)) == before


def test_the_p_values_load(files):
    with (files / "injections" / "p_values.csv").open() as stream:
        then = {row["parameter"]: float(row["p_value"]) for row in csv.DictReader(stream)}
    assert load(files / "injections").p_values == pytest.approx(then)


def test_a_fit_loads(files):
    loaded, then = load(files / "fit"), json.loads((files / "fit" / "fit.json").read_text())
    assert loaded.origin == then["origin"]
    for fit, saved in zip([loaded.fit, *loaded.scan], [then, *then["scan"]], strict=True):
        for name in ("start", "stop", "mass", "spin", "mismatch", "condition_number"):
            assert getattr(fit, name) == saved[name]
        for name in ("amplitudes", "mirror_amplitudes", "frequencies"):
            values = {tuple(map(int, label)): complex(*z) for label, z in saved[name].items()}
            assert getattr(fit, name) == values


@pytest.mark.parametrize("name", ["stored", "archive"])
def test_a_settings_file_gives_the_stored_result_with_its_releases_defaults(request, name):
    folder = request.getfixturevalue(name)
    then = load(folder / "analysis").meta_data["kerr_ringdown"]["settings"]
    others = {k: v for k, v in then.items() if k not in ("t0", "ra", "dec", "psi", "modes")}
    result = analyze(config=folder / "settings.ini", **others | {"samples": 1000})
    assert_same_evidence(result, folder / "analysis" / "result.json")


def beside_the_data(path, data_dir, folder):
    """A copy of a result, whose sources are where the data are now."""
    (folder / path.name).write_text(re.sub(r'"[^"]*/data/', f'"{data_dir}/', path.read_text()))
    return folder / path.name


@pytest.mark.parametrize("name", ["analysis/result.json", "scan/jobs/220_at_4M.json"])
def test_a_result_serves_as_settings(stored, name):
    assert_same_evidence(analyze(config=stored / name), stored / name)


@pytest.mark.parametrize(
    "name", ["6777af5/analysis/result.json", "e78d5d0/analysis/result.json", "e78d5d0/event/*/kerr"]
)
def test_a_result_of_real_data_serves_as_settings(releases, data_dir, tmp_path, name):
    (path,) = releases.glob(name.replace("*/kerr", "checks/jobs/kerr.json"))
    assert_same_evidence(analyze(config=beside_the_data(path, data_dir, tmp_path)), path)


@pytest.mark.parametrize("name", ["scan", "injections"])
def test_a_half_done_campaign_opens_and_is_not_resumed(stored, stored_commands, capsys, name):
    folder = stored / name
    whole = rows_of(folder)
    for path in [*folder.glob("*.csv"), *sorted(folder.glob("jobs/*.json"))[1::2]]:
        path.unlink()
    finished, half = stamps(folder), load(folder)
    assert {f"{job}.json" for job in half.results} == finished.keys()
    assert half.missing and {*half.results, *half.missing} == whole.keys()
    assert main(stored_commands[name].split()) == 1
    assert "another release" in capsys.readouterr().err and stamps(folder) == finished


def test_an_event_loads(second):
    study = load(second / "event")
    assert study.summary == json.loads((second / "event" / "summary.json").read_text())
    assert list(study.checks.results) == list(rows_of(second / "event" / "checks"))
    then = study.summary["background"]["false_alarm_probability"]
    assert study.background.false_alarm_probability == pytest.approx(then)


def test_a_background_loads(second):
    found = load(second / "background")
    then = pandas.read_csv(second / "background" / "table.csv")
    pandas.testing.assert_frame_equal(found.table[then.columns], then)
    assert len(found.trials) == then["trials"][0]


def test_a_combination_loads(second):
    then = json.loads((second / "combination" / "result.json").read_text())
    found = load(second / "combination")
    assert found.posterior.to_dict("list") == then["posterior"]["content"]
    assert found.log_bayes_factor == then["log_bayes_factor"]


@pytest.mark.parametrize("name", ["analysis", "injections", "event", "background", "combination"])
def test_every_folder_has_a_report(second, tmp_path, name):
    assert "<img" in report(second / name, tmp_path).read_text()


def test_a_fit_is_made_again(command, stored, stored_commands):
    then = json.loads((stored / "fit" / "fit.json").read_text())
    command(f"{stored_commands['fit']} --origin {then['origin']} --outdir again")
    now = json.loads((stored / "again" / "fit.json").read_text())
    assert then.keys() <= now.keys()
    for new, old in zip([now, *now["scan"]], [then, *then["scan"]], strict=True):
        assert new["mismatch"] == pytest.approx(old["mismatch"], abs=1e-9)
        for label, parts in old["amplitudes"].items():
            assert new["amplitudes"][label] == pytest.approx(parts, abs=1e-6)


def test_the_fit_of_the_archive_is_made_again(command, archive, tmp_path):
    then = json.loads((archive / "fit" / "fit.json").read_text())
    (tmp_path / "nr.h5").symlink_to(archive / then["files"][0])
    given = " ".join(f"--{name} {then[name]}" for name in ("mass", "spin", "origin"))
    command(f"fit-nr nr.h5 --modes {' '.join(then['amplitudes'])} {given} --no-plots --outdir f")
    now = json.loads((tmp_path / "f" / "fit.json").read_text())
    for label, parts in then["amplitudes"].items():
        assert now["amplitudes"][label] == pytest.approx(parts, abs=1e-6)
