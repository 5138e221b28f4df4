"""Does a catalogue of 100 binaries of general relativity agree with Kerr, in constant memory?

    python benchmarks/catalogue.py OUTDIR [--count 100] [--processes 1]

The binaries are IMRPhenomXHM's and IMRPhenomXPHM's, which the plan does not use, in Gaussian noise.
Each has a posterior, and a small study. The last row is added in a second run. It resumes.
The exit status is 1 if a target is missed.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas
import psutil
from false_alarms import posterior

from kerr_ringdown_plugins.analysis import catalog
from kerr_ringdown_plugins.fitting.request import Request
from kerr_ringdown_plugins.posteriors.imr import Binary
from kerr_ringdown_plugins.statistics.combination import combination_in
from kerr_ringdown_plugins.studies.simulated import GaussianNoise, with_binary

SMALL = {"starts": "16 M", "mode_sets": "220+221", "samples": 200, "trials": 0, "draws": 0}
SMALL |= {"sample_rate": 1024, "duration": 0.2, "plots": False}
COLUMNS = ["mass_1", "mass_2", "luminosity_distance", "theta_jn", "ra", "dec", "geocent_time"]
COLUMNS += ["final_mass", "final_spin", *(f"spin_{body}{axis}" for body in "12" for axis in "xyz")]


def simulated(number, folder):
    """Write an event's strain and posterior, and return its row and its remnant's mass."""
    rng, name = np.random.default_rng([24, number]), f"S{number:03}"
    total, ratio, nearness = np.exp(rng.uniform(*np.log([(90, 1, 1), (180, 3, 4)])))
    values = {"mass1": total * ratio / (1 + ratio), "mass2": total / (1 + ratio)}
    values |= {"inclination": np.arccos(rng.uniform(-1, 1)), "coa_phase": rng.uniform(0, 6.28)}
    values["distance"] = 6 * total / nearness
    for body in "12":
        values[f"spin{body}z"] = rng.uniform(-0.5, 0.5)
        values[f"spin{body}x"] = rng.uniform(-0.4, 0.4) * (number % 2)
    binary = Binary(("IMRPhenomXHM", "IMRPhenomXPHM")[number % 2], values)
    place = {
        "t0": 1400000016.4 + 1e4 * number,
        "ra": rng.uniform(0, 6.28),
        "psi": rng.uniform(0, 3),
    }
    place["dec"] = np.arcsin(rng.uniform(-1, 1))
    row = {
        "name": name,
        **{d: f"{name}_{d}.hdf5" for d in ("H1", "L1")},
        "posterior": f"{name}.csv",
    }
    if not (folder / row["posterior"]).exists():
        request = Request.parse(place | {"sample_rate": 2048})
        noise = GaussianNoise.of(request).recordings(request, rng)
        for detector, series in with_binary(noise, binary, request).series.items():
            series.write(folder / row[detector], overwrite=True)
        samples = posterior(binary, 20 * nearness, values["distance"], place, number)
        pandas.DataFrame({n: samples[n] for n in COLUMNS}).to_csv(
            folder / row["posterior"], index=False
        )
    return row, binary.remnant()["final_mass"]


def main(folder, count, processes):
    (inputs := folder / "inputs").mkdir(parents=True, exist_ok=True)
    rows, masses = zip(*(simulated(number, inputs) for number in range(count)), strict=True)
    memory, seconds, stamps = [], [], []
    for size in (count - 1, count):
        pandas.DataFrame(rows[:size]).to_csv(inputs / "events.csv", index=False)
        started = time.process_time(), time.perf_counter()
        found = catalog(
            inputs / "events.csv",
            outdir=folder / "catalog",
            processes=processes,
            progress=lambda _: memory.append(psutil.Process().memory_info().rss / 1e6),
            **SMALL,
        )
        seconds.append((time.process_time() - started[0], time.perf_counter() - started[1]))
        stamps.append({p: p.stat().st_mtime_ns for p in folder.glob("catalog/events/**/*.json")})
    table = found.table.set_index("name")
    truth = pandas.Series(masses, [row["name"] for row in rows])[table.index]
    held = ((table.final_mass_q05 < truth) & (truth < table.final_mass_q95))[table.selected]
    is_kept = stamps[0].items() <= stamps[1].items()
    print(f"{len(table)} events, {len(held)} selected; failed: {found.failures}")
    print("ringdown SNR:", table.network_matched_filter_snr_q50.quantile([0, 0.5, 1]).tolist())
    print(f"the 90 % interval holds the mass in {held.sum()}")
    for test in ("remnant", "kerr"):
        print(test, table[f"verdict_{test}"].value_counts().to_dict())
    print("CPU and wall seconds here, for all but one row and for the last:", np.round(seconds))
    print(f"the other rows' files are untouched: {is_kept}")
    print("MB at each tenth of the run:", np.round(memory[1 : count : max(count // 10, 1)]))
    test = combination_in(found.combination)
    outcomes = {name: (each.outcome, each.level) for name, each in test.verdicts.items()}
    print(f"combined: {len(test.events)} events, bias {test.predicted_bias:.2f}σ, {outcomes}")
    print({name: np.round(each, 3).tolist() for name, each in test.intervals.items()})
    has_tension = any(each.outcome == "tension" for each in test.verdicts.values())
    return is_kept and not (found.failures or has_tension)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("outdir", type=Path)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--processes", type=int, default=1)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    sys.exit(not main(given.outdir, given.count, given.processes))
