"""``kerr-ringdown background``: how often noise alone would show a mode or a deviation."""

from __future__ import annotations

import argparse
from typing import Any

from ..analysis.false_alarms import background
from ..studies.background_plan import DEFAULT_TRIALS
from ..studies.saved_background import ANY_START, BackgroundResults
from . import options
from .options import WORDS
from .progress import ProgressBar
from .words import choices_table

_SIGNALS = {"null": "signals from the null's posterior", "binary": "whole binaries"}
_NOISES = {"gaussian": "Gaussian noise", "real": "real noise"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "the question",
        "--mode-sets takes NULL ALTERNATIVE. Any --deviations go to the alternative alone. "
        "Without --starts, the one start is t0.",
    )
    options.add_grid(group)
    group = parser.add_argument_group("trials")
    group.add_argument("--trials", metavar="N", help=f"how many (default: {DEFAULT_TRIALS})")
    group.add_argument(
        "--signals",
        metavar="KIND",
        help="null: the event's posterior under the null (default); binary: those of --posterior",
    )
    group.add_argument(
        "--noise",
        metavar="KIND",
        help="gaussian: with the event's spectrum (default); real: --strain, away from the event",
    )
    group.add_argument(
        "--spans", metavar="GPS", help="START END pairs: the real noise (default: all)", **WORDS
    )
    group.add_argument(
        "--no-shortcut",
        dest="shortcut",
        action="store_false",
        default=None,
        help="give every trial its two full analyses",
    )
    group = parser.add_argument_group("the chance of a detection")
    group.add_argument(
        "--injections", metavar="N", help="more trials, from the posterior under the alternative"
    )
    group.add_argument(
        "--injected",
        metavar="NAME=VALUE",
        help="values in place of that posterior's, such as amplitude_ratio_221=1",
        **WORDS,
    )
    options.add_campaign(parser)


def _aligned(lines: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(map(str.rjust, line, widths)) for line in lines]


def _rank_line(row: dict[str, Any]) -> list[str]:
    below, above = ("< ", "> ") if row["is_bound"] else ("", "")
    low, high = (row[f"false_alarm_probability_q{end}"] for end in ("05", "95"))
    return [
        row["start"],
        f"{row['log_bayes_factor']:+.2f}",
        str(row["louder_trials"]),
        f"{below}{row['false_alarm_probability']:.2g} [{low:.2g}, {high:.2g}]",
        f"{above}{row['sigma']:.1f}",
    ]


def background_table(saved: BackgroundResults) -> str:
    """The event's rank at each start, the trials' distribution, and the chance of a detection."""
    found = saved.summary
    heads = ["start", "ln B", "louder trials", "false-alarm probability [90 %]", "sigma"]
    lines = [
        f"{found['alternative']} over {found['null']}, in {found['trials']} trials of "
        f"{_SIGNALS[found['signals']]} in {_NOISES[found['noise']]}:",
        *_aligned([heads, *map(_rank_line, found["starts"])]),
    ]
    if found["start"] == ANY_START:
        lines.append("'any' is the largest ln B, which accounts for having looked at every start.")
    if found["is_bound"]:
        lines.append("No trial reaches the event, so that is a bound; more trials would lower it.")
    rows = [row for row in found["distribution"] if row["start"] == found["start"]]
    chances = {
        row["false_alarm_probability"]: "{:.2f} [{:.2f}, {:.2f}]".format(
            *(row[f"detection_probability{end}"] for end in ("", "_q05", "_q95"))
        )
        for row in found["detection"]
        if row["start"] == found["start"]
    }
    table = [
        ["false-alarm probability", "ln B needed", "chance of a detection [90 %]" * any(chances)]
    ]
    table += [
        [f"{level:.3g}", f"{row['log_bayes_factor']:+.2f}", chances.get(level, "")]
        for row in rows
        if (level := row["false_alarm_probability"]) <= 0.1 or level == 0.5
    ]
    lines += ["", *map(str.rstrip, _aligned(table)), ""]
    total = found["trials"] + found["injections"]
    lines.append(f"{found['analysed_in_full']} of {total} trials needed a full analysis.")
    if found["noise"] == "real":
        lines.append(f"{found['skipped']} places in the noise were skipped for bad data.")
    return "\n".join(lines)


def run(arguments: argparse.Namespace) -> None:
    with ProgressBar(arguments.outdir) as bar:
        saved = background(progress=bar, **options.keywords(arguments))
    print(choices_table(saved.choices), end="")
    print(background_table(saved))
    names = ", ".join([*saved.tables(), *["the plots"] * arguments.plots])
    print(f"Saved {names} and each trial's ln B in {saved.folder}")
