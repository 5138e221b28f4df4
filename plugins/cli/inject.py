"""``kerr-ringdown inject``: ringdowns from the prior for a P-P test, or a binary's whole signal."""

from __future__ import annotations

import argparse

from ..analysis import inject
from ..studies.coverage import DEFAULT_INJECTIONS, DEFAULT_SAMPLES
from . import scan
from .options import WORDS, add_campaign, add_grid


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "ringdowns from the prior",
        f"Here --samples defaults to {DEFAULT_SAMPLES}. With --strain they go into the noise "
        "around the event at t0, and keep clear of it.",
    )
    group.add_argument("--injections", metavar="N", help=f"(default: {DEFAULT_INJECTIONS})")
    group.add_argument(
        "--spans", metavar="GPS", help="START END pairs: the real noise to use instead", **WORDS
    )
    group = parser.add_argument_group("a binary's whole signal", "It peaks at t0, and is scanned.")
    group.add_argument("--imr", metavar="APPROXIMANT", help="of PyCBC, such as IMRPhenomTHM")
    group.add_argument(
        "--binary", metavar="NAME=VALUE", help="such as mass1=39 mass2=32 distance=440", **WORDS
    )
    group.add_argument(
        "--zero-noise", action="store_true", default=None, help="add no noise, to see bias alone"
    )
    add_grid(group, " (default: the remnant's)")
    group = parser.add_argument_group(
        "simulated noise",
        "Without --strain the noise is Gaussian, and t0, ra and dec default to GW150914's.",
    )
    group.add_argument(
        "--detectors",
        metavar="H1",
        help="at design sensitivity unless in --psd or --asd (default: those there, or H1 L1)",
        **WORDS,
    )
    add_campaign(parser)


def run(arguments: argparse.Namespace) -> None:
    scan.run(arguments, inject)
