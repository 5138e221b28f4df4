"""Scans and injections from Python."""

import errno
import gc
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pandas
import pytest

from kerr_ringdown._files import atomic_path
from kerr_ringdown_plugins.analysis import inject, load, plot, scan
from kerr_ringdown_plugins.fitting.summary import Summary
from kerr_ringdown_plugins.studies import store

OPTIONS = {"t0": 1126259462.4083147, "ra": 1.95, "dec": -1.27, "samples": 200, "processes": 1}
GRID = {"starts": "0 4 M", "reference_mass": 68, "mode_sets": "220 220+221", "plots": False}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def finished(simulated_files, tmp_path_factory):
    return scan(simulated_files, outdir=tmp_path_factory.mktemp("scan"), **GRID, **OPTIONS)


@pytest.fixture
def half_done(finished, tmp_path):
    folder = shutil.copytree(finished.folder, tmp_path / "scan")
    for name in ("table.csv", "jobs/220_at_4M.json"):
        (folder / name).unlink()
    return folder


def test_a_scan_returns_its_table_and_results_and_loads_again(finished):
    assert finished.table.equals(load(finished.folder).table)
    pandas.testing.assert_frame_equal(
        finished.table, pandas.read_csv(finished.folder / "table.csv")
    )
    assert list(finished.results) == list(finished.table["job"]) and not finished.missing
    for row in finished.table.itertuples():
        result = finished.results[row.job]
        assert row.log_bayes_factor == pytest.approx(result.log_bayes_factor, rel=1e-14)
        assert row.final_mass_q25 == pytest.approx(result.posterior["final_mass"].quantile(0.25))
    with pytest.raises(KeyError, match="220_at_0M"):
        finished.results["330_at_0M"]


def test_without_a_folder_nothing_is_printed_or_left(simulated_files, finished, capsys):
    seen = []
    found = scan(simulated_files, starts="0M", reference_mass=68, progress=seen.append, **OPTIONS)
    assert [(each.done, each.total) for each in seen] == [(0, 1), (1, 1)]
    assert capsys.readouterr() == ("", "") and found.folder is None
    results, scratch = found.results, found.store.path
    del found
    gc.collect()
    assert results["220_at_0M"].posterior.equals(finished.results["220_at_0M"].posterior)
    del results
    gc.collect()
    assert not scratch.exists()


def test_a_half_done_scan_loads_and_plots(half_done, finished):
    found = load(half_done)
    assert found.missing == ["220_at_4M"] and len(found.table) == 3
    mass_panel, spin_panel, evidence_panel = plot(found)["scan"].axes
    rows = finished.table.set_index("job")
    for panel, name in ((mass_panel, "final_mass"), (spin_panel, "final_spin")):
        drawn = {line.get_label(): line.get_xydata().tolist() for line in panel.lines}
        assert drawn["220"] == [[0, pytest.approx(rows.loc["220_at_0M", f"{name}_q50"])]]
        assert len(drawn["220+221"]) == 2
    (gain,) = [line for line in evidence_panel.lines if line.get_label() == "221 added to 220"]
    difference = rows["log_bayes_factor"]["220+221_at_0M"] - rows["log_bayes_factor"]["220_at_0M"]
    assert gain.get_xydata().tolist() == [[0, pytest.approx(difference)]]


def test_another_release_opens_a_half_done_scan_but_does_not_resume_it(
    half_done, simulated_files, finished, monkeypatch
):
    with monkeypatch.context() as later:
        later.setattr(store, "__version__", "99")
        with pytest.raises(FileExistsError, match="made with another release"):
            scan(simulated_files, outdir=half_done, **GRID, **OPTIONS)
        assert len(load(half_done).results) == 3
    assert scan(simulated_files, outdir=half_done, **GRID, **OPTIONS).table.equals(finished.table)


def test_a_finished_scan_needs_no_writing(finished, simulated_files, monkeypatch):
    def read_only(path, mode="r", *arguments, **options):
        if mode not in ("r", "rb") and finished.folder in path.parents:
            raise OSError(errno.EROFS, "Read-only file system", str(path))
        return opened(path, mode, *arguments, **options)

    def full(path, content):
        read_only(path, "wb")

    opened = type(finished.folder).open
    monkeypatch.setattr(type(finished.folder), "open", read_only)
    monkeypatch.setattr("kerr_ringdown_plugins.studies.derived.write_whole", full)
    with pytest.warns(UserWarning, match="lacks some plots, and cannot be written to"):
        again = scan(simulated_files, outdir=finished.folder, **GRID | {"plots": True}, **OPTIONS)
    assert again.table.equals(finished.table)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_is_named(tmp_path):
    with pytest.raises(OSError, match=r"No space left.*table\.csv"):  # noqa: SIM117
        with atomic_path(tmp_path / "table.csv") as scratch:
            scratch.symlink_to("/dev/full")
            scratch.write_text("row")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("centre", [0.0, 0.1, 3.0, 6.2])
def test_quantiles_of_angles_wrap(finished, centre):
    content = json.loads((finished.folder / "jobs/220_at_0M.json").read_text())
    phases = centre + 0.1 * np.random.default_rng(0).standard_normal(20_000)
    angles = {"phase_220": phases % (2 * np.pi), "angle_220": phases / 2 % np.pi}
    quantiles = Summary.of(content | {"posterior": {"content": angles}}).quantiles
    for name, scale in (("phase_220", 1), ("angle_220", 2)):
        low, _, median, _, high = scale * np.array(quantiles[name])
        assert high - low == pytest.approx(0.329, abs=0.01)
        assert np.exp(1j * median) == pytest.approx(np.exp(1j * centre), abs=0.01)


def test_injections_return_their_test(tmp_path):
    found = inject(injections=3, samples=100, duration=0.05, processes=1, outdir=tmp_path)
    assert found.p_values == load(tmp_path).p_values
    saved = pandas.read_csv(tmp_path / "p_values.csv", index_col=0)["p_value"]
    assert saved.to_dict() == pytest.approx(found.p_values)
    for row in found.table.itertuples():
        result = found.results[row.job]
        below = result.posterior["final_spin"] < result.injection_parameters["final_spin"]
        assert row.final_spin_rank == pytest.approx(below.mean())
    (line,) = [each for each in plot(found)["pp"].axes[0].lines if each.get_gid() == "final_spin"]
    assert list(line.get_xdata()[1:-1]) == pytest.approx(sorted(found.table["final_spin_rank"]))


def test_workers_do_not_run_the_users_script_again(tmp_path):
    (tmp_path / "script.py").write_text(
        "from kerr_ringdown_plugins.processes import on_processes\n"
        "print('once', flush=True)\n"
        "print(sorted(str(value) for _, value in on_processes([lambda: 1, lambda: 1 / 0], 2)))\n"
    )
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert done.stdout.splitlines() == ["once", "['1', 'division by zero']"]
