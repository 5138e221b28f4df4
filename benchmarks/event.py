"""The cost of GW150914's default study, beside a fit by `ringdown`; and its coverage.

    python benchmarks/event.py cost H1_FILE L1_FILE POSTERIOR [--peer PYTHON]
    python benchmarks/event.py coverage [--binaries N]

PYTHON is the interpreter of another environment, which has the `ringdown` package. `coverage`
injects binaries into Gaussian noise, and asks how often the fit of 220 alone holds their remnant.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from analysis import per_sample, usage


def cost(arguments: argparse.Namespace) -> None:
    files = dict(zip(("H1", "L1"), arguments.files, strict=True))
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "kerr_ringdown_plugins.cli", "event", "--strain"]
        command += [f"{detector}={path}" for detector, path in files.items()]
        command += ["--posterior", arguments.posterior, "--processes", "1", "--outdir", folder]
        seconds, memory = usage(command)
        disk = sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())
    print(f"event: {seconds:.0f} CPU s, {memory:.0f} MB of memory, {disk / 1e6:.0f} MB of disk")
    if arguments.peer:
        fit = 1000 * per_sample(arguments.peer, "peer", files)
        print(f"That is {seconds / fit:.2f} times the {fit:.0f} s of ringdown for 1,000 samples")


def coverage(arguments: argparse.Namespace) -> None:
    from kerr_ringdown_plugins.analysis import inject
    from kerr_ringdown_plugins.statistics import remnant_level
    from kerr_ringdown_plugins.studies.event import LATE

    warnings.simplefilter("ignore")
    rng, levels, ratios = np.random.default_rng(0), {}, []
    for seed in range(arguments.binaries):
        total, ratio = rng.uniform(55, 110), rng.uniform(1, 2.5)
        binary = {"mass1": total * ratio / (1 + ratio), "mass2": total / (1 + ratio)}
        binary |= {name: rng.uniform(-0.4, 0.4) for name in ("spin1z", "spin2z")}
        binary |= {"inclination": np.arccos(rng.uniform(0.5, 1)), "coa_phase": rng.uniform(0, 6)}
        binary["distance"] = total * rng.uniform(6, 16)
        found = inject(
            imr="IMRPhenomTHM",
            binary=binary,
            starts=f"10M {LATE}",
            samples=1000,
            seed=seed,
            processes=1,
        )
        for name, result in found.results.items():
            truth = {key: [value] for key, value in result.injection_parameters.items()}
            levels.setdefault(name, []).append(remnant_level(result, truth))
        ratios.append(found.table["network_matched_filter_snr_q50"][0])
    print(f"Signal-to-noise ratios from 10M: {np.percentile(ratios, [5, 50, 95]).round(1)}")
    for name, each in levels.items():
        inside = np.sum(np.array(each) < 0.9)
        print(f"{name}: the 90 % region holds the remnant in {inside} of {len(each)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    first, second = commands.add_parser("cost"), commands.add_parser("coverage")
    first.add_argument("files", nargs=2)
    first.add_argument("posterior")
    first.add_argument("--peer", metavar="PYTHON")
    first.set_defaults(run=cost)
    second.add_argument("--binaries", type=int, default=100)
    second.set_defaults(run=coverage)
    given = parser.parse_args()
    given.run(given)
