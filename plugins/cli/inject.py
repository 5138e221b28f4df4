"""``kerr-ringdown inject``: ringdowns from the prior for a P-P test, or a binary's whole signal."""

from __future__ import annotations

import argparse

from ..campaigns.binary import BINARY_SETTINGS, binary_scan
from ..campaigns.coverage import COVERAGE_SETTINGS, DEFAULT_INJECTIONS, DEFAULT_SAMPLES, Coverage
from ..campaigns.runner import Workers, run_campaign
from .scan import WORDS, add_grid, add_shared, values_of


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
    add_shared(parser)


def run(arguments: argparse.Namespace) -> None:
    workers = Workers(arguments.processes, arguments.scheduler)
    values = values_of(arguments, (*COVERAGE_SETTINGS, *BINARY_SETTINGS, "detectors"))
    is_binary = "imr" in values
    for name in COVERAGE_SETTINGS if is_binary else BINARY_SETTINGS:
        if name in values:
            raise ValueError(f"{name} applies only {'without' if is_binary else 'with'} imr")
    if values.get("strain") and "detectors" in values:
        raise ValueError("detectors is for simulated noise; strain names its own")
    campaign = binary_scan(values) if is_binary else Coverage.of(values)
    run_campaign(campaign, arguments.outdir, workers, arguments.plots)
