"""``kerr-ringdown scan``: one event, from many start times and with several sets of modes."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from typing import Any

from ..analysis.settings_file import merged
from ..campaigns.runner import Workers, run_campaign
from ..campaigns.scan import SCAN_SETTINGS, Scan
from . import options

WORDS: dict[str, Any] = {"nargs": "+", "action": "extend"}


def add_grid(group: argparse._ArgumentGroup, default_mass: str = "") -> None:
    """Add the flags that list start times and sets of modes."""
    group.add_argument(
        "--starts",
        metavar="OFFSET",
        help="start times after t0, in ms or M: such as 0 1 2 ms, or FIRST:LAST:STEP as 0:20:2M",
        **WORDS,
    )
    group.add_argument(
        "--reference-mass", metavar="MSUN", help=f"M, in detector-frame solar masses{default_mass}"
    )
    group.add_argument(
        "--mode-sets", metavar="SET", help="such as 220 220+221, in place of --modes", **WORDS
    )


def add_shared(parser: argparse.ArgumentParser) -> None:
    """Add analyze's flags, and those that say where the jobs run."""
    options.add_sources(parser)
    options.add_settings(parser)
    options.add_output(parser)
    group = parser.add_argument_group("running (the same command resumes an interrupted run)")
    group.add_argument("--processes", metavar="N", help="on this machine (default: all its cores)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def values_of(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Analyze's settings and those in `names`, from the settings file and then from the flags."""
    flags = options.given(arguments) | {name: getattr(arguments, name) for name in names}
    values = merged(arguments.config, flags)
    if arguments.modes and arguments.mode_sets:
        raise ValueError("give modes or mode_sets, not both")
    if arguments.modes:
        values.pop("mode_sets", None)
    return values


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_grid(parser.add_argument_group("scan"))
    add_shared(parser)


def run(arguments: argparse.Namespace) -> None:
    workers = Workers(arguments.processes, arguments.scheduler)
    scan = Scan.of(values_of(arguments, SCAN_SETTINGS))
    run_campaign(scan, arguments.outdir, workers, arguments.plots)
