"""Tables, plots and reports follow the results, and a user's own files stay."""

import resource
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

from kerr_ringdown._files import atomic_path, write_whole
from kerr_ringdown_plugins.analysis import background, combine, inject, plot, report

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"injections": 2, "samples": 100, "duration": 0.05, "processes": 1}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return inject(**QUICK, outdir=tmp_path_factory.mktemp("finished")).folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


@pytest.fixture
def interrupted(folder):
    for name in ("jobs/injection_0001.json", "table.csv", "pp.png"):
        (folder / name).unlink()
    plot(folder, folder)
    assert "unfinished" in report(folder).read_text("utf-8")
    return folder


def test_what_was_drawn_of_an_unfinished_run_is_drawn_again(interrupted, finished):
    plot(interrupted, interrupted, pdf=True)
    earlier = (interrupted / "pp.pdf").read_bytes()
    inject(**QUICK, outdir=interrupted)
    assert (interrupted / "pp.png").read_bytes() == (finished / "pp.png").read_bytes()
    assert earlier[:-2000] != (interrupted / "pp.pdf").read_bytes()[: len(earlier) - 2000]
    assert "unfinished" not in (interrupted / "report.html").read_text("utf-8")
    report(interrupted)
    assert [path.name for path in interrupted.glob(".*")] == [".lock"]
    assert not list(interrupted.glob("*earlier*"))
    with pytest.raises(FileExistsError, match="already holds"):
        report(interrupted)


def test_an_edited_report_of_an_unfinished_run_is_set_aside(interrupted):
    edited = (interrupted / "report.html").read_bytes() + b"my remark"
    (interrupted / "report.html").write_bytes(edited)
    with pytest.warns(UserWarning, match="is kept as report"):
        inject(**QUICK, outdir=interrupted, plots=False)
    assert (interrupted / "report.earlier1.html").read_bytes() == edited
    assert not {"report.html", "pp.png"} & {path.name for path in interrupted.iterdir()}


@pytest.mark.parametrize("length", [0, 200])
def test_files_that_are_cut_short_are_made_whole(folder, length):
    whole = {p: p.read_bytes() for p in (report(folder), folder / "pp.png", folder / "table.csv")}
    for path, content in whole.items():
        path.write_bytes(content[:length])
    inject(**QUICK, outdir=folder)
    report(folder)
    assert {path: path.read_bytes() for path in whole} == whole
    assert not list(folder.glob("*earlier*"))


def test_a_users_files_are_never_lost(folder, finished):
    for name in ("pp.png", "report.html", "table.csv"):
        (folder / name).write_text("mine")
    inject(**QUICK, outdir=folder)
    with pytest.raises(FileExistsError):
        report(folder)
    for name in ("pp.png", "report.html", "table.earlier1.csv"):
        assert (folder / name).read_text() == "mine"
    assert (folder / "table.csv").read_bytes() == (finished / "table.csv").read_bytes()


@pytest.mark.parametrize("exists", [False, True])
def test_a_kill_leaves_no_scratch_file(tmp_path, exists):
    path = tmp_path / "a[1].csv"
    if exists:
        path.write_bytes(b"old")
    script = (
        "import os, pathlib, sys; from kerr_ringdown._files import write_whole\n"
        "os.fsync = lambda _: os.kill(os.getpid(), 9)\n"
        "write_whole(pathlib.Path(sys.argv[1]), b'new', overwrite=True)"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -signal.SIGKILL
    if sys.platform == "linux":
        assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"] * exists
    (tmp_path / ".a[1].0123456789ab.csv").write_text("left where files must have names")
    with atomic_path(path, overwrite=True) as scratch:
        scratch.write_bytes(b"new")
    with pytest.raises(FileExistsError):
        write_whole(path, b"newer")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"new"]


def test_combine_runs_again_after_a_full_disk(tmp_path):
    rng = np.random.default_rng(0)
    events = [{"delta_f_221": rng.normal(0, 0.1, 300)} for _ in range(2)]
    (tmp_path / "notes.txt").write_text("mine")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    # The result fits in this, and its plots do not.
    combine(events, samples=100, outdir=tmp_path / "sized", plots=False)
    room = (tmp_path / "sized" / "result.json").stat().st_size + 100
    shutil.rmtree(tmp_path / "sized")
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(OSError, match=r"too large.*\.png"):
            combine(events, samples=100, outdir=tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
    combine(events, samples=100, outdir=tmp_path, plots=False)
    assert (tmp_path / "events.csv").exists()


def test_combine_on_a_backgrounds_folder(simulated_files, tmp_path):
    place = {"t0": 1126259462.408, "ra": 1.95, "dec": -1.27, "mode_sets": "220 220+221"}
    options = {"samples": 100, "duration": 0.05, "processes": 1, "plots": False}
    background(simulated_files, **place, **options, trials=1, outdir=tmp_path)
    with pytest.raises(ValueError, match=r"needs one analysis of deviations.* has none"):
        combine([tmp_path, tmp_path])


def test_a_bare_event_asks_for_the_strain(refused, tmp_path):
    assert "give strain" in refused("event --outdir", tmp_path / "new")
    assert not (tmp_path / "new").exists()
