"""``kerr-ringdown demo``: a simulated ringdown's recovery, and a simulated binary's report."""

from __future__ import annotations

import argparse
from pathlib import Path

from ..analysis.demo import recover_ringdown, study_binary
from .progress import ProgressBar
from .verbs import add_output, printed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output(parser)
    parser.add_argument("--seed", default=1, metavar="N", help="of the noise and the sampler")


def run(arguments: argparse.Namespace) -> None:
    outdir, plots = arguments.outdir, arguments.plots
    print("Recovering 220 + 221 of PyCBC's KerrRingdown from Advanced LIGO noise", flush=True)
    print(printed(recover_ringdown(outdir, arguments.seed, plots)))
    print(f"Saved the bilby result{' and plots' if plots else ''} in {outdir}")
    if plots:
        print("\nStudying the ringdown of a whole binary, from IMRPhenomTHM", flush=True)
        folder = Path(outdir).expanduser() / "binary"
        with ProgressBar(outdir) as bar:
            study = study_binary(folder, arguments.seed, bar)
        print(f"{printed(study)}\nOpen {folder / 'report.html'}")
