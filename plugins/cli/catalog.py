"""``kerr-ringdown catalog``: many events' studies, and their combination."""

from __future__ import annotations

import argparse

from ..analysis.catalogue import EVENTS, catalog
from ..cautions import listed
from . import verbs
from .progress import ProgressBar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("events", metavar="EVENTS.csv", nargs="?", help=EVENTS.meaning)
    verbs.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    with ProgressBar(arguments.outdir) as bar:
        found = catalog(
            **{k: v for k, v in vars(arguments).items() if k != "command"}, progress=bar
        )
    print(f"{verbs.printed(found)}\n\nSaved in {arguments.outdir}")
    if found.failures:
        raise ValueError(f"{listed(list(found.failures), 5)} failed; the other rows are saved")
