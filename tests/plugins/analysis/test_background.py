"""Backgrounds: the trials' data, their ln B, the event's rank among them, and bad input."""

import json
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries
from scipy.linalg import solve_toeplitz
from scipy.signal import hilbert
from scipy.stats import binomtest

from kerr_ringdown_plugins.analysis import background, load, plot, report
from kerr_ringdown_plugins.cli import main
from kerr_ringdown_plugins.fitting.plan import plan
from kerr_ringdown_plugins.studies.off_source import OffSource
from kerr_ringdown_plugins.studies.ranks import Rank, in_sigma
from kerr_ringdown_plugins.studies.trial_signals import Binaries
from kerr_ringdown_plugins.studies.trials import TrialData, TrialJob

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

T0 = 1126259462.4083147
SKY = {"t0": T0, "ra": 1.95, "dec": -1.27}
# A known spin and polarisation leave few dimensions, and quick analyses.
QUICK = SKY | {"psi": 0.82, "inclination": 0, "spin_range": "0.69 0.69", "mass_range": "50 90"}
QUICK |= {"duration": 0.1, "samples": 400, "mode_sets": "220 220+221"}
ASKED = {"trials": 120, "injections": 20, "injected": "amplitude_221=1.2e-20"}
STARTS = "0 0.1 ms"


def plan_of(**given):
    return plan(background.declaration.parse(None, given)[0])


@pytest.fixture(scope="module")
def saved(simulated_files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("background")
    words = ["background", "--strain", *(f"{d}={path}" for d, path in simulated_files.items())]
    for name, value in (QUICK | ASKED | {"starts": STARTS, "processes": 1}).items():
        words += [f"--{name.replace('_', '-')}", *str(value).split()]
    assert main([*words, "--no-plots", "--outdir", str(folder)]) == 0
    return load(folder)


def test_the_event_among_its_trials(saved, simulated_files, tmp_path):
    by_start, table = saved.by_start(), saved.table.set_index("start")
    assert list(table.index) == ["0ms", "0.1ms", "any"] and len(saved.trials) == 120
    analysed = saved.analyses.table["log_bayes_factor_over_220"].dropna()
    assert list(table["log_bayes_factor"]) == pytest.approx([*analysed, analysed.max()], abs=0.2)
    largest = np.maximum(by_start["0ms"], by_start["0.1ms"])
    louder = np.sum(largest >= saved.log_bayes_factor)
    assert saved.false_alarm_probability == (louder + 1) / 121 > 0.02
    # A trial has one noise and one signal, so starts this close nearly agree.
    assert np.corrcoef(by_start["0ms"], by_start["0.1ms"])[0, 1] > 0.7
    assert saved.detection_probability(0.01) > 0.8
    assert saved.trial_table["injected"].sum() == 20
    with pytest.raises(ValueError, match="120 trials cannot set a threshold"):
        saved.detection_probability(0.001)
    assert json.loads(json.dumps(saved.summary, allow_nan=False))["louder_trials"] == louder
    assert "chance of a detection" in report(saved, tmp_path).read_text()
    figures = plot(saved)
    assert list(figures) == ["background", "background_starts"]
    assert all(figure.legends for figure in figures.values())

    # The first trials are the same in a shorter run, and full analyses give the same ln B.
    slow = background(
        simulated_files, **QUICK, starts=STARTS, trials=3, shortcut=False, processes=1
    )
    assert slow.summary["analysed_in_full"] == 3 > saved.summary["analysed_in_full"]
    assert slow.trials == pytest.approx(saved.trials[:3], abs=0.2)

    folder = shutil.copytree(saved.folder, tmp_path / "interrupted")
    for name in ("table.csv", "jobs/injections_0000.json"):
        (folder / name).unlink()
    assert load(folder).missing == ["injections_0000"]
    again = {**QUICK, **ASKED, "starts": STARTS, "outdir": folder, "plots": False}
    assert background(simulated_files, **again).summary == saved.summary
    with pytest.raises(FileExistsError, match="trials = 120, not 121"):
        background(simulated_files, **again | {"trials": 121})


def test_a_trial_has_one_signal_and_one_noise_for_all_starts(simulated_files, monkeypatch):
    jobs, call = [], TrialJob.__call__
    monkeypatch.setattr(TrialJob, "__call__", lambda job: jobs.append(job) or call(job))
    starts = f"0 {4e3 / 2048} ms"
    background(simulated_files, **QUICK, starts=starts, trials=2, shortcut=False, processes=1)
    (job,) = jobs
    early, late = (TrialData.of(job.noise, job.signals, start).strains for start in (0, 1))
    assert abs(late[..., :-4] - early[..., 4:]).max() < 2e-3 * abs(early).max()
    other = replace(job.noise, trials=range(1, 700)).strains(0)
    assert np.array_equal(other[:, 0], job.noise.strains(0)[:, 1])


@pytest.mark.parametrize("louder", [0, 1, 80, 1000])
def test_a_rank_is_a_probability_and_never_zero(louder):
    rank = Rank(0.0, 1000, louder)
    assert rank.interval == pytest.approx(binomtest(louder, 1000).proportion_ci(0.9))
    assert 0 < rank.interval[1] >= rank.probability > rank.interval[0]
    assert rank.columns()["is_bound"] == (louder == 0)
    assert in_sigma(1.3499e-3) == pytest.approx(3, abs=1e-4) and in_sigma(1.0) == 0


def test_real_noise_is_clean_and_never_shared(tmp_path):
    rate, start = 1024, 1126259430
    values = 1e-21 * np.random.default_rng(0).standard_normal(80 * rate)
    values[20 * rate] += 1e-19  # a glitch
    values[62 * rate : 64 * rate] = np.nan
    quality = np.full(80, 127)
    quality[44:46] = 1
    with h5py.File(tmp_path / "H1.hdf5", "w") as file:
        file["strain/Strain"], file["quality/simple/DQmask"] = values, quality
        file["strain/Strain"].attrs.update({"Xstart": start, "Xspacing": 1 / rate})
    strain, own = {"H1": tmp_path / "H1.hdf5"}, {"duration": 0.25, "first_sample": "nearest"}
    source = OffSource(plan_of(strain=strain, **SKY, **own), [0, 0.005], None)
    noises = [source.trials(t) for *_, t in source.nearest({"trials": 150, "injections": 50})]
    times = np.sort([time for each in noises for time in each.times]) - start
    assert len(times) == 200 and np.diff(times).min() > 0.255
    for first, last in ((20, 20), (62, 64), (44, 46), (T0 - start - 2, T0 - start + 0.5)):
        assert not np.any((times > first - 0.255) & (times < last))
    assert source.skipped >= 17 and not sum(each.misfits() for each in noises)
    assert replace(noises[0], values=2 * noises[0].values).misfits() == len(noises[0].times)
    # It is the file's noise at that time, less the little that the high-pass takes.
    delay = 0.0147
    first = round((noises[0].times[3] - start + delay) * rate)
    matches = [
        np.corrcoef(values[first + k :][:256], noises[0].values[0, 0, 3]) for k in (-1, 0, 1)
    ]
    assert max(each[0, 1] for each in matches) > 0.95
    with pytest.raises(ValueError, match=r"room for \d+ segments of 0.252 s, not 400"):
        background(strain, **QUICK | own, noise="real", trials=400)


def test_whole_binaries_match_gw150914(gw150914_files, data_dir):
    posterior = data_dir / "imr" / "gw150914_posteriors_thinned.hdf"
    event = plan_of(strain=gw150914_files, posterior=posterior, duration=0.2, sample_rate=2048)
    signals = Binaries.of(event, [-0.15], 4).values[0]
    earlier = event.request.replace(t0=event.request.target.t0 - 0.15)
    segments = event.recordings.observe(earlier).segments
    for segment, each in zip(segments, signals, strict=True):
        # They are as loud as the matched filter finds the event, and peak when it does.
        snrs = np.sqrt((each.T * solve_toeplitz(segment.acf, each.T)).sum(0))
        assert np.median(snrs) == pytest.approx(event.peak.snrs[segment.detector], rel=0.2)
        envelope = abs(hilbert(each)).mean(0)[50:]
        assert segment.times[50 + envelope.argmax()] == pytest.approx(0.15, abs=0.0015)


def test_whole_binaries_in_real_noise(gw150914_files, data_dir):
    posterior = data_dir / "imr" / "gw150914_posteriors_thinned.hdf"
    given = {"mode_sets": "220 220+221", "start": "10M", "sample_rate": 1024, "samples": 200}
    found = background(
        gw150914_files,
        posterior=posterior,
        **given,
        signals="binary",
        noise="real",
        trials=5,
        processes=1,
    )
    table = found.trial_table
    assert (abs(table["t0"] - T0) > 0.5).all() and table["t0"].is_unique
    # So late, neither the event nor a binary like it needs the overtone.
    assert max(found.log_bayes_factor, *table["log_bayes_factor_10M"]) < 1


@pytest.mark.parametrize(
    ("sets", "null"),
    [
        ({"mode_sets": "220+221 220+221"}, "220+221"),
        ({"mode_sets": None, "modes": "220 221"}, "220+221"),
        ({}, "220"),
    ],
)
def test_deviations_go_to_the_alternative_alone(simulated_files, sets, null):
    own = {"deviations": "221", "delta_tau_range": "0 0", "priors": "delta_f_221=uniform:0:1"}
    found = background(simulated_files, **QUICK | own | sets, trials=2, processes=1)
    assert (found.summary["null"], found.summary["alternative"]) == (null, "220+221+delta221")
    kerr, other = found.results.values()
    assert not [name for name in kerr.posterior if name.startswith("delta")]
    assert (other.priors["delta_f_221"].minimum, other.priors["delta_f_221"].maximum) == (0, 1)


def test_a_prior_that_the_shortcut_cannot_serve(simulated_files):
    fixed = {"priors": "amplitude_221=fixed:1e-21", "samples": 100}
    assert (
        background(simulated_files, **QUICK | fixed, trials=2, processes=1).summary[
            "analysed_in_full"
        ]
        == 2
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"mode_sets": "220"}, "needs two sets"),
        ({"mode_sets": "220+221 220"}, "must add a mode"),
        ({"mode_sets": "220 220"}, "must add a mode"),
        ({"trials": 0}, "trials must be from 1"),
        ({"trials": "many"}, "trials"),
        ({"noise": "pink"}, "noise"),
        ({"spans": "1 2"}, "spans are times in real noise"),
        ({"starts": "6M"}, "need reference_mass"),
        ({"injected": "amplitude_221=1e-21"}, "no effect without"),
        ({"injections": 5, "injected": "amplitude_330=1e-21"}, "cannot take"),
        ({"injections": 5, "injected": "amplitude_221=2"}, "amplitude_221"),
        ({"injections": 5, "injected": "final_spin=2"}, "final_spin"),
        ({"injections": 5, "trials": 20}, "at least 99 trials"),
        ({"signals": "binary"}, "come from a posterior"),
    ],
)
def test_bad_input_is_refused_before_any_work(given, message, tmp_path):
    noise = 1e-21 * np.random.default_rng(0).standard_normal(32 * 2048)
    strain = {"H1": TimeSeries(noise, t0=1126259446, sample_rate=2048)}
    with pytest.raises(ValueError, match=message):
        background(strain, **QUICK | given, outdir=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("spans", "message"),
    [
        ("0 2000000000", "past the limit"),
        ("1126000000 1126900000", "times run from 1126259446 to 1126259478"),
    ],
)
def test_spans_far_beyond_the_strain_are_refused_at_once(simulated_files, spans, message):
    with pytest.raises(ValueError, match=message):
        background(simulated_files, **QUICK | {"duration": 0.2}, noise="real", spans=spans)
