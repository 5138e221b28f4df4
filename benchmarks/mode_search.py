"""How well ``modes="auto"`` finds modes: on made-up multipoles, and beside jaxqualin.

python benchmarks/mode_search.py FOLDER_OF_SIMULATIONS [TRIALS]
"""

import csv
import re
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import kerr_ringdown as kr
from kerr_ringdown_plugins.numerical_relativity import Simulation, fit_simulation

ALWAYS = {"220": 1, "330": 0.1, "440": 0.04, "210": 0.05}
OFTEN = {"221": 1, "222": 1, "320": 0.04, "321": 0.1, "331": 0.3, "2m20": 1e-3, "2m10": 2e-3}
OFTEN |= {"220x220": 0.1, "220@21": 3e-3, "330@22": 1e-3, "220@33": 2e-3}


def made_up(seed):
    """Five multipoles with offsets and noise of 1e-6, their amplitudes, and the remnant."""
    rng = np.random.default_rng(seed)
    mass, spin = rng.uniform(0.92, 0.99), rng.uniform(0.3, 0.95)
    times = np.arange(0, 100, rng.choice([0.1, 0.25, 0.5, 1.0]))
    sizes = ALWAYS | {label: size for label, size in OFTEN.items() if rng.random() < 0.6}
    truth = {
        label: size * 10 ** rng.uniform(-0.5, 0.3) * np.exp(2j * np.pi * rng.random())
        for label, size in sizes.items()
    }
    own, multipoles = {label: z for label, z in truth.items() if "@" not in label}, {}
    for l, m in (2, 2), (3, 2), (3, 3), (4, 4), (2, 1):
        direct, mirror = (kr.multipole(l, k, times / mass, own, spin) for k in (m, -m))
        for label in (label for label in truth if label.endswith(f"@{l}{m}")):
            omega = kr.frequency(*map(int, label[:3]), spin) / mass
            direct = direct + truth[label] * np.exp(1j * omega * times)
        noise = 1e-6 * rng.normal(size=(times.size, 2)) @ [1, 1j]
        multipoles[l, m] = direct.conj() + (-1) ** l * mirror + noise + 1e-4 * rng.normal()
    return Simulation(times, multipoles), truth, {"mass": mass, "spin": spin}


def jaxqualin(folder):
    """Its sizes of SXS:BBH:0305's modes, by multipole and then by our label."""
    found = {}
    with (folder / "tables" / "jaxqualin_all_modes.csv").open() as stream:
        for row in csv.DictReader(stream):
            if row["simulation"] == "SXS:BBH:0305" and row["mode"] not in ("constant", "-2.99.0"):
                label = re.sub(r"^-(\d)", r"\1m", row["mode"]).replace(".", "")
                place = row["l"] + row["m"]
                label += f"@{place}" * ("x" not in label and label[-2] != row["m"])
                found.setdefault(place, {})[label] = float(row["A_med"])
    return found


def main(folder, trials=50):
    warnings.simplefilter("ignore")
    began = time.process_time()
    path = Path(folder) / "SXS_BBH_0305_rhOverM.h5"
    result = fit_simulation(path, modes="auto", mass=0.952033, spin=0.692085)
    print(f"SXS:BBH:0305 in {time.process_time() - began:.1f} s\nmultipole, mode, ours, jaxqualin")
    peer = jaxqualin(Path(folder))
    for place, held in result.found.items():
        ours = {label: each.in_multipole for label, each in held.amplitudes.items()}
        for label in ours | peer.get(place, {}):
            sizes = (each.get(label, np.nan) for each in (ours, peer.get(place, {})))
            print(place, label, *(f"{size:.4g}" for size in sizes))
    for known in (True, False):
        began, count, faults = time.process_time(), 0, []
        for seed in range(1000, 1000 + int(trials)):
            simulation, truth, remnant = made_up(seed)
            result = fit_simulation(simulation, modes="auto", origin=0, **remnant if known else {})
            found, count = result.stable_amplitudes.keys(), count + len(truth)
            if found != truth.keys():
                faults.append((seed, remnant["spin"], truth.keys() - found, found - truth.keys()))
        seconds = (time.process_time() - began) / int(trials)
        print(f"remnant {'given' if known else 'fitted'}: {count} modes, {seconds:.1f} s a trial")
        print("  seed, spin, missed, extra:", *faults or ["none"])


if __name__ == "__main__":
    main(*sys.argv[1:])
