"""``kerr-ringdown event``: from an event's public files to a report."""

from __future__ import annotations

import argparse

from ..analysis import event
from ..studies.study import DEFAULTS, EARLY, LATE
from . import options
from .progress import ProgressBar
from .words import choices_table, findings_text, scan_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    changed = ", ".join(f"--{name.replace('_', '-')} {value}" for name, value in DEFAULTS.items())
    group = parser.add_argument_group(
        "study",
        "Give --posterior, or --t0, --ra, --dec and --reference-mass. "
        f"Here the defaults are {changed}.",
    )
    options.add_grid(group, " (default: the posterior's)")
    for flag, use, default in (
        ("--start", "the added mode is tested", EARLY),
        ("--late-start", "the smaller set measures the remnant", LATE),
    ):
        meaning = f"the start at which {use} (default: the nearest to {default})"
        group.add_argument(flag, metavar="OFFSET", help=meaning, **options.WORDS)
    group.add_argument("--trials", metavar="N", help="of the added mode's background; 0 for none")
    group.add_argument("--draws", metavar="N", help="of the time and sky, from the posterior")
    group.add_argument(
        "--inspiral-posterior", metavar="FILE", help="of the inspiral alone, for the area law"
    )
    group.add_argument("--pdf", action="store_true", help="save the plots as PDF too")
    options.add_campaign(parser)


def run(arguments: argparse.Namespace) -> None:
    with ProgressBar(arguments.outdir) as bar:
        study = event(progress=bar, **options.keywords(arguments))
    print(choices_table(study.record) + scan_table(study), findings_text(study), sep="\n\n")
    print(
        f"\nSaved {'report.html, ' * arguments.plots}summary.json and table.csv in {study.folder}"
    )
