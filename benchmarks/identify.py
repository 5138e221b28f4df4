"""Is the search for modes calibrated, and what does it cost?

    python benchmarks/identify.py alone [--events 200]
    python benchmarks/identify.py second [--events 200] [--remnant]
    python benchmarks/identify.py cost DATA

``alone`` searches simulated events of 220 alone, and ``second`` those with one more mode, with the
true remnant as a posterior if asked. ``cost`` times GW250114, from DATA. The exit status is 1 if
the false-alarm probabilities are not uniform, over 2 % name a wrong mode, or a search costs over
100 fits.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from gwpy.timeseries import TimeSeries
from scipy.linalg import solve_toeplitz
from scipy.stats import kstest

import kerr_ringdown as kr
from kerr_ringdown_plugins.analysis import analyze, identify
from kerr_ringdown_plugins.strain import detector_response

SKY = {"t0": 1126259462.4083147, "ra": 1.95, "dec": -1.27, "psi": 0.82}
RATE, SIZE, START = 2048, 128, 1126259446
SETTINGS = SKY | {"start": "0 ms", "mass_range": (40, 140), "amplitude_scale_max": 5e-20}
SETTINGS |= {"sample_rate": RATE, "duration": SIZE / RATE, "f_min": 20, "samples": 300}
SECOND = {"221": (2, 2, 1), "210": (2, 1, 0), "200": (2, 0, 0), "2m20": (2, -2, 0)}
SECOND |= {"320": (3, 2, 0), "330": (3, 3, 0), "440": (4, 4, 0)}


def _event(rng: np.random.Generator, snrs: dict[Any, float]) -> tuple[dict[str, Any], list[float]]:
    """Raw strain with modes of these optimal SNRs, and its remnant. It uses none of the search."""
    frequencies = np.maximum(np.fft.rfftfreq(32 * RATE, 1 / RATE), 12)
    psd = 4e-47 * ((45 / frequencies) ** 4 + 1 + (frequencies / 400) ** 2)
    acf = np.fft.irfft(psd * RATE / 2)[:SIZE]
    mass, spin = rng.uniform(60, 90), rng.uniform(0.5, 0.85)
    responses = np.array([detector_response(name, *SKY.values()) for name in ("H1", "L1")])
    times = (START - SKY["t0"] - responses[:, 2:]) + np.arange(32 * RATE) / RATE
    white = np.fft.rfft(rng.standard_normal(times.shape))
    values = np.fft.irfft(white * np.sqrt(psd * RATE / 2))
    for mode, snr in snrs.items():
        omega = kr.frequency(*mode, spin) / (mass * 4.925491e-6)
        gains = responses[:, :2] @ (rng.standard_normal(2) + 1j * rng.standard_normal(2))
        seen = (gains[:, None] * np.exp(1j * omega * (np.arange(SIZE) + 0.5) / RATE)).real.T
        # Before t0 it fades out smoothly, so that no step leaks through the filters.
        early = np.clip(times, -0.01, 0)
        wave = np.exp(1j * omega * np.maximum(times, -0.01) - (early / 0.002) ** 6)
        size = snr / np.sqrt((seen * solve_toeplitz(acf, seen)).sum())
        values += size * (gains[:, None] * wave).real
    series = [TimeSeries(each, t0=START, sample_rate=RATE) for each in values]
    return dict(zip(("H1", "L1"), series, strict=True)), [mass, spin]


def alone(events: int) -> bool:
    """220 has an SNR of 10 to 60, and each event 99 trials."""
    found, named = [], 0
    for seed in range(events):
        rng = np.random.default_rng(seed)
        strain = _event(rng, {(2, 2, 0): (snr := 10 * 6 ** rng.random())})[0]
        saved = identify(strain, **SETTINGS, trials=99, seed=seed, processes=1)
        found.append(saved.false_alarm_probability)
        named += bool(saved.identified)
        print(f"event {seed}, SNR {snr:.0f}: {found[-1]:.2f} {saved.identified}", flush=True)
    for level in (0.01, 0.05, 0.1, 0.25, 0.5, 0.75):
        print(f"at or below {level}: {sum(each <= level for each in found)} of {events}")
    test = kstest(found, "uniform").pvalue
    print(f"Kolmogorov-Smirnov p = {test:.2f}; {named} events name a mode")
    return bool(test > 0.01)


def second(events: int, has_remnant: bool, folder: Path) -> bool:
    """The second mode has an SNR of 4 to 64, and 220 twice that, or at least 15.

    There are no trials, which could only take names away.
    """
    rows = []
    for seed in range(events):
        rng, label = np.random.default_rng([1, seed]), list(SECOND)[seed % len(SECOND)]
        snr, given = 4 * 16 ** rng.random(), {}
        strain, remnant = _event(rng, {(2, 2, 0): max(2 * snr, 15), SECOND[label]: snr})
        if has_remnant:  # measured to 1.5 M☉ and 0.02
            errors = rng.standard_normal(2) + rng.standard_normal((500, 2))
            given = {"posterior": folder / f"{seed}.txt"}
            samples = remnant + errors * [1.5, 0.02]
            np.savetxt(given["posterior"], samples, header="final_mass final_spin", comments="")
        names = identify(strain, **SETTINGS, **given, trials=0, seed=seed, processes=1).identified
        rows.append((label, snr, label in names, bool(set(names) - {label})))
        print(f"event {seed}, {label} at SNR {snr:.1f}: {names}", flush=True)
    print("right names, by the second mode's SNR")
    for label in SECOND:
        bins = {
            low: [right for mode, snr, right, _ in rows if mode == label and low <= snr < 2 * low]
            for low in (4, 8, 16, 32)
        }
        print(label, *(f"{n}-{2 * n}: {sum(b)}/{len(b)}" for n, b in bins.items()), sep="\t")
    print(f"{(wrong := sum(row[-1] for row in rows))} of {events} name a wrong mode")
    return wrong <= 0.02 * events


def cost(data: Path) -> bool:
    """All with their defaults, from 6 M, on strain that is already read."""
    files = {each: next(data.glob(f"strain/?-{each}*1420878125*")) for each in ("H1", "L1")}
    strain = {d: TimeSeries(np.loadtxt(f), t0=1420878125, dt=2**-12) for d, f in files.items()}
    given = {"t0": 1420878141.235932, "ra": 2.333, "dec": 0.19, "start": "6M"}
    given |= {"reference_mass": 68.409}
    posterior = data / "imr" / "GW250114_NRS_Mf_af_samples.txt"
    analyze(strain, **given, samples=100)  # loads the libraries
    marks = [time.process_time()]
    for verb, own in (
        (analyze, {"modes": "220 221"}),
        (identify, {"processes": 1}),
        (identify, {"processes": 1, "posterior": posterior}),
    ):
        verb(strain, **given, **own)
        marks.append(time.process_time())
    one, without, both = np.diff(marks)
    print(f"A fit of 220+221 takes {one:.2f} s. A search with 1,000 trials takes {without:.1f} s,")
    print(f"or {without / one:.0f} fits; with the remnant too, {both:.1f} s, or {both / one:.0f}.")
    return bool(both <= 100 * one)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name in ("alone", "second"):
        (last := commands.add_parser(name)).add_argument("--events", type=int, default=200)
    last.add_argument("--remnant", action="store_true")
    commands.add_parser("cost").add_argument("data", type=Path)
    given = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if given.command == "second":
        with tempfile.TemporaryDirectory() as folder:
            return not second(given.events, given.remnant, Path(folder))
    return not (alone(given.events) if given.command == "alone" else cost(given.data))


if __name__ == "__main__":
    sys.exit(main())
