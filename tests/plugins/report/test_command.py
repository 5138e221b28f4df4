"""The page's command, run through a real shell, repeats the run."""

import html
import subprocess

import bilby
import numpy as np
import pytest

from kerr_ringdown_plugins.analysis import analyze, background, combine, inject, load, report, scan
from kerr_ringdown_plugins.cli import main
from kerr_ringdown_plugins.fitting.results import record_of
from kerr_ringdown_plugins.report.command import analysis_command, campaign_command, written
from kerr_ringdown_plugins.report.contents import contents_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"samples": 100, "duration": 0.05, "processes": 1, "plots": False}


def shell_words(text, folder):
    """What a shell passes to the program."""
    script = "kerr_ringdown() { printf '%s\\0' \"$@\"; }\n" + text.replace("-", "_", 1)
    done = subprocess.run(["sh", "-c", script], capture_output=True, text=True, cwd=folder)
    return done.stdout.split("\0")[:-1]


def repeat(command, outdir, folder):
    return main([*shell_words(command.text, folder)[:-1], str(outdir), "--no-plots"])


def assert_is_resumed(campaign, folder):
    """A folder takes only the run that made it."""
    command = campaign_command(load(campaign.folder))
    assert repeat(command, campaign.folder, folder) == 0
    return command


def test_a_scan_with_hostile_paths(scanned, tmp_path):
    text = assert_is_resumed(scanned, tmp_path).text
    assert "--starts -3:6:3M" in text and not list(tmp_path.iterdir())
    assert not any(flag in text for flag in ("--mass-range", "--reference-mass", "--f-min"))
    changed = campaign_command(scanned)._replace(text=text.replace("--duration 0.1", ""))
    assert repeat(changed, scanned.folder, tmp_path) == 1


def test_settings_that_differ_between_sets(given, tmp_path):
    own = {"deviations": "221", "delta_f_range": (-0.1, 0.1), "frequency_range": (200, 300)}
    own |= {"mass_range": (30, 200), "priors": "amplitude_scale_221=uniform:0:1e-20"}
    grid = {"starts": "1.5 ms", "mode_sets": "free1 220+221", "max_evaluations": 1}
    found = scan(**given | QUICK, **own, **grid, outdir=tmp_path / "scan")
    assert_is_resumed(found, tmp_path)


def test_injections(tmp_path):
    found = inject(injections=1, detectors="H1 V1", **QUICK, outdir=tmp_path / "prior")
    assert not assert_is_resumed(found, tmp_path).remarks
    binary = {"imr": "IMRPhenomT", "binary": "mass1=39 mass2=32 distance=900", "zero_noise": True}
    assert_is_resumed(inject(**binary, starts="8M", **QUICK, outdir=tmp_path / "imr"), tmp_path)


def test_a_background_and_its_page(given, tmp_path):
    asked = {
        "deviations": "220",
        "trials": 1,
        "shortcut": False,
        "starts": "0 1 ms",
        "outdir": tmp_path / "trials",
    }
    found = background(**given | QUICK, **asked)
    assert "--no-shortcut" in assert_is_resumed(found, tmp_path).text
    text = report(found).read_text("utf-8")
    assert f"ln B = {found.log_bayes_factor:+.1f} over 220 at most" in text and "no merger" in text
    assert text.count("<figure") == 2


def test_a_combination_and_its_page(hostile, tmp_path):
    rng, events = np.random.default_rng(0), [tmp_path / f"{hostile}{n}.csv" for n in (1, 2)]
    for path in events:
        np.savetxt(path, rng.normal(0, 0.1, 300), header="delta_f_221", comments="")
    found = combine(events, samples=100)
    text = report(found, tmp_path / "page").read_text("utf-8")
    assert hostile not in text and f"{hostile}2" in html.unescape(text)
    assert repeat(contents_of(found).command, tmp_path / "again", tmp_path) == 0
    assert load(tmp_path / "again").posterior.equals(found.posterior)


def test_a_start_after_the_posteriors_peak(gw150914_files, data_dir, tmp_path):
    posterior = data_dir / "imr" / "gw150914_posteriors_thinned.hdf"
    first = analyze(gw150914_files, posterior=posterior, start="7M", samples=100, duration=0.2)
    command = analysis_command(record_of(first))
    assert "--t0" not in command.text and "--ra" not in command.text
    assert repeat(command, tmp_path / "again", tmp_path) == 0
    assert load(tmp_path / "again").posterior.equals(first.posterior)


def test_what_came_from_python_has_no_command(given, simulated_segments):
    place = {name: given[name] for name in ("t0", "ra", "dec")} | {"samples": 100}
    priors = {"final_mass": bilby.core.prior.PowerLaw(1, 40, 100)}
    for result, cause in (
        (analyze(simulated_segments, **place), "its data"),
        (analyze(given["strain"], priors=priors, **place), "final_mass"),
    ):
        text, (remark,) = analysis_command(record_of(result))
        assert text is None and cause in remark


def test_a_label_that_looks_like_a_flag(tmp_path):
    text = written("analyze", {"posterior_label": "--seed `x`", "dec": -1.0})
    assert shell_words(text, tmp_path)[1:4] == ["--posterior-label=--seed `x`", "--dec", "-1"]
