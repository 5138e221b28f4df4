"""``kerr-ringdown scan``: one event, from many start times and with several sets of modes."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

from ..analysis import ScanResults, scan
from ..studies.folder import TABLE
from . import options
from .progress import ProgressBar
from .words import choices_table, coverage_table, scan_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_grid(parser.add_argument_group("scan"))
    options.add_campaign(parser)


def run(arguments: argparse.Namespace, verb: Callable[..., Any] = scan) -> None:
    with ProgressBar(arguments.outdir) as bar:
        saved = verb(progress=bar, **options.keywords(arguments))
    print(choices_table(saved.record), end="")
    print(scan_table(saved) if isinstance(saved, ScanResults) else coverage_table(saved))
    print(
        f"Saved {TABLE}{', the plots' if arguments.plots else ''} and each result in {saved.folder}"
    )
