"""P-P tests: do the posteriors of ringdowns drawn from the prior cover the truth as they claim?

    python benchmarks/pp_test.py OUTDIR [--cases NAME ...] [--data DIR] [flags of inject]

Each case is one run of ``kerr-ringdown inject`` in OUTDIR/NAME, so the same command resumes. The
exit status is 1 if a combined p-value is 0.01 or less, or if a job has not converged.
"""

from __future__ import annotations

import argparse
import csv
import os
import sys
from pathlib import Path

import numpy as np

from kerr_ringdown_plugins.cli import main as kerr_ringdown

# Masses like GW150914's, and network signal-to-noise ratios from a few to about a hundred.
_ORDINARY = "--mass-range 40 140 --amplitude-scale-max 5e-21"
CASES = {
    "overtone": f"--modes 220 221 {_ORDINARY}",
    "real_noise": f"--modes 220 221 {_ORDINARY} --t0 1167559936.6 --ra 1.95 --dec -1.27 "
    "--duration 0.125",
    "loud": "--modes 220",
    "tied": f"--modes 220 330 --inclination sample --psi sample --detectors H1 L1 V1 {_ORDINARY}",
    "deviations": f"--modes 220 221 --deviations 221 --inclination 2.6 --psi 0.82 {_ORDINARY}",
    "flat": f"--modes 220 221 --amplitude-prior uniform {_ORDINARY}",
    "ratio": "--modes 220 330 --inclination 1 --psi 0.82 "
    f"--prior amplitude_ratio_330=uniform:0:0.5 {_ORDINARY}",
    "free": "--modes free1 free2 --amplitude-scale-max 2e-21",
    "theory": "--modes 220 221 --spectrum kerr-newman --amplitude-scale-max 1e-20",
    "et_ce": "--modes 220 221 --detectors ET CE --mass-range 40 140 --amplitude-scale-max 2e-21",
    "lisa": "--modes 220 330 --detectors LISA --amplitude-scale-max 2e-19",
}


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def main() -> int:
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    parser.add_argument("outdir", type=Path)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("KERR_RINGDOWN_DATA", beside),
        help="the folder whose strain/ holds GWOSC's 32 s files of GW170104",
    )
    arguments, flags = parser.parse_known_args()

    lines = ["case        injections  median SNR  unconverged  least p  combined p"]
    passed = True
    for name in arguments.cases:
        folder = arguments.outdir / name
        words = ["inject", *CASES[name].split(), "--outdir", str(folder), *flags]
        if name == "real_noise":
            for detector in ("H1", "L1"):
                file = f"{detector[0]}-{detector}_LOSC_4_V1-1167559920-32.hdf5"
                words += ["--strain", f"{detector}={arguments.data / 'strain' / file}"]
        print("kerr-ringdown", *words, flush=True)
        if status := kerr_ringdown(words):
            return status
        table = _rows(folder / "table.csv")
        *each, combined = (float(row["p_value"]) for row in _rows(folder / "p_values.csv"))
        snr = np.median([float(row["network_optimal_snr_true"]) for row in table])
        unconverged = sum(row["converged"] != "True" for row in table)
        lines.append(
            f"{name:12}{len(table):10}{snr:12.1f}{unconverged:13}{min(each):9.3f}{combined:12.3f}"
        )
        passed &= combined > 0.01 and not unconverged
    print("\n".join(lines))
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
