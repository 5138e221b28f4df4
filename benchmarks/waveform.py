"""Time KerrRingdown beside PyCBC's built-in ringdown with spheroidal harmonics.

Run: OMP_NUM_THREADS=1 python benchmarks/waveform.py [--fits london2018]
"""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np
from pycbc.waveform import get_fd_waveform, get_td_waveform, ringdown
from timing import best_times, peak_memory

TWO = {"lmns": "222", "labels": ["220", "221"]}
SIX = {"lmns": "222 211 321 331 441", "labels": ["220", "221", "210", "320", "330", "440"]}
TIME = {"delta_t": 1 / 4096, "t_final": 0.2}
FREQUENCY = {"delta_f": 0.25, "f_lower": 20.0, "f_final": 2048.0}
CASES = [
    ("time, 220 + 221, 0.2 s", TWO, TIME),
    ("time, six modes, 0.2 s", SIX, TIME),
    ("time, six modes, 2 s", SIX, {**TIME, "t_final": 2.0}),
    ("time, six modes, 20 s", SIX, {**TIME, "t_final": 20.0}),
    ("frequency, six modes, 0.25 Hz", SIX, FREQUENCY),
    ("frequency, six modes, 0.025 Hz", SIX, {**FREQUENCY, "delta_f": 0.025}),
]


def compare(modes: dict[str, Any], grid: dict[str, float], fits: str) -> str:
    """One row of the table. Every call has a new spin and inclination."""
    fixed = {"final_mass": 68.0, "distance": 400.0, "harmonics": "spheroidal", **grid}
    fixed["lmns"] = modes["lmns"]
    for label in modes["labels"]:
        fixed |= {f"amp{label}": 0.5, f"phi{label}": 1.0}
    in_time = "delta_t" in grid
    host = get_td_waveform if in_time else get_fd_waveform
    peer = ringdown.get_td_from_final_mass_spin if in_time else ringdown.get_fd_from_final_mass_spin
    rng = np.random.default_rng(0)

    def draw() -> list[dict[str, Any]]:
        pairs = rng.uniform([0.0, 0.1], [0.95, 3.0], (40, 2)).tolist()
        return [{**fixed, "final_spin": spin, "inclination": angle} for spin, angle in pairs]

    functions = [lambda k: host(approximant="KerrRingdown", fits=fits, **k), lambda k: peer(**k)]
    ours, theirs = best_times(functions, draw)
    memory = [peak_memory(function, draw()[0]) / 1e3 for function in functions]
    return (
        f"{ours * 1e6:8.0f} {theirs * 1e6:12.0f} {theirs / ours:7.1f} "
        f"{memory[0]:8.0f} {memory[1]:12.0f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", default="learned")
    fits = parser.parse_args().fits
    print(f"{'case':32}  ours µs  built-in µs   ratio  ours kB  built-in kB")
    for name, modes, grid in CASES:
        print(f"{name:32} {compare(modes, grid, fits)}", flush=True)
