"""``kerr-ringdown combine``: the population of events' deviations from Kerr."""

from __future__ import annotations

import argparse
import textwrap

from ..analysis.population import combine
from ..report.combination import findings
from ..statistics.combination import combination_record


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "events",
        metavar="EVENT",
        nargs="+",
        help="a folder of analyze or event, a bilby JSON result, or a table of samples",
    )
    parser.add_argument(
        "--parameters",
        metavar="NAME",
        help="one deviation such as delta_f_221, or two jointly (default: those of the events)",
        nargs="+",
        action="extend",
    )
    for name, meaning in (
        ("mean", "flat prior on the population's mean (default: -0.5 0.5, or wider if needed)"),
        ("width", "flat prior on its width (default: 0 0.5, likewise)"),
        ("prior", "of the flat prior behind tables of samples, for their Bayes factors"),
    ):
        parser.add_argument(f"--{name}-range", metavar=("LO", "HI"), nargs=2, help=meaning)
    parser.add_argument("--samples", metavar="N", help="least effective samples (default: 5000)")
    parser.add_argument("--seed", metavar="N", help="one seed gives one result (default: 0)")
    parser.add_argument("--outdir", metavar="DIR", required=True, help="for the result and report")
    parser.add_argument(
        "--no-plots", dest="plots", action="store_false", help="write no plots and no report"
    )


def run(arguments: argparse.Namespace) -> None:
    keywords = {k: v for k, v in vars(arguments).items() if v is not None and k != "command"}
    for sentence in findings(combination_record(combine(**keywords))):
        print(textwrap.fill(sentence, 96, initial_indent="- ", subsequent_indent="  "))
    print(f"Saved in {arguments.outdir}")
