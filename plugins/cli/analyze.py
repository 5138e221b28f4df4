"""``kerr-ringdown analyze``: from strain to a posterior and evidence."""

from __future__ import annotations

import argparse
from pathlib import Path

from ..analysis import analyze
from ..fitting.result_file import RESULT_FILE
from ..fitting.results import record_of
from . import options
from .words import choices_table, result_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_analysis(parser)
    group = parser.add_argument_group("a later start")
    group.add_argument(
        "--start", metavar="OFFSET", help="after t0: such as 6M or 2ms", **options.WORDS
    )
    group.add_argument("--reference-mass", metavar="MSUN", help="M, in detector-frame solar masses")


def run(arguments: argparse.Namespace) -> None:
    result = analyze(**options.keywords(arguments))
    print(choices_table(record_of(result)) + result_table(result))
    print(f"Saved {Path(arguments.outdir) / RESULT_FILE}")
