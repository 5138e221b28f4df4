"""``kerr-ringdown combine``: the population of events' deviations from Kerr."""

from __future__ import annotations

import argparse

from ..analysis.population import EVENTS, combine
from ..fitting.parsing import settings_of
from ..report.contents import contents_of
from ..report.terminal import as_text
from ..statistics.combination import Combining
from .verbs import add_output, add_setting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("events", metavar="EVENT", nargs="*", help=EVENTS.meaning)
    add_output(parser)
    parser.add_argument("--config", metavar="FILE", help="file of settings; flags override it")
    for name, setting in settings_of(Combining).items():
        add_setting(parser, name, setting)


def run(arguments: argparse.Namespace) -> None:
    keywords = {k: v for k, v in vars(arguments).items() if k not in ("command", "events")}
    findings = contents_of(combine(arguments.events or None, **keywords)).findings
    print(f"{as_text({}, [], findings)}\n\nSaved in {arguments.outdir}")
