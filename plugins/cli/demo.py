"""``kerr-ringdown demo``: a simulated ringdown's recovery, and a simulated binary's report."""

from __future__ import annotations

import argparse
from pathlib import Path

from ..analysis.demo import recover_ringdown, study_binary
from ..studies.runner import Workers
from . import options
from .progress import ProgressBar
from .words import findings_text, result_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_output(parser)
    parser.add_argument("--seed", default=1, metavar="N", help="of the noise and the sampler")


def run(arguments: argparse.Namespace) -> None:
    outdir, plots = arguments.outdir, arguments.plots
    print("Recovering 220 + 221 of PyCBC's KerrRingdown from Advanced LIGO noise", flush=True)
    print(result_table(recover_ringdown(outdir, arguments.seed, plots)))
    print(f"Saved the bilby result{' and plots' if plots else ''} in {outdir}")
    if plots:
        print("\nStudying the ringdown of a whole binary, from IMRPhenomTHM", flush=True)
        with ProgressBar(outdir) as bar:
            folder = Path(outdir).expanduser() / "binary"
            study = study_binary(folder, arguments.seed, Workers(progress=bar))
        print(f"{findings_text(study)}\nOpen {folder / 'report.html'}")
