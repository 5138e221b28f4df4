"""Is a background right, and what does it cost?

    python benchmarks/background.py agreement DATA [--cases NAME ...] [--analysed 50]
    python benchmarks/background.py uniform [--events 100]

``agreement`` repeats some trials with `analyze`, and times both. DATA is the folder of the open
data. ``uniform`` gives simulated events without an overtone a background each. The exit status is
1 if the rms is above 0.1, a trial costs over 1/20 of its analyses, or the p-values are not uniform.
"""

from __future__ import annotations

import argparse
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from gwpy.timeseries import TimeSeries
from scipy.stats import kstest

import kerr_ringdown as kr
from kerr_ringdown_plugins.analysis import analyze, background
from kerr_ringdown_plugins.fitting.parsing import settings_of
from kerr_ringdown_plugins.fitting.plan import plan
from kerr_ringdown_plugins.fitting.request import Conditioning, Request
from kerr_ringdown_plugins.fitting.starts import Starts
from kerr_ringdown_plugins.strain import detector_response
from kerr_ringdown_plugins.studies.background import Trials, background_steps, hypotheses
from kerr_ringdown_plugins.studies.runner import Workers, run
from kerr_ringdown_plugins.studies.scan import Grid, Scan, with_all_modes
from kerr_ringdown_plugins.studies.trials import TrialData

SKY = {"t0": 1126259462.4083147, "ra": 1.95, "dec": -1.27, "psi": 0.82}
_GW150914 = {**SKY, "mass_range": (40, 140), "mode_sets": "220 220+221"}
_GW250114 = {"t0": 1420878141.237954, "ra": 2.333, "dec": 0.19, "mode_sets": "220 220+221"}
_GW250114 |= {"f_min": 10, "duration": 0.6}
# The end of each case's file names, and its settings. GW250114 starts 6 M after its peak.
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "GW150914": ("1126259446-32.hdf5", _GW150914),
    "GW250114": ("1420878125-32.txt.gz", _GW250114),
    "deviation": (
        "1126259446-32.hdf5",
        _GW150914 | {"mode_sets": "220+221 220+221", "deviations": "221"},
    ),
    "flat": ("1126259446-32.hdf5", _GW150914 | {"amplitude_prior": "uniform"}),
}


def _analysed(segments: list[Any], request: Request, seed: int) -> float:
    values = {k: v for k, v in request.record().items() if k not in settings_of(Conditioning)}
    return analyze(segments, **values | {"seed": seed}).log_bayes_factor


def agreement(name: str, data: Path, count: int) -> bool:
    """Time one job of a background, and analyse its first trials one by one."""
    ending, values = CASES[name]
    files = {each: next(data.glob(f"**/?-{each}*{ending}")) for each in ("H1", "L1")}
    event = plan(with_all_modes(Request.parse({"strain": files, **values}, [Grid])))
    pair = hypotheses(event.request)
    scan, step = background_steps(Scan(event, Starts((0.0,), "ms"), pair), Trials())
    done = {scan.place: run([replace(scan, place="")], None, "", Workers(1))}
    marks = [time.process_time()]
    job: Any = step.job("trials_0000", done)
    marks.append(time.process_time())
    found = job().summary
    marks.append(time.process_time())
    trials, errors = TrialData.of(job.noise, job.signals, 0), []
    for index in range(count):
        strains = zip(trials.problem.segments, trials.strains[:, index], strict=True)
        segments = [replace(segment, strain=strain) for segment, strain in strains]
        null, alternative = (_analysed(segments, each, index) for each in pair.values())
        errors.append(found.log_bayes_factors[0, index] - (alternative - null))
    placing, each, separate = np.diff([*marks, time.process_time()]) / [1, len(job.trials), count]
    rms = float(np.sqrt(np.mean(np.square(errors))))
    print(
        f"{name}: ln B differs by {rms:.3f} rms (mean {np.mean(errors):+.3f}, at most "
        f"{np.abs(errors).max():.3f}) in {count} trials. A trial takes {1e3 * each:.1f} ms, "
        f"1/{separate / each:.0f} of its analyses' {separate:.2f} s, after {placing:.1f} s to "
        f"place the points. {found.analysed_in_full} of {len(job.trials)} needed a full analysis.",
        flush=True,
    )
    return rms <= 0.1 and separate >= 20 * each


def _event(rng: np.random.Generator) -> dict[str, TimeSeries]:
    """Raw strain with a 220 mode alone, made with none of the background's code."""
    rate, start, strain = 2048, 1126259446, {}
    frequencies = np.maximum(np.fft.rfftfreq(32 * rate, 1 / rate), 12)
    psd = 4e-47 * ((45 / frequencies) ** 4 + 1 + (frequencies / 400) ** 2)
    omega = kr.frequency(2, 2, 0, rng.uniform(0.3, 0.9)) / (rng.uniform(55, 90) * 4.9255e-6)
    amplitudes = 3e-21 * (rng.standard_normal(2) + 1j * rng.standard_normal(2))
    for name in ("H1", "L1"):
        *antenna, delay = detector_response(name, *SKY.values())
        times = (start - SKY["t0"] - delay) + np.arange(32 * rate) / rate
        # It begins a sample or two early, so that every analysed sample holds it.
        wave = np.exp(1j * omega * np.maximum(times, -0.001)) * (times >= -0.001)
        white = np.fft.rfft(rng.standard_normal(32 * rate))
        values = np.fft.irfft(white * np.sqrt(psd * rate / 2)) + (antenna @ amplitudes * wave).real
        strain[name] = TimeSeries(values, t0=start, sample_rate=rate)
    return strain


def uniform(events: int) -> bool:
    """Each event has its own noise spectrum, posterior and 199 trials."""
    found = []
    for seed in range(events):
        strain = _event(np.random.default_rng(seed))
        saved = background(strain, **_GW150914, trials=199, samples=300, seed=seed, processes=1)
        found.append(saved.false_alarm_probability)
        print(f"event {seed}: {found[-1]:.3f}", flush=True)
    for level in (0.05, 0.1, 0.25, 0.5, 0.75):
        print(f"at or below {level}: {sum(each <= level for each in found)} of {events}")
    test = kstest(found, "uniform").pvalue
    print(f"Kolmogorov-Smirnov p = {test:.2f}")
    return bool(test > 0.01)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    first = commands.add_parser("agreement")
    first.add_argument("data", type=Path)
    first.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    first.add_argument("--analysed", type=int, default=50)
    commands.add_parser("uniform").add_argument("--events", type=int, default=100)
    given = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if given.command == "uniform":
        return not uniform(given.events)
    passed = [agreement(name, given.data, given.analysed) for name in given.cases]
    return not all(passed)


if __name__ == "__main__":
    sys.exit(main())
