"""The flags that the analysis commands share."""

from __future__ import annotations

import argparse
from collections.abc import Collection
from dataclasses import fields
from typing import Any

from ..analysis.recordings import SOURCE_SETTINGS
from ..analysis.settings import Settings


def add_sources(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say where the data are."""
    group = parser.add_argument_group("data")
    for name, form, meaning in (
        ("strain", "H1=FILE", "strain of each detector; H1=gwosc downloads open data"),
        ("channel", "H1=NAME", "channel to read, where a file holds several"),
        ("psd", "H1=FILE", "noise power spectral density (default: estimated from the strain)"),
        ("asd", "H1=FILE", "noise amplitude spectral density, in place of --psd"),
    ):
        group.add_argument(f"--{name}", nargs="+", action="extend", metavar=form, help=meaning)


def add_settings(parser: argparse.ArgumentParser, omit: Collection[str] = ()) -> None:
    """Add a flag for each field of `Settings`, which does the checking, and --config."""
    group = parser.add_argument_group("settings")
    group.add_argument("--config", metavar="FILE", help="file of settings; flags override it")
    for setting in fields(Settings):
        if setting.name in omit:
            continue
        form, meaning, default = (
            setting.metadata["form"],
            setting.metadata["meaning"],
            setting.default,
        )
        if default not in (None, ()):
            shown = " ".join(map(str, default)) if isinstance(default, tuple) else default
            meaning += f" (default: {shown})"
        options: dict[str, Any] = {"nargs": 2} if isinstance(form, tuple) else {}
        if form == "MODE":
            options = {"nargs": "+", "action": "extend"}
        flag = "--" + setting.name.replace("_", "-")
        group.add_argument(flag, metavar=form, help=meaning, **options)


def add_output(parser: argparse.ArgumentParser) -> None:
    """Add --outdir and --no-plots."""
    parser.add_argument("--outdir", required=True, metavar="DIR", help="folder for the results")
    parser.add_argument("--no-plots", dest="plots", action="store_false", help="skip the plots")


def given(arguments: argparse.Namespace) -> dict[str, Any]:
    """The sources and settings that were given as flags."""
    names = [*SOURCE_SETTINGS, *(setting.name for setting in fields(Settings))]
    values = {name: getattr(arguments, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}
