"""The page's command is --config of the saved request, and through a real shell it repeats it."""

import html
import re
import shutil
import subprocess

import numpy as np
import pytest

from kerr_ringdown_plugins.analysis import analyze, background, combine, inject, load, report, scan
from kerr_ringdown_plugins.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"samples": 100, "duration": 0.05, "processes": 1, "plots": False}


def command_in(page):
    """What a shell passes to the program, and the text of the settings file that is shown."""
    command, *shown = map(html.unescape, re.findall("<code>(.*?)</code>", page.read_text(), re.S))
    script = "kerr_ringdown() { printf '%s\\0' \"$@\"; }\n" + command.replace("-", "_", 1)
    done = subprocess.run(["sh", "-c", script], capture_output=True, text=True, cwd=page.parent)
    assert [path.name for path in page.parent.iterdir()] == ["report.html"]
    return done.stdout.split("\0")[:-1], "".join(shown)


@pytest.fixture
def repeated(tmp_path, monkeypatch):
    """Run a folder's report's command from another place, and open what that saves."""

    def repeat(folder, config="request.ini"):
        words, shown = command_in(report(folder, tmp_path / "page"))
        assert words[1:3] == ["--config", str(folder / config)]
        assert config != "request.ini" or shown == (folder / config).read_text()
        monkeypatch.chdir(tmp_path / "page")
        assert main([*words, "--no-plots"]) == 0
        return load(tmp_path / "page" / words[-1])

    return repeat


def test_a_start_after_the_posteriors_peak(gw150914_files, data_dir, hostile, tmp_path, repeated):
    posterior, folder = data_dir / "imr" / "gw150914_posteriors_thinned.hdf", tmp_path / hostile
    asked = {"start": "7M", "samples": 100, "duration": 0.1, "outdir": folder, "plots": False}
    first = analyze(gw150914_files, posterior=posterior, **asked)
    assert repeated(folder).posterior.equals(first.posterior)


def test_a_scan_with_hostile_paths_and_settings_by_set(given, tmp_path, repeated):
    own = {"deviations": "221", "delta_f_range": (-0.1, 0.1), "frequency_range": (200, 300)}
    own |= {"mass_range": (30, 200), "priors": "amplitude_scale_221=uniform:0:1e-20"}
    grid = {"starts": "-1.5 ms", "mode_sets": "free1 220+221", "max_evaluations": 1}
    found = scan(**given | QUICK, **own, **grid, outdir=tmp_path / "scan")
    assert repeated(found.folder).table.equals(found.table)


@pytest.mark.parametrize(
    "asked",
    [
        {"injections": 1, "detectors": "H1 V1"},
        {"imr": "IMRPhenomT", "binary": "mass1=39 mass2=32 distance=900", "starts": "8M"},
    ],
)
def test_injections(tmp_path, repeated, asked):
    found = inject(**asked, **QUICK, outdir=tmp_path / "injections")
    assert repeated(found.folder).table.equals(found.table)


def test_a_background_and_its_page(given, tmp_path, repeated):
    asked = {"deviations": "220", "trials": 1, "shortcut": False, "starts": "0 1 ms"}
    found = background(**given | QUICK, **asked, outdir=tmp_path / "trials")
    assert repeated(found.folder).table.equals(found.table)
    text = (tmp_path / "page" / "report.html").read_text("utf-8")
    assert f"ln B = {found.log_bayes_factor:+.1f} over 220 at most" in text and "no merger" in text
    assert text.count("<figure") == 2


def test_a_combination_and_its_page(hostile, tmp_path, repeated):
    rng, events = np.random.default_rng(0), [tmp_path / f"{hostile}{n}.csv" for n in (1, 2)]
    for path in events:
        np.savetxt(path, rng.normal(0, 0.1, 300), header="delta_f_221", comments="")
    found = combine(events, samples=100, seed=3, outdir=tmp_path / "all", plots=False)
    assert repeated(tmp_path / "all").posterior.equals(found.posterior)
    text = (tmp_path / "page" / "report.html").read_text("utf-8")
    assert hostile not in text and f"{hostile}2" in html.unescape(text)


def test_an_earlier_releases_result_is_its_own_settings(data_dir, tmp_path):
    for name, verb in (("analysis", "analyze"), ("combination", "combine")):
        folder = shutil.copytree(data_dir.parent / "released" / "e78d5d0" / name, tmp_path / name)
        words, _ = command_in(report(folder, tmp_path / verb))
        assert words[:3] == [verb, "--config", str(folder / "result.json")]


def test_data_from_python_cannot_be_forgotten(given, simulated_segments, tmp_path, capsys):
    place = {name: given[name] for name in ("t0", "ra", "dec")}
    words, shown = command_in(report(analyze(simulated_segments, **place, samples=100), tmp_path))
    assert words[1:3] == ["--config", "request.ini"] and "(given in Python)" in shown
    (config := tmp_path / "request.ini").write_text(shown)
    assert main(["analyze", "--config", str(config), "--outdir", str(tmp_path / "again")]) == 1
    assert "given in Python" in capsys.readouterr().err
