"""``kerr-ringdown analyze``: from strain to a posterior and evidence."""

from __future__ import annotations

import argparse
from pathlib import Path

from ..analysis import analyze
from ..analysis.results import summary
from ..analysis.single import RESULT_FILE
from . import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_sources(parser)
    options.add_settings(parser)
    options.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    result = analyze(
        outdir=arguments.outdir,
        plots=arguments.plots,
        config=arguments.config,
        **options.given(arguments),
    )
    print(summary(result))
    print(f"Saved {Path(arguments.outdir) / RESULT_FILE}")
