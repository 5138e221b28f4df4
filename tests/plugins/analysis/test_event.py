"""An event's whole study, on a simulated binary, and the wording of its findings."""

import html
import json
import re
import shlex
import shutil

import numpy as np
import pandas
import pytest

from kerr_ringdown_plugins.analysis import analyze, event, load, plot
from kerr_ringdown_plugins.cli import main
from kerr_ringdown_plugins.fitting.request import Request
from kerr_ringdown_plugins.posteriors.imr import Binary
from kerr_ringdown_plugins.studies.simulated import GaussianNoise, with_binary

PLACE = {"t0": 1400000016.4, "ra": 1.95, "dec": -1.27, "psi": 0.82}
BINARY = Binary("IMRPhenomT", {"mass1": 39.0, "mass2": 32.0, "distance": 500.0, "inclination": 2.8})
FLAGS = "--starts 2 12 M --samples 400 --trials 30 --draws 2 --sample-rate 2048 --duration 0.2"
# So loose a budget takes 220 alone for the remnant.
FLAGS += " --late-start 12M --start 2M --max-bias 9 --mode-sets 220 220+221"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """The binary's strain, and samples around it that have no time."""
    folder, rng = tmp_path_factory.mktemp("inputs"), np.random.default_rng(3)
    settings = Request.parse(PLACE)
    noise = GaussianNoise.of(settings).recordings(settings, rng)
    for detector, series in with_binary(noise, BINARY, settings).series.items():
        series.write(folder / f"{detector}.hdf5")
    centres = {"mass_1": 39, "mass_2": 32, "ra": 1.95, "dec": -1.27, "theta_jn": 2.8}
    centres |= {"luminosity_distance": 500}
    samples = {name: value * rng.normal(1, 0.005, 200) for name, value in centres.items()}
    samples |= {name: rng.normal(0, 0.02, 200) for name in ("spin_1z", "spin_2z")}
    pandas.DataFrame(samples).to_csv(folder / "samples.csv", index=False)
    pandas.DataFrame(samples)[::-1].to_csv(folder / "inspiral.csv", index=False)
    return folder


def words(inputs, outdir):
    strain = [f"{detector}={inputs / detector}.hdf5" for detector in ("H1", "L1")]
    files = ["--posterior", inputs / "samples.csv", "--inspiral-posterior", inputs / "inspiral.csv"]
    rest = [*FLAGS.split(), "--processes", 1, "--outdir", outdir]
    return [str(word) for word in ("event", "--strain", *strain, *files, *rest)]


@pytest.fixture(scope="module")
def study(inputs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("event")
    assert main(words(inputs, folder)) == 0
    return load(folder)


def test_it_finds_the_binary(study):
    summary, truth = study.summary, BINARY.remnant()
    assert summary["settings"]["t0"] == pytest.approx(PLACE["t0"], abs=5e-4)
    assert summary["settings"]["first_sample"] == "midpoint"
    assert (summary["early"]["start"], summary["late"]["start"]) == (2, 12)
    for fit in (summary["early"], summary["late"], summary["draws"]):
        for name, value in truth.items():
            low, median, high = fit["intervals"][name]
            assert abs(median - value) < high - low < 0.8 * value
    assert summary["late"]["statistics"]["remnant_level"] < 0.99
    assert summary["early"]["statistics"]["significance_221"] > 3
    assert summary["background"]["false_alarm_probability"] < 0.1
    for test, mode in ((summary["kerr"], "221"), (summary["imr_prior"], "220")):
        assert test["mode"] == mode and test["statistics"][f"kerr_level_{mode}"] < 0.999
    # Two holes without spin: 16π(m₁² + m₂²) before, and 8πM²(1 + √(1 - χ²)) after.
    area = truth["final_mass"] ** 2 * (1 + np.sqrt(1 - truth["final_spin"] ** 2))
    low, median, high = summary["area_law"]["growth"]
    assert abs(area / (2 * (39**2 + 32**2)) - 1 - median) < high - low < 1


def test_the_summary_is_that_of_the_saved_results(study):
    summary, table = study.summary, study.table.set_index("job")
    assert summary == json.loads((study.folder / "summary.json").read_text())
    row = table.loc["220+221_at_2M"]
    assert summary["added"]["log_bayes_factor"] == pytest.approx(row["log_bayes_factor_over_220"])
    assert summary["early"]["statistics"]["significance_221"] == pytest.approx(
        row["significance_221"]
    )
    gain = summary["added"]["log_bayes_factor"]
    assert study.background.log_bayes_factor == pytest.approx(gain, abs=0.15)
    masses = study.results["220_at_12M"].posterior["final_mass"].quantile([0.05, 0.5, 0.95])
    assert summary["late"]["intervals"]["final_mass"] == pytest.approx(list(masses))


def test_its_page(study):
    page = html.unescape((study.folder / "report.html").read_text("utf-8"))
    assert all(sentence in page for sentence in study.summary["findings"])
    names = set(re.findall(r'id="figure-(\w+)"', page))
    assert names == {path.stem for path in study.folder.glob("*.png")} and len(page) < 3e6
    assert names >= {"mass_spin", "waveform", "significance", "decay", "variations", "background"}
    assert names >= {"deviations", "deviations_imr_prior"} and "inclination predict" in page
    command = shlex.split(re.search("<code>(.*?)</code>", page, re.DOTALL)[1].replace("\\\n", ""))
    # A folder takes only the run that made it.
    assert "--t0" not in command and main([*command[1:-1], str(study.folder)]) == 0


def test_the_variations_are_drawn_as_summarised(study):
    mass, _, gain = plot(study)["variations"].axes
    rows = study.summary["variations"]
    assert [each.get_text() for each in mass.get_yticklabels()[1:]] == [r["change"] for r in rows]
    assert list(mass.lines[0].get_xdata()[1:]) == [r["intervals"]["final_mass"][1] for r in rows]
    assert list(gain.lines[1].get_xdata()[1:]) == [r["added_log_bayes_factor"] for r in rows]


def test_each_variation_changes_its_one_setting(study):
    def stored(result):
        return {**result.meta_data["kerr_ringdown"]["settings"], "seed": 0, "samples": 0}

    base, results = stored(study.results["220+221_at_2M"]), study.checks.results
    expected = {"sample_rate": {"sample_rate": 1024}, "duration": {"duration": 0.4}, "spectrum": {}}
    expected |= {"f_min": {"f_min": 30}, "amplitude_prior": {"amplitude_prior": "uniform"}}
    expected |= {"amplitude_range": {"amplitude_scale_max": base["amplitude_scale_max"] / 3}}
    rows = {row["setting"]: row for row in study.summary["variations"]}
    assert rows.keys() == expected.keys()
    for key, change in expected.items():
        both, alone = results[f"{key}_220+221"], results[f"{key}_220"]
        assert stored(both) == base | change
        assert rows[key]["added_log_bayes_factor"] == both.log_bayes_factor - alone.log_bayes_factor
    noises = [
        results["spectrum_220"].log_noise_evidence,
        study.results["220_at_2M"].log_noise_evidence,
    ]
    assert 0.01 < abs(noises[0] - noises[1]) < 0.2 * abs(noises[1])


def test_a_draw_repeats_from_its_file(study, inputs):
    path = study.folder / "checks" / "jobs" / "draw_01_220.json"
    drawn, samples = load(path), pandas.read_csv(inputs / "samples.csv")
    settings = drawn.meta_data["kerr_ringdown"]["settings"]
    assert np.hypot(samples["ra"] - settings["ra"], samples["dec"] - settings["dec"]).min() < 1e-12
    assert analyze(config=path).log_bayes_factor == pytest.approx(drawn.log_bayes_factor)


def test_it_resumes_and_refuses_other_options(study, inputs, tmp_path, capsys):
    folder = shutil.copytree(study.folder, tmp_path / "event")
    for name in ("summary.json", "checks/table.csv", "checks/jobs/kerr.json"):
        (folder / name).unlink()
    assert load(folder).summary is None
    assert main(words(inputs, folder)) == 0
    assert load(folder).summary == study.summary
    assert "- 220, from 12 M after the peak," in capsys.readouterr().out
    for name in ("summary.json", "report.html"):
        (folder / name).write_bytes((folder / name).read_bytes()[:900])
    assert main(words(inputs, folder)) == 0
    assert load(folder).summary == study.summary
    assert "</html>" in (folder / "report.html").read_text("utf-8")
    assert main([*words(inputs, folder), "--trials", "31"]) == 1
    assert "already holds results" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"reference_mass": None, "t0": PLACE["t0"] + 5}, "need reference_mass"),
        ({"start": "5M"}, "start must be one of the starts; the nearest is 4M"),
        ({"trials": -1}, "trials must be from"),
        ({"draws": 5}, "need a posterior"),
        ({"pdf": True}, "pdf needs plots and an outdir"),
        ({"delta_f_range": "-2 2"}, "delta_f_range"),
        ({"inspiral_posterior": "absent.h5"}, "absent.h5"),
    ],
)
def test_bad_input(inputs, options, cause):
    strain = {"H1": inputs / "H1.hdf5"}
    with pytest.raises((ValueError, OSError), match=cause):
        event(strain, **{**PLACE, "reference_mass": 68, **options})


def test_the_area_law_refuses_the_whole_signals_posterior_before_any_work(inputs, tmp_path, capsys):
    same = ["--inspiral-posterior", str(inputs / "samples.csv")]
    assert main([*words(inputs, tmp_path / "event"), *same]) == 1
    assert "assumes the area law" in capsys.readouterr().err and not (tmp_path / "event").exists()
