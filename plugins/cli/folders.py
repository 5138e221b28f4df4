"""``kerr-ringdown plot`` and ``report``: a saved folder's figures, or one page of it."""

from __future__ import annotations

import argparse
from pathlib import Path

from ..analysis import plot, report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="the outdir of a run, or the file of one result")
    parser.add_argument("--outdir", metavar="DIR", help="where to save (default: that folder)")
    if parser.prog.endswith("plot"):
        parser.add_argument("--pdf", action="store_true", help="save PDF, in place of PNG")


def run(arguments: argparse.Namespace) -> None:
    if arguments.folder.is_file() and not arguments.outdir:
        raise ValueError(f"give outdir for the {arguments.command} of one file")
    outdir = arguments.outdir or arguments.folder
    if arguments.command == "report":
        print(f"Saved {report(arguments.folder, outdir)}")
    else:
        names = plot(arguments.folder, outdir, pdf=arguments.pdf)
        print(f"{outdir} has {', '.join(names)}; any whole and final file is kept")
